"""A record in memory."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.calendar import shown
from resilspec.runtime.records.codes import unlisted_codes, without_codes
from resilspec.runtime.records.request import Request
from resilspec.runtime.session import warn


@dataclass(frozen=True, eq=False)
class Cells:
    """Where a record's values stand in its file."""

    request: Request
    lines: np.ndarray
    positions: tuple[int, ...]

    def place_of(self, index: int) -> Place:
        row, column = divmod(index, len(self.positions))
        return self.request.at(self.lines[row], self.positions[column])


@dataclass(frozen=True, eq=False)
class Record:
    """The rows of a record, in order of time. A gap in the dates has no row; a blank is NaN."""

    name: str
    place: Place
    """Where the spec declares it."""
    values: Floats
    times: np.ndarray | None = None
    """Increasing: datetime64[s] for dates, or floats for a column of plain numbers."""
    in_years: bool = False
    """Whether the times are plain numbers that name calendar years."""
    unused_dates: str = ""
    """A column of dates in its file, if the spec gives no `time`."""
    ends_steps: bool = False
    """Whether each time is the end of its step, or names its last day, as stamps of 24:00 show."""
    cells: Cells | None = None
    years: float | None = None
    """For values that were picked from a longer record, the years of steps that it has."""

    @property
    def has_dates(self) -> bool:
        return self.times is not None and self.times.dtype.kind == "M"

    def whereabouts(self, index: int) -> tuple[Place, str]:
        """Returns the place of a value, and words for it."""
        if self.cells:
            place = self.cells.place_of(index)
            return place, f"row {place.line}"
        time = "" if self.times is None else f", at {shown(self.times[index])},"
        return self.place, f"value {index + 1}{time}"


@kernel
def inline(name: str, place: Place, values: tuple[float, ...], missing: tuple[str, ...] = ()) -> Record:
    array = without_codes(np.array(values, dtype=float), missing, Counter())
    if np.isnan(array).all():
        raise InputError(place, f"'{name}' has no value at all")
    for _, cause in unlisted_codes(array, name):
        warn(place, cause)
    return Record(name, place, array)


@kernel
def ascending(record: Record) -> Floats:
    """Returns the values that are not blank, from the least."""
    return np.sort(record.values[~np.isnan(record.values)])
