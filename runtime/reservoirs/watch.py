"""What one analysis takes from a simulation: its steps, their failures, and the water that was supplied."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.record import Record
from resilspec.runtime.reservoirs.counting import Counted
from resilspec.runtime.rrv.criterion import Criterion, ratio
from resilspec.runtime.rrv.scan import Scan, Tally
from resilspec.runtime.rrv.stays import Stays


@dataclass(frozen=True, eq=False)
class Watch:
    place: Place
    criterion: Criterion
    supplier: str
    """The reservoir whose supply is measured, if there is just one."""
    deficits: Criterion | None
    """The same failure set, with that reservoir's shortfall as its severity."""
    seasons: tuple[int, ...]
    """Those that count. Empty for all."""
    years: int
    records: tuple[Record, ...]
    """The series that it uses beside the reservoirs."""

    @property
    def names(self) -> set[str]:
        """Of the variables that it needs."""
        supply = (f"{self.supplier}.release", f"{self.supplier}.target") if self.supplier else ()
        return {*self.criterion.names, *supply}


@kernel
def watch(
    place: Place,
    criterion: Criterion,
    supplier: str = "",
    deficits: Criterion | None = None,
    seasons: tuple[int, ...] = (),
    years: float = 0,
    records: tuple[Record, ...] = (),
) -> Watch:
    return Watch(place, criterion, supplier, deficits, seasons, round(years), records)


@dataclass(frozen=True, eq=False)
class Findings:
    tally: Tally
    deficits: Tally
    totals: Floats
    """For each batch: the volumes supplied and wanted, and the whole water years without a failure and in all."""
    largest_target: float

    @property
    def volumetric_reliability(self) -> float:
        return ratio(*self.totals[:, :2].sum(axis=0))

    @property
    def annual_reliability(self) -> float:
        return ratio(*self.totals[:, 2:].sum(axis=0))

    @property
    def water_years(self) -> float:
        return float(self.totals[:, 3].sum())

    @property
    def volumetric_error(self) -> float:
        return _jackknife(*self.totals[:, :2].T)

    @property
    def annual_error(self) -> float:
        return _jackknife(*self.totals[:, 2:].T)

    @property
    def sustainability_index(self) -> float:
        found = self.deficits
        return found.reliability * found.resiliency * (1 - ratio(found.vulnerability, self.largest_target))

    @property
    def sustainability_error(self) -> float:
        scale = self.largest_target
        return self.deficits.error_of(lambda m: m.reliability * m.resiliency * (1 - ratio(m.vulnerability, scale)))


def _jackknife(above: Floats, below: Floats) -> float:
    if above.size < 2:
        return math.nan
    return float(np.sqrt((above.size - 1) * np.var((above.sum() - above) / (below.sum() - below))))


class Watcher:
    """Takes a simulation's blocks in order. `work` is the number of steps that decides whether to compile."""

    def __init__(self, watched: Watch, counted: Counted, work: int) -> None:
        self._watch, self._counted = watched, counted
        self._scans = {watched.criterion: Scan(watched.criterion, work, self._mark_years)}
        if watched.deficits and watched.deficits not in self._scans:
            self._scans[watched.deficits] = Scan(watched.deficits, work)
        self._batch_ends = list(reversed(counted.batch_ends))
        self._position, self._last_failed_year, self._failed_years = 0, -1, 0
        self._supplied = self._wanted = self._largest = 0.0
        self._marks = [(0.0, 0.0, 0, 0)]

    def see(self, first: int, size: int, columns: Mapping[str, Floats]) -> None:
        kept = self._counted.kept(first, size, {name: columns[name] for name in self._watch.names & columns.keys()})
        start, count = self._position, len(next(iter(kept.values())))
        while self._position < start + count:
            end = min(start + count, self._batch_ends[-1])
            self._feed({name: column[self._position - start : end - start] for name, column in kept.items()})
            self._position = end
            if end == self._batch_ends[-1] and len(self._batch_ends) > 1:
                self._batch_ends.pop()
                self._mark_batch()
                for scan in self._scans.values():
                    scan.end_batch()

    def finish(self) -> Findings:
        tallies = {criterion: scan.finish() for criterion, scan in self._scans.items()}
        self._mark_batch()
        tally = tallies[self._watch.criterion]
        deficits = tallies[self._watch.deficits] if self._watch.deficits else tally
        return Findings(tally, deficits, np.diff(self._marks, axis=0), self._largest)

    def _feed(self, columns: Mapping[str, Floats]) -> None:
        for criterion, scan in self._scans.items():
            scan.feed([columns[name] for name in criterion.names])
        if supplier := self._watch.supplier:
            release, target = columns[f"{supplier}.release"], columns[f"{supplier}.target"]
            if self._counted.has_gaps:
                present = ~np.logical_or.reduce([np.isnan(column) for column in columns.values()])
                release, target = release[present], target[present]
            self._supplied += float(np.minimum(release, target).sum())
            self._wanted += float(target.sum())
            self._largest = max(self._largest, float(target.max(initial=0.0)))

    def _mark_years(self, stays: Stays) -> None:
        counted = self._counted
        first, last = counted.year_of(stays.start), counted.year_of(stays.end - 1)
        unmarked = np.maximum(first, np.append(self._last_failed_year, last[:-1]) + 1)
        self._failed_years += int(np.sum(counted.whole_before(last + 1) - counted.whole_before(unmarked)))
        self._last_failed_year = int(last[-1])

    def _mark_batch(self) -> None:
        years = int(self._counted.whole_before(self._counted.year_of(np.array([self._position])))[0])
        self._marks.append((self._supplied, self._wanted, years - self._failed_years, years))
