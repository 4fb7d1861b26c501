"""A record against the calendar: the years that it covers, and the periods that its steps fall in."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.calendar import YEAR, month_numbers
from resilspec.runtime.records.grid import grid_of
from resilspec.runtime.records.record import Record
from resilspec.runtime.records.steps import Steps
from resilspec.runtime.session import warn

_YEAR = {"seconds": YEAR, "months": 12}


class Years(NamedTuple):
    present: float
    """The length of the steps that have a value."""
    spanned: float


def years_of(record: Record) -> Years | None:
    """Returns how long a record is, or None if it has no dates."""
    times, is_present = record.times, ~np.isnan(record.values)
    if record.years is not None:
        return Years(record.years, record.years)
    if times is None or not (record.in_years or times.dtype.kind == "M"):
        return None
    count = int(is_present.sum())
    if record.in_years:
        return Years(count, np.ptp(times) + 1)
    months = month_numbers(times)
    if np.ptp(months) >= 12 and any((np.diff((months - first) // 12) > 0).all() for first in range(12)):
        return Years(count, np.ptp(months) / 12 + 1)  # One peak in each water year.
    with suppress(InputError):
        grid = grid_of(record)
        step = grid.length / _YEAR[grid.scale]
        return Years(count * step, (grid.index[-1] + 1) * step)
    span = float(np.ptp(times).astype(float)) / YEAR
    return Years(span, span)


@kernel
def years_present(place: Place, record: Record, count: float) -> float:
    """Returns the years of steps in the record. With no dates, that is taken to be one for each of `count` values."""
    if (years := years_of(record)) is None:
        warn(place, f"'{record.name}' has no dates, so a year is taken to bring one value: give 'values_per_year'")
    return count if years is None else years.present


@dataclass(frozen=True, eq=False)
class Periods:
    starts: Floats
    """The first step of each period, from 1, and then that of the next. Those at the ends may lie outside the steps."""
    labels: np.ndarray
    """Years, or the dates on which the periods start."""

    @property
    def count(self) -> int:
        return self.labels.size


@kernel
def periods(place: Place, name: str, steps: Steps, per: str, first_month: int = 1) -> Periods:
    """Returns the days, months or years that the steps start in. A year is named by the one that it ends in."""
    grid = steps.grid
    if grid is None or grid.scale == "number" or steps.times is None:
        raise InputError(place, f"'per' needs dates, but '{name}' has none: give its 'time'")
    unit, size = ("D", 1) if per == "day" else ("M", 1 if per == "month" else 12)
    offset = first_month - 1
    first, last = (steps.times[[0, -1]].astype(f"M8[{unit}]").view(np.int64) - offset) // size
    numbers = np.arange(first, last + 2)
    edges = (numbers * size + offset).view(f"M8[{unit}]")
    on_scale = edges.astype("M8[M]" if grid.scale == "months" else "M8[s]").view(np.int64)
    starts = -((int(grid.start) - on_scale) // int(grid.length)) - steps.first + 1
    if (np.diff(starts) < 1).any() or (grid.scale == "months" and (unit == "D" or grid.length > size)):
        raise InputError(place, f"a {per.replace('_', ' ')} is shorter than a step of '{name}', which is a {grid.name}")
    labels = numbers[:-1] + 1970.0 + (offset > 0) if size == 12 else edges[:-1].astype("M8[s]")
    return Periods(starts.astype(float), labels)
