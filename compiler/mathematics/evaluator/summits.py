"""The meaning of extremes over several variables: a peak and its curvature, a bound on a region, a supremum."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, cast

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator.arithmetic import Values, is_finite
from resilspec.compiler.mathematics.evaluator.evolution import evolved
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer, Pass, approximate, exactly, meaning
from resilspec.compiler.mathematics.evaluator.searches import is_pole
from resilspec.compiler.mathematics.operators import Farthest, Highest, InverseCurvature, Summit, Supremum

_DIGITS = 50
_MOST_STEPS = 8
_SETTLED = 1e-22
"""A rise that is too small for another step."""
_ROUNDING = 1e-13
"""Of a body that is evaluated in floats, such as a long sum."""
_TRIALS = 3000
_STEP, _ROUGH_STEP = 1e-12, 1e-4
"""Of a difference, in the variables' sizes: with all the digits, and where a long sum is taken in floats."""
_GAIN, _OWN_GAIN = 1e-6, 1e-2
"""Of the margin: a bound stands if a move along the region's edge would be worth less than this. The second
is for one that the audit has found itself, which need only show that there is one."""
_REGION = 30
"""How many of their sizes from its centre the variables are searched."""
_REACHES = (30, 3e4, 3e7)
"""How far an endless range is searched, in turn. What gains as much by the last as by the one before has no bound."""


class _Peak(NamedTuple):
    place: Values
    inverse_curvature: Values
    errors: Values
    """Of each variable."""
    share: float = 0.0
    """The relative error of the curvature."""


@meaning.register(Summit)
@approximate
def _summit(summit: Summit, lanes: Lanes) -> tuple[Values, Values]:
    body, variables, starts, *positions = summit.args
    kept, key, chosen = lanes.evaluator.kept, (Summit, body, variables, starts), tuple(map(int, positions))
    if lanes.values:
        raise NoAnswer("it seeks a peak for each value of another variable")
    if key not in kept:
        with mpmath.workdps(_DIGITS):
            find = _searched if isinstance(summit, Highest) else _climbed
            kept[key] = find(body, variables, starts, Lanes(lanes.evaluator, Pass(_DIGITS)))
    peak = cast(_Peak, kept[key])
    if isinstance(summit, InverseCurvature):
        entry = lanes.numbers(peak.inverse_curvature[chosen])
        return entry, abs(entry) * peak.share
    return lanes.numbers(peak.place[chosen]), lanes.numbers(peak.errors[chosen])


def _climbed(body: sp.Expr, variables: sp.Tuple, starts: sp.Tuple, lanes: Lanes) -> _Peak:
    """Returns the peak that Newton's method reaches. It has no value unless that is soon."""
    place, size = np.concatenate([lanes.of(start) for start in starts]), len(variables)
    for _ in range(_MOST_STEPS):
        at = _at(variables, place[:, None], lanes)
        slopes = np.concatenate([at.of(sp.Derivative(body, x)) for x in variables])
        bends = -np.array([[at.of(sp.Derivative(body, *sp.ordered([x, y])))[0] for x in variables] for y in variables])
        if not (is_finite(slopes).all() and is_finite(bends).all() and (bends.diagonal() > 0).all()):
            break
        units = np.outer(bends.diagonal(), bends.diagonal()) ** -0.5
        scaled = mpmath.matrix((bends * units).tolist())
        if not all(mpmath.det(scaled[:count, :count]) > 0 for count in range(1, size + 1)):
            break
        inverse = np.array((scaled**-1).tolist()) * units
        step, sizes = inverse @ slopes, abs(place) + inverse.diagonal() ** 0.5
        place = place + step
        errors = abs(inverse) @ abs(bends) @ sizes * _ROUNDING * bool(cast(Pass, lanes.arithmetic).approximated)
        if step @ slopes < _SETTLED or (abs(step) <= errors).all():
            return _Peak(place, inverse, errors, float(max(errors / sizes)))
    return _Peak(np.full(size, np.nan), np.full((size, size), np.nan), np.zeros(size))


def _floats(parts: Iterable[sp.Expr], lanes: Lanes) -> Values:
    return np.array([float(lanes.of(part)[0]) for part in parts])


def _at(variables: Iterable[sp.Symbol], points: Values, lanes: Lanes) -> Lanes:
    """A lane for each column of values of the variables."""
    if lanes.size > 1:
        raise NoAnswer("it must be searched anew for each value of another variable")
    return lanes.binding({**lanes.values, **dict(zip(variables, points, strict=True))})


def _searched(body: sp.Expr, variables: sp.Tuple, starts: sp.Tuple, lanes: Lanes) -> _Peak:
    """The starts, unless there is a higher place within their own spread of them."""
    start, floats = _floats(starts, lanes), lanes.using(lanes.evaluator.floats)

    def height(shifts: Values) -> Values:
        return _at(variables, start[:, None] + shifts * np.ptp(start), floats).each(body)

    shift, highest = evolved(height, zero := np.zeros((start.size, 1)), _TRIALS)
    stands = height(zero)[0] >= highest - 1e-9 * (1 + abs(highest))
    return _Peak(start + shift * np.ptp(start) * (not stands), np.empty(0), zero[:, 0])


@meaning.register
@approximate
def _farthest(bound: Farthest, lanes: Lanes) -> tuple[Values, Values]:
    """Returns the body's peak on the region's edge, where it plus a multiple of the margin is level (Lagrange)."""
    body, margin, variables, *places = bound.args
    start, size, centre = (_floats(parts, lanes)[:, None] for parts in places)
    floats, nothing = lanes.using(lanes.evaluator.floats), (lanes.numbers(np.nan), lanes.numbers(0))

    def allowed(shifts: Values) -> Values:
        at = _at(variables, centre + size * np.sinh(shifts * np.arcsinh(_REGION)), floats)
        return np.where(at.each(margin) >= 0, at.each(body), np.nan)

    def around(steps: Values) -> Values:
        """The body and the margin at the start, after each of these steps, and after its opposite."""
        moves = size * np.hstack([0 * size, steps, -steps])
        at = _at(
            variables,
            np.array([lanes.numbers(*x) + lanes.numbers(*row) for x, row in zip(start, moves, strict=True)]),
            lanes,
        )
        return np.array([at.each(body), at.each(margin)])

    if not np.isfinite(size).all():
        return nothing
    if is_own := not np.isfinite(start).all():
        shift, _ = evolved(allowed, np.zeros_like(size), _TRIALS)
        start = centre + size * np.sinh(shift[:, None] * np.arcsinh(_REGION))
    noise = lanes.evaluator.estimate(margin, dict(zip(variables, map(exactly, start[:, 0]), strict=True))).error
    near = around((step := _ROUGH_STEP if noise else _STEP) * np.eye(size.size))
    (value, slack), gain = near[:, 0], np.nan
    rise, fall = np.subtract(*np.split(near[:, 1:], 2, axis=1)).astype(float) / (2 * step)
    if (multiplier := -(rise @ fall) / (fall @ fall)) > 0:
        if noise:  # On a thin ridge, a long step would leave the edge.
            step = 1e-2 / max(float(np.linalg.norm(fall)), 1)
            if noise > step * 1e-3:
                raise NoAnswer("the rounding of so long a sum hides the edge of so thin a region")
        heights, margins = around(step * np.linalg.svd(fall[None])[2][1:].T)
        ahead, behind = ((heights - value) / multiplier + margins - slack)[1:].astype(float).reshape(2, -1)
        gain = np.sum((ahead - behind) ** 2 / np.maximum(abs(ahead + behind), 1e-2 * step**2)) / 8
    if gain < (allowed_gain := _OWN_GAIN if is_own else _GAIN) and abs(slack) < allowed_gain**0.5 / 10:
        return lanes.numbers(value + multiplier * slack), lanes.numbers(2 * allowed_gain * multiplier)
    if is_own:
        raise NoAnswer("neither the runtime nor the audit finds a bound, which does not show that there is none")
    return nothing


@meaning.register
@approximate
def _supremum(search: Supremum, lanes: Lanes) -> tuple[Values, Values]:
    body, rows, lanes = search, [], lanes.using(lanes.evaluator.floats)
    while isinstance(body, Supremum):
        rows.append((*body.limits[0], *body.args[2]))
        body = body.function
    variables, *parts = zip(*rows, strict=True)
    low, high, near, start = (_floats(part, lanes)[:, None] for part in parts)

    def height(points: Values) -> Values:
        return np.fmax(_at(variables, points.clip(low, high), lanes).each(body), -np.inf)

    best, found, is_bounded = np.nan_to_num(start), list[float](), np.isfinite(high - low).all()
    for reach in _REACHES[: 1 if is_bounded else None]:
        first, last = (np.arcsinh(np.clip(end / near, -reach, reach)) for end in (low, high))
        middle, half = (first + last) / 2, (last - first) / 2 * (1 + 1e-9)

        def placed(shifts: Values, middle: Values = middle, half: Values = half) -> Values:
            return np.asarray(near * np.sinh(middle + half * shifts))

        known = ((np.arcsinh(best / near) - middle) / half).clip(-1, 1)
        shift, highest = evolved(lambda shifts: height(placed(shifts)), known, _TRIALS)
        if not highest <= height(best)[0]:
            best = placed(shift[:, None])
        found.append(highest)
    value, (*_, before, after) = height(best)[0], np.diff(found, prepend=found[:1] * 2)
    hairs = 1e-11 * near * np.eye(near.size)
    beside, farther = (np.maximum(height(best + k * hairs), height(best - k * hairs)) for k in (1, 1000))
    if is_pole(value, beside, farther).any() or after > before / 2 + 1e-6 * abs(value):
        return lanes.numbers(np.inf), lanes.numbers(0)
    return lanes.numbers(value), lanes.numbers(abs(after) + 1e-9 * abs(value))
