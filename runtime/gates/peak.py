"""The highest of the peaks of a tree's density.

The density is a mixture of those of sums of at most n exponential waits, so it falls after n over the smallest
rate, and no peak is much narrower than 1 / sqrt(n) in the logarithm of time. A grid that fine brackets every
peak by the sign of the slope, and those that could be the highest are then found as roots of the slope.
"""

import math
from collections.abc import Callable

import numpy as np

from resilspec.runtime.gates.laws import Points, flow_of
from resilspec.runtime.gates.plan import Plan
from resilspec.runtime.gates.tables import CELLS, Indices, Table
from resilspec.runtime.kernels import Floats

_NUDGE = 1e-10
_RIVAL = 0.6
"""A peak whose bracket is lower than this share of the grid's highest point cannot overtake it."""
_TIE = 1 + 1e-14
_TOLERANCE = 1e-13
_MOST_STEPS = 100


def highest_peak(plan: Plan, *values: Floats) -> Floats:
    rates = np.array([values[clock] for clock in plan.clocks])
    count, columns = len(rates), np.arange(rates.shape[1])
    slowest = np.where(rates > 0, rates, np.inf).min(axis=0)
    slowest[np.isinf(slowest)] = 1.0
    total, last = np.maximum(rates.sum(axis=0), slowest), count / slowest

    def density_and_slope(t: Floats, at: Indices, rungs: int = 1) -> tuple[Floats, Floats]:
        nudge = _NUDGE / total[at]
        found = flow_of(plan, Points(t, [value[at] for value in values], True, nudge=nudge, rungs=rungs))[0]
        return found.real, found.imag

    octaves = math.ceil(np.log2(8 * total * last).max()) + 1
    per_octave = min(1 + math.ceil(math.sqrt(count) / 1.5), 8)
    grid = np.zeros((octaves * per_octave + 1, columns.size))
    grid[:0:-1] = last * 2 ** -(np.arange(len(grid) - 1) / per_octave)[:, None]
    density, slope = np.empty((2, *grid.shape))
    density[0], slope[0] = density_and_slope(grid[0], columns)
    rungs = max(1, min(octaves, CELLS // (plan.rows * columns.size)))
    for offset in range(per_octave):
        rows = np.arange(len(grid) - 1 - offset, 0, -per_octave)
        for ladder in np.split(rows, range(rungs, octaves, rungs)):
            grid[ladder] = np.ldexp(grid[ladder[0]], -np.arange(ladder.size)[:, None])
            found = density_and_slope(grid[ladder].ravel(), np.tile(columns, ladder.size), ladder.size)
            density[ladder], slope[ladder] = (part.reshape(ladder.size, -1) for part in found)

    is_rival = np.maximum(density[:-1], density[1:]) >= _RIVAL * density.max(axis=0)
    row, at = np.nonzero((slope[:-1] > 0) & (slope[1:] <= 0) & is_rival)
    ends = np.array([grid[row, at], grid[row + 1, at], slope[row, at], slope[row + 1, at]])
    times, heights = _roots(lambda t, which: density_and_slope(t, at[which]), ends)
    highest = density[0] * _TIE
    np.maximum.at(highest, at, heights)
    peak = np.where(highest > 0, 0.0, np.nan)
    wins = (heights == highest[at]) & (heights > 0)
    peak[at[wins]] = times[wins]
    return peak


def _roots(measured: Callable[[Floats, Indices], tuple[Floats, Floats]], ends: Table) -> tuple[Floats, Floats]:
    """Where each slope is 0, by the Anderson-Björck form of false position, and the density there."""
    kept, latest, kept_slope, latest_slope = ends
    heights, open_ = np.zeros(kept.size), np.arange(kept.size)
    for _ in range(_MOST_STEPS):
        if not open_.size:
            break
        a, b, slope_a, slope_b = ends[:, open_]
        t = b + (a - b) * (slope_b / (slope_b - slope_a))
        heights[open_], slope = measured(t, open_)
        crossed, shrink = np.sign(slope) != np.sign(slope_b), 1 - slope / slope_b
        kept[open_] = np.where(crossed, b, a)
        kept_slope[open_] = np.where(crossed, slope_b, slope_a * np.where(shrink > 0.1, shrink, 0.5))
        latest[open_], latest_slope[open_] = t, slope
        is_settled = (abs(t - b) <= _TOLERANCE * t) & (crossed | (abs(kept[open_] - t) <= 1e-4 * t))
        open_ = open_[~is_settled & (abs(slope) > 0)]
    return latest, heights
