"""The meaning of sums, products, extremes and searches over whole numbers."""

from __future__ import annotations

from itertools import compress
from typing import cast

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator.arithmetic import Indices, Values, is_finite, whole_numbers
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer, Pass, approximate, free_symbols, meaning
from resilspec.compiler.mathematics.operators import Edge, First, Indicator, Largest, Last, Nth, Over, Peak, Those

_MOST_PRECISE_TERMS = 12_000
_MOST_TERMS_OF_A_LANE = 400
_MOST_TERMS = 30_000_000
_PROBED = 3
_LONGEST_SERIES = 2**14


def _parts(whole: sp.Sum | sp.Product | Over) -> tuple[sp.Basic, sp.Symbol, sp.Expr, sp.Expr]:
    *inner, (variable, low, high) = whole.limits
    return whole.func(whole.function, *inner) if inner else whole.function, variable, low, high


def _counts(whole: sp.Sum | sp.Product | Over, lanes: Lanes) -> tuple[Indices, Indices]:
    """Each lane's first whole number, and how many it has."""
    first, last = (whole_numbers(lanes.each(end)) for end in _parts(whole)[2:])
    return first, np.maximum(last - first + 1, 0)


def _terms(whole: sp.Sum | sp.Product | Over, lanes: Lanes, first: Indices, counts: Indices) -> tuple[Indices, Values]:
    """The whole numbers of each lane in turn, and the body at each."""
    if counts.sum(dtype=float) > _MOST_TERMS:
        raise NoAnswer(f"it has more than {_MOST_TERMS:,} terms")
    owners = np.repeat(np.arange(lanes.size), counts)
    places = np.arange(owners.size) + (first - (counts.cumsum() - counts))[owners]
    body, variable = _parts(whole)[:2]
    return places, lanes.along(body, variable, owners, lanes.arithmetic.numbers(places))


def _reduced(operation: np.ufunc, terms: Values, counts: Indices, empty: Values) -> Values:
    found = np.repeat(empty, counts.size)
    if terms.size:
        found[counts > 0] = operation.reduceat(terms, (counts.cumsum() - counts)[counts > 0])
    return found


def _are_many(counts: Indices) -> bool:
    return bool(counts.max() > _MOST_TERMS_OF_A_LANE or counts.sum(dtype=float) > _MOST_PRECISE_TERMS)


@meaning.register(sp.Sum)
@meaning.register(sp.Product)
def _finite_or_not(whole: sp.Sum | sp.Product, lanes: Lanes) -> Values:
    if _parts(whole)[3] == sp.oo:
        return _series(whole, lanes)
    first, counts = _counts(whole, lanes)
    body, variable = _parts(whole)[:2]
    if isinstance(body, Indicator) and lanes.size > 1 and not (free_symbols(body) - {variable}) & lanes.values.keys():
        return _counted(whole, lanes, first, counts)
    return _long(whole, lanes) if _are_many(counts) else _combined(whole, lanes, first, counts)[0]


def _counted(whole: sp.Sum, lanes: Lanes, first: Indices, counts: Indices) -> Values:
    """Counts over ranges that may overlap are differences of one running count."""
    start, alone = first.min(keepdims=True), Lanes(lanes.evaluator, lanes.evaluator.floats)
    running = np.append(0, _terms(whole, alone, start, (first + counts).max() - start)[1].cumsum())
    return lanes.arithmetic.numbers(running[first - start + counts] - running[first - start])


def _combined(whole: sp.Sum | sp.Product, lanes: Lanes, first: Indices, counts: Indices) -> tuple[Values, Values]:
    """The sum or product, and the size that its rounding is relative to."""
    terms, zero = _terms(whole, lanes, first, counts)[1], lanes.numbers(0)
    if isinstance(whole, sp.Product):
        found = _reduced(np.multiply, terms, counts, lanes.numbers(1))
        return found, abs(found) * np.sqrt(counts)
    signed = (np.where(terms < 0, zero, terms), np.where(terms < 0, terms, zero))
    gains, losses = (_reduced(np.add, part, counts, zero) for part in signed)
    is_count = not lanes.arithmetic.is_precise and (terms == np.rint(terms)).all()
    return lanes.arithmetic.total([gains, losses]), (gains - losses) * (not is_count)


@approximate
def _long(whole: sp.Sum | sp.Product, lanes: Lanes) -> tuple[Values, Values]:
    """Returns a long sum in floats, and its error. That is judged by the first few terms, worked out precisely."""
    floats, (first, counts) = lanes.using(lanes.evaluator.floats), _counts(whole, lanes)
    found, size = _combined(whole, floats, first, counts)
    lost = 0.0
    if lanes.arithmetic.is_precise and lanes.size == 1 and isinstance(whole, sp.Sum):
        precise, rough = (_terms(whole, each, first, np.array([_PROBED]))[1].astype(float) for each in (lanes, floats))
        lost = np.fmin(abs(precise - rough), 1e-6 * abs(rough)).max()
    return found, size * 1e-13 + 2 * counts * np.nan_to_num(lost) * (size > 0)


def _series(whole: sp.Sum, lanes: Lanes) -> Values:
    """Returns an endless sum, taken in blocks of doubling length until one no longer counts."""
    first, count, total = _counts(whole, lanes)[0], 16, lanes.numbers(0)
    negligible = lanes.numbers(lanes.arithmetic.tie if isinstance(lanes.arithmetic, Pass) else 1e-22)
    while count <= _LONGEST_SERIES:
        block, size = _combined(whole, lanes, first, np.full(lanes.size, count))
        total = lanes.arithmetic.total([total, block])
        if count > 16 and ((size + abs(block) <= abs(total) * negligible) | ~is_finite(total)).all():
            return total
        first, count = first + count, count * 2
    raise NoAnswer("a series in it converges too slowly")


def over_whole_numbers(search: Over, lanes: Lanes) -> tuple[Values, Values]:
    """Returns the values and errors of an extreme, or of a first or last place, by trying every whole number."""
    first, counts = _counts(search, lanes)
    lanes = lanes.using(lanes.evaluator.floats) if _are_many(counts) else lanes
    places, terms = _terms(search, lanes, first, counts)
    is_upward, places = isinstance(search, Largest | Last | Peak), lanes.arithmetic.numbers(places)
    worst = lanes.numbers(-np.inf if is_upward else np.inf)
    is_place = isinstance(search, First | Last)
    candidates = np.where(terms.astype(bool), places, worst) if is_place else np.where(terms == terms, terms, worst)
    found = _reduced(np.maximum if is_upward else np.minimum, candidates, counts, worst)
    if isinstance(search, Peak):
        found = -_reduced(np.maximum, np.where(terms == np.repeat(found, counts), -places, worst), counts, worst)
    found = np.where(is_finite(found), found, lanes.numbers(np.nan))
    is_exact = lanes.arithmetic.is_precise or is_place or (found == np.rint(found)).all()
    return found, abs(found) * (0 if is_exact else 1e-14)


@meaning.register(Edge)
@approximate
def _edge(search: Edge, lanes: Lanes) -> tuple[Values, Values]:
    """Returns the last whole number at which the condition holds, by strides that double and then by bisection."""
    body, variable = _parts(search)[:2]
    (first,), (count,) = _counts(search, lanes)
    good, bad, stride = int(first) - 1, int(first + count), 1
    trial = min(max(int(whole_numbers(lanes.of(search.args[2]))[0]), good + 1), bad - 1)
    while bad - good > 1:
        holds = lanes.along(body, variable, np.zeros(1, dtype=np.intp), lanes.numbers(trial))[0]
        good, bad = (trial, bad) if holds else (good, trial)
        trial, stride = trial + (stride if holds else -stride), 2 * stride
        trial = trial if good < trial < bad else (good + bad) // 2
    return lanes.numbers(good), lanes.numbers(0)


@meaning.register
def _nth(search: Nth, lanes: Lanes) -> Values:
    kept, key = lanes.evaluator.kept, (Nth, *search.args[:2])
    if key not in kept:
        alone = Lanes(lanes.evaluator, lanes.evaluator.floats)
        places, holds = _terms(search, alone, *_counts(search, alone))
        kept[key] = np.concatenate([[np.nan], places[holds.astype(bool)], [np.nan]])
    return lanes.arithmetic.numbers(cast(Values, kept[key]).take(whole_numbers(lanes.of(search.args[2])), mode="clip"))


@meaning.register
def _those(search: Those, lanes: Lanes) -> Values:
    holds = _terms(search, lanes, *_counts(search, lanes))[1].reshape(lanes.size, -1)
    texts = [" and ".join(label.text for label in compress(search.args[2], row)) for row in holds]
    return np.array([text or lanes.numbers(np.nan)[0] for text in texts], dtype=object)
