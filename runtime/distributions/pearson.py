"""The Pearson type III family, and its logarithmic form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions.base import Continuous, Summary, scipy_special, score_of
from resilspec.runtime.distributions.gamma import SMALL_SKEW, Gamma, nearly_normal, nearly_normal_score
from resilspec.runtime.distributions.normal import Normal
from resilspec.runtime.kernels import Floats, Number

_STANDARD = Normal(0.0, 1.0)


@dataclass(frozen=True)
class Pearson3(Continuous):
    mean: float
    sd: float
    skew: float

    name = "pearson3"
    has_location, shapes = True, (-25.0, 25.0)

    @property
    def _is_nearly_normal(self) -> Number:
        return np.abs(self.skew) < SMALL_SKEW

    def _gamma(self) -> tuple[Gamma, Number]:
        """The gamma variable that this is a shift and a stretch of, and the change in it for one sd."""
        skew = np.where(self._is_nearly_normal, 1.0, self.skew)
        return Gamma(4 / skew**2, 1.0), 2 / skew

    def tails(self, x: Number) -> tuple[Number, Number]:
        z, (gamma, rate) = (x - self.mean) / self.sd, self._gamma()
        lower, upper = gamma.tails(gamma.shape + rate * z)
        below, above = np.where(rate > 0, lower, upper), np.where(rate > 0, upper, lower)
        if not np.any(near := self._is_nearly_normal):
            return below, above
        lower, upper = _STANDARD.tails(nearly_normal_score(self.skew, z)[0])
        return np.where(near, lower, below), np.where(near, upper, above)

    def log_pdf(self, x: Number) -> Number:
        z, (gamma, rate) = (x - self.mean) / self.sd, self._gamma()
        found = gamma.log_pdf(gamma.shape + rate * z) + np.log(np.abs(rate))
        if np.any(near := self._is_nearly_normal):
            score, slope = nearly_normal_score(self.skew, z)
            found = np.where(near, _STANDARD.log_pdf(score) - np.log(slope), found)
        return found - np.log(self.sd)

    def inverse(self, below: Number, above: Number) -> Number:
        gamma, rate = self._gamma()
        z = (gamma.inverse(np.where(rate > 0, below, above), np.where(rate > 0, above, below)) - gamma.shape) / rate
        if np.any(near := self._is_nearly_normal):
            score = score_of(below, above)
            end = np.where(score * self.skew < 0, np.divide(-2, self.skew), score)
            z = np.where(near, np.where(np.isfinite(score), nearly_normal(self.skew, score), end), z)
        return self.mean + self.sd * z

    def expected(self) -> Number:
        return self.mean

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, stretch, shape

    def moments(self) -> Summary:
        return self.mean, self.sd, self.skew

    def l_moments(self) -> Summary:
        gamma, rate = self._gamma()
        spread = gamma.l_moments()[1] / np.abs(rate)
        asymmetry = (6 * scipy_special().betainc(gamma.shape, 2 * gamma.shape, 1 / 3) - 3) * np.sign(rate)
        if np.any(near := self._is_nearly_normal):
            _, own_spread, own_asymmetry = Continuous.l_moments(Pearson3(0.0, 1.0, self.skew * near))
            spread, asymmetry = np.where(near, own_spread, spread), np.where(near, own_asymmetry, asymmetry)
        return self.mean, self.sd * spread, asymmetry

    def partial_moments(self, z: Number) -> tuple[Number, ...]:
        """The means of the first three powers of the standardised variable, given that it is below z."""
        standard, half = Pearson3(0.0, 1.0, self.skew), self.skew / 2
        edge = (1 + half * z) * standard.pdf(z) / (chance := standard.cdf(z))
        second = 1 - (z + half) * edge
        found = -edge, second, 2 * (half * second - edge) - z * z * edge
        return tuple(np.where(chance > 0, moment, z**power) for power, moment in enumerate(found, 1))

    def has_peak(self, is_regular: bool = False) -> Number:
        return self.skew**2 < (2 if is_regular else 4)


class LogPearson3(Pearson3):
    """The parameters are those of the base-10 logarithm."""

    name = "log_pearson3"
    is_logged = True

    def tails(self, x: Number) -> tuple[Number, Number]:
        return super().tails(np.log10(np.maximum(x, 0.0)))

    def log_pdf(self, x: Number) -> Number:
        return np.where(x > 0, super().log_pdf(np.log10(x)) - np.log(x * np.log(10)), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        return 10 ** super().inverse(below, above)

    def expected(self) -> Number:
        spread = self.sd * np.log(10)
        u = spread * self.skew / 2
        growth = np.where(np.abs(u) < 1e-4, 1 / 2 + u / 3 + u * u / 4, -(u + scipy_special().log1p(-u)) / u**2)
        return np.where(u < 1, 10**self.mean * np.exp(spread**2 * growth), np.inf)

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, ...]:
        return Pearson3.by_likelihood(np.log10(x))
