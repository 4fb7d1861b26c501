"""What one analysis takes from a simulation: its steps, their failures, and the water that was supplied."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.record import Record
from resilspec.runtime.reservoirs.counting import Counted
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.scan import Scan, Tally, Totals
from resilspec.runtime.rrv.stays import BLOCK, Stays, missing_in

_TOTALS = ("supplied", "wanted", "water_years", "failed_years")


@dataclass(frozen=True, eq=False)
class Watch:
    place: Place
    criterion: Criterion
    supplier: str
    """The reservoir whose supply is measured, if there is just one."""
    deficits: Criterion
    """The same failure set, with that reservoir's shortfall as its severity if that is wanted."""
    seasons: tuple[int, ...]
    """Those that count. Empty for all."""
    years: int
    records: tuple[Record, ...]
    """The series that it uses beside the reservoirs."""
    block: int
    """The most steps to simulate at once. No result depends on it."""

    @property
    def names(self) -> set[str]:
        """The names of the variables that it needs."""
        return {*self.criterion.names, *self.deficits.names}


@kernel
def watch(
    place: Place,
    criterion: Criterion,
    supplier: str = "",
    deficits: Criterion | None = None,
    seasons: tuple[int, ...] = (),
    years: float = 0,
    records: tuple[Record, ...] = (),
    block: float = BLOCK,
) -> Watch:
    return Watch(place, criterion, supplier, deficits or criterion, seasons, round(years), records, round(block))


@dataclass(frozen=True, eq=False)
class Supply(Totals):
    supplied: float
    """The volume released, up to each step's target."""
    wanted: float
    water_years: float
    """Those that are whole, and have no missing step."""
    failed_years: float
    largest_target: float


@dataclass(frozen=True, eq=False)
class Findings:
    tally: Tally
    deficits: Tally
    supply: Supply


class Watcher:
    """Takes a simulation's blocks in order, for watches that count the same steps and so can share their scans.

    `work` is the number of steps that decides whether to compile.
    """

    def __init__(self, watches: Sequence[Watch], counted: Counted, work: int) -> None:
        self._watches, self._counted = watches, counted
        self._names = {name for watched in watches for name in watched.names}
        self._meters = {w.deficits: _Meter(w.supplier, counted) for w in watches}
        self._scans = {c: Scan(c, work, meter.mark_years) for c, meter in self._meters.items()}
        self._scans |= {w.criterion: Scan(w.criterion, work) for w in watches if w.criterion not in self._scans}
        self._batch_ends = list(reversed(counted.batch_ends))
        self._position = 0

    def see(self, first: int, size: int, columns: Mapping[str, Floats]) -> None:
        kept = self._counted.kept(first, size, {name: columns[name] for name in self._names & columns.keys()})
        start, count = self._position, len(next(iter(kept.values())))
        while self._position < start + count:
            end = min(start + count, self._batch_ends[-1])
            part = {name: column[self._position - start : end - start] for name, column in kept.items()}
            for criterion, scan in self._scans.items():
                scan.feed([part[name] for name in criterion.names])
            for criterion, meter in self._meters.items():
                meter.add({name: part[name] for name in criterion.names})
            self._position = end
            if end == self._batch_ends[-1] and len(self._batch_ends) > 1:
                self._batch_ends.pop()
                for scan in self._scans.values():
                    scan.end_batch()
                for meter in self._meters.values():
                    meter.end_batch(end)

    def finish(self) -> dict[Watch, Findings]:
        tallies = {criterion: scan.finish() for criterion, scan in self._scans.items()}
        supplies = {criterion: meter.finish(self._position) for criterion, meter in self._meters.items()}
        return {w: Findings(tallies[w.criterion], tallies[w.deficits], supplies[w.deficits]) for w in self._watches}


class _Meter:
    """Adds up a `Supply`."""

    def __init__(self, supplier: str, counted: Counted) -> None:
        self._supplier, self._counted = supplier, counted
        self._last_failed_year, self._failed_years = -1, 0
        self._supplied = self._wanted = self._largest_target = 0.0
        self._marks = [(0.0, 0.0, 0, 0)]

    def add(self, columns: Mapping[str, Floats]) -> None:
        if not self._supplier:
            return
        release, target = columns[f"{self._supplier}.release"], columns[f"{self._supplier}.target"]
        if self._counted.has_gaps:
            present = ~missing_in(tuple(columns.values()))
            release, target = release[present], target[present]
        self._supplied += float(np.minimum(release, target).sum())
        self._wanted += float(target.sum())
        self._largest_target = max(self._largest_target, float(target.max(initial=0.0)))

    def mark_years(self, stays: Stays) -> None:
        counted = self._counted
        first, last = counted.year_of(stays.start), counted.year_of(stays.end - 1)
        unmarked = np.maximum(first, np.append(self._last_failed_year, last[:-1]) + 1)
        self._failed_years += int(np.sum(counted.whole_before(last + 1) - counted.whole_before(unmarked)))
        self._last_failed_year = int(last[-1])

    def end_batch(self, position: int) -> None:
        years = int(self._counted.whole_before(self._counted.year_of(np.array([position])))[0])
        self._marks.append((self._supplied, self._wanted, years, self._failed_years))

    def finish(self, position: int) -> Supply:
        self.end_batch(position)
        batches = dict(zip(_TOTALS, np.diff(self._marks, axis=0).T, strict=True))
        return Supply(batches, *self._marks[-1], self._largest_target)
