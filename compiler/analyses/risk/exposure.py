"""A risk's hazards, and what they bring in a year: the rate of strikes times the mean over one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.analyses.averages import Averages, Scored
from resilspec.compiler.analyses.outcomes import any_of
from resilspec.compiler.analyses.risk.tables import Tabled
from resilspec.compiler.mathematics.families.functions import Cdf, Exceedance
from resilspec.compiler.mathematics.measure import Measure, Use, evaluated, given
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call, field
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.hazards import YEAR, Hazard, Table
from resilspec.compiler.resolve.scope import Rule, Scope
from resilspec.runtime.probability import means

LEVEL = own_symbol("L")
"""A loss that may be exceeded."""


@dataclass(frozen=True)
class Source:
    hazard: Hazard
    intensity: Scored
    rate: sp.Expr
    """Strikes a year."""


@dataclass(frozen=True)
class Horizon:
    count: sp.Expr
    """Of years."""
    year: sp.Symbol
    start: dict[sp.Symbol, sp.Expr]
    """The value of t throughout that year."""


class Exposure:
    def __init__(self, scope: Scope, averages: Averages, hazards: Sequence[Hazard]) -> None:
        self._scope, self.averages = scope, averages
        self.sources = [self._source(hazard) for hazard in hazards]

    def _source(self, hazard: Hazard) -> Source:
        table, named, (symbol,) = hazard.intensity, self._scope.named.keys(), hazard.quantity.expr.free_symbols
        intensity: Scored
        if isinstance(table, Table):
            is_fixed = sp.Tuple(*table.levels, *map(table.rate, table.stated)).free_symbols <= named
            intensity = tabled = Tabled(self.averages, hazard, table, is_fixed)
            rate = tabled.rate
        else:
            intensity, rate = Scored(symbol, table), hazard.rate
            if rate != 1 and rate.free_symbols <= named:
                rate = given(f"nu_{hazard.name}", f"strikes of {hazard.name} in a year", rate, YEAR**-1)
        self.averages.note_typical(intensity, (sp.Rational(9, 7), sp.Rational(22, 7)))
        return Source(hazard, intensity, rate)

    def during(self, source: Source | None, expression: sp.Basic) -> sp.Basic:
        """Returns the expression with the other hazards' intensities at 0."""
        return substituted(
            expression, {other.intensity.symbol: sp.S.Zero for other in self.sources if other is not source}
        )

    def by_source(self, letter: str, meaning: str, in_strike: sp.Expr, unit: Unit = ONE) -> list[Use]:
        """Returns the year's total from each hazard, of something that is known given the intensities."""
        totals = []
        for source in self.sources:
            name, integrand = source.hazard.name, self.during(source, in_strike)
            mean = self.averages.mean(
                f"{letter}bar({name})", f"{meaning} in a strike of {name}", integrand, unit, source.intensity
            )
            total = self.averages.measure(
                f"{letter}({name})", f"{meaning} in a year, from {name}", source.rate * mean(), unit
            )
            total.title = mean.title = f"{meaning}, over all strikes"
            totals.append(total())
        return totals

    def chance_in_a_year(self, name: str, meaning: str, counts: Sequence[Use]) -> Measure:
        """Returns the chance of at least one, given the expected number from each hazard."""
        pairs = list(zip(self.sources, counts, strict=True))
        annual = [count for source, count in pairs if source.hazard.is_annual]
        poisson = sp.Add(*(count for source, count in pairs if not source.hazard.is_annual))
        chance = self.averages.measure(name, meaning, 1 - sp.Mul(*(1 - count for count in annual)) * sp.exp(-poisson))
        chance.remark = (
            "A yearly hazard strikes once at most. The count from any other hazard has a Poisson distribution."
        )
        return chance.stable("A small chance keeps its digits.", lambda _: any_of([1 - sp.exp(-poisson), *annual]))

    def enforce(self, rules: Iterable[Rule], horizon: Horizon) -> None:
        """Has the rules checked in every year, at every intensity that has a chance above 1e-12."""
        for rule in rules:
            if rule.shown and isinstance(rule.shown[0], Cdf | Exceedance):
                continue
            struck: list[Source | None] = [source for source in self.sources if rule.holds.has(source.intensity.symbol)]
            for source in struck or [None]:
                first = {source.intensity.symbol: source.intensity} if source else {}
                where = [s for s in (*first, *self.averages.scored, *horizon.start) if rule.holds.has(s)]
                message = rule.message + (" at " + ", ".join(f"{s.name} = {{}}" for s in where)) * bool(where)
                parts = self.during(source, sp.Tuple(rule.holds, *rule.shown, *where))
                function = self.averages.of_scores("rule", parts, {**first, **self.averages.scored})
                check = evaluated(call(means.require, rule.at, message, function, len(function.args[1])))
                if check.free_symbols & horizon.start.keys():
                    check = self.over_years("rule", horizon, [check])[0]
                self._scope.run_in_check(check)

    def over_years(self, name: str, horizon: Horizon, terms: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Returns the runtime's sum of each term over the horizon."""
        each = body(f"{name}_in_a_year", [horizon.year], substituted(sp.Tuple(*terms), horizon.start))
        return [field(call(means.summed, each, horizon.count), i) for i in range(len(terms))]
