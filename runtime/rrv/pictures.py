"""Charts of failures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from resilspec.runtime.charts import Layer, Plot
from resilspec.runtime.kernels import Floats, Indices
from resilspec.runtime.records.steps import Steps
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.markov import Passage
from resilspec.runtime.rrv.scan import Scan, Tally
from resilspec.runtime.rrv.stays import Stays

_BINS = 1000
"""A longer record is drawn by the lowest and the highest value in each of this many parts."""
_BARS = 60
_WIDEST_CLASS = 10**8


def shaded_record(steps: Steps, criterion: Criterion, y_label: str, drawn: tuple[int, ...]) -> Plot | None:
    return shaded("The record, with its failures shaded", steps.columns, steps.times, criterion, y_label, drawn)


def shaded(
    title: str,
    columns: Sequence[Floats],
    times: np.ndarray | None,
    criterion: Criterion,
    y_label: str,
    drawn: Sequence[int],
    others: Sequence[tuple[str, Floats]] = (),
) -> Plot | None:
    """Returns the columns at the positions `drawn`, and the others, over a band for each stay that counts."""
    size = len(columns[0])
    width = 1 if size <= 2 * _BINS else -(-size // _BINS)
    touched = np.zeros(-(-size // width) + 1, np.int64)

    def mark(stays: Stays) -> None:
        np.add.at(touched, stays.start // width, 1)
        np.add.at(touched, (stays.end - 1) // width + 1, -1)

    scan = Scan(criterion, 0, mark)
    scan.feed(columns)
    scan.finish()

    def x(positions: Indices) -> np.ndarray:
        if times is None or size < 2:
            return positions + 1.0
        inside = np.minimum(positions, size - 1)
        moments: np.ndarray = times[inside] + (positions - inside) * (times[-1] - times[-2])
        return moments

    named = (*((criterion.names[i], columns[i]) for i in drawn), *others)
    shown = [(name, column, _extremes(column, width)) for name, column in named]
    lines = [Layer(name, x(kept), column[kept]) for name, column, kept in shown]
    lines[1:] = [replace(line, style="guide") for line in lines[1:]]  # Or a target would hide what is released.
    values = np.concatenate([line.y for line in lines])
    if not (values := values[np.isfinite(values)]).size:
        return None
    edges = np.flatnonzero(np.diff(touched.cumsum() > 0, prepend=False)).reshape(-1, 2)
    corners = np.minimum(edges[:, [0, 1, 1]].ravel() * width, size)
    low, high = (np.tile([level, level, np.nan], len(edges)) for level in (values.min(), values.max()))
    label = "failure" if width == 1 else f"a failure within {width:,} steps"
    bands = [Layer(label, x(corners), low, "band", high)] if edges.size else []
    return Plot(title, "step" if times is None else "time", y_label, (*bands, *lines))


def _extremes(column: Floats, width: int) -> Indices:
    if width == 1:
        return np.arange(len(column))
    found: list[int] = []
    for first in range(0, len(column), width):
        part = column[first : first + width]
        ends = (0,) if np.isnan(part).all() else (int(np.nanargmin(part)), int(np.nanargmax(part)))
        found += sorted(first + end for end in ends)
    return np.array(found)


def counted_lengths(tally: Tally) -> Plot | None:
    if not tally.lengths:
        return None
    lengths, counts = np.array(list(tally.lengths.items())).T
    width = -(-int(lengths.max()) // _BARS)
    return _bars(1, width, np.bincount((lengths - 1) // width, counts).astype(float), "stays")


def expected_lengths(stays: Passage, criterion: Criterion) -> Plot | None:
    """Returns the law of the length of a stay that counts, as far as holds 99% of them."""
    least = criterion.min_steps
    alive = stays.entering @ np.linalg.matrix_power(stays.within, least - 1)
    if not alive.sum():
        return None
    width, onward = 1, stays.within
    while True:
        lasting = np.array(
            [state.sum() for state in accumulate([onward] * _BARS, np.matmul, initial=alive / alive.sum())]
        )
        if lasting[-1] < 0.01:
            break
        if width > _WIDEST_CLASS:
            return None
        width, onward = 2 * width, onward @ onward
    shares = -np.diff(lasting)[lasting[:-1] > 1e-3]
    return _bars(least, width, shares, "probability")


def _bars(shortest: int, width: int, heights: Floats, y_label: str) -> Plot:
    middles = shortest + np.arange(heights.size) * width + (width - 1) / 2
    label = "length (steps)" if width == 1 else f"length (steps, in classes of {width:,})"
    return Plot("Lengths of the stays in failure", label, y_label, (Layer("", middles, heights, "bars"),))
