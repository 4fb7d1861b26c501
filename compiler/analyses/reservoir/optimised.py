"""An optimised policy: the optimiser's table, how a run reads it, and Bellman's recursion, which shows it is the best.

For any relative costs h, a year of the recursion adds at most the least mean loss in some state. A year under one
policy adds at least that policy's mean loss in some state. So the two bound how much better any policy could be.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir.calendar import SEASON
from resilspec.compiler.analyses.reservoir.flows import CLASS, NEXT_CLASS, Classes
from resilspec.compiler.analyses.reservoir.seasonal import Function
from resilspec.compiler.analyses.rrv.measures import HASHIMOTO
from resilspec.compiler.analyses.statements import Stated, Statements, clipped
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Entry, Largest, Smallest, own_symbol
from resilspec.compiler.mathematics.substitution import greatest, least
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.reservoirs.reservoir import table

if TYPE_CHECKING:
    from resilspec.compiler.analyses.reservoir.balance import Balance

_j, _i, _l, _m, _k = SEASON, own_symbol("i", integer=True), CLASS, NEXT_CLASS, own_symbol("k", integer=True)
_v, _r = own_symbol("v"), own_symbol("r")
_OPTIMAL_TO = 1e-4
_ROUNDING = sp.Rational(1, 10**6)
_RECURSION = (
    "For any h, no policy on the grid loses less in a year than the least rise from h to J, and this one loses no more "
    "than the largest rise from h to K."
)


class Optimised:
    """States are a storage i and a class of inflow l, in a season j."""

    def __init__(self, scope: Scope, balance: Balance) -> None:
        assert balance.policy and balance.policy.grid is not None
        self._balance, self._policy, lake, own = balance, balance.policy, balance.lake, balance.state
        self._state = Statements(f"the policy of {lake.name}", own.owner, own.varied)
        self._seasons, self._table = balance.inflow.calendar.season_count, call(table, lake.node(scope))
        self._grid = given(own.symbol("g"), "spacing of the grid", balance.policy.grid, lake.unit)
        plain = replace(self._state, varied=())
        below = greatest(sp.ceiling(_v / self._grid - sp.Rational(1, 10**9)), 1)
        self._nodes = plain("I", "grid points from 0 to the volume v", below + 1, _v)
        point = sp.Piecewise(((_i - 1) * self._grid, _i < self._nodes()), (_v, True))
        self._node = plain("G", "grid point i of those", point, _i, _v, unit=lake.unit)

    @cached_property
    def _classes(self) -> Classes:
        state = Statements(f"classes of the inflow of {self._balance.lake.name}", self._state.owner)
        return self._balance.inflow.classes(state, self._grid)

    def _supplied(self, name: str, meaning: str, key: str, *indices: sp.Symbol) -> Stated:
        entry, varied = Entry(field(self._table, key), *indices), self._state.varied
        return Stated(Measure(self._state.symbol(name), meaning, entry, (*indices, *varied), is_given=True), varied)

    def _is_optimised(self, season: sp.Expr) -> sp.Basic:
        return sp.Or(*(sp.Eq(season, j + 1) for j in self._policy.seasons)) if self._policy.seasons else sp.true

    @cached_property
    def _target(self) -> Stated:
        target = self._balance.target(_j, self._balance.inflow.season_length(_j))
        return self._state("B", "target in a step of season j", target, _j, unit=self._balance.lake.unit)

    def _storage(self, index: sp.Expr) -> sp.Expr:
        return self._node(index, self._balance.capacity)

    @cached_property
    def _available(self) -> Stated:
        available = greatest(self._storage(_i) + self._classes.volume(_j, _l), 0)
        return self._state("a", "water available in a state", available, _j, _i, _l, unit=self._balance.lake.unit)

    def _choice(self, index: sp.Expr) -> sp.Expr:
        """Returns the release at a point of the grid, cut to the water available."""
        asked = sp.Piecewise((self._node(index, self._target()), self._is_optimised(_j)), (self._target(), True))
        return least(asked, self._available())

    @cached_property
    def _release(self) -> Stated:
        share = self._supplied("theta", "the optimiser's release over the target, by state", "shares", _j, _i, _l)
        index = sp.ceiling(share(_j, _i, _l) * self._target() / self._grid - _ROUNDING) + 1
        meaning = "the optimiser's release, as one of the choices"
        return self._state("rho", meaning, self._choice(index), _j, _i, _l, unit=self._balance.lake.unit)

    @cached_property
    def _cell(self) -> tuple[Stated, Stated]:
        cell = least(sp.floor(_v / self._grid) + 1, self._nodes(self._balance.capacity) - 1)
        low = self._state("iota", "grid point below the storage v", cell, _v)
        share = _share(_v, self._storage(low()), self._storage(low() + 1))
        return low, self._state("omega", "share of the way from there to the next", share, _v)

    def _at_storage(self, storage: sp.Expr, value: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        low, share = (part(storage) for part in self._cell)
        return (1 - share) * value(low) + share * value(low + 1)

    def wish(self) -> sp.Expr:
        """Returns the release that is asked for in step t: bilinear in the table, as a share of the target."""
        balance, classes = self._balance, self._classes
        season, inflow, target = (
            balance.inflow.calendar.season(),
            balance.inflow.volume(),
            balance.parts["target"](STEP),
        )
        index = greatest(least(classes.below(season, inflow), classes.count(season) - 1), 1)
        low = self._state("ell", "class below the inflow of step t", index, STEP)()
        high = least(low + 1, classes.count(season))
        share = clipped(_share(inflow, classes.volume(season, low), classes.volume(season, high)), 0, 1)
        along = self._state("eta", "share of the way from there to the next", share, STEP)()

        def at_inflow(i: sp.Expr) -> sp.Expr:
            return (1 - along) * self._release(season, i, low) + along * self._release(season, i, high)

        tabled = self._at_storage(balance.held(STEP - 1), at_inflow) / self._target(season)
        return sp.Piecewise((target * tabled, self._is_optimised(season) & (self._target(season) > 0)), (target, True))

    @cached_property
    def _recursion(self) -> Statements:
        title = f"Bellman's recursion for {self._balance.lake.name}"
        return self._state.under(title, f"{HASHIMOTO}, eq. 11", _RECURSION)

    @cached_property
    def _loss(self) -> Stated:
        balance, left = self._balance, self._available() - _r
        parts = {"release": _r, "available": self._available(), "target": self._target()}
        parts |= {"storage": least(left, balance.capacity), "spill": greatest(left - balance.capacity, 0)}
        parts |= {"inflow": self._classes.volume(_j, _l), "capacity": balance.capacity}
        loss = balance.written(self._policy.expression, **parts, step=balance.inflow.season_length(_j))
        counted = sp.Piecewise((loss, self._is_optimised(_j) & (_r < self._target())), (0, True))
        return self._recursion("lambda", "loss of the release r in a state", counted, _j, _i, _l, _r)

    def _year(self, name: str, how: str, relative: Stated, decided: Callable[[Function], sp.Expr]) -> Stated:
        """Returns the cost from a season to the end of the year, and then h. `decided` takes the cost of a release."""
        state, classes = self._recursion, self._classes

        def expected() -> sp.Expr:
            count = classes.count(sp.Mod(_j, self._seasons) + 1)
            return sp.Sum(classes.chance(_j, _l, _m) * to_go(_j + 1, _i, _m), (_m, 1, count))

        later = state(f"F{name}", f"mean of the next {name}, given class l", expected, _j, _i, _l, is_tabulated=True)
        kept = least(self._available() - _r, self._balance.capacity)
        total = self._loss() + self._at_storage(kept, lambda i: later(_j, i, _l))
        cost = state(f"C{name}", f"cost of the release r, with {name} to follow", total, _j, _i, _l, _r)
        cases = sp.Piecewise((relative(_i, _l), _j > self._seasons), (decided(lambda r: cost(_j, _i, _l, r)), True))
        to_go: Stated = state(name, f"cost from season j on, {how}", cases, _j, _i, _l, is_tabulated=True)
        return to_go

    def _saving(self) -> sp.Expr:
        relative = self._supplied("h", "the optimiser's relative cost of a state at a year's start", "values", _i, _l)
        choices = (_k, 1, sp.Piecewise((self._nodes(self._target()), self._is_optimised(_j)), (1, True)))
        best = self._year("J", "at best", relative, lambda cost: Smallest(cost(self._choice(_k)), choices))
        own = self._year("K", "under the optimiser's policy", relative, lambda cost: cost(self._release()))

        def over_states(extreme: type[Largest | Smallest], name: str, meaning: str, value: sp.Expr) -> Use:
            storages, classes = (_i, 1, self._nodes(self._balance.capacity)), (_l, 1, self._classes.count(1))
            return self._recursion(name, meaning, extreme(extreme(value, classes), storages))()

        lower = over_states(Smallest, "g^-", "no policy loses less in a year", best(1, _i, _l) - relative(_i, _l))
        upper = over_states(Largest, "g^+", "this policy loses no more", own(1, _i, _l) - relative(_i, _l))
        size = over_states(Largest, "H", "largest cost, which sets the rounding", abs(own(1, _i, _l)))
        excess = (upper - lower) / (abs(upper) + _ROUNDING * self._seasons * size)
        meaning = "largest share of its mean loss that a better policy could save"
        return self._recursion("delta", meaning, sp.Piecewise((0, sp.Eq(upper, lower)), (excess, True)))()

    def optimality(self, at: Callable[[sp.Expr], sp.Expr] = lambda excess: excess) -> Use:
        """Returns the measure that holds the optimiser to its definition. `at` puts in what a search has found."""
        own, meaning = (
            self._state,
            "that saving by the optimiser's own account: 0, unless it warns that it did not settle",
        )
        admitted = Measure(own.symbol("delta^0"), meaning, field(self._table, "saving"), own.varied, is_given=True)
        found = Measure(own.symbol("epsilon"), "saving beyond that", lambda: at(self._saving() - admitted()))
        found.title, found.tolerance, found.scale = self._recursion.title, _OPTIMAL_TO, sp.S.One
        method = (
            "Modified policy iteration goes on until nothing can be saved, or else says how much can. Of equally good "
            "releases it takes the largest."
        )
        return found.computed(method, sp.S.Zero)()


def _share(value: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    return sp.Piecewise(((value - low) / (high - low), high > low), (0, True))
