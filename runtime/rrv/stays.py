"""Finds the unbroken stays in the failure set within one block of steps."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Constants, Floats, Indices, Inlined, row
from resilspec.runtime.machine import lowest_bit, prefetch
from resilspec.runtime.rrv.criterion import Criterion

BLOCK = 1 << 18
_WORD = 64
"""Steps whose failures are marked together, as the bits of one integer."""
_LINE, _AHEAD = 8, 1024
"""Steps in a line of the processor's cache, and how far ahead they are asked for."""


class Stays(NamedTuple):
    start: Indices
    end: Indices
    """The step after the last."""
    peak: Floats
    """The largest severity."""
    total: Floats
    """The summed severity."""

    def where(self, chosen: slice | list[int] | Indices) -> Stays:
        return Stays(self.start[chosen], self.end[chosen], self.peak[chosen], self.total[chosen])


def no_stays(count: int = 0) -> Stays:
    return Stays(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count), np.empty(count))


def missing_in(columns: tuple[Floats, ...]) -> NDArray[np.bool_]:
    missing: NDArray[np.bool_] = np.logical_or.reduce([np.isnan(column) for column in columns])
    return missing


def runs(marked: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2]


def vectorised(criterion: Criterion, columns: tuple[Floats, ...], offset: int) -> tuple[Stays, int]:
    """Returns the stays, counted from the offset, and the number of missing steps."""
    criterion.warn_if_undecided(columns)
    missing = missing_in(columns)
    failed = criterion.failing(columns) & ~missing
    start, end = runs(failed)
    severity = criterion.severities([column[failed] for column in columns])
    firsts = np.cumsum(end - start) - (end - start)
    peak, total = np.maximum.reduceat(severity, firsts), np.add.reduceat(severity, firsts)
    return Stays(start + offset, end + offset, peak, total), int(np.count_nonzero(missing))


def in_one_pass(criterion: Criterion, columns: tuple[Floats, ...], offset: int, room: Stays) -> tuple[Stays, int]:
    """Returns what `vectorised` does, from a loop in machine code. The stays are views of `room`."""
    fails, severity, doubt = criterion.fails, criterion.severity, criterion.doubt
    loop = machine_loop(
        fails.inlined, severity.inlined if severity else Inlined(_zero), doubt.inlined if doubt else Inlined(_no_doubt)
    )
    constants = (part.constants if part else () for part in (fails, severity, doubt))
    count, missing, checksum = loop(columns, *constants, offset, *room)
    if not np.isfinite(checksum):
        return vectorised(criterion, columns, offset)  # It says where the severity or the condition has no value.
    return room.where(slice(1, count + 1)), missing


def _zero(*variables: float) -> float:
    return 0.0


def _no_doubt(*variables: float) -> tuple[bool, float]:
    return False, 0.0


def _is_missing(values: tuple[float, ...]) -> bool:
    missing = False
    for value in values:
        missing |= value != value
    return missing


@lru_cache(maxsize=256)
def machine_loop(fails: Inlined, severity: Inlined, doubt: Inlined) -> Callable[..., tuple[int, int, float]]:
    from resilspec.runtime.jit.compile import compiled

    # Failures come at random, so a branch on one would often be mispredicted: there is none. Unsigned
    # indices spare Numba its test for negative ones.
    def loop(
        columns: tuple[Floats, ...],
        failing: Constants,
        weighing: Constants,
        doubting: Constants,
        offset: int,
        starts: Indices,
        ends: Indices,
        peaks: Floats,
        totals: Floats,
    ) -> tuple[int, int, float]:
        lowered, kept = np.array([0.0, -np.inf]), np.array([1.0, 0.0])
        count, missing, start, end, peak, total = 0, 0, 0, -1, 0.0, 0.0
        undecided = 0
        for first in range(0, columns[0].size, _WORD):
            for i in range(0, _WORD, _LINE):
                prefetch(columns, first + _AHEAD + i)
            size, failed = min(_WORD, columns[0].size - first), 0
            for i in range(size):
                values = row(columns, first + i)
                absent = _is_missing(values)
                missing += absent
                holds, (passes, sides) = fails(values, failing), doubt(values, doubting)
                failed |= np.int64(holds & (not absent)) << i  # type: ignore[assignment]
                undecided += (sides != sides) & (not (holds | passes | absent))
            while failed:
                step = first + lowest_bit(failed)
                failed &= failed - 1
                value = severity(row(columns, step), weighing)
                opens = np.int64(step != end)
                count += opens  # type: ignore[assignment]
                start += (step - start) & -opens  # type: ignore[assignment]
                end = step + 1
                peak += lowered[np.uint64(opens)]
                peak = peak if peak > value else value
                total = total * kept[np.uint64(opens)] + value  # Once not a number, it stays so.
                stay = np.uint64(count)
                starts[stay], ends[stay], peaks[stay], totals[stay] = start + offset, end + offset, peak, total
        return count, missing, np.nan if undecided else total

    return compiled(loop)
