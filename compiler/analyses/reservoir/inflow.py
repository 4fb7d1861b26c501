"""The volume that reaches a reservoir in each step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir import flows, seasonal
from resilspec.compiler.analyses.reservoir.calendar import Cycle, Timeline
from resilspec.compiler.analyses.reservoir.flows import Classes
from resilspec.compiler.analyses.reservoir.seasonal import Function
from resilspec.compiler.analyses.statements import Stated, Statements
from resilspec.compiler.mathematics.measure import given, given_list
from resilspec.compiler.mathematics.operators import First, HasValue, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.reservoirs import Reservoir
from resilspec.compiler.resolve.schedules import SECOND, Formula
from resilspec.compiler.resolve.series import Series
from resilspec.runtime.reservoirs.timeline import laid_on

Columns: TypeAlias = Mapping[sp.Symbol, Function]

_t = STEP


class Inflow:
    """`columns` has each variable of the reservoir's formulas, and `values` those of its record or its process."""

    def __init__(
        self,
        lake: Reservoir,
        owner: str,
        calendar: Cycle,
        columns: Columns,
        values: Function,
        needs: Sequence[Function],
    ) -> None:
        """A step is missing unless all the `needs` have a value."""
        self.calendar, self._lake, self._columns = calendar, lake, columns
        self._state, rate = Statements(f"the inflow of {lake.name}", owner), lake.inflow_rate
        meaning = "volume that a unit of inflow brings in a second"
        self._rate = None if rate is None else given(self._state.symbol("kappa"), meaning, rate, lake.unit / SECOND)
        value = self.written(lake.inflow.formula) if lake.inflow.formula else values(_t)
        volume = _if_known(value * self._factor(calendar.length(_t)), needs)
        self.volume = self._state("Q", "inflow in step t, as a volume", volume, _t, unit=lake.unit)

    def written(self, formula: Formula) -> sp.Expr:
        """Returns a formula's value in step t."""
        used = {variable: self._columns[variable] for variable in formula.sources}
        value = substituted(formula.expression, {variable: column(_t) for variable, column in used.items()})
        return _if_known(value, list(used.values())) if self._lake.is_on_record else value

    def _factor(self, seconds: sp.Expr) -> sp.Expr:
        return sp.S.One if self._rate is None else self._rate * seconds


def _if_known(value: sp.Expr, columns: Sequence[Function]) -> sp.Expr:
    is_known = sp.And(*(HasValue(column(_t)) for column in columns))
    return sp.Piecewise((sp.nan, ~is_known), (value, True)) if columns else value


class RandomInflow(Inflow):
    def __init__(self, lake: Reservoir, owner: str, calendar: Cycle, columns: Columns) -> None:
        super().__init__(lake, owner, calendar, columns, columns[lake.inflow.source.quantity.expr], ())
        self._process, self.season_length = flows.process(lake.inflow.source), calendar.length_in

    def classes(self, state: Statements, grid: sp.Expr) -> Classes:
        count = self.calendar.season_count
        return self._process.classes(state, count, lambda season: self._factor(self.season_length(season)), grid)


class RecordedInflow(Inflow):
    def __init__(self, lake: Reservoir, owner: str, parts: Columns, upstream: Sequence[Function]) -> None:
        """`parts` are those of the other reservoirs, and `upstream` the inflows of those that it uses."""
        self.timeline, self._owner, leader = Timeline(lake, owner), owner, lake.leading_series
        own = {}
        for series in lake.series:
            laid = field(call(laid_on, leader.record, series.record, lake.uses[series].at), "columns", 0)
            meaning = f"{series.name} at step i of {leader.name}"
            listed = self.timeline.record.value if series is leader else None
            listed = listed or given_list(str(series.name), meaning, laid, series.quantity.unit)
            own[series.quantity.expr] = self._filled(series, listed, lake.gaps_in(series)[0], str(series.name))
        values = self._filled(leader, self.timeline.record.value, lake.entry.missing_inflow)
        super().__init__(lake, owner, self.timeline, {**parts, **own}, values, [*own.values(), *upstream])

    def _filled(self, series: Series, value: Function, choice: str, tag: str = "") -> Function:
        size, u = self.timeline.record.size, own_symbol("u", integer=True)
        if choice not in ("zero", "interpolate"):
            return value
        owner = ",".join(filter(None, (tag, self._owner)))
        state, is_known = Statements(f"the gaps in {series.name}", owner), HasValue(value(_t))

        def last_known() -> sp.Expr:
            return sp.Piecewise((sp.nan, _t < 1), (_t, is_known), (before(_t - 1), True))

        before: Stated = state("t^-", "last step up to t that has a value", last_known, _t, is_recurrent=True)
        after = state("t^+", "first step from t that has a value", First(HasValue(value(u)), (u, _t, size)), _t)
        low, high, share = value(before()), value(after()), (_t - before()) / (after() - before())
        inside = 0 if choice == "zero" else low + share * (high - low)
        cases = sp.Piecewise((value(_t), is_known), (inside, before() < after()), (sp.nan, True))
        return state("q", "the record with its gaps filled", cases, _t, unit=series.quantity.unit)

    @cached_property
    def season_length(self) -> Function:
        return self.timeline.mean_lengths()

    def classes(self, state: Statements, grid: sp.Expr) -> Classes:
        """Returns the classes of lognormal flows that have the record's moments."""
        name, unit, timeline = str(self._lake.name), self._lake.unit, self.timeline
        moments = seasonal.fitted(name, self.volume, timeline.season, timeline.record.size, unit)
        model = flows.lognormal(name, unit, timeline.season_count, moments, is_fitted=True)
        return model.classes(state, timeline.season_count, lambda _: sp.S.One, grid)
