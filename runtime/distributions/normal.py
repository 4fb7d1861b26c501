"""The normal and lognormal families."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from resilspec.runtime.distributions.base import Continuous, log_ratios, score_of
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.special import normal_cdf


@dataclass(frozen=True)
class Normal(Continuous):
    mean: float
    sd: float

    name = "normal"
    has_location = True
    shapes: ClassVar[tuple[float, float] | None] = None

    def tails(self, x: Number) -> tuple[Number, Number]:
        return normal_cdf(self.score(x)), normal_cdf(-self.score(x))

    def log_pdf(self, x: Number) -> Number:
        return -0.5 * self.score(x) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def inverse(self, below: Number, above: Number) -> Number:
        return self.from_score(score_of(below, above))

    def from_score(self, z: Number) -> Number:
        return self.mean + self.sd * z

    def score(self, x: Number) -> Number:
        return (x - self.mean) / self.sd

    def variates(self, stream: np.random.Generator, count: int) -> Floats:
        return stream.standard_normal(count)

    def from_variate(self, variate: Floats) -> Number:
        return self.from_score(variate)

    def expected(self) -> Number:
        return self.mean

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, stretch

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, float]:
        width = x[-1] - x[0]  # Squares of the values themselves could overflow.
        return float(x.mean()), float(width * ((x - x[0]) / width).std())

    def error_axes(self, x: Floats) -> Floats:
        return np.diag(self.sd / np.sqrt([x.size, 2 * x.size]))


class Lognormal(Normal):
    """`mean` and `sd` are those of the logarithm."""

    name = "lognormal"
    has_location, shapes = False, (-16.0, 1.8)

    def log_pdf(self, x: Number) -> Number:
        return np.where(x > 0, super().log_pdf(x) - np.log(x), -np.inf)

    def from_score(self, z: Number) -> Number:
        return np.exp(super().from_score(z))

    def score(self, x: Number) -> Number:
        return super().score(np.log(np.maximum(x, 0.0)))

    def expected(self) -> Number:
        return np.exp(self.mean + self.sd**2 / 2)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return np.log(stretch), np.exp(shape)

    @classmethod
    def by_likelihood(cls, x: Floats, *fixed: float) -> tuple[float, float]:
        middle = x[x.size // 2]
        mean, sd = Normal.by_likelihood(log_ratios(x, middle))
        return np.log(middle) + mean, sd
