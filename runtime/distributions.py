"""Distributions in numbers, accurate in both tails. Methods take arrays. SciPy's `stats` is too slow to load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from resilspec.runtime.kernels import Number, kernel
from resilspec.runtime.special import normal_cdf


def _special() -> Any:
    import scipy.special

    return scipy.special


def _minus_log(p: Number, complement: Number) -> Number:
    return np.where(p < 0.5, -np.log(p), -np.log1p(-complement))


def score_of(below: Number, above: Number) -> Number:
    """The standard normal score with these two tails, read from the smaller."""
    return np.where(below < above, 1, -1) * _special().ndtri(np.minimum(below, above))


class Distribution:
    """Parameters may be arrays too, except those of `Discrete`."""

    def tails(self, x: Number) -> tuple[Number, Number]:
        """P(X <= x) and P(X > x), each to its own precision."""
        raise NotImplementedError

    def pdf(self, x: Number) -> Number:
        raise NotImplementedError

    def log_pdf(self, x: Number) -> Number:
        return np.log(self.pdf(x))

    def inverse(self, below: Number, above: Number) -> Number:
        """The value with these two tails, which sum to 1."""
        raise NotImplementedError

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


@dataclass(frozen=True)
class Normal(Distribution):
    mean: float
    sd: float

    def tails(self, x: Number) -> tuple[Number, Number]:
        return normal_cdf(self.score(x)), normal_cdf(-self.score(x))

    def pdf(self, x: Number) -> Number:
        return np.exp(-0.5 * self.score(x) ** 2) / (self.sd * np.sqrt(2 * np.pi))

    def log_pdf(self, x: Number) -> Number:
        return -0.5 * self.score(x) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def inverse(self, below: Number, above: Number) -> Number:
        return self.from_score(score_of(below, above))

    def from_score(self, z: Number) -> Number:
        return self.mean + self.sd * z

    def score(self, x: Number) -> Number:
        return (x - self.mean) / self.sd


class Lognormal(Normal):
    """`mean` and `sd` are those of the logarithm."""

    def pdf(self, x: Number) -> Number:
        return np.where(x > 0, super().pdf(x) / x, 0.0)

    def log_pdf(self, x: Number) -> Number:
        return np.where(x > 0, super().log_pdf(x) - np.log(x), -np.inf)

    def from_score(self, z: Number) -> Number:
        return np.exp(super().from_score(z))

    def score(self, x: Number) -> Number:
        return super().score(np.log(np.maximum(x, 0.0)))


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    def tails(self, x: Number) -> tuple[Number, Number]:
        x, width = np.clip(x, self.low, self.high), self.high - self.low
        return (x - self.low) / width, (self.high - x) / width

    def pdf(self, x: Number) -> Number:
        return np.where((self.low <= x) & (x <= self.high), 1 / (self.high - self.low), 0.0)

    def inverse(self, below: Number, above: Number) -> Number:
        width = self.high - self.low
        return np.where(below < above, self.low + width * below, self.high - width * above)


@dataclass(frozen=True)
class Triangular(Distribution):
    low: float
    mode: float
    high: float

    def _sides(self) -> tuple[float, float, float]:
        return self.mode - self.low, self.high - self.mode, self.high - self.low

    def _is_rising(self, x: Number) -> Number:
        return (x < self.mode) | (self.mode == self.high)

    def tails(self, x: Number) -> tuple[Number, Number]:
        (rise, fall, width), x = self._sides(), np.clip(x, self.low, self.high)
        left, right = x - self.low, self.high - x
        below = np.where(self._is_rising(x), left**2 / rise, rise + (x - self.mode) * (1 + right / fall))
        above = np.where(self._is_rising(x), fall + (self.mode - x) * (1 + left / rise), right**2 / fall)
        return below / width, above / width

    def pdf(self, x: Number) -> Number:
        (rise, fall, width), x = self._sides(), np.asarray(x)
        height = np.where(self._is_rising(x), (x - self.low) / rise, (self.high - x) / fall)
        return np.where((self.low <= x) & (x <= self.high), 2 * height / width, 0.0)

    def inverse(self, below: Number, above: Number) -> Number:
        rise, fall, width = self._sides()
        left, right = np.sqrt(below * rise * width), np.sqrt(above * fall * width)
        # Measured from the nearer end, so that a tail keeps its digits even where the mode is at that end.
        from_low = np.where(below * width <= rise, left, width * (rise + below * fall) / (width + right))
        from_high = np.where(above * width <= fall, right, width * (fall + above * rise) / (width + left))
        return np.where(below < above, self.low + from_low, self.high - from_high)


@dataclass(frozen=True)
class Weibull(Distribution):
    shape: float
    scale: float

    def tails(self, x: Number) -> tuple[Number, Number]:
        hazard = (np.maximum(x, 0.0) / self.scale) ** self.shape
        return -np.expm1(-hazard), np.exp(-hazard)

    def pdf(self, x: Number) -> Number:
        slope = self.shape / self.scale * (np.maximum(x, 0.0) / self.scale) ** (self.shape - 1)
        return np.where((x >= 0) & (self.sf(x) > 0), slope * self.sf(x), 0.0)

    def log_pdf(self, x: Number) -> Number:
        z = x / self.scale
        return np.where(x < 0, -np.inf, np.log(self.shape / self.scale * z ** (self.shape - 1)) - z**self.shape)

    def inverse(self, below: Number, above: Number) -> Number:
        return self.scale * _minus_log(above, below) ** (1 / self.shape)


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: float
    scale: float

    def tails(self, x: Number) -> tuple[Number, Number]:
        z = np.maximum(x, 0.0) / self.scale
        return _special().gammainc(self.shape, z), _special().gammaincc(self.shape, z)

    def pdf(self, x: Number) -> Number:
        return np.exp(self.log_pdf(x))

    def log_pdf(self, x: Number) -> Number:
        z, special = np.maximum(x, 0.0) / self.scale, _special()
        logarithm = special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape) - np.log(self.scale)
        return np.where((x >= 0) & np.isfinite(x), logarithm, -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        below, above, shape = np.broadcast_arrays(below, above, self.shape)
        lower, z = below < above, np.empty(below.shape)
        z[lower] = _special().gammaincinv(shape[lower], below[lower])
        z[~lower] = _special().gammainccinv(shape[~lower], above[~lower])
        return self.scale * z


@dataclass(frozen=True)
class Gev(Distribution):
    location: float
    scale: float
    xi: float

    def _reduced(self, x: Number) -> Number:
        """The Gumbel variate with the same probability."""
        z = (x - self.location) / self.scale
        return np.where(self.xi == 0, z, np.log1p(np.maximum(self.xi * z, -1.0)) / self.xi) if np.any(self.xi) else z

    def tails(self, x: Number) -> tuple[Number, Number]:
        exceedances = np.exp(-self._reduced(x))
        return np.exp(-exceedances), -np.expm1(-exceedances)

    def pdf(self, x: Number) -> Number:
        return np.exp(self.log_pdf(x))

    def log_pdf(self, x: Number) -> Number:
        y = self._reduced(x)
        return np.where(np.isfinite(y), -(1 + self.xi) * y - np.exp(-y) - np.log(self.scale), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        y = -np.log(_minus_log(below, above))
        z = np.where(self.xi == 0, y, np.expm1(self.xi * y) / self.xi) if np.any(self.xi) else y
        return self.location + self.scale * z


@dataclass(frozen=True)
class Discrete(Distribution):
    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    def _table(self) -> tuple[Number, Number, Number]:
        """The values that can occur, ascending, and the mass below and from each position."""
        values, mass = np.array(sorted(p for p in zip(self.values, self.probabilities, strict=True) if p[1])).T
        return values, np.append(0.0, mass.cumsum()), np.append(mass[::-1].cumsum()[::-1], 0.0)

    def tails(self, x: Number) -> tuple[Number, Number]:
        values, below, above = self._table()
        position = np.searchsorted(values, x, side="right")
        return below[position], above[position]

    def inverse(self, below: Number, above: Number) -> Number:
        values, under, over = self._table()
        position = np.where(below <= above, np.searchsorted(under[1:], below), np.searchsorted(-over[1:], -above))
        return values[np.minimum(position, len(values) - 1)]


_FAMILIES: dict[str, Any] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "uniform": Uniform,
    "triangular": Triangular,
    "exponential": lambda rate: Weibull(1.0, 1 / rate),
    "gamma": Gamma,
    "weibull": Weibull,
    "gumbel": lambda location, scale: Gev(location, scale, 0.0),
    "gev": Gev,
    "discrete": Discrete,
}


def of_family(family: str, parameters: tuple[Any, ...]) -> Distribution:
    result: Distribution = _FAMILIES[family](*(p if type(p) is tuple else np.float64(p) for p in parameters))
    return result


@kernel
def distribution(family: str, parameters: tuple[Any, ...]) -> Distribution:
    return of_family(family, parameters)
