"""Probabilities and integrals along each of many lines: from roots in closed form, or else from a search."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from resilspec.runtime.distributions import Discrete, Normal
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.probability import line as search
from resilspec.runtime.probability.quadrature import REACH, Indices, Integral, density, integrals
from resilspec.runtime.robustness import quadratic
from resilspec.runtime.robustness.choice import Choice, Lines, Point, excess
from resilspec.runtime.special import TIE

_COARSE_GRID = np.linspace(-8.5, 8.5, 69)
_MARKS = np.array([-REACH, -30, -24, -19, -15, -12, -10, *range(-8, 9), 10, 12, 15, 19, 24, 30, REACH])
_COARSE_MARKS = np.array([-14, -8, -5, -2.5, 0, 2.5, 5, 8, 14])
_SPARE_POINTS = 70_000
_TOUCH = 1e-5
"""A tie over fewer scores than this is a cost that touches its bound at one point, blurred by rounding."""


def reach(choice: Choice) -> float:
    """The score up to which integrals are taken."""
    return float((_MARKS if choice.scored == 1 else _COARSE_MARKS)[-1])


def _root_width(choice: Choice) -> float:
    return 2.0**-52 if choice.scored == 1 else 1e-10 if choice.scored == 2 else 1e-7


def _rivals(choice: Choice, costs: Floats, least: Floats) -> Floats:
    """For each design, the least cost without it: against that, its margin changes sign instead of resting at 0."""
    if choice.has_least or len(costs) == 1:
        return least
    return np.where(costs == least, np.partition(costs, 1, axis=0)[1], least)


def _searched_cuts(lines: Lines, tolerance: float) -> tuple[Indices, Floats]:
    choice = lines.choice
    if isinstance(lines.marginal, Discrete):
        own = Normal(0.0, 1.0).inverse(*lines.marginal.tails(np.array(lines.marginal.values)))
        own = np.unique(own[np.abs(own) < REACH])
        line = np.repeat(np.arange(lines.count), len(own))
        return line, (np.tile(own, lines.count) - lines.offset[line]) / lines.scale

    def margins(line: Indices, z: Floats) -> Floats:
        point = lines.at(line, z)
        costs, least = choice.costs(point)
        switches = choice.switches(*choice.arguments(point)) if choice.switches else ()
        return np.vstack([excess(costs, (1 + tolerance) * _rivals(choice, costs, least)), least, *switches])

    grid = search.GRID if choice.scored == 1 else _COARSE_GRID
    return search.crossings(margins, lines.count, grid, _root_width(choice))


def stretches(lines: Lines, tolerance: float = 0.0) -> tuple[Indices, Floats, Floats, Floats]:
    """Each one's line, its ends and a point inside, as scores. No cost has a kink or passes its bound in one."""
    if not lines.choice.coefficients:
        return search.pieces(*_searched_cuts(lines, tolerance), lines.count)
    found = quadratic.pieces(lines)
    cuts = lines.score(found.line, found.low)
    kept = np.abs(cuts) < REACH
    return search.pieces(found.line[kept], cuts[kept], lines.count)


def _by_line(line: Indices, rows: Floats, count: int) -> Floats:
    return np.array([np.bincount(line, row, count) for row in rows])


def _share(line: Indices, held: Floats, missed: Floats, count: int) -> Floats:
    """The probability on each line, taken from its complement where that keeps more digits."""
    inside, outside = _by_line(line, held, count), _by_line(line, missed, count)
    return np.where(inside > outside, 1 - outside, inside)


def searched_set(lines: Lines, tolerance: float) -> tuple[Indices, Floats, Floats, Number]:
    """The stretches, and for each design whether it is within tolerance on them."""
    line, low, high, inside = stretches(lines, tolerance)
    costs, least = lines.choice.costs(lines.at(line, inside))
    holds = excess(costs, (1 + tolerance) * least) <= 0
    if not isinstance(lines.marginal, Discrete):
        tied = excess(costs, (1 + tolerance) * _rivals(lines.choice, costs, least)) == 0
        alone = ~np.roll(holds, 1, axis=1) & ~np.roll(holds, -1, axis=1)
        holds &= ~(tied & alone & (high - low < _TOUCH))
    return line, low, high, holds


def within(lines: Lines, tolerance: float) -> Integral:
    """For each design and line, the probability of being within tolerance."""
    if lines.choice.coefficients:
        found = quadratic.pieces(lines)
        low, high, holds = found.within(tolerance)
        chance = found.mass(low, high)
        held, missed = (np.where(side, chance, 0.0).sum(axis=0) for side in (holds, np.logical_not(holds)))
        share = _share(found.line, held, missed, lines.count)
        return Integral(share, 1e-14 * share)
    line, low, high, holds = searched_set(lines, tolerance)
    chance = search.mass(low, high)
    share = _share(line, holds * chance, (1 - holds) * chance, lines.count)
    blur = max(1e-12, _root_width(lines.choice)) * density(low) * (holds != np.roll(holds, 1, axis=1))
    # A tolerance near the size of rounding is itself uncertain.
    relative = 1e-14 + (min(1.0, TIE / tolerance) if tolerance else 0.0)
    return Integral(share, _by_line(line, blur, lines.count) + relative * share)


def chances(lines: Lines, conditions: Callable[[Point], Floats]) -> Integral:
    """For conditions that are the same all along a stretch."""
    line, low, high, inside = stretches(lines)
    found = _by_line(line, conditions(lines.at(line, inside)) * search.mass(low, high), lines.count)
    return Integral(found, np.zeros_like(found))


def means(lines: Lines, function: Callable[[Point], Floats], allowed: Floats) -> Integral:
    """For each of the function's rows and each line, its mean. An error of `allowed` is not worth lessening."""
    scored = lines.choice.scored
    marks = _MARKS if scored == 1 else _COARSE_MARKS
    line, low, high, _ = stretches(lines)
    ends = np.clip(marks, low[:, None], high[:, None])
    kept = ends[:, :-1] < ends[:, 1:]
    owner = line[np.nonzero(kept)[0]]
    sizes: list[int] = []

    def rows(line: Indices, z: Floats) -> Floats:
        sizes.append(z.size)
        return function(lines.at(line, z))

    def is_spent() -> bool:
        return sum(sizes) > 8 * sizes[0] + _SPARE_POINTS

    panels, tolerance = (ends[:, :-1][kept], ends[:, 1:][kept]), 1e-12 if scored == 1 else 1e-9
    return integrals(rows, owner, *panels, lines.count, tolerance, allowed[:, None], is_spent)
