"""Series that come from others. Each stage is a call to the runtime, with the measures that define its values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import sympy as sp

from resilspec.compiler.mathematics.measure import Measure, Use, given, given_list
from resilspec.compiler.mathematics.operators import HasValue, Indicator, Largest, Nth, Smallest, Sum, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import unit_named
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import series as schema
from resilspec.runtime.errors import InputError
from resilspec.runtime.records import derived, periods
from resilspec.runtime.records.spellings import month_in
from resilspec.runtime.records.steps import aligned

LONGEST_WINDOW = 100_000
_I, _K = own_symbol("i", integer=True), own_symbol("k", integer=True)
_Values = tuple[sp.Expr, sp.Expr]
"""Value k of a record, and how many it has."""


def derived_record(scope: Scope, name: Text, entry: schema.Series, source: Quantity) -> sp.Expr:
    """Returns the call that gives the record."""
    assert entry.origin is not None
    varying, at = scope.variables(source.expr), entry.origin.at
    for symbol in varying:
        if scope.spec.declarations[symbol.name.partition(".")[0]].section != "series":
            raise InputError(at, f"a series can come only from series, but '{symbol}' is not one")
    if not varying:
        raise InputError(at, "'from' must be a series, or an expression in series")
    records, stages = [scope.series[series.name].record for series in varying.values()], _Stages(scope, name, entry)
    steps = call(aligned, records, at) if len(records) > 1 else None
    like = call(derived.on_steps, str(name), at, steps, records[0]) if steps else records[0]
    columns = [field(steps, "columns", i) for i in range(len(records))] if steps else [field(like, "values")]
    record = call(derived.computed, str(name), at, like, body(name, list(varying), source.expr), steps)
    if not source.expr.is_Symbol:
        stages.define(record, "its expression", partial(_expression, source.expr, list(varying), columns))
    if entry.rolling or entry.per:
        steps = call(aligned, [record], at)
        record = call(derived.on_steps, str(name), at, steps, record)
    if entry.rolling:
        record = stages.rolled(record, scope.count(entry.rolling, "'rolling'", 1, LONGEST_WINDOW))
    if entry.per:
        record = stages.per_period(record, steps)
    return stages.peaks(record, source) if entry.peaks_over else record


def _expression(value: sp.Expr, symbols: Sequence[sp.Symbol], columns: Sequence[sp.Expr]) -> _Values:
    listed = {s: given_list(s.name, f"{s.name} at step i", c)(_K) for s, c in zip(symbols, columns, strict=True)}
    found = substituted(value, listed)
    is_known = sp.And(*map(HasValue, listed.values()), sp.Lt(sp.Abs(found, evaluate=False), 10**308, evaluate=False))
    return sp.Piecewise((sp.nan, ~is_known), (found, True)), field(columns[0], "size")


class _Stages:
    def __init__(self, scope: Scope, name: Text, entry: schema.Series) -> None:
        self._scope, self._name, self._entry, self._count = scope, name, entry, 0

    def define(self, record: sp.Expr, stage: str, values: Callable[[], _Values]) -> sp.Expr:
        """Returns the record, and has every audit that meets it compare it with its definition."""
        self._count += 1
        tag, title = f"{self._count},{self._name}", f"the series {self._name}: {stage}"

        def measures() -> list[Use]:
            value, size = values()
            one = Measure(f"y_{tag}", f"value k of {self._name}, after {stage}", value, (_K,), title=title)
            count = given(f"n_{tag}", "number of those values", size) if not isinstance(size, Use) else size
            term = Indicator(HasValue(one())) * _K * one()
            total = Measure(f"S_{tag}", "their sum, each times k", Sum(term, (_K, 1, count)), title=title)
            total.tolerance, total.scale = 1e-11, Sum(Indicator(HasValue(one())) * _K * abs(one()), (_K, 1, count))
            reason = "The runtime's record is compared by this sum, which any wrong or missing value would change."
            return [total.computed(reason, call(derived.weighted_total, record))()]

        self._scope.checked_calls[record] = cache(measures)
        return record

    def _before(self, record: sp.Expr, stage: str) -> Measure:
        return given_list(
            f"x_{stage},{self._name}", f"value i of {self._name}, before that stage", field(record, "values")
        )

    def rolled(self, record: sp.Expr, length: sp.Expr) -> sp.Expr:
        def values() -> _Values:
            x, size = self._before(record, "r"), given(f"w_{self._name}", "steps in a window", length)
            return Sum(x(_I), (_I, _K - size + 1, _K)) / size, field(record, "values", "size")

        return self.define(call(derived.rolled, record, length), "its rolling mean", values)

    def per_period(self, record: sp.Expr, steps: sp.Expr) -> sp.Expr:
        entry, share = self._entry, sp.Rational(int(self._entry.take != "sum"), 10)
        if entry.max_missing:
            share = self._scope.probability(entry.max_missing, "'max_missing'")
        first = 10 if entry.per == "water_year" else 1
        if (text := entry.water_year_starts) and not (first := month_in(text)):
            raise InputError(text.at, "'water_year_starts' must be a month, by its name or its number")
        calendar = call(periods.periods, entry.place_of("per"), str(entry.origin), steps, str(entry.per), first)

        def values() -> _Values:
            x = self._before(record, "p")
            start = given_list(f"b_{self._name}", f"first step of {entry.per} i", field(calendar, "starts"))
            span, length = (_I, start(_K), start(_K + 1) - 1), start(_K + 1) - start(_K)
            present, total = (Sum(Indicator(HasValue(x(_I))) * term, span) for term in (1, x(_I)))
            taken = {"max": Largest(x(_I), span), "min": Smallest(x(_I), span), "sum": total, "mean": total / present}
            counted = Measure(f"m_{self._name}", "steps of period k that have a value", present, (_K,))
            counted.title = f"the series {self._name}: one value for each period"
            is_enough = sp.Le(length - counted(), share * length, evaluate=False)
            return sp.Piecewise((taken[str(entry.take)], is_enough)), field(calendar, "count")

        found = call(derived.per_period, record, calendar, str(entry.take), share)
        return self.define(found, "one value for each period", values)

    def peaks(self, record: sp.Expr, source: Quantity) -> sp.Expr:
        scope, level, gap = self._scope, self._entry.peaks_over, self._entry.separation
        assert level is not None and gap is not None
        threshold, written = scope.number(level, source.unit, "'peaks_over'"), scope.constant(gap)
        separation = written.expr if written.bare else scope.time(gap, "'separation'")
        scope.require(separation >= 0, gap.at, "'separation' cannot be negative, but is {}", separation)
        seconds = (scope.units.time / unit_named("s")).size if scope.units.time else sp.nan
        clock = call(derived.clock, record, seconds, int(not written.bare))

        def values() -> _Values:
            x, j, title = self._before(record, "c"), own_symbol("j", integer=True), f"the clusters of {self._name}"
            time = given_list(f"t_{self._name}", "time of step i", field(clock, "values"))
            steps = (_I, 1, given(f"n_{self._name}", "number of steps", field(record, "values", "size")))
            is_above = sp.Gt(x(_I), threshold, evaluate=False)
            row = Measure("a", "step of exceedance j", Nth(is_above, steps, j), (j,), title=title)
            rows = (j, 1, Measure("n_a", "number of exceedances", Sum(Indicator(is_above), steps), title=title)())
            is_apart = sp.Ge(time(row(j)) - time(row(j - 1)), separation * (1 - sp.Rational(1, 10**9)), evaluate=False)
            begins = sp.Or(sp.Eq(j, 1), is_apart)
            count = Measure("n_c", "number of clusters", Sum(Indicator(begins), rows), title=title)()
            nth = sp.Piecewise((Nth(begins, rows, _K), sp.Le(_K, count, evaluate=False)), (rows[2] + 1, True))
            first = Measure("c", "first exceedance of cluster k", nth, (_K,), title=title)
            return Largest(x(row(j)), (j, first(_K), first(_K + 1) - 1)), count

        return self.define(call(derived.peaks, record, clock, threshold, separation), "its peaks", values)
