"""The mass balance of a reservoir, as a recurrence over its steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir.calendar import SEASON
from resilspec.compiler.analyses.reservoir.flows import InSeason
from resilspec.compiler.analyses.reservoir.inflow import RandomInflow, RecordedInflow
from resilspec.compiler.analyses.reservoir.optimised import Optimised
from resilspec.compiler.analyses.reservoir.seasonal import Function
from resilspec.compiler.analyses.rrv.measures import HASHIMOTO
from resilspec.compiler.analyses.statements import Stated, Statements, clipped
from resilspec.compiler.mathematics.measure import given, given_list
from resilspec.compiler.mathematics.operators import HasValue, Largest, Smallest, own_symbol
from resilspec.compiler.mathematics.substitution import greatest, least
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.reservoirs import Reservoir, Restriction
from resilspec.compiler.resolve.schedules import SECOND, Schedule
from resilspec.compiler.resolve.scope import Scope

_t, _STORAGE = STEP, own_symbol("v")
_ORDER = "The inflow arrives, the release leaves, and what exceeds the capacity spills."
_FULL_ORDER = (
    "The inflow arrives, and water evaporates from the area at the start. What lies above the dead storage is "
    "available. The minimum flow leaves, then the release, and what exceeds the capacity spills."
)


class Trial(NamedTuple):
    """The reservoir at a value of what a search varies."""

    symbol: sp.Symbol
    lake: Reservoir


class Balance:
    """`parts` has what the spec's expressions may name, each as a function of the step."""

    def __init__(
        self, scope: Scope, lake: Reservoir, owner: str, inflow: RandomInflow | RecordedInflow, trial: Trial | None
    ) -> None:
        self.lake, self.inflow, self._scope = trial.lake if trial else lake, inflow, scope
        varied, unit, calendar = (trial.symbol,) if trial else (), lake.unit, inflow.calendar
        order = _ORDER if lake.dead is None and not (lake.evaporation or lake.min_flow) else _FULL_ORDER
        self.state = Statements(f"the mass balance of {lake.name}", owner, varied, HASHIMOTO, order)
        self.largest, self.least, self._capacity = self._capacities()
        self.capacity = self._capacity(_t)
        self.initial = self.state("V0", "storage before the first step", self._initial(), unit=unit)()
        self.dead = None
        if lake.dead is not None:
            self.dead = self.state("C0", "dead storage", self.written(lake.dead, capacity=self.largest), unit=unit)()
        self.target = self._scheduled(self.lake.target, "T", "tau", "target")

        level = self._level
        target = level(
            "D", "target in step t, as a volume", lambda: self.target(calendar.season(), calendar.length(_t))
        )
        evaporated = passed = level(
            "O", "volume of a loss that it does not have", lambda: self._unless_missing(sp.S.Zero)
        )

        def start() -> sp.Expr:
            return self.held(_t - 1)

        def arrived() -> sp.Expr:
            return greatest(start() + inflow.volume(), 0)

        def water() -> sp.Expr:
            return arrived() - evaporated() if lake.evaporation else arrived()

        def above_dead() -> sp.Expr:
            return water() if self.dead is None else greatest(water() - self.dead, 0)

        def left() -> sp.Expr:
            return (available() if self.dead is None else water()) - owed - release()

        if lake.evaporation:
            depth = self._in_step(lake.evaporation, "e", "evaporation")
            area = self.written(lake.area, start=_STORAGE)
            surface = self.state("a", "area at the storage v", area, _STORAGE, unit=unit / lake.evaporation.amount)
            evaporated = level("E", "volume evaporated", lambda: least(depth() * surface(start()), arrived()), True)
        available = level("A", "water available", above_dead, True)
        if lake.min_flow:
            due = self._in_step(lake.min_flow, "m", "minimum flow")
            passed = level("M", "minimum flow that is delivered", lambda: least(due(), available()))
        owed = passed() if lake.min_flow else sp.S.Zero
        wish = level("U", "release that the policy asks for", self._wish, True)
        release = level("R", "release", lambda: clipped(wish(), 0, available() - owed))
        spill = level("W", "spill", lambda: greatest(left() - self.capacity, 0))
        storage = level("S", "storage at the end of the step", lambda: left() - spill())
        self.held: Stated = level("V", "storage that is carried to the next step", self._carried, True)
        self.parts: dict[str, Callable[[sp.Expr], sp.Expr]] = {
            **{"inflow": inflow.volume, "target": target, "available": available, "release": release, "spill": spill},
            **{"storage": storage, "capacity": self._capacity, "step": calendar.length},
            "start": level("B", "storage at the start of the step", lambda: self._unless_missing(start())),
            "outflow": level("X", "outflow to the river", lambda: owed + spill()),
            **{"evaporated": evaporated, "min_flow": passed},
        }
        self.policy = lake.policy(scope)
        self.optimised = Optimised(scope, self) if self.policy and self.policy.grid is not None else None

    def _level(self, name: str, meaning: str, definition: Callable[[], sp.Expr], is_recurrent: bool = False) -> Stated:
        return self.state(name, meaning, definition, _t, unit=self.lake.unit, is_recurrent=is_recurrent)

    def _unless_missing(self, value: sp.Expr) -> sp.Expr:
        is_known = HasValue(self.inflow.volume()) if self.lake.is_on_record else True
        return sp.Piecewise((value, is_known), (sp.nan, True))

    def _by_season(self, name: str, meaning: str, values: Sequence[sp.Expr], unit: Unit) -> Function:
        state = self.state
        if len(values) == 1:
            value = state(name, meaning, values[0], unit=unit)()
            return lambda _: value
        factor = sp.Mul(*(symbol for symbol in state.varied if any(value.has(symbol) for value in values)))
        listed = given_list(state.symbol(name), f"{meaning} of season i", [value / factor for value in values], unit)
        return lambda season: factor * listed(season)

    def _capacities(self) -> tuple[sp.Expr, sp.Expr, Function]:
        """Returns the largest capacity, the least, and the capacity as a function of the step."""
        count, unit = len(self.lake.capacities), self.lake.unit
        of_season = self._by_season("C", "capacity", self.lake.capacities, unit)
        if count == 1:
            return of_season(1), of_season(1), of_season
        seasons, stated = (SEASON, 1, count), partial(self.state, unit=unit)
        largest = stated("C^+", "largest capacity", Largest(of_season(SEASON), seasons))()
        smallest = stated("C^-", "least capacity", Smallest(of_season(SEASON), seasons))()
        return largest, smallest, lambda step: of_season(self.inflow.calendar.season(step))

    def _initial(self) -> sp.Expr:
        full = self._capacity(sp.S.One)
        return full if self.lake.initial is None else self.written(self.lake.initial, capacity=full)

    def _scheduled(self, amounts: Schedule, name: str, rate_name: str, what: str) -> InSeason:
        """Returns the amount in step t, from its season and its length."""
        state, factor, rate = self.state, sp.S.One, None
        declared = self._by_season(name, what, amounts.values, amounts.unit)
        if amounts.formula:  # Its one value is 1, or the factor that a search tries.
            factor = amounts.values[0] * self.inflow.written(amounts.formula)
        if amounts.rate is not None:
            meaning = f"{'depth' if what == 'evaporation' else 'volume'} that a unit of {what} takes in a second"
            rate = given(state.symbol(rate_name), meaning, amounts.rate, amounts.amount / SECOND)

        def amount(season: sp.Expr, seconds: sp.Expr) -> sp.Expr:
            return (factor if amounts.formula else declared(season)) * (1 if rate is None else rate * seconds)

        return amount

    def _in_step(self, amounts: Schedule, name: str, what: str) -> Stated:
        calendar = self.inflow.calendar
        amount = self._scheduled(amounts, f"{name}^0", f"tau^{name}", what)(calendar.season(), calendar.length(_t))
        return self.state(name, f"{what} that is due in step t", amount, _t, unit=amounts.amount)

    def written(self, expression: sp.Expr, **parts: sp.Expr) -> sp.Expr:
        """Returns one of the spec's expressions with these values for the reservoir's parts."""
        variables = self.lake.variables(self._scope, list(parts))
        return expression.xreplace(dict(zip(variables, parts.values(), strict=True)))

    def _wish(self) -> sp.Expr:
        if self.optimised:
            return self.optimised.wish()
        now = {name: part(_t) for name, part in self.parts.items()}
        if self.policy:
            return self.written(self.policy.expression, **now)
        shares = [self._allowed(number, each) for number, each in enumerate(self.lake.restrictions, 1)]
        return now["target"] * least(*shares) if shares else now["target"]

    def _allowed(self, number: int, restriction: Restriction) -> sp.Expr:
        """Returns the share of the target that one restriction allows in step t."""
        state, unit, variable = self.state, self.lake.unit, self._scope.variable(self.lake.name, "capacity")
        shares = [level / variable for level in restriction.below]
        meaning, season = f"rule curve {number}", self.inflow.calendar.season()
        if not any(level.has(variable) for level in restriction.below):
            below = self._by_season(f"L{number}", meaning, restriction.below, unit)(season)
        elif not any(share.has(variable) for share in shares):
            below = self._by_season(f"L{number}", f"{meaning}, over the capacity,", shares, ONE)(season) * self.capacity
        else:
            levels = [self.written(level, capacity=self.capacity) for level in restriction.below]
            cases = [(level, sp.Eq(season, j)) for j, level in enumerate(levels[:-1], 1)]
            below = sp.Piecewise(*cases, (levels[-1], True))
        threshold = state(f"G{number}", f"storage below which restriction {number} applies", below, _t, unit=unit)()
        supply = given(state.symbol(f"s{number}"), f"share supplied under restriction {number}", restriction.supply)
        return sp.Piecewise((supply, self.held(_t - 1) < threshold), (1, True))

    def _carried(self) -> sp.Expr:
        is_known = HasValue(self.inflow.volume()) if self.lake.is_on_record else True
        return sp.Piecewise((self.initial, _t < 1), (self.parts["storage"](_t), is_known), (self.held(_t - 1), True))
