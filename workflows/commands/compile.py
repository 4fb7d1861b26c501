"""Write the emitted module, for reading and importing."""

import argparse
import keyword
import re
from pathlib import Path

from resilspec.compiler.compiled import EMITTED_MARK, Compiled
from resilspec.workflows.commands import write_own

EXAMPLES = "  resilspec compile flood.yaml --out models     # then: from models import flood"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", type=Path, help="the spec")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write it in")


def execute(options: argparse.Namespace) -> int:
    name = re.sub(r"\W", "_", options.spec.stem)
    name = name if name.isidentifier() and not keyword.iskeyword(name) else f"model_{name}"
    path = options.out / f"{name}.py"
    write_own(path, Compiled(options.spec).text_for(options.out), EMITTED_MARK)
    print(path)
    return 0
