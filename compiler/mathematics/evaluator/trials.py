"""The meaning of searches that begin where the runtime has ended: onsets, least roots and best places.

A candidate stands unless trials near it, or far from it, beat it. Where there is none, they look for themselves.
"""

from __future__ import annotations

from collections.abc import Callable

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator.arithmetic import Values
from resilspec.compiler.mathematics.evaluator.evolution import evolved
from resilspec.compiler.mathematics.evaluator.lanes import Evaluator, Lanes, NoAnswer, approximate, exactly, meaning
from resilspec.compiler.mathematics.evaluator.searches import roots
from resilspec.compiler.mathematics.operators import Best, LeastRoot, Onset, Pointwise

_STRIDES = 10.0 ** np.array([*range(-10, 3, 2), 4, 8, 16, 32, 64, 128])
_HALVINGS = 40
_NEAR = 1e-10
_STEPS = np.array([2e-2, 2e-4, -2e-2, -2e-4])
_GAIN = 1e-8
"""A smaller share of the objective's size is rounding, or the error of its own method."""


def _alone(lanes: Lanes) -> dict[sp.Symbol, sp.Expr]:
    if lanes.size > 1:
        raise NoAnswer("it must be solved anew for each value of another variable")
    return {symbol: exactly(values[0]) for symbol, values in lanes.values.items()}


@meaning.register
@approximate
def _pointwise(whole: Pointwise, lanes: Lanes) -> tuple[Values, Values]:
    outer = lanes.evaluator
    inner = Evaluator({**outer.values, **_alone(lanes)}, outer.supply, outer.instead)
    inner.most_work = outer.most_work - outer.work
    found = inner.estimate(whole.args[0])
    outer.spend(inner.work)
    value = found.value if isinstance(found.value, mpmath.mpf) else mpmath.nan
    return lanes.numbers(value), lanes.numbers(found.error + abs(value) * 1e-13)


@meaning.register(Onset)
@approximate
def _onset(search: Onset, lanes: Lanes) -> tuple[Values, Values]:
    """A bracket is widened until the condition surely fails at one end and holds at the other, and is then halved."""
    (variable, *ends), known = search.limits[0], _alone(lanes)
    low, high, start = (float(lanes.of(part)[0]) for part in (*ends, search.args[2]))

    def side(place: float) -> float:
        """1 where it surely holds, -1 where it surely fails, 0 within its errors, and NaN where it has no value."""
        gap = lanes.evaluator.estimate(
            search.function.gts - search.function.lts, {**known, variable: sp.Rational(place)}
        )
        if not isinstance(gap.value, mpmath.mpf):
            return np.nan
        return 1 if gap.value >= gap.error else -1 if gap.value < -gap.error else 0

    if start == low and side(low) >= 0:
        return lanes.numbers(low), lanes.numbers(0)
    start = start if np.isfinite(start) else max(low, 0.0)
    below, above = (_widened(side, start, end, wanted) for end, wanted in ((low, -1), (high, 1)))
    if not (np.isfinite(above) and below > -np.inf):
        return lanes.numbers(np.nan), lanes.numbers(0)
    for _ in range(_HALVINGS):
        if above - below < 3e-10 * abs(start) + 3e-300 or not (found := side(middle := (below + above) / 2)):
            break
        below, above = (below, middle) if found > 0 else (middle, above)
    return lanes.numbers((below + above) / 2), lanes.numbers((above - below) / 2)


def _widened(side: Callable[[float], float], start: float, end: float, wanted: int) -> float:
    for stride in _STRIDES * abs(start) if start else (1e-300, *_STRIDES):
        if (place := start + wanted * stride) * wanted >= end * wanted:
            break
        if (found := side(place)) == wanted or np.isnan(found):
            return float(place * abs(found))
    return end


@meaning.register(LeastRoot)
@approximate
def _least_root(search: LeastRoot, lanes: Lanes) -> tuple[Values, Values]:
    lanes, (variable, *ends) = lanes.using(lanes.evaluator.floats), search.limits[0]
    low, high, start, count = (float(lanes.of(part)[0]) for part in (*ends, *search.args[2]))
    reach = _NEAR * abs(start) + 1e-12 * (high - low)

    def gaps(places: Values) -> Values:
        return lanes.along(search.function, variable, np.zeros(places.size, np.intp), places)

    places = np.linspace(low, high if np.isnan(start) else start - 1e3 * reach, int(count))
    values = gaps(places) if places[-1] > low else np.ones(1)
    for cell in np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) <= 0):
        root = roots(search.function, variable, lanes, np.zeros(1, np.intp), *places[cell : cell + 2, None])
        if abs(gaps(root)[0]) < 2 * abs(values[cell : cell + 2]).sum():  # Otherwise it is a pole.
            return root, abs(root) * _NEAR
    before, after = gaps(np.clip([start - reach, start + reach], low, high)) if start == start else (1, 1)
    is_root = np.sign(before) * np.sign(after) <= 0
    is_root |= start in (low, high) and min(abs(before), abs(after)) < 1e-3 * abs(before - after)
    return lanes.numbers(start if is_root else np.nan), lanes.numbers(reach if is_root else 0)


@meaning.register
@approximate
def _best(best: Best, lanes: Lanes) -> tuple[Values, Values]:
    body, condition, domains, count, position = best.args
    kept, key = lanes.evaluator.kept, (Best, body, condition, domains)
    if key not in kept:
        kept[key] = _challenged(body, condition, domains, int(count), lanes.using(lanes.evaluator.floats))
    places, errors = np.asarray(kept[key])
    return lanes.numbers(places[int(position)]), lanes.numbers(errors[int(position)])


def _challenged(body: sp.Expr, condition: sp.Basic, domains: sp.Tuple, count: int, lanes: Lanes) -> Values:
    """The candidate with its resolution, or else a trial that is plainly better."""
    symbols, is_range = [domain[0] for domain in domains], np.array([bool(domain[1]) for domain in domains])
    choices = [np.unique([float(lanes.of(value)[0]) for value in domain[2]]) for domain in domains]
    start, seen = np.array([float(lanes.of(domain[3])[0]) for domain in domains]), list[Values]()
    marks = [np.linspace(-1, 1, values.size) for values in choices]

    def placed(shifts: Values) -> Values:
        """Returns the variables at these shifts, which from -1 to 1 run between the bounds or through the list."""
        rows = zip(shifts, marks, choices, is_range, strict=True)
        return np.array(
            [np.interp(u, m, x) if free else x[np.searchsorted((m[1:] + m[:-1]) / 2, u)] for u, m, x, free in rows]
        )

    def depth(points: Values) -> Values:
        found = np.full(points.shape[1], np.inf)
        if (allowed := lanes.binding(dict(zip(symbols, points, strict=True))).each(condition)).any():
            found[allowed] = lanes.binding(dict(zip(symbols, points[:, allowed], strict=True))).each(body)
        seen.append(found[np.isfinite(found)])
        return np.where(np.isfinite(found), found, np.inf)

    pairs = zip(start, choices, is_range, strict=True)
    is_candidate = all(values[0] <= x <= values[-1] if free else x in values for x, values, free in pairs)
    own = np.nan_to_num([[np.interp(*row)] for row in zip(start, choices, marks, strict=True)])
    steps = [
        _STEPS if free else np.array([2, 4, -2, -4]) / max(x.size - 1, 1)
        for x, free in zip(choices, is_range, strict=True)
    ]
    near = own + np.hstack([np.outer(axis, step) for axis, step in zip(np.eye(start.size), steps, strict=True)])
    shift, highest = evolved(lambda shifts: -depth(placed(shifts)), near.clip(-1, 1), count)
    own_depth = depth(start[:, None])[0] if is_candidate else np.inf
    if np.isinf(least := min(-highest, own_depth)):
        return np.array([start * np.nan, np.zeros(start.size)])
    size = abs(least) + 1e-3 * (np.median(seen[0] if seen[0].size else least) - least)
    widths = 1e-6 * is_range * [np.ptp(values) for values in choices]
    return np.array(
        [start, widths] if own_depth <= least + _GAIN * size else [placed(shift[:, None])[:, 0], 0 * widths]
    )
