"""A disruption that was recorded in series."""

from __future__ import annotations

from functools import cache, partial
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Notation, Paper, Step, equation
from resilspec.compiler.derive.disruption import measures
from resilspec.compiler.derive.disruption.measures import BASELINE, PERFORMANCE, Areas, Course, Facts
from resilspec.compiler.derive.evidence import NotApplicable, Point, Reference
from resilspec.compiler.derive.performance import steps
from resilspec.compiler.derive.performance.branches import put
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.derive.performance.outputs import TIME
from resilspec.compiler.derive.performance.reference import Scalar
from resilspec.compiler.nodes import body, call, field, own_symbol
from resilspec.compiler.read.units import Unit, unit_named
from resilspec.compiler.resolve.profiles import Segment
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.resilience import Disruption
from resilspec.runtime import charts
from resilspec.runtime.errors import InputError
from resilspec.runtime.resilience import observed, pictures

_METHOD = "a sum over the rows in 40 digits"


def course(scope: Scope, entry: Disruption, performance: Quantity, incident: sp.Expr, integrator: Integrator) -> Course:
    at, time, unit = entry.performance.at, scope.time_unit(entry.at), performance.unit
    baseline, worst = _bounds(scope, entry, performance)
    series = scope.variables(performance.expr)
    records, seconds = [one.record for one in series.values()], time.size / unit_named("s").size
    table = call(observed.rows, records, body("performance", list(series), performance.expr), seconds, at)
    normal = body("baseline", [TIME], baseline)
    found = call(observed.measured, table, normal, incident, worst, (entry.baseline or entry.performance).at)
    scope.inputs.append(found)
    height = baseline if worst is None else worst - baseline
    lengths = field(found, "failure", "duration"), field(found, "recovery", "duration")
    phases = []
    for name, start, length in (("failure", incident, lengths[0]), ("recovery", incident + lengths[0], lengths[1])):
        kept, lost = (Estimate.exact(field(found, name, key)) for key in ("kept", "lost"))
        full = _under(integrator, height, start, length)
        phases.append(Areas(length, kept, full - kept if height.has(TIME) else lost, full))
    facts = cache(partial(_facts, found, table, baseline, worst, incident))
    labels = charts.labelled("time", str(time)), charts.labelled(str(entry.performance)[:60], str(unit))

    def paper() -> tuple[Paper, tuple[Step, ...]]:
        opening, closing = _paper(height, worst, unit)
        if height.has(TIME):
            sums, means = [measures.totals(i, phases[i], facts)[1] for i in range(2)], integrator.means.values()
            rule = "It is integrated as it is written, not as linear between rows. Any J is left to quadrature."
            # The phases' lengths come from the record, as floats.
            closing += (steps.sum_step("Integrate the baseline", rule, sums, means, points=4, digits=12),)
        return opening, closing

    return Course(
        incident,
        (phases[0], phases[1]),
        Estimate.exact(field(found, "lowest")),
        field(found, "last") - field(found, "lowest"),
        None if height.has(TIME) else height,
        unit,
        time,
        facts,
        lambda value: Reference(_METHOD, value, rtol=1e-11, points=4),
        paper,
        call(pictures.observed, table, normal, incident, *labels),
    )


def _under(integrator: Integrator, height: sp.Expr, start: sp.Expr, length: sp.Expr) -> Estimate:
    """The area under the baseline over a span that only the record can tell."""
    begins, lasts = own_symbol("start"), own_symbol("length")
    span, stand_ins = Segment("recovery", begins, lasts, sp.S.One, sp.S.One), {begins: start, lasts: length}
    area = integrator.area(span, lambda time: put(height, {TIME: time}), sp.S.One, sp.S.One)
    return Estimate(*(put(part, stand_ins) for part in (area.value, area.formula, area.error)))


def _bounds(scope: Scope, entry: Disruption, performance: Quantity) -> tuple[sp.Expr, sp.Expr | None]:
    """The baseline and any worst value, in the performance's unit."""
    unit, name = performance.unit, performance.varies_with

    def converted(quantity: Quantity, text: Any, what: str) -> sp.Expr:
        if performance.bare and not quantity.bare and not (quantity.loose_time and not quantity.unit):
            raise InputError(text.at, f"{what} has a unit, but the series '{name}' has none: give it a 'unit'")
        return scope.units.converted(quantity, unit, text.at, what)

    worst = converted(scope.constant(entry.worst), entry.worst, "the worst value") if entry.worst else None
    if entry.baseline:
        baseline = converted(measures.baseline_of(scope, entry.baseline), entry.baseline, "the baseline")
    elif entry.worst:
        baseline = sp.S.Zero
    elif unit.dimension:
        raise InputError(entry.at, f"'baseline' is missing: give the normal level of '{name}', in {unit}")
    else:
        baseline = 1 / unit.size
    scope.settle()
    return baseline, worst


def _facts(
    found: sp.Expr, table: sp.Expr, baseline: sp.Expr, worst: sp.Expr | None, incident: sp.Expr, point: Point
) -> Facts:
    try:
        point.run(found)  # Only the record can tell whether the baseline is allowed at this point.
    except InputError:
        raise NotApplicable from None
    rows, start = point.run(table), point.number(incident)
    times = [start + mpmath.mpf(since) for since in rows.since.tolist()]
    values = [mpmath.mpf(value) for value in rows.values.tolist()]
    if worst is not None:
        ceiling = point.number(worst)
        values = [ceiling - value for value in values]
    height = Scalar(point, TIME, baseline if worst is None else worst - baseline)
    bottom = values.index(min(values))
    areas = [(t1 - t0) * (v0 + v1) / 2 for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True))]
    kept = mpmath.fsum(areas[:bottom]), mpmath.fsum(areas[bottom:])
    full = height.integral(times[0], times[bottom]), height.integral(times[bottom], times[-1])
    lowest, last = (values[row] / height.at(times[row]) for row in (bottom, -1))
    durations = times[bottom] - times[0], times[-1] - times[bottom]
    return Facts(durations, kept, full, sum(full) - sum(kept), lowest, last - lowest)


def _paper(height: sp.Expr, worst: sp.Expr | None, unit: Unit) -> tuple[Paper, tuple[Step, ...]]:
    start, width, first, second = map(own_symbol, ("t_k", "h_k", "P_k", "P_{k+1}"))
    line = first + (second - first) * (TIME - start) / width
    over_row = sp.Integral(line, (TIME, start, start + width))
    rule = (
        "The first row is at the incident, and the last ends the recovery. The failure ends at the first of the "
        "lowest rows. Between neighbouring rows that have a value, performance is linear."
    )
    if worst is not None:
        rule += " Lower is better here, so performance and the baseline are both distances below the worst value."
    stated = (equation(PERFORMANCE(TIME), line), equation(BASELINE(TIME), height))
    notation = (
        Notation(start, "time of row k"),
        Notation(width, "time from row k to the next"),
        Notation(first, "performance in row k", unit=unit),
        *(() if worst is None else (Notation(own_symbol("W"), "worst value", worst, unit),)),
    )
    assumptions = ("The record covers the whole disruption, and misses no change that a straight line would not show.",)
    source = "" if worst is None else "after US Army Corps of Engineers, ERDC/CHL CR-19-1"
    trapezoid = Step(
        "Integrate between rows",
        "Each area under the performance is the sum of these trapezoids, which is exact for a linear curve.",
        (equation(over_row, sp.factor(over_row.doit())),),
        checks.identity(),
    )
    return Paper(assumptions, notation, (Step("The record", rule, stated, checks.definition, source),)), (trapezoid,)
