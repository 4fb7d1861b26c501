"""Families between a least and a greatest value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from resilspec.runtime.distributions.base import Continuous, Summary
from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.roots import narrowed

_RANKING_TURNS, _MOST_TURNS = 3, 100


@dataclass(frozen=True)
class Uniform(Continuous):
    low: float
    high: float

    name = "uniform"
    has_location, shapes = True, None

    def tails(self, x: Number) -> tuple[Number, Number]:
        x, width = np.minimum(np.maximum(x, self.low), self.high), self.high - self.low
        return (x - self.low) / width, (self.high - x) / width

    def log_pdf(self, x: Number) -> Number:
        return np.where((self.low <= x) & (x <= self.high), -np.log(self.high - self.low), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        width = self.high - self.low
        return np.where(below < above, self.low + width * below, self.high - width * above)

    def expected(self) -> Number:
        return (self.low + self.high) / 2

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, shift + stretch

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, float]:
        return x[0], x[-1]

    def error_axes(self, x: Floats) -> None:
        return None


@dataclass(frozen=True)
class Triangular(Continuous):
    low: float
    mode: float
    high: float

    name = "triangular"
    has_location, shapes = True, (0.0, 1.0)

    def _sides(self) -> tuple[float, float, float]:
        return self.mode - self.low, self.high - self.mode, self.high - self.low

    def _is_rising(self, x: Number) -> Number:
        return (x < self.mode) | (self.mode == self.high)

    def tails(self, x: Number) -> tuple[Number, Number]:
        (rise, fall, width), x = self._sides(), np.clip(x, self.low, self.high)
        left, right = x - self.low, self.high - x
        below = np.where(self._is_rising(x), left**2 / rise, rise + (x - self.mode) * (1 + right / fall))
        above = np.where(self._is_rising(x), fall + (self.mode - x) * (1 + left / rise), right**2 / fall)
        return below / width, above / width

    def log_pdf(self, x: Number) -> Number:
        (rise, fall, width), x = self._sides(), np.asarray(x)
        height = np.where(self._is_rising(x), (x - self.low) / rise, (self.high - x) / fall)
        return np.where((self.low <= x) & (x <= self.high), np.log(2 * height / width), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        rise, fall, width = self._sides()
        left, right = np.sqrt(below * rise * width), np.sqrt(above * fall * width)
        # Measured from the nearer end, so that a tail keeps its digits even where the mode is at that end.
        from_low = np.where(below * width <= rise, left, width * (rise + below * fall) / (width + right))
        from_high = np.where(above * width <= fall, right, width * (fall + above * rise) / (width + left))
        return np.where(below < above, self.low + from_low, self.high - from_high)

    def corners(self) -> tuple[float, ...]:
        return (self.mode,)

    def expected(self) -> Number:
        return (self.low + self.mode + self.high) / 3

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, shift + stretch * shape, shift + stretch

    def moments(self) -> Summary:
        rise, fall, width = self._sides()
        variance = (width**2 - rise * fall) / 18
        third = (fall - rise) * (width + rise) * (width + fall) / 270
        return self.expected(), np.sqrt(variance), third / variance**1.5

    def l_moments(self) -> Summary:
        rise, fall, width = self._sides()
        shares = rise / width, fall / width
        second = sum(s**2 * (1 / 3 - s / 5) for s in shares)
        left, right = (s**2 * (1 / 3 - 3 * s / 5 + 2 * s**2 / 7) for s in shares)
        return self.expected(), width * second, (right - left) / second

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, float, float]:
        """The mode is one of the values. From many in turn: the best ends for it, then the best mode for those."""
        z = (x - x[0]) / (x[-1] - x[0])
        waiting = set(z[np.linspace(0, z.size - 1, int(np.clip(200_000 // z.size, 8, 200))).astype(int)])
        found: dict[float, float] = {}
        while waiting:
            modes = np.array(sorted(waiting))
            for mode, below, above in zip(modes, *_overhangs(z, modes, _RANKING_TURNS), strict=True):
                heights = _sums_of_side(z + below) + _sums_of_side((1 - z + above)[::-1])[::-1]
                found[mode] = heights[np.searchsorted(z, mode)] - z.size * np.log(1 + below + above)
                waiting.add(z[np.argmax(heights)])
            waiting -= found.keys()
        mode = max(found, key=found.__getitem__)
        below, above = _overhangs(z, np.array([mode]), _MOST_TURNS)[:, 0]
        return x[0] - below * (x[-1] - x[0]), x[np.searchsorted(z, mode)], x[-1] + above * (x[-1] - x[0])

    def error_axes(self, x: Floats) -> None:
        return None


def _sums_of_side(distances: Floats) -> Floats:
    """For each value as the mode, the sum over those before it of log(distance / the mode's distance)."""
    logs = np.log(np.maximum(distances, 1e-300))
    sums: Floats = np.cumsum(logs) - np.arange(1, logs.size + 1) * logs
    return sums


def _overhangs(z: Floats, modes: Floats, turns: int) -> Floats:
    """For each mode, how far the best ends lie beyond 0 and 1. Each in turn is put where the likelihood is level."""
    gaps = np.zeros((2, modes.size))

    def slope(side: int, own: Indices, which: Indices, log_gap: Floats) -> Floats:
        distances, peaks, gap = np.abs(side - z), np.abs(side - modes[own[which]]), np.exp(log_gap)
        pull = (np.maximum(peaks[:, None] - distances, 0) / (distances + gap[:, None])).sum(axis=1) / (peaks + gap)
        return np.asarray(np.log(pull * (1 + gap + gaps[1 - side, own[which]]) / z.size))

    for _ in range(turns):
        before = gaps.copy()
        for side in (0, 1):
            own = np.flatnonzero(modes != side)
            function, ends = partial(slope, side, own), np.outer([-np.log(2 * z.size), 3.0], np.ones(own.size))
            ends[0] += np.log(np.abs(side - modes[own]) / 2)
            values = np.array([function(np.arange(own.size), end) for end in ends])
            gaps[side, own] = np.exp(narrowed(function, ends, values, 1e-14, is_costly=True).mean(axis=0))
        if np.allclose(gaps, before, rtol=1e-12, atol=0):
            break
    return gaps
