"""References for counted measures: the definitions, applied step by step. They share no code with the scan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby
from math import fsum
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.derive.evidence import Point, Within
from resilspec.compiler.derive.rrv.question import Question, sustainability
from resilspec.compiler.nodes import spelled_out
from resilspec.runtime.kernels import Floats
from resilspec.runtime.special import TIE

_MOST_IN_HIGH_PRECISION = 3000
ROUNDING = 1e-14
"""Of a severity, relative to the terms that it is the sum of."""


def size_of(expression: sp.Expr) -> sp.Expr:
    return sp.Add(*(sp.Abs(term, evaluate=False) for term in sp.Add.make_args(expression)))


def with_ties(condition: sp.Basic) -> sp.Basic:
    """The condition under the rule that two sides which differ by rounding alone are equal."""

    def tolerant(relation: sp.Rel) -> sp.Basic:
        gap = relation.lhs - relation.rhs
        slack = sp.Rational(TIE) / 2 * (size_of(relation.lhs) + size_of(relation.rhs))
        if relation.rel_op in ("==", "!="):
            return (sp.Le if relation.rel_op == "==" else sp.Gt)(sp.Abs(gap, evaluate=False), slack, evaluate=False)
        # A term that is infinite, such as log(0), leaves no doubt.
        slack = sp.Min(slack, 10**280, evaluate=False)
        return relation.func(gap, slack if relation.rel_op in ("<=", ">") else -slack, evaluate=False)

    return condition.replace(lambda part: isinstance(part, sp.Rel), tolerant)


def on_arrays(point: Point, variables: Sequence[sp.Symbol], expression: sp.Basic) -> Callable[..., Any]:
    """The expression in double precision, by SymPy's own printer."""
    stand_ins = [sp.Dummy(real=True) for _ in variables]
    plain = spelled_out(point.exact(expression.xreplace(dict(zip(variables, stand_ins, strict=True)))))
    plain = plain.xreplace({r: sp.Float(r, 17) for r in plain.atoms(sp.Rational) if max(abs(r.p), r.q) > 2**53})
    function = sp.lambdify(stand_ins, plain, ["scipy", "numpy"], docstring_limit=0)
    return lambda *columns: np.broadcast_to(function(*columns), np.shape(columns[0]))


def _along(point: Point, variables: Sequence[sp.Symbol], expression: sp.Basic, rows: Floats) -> Floats:
    if len(rows) <= _MOST_IN_HIGH_PRECISION:
        function = point.function(list(variables), expression)
        try:
            return np.array([float(function(*map(mpmath.mpf, values))) for values in rows.tolist()])
        except (ZeroDivisionError, TypeError):
            pass  # An infinite or undefined value on the way, which only floats can carry.
    return np.array(on_arrays(point, variables, expression)(*rows.T), dtype=float)


def recount(
    question: Question, point: Point, columns: Sequence[Floats], variables: Sequence[sp.Symbol] | None = None
) -> dict[str, Any]:
    """Each output's value for these columns, which are in the order of the variables."""
    question.skip_if_undefined(point)
    variables, rows = question.variables if variables is None else variables, np.column_stack(columns)
    present = ~np.isnan(rows).any(axis=1)
    failed, severities, size = np.zeros(len(rows), bool), np.zeros(len(rows)), 0.0
    failed[present] = _along(point, variables, with_ties(question.failure), rows[present]) != 0
    if question.severity is not None and failed.any():
        severities[failed] = _along(point, variables, question.severity, rows[failed])
        size = float(on_arrays(point, variables, size_of(question.severity))(*rows[failed].T).max())
    least, horizon = (round(point.fraction(n)) for n in (question.min_steps, question.horizon or 1))
    marks = bytearray(np.where(present, np.where(failed, ord("F"), ord("S")), ord("-")).astype(np.uint8).tobytes())
    stays, position = [], 0
    for mark, run in groupby(bytes(marks)):
        length = len(list(run))
        if mark == ord("F") and length >= least:
            stays.append(severities[position : position + length].tolist())
        elif mark == ord("F"):
            marks[position : position + length] = b"S" * length
        position += length
    steps, lost, count = len(marks) - marks.count(b"-"), marks.count(b"F"), len(stays)
    windows, clear = (_windows(text, horizon) for text in (marks, marks.replace(b"F", b"-")))
    peaks, total, slack = fsum(map(max, stays)), fsum(map(fsum, stays)), ROUNDING * size
    found = {
        "reliability": (steps - lost) / steps,
        "failure_probability": lost / steps,
        "failure_entry_probability": count / steps,
        "mean_severity": Within(total / steps, slack * lost / steps),
        "no_failure_probability": clear / windows if windows else None,
        "steps": steps,
        "missing_steps": len(marks) - steps,
        "failure_count": count,
    }
    if not stays:
        return dict.fromkeys(question.names(observed=True)) | found
    scale = 1.0 if question.scale is None else float(point.number(question.scale))
    index = sustainability(found["reliability"], count / lost, peaks / count, scale)
    return found | {
        "resiliency": count / lost,
        "mean_failure_duration": lost / count,
        "vulnerability": Within(peaks / count, slack),
        "sustainability_index": Within(index, slack / scale + ROUNDING),
        "severity_per_stay": Within(total / count, slack * lost / count),
        "max_failure_duration": max(map(len, stays)),
        "max_severity": Within(max(map(max, stays)), slack),
    }


def _windows(marks: bytearray, length: int) -> int:
    return sum(max(0, len(run) - length + 1) for run in marks.split(b"-"))
