"""A recovery that was recorded, taken as linear between its rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, kernel
from resilspec.runtime.records.calendar import YEAR
from resilspec.runtime.records.record import Record
from resilspec.runtime.session import warn
from resilspec.runtime.special import at_most

_FAR_ABOVE = 2.0


@dataclass(frozen=True, eq=False)
class Column:
    """One series as it was recorded, without its blanks."""

    ticks: Floats
    values: Floats
    ends: NDArray[np.intp]
    """For each row of the table, the number from 1 of the value that ends the stretch which holds it."""


@dataclass(frozen=True, eq=False)
class Rows:
    since: Floats
    """Time since the first row."""
    values: Floats
    ticks: Floats
    """The times as the records count them. This and the rest are raw data, for the audit's sums."""
    columns: tuple[Column, ...]
    has_dates: bool
    has_years: bool

    @property
    def count(self) -> int:
        return self.ticks.size


@dataclass(frozen=True)
class Phase:
    """In NumPy's floats, since emitted code divides by them even where they are 0."""

    duration: np.float64
    kept: np.float64
    """The area between the worst value and the curve."""
    lost: np.float64
    """The area between the curve and the baseline, were that too linear between rows."""


@dataclass(frozen=True)
class Observed:
    failure: Phase
    recovery: Phase
    lowest: float
    """A fraction of the baseline, as is `last`."""
    last: float


@kernel
def rows(records: tuple[Record, ...], performance: Expression, unit_seconds: float, place: Place) -> Rows:
    """Returns an expression in the records, at each time that any has a value, over the span that all cover."""
    if len({None if r.times is None else (r.times.dtype.kind, r.in_years) for r in records}) > 1:
        raise InputError(place, "these series cannot be aligned: give all of them the same kind of 'time', or none")
    known = [(_ticks(r)[~np.isnan(r.values)], r.values[~np.isnan(r.values)]) for r in records]
    for record, (own, _) in zip(records, known, strict=True):
        if own.size < 2:
            raise InputError(place, f"a disruption needs two rows with a value, but '{record.name}' has {own.size}")
    ticks = np.unique(np.concatenate([own for own, _ in known]))
    ticks = ticks[(ticks >= max(own[0] for own, _ in known)) & (ticks <= min(own[-1] for own, _ in known))]
    if ticks.size < 2:
        raise InputError(place, "these series share no span of time")
    values = np.array(performance(*(np.interp(ticks, *pair) for pair in known)), dtype=float)
    has_dates, has_years = records[0].has_dates, records[0].in_years
    since = (ticks - ticks[0]) * (1.0 if has_dates else YEAR if has_years else unit_seconds) / unit_seconds
    if not np.isfinite(values).all():
        first = since[~np.isfinite(values)][0]
        raise InputError(place, f"the performance has no finite value at time {first:.15g} after the first row")
    columns = tuple(Column(own, x, np.searchsorted(own, ticks).clip(1) + 1) for own, x in known)
    return Rows(since, values, ticks, columns, has_dates, has_years)


def _ticks(record: Record) -> Floats:
    if record.times is None:
        return np.arange(record.values.size, dtype=float)
    return (record.times.astype(np.int64) if record.has_dates else record.times).astype(float)


@kernel
def measured(table: Rows, baseline: Expression, incident: float, worst: float | None, place: Place) -> Observed:
    """Returns a record's phases. With a worst value lower is better, and performance is the distance below it."""
    normal = baseline(incident + table.since)
    if worst is None:
        kept, full, lost = table.values, normal, normal - table.values
    else:
        kept, full, lost = worst - table.values, worst - normal, table.values - normal
    if not (sound := np.isfinite(full) & (full > 0)).all():
        wanted = "above 0" if worst is None else f"below the worst value of {worst:.15g}"
        found = f"{normal[~sound][0]:.15g} at t = {incident + table.since[~sound][0]:.15g}"
        raise InputError(place, f"the baseline must be {wanted}, but is {found}")
    bottom = int(np.argmax(at_most(kept, kept.min())))
    if kept[bottom] < 0:
        bound = "below 0" if worst is None else f"past the worst value of {worst:.15g}"
        warn(place, f"the performance reaches {table.values[bottom]:.15g}, {bound}, so ratios may be negative")
    if (most := np.max(kept / full)) > _FAR_ABOVE:
        warn(place, f"the performance reaches {most:.3g} times the baseline: is 'baseline' in the series' own units?")

    def phase(part: slice) -> Phase:
        since = table.since[part]
        return Phase(since[-1] - since[0], _area(since, kept[part]), _area(since, lost[part]))

    ends = (kept[row] / full[row] for row in (bottom, -1))
    return Observed(phase(slice(bottom + 1)), phase(slice(bottom, None)), *ends)


def _area(times: Floats, values: Floats) -> np.float64:
    return np.float64(np.sum(np.diff(times) * (values[1:] + values[:-1])) / 2)
