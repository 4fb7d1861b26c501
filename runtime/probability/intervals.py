"""Confidence bounds on a fitted distribution's level: by profile likelihood, or by a parametric bootstrap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions import score_of
from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Floats, Indices, kernel
from resilspec.runtime.numerics.descent import descended
from resilspec.runtime.numerics.peaks import Peak, peak
from resilspec.runtime.numerics.roots import narrowed
from resilspec.runtime.probability.fitting import Fit, level_sd
from resilspec.runtime.session import generator, warn

RESAMPLES, FEWEST_RESAMPLES = 1999, 199
MOST_DRAWS = 4_000_000
"""A long record gets fewer resamples, and none if even the fewest would take more than this."""
_LEAST_FITTED = 0.9
_STREAM = 1990
_TETHER = 0.5
"""The width of the pull toward a trial level, in the stretched standard errors of `_Profile`."""
_FARTHEST, _LEAST_STRIDE = 30.0, 0.05
_STARTS, _WIDEST = 8, 30.0
"""Of a search of the whole region, and how many standard errors from the fit it goes."""


@dataclass(frozen=True)
class Bound:
    level: float
    parameters: tuple[float, ...]
    """Those that have that level, and the greatest likelihood."""


@kernel
def profile_bound(place: Place | None, fit: Fit, below: float, above: float, confidence: float, side: float) -> Bound:
    """Returns the lowest (side -1) or the highest level among the parameters that a likelihood ratio does not reject.

    Where there is none it is NaN, with a warning if there is a place for one.
    """
    reach, is_regular = float(score_of((1 + confidence) / 2, (1 - confidence) / 2)), np.isfinite(fit.axes).all()
    if is_regular and min(below, above) > 0 and (found := _Profile(fit, below, above, side).bound(reach)):
        return found
    if place and not is_regular:
        cause = "the fitted shape is so extreme that the likelihood gives no sampling errors and no confidence bounds"
        warn(place, f"{cause}; 'method: l_moments' gives bounds")
    elif place and min(below, above) > 0:
        cause = f"the record sets no {'lower' if side < 0 else 'upper'} confidence bound on a return level"
        warn(place, f"{cause}: it does not rule out shapes at which the likelihood has no peak")
    return Bound(np.nan, (np.nan,) * len(fit.parameters))


class _Profile:
    """The path of the parameters that have the greatest likelihood for their level, outward from the fit.

    The likelihood is pulled toward a target level, and its peak is then on that path. Targets are the asinh of
    standard errors from the fit, since a heavy tail's upper bound may be thousands of those away.
    """

    def __init__(self, fit: Fit, below: float, above: float, side: float) -> None:
        self._fit, self._kind, self._tails = fit, fit.method.kind, (below, above)
        self._units = fit.axes / self._kind.rates(fit.parameters) * np.sqrt(fit.count)
        self._level, self._error = fit.distribution.inverse(below, above), side * level_sd(fit, below, above)
        self._path = {0.0: Peak(np.zeros(len(fit.axes)), np.eye(len(fit.axes)) / np.sqrt(fit.count))}

    def _parameters(self, steps: Floats) -> Floats:
        return self._kind.moved(self._fit.parameters, self._units.T @ steps)

    def _distance(self, target: float) -> float:
        """The root of twice the fall in log-likelihood at that place on the path. NaN if the path ends before it."""

        def height(steps: Floats) -> Floats:
            parameters = self._parameters(steps)
            reached = np.arcsinh((self._kind(*parameters).inverse(*self._tails) - self._level) / self._error)
            pull: Floats = ((reached - target) / _TETHER) ** 2 / 2
            return self._kind.log_likelihoods(parameters, self._fit.values) - pull

        if not (found := peak(height, self._path[min(self._path, key=lambda seen: abs(seen - target))], 1e-5)):
            return np.nan
        self._path[target] = found
        height_there = self._kind.log_likelihoods(self._parameters(found.at[:, None]), self._fit.values)[0]
        return float(np.sqrt(2 * max(self._fit.log_likelihood - height_there, 0)))

    def bound(self, reach: float) -> Bound | None:
        """Returns the farthest place at that distance, if the likelihood has a peak there."""
        if found := self._followed(reach):
            return found
        # A short record's path may break off, and go on elsewhere. A search of the region finds where.
        (size, _), count, floor = self._units.shape, self._fit.count, self._fit.log_likelihood - 0.49 * reach**2

        def depth(_: Indices, steps: Floats) -> Floats:
            parameters = self._parameters(steps)
            level = -np.sign(self._error) * self._kind(*parameters).inverse(*self._tails)
            return np.where(self._kind.log_likelihoods(parameters, self._fit.values) >= floor, level, np.inf)

        widest = _WIDEST / np.sqrt(count)
        ends = descended(depth, np.zeros((size, _STARTS)), -widest, widest, reach / np.sqrt(count))
        side, at = np.sign(self._error), ends.at[:, ends.value.argmin()]
        for stiffness in (1e2, 1e3, 1e4, 1e5):  # Beside the record's extreme, the profile bends sharply.
            self._path, self._level = {0.0: Peak(at, np.eye(size) / stiffness)}, -side * ends.value.min()
            self._error = side * np.ptp(self._fit.values) / stiffness
            if found := self._followed(reach):
                break
        return found

    def _followed(self, reach: float) -> Bound | None:
        """The first place on the path at that distance, if the path goes so far."""
        start, at_start, stride = 0.0, self._distance(0.0), reach
        if np.isnan(at_start):
            return None
        while not (at_end := self._distance(start + stride)) >= reach:
            if np.isnan(at_end):
                stride /= 3
            else:
                start, at_start, stride = start + stride, at_end, 1.5 * stride
            if stride < _LEAST_STRIDE * max(reach, start) or start > _FARTHEST:
                return None

        def excess(_: Indices, targets: Floats) -> Floats:
            return np.array([self._distance(target) - reach for target in targets])

        ends, values = np.c_[[start, start + stride]], np.c_[[at_start, at_end]] - reach
        target = narrowed(excess, ends, values, 1e-10, is_costly=True)[0, 0]
        if not abs(self._distance(target) - reach) < 1e-5:
            return None
        parameters = self._parameters(self._path[target].at)
        return Bound(float(self._kind(*parameters).inverse(*self._tails)), tuple(parameters))


@dataclass(frozen=True, eq=False)
class Resamples:
    fit: Fit
    parameters: Floats
    """A row for each parameter, and a column for each resample that could be fitted."""
    scores: Floats
    """The normal scores of the first resample, ascending."""
    first: Fit
    regional_score: float = 0.0

    @property
    def count(self) -> int:
        return int(self.parameters.shape[1])


@kernel
def resamples(place: Place, fit: Fit) -> Resamples:
    """Returns fits to records of the same length, drawn from the fit. A regional skew is drawn too, with its error."""
    by, random, count = fit.method, generator(_STREAM), min(RESAMPLES, MOST_DRAWS // fit.count)
    unfitted = Fit(by, (np.nan,) * len(fit.parameters), fit.values, (np.nan,) * len(fit.statistics))
    none = Resamples(fit, np.empty((len(fit.parameters), 0)), np.empty(0), unfitted)
    if count < FEWEST_RESAMPLES:
        warn(place, f"return levels get no bootstrap bounds from more than {MOST_DRAWS // FEWEST_RESAMPLES:,} values")
        return none
    scores, regional = np.sort(random.standard_normal((count, fit.count))), random.standard_normal(count)
    values = fit.distribution.from_score(scores)
    prior = fit.parameters[2] + np.sqrt(by.regional[1]) * regional if by.regional else None
    parameters, sample = (np.array(np.broadcast_arrays(*part)) for part in by.matched(values, prior))
    kept = np.flatnonzero(np.isfinite(parameters).all(axis=0))
    if kept.size < _LEAST_FITTED * count:
        warn(place, f"return levels get no bounds, since {count - kept.size:,} of {count:,} resamples have no fit")
        return none
    first = Fit(by, tuple(parameters[:, kept[0]]), values[kept[0]], tuple(sample[:, kept[0]]))
    return Resamples(fit, parameters[:, kept], scores[kept[0]], first, regional[kept[0]])


@kernel
def resampled_level(drawn: Resamples, below: float, above: float, share: float) -> float:
    """Returns the least level that this share of the resamples' levels are at or below."""
    if not (drawn.count and min(below, above) > 0):
        return np.nan
    levels = np.sort(drawn.fit.method.kind(*drawn.parameters).inverse(below, above))
    return float(levels[max(int(np.ceil(share * drawn.count - 1e-9)), 1) - 1])
