"""What the class of a family must do. It is made from the standard parameters, in their order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import ClassVar

import numpy as np

from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.peaks import Peak, peak
from resilspec.runtime.numerics.roots import narrowed
from resilspec.runtime.special import normal_cdf

Summary = tuple[Number, Number, Number]
"""A centre, a spread and an asymmetry: by moments, or by L-moments."""

_STEP = 0.375
_SCORES = _STEP * np.arange(-100, 101)
_LONG_RECORD = 1000
"""The likelihood of so many values is taken to have one peak."""


class Unfit(Exception):
    """The values have no fit. The message says why, in a user's words."""


def scipy_special() -> ModuleType:
    import scipy.special

    module: ModuleType = scipy.special
    return module


def score_of(below: Number, above: Number) -> Number:
    """The standard normal score with these two tails, read from the smaller."""
    return np.where(below < above, 1, -1) * scipy_special().ndtri(np.minimum(below, above))


class Distribution(ABC):
    """Parameters may be arrays too, except those of `Discrete`."""

    name: ClassVar[str]

    @abstractmethod
    def tails(self, x: Number) -> tuple[Number, Number]:
        """P(X <= x) and P(X > x), each to its own precision."""

    @abstractmethod
    def log_pdf(self, x: Number) -> Number:
        """The logarithm of the density."""

    def pdf(self, x: Number) -> Number:
        return np.exp(self.log_pdf(x))

    @abstractmethod
    def inverse(self, below: Number, above: Number) -> Number:
        """The value with these two tails, which sum to 1."""

    @abstractmethod
    def expected(self) -> Number:
        """The mean, which may be infinite."""

    def cdf(self, x: Number) -> Number:
        return self.tails(x)[0]

    def sf(self, x: Number) -> Number:
        return self.tails(x)[1]

    def quantile(self, p: Number) -> Number:
        return self.inverse(np.asarray(p, dtype=float), 1 - np.asarray(p, dtype=float))

    def from_score(self, z: Number) -> Number:
        """The value whose normal score is z."""
        tail, lower = normal_cdf(-np.abs(z)), np.less(z, 0)
        return self.inverse(np.where(lower, tail, 1 - tail), np.where(lower, 1 - tail, tail))

    def score(self, x: Number) -> Number:
        return score_of(*self.tails(x))

    def support(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return float(self.quantile(0.0)), float(self.quantile(1.0))

    def corners(self) -> tuple[float, ...]:
        """The values inside the support at which the distribution is not smooth."""
        return ()

    def corner_scores(self) -> Floats:
        """Their scores, ascending: where a discrete variable goes from one value to the next."""
        corners = np.array(self.corners())
        scores: Floats = np.unique(self.score(corners)) if corners.size else corners
        return scores[np.isfinite(scores)]

    def variates(self, stream: np.random.Generator, count: int) -> Floats:
        """Draws of the standard variable that is quickest to turn into this one, by `from_variate`."""
        return stream.random(count)

    def from_variate(self, variate: Floats) -> Number:
        return self.quantile(variate).astype(float)

    def quickened(self) -> Distribution:
        """The same distribution, prepared for `from_score` on large arrays."""
        return self


class Continuous(Distribution):
    """A family with a density. Its estimators take values that are ascending and not all equal, and then the
    parameters that are given and not fitted."""

    has_location: ClassVar[bool]
    """Whether a fit may shift it. Otherwise it starts at 0, or where the spec says."""
    shapes: ClassVar[tuple[float, float] | None]
    """The range of the shape that `placed` takes, if it has one."""
    is_logged: ClassVar[bool] = False
    """Whether its moments and L-moments are those of the base-10 logarithm."""
    is_truncated: ClassVar[bool] = False
    """Whether it is fitted only to the values above its first parameter."""
    positive: ClassVar[tuple[int, ...]] = (1,)
    """The positions of the parameters that are above 0. A search moves their logarithms."""

    @classmethod
    @abstractmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        """The parameters of the standard member of that shape, stretched and then shifted."""

    @classmethod
    def check(cls, x: Floats, *fixed: float) -> None:
        """Raises `Unfit` if no member could give these values."""
        if cls.is_logged or not (cls.has_location or fixed):
            require_positive(x)

    def moments(self) -> Summary:
        """The mean, the standard deviation and the skew."""
        x, weights, _ = self._nodes()
        mean = (weights * x).sum(axis=0)
        second, third = ((weights * (x - mean) ** power).sum(axis=0) for power in (2, 3))
        return mean, np.sqrt(second), third / second**1.5

    def l_moments(self) -> Summary:
        """The mean, the second L-moment, and the third over the second."""
        x, weights, rank = self._nodes()
        mean = (weights * x).sum(axis=0)
        second, third = ((weights * (x - mean) * legendre).sum(axis=0) for legendre in (rank, 1.5 * rank**2 - 0.5))
        return mean, second, third / second

    def _nodes(self) -> tuple[Floats, Floats, Floats]:
        """Values, weights and 2 F - 1 at even scores. For a smooth family, that trapezoid rule is exact to rounding."""
        z = _SCORES.reshape(-1, *[1] * np.ndim(self.from_score(0.0)))
        return self.from_score(z), _STEP * np.exp(-z * z / 2) / np.sqrt(2 * np.pi), 2 * normal_cdf(z) - 1

    @classmethod
    def matching(
        cls, sample: Summary, summary: Callable[[Continuous], Summary], shape: Number, fixed: tuple[float, ...]
    ) -> tuple[Number, ...]:
        """The parameters of the member of that shape with the sample's mean, and its spread if it has a location."""
        centre, spread, _ = summary(cls(*cls.placed(0.0, 1.0, shape)))
        if cls.has_location:
            return cls.placed(sample[0] - centre * sample[1] / spread, sample[1] / spread, shape)
        (start,) = fixed or (0.0,)
        return cls.placed(start, (sample[0] - start) / centre, shape)

    @classmethod
    def by_summary(
        cls, sample: Summary, summary: Callable[[Continuous], Summary], fixed: tuple[float, ...]
    ) -> tuple[Number, ...]:
        """The parameters at which the summary is the sample's, for arrays of samples. NaN where there are none."""
        if cls.shapes is None:
            return cls.matching(sample, summary, 0.0, fixed)

        def gap(which: Indices, shape: Floats) -> Floats:
            own = sample[0][which], sample[1][which], sample[2][which]
            if cls.has_location:
                found = summary(cls(*cls.placed(0.0, 1.0, shape)))[2] - own[2]
            else:
                found = summary(cls(*cls.matching(own, summary, shape, fixed)))[1] / own[1] - 1
            return np.where(np.isnan(found), shape, np.arctan(found))  # A heavy tail's moments overflow.

        each, ends = np.arange(sample[0].size), np.outer(cls.shapes, np.ones(sample[0].size))
        shape = narrowed(gap, ends, np.array([gap(each, end) for end in ends]), is_costly=True).mean(axis=0)
        return cls.matching(sample, summary, np.where(np.abs(gap(each, shape)) < 1e-8, shape, np.nan), fixed)

    def has_peak(self, is_regular: bool = False) -> Number:
        """Whether the likelihood is bounded near these parameters; or whether its curvature gives their errors."""
        return True

    @classmethod
    def moved(cls, parameters: Sequence[float], steps: Floats) -> Floats:
        """Returns a column of parameters for each column of steps from these."""
        rows = enumerate(zip(parameters, steps, strict=True))
        return np.array([p * np.exp(step) if i in cls.positive else p + step for i, (p, step) in rows])

    @classmethod
    def rates(cls, parameters: Sequence[float]) -> Floats:
        """Returns the change in each parameter for a unit of a small step."""
        return np.array([p if i in cls.positive else 1.0 for i, p in enumerate(parameters)])

    @classmethod
    def log_likelihoods(cls, columns: Floats, x: Floats) -> Floats:
        """Returns one for each column of parameters, or minus infinity where the likelihood is not bounded."""
        blocks = np.array_split(columns, min(1 + columns.shape[1] * x.size // 2**16, columns.shape[1]), axis=1)
        found = np.concatenate([cls(*block[..., None]).log_pdf(x).sum(axis=1) for block in blocks])
        return np.where(cls(*columns).has_peak(), found, -np.inf)

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, ...]:
        """The parameters of greatest likelihood, climbed to from several shapes. Raises `Unfit` if there are none."""
        sample, peaks = sample_l_moments(x[None]), list[tuple[float, ...]]()
        starts = [cls.matching(sample, cls.l_moments, shape, fixed) for shape in (0.0, 0.4, -0.4, 0.9, -0.8)]
        for start in [cls.by_summary(sample, cls.l_moments, fixed), *starts]:
            if not (peaks and x.size > _LONG_RECORD) and (found := cls(*np.hstack(start))._peak(x)):
                peaks.append(tuple(found.at))
        if not peaks:
            advice = "try 'method: l_moments', or a longer record"
            raise Unfit(f"the fit does not converge, since the likelihood has no peak; {advice}")
        return peaks[cls.log_likelihoods(np.transpose(peaks), x).argmax()]

    def error_axes(self, x: Floats) -> Floats | None:
        """Rows of independent changes to parameters fitted to x, each of one sd by the observed information.

        None if the likelihood has no smooth peak.
        """
        found = self._peak(x) if self.has_peak(is_regular=True) else None
        return found.axes if found else None

    def step_sizes(self, parameters: Sequence[float]) -> Sequence[float]:
        """Returns a step that matters for a location, a scale and a shape. It is 0 for what is never fitted."""
        return parameters[1] * (not self.is_truncated), 1.0, 1.0

    def _peak(self, x: Floats) -> Peak | None:
        """The peak of the likelihood that is reached from these parameters, and its axes, in the parameters."""
        origin = list(vars(self).values())
        units = np.diag(self.step_sizes(origin))[np.flatnonzero(self.step_sizes(origin))]

        def height(steps: Floats) -> Floats:
            return self.log_likelihoods(self.moved(origin, units.T @ steps), x)

        if not (found := peak(height, Peak(np.zeros(len(units)), np.eye(len(units)) / np.sqrt(x.size)))):
            return None
        parameters = self.moved(origin, found.at @ units)
        return Peak(parameters, found.axes @ units * self.rates(list(parameters)))


def sample_moments(x: Floats) -> Summary:
    """Returns each row's mean, its sd over n - 1, and its skew corrected for bias."""
    n, mean, sd = x.shape[-1], x.mean(axis=-1), x.std(axis=-1, ddof=1)
    return mean, sd, (((x - mean[..., None]) / sd[..., None]) ** 3).sum(axis=-1) * n / ((n - 1) * (n - 2))


def sample_l_moments(x: Floats) -> Summary:
    """Returns the unbiased L-moments of each ascending row: the mean, the second, and the third over the second."""
    n, mean, below = x.shape[-1], x.mean(axis=-1), np.arange(x.shape[-1], dtype=float)
    pairs, triples, centred = below / (n - 1), below * (below - 1) / ((n - 1) * (n - 2)), x - mean[..., None]
    second, third = ((centred * weights).mean(axis=-1) for weights in (2 * pairs, 6 * (triples - pairs)))
    return mean, second, third / second


def require_positive(x: Floats) -> None:
    if x[0] <= 0:
        raise Unfit(f"every value must be above 0, but the least is {x[0]:g}")


def log_ratios(x: Floats, base: float) -> Floats:
    """log(x / base), with all its digits where x is near the base."""
    return np.where(np.abs(x - base) < base / 2, np.log1p((x - base) / base), np.log(x) - np.log(base))
