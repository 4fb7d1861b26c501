"""The defining double integral in mpmath: over the strength's density, with Gauss rules.

The runtime only suggests where to cut the ranges. A poor cut costs time or leaves the error too large to use.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, pairwise, repeat
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from mpmath.calculus.quadrature import GaussLegendre
from sympy.codegen.cfunctions import expm1

from resilspec.compiler.derive.ageing.problem import AGE, STRENGTH, Problem
from resilspec.compiler.derive.evidence import NotApplicable, Point
from resilspec.runtime.errors import InputError

TOLERANCE = 3e-9
"""For the difference between a rule and one of twice the points. The second is kept, and is far better."""
_DIGITS = 22
_FIRST_EVALUATIONS = 120_000
_LATER_EVALUATIONS = 12_000
"""Of the load's tail, at the spec's own point and at each other one. A point that needs more is passed over."""
_BOUND_WEIGHT = 1000
"""A panel that is left out costs all that it holds, so its bound counts for more than a difference of rules."""
_BITS = 60

Row = Sequence[Any]


@dataclass
class _Panel:
    low: Any
    high: Any
    value: Row | None
    """None while only a bound is known, which stands as its error."""
    error: Row


@cache
def _rule(degree: int) -> list[tuple[Any, Any]]:
    return list(GaussLegendre(mpmath.mp).calc_nodes(degree, 100))


def _panel(function: Callable[[Any], Row], low: Any, high: Any) -> _Panel:
    @cache
    def by(degree: int) -> Row:
        middle, half = (low + high) / 2, (high - low) / 2
        rows = zip(*(function(middle + half * x) for x, _ in _rule(degree)), strict=True)
        return [half * mpmath.fdot(row, (weight for _, weight in _rule(degree))) for row in rows]

    # Degrees 2, 3 and 4 have 6, 12 and 24 points.
    is_easy = len(by(3)) == 1 and abs(by(3)[0] - by(2)[0]) <= TOLERANCE * by(3)[0]
    rough, fine = (by(2), by(3)) if is_easy else (by(3), by(4))
    return _Panel(low, high, fine, [abs(a - b) for a, b in zip(rough, fine, strict=True)])


def _integral(function: Callable[[Any], Row], panels: list[_Panel], floor: Any) -> Row:
    """Works on the worst panel until every row has converged."""
    while True:
        rows = range(len(panels[0].error))
        totals = [mpmath.fsum(panel.value[i] for panel in panels if panel.value) for i in rows]
        errors = [mpmath.fsum(panel.error[i] for panel in panels) / (TOLERANCE * totals[i] + floor) for i in rows]
        if max(errors) <= 1:
            return totals
        row = errors.index(max(errors))
        worst = panels.pop(max(range(len(panels)), key=lambda i: panels[i].error[row]))
        edges = [worst.low, (worst.low + worst.high) / 2, worst.high] if worst.value else [worst.low, worst.high]
        panels += [_panel(function, low, high) for low, high in pairwise(edges)]


class _Definition:
    def __init__(self, problem: Problem, asset: Any, point: Point, evaluations: int) -> None:
        self.problem, self.asset, self.point, self.left = problem, asset, point, evaluations
        self.t, self.rate = point.number(problem.axis.symbol), point.number(problem.rate)
        self.share = cache(point.function([AGE], problem.degradation))
        above = problem.load.above(STRENGTH).replace(
            lambda e: e.is_Add and len(e.args) == 2 and 1 in e.args and isinstance(1 - e, sp.exp),
            lambda e: -expm1((1 - e).args[0], evaluate=False),
        )
        self._above = point.function([STRENGTH], above)
        self.ages = [self.t * u for u in (*asset.pieces(float(self.t)).low.tolist(), 1)]
        self.spans = [(a + (b - a) * 1e-13, b - (b - a) * 1e-13) for a, b in pairwise(self.ages)]
        self.shares = [self.share(age) for age in (0, self.t, *(age for span in self.spans for age in span))]
        load = problem.load
        self.marks = [point.number(x) for x, _ in load.atoms] if load.is_discrete else asset.load.marks.tolist()
        self.certain = float(asset.load.offset + asset.load.factor * asset.load.law.from_score(-10.0))
        # A root of the time is smooth in the time's square root.
        self.power = (
            2 if any(p.base.has(AGE) and not p.exp.is_Integer for p in problem.degradation.atoms(sp.Pow)) else 1
        )

    def above(self, level: Any) -> Any:
        self.left -= 1
        if self.left < 0:
            raise NotApplicable
        if self.problem.load.is_discrete:  # As in exact decimals, a tie is no failure.
            return mpmath.mpf(self._above(level + abs(level) * 1e-20))
        # Far below its range, a Gumbel tail is an exponential of a number with millions of digits.
        return mpmath.mpf(1) if level < self.certain else mpmath.mpf(self._above(level))

    def crossing(self, strength: Any, mark: Any, low: Any, high: Any) -> list[Any]:
        starts_below = self.share(low) * strength < mark
        if starts_below == (self.share(high) * strength < mark):
            return []
        self.left -= _BITS // 4
        for _ in range(_BITS):
            middle = (low + high) / 2
            low, high = (middle, high) if (self.share(middle) * strength < mark) == starts_below else (low, middle)
        return [low]

    def given(self, strength: Any) -> Row:
        def chance(age: Any) -> Row:
            return [self.above(self.share(age) * strength)]

        def substituted(root: Any) -> Row:
            return [chance(root**self.power)[0] * self.power * root ** (self.power - 1)]

        cuts = [age for span in self.spans for mark in self.marks for age in self.crossing(strength, mark, *span)]
        spans = [(low, high) for low, high in pairwise(sorted([*self.ages, *cuts])) if low < high]
        if self.problem.load.is_discrete:
            exposure = mpmath.fsum((high - low) * chance((low + high) / 2)[0] for low, high in spans)
        else:
            panels = [_panel(substituted, *(mpmath.root(age, self.power) for age in span)) for span in spans]
            exposure = _integral(substituted, panels, mpmath.mpf("1e-310") * self.t)[0] if spans else 0
        survives = mpmath.exp(-self.rate * exposure)
        return [survives, -mpmath.expm1(-self.rate * exposure), self.rate * chance(self.t)[0] * survives]

    def measures(self) -> Row:
        strength, point = self.problem.strength, self.point
        if strength.is_discrete:
            rows = [[point.number(p) * v for v in self.given(point.number(x))] for x, p in strength.atoms]
            return [mpmath.fsum(row) for row in zip(*rows, strict=True)]
        offset, factor, formulas = point.number(strength.offset), point.number(strength.factor), strength.law.formulas
        pdf, law = point.function([STRENGTH], formulas.pdf(STRENGTH)), self.asset.strength.law
        # A density that starts at 0 may be singular there, and is tame in the logarithm.
        is_logged = point.number(formulas.low) == 0

        def weighted(y: Any) -> Row:
            x = mpmath.exp(y) if is_logged else y
            weight = pdf(x) * (x if is_logged else 1)
            return [weight * value for value in self.given(offset + factor * x)]

        edges = {mpmath.mpf(x) for x in law.from_score(np.linspace(-37.5, 37.5, 21)).tolist() if np.isfinite(x)}
        kinks = [mark / share for mark in self.marks for share in self.shares[:2] + self.shares[3:-1] if share]
        kinks = [(value - offset) / factor for value in (*kinks, *self.asset.strength.marks.tolist())]
        edges = {x for x in edges | {x for x in kinks if min(edges) < x < max(edges)} if x > 0 or not is_logged}
        panels = []
        for low, high in pairwise(sorted(edges)):
            below, above = law.tails(np.array([float(low), float(high)]))
            mass = _BOUND_WEIGHT * min(below[1], above[0], np.ptp(below) + 1e-15)
            chances = [self.above(share * (offset + factor * x)) for x in (low, high) for share in self.shares]
            survives, most = mpmath.exp(-self.rate * self.t * min(chances)), self.rate * max(chances)
            bounds = [mass * survives, mass * min(1, most * self.t), mass * most * survives]
            start, end = (mpmath.log(x) if is_logged else x for x in (low, high))
            panels.append(_Panel(start, end, None, bounds))
        return _integral(weighted, panels, mpmath.mpf("1e-292"))


def measures(problem: Problem, asset: sp.Expr) -> Callable[[Point], Row]:
    """The reliability, the failure probability and the density at a point. The three outputs share the work."""

    budgets = chain([_FIRST_EVALUATIONS], repeat(_LATER_EVALUATIONS))

    @cache
    def attempted(point: Point) -> Row | None:
        with mpmath.workdps(_DIGITS), np.errstate(all="ignore"):
            try:
                return _Definition(problem, point.run(asset), point, next(budgets)).measures()
            except (NotApplicable, InputError):  # The degradation need not be defined past the spec's times.
                return None

    def found(point: Point) -> Row:
        if (row := attempted(point)) is None:
            raise NotApplicable
        return row

    return found
