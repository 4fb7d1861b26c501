"""When the top of a tree of gates and chains happens. `tree` describes the lines that these functions take."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from resilspec.runtime.charts import Box, Diagram
from resilspec.runtime.checks import require
from resilspec.runtime.errors import Place
from resilspec.runtime.gates import birnbaum, times
from resilspec.runtime.gates.laws import FOREVER, Points, in_blocks, solved
from resilspec.runtime.gates.plan import planned
from resilspec.runtime.kernels import Number, elementwise
from resilspec.runtime.session import is_large

Lines: TypeAlias = tuple[str, ...]
Values: TypeAlias = tuple[Number, ...]

_MANY_CELLS = 100_000_000
_MANY_SEARCHES = 16_384


@elementwise
def unrolled(measure: Callable[..., Number], lines: Lines, *arguments: Number) -> Number:
    """Returns a measure of a tree so small that a large call turns it into straight machine code."""
    return measure(lines, *arguments)


def probability(lines: Lines, t: Number, values: Values, of: int = 1) -> Number:
    """Returns the probability that the top holds at t."""
    plan = planned(lines)
    is_compiled = not plan.is_small and is_large(plan.size * max(map(np.size, (t, *values))), _MANY_CELLS)

    def compute(t: Number, *values: Number) -> list[Number]:
        return [np.minimum(solved(plan, Points(t, values), is_compiled).probability(of), 1.0)]

    return in_blocks(plan.size, compute, (np.minimum(t, FOREVER), *values))[0]


def complement(lines: Lines, t: Number, values: Values) -> Number:
    """Returns the probability that it does not, with all its digits."""
    return probability(lines, t, values, 0)


def density(lines: Lines, t: Number, values: Values) -> Number:
    plan, t = planned(lines), np.minimum(t, FOREVER)
    return in_blocks(plan.rows, lambda t, *values: [solved(plan, Points(t, values, True)).flow()], (t, *values))[0]


def increment(lines: Lines, start: Number, t: Number, values: Values) -> Number:
    """Returns the probability that it happens after the start and by t."""
    plan, ends = planned(lines), (np.minimum(t, FOREVER), np.minimum(start, FOREVER))
    return in_blocks(plan.rows, lambda t, s, *rest: [solved(plan, Points(t, rest, True, s)).flow()], (*ends, *values))[
        0
    ]


def mean(lines: Lines, values: Values) -> Number:
    """Returns the mean time at which it happens, or NaN if it may never."""
    return in_blocks(planned(lines).size, partial(times.mean, lines, _is_fused(lines, values)), values)[0]


def mode(lines: Lines, values: Values) -> Number:
    """Returns the time of its highest density."""
    return in_blocks(planned(lines).rows, partial(times.mode, lines, _is_fused(lines, values)), values, copies=4)[0]


def _is_fused(lines: Lines, values: Values) -> bool:
    return planned(lines).is_small and is_large(max(map(np.size, values)), _MANY_SEARCHES)


def importance(lines: Lines, t: Number, values: Values) -> Number:
    """Returns Birnbaum's importance. It has a row for each event, as the next two have."""
    return _by_event(birnbaum.importances, lines, t, values)


def fussell_vesely(lines: Lines, t: Number, values: Values) -> Number:
    return _by_event(birnbaum.shares_of_top, lines, t, values)


def achievement_worth(lines: Lines, t: Number, values: Values) -> Number:
    return _by_event(birnbaum.achievement_worths, lines, t, values)


def _by_event(compute: Callable[..., list[Number]], lines: Lines, t: Number, values: Values) -> Number:
    plan = planned(lines)
    return in_blocks(plan.rows, partial(compute, lines), (np.minimum(t, FOREVER), *values), len(plan.events))


@elementwise
def checked_chance(chance: Number, place: Place, message: str) -> Number:
    require((chance >= 0) & (chance <= 1), place, message, chance)
    return chance


def drawing(title: str, boxes: tuple[tuple[str, str, tuple[int, ...]], ...], figures: tuple[float, ...]) -> Diagram:
    """Returns the tree's picture. A box is a name, a note and its children. A `{}` in a note is the next figure."""
    shown = iter(figures)
    notes = [note.replace("{}", f"{next(shown):.3g}") if "{}" in note else note for _, note, _ in boxes]
    return Diagram(title, tuple(Box(name, note, below) for (name, _, below), note in zip(boxes, notes, strict=True)))
