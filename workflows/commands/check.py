"""Report every error in some specs and in the data that they read."""

import argparse
from pathlib import Path

from resilspec.compiler.compiled import Compiled
from resilspec.runtime.errors import InputError, Problem, printable
from resilspec.runtime.session import session
from resilspec.workflows.commands import print_warnings

EXAMPLES = "  resilspec check flood.yaml reservoir.yaml"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("specs", metavar="SPEC", nargs="+", type=Path, help="a spec")


def execute(options: argparse.Namespace) -> int:
    problems: list[Problem] = []
    for path in options.specs:
        try:
            with session() as running:
                Compiled(path).program.validate({})
        except InputError as error:
            problems += error.problems
        else:
            print_warnings(running.warnings)
            print(printable(f"{path}: no errors"))
    if problems:
        raise InputError.of(problems)
    return 0
