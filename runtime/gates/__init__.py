"""When the top of a tree of gates and chains happens. `tree` describes the lines that these functions take."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from resilspec.runtime.charts import Box, Diagram
from resilspec.runtime.checks import require
from resilspec.runtime.errors import Place
from resilspec.runtime.gates.birnbaum import achievement_worths, importances, shares_of_top
from resilspec.runtime.gates.laws import FOREVER, Points, flow_of, in_blocks, probability_of
from resilspec.runtime.gates.mean import mean_time, not_yet
from resilspec.runtime.gates.peak import highest_peak, in_machine_code, on_arrays
from resilspec.runtime.gates.plan import planned
from resilspec.runtime.gates.tables import rows_of
from resilspec.runtime.kernels import Floats, Number, elementwise
from resilspec.runtime.session import is_large
from resilspec.runtime.special import tracer

Lines: TypeAlias = tuple[str, ...]
Values: TypeAlias = tuple[Number, ...]

_MANY_PEAKS = 16_384
_MANY_CELLS = 100_000_000


def probability(lines: Lines, t: Number, values: Values) -> Number:
    plan, t = planned(lines), np.minimum(t, FOREVER)
    cells = plan.size * max(map(np.size, (t, *values)))
    at = partial(Points, is_compiled=not plan.is_small and is_large(cells, _MANY_CELLS))
    found = in_blocks(plan.size, lambda t, *values: probability_of(plan, at(t, values)), (t, *values))
    return np.minimum(found[0], 1.0)


def complement(lines: Lines, t: Number, values: Values) -> Number:
    return np.minimum(not_yet(planned(lines), t, values), 1.0)


def mean(lines: Lines, values: Values) -> Number:
    plan = planned(lines)
    return in_blocks(plan.size, partial(mean_time, plan), values)[0]


def density(lines: Lines, t: Number, values: Values) -> Number:
    plan, t = planned(lines), np.minimum(t, FOREVER)
    return in_blocks(plan.rows, lambda t, *values: flow_of(plan, Points(t, values, True)), (t, *values))[0]


@elementwise
def unrolled_probability(lines: Lines, t: Number, values: Values) -> Number:
    """For a small tree, which a large call turns into straight machine code."""
    if not tracer(t, *values):
        return probability(lines, t, values)
    return np.minimum(rows_of(probability_of(planned(lines), Points(np.minimum(t, FOREVER), values)))[0], 1.0)


@elementwise
def unrolled_density(lines: Lines, t: Number, values: Values) -> Number:
    if not tracer(t, *values):
        return density(lines, t, values)
    return rows_of(flow_of(planned(lines), Points(np.minimum(t, FOREVER), values, True)))[0]


def increment(lines: Lines, start: Number, t: Number, values: Values) -> Number:
    """The probability that it happens after the start and by t."""
    plan, times = planned(lines), (np.minimum(start, FOREVER), np.minimum(t, FOREVER))
    found = in_blocks(plan.rows, lambda start, t, *rest: flow_of(plan, Points(t, rest, True, start)), (*times, *values))
    return found[0]


@elementwise
def unrolled_increment(lines: Lines, start: Number, t: Number, values: Values) -> Number:
    if not tracer(start, t, *values):
        return increment(lines, start, t, values)
    return rows_of(flow_of(planned(lines), Points(np.minimum(t, FOREVER), values, True, np.minimum(start, FOREVER))))[0]


def mode(lines: Lines, values: Values) -> Number:
    plan = planned(lines)
    is_fused = plan.is_small and is_large(max(map(np.size, values)), _MANY_PEAKS)
    slopes = in_machine_code(lines) if is_fused else on_arrays(plan)
    return in_blocks(plan.rows, partial(highest_peak, plan, slopes), values, copies=4)[0]


def importance(lines: Lines, t: Number, values: Values) -> Floats:
    """Birnbaum's, with a row for each event."""
    return _by_event(partial(importances, planned(lines)), lines, t, values)


def fussell_vesely(lines: Lines, t: Number, values: Values) -> Floats:
    return _by_event(partial(shares_of_top, planned(lines)), lines, t, values)


def achievement_worth(lines: Lines, t: Number, values: Values) -> Floats:
    return _by_event(partial(achievement_worths, lines), lines, t, values)


def _by_event(compute: Callable[..., Floats], lines: Lines, t: Number, values: Values) -> Floats:
    plan = planned(lines)
    events = len(plan.clocks) + sum(node.kind == "chance" for node in plan.nodes)
    return in_blocks(plan.rows, compute, (np.minimum(t, FOREVER), *values), events)


@elementwise
def checked_chance(chance: Number, place: Place, message: str) -> Number:
    require((chance >= 0) & (chance <= 1), place, message, chance)
    return chance


def drawing(title: str, boxes: tuple[tuple[str, str, tuple[int, ...]], ...], figures: tuple[float, ...]) -> Diagram:
    """A box is a name, a note and its children. Each `{}` in a note stands for the next figure."""
    shown = iter(figures)
    notes = [note.replace("{}", f"{next(shown):.3g}") if "{}" in note else note for _, note, _ in boxes]
    return Diagram(title, tuple(Box(name, note, below) for (name, _, below), note in zip(boxes, notes, strict=True)))
