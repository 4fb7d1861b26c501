"""Whether a function of normal scores has a mean, and how much of that lies beyond a given score.

The function is followed outward along rays, as far as floats can show it. Its growth is the rise of its logarithm
over the fall of the density's. There is no mean if that ends near 1 or above, or still gathers pace at an overflow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.normal import REACH

_STEP = 1.1
_AT_REACH = 38
_RADII = REACH * _STEP ** np.arange(-_AT_REACH, 60)
_OFFSET = 0.1
"""Keeps the rays off the lines on which two variables are equal, or one is 0."""
_MOST_GROWTH = 0.985
"""Above this, a mean that exists still has more than 1e-5 of its weight out of reach."""
_FAR, _HUGE = 7, 1e50


@dataclass(frozen=True)
class Tails:
    """How each row of a function behaves far out."""

    divergence: Floats
    """0 if it has a mean. Otherwise an infinity of its sign, or NaN if it runs away with both signs."""
    weighted: Floats
    """At each radius, roughly what the scores about that far out add to the mean of its absolute value."""

    def beyond(self, reach: float) -> Number:
        """A generous estimate of what an integral leaves out if it ends at this score."""
        return self.weighted[:, reach < _RADII * (_STEP - 1e-9)].max(axis=1)


def tails(function: Callable[[Floats], Floats], size: int, toward: Floats | None = None) -> Tails:
    """Returns whether each row of the function has a mean, and where its weight lies.

    The function takes columns of `size` scores. It gives NaN where a variable has left the range of floats.
    The rays run along the axes, the diagonals, and any columns of `toward`.
    """
    rays = np.array(list(product((-1.0, 0.0, 1.0), repeat=size))).T if size <= 3 else np.eye(size, size + 1)
    if size > 3:
        rays[:, -1] = 1
        rays = np.hstack([rays, -rays])
    rays = rays if toward is None else np.hstack([rays, toward])
    rays = rays[:, rays.any(axis=0)]
    scores = (rays / np.linalg.norm(rays, axis=0))[..., None] * _RADII
    scores[rays == 0] = _OFFSET
    with np.errstate(all="ignore"):
        values = function(scores.reshape(size, -1)).reshape(-1, *scores.shape[1:])
        logs, falls = np.log(np.abs(values)), (scores**2).sum(axis=0) / 2
        is_seen = np.logical_and.accumulate(np.isfinite(values), axis=-1)
        divergence = _divergence(values, np.diff(logs) / np.diff(falls), is_seen.sum(axis=-1))
        return Tails(divergence.sum(axis=1), np.where(is_seen, np.exp(logs - falls) * _RADII, 0.0).max(axis=1))


def _divergence(values: Floats, growth: Floats, seen: Indices) -> Floats:
    """For each row and ray, a signed infinity if it runs away, or else 0. The first `seen` values are finite."""

    def at(table: Floats, position: Indices) -> Floats:
        return np.take_along_axis(table, position.clip(0, table.shape[-1] - 1)[..., None], axis=-1)[..., 0]

    # The very last value is passed over: beside a variable's bound it is mostly rounding.
    early, middle, late = (at(growth, seen - back) for back in (5, 4, 3))
    gathers_pace = (late - middle >= middle - early) & (middle - early > 1e-6 * np.abs(late))
    is_huge = np.abs(at(values, seen - 1)) > _HUGE
    overflows = np.isinf(at(values, seen)) & ((seen < 5) | (is_huge & (gathers_pace | (late > _MOST_GROWTH))))
    end = np.minimum(seen, _AT_REACH + 1)
    outermost = np.minimum(at(growth, end - 4), at(growth, end - 3))
    is_steep = (outermost > _MOST_GROWTH) & (at(values, end - 1) != 0) & (_RADII[np.maximum(end - 1, 0)] > _FAR)
    return np.where(overflows, at(values, seen), np.where(is_steep, at(values, end - 1) * np.inf, 0.0))
