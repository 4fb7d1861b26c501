"""The highest point of a rough function of several variables, in floats, by differential evolution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from resilspec.compiler.mathematics.evaluator.arithmetic import Values

_MEMBERS = 24
"""Of the population, for each variable."""


def evolved(height: Callable[[Values], Values], known: Values, trials: int) -> tuple[Values, float]:
    """Returns the best point from -1 to 1 in each variable, and its height. Points are columns, and NaN is lowest.

    The `known` points join a stratified sample. There are about so many trials for each variable.
    """

    def heights_of(points: Values) -> Values:
        return np.fmax(height(points), -np.inf)

    random, size = np.random.default_rng(0), len(known)
    count = size * max(_MEMBERS, trials // 8)
    points = np.hstack([known, (random.random((size, count)).argsort(axis=1) + 0.5) / count * 2 - 1])
    heights = heights_of(points)
    best = np.argsort(-heights, kind="stable")[: size * _MEMBERS]
    points, heights = points[:, best], heights[best]
    for _ in range((trials - count // size) // _MEMBERS):
        one, other = (points[:, random.permutation(best.size)] for _ in range(2))
        pull, push = random.random((2, best.size))
        moved = points + pull**2 * (points[:, [heights.argmax()]] - points) + (0.3 + 0.7 * push) * (one - other)
        moved = np.where(random.random(points.shape) < 0.9, moved.clip(-1, 1), points)
        found = heights_of(moved)
        points, heights = np.where(found > heights, moved, points), np.maximum(found, heights)
    return points[:, heights.argmax()], float(heights.max())
