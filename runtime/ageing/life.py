"""The outer integral: over the strength when new."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.ageing.asset import Asset, Pieces
from resilspec.runtime.ageing.exposure import exposure
from resilspec.runtime.charts import Layer, Plot, labelled
from resilspec.runtime.distributions import Discrete
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.numerics import quadrature
from resilspec.runtime.numerics.normal import REACH, density
from resilspec.runtime.session import warn

_TOLERANCE = 1e-11
_DOUBTFUL = 1e-3
_NEGLIGIBLE = 1e-14
_SCORES = np.concatenate([[-REACH], np.arange(-36.0, 37.0, 3), [REACH]])
_MOST_CUTS = 400
_SPARE_STRENGTHS = 40_000
_TINY = 1e-300
_CHART_POINTS = 25


@dataclass(frozen=True)
class Measures:
    reliability: float
    failure_probability: float
    density: float


@dataclass(frozen=True)
class Life(Measures):
    error: Measures


@kernel
def life(asset: Asset, t: float) -> Life:
    if not 0 <= t < np.inf:
        raise InputError(None, f"the time t must be finite, and 0 or more, but is {t:.6g}")
    pieces, law = asset.pieces(t), asset.strength.law
    if isinstance(law, Discrete):
        strengths = asset.strength.offset + asset.strength.factor * np.array(law.values)
        found = _given(asset, pieces, t, strengths, np.zeros(strengths.size)) @ np.array(law.probabilities)
        values, errors = found[:3], found[3:] + _NEGLIGIBLE * found[:3]
    else:
        values, errors = _averaged(asset, pieces, t)
    if not np.isfinite(values).all():
        raise InputError(asset.place, f"the degradation has no finite value at some time up to t = {t:.6g}")
    if (errors > _DOUBTFUL * values + _TINY).any():
        warn(asset.place, "the quadrature did not settle to three digits: see the results' error estimates")
    # The smaller of the two probabilities has the digits.
    small = int(values[1] < values[0])
    values[1 - small], errors[1 - small] = 1 - values[small], errors[small] + 2.0**-53
    return Life(values[0], values[1], values[2], Measures(*errors))


def _given(asset: Asset, pieces: Pieces, t: float, strengths: Floats, allowed: Floats) -> Floats:
    """Returns six rows: the three measures for each strength, and their errors. `allowed` is in failures expected."""
    expected = error = np.zeros(strengths.size)
    if t * asset.rate > 0:
        expected, error = asset.rate * exposure(asset, pieces, t, strengths, allowed / asset.rate + _TINY)
    survives, hazard = np.exp(-expected), asset.rate * asset.load.above(asset.degradation(t) * strengths)
    error = survives * error
    return np.array([survives, -np.expm1(-expected), hazard * survives, error, error, hazard * error])


def _strengths(asset: Asset, scores: Floats) -> Floats:
    values: Floats = asset.strength.offset + asset.strength.factor * asset.strength.law.from_score(scores)
    return np.clip(values, -1e300, 1e300)


def _averaged(asset: Asset, pieces: Pieces, t: float) -> tuple[Floats, Floats]:
    edges, rough = _edges(asset, pieces, t), _rough_failure_probability(asset, t)

    def rows(_: object, scores: Floats) -> Floats:
        allowed = _NEGLIGIBLE * np.minimum(1, rough / density(scores))
        return _given(asset, pieces, t, _strengths(asset, scores), allowed)

    # The rows of errors are carried along, and never ask for a finer panel.
    allowed = np.repeat([_TINY, np.inf], 3)[:, None]
    panels = quadrature.Pieces(np.zeros(edges.size - 1, np.intp), edges[:-1], edges[1:])
    found = quadrature.integrals(rows, panels, 1, _TOLERANCE, allowed, weight=density, spare=_SPARE_STRENGTHS)
    return found.value[:3, 0], found.error[:3, 0] + np.abs(found.value[3:, 0])


def _rough_failure_probability(asset: Asset, t: float) -> float:
    """Returns its order of magnitude, erring low. That tells which strengths are too rare to need many digits."""
    scores = np.arange(-37.0, 38.0)
    chances = asset.load.above(np.outer(_strengths(asset, scores), asset.degradation(t * np.linspace(0, 1, 17))))
    return float(-np.expm1(-asset.rate * t * chances.mean(axis=1) / 100) @ density(scores))


def _edges(asset: Asset, pieces: Pieces, t: float) -> Floats:
    """Scores, with those at which a turn of the degradation, or its last value, brings the strength to a mark."""
    shares = np.concatenate([[asset.degradation(t)], pieces.extremes, pieces.first, pieces.last])
    marks = np.append((asset.load.marks / shares[:, None]).ravel()[:_MOST_CUTS], asset.strength.marks)
    scores = asset.strength.law.score((marks[np.isfinite(marks)] - asset.strength.offset) / asset.strength.factor)
    edges = np.unique(np.append(_SCORES, scores[np.abs(scores) < REACH]))
    return edges[np.diff(edges, prepend=-np.inf) > 1e-11]


def chart(asset: Asset, last: float, unit: str) -> Plot | None:
    if not last > 0:
        return None
    times = np.linspace(0, last, _CHART_POINTS)[1:]
    failed = np.array([life(asset, t).failure_probability for t in times])
    spans_decades = 0 < 1000 * failed[0] < failed[-1]
    layers = (Layer("", times, failed),)
    return Plot("Failure by each age", labelled("time", unit), "failure probability", layers, log_y=spans_decades)
