"""The moments of a record, season by season."""

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.calendar import DAY, month_numbers
from resilspec.runtime.records.record import Record
from resilspec.runtime.records.steps import Steps, aligned
from resilspec.runtime.reservoirs.inflows import log_moments
from resilspec.runtime.reservoirs.seasons import MONTHS
from resilspec.runtime.session import warn

_FEWEST = 3


@dataclass(frozen=True, eq=False)
class Fit:
    moments: tuple[tuple[float, float, float], ...]
    """For each season: the mean, the standard deviation, and the correlation with the season before."""
    values: Floats
    seasons: np.ndarray
    """Of each value."""


@kernel
def fitted(record: Record, place: Place, cycle: tuple[str, ...], joined_by: str | None) -> Fit:
    """Returns each season's moments. With no cycle those are the months, into which steps are `joined_by`."""
    steps = aligned((record,), place)
    if cycle:
        return fit(record.name, place, steps.columns[0], np.arange(steps.size) % len(cycle), cycle)
    return fit(record.name, place, *_monthly(record.name, place, steps, joined_by), MONTHS)


def _monthly(name: str, place: Place, steps: Steps, joined_by: str | None) -> tuple[Floats, np.ndarray]:
    values, times, seconds = steps.columns[0], steps.times, steps.seconds
    if times is None or seconds is None or (steps.step != "month" and DAY % seconds[0]):
        found = f"has a step of one {steps.step}" if steps.step else "has no dates"
        hint = "give it a 'time' with months or days, or name its seasons, as in 'cycle: [winter, summer]'"
        raise InputError(place, f"'{name}' {found}, so it cannot be fitted month by month: {hint}")
    months = month_numbers(times)
    if steps.step == "month":
        return values, months % 12
    if joined_by is None:
        cause = (
            f"'{name}' has a step of one {steps.step}; to be joined into months it needs a unit of volume or of flow"
        )
        raise InputError(place, cause)
    calendar = np.arange(months[0], months[-1] + 2)
    whole = np.diff(calendar.view("M8[M]").astype("M8[s]")).astype(float) / seconds[0]
    totals, counts = np.bincount(months - months[0], values), np.bincount(months - months[0])
    return np.where(counts == whole, totals if joined_by == "sum" else totals / whole, np.nan), calendar[:-1] % 12


def fit(name: str, place: Place, values: Floats, seasons: np.ndarray, names: tuple[str, ...]) -> Fit:
    """Returns sample moments, with n - 1 in the variance. A missing value is left out, with its pairs."""
    before, rows = np.append(np.nan, values[:-1]), []
    for index, season in enumerate(names):
        own = (seasons == index) & ~np.isnan(values)
        paired, where = own & ~np.isnan(before), f" in {season}" if season else ""
        if paired.sum() < _FEWEST:
            cause = f"a fit needs at least {_FEWEST} values{where} that follow another, but '{name}' has {paired.sum()}"
            raise InputError(place, cause)
        if values[own].mean() <= 0 or np.ptp(values[own]) == 0:
            raise InputError(place, f"lognormal flows must vary about a mean above 0, which '{name}' does not{where}")
        correlation = np.nan_to_num(np.corrcoef(values[paired], before[paired])[0, 1])
        rows.append((float(values[own].mean()), float(values[own].std(ddof=1)), float(correlation)))
    for season, memory in zip(names, log_moments(*np.array(rows).T)[2], strict=True):
        if abs(memory) > 1:
            cause = f"lognormal flows cannot be as strongly correlated as '{name}' is{' in ' * bool(season)}{season}"
            warn(place, f"{cause}; the strongest correlation that they can have is used")
    return Fit(tuple(rows), values, seasons)
