"""Each shipped spec compiles to its file under golden/. UPDATE_GOLDEN=1 rewrites those: read the diff."""

import ast
import os
from pathlib import Path

import pytest
import yaml

from resilspec.compiler.analyses import KINDS
from resilspec.compiler.audit.mathematics import name_latex
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.derivation import derivations
from resilspec.compiler.mathematics.measure import in_order

GOLDEN = Path(__file__).parent / "golden"
SPECS = [path for path in sorted((Path(__file__).parents[2] / "specs").glob("*.yaml")) if path.stem != "study"]


@pytest.mark.parametrize("spec", SPECS, ids=lambda path: path.stem)
def test_the_emitted_module_is_the_golden_one_and_each_symbol_has_one_meaning(spec):
    compiled = Compiled(spec)
    golden, text = GOLDEN / f"{spec.stem}.py.txt", compiled.text
    if os.environ.get("UPDATE_GOLDEN"):
        GOLDEN.mkdir(exist_ok=True)
        golden.write_text(text, encoding="utf-8")
    assert text == golden.read_text(encoding="utf-8")
    for derivation in derivations(compiled.scope).values():
        meanings = {}
        for measure in in_order(use for output in derivation.outputs for use in output.uses.values()):
            written = name_latex(measure.name), tuple(bool(argument.is_integer) for argument in measure.arguments)
            assert meanings.setdefault(written, measure.meaning) == measure.meaning, written


def test_every_golden_file_has_its_spec():
    assert {path.name for path in GOLDEN.iterdir()} == {f"{spec.stem}.py.txt" for spec in SPECS}


def test_every_kind_has_a_shipped_spec():
    analyses = (entry for spec in SPECS for entry in yaml.safe_load(spec.read_bytes())["analyses"].values())
    assert {KINDS[entry["kind"]] for entry in analyses} == set(KINDS.values())


def _is_formula_left_to_numpy(function):
    """Whether an output has arguments and no fused loop, though it runs no kernel. Kernels are private helpers."""
    called = {part.id for part in ast.walk(function) if isinstance(part, ast.Name)}
    runs_kernel = any(name.startswith("_") and name.islower() and not name.startswith("_check") for name in called)
    is_fused = any(option.arg == "fused" for option in function.decorator_list[0].keywords)
    return function.args.args and not runs_kernel and not is_fused


def test_only_these_formulas_miss_the_compiled_path():
    missed = {
        function.name
        for path in GOLDEN.iterdir()
        for function in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(function, ast.FunctionDef)
        and not function.name.startswith("_")
        and function.name not in ("check", "inputs", "parameter_values")
        and _is_formula_left_to_numpy(function)
    }
    timings = ("recovery", "recovery_stressed", "outage", "station", "station_stressed")
    words = {"choice_most_robust", *(f"{name}_likelihood" for name in timings)}
    searches = ("most_likely_time", "mean_time")  # These compile what they evaluate.
    of_trees = {f"{tree}_{name}" for tree in ("station", "station_stressed") for name in searches}
    by_owens_t = ("failure_entry_probability", "resiliency", "mean_failure_duration")
    others = {"extremes_return_level", *(f"from_river_{n}" for n in by_owens_t)}
    assert missed == words | of_trees | others
