"""The demands at which a design is within tolerance, solved by SymPy for piecewise quadratic costs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise

import sympy as sp

from resilspec.compiler.analyses.robustness import branches
from resilspec.compiler.analyses.robustness.method import Method
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.substitution import replaced

_DIGITS = 45


class Solver:
    """Ends are expressions in the parameters. Which of them are ends is decided at the spec's own values."""

    def __init__(self, method: Method) -> None:
        self.method, self.q = method, method.scored[0].quantity.expr
        self.costs = method.expressions
        formulas, self._roots = method.scored[0].law.formulas, cache(self._solved)
        self._values = {s: self._number(s) for cost in self.costs for s in cost.free_symbols - {self.q}}
        support = [self._limit(formulas.low), self._limit(formulas.high)]
        self.kinks = self._cut(support, branches.switches(self.costs, self.q))

    def _limit(self, end: sp.Expr) -> sp.Expr:
        cases = end.args if isinstance(end, sp.Piecewise) else [(end, sp.true)]
        return next(value for value, condition in cases if self.method.scope.value(condition))

    def _number(self, end: sp.Expr) -> sp.Expr:
        number = sp.S(self.method.scope.value(end)).evalf(_DIGITS + 15)
        return sp.Rational(number.evalf(_DIGITS)) if number.is_Float else number

    def _holds_between(self, low: sp.Expr, high: sp.Expr) -> Callable[[sp.Basic], bool]:
        a, b = self._number(low), self._number(high)
        a = a if a.is_finite else min(b, 0) * 2 - 1
        b = b if b.is_finite else max(a, 0) * 2 + 1
        inside = self._values | {self.q: a + (b - a) * sp.Rational(4142, 10007)}
        return lambda condition: bool(replaced(condition, inside))

    def _solved(self, margin: sp.Expr) -> list[sp.Expr]:
        terms = [margin.diff(self.q, k).subs(self.q, 0) / sp.factorial(k) for k in range(3)]
        while terms and self._number(terms[-1]) == 0:
            terms.pop()
        found = [root.xreplace(dict(zip(_LETTERS, terms, strict=False))) for root in _general_roots(len(terms) - 1)]
        return [root for root in found if self._number(root).is_real]

    def _cut(self, ends: list[sp.Expr], margins: Sequence[sp.Expr]) -> list[sp.Expr]:
        def inner(low: sp.Expr, high: sp.Expr) -> Iterator[sp.Expr]:
            holds, a, b = self._holds_between(low, high), self._number(low), self._number(high)
            for margin in margins:
                yield from (r for r in self._roots(branches.branch(margin, self.q, holds)) if a < self._number(r) < b)

        while more := {self._number(root): root for pair in pairwise(ends) for root in inner(*pair)}:
            ends = sorted([*ends, *more.values()], key=self._number)
        return ends

    def intervals(self, design: int, tolerance: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        rivals = self.costs[-1:] if self.method.decision.least else self.costs
        margins = [self.costs[design] - (1 + tolerance) * rival for rival in rivals]
        found: list[tuple[sp.Expr, sp.Expr]] = []
        for low, high in pairwise(self._cut(self.kinks, margins)):
            holds = self._holds_between(low, high)
            if all(holds(sp.Le(margin, 0, evaluate=margin.is_number)) for margin in margins):
                found.append((found.pop()[0] if found and found[-1][1] == low else low, high))
        return found

    def probability(self, cdf: Measure, design: int, tolerance: sp.Expr) -> sp.Expr:
        """Returns the sum over the intervals of the differences of the distribution function."""
        intervals, known = self.intervals(design, tolerance), {self.kinks[0]: sp.S.Zero, self.kinks[-1]: sp.S.One}
        below = {end: known[end] if end in known else cdf(end) for span in intervals for end in span}
        return sp.Add(*(below[high] - below[low] for low, high in intervals))


_LETTERS = sp.symbols("c b a", cls=sp.Dummy)


@cache
def _general_roots(degree: int) -> list[sp.Expr]:
    x = sp.Dummy()
    return list(sp.solve(sp.Add(*(_LETTERS[k] * x**k for k in range(degree + 1))), x)) if degree > 0 else []
