"""Check each derivation step by step, and the functions emitted from it."""

import argparse
import sys
from pathlib import Path

from resilspec.compiler.compiled import EMITTED_MARK, Compiled
from resilspec.runtime.errors import InputError, printable
from resilspec.runtime.session import DEFAULT_SEED
from resilspec.workflows.commands import check_replaceable, whole_number, write_own

EXAMPLES = """\
  resilspec audit flood.yaml                            # Markdown, on standard output
  resilspec audit flood.yaml --out audit.html
  resilspec audit flood.yaml --module models/flood.py   # is this still what the spec compiles to?"""
_SUFFIXES = (".html", ".md", ".tex", ".json")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", type=Path, help="the spec")
    parser.add_argument("--out", metavar="FILE", type=Path, help=f"ending in {', '.join(_SUFFIXES)}")
    parser.add_argument("--module", metavar="FILE", type=Path, help="run and check this module from 'compile'")
    parser.add_argument("--seed", metavar="N", type=whole_number, default=DEFAULT_SEED, help="for simulations")


def execute(options: argparse.Namespace) -> int:
    from resilspec.compiler.audit import audit
    from resilspec.compiler.audit.render import MARK, render

    suffix = options.out.suffix.lower() if options.out else ".md"
    if suffix not in _SUFFIXES:
        raise InputError(None, f"{options.out}: the name must end in one of {', '.join(_SUFFIXES)}")
    if options.out:
        check_replaceable(options.out, MARK)
    compiled = Compiled(options.spec)
    if options.module:
        text = options.module.read_text(encoding="utf-8", errors="replace")
        if not text.startswith(EMITTED_MARK):
            raise InputError(None, f"{options.module}: this is not a module that 'resilspec compile' wrote")
        try:
            compiled = Compiled(options.spec, text)
        except Exception as error:
            print(
                printable(f"{options.module}: audit failed: the emitted module does not load: {error}"), file=sys.stderr
            )
            return 1
    found = audit(compiled, options.seed)
    if options.out:
        write_own(options.out, render(found, suffix), MARK)
    print(printable(f"{options.out}: {found.summary}") if options.out else render(found, suffix))
    for failure in found.failures:
        print(printable(f"{options.spec}: audit failed: {failure}"), file=sys.stderr)
    return 1 if found.failures else 0
