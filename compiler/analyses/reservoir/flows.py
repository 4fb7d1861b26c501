"""Random flows: how standard draws become them, and the classes into which an optimisation sorts them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from resilspec.compiler.analyses import draws
from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.random_variables import RandomVariable
from resilspec.compiler.analyses.reservoir import seasonal
from resilspec.compiler.analyses.reservoir.calendar import SEASON
from resilspec.compiler.analyses.reservoir.seasonal import Function, Moments
from resilspec.compiler.analyses.statements import Stated, Statements, clipped
from resilspec.compiler.mathematics.measure import Measure, given, given_list
from resilspec.compiler.mathematics.operators import First, Indicator, Last, own_symbol
from resilspec.compiler.mathematics.substitution import greatest
from resilspec.compiler.nodes import NormalCdf, call, field
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.processes import Ar1, Markov, process_node
from resilspec.compiler.resolve.seasonal import Seasonal
from resilspec.runtime.reservoirs import inflows
from resilspec.runtime.reservoirs.optimise import MOST_NODES

CLASS, NEXT_CLASS = own_symbol("l", integer=True), own_symbol("m", integer=True)

_j, _t, _l, _m = SEASON, STEP, CLASS, NEXT_CLASS
_HIGHEST_SCORE, _FURTHEST_SCORE = sp.Rational(19, 4), 8
InSeason = Callable[[sp.Expr, sp.Expr], sp.Expr]


class Classes(NamedTuple):
    """Each season's inflow as a variable with few values, which ascend."""

    count: Function
    volume: InSeason
    chance: Callable[[sp.Expr, sp.Expr, sp.Expr], sp.Expr]
    """Of going from a class of a season to a class of the next."""
    below: InSeason
    """The last class that is not above a volume, which need not be one of the classes there are."""


@dataclass(frozen=True)
class Scores:
    """A distribution for each season, joined by normal scores that are a lag-one autoregression."""

    name: str
    unit: Unit
    period: sp.Expr
    value: InSeason
    score: InSeason
    memory: Function
    """The correlation of a season's score with the one before."""

    def drawn(self, numbers: Measure) -> Stated:
        state, season = Statements(f"the flows of {self.name}", self.name), sp.Mod(_t - 1, self.period) + 1
        score = draws.autoregressive(state, self.memory(season), numbers)
        return state("q", f"{self.name} at step t", self.value(season, score), _t, unit=self.unit)

    def classes(self, state: Statements, seasons: sp.Expr, factor: Function, grid: sp.Expr) -> Classes:
        """Returns classes in which each inflow is rounded to the nearest multiple of the grid."""
        following = sp.Mod(_j, seasons) + 1
        highest = sp.ceiling(self.value(_j, _HIGHEST_SCORE) * factor(_j) / grid) + 1
        meaning = "classes of inflow in season j: one inflow in a million is above the last, and joins it"
        count = state("L", meaning, clipped(highest, 2, MOST_NODES), _j, is_tabulated=True)
        top = sp.Piecewise(
            (-sp.oo, _l < 1), (self.score(_j, (_l - sp.S.Half) * grid / factor(_j)), _l < count()), (sp.oo, True)
        )
        edge = state("zeta", "normal score at the top of class l", top, _j, _l, is_tabulated=True)
        middle = clipped(
            self.score(_j, greatest(_l - 1, sp.Rational(1, 4)) * grid / factor(_j)), -_FURTHEST_SCORE, _FURTHEST_SCORE
        )
        centre = state("xi", "normal score that stands for class l", middle, _j, _l, is_tabulated=True)
        r = self.memory(following)
        spread = greatest(sp.sqrt(1 - r**2), sp.Rational(1, 10**9))
        upper, lower = (NormalCdf((edge(following, m) - r * centre()) / spread) for m in (_m, _m - 1))
        meaning = "chance that class l of season j is followed by class m"
        chance = state("Pi", meaning, upper - lower, _j, _l, _m, is_tabulated=True)
        return Classes(count, lambda _, index: (index - 1) * grid, chance, lambda _, q: sp.floor(q / grid) + 1)


class States:
    """A Markov chain."""

    def __init__(self, source: Markov) -> None:
        self._source, self._chain = source, draws.chain_of(source)

    def drawn(self, numbers: Measure) -> Stated:
        name, unit = str(self._source.name), self._source.quantity.unit
        state = Statements(f"the flows of {name}", name)
        return state("q", f"{name} at step t", draws.walked(state, self._chain, numbers), _t, unit=unit)

    def classes(self, state: Statements, seasons: sp.Expr, factor: Function, grid: sp.Expr) -> Classes:
        """Returns the states that recur, which are classes already."""
        value, move, i = self._chain[1].measure, self._chain[2].measure, own_symbol("i", integer=True)
        chain, name = self._source.node, self._source.name
        count = given(state.symbol("L"), f"states of {name} that recur", field(chain, "law", "size"))
        kept = given_list(
            state.symbol("o"), "states that are declared before the i-th of those", field(chain, "states")
        )
        has_rank = sp.Eq(sp.Sum(Indicator(value(kept(_m) + 1) <= value(kept(i) + 1)), (_m, 1, count)), _l)
        found = kept(First(has_rank, (i, 1, count))) + 1
        ranked = state("sigma", "state with the l-th smallest inflow", found, _l, is_tabulated=True)

        def volume(season: sp.Expr, index: sp.Expr) -> sp.Expr:
            return value(ranked(index)) * factor(season)

        def below(season: sp.Expr, inflow: sp.Expr) -> sp.Expr:
            return Last((_l < 2) | (volume(season, _l) <= inflow), (_l, 1, count))

        return Classes(lambda _: count, volume, lambda _, start, end: move(ranked(start), ranked(end)), below)


def lognormal(name: str, unit: Unit, period: sp.Expr, flows: Moments, is_fitted: bool) -> Scores:
    """Returns lognormal flows with these moments."""
    mu, sigma, memory = seasonal.of_logarithms(name, flows, period, is_fitted)
    return Scores(
        name,
        unit,
        period,
        lambda j, z: sp.exp(mu(j) + sigma(j) * z),
        lambda j, x: (sp.log(x) - mu(j)) / sigma(j),
        memory,
    )


@lru_cache(maxsize=16)  # Analyses of one river share its measures, which take a while to state.
def process(source: Seasonal | Markov | Ar1 | Distribution) -> Scores | States:
    name, unit = str(source.name), source.quantity.unit
    if isinstance(source, Markov):
        return States(source)
    if isinstance(source, Seasonal):
        period = sp.Integer(len(source.seasons.names))
        return lognormal(name, unit, period, seasonal.moments(source), source.fitted_to is not None)
    variable = RandomVariable(source.quantity.expr, source.law)
    r = draws.memory(source) if isinstance(source, Ar1) else sp.S.Zero
    return Scores(
        name, unit, sp.S.One, lambda _, z: variable.from_score(z), lambda _, x: variable.score(x), lambda _: r
    )


def numbers(source: Seasonal | Markov | Ar1 | Distribution, steps: sp.Expr) -> Measure:
    """Returns the random numbers from which the runtime makes so many steps."""
    kind = "the state before step 1, and then uniform draws" if isinstance(source, Markov) else "standard normal draws"
    drawn = call(inflows.standard_draws, process_node(source), steps)
    return given_list(f"epsilon_{source.name}", f"for {source.name}: {kind}", drawn)
