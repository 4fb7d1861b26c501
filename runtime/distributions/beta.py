"""The beta family."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions.base import Continuous, Summary, Unfit, scipy_special
from resilspec.runtime.distributions.gamma import Gamma
from resilspec.runtime.kernels import Floats, Number


@dataclass(frozen=True)
class Beta(Continuous):
    alpha: float
    beta: float
    low: float
    high: float

    name = "beta"
    has_location, shapes = False, (-10.0, 28.0)
    positive = (0, 1)

    def _shares(self, x: Number) -> tuple[Number, Number]:
        x, width = np.clip(x, self.low, self.high), self.high - self.low
        return (x - self.low) / width, (self.high - x) / width

    def tails(self, x: Number) -> tuple[Number, Number]:
        (gone, left), tail = self._shares(x), scipy_special().betainc
        below, above = tail(self.alpha, self.beta, gone), tail(self.beta, self.alpha, left)
        # The share that is near 1 has lost digits which a steep end needs.
        is_low, is_high = (gone < left) & (above > 1e-3), (gone >= left) & (below > 1e-3)
        return np.where(is_high, 1 - above, below), np.where(is_low, 1 - below, above)

    def log_pdf(self, x: Number) -> Number:
        """Returns the log density as a ratio of gamma densities, which keeps its digits for large shapes."""
        (gone, left), both = self._shares(x), self.alpha + self.beta
        found = Gamma(self.alpha, 1 / both).log_pdf(gone) + Gamma(self.beta, 1 / both).log_pdf(left)
        found = found - Gamma(both, 1 / both).log_pdf(1.0) - np.log(self.high - self.low)
        return np.where((self.low <= x) & (x <= self.high), found, -np.inf)

    def inverse(self, below: Number, above: Number) -> Number:
        inverse, width = scipy_special().betaincinv, self.high - self.low
        gone, left = inverse(self.alpha, self.beta, below), inverse(self.beta, self.alpha, above)
        # SciPy gives up far out in a tail, where the share is the first term of its series.
        scale = np.exp(scipy_special().betaln(self.alpha, self.beta))
        gone = np.where(np.isnan(gone), (below * self.alpha * scale) ** (1 / self.alpha), gone)
        left = np.where(np.isnan(left), (above * self.beta * scale) ** (1 / self.beta), left)
        is_low = np.where(np.minimum(below, above) < 1e-3, below < above, gone < left)
        return np.where(is_low, self.low + width * gone, self.high - width * left)

    def expected(self) -> Number:
        return (self.low * self.beta + self.high * self.alpha) / (self.alpha + self.beta)

    @classmethod
    def placed(cls, shift: Number, stretch: Number, shape: Number) -> tuple[Number, ...]:
        return *shape, shift, shift + stretch

    @classmethod
    def matching(
        cls, sample: Summary, summary: Callable[[Continuous], Summary], shape: Number, fixed: tuple[float, ...]
    ) -> tuple[Number, ...]:
        (low, high), weight = fixed, np.exp(shape)
        return weight * (sample[0] - low) / (high - low), weight * (high - sample[0]) / (high - low), low, high

    def moments(self) -> Summary:
        a, b = self.alpha, self.beta
        return self.expected(), (self.high - self.low) * np.sqrt(a * b / (a + b + 1)) / (a + b), np.nan

    def l_moments(self) -> Summary:
        first, second, both = (scipy_special().poch(k, 0.5) for k in (self.alpha, self.beta, self.alpha + self.beta))
        spread = first * second / (both * (self.alpha + self.beta) * np.sqrt(np.pi))
        return self.expected(), (self.high - self.low) * spread, np.nan

    @classmethod
    def check(cls, x: Floats, *fixed: float) -> None:
        if x[0] <= fixed[0] or x[-1] >= fixed[1]:
            span = f"they run from {x[0]:g} to {x[-1]:g}"
            raise Unfit(f"every value must lie between 'min' and 'max', {fixed[0]:g} and {fixed[1]:g}, but {span}")

    def step_sizes(self, parameters: Sequence[float]) -> Sequence[float]:
        return 1.0, 1.0, 0.0, 0.0
