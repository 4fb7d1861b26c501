"""The lowest point of each of many functions of one variable, within a bracket."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from resilspec.runtime.kernels import Floats, Indices

Curves: TypeAlias = Callable[[Indices, Floats], Floats]
"""Takes the number of a function and a point on it, as two arrays."""

ROUNDING = 2.0**-52
POINTS_A_CALL = 1024
"""A call on fewer points than this costs as much, so a few brackets are cut in many places at once."""


class Lowest(NamedTuple):
    at: Floats
    value: Floats
    error: Floats
    """What the last steps gained."""


def spaced(start: Floats, end: Floats, ways: int) -> Floats:
    """A row of points for each bracket that divide it so many ways. Its ends are kept exactly."""
    points = start[:, None] + (end - start)[:, None] * (np.arange(ways + 1) / ways)
    points[:, -1] = end
    return points


def sampled(function: Curves, which: Indices, points: Floats) -> Floats:
    """The values at a row of points for each function."""
    return function(np.repeat(which, points.shape[1]), points.ravel()).reshape(points.shape)


def lowest(function: Curves, low: Floats, high: Floats, width: float = ROUNDING, sign_only: bool = False) -> Lowest:
    """Returns the lowest point in each bracket. NaN is passed over.

    It zooms in on the lowest of evenly spaced points, so a kink or a jump does not mislead it.
    With `sign_only` it stops as soon as it is plain whether the function goes below 0.
    """
    found, active = Lowest(low.copy(), np.full(low.size, np.inf), np.zeros(low.size)), np.arange(low.size)
    while active.size:
        ways, each = 2 * int(np.clip(POINTS_A_CALL // 2 // active.size, 3, 64)), np.arange(active.size)
        points = spaced(low, high, ways)
        values = np.fmin(sampled(function, active, points), np.inf)
        best = values.argmin(axis=1)
        least, at, before = values[each, best], points[each, best], found.value[active]
        found.error[active] = np.where(least < before, before - least, 0.0)
        found.at[active], found.value[active] = np.where(least <= before, [at, least], [found.at[active], before])
        left, right = np.maximum(best - 1, 0), np.minimum(best + 1, ways)
        low, high = points[each, left], points[each, right]
        going = high - low > 2 * width * np.maximum(0.25, np.abs(at))
        if sign_only:  # A dip that has levelled out far above 0 will not reach it.
            going &= (least >= 0) & (1e3 * (np.maximum(values[each, left], values[each, right]) - least) > least)
        active, low, high = active[going], low[going], high[going]
    return found
