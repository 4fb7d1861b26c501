"""A disruption that was recorded in series. Its measures are sums over the rows."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from resilspec.compiler.analyses.disruption.course import Areas, Course, Frame, Span, baseline_of
from resilspec.compiler.analyses.disruption.keys import Disruption
from resilspec.compiler.analyses.performance.curve import TIME
from resilspec.compiler.analyses.performance.integrator import Integrator
from resilspec.compiler.derivation import Variable
from resilspec.compiler.mathematics.measure import Measure, given, given_list
from resilspec.compiler.mathematics.operators import First, Smallest, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import Unit, unit_named
from resilspec.compiler.resolve.profiles import Segment
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.series import Series
from resilspec.runtime import charts
from resilspec.runtime.errors import InputError
from resilspec.runtime.resilience import observed, pictures

_ROW = own_symbol("k", integer=True)
_RECORD = "the record"
_FROM_ROWS = "From the rows, in floating point."


def course(scope: Scope, entry: Disruption, performance: Quantity, incident: sp.Expr) -> Course:
    at, time, unit = entry.performance.at, scope.time_unit(entry.at), performance.unit
    baseline, worst = _bounds(scope, entry, performance)
    series = scope.variables_of(Series, performance.expr)
    records, seconds = [one.record for one in series.values()], time.size / unit_named("s").size
    table = call(observed.rows, records, body("performance", list(series), performance.expr), seconds, at)
    normal = body("baseline", [TIME], baseline)
    found = call(observed.measured, table, normal, incident, worst, (entry.baseline or entry.performance).at)
    scope.inputs.append(found)

    last = given("n", "number of rows", field(table, "count"))
    stamp = given_list("tau", "time of row i, as the record counts it", field(table, "ticks"))
    since = _since(table, stamp, time)
    actual = _performance(substituted(performance.expr, _columns(table, stamp, series)), worst, unit)
    rows = (_ROW, 1, last)
    least = Measure(r"P_{\min}", "lowest performance", Smallest(actual(), rows), unit=unit, title=_RECORD)
    bottom = Measure("m", "first of the lowest rows", First(actual() <= least(), rows), title=_RECORD)()
    bottom.measure.remark = "The failure ends at the first of the lowest rows, and the recovery at the last row."
    durations = [since(bottom), since(last) - since(bottom)]
    frame = Frame.of(incident, baseline if worst is None else worst - baseline, durations, unit, time)
    integrator = Integrator(scope, at, origin=incident)

    def areas(span: Span, start: sp.Expr, first_row: sp.Expr | int, last_row: sp.Expr) -> Areas:
        trapezoid = (since(_ROW + 1) - since()) * (actual() + actual(_ROW + 1)) / 2
        areas = frame.areas(span, kept=sp.Sum(trapezoid, (_ROW, first_row, last_row - 1)))
        areas.kept.remark += " Performance is linear between rows, but the baseline is integrated as it is written."
        span.duration.measure.computed(_FROM_ROWS, field(found, span.phase, "duration"))
        areas.kept.computed(_FROM_ROWS, field(found, span.phase, "kept"))
        if frame.is_steady:
            areas.lost.computed("The shortfall of each row is summed.", field(found, span.phase, "lost"))
        integrator.derive(areas.full, [(sp.S.One, Segment(span.phase, start, span.duration, sp.S.One, sp.S.One))])
        return areas

    failure, recovery = frame.spans
    failed, final = (
        frame.level(span.phase, actual(row) / frame.baseline(span.end)).computed(_FROM_ROWS, field(found, key))()
        for span, row, key in ((failure, bottom, "lowest"), (recovery, last, "last"))
    )
    labels = charts.labelled("time", str(time)), charts.labelled(str(entry.performance)[:60], str(unit))
    return Course(
        frame,
        (areas(failure, sp.S.Zero, 1, bottom), areas(recovery, failure.duration, bottom, last)),
        failed,
        final,
        failed,
        ("The record covers the whole disruption, and misses no change that a straight line would not show.",),
        (Variable(_ROW, "number of a row"),),
        call(pictures.observed, table, normal, incident, *labels),
    )


def _since(table: sp.Expr, stamp: Measure, time: Unit) -> Measure:
    has_dates = given("delta_d", "1 if the times are dates, counted in seconds", field(table, "has_dates"))
    has_years = given("delta_y", "1 if the times are calendar years", field(table, "has_years"))
    second, year = (unit_named(name).size / time.size for name in ("s", "yr"))
    tick = sp.Piecewise((second, has_dates > 0), (year, has_years > 0), (1, True))
    step = Measure("c", "what one count of the record's time stands for", tick, unit=time, title=_RECORD)
    elapsed, remark = (stamp(_ROW) - stamp(1)) * step(), "The first row is at the incident."
    return Measure("a", "time from the incident to row k", elapsed, (_ROW,), time, title=_RECORD, remark=remark)


def _columns(table: sp.Expr, stamp: Measure, series: Mapping[sp.Symbol, Series]) -> dict[sp.Symbol, sp.Expr]:
    """Returns each series' value at row k."""
    columns = {}
    for j, (symbol, one) in enumerate(series.items(), 1):
        own, unit, mark = field(table, "columns", j - 1), one.quantity.unit, f"^{{({j})}}" * (len(series) > 1)
        value = given_list(f"x{mark}", f"value i of {one.name}, without its blanks", field(own, "values"), unit)
        if len(series) == 1:
            return {symbol: value(_ROW)}
        time = given_list(f"s{mark}", f"time of value i of {one.name}", field(own, "ticks"))
        ends = given_list(f"j{mark}", f"number of the value of {one.name} that follows row i", field(own, "ends"))
        after = ends(_ROW)
        share = (stamp(_ROW) - time(after - 1)) / (time(after) - time(after - 1))
        line = value(after - 1) + share * (value(after) - value(after - 1))
        remark = "There is a row at every time that any series has, over the span that all of them cover."
        columns[symbol] = Measure(f"y{mark}", f"{one.name} at row k", line, (_ROW,), unit, _RECORD, remark)()
    return columns


def _performance(value: sp.Expr, worst: sp.Expr | None, unit: Unit) -> Measure:
    if worst is None:
        return Measure("P", "performance at row k", value, (_ROW,), unit, _RECORD)
    return Measure(
        "P",
        "performance at row k",
        given("W", "worst value", worst, unit) - value,
        (_ROW,),
        unit,
        _RECORD,
        remark="Lower is better here, so performance and the baseline are both distances below the worst value.",
        source="after US Army Corps of Engineers, ERDC/CHL CR-19-1",
    )


def _bounds(scope: Scope, entry: Disruption, performance: Quantity) -> tuple[sp.Expr, sp.Expr | None]:
    """Returns the baseline and any worst value, in the performance's unit."""
    unit, name = performance.unit, performance.varies_with

    def converted(quantity: Quantity, text: Text, what: str) -> sp.Expr:
        if performance.bare and not quantity.bare and not (quantity.loose_time and not quantity.unit):
            raise InputError(text.at, f"{what} has a unit, but the series '{name}' has none: give it a 'unit'")
        return scope.units.converted(quantity, unit, text.at, what)

    worst = converted(scope.constant(entry.worst), entry.worst, "the worst value") if entry.worst else None
    if entry.baseline:
        baseline = converted(baseline_of(scope, entry.baseline), entry.baseline, "the baseline")
    elif entry.worst:
        baseline = sp.S.Zero
    elif unit.dimension:
        raise InputError(entry.at, f"'baseline' is missing: give the normal level of '{name}', in {unit}")
    else:
        baseline = 1 / unit.size
    scope.settle()
    return baseline, worst
