"""Adaptive integration over lines that are cut into smooth pieces, with all the panels of a round in one call.

Each panel is interpolated at 17 Chebyshev points, and its error is read from the last coefficients. The points
include the panel's ends, so a kink or a jump cannot hide beside one, as it can from a Gauss rule.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Floats, Indices, Number

Integrand: TypeAlias = Callable[[Indices, Floats], Floats]
"""For arrays of lines and of points along them, an array with a row for each function to integrate."""

POLE = 1e-9
"""Poles weaker than this, beside the integral, lie where there is no weight to speak of, and pass."""

_DEGREE = 16
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))
_WEIGHTS = np.array([0 if k % 2 else 2 / (1 - k * k) for k in range(_DEGREE + 1)]) @ _COEFFICIENTS
_LAST = _COEFFICIENTS[-4:].T
_INSIDE = np.clip(_NODES, -1 + 2.0**-41, 1 - 2.0**-41)
"""A piece often ends at a jump, where the value on the other side must not be taken."""
_ROUNDS = 120
_FROM_POLE = np.array([1e-4, 1e-6, 1e-8])


class Pieces(NamedTuple):
    """Intervals on numbered lines."""

    line: Indices
    low: Floats
    high: Floats

    @classmethod
    def between(cls, line: Indices, cuts: Floats, count: int, start: float = -np.inf, end: float = np.inf) -> Pieces:
        """Each of `count` lines, from the start to the end, divided at its cuts. They come in order."""
        line, low = np.append(line, np.arange(count)), np.append(cuts, np.full(count, start))
        order = np.lexsort((low, line))
        line, low = line[order], low[order]
        return cls(line, low, np.where(np.diff(line, append=-1) == 0, np.roll(low, -1), end))

    def cut_at(self, marks: Floats) -> Pieces:
        """Their parts between the first and the last of the ascending marks, divided at the others."""
        ends = np.clip(marks, self.low[:, None], self.high[:, None])
        piece, mark = np.nonzero(ends[:, :-1] < ends[:, 1:])
        return Pieces(self.line[piece], ends[piece, mark], ends[piece, mark + 1])

    def where(self, kept: NDArray[np.bool_]) -> Pieces:
        return Pieces(self.line[kept], self.low[kept], self.high[kept])

    def totals(self, rows: Floats, count: int) -> Floats:
        """Each row of values for the pieces, summed over each line."""
        return np.array([np.bincount(self.line, row, count) for row in rows], dtype=float)


@dataclass(frozen=True)
class Integral:
    """Each field is a number, or an array of them."""

    value: Number
    error: Number
    undefined: Number = 0.0
    """The weight of the part where an improper integrand has no value, which is left out."""
    poles: Number = 0.0
    """The weighted strength of its poles that cannot be integrated."""

    def stacked(self) -> Floats:
        """Returns the four fields as one array."""
        return np.array(np.broadcast_arrays(self.value, self.error, self.undefined, self.poles), dtype=float)


def integrals(
    function: Integrand,
    panels: Pieces,
    count: int,
    tolerance: Number,
    allowed: Number = 0.0,
    *,
    weight: Callable[[Floats], Floats] = np.ones_like,
    spare: int = 600_000,
    stop: Callable[[], bool] = bool,
    is_improper: bool = False,
    is_nested: bool = False,
    blur: float = 0.0,
) -> Integral:
    """The integrals of function times weight along `count` lines, over finite panels, in the shape (rows, count).

    One is done when its error is within the tolerance, relative to the integral of the absolute value, or within
    `allowed`. All end when they have taken eight times the values of the first round and `spare` more, or at `stop`.
    An improper integrand may have poles at the ends of panels, or no value in places; otherwise those give NaN.
    A nested one gives the stacked fields of an inner integral, and the result takes on its errors.
    `blur` is how far the end of a panel may lie from the jump that it stands for.
    """
    estimates = partial(_estimates, function, weight, is_improper)
    insets = np.outer(blur * (1 + np.abs(panels.low)), [1, -1])
    first, parts = panels, estimates(panels, insets)
    rows = parts.shape[1] // (4 if is_nested else 1)
    spare += 7 * _NODES.size * panels.line.size
    for _ in range(_ROUNDS):
        line, low, high = panels
        goal, error = np.maximum(tolerance * panels.totals(parts[1, :rows], count), allowed), parts[2, :rows]
        is_open = (panels.totals(error, count) > goal)[:, line] & (high - low > 1e-14 * np.maximum(np.abs(low), 0.01))
        # The worst panels go first, so that work which runs out was spent where it counts.
        bar = np.maximum(goal, 1e-4 * panels.totals(error * is_open, count))
        bar /= np.bincount(line, minlength=count).clip(1)
        split = (is_open & (error > bar[:, line])).any(axis=0)
        spare -= 2 * _NODES.size * int(split.sum())
        if not split.any() or spare < 0 or stop():
            break
        middle = (low[split] + high[split]) / 2
        halves = Pieces(np.tile(line[split], 2), np.append(low[split], middle), np.append(middle, high[split]))
        kept = np.vstack([insets[split] * [1, 0], insets[split] * [0, 1]])
        parts = np.concatenate([parts[..., ~split], estimates(halves, kept)], axis=-1)
        insets = np.vstack([insets[~split], kept])
        panels = Pieces._make(np.append(old[~split], new) for old, new in zip(panels, halves, strict=True))
    value, size, error, undefined = (panels.totals(part[:rows], count) for part in parts)
    poles = np.zeros_like(value)
    if is_improper:
        is_unsettled = (error > np.maximum(max(tolerance, POLE) * size, allowed))[:, first.line].any(axis=0)
        poles += _poles(function, weight, first.where(is_unsettled & (first.high - first.low > 2e-4)), count)[:rows]
    inner = panels.totals(parts[0, rows:], count).reshape(3, rows, count) if is_nested else np.zeros(3)
    return Integral(value, error + 2e-14 * size + 1e3 * poles + inner[0], undefined + inner[1], poles + inner[2])


def _estimates(
    function: Integrand, weight: Callable[[Floats], Floats], is_improper: bool, panels: Pieces, insets: Floats
) -> Floats:
    """For each row and panel: the integral, that of the absolute value, the error, and the weight without a value."""
    half = (panels.high - panels.low) / 2
    points = (panels.low + half)[:, None] + half[:, None] * _INSIDE
    points[:, ::_DEGREE] += insets.clip(-half[:, None] / 100, half[:, None] / 100)
    weights = weight(points)
    values = function(np.repeat(panels.line, _NODES.size), points.ravel()).reshape(-1, *points.shape) * weights
    undefined = np.zeros(values.shape[:2])
    if not np.isfinite(values).all():
        # An end that rounding puts just outside the function's domain takes its neighbour's value.
        ends = values[..., [0, -1]]
        values[..., [0, -1]] = np.where(np.isfinite(ends), ends, values[..., [1, -2]])
        # Far out, a value such as the square of a lognormal overflows where its weight has long been nothing.
        left_out = ~np.isfinite(values) & (is_improper | (weights < 1e-136))
        values[left_out], undefined = 0.0, (left_out * weights) @ _WEIGHTS
    parts = values @ _WEIGHTS, np.abs(values) @ _WEIGHTS, 2 * np.abs(values @ _LAST).sum(axis=-1), undefined
    return np.array(parts) * half


def _poles(function: Integrand, weight: Callable[[Floats], Floats], panels: Pieces, count: int) -> Floats:
    """Toward a pole that cannot be integrated, the value times the distance does not shrink."""
    if not panels.line.size:
        return np.zeros((1, count))
    points = np.stack([panels.low[:, None] + _FROM_POLE, panels.high[:, None] - _FROM_POLE], axis=1)
    values = function(np.repeat(panels.line, points[0].size), points.ravel()).reshape(-1, *points.shape)
    far, middle, near = np.moveaxis(np.abs(values) * weight(points) * _FROM_POLE, -1, 0)
    is_pole = (far > 0) & (middle > 0.8 * far) & (near > 0.8 * middle) & np.isfinite(near)
    return panels.totals(np.where(is_pole, near, 0.0).sum(axis=-1), count)


@cache
def gauss_rule(order: int) -> tuple[Floats, Floats]:
    """The nodes and weights of Gauss and Legendre from 0 to 1, for where the nodes must be fixed beforehand."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
