"""The generalised Pareto and logistic families. Like the GEV, each is a plain variable bent by a shape xi."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions.base import Continuous
from resilspec.runtime.distributions.extremes import bent, minus_log, straightened
from resilspec.runtime.kernels import Number


@dataclass(frozen=True)
class Gpd(Continuous):
    threshold: float
    scale: float
    xi: float

    name = "gpd"
    has_location, shapes = False, (-20.0, 0.95)
    is_truncated = True

    def _reduced(self, x: Number) -> Number:
        """The exponential variate with the same probability."""
        return straightened(self.xi, np.maximum(x - self.threshold, 0.0) / self.scale)

    def tails(self, x: Number) -> tuple[Number, Number]:
        return -np.expm1(-self._reduced(x)), np.exp(-self._reduced(x))

    def log_pdf(self, x: Number) -> Number:
        y = self._reduced(x)
        return np.where(np.isfinite(y) & (x >= self.threshold), -(1 + self.xi) * y - np.log(self.scale), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        return self.threshold + self.scale * bent(self.xi, minus_log(above, below))

    def expected(self) -> Number:
        return np.where(self.xi < 1, self.threshold + self.scale / (1 - self.xi), np.inf)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, stretch, shape

    def has_peak(self, is_regular: bool = False) -> Number:
        return self.xi > (-0.5 if is_regular else -1)


@dataclass(frozen=True)
class Glo(Continuous):
    location: float
    scale: float
    xi: float

    name = "glo"
    has_location, shapes = True, (-0.95, 0.95)

    def _reduced(self, x: Number) -> Number:
        """The logistic variate with the same probability."""
        return straightened(self.xi, (x - self.location) / self.scale)

    def tails(self, x: Number) -> tuple[Number, Number]:
        return 1 / (1 + np.exp(-self._reduced(x))), 1 / (1 + np.exp(self._reduced(x)))

    def log_pdf(self, x: Number) -> Number:
        y = self._reduced(x)
        return np.where(np.isfinite(y), -(1 + self.xi) * y - 2 * np.logaddexp(0, -y) - np.log(self.scale), -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        return self.location + self.scale * bent(self.xi, np.log(below) - np.log(above))

    def expected(self) -> Number:
        angle = np.pi * self.xi
        offset = np.where(np.abs(angle) < 3e-3, angle / 6 + 7 * angle**3 / 360, 1 / np.sin(angle) - 1 / angle)
        return np.where(np.abs(self.xi) < 1, self.location + self.scale * np.pi * offset, self.xi * np.inf)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return shift, stretch, shape

    def has_peak(self, is_regular: bool = False) -> Number:
        return abs(self.xi) < (0.5 if is_regular else 1)
