"""A disruption that follows recovery profiles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Paper, Step, equation
from resilspec.compiler.derive.disruption import measures
from resilspec.compiler.derive.disruption.measures import Areas, Course, Facts
from resilspec.compiler.derive.evidence import Point
from resilspec.compiler.derive.performance import reference, steps
from resilspec.compiler.derive.performance.branches import put
from resilspec.compiler.derive.performance.curve import PHASES, Curve, Phase
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator, Weight, curve_body
from resilspec.compiler.derive.performance.outputs import TIME, by_quadrature, curve_chart, points_for
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.profiles import NEW, PROGRESS, Profile
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.resilience import Disruption
from resilspec.runtime import charts
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.resilience import pieces

MOST_PROFILES = 50
MOST_COMPARED = 20
"""Terms in one min or max, of which every pair may cross."""
_LARGEST_BASELINE = sp.Integer(10) ** 290


def course(scope: Scope, entry: Disruption, performance: Quantity, incident: sp.Expr, integrator: Integrator) -> Course:
    baseline = measures.baseline_of(scope, entry.baseline) if entry.baseline else Quantity(sp.S.One)
    curve = _curve(scope, entry, performance, incident, baseline.expr)
    is_constant, time = not baseline.expr.has(TIME), scope.time_unit(entry.at)

    def weight(since: sp.Expr) -> sp.Expr:
        return put(baseline.expr, {TIME: incident + since})

    failure, recovery = (_areas(curve, integrator, weight, phase, is_constant) for phase in PHASES)
    lowest = _lowest(curve, integrator.at)
    facts = cache(partial(_facts, curve, baseline.expr, incident))

    def paper() -> tuple[Paper, tuple[Step, ...]]:
        level = equation(measures.PERFORMANCE(TIME), measures.BASELINE(TIME) * steps.LEVEL(TIME - measures.INCIDENT))
        rule = (
            "A profile is a fraction of the baseline. The level new is Q(0) over the baseline when its recovery ends."
        )
        stated = (equation(measures.BASELINE(TIME), baseline.expr), level)
        opening = (*steps.curve_steps(curve), Step("Performance", rule, stated, checks.definition))
        sums: list[steps.Total] = [(measures.LOST, failure.lost + recovery.lost, lambda p: facts(p).lost)]
        for i, areas in enumerate((failure, recovery)):
            sums += measures.totals(i, areas, facts) if areas.duration != 0 else []
        means, rule = integrator.means.values(), "Each area is the sum of its segments' integrals."
        closing = [
            *steps.mean_steps(means),
            steps.sum_step("Add up the segments", rule, sums, means, points_for(curve)),
        ]
        if lowest.error != 0:
            search = checks.numerical("a grid on each smooth piece, refined around its lowest point", lowest.error)
            closing.append(
                Step("The lowest level", "The robustness is the least value of q, found by search.", (), search)
            )
        assumptions = ("There is one incident, and nothing else disturbs performance until the recovery ends.",)
        return Paper(assumptions, tuple(steps.curve_notation(time)), opening), tuple(closing)

    return Course(
        incident,
        (failure, recovery),
        lowest,
        curve.final_level - curve.failed_level,
        baseline.expr if is_constant else None,
        baseline.unit,
        time,
        facts,
        partial(by_quadrature, curve),
        paper,
        curve_chart(curve, baseline.expr, incident, charts.labelled("time", str(time)), baseline.unit),
    )


def _curve(scope: Scope, entry: Disruption, performance: Quantity, incident: sp.Expr, baseline: sp.Expr) -> Curve:
    at, what = entry.performance.at, "an expression in profiles is a fraction of the baseline, so it"
    if entry.worst:
        scope.report(entry.worst.at, "'worst' goes with a series; a profile is a fraction of the baseline already")
    profiles: Mapping[sp.Symbol, Profile] = scope.variables(performance.expr)
    if len(profiles) > MOST_PROFILES:
        raise InputError(at, f"this combines {len(profiles)} profiles, past the limit of {MOST_PROFILES}")
    if any(len(part.args) > MOST_COMPARED for part in performance.expr.atoms(sp.Min, sp.Max)):
        raise InputError(at, f"a min or max of profiles may have {MOST_COMPARED} terms at most")
    curve = Curve(scope.units.converted(performance, ONE, at, what), profiles)
    scope.settle()
    exact.check_range(curve.intact_level)
    cause = "with every profile at 1 this comes to {}, not to 1: as a fraction of the baseline, its weights add up to 1"
    scope.expect(sp.Eq(curve.intact_level, 1), at, cause, curve.intact_level)
    renewing = {symbol: profile for symbol, profile in profiles.items() if profile.final_level == NEW}
    if entry.baseline:
        during = [(incident + curve.duration * sp.Rational(i, 4), i in (0, 4)) for i in range(5)]
        ends = [(time, False) for p in renewing.values() for time in (sp.S.Zero, incident + p.duration)]
        for time, may_vanish in during + ends if baseline.has(TIME) else [(incident, False)]:
            _require_baseline(scope, entry.baseline.at, baseline, time, may_vanish)
        scope.settle()
    renewed = {
        symbol: profile.renewed(put(baseline, {TIME: sp.S.Zero}) / put(baseline, {TIME: incident + profile.duration}))
        for symbol, profile in renewing.items()
    }
    return Curve(curve.expression, {**profiles, **renewed})


def _require_baseline(scope: Scope, at: Place, baseline: sp.Expr, time: sp.Expr, may_vanish: bool) -> None:
    try:
        value = exact.evaluated(baseline, {TIME: time}) if time.is_number else put(baseline, {TIME: time})
        exact.check_range(value if (number := scope.value(value)) is None else number)
    except exact.Unrepresentable:
        raise InputError(at, f"the baseline has no finite value at t = {exact.decimal(scope.value(time))}") from None
    holds = sp.And(value >= 0 if may_vanish else value > 0, value < _LARGEST_BASELINE)
    if baseline.has(TIME):
        scope.require(holds, at, "the baseline must be above 0 and finite, but is {} at t = {}", value, time)
        scope.settle()
    else:
        scope.require(holds, at, "the baseline must be above 0, but is {}", value)


def _areas(curve: Curve, integrator: Integrator, weight: Weight, phase: Phase, is_constant: bool) -> Areas:
    span = curve.span(phase)
    kept, lost = curve.kept(integrator, weight, phase), curve.lost(integrator, weight, phase)
    full = integrator.area(span, weight, sp.S.One, sp.S.One) if span.duration != 0 else kept
    if not is_constant and curve.final_level == 1 and full.error == 0 == kept.error + lost.error:
        full = replace(kept + lost, formula=full.formula)  # So that with nothing lost the ratio is exactly 1.
    return Areas(span.duration, kept, lost, full)


def _lowest(curve: Curve, at: Place) -> Estimate:
    if curve.single or curve.only_rises:
        return Estimate.exact(curve.failed_level)
    ends = {curve.failed_level, curve.final_level}
    if curve.duration == 0:
        return Estimate.exact(sp.Min(*ends, evaluate=False))
    found = call(pieces.lowest, curve_body("level", curve.level_at(curve.duration * PROGRESS)), at)
    value = sp.Min(*ends, field(found, "value"), evaluate=False)
    return Estimate(value, value, field(found, "error"))


def _facts(curve: Curve, baseline: sp.Expr, incident: sp.Expr, point: Point) -> Facts:
    followed, start = reference.Followed(curve, point), point.number(incident)
    normal, middle, end = reference.Scalar(point, TIME, baseline), followed.failure_duration, followed.duration
    bends = [time - start for time in reference.cuts(normal.switches, start, start + end)[1:-1]]
    spans = ((0, middle), (middle, end))
    kept = [followed.integral(lambda a, level: normal.at(start + a) * level, a, b, bends) for a, b in spans]
    lost = followed.integral(lambda a, level: normal.at(start + a) * (1 - level), 0, end, bends)
    return Facts(
        (middle, end - middle),
        (kept[0], kept[1]),
        (normal.integral(start, start + middle), normal.integral(start + middle, start + end)),
        lost,
        followed.failed_level if curve.single else followed.lowest,
        followed.final_level - followed.failed_level,
    )
