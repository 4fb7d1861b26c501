"""A discrete demand whose table is written out: each measure is a sum, exact wherever the entries are numbers."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from resilspec.compiler.analyses.robustness.decision import Cost, Decision, Scenario
from resilspec.compiler.analyses.robustness.demand import Demand
from resilspec.compiler.mathematics.measure import evaluated
from resilspec.compiler.mathematics.operators import Expectation, Indicator
from resilspec.compiler.mathematics.substitution import extreme, substituted
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.robustness.measures import NO_RATIOS, NOT_POSITIVE

_LARGEST_DENOMINATOR = 10**6


class Table:
    """Rules that write out the means and maxima over the scenarios."""

    def __init__(self, demand: Demand) -> None:
        self._chances, self._values = zip(*demand.scenarios(), strict=True)
        self._known = [evaluated(chance) for chance in self._chances]

    def _row(self, body: sp.Basic) -> list[sp.Basic]:
        return [substituted(body, values) for values in self._values]

    def _if_possible(self, terms: Sequence[sp.Expr], otherwise: sp.Expr) -> list[sp.Expr]:
        triples = zip(terms, self._chances, self._known, strict=True)
        return [x if known.is_number else sp.Piecewise((x, p > 0), (otherwise, True)) for x, p, known in triples]

    def _mean(self, row: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*self._if_possible(list(map(sp.Mul, self._chances, row)), sp.S.Zero))

    def _probability(self, condition: sp.Basic) -> sp.Expr:
        """Whole numbers are added and then divided, so that 0.1 and 0.2 make 0.3."""
        common = sp.ilcm(1, 1, *(p.q if p.is_Rational else _LARGEST_DENOMINATOR for p in self._known))
        common, pairs = (
            common if common < _LARGEST_DENOMINATOR else 1,
            zip(self._chances, self._row(condition), strict=True),
        )
        total = sp.Add(*(sp.Piecewise((p * common, holds), (0, True)) for p, holds in pairs))
        return sp.Mul(sp.Rational(1, common), total, evaluate=False) if common > 1 else total

    def summed(self, form: sp.Expr) -> sp.Expr:
        def written(mean: Expectation) -> sp.Expr:
            if mean.is_probability:
                return self._probability(mean.args[0])
            # SymPy would multiply an undefined value by the 0 of an indicator, and get no 0.
            switches, rest = mean.args[0].as_independent(Indicator, as_Add=False)[::-1]
            holds = sp.And(*(switch.args[0] for switch in switches.atoms(Indicator)))
            return self._mean(self._row(sp.Piecewise((rest, holds), (0, True))))

        return form.replace(lambda part: isinstance(part, Expectation), written)

    def variance(self, body: sp.Expr) -> sp.Expr:
        """About the first scenario's value, so that what all the entries share cancels exactly."""
        row = self._row(body)
        offsets = [x - row[0] for x in row]
        return self._mean([(x - self._mean(offsets)) ** 2 for x in offsets])

    def largest(self, body: sp.Expr) -> sp.Expr:
        return extreme(sp.Max, self._if_possible(self._row(body), -sp.oo))


def check(scope: Scope, decision: Decision, not_positive: sp.Expr) -> None:
    """Refuses a cost with no value, and warns of a least cost that is not the least or not positive."""
    scenarios = [scenario for scenario in decision.scenarios() if scenario.probability != 0]
    rows = [[_entry(scope, cost, scenario) for scenario in scenarios] for cost in decision.costs]
    scope.settle()
    for design, row in zip(decision.designs, rows if decision.least else [], strict=False):
        holds = sp.And(*(cost >= bound for cost, bound in zip(row, rows[-1], strict=True)))
        scope.expect(holds, design.places[0], "this cost can be below 'least_cost', so its regret can be negative")
    at = _lowest_place(scope, [decision.least] if decision.least else decision.designs, scenarios)
    chance = evaluated(not_positive)
    scope.expect(sp.Le(chance, 0, evaluate=chance.is_number), at, f"{NOT_POSITIVE} {{}}: {NO_RATIOS}", chance)


def _lowest_place(scope: Scope, costs: Sequence[Cost], scenarios: Sequence[Scenario]) -> Place:
    """Where the lowest of these costs is written, at the spec's own values."""
    cells = [(scope.value(c.under(s)), c.places[s.position % len(c.places)]) for c in costs for s in scenarios]
    return min(cells, key=lambda cell: sp.oo if cell[0] is None else cell[0])[1]


def _entry(scope: Scope, cost: Cost, scenario: Scenario) -> sp.Expr:
    at = cost.places[scenario.position % len(cost.places)]
    where = "".join(f" at {s} = {exact.decimal(value)}" for s, value in scenario.values.items())
    try:
        value = cost.under(scenario)
        exact.check_range(value if (known := scope.value(value)) is None else known)
    except exact.Unrepresentable as error:
        raise InputError(at, f"{error}{where}") from None
    return value
