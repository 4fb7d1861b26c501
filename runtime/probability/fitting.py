"""Distributions fitted to a record: by maximum likelihood, by L-moments or by moments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from typing import Literal

import numpy as np

from resilspec.runtime.distributions import FAMILIES, Continuous, Distribution, Unfit, of_family
from resilspec.runtime.distributions.base import Summary, sample_l_moments, sample_moments
from resilspec.runtime.distributions.pearson import Pearson3
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, Number, kernel
from resilspec.runtime.records.periods import years_of
from resilspec.runtime.records.record import Record
from resilspec.runtime.session import warn

_STEP = 1 / 256
"""Of a standard deviation, in the differences that give a slope."""
_FEW = 10
_MOST_ROUNDS = 3000
_CONTRADICTION = 1.25


@dataclass(frozen=True)
class Method:
    family: str
    name: Literal["likelihood", "l_moments", "moments"] = "likelihood"
    fixed: tuple[float, ...] = ()
    """The parameters that are given."""
    regional: tuple[float, ...] = ()
    """A regional skew, and its mean square error."""
    censored_below: float | None = None

    @property
    def kind(self) -> type[Continuous]:
        found = FAMILIES[self.family]
        assert issubclass(found, Continuous)
        return found

    def matched(self, x: Floats, regional_skew: Number = None) -> tuple[tuple[Number, ...], Summary]:
        """Returns the parameters for each ascending row, and the moments or L-moments that they were matched to."""
        kind, limit = self.kind, self.censored_below
        paper = np.log10 if kind.is_logged else np.asarray
        if self.name == "l_moments":
            sample = sample_l_moments(paper(x))
            return kind.by_summary(sample, kind.l_moments, self.fixed), sample
        sample = sample_moments(paper(x)) if limit is None else _expected_moments(paper(x), x >= limit, paper(limit))
        if not issubclass(kind, Pearson3):
            return kind.by_summary(sample, kind.moments, self.fixed), sample
        if not self.regional:
            return sample, sample
        prior, error = self.regional[0] if regional_skew is None else regional_skew, _skew_error(sample[2], x.shape[1])
        return (*sample[:2], (self.regional[1] * sample[2] + error * prior) / (self.regional[1] + error)), sample


def _skew_error(skew: Number, count: int) -> Number:
    """The mean square error of a station's skew, by Bulletin 17B."""
    size = np.abs(skew)
    a, b = np.where(size <= 0.9, -0.33 + 0.08 * size, -0.52 + 0.3 * size), np.maximum(0.94 - 0.26 * size, 0.55)
    return 10 ** (a - b * np.log10(count / 10))


def _expected_moments(x: Floats, is_known: Number, limit: Number) -> Summary:
    """Bulletin 17C's algorithm: values below the limit count by their moments under the last fit, until it settles."""
    total, n = x.shape[1], is_known.sum(axis=1)
    centre, unit, _ = sample_moments(np.where(is_known, x, limit))
    known, edge = np.where(is_known, (x - centre[:, None]) / unit[:, None], 0.0), (limit - centre) / unit
    sums, found = np.array([(known**power).sum(axis=1) for power in (1, 2, 3)]), np.outer([0.0, 1.0, 0.0], n > -1)
    active = np.arange(len(x))
    for _ in range(_MOST_ROUNDS):
        (mean, sd, skew), (first, second, third), count = found[:, active], sums[:, active], n[active]
        low = (total - count) * np.array(Pearson3(mean, sd, skew).partial_moments((edge[active] - mean) / sd))
        squares = (second - 2 * mean * first + count * mean**2) * count / (count - 1)
        cubes = third - 3 * mean * second + 3 * mean**2 * first - count * mean**3
        cubes *= count**2 / ((count - 1) * (count - 2))
        new_sd = np.sqrt((squares + sd**2 * low[1]) / total)
        new_mean = (first + (total - count) * mean + sd * low[0]) / total
        found[:, active] = new_mean, new_sd, (cubes + sd**3 * low[2]) / (total * new_sd**3)
        if not (active := active[np.abs(found[:, active] - [mean, sd, skew]).max(axis=0) > 1e-12]).size:
            break
    found[:, active] = np.nan
    return centre + unit * found[0], unit * found[1], found[2]


@dataclass(frozen=True, eq=False)
class Fit:
    method: Method
    parameters: tuple[float, ...]
    values: Floats
    """The observations that count, ascending."""
    statistics: tuple[float, ...] = ()
    """The sample's moments or L-moments, if those were matched."""

    @property
    def count(self) -> int:
        return self.values.size

    @property
    def distribution(self) -> Continuous:
        return self.method.kind(*map(np.float64, self.parameters))

    @cached_property
    def log_likelihood(self) -> float:
        return float(np.sum(self.distribution.log_pdf(self.values)))

    @cached_property
    def axes(self) -> Floats:
        """Rows of independent changes to the parameters, each of one sd. NaN where there are no such errors."""
        axes = self.distribution.error_axes(self.values)
        return np.full((len(self.parameters),) * 2, np.nan) if axes is None else axes

    @property
    def sds(self) -> tuple[float, ...]:
        """The sampling error of each parameter, from the observed information."""
        return tuple(np.hypot.reduce(self.axes, initial=0))

    def slopes(self, quantity: Callable[[Distribution], Number]) -> Floats:
        """Returns the change in something computed from the distribution, along each of the axes."""

        def rise(change: Floats) -> Number:
            up, down = (quantity(of_family(self.method.family, tuple(self.parameters + s * change))) for s in (1, -1))
            return up - down

        # Long steps of fourth order, since short ones would be lost in the rounding of a large mean.
        return np.array([(8 * rise(a * _STEP) - rise(2 * a * _STEP)) / (12 * _STEP) for a in self.axes])


@kernel
def method(
    family: str,
    name: Literal["likelihood", "l_moments", "moments"],
    fixed: tuple[float, ...] = (),
    regional: tuple[float, ...] = (),
    censored_below: float | None = None,
) -> Method:
    return Method(family, name, fixed, regional, censored_below)


@kernel
def fit(place: Place, by: Method, record: Record, factor: float = 1.0) -> Fit:
    """Returns the fit to a record, less its blanks, or raises if it has none. `factor` converts the record's unit."""
    kind, values = by.kind, np.sort(record.values[~np.isnan(record.values)]) * factor
    subject = f"the {by.family} distribution cannot be fitted to '{record.name}'"
    values = values[values > by.fixed[0]] if kind.is_truncated else values
    known = values if by.censored_below is None else values[values >= by.censored_below]
    which = " above the threshold" * kind.is_truncated + " that are not censored" * (by.censored_below is not None)
    if known.size < (least := len(signature(kind).parameters) - len(by.fixed) + 1):
        raise InputError(place, f"{subject}: that takes at least {least} values{which}, and it has {known.size}")
    if known[-1] - known[0] <= 1e-12 * abs(known[0]):
        raise InputError(place, f"{subject}: its values{which} are all {known[0]:g}")
    if kind.is_logged and known[0] <= 0:
        at, row = record.whereabouts(int(np.argmax(record.values <= 0)))
        advice = "to count such years only as low ones, give 'censored_below', and the method of moments"
        raise InputError(at, f"{subject}: {row} is 0 or less, and has no logarithm; {advice}")
    try:
        kind.check(known, *by.fixed)
        if by.name == "likelihood":
            parameters, sample = kind.by_likelihood(values, *by.fixed), tuple[Number, ...]()
        else:
            parameters, sample = by.matched(values[None])
    except Unfit as cause:
        raise InputError(place, f"{subject}: {cause}") from None
    found = Fit(by, _plain(parameters), values, _plain(sample))
    if not np.isfinite(found.parameters).all():
        lack = f"no such distribution has its {by.name.replace('l_', 'L-')}" if sample else "the likelihood has no peak"
        raise InputError(place, f"{subject}: the fit does not converge, since {lack}")
    if known.size < _FEW:
        warn(place, f"the fit to '{record.name}' rests on only {known.size} values")
    low, high = found.distribution.support()
    if sample and not low <= known[0] <= known[-1] <= high:
        span = f"from {low:.6g} to {high:.6g}, but the values run from {known[0]:.6g} to {known[-1]:.6g}"
        warn(place, f"the {by.family} distribution that is fitted to '{record.name}' ranges {span}")
    return found


def _plain(values: tuple[Number, ...]) -> tuple[float, ...]:
    return tuple(float(np.ravel(value)[0]) for value in values)


@kernel
def check_rate(place: Place, fitted: Fit, record: Record, per_year: float, advice: str) -> bool:
    """Warns if the record's dates say that a year brings another number of values. Returns True."""
    if (years := years_of(record)) is not None:
        most, least = fitted.count / years.present, fitted.count / years.spanned
        if not least / _CONTRADICTION <= per_year <= most * _CONTRADICTION:
            found = f"the dates of '{record.name}' give {most:.4g} values a year"
            warn(place, f"{found}, but this takes it to have {per_year:.4g}: {advice}")
    return True


@kernel
def level_sd(fitted: Fit, below: float, above: float) -> float:
    """The sampling error of the level with these two tails, by the delta method."""
    if not min(below, above) > 0:
        return np.nan
    return float(np.hypot.reduce(fitted.slopes(lambda law: law.inverse(below, above)), initial=0))
