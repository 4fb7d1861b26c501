"""Curves. A file's points go into the module, so that closed forms can be derived from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from resilspec.compiler import limits
from resilspec.compiler.mathematics.declared import Interpolated
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import Tree, parse_unit
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.quantities import Quantity, combined
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.series import quoted_columns, selection
from resilspec.compiler.schema import curves as schema
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.records import files
from resilspec.runtime.records.request import Request
from resilspec.runtime.session import session
from resilspec.runtime.storage import file_hash


class Point(NamedTuple):
    x: sp.Expr
    y: sp.Expr
    at: Place
    row: str
    """What an error calls it."""


@dataclass(eq=False)
class Curve:
    """Its points are checked when it is used, since a hazard first drops some of them."""

    name: Text
    points: tuple[Point, ...]
    x_unit: Unit
    y_unit: Unit
    interpolation: str
    outside: str = "hold"
    is_used: bool = False
    _function: Interpolated | None = None

    def rising(self, scope: Scope) -> Curve:
        """Returns it with x rising. Reports the first point that is out of order."""
        steps = (scope.value(after.x - before.x) for before, after in pairwise(self.points))
        is_falling = next((bool(step < 0) for step in steps if step is not None and step != 0), False)
        way, stated = "fall" if is_falling else "rise", len(scope.problems)
        for before, point in pairwise(self.points):
            holds = point.x <= before.x if is_falling else point.x >= before.x
            cause = f"x must {way} steadily in '{self.name}', but {point.row} has {{}} after {{}}"
            scope.require(holds, point.at, cause, point.x, before.x)
            if len(scope.problems) > stated:
                break
        scope.settle()
        return replace(self, points=self.points[::-1]) if is_falling else self

    def function(self, scope: Scope) -> Interpolated:
        """Returns it as a node, once its points have been checked."""
        if self._function is not None:
            return self._function
        self.is_used, points = True, self.rising(scope).points
        for first, third in zip(points, points[2:], strict=False):
            cause = f"a jump takes two rows, but {third.row} of '{self.name}' is the third with x at {{}}"
            scope.require(first.x < third.x, third.at, cause, third.x)
        extended = (points[:2], points[-2:]) if self.outside == "extend" and self.interpolation != "step" else ()
        for first, second in extended:
            scope.require(first.x < second.x, second.at, f"'{self.name}' ends in a jump, which cannot be extended")
        for axis in ("x", "y"):
            for point in points if self.interpolation in ("log", f"log_{axis}") else ():
                value, cause = getattr(point, axis), f"'{self.name}' is logarithmic in {axis}, so that must be above 0"
                scope.require(value > 0, point.at, f"{cause}, but {point.row} has {{}}", value)
        scope.settle()
        xs, ys = [point.x for point in points], [point.y for point in points]
        function = Interpolated.through(self.name, xs, ys, self.interpolation, self.outside)
        self._function = None if sp.Tuple(*function.args[:-1]).free_symbols else function
        return function

    def applied(self, scope: Scope, tree: Tree, parts: Sequence[Quantity]) -> Quantity:
        if len(parts) != 1:
            raise InputError(tree.at, f"the curve '{self.name}' takes one argument, not {len(parts)}")
        x = scope.units.argument(parts[0], self.x_unit, tree.parts[0].at, f"the argument of '{self.name}'", "x_unit")
        result = combined(self.function(scope).at(x), self.y_unit, parts)
        return replace(result, bare=not self.y_unit, loose_time=False, is_percentage=False)


def curve(scope: Scope, name: Text, entry: schema.Curve) -> Curve:
    units = [parse_unit(text) if text else None for text in (entry.x_unit, entry.y_unit)]
    if entry.points:
        rows = [(point[0].at, f"point {number}") for number, point in enumerate(entry.points, 1)]
        columns = [_written(scope, [point[axis] for point in entry.points], units[axis]) for axis in (0, 1)]
    else:
        values, rows = _from_file(scope, name, entry)
        columns = [(numbers, unit or ONE) for numbers, unit in zip(values, units, strict=True)]
    scope.settle()
    (xs, x_unit), (ys, y_unit) = (_simplified(scope, *column) for column in columns)
    points = tuple(Point(x, y, *row) for x, y, row in zip(xs, ys, rows, strict=True))
    found = Curve(name, points, x_unit, y_unit, entry.interpolation, entry.outside)
    if not scope.is_struck:
        scope.afterwards(lambda: found.is_used or found.function(scope))
    return found


def _written(scope: Scope, texts: Sequence[Text], unit: Unit | None) -> tuple[list[sp.Expr], Unit]:
    if unit is not None:
        return [scope.number(text, unit, "a value of this curve") for text in texts], unit
    quantities = scope.constants(texts)
    return [quantity.expr for quantity in quantities], quantities[0].unit


def _simplified(scope: Scope, values: list[sp.Expr], unit: Unit) -> tuple[list[sp.Expr], Unit]:
    """Times and rates are in the spec's unit, and percentages are fractions, as in any expression."""
    one = scope.units.simplified(Quantity.of(sp.S.One, unit))
    return [value * one.expr for value in values], one.unit


def _from_file(scope: Scope, name: Text, entry: schema.Curve) -> tuple[list[list[sp.Expr]], list[tuple[Place, str]]]:
    assert entry.file is not None and entry.x is not None and entry.y is not None
    request = Request(
        str(name),
        entry.place_of("file"),
        str(entry.file),
        (str(entry.x), str(entry.y)),
        where=selection(entry.where),
        decimal=entry.decimal,
        sheet=entry.sheet and str(entry.sheet),
        first_row=int(entry.first_row) if entry.first_row else None,
        quoted=quoted_columns((entry.x, entry.y, *(entry.where or ()))),
        offered=("decimal",),
    )
    sha256 = file_hash(request.path) if request.path.is_file() else None
    with session() as reading:
        values, places = files.whole_rows(request, limits.CURVE_POINTS)
    scope.embed(request.path, sha256 or "")
    for warning in reading.warnings:
        row = f"{entry.file}, row {warning.place.line}: " if warning.place and warning.place != request.place else ""
        scope.expect(False, request.place, row + warning.cause)
    if len(places) < 2:
        raise request.refusal("has fewer than the two points that a curve needs")
    return [list(map(exact.rational, column)) for column in values.T], [(at, f"row {at.line}") for at in places]
