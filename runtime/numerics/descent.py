"""The lowest point near each of some starts, for a function of several variables that may have kinks and jumps."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.extremes import Lowest

Surfaces: TypeAlias = Callable[[Indices, Floats], Floats]
"""Takes the number of a start and a column of the variables, for many points. It never gives NaN."""

_TRIALS = 32
"""In a round, for each variable and one more."""
_MOST_ROUNDS, _LAST_ROUNDS = 300, 20
_FINEST, _FINE = 1e-16, 1e-11
_STRIDES = np.c_[[0.5, 1, 2, 4]]
_MEMORY = 0.2
_FROM_A_BOUND = np.array([0.4, 0.03, 1e-6])
"""Trials beside a bound, as shares of the step. If all are worse, the bound is a local minimum."""


def descended(function: Surfaces, starts: Floats, low: Number, high: Number, steps: Number) -> Lowest:
    """Returns a column for each start. The error is what the last and finest rounds gained.

    This is an evolution strategy. Each round draws trials about the best point, and the better quarter of them
    shape the next cloud, which so comes to lie along a ridge or an edge. A variable whose step is 0 stays.
    """
    (size, count), random = starts.shape, np.random.default_rng(0)
    trials, units = _TRIALS * (size + 1), np.broadcast_to(steps, starts.shape).T
    weights = np.log((trials // 4 + 0.5) / np.arange(1, trials // 4 + 1))
    weights, wide = weights / weights.sum(), trials - trials // 8
    active, at, gain = np.arange(count), starts.T.copy(), np.zeros(count)
    value, cloud, lead = np.array(function(active, starts)), np.tile(np.eye(size), (count, 1, 1)), np.zeros_like(at)
    for left in reversed(range(_MOST_ROUNDS)):
        each, here, unit = np.arange(active.size), at[active, None], units[active, None]
        moves = random.standard_normal((active.size, trials, size)) @ cloud
        moves[:, : _STRIDES.size] = lead[:, None] * _STRIDES
        moves[:, wide:] *= 10 ** random.uniform(-3, 0, (trials - wide, 1))  # For a start in a narrow window.
        points = np.clip(here + moves * unit, np.ravel(low), np.ravel(high))
        values = function(np.repeat(active, trials), points.reshape(-1, size).T).reshape(-1, trials)
        order = np.argsort(values, axis=1, kind="stable")[:, : weights.size]
        better = (points[each[:, None], order] - here) / np.where(unit > 0, unit, np.inf)
        best, width = order[:, 0], np.linalg.norm(cloud, axis=(1, 2))
        gains = (rise := value[active] - values[each, best]) > 0
        gain[active] += np.where(gains & ((width < _FINE) | (left < _LAST_ROUNDS)), rise, 0.0)
        at[active[gains]], value[active[gains]] = points[each, best][gains], values[each, best][gains]
        lead = weights @ better - better[:, 0] * gains[:, None]
        rows = [np.sqrt(_MEMORY) * cloud, np.sqrt((1 - _MEMORY) * weights)[:, None] * better]
        cloud = np.array(np.linalg.qr(np.concatenate(rows, axis=1), mode="r"))
        halved = np.minimum(1, width / 2 / np.linalg.norm(cloud, axis=(1, 2)))
        cloud *= np.where(gains & (best < wide), 1.3, halved)[:, None, None]
        going = (width > _FINEST) & (values[each, order[:, -1]] - value[active] > 4e-16 * np.abs(value[active]))
        if not going.any():
            break
        active, cloud, lead = active[going], cloud[going], lead[going]
    return Lowest(at.T, value, gain)


def descended_sparingly(
    function: Callable[[Floats], Floats], start: Floats, step: float, spread: float
) -> tuple[Floats, float]:
    """Returns the lowest point near one start, and its height, where each point is costly. By SciPy's methods.

    Each variable runs from 0 to 1. The function gives its height, a smooth height that takes no notice of constraints,
    and for each of those a margin that is at most 0 where it is met. `spread` is a typical difference of heights.
    """
    from scipy.optimize import minimize, minimize_scalar

    seen: dict[tuple[float, ...], Floats] = {}

    def at(point: Number) -> Floats:
        if (key := tuple(np.clip(np.ravel(point), 0, 1))) not in seen:
            seen[key] = function(np.array(key))
        return seen[key]

    def best() -> Floats:
        """Whatever a method returns, the lowest point that it has tried is what counts."""
        return np.array(min(seen, key=lambda key: seen[key][0]))

    def by_brent(centre: float, reach: float) -> None:
        bounds = max(-reach, -centre), min(reach, 1 - centre)
        minimize_scalar(lambda x: at(centre + x)[0], bounds=bounds, options={"xatol": reach * 1e-7})

    height, box, axes = at(start)[0], [(0, 1)] * start.size, np.eye(start.size)
    if start.size > 1:
        units = np.maximum(np.ptp([at(np.abs(start - move))[2:] for move in (0, *axes / 8)], axis=0), 1e-300)
        held = [{"type": "ineq", "fun": lambda x: np.nan_to_num(-at(x)[2:] / units) - 1e-11}] * bool(units.size)
        smooth = {"method": "SLSQP", "bounds": box, "constraints": held, "jac": "3-point", "tol": 1e-13}
        minimize(lambda x: np.nan_to_num(at(x)[1] / spread, nan=1e100), start, **smooth)
        simplex = np.vstack([best(), np.abs(best() - axes * step / 4)])
        options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": np.inf, "maxfev": 120 * start.size}
        minimize(lambda x: at(x)[0], best(), method="Nelder-Mead", bounds=box, options=options)  # For corners.
    elif start[0] not in (0, 1) or any(at(share)[0] <= height for share in np.abs(start - step * _FROM_A_BOUND)):
        by_brent(start[0], step)
        # Brent's method resolves 1e-8 of its variable, so a second pass measures from the end of the first.
        if np.ptp([found[0] for key, found in seen.items() if abs(key[0] - best()[0]) < 1e-7]) > 1e-11 * spread:
            by_brent(best()[0], 1e-7)
    return best(), at(best())[0]
