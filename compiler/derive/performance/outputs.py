"""Outputs and charts of a curve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

from resilspec.compiler.derive.derivation import Output
from resilspec.compiler.derive.evidence import Point, Reference
from resilspec.compiler.derive.performance.curve import Curve
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.derive.performance.moments import Integrated
from resilspec.compiler.derive.performance.reference import METHOD
from resilspec.compiler.nodes import body, call, own_symbol
from resilspec.compiler.read.units import Unit
from resilspec.runtime import charts
from resilspec.runtime.resilience import pictures

ROUNDING = 1e-15
"""What a reference allows beside its relative tolerance, on a scale where full performance is 1."""
TIME = own_symbol("t")
_SEGMENTS_CHECKED = 60


def output(name: str, description: str, found: Estimate, unit: Unit, integrator: Integrator, **details: Any) -> Output:
    if found.error != 0:
        details.setdefault("why", "Part of it is found numerically, as the steps above say.")
    elif found.value.has(Integrated):
        details.setdefault("why", "M and W are the integrals defined above, in a form that keeps its digits.")
    return Output(
        name,
        description,
        found.value,
        unit,
        formula=lambda: integrator.written_out(found.formula),
        error_estimate=None if found.error == 0 else found.error,
        **details,
    )


def points_for(curve: Curve) -> int:
    """The more segments there are, the fewer points they are checked at."""
    return max(1, min(12, _SEGMENTS_CHECKED // max(1, len(curve.corners) * len(curve.profiles))))


def by_quadrature(curve: Curve, value: Callable[[Point], Any]) -> Reference:
    return Reference(METHOD, value, points=points_for(curve))


def curve_chart(curve: Curve, baseline: sp.Expr, incident: sp.Expr, x_label: str, unit: Unit) -> sp.Expr:
    """`baseline` is in `TIME`."""
    since = own_symbol("since")
    curves = body("level", [since], curve.level_at(since)), body("baseline", [TIME], baseline)
    return call(pictures.modelled, *curves, incident, curve.corners, x_label, charts.labelled("performance", str(unit)))
