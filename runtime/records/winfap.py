"""The National River Flow Archive's .AM and .PT files, which list in one section what to leave out of another."""

from __future__ import annotations

import re

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.records.calendar import month_numbers
from resilspec.runtime.records.cells import Column, packed
from resilspec.runtime.records.dates import dates
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.spellings import month_named
from resilspec.runtime.session import warn

_MOST_BYTES = 1_000_000
"""A station's peaks take a few kilobytes."""
_VALUES = re.compile(rb"(?im)^\[(AM|POT) Values\]")
_DAY_STARTS = np.timedelta64(9, "h")

Section = dict[int, list[str]]
"""The cells of each line, by its number."""


def accepted_peaks(text: bytes, request: Request) -> bytes:
    """The section of values alone, on its own lines, with rejected peaks made blank. Other files pass unchanged."""
    if len(text) > _MOST_BYTES or not (marker := _VALUES.search(text)):
        return text
    kind, sections = marker[1].decode().lower(), _sections(text.decode())
    peaks, periods = sections[f"{kind} values"], sections.get(f"{kind} rejected", {})
    if peaks and periods:
        times = _dates(peaks, 0, request)
        is_rejected = (
            _in_years(times, periods, sections, request) if kind == "am" else _in_days(times, periods, request)
        )
        rejected = [line for line, is_out in zip(peaks, is_rejected, strict=True) if is_out]
        if rejected:
            cause = f"the file rejects {len(rejected):,} of its {len(peaks):,} peaks, the first on row {rejected[0]}"
            warn(request.at(min(periods)), f"{cause}, so they are left out of '{request.name}'")
        peaks |= {line: [peaks[line][0], *[""] * (len(peaks[line]) - 1)] for line in rejected}
    return "".join(",".join(peaks.get(line, ())) + "\n" for line in range(1, max(peaks, default=0) + 1)).encode()


def _sections(text: str) -> dict[str, Section]:
    sections: dict[str, Section] = {}
    current: Section = {}
    for number, line in enumerate(text.split("\n"), 1):
        if title := re.match(r"\[(.*?)\]", line):
            current = sections.setdefault(title[1].lower(), {})
        elif line.strip(" ,\t"):
            current[number] = [cell.strip() for cell in line.split(",")]
    return sections


def _dates(section: Section, position: int, request: Request) -> np.ndarray:
    cells = packed("".join(row[position : position + 1]) for row in section.values())
    return dates(Column(request, "", position, np.array(list(section)), cells), request.date_format).values


def _in_days(times: np.ndarray, periods: Section, request: Request) -> np.ndarray:
    """Returns which times fall in a rejected period, given by its first and last day."""
    days, is_rejected = times.astype("M8[D]"), np.zeros(times.size, bool)
    for first, last in zip(*(_dates(periods, i, request).astype("M8[D]") for i in (0, 1)), strict=True):
        is_rejected |= (first <= days) & (days <= last)
    return is_rejected


def _in_years(times: np.ndarray, periods: Section, sections: dict[str, Section], request: Request) -> np.ndarray:
    """Returns which times fall in a rejected water year. The archive names one by the year it starts in, at 09:00."""
    stated = [row[2] for row in sections.get("am details", {}).values() if row[0].lower() == "year type" and row[2:]]
    first_month = (month_named(stated[0]) if stated else 0) or 10
    times = np.where(times == times.astype("M8[D]"), times, times - _DAY_STARTS)
    years = (month_numbers(times) - (first_month - 1)) // 12 + 1970
    is_rejected = np.zeros(times.size, bool)
    for line, row in periods.items():
        if not all(re.fullmatch("[0-9]{4}", cell) for cell in row if cell):
            raise InputError(request.at(line), "rejected years are written as the first and the last, as in 1970,1972")
        bounds = [int(cell) for cell in row if cell]
        for i in range(0, len(bounds), 2):
            is_rejected |= (min(bounds[i : i + 2]) <= years) & (years <= max(bounds[i : i + 2]))
    return is_rejected
