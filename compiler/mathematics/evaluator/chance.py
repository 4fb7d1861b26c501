"""The meaning of probabilities and expectations: a sum, an integral over normal scores, or else a sample."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from math import prod

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator import calculus, floods, regions, sampling, searches
from resilspec.compiler.mathematics.evaluator.arithmetic import Values, is_finite
from resilspec.compiler.mathematics.evaluator.calculus import Let
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, approximate, free_symbols, meaning
from resilspec.compiler.mathematics.measure import Use
from resilspec.compiler.mathematics.operators import Expectation, HasValue, Indicator, Operator, Sum, own_symbol

_MOST_COMBINATIONS = (1_000_000, 2000, 32)
"""Of discrete variables, with 0, 1 and 2 continuous ones."""
_REACH = 3.218
"""Scores are 3 sinh(w), which crowds a grid where the mass is. Floats hold the density as far as this w."""
_HAIR = sp.Rational(1, 2**47)
_STEP = sp.Rational(1, 2**20)
_NEARLY_CERTAIN = 0.1
_NEGLIGIBLE = 1e-9
"""A body that has no value on less than this share of where it is not 0 still has a mean."""
_MOST_SEARCHED_LANES = 32
_CELLS, _GAP = 8, 0.1
_SLIVER = 1e-6
"""The share of a region in two variables that may lie unseen between the edge of a panel and its first node."""


class _OverScore(Operator):
    """_OverScore(a `Let`, w): its mean, as the score 3 sinh(w) is standard normal."""

    is_approximate = True

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.args[1], self.args[0].args[1]]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(free_symbols(self.args[0]) - {self.args[1]})


@meaning.register
def _expectation(mean: Expectation, lanes: Lanes) -> Values:
    body, variables, correlations = mean.args
    if not mean.is_probability:
        found = _mean(body, variables, correlations, lanes)
        if (found == found).all():
            return found
        known, counts = HasValue(body), Indicator(regions.support(body))
        parts = Indicator(known) * body, Indicator(~known) * counts, counts
        defined, lost, whole = (_mean(part, variables, correlations, lanes) for part in parts)
        return np.where(lost <= whole * _NEGLIGIBLE, defined, found)
    found = _mean(Indicator(body), variables, correlations, lanes)
    if lanes.arithmetic.is_precise and (abs(found - 1) < _NEARLY_CERTAIN).all():  # Its complement has the digits.
        return lanes.arithmetic.total([lanes.numbers(1), -_mean(Indicator(~body), variables, correlations, lanes)])
    return found


def _mean(body: sp.Expr, variables: sp.Tuple, correlations: sp.Tuple, lanes: Lanes) -> Values:
    used = [i for i, variable in enumerate(variables) if variable[0] in free_symbols(body)]
    tied = [(used.index(i), used.index(j), value) for i, j, value in correlations if i in used and j in used]
    kept = [variables[i] for i in used]
    discrete = [variable for variable in kept if len(variable) > 2]
    count = len(kept) - len(discrete)
    is_small = count < 3 and prod(variable[3] for variable in discrete) <= _MOST_COMBINATIONS[count]
    if is_small := is_small and not any(kept[i] in discrete for pair in tied for i in pair[:2]):
        with suppress(floods.NeedsDraws):
            return lanes.of(_written_out(body, kept, tied))
    with floods.drawing(lanes.evaluator):
        return sampling.sampled(
            (sampling.Drawn if is_small else Expectation)(body, sp.Tuple(*kept), sp.Tuple(*tied)), lanes
        )


def _written_out(body: sp.Expr, kept: list[sp.Tuple], tied: list[tuple[int, int, sp.Expr]]) -> sp.Expr:
    """Returns the mean as sums over the discrete variables of an integral over the others."""
    discrete = [variable for variable in kept if len(variable) > 2]
    continuous = [variable for variable in kept if variable not in discrete]
    if continuous:
        body = _Integrated(body, sp.Tuple(*continuous), sp.Tuple(*(value for *_, value in tied)))
    for symbol, values, chances, last in discrete:
        i = own_symbol(f"i of {symbol.name}", integer=True)
        term = chances.measure(i) * Let(body, symbol, values.measure(i))
        body = Sum(Indicator(sp.Gt(chances.measure(i), 0, evaluate=False)) * term, (i, 1, last))
    return body


class _Integrated(Expectation):
    """Over one or two continuous variables. Its last argument has their correlation alone, if any."""


@meaning.register
@approximate
def _integrated(mean: _Integrated, lanes: Lanes) -> tuple[Values, Values]:
    """Returns the integral in floats, and as its error what another grid and other last digits change."""
    is_searched = lanes.arithmetic.is_precise and len(mean.args[1]) > 1 and lanes.size <= _MOST_SEARCHED_LANES
    lanes = lanes.using(lanes.evaluator.floats)
    found = [_regions(mean, lanes, lane) for lane in range(lanes.size * is_searched)]
    (values, errors), (moved, _) = (
        _over_score(_nested(mean, hair), lanes, cells, [_about(lane, *ends, cells) for lane, ends in enumerate(found)])
        for hair, cells in ((0, _CELLS), (_HAIR, _CELLS - 1))
    )
    has_edges = len(mean.args[1]) > 1 and any(searches.margins(mean.args[0], x) for x in mean.bound_symbols)
    errors = errors + 2 * abs(moved - values) + has_edges * _SLIVER * abs(values)
    return values, np.where(is_finite(errors), errors, np.inf)


def _regions(mean: _Integrated, lanes: Lanes, lane: int) -> tuple[Values, Values]:
    """Returns where regions begin and end along the first of two scores. A grid would step over a small one."""
    body, variables, tied = mean.args
    whole = Expectation(body, variables, sp.Tuple(*((0, 1, correlation) for correlation in tied)))
    scores = np.sort(sampling.typical_points(whole, lanes.taken(np.array([lane])))[0])
    return scores[np.diff(scores, prepend=-np.inf) > _GAP], scores[np.diff(scores, append=np.inf) > _GAP]


def _about(lane: int, first: Values, last: Values, cells: int) -> searches.Places:
    """Places a little outside each narrow region."""
    ends = (np.array([first, last]) + np.outer([-2, 2], last - first) / cells)[:, last - first < 1].ravel()
    return searches.Places(np.full(ends.size, lane), np.arcsinh(ends / 3).clip(-_REACH, _REACH))


def _nested(mean: _Integrated, hair: sp.Expr | int) -> sp.Expr:
    body, variables, tied = mean.args
    ws = [own_symbol(f"w of {symbol.name}") for symbol, _ in variables]
    scores = [3 * sp.sinh(w) for w in ws]
    for correlation in tied:
        scores[1] = correlation * scores[0] + sp.sqrt(1 - correlation**2) * scores[1]
    for position in reversed(range(len(ws))):
        symbol, at_score = variables[position]
        value: Use = at_score.measure(scores[position])
        body = _OverScore(Let(body, symbol, value * (1 + hair * (-1) ** position)), ws[position])
    return body


def _over_score(
    mean: _OverScore, lanes: Lanes, cells: int = _CELLS, edges: Iterable[searches.Places] = ()
) -> tuple[Values, Values]:
    let, w = mean.args
    body, symbol, value = let.args
    margins = searches.margins(body, symbol)
    # Two roots in one cell of a grid have a turn between them. Differences find it where there is no slope.
    after, before = (value.xreplace({w: w + step}) for step in (_STEP, -_STEP))
    turning = (
        searches.level_free(m).as_independent(symbol, as_Add=True)[1] for m in margins if not searches.has_slope(m)
    )
    changing = [
        *(Let(m, symbol, after) - Let(m, symbol, before) for m in dict.fromkeys(turning) if m != symbol),
        *(Let(margin, symbol, value) for margin in margins),
        *searches.margins(value, w),
    ]
    high = np.repeat(lanes.numbers(_REACH), lanes.size)
    turns = searches.cuts(changing, w, lanes, -high, high)
    places = reduce(searches.Places.joined, [turns, *edges], searches.grid(lanes, -high, high, cells))
    weighted = let * sp.exp(-9 * sp.sinh(w) ** 2 / 2) * 3 * sp.cosh(w) / sp.sqrt(2 * sp.pi)
    values, errors = calculus.integrated(weighted, w, lanes, places)
    if lanes.size == 1:
        errors = errors + _of_rounded_cuts(weighted, value, w, lanes, turns)
    rest = sum(abs(lanes.along(weighted, w, np.arange(lanes.size), end)) for end in (-high, high))
    # What still counts at the last score that floats reach has no mean that can be found, unless it is all tiny.
    is_endless = (rest > abs(values) * 1e-3) & (rest > 1e-200)
    return np.where(is_endless, np.inf, values), errors + rest


def _of_rounded_cuts(weighted: sp.Expr, value: sp.Expr, w: sp.Symbol, lanes: Lanes, turns: searches.Places) -> float:
    """The error that comes of placing each jump to within the rounding of the variable."""
    before, after = (lanes.along(value, w, turns.owners, turns.at + step) for step in (-1e-6, 1e-6))
    blur = 1e-15 * (1 + np.fmin(abs(after / (after - before)) * 2e-6, 1e6))
    before, after = (lanes.along(weighted, w, turns.owners, turns.at + side * blur) for side in (-100, 100))
    return float(np.nan_to_num(abs(after - before) * blur, posinf=0).sum())


meaning.register(_OverScore)(approximate(_over_score))
