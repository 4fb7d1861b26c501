"""A curve's integrals from their definition, in mpmath: no closed form, and none of the runtime's code."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp

from resilspec.compiler.derive.evidence import NotApplicable, Point
from resilspec.compiler.derive.performance.branches import margins
from resilspec.compiler.derive.performance.curve import Curve
from resilspec.compiler.resolve.exact import Unrepresentable
from resilspec.compiler.resolve.profiles import PROGRESS

METHOD = "tanh-sinh quadrature of the definition in 30 digits"

Function = Callable[[Any], Any]
_DIGITS = 30
_SETTLED = 1e-19
_SCAN = 96
_NARROWINGS = 90


@contextmanager
def _trying() -> Iterator[None]:
    try:
        with mpmath.workdps(_DIGITS):
            yield
    except (ZeroDivisionError, Unrepresentable):
        raise NotApplicable from None


class Scalar:
    """An expression in one variable at a point, with where it switches branch."""

    def __init__(self, point: Point, variable: sp.Symbol, expression: sp.Expr) -> None:
        with _trying():
            self.at: Function = point.function([variable], expression)
            self.switches = [point.function([variable], margin) for margin in margins(expression, variable)]

    def integral(self, low: Any, high: Any) -> Any:
        return integral(self.at, cuts(self.switches, low, high))


def cuts(switches: Iterable[Function], low: Any, high: Any) -> list[Any]:
    """The ends, and between them each place where a switch changes sign."""
    found, inset = {low, high}, mpmath.mpf(10) ** -20
    with _trying():
        grid = mpmath.linspace(low + (high - low) * inset, high - (high - low) * inset, _SCAN)
        for switch in switches if low < high else ():
            signs = [mpmath.re(switch(x)) > 0 for x in grid]
            for (a, sign), (b, other) in pairwise(zip(grid, signs, strict=True)):
                if sign != other:
                    for _ in range(_NARROWINGS):
                        middle = (a + b) / 2
                        a, b = (middle, b) if (mpmath.re(switch(middle)) > 0) == sign else (a, middle)
                    found.add(a)
    return sorted(found)


def integral(function: Function, edges: Sequence[Any]) -> Any:
    total = mpmath.mpf(0)
    with _trying():
        for low, high in pairwise(edges):
            if high - low > abs(high) * mpmath.mpf(10) ** (5 - _DIGITS):
                total += _panel(function, low, high - low)
    return total


def _panel(function: Function, start: Any, width: Any) -> Any:
    def inside(x: Any) -> Any:
        return function(start + width * min(max(x, 1e-25), 1 - mpmath.mpf(1e-25)))

    # mpmath's tolerance is absolute, so the integrand is brought to a size of about 1.
    size = max(abs(inside(mpmath.mpf(x))) for x in (1e-6, 0.3, 0.6, 1 - 1e-6)) or 1
    with mpmath.workdps(_DIGITS - 5):
        value, error = mpmath.quad(lambda x: inside(x) / size, [0, 1], error=True)
    if not (error <= _SETTLED * max(abs(value), 1e-4) and mpmath.im(value) == 0):
        raise NotApplicable
    return value * size * width


class Followed:
    """A curve at a point, as a function of the time since the incident."""

    def __init__(self, curve: Curve, point: Point) -> None:
        self._curve, self._point, self._symbols = curve, point, list(curve.profiles)
        profiles = curve.profiles.values()
        self._shares = {s.share: None for profile in profiles for s in profile.segments}
        with _trying():
            self._combined = point.function(self._symbols, curve.expression)
        self.failure_duration = max(point.number(profile.failure_duration) for profile in profiles)
        self.duration = max(point.number(profile.duration) for profile in profiles)
        self.final_level = self._combined(*(point.number(profile.final_level) for profile in profiles))

    @cached_property
    def _rows(self) -> list[list[tuple[Any, ...]]]:
        """For each profile and segment: its start, its end, its first and last levels, and its share."""
        shares = {share: Scalar(self._point, PROGRESS, share) for share in self._shares}
        return [
            [(*map(self._point.number, (s.start, s.end, s.first, s.last)), shares[s.share]) for s in profile.segments]
            for profile in self._curve.profiles.values()
        ]

    def _levels_around(self, time: Any) -> list[Function]:
        def along(start: Any, end: Any, first: Any, last: Any, share: Scalar) -> Function:
            return lambda a: first + (last - first) * share.at((a - start) / (end - start))

        def held(level: Any) -> Function:
            return lambda _: level

        return [
            next((along(*row) for row in rows if time < row[1]), None) or held(self._point.number(profile.final_level))
            for rows, profile in zip(self._rows, self._curve.profiles.values(), strict=True)
        ]

    @cached_property
    def _stretches(self) -> list[tuple[Function, list[Any]]]:
        """The level where every profile is smooth, with the edges between which the whole is."""
        corners = {mpmath.mpf(0)}
        for start, end, _, _, share in (row for rows in self._rows for row in rows):
            inner = cuts(share.switches, mpmath.mpf(0), mpmath.mpf(1))[1:-1]
            corners |= {end, *(start + (end - start) * u for u in inner)}
        switches = [self._point.function(self._symbols, m) for m in margins(self._curve.expression, *self._symbols)]

        def applied(function: Callable[..., Any], levels: list[Function]) -> Function:
            return lambda a: function(*(level(a) for level in levels))

        stretches = []
        for low, high in pairwise(sorted(corners)):
            levels = self._levels_around((low + high) / 2)
            stretches.append((applied(self._combined, levels), cuts([applied(s, levels) for s in switches], low, high)))
        return stretches

    def integral(self, of: Callable[[Any, Any], Any], low: Any, high: Any, also: Sequence[Any] = ()) -> Any:
        """`of` takes a time since the incident and the level then. It may switch branch at the times in `also`."""
        total = mpmath.mpf(0)
        for level, edges in self._stretches:
            if low < (edges[0] + edges[-1]) / 2 < high:
                inner = [time for time in also if edges[0] < time < edges[-1]]
                total += integral(lambda a, level=level: of(a, level(a)), sorted([*edges, *inner]))  # type: ignore[misc]
        return total

    @cached_property
    def failed_level(self) -> Any:
        now, number = self.failure_duration, self._point.number
        pairs = zip(self._curve.profiles.values(), self._levels_around(now), strict=True)
        return self._combined(
            *(number(p.robustness) if number(p.failure_duration) == now else f(now) for p, f in pairs)
        )

    @cached_property
    def lowest(self) -> Any:
        found = [self.failed_level, self.final_level]
        with _trying():
            for level, edges in self._stretches:
                for start, end in pairwise(edges):
                    low, high = start + (end - start) * 1e-22, end - (end - start) * 1e-22
                    for count in (_SCAN, *[9] * 14):
                        grid = mpmath.linspace(low, high, count)
                        least, best = min((level(a), i) for i, a in enumerate(grid))
                        low, high = grid[max(best - 1, 0)], grid[min(best + 1, count - 1)]
                    found.append(least)
        return min(found)
