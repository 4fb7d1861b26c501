"""An expectation over many variables, by adaptive importance sampling of their normal scores.

A mixture starts from typical points of where the body is not 0, and is fitted to the body's size times the density.
Fresh points from randomly shifted lattices then give the mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator import regions
from resilspec.compiler.mathematics.evaluator.arithmetic import Values
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer, approximate
from resilspec.compiler.mathematics.evaluator.mixtures import Mixture
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.operators import Expectation, own_symbol

_STANDARD_ERRORS = 5
_AIM, _WIDEST = 0.004, 0.1
"""Relative errors: the one that is enough, and the largest that can be trusted."""
_SHIFTS, _POINTS, _FEWEST = 32, 2**13, 2**17
_MOST_NUMBERS = 2**24
"""Points, times the variables and the mixture's parts."""
_PART_COUNTS = (1, 4, 16, 64)
_MOST_ROUNDS = 8
_UNMET = 3
"""A region that a sample has not met may hold as much as this many points there would weigh."""
_NEGLECTED = 1000
"""A typical point that weighs this many times the mean needs a part nearer to it."""
_REACH, _TABLE = 37.5, 2**15


class Drawn(Expectation):
    """A mean whose body is itself a costly random draw, so that it is sampled less closely."""


@approximate
def sampled(mean: Expectation, lanes: Lanes) -> tuple[Values, Values]:
    """Returns the mean in each lane, and a bound on its error. That is infinite if the body was 0 everywhere."""
    lanes = lanes.using(lanes.evaluator.floats)
    values, errors = np.array([_in_lane(mean, lanes.taken(np.array([lane]))) for lane in range(lanes.size)]).T
    return values, errors


def typical_points(mean: Expectation, lane: Lanes) -> Values:
    """Returns columns of independent scores, in each region where the body is not 0."""
    condition, random = regions.support(mean.args[0]), np.random.default_rng(1)
    return regions.typical_points(condition, partial(_drawn, mean, lane, _interpolated), len(mean.args[1]), random)


def _in_lane(mean: Expectation, lane: Lanes) -> tuple[float, float]:
    def body(scores: Values) -> Values:
        return _drawn(mean, lane, _interpolated, scores).each(mean.args[0])

    random, typical = np.random.default_rng(0), typical_points(mean, lane)
    if not typical.size:
        return 0.0, np.inf
    best: tuple[float, int, Mixture] | None = None
    aim = 5 * _AIM if isinstance(mean, Drawn) else _AIM
    for count in _PART_COUNTS:
        for mixture, spread in _adapted(count, body, typical, random):
            points = int(max(min((spread / aim) ** 2, _MOST_NUMBERS / (len(typical) + count)), _FEWEST))
            if best is None or spread / points**0.5 < best[0]:
                best = spread / points**0.5, points // _SHIFTS, mixture
        if best and best[0] < 2 * aim:
            break
    if best is None:
        raise NoAnswer("sampling finds too little of where it is not 0")
    _, size, mixture = best
    means, ones, sizes, heaviest = [], [], [], _weights(mixture, body, typical).max()
    for scores in _lattices(len(typical), size, random):
        lane.evaluator.spend(size * (len(typical) + len(mixture.parts)) * 10 * lane.arithmetic.cost)
        weights = 1 / mixture.ratios(at := mixture.moved(scores), size).sum(axis=0)
        means.append((weighted := body(at) * weights).mean())
        ones.append(weights.mean())
        sizes.append(abs(weighted).mean())
        heaviest = max(heaviest, abs(weighted).max())
    if np.isnan(means).any():
        return np.nan, 0.0
    if regions.support(mean.args[0]) is sp.true:  # The mean of 1 is known, so a constant in the body adds no error.
        means = list(means - np.polyfit(ones, means, 1)[0] * (np.array(ones) - 1))
    scale = float(np.mean(sizes))
    error = _STANDARD_ERRORS * np.std(np.divide(means, scale), ddof=1) / _SHIFTS**0.5
    error += _UNMET * heaviest / scale / (_SHIFTS * size)
    if not error < _WIDEST:
        raise NoAnswer("sampling cannot estimate it closely enough")
    return float(np.mean(means)), float(error * scale)


def _adapted(
    parts: int, body: Callable[[Values], Values], typical: Values, random: np.random.Generator
) -> Iterator[tuple[Mixture, float]]:
    """Ever closer mixtures, each with the relative error that it promises, times the root of the sample's size."""
    mixture, least = Mixture.clustered(typical, parts), np.inf
    count = int(np.clip(32 * len(typical) * parts, _POINTS, 3 * _POINTS))
    for turn in range(_MOST_ROUNDS):
        points = mixture.moved(random.standard_normal((len(typical), count)))
        ratios = mixture.ratios(points, count)
        weights = np.nan_to_num(abs(body(points)), posinf=0) / ratios.sum(axis=0)
        if not (size := weights.mean()) > 0:
            return
        neglect = _weights(mixture, body, typical) / size
        spread = _STANDARD_ERRORS * (weights / size).std() + _UNMET * neglect.max() / _FEWEST**0.5
        yield mixture, (spread := min(spread, 1e100) if turn else np.inf)
        mixture = mixture.refitted(points, weights, ratios)
        if turn and parts > 4 and len(mixture.parts) < 1.5 * parts and neglect.max() > _NEGLECTED:
            mixture = mixture.joined(Mixture.clustered(typical[:, neglect > _NEGLECTED], parts // 4))
        elif turn > 2 and spread > 0.8 * least:
            return
        least = min(least, spread)


def _weights(mixture: Mixture, body: Callable[[Values], Values], points: Values) -> Values:
    found: Values = np.nan_to_num(abs(body(points)) / mixture.ratios(points, _POINTS).sum(axis=0))
    return found


def _lattices(count: int, size: int, random: np.random.Generator) -> Iterator[Values]:
    from scipy.special import ndtri

    lattice = np.sqrt([sp.prime(i + 1) for i in range(count)])[:, None] * np.arange(size)
    for shift in random.random((_SHIFTS, count, 1)):
        moved = lattice + shift
        yield ndtri(np.clip(2 * abs(moved - np.rint(moved)), 1e-16, 1 - 1e-16))


def heights(mean: Expectation, lane: Lanes, independent: Values) -> Values:
    """Returns the body at each column of independent standard normal scores."""
    return _drawn(mean, lane, _exact, independent).each(mean.args[0])


def _exact(at_score: Measure, lane: Lanes, scores: Values) -> Values:
    return lane.binding({at_score.arguments[0]: scores}).each(at_score())


def _interpolated(at_score: Measure, lane: Lanes, scores: Values) -> Values:
    """Returns the variable at these scores: from a fine table, unless it is a plain function. Quantiles are slow."""
    if not at_score.best_form().is_Piecewise:
        return _exact(at_score, lane, scores)
    kept, key = lane.evaluator.kept, (_interpolated, at_score)
    if key not in kept:
        kept[key] = _exact(at_score, lane, np.linspace(-_REACH, _REACH, _TABLE + 1))
    table, places = cast(Values, kept[key]), ((scores / _REACH + 1) * (_TABLE / 2)).clip(0, _TABLE - 1)
    cells = places.astype(np.intp)
    found: Values = table[cells] + (places - cells) * np.nan_to_num(table[cells + 1] - table[cells])
    return found


def _drawn(
    mean: Expectation, lane: Lanes, continuous: Callable[[Measure, Lanes, Values], Values], independent: Values
) -> Lanes:
    from scipy.special import ndtri

    _, variables, correlations = mean.args
    matrix, z, values = np.eye(len(variables)), own_symbol("z"), dict(lane.values)
    for i, j, correlation in correlations:
        matrix[i, j] = matrix[j, i] = lane.of(correlation)[0]
    rows = np.linalg.cholesky(matrix) @ independent if correlations else independent
    for (symbol, value, *discrete), scores in zip(variables, rows, strict=True):
        if discrete:
            listed = lane.binding({z: np.arange(1.0, int(discrete[1]) + 1)})
            items, chances = (listed.each(use.measure(z)) for use in (value, discrete[0]))
            order = np.argsort(items)
            below, above = np.cumsum(chances[order])[:-1], np.cumsum(chances[order][::-1])[-2::-1]
            values[symbol] = items[order][np.searchsorted(np.where(below < above, ndtri(below), -ndtri(above)), scores)]
        else:
            values[symbol] = continuous(value.measure, lane, scores)
    return lane.binding(values)
