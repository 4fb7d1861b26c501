"""Where functions of one variable change sign. The variable is of about unit size, as a score or a share is."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.extremes import POINTS_A_CALL, ROUNDING, Curves, lowest, sampled, spaced
from resilspec.runtime.special import difference, repeat

Margins: TypeAlias = Callable[[Indices, Floats], Floats]
"""For arrays of lines and of points along them, an array with a row for each margin."""

_BISECTIONS, _SECANT_STEPS = 12, 5
_FEW, _SMOOTH_STEPS = 8, 7
"""So few brackets are divided many ways at once. So are those that these steps have not closed, as at a jump."""


def narrowed(
    function: Curves, ends: Floats, values: Floats, width: float = ROUNDING, is_costly: bool = False, ways: int = 128
) -> Floats:
    """Each bracket closed in on where its function first loses the sign that it has at the start.

    The brackets, their values and the result have two rows: the starts and the ends. 0 and NaN count as signs.
    A costly function is never called at more than one point of a bracket at a time. Otherwise one call may divide
    it as many `ways`.
    """
    found, sign, rest = np.array(ends), _signs(values[0]), np.arange(ends.shape[1])
    with np.errstate(all="ignore"):
        if is_costly or rest.size > _FEW:
            found, rest = _by_interpolation(function, ends, values, width, is_costly)
        (start, end), each = found[:, rest], np.arange(rest.size)
        while (np.abs(end - start) > _resolution(start, width)).any():
            points = spaced(start, end, min(POINTS_A_CALL // each.size, ways))
            kept = np.cumprod(_signs(sampled(function, rest, points[:, 1:-1])) == sign[rest, None], axis=1).sum(axis=1)
            start, end = points[each, kept], points[each, kept + 1]
    found[:, rest] = start, end
    return found


def _resolution(at: Floats, width: float) -> Floats:
    return np.maximum(width / 4, max(width, ROUNDING) * np.abs(at))


def _by_interpolation(
    function: Curves, ends: Floats, values: Floats, width: float, is_costly: bool
) -> tuple[Floats, Indices]:
    """Chandrupatla's method: inverse quadratic interpolation where the last three points allow it, else bisection.

    Returns the brackets, and which of them are left to be divided many ways.
    """
    (new, far), (at_new, at_far), sign = ends, values, _signs(values[0])
    found, active, is_start = np.array(ends), np.arange(sign.size), np.ones(sign.size, dtype=bool)
    share = np.nan_to_num(at_new / (at_new - at_far), nan=0.5)
    steps = 0
    while active.size and (is_costly or steps < _SMOOTH_STEPS or active.size > POINTS_A_CALL // 4):
        steps += 1
        least = np.minimum(2 * _resolution(new, width) / np.abs(far - new), 0.5)
        point = new + (far - new) * np.clip(share, least, 1 - least)
        value = function(active, point)
        was_start, is_start = is_start, _signs(value) == sign
        stays = was_start == is_start
        old, at_old = np.where(stays, new, far), np.where(stays, at_new, at_far)
        new, at_new, far, at_far = point, value, np.where(stays, far, new), np.where(stays, at_far, at_new)
        run, rise = (new - far) / (old - far), (at_new - at_far) / (at_old - at_far)
        share = at_old / (at_far - at_new) + (old - new) / (far - new) * at_far / (at_new - at_old)
        share = np.where((rise**2 < run) & ((1 - rise) ** 2 < 1 - run), share * at_new / (at_far - at_old), 0.5)
        if (is_done := ~(np.abs(far - new) > 4 * _resolution(new, width))).any():
            done, going = np.flatnonzero(is_done), np.flatnonzero(~is_done)
            found[1 - is_start[done], active[done]], found[1 * is_start[done], active[done]] = new[done], far[done]
            state: tuple[Number, ...] = active, new, far, at_new, at_far, sign, is_start, share
            active, new, far, at_new, at_far, sign, is_start, share = (part[going] for part in state)
    found[1 - is_start, active], found[1 * is_start, active] = new, far
    return found, active


def crossings(
    margins: Margins,
    count: int,
    grid: Floats,
    width: float = ROUNDING,
    is_costly: bool = False,
    with_plateaus: bool = True,
) -> tuple[Indices, Floats]:
    """Where any margin changes sign or stops being a number, on each of `count` lines: the lines and the points.

    Each dip of a margin toward 0 is followed to its bottom, so a pair of roots within one cell is found too,
    unless the margins are costly. A stretch where a margin is 0 has edges too. An expression's own margins need
    none of those: either another has a root there, or two values have only come to round alike.
    """

    def of(row: Indices, line: Indices) -> Curves:
        return lambda which, x: margins(line[which], x).reshape(-1, x.size)[row[which], np.arange(x.size)]

    values = margins(np.repeat(np.arange(count), grid.size), np.tile(grid, count)).reshape(-1, count, grid.size)
    signs = _signs(values)
    changes = signs[..., 1:] != signs[..., :-1]
    if not with_plateaus:
        is_flat = (signs[..., 1:] == 0) & ~changes
        changes[..., 1:] &= ~is_flat[..., :-1]
        changes[..., :-1] &= ~is_flat[..., 1:]
    row, line, cell = np.nonzero(changes)
    found: list[tuple[Number, ...]] = [
        (row, line, grid[cell], grid[cell + 1], values[row, line, cell], values[row, line, cell + 1])
    ]
    size = np.abs(values)
    before, here, after = size[..., :-2], size[..., 1:-1], size[..., 2:]
    dips = (here < before * (1 - 1e-12)) & (here <= after) & (signs[..., :-2] == signs[..., 2:])
    row, line, cell = np.nonzero(dips & (signs[..., 1:-1] == signs[..., 2:]) & (here > 0))
    if row.size and not is_costly:
        sign, dip = signs[row, line, cell], of(row, line)
        low, high = grid[cell], grid[cell + 2]
        bottom = lowest(lambda i, x: np.nan_to_num(dip(i, x) * sign[i], nan=-1.0), low, high, width, sign_only=True)
        for side in (cell, cell + 2):
            bracket = row, line, grid[side], bottom.at, values[row, line, side], bottom.value * sign
            found.append(tuple(part[bottom.value < 0] for part in bracket))
    row, line, start, end, first, last = map(np.concatenate, zip(*found, strict=True))
    ends, at_ends = np.array([start, end]), np.array([first, last])
    leader = np.arange(row.size) if is_costly else _first_alike(row, line, start, end)

    def close_in(which: Indices) -> None:
        ends[:, which] = narrowed(of(row[which], line[which]), ends[:, which], at_ends[:, which], width, is_costly)

    # A margin that jumps does so where one before it has a root, which is far quicker to find.
    follows = leader != np.arange(row.size)
    close_in(np.flatnonzero(~follows))
    if (rest := np.flatnonzero(follows)).size:
        beside = _signs(sampled(of(row, line), rest, ends[:, leader[rest]].T))
        is_there = (beside[:, 0] == _signs(first[rest])) & (beside[:, 0] != beside[:, 1])
        ends[:, rest[is_there]] = ends[:, leader[rest[is_there]]]
        close_in(rest[~is_there])
    return line, ends.mean(axis=0)


def _first_alike(row: Indices, *keys: Floats | Indices) -> Indices:
    """Returns for each bracket the one of the lowest row that has the same keys."""
    order = np.lexsort((row, *keys))
    is_first = np.append(True, np.diff(np.array(keys)[:, order]).any(axis=0))[: row.size]
    found = np.empty_like(order)
    found[order] = order[is_first][is_first.cumsum() - 1]
    return found


def _signs(values: Floats) -> NDArray[np.int8]:
    return (values > 0).astype(np.int8) - (values < 0) + 2 * np.isnan(values).astype(np.int8)


def quadratic_roots(polynomial: Floats) -> Floats:
    """Returns both roots of c + b x + a x², listed along the first axis. Those that are missing are not finite."""
    c, b, a = polynomial / np.abs(polynomial).max(axis=0)
    half = -(b + np.copysign(np.sqrt(difference(b * b, 4 * a * c)), b)) / 2
    return np.array([half / a, c / half])


def positive_root(rising: Callable[[float], float], guess: float) -> float:
    """The root of a rising function of one number, within a factor of 1e12 of the guess."""

    def function(_: object, logarithms: Floats) -> Floats:
        return np.array([rising(x) for x in guess * np.exp(logarithms)])

    ends = np.array([[-28.0], [28.0]])
    return guess * float(np.exp(narrowed(function, ends, function(None, ends[:, 0])[:, None], is_costly=True).mean()))


def falling_root(excess: Callable[[Number], Number], earliest: Number, latest: Number) -> Number:
    """The time at which `excess` falls through 0, for a fused loop: by a fixed number of steps in its logarithm."""

    def step(turn: Number, low: Number, high: Number, before: Number, was: Number, now: Number) -> tuple[Number, ...]:
        """Bisections, a trial of each end, and then secants. One loop holds them all, so `excess` is compiled once."""
        found = excess(np.exp(now))
        past, is_bisecting = found < 0, turn < _BISECTIONS  # Early on a ratio may be 0 / 0: NaN counts as not past.
        low = np.where(is_bisecting & np.logical_not(past), now, low)
        high = np.where(is_bisecting & past, now, high)
        secant = found * (now - before) / (was - found)
        after = np.where(abs(secant) <= 2 * (high - low) + 1e-9, now + secant, now)
        after = np.where(turn == _BISECTIONS, high, np.where(turn == _BISECTIONS - 1, low, after))
        return turn + 1, low, high, now, found, np.where(turn < _BISECTIONS - 1, (low + high) / 2, after)

    low, high = np.log(earliest), np.log(latest)
    *_, found, root = repeat(_BISECTIONS + 1 + _SECANT_STEPS, step, 0.0, low, high, low, low, (low + high) / 2)
    return np.where(np.isnan(found), np.nan, np.exp(root))
