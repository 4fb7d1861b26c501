"""Chains of any length: the exponential of the bidiagonal generator, with no subtraction anywhere.

The generator is shifted to be non-negative, summed as a Taylor series over a halved step, and squared
back up. The diagonal is reset to exact exponentials before each squaring, or its error would double.
State k is left at the rate `exits[k]`, for state k + 1 at the rate `rates[k]`; state n is the end.
"""

import math
from functools import lru_cache

import numpy as np

from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.special import tracer

_EXTRA_TERMS = 18
_BLOCK_ELEMENTS = 1 << 16


def entry(t: Number, rates: tuple[Number, ...], exits: tuple[Number, ...], state: int) -> Number:
    """Returns the probability of being in the state at time t."""
    if trace := tracer(t, *rates):
        return trace.call(_entry_at_point, t, rates, exits, state)
    if fixed := _fixed(rates, exits):
        return _in_blocks(lambda t, *_: _carried(t, *fixed)[:, state], t, 0.0, (), (), len(rates))
    return _in_blocks(lambda t, _, r, e: _transitions(t, r, e)[:, 0, state], t, 0.0, rates, exits, len(rates) ** 2)


def increment(start: Number, span: Number, rates: tuple[Number, ...], exits: tuple[Number, ...]) -> Number:
    """Returns the probability of reaching the end during the span that follows the start."""
    if trace := tracer(start, span, *rates):
        return trace.call(_increment_at_point, start, span, rates, exits)

    if fixed := _fixed(rates, exits):

        def paths(start: Floats, span: Floats, *_: Floats) -> Number:
            return (_carried(start, *fixed) * _carried(span, *fixed, is_backward=True))[:, :-1].sum(axis=1)

        return _in_blocks(paths, start, span, (), (), len(rates))

    def block(start: Floats, span: Floats, r: Floats, e: Floats) -> Number:
        paths: Floats = _transitions(start, r, e)[:, 0, :-1] * _transitions(span, r, e)[:, :-1, -1]
        return paths.sum(axis=1)

    return _in_blocks(block, start, span, rates, exits, len(rates) ** 2)


def _fixed(rates: tuple[Number, ...], exits: tuple[Number, ...]) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
    """Returns the rates as plain numbers, if they are the same at every point."""
    if any(np.ndim(rate) for rate in rates):
        return None
    return tuple(map(float, rates)), tuple(map(float, exits))


def _carried(t: Floats, rates: tuple[float, ...], exits: tuple[float, ...], is_backward: bool = False) -> Number:
    """Returns for each time the chance of each state; or backward, the chance of reaching the end from it.

    A time is a remainder and a sum of steps that double, so all times share a few matrices.
    """
    order = slice(None, None, -1 if is_backward else 1)
    step, fastest = _first_step(exits), max(exits)
    remainder = np.fmod(t, step)[:, None]
    staying, moving = (fastest - np.array([*exits, 0.0])[order]) * remainder, np.array(rates)[order] * remainder
    rows = np.zeros_like(staying)
    for k in range(len(rates) + _EXTRA_TERMS + 1, 0, -1):
        product = rows * staying
        product[:, 1:] += rows[:, :-1] * moving
        rows = product / k
        rows[:, 0] += 1
    rows = rows[:, order] * np.exp(-fastest * remainder)
    level, longest = 0, t[np.isfinite(t)].max(initial=0.0)
    while step <= longest:
        matrix, taken = _doubled(rates, exits, level), np.fmod(t, 2 * step) >= step
        rows[taken] = rows[taken] @ (matrix.T if is_backward else matrix)
        level, step = level + 1, 2 * step
    return rows


def _first_step(exits: tuple[float, ...]) -> float:
    return math.ldexp(1.0, min(-math.frexp(max(exits))[1], 1000))


@lru_cache(maxsize=128)
def _doubled(rates: tuple[float, ...], exits: tuple[float, ...], level: int) -> Floats:
    step = math.ldexp(_first_step(exits), level)
    if not level:
        first: Floats = _transitions(np.array([step]), np.array([rates]), np.array([exits]))[0]
        return first
    half = _doubled(rates, exits, level - 1)
    matrix = half @ half
    np.fill_diagonal(matrix, np.exp(-np.array([*exits, 0.0]) * step))
    return matrix


def _in_blocks(block: Number, a: Number, b: Number, rates: Number, exits: Number, point_size: int) -> Number:
    n = len(rates)
    columns = np.broadcast_arrays(a, b, *rates, *exits)
    out = np.empty(columns[0].shape)
    size = max(1, _BLOCK_ELEMENTS // point_size)
    for start in range(0, out.size, size):
        table = np.column_stack([c.flat[start : start + size] for c in columns]).astype(float)
        out.flat[start : start + size] = block(table[:, 0], table[:, 1], table[:, 2 : n + 2], table[:, n + 2 :])
    return out[()]


def _transitions(t: Floats, rates: Floats, exits: Floats) -> Floats:
    count, n = rates.shape
    exits = np.column_stack([exits, np.zeros(count)])
    fastest = exits.max(axis=1)
    halvings = np.maximum(np.frexp(fastest * t)[1], 0)
    step = np.ldexp(t, -halvings)[:, None]
    staying, moving = ((fastest[:, None] - exits) * step)[:, None, :], (rates * step)[:, None, :]
    identity = np.eye(n + 1)
    matrix = np.tile(identity, (count, 1, 1))
    for k in range(n + _EXTRA_TERMS, 0, -1):
        product = matrix * staying
        product[:, :, 1:] += matrix[:, :, :-1] * moving
        matrix = identity + product / k
    matrix *= np.exp(-fastest[:, None] * step)[:, :, None]
    diagonal = np.arange(n + 1)
    for level in range(halvings.max() + 1):
        matrix[:, diagonal, diagonal] = np.exp(-exits * np.ldexp(step, np.minimum(level, halvings)[:, None]))
        pending = halvings > level
        matrix[pending] = matrix[pending] @ matrix[pending]
    return matrix


def _transitions_at_point(t: float, rates: tuple[float, ...], exits: tuple[float, ...]) -> Floats:
    size = len(rates) + 1
    leaving, moving = np.zeros(size), np.zeros(size)
    for j in range(size - 1):
        leaving[j], moving[j + 1] = exits[j], rates[j]
    fastest = leaving.max()
    halvings = max(math.frexp(fastest * t)[1], 0)
    step = math.ldexp(t, -halvings)
    matrix, squared = np.eye(size), np.zeros((size, size))
    for k in range(size - 1 + _EXTRA_TERMS, 0, -1):
        share = step / k
        for i in range(size):
            for j in range(min(size - 1, i + size + _EXTRA_TERMS - k), i, -1):
                matrix[i, j] = (matrix[i, j] * (fastest - leaving[j]) + matrix[i, j - 1] * moving[j]) * share
            matrix[i, i] = 1 + matrix[i, i] * (fastest - leaving[i]) * share
    matrix *= math.exp(-fastest * step)
    for level in range(halvings + 1):
        for i in range(size):
            matrix[i, i] = math.exp(-leaving[i] * math.ldexp(step, level))
        if level < halvings:
            for i in range(size):
                for j in range(i, size):
                    total = 0.0
                    for k in range(i, j + 1):
                        total += matrix[i, k] * matrix[k, j]
                    squared[i, j] = total
            matrix, squared = squared, matrix
    return matrix


def _entry_at_point(t: float, rates: tuple[float, ...], exits: tuple[float, ...], state: float) -> float:
    return float(_transitions_at_point(t, rates, exits)[0, int(state)])


def _increment_at_point(start: float, span: float, rates: tuple[float, ...], exits: tuple[float, ...]) -> float:
    before, after = _transitions_at_point(start, rates, exits), _transitions_at_point(span, rates, exits)
    total = 0.0
    for k in range(len(rates)):
        total += before[0, k] * after[k, len(rates)]
    return total
