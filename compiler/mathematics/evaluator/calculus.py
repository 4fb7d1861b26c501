"""The meaning of integrals, derivatives and limits."""

from __future__ import annotations

from functools import cache, lru_cache

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator import exponentials, searches
from resilspec.compiler.mathematics.evaluator.arithmetic import Indices, Values, is_finite
from resilspec.compiler.mathematics.evaluator.lanes import WORKING_DIGITS, Lanes, approximate, free_symbols, meaning
from resilspec.compiler.mathematics.evaluator.searches import Places
from resilspec.compiler.mathematics.measure import Stage, unfolded, uses
from resilspec.compiler.mathematics.operators import Indicator, Operator, own_symbol
from resilspec.compiler.mathematics.scores import over_scores

_NODES = 12
_MOST_NESTED = 2
_HAIR = sp.Rational(1, 1000)
_MOST_ROUNDS, _SLOW_ROUND = 48, 6
_WEAK_POLE = 1e-9
"""A pole that is this weak, beside the integral, lies where there is no weight to speak of."""
_MOST_PANELS = 200
"""That are still being split, on average for each lane."""


class Let(Operator):
    """Let(body, variable, value): the body with a value for the variable."""

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.args[1]]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set((free_symbols(self.args[0]) - {self.args[1]}) | free_symbols(self.args[2]))


@meaning.register
def _let(let: Let, lanes: Lanes) -> Values:
    body, variable, value = let.args
    return Lanes(lanes.evaluator, lanes.arithmetic, {**lanes.values, variable: lanes.of(value)}, lanes.size).of(body)


@meaning.register
def _integral(integral: sp.Integral, lanes: Lanes) -> Values:
    exact = exponentials.values(integral, lanes)
    return _quadrature(integral, lanes) if exact is None else exact


@approximate
def _quadrature(integral: sp.Integral, lanes: Lanes) -> tuple[Values, Values]:
    *inner, (variable, start, end) = integral.limits
    body = sp.Integral(integral.function, *inner) if inner else integral.function
    if len(inner) >= _MOST_NESTED and any(use.measure.landmarks for use in uses(body)):
        return lanes.of(_over_scores(integral)), lanes.numbers(0)
    marks = [use.args[-1] - mark for use in uses(body) if use.args[-1] == variable for mark in use.measure.landmarks]
    if marks and not lanes.evaluator.is_careful:
        lanes, lanes.evaluator.has_hurried = lanes.using(lanes.evaluator.floats), True
    lanes = searches.suited(body, variable, lanes)
    start, end = lanes.each(start), lanes.each(end)
    low, high = np.where(start > end, end, start), np.where(start > end, start, end)
    turns = searches.cuts([*marks, *searches.margins(body, variable)], variable, lanes, low, high)
    places = searches.grid(lanes, low, high, 1).joined(turns)
    values, errors = integrated(body, variable, lanes, places)
    # What is still left at the far end of an endless range has no integral.
    for far, is_endless in ((1e30, high == np.inf), (-1e30, low == -np.inf)):
        owners = np.flatnonzero(is_endless)
        rest = abs(lanes.along(body, variable, owners, np.repeat(lanes.numbers(far), owners.size)) * far)
        errors[owners] += np.where(rest == rest, rest, lanes.numbers(0))
        values[owners] = np.where(rest > abs(values[owners]) * 1e-3, lanes.numbers(np.inf), values[owners])
    return np.where(start > end, -values, np.where(start <= end, values, lanes.numbers(np.nan))), errors


def _over_scores(integral: sp.Integral) -> sp.Expr:
    """An integral of densities as a mean, to be sampled. Each variable follows the curve that its landmarks lie on."""
    body, scores = integral.function, [own_symbol(f"z of {limit[0].name}") for limit in integral.limits]
    curves = {use.args[-1]: use.measure.landmarks[0].measure for use in uses(body) if use.measure.landmarks}
    for z, (x, low, high) in zip(scores, integral.limits, strict=True):
        slope = (curves[x](z + _HAIR) - curves[x](z - _HAIR)) / (2 * _HAIR)
        is_inside = Indicator(sp.And(*(sp.Lt(a, b, evaluate=False) for a, b in ((low, x), (x, high), (abs(z), 8)))))
        body = Let(is_inside * body, x, curves[x](z)) * slope * sp.sqrt(2 * sp.pi) * sp.exp(z**2 / 2)
    return over_scores(body, scores)


def integrated(body: sp.Expr, variable: sp.Symbol, lanes: Lanes, places: Places) -> tuple[Values, Values]:
    """Returns the integral from each lane's first place to its last, and its error, by adaptive Gauss rules.

    The nodes crowd towards the ends of each cell between two places, which makes a square root there smooth.
    """
    arithmetic, cells = lanes.arithmetic, places.cells
    nodes, weights = (arithmetic.numbers(part) for part in _gauss_legendre())
    tolerance = 1e-17 if arithmetic.is_precise else 1e-12

    def panels(cell: Indices, start: Values, width: Values) -> Values:
        u, low, high = start[:, None] + width[:, None] * nodes, places.at[cell, None], places.at[cell + 1, None]
        v, span = 1 - u, high - low
        at = np.where(u < v, low + span * (u * u * (3 - 2 * u)), high - span * (v * v * (3 - 2 * v)))
        heights = lanes.along(body, variable, np.repeat(places.owners[cell], _NODES), at.ravel()).reshape(at.shape)
        lanes.evaluator.spend(15 * at.size * arithmetic.cost)
        # A node that rounds to a cell's end may meet a pole that the integral passes over.
        is_at_end = np.minimum(at - low, high - at) <= (0 if arithmetic.is_precise else 1e-11) * abs(at)
        heights = np.where(~is_finite(heights) & is_at_end, lanes.numbers(0), heights)
        found: Values = (heights * (u * v * weights)).sum(axis=1) * span[:, 0] * width * 6
        return found

    def by_lane(cell: Indices, amounts: Values) -> Values:
        total = np.repeat(lanes.numbers(0), lanes.size)
        np.add.at(total, places.owners[cell], amounts)
        return total

    start, width = np.repeat(lanes.numbers(0), cells.size), np.repeat(lanes.numbers(1), cells.size)
    coarse, slow = panels(cells, start, width), cells[:0]
    values, errors, sizes = (by_lane(cells[:0], coarse[:0]) for _ in range(3))
    for turn in range(_MOST_ROUNDS):
        width = width / 2
        left, right = np.split(panels(np.tile(cells, 2), np.append(start, start + width), np.tile(width, 2)), 2)
        change, size = abs(left + right - coarse), abs(left) + abs(right)
        is_open = change > (sizes + by_lane(cells, size))[places.owners[cells]] * tolerance
        if turn == _MOST_ROUNDS - 1 or is_open.sum() > _MOST_PANELS * lanes.size:
            change, is_open = change * 10, np.zeros_like(is_open)
        values, errors, sizes = (
            total + by_lane(cells[~is_open], part[~is_open])
            for total, part in ((values, left + right), (errors, change), (sizes, size))
        )
        slow = np.unique(cells[is_open]) if turn == _SLOW_ROUND else slow
        cells, coarse = np.tile(cells[is_open], 2), np.append(left[is_open], right[is_open])
        start, width = np.append(start[is_open], (start + width)[is_open]), np.tile(width[is_open], 2)
        if not cells.size:
            break
    if slow.size:
        has_pole = by_lane(slow, _pole_strengths(body, variable, lanes, places, slow)) > sizes * _WEAK_POLE
        values, errors = np.where(has_pole, lanes.numbers(np.inf), values), np.where(has_pole, lanes.numbers(0), errors)
    return values, errors + sizes * tolerance


def _pole_strengths(body: sp.Expr, variable: sp.Symbol, lanes: Lanes, places: Places, cells: Indices) -> Values:
    """Toward the end of a cell where the body cannot be integrated, its size times the distance does not shrink."""
    low, high = places.at[cells, None], places.at[cells + 1, None]
    distances = (high - low) * lanes.numbers(1e-4, 1e-6, 1e-8)
    at, owners = np.array([low + distances, high - distances]), np.tile(np.repeat(places.owners[cells], 3), 2)
    far, middle, near = (abs(lanes.along(body, variable, owners, at.ravel())).reshape(at.shape) * distances).T
    is_pole = (middle > far * 0.8) & (near > middle * 0.8) & is_finite(near)
    strengths: Values = np.where(is_pole, near, lanes.numbers(0)).sum(axis=1)
    return strengths


@cache
def _gauss_legendre() -> tuple[list[mpmath.mpf], list[mpmath.mpf]]:
    """Nodes and weights from 0 to 1."""
    with mpmath.workdps(WORKING_DIGITS + 10):
        nodes, weights = mpmath.mp.gauss_quadrature(_NODES, "legendre01")
        return list(nodes), list(weights)


@meaning.register
def _derivative(derivative: sp.Derivative, lanes: Lanes) -> Values:
    if missing := [variable for variable in derivative.variables if variable not in lanes.values]:
        return lanes.binding({**lanes.values, **{variable: lanes.of(variable) for variable in missing}}).of(derivative)
    if (exact := exponentials.values(derivative, lanes)) is not None:
        return exact
    slope = _differentiated(derivative)
    return _by_differences(derivative, lanes) if slope is None else lanes.of(slope)


@lru_cache(maxsize=2**8)
def _differentiated(derivative: sp.Derivative) -> sp.Expr | None:
    whole = unfolded(
        derivative.expr,
        lambda m: m.best_form(Stage.DERIVED) if m.arguments and not (m.is_recurrent or m.is_given) else None,
    )
    slope = whole.diff(*derivative.variable_count).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return None if slope.has(sp.Derivative, sp.meijerg) else slope


@approximate
def _by_differences(derivative: sp.Derivative, lanes: Lanes) -> tuple[Values, Values]:
    """Central differences at two steps, extrapolated."""
    *others, variable = derivative.variables
    body = sp.Derivative(derivative.expr, *others) if others else derivative.expr
    lanes = searches.suited(body, variable, lanes)
    at, owners = lanes.each(variable), np.arange(lanes.size)
    step = np.where(at == 0, lanes.numbers(1), abs(at)) * (1e-9 if lanes.arithmetic.is_precise else 1e-4)
    heights = {k: lanes.along(body, variable, owners, at + step * k) for k in (-2, -1, 1, 2)}
    fine, coarse = ((heights[k] - heights[-k]) / (step * 2 * k) for k in (1, 2))
    rounding = abs(heights[1]) / step * (1e-30 if lanes.arithmetic.is_precise else 1e-12)
    return (fine * 4 - coarse) / 3, abs(fine - coarse) + rounding


@meaning.register
def _substitution(whole: sp.Subs, lanes: Lanes) -> Values:
    values = dict(zip(whole.variables, map(lanes.of, whole.point), strict=True))
    return lanes.binding({**lanes.values, **values}).of(whole.expr)


@meaning.register
def _limit(limit: sp.Limit, lanes: Lanes) -> Values:
    """The value so near the end that more digits, which go nearer, do not change it."""
    body, variable, end, direction = limit.args
    far = lanes.numbers(mpmath.mpf(10) ** (mpmath.mp.dps * 3 // 5 if lanes.arithmetic.is_precise else 30))
    side = -1 if end == -sp.oo or (str(direction) == "-" and end != sp.oo) else 1
    at = far * side if end.is_infinite else lanes.of(end) + side / far
    return lanes.binding({**lanes.values, variable: at}).of(body)
