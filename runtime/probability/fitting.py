"""Distributions fitted to a record by maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resilspec.runtime.distributions import Distribution, of_family
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, Number, kernel
from resilspec.runtime.probability import estimators
from resilspec.runtime.records.record import Record
from resilspec.runtime.session import warn

PARAMETERS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mu", "sigma"),
    "uniform": ("min", "max"),
    "triangular": ("min", "mode", "max"),
    "exponential": ("rate",),
    "gamma": ("shape", "scale"),
    "weibull": ("shape", "scale"),
    "gumbel": ("location", "scale"),
    "gev": ("location", "scale", "xi"),
}
"""The standard parameters of each continuous family."""
IRREGULAR = ("uniform", "triangular")
"""Their likelihood has no smooth peak, whose curvature would give the sampling error."""

_FEW = 10


@dataclass(frozen=True, eq=False)
class Fit:
    family: str
    parameters: tuple[float, ...]
    values: Floats
    """The observations, ascending."""

    @property
    def count(self) -> int:
        return self.values.size

    @property
    def distribution(self) -> Distribution:
        return of_family(self.family, self.parameters)

    @property
    def log_likelihood(self) -> float:
        return self._log_likelihood(np.array(self.parameters))

    def _log_likelihood(self, parameters: Floats) -> float:
        return float(np.sum(of_family(self.family, tuple(parameters)).log_pdf(self.values)))

    @cached_property
    def _axes(self) -> Floats:
        """Rows of independent changes to the parameters, each of one standard deviation."""
        size, centre = len(self.parameters), np.array(self.parameters)
        if self.family in IRREGULAR or (self.family == "gev" and centre[2] <= -0.5):
            return np.full((size, size), np.nan)
        spread = {"mean": centre[-1], "mu": centre[-1], "location": centre[min(1, size - 1)], "xi": 1.0}
        axes = np.diag([spread.get(key, p) for key, p in zip(PARAMETERS[self.family], centre, strict=True)])
        axes *= 0.01 / np.sqrt(self.count)
        for _ in range(3):  # Each pass measures the curvature on the scale that the one before found.
            information = -estimators.curvature(self._log_likelihood, centre, axes * 2e-3) / 4e-6
            values, vectors = np.linalg.eigh(np.nan_to_num(information))
            axes = (vectors / np.sqrt(np.maximum(values, 1e-6))).T @ axes
        return axes

    @property
    def sds(self) -> tuple[float, ...]:
        """The sampling error of each parameter, from the observed information."""
        return tuple(np.sqrt(np.sum(self._axes**2, axis=0)))

    def sd_of(self, quantity: Callable[[Distribution], Number]) -> Number:
        """The sampling error of something computed from the distribution, by the delta method."""
        step = 1e-4
        ends = [
            [quantity(of_family(self.family, tuple(self.parameters + s * a))) for s in (step, -step)]
            for a in self._axes
        ]
        return np.sqrt(sum(((up - down) / (2 * step)) ** 2 for up, down in ends))


@kernel
def fit(place: Place, family: str, record: Record, factor: float = 1.0) -> Fit:
    """Blanks are left out. `factor` converts the record's unit."""
    values = np.sort(record.values[~np.isnan(record.values)]) * factor
    subject, least = f"the {family} distribution cannot be fitted to '{record.name}'", len(PARAMETERS[family]) + 1
    if values.size < least:
        raise InputError(place, f"{subject}: that takes at least {least} values, and it has {values.size}")
    if values[-1] - values[0] <= 1e-12 * abs(values[0]):
        raise InputError(place, f"{subject}: its values are all {values[0]:g}")
    if family in ("lognormal", "gamma", "weibull") and values[0] <= 0:
        raise InputError(place, f"{subject}: every value must be above 0, but the least is {values[0]:g}")
    if family == "exponential" and values[0] < 0:
        raise InputError(place, f"{subject}: no value may be negative, but the least is {values[0]:g}")
    parameters = getattr(estimators, family)(values)
    if parameters is None or not np.isfinite(parameters).all():
        hint = "; try gumbel, or a longer record" if family == "gev" else ""
        raise InputError(place, f"{subject}: the fit does not converge, since the likelihood has no peak{hint}")
    if values.size < _FEW:
        warn(place, f"the fit to '{record.name}' rests on only {values.size} values")
    return Fit(family, tuple(map(float, parameters)), values)


@kernel
def level_sd(fitted: Fit, chance: float) -> float:
    """The sampling error of the level that a value is above with this probability."""
    return float(fitted.sd_of(lambda law: law.inverse(1 - chance, chance))) if chance < 1 else np.nan
