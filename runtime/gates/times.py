"""The mean and the most likely time at which a tree's top happens. `is_fused` compiles what they evaluate."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from resilspec.runtime.gates.laws import FOREVER, Points, in_blocks, solved
from resilspec.runtime.gates.plan import planned
from resilspec.runtime.gates.tables import CELLS
from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.roots import narrowed

_START, _WIDEST, _HALVINGS = -3.5, 0.5, 7
_AGREEMENT = 1e-7
"""Each halving of the step doubles the digits."""
_NUDGE = 1e-10
_RIVAL = 0.6
"""A peak whose bracket is lower than this share of the grid's highest point cannot overtake it."""
_TIE = 1 + 1e-14
_WIDTH = 2.5e-14


@lru_cache(maxsize=32)
def _not_yet(lines: tuple[str, ...]) -> Callable[..., list[Number]]:
    """Returns the function of a time and the values that gives the chance that the top has not happened."""
    return lambda t, *values: [solved(planned(lines), Points(t, values)).probability(0)]


@lru_cache(maxsize=32)
def _sloped_density(lines: tuple[str, ...], rungs: int) -> Callable[..., list[Number]]:
    """Returns the function of a time, a nudge and the values that gives the density, and its slope times the nudge."""

    def rows(t: Number, nudge: Number, *values: Number) -> list[Number]:
        found = solved(planned(lines), Points(t, values, True, nudge=nudge, rungs=rungs)).flow()
        return [getattr(found, "real", found), getattr(found, "imag", 0.0)]

    return rows


def _in_machine_code(rows: Callable[..., list[Number]], count: int, *columns: Floats) -> list[Floats]:
    from resilspec.runtime.jit.fused import run_fused

    return run_fused(rows, tuple(range(count)), columns, columns[0].shape)[0]


def mean(lines: tuple[str, ...], is_fused: bool, *values: Floats) -> list[Floats]:
    """Integrates the chance that it has not happened, by the trapezoid rule.

    Its variable is x, where t is exp(x - exp(-x)) over the total rate. That takes a fifth of the points of panels.
    """
    plan, not_yet = planned(lines), _not_yet(lines)
    rates = np.array([0 * values[0], *(values[clock] for clock in plan.clocks)])
    total, slowest = rates.sum(axis=0), np.where(rates > 0, rates, np.inf).min(axis=0)
    found = np.where(not_yet(np.full(total.size, FOREVER), *values)[0] > 0, np.nan, 0.0)
    which, step = np.flatnonzero((found == 0) & (total > 0)), _WIDEST
    places = fresh = np.arange(
        _START, np.log((45 + 2 * len(rates)) * (total / slowest)[which].max(initial=1)) + 0.5, step
    )
    for _ in range(_HALVINGS):
        if not which.size:
            break
        columns = (t := np.exp(fresh - np.exp(-fresh))[:, None] / total[which]), *(v[which] for v in values)
        (chances,) = _in_machine_code(not_yet, 1, *columns) if is_fused else in_blocks(plan.size, not_yet, columns)
        before = found[which]
        found[which] = before / 2 + step * (1 + np.exp(-fresh)) @ (t * chances)
        which, step = which[np.abs(found[which] - before) > _AGREEMENT * before], step / 2
        places = np.append(places, fresh := places + step)
    return [found]


def mode(lines: tuple[str, ...], is_fused: bool, *values: Floats) -> list[Floats]:
    """Finds the highest of the density's peaks.

    The density is a mixture of those of sums of at most n exponential waits, so it falls after n over the smallest
    rate, and no peak is much narrower than 1 / sqrt(n) in the logarithm of time. A grid that fine brackets every
    peak by the sign of the slope, and those that could be the highest are then found as roots of the slope.
    """
    plan = planned(lines)
    rates = np.array([values[clock] for clock in plan.clocks])
    count, columns = len(rates), np.arange(rates.shape[1])
    slowest = np.where(rates > 0, rates, np.inf).min(axis=0)
    slowest[np.isinf(slowest)] = 1.0
    total, last = np.maximum(rates.sum(axis=0), slowest), count / slowest

    def density_and_slope(t: Floats, at: Indices, rungs: int = 1) -> list[Floats]:
        arguments, rows = (
            (t, _NUDGE / total[at], *(v[at] for v in values)),
            _sloped_density(lines, 1 if is_fused else rungs),
        )
        return _in_machine_code(rows, 2, *arguments) if is_fused else rows(*arguments)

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
    left, at = np.nonzero((slope[:-1] > 0) & (slope[1:] <= 0) & is_rival)
    right, heights = grid[left + 1, at], np.zeros(at.size)

    def slope_at(which: Indices, share: Floats) -> Floats:
        heights[which], found = density_and_slope(share * right[which], at[which])
        return found

    ends = np.array([left, left + 1]), at
    times = narrowed(slope_at, grid[ends] / right, slope[ends], _WIDTH, is_costly=True).mean(axis=0) * right
    highest = density[0] * _TIE
    np.maximum.at(highest, at, heights)
    peak = np.where(highest > 0, 0.0, np.nan)
    wins = (heights == highest[at]) & (heights > 0)
    peak[at[wins]] = times[wins]
    return [peak]
