"""Stated figures against computed ones."""

import math
import re

import sympy as sp

from resilspec.compiler.audit.findings import Comparison, ComparisonRow
from resilspec.compiler.audit.running import Runner
from resilspec.compiler.stated import Figure, Stated
from resilspec.compiler.verdicts import Status, Verdict
from resilspec.runtime.program import Plain, as_text, plain

_ROUNDING = 1e-12


def compare(name: str, stated: Stated, runner: Runner) -> Comparison:
    entry = stated.entry
    runner.check(stated.parameters)
    found = runner.run(sp.Tuple(*(figure.computed for figure in stated.figures)), stated.parameters)
    rows = tuple(_row(figure, plain(value)) for figure, value in zip(stated.figures, found, strict=True))
    off = [row for row in rows if not row.agrees]
    if not off:
        verdict = Verdict(Status.AGREES, "it is declared to differ, but does not" if entry.differs else "")
    elif entry.differs:
        verdict = Verdict(Status.DIFFERS, str(entry.differs))
    else:
        listed = "; ".join(f"{row.label} stated {row.stated}, computed {row.computed}".strip() for row in off[:5])
        verdict = Verdict(Status.FAILED, f"{listed}. If this is known, give the reason under 'differs'")
    return Comparison(
        name,
        str(entry.output),
        str(stated.unit),
        ", ".join(f"{key} = {value}" for key, value in (entry.set or {}).items()),
        str(entry.tolerance or "half of the last digit"),
        str(entry.description or ""),
        str(entry.source or ""),
        rows,
        verdict,
    )


def _row(figure: Figure, computed: Plain) -> ComparisonRow:
    if figure.stated is None or not isinstance(computed, int | float):
        return ComparisonRow(figure.label, figure.written, as_text(computed), "", computed == figure.written)
    stated = float(figure.stated)
    difference = computed - stated
    agrees = abs(difference) <= float(figure.allowance) + _ROUNDING * abs(stated)
    if math.isclose(computed, stated, rel_tol=_ROUNDING):
        shown = "0"
    else:
        shown = f"{difference / abs(stated):+.1%}" if stated else f"{difference:+.2g}"
    return ComparisonRow(figure.label, figure.written, as_text(computed, _digits(figure.written)), shown, agrees)


def _digits(written: str) -> int:
    """Returns the digits to show: as many as the stated number has, and at least 4."""
    number = re.fullmatch(r"[-+]?[0.]*([0-9.]*)(?:[eE][-+]?[0-9]+)?(?: ?[a-zA-Z%]\S*)?", written)
    return min(max(4, len(number[1].replace(".", ""))), 15) if number else 4
