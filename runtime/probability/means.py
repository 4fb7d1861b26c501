"""Means of an expression in independent normal scores, at many values of its constants at once.

One or two scores are integrated between the expression's cuts. More are sampled.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.checks import filled
from resilspec.runtime.distributions import Normal
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, Indices, Number, array_kernel, kernel
from resilspec.runtime.lines import Lines
from resilspec.runtime.numerics.cubature import COARSE, MEDIUM, Cubature, Point, Space
from resilspec.runtime.numerics.normal import REACH, ladder
from resilspec.runtime.numerics.quadrature import POLE
from resilspec.runtime.numerics.roots import narrowed
from resilspec.runtime.numerics.tails import tails
from resilspec.runtime.session import generator, warn

MOST_INTEGRATED = 2
SAMPLES = 2**18
_LINES_A_CALL, _MOST_POINTS = 128, 15_000_000
_BATCH = 2**14
"""So that a kernel in the expression can keep its results for all the batches."""
_WIDE = 3.0
_STREAM = 1968
_NEGLIGIBLE = 1e-9
_RULED = 7.0
"""Rules are held out to this score, beyond which lies a probability of 1e-12."""
_DECADES = 10.0 ** np.arange(-300, 301)


@dataclass(frozen=True, eq=False)
class Mean:
    value: Number
    error_estimate: Number
    standard_error: Number


@array_kernel
def mean(place: Place, function: Expression, size: int) -> Mean:
    """Returns the mean over `size` scores. It is infinite or NaN, with a warning, where there is none."""
    lines = Lines(function)
    method = _sampled if size > MOST_INTEGRATED else _integrated
    blocks = lines.in_blocks(1 if size == MOST_INTEGRATED else _LINES_A_CALL)
    value, error, spread, undefined = np.hstack([method(lines, block, size) for block in blocks])
    divergence = np.concatenate([_divergence(lines, block, size) for block in blocks])
    if undefined.max() > 0.999 and any(
        isinstance(c, float | np.ndarray) and not np.isfinite(c).all() for c in function.constants
    ):
        pass  # It rests on a mean that does not exist, which has had its warning.
    elif (undefined > _NEGLIGIBLE).any():
        cause = f"this has no value with probability {undefined.max():.2g}"
        warn(place, f"{cause}, as at the root or the logarithm of a negative number")
    elif (np.isnan(value) | (divergence != 0)).any():
        warn(place, "this has a pole, or so heavy a tail, that a mean of it does not exist")
    elif np.size(value) == 1 and spread[0] > 0.05 * abs(value[0]) > 0:
        # The error of a mean near 0 may be slight beside the values themselves.
        usual = _rows(lines, blocks[0], generator(_STREAM).standard_normal((size, 1024)))
        if spread[0] > 0.05 * np.nanmean(np.abs(usual)):
            warn(place, f"a mean of this is sampled, and uncertain by {spread[0]:.2g}")
    value = np.where(undefined > _NEGLIGIBLE, np.nan, np.where(divergence != 0, divergence, value))
    return Mean(*(part.reshape(lines.shape)[()] for part in (value, error, spread)))


def _integrated(lines: Lines, block: Indices, size: int) -> Floats:
    """Rows of the means, their error estimates, their standard errors, and the chances that there is no value."""
    # Each line is a case, so a point has its number and then the scores.
    space = Space(block[None].astype(float), np.ones(block.size), [Normal(0.0, 1.0)] * size, np.eye(size))

    def margins(point: Point) -> Floats:
        return lines.on(point[0].astype(np.intp)).margins(*point[1:])

    work = Cubature(
        space,
        margins,
        *((MEDIUM, 1e-12) if size == 1 else (COARSE, 1e-11)),
        with_plateaus=False,
        most_points=_MOST_POINTS,
    )
    value, error, undefined, poles = work.mean(lambda p: lines.on(p[0].astype(np.intp))(*p[1:])).stacked()[:, 0]
    return np.array([np.where(poles > POLE * np.abs(value), np.nan, value), error, 0 * error, undefined])


def _sampled(lines: Lines, block: Indices, size: int) -> Floats:
    """Returns the same rows by sampling. Half of the first scores are drawn wider, to find rare hazards."""
    totals, random = np.zeros((4, block.size)), generator(_STREAM)
    total_weight, total_square, centre = 0.0, 0.0, None
    for _ in range(SAMPLES // _BATCH):
        scores = random.standard_normal((size, _BATCH))
        scores[0, ::2] *= _WIDE
        weights = 2 / (1 + np.exp(scores[0] ** 2 * (1 - _WIDE**-2) / 2) / _WIDE)
        values = _rows(lines, block, scores)
        values, is_lacking = np.where(is_known := np.isfinite(values), values, 0.0), ~is_known
        centre = np.median(values[:, 1:128:2], axis=1) if centre is None else centre
        offsets = values - centre[:, None]
        # Not matrix products: the threads of those cost more than they save, and change the last digits.
        terms = (offsets, weights), (offsets, weights**2), (offsets**2, weights**2), (is_lacking, weights)
        totals += [np.einsum("ij,j->i", *term) for term in terms]
        total_weight, total_square = total_weight + weights.sum(), total_square + np.square(weights).sum()
    # Dividing by the weights' own total keeps a constant in the function out of the error.
    shift = totals[0] / total_weight
    spread = np.sqrt(np.maximum(totals[2] - 2 * shift * totals[1] + shift**2 * total_square, 0.0)) / total_weight
    return np.array([centre + shift, 0 * shift, spread, totals[3] / total_weight])


def _rows(lines: Lines, block: Indices, scores: Floats) -> Floats:
    """A row for each line, at each column of scores. What the lines' constants take no part in is worked out once."""
    function = lines.on(block[:, None])
    return np.broadcast_to(function.function(*scores, *function.constants), (block.size, scores.shape[1]))


def _divergence(lines: Lines, block: Indices, size: int) -> Floats:
    def rows(scores: Floats) -> Floats:
        values = _rows(lines, block, scores)
        return np.where((np.abs(scores) <= REACH).all(axis=0), np.where(np.isnan(values), 0.0, values), np.nan)

    return tails(rows, size).divergence


@array_kernel
def require(place: Place, message: str, rule: Expression, size: int) -> bool:
    """Returns True, or raises if the rule fails at any likely scores. It gives its truth, then the message's values."""
    lines, scattered = Lines(rule), np.random.default_rng(0).standard_normal((size, 8 * max(size - 1, 0)))
    rays = np.hstack([np.eye(size), np.ones((size, 1)), scattered])
    radii = ladder(1 / 32, 1, _RULED)
    radii = radii[np.argsort(np.abs(radii), kind="stable")][: None if size else 1]
    scores = (radii[:, None] * (rays / np.linalg.norm(rays, axis=0))[:, None]).reshape(size, radii.size * rays.shape[1])
    for block in lines.in_blocks(_LINES_A_CALL):
        function, shape = lines.on(block[:, None]), (block.size, scores.shape[1])
        holds, *shown = (np.broadcast_to(part, shape) for part in function.function(*scores, *function.constants))
        if not holds.all():
            raise InputError(place, filled(message, [f"{part.flat[np.argmin(holds)]:.6g}" for part in shown]))
    return True


@kernel
def onset(sides: Expression, low: float, is_sampled: int = 0) -> Mean:
    """Returns the least level from which a left side is at most a right one. `sides` gives a standard error too."""
    levels = np.concatenate([-_DECADES[::-1], [0.0], _DECADES])
    levels = levels[levels >= low]

    def margin(level: Number, errors: Number = 0.0) -> Floats:
        left, right, spread = sides(level)
        return np.asarray(right - left + 2e-13 * np.abs(right) + errors * spread)

    if np.isnan(margin(0.0)):
        return Mean(np.nan, 0.0, 0.0)
    if is_sampled:
        lower, middle, upper = _in_few_calls(margin, levels)
        return Mean(middle, 0.0, (upper - lower) / 2)
    index = bisect_left(levels, True, key=lambda level: bool(margin(level) >= 0))
    if index in (0, levels.size) or not levels[index]:
        return Mean(np.append(levels, np.nan)[index], 0.0, 0.0)
    ends = levels[index - 1 : index + 1, None] / (unit := abs(levels[index]) / 10)
    found = narrowed(lambda _, x: margin(x * unit), ends, margin(ends[:, 0] * unit)[:, None], 2e-15, is_costly=True)
    return Mean(float(f"{found[1, 0] * unit:.13g}"), 0.0, 0.0)  # At a jump, that is the level itself.


def _in_few_calls(margin: Callable[[Floats, Floats], Floats], levels: Floats) -> Floats:
    """The roots with a standard error added, as it is, and with one taken away. A sample serves many levels at once."""

    def level(position: Floats) -> Floats:
        return np.interp(position, np.linspace(0, 1, levels.size), levels)

    def holds(which: Indices, position: Floats) -> Floats:
        return np.where(margin(level(position), 1 - which.astype(float)) >= 0, 1.0, -1.0)

    found = level(
        narrowed(holds, np.outer([0.0, 1.0], np.ones(3)), np.outer([-1.0, 1.0], np.ones(3)), 4e-9, ways=20)[1]
    )
    return np.where(np.abs(found) < _DECADES[1], 0.0, found)


@kernel
def summed(terms: Expression, count: float) -> tuple[float, ...]:
    """Returns the sums of an expression's parts, from 1 to the count. All the terms come from one call."""
    return tuple(float(np.sum(part)) for part in terms(np.arange(1.0, round(count) + 1)))
