"""Probabilities and means over the demands: a sum, quadrature in one or two scores, or else shifted lattices.

From a lattice, the error is a standard error.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from resilspec.runtime import session
from resilspec.runtime.distributions import Discrete
from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics import normal
from resilspec.runtime.numerics.cubature import COARSE, FINE, MEDIUM, ROUGH, Cubature, Lines, Point, Rows
from resilspec.runtime.numerics.lattice import lattice_mean
from resilspec.runtime.numerics.quadrature import POLE, Integral, Pieces
from resilspec.runtime.numerics.tails import tails
from resilspec.runtime.robustness import quadratic
from resilspec.runtime.robustness.choice import Choice, excess
from resilspec.runtime.special import TIE

_LATTICE_LINES, _LATTICE_POINTS = 1021, 16381
_STREAM = 1982
_TOUCH = 1e-5
"""A tie over fewer scores than this is a cost that touches its bound at one point, blurred by rounding."""


def within(choice: Choice, tolerance: float) -> Integral:
    """Returns for each design the probability of being within tolerance of the least cost."""
    if not choice.scored:
        costs, least = choice.costs(choice.space.cases)
        value = (excess(costs, (1 + tolerance) * least) <= 0) @ choice.space.chances
        return Integral(value.clip(0, 1), 1e-14 * value)
    work = _cubature(choice, tolerance)
    along = partial(_solved, choice, tolerance) if choice.coefficients else partial(_searched, choice, work, tolerance)
    found = _across(work, along, 1e-12)
    return Integral(found.value.clip(0, 1), found.error)


def chances(choice: Choice, conditions: Rows) -> Number:
    """Returns roughly the probabilities of conditions that change only where a cost changes course."""
    if choice.scored not in (1, 2):
        return _at_points(choice, conditions).value
    work = _cubature(choice)
    work.tolerance = 1e-3

    def along(lines: Lines) -> Integral:
        pieces = _pieces(choice, work, lines)
        held = conditions(lines.at(pieces.line, normal.inside(pieces)))
        return Integral(pieces.totals(held * normal.mass(pieces.low, pieces.high), lines.count), 0.0)

    return _across(work, along, 1e-11).value


def mean(choice: Choice, rows: Rows, allowed: Floats) -> Integral:
    """Returns the mean of each row, which is infinite or NaN if it has none. An error of `allowed` will do."""
    if not choice.scored:
        return _at_points(choice, rows)
    work = _cubature(choice, with_utility=True)
    beyond = _tails(choice, rows, work.reach)
    converges = np.isfinite(beyond)

    def finite_rows(point: Point) -> Floats:
        return np.where(converges[:, None], rows(point), 0.0)

    def along(lines: Lines) -> Integral:
        pieces = work.pieces(lines) if _has_bends(choice) else _pieces(choice, work, lines)
        return work.along(lines, pieces, finite_rows, allowed[:, None])

    found = _at_points(choice, finite_rows) if choice.scored > 2 else _across(work, along, allowed[:, None])
    # Quadrature that cannot settle has met a pole.
    is_unsettled = (found.error > 1e-2 * np.abs(found.value) + 1e6 * allowed) & (choice.scored < 3)
    value = np.where(
        is_unsettled | (found.undefined > POLE) | (found.poles > POLE * np.abs(found.value) + allowed),
        np.nan,
        found.value,
    )
    return Integral(np.where(converges, value, beyond), found.error + beyond)


def _has_bends(choice: Choice) -> bool:
    """Whether the utility has margins of its own."""
    return bool(choice.utility and choice.utility.margins(np.ones(1)).size)


def _cubature(choice: Choice, tolerance: float = 0.0, with_utility: bool = False) -> Cubature:
    """Returns an integrator between whose cuts no cost has a kink or passes its bound."""
    utility = choice.utility if with_utility else None

    def margins(point: Point) -> Floats:
        costs, least = choice.costs(point)
        found = [choice.margins(point), excess(costs, (1 + tolerance) * _rivals(choice, costs, least)), least]
        return np.vstack([*found, *(utility.margins(costs) if utility else ())])

    if choice.scored == 1:
        mesh = COARSE if choice.space.chances.size > 100 else MEDIUM if choice.coefficients else FINE
        return Cubature(choice.space, margins, mesh, 1e-12, breadth=len(choice.names))
    mesh = ROUGH._replace(width=1e-13 if choice.scored == 2 else 1e-7)
    return Cubature(choice.space, margins, mesh, 1e-8, reach=14.0, breadth=len(choice.names))


def _rivals(choice: Choice, costs: Floats, least: Floats) -> Floats:
    """For each design, the least cost without it: against that, its margin changes sign instead of resting at 0."""
    if choice.has_least or len(costs) == 1:
        return least
    return np.where(costs == least, np.partition(costs, 1, axis=0)[1], least)


def _pieces(choice: Choice, work: Cubature, lines: Lines) -> Pieces:
    if not choice.coefficients:
        return work.pieces(lines)
    found = quadratic.pieces(choice, lines)
    cuts = found.score(found.line, found.low)
    return lines.cut_at(found.line[np.abs(cuts) < normal.REACH], cuts[np.abs(cuts) < normal.REACH])


def _solved(choice: Choice, tolerance: float, lines: Lines) -> Integral:
    """The probability on each line of being within tolerance, from the roots of polynomials."""
    found = quadratic.pieces(choice, lines)
    low, high, holds = found.within(tolerance)
    chance = found.mass(low, high)
    held, missed = (np.where(side, chance, 0.0).sum(axis=0) for side in (holds, np.logical_not(holds)))
    share = _share(Pieces(found.line, found.low, found.high), held, missed, lines.count)
    return Integral(share, 1e-14 * share)


def _searched(choice: Choice, work: Cubature, tolerance: float, lines: Lines) -> Integral:
    """The same from roots that are searched for."""
    pieces = work.pieces(lines)
    costs, least = choice.costs(lines.at(pieces.line, normal.inside(pieces)))
    holds = excess(costs, (1 + tolerance) * least) <= 0
    if not isinstance(lines.last, Discrete):
        tied = excess(costs, (1 + tolerance) * _rivals(choice, costs, least)) == 0
        is_wide = pieces.high - pieces.low >= _TOUCH
        # A cut may fall within a touch, so what counts is the nearest wide stretch on either side.
        wide = np.flatnonzero(is_wide)
        after = np.searchsorted(wide, np.arange(is_wide.size))
        holds &= is_wide | ~tied | holds[:, wide[after - 1]] | holds[:, wide[after % wide.size]]
    chance = normal.mass(pieces.low, pieces.high)
    share = _share(pieces, holds * chance, (1 - holds) * chance, lines.count)
    blur = max(1e-12, work.mesh.width) * normal.density(pieces.low) * (holds != np.roll(holds, 1, axis=1))
    # A tolerance near the size of rounding is itself uncertain.
    relative = 1e-14 + (min(1.0, TIE / tolerance) if tolerance else 0.0)
    return Integral(share, pieces.totals(blur, lines.count) + relative * share)


def _share(pieces: Pieces, held: Floats, missed: Floats, count: int) -> Floats:
    """The probability on each line, taken from its complement where that keeps more digits."""
    inside, outside = pieces.totals(held, count), pieces.totals(missed, count)
    return np.where(inside > outside, 1 - outside, inside)


def _across(work: Cubature, along: Callable[[Lines], Integral], allowed: Number) -> Integral:
    """The mean over all the demands of what `along` gives for each line."""
    size, weights = len(work.space.scored), work.space.chances
    if size <= 2:
        return Integral(*work.across(along, allowed).stacked() @ weights)
    return _by_lattice(weights, size - 1, _LATTICE_LINES, lambda case, z: work.on_lines(along, case, z, z[0] ** 0)[0])


def _at_points(choice: Choice, rows: Rows) -> Integral:
    """The mean of each row: over the scenarios, and over a lattice if there are scores too."""
    space = choice.space
    if choice.scored:
        return _by_lattice(space.chances, choice.scored, _LATTICE_POINTS, lambda case, z: rows(space.point(case, z)))
    values = rows(space.cases)
    return Integral(values @ space.chances, TIE * np.abs(values) @ space.chances)


def _by_lattice(weights: Floats, size: int, count: int, rows: Callable[[Indices, Floats], Floats]) -> Integral:
    def summed(scores: Floats) -> Floats:
        return np.asarray(sum(weight * rows(np.full(count, case), scores) for case, weight in enumerate(weights)))

    return lattice_mean(summed, size, count, session.generator(_STREAM))


def _tails(choice: Choice, function: Rows, reach: float) -> Floats:
    """For each row, what an integral leaves beyond its reach: infinite, with its sign, if it diverges."""
    scenarios = np.arange(choice.space.chances.size)

    def rows(some: Indices, scores: Floats) -> Floats:
        point = choice.space.point(np.repeat(some, scores.shape[1]), np.tile(scores, some.size))
        return np.where(np.isfinite(point).all(axis=0), function(point), np.nan)

    found = []
    for some in np.array_split(scenarios, 1 + scenarios.size // 32):
        far = tails(partial(rows, some), choice.scored)
        found.append((far.divergence + far.beyond(reach)).reshape(-1, some.size))
    left: Floats = np.hstack(found) @ choice.space.chances
    return left
