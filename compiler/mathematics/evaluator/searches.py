"""The meaning of extremes and of the first place where a condition holds, and the cuts of a range."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.declared import KNOT, Declared, Interpolated, Knot, items_of
from resilspec.compiler.mathematics.evaluator import exponentials, sums
from resilspec.compiler.mathematics.evaluator.arithmetic import Indices, Truths, Values, is_finite
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, approximate, free_symbols, meaning
from resilspec.compiler.mathematics.measure import Measure, Use, unfolded
from resilspec.compiler.mathematics.operators import (
    Defined,
    First,
    Indicator,
    Largest,
    Last,
    Operator,
    Over,
    Peak,
    Smallest,
)
from resilspec.compiler.mathematics.substitution import substituted

_DECADES = np.array([-30, -20, -15, *range(-12, -4), *np.arange(-4, 4, 0.25), *range(4, 13), 15, 20, 30])
_MOST_PRECISE_LANES = 8
_FOOT = 36
_REFINED_PEAKS = 4
_GOLDEN = 0.3819660112501051


class Places(NamedTuple):
    """Places along a variable, in the order of the lanes that own them, and ascending within each."""

    owners: Indices
    at: Values

    def joined(self, other: Places) -> Places:
        owners, at = np.concatenate([self.owners, other.owners]), np.concatenate([self.at, other.at])
        rough = at.astype(float)  # Places that floats cannot tell apart go by what rounding leaves of them.
        order = np.lexsort(((at - rough).astype(float), rough, owners))
        owners, at = owners[order], at[order]
        is_new = np.append(True, (owners[1:] != owners[:-1]) | (at[1:] != at[:-1]))[: owners.size]
        return Places(owners[is_new], at[is_new])

    @property
    def cells(self) -> Indices:
        """The index of each place that has another after it in its lane."""
        return np.flatnonzero(self.owners[1:] == self.owners[:-1])


def suited(body: sp.Basic, variable: sp.Symbol, lanes: Lanes) -> Lanes:
    """Returns the lanes in floats if they are many, or if the body holds a numerical method of its own."""
    bound = lanes.binding(dict.fromkeys([*lanes.values, variable], lanes.numbers(1)))
    is_cheap = lanes.arithmetic.is_precise and lanes.size <= _MOST_PRECISE_LANES and not _is_nested(body, bound)
    return lanes if is_cheap else lanes.using(lanes.evaluator.floats)


def _is_nested(form: sp.Basic, lanes: Lanes) -> bool:
    if free_symbols(form).isdisjoint(lanes.values) or exponentials.applies(form, lanes):
        return False
    if isinstance(form, Use):
        measure, inner = form.measure, lanes.binding(dict.fromkeys(form.measure.arguments, lanes.numbers(1)))
        is_exact = measure.is_recurrent or exponentials.applies(measure.definition, inner)
        return not is_exact and _is_nested(measure.best_form(), inner)
    is_numerical = isinstance(form, sp.Integral) or getattr(form, "is_approximate", False)
    return is_numerical or any(_is_nested(part, lanes) for part in form.args)


def grid(lanes: Lanes, low: Values, high: Values, count: int, near: Values | None = None) -> Places:
    """Returns `count` even cells over each lane's range, or places by powers of ten from `near` if it has no end."""
    found = Places(np.empty(0, dtype=np.intp), low[:0])
    shares, steps = lanes.arithmetic.numbers(np.arange(count + 1)) / count, lanes.arithmetic.numbers(10.0**_DECADES)
    has_low, has_high, zero = is_finite(low), is_finite(high), lanes.numbers(0)
    steps = np.append(zero, steps) * np.broadcast_to(lanes.numbers(1) if near is None else near, lanes.size)[:, None]
    for chosen, places in (
        (has_low & has_high, lambda i: low[i, None] * (1 - shares) + high[i, None] * shares),
        (high == np.inf, lambda i: np.where(has_low, low, zero)[i, None] + steps[i]),
        (low == -np.inf, lambda i: np.where(has_high, high, zero)[i, None] - steps[i]),
    ):
        if (owners := np.flatnonzero(chosen & (low <= high))).size:
            at = places(owners)
            found = found.joined(Places(np.repeat(owners, at.shape[1]), at.ravel()))
    return found


@lru_cache(maxsize=2**10)
def margins(body: sp.Basic, variable: sp.Symbol) -> tuple[sp.Expr, ...]:
    """Returns the expressions that change sign wherever the body jumps, bends or loses its value."""

    def plain(measure: Measure) -> sp.Basic | None:
        form = measure.best_form()
        is_kept = measure.is_recurrent or not measure.arguments or form.has(Operator, sp.Integral, sp.Derivative)
        return None if is_kept or measure.definition.has(sp.Integral, sp.Derivative) else form

    whole = unfolded(body, plain)
    known = free_symbols(whole) | {KNOT}
    found = [m for m in dict.fromkeys(_margins(whole, variable, set())) if free_symbols(m) <= known]
    # Two roots in one cell of a grid have a root of the slope between them.
    slopes = [level_free(m).diff(variable) for m in found if has_slope(m)]
    unknown = (sp.Derivative, sp.Subs, sp.DiracDelta, sp.re, sp.polygamma, sp.meijerg)
    return (*(slope for slope in slopes if variable in free_symbols(slope) and not slope.has(*unknown)), *found)


def level_free(margin: sp.Expr) -> sp.Expr:
    """Returns a margin that turns where this one does, and stands for all the knots of a curve."""
    return margin.xreplace(dict.fromkeys(margin.atoms(Knot), sp.S.Zero))


@lru_cache(maxsize=2**10)
def has_slope(margin: sp.Expr) -> bool:
    """Returns whether `margins` gives this one's slope too."""
    return bool(sp.count_ops(margin) < 30 and not margin.has(sp.Piecewise, sp.Max, sp.Min, Declared))


def _margins(form: sp.Basic, variable: sp.Symbol, seen: set[sp.Basic]) -> Iterator[sp.Expr]:
    if form in seen or variable not in free_symbols(form):
        return
    seen.add(form)
    is_curve = isinstance(form, Interpolated)
    for part in form.args:
        yield from _margins(part, variable, seen)
    if isinstance(form, Defined) and not isinstance(form, Indicator | Interpolated):
        plain, held = form.without_cases()
        for moving in (variable, *held):
            found = (substituted(margin, held) for margin in _margins(plain.definition(), moving, set()))
            yield from (margin for margin in found if variable in free_symbols(margin))
    if isinstance(form, Use) and isinstance(inner := form.measure.best_form(), sp.Integral):
        yield from _at_its_ends(substituted(inner, form.bindings), variable)
    own = [form.args[-1] - Knot(form.args[1], KNOT)] if is_curve else []
    if isinstance(form, sp.Rel | sp.Min | sp.Max):
        own = [a - b for i, a in enumerate(form.args) for b in form.args[:i]]
    elif isinstance(form, sp.Abs | sp.sign | sp.log | sp.Heaviside) or (form.is_Pow and not _is_natural(form.exp)):
        own = [] if form.args[0].is_positive else [form.args[0]]
    elif isinstance(form, sp.floor | sp.ceiling):
        own = [sp.sin(sp.pi * form.args[0])]
    if isinstance(form, sp.exp) or (form.is_Pow and form.exp.is_negative):  # A peak has its centre there, and its feet.
        powers = [p for p in sp.ordered(form.args[0].atoms(sp.Pow)) if _is_natural(p.exp / 2) and p.base.is_Add]
        own = [*(p.base for p in powers), *own, *[form.args[0] + _FOOT] * bool(powers and not form.is_Pow)]
    yield from (margin for margin in own if variable in free_symbols(margin))


def _at_its_ends(integral: sp.Integral, variable: sp.Symbol) -> Iterator[sp.Expr]:
    """An integral bends where a jump in its body enters its range."""
    (inner, *ends), *others = integral.limits
    for margin in () if others or inner == variable else margins(integral.function, variable):
        found = (substituted(margin, {inner: end}) for end in ends if not end.is_infinite)
        yield from (at_end for at_end in found if variable in free_symbols(at_end))


def _is_natural(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Integer and exponent > 0)


def cuts(
    changing: Iterable[sp.Expr],
    variable: sp.Symbol,
    lanes: Lanes,
    low: Values,
    high: Values,
    near: Values | None = None,
    known: Places | None = None,
) -> Places:
    """Returns the places within each lane's range at which any of these margins changes sign, and those known."""
    found = Places(np.empty(0, dtype=np.intp), low[:0]) if known is None else known
    for margin in changing:
        if KNOT not in lanes.values and (knots := margin.atoms(Knot)):
            count = len(items_of(knots.pop().args[0]))
            owners, index = np.divmod(np.arange(lanes.size * count), count)
            copies = Places((found.owners[:, None] * count + np.arange(count)).ravel(), np.repeat(found.at, count))
            each = lanes.taken(owners, {KNOT: lanes.arithmetic.numbers(index)})
            sizes = None if near is None else near[owners]
            more = cuts([margin], variable, each, low[owners], high[owners], sizes, copies)
            found = found.joined(Places(owners[more.owners], more.at))
            continue
        is_plain = not any(isinstance(part, Use) and part.args[1:] for part in sp.preorder_traversal(margin))
        scan = lanes.using(lanes.evaluator.floats) if is_plain else lanes
        count = 32 if scan.arithmetic.is_precise or lanes.size > 2000 else 64 if lanes.size > 50 else 512
        cast = scan.arithmetic.numbers
        places = grid(scan, cast(low), cast(high), count, None if near is None else cast(near))
        places = places.joined(Places(found.owners, scan.arithmetic.numbers(found.at)))
        if found.at.size and any(power.exp.is_negative for power in margin.atoms(sp.Pow)):  # A cut may be its pole.
            for side in (-1, 1):
                at = scan.arithmetic.numbers(found.at)
                places = places.joined(Places(found.owners, at + (abs(at) + 1e-3) * side * 1e-13))
        values, cells = scan.along(margin, variable, *places), places.cells
        signs = (values > 0).astype(int) - (values < 0) + 2 * (values != values)
        cells = cells[(signs[cells] != signs[cells + 1]) & (signs[cells] < 2) & (signs[cells + 1] < 2)]
        owners, brackets = places.owners[cells], (lanes.arithmetic.numbers(places.at[cells + k]) for k in (0, 1))
        at = roots(margin, variable, lanes, owners, *brackets)
        inside = (low[owners] < at) & (at < high[owners])
        found = found.joined(Places(owners[inside], at[inside]))
    return found


def roots(margin: sp.Expr, variable: sp.Symbol, lanes: Lanes, owners: Indices, a: Values, b: Values) -> Values:
    """Returns a root in each bracket, by Chandrupatla's method (1997): it bisects unless interpolation is safe."""
    divide, tolerance = lanes.arithmetic.divide, 1e-26 if lanes.arithmetic.is_precise else 2e-16
    fa, fb = (lanes.along(margin, variable, owners, end) for end in (a, b))
    found = np.where(abs(fa) < abs(fb), a, b)
    active = np.flatnonzero(((fa < 0) & (fb > 0)) | ((fa > 0) & (fb < 0)))
    a, b, fa, fb, share = a[active], b[active], fa[active], fb[active], lanes.numbers(0.5)
    for _ in range(150):
        if not active.size:
            break
        x = a + share * (b - a)
        fx = lanes.along(margin, variable, owners[active], x)
        same = (fx > 0) == (fa > 0)
        c, fc, b, fb = np.where(same, a, b), np.where(same, fa, fb), np.where(same, b, a), np.where(same, fb, fa)
        a, fa = x, fx
        found[active] = best = np.where(abs(fa) < abs(fb), a, b)
        least = divide(abs(best) * tolerance, abs(b - a))
        xi, phi = divide(a - b, c - b), divide(fa - fb, fc - fb)
        share = divide(fa * fc, (fb - fa) * (fb - fc)) + divide((c - a) * fa * fb, (b - a) * (fc - fa) * (fc - fb))
        share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & is_finite(share), share, lanes.numbers(0.5))
        share = np.where(share < least, least, np.where(share > 1 - least, 1 - least, share))
        going = (least < 0.5) & (fa != 0)
        active, a, b, fa, fb, share = (part[going] for part in (active, a, b, fa, fb, share))
    return found


def _range(search: Over, lanes: Lanes) -> tuple[Lanes, Values, Values, Values, Places]:
    (variable, *ends), body = search.limits[0], search.function
    lanes = suited(body, variable, lanes)
    low, high, near = map(lanes.each, (*ends, search.args[2]))
    near = np.where(is_finite(near) & (near > 0), near.clip(*lanes.numbers(1e-250, 1e250)), lanes.numbers(1))
    return lanes, low, high, near, cuts(margins(body, variable), variable, lanes, low, high, near)


def _resolution(lanes: Lanes) -> float:
    return 1e-20 if lanes.arithmetic.is_precise else 1e-13


@meaning.register(First)
@meaning.register(Last)
@approximate
def _boundary(search: Over, lanes: Lanes) -> tuple[Values, Values]:
    if search.limits[0][0].is_integer:
        return sums.over_whole_numbers(search, lanes)
    lanes, low, high, near, turns = _range(search, lanes)
    places = grid(lanes, low, high, 1, near)
    # Nothing changes between two cuts, so each lane's ends and cuts are enough.
    is_end = np.append(True, np.diff(places.owners) != 0) | np.append(np.diff(places.owners) != 0, True)
    places = turns.joined(Places(places.owners[is_end[: places.at.size]], places.at[is_end[: places.at.size]]))
    cells, found = places.cells, np.repeat(lanes.numbers(np.nan), lanes.size)
    start, end = places.at[cells], places.at[cells + 1]
    reach = (abs(start) + near[places.owners[cells]]) * 2
    middles = np.where(
        end - start > 2 * reach, np.where(abs(start) < abs(end), start + reach, end - reach), (start + end) / 2
    )
    cells = cells[lanes.along(search.function, search.limits[0][0], places.owners[cells], middles).astype(bool)]
    chosen = cells[::-1] if isinstance(search, First) else cells + 1
    is_open = ~np.isin(chosen, places.cells) & (high[places.owners[chosen]] == np.inf)
    is_open |= ~np.isin(chosen - 1, places.cells) & (low[places.owners[chosen]] == -np.inf)
    found[places.owners[chosen]] = np.where(is_open, places.at[chosen] * np.inf, places.at[chosen])
    is_blurred = (abs(found) < near * 1e-6) & (low < 0)  # About 0, the grid is finer than a margin's rounding.
    return found, np.where(is_blurred, abs(found) * 2 + near * 1e-30, abs(found) * _resolution(lanes))


def _climbed(
    height: Callable[[Indices, Values], Values], places: Values, heights: Values, lanes: Lanes
) -> tuple[Values, Values, Values]:
    """Returns each peak's place, height and last bracket, from a place and the two around it. By Brent's method."""
    (x, a, b), is_precise = places.copy(), lanes.arithmetic.is_precise
    least, steps = (b - a) * (1e-14 if is_precise else 2e-10), np.array([b - a, b - a])
    i = np.flatnonzero((heights[0] > heights[1]) | (heights[0] > heights[2]))
    for _ in range(100):
        if not (i := i[b[i] - a[i] > 3 * least[i]]).size:
            break
        side = np.where(b[i] - x[i] > x[i] - a[i], b[i] - x[i], a[i] - x[i])
        step = side * _GOLDEN
        if is_precise:  # In floats, rounding would mislead a parabola through the three highest places.
            (d, e), (f, g) = places[1:, i] - x[i], heights[1:, i] - heights[0, i]
            vertex = lanes.arithmetic.divide(d * d * g - e * e * f, (d * g - e * f) * 2)
            vertex = np.where(abs(vertex) < least[i], np.where(side > 0, least[i], -least[i]), vertex)
            is_safe = (
                (a[i] < x[i] + vertex) & (x[i] + vertex < b[i]) & (abs(vertex) <= np.maximum(steps[1, i] / 2, least[i]))
            )
            step = np.where(is_safe, vertex, step)
            steps[:, i] = np.where(is_safe, abs(step), abs(side)), steps[0, i]
        trial = x[i] + step
        tried, found = np.vstack([places[:, i], trial]), np.vstack([heights[:, i], height(i, trial)])
        wins, is_right = found[3] > found[0], step > 0
        loser = np.where(wins, x[i], trial)
        a[i], b[i] = np.where(wins == is_right, loser, a[i]), np.where(wins == is_right, b[i], loser)
        highest = np.argsort(-found, axis=0, kind="stable")[:3]
        places[:, i], heights[:, i] = np.take_along_axis(tried, highest, 0), np.take_along_axis(found, highest, 0)
        x[i] = places[0, i]
    return x, heights[0], b - a


def is_pole(top: Values, beside: Values, farther: Values) -> Truths:
    """Returns whether a body still rises as fast at its top, given its heights a hair and 1,000 hairs from there."""
    found: Truths = (top - beside > (beside - farther) / 2) & (beside - farther > abs(beside) * 1e-3)
    return found


@meaning.register(Largest)
@meaning.register(Smallest)
@meaning.register(Peak)
@approximate
def _extreme(search: Over, lanes: Lanes) -> tuple[Values, Values]:
    variable, sign = search.limits[0][0], -1 if isinstance(search, Smallest) else 1
    if variable.is_integer:
        return sums.over_whole_numbers(search, lanes)
    lanes, low, high, near, turns = _range(search, lanes)

    def height(owners: Indices, at: Values) -> Values:
        found = lanes.along(search.function, variable, owners, at) * sign
        return np.where(found == found, found, lanes.numbers(-np.inf))

    places = grid(lanes, low, high, 48 if lanes.arithmetic.is_precise or lanes.size > 50 else 512, near).joined(turns)
    for side in (-1, 1):  # A bound may be approached at a jump, and not reached.
        beside = turns.at + (abs(turns.at) + near[turns.owners] * 1e-3) * lanes.numbers(side * _resolution(lanes) / 10)
        inside = (low[turns.owners] < beside) & (beside < high[turns.owners])
        places = places.joined(Places(turns.owners[inside], beside[inside]))
    heights, index = height(*places), np.arange(places.at.size)
    before, after = index - np.isin(index - 1, places.cells), index + np.isin(index, places.cells)
    tops = np.flatnonzero((heights >= heights[before]) & (heights >= heights[after]))
    tops = tops[np.lexsort((-heights[tops].astype(float), places.owners[tops]))]
    tops = tops[np.arange(tops.size) - np.searchsorted(places.owners[tops], places.owners[tops]) < _REFINED_PEAKS]
    owners, trios = places.owners[tops], np.array([tops, before[tops], after[tops]])
    x, best, width = _climbed(lambda i, at: height(owners[i], at), places.at[trios], heights[trios], lanes)
    values, errors = (np.repeat(lanes.numbers(np.nan), lanes.size) for _ in range(2))
    order = np.lexsort((-x.astype(float), best.astype(float), owners))
    order = order[best[order] > -np.inf]
    # Still rising at the last place before an infinite end, it has no bound.
    is_far = (abs(x) > near[owners] * 1e29) & (
        abs(best - heights[np.where(x > 0, before[tops], after[tops])]) > abs(best) * 1e-6
    )
    if not isinstance(search, Peak):
        hairs = (abs(x) + near[owners] * 1e-3) * _resolution(lanes) * 1e3
        sides = (
            [height(owners, (x + hairs * k).clip(low[owners], high[owners])) for k in (far, -far)] for far in (1, 1000)
        )
        is_far |= is_pole(best, *(np.maximum(*pair) for pair in sides))
    answers = np.where(is_far, lanes.numbers(np.inf), x if isinstance(search, Peak) else best * sign)
    widths = (
        width + abs(x) * _resolution(lanes) ** 0.55
        if isinstance(search, Peak)
        else abs(best) * _resolution(lanes) * 100
    )
    if not lanes.arithmetic.is_precise:  # So far out, a difference of floats may be mostly rounding.
        widths = np.where(abs(x) > near[owners] * 1e7, abs(answers) / 2, widths)
    values[owners[order]], errors[owners[order]] = answers[order], widths[order]
    return values, errors
