"""Means over independent discrete variables, such as events and damage states, by Shannon's expansion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, reduce
from itertools import accumulate

import sympy as sp

from resilspec.compiler.budget import NoClosedForm
from resilspec.compiler.mathematics.measure import holds
from resilspec.compiler.mathematics.operators import Indicator, Sum, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import NormalCdf, Weighted, written_size

_MOST_STEPS = 1500
_MOST_PARTS = 20_000


@dataclass(frozen=True)
class Discrete:
    """Outcome i, from 0, has that value and that chance. The two functions say so for a symbolic i."""

    values: tuple[sp.Expr, ...]
    chances: tuple[sp.Expr, ...]
    chance_of: Callable[[sp.Expr], sp.Expr]
    value_of: Callable[[sp.Expr], sp.Expr] = sp.S


def any_of(chances: Iterable[sp.Expr]) -> sp.Expr:
    """Returns the chance of at least one of some independent things, as a sum that keeps a small one's digits."""
    return reduce(lambda rest, chance: chance + (1 - chance) * rest, chances, sp.S.Zero)


@dataclass
class Outcomes:
    variables: dict[sp.Symbol, Discrete] = field(default_factory=dict)

    def among(self, expression: sp.Basic) -> list[sp.Symbol]:
        free = expression.free_symbols
        return [symbol for symbol in self.variables if symbol in free]

    def summed(self, expression: sp.Expr) -> sp.Expr:
        """Returns the mean by its definition: each term summed over all the outcomes of its variables."""

        def whole(term: sp.Expr) -> sp.Expr:
            symbols = self.among(term)
            weight = sp.Mul(*(self.variables[s].chance_of(s) for s in symbols))
            body = Weighted.of(weight, substituted(term, {s: self.variables[s].value_of(s) for s in symbols}))
            return Sum(body, *((s, 0, len(self.variables[s].values) - 1) for s in symbols)) if symbols else term

        by_variables: dict[tuple[sp.Symbol, ...], sp.Expr] = {}
        for term in sp.Add.make_args(expression):
            key = tuple(self.among(term))
            by_variables[key] = by_variables.get(key, 0) + term
        return sp.Add(*map(whole, by_variables.values()))

    def drawn(self, expression: sp.Expr) -> tuple[sp.Expr, list[sp.Symbol]]:
        """Returns the expression with a normal score deciding each variable, and those scores."""
        scores, values = {s: own_symbol(f"Z({s.name})") for s in self.among(expression)}, {}
        for symbol, score in scores.items():
            variable = self.variables[symbol]
            steps = zip(
                variable.values[:0:-1], variable.values[-2::-1], accumulate(variable.chances[:0:-1]), strict=True
            )
            rises = (
                (high - low) * Indicator(sp.Lt(NormalCdf(-score), tail, evaluate=False)) for high, low, tail in steps
            )
            values[symbol] = variable.values[0] + sp.Add(*rises)
        return substituted(expression, values), list(scores.values())

    def expanded(self, expression: sp.Expr) -> sp.Expr | None:
        """Returns the mean in the variables' chances, or None if that would be too long."""

        @cache
        def mean(part: sp.Basic) -> sp.Expr:
            if mean.cache_info().currsize > _MOST_STEPS:
                raise NoClosedForm
            if not (symbols := self.among(part)):
                return part if isinstance(part, sp.Expr) else Indicator(part)
            found = self._by_parts(part, mean)
            found = self._by_cases(part, symbols, mean) if found is None else found
            if written_size(found) > _MOST_PARTS:
                raise NoClosedForm
            return found

        try:
            return mean(expression)
        except NoClosedForm:
            return None

    def _by_parts(self, part: sp.Basic, mean: Callable[[sp.Basic], sp.Expr]) -> sp.Expr | None:
        """Returns the mean by linearity and independence, or None if they do not apply."""
        if part.is_Add:
            return sp.Add(*map(mean, part.args))
        if isinstance(part, Indicator):
            return mean(part.args[0])
        if isinstance(part, sp.Not | sp.ITE) and (plain := part.to_nnf(simplify=False)) != part:
            return mean(plain)
        if isinstance(part, sp.Piecewise) and len(part.args) > 1:
            (value, condition), rest = part.args[0], sp.Piecewise(*part.args[1:])
            if not self.among(condition):
                return sp.Piecewise((mean(value), condition), (mean(rest), True))
            if set(self.among(condition)).isdisjoint(self.among(sp.Tuple(value, rest))):
                cases = ((condition, value), (~condition, rest))
                return sp.Add(*(Weighted.of(mean(when), mean(what)) for when, what in cases if what != 0))
        if isinstance(part, sp.Mul | sp.And | sp.Or) and len(groups := self._independent(part.args)) > 1:
            means = [mean(part.func(*group)) for group in groups]
            return any_of(sorted(means, key=written_size, reverse=True)) if isinstance(part, sp.Or) else sp.Mul(*means)
        return None

    def _independent(self, parts: Iterable[sp.Basic]) -> list[list[sp.Basic]]:
        groups: list[tuple[set[sp.Symbol], list[sp.Basic]]] = []
        for part in parts:
            symbols, members = set(self.among(part)), [part]
            for group in [group for group in groups if group[0] & symbols or group[0] == symbols]:
                groups.remove(group)
                symbols, members = symbols | group[0], group[1] + members
            groups.append((symbols, members))
        return [members for _, members in groups]

    def _by_cases(self, part: sp.Basic, symbols: list[sp.Symbol], mean: Callable[[sp.Basic], sp.Expr]) -> sp.Expr:
        """Returns the mean as a sum over the commonest variable's outcomes, joining those that leave the same."""
        counts = Counter(sp.preorder_traversal(part)) if len(symbols) > 1 else Counter()
        symbol, cases = max(symbols, key=counts.__getitem__), dict[sp.Basic, sp.Expr]()
        for value, chance in zip(self.variables[symbol].values, self.variables[symbol].chances, strict=True):
            left = substituted(part, {symbol: value})
            cases[left] = cases.get(left, 0) + chance
        if any(holds(left, type(sp.zoo)) for left in cases):
            cases = {left.xreplace({sp.zoo: sp.nan}): chance for left, chance in cases.items()}
        return sp.Add(*(Weighted.of(chance, mean(left)) for left, chance in cases.items()))
