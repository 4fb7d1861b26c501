"""A tree's closed forms: its Markov chains integrated state by state, and its diagrams run on the results."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import sympy as sp

from resilspec.compiler.analyses.occurrence.residues import Valuation
from resilspec.compiler.analyses.occurrence.tree_lines import Encoded
from resilspec.compiler.budget import NoClosedForm, attempt
from resilspec.compiler.mathematics.rules import derivative
from resilspec.compiler.nodes import written_size
from resilspec.compiler.resolve.events import Event
from resilspec.runtime.gates.laws import Law, Solved, at_time_zero
from resilspec.runtime.gates.markov import Markov, explored
from resilspec.runtime.gates.plan import Cluster, Leaf
from resilspec.runtime.gates.residuals import Residuals
from resilspec.runtime.gates.tables import table

T = TypeVar("T")
_Terms = dict[tuple[sp.Expr, int], sp.Expr]
"""A sum of terms c t^k exp(-a t), as c by a and k."""

_MOST_TIDIED = 12
"""States. For more, factoring takes longer than it is worth."""
_MOST_STATES, _MOST_ROWS = 1000, 30_000
_MOST_PARTS = 20_000
"""Of a formula, written out in full."""


@dataclass
class ClosedForms:
    """Each is None, or left out, where it would be too long to be of use."""

    tree: Encoded
    t: sp.Symbol
    value_of: Valuation

    def _bounded(self, work: Callable[[], T]) -> T | None:
        plan = self.tree.plan
        states = sum(len(part.markov.outcome_of) for part in plan.clusters)
        return attempt(work) if states <= _MOST_STATES and plan.fits(_MOST_ROWS) else None

    def _cases(self, form: Callable[[_Solver], Sequence[sp.Expr]]) -> list[sp.Expr]:
        """Returns the forms for distinct exit rates, with a case for those that coincide at the spec's values."""
        special = _Solver(self.tree, self.tree.values, self.t, self.value_of)
        forms = list(map(_short, form(special)))
        if not special.coinciding:
            return forms
        coincide = sp.And(*(sp.Eq(gap, 0) for gap in special.coinciding))
        general = map(_short, form(_Solver(self.tree, self.tree.values, self.t, lambda gap: gap)))
        return [sp.Piecewise((a, coincide), (b, True)) for a, b in zip(forms, general, strict=True)]

    @cached_property
    def probability(self) -> sp.Expr | None:
        return self._bounded(lambda: self._cases(lambda solver: [solver.top()])[0])

    @cached_property
    def density(self) -> sp.Expr | None:
        return None if self.probability is None else derivative(self.probability, self.t)

    @cached_property
    def eventual(self) -> sp.Expr | None:
        """The limit, while the same rates are 0 as at the spec's values."""
        rates = {clock: self.tree.values[clock] for clock in self.tree.plan.clocks}
        stopped = {clock for clock, rate in rates.items() if self.value_of(rate) == 0}
        values = [sp.S.Zero if position in stopped else value for position, value in enumerate(self.tree.values)]
        limit = self._bounded(lambda: _short(_Solver(self.tree, values, None, lambda gap: gap).top()))
        holds = (sp.Eq(rate, 0) if clock in stopped else rate > 0 for clock, rate in rates.items())
        return None if limit is None else sp.Piecewise((limit, sp.And(*holds)))

    @cached_property
    def importances(self) -> dict[Event, sp.Expr]:
        forms = None if self.probability is None else self._bounded(lambda: self._cases(_Solver.importances))
        found = {event: forms[row] for event, row in self.tree.rows.items()} if forms else {}
        return {event: form for event, form in found.items() if not form.has(sp.nan)}  # As for a rate written as 0.


def _short(expression: sp.Expr | int) -> sp.Expr:
    expression = sp.sympify(expression, strict=True)
    if written_size(expression) > _MOST_PARTS:
        raise NoClosedForm
    return expression


def _tidy(coefficient: sp.Expr) -> sp.Expr:
    """Returns a sum of fractions as one, which keeps those of later states from nesting."""
    is_sum = coefficient.is_Add and not coefficient.has(sp.Piecewise)
    return min(coefficient, sp.factor(coefficient), key=written_size) if is_sum else coefficient


def _add(total: _Terms, terms: _Terms, factor: sp.Expr = sp.S.One) -> None:
    for key, c in terms.items():
        if (combined := total.pop(key, 0) + c * factor) != 0:
            total[key] = combined


class _Solver:
    """The tree solved in symbols. Without `t`, it gives the limits for an endless time."""

    def __init__(self, tree: Encoded, values: Sequence[sp.Expr], t: sp.Symbol | None, value_of: Valuation) -> None:
        self.plan, self.values, self.t, self.value_of = tree.plan, values, t, value_of
        self.coinciding: dict[sp.Expr, None] = {}
        self._tree = Solved(self.plan, lambda part: Law(now := table(self._law(part), None), now))

    def top(self) -> sp.Expr:
        return self._tree.probability()

    def _law(self, part: Leaf | Cluster) -> list[sp.Expr]:
        if isinstance(part, Cluster):
            return self._outcomes(part.markov)
        node = self.plan.nodes[part.node]
        first = self.values[node.values[0]]
        waiting = 1 - first if node.kind == "chance" else self._written({(first, 0): sp.S.One})
        return [waiting, 1 - waiting]

    def _written(self, terms: _Terms) -> sp.Expr:
        if self.t is None:
            return sp.Add(*(c for (a, _), c in terms.items() if a == 0))
        return sp.Add(*(c * self.t**k * sp.exp(-a * self.t) for (a, k), c in terms.items()))

    def _outcomes(self, markov: Markov, decided: Mapping[int, int] = {}) -> list[sp.Expr]:
        rates: dict[int, dict[int, sp.Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
        for source, target, (key, stage), count in markov.transitions:
            rates[source][target] += count * self.values[key[stage]]
        inflows: dict[int, _Terms] = defaultdict(dict)
        outcomes: list[_Terms] = [{} for _ in markov.outcomes]
        for state, initial in reversed(list(enumerate(at_time_zero(markov, self.values, decided)))):
            mass = self._solved(sp.S(initial), inflows[state], sp.Add(*rates[state].values()))
            if len(markov.outcome_of) <= _MOST_TIDIED:
                mass = {key: _tidy(c) for key, c in mass.items()}
            _add(outcomes[markov.outcome_numbers[state]], mass)
            for target, rate in rates[state].items():
                _add(inflows[target], mass, rate)
        return list(map(self._written, outcomes))

    def _solved(self, initial: sp.Expr, inflow: _Terms, leaving: sp.Expr) -> _Terms:
        """Returns the probability of a state, which gains its inflow and is left at a constant rate. By parts."""
        mass: _Terms = {}
        if self.t is None:  # Only the amount that flows in matters, so it may as well be there from the start.
            initial, inflow = initial + sp.Add(*(c / rate for (rate, _), c in inflow.items())), {}
        _add(mass, {(leaving, 0): initial})
        for (rate, power), c in inflow.items():
            if (gap := self._gap(rate - leaving)) == 0:
                _add(mass, {(leaving, power + 1): c / (power + 1)})
                continue
            parts = {(rate, k): -c * math.perm(power, power - k) / gap ** (power - k + 1) for k in range(power + 1)}
            _add(mass, {**parts, (leaving, 0): -parts[rate, 0]})
        return mass

    def _gap(self, gap: sp.Expr) -> sp.Expr:
        if gap == 0 or self.value_of(gap) != 0:
            return gap
        self.coinciding[gap] = None
        return sp.S.Zero

    def importances(self) -> list[sp.Expr]:
        found: dict[int, list[sp.Expr]] = {}
        for part, weights in self._tree.weights().items():
            if isinstance(part, Leaf):
                found[part.node] = weights
            elif isinstance(part, Cluster):
                gains = dict(zip(part.markov.outcomes, [0, *weights], strict=False))
                found |= {leaf: self._within(part, leaf, gains) for leaf in part.leaves}
        return [importance for leaf in sorted(found) for importance in found[leaf]]

    def _within(self, cluster: Cluster, leaf: int, gains: Mapping[tuple[bool, ...], sp.Expr]) -> list[sp.Expr]:
        def gain(outcomes: Iterable[tuple[tuple[bool, ...], sp.Expr]]) -> sp.Expr:
            return sp.Add(*(gains[outcome] * chance for outcome, chance in outcomes))

        node, markov = self.plan.nodes[leaf], cluster.markov
        if node.kind == "chance":
            given, without = (
                gain(zip(markov.outcomes, self._outcomes(markov, {leaf: x}), strict=True)) for x in (1, 0)
            )
            return [given - without]
        residuals = Residuals()
        watched = explored(residuals, residuals.initial(self.plan.nodes, cluster.roots, leaf), math.inf, math.inf)
        joint = list(zip(watched.outcomes, self._outcomes(watched), strict=True))
        given, without = (gain((o[:-1], chance) for o, chance in joint if o[-1] == x) for x in (True, False))
        waits = [1 - sp.exp(-self.values[value] * self.t) for value in node.values]
        over = waits[0] if len(waits) == 1 else sp.Add(*(chance for outcome, chance in joint if outcome[-1]))
        return [(given - without * over / (1 - over)) / wait for wait in waits]
