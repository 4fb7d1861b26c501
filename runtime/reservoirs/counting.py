"""Which steps of a simulation an analysis counts, and the water year that each belongs to.

Positions here are among the counted steps. Water years are numbered from 0; steps before the first are in year -1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, Indices, kernel
from resilspec.runtime.records.record import Record
from resilspec.runtime.records.steps import aligned
from resilspec.runtime.reservoirs.timeline import Cycle, Timeline, require_one_period

BATCHES = 50


@dataclass(frozen=True, eq=False)
class OfRecord:
    start: int
    end: int
    """The period that the inflow shares with the other series, in steps of the inflow."""
    chosen: Indices | None
    """The steps that count, unless all in that period do."""
    series: Mapping[str, Floats]
    times: np.ndarray | None
    year_starts: Indices
    whole_years: Indices
    """Before each year, how many have no missing step."""
    has_gaps: bool

    @property
    def size(self) -> int:
        return self.end - self.start if self.chosen is None else self.chosen.size

    @property
    def batch_ends(self) -> list[int]:
        return [self.size]

    def kept(self, first: int, size: int, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """Returns the steps that count, of a block that starts at the inflow's step `first`."""
        if self.chosen is None:
            low, high = (min(max(step - self.start, 0), self.size) for step in (first, first + size))
            index: slice | Indices = (
                slice(low + self.start - first, high + self.start - first) if high > low else slice(0)
            )
        else:
            low, high = np.searchsorted(self.chosen, [first, first + size])
            index = self.chosen[low:high] - first
        own = {name: column[index] for name, column in columns.items()}
        return own | {name: column[low:high] for name, column in self.series.items()}

    def year_of(self, positions: Indices) -> Indices:
        return np.searchsorted(self.year_starts, positions, side="right") - 1

    def whole_before(self, years: Indices) -> Indices:
        return self.whole_years.take(years, mode="clip")


@kernel
def of_record(
    lines: tuple[Timeline, ...], records: tuple[Record, ...], seasons: tuple[int, ...], place: Place
) -> OfRecord:
    line = lines[0]
    for other in lines[1:]:
        require_one_period(line, other, place)
    if seasons and not line.names:
        cause = f"'season' needs dates in '{line.record.name}' that tell the month, or a target by season"
        raise InputError(place, cause)
    shared = aligned((line.record, *records), place)
    start, end = shared.first, shared.first + shared.size
    steps = np.arange(start, end)[np.isin(line.seasons[start:end], seasons) if seasons else slice(None)]
    series = {record.name: column[steps - start] for record, column in zip(records, shared.columns[1:], strict=True)}
    missing = np.logical_or.reduce([np.isnan(c) for c in (*(each.volumes[steps] for each in lines), *series.values())])
    if missing.all():
        raise InputError(place, "no step that this analysis counts has a value")
    starts = np.searchsorted(steps, line.year_starts[(start <= line.year_starts) & (line.year_starts <= end)])
    is_whole = (np.diff(np.append(0, missing.cumsum())[starts]) == 0) & (np.diff(starts) > 0)
    times = None if line.steps.times is None else line.steps.times[steps]
    whole_years = np.append(0, is_whole.cumsum())
    return OfRecord(start, end, steps if seasons else None, series, times, starts, whole_years, bool(missing.any()))


class OfProcess:
    """Blocks of a process are whole years."""

    has_gaps = False
    times = None

    def __init__(self, cycle: Cycle, seasons: tuple[int, ...], years: int) -> None:
        self._period, self._years = cycle.seasons.size, years
        self._chosen = np.unique(seasons) if seasons else np.arange(self._period)
        self._lead = int(np.count_nonzero(self._chosen < cycle.year_start)) % self._chosen.size
        self.size = years * self._chosen.size
        count = min(BATCHES, years)
        self.batch_ends = [years * batch // count * self._chosen.size for batch in range(1, count + 1)]

    def kept(self, first: int, size: int, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        size = min(size, max(self._years * self._period - first, 0))
        if self._chosen.size == self._period:
            return {name: column[:size] for name, column in columns.items()}
        return {name: c[:size].reshape(-1, self._period)[:, self._chosen].ravel() for name, c in columns.items()}

    def year_of(self, positions: Indices) -> Indices:
        return (positions - self._lead) // self._chosen.size

    def whole_before(self, years: Indices) -> Indices:
        return np.clip(years, 0, self._years - bool(self._lead))


Counted: TypeAlias = OfRecord | OfProcess
