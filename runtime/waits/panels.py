"""Functions of time that are polynomials on panels, to full relative precision in both tails.

A time is held as an anchor and an offset from it, and panels divide the offset's logarithm. An anchor is a time at
which a wait can start with a probability above 0. A density that is a power of the offset is then smooth.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from resilspec.runtime.errors import Place, Problem
from resilspec.runtime.kernels import Floats, Indices

FIRST, FOREVER = 1e-100, 1e250
"""The least offset, and the last time."""
NOTHING = 1e-285
TIE = 2.0**-48
"""Times that are this close, relatively, are the same time."""

_NODES = -np.cos(np.linspace(0, np.pi, 17)) * (1 - 1e-9)
"""Just inside a panel, which may end at a jump."""
_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1)).T
_TOLERANCE, _NARROWEST = 1e-11, 1e-10
_GRADED = np.array([1.0, 3, 8, 20, 50])
_STRIDE = 1024
"""More than the range of the offset's logarithm."""
_SPLIT_AT_ONCE = 256


class Times(NamedTuple):
    anchor: Floats
    offset: Floats

    @classmethod
    def of(cls, t: Floats) -> Times:
        return cls(t, np.zeros_like(t))

    @property
    def value(self) -> Floats:
        return self.anchor + self.offset

    def since(self, start: Floats | float) -> Floats:
        return (self.anchor - start) + self.offset

    def taken(self, which: Indices | NDArray[np.bool_]) -> Times:
        return Times(self.anchor[which], self.offset[which])

    def segments(self, anchors: Floats) -> Indices:
        """Returns the position of the last anchor at or before each time, or -1."""
        found = np.searchsorted(anchors, self.value, side="right") - 1
        return found - ((found >= 0) & (self.since(anchors[found]) < 0))


Function: TypeAlias = Callable[[Times], Floats]
"""For flat arrays of times."""


@dataclass
class Horizon:
    """The time up to which one tree has been solved, and why no further."""

    at: Place
    end: float = FOREVER
    cause: Problem | None = None

    def cut(self, end: float, cause: Problem | None = None) -> None:
        if end < self.end:
            self.end, self.cause = (
                end,
                cause or Problem(self.at, f"it takes too many steps to follow past t = {end:.3g}"),
            )


def snapped(times: Floats, onto: Floats, scale: Floats) -> Floats:
    """Returns the times, each moved onto the first of some ascending ones that is within rounding of it."""
    near = np.append(onto, np.inf)[np.searchsorted(onto, times - TIE * scale)]
    return np.where(np.abs(near - times) <= TIE * scale, near, times)


def thinned(items: Floats, most: int) -> Floats:
    return np.take(items, np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int), axis=0)


class Panels(NamedTuple):
    """In the order of time. `low` and `high` are logarithms of offsets."""

    anchors: Floats
    segment: Indices
    low: Floats
    high: Floats

    @classmethod
    def between(cls, anchors: Floats, marks: Floats, end: float) -> Panels:
        """Returns panels from the first anchor to the end, cut at the marks, and ever wider away from them."""
        anchors = anchors[: max(1, np.searchsorted(anchors, end))]
        edges = []
        for anchor, following in zip(anchors, [*anchors[1:], end], strict=True):
            low, high = np.log([FIRST, max(following - anchor, 2 * FIRST)])
            cuts = np.log(marks[(marks > anchor * (1 + TIE) + FIRST) & (marks < following)] - anchor)
            first, last = (cuts.min(), cuts.max()) if cuts.size else (min(high, 0.0),) * 2
            own = np.unique(np.concatenate([[low, high], cuts, first - _GRADED, last + _GRADED]).clip(low, high))
            edges.append(np.append(own[:-1][np.diff(own) > _NARROWEST / 100], high))
        segment = np.repeat(np.arange(len(edges)), [own.size - 1 for own in edges])
        return cls(anchors, segment, np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges]))

    def times(self, which: Indices | slice = slice(None), places: Floats = _NODES) -> Times:
        """Returns the times at some places, from -1 to 1, in each of these panels."""
        low, high = self.low[which, None], self.high[which, None]
        offsets = np.exp((low + high) / 2 + (high - low) / 2 * places).ravel()
        return Times(np.repeat(self.anchors[self.segment[which]], places.size), offsets)

    @property
    def starts(self) -> Times:
        return Times(self.anchors[self.segment], np.exp(self.low))

    @property
    def blur(self) -> Floats:
        """The rounding of each panel's times, relative to its offsets. A function of the time itself is no sharper."""
        return np.asarray(TIE * self.anchors[self.segment] / np.exp(self.high))

    def located(self, times: Times) -> tuple[Indices, Floats, Floats]:
        """Returns each time's panel, its place in that, and its offset, which is negative before the first."""
        segment = times.segments(self.anchors).clip(0)
        offset = times.since(self.anchors[segment])
        y = np.log(np.maximum(offset, FIRST))
        panel = (np.searchsorted(self.segment * _STRIDE + self.low, segment * _STRIDE + y, side="right") - 1).clip(0)
        low, high = self.low[panel], self.high[panel]
        return panel, ((2 * y - low - high) / (high - low)).clip(-1, 1), offset


def _refined(
    function: Function, panels: Panels, allowed: Callable[[Panels, Floats], Floats], most: int, horizon: Horizon
) -> tuple[Panels, Floats]:
    """Halves panels, the earliest first, until their last coefficients are small. Returns them with their values."""
    values = function(panels.times()).reshape(-1, _NODES.size)
    while True:
        anchors, segment, low, high = panels
        rounding = 4e-15 * (1 + np.abs(high)) * np.ptp(values, axis=1) / (high - low)
        sizes, bar = np.abs(values @ _COEFFICIENTS[:, -8:]), allowed(panels, values) + rounding
        last = sizes[:, -2:].sum(axis=1)
        is_noise = (last < 100 * bar) & (sizes.max(axis=1) < 10 * last)  # Small coefficients that have stopped falling.
        is_rough = (last > bar) & ~is_noise
        rough = np.flatnonzero(is_rough & (high - low > _NARROWEST))[:_SPLIT_AT_ONCE]
        if not rough.size or low.size > most:
            break
        copies = np.sort(np.append(np.arange(low.size), rough))
        left, middle = rough + np.arange(rough.size), (low[rough] + high[rough]) / 2
        panels, values = Panels(anchors, segment[copies], low[copies], high[copies]), values[copies]
        panels.high[left], panels.low[left + 1] = middle, middle
        halves = np.append(left, left + 1)
        values[halves] = function(panels.times(halves)).reshape(-1, _NODES.size)
    if rough.size:
        horizon.cut(panels.starts.value[rough[0]])
    kept = slice(max(1, rough[0]) if rough.size else None)
    return Panels(anchors, segment[kept], low[kept], high[kept]), values[kept]


def _polynomial(coefficients: Floats, panel: Indices, x: Floats) -> Floats:
    """Returns each panel's polynomial at x, by Clenshaw's recurrence. The coefficients have a column a panel."""
    twice, now, before = 2 * x, np.zeros_like(x), np.zeros_like(x)
    for row in coefficients[:0:-1]:
        now, before = row[panel] + twice * now - before, now
    found: Floats = coefficients[0][panel] + x * now - before
    return found


class Interpolant:
    """A costly function that is never negative, from polynomials for its logarithm."""

    def __init__(self, function: Function, panels: Panels, most: int, horizon: Horizon) -> None:
        def allowed(panels: Panels, values: Floats) -> Floats:
            blurred = panels.blur * np.ptp(values, axis=1) / (panels.high - panels.low)
            return np.asarray(_TOLERANCE + blurred + 1e8 * NOTHING / np.exp(values.max(axis=1)))

        self._panels, values = _refined(lambda t: np.log(function(t) + 1e-305), panels, allowed, most, horizon)
        self._coefficients = np.ascontiguousarray((values @ _COEFFICIENTS).T)
        self._ceiling = np.where((top := values.max(axis=1)) < np.log(NOTHING), -np.inf, top + 1)

    def __call__(self, times: Times) -> Floats:
        panel, x, offset = self._panels.located(times)
        found = np.exp(np.minimum(_polynomial(self._coefficients, panel, x), self._ceiling[panel]))
        return np.where((offset > 0) | ((offset == 0) & (found > FIRST**0.3)), found, 0.0)


class Cumulative:
    """The integral, from the first anchor on, of a function that is never negative."""

    def __init__(self, function: Function, panels: Panels, horizon: Horizon, most: int = 20_000) -> None:
        def gains(panels: Panels, values: Floats) -> Floats:
            return chebyshev.chebint(values @ _COEFFICIENTS, lbnd=-1, axis=1) * (panels.high - panels.low)[:, None] / 2

        def allowed(panels: Panels, values: Floats) -> Floats:
            own = np.abs(gains(panels, values).sum(axis=1))
            before: Floats = np.append(0.0, np.cumsum(own[:-1]))
            blurred = np.minimum(panels.blur * values.max(axis=1), TIE * own.sum())
            return np.asarray(
                blurred + _TOLERANCE * (before + own / 100 + NOTHING) / (panels.high - panels.low).clip(1e-3)
            )

        self.panels, self.values = _refined(lambda t: function(t) * t.offset, panels, allowed, most, horizon)
        """Its values are the function's times the offset, by panel and node."""
        self._coefficients = np.ascontiguousarray(gains(self.panels, self.values).T)
        self.totals: Floats = np.append(0.0, np.cumsum(self._coefficients.sum(axis=0).clip(0)))
        """Up to the start of each panel, and then to the end."""

    def __call__(self, times: Times) -> Floats:
        panel, x, offset = self.panels.located(times)
        before = self.totals[panel]
        found: Floats = before + _polynomial(self._coefficients, panel, x) * (offset > FIRST)
        return found.clip(before, self.totals[panel + 1])
