"""The demands of a decision, and what can be taken over them: a mean, a maximum, a sum, an integral."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy as sp

from resilspec.compiler.analyses.random_variables import Joint
from resilspec.compiler.analyses.robustness.decision import Decision
from resilspec.compiler.mathematics.measure import given_list
from resilspec.compiler.mathematics.operators import Expectation, First, Integral, Largest, Supremum, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.resolve.scope import Scope

_K = own_symbol("k", integer=True)


class Demand:
    """Where costs are listed along an independent discrete demand, the position k in the list is drawn in its place."""

    def __init__(self, scope: Scope, decision: Decision) -> None:
        self._scope, self._decision, self.joint = scope, decision, Joint(scope, decision.demands)
        self._variables, self.values = list(self.joint.variables.values()), list(self.joint.variables)
        self._drawn, self.position = [variable.drawn() for variable in self._variables], sp.S.One
        for index, (variable, demand) in enumerate(zip(self._variables, decision.demands, strict=True)):
            if variable.law.is_discrete and any(cost.entries[1:] for cost in decision.costs):
                symbol, value, chance, count = self._drawn[index]
                if demand in decision.correlated:
                    self.position = First(sp.Eq(value.measure(_K), symbol), (_K, 1, count))
                else:
                    positions = given_list("k", f"position i in the list of {symbol}", range(1, count + 1))
                    self._drawn[index] = sp.Tuple(_K, positions(1), chance, count)
                    self.position, self.values[index] = _K, value.measure(_K)
        self.symbols = tuple(drawn[0] for drawn in self._drawn)
        self.typical = tuple(drawn[1] for drawn in self._drawn)

    def mean(self, body: sp.Basic) -> sp.Expr:
        """Returns the expectation of an expression in the `symbols`, or the probability of a condition."""
        return Expectation(body, sp.Tuple(*self._drawn), sp.Tuple(*self.joint.correlations))

    def may_lack_a_value(self, expression: sp.Expr) -> bool:
        """Returns whether it takes a root or a logarithm of what may be negative, at the spec's values."""
        value = self._scope.value
        known = {s: value(s) for s in expression.free_symbols & self._scope.named.keys() if value(s) is not None}
        for variable in self._variables:
            lows = variable.law.parameters[0] if variable.law.is_discrete else [variable.law.formulas.low]
            if all((low := value(written)) is not None and low >= 0 for written in lows):
                known[variable.symbol] = sp.Dummy(positive=True)
        partial = (part for part in expression.atoms(sp.Pow, sp.log) if not (part.is_Pow and part.exp.is_Integer))
        return not all(substituted(part.args[0], known).is_nonnegative for part in partial)

    def largest(self, body: sp.Expr, start: Callable[[sp.Symbol], sp.Expr]) -> sp.Expr:
        """Returns the least upper bound over the demands that can occur. A search over several has a start for each."""
        for variable, (symbol, value, *listed) in zip(self._variables, self._drawn, strict=True):
            if listed:
                j = own_symbol(f"j_{variable.name}", integer=True)
                possible = sp.Piecewise((substituted(body, {symbol: value.measure(j)}), listed[0].measure(j) > 0))
                body = Largest(possible, (j, 1, listed[1]))
        continuous = [variable for variable in self._variables if not variable.law.is_discrete]
        for variable in continuous:
            span, size = (
                (variable.symbol, *variable.formulas.support),
                abs(variable.at_score(1)) + abs(variable.at_score(-1)),
            )
            body = (
                Largest(body, span, size)
                if len(continuous) == 1
                else Supremum(body, span, sp.Tuple(size, start(variable.symbol)))
            )
        return body

    def scenarios(self) -> Iterator[tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]]:
        """Yields each possible combination of the independent discrete demands: its probability and its values."""
        drawn = [self._drawn[self._decision.demands.index(demand)] for demand in self._decision.countable]
        for scenario in self._decision.scenarios():
            if scenario.probability != 0:
                picked = list(zip(drawn, (sp.Integer(k + 1) for k in scenario.picks), strict=True))
                values = {d[0]: k if d[0] == _K else d[1].measure(k) for d, k in picked}
                yield sp.Mul(*(d[2].measure(k) for d, k in picked)), values

    def integrated(self, form: sp.Expr) -> sp.Expr:
        """Returns the form with each mean over independent demands as a sum of integrals of their densities."""
        continuous = [variable for variable in self._variables if not variable.law.is_discrete]
        limits = [(variable.symbol, *variable.formulas.support) for variable in continuous]

        def written(mean: Expectation) -> sp.Expr:
            body = sp.Piecewise((1, mean.args[0]), (0, True)) if mean.is_probability else mean.args[0]
            body = sp.Mul(body, *(variable.pdf(variable.symbol) for variable in continuous))
            whole = Integral(body, *limits) if limits else body
            return sp.Add(*(chance * substituted(whole, values) for chance, values in self.scenarios()))

        return form.replace(lambda part: isinstance(part, Expectation), written)
