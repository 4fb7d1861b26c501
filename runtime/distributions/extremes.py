"""The families of extreme values: of minima (Weibull, exponential) and of maxima (GEV, Gumbel)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from resilspec.runtime.distributions.base import Continuous, Unfit, log_ratios, scipy_special
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.numerics.roots import positive_root


def minus_log(p: Number, complement: Number) -> Number:
    return np.where(p < 0.5, -np.log(p), -np.log1p(-complement))


def bent(xi: Number, y: Number) -> Number:
    """Returns (exp(xi y) - 1) / xi, and y where xi is 0."""
    return np.where(xi == 0, y, np.expm1(xi * y) / xi) if np.any(xi) else y


def straightened(xi: Number, z: Number) -> Number:
    """Returns the inverse of `bent`, which is infinite beyond the end of its range."""
    return np.where(xi == 0, z, np.log1p(np.maximum(xi * z, -1.0)) / xi) if np.any(xi) else z


@dataclass(frozen=True)
class Weibull(Continuous):
    shape: float
    scale: float

    name = "weibull"
    has_location = False
    shapes: ClassVar[tuple[float, float] | None] = (-2.5, 16.0)
    positive = (0, 1)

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
        return self.scale * minus_log(above, below) ** (1 / self.shape)

    def variates(self, stream: np.random.Generator, count: int) -> Floats:
        return stream.standard_exponential(count)

    def from_variate(self, variate: Floats) -> Number:
        return self.scale * variate ** (1 / self.shape)

    def expected(self) -> Number:
        return self.scale * scipy_special().gamma(1 + 1 / self.shape)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return np.exp(shape), stretch

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, ...]:
        """Minus the logarithm of a Weibull variable is a Gumbel one."""
        location, scale = Gumbel.by_likelihood(-log_ratios(x[::-1], x[-1]))
        return 1 / scale, x[-1] * np.exp(-location)

    def error_axes(self, x: Floats) -> Floats:
        of_location, of_scale = Gumbel(0.0, 1.0).error_axes(-self.shape * log_ratios(x, self.scale)).T
        return np.column_stack([-self.shape * of_scale, -self.scale / self.shape * of_location])


class Exponential(Weibull):
    name = "exponential"
    shapes = None

    def __init__(self, rate: float) -> None:
        super().__init__(1.0, 1 / rate)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return (1 / stretch,)

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float]:
        return (1 / x.mean(),)

    @classmethod
    def check(cls, x: Floats, *fixed: float) -> None:
        if x[0] < 0:
            raise Unfit(f"no value may be negative, but the least is {x[0]:g}")

    def error_axes(self, x: Floats) -> Floats:
        return np.array([[1 / self.scale / np.sqrt(x.size)]])


@dataclass(frozen=True)
class Gev(Continuous):
    location: float
    scale: float
    xi: float

    name = "gev"
    has_location = True
    shapes: ClassVar[tuple[float, float] | None] = (-4.0, 0.95)

    def _reduced(self, x: Number) -> Number:
        """The Gumbel variate with the same probability."""
        return straightened(self.xi, (x - self.location) / self.scale)

    def tails(self, x: Number) -> tuple[Number, Number]:
        exceedances = np.exp(-self._reduced(x))
        return np.exp(-exceedances), -np.expm1(-exceedances)

    def log_pdf(self, x: Number) -> Number:
        y = self._reduced(x)
        return np.where(np.isfinite(y), -(1 + self.xi) * y - np.exp(-y) - np.log(self.scale), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        return self.location + self.scale * bent(self.xi, -np.log(minus_log(below, above)))

    def variates(self, stream: np.random.Generator, count: int) -> Floats:
        return stream.standard_exponential(count)

    def from_variate(self, variate: Floats) -> Number:
        logs, xi = np.log(variate), self.xi
        return self.location + (np.expm1(-xi * logs) * (self.scale / xi) if xi else logs * -self.scale)

    def expected(self) -> Number:
        xi, special = np.asarray(self.xi), scipy_special()
        series = np.euler_gamma + xi * (np.pi**2 / 12 + xi * special.zeta(3) / 3)
        mean = bent(xi, np.where(np.abs(xi) < 1e-4, series, special.gammaln(1 - xi) / xi))
        return np.where(xi < 1, self.location + self.scale * mean, np.inf)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, stretch, shape

    def has_peak(self, is_regular: bool = False) -> Number:
        """The likelihood also grows without bound at a very large xi, so a fit is its top peak before that."""
        return self.xi > (-0.5 if is_regular else -1)


class Gumbel(Gev):
    name = "gumbel"
    shapes = None

    def __init__(self, location: float, scale: float) -> None:
        super().__init__(location, scale, 0.0)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, stretch

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, float]:
        above = x - x[0]
        scale = positive_root(lambda s: s - above.mean() + np.average(above, weights=np.exp(-above / s)), above.mean())
        return x[0] - scale * np.log(np.mean(np.exp(-above / scale))), scale

    def error_axes(self, x: Floats) -> Floats:
        z = (x - self.location) / self.scale
        mixed, spread = np.mean(z * np.exp(-z)), np.mean(z**2 * np.exp(-z))
        information = x.size * np.array([[1, mixed], [mixed, 1 + spread]])
        axes: Floats = self.scale * np.linalg.inv(np.linalg.cholesky(information))
        return axes
