"""Records side by side, on one grid of equal steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.calendar import shown
from resilspec.runtime.records.grid import Grid, grid_of
from resilspec.runtime.records.record import Record
from resilspec.runtime.session import warn

GAP_STEPS = 10_000_000
"""The steps that gaps in the dates may add to a record, unless it has more rows than that."""


@dataclass(frozen=True, eq=False)
class Steps:
    columns: tuple[Floats, ...]
    """One contiguous array for each record, with NaN for a missing step. They may be shared: do not write to them."""
    grid: Grid | None = None
    first: int = 0
    """The step of the grid at which the columns start."""

    @property
    def size(self) -> int:
        return self.columns[0].size

    @cached_property
    def times(self) -> np.ndarray | None:
        """The start of each step: datetime64[s], or floats for a column of plain numbers."""
        return self.grid.times(self.first, self.size) if self.grid else None

    @property
    def step(self) -> str | None:
        """The name of the step, such as `hour`, `month` or `15 minutes`. None without dates."""
        return self.grid.name if self.grid and self.grid.scale != "number" else None

    @cached_property
    def seconds(self) -> Floats | None:
        """The length of each step, by the calendar. None without dates."""
        return self.grid.seconds(self.first, self.size) if self.grid else None


@kernel
def aligned(records: tuple[Record, ...], place: Place) -> Steps:
    """Returns the period that all the records cover. Records without times go by position."""
    timed = [record for record in records if record.times is not None]
    if not timed:
        if len({record.values.size for record in records}) > 1:
            sizes = ", ".join(f"'{record.name}' has {record.values.size:,}" for record in records)
            raise InputError(place, f"series with no 'time' must have equally many steps, but {sizes}")
        for record in records:
            if record.unused_dates:
                cause = f"each row of '{record.name}' is taken as the next step, whatever its date"
                warn(record.place, f"{cause}: give 'time: {record.unused_dates}' to sort the rows and find gaps")
        return Steps(tuple(record.values for record in records))
    for record in records:
        if record.times is None:
            cause = f"'{timed[0].name}' has a 'time' and '{record.name}' has none: give one to both, or to neither"
            raise InputError(place, cause)
    grids = [grid_of(record) for record in records]
    offsets = [_offset(records[0], grids[0], *other, place) for other in zip(records, grids, strict=True)]
    ends = [offset + int(grid.index[-1]) + 1 for offset, grid in zip(offsets, grids, strict=True)]
    first, end = max(offsets), min(ends)
    if first > min(offsets) or end < max(ends):
        spans = "; ".join(
            f"'{r.name}' runs from {shown(r.times[0])} to {shown(r.times[-1])}" for r in records if r.times is not None
        )
        if first >= end:
            raise InputError(place, f"these series have no time in common: {spans}")
        warn(place, f"only the {end - first:,} steps that these series share are used: {spans}")
    grid = grids[0]
    if ending := [record.name for record in records if record.ends_steps]:
        grid = grid.started()
        if grid.start != grids[0].start and (others := [record.name for record in records if not record.ends_steps]):
            cause = f"'{ending[0]}' is stamped at the end of each step, as its 24:00 shows"
            warn(place, f"{cause}, so the stamps of '{others[0]}' are taken as ends too")
    parts = zip(records, grids, offsets, strict=True)
    return Steps(tuple(_filled(r, own, first - offset, end - first) for r, own, offset in parts), grid, first)


def _offset(leader: Record, base: Grid, record: Record, grid: Grid, place: Place) -> int:
    """Returns how many steps after the leader a record starts."""
    slack = 1e-3 if base.scale == "number" else 0
    if grid.scale != base.scale or abs(grid.length - base.length) > slack * base.length:
        cause = f"'{leader.name}' has a step of {_length(base)} and '{record.name}' one of {_length(grid)}"
        raise InputError(place, f"series that are used together need the same step, but {cause}")
    offset = (grid.start - base.start) / base.length
    if abs(offset - round(offset)) > 100 * slack:
        starts = f"{shown(base.times(0, 1)[0])} and {shown(grid.times(0, 1)[0])}"
        raise InputError(place, f"the steps of '{leader.name}' and '{record.name}' never meet: they start at {starts}")
    return round(offset)


def _length(grid: Grid) -> str:
    return grid.name if grid.name[0].isdigit() else f"1 {grid.name}"


def _filled(record: Record, grid: Grid, first: int, count: int) -> Floats:
    low, high = np.searchsorted(grid.index, [first, first + count])
    if high - low == count:
        return record.values[low:high]
    assert record.times is not None
    absent, longest = count - (high - low), int(np.argmax(np.diff(grid.index)))
    gap = f"the longest is from {shown(record.times[longest])} to {shown(record.times[longest + 1])}"
    if absent > max(GAP_STEPS, record.values.size):
        cause = f"gaps in the times of '{record.name}' would add {absent:,} steps, past the limit of {GAP_STEPS:,}"
        raise InputError(record.place, f"{cause}; {gap}")
    warn(record.place, f"gaps in the times of '{record.name}' leave {absent:,} of {count:,} steps missing; {gap}")
    column = np.full(count, np.nan)
    column[grid.index[low:high] - first] = record.values[low:high]
    return column
