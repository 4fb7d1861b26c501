"""The outputs of a planning horizon from their definitions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import mpmath

from resilspec.compiler.derive.evidence import NotApplicable, Point, Within
from resilspec.compiler.derive.performance.outputs import ROUNDING
from resilspec.compiler.derive.performance.reference import Followed
from resilspec.compiler.derive.resilience.plan import Plan

_FARTHEST_PEAK = 10**7


class Defined:
    """Each output from its definition, at a point."""

    def __init__(self, plan: Plan, curve: Followed, point: Point) -> None:
        self._curve = curve
        self._rate, self._chance, self._horizon = map(point.number, (plan.rate, plan.chance, plan.horizon))
        self.area = cache(lambda: curve.integral(lambda _, level: 1 - level, 0, curve.duration))
        self.long_run = cache(self._long_run)

    def _poisson(self, term: Callable[[int], Any], tilt: Any = 1) -> Any:
        """The sum from 1 of the Poisson probabilities times the term, which shrinks as `tilt` to the count."""
        mean = self._rate * self._horizon
        peak = mean * abs(tilt)
        if peak > _FARTHEST_PEAK:
            raise NotApplicable
        first, last = max(1, int(peak - 12 * mpmath.sqrt(peak))), int(peak + 12 * mpmath.sqrt(peak)) + 60
        chance, total = mpmath.exp(-mean) * mean ** (first - 1) / mpmath.factorial(first - 1), mpmath.mpf(0)
        for count in range(first, last):
            chance *= mean / count
            total += chance * term(count)
        return total

    def loss(self) -> Within:
        return Within(self.area() / self._horizon, ROUNDING * self._curve.duration / self._horizon)

    def index(self) -> Any:
        share = self._chance * self.area() / self._horizon
        return 1 - self._poisson(lambda count: share**count, share)

    def failures(self) -> Any:
        return self._poisson(lambda count: count * self._chance)

    def _long_run(self) -> Any:
        rate, end = self._rate * self._chance, self._curve.duration
        kept = self._curve.integral(lambda a, level: level * rate * mpmath.exp(-rate * a), 0, end)
        return kept + mpmath.exp(-rate * end)
