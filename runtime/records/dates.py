"""Cells as dates."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from resilspec.runtime.records.calendar import DAY, shown
from resilspec.runtime.records.cells import Column, by_shape, whole_numbers
from resilspec.runtime.records.spellings import ORDERS, ZONES, month_named, spelling, stated_spelling
from resilspec.runtime.session import warn

_LAST_SHORT_YEAR = 2049

Spelling = Callable[[str], re.Match[str] | None]


class _Unreadable(Exception):
    def __init__(self, row: int, is_spelled: bool) -> None:
        self.row, self.is_spelled = int(row), is_spelled


@dataclass(frozen=True)
class _Reading:
    seconds: np.ndarray
    has_short_years: bool
    ends_steps: bool
    vague_rows: np.ndarray
    """The rows whose month or day is written 00."""


class _Fields(NamedTuple):
    days: np.ndarray
    """From 1970."""
    clock: np.ndarray | int
    """Seconds into the day."""
    is_valid: np.ndarray
    is_vague: np.ndarray | bool


@dataclass(frozen=True)
class Times:
    """The time of each row. The fields mean what they do in a `Record`."""

    values: np.ndarray
    in_years: bool = False
    ends_steps: bool = False


def dates(column: Column, date_format: str | None, is_stated: bool = True) -> Times:
    """Returns the cells as datetime64[s]. Without a format, the spelling is worked out from the column as a whole."""
    try:
        reading = _read(column, lambda s: stated_spelling(s, date_format)) if date_format else _worked_out(column)
    except _Unreadable as fault:
        if not column.text(fault.row).strip():
            raise column.error(fault.row, "should be a date, but is blank") from None
        if fault.is_spelled:
            raise column.error(fault.row, "is not a date of the calendar: correct it, or give 'date_format'") from None
        cause = "is not written as a date: correct it, or give 'date_format', such as \"%d/%m/%Y\""
        if date_format and is_stated:
            cause = f"does not fit the date_format '{date_format}'"
        raise column.error(fault.row, cause) from None
    times = reading.seconds.view("M8[s]")
    if reading.has_short_years:
        span = f"{shown(times.min())} to {shown(times.max())}"
        warn(column.request.place, f"the years in {column.label} have two digits, and are read as {span}")
    if (vague := reading.vague_rows).size:
        cause = f"{column.label} has 00 for the month or the day in {vague.size:,} of its rows"
        place = column.request.at(column.lines[vague[0]], column.position)
        warn(place, f"{cause}; a date like '{column.text(vague[0])}' is placed at the start of its year or month")
    return Times(times, ends_steps=reading.ends_steps)


def _worked_out(column: Column) -> _Reading:
    readings: dict[str, _Reading] = {}
    faults: list[_Unreadable] = []
    ordered: list[str] = []

    def spelled(shape: str, order: str) -> re.Match[str] | None:
        match, depends = spelling(shape, order)
        ordered.extend([shape] * depends)
        return match

    for order in ORDERS:
        try:
            readings[order] = _read(column, partial(spelled, order=order))
        except _Unreadable as fault:
            faults.append(fault)
        if not ordered:
            break
    if not readings:
        raise max(faults, key=lambda fault: (fault.row, fault.is_spelled))
    if (year_first := readings.pop(ORDERS[2], None)) is not None:
        # With two digits to each field, the year is the one that changes slowly.
        span = np.ptp(year_first.seconds)
        if all(2 * span < np.ptp(other.seconds) for other in readings.values()):
            return year_first
    first, *others = readings.values()
    if others and (differ := first.seconds != others[0].seconds).any():
        row = int(np.argmax(differ))
        between = "".join(re.findall(r"\D+", column.text(row))[:1])
        rest = between + ("%y" if first.has_short_years else "%Y")
        advice = f'give date_format: "%d{between}%m{rest}" or date_format: "%m{between}%d{rest}"'
        raise column.error(row, f"could have the day first or the month first, and no row tells which: {advice}")
    return first


def _read(column: Column, spelled: Spelling) -> _Reading:
    seconds, offsets = np.empty(column.cells.size, np.int64), None
    has_clock, is_day_end, is_vague = np.zeros((3, seconds.size), bool)
    last_year = cache(lambda: _last_year(column, spelled))
    for shape, rows, digits in by_shape(column.cells):
        if (match := spelled(shape)) is None:
            raise _Unreadable(rows[0], False)
        fields, found = _fields(match, digits, last_year), match.groupdict()
        if not fields.is_valid.all():
            raise _Unreadable(rows[np.argmin(fields.is_valid)], True)
        seconds[rows] = fields.days * DAY + fields.clock
        if np.any(fields.is_vague):
            is_vague[rows] = fields.is_vague
        if found.get("hour"):
            has_clock[rows], is_day_end[rows] = True, fields.clock == DAY
        if found.get("zone") or found.get("offset"):
            offsets = np.zeros(seconds.size, np.int32) if offsets is None else offsets
            offsets[rows] = _offsets(match, digits)
    ends_steps = bool(is_day_end.any()) and _keep_in_own_days(seconds, has_clock, is_day_end)
    seconds = seconds if offsets is None else on_one_clock(seconds, offsets)
    return _Reading(seconds, last_year.cache_info().misses > 0, ends_steps, np.flatnonzero(is_vague))


def _keep_in_own_days(seconds: np.ndarray, has_clock: np.ndarray, is_day_end: np.ndarray) -> bool:
    """Moves stamps of 24:00 back into the day they name, unless a day has several. True if stamps end their steps."""
    is_midnight = seconds % DAY == 0
    # A model's output may open with one row at 00:00. Where midnight is mostly so written, 24:00 is only a spelling.
    if np.count_nonzero(is_midnight & has_clock) > 2 * np.count_nonzero(is_day_end):
        return False
    if is_midnight.all():
        seconds[has_clock] -= DAY
        return True
    days = (seconds - is_day_end) // DAY
    if days.size > np.ptp(days) + 1 or np.unique(days).size < days.size:
        return True
    seconds[is_day_end] -= 1
    return False


def on_one_clock(local: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Seconds in UTC; but stamps that all show one time of day name days, and stay as they are."""
    return local if np.ptp(local % DAY) == 0 else local - offsets


def _last_year(column: Column, spelled: Spelling) -> int:
    """Returns the last year of a record with years of two digits: the one before the longest run of unused years."""
    used: set[int] = set()
    for shape, rows, digits in by_shape(column.cells):
        if (match := spelled(shape)) is None:
            raise _Unreadable(rows[0], False)
        if match.groupdict().get("short_year"):
            used.update(np.unique(whole_numbers(digits, range(*match.span("short_year")))).tolist())
    years = sorted(used)
    last = years[int(np.argmax(np.diff([*years, years[0] + 100])))]
    return _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - last) % 100


@cache
def _month_starts() -> np.ndarray:
    """Days from 1970 to each month of the years 0 to 9999."""
    return (np.arange(120_001) - 1970 * 12).astype("M8[M]").astype("M8[D]").astype(np.int64)


def _fields(match: re.Match[str], digits: np.ndarray, last_year: Callable[[], int]) -> _Fields:
    """Returns the dates in cells of one shape, by their own clock."""
    found = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str, default: np.ndarray | int = 0) -> np.ndarray | int:
        return whole_numbers(digits, range(*match.span(name))) if name in found else default

    year = number("year") if "year" in found else last_year() - (last_year() - number("short_year")) % 100
    month = month_named(found["name"]) if "name" in found else number("month", 3 * number("quarter", 1) - 2)
    day, hour, minute, second = number("day", number("yearday", 1)), number("hour"), number("minute"), number("second")
    is_vague: np.ndarray | bool = False
    if {"year", "month", "day"} <= found.keys() and not np.all(day):  # USGS writes 00 for what is not known.
        is_vague = (day == 0) & (year > 0)
        month, day = month + (is_vague & (month == 0)), day + is_vague
    index, starts = 12 * year + np.clip(month - 1, 0, 11), _month_starts()
    days = starts[index] + day - 1
    valid = (days < starts[index + (12 - (index % 12) if "yearday" in found else 1)]) & (day >= 1)
    valid &= (month >= 1) & (month <= 12) & (minute < 60) & (second < 60)
    if "half" in found:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (found["half"] in "Pp")
    clock = 3600 * hour + 60 * minute + second
    return _Fields(days, clock, valid & (clock <= DAY), is_vague)


def _offsets(match: re.Match[str], digits: np.ndarray) -> np.ndarray | int:
    """Seconds ahead of UTC."""
    if not match["offset"]:
        return round(3600 * ZONES[match["zone"]])
    start, end = match.span("offset")
    minutes = whole_numbers(digits, range(end - 2, end)) if end - start > 3 else 0
    ahead: np.ndarray = 3600 * whole_numbers(digits, range(start + 1, start + 3)) + 60 * minutes
    return -ahead if match["offset"][0] == "-" else ahead
