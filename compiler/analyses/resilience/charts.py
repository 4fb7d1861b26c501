"""The charts of a planning horizon."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy as sp

from resilspec.compiler.analyses.performance.curve import Curve
from resilspec.compiler.analyses.performance.integrator import Integrator
from resilspec.compiler.analyses.resilience.plan import Plan
from resilspec.compiler.mathematics.measure import Use, evaluated
from resilspec.compiler.nodes import body, call, own_symbol
from resilspec.compiler.read.units import ONE
from resilspec.runtime import charts
from resilspec.runtime.resilience import pictures


def plan_charts(
    plan: Plan, curve: Curve, integrator: Integrator, index: Use, loss: Use, long_run_at: Callable[[sp.Expr], Use]
) -> Iterator[sp.Expr]:
    """Yields the calls that draw them. `long_run_at` takes a rate of stressors."""
    profile, stressors = plan.profile, own_symbol("stressors")
    yield curve.chart(sp.S.One, sp.S.Zero, charts.labelled("time since the failure", str(plan.time)), ONE)
    if profile.recovery_duration != 0 and profile.robustness != 1:
        yield _against_recovery_time(plan, integrator, index, loss)
    rate = stressors / plan.horizon
    both = {"resilience": evaluated(index, {plan.rate.measure: rate}), "long_run_performance": long_run_at(rate)}
    curves = [(name.replace("_", " "), body(f"{name}_against_stressors", [stressors], v)) for name, v in both.items()]
    title, most = "The index beside long-run performance", sp.Max(4, 2 * plan.rate * plan.horizon, evaluate=False)
    yield call(charts.curves, title, "expected stressors in the horizon", "performance", 0.0, most, curves)


def _against_recovery_time(plan: Plan, integrator: Integrator, index: Use, loss: Use) -> sp.Expr:
    """Returns the chart of the index for like profiles: with the recovery stretched, and the whole loss scaled."""
    profile, time, robustness = plan.profile, own_symbol("recovery_time"), own_symbol("robustness")
    area = sp.S.Zero
    for segment in profile.segments:
        first, last = ((1 - level) / (1 - profile.robustness) for level in (segment.first, segment.last))
        stretch = 1 if segment.phase == "failure" else time / profile.recovery_duration
        area += (1 - robustness) * stretch * integrator.area(segment, sp.S.One, first, last)
    varied = evaluated(index, {loss.measure: area / plan.horizon})
    return call(
        pictures.against_recovery_time,
        body("resilience_against_recovery", [time, robustness], varied),
        profile.recovery_duration,
        plan.horizon - profile.failure_duration,
        index,
        charts.labelled("recovery time", str(plan.time)),
    )
