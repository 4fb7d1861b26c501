"""The one family without a density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions.base import Distribution
from resilspec.runtime.kernels import Floats, Number


@dataclass(frozen=True)
class Discrete(Distribution):
    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    name = "discrete"

    def outcomes(self) -> tuple[Floats, Floats]:
        """Returns the values that can occur, as they are listed, and their probabilities."""
        chances = np.array(self.probabilities, dtype=float)
        return np.array(self.values, dtype=float)[chances > 0], chances[chances > 0]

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

    def expected(self) -> Number:
        return sum(value * chance for value, chance in zip(self.values, self.probabilities, strict=True))

    def log_pdf(self, x: Number) -> Number:
        raise TypeError("a discrete distribution has no density")

    def corners(self) -> tuple[float, ...]:
        return self.values
