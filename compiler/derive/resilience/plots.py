"""The charts of a planning horizon."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from resilspec.compiler.derive.performance.curve import Curve
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.derive.performance.outputs import curve_chart
from resilspec.compiler.derive.resilience.plan import Plan, long_run_of
from resilspec.compiler.derive.resilience.series import index_of
from resilspec.compiler.nodes import body, call, own_symbol
from resilspec.compiler.read.units import ONE
from resilspec.runtime import charts
from resilspec.runtime.resilience import pictures


def plan_charts(plan: Plan, curve: Curve, integrator: Integrator, index: sp.Expr, loss: sp.Expr) -> Iterator[sp.Expr]:
    profile, stressors = plan.profile, own_symbol("stressors")
    yield curve_chart(curve, sp.S.One, sp.S.Zero, charts.labelled("time since the failure", str(plan.time)), ONE)
    if profile.recovery_duration != 0 and profile.robustness != 1:
        yield _against_recovery_time(plan, integrator, index)
    both = {
        "resilience": index_of(stressors, plan.chance * loss),
        "long_run_performance": long_run_of(curve, integrator, stressors * plan.chance / plan.horizon).value,
    }
    curves = [(name.replace("_", " "), body(f"{name}_against_stressors", [stressors], v)) for name, v in both.items()]
    title, most = "The index beside long-run performance", sp.Max(4, 2 * plan.rate * plan.horizon, evaluate=False)
    yield call(charts.curves, title, "expected stressors in the horizon", "performance", 0.0, most, curves)


def _against_recovery_time(plan: Plan, integrator: Integrator, index: sp.Expr) -> sp.Expr:
    """For other profiles like this one: its recovery stretched in time, and its whole loss scaled."""
    profile, time, robustness = plan.profile, own_symbol("recovery_time"), own_symbol("robustness")
    area = sp.S.Zero
    for segment in profile.segments:
        first, last = ((1 - level) / (1 - profile.robustness) for level in (segment.first, segment.last))
        stretch = 1 if segment.phase == "failure" else time / profile.recovery_duration
        area += (1 - robustness) * stretch * integrator.area(segment, lambda _: sp.S.One, first, last).value
    varied = index_of(plan.rate * plan.horizon, plan.chance * area / plan.horizon)
    return call(
        pictures.against_recovery_time,
        body("resilience_against_recovery", [time, robustness], varied),
        profile.recovery_duration,
        plan.horizon - profile.failure_duration,
        index,
        charts.labelled("recovery time", str(plan.time)),
    )
