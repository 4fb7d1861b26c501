"""`resilspec eval` of the flood spec as a whole process, beside the import of SymPy alone."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import FLOOD, Comparison
from resilspec.compiler import load


def _evaluate(cache: str) -> bytes:
    command = [sys.executable, "-m", "resilspec.workflows", "eval", str(FLOOD), "--json"]
    return subprocess.check_output(command, env=os.environ | {"RESILSPEC_CACHE": cache})


def _evaluate_cold() -> bytes:
    with tempfile.TemporaryDirectory() as cache:
        return _evaluate(cache)


def _import_sympy() -> None:
    subprocess.run([sys.executable, "-c", "import sympy"], check=True)


def comparisons() -> Iterator[Comparison]:
    def is_right(printed: bytes, _: None) -> bool:
        return bool(json.loads(printed)["results"] == load(FLOOD).evaluate())

    beside = '`python -c "import sympy"`'
    with tempfile.TemporaryDirectory() as cache:
        yield Comparison("`eval`, cached", beside, 1 / 1.5, lambda: _evaluate(cache), _import_sympy, agree=is_right)
    yield Comparison("`eval`, empty cache", beside, 1 / 8, _evaluate_cold, _import_sympy, agree=is_right)
