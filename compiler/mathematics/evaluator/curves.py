"""The meaning of a curve: the segment that a value falls in is looked up, and its formula is evaluated."""

from __future__ import annotations

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.declared import KNOT, Interpolated, Knot, between, items_of
from resilspec.compiler.mathematics.evaluator.arithmetic import Indices, Values, whole_numbers
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, free_symbols, meaning
from resilspec.compiler.mathematics.operators import own_symbol

_NAMES = tuple(map(own_symbol, ("x", "x0", "x1", "y0", "y1")))


def _table(listed: sp.Basic, lanes: Lanes) -> Values:
    """Returns a row for each item, with one column or one for each lane."""

    def rows() -> Values:
        return np.array(np.broadcast_arrays(*map(lanes.of, items_of(listed))))

    is_fixed = free_symbols(listed).isdisjoint(lanes.values)
    return lanes.evaluator.once((Knot, listed), lanes.arithmetic, rows) if is_fixed else rows()


def _picked(table: Values, rows: Indices) -> Values:
    found: Values = table[rows, np.arange(table.shape[1])]
    return found


@meaning.register
def _knot(knot: Knot, lanes: Lanes) -> Values:
    return _picked(_table(knot.args[0], lanes), whole_numbers(lanes.of(KNOT)))


@meaning.register
def _interpolated(curve: Interpolated, lanes: Lanes) -> Values:
    xs, ys, x = _table(curve.args[1], lanes), _table(curve.args[2], lanes), lanes.each(curve.argument)
    lanes.evaluator.spend(5 + 4 * x.size * lanes.arithmetic.cost)
    nudged = x + abs(x) * lanes.numbers(lanes.arithmetic.tie)
    reached = np.searchsorted(xs[:, 0], nudged, side="right") if xs.shape[1] == 1 else (xs <= nudged).sum(axis=0)
    after = reached.clip(1, len(xs) - 1)
    ends = (_picked(table, row) for table in (xs, ys) for row in (after - 1, after))
    segment = lanes.binding(dict(zip(_NAMES, (x, *ends), strict=True)))
    y = segment.each(between(curve.interpolation, *_NAMES))
    if curve.is_held:
        y = np.where(reached == 0, ys[0], np.where(reached == len(xs), ys[-1], y))
    return np.where(x == x, y, x)
