"""A simulation as an analysis sees it: the steps that count, the variables at each, and the water years."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir import flows
from resilspec.compiler.analyses.reservoir.balance import Balance, Trial
from resilspec.compiler.analyses.reservoir.calendar import Cycle
from resilspec.compiler.analyses.reservoir.inflow import RandomInflow, RecordedInflow
from resilspec.compiler.analyses.reservoir.view import View
from resilspec.compiler.analyses.rrv.counted import Column
from resilspec.compiler.analyses.statements import Statements
from resilspec.compiler.mathematics.measure import given, given_list
from resilspec.compiler.mathematics.operators import HasValue, Indicator, Nth, own_symbol
from resilspec.compiler.mathematics.substitution import least
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.reservoirs import Reservoir, with_upstream
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.records.steps import aligned
from resilspec.runtime.reservoirs.counting import BATCHES
from resilspec.runtime.reservoirs.timeline import first_season

YEAR = own_symbol("y", integer=True)

_u = own_symbol("u", integer=True)
_MISSING = {
    "skip": "Over a step with no inflow the storage stays as it is, and the step is missing.",
    "interpolate": "A missing inflow is interpolated linearly between its neighbours.",
    "zero": "A missing inflow is taken as 0.",
}


class Run:
    """Steps that count are numbered from 1 to `length`. Water year y has those after `year_edge(y)`, up to the next."""

    year_edge: Column
    year_count: sp.Expr
    is_timeless = False
    """Whether nothing tells its years, so that it has none."""

    def __init__(self, scope: Scope, view: View, trial: Trial | None = None) -> None:
        self._scope, self._view, self._trial = scope, view, trial
        self._state, self._lakes = Statements("the steps that count"), with_upstream(view.lakes)
        self.balances: dict[Reservoir, Balance] = {}
        self._values: dict[sp.Symbol, Column] = {}
        if view.years is None:
            self._on_records()
        else:
            self._on_processes(view.years)

    def column(self, variable: sp.Symbol) -> Column:
        """Returns one of the spec's variables at each step that counts."""
        return self.counted(self._values[variable])

    def counted(self, by_step: Column) -> Column:
        return lambda position: by_step(self._step(position))

    def is_complete(self, position: sp.Expr) -> sp.Basic:
        """Returns the condition that no record is missing at a step that counts."""
        if self._view.years is not None:
            return sp.true
        columns: list[Column] = [balance.inflow.volume for balance in self.balances.values()]
        columns += [self._values[series.quantity.expr] for series in self._view.series]
        return sp.And(*(HasValue(column(self._step(position))) for column in columns))

    def _owner(self, lake: Reservoir) -> str:
        return str(lake.name) if len(self._lakes) > 1 else ""

    def _operate(self, lake: Reservoir, inflow: RandomInflow | RecordedInflow) -> None:
        trial = self._trial if lake in self._view.lakes else None
        self.balances[lake] = balance = Balance(self._scope, lake, self._owner(lake), inflow, trial)
        self._values |= zip(lake.variables(self._scope, list(balance.parts)), balance.parts.values(), strict=True)

    def _count(self, calendar: Cycle, skipped: sp.Expr, last: sp.Expr) -> Callable[[sp.Expr], sp.Expr]:
        """Numbers the steps that count, and returns how many of them there are up to a step."""
        if not self._view.chosen:
            self._step: Column = lambda position: skipped + position
            self.length = self._state("n", "steps of the analysis", last - skipped)()
            return lambda step: step - skipped
        counts = sp.Or(*(sp.Eq(calendar.season(_u), season + 1) for season in self._view.chosen))
        chosen = Nth(counts, (_u, skipped + 1, last), STEP)
        self._step = self._state("u", "step t of those in the chosen seasons", chosen, STEP)
        self.length = self._state("n", "steps of the analysis", sp.Sum(Indicator(counts), (_u, skipped + 1, last)))()
        return lambda step: sp.Sum(Indicator(counts), (_u, skipped + 1, step))

    def _on_records(self) -> None:
        view, leader, inflows = self._view, next(iter(self._view.lakes)), dict[Reservoir, RecordedInflow]()
        for lake in self._lakes:
            upstream = [inflows[above].volume for above in lake.upstream]
            inflows[lake] = RecordedInflow(lake, self._owner(lake), self._values, upstream)
            self._operate(lake, inflows[lake])
        timeline, skipped = inflows[leader].timeline, sp.S.Zero
        last = timeline.record.size
        if view.series:
            records = [leader.leading_series.record, *(series.record for series in view.series)]
            shared = call(aligned, records, view.question.entry.failure_set.at)
            skipped = given("n_0", "steps of the inflow before the other series start", field(shared, "first"))
            last = skipped + given("n_1", "steps that they all share", field(shared, "size"))
            for position, series in enumerate(view.series, 1):
                meaning, values = f"{series.name} at step i of those shared", field(shared, "columns", position)
                listed = given_list(str(series.name), meaning, values, series.quantity.unit)
                self._values[series.quantity.expr] = partial(_shifted, listed, skipped)
        up_to = self._count(timeline, skipped, last)
        if not timeline.has_years:
            self.is_timeless = True
            return
        year = timeline.water_year()
        is_new, steps = year(_u) > year(_u - 1), (_u, skipped + 1, last + 1)
        meaning, edge = "steps that count before water year y", up_to(Nth(is_new, steps, YEAR) - 1)
        self.year_edge = self._state("Y", meaning, edge, YEAR, is_tabulated=True)
        self.year_count = self._state("Y_0", "water years within the steps", sp.Sum(Indicator(is_new), steps) - 1)()

    def _on_processes(self, years: sp.Expr) -> None:
        view = self._view
        calendars = {lake: Cycle(lake.seasons.names, lake.lengths, self._owner(lake)) for lake in self._lakes}
        calendar = calendars[next(iter(view.lakes))] if view.lakes else Cycle(view.seasons.names, ())
        period, process = calendar.steps_a_year(), flows.process
        drawn = cache(lambda source: process(source).drawn(flows.numbers(source, years * period)))
        for lake, own in calendars.items():
            self._values |= {source.quantity.expr: drawn(source) for source in (lake.inflow.source, *lake.sources)}
            self._operate(lake, RandomInflow(lake, self._owner(lake), own, self._values))
        self._values |= {source.quantity.expr: drawn(source) for source in view.random}
        self._count(calendar, sp.S.Zero, years * period)
        start = first_season(view.seasons.names, next((lake.year_start for lake in view.lakes), None))
        # If the chosen seasons are all on one side of a year's start, no year is cut short.
        lead = sum(season < start for season in view.chosen) % len(view.chosen) if view.chosen else start
        in_year = len(view.chosen) or period
        self.year_edge, self.year_count = lambda year: lead + (year - 1) * in_year, years - int(lead > 0)
        self.batch_count = self._state("N_B", "batches of years", least(BATCHES, years))()
        self.batch_end: Column = lambda batch: sp.floor(years * batch / self.batch_count) * in_year

    def assumptions(self) -> Iterator[str]:
        view = self._view
        if view.years is not None:
            yield "The results come from one seeded run, whose random sources are independent of each other."
        if view.chosen:
            listed = ", ".join(view.seasons.names[season] for season in view.chosen)
            yield f"Only the steps of {listed} count, and they are taken as consecutive."
        for lake in self._lakes:
            start = "full" if lake.initial is None else "with its initial storage"
            ways = "evaporation, " * bool(lake.evaporation) + "its minimum flow, " * bool(lake.min_flow)
            yield f"{lake.name} starts {start}, and loses no water but by {ways}release and spill."
            if lake.inflow.above:
                yield f"Water from upstream reaches {lake.name} within the same step."
            yield from (text for key, text in _MISSING.items() if key == lake.entry.missing_inflow)
        if view.lakes:
            yield "A shortfall within the bound on the rounding error of the storage is no shortfall."


def _shifted(column: Column, skipped: sp.Expr, step: sp.Expr) -> sp.Expr:
    return column(step - skipped)
