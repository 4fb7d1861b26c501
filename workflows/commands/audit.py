"""Check each derivation step by step, and the functions emitted from it."""

import argparse
import sys
from pathlib import Path

from resilspec.compiler.compiled import Compiled

EXAMPLES = "  resilspec audit flood.yaml --out audit.html"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", type=Path, help="the spec")


def execute(options: argparse.Namespace) -> int:
    from resilspec.compiler.audit import audit

    found = audit(Compiled(options.spec))
    for name, verdict in found.verdicts():
        print(f"{name}: {verdict.status}. {verdict.detail} [{len(verdict.points)} points]")
    for failure in found.failures:
        print(f"{options.spec}: audit failed: {failure}", file=sys.stderr)
    return 1 if found.failures else 0
