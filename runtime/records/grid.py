"""The regular steps that a record's times fall on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats
from resilspec.runtime.records.calendar import DAY, month_numbers, shown
from resilspec.runtime.records.record import Record

_NAMES = {
    "seconds": (("week", 7 * DAY), ("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1)),
    "months": (("year", 12), ("month", 1)),
}
_LEAST_SHARE = 0.1
"""Of the intervals, the share that must be one step long. With fewer, the shortest is a stray row."""
_ROUNDING = 0.15
"""How far a plain number may lie from its step, as a part of one: 1990.08 is a month after 1990."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Row `i` belongs to the step that starts at `start + index[i] * length`, counted on the scale."""

    scale: Literal["seconds", "months", "number"]
    start: float
    length: float
    index: np.ndarray

    @property
    def name(self) -> str:
        for name, size in _NAMES.get(self.scale, ()):
            if self.length % size == 0:
                return name if self.length == size else f"{self.length // size:.0f} {name}s"
        return f"{self.length:.6g}"

    def started(self) -> Grid:
        """The grid of the steps' starts, if this one marks their ends or last days. Months are told by their stamps."""
        if self.scale != "seconds":
            return self
        return replace(self, start=self.start - self.length + (0 if self.length % DAY else DAY))

    def times(self, first: int, count: int) -> np.ndarray:
        steps = np.arange(first, first + count)
        if self.scale == "number":
            return self.start + self.length * steps
        steps *= int(self.length)
        steps += int(self.start)
        return steps.view("M8[M]").astype("M8[s]") if self.scale == "months" else steps.view("M8[s]")

    def seconds(self, first: int, count: int) -> Floats | None:
        if self.scale == "months":
            return np.diff(self.times(first, count + 1)).astype(float)
        return np.broadcast_to(float(self.length), count) if self.scale == "seconds" else None


def grid_of(record: Record) -> Grid:
    """Returns the steps that a record's times fall on. Raises if they are uneven in a way that gaps cannot explain."""
    times = record.times
    assert times is not None
    if record.in_years:
        grid = _whole("months", (times.astype(np.int64) - 1970) * 12, 12)
    else:
        grid = _of_dates(times) if times.dtype.kind == "M" else _of_numbers(times)
    if grid is not None:
        return grid
    intervals = np.diff(times).astype(float)
    usual = np.sort(intervals)[(intervals.size - 1) // 2]
    ratios = intervals / usual
    odd = int(np.argmax((np.abs(ratios - np.rint(ratios)) > _ROUNDING) | (ratios < 0.5)) or np.argmax(ratios != 1))
    raise InputError(
        record.place,
        f"this analysis needs equal steps, but the times of '{record.name}' are uneven, as from {shown(times[odd])} "
        f"to {shown(times[odd + 1])}: correct them, or leave out 'time' to take each row as one step",
    )


def _whole(scale: Literal["seconds", "months"], counts: np.ndarray, lone: int) -> Grid | None:
    intervals = np.diff(counts)
    length = int(intervals.min()) if intervals.size else lone
    single = np.count_nonzero(intervals == length)
    if length <= 0 or single < _LEAST_SHARE * intervals.size:
        return None
    if single == intervals.size:
        return Grid(scale, int(counts[0]), length, np.arange(counts.size))
    return None if (intervals % length).any() else Grid(scale, int(counts[0]), length, (counts - counts[0]) // length)


def _of_dates(times: np.ndarray) -> Grid | None:
    seconds = times.view(np.int64)
    shortest = int(np.diff(seconds).min()) if seconds.size > 1 else DAY
    if shortest >= 27 * DAY and (grid := _of_months(times)):
        return grid
    # Daily readings need not be taken at one time of day.
    names_days = shortest > DAY // 2 and (shortest % DAY == 0 or np.ptp(seconds % DAY) < DAY // 2)
    if names_days and (grid := _whole("seconds", seconds // DAY * DAY, DAY)):
        return grid
    return _whole("seconds", seconds, DAY) or (_of_years(times) if shortest >= DAY else None)


def _of_months(times: np.ndarray) -> Grid | None:
    days, months = times.astype("M8[D]"), times.astype("M8[M]")
    day = (days - months).astype(np.int64)
    at_end = (days + 1).astype("M8[M]") != months
    inner = day[~at_end]
    # Mid-month stamps move by a day or two, and some files end every February on the 28th.
    if inner.size and (np.ptp(inner) > 2 or (at_end.any() and inner.min() < 27)):
        return None
    grid = _whole("months", months.view(np.int64), 1)
    if grid and day.min() >= 27:  # Stamped at the end of the period.
        return Grid("months", grid.start - grid.length + 1, grid.length, grid.index)
    return grid


def _of_years(times: np.ndarray) -> Grid | None:
    """Returns the years of annual extremes, each at its own date: calendar years, or else years from another month."""
    months = month_numbers(times)
    for first in (0, 9, 3, 6, 10, 8, 7, 5, 4, 2, 1, 11):
        grid = _whole("months", (months - first) // 12 * 12 + first, 12)
        if grid and grid.length == 12 and months.size >= 5 and grid.index[-1] < 2 * months.size:
            return grid
    return None


def _of_numbers(times: Floats) -> Grid | None:
    if times.size == 1:
        return Grid("number", float(times[0]), 1.0, np.arange(1))
    intervals = np.diff(times)
    single = intervals[intervals < 1.5 * intervals.min()]
    counts = np.rint(intervals / single.mean())
    if single.size < _LEAST_SHARE * intervals.size or not counts.sum() < 2**53:
        return None
    index = np.concatenate([[0], np.cumsum(counts)])
    length = float(times[-1] - times[0]) / index[-1]
    if np.abs(times - times[0] - index * length).max() > _ROUNDING * length:
        return None
    return Grid("number", float(times[0]), length, index.astype(np.int64))
