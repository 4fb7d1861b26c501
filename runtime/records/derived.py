"""Records that are worked out from others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, kernel
from resilspec.runtime.records.calendar import YEAR
from resilspec.runtime.records.periods import Periods, years_of
from resilspec.runtime.records.record import Record
from resilspec.runtime.records.steps import Steps
from resilspec.runtime.session import warn
from resilspec.runtime.special import at_most, below

_TAKEN = {"max": np.fmax, "min": np.fmin}


def _checked(record: Record, why: str) -> Record:
    if np.isnan(record.values).all():
        raise InputError(record.place, f"'{record.name}' has no value at all: {why}")
    return record


@kernel
def on_steps(name: str, place: Place, steps: Steps, leader: Record) -> Record:
    """Returns the first column as a record, with a row for each step."""
    if leader.in_years and steps.times is not None:
        return Record(name, place, steps.columns[0], steps.times.astype("M8[Y]").astype(float) + 1970, True)
    return Record(name, place, steps.columns[0], steps.times)


@kernel
def computed(name: str, place: Place, like: Record, expression: Expression, steps: Steps | None = None) -> Record:
    """Returns an expression in one record's values, or in the columns of several. A blank in any is a blank."""
    columns = steps.columns if steps else (like.values,)
    is_given, values = ~np.isnan(columns).any(axis=0), expression(*columns)
    if lost := np.count_nonzero(is_given & ~np.isfinite(values)):
        warn(place, f"the expression of '{name}' has no value at {lost:,} steps, which are taken as missing")
    found = replace(like, name=name, place=place, values=np.where(is_given & np.isfinite(values), values, np.nan))
    return _checked(found, "its expression has none at any step")


@kernel
def rolled(record: Record, length: float) -> Record:
    """Returns the mean of so many steps that end with each. Sums of doubling spans keep a blank to its own windows."""
    sums, total, covered, size = record.values, np.zeros(record.values.size), 0, round(length)
    for power in range(size.bit_length()):
        if size >> power & 1:
            total, covered = total + _delayed(sums, covered), covered + 2**power
        sums = sums + _delayed(sums, 2**power)
    return _checked(replace(record, values=total / size), f"no {size:,} steps in a row have one")


def _delayed(values: Floats, steps: int) -> Floats:
    return np.append(np.full(min(steps, values.size), np.nan), values[: max(values.size - steps, 0)])


@kernel
def per_period(record: Record, periods: Periods, take: str, max_missing: float) -> Record:
    """Returns one value for each period, which is blank if more than that share of its steps are."""
    starts, lengths = (periods.starts[:-1].astype(np.intp) - 1).clip(0), np.diff(periods.starts)
    present = np.add.reduceat(~np.isnan(record.values), starts, dtype=float)
    if take in _TAKEN:
        values = _TAKEN[take].reduceat(record.values, starts)
    else:
        values = np.add.reduceat(np.nan_to_num(record.values), starts) / (present if take == "mean" else 1)
    values = np.where(at_most(lengths - present, max_missing * lengths) & (present > 0), values, np.nan)
    found = Record(record.name, record.place, values, periods.labels, periods.labels.dtype.kind != "M")
    return _checked(found, f"every period lacks more than {max_missing:.0%} of its steps")


@kernel
def clock(record: Record, seconds: float, needs_dates: int) -> Record:
    """Returns each row's time as its value: in units of so many seconds, or with no dates, as it is or by row."""
    if record.times is None or not (record.has_dates or record.in_years):
        if needs_dates:
            raise InputError(record.place, f"'{record.name}' has no dates, so 'separation' must be a bare number")
        return replace(record, values=np.arange(1.0, record.values.size + 1) if record.times is None else record.times)
    if np.isnan(seconds):
        raise InputError(record.place, f"'{record.name}' has dates, so its 'separation' needs a unit, as in 7 days")
    times = record.times * YEAR if record.in_years else record.times.astype(float)
    return replace(record, values=(times - times[0]) / seconds)


@kernel
def peaks(record: Record, times: Record, threshold: float, separation: float) -> Record:
    """Returns the highest value of each cluster above the threshold, at the first time that it is reached."""
    rows = np.flatnonzero(below(threshold, record.values))
    if not rows.size:
        cause = f"no value of '{record.name}' is above {threshold:g}; the highest is {np.nanmax(record.values):g}"
        raise InputError(record.place, cause)
    cluster = np.cumsum(np.append(True, np.diff(times.values[rows]) >= separation * (1 - 1e-9)))
    order = np.lexsort((-record.values[rows], cluster))
    best, years = rows[order[np.diff(cluster[order], prepend=0) > 0]], years_of(record)
    dates = None if record.times is None else record.times[best]
    return Record(record.name, record.place, record.values[best], dates, record.in_years, years=years and years.present)


@kernel
def weighted_total(record: Record) -> float:
    """Returns the sum of each value times its row, which changes if any value or any blank does."""
    return float(np.nansum(record.values * np.arange(1, record.values.size + 1)))
