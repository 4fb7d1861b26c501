"""Counts failures along any number of steps, block by block, in constant memory."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, Indices, kernel
from resilspec.runtime.machine import machine_code
from resilspec.runtime.numerics.standard_errors import jackknife
from resilspec.runtime.records.steps import Steps
from resilspec.runtime.rrv import stays as finding
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.stays import BLOCK, Stays
from resilspec.runtime.session import is_large, warn

LARGE_SCAN = 2_000_000
"""From this many steps, a scan runs compiled."""
_SHORT_STAY = 1024
_TOTALS = ("steps", "failed", "stays", "peaks", "severity", "windows", "clear_windows")


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over some steps. The emitted module works the measures out from them."""

    batches: Mapping[str, Floats]
    """For each sum, by its name, what each batch of steps adds to it."""


@dataclass(frozen=True, eq=False)
class Tally(Totals):
    steps: float
    """Those that are not missing."""
    failed: float
    stays: float
    peaks: float
    """The sum of each stay's largest severity."""
    severity: float
    windows: float
    """Runs of `horizon` consecutive steps. They overlap."""
    clear_windows: float
    missing_steps: int
    max_failure_duration: float
    max_severity: float
    max_severity_per_stay: float
    lengths: dict[int, int]
    """The number of stays of each length."""


class Scan:
    """Takes steps through `feed`, and gives their `Tally` from `finish`.

    `size` is the number of steps to expect. `on_stays` sees the stays that count, in order, as they end; it
    must copy what it keeps.
    """

    def __init__(self, criterion: Criterion, size: int, on_stays: Callable[[Stays], object] | None = None) -> None:
        self._criterion, self._on_stays = criterion, on_stays
        self._room = finding.no_stays(BLOCK // 2 + 2) if is_large(size, LARGE_SCAN) else None
        self._position = self._missing = 0
        self._open: Stays | None = None
        self._complete, self._clear = _Windows(criterion.horizon), _Windows(criterion.horizon)
        self._failed = self._stays = self._longest = 0
        self._peaks = self._severity = 0.0
        self._highest = self._heaviest = -math.inf
        self._short, self._long = np.zeros(_SHORT_STAY, np.int64), Counter[int]()
        self._marks = [self._totals()]

    def feed(self, columns: Sequence[Floats]) -> None:
        """Takes the next steps: an array for each variable. NaN in any marks a missing step."""
        for first in range(0, len(columns[0]), BLOCK):
            self._block(tuple(_frozen(column[first : first + BLOCK]) for column in columns))

    def end_batch(self) -> None:
        """Marks the end of a batch for standard errors. A stay counts in the batch in which it ends."""
        self._marks.append(self._totals())

    def finish(self) -> Tally:
        if self._open:
            self._count(self._open, None)
            self._open = None
        if len(self._marks) > 1 and self._marks[-1][0] == self._position - self._missing:
            self._marks.pop()
        self.end_batch()
        lengths = {int(n): int(self._short[n]) for n in np.flatnonzero(self._short)} | dict(sorted(self._long.items()))
        longest, highest, heaviest = (self._longest, self._highest, self._heaviest) if self._stays else [math.nan] * 3
        batches = dict(zip(_TOTALS, np.diff(self._marks, axis=0).T, strict=True))
        return Tally(batches, *self._marks[-1], self._missing, longest, highest, heaviest, lengths)

    def _totals(self) -> tuple[float, float, float, float, float, float, float]:
        settled = int(self._open.start[0]) if self._open else self._position
        windows = self._complete.up_to(settled), self._clear.up_to(settled)
        return self._position - self._missing, self._failed, self._stays, self._peaks, self._severity, *windows

    def _block(self, columns: tuple[Floats, ...]) -> None:
        offset = self._position
        if self._room:
            stays, missing = finding.in_one_pass(self._criterion, columns, offset, self._room)
        else:
            stays, missing = finding.vectorised(self._criterion, columns, offset)
        self._position += columns[0].size
        self._missing += missing
        if (before := self._open) and stays.start.size and stays.start[0] == offset:
            stays.start[0], stays.peak[0] = before.start[0], max(before.peak[0], stays.peak[0])
            stays.total[0] += before.total[0]
        elif before:
            self._count(before, None)
        self._open = stays.where([-1]) if stays.end.size and stays.end[-1] == self._position else None
        gaps = None
        if missing and self._criterion.horizon:
            start, end = finding.runs(finding.missing_in(columns))
            gaps = start + offset, end + offset
        self._count(stays.where(slice(-1)) if self._open else stays, gaps)

    def _count(self, stays: Stays, gaps: tuple[Indices, Indices] | None) -> None:
        if self._criterion.min_steps > 1:
            stays = stays.where(np.flatnonzero(stays.end - stays.start >= self._criterion.min_steps))
        if gaps:
            self._complete.interrupt(*gaps)
            self._clear.interrupt(np.sort(np.append(stays.start, gaps[0])), np.sort(np.append(stays.end, gaps[1])))
        elif self._criterion.horizon:
            self._clear.interrupt(stays.start, stays.end)
        if not stays.start.size:
            return
        summarise = machine_code(_summary_in_one_pass) if self._room else _summary
        failed, longest, peaks, highest, severity, heaviest = summarise(*stays, self._short)
        self._failed += int(failed)
        self._stays += stays.start.size
        self._peaks += float(peaks)
        self._severity += float(severity)
        self._highest = max(self._highest, float(highest))
        self._heaviest = max(self._heaviest, float(heaviest))
        self._longest = max(self._longest, int(longest))
        if longest >= _SHORT_STAY:
            lengths = stays.end - stays.start
            self._long.update(lengths[lengths >= _SHORT_STAY].tolist())
        if self._on_stays:
            self._on_stays(stays)


def _summary(start: Indices, end: Indices, peak: Floats, total: Floats, short: Indices) -> tuple[float, ...]:
    """The sum and the largest of the lengths, the peaks and the totals. It also counts short stays by length."""
    lengths = end - start
    short += np.bincount(lengths[lengths < _SHORT_STAY], minlength=_SHORT_STAY)
    return lengths.sum(), lengths.max(), peak.sum(), peak.max(), total.sum(), total.max()


def _summary_in_one_pass(
    start: Indices, end: Indices, peak: Floats, total: Floats, short: Indices
) -> tuple[float, ...]:
    failed, longest, peaks, highest, severity, heaviest = 0, 0, 0.0, -np.inf, 0.0, -np.inf
    for i in range(start.size):
        length = end[i] - start[i]
        if length < _SHORT_STAY:
            short[np.uint64(length)] += 1
        failed, longest = failed + length, max(longest, length)
        peaks, highest = peaks + peak[i], highest if highest > peak[i] else peak[i]
        severity, heaviest = severity + total[i], heaviest if heaviest > total[i] else total[i]
    return failed, longest, peaks, highest, severity, heaviest


class _Windows:
    """Counts the runs of `length` consecutive steps that meet no interruption."""

    def __init__(self, length: int) -> None:
        self._length, self._since, self._count = length, 0, 0

    def interrupt(self, start: Indices, end: Indices) -> None:
        if start.size:
            between = np.maximum(start[1:] - end[:-1] - (self._length - 1), 0)
            self._count, self._since = self.up_to(int(start[0])) + int(between.sum()), int(end[-1])

    def up_to(self, position: int) -> int:
        return self._count + max(0, position - self._since - self._length + 1) if self._length else 0


def _frozen(column: Floats) -> Floats:
    view = np.ascontiguousarray(column, dtype=float).view()
    view.flags.writeable = False  # One type for all columns, so one compilation.
    return view


@kernel
def scanned(steps: Steps, criterion: Criterion, place: Place) -> Tally:
    """Returns the tally of a record."""
    scan = Scan(criterion, steps.size)
    scan.feed(steps.columns)
    tally = scan.finish()
    if not tally.steps:
        raise InputError(place, f"no step has a value of {' and '.join(map(repr, criterion.names))}")
    if criterion.horizon and not tally.windows:
        cause = f"the record has no {criterion.horizon:,} consecutive steps with values"
        warn(place, f"{cause}, so no_failure_probability is undefined")
    return tally


class StandardErrors(SimpleNamespace):
    """Has each measure's standard error under the measure's name."""


@kernel
def standard_errors(
    names: tuple[str, ...], measures: Expression, totals: tuple[tuple[Totals, str], ...]
) -> StandardErrors:
    """Returns the standard error of each named measure, by the jackknife. `measures` gives them all from the totals."""
    batches = np.column_stack([counted.batches[total] for counted, total in totals])
    errors = np.broadcast_to(jackknife(batches, lambda sums: measures(*sums)), len(names))
    return StandardErrors(**dict(zip(names, errors.tolist(), strict=True)))
