"""Distribution functions of times as polynomials on cells, in floats, and Stieltjes integrals of them.

The polynomials meet at the cells' edges, and a jump is a very narrow cell. So no density is ever needed.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from resilspec.compiler.mathematics.clocks import Area, SlopeAfter, Steepest
from resilspec.compiler.mathematics.evaluator import searches
from resilspec.compiler.mathematics.evaluator.arithmetic import Values
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer, approximate, meaning
from resilspec.compiler.mathematics.measure import Use, uses
from resilspec.compiler.mathematics.operators import Operator, own_symbol
from resilspec.compiler.mathematics.substitution import substituted

NOW = own_symbol("now")
"""Every law is an expression in this."""

_DEGREE = 11
_NODES = np.concatenate([[-1], legendre.legroots(legendre.legder([0] * _DEGREE + [1])), [1]])
"""Lobatto's."""
_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, _DEGREE)).T
SLOPES = legendre.legval(_NODES, legendre.legder(_COEFFICIENTS.T))
AREAS = legendre.legval(_NODES, legendre.legint(_COEFFICIENTS.T, lbnd=-1)) * (_NODES > -1)
"""From values at the nodes to the slopes there, and to the integrals up to them."""
_INNER, _INNER_WEIGHTS = legendre.leggauss(_DEGREE)
_GAINS = legendre.legval(_INNER, legendre.legder(_COEFFICIENTS.T)) * _INNER_WEIGHTS
"""From values at the nodes to the share of the rise at each of Gauss's, which keep clear of a jump at an edge."""
_END, JUMP = 1e40, 1e-12
_TOLERANCE, _FLOOR = 1e-11, 1e-3
_MOST_CELLS = 700


class _TooManyCells(NoAnswer):
    pass


def nodes(low: Values, high: Values, places: Values = _NODES) -> Values:
    found: Values = (low[:, None] * (1 - places) + high[:, None] * (1 + places)) / 2
    return found


def is_resolved(values: Values, errors: Values, low: Values, high: Values, floor: float = _FLOOR) -> Values:
    """Returns for each cell whether its values are a polynomial to within the tolerance, or it cannot be halved."""
    if low.size > _MOST_CELLS:
        raise _TooManyCells(f"a law in it takes more than {_MOST_CELLS} cells")
    if not np.isfinite(values).all():
        raise _TooManyCells("a law in it has no value in floats at some times")
    allowed = _TOLERANCE * (abs(values).max(axis=1) + floor) + 1e-15 * np.ptp(values, axis=1) * high / (high - low)
    return np.asarray((errors <= allowed) | (high - low < JUMP * high) | (low == 0))


def errors_of(values: Values) -> Values:
    """Returns for each cell the size of its polynomial's last coefficients."""
    return np.asarray(abs(values @ _COEFFICIENTS[:, -2:]).sum(axis=1))


def middles(low: Values, high: Values) -> Values:
    return np.where(high > 4 * low, np.sqrt(low) * np.sqrt(high), (low + high) / 2)


class Table:
    """A function from 0 to an end, by its values at each cell's nodes. `corners` are where it bends or jumps."""

    def __init__(self, edges: Values, values: Values, corners: Values) -> None:
        self.edges, self.values, self.corners, self.end = edges, values, corners, edges[-1]
        self._rises = ((values - values[:, :1]) @ _COEFFICIENTS).T

    @classmethod
    def of(cls, function: Callable[[Values], Values], corners: Values, end: float, floor: float = _FLOOR) -> Table:
        """Returns the table of a monotone function."""
        corners = np.unique(corners[(corners > 0) & (corners < end)])
        edges = np.concatenate([[0, end], 10.0 ** np.array([-30, -15, -6, 0, 6, 15, 40]), corners * (1 + JUMP / 4)])
        edges = np.unique(np.append(edges, corners * (1 - JUMP / 4)).clip(0, end))
        values, fresh = np.empty((edges.size - 1, _NODES.size)), np.arange(edges.size - 1)
        while fresh.size:
            low, high = edges[:-1], edges[1:]
            values[fresh] = function(nodes(low[fresh], high[fresh]).ravel()).reshape(fresh.size, -1)
            rough = np.flatnonzero(~is_resolved(values, errors_of(values), low, high, floor))
            edges, values = (
                np.insert(edges, rough + 1, middles(low[rough], high[rough])),
                np.insert(values, rough, 0, 0),
            )
            fresh = (rough + np.arange(rough.size) + [[0], [1]]).ravel()
        return cls(edges, values, corners)

    def _located(self, t: Values) -> tuple[Values, Values, Values]:
        cell = (np.searchsorted(self.edges, t, side="right") - 1).clip(0, len(self.values) - 1)
        width = self.edges[cell + 1] - self.edges[cell]
        return cell, (2 * (t - self.edges[cell]) / width - 1).clip(-1, 1), width

    def __call__(self, t: Values) -> Values:
        cell, x, _ = self._located(t)
        found: Values = self.values[cell, 0] + legendre.legval(x, self._rises[:, cell], tensor=False) * (x > -1)
        return found

    def estimated(self, t: Values, is_slope: bool) -> tuple[Values, Values]:
        """Returns its values or slopes just after these times, and their errors."""
        cell, x, width = self._located(t := t * (1 + 20 * JUMP))
        error = 100 * _TOLERANCE * (abs(self.values[cell]).max(axis=1) + _FLOOR)
        if not is_slope:
            return self(t), error
        slope = legendre.legval(x, legendre.legder(self._rises)[:, cell], tensor=False) * 2 / width
        return slope * (width > 1e3 * JUMP * t), 30 * error / width

    @property
    def jumps(self) -> Values:
        found: Values = self.edges[1:][
            (np.diff(self.edges) < 2 * JUMP * self.edges[1:]) & (np.ptp(self.values, axis=1) > 1e-5)
        ]
        return found


def _function(form: sp.Expr, lanes: Lanes, variable: sp.Symbol = NOW) -> Callable[[Values], Values]:
    return lambda t: lanes.binding({variable: lanes.arithmetic.numbers(t)}).each(form).astype(float) if t.size else t


def corners(form: sp.Expr, lanes: Lanes, variable: sp.Symbol = NOW) -> Values:
    """Returns the times at which a form is seen to bend or jump."""
    lanes = lanes.using(lanes.evaluator.floats).binding({})
    integrals = [whole for use in uses(form) if isinstance(whole := use.measure.definition, sp.Integral)]
    bodies = sp.Tuple(form, *(whole.function.xreplace({whole.limits[0][0]: variable}) for whole in integrals))
    return searches.cuts(searches.margins(bodies, variable), variable, lanes, *lanes.numbers(0, np.inf)[:, None]).at


def table_of(form: sp.Expr, lanes: Lanes, end: float) -> Table:
    """Returns the table of a law, up to the end at least. It goes to the very end if it can."""
    kept, lanes = lanes.evaluator.kept, lanes.using(lanes.evaluator.floats)
    while isinstance(form, Use) and form.args[1:] == form.measure.arguments == (NOW,):
        form = form.measure.definition
    build = form.args[0].method if isinstance(form, Tabulated) else partial(_plain, form)
    if (Table, form) not in kept:
        kept[Table, form] = None
        with suppress(_TooManyCells):
            kept[Table, form] = build(lanes, _END)
    known = cast(Table | None, kept[Table, form])
    if known is None or known.end < min(end, _END):
        if end >= _END:
            raise _TooManyCells("a law in it cannot be followed through all time")
        known = kept[Table, form] = build(lanes, end)
    return known


def _plain(form: sp.Expr, lanes: Lanes, end: float) -> Table:
    return Table.of(_function(form, lanes), corners(form, lanes), end)


def _rises(law: Table, body: Callable[[Values, Values], Values], cuts: Values, lanes: Lanes) -> Values:
    """Returns for each row of cuts the integral across it of the body against the law. The body takes the row too."""
    cuts = np.sort(cuts, axis=1)
    row, cut = np.nonzero(np.diff(law(cuts)) != 0)
    lanes.evaluator.spend(row.size * _NODES.size / 10)
    ends = cuts[row, cut], cuts[row, cut + 1]
    chances, heights = law(nodes(*ends)), body(np.repeat(row, _DEGREE), nodes(*ends, _INNER).ravel())
    return np.bincount(
        row, ((chances - chances[:, :1]) @ _GAINS * heights.reshape(-1, _DEGREE)).sum(axis=1), len(cuts)
    ).astype(float)


def _added(law: sp.Expr, wait: sp.Expr, is_clocked: bool, lanes: Lanes, end: float) -> Table:
    drawn, reading = (wait.measure(NOW), wait.args[1]) if is_clocked else (wait, NOW)
    start, own, draw = table_of(law, lanes, end), table_of(wait, lanes, end), table_of(drawn, lanes, _END)
    is_integral = is_clocked and reading != NOW and reading.measure.best_form().has(sp.Integral)
    clock = table_of(reading, lanes, end) if is_integral else _function(reading, lanes)
    bends = corners(reading, lanes)
    times = np.union1d(np.append(np.geomspace(1e-30, _END, 8000), 0), bends)
    readings, edges = np.maximum.accumulate(np.fmin(clock(times), 1e300)), np.union1d(start.edges, own.edges)

    def function(t: Values) -> Values:
        now = clock(t)

        def is_over(row: Values, s: Values) -> Values:
            return draw(np.nan_to_num(now[row] - clock(s), nan=_END).clip(0, _END))

        turns = np.interp(np.interp(t, times, readings)[:, None] - draw.edges, readings, times)
        cuts = np.minimum(np.hstack([np.tile(np.append(edges, bends), (t.size, 1)), turns, t[:, None]]), t[:, None])
        found: Values = start.values[0, 0] * is_over(np.arange(t.size), 0 * t) + _rises(start, is_over, cuts, lanes)
        return found

    later = np.interp(np.interp(np.append(start.corners, 0), times, readings)[:, None] + draw.corners, readings, times)
    return Table.of(function, np.concatenate([start.corners, bends, later.ravel()[:20]]), end)


class _Recipe(sp.Atom):
    method: Callable[[Lanes, float], Table]

    def __new__(cls, method: Callable[[Lanes, float], Table]) -> _Recipe:
        self: _Recipe = sp.Atom.__new__(cls)
        self.method, self.key = method, sp.Dummy().dummy_index
        return self

    def _hashable_content(self) -> tuple[int]:
        return (self.key,)

    def _sympystr(self, _: object) -> str:
        return f"table_{self.key}"


class Tabulated(Operator):
    """Tabulated(recipe, t, order): the value of a table, or its slope."""

    is_approximate = has_floor = True

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return Tabulated(self.args[0], self.args[1], 1) * self.args[1].diff(variable)


def tabulated(method: Callable[[Lanes, float], Table]) -> sp.Expr:
    """Returns the law in `NOW` whose table, up to any end, this makes."""
    return Tabulated(_Recipe(method), NOW, 0)


def added(law: sp.Expr, wait: sp.Expr, is_clocked: bool) -> sp.Expr:
    """Returns the law of a time plus a wait that starts at it. If that is clocked, its law is F(C(`NOW`))."""
    return tabulated(partial(_added, law, wait, is_clocked))


@meaning.register
@approximate
def _tabulated(form: Tabulated, lanes: Lanes) -> tuple[Values, Values]:
    recipe, at, order = form.args
    t = np.minimum(lanes.each(at).astype(float), _END)
    return table_of(Tabulated(recipe, NOW, 0), lanes, max(t.max() * 1.01, 1e-20)).estimated(t, bool(order))


@meaning.register
@approximate
def _area(area: Area, lanes: Lanes) -> tuple[Values, Values]:
    """Returns the integral as far as the body stands out from its own error, and the rest as its error."""
    variable, evaluator = area.limits[0][0], lanes.evaluator
    near = float(lanes.of(area.args[2])[0])
    near = near if 0 < near < np.inf else 1.0
    is_rough = bool(evaluator.estimate(area.function, {variable: sp.Rational(near)}).error)
    height = _function(area.function, lanes.using(evaluator.floats) if is_rough else lanes, variable)
    floor, end, largest = 1e-8 if is_rough else 1e-30, near / 1e3, 0.0
    if height(np.array([1e200]))[0] > floor:
        return lanes.numbers(np.nan), lanes.numbers(0)  # An infinite value would take on an infinite error.
    while (last := height(np.array([end]))[0]) > floor and (last * end > 1e-15 * largest or end < 1e3 * near):
        end, largest = end * (4 if end < 1e30 * near else 1e4), max(largest, last * end)
    table = Table.of(height, np.zeros(0), end, 1.0 if is_rough else _FLOOR * max(largest / end, 1e-20))
    value = table.values @ AREAS[:, -1] @ np.diff(table.edges) / 2
    beyond = max(30 * last, floor) * end
    return lanes.numbers(value), lanes.numbers(
        value * _TOLERANCE + beyond if beyond < value / 10 or not value else np.inf
    )


@meaning.register
@approximate
def _steepest(search: Steepest, lanes: Lanes) -> tuple[Values, Values]:
    """Returns the place of the highest slope, with an error that spans all places that cannot be told from it."""
    body = substituted(search.function, {search.limits[0][0]: NOW})
    table = Table.of(_function(body, lanes.using(lanes.evaluator.floats)), np.zeros(0), 1e250)
    places = np.linspace(table.edges[:-1], table.edges[1:], 500, endpoint=False).T.ravel()
    slopes, errors = table.estimated(places, True)
    if not (slopes > errors).any():
        return lanes.numbers(np.nan), lanes.numbers(np.inf if slopes.any() else 0)
    best = np.argmax(slopes - errors)
    rivals = np.flatnonzero((slopes > errors) & (slopes + errors >= (slopes - errors)[best]))
    spread = places[min(rivals[-1] + 1, places.size - 1)] - places[max(rivals[0] - 1, 0)]
    return lanes.numbers(places[best]), lanes.numbers(2 * spread)


@meaning.register
def _slope_after(slope: SlopeAfter, lanes: Lanes) -> Values:
    """A slope that still changes between two hairs' breadths after the time goes to 0, or grows without bound."""
    variable, t = slope.limits[0][0], lanes.of(slope.limits[0][1])
    derivative, size = sp.Derivative(slope.function, variable), np.where(t == 0, lanes.numbers(1), t)
    near, nearer = (lanes.binding({variable: t + size * hair}).of(derivative) for hair in lanes.numbers(1e-24, 1e-34))
    falls, grows = abs(nearer) < abs(near) * 0.9, abs(nearer) * 0.9 > abs(near)
    return np.where(falls, lanes.numbers(0), np.where(grows, lanes.numbers(np.inf), nearer))
