"""The measures of a disruption, which follow from a few areas and levels however those were found."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Derivation, Notation, Paper, Step, equation
from resilspec.compiler.derive.evidence import Point, Reference, Within
from resilspec.compiler.derive.performance.branches import put
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.derive.performance.outputs import ROUNDING, TIME, output
from resilspec.compiler.derive.performance.steps import AYYUB, Total
from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope

BASELINE, PERFORMANCE = sp.Function("Q"), sp.Function("P")
INCIDENT, FAILING, RECOVERING = own_symbol("T_i"), own_symbol(r"\Delta T_f"), own_symbol(r"\Delta T_r")
KEPT, FULL, LOST = (own_symbol("A_f"), own_symbol("A_r")), (own_symbol("B_f"), own_symbol("B_r")), own_symbol("L")
_WRITTEN = {
    "resilience": "(T_i + F dT_f + R dT_r) / (T_i + dT_f + dT_r), with F and R the failure and recovery ratios",
    "failure_ratio": "integral of performance / integral of baseline, over the failure",
    "recovery_ratio": "integral of performance / integral of baseline, over the recovery",
    "lost_performance": "integral of (baseline - performance), over the disruption",
    "mean_performance": "integral of performance / integral of baseline, over the disruption",
    "robustness": "performance / baseline, at the lowest",
    "rapidity": "fraction regained / recovery time",
}
_UNDEFINED, _NOTHING = Estimate.exact(sp.nan), Estimate.exact(sp.S.Zero)


@dataclass(frozen=True)
class Areas:
    """Of one phase."""

    duration: sp.Expr
    kept: Estimate
    lost: Estimate
    full: Estimate


@dataclass(frozen=True)
class Facts:
    """The same as a `Course` has, as a reference finds them at a point. Pairs are of the failure and the recovery."""

    durations: tuple[Any, Any]
    kept: tuple[Any, Any]
    full: tuple[Any, Any]
    lost: Any
    lowest: Any
    regained: Any


@dataclass(frozen=True, eq=False)
class Course:
    """How a disruption went."""

    incident: sp.Expr
    phases: tuple[Areas, Areas]
    lowest: Estimate
    regained: sp.Expr
    """The fraction of the baseline that the recovery brings back."""
    height: sp.Expr | None
    """The baseline, if it is constant."""
    unit: Unit
    time: Unit
    facts: Callable[[Point], Facts]
    reference: Callable[[Callable[[Point], Any]], Reference]
    paper: Callable[[], tuple[Paper, tuple[Step, ...]]]
    """What comes before the measures' definitions, and the steps after them."""
    chart: sp.Expr


def totals(phase: int, areas: Areas, facts: Callable[[Point], Facts]) -> list[Total]:
    """The areas under the performance and under the baseline."""
    return [
        (KEPT[phase], areas.kept, lambda point: facts(point).kept[phase]),
        (FULL[phase], areas.full, lambda point: facts(point).full[phase]),
    ]


def baseline_of(scope: Scope, text: Text) -> Quantity:
    """In `TIME`."""
    if not re.search(r"(?<![\w.])t\b", text):
        return scope.constant(text)
    time = scope.bind("t", text.at)
    baseline = scope.constant(text, {"t": time})
    return replace(baseline, expr=put(baseline.expr, {time.expr: TIME}))


def _is_positive(length: sp.Expr) -> sp.Basic:
    return sp.false if length == 0 else length > 0


def derivation(title: str, course: Course, integrator: Integrator) -> Derivation:
    failure, recovery = course.phases
    length, incident = failure.duration + recovery.duration, course.incident
    ratios = [(p.kept / p.full).where(_is_positive(p.duration), _UNDEFINED) for p in course.phases]
    if course.height is None:
        weighted = [(p.kept / p.full * p.duration).where(_is_positive(p.duration), _NOTHING) for p in course.phases]
    else:
        weighted = [p.kept * (1 / course.height) for p in course.phases]
    lost = failure.lost + recovery.lost
    mean = (failure.kept + recovery.kept) / (failure.full + recovery.full)
    resilience = Estimate.total([Estimate.exact(incident), *weighted]) / Estimate.exact(incident + length)
    rapidity = Estimate.exact(course.regained) / Estimate.exact(recovery.duration)
    area = Quantity(sp.S.One, course.unit * course.time)
    if course.unit.dimension:  # A series in percent keeps its unit.
        area = integrator.scope.units.simplified(area)
    measures = {
        "resilience": ("Resilience", resilience.where(_is_positive(incident + length), _UNDEFINED), ONE),
        "failure_ratio": ("Performance over the baseline during the failure", ratios[0], ONE),
        "recovery_ratio": ("Performance over the baseline during the recovery", ratios[1], ONE),
        "lost_performance": ("Area between the baseline and the performance", lost * area.expr, area.unit),
        "mean_performance": (
            "Performance over the baseline during the whole disruption",
            mean.where(_is_positive(length), _UNDEFINED),
            ONE,
        ),
        "robustness": ("Fraction of the baseline left at the lowest", course.lowest, ONE),
        "rapidity": (
            "Fraction of the baseline regained per unit of recovery time",
            rapidity.where(_is_positive(recovery.duration), _UNDEFINED),
            course.time**-1,
        ),
    }
    defined = cache(lambda point: _defined(course.facts(point), point.number(incident), point.number(area.expr)))

    def reference(name: str) -> Reference:
        return course.reference(lambda point: defined(point)[name])

    outputs = (
        output(name, *rest, integrator, reference=reference(name), written=_WRITTEN[name])
        for name, rest in measures.items()
    )
    return Derivation(title, tuple(outputs), lambda: _paper(course), (course.chart,))


def _defined(facts: Facts, incident: Any, area_factor: Any) -> Mapping[str, Any]:
    def ratio(above: Any, below: Any, scale: Any = 1) -> Within | None:
        return Within(above / below, ROUNDING * scale) if below else None

    phases = list(zip(facts.kept, facts.full, facts.durations, strict=True))
    weighted = sum(kept / full * duration for kept, full, duration in phases if duration)
    recovery = facts.durations[1]
    return {
        "resilience": ratio(incident + weighted, incident + sum(facts.durations)),
        "failure_ratio": ratio(facts.kept[0], facts.full[0]),
        "recovery_ratio": ratio(facts.kept[1], facts.full[1]),
        "lost_performance": Within(facts.lost * area_factor, ROUNDING * sum(facts.full) * area_factor),
        "mean_performance": ratio(sum(facts.kept), sum(facts.full)),
        "robustness": Within(facts.lowest, ROUNDING),
        "rapidity": ratio(facts.regained, recovery, 1 / recovery if recovery else 0),
    }


def _paper(course: Course) -> Paper:
    opening, closing = course.paper()
    times = (INCIDENT, INCIDENT + FAILING, INCIDENT + FAILING + RECOVERING)
    fall, rise, whole = (TIME, *times[:2]), (TIME, *times[1:]), (TIME, *times[::2])
    level, full = PERFORMANCE(TIME), BASELINE(TIME)
    f, r, index, area = own_symbol("F"), own_symbol("R"), own_symbol("R_e"), course.unit * course.time
    ends = [PERFORMANCE(time) / BASELINE(time) for time in times]
    notation = (
        Notation(TIME, "time", unit=course.time),
        Notation(INCIDENT, "time of the incident", course.incident, course.time),
        Notation(FAILING, "length of the failure", course.phases[0].duration, course.time),
        Notation(RECOVERING, "length of the recovery, with any lag", course.phases[1].duration, course.time),
        Notation(full, "baseline: performance without the disruption", unit=course.unit),
        Notation(level, "performance", unit=course.unit),
        *opening.notation,
        *(
            Notation(symbol, f"area under the {curve} during the {phase}", unit=area)
            for curve, symbols in (("performance", KEPT), ("baseline", FULL))
            for phase, symbol in zip(("failure", "recovery"), symbols, strict=True)
        ),
        Notation(LOST, "lost performance", unit=area),
        Notation(f, "failure ratio"),
        Notation(r, "recovery ratio"),
        Notation(index, "resilience"),
    )
    steps = (
        Step(
            "Areas",
            "A is the area under the performance and B the area under the baseline, during the failure and during "
            "the recovery. L is the area between them: the resilience triangle of Bruneau and others.",
            (
                *(equation(symbol, sp.Integral(level, span)) for symbol, span in zip(KEPT, (fall, rise), strict=True)),
                *(equation(symbol, sp.Integral(full, span)) for symbol, span in zip(FULL, (fall, rise), strict=True)),
                equation(LOST, sp.Integral(full - level, whole)),
            ),
            checks.definition,
        ),
        Step(
            "Resilience",
            "The time before the incident counts in full, and each phase by its ratio. A phase of no length has no "
            "ratio, and adds nothing.",
            (
                equation(f, KEPT[0] / FULL[0]),
                equation(r, KEPT[1] / FULL[1]),
                equation(index, (INCIDENT + f * FAILING + r * RECOVERING) / times[2]),
            ),
            checks.definition,
            f"{AYYUB}, eqs. 4-6",
        ),
        Step(
            "Mean performance and rapidity",
            "Robustness is the fraction of the baseline left at the lowest. The paper measures rapidity from the "
            "incident, and this from the end of the failure, which is the same when the failure takes no time.",
            (
                equation(own_symbol("mean"), sum(KEPT) / sum(FULL)),
                equation(own_symbol("rapidity"), (ends[2] - ends[1]) / RECOVERING),
            ),
            checks.definition,
            f"{AYYUB}, eqs. 1-3",
        ),
    )
    return Paper(opening.assumptions, notation, (*opening.steps, *steps, *closing))
