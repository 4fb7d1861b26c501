"""The steps of a reservoir: each one's season, length and water year."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.statements import Stated, Statements
from resilspec.compiler.mathematics.measure import Measure, given, given_list
from resilspec.compiler.mathematics.operators import Entry, Indicator, own_symbol
from resilspec.compiler.mathematics.substitution import greatest
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.reservoirs import Reservoir
from resilspec.compiler.resolve.schedules import SECOND
from resilspec.compiler.resolve.series import Series
from resilspec.runtime.errors import Place
from resilspec.runtime.reservoirs.seasons import MONTHS, months_of
from resilspec.runtime.reservoirs.timeline import dated, first_season

SEASON = own_symbol("j", integer=True)

_YEAR, _LONGEST_MONTH = 31_557_600, 31 * 86_400
_NEARLY_WHOLE = sp.Rational(1, 50)


class Dated:
    """A record as it was read: its values, and what its dates say of each step."""

    def __init__(self, series: Series, at: Place) -> None:
        read, name = call(dated, series.record, at), series.name
        self.size = given(f"n_{name}", f"steps of {name}", field(read, "values", "size"))
        self.value = given_list(str(name), f"{name} at step i", field(read, "values"), series.quantity.unit)
        self.seconds = given_list(f"d_{name}", f"length of step i of {name}, if dated", field(read, "seconds"), SECOND)
        meaning = f"months from January 1970 to step t of {name}, if dated"
        self.month = Measure(f"M_{name}", meaning, Entry(field(read, "months"), STEP + 1), (STEP,), is_given=True)


class Cycle:
    """The steps of a process, which start with its first season. A year is a whole number of them."""

    def __init__(self, names: Sequence[str], lengths: Sequence[sp.Expr], owner: str = "") -> None:
        self._state = Statements("seasons and years", owner)
        self._names, self._lengths = names, lengths
        self.season_count: sp.Expr = sp.Integer(max(len(names), 1))
        self.season = self._state("j", "season of step t", self._season, STEP)
        self._listed = given_list(self._state.symbol("d"), "length of a step in season i", lengths, SECOND)

    def _season(self) -> sp.Expr:
        return sp.Mod(STEP - 1, max(len(self._names), 1)) + 1

    def length_in(self, season: sp.Expr) -> sp.Expr:
        """Returns the seconds in a step of that season, where they are declared."""
        return self._listed(season if len(self._lengths) > 1 else 1) if self._lengths else sp.nan

    def length(self, step: sp.Expr) -> sp.Expr:
        return self.length_in(self.season(step))

    def steps_a_year(self) -> sp.Expr:
        if self._names or not self._lengths:
            return self.season_count
        return self._state("P", "steps in a year", greatest(1, _nearest(_YEAR / self._listed(1))))()


class Timeline(Cycle):
    """The steps of a record. Where its dates are a month apart at most, the seasons may be the months."""

    def __init__(self, lake: Reservoir, owner: str = "") -> None:
        super().__init__(lake.seasons.given, lake.lengths, owner)
        self.record = record = Dated(lake.leading_series, lake.entry.inflow.at)
        may_have_dates = lake.leading_series.may_have_dates
        self.has_years = bool(may_have_dates or self._names or self._lengths)
        self._year_start, self._months = lake.year_start, months_of(self._names or MONTHS) if may_have_dates else None
        self._by_month: sp.Basic = sp.false
        if self._months:
            self._by_month = self._state("Z", "the dates tell the seasons", record.seconds(1) <= _LONGEST_MONTH)()
        if self._months and not self._names:
            self.season_count = self._state("P", "seasons", sp.Piecewise((12, self._by_month), (1, True)))()

    def _season(self) -> sp.Expr:
        if not self._months:
            return super()._season()
        month = sp.Mod(self.record.month(), 12) + 1
        if self._months != tuple(range(12)):
            month = Entry(sp.Tuple(*(self._months.index(m) + 1 for m in range(12))), month)
        return sp.Piecewise((month, self._by_month), (super()._season(), True))

    def length(self, step: sp.Expr) -> sp.Expr:
        return super().length(step) if self._lengths else self.record.seconds(step)

    def mean_lengths(self) -> Stated:
        is_own, steps = Indicator(sp.Eq(self.season(), SEASON)), (STEP, 1, self.record.size)
        mean = sp.Sum(is_own * self.length(STEP), steps) / sp.Sum(is_own, steps)
        return self._state(
            r"\bar{d}", "mean length of a step in season j", mean, SEASON, unit=SECOND, is_tabulated=True
        )

    def water_year(self) -> Stated:
        """Returns the number of a step's water year, for the steps just outside the record too."""
        if self._names:
            counted = sp.floor((STEP - 1 - first_season(tuple(self._names), self._year_start)) / self.season_count)
        else:
            counted = self._year_by_length()
        if self._months:
            first = MONTHS.index("october") if self._year_start is None else self._months[self._year_start]
            counted = sp.Piecewise((sp.floor((self.record.month() - first) / 12), self._by_month), (counted, True))
        return self._state("y", "water year of step t", counted, STEP)

    def _year_by_length(self) -> sp.Expr:
        """Returns step t's year. One starts at the nearest step, or at a tie after an even number of them."""
        size = self.record.size
        fit = self._state("f", "steps that fit in a year", _YEAR * size / sp.Sum(self.length(STEP), (STEP, 1, size)))()
        cases = (_nearest(fit), abs(fit - _nearest(fit)) < _NEARLY_WHOLE), (fit, True)
        period = self._state("f'", "those, rounded if nearly whole", sp.Piecewise(*cases))()
        years = (STEP - sp.S.Half) / period
        is_odd = sp.Eq(sp.Mod(STEP, 2), 1)
        return sp.Piecewise(
            (sp.nan, fit <= 1 - _NEARLY_WHOLE), (sp.floor(years), is_odd), (sp.ceiling(years) - 1, True)
        )


def _nearest(value: sp.Expr) -> sp.Expr:
    """Returns the nearest whole number, or at a tie the even one."""
    return sp.floor(value + sp.S.Half) - Indicator(sp.Eq(sp.Mod(value + sp.S.Half, 2), 1, evaluate=False))
