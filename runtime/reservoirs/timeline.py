"""Inflows as a reservoir takes them: in volumes, with each step's season and length."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.calendar import DAY, YEAR, month_numbers, shown
from resilspec.runtime.records.record import Record
from resilspec.runtime.records.steps import Steps, aligned
from resilspec.runtime.reservoirs.inflows import Process
from resilspec.runtime.reservoirs.seasons import MONTHS, months_of
from resilspec.runtime.session import warn

MOST_STEPS_IN_YEAR = 10_000
_SHORTEST_MONTH, _LONGEST_MONTH = 28 * DAY, 31 * DAY


@dataclass(frozen=True, eq=False)
class Cycle:
    """One year of a process."""

    process: Process
    names: tuple[str, ...]
    """Of the seasons, if it has any."""
    seasons: np.ndarray
    seconds: Floats
    """NaN if the length of a step is not known."""
    factors: Floats
    """The volume that a unit of inflow brings in each step."""
    year_start: int


@kernel
def cycle(
    process: Process,
    place: Place,
    seasons: tuple[str, ...] = (),
    step_seconds: tuple[float, ...] = (),
    volume_a_second: float | None = None,
    year_start: int | None = None,
) -> Cycle:
    """Returns a year: one pass through the seasons. Without any, it is as many steps as fit, or else one step."""
    count = len(seasons) or (max(1, round(min(YEAR / step_seconds[0], 1e18))) if step_seconds else 1)
    if count > MOST_STEPS_IN_YEAR:
        raise InputError(place, f"this 'step' makes {count:,} steps a year, past the limit of {MOST_STEPS_IN_YEAR:,}")
    seconds = np.resize(np.array(step_seconds or np.nan, dtype=float), count)
    factors = np.ones(count) if volume_a_second is None else volume_a_second * seconds
    of_step = np.arange(count) % max(len(seasons), 1)
    return Cycle(process, seasons, of_step, seconds, factors, first_season(seasons, year_start))


@dataclass(frozen=True, eq=False)
class Timeline:
    """A record."""

    record: Record
    steps: Steps
    volumes: Floats
    """NaN for a step that is left out."""
    names: tuple[str, ...]
    """Of the seasons, if it has any."""
    seasons: np.ndarray
    seconds: Floats
    """NaN if the length of a step is not known."""
    year_starts: np.ndarray
    """The steps that start a water year, the one after the last included. Empty if years cannot be told."""
    series: Mapping[str, Floats] = field(default_factory=dict)
    """Those that the reservoir's formulas use."""

    @property
    def each_step(self) -> str:
        """How often a volume is drawn, as in `each day`."""
        return f"each {self.steps.step or 'step'}"

    @property
    def divides_months(self) -> bool:
        """Whether its seasons are the months, and its steps are shorter."""
        seconds = self.steps.seconds
        return bool(seconds is not None and seconds[0] < _SHORTEST_MONTH and months_of(self.names))


@kernel
def timeline(
    record: Record,
    place: Place,
    seasons: tuple[str, ...] = (),
    step_seconds: tuple[float, ...] = (),
    volume_a_second: float | None = None,
    year_start: int | None = None,
    missing: str = "",
    is_timed: bool = False,
) -> Timeline:
    """Returns a record as an inflow. Without `seasons` they are the months, where dates tell them.

    `volume_a_second` is what a unit of inflow brings, if inflows are flows. `year_start` is a position among the
    seasons. With no choice for `missing`, the record only sets the steps, and every inflow is one unit. `is_timed`
    tells that the length of a step is needed.
    """
    steps = aligned((record,), place)
    names, of_step, months = _seasons(record.name, place, steps, seasons)
    if year_start is not None and not names:
        raise InputError(place, f"'water_year_starts' needs seasons, or dates in '{record.name}' that tell the month")
    seconds = _seconds(record.name, place, steps, step_seconds, of_step, is_timed)
    values = _filled(record.name, place, steps, missing) if missing else np.ones(steps.size)
    if negative := np.count_nonzero(values < 0):
        cause = f"'{record.name}' has {negative:,} negative inflows, the lowest {np.nanmin(values):g}"
        warn(place, f"{cause}; they are drawn from storage while there is any")
    starts = _year_starts(steps, names, months, seconds, year_start)
    volumes = values if volume_a_second is None else values * (volume_a_second * seconds)
    return Timeline(record, steps, volumes, names, of_step, seconds, starts)


@dataclass(frozen=True, eq=False)
class Dated:
    """A record on its own grid of steps, for the audit. Without dates, the seconds and the months are NaN."""

    values: Floats
    seconds: Floats
    months: Floats
    """Since January 1970, from the step before the first to the step after the last."""


@kernel
def dated(record: Record, place: Place) -> Dated:
    steps = aligned((record,), place)
    if steps.grid is None or steps.seconds is None:
        return Dated(steps.columns[0], np.full(steps.size, np.nan), np.full(steps.size + 2, np.nan))
    times = steps.grid.times(steps.first - 1, steps.size + 2)
    return Dated(steps.columns[0], steps.seconds, month_numbers(times).astype(float))


@kernel
def laid_on(leader: Record, record: Record, place: Place) -> Steps:
    """Returns a record's values at the steps of another. Those that it does not reach are missing."""
    own, shared = aligned((leader,), place), aligned((leader, record), place)
    column = np.full(own.size, np.nan)
    column[shared.first : shared.first + shared.size] = shared.columns[1]
    return replace(own, columns=(column,))


@kernel
def joined(
    line: Timeline, place: Place, series: tuple[tuple[Record, Place, str, str], ...], upstream: tuple[Timeline, ...]
) -> Timeline:
    """Returns the timeline with these series, and without the steps that they or the reservoirs upstream lack.

    Each series comes with the place where it is used, the choice for its gaps, and the word for its values.
    """
    for other in upstream:
        require_one_period(line, other, place)
    columns = {r.name: _filled(r.name, at, laid_on(line.record, r, at), *gaps) for r, at, *gaps in series}
    is_missing = np.isnan([line.volumes, *columns.values(), *(other.volumes for other in upstream)]).any(axis=0)
    if is_missing.all():
        raise InputError(place, "there is no step at which all that this reservoir uses has a value")
    return replace(line, volumes=np.where(is_missing, np.nan, line.volumes), series=columns)


def require_one_period(line: Timeline, other: Timeline, place: Place) -> None:
    if not aligned((line.record, other.record), place).size == line.steps.size == other.steps.size:
        both = f"'{line.record.name}' and '{other.record.name}'"
        raise InputError(place, f"the inflows of reservoirs in one analysis must cover one period; {both} do not")


@kernel
def refuse_monthly_depths(inflow: Timeline, place: Place) -> Timeline:
    """Raises if depths by month would evaporate several times a month. Returns `inflow`."""
    if inflow.divides_months:
        cause = f"these depths are for one step, but they go by month and '{inflow.record.name}' has a shorter step"
        raise InputError(place, f"{cause}: write a depth per time, as in 120 mm/month or 4 mm/day")
    return inflow


@kernel
def warn_of_monthly_volumes(inflow: Timeline, place: Place, what: str = "targets") -> Timeline:
    """Warns if volumes by month are drawn several times a month. Returns `inflow`."""
    if inflow.divides_months:
        cause = (
            f"these {what} are volumes for one step, and '{inflow.record.name}' has a step of less than a month, so "
            f"each is drawn in full {inflow.each_step} of its month"
        )
        warn(place, f"{cause}: for a month's total write a flow, as in 72 Mm3/month; or for a day's, 2.4 Mm3/day")
    return inflow


def _seasons(
    name: str, place: Place, steps: Steps, names: tuple[str, ...]
) -> tuple[tuple[str, ...], np.ndarray, tuple[int, ...] | None]:
    """Returns the seasons' names, each step's season, and each season's month if they go by the calendar."""
    seconds, months = steps.seconds, months_of(names or MONTHS)
    if steps.times is not None and seconds is not None and seconds[0] <= _LONGEST_MONTH and months:
        return names or MONTHS, np.argsort(months)[month_numbers(steps.times) % 12], months
    if names and seconds is not None and abs(seconds.mean() * len(names) / YEAR - 1) > 0.02:
        cause = f"'{name}' has a step of one {steps.step}, so its year is not made of these {len(names)} seasons"
        hint = "give one value, or one for each month" if seconds[0] <= _LONGEST_MONTH else "give one value"
        raise InputError(place, f"{cause}: {hint}")
    return names, np.arange(steps.size) % max(len(names), 1), None


def _seconds(
    name: str, place: Place, steps: Steps, lengths: tuple[float, ...], seasons: np.ndarray, is_timed: bool
) -> Floats:
    dated = steps.seconds
    if lengths:
        given = np.full(steps.size, lengths[0]) if len(lengths) == 1 else np.array(lengths)[seasons]
        if dated is not None and abs(given.mean() / dated.mean() - 1) > 0.1:
            raise InputError(place, f"'step' does not agree with the dates of '{name}', one {steps.step} apart")
        return given
    if dated is None and is_timed:
        cause = "the length of a step is needed to turn flows into volumes"
        raise InputError(place, f"{cause}: give dates to '{name}' with 'time', or give the reservoir a 'step'")
    return np.full(steps.size, np.nan) if dated is None else np.array(dated)


def _filled(name: str, place: Place, steps: Steps, missing: str, what: str = "inflow") -> Floats:
    """Blanks before the first value and after the last stay missing: no storage depends on them."""
    values = steps.columns[0]
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        raise InputError(place, f"'{name}' has no value at all")
    gaps = known[0] + np.flatnonzero(np.isnan(values[known[0] : known[-1]]))
    if not gaps.size:
        return values
    first = f"step {gaps[0] + 1:,}" if steps.times is None else shown(steps.times[gaps[0]])
    found = f"'{name}' has no {what} for {gaps.size:,} of its {values.size:,} steps, the first at {first}"
    if missing == "refuse":
        others = ", 'interpolate' or 'zero'" if what == "inflow" else " or 'interpolate'"
        hint = f"give the reservoir 'missing_inflow: skip'{others}"
        raise InputError(place, f"{found}, and the storage after a gap is unknown: {hint}")
    done = {"skip": "the storage is carried over them", "zero": "they are taken as 0"}
    warn(place, f"{found}; {done.get(missing, 'they are interpolated')}")
    if missing != "skip":
        values = values.copy()
        values[gaps] = 0.0 if missing == "zero" else np.interp(gaps, known, values[known])
    return values


def _year_starts(
    steps: Steps, names: tuple[str, ...], months: tuple[int, ...] | None, seconds: Floats, year_start: int | None
) -> np.ndarray:
    if months and steps.grid:
        times = steps.grid.times(steps.first - 1, steps.size + 2)
        first = MONTHS.index("october") if year_start is None else months[year_start]
        return np.flatnonzero(np.diff((month_numbers(times) - first) // 12))
    if names:
        return np.arange(first_season(names, year_start), steps.size + 1, len(names))
    count = YEAR / seconds.mean()
    if not count > 0.98:
        return np.arange(0)
    count = round(count) if abs(count - round(count)) < 0.02 else count
    starts = np.rint(np.arange(0, steps.size + 1, count).round(6)).astype(np.int64)
    return starts[starts <= steps.size]


def first_season(names: tuple[str, ...], year_start: int | None) -> int:
    """Returns the season that starts a water year."""
    months = months_of(names)
    return year_start if year_start is not None else months.index(MONTHS.index("october")) if months else 0
