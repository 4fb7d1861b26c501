"""The gamma family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions.base import Continuous, Summary, scipy_special, score_of
from resilspec.runtime.distributions.normal import Normal
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.numerics.roots import positive_root
from resilspec.runtime.special import horner, normal_cdf

_LARGE_SHAPE = 100
_STEP, _REACH = 1 / 256, 10.0
SMALL_SKEW = 0.0045
"""Below this, SciPy's incomplete gamma function is wrong in the lower tail, by 40% at a shape of 1e8."""
_CORNISH_FISHER = (
    np.array([0, 1]),
    np.array([-1, 0, 1]) / 6,
    np.array([0, -7, 0, 1]) / 144,
    np.array([16, 0, -7, 0, -3]) / 6480,
    np.array([0, -433, 0, 256, 0, 9]) / 622_080,
    np.array([1472, 0, -923, 0, -243, 0, 12]) / 6_531_840,
)
"""For each power of the skew, a polynomial in the score (Goldstein, 1973)."""


def nearly_normal(skew: Number, score: Number, derivative: int = 0) -> Number:
    """Returns the standardised gamma variable of a small skew at a normal score, or its derivative in that."""
    polynomials = (np.polynomial.polynomial.polyder(terms, derivative) for terms in _CORNISH_FISHER)
    return horner([horner(list(terms), score) for terms in polynomials], skew)


def nearly_normal_score(skew: Number, z: Number) -> tuple[Number, Number]:
    """Returns the score at which `nearly_normal` is z, and its slope there."""
    score = z = np.clip(z, -60.0, 60.0)
    for _ in range(5):
        score = score - (nearly_normal(skew, score) - z) / (slope := nearly_normal(skew, score, 1))
    return score, slope


def _less_log(excess: Number, ratio: Number) -> Number:
    """r - 1 - log(r), given r - 1 and r, with all its digits near r = 1."""
    series = excess**2 * horner([(-1) ** n / n for n in range(2, 18)], excess)
    return np.where(np.abs(excess) < 0.1, series, excess - np.log(ratio))


def _log_less_digamma(k: float) -> float:
    if k < _LARGE_SHAPE:
        return float(np.log(k) - scipy_special().digamma(k))
    return (1 + (1 - (1 - 10 / 21 / k**2) / 10 / k**2) / 6 / k) / 2 / k


def _shape_information(k: float) -> float:
    """trigamma(k) - 1 / k: what one value tells of the shape, at a fixed mean."""
    if k < _LARGE_SHAPE:
        return float(scipy_special().polygamma(1, k) - 1 / k)
    return (1 + (1 - (1 - 5 / 7 / k**2) / 5 / k**2) / 3 / k) / 2 / k**2


@dataclass(frozen=True)
class Gamma(Continuous):
    shape: float
    scale: float

    name = "gamma"
    has_location, shapes = False, (-8.0, 32.0)
    positive = (0, 1)

    def tails(self, x: Number) -> tuple[Number, Number]:
        z = np.maximum(x, 0.0) / self.scale
        below, above = scipy_special().gammainc(self.shape, z), scipy_special().gammaincc(self.shape, z)
        root = np.sqrt(self.shape)
        if not np.any(is_far := (SMALL_SKEW * root > 2) & (z < self.shape - 4 * root)):
            return below, above
        tail = normal_cdf(nearly_normal_score(2 / root, (z - self.shape) / root)[0])
        return np.where(is_far, tail, below), np.where(is_far, 1 - tail, above)

    def log_pdf(self, x: Number) -> Number:
        z, special = np.maximum(x, 0.0) / self.scale, scipy_special()
        k = self.shape
        logarithm = special.xlogy(k - 1, z) - z - special.gammaln(k)
        if np.any(k > _LARGE_SHAPE):  # Those terms would cancel. This is the same, with Stirling's series.
            stirling = (1 - (1 - 2 / 7 / k**2) / 30 / k**2) / 12 / k
            centred = -k * _less_log((z - k) / k, z / k) - np.log(z) + np.log(k / (2 * np.pi)) / 2 - stirling
            logarithm = np.where((k > _LARGE_SHAPE) & (z > 0), centred, logarithm)
        return np.where((x >= 0) & np.isfinite(x), logarithm - np.log(self.scale), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        below, above, shape = np.broadcast_arrays(below, above, self.shape)
        lower, z = below < above, np.empty(below.shape)
        z[lower] = scipy_special().gammaincinv(shape[lower], below[lower])
        z[~lower] = scipy_special().gammainccinv(shape[~lower], above[~lower])
        if np.any(is_far := (SMALL_SKEW * np.sqrt(shape) > 2) & (below > 0) & (below < 1e-4)):
            root = np.sqrt(shape[is_far])
            z[is_far] = shape[is_far] + root * nearly_normal(2 / root, score_of(below[is_far], above[is_far]))
        return self.scale * z

    def variates(self, stream: np.random.Generator, count: int) -> Floats:
        return stream.standard_gamma(self.shape, count)

    def from_variate(self, variate: Floats) -> Number:
        return self.scale * variate

    def quickened(self) -> Gamma:
        """Returns the same distribution with quicker quantiles. SciPy's take microseconds each."""
        return _Tabulated(self)

    def expected(self) -> Number:
        return self.shape * self.scale

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return np.exp(shape), stretch

    def moments(self) -> Summary:
        return self.expected(), self.scale * np.sqrt(self.shape), 2 / np.sqrt(self.shape)

    def l_moments(self) -> Summary:
        return self.expected(), self.scale * scipy_special().poch(self.shape, 0.5) / np.sqrt(np.pi), np.nan

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, float]:
        mean = x.mean()
        gap = float(np.mean(_less_log((x - mean) / mean, x / mean)))
        shape = positive_root(lambda k: gap - _log_less_digamma(k), 0.5 / gap)
        return shape, mean / shape

    def error_axes(self, x: Floats) -> Floats:
        """The errors of the mean and of the shape are independent."""
        of_mean, of_shape = 1 / np.sqrt(x.size * np.array([self.shape, _shape_information(self.shape)]))
        return np.array([[0.0, self.scale * of_mean], [of_shape, -self.scale * of_shape / self.shape]])


class _Tabulated(Gamma):
    """The logarithm of the value, as a cubic Hermite spline in the score. It is good to about 1e-12."""

    def __init__(self, exact: Gamma) -> None:
        super().__init__(exact.shape, exact.scale)
        z = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
        x = exact.from_score(z)
        logs = np.where(x > 1e-290, np.log(x), np.nan)
        rise, slopes = np.diff(logs), _STEP * Normal(0.0, 1.0).pdf(z) / np.exp(exact.log_pdf(x) + logs)
        start, end = slopes[:-1], slopes[1:]
        self._cubics = np.array([logs[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise])

    def from_score(self, z: Number) -> Number:
        position = (z + _REACH) / _STEP
        cell = np.clip(np.nan_to_num(position), 0, self._cubics.shape[1] - 1).astype(np.intp)
        (a, b, c, d), t = self._cubics[:, cell], position - cell
        x = np.exp(a + t * (b + t * (c + t * d)))
        beyond = np.isnan(x) | (np.abs(z) > _REACH)
        x[beyond] = super().from_score(z[beyond])
        return x
