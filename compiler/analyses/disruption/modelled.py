"""A disruption that follows recovery profiles."""

from __future__ import annotations

import sympy as sp

from resilspec.compiler.analyses.disruption.course import Areas, Course, Frame, Span, baseline_of
from resilspec.compiler.analyses.disruption.keys import Disruption
from resilspec.compiler.analyses.performance.curve import AYYUB, PHASES, SINCE, SMALL_SHARE, TIME, Curve
from resilspec.compiler.analyses.performance.integrator import Integrator
from resilspec.compiler.derivation import Variable
from resilspec.compiler.mathematics.measure import Measure, Use, error_of
from resilspec.compiler.mathematics.operators import Smallest
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call, field
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.profiles import NEW, PROGRESS, Profile
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.resilience import pieces

MOST_PROFILES = 50
MOST_COMPARED = 20
"""Terms in one min or max, of which every pair may cross."""
_LARGEST_BASELINE = sp.Integer(10) ** 290


def course(scope: Scope, entry: Disruption, performance: Quantity, incident: sp.Expr) -> Course:
    baseline = baseline_of(scope, entry.baseline) if entry.baseline else Quantity(sp.S.One)
    curve, time = _curve(scope, entry, performance, incident, baseline.expr), scope.time_unit(entry.at)
    frame = Frame.of(incident, baseline.expr, [curve.span(phase).duration for phase in PHASES], baseline.unit, time)
    actual = Measure(
        "P",
        "performance",
        frame.baseline() * curve.level(TIME - frame.incident),
        (TIME,),
        baseline.unit,
        title=frame.baseline.title,
        remark="A profile is a fraction of the baseline.",
    )
    if any(profile.final_level == NEW for profile in scope.variables_of(Profile, performance.expr).values()):
        actual.remark += " The level new is Q(0) over Q at the end of its recovery."
    integrator = Integrator(scope, entry.performance.at, curve.level, incident)
    failure, recovery = (_areas(frame, span, curve, actual, integrator) for span in frame.spans)
    failed = frame.level("failure", curve.failed_level)
    final = frame.level("recovery", curve.final_level)
    return Course(
        frame,
        (failure, recovery),
        failed(),
        final(),
        failed() if curve.single else _lowest(curve, frame, failed(), final(), entry.performance.at),
        ("There is one incident, and nothing else disturbs performance until the recovery ends.",),
        (Variable(SINCE, "time since the incident", time),),
        curve.chart(baseline.expr, incident, charts.labelled("time", str(time)), baseline.unit),
    )


def _areas(frame: Frame, span: Span, curve: Curve, actual: Measure, integrator: Integrator) -> Areas:
    areas = frame.areas(span, kept=span.integral(actual()), lost=span.integral(frame.baseline() - actual()))
    for area in (areas.kept, areas.lost):
        integrator.derive(area, curve.parts(span.phase), actual)
    integrator.derive(areas.full, [(sp.S.One, curve.span(span.phase))])
    if not frame.is_steady and curve.final_level == 1:
        both = areas.kept() + areas.lost()
        is_exact = error_of(both + areas.full(), "error_estimate") == 0
        reason = "As what is kept plus what is lost, so that with nothing lost a ratio is exactly 1."
        areas.full.stable(reason, lambda _: both if is_exact else None)
    return areas


def _lowest(curve: Curve, frame: Frame, failed: Use, final: Use, at: Place) -> Use:
    least = Smallest(curve.level(), (SINCE, 0, frame.duration))
    definition, source = sp.Min(failed, least, evaluate=False), f"{AYYUB}, eq. 2"
    lowest = Measure(r"q_{\min}", "lowest level", definition, source=source, scale=SMALL_SHARE)
    if curve.only_rises:
        reason = "The profiles fall until then and rise afterwards, and the whole moves with each."
        return lowest.then("It is lowest when the failure ends", reason, lambda _: failed)()
    ends = {curve.failed_level, curve.final_level}
    if curve.duration == 0:
        return lowest.then("It takes no time", "So it has two levels.", lambda _: sp.Min(failed, final))()
    found = call(pieces.lowest, body("level", [PROGRESS], curve.level_at(curve.duration * PROGRESS)), at)
    value = sp.Min(*ends, field(found, "value"), evaluate=False)
    method = "A grid on each smooth piece, refined around its lowest point."
    return lowest.computed(method, value, error_estimate=field(found, "error"))()


def _curve(scope: Scope, entry: Disruption, performance: Quantity, incident: sp.Expr, baseline: sp.Expr) -> Curve:
    at, what = entry.performance.at, "an expression in profiles is a fraction of the baseline, so it"
    if entry.worst:
        scope.report(entry.worst.at, "'worst' goes with a series; a profile is a fraction of the baseline already")
    profiles = scope.variables_of(Profile, performance.expr)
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
        symbol: profile.renewed(
            substituted(baseline, {TIME: sp.S.Zero}) / substituted(baseline, {TIME: incident + profile.duration})
        )
        for symbol, profile in renewing.items()
    }
    return Curve(curve.expression, {**profiles, **renewed})


def _require_baseline(scope: Scope, at: Place, baseline: sp.Expr, time: sp.Expr, may_vanish: bool) -> None:
    try:
        value = exact.evaluated(baseline, {TIME: time}) if time.is_number else substituted(baseline, {TIME: time})
        exact.check_range(value if (number := scope.value(value)) is None else number)
    except exact.Unrepresentable:
        raise InputError(at, f"the baseline has no finite value at t = {exact.decimal(scope.value(time))}") from None
    is_finite = sp.Lt(value, _LARGEST_BASELINE, evaluate=value.is_number)  # SymPy would search long for a sign.
    holds = sp.And(value >= 0 if may_vanish else value > 0, is_finite)
    if baseline.has(TIME):
        scope.require(holds, at, "the baseline must be above 0 and finite, but is {} at t = {}", value, time)
        scope.settle()
    else:
        scope.require(holds, at, "the baseline must be above 0, but is {}", value)
