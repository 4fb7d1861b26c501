"""Where a condition holds along a standard normal score, and the probability of that.

A condition alone is seen only at the points of a grid. Its margins (left less right, for each comparison in it)
show where it comes close to changing, so that intervals far narrower than the grid are found too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.probability.quadrature import REACH, Indices, Integral, density, integral
from resilspec.runtime.special import normal_cdf

__all__ = ["REACH", "Integral", "Intervals", "crossings", "integral", "intervals", "mass"]

Margins: TypeAlias = Callable[[Indices, Floats], Floats]
"""For arrays of lines and of scores along them, an array with a row for each margin."""

_TAIL = np.linspace(8.5, REACH, 465)[1:]
GRID = np.concatenate([-_TAIL[::-1], np.linspace(-8.5, 8.5, 2177), _TAIL])
_ROUNDING = 2.0**-52
_POINTS_A_CALL = 1024
"""A call on fewer points than this costs as much, so a few brackets are cut in many places at once."""


def mass(low: Number, high: Number) -> Number:
    """P(low < Z < high), to full relative precision in either tail and however narrow."""
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    with np.errstate(invalid="ignore", over="ignore"):
        flip = low + high > 0
        wide = normal_cdf(np.where(flip, -low, high)) - normal_cdf(np.where(flip, -high, low))
        middle, half = (low + high) / 2, (high - low) / 2
        series = 1 + half**2 * ((middle**2 - 1) / 6 + half**2 * (middle**4 - 6 * middle**2 + 3) / 120)
        return np.where(half * (1 + np.abs(middle)) < 5e-3, 2 * half * density(middle) * series, wide)[()]


@dataclass(frozen=True, eq=False)
class Intervals:
    """Disjoint and ascending. The outermost ends may be infinite."""

    low: Floats
    high: Floats

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.low.tolist(), self.high.tolist(), strict=True)

    def __len__(self) -> int:
        return len(self.low)

    @property
    def probability(self) -> float:
        return min(1.0, float(np.sum(mass(self.low, self.high))))

    def complement(self) -> Intervals:
        """Its probability is 1 less this one's, with its own digits."""
        low, high = np.append(-np.inf, self.high), np.append(self.low, np.inf)
        return Intervals(low[low < high], high[low < high])


def intervals(holds: Callable[[Floats], Any], margins: Callable[[Floats], Sequence[Any]] | None = None) -> Intervals:
    """The scores at which a condition holds. Both functions take an array of scores."""

    def rows(_: Indices, z: Floats) -> Floats:
        return np.array(np.broadcast_arrays(z, np.where(holds(z), -1.0, 1.0), *(margins(z) if margins else ()))[1:])

    with np.errstate(all="ignore"):
        _, low, high, inside = pieces(*crossings(rows, 1), 1)
        held = np.broadcast_to(holds(inside), inside.shape).astype(bool)
    # Rounding leaves slivers between the root of a margin and the change of the condition.
    real = ~(high - low <= 64 * _ROUNDING * np.maximum(1, np.abs(inside)))
    low, held = low[real], held[real]
    changes = np.diff(np.concatenate([[0], held.astype(int), [0]]))
    ends = np.append(low, np.inf)
    return Intervals(ends[changes > 0], ends[changes < 0])


def pieces(lines: Indices, cuts: Floats, count: int, reach: float = REACH) -> tuple[Indices, Floats, Floats, Floats]:
    """The lines divided at the cuts, in order: each piece's line, its ends, and a score inside it."""
    lines, low = np.append(lines, np.arange(count)), np.append(cuts, np.full(count, -np.inf))
    order = np.lexsort((low, lines))
    lines, low = lines[order], low[order]
    high = np.roll(low, -1)
    high[np.isinf(high)] = np.inf
    # As near to the centre as is safely inside, since values may overflow far out.
    start, end = np.maximum(low, -reach), np.minimum(high, reach)
    inset = np.minimum(0.4142 * (end - start), 0.4142)
    return lines, low, high, np.clip(0.1234, start + inset, end - inset)


def crossings(margins: Margins, count: int, grid: Floats = GRID, width: float = _ROUNDING) -> tuple[Indices, Floats]:
    """Where any margin changes sign or stops being a number, on each of `count` lines: the lines and the scores."""
    values = margins(np.repeat(np.arange(count), grid.size), np.tile(grid, count)).reshape(-1, count, grid.size)
    signs = _signs(values)
    row, line, cell = np.nonzero(signs[..., 1:] != signs[..., :-1])
    found = [(row, line, grid[cell], grid[cell + 1], signs[row, line, cell])]
    size = np.abs(values)
    before, here, after = size[..., :-2], size[..., 1:-1], size[..., 2:]
    dips = (here < before * (1 - 1e-12)) & (here <= after) & (signs[..., :-2] == signs[..., 2:])
    row, line, cell = np.nonzero(dips & (signs[..., 1:-1] == signs[..., 2:]) & (here > 0))
    if row.size:
        sign = signs[row, line, cell]
        low, high = grid[cell], grid[cell + 2]
        beyond = _crossed(margins, row, line, low, high, sign, width)
        row, line, low, high, sign, beyond = _where(~np.isnan(beyond), row, line, low, high, sign, beyond)
        found += [(row, line, low, beyond, sign), (row, line, high, beyond, sign)]
    row, line, start, end, sign = map(np.concatenate, zip(*found, strict=True))
    return line, _edges(margins, row, line, start, end, sign, width)


def _where(kept: Any, *arrays: Any) -> list[Any]:
    return [array[kept] for array in arrays]


def _signs(values: Floats) -> NDArray[np.int8]:
    return (values > 0).astype(np.int8) - (values < 0) + 2 * np.isnan(values).astype(np.int8)


def _sampled(margins: Margins, row: Indices, line: Indices, z: Floats) -> Floats:
    """One margin for each row of scores."""
    values = margins(np.repeat(line, z.shape[1]), z.ravel())
    return values.reshape(-1, *z.shape)[row, np.arange(len(row))]


def _edges(
    margins: Margins, row: Indices, line: Indices, start: Floats, end: Floats, sign: Any, width: float
) -> Floats:
    """Between each start and end, where the margin first loses the sign that it has at the start."""
    if not row.size:
        return start
    if row.size > _POINTS_A_CALL // 8:
        return _edges_by_secant(margins, row, line, start, end, sign, width)
    ways, each = min(_POINTS_A_CALL // row.size, 128), np.arange(row.size)
    for _ in range(int(np.ceil(np.log(np.abs(end - start).max() / width * 8) / np.log(ways)))):
        z = start[:, None] + (end - start)[:, None] * np.linspace(0, 1, ways + 1)
        same = _signs(_sampled(margins, row, line, z[:, 1:-1])) == sign[:, None]
        last = np.cumprod(same, axis=1).sum(axis=1)
        start, end = z[each, last], z[each, last + 1]
    return (start + end) / 2


def _edges_by_secant(
    margins: Margins, row: Indices, line: Indices, start: Floats, end: Floats, sign: Any, width: float
) -> Floats:
    """False position, nudged to the middle so that both ends close in. After a poor step it bisects."""
    found, active, halve = np.empty(row.size), np.arange(row.size), np.zeros(row.size, dtype=bool)
    first, last = _sampled(margins, row, line, np.stack([start, end], axis=1)).T
    while active.size:
        span, least = np.abs(end - start), width * np.maximum(np.abs(start), 0.25)
        share = first / (first - last)
        share = np.where(halve | ~np.isfinite(share), 0.5, share)
        nudge = np.maximum(0.1 * span, least / span)
        z = start + (end - start) * (share + np.clip(0.5 - share, -nudge, nudge))
        value = _sampled(margins, row[active], line[active], z[:, None])[:, 0]
        same = _signs(value) == sign[active]
        start, first = np.where(same, z, start), np.where(same, value, first)
        end, last = np.where(same, end, z), np.where(same, last, value)
        found[active] = (start + end) / 2
        halve, going = np.abs(end - start) > 0.75 * span, np.abs(end - start) > 4 * least
        if not going.all():
            active, start, end, first, last, halve = _where(going, active, start, end, first, last, halve)
    return found


def _crossed(
    margins: Margins, row: Indices, line: Indices, low: Floats, high: Floats, sign: Any, width: float
) -> Floats:
    """Follows each dip of a margin to its bottom. Gives a score where the sign is another, or NaN."""
    beyond, active = np.full(row.size, np.nan), np.arange(row.size)
    while active.size:
        ways, each = int(np.clip(_POINTS_A_CALL // active.size, 6, 128)), np.arange(active.size)
        z = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, ways + 1)
        values = np.nan_to_num(_sampled(margins, row[active], line[active], z) * sign[active, None], nan=-1.0)
        best = values.argmin(axis=1)
        least, at = values[each, best], z[each, best]
        beyond[active[least < 0]] = at[least < 0]
        left, right = np.maximum(best - 1, 0), np.minimum(best + 1, ways)
        low, high = z[each, left], z[each, right]
        # A dip that has levelled out far above 0 will not reach it.
        steep = 1e3 * (np.maximum(values[each, left], values[each, right]) - least) > least
        going = (least >= 0) & steep & (high - low > 8 * width * np.maximum(1, np.abs(at)))
        active, low, high = active[going], low[going], high[going]
    return beyond
