"""What a reservoir is given for each step: by season, or by a formula in what varies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy as sp

from resilspec.compiler.nodes import body, call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import Unit, unit_named
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.resolver import Section
from resilspec.compiler.resolve.scope import Process, Scope
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.reservoirs import schedules as runtime

SECOND = unit_named("s")
if TYPE_CHECKING:
    from resilspec.compiler.resolve.reservoirs import Reservoir
    from resilspec.compiler.resolve.series import Series

_STEPPED = ("series", "processes", "distributions", "reservoirs")
_SIGNED = ("inflow", "evaporation")


@dataclass(frozen=True, eq=False)
class Formula:
    key: str
    at: Place
    expression: sp.Expr
    sources: dict[sp.Symbol, Series | Process | Reservoir]
    """For each of its variables, the series, process, distribution or reservoir."""

    def node(self, owner: str) -> sp.Expr:
        function = body(f"{owner}_{self.key}", list(self.sources), self.expression)
        names = tuple(variable.name for variable in self.sources)
        return call(runtime.formula, self.at, self.key, names, function, is_signed=self.key in _SIGNED)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A volume or a depth for each step."""

    values: tuple[sp.Expr, ...]
    """One, or one for each season."""
    unit: Unit
    """Of the values: that of the amount, or any of such an amount per time."""
    amount: Unit
    declared: Quantity
    """The first, as it is written."""
    formula: Formula | None = None
    """A further factor."""

    @property
    def rate(self) -> sp.Expr | None:
        return rate_of(self.unit, self.amount)

    def node(self, owner: str) -> sp.Expr:
        options = present(amount_a_second=self.rate, formula=self.formula and self.formula.node(owner))
        return call(runtime.schedule, self.values, **options)


def present(**arguments: object) -> dict[str, object]:
    """Returns those of a call's arguments that are neither None nor empty, so that the emitted call has no others."""
    return {key: value for key, value in arguments.items() if value is not None and value not in ((), [])}


def rate_of(unit: Unit, amount: Unit) -> sp.Expr | None:
    """Returns the amount that a unit of it per time makes in a second, or None for any other unit."""
    ratio = unit * SECOND / amount
    return ratio.size if amount and not ratio.dimension else None


def formula_of(scope: Scope, key: str, text: Text, expression: sp.Expr) -> Formula | None:
    """Returns None if nothing in the expression varies."""
    stepped = Section["Series | Process | Reservoir"](scope, *_STEPPED)
    sources = {}
    for variable, owner in scope.variables(expression).items():
        if scope.spec.declarations[owner.name].section not in _STEPPED:
            raise InputError(text.at, f"'{variable}' has no steps, so '{key}' cannot use it")
        sources[variable] = stepped[owner.name]
    return Formula(key, text.at, expression, sources) if sources else None


def fixed(scope: Scope, key: str, text: Text, unit: Unit, inflow: Text) -> sp.Expr:
    """Returns a constant in a unit, which is none if the inflow has none."""
    if not unit:
        refuse_unit(scope.constant(text), key, text, inflow)
    value = scope.number(text, unit, f"'{key}'")
    if key not in _SIGNED:
        scope.require(value >= 0, text.at, f"'{key}' cannot be negative, but is {{}}", value)
    return value


def refuse_unit(quantity: Quantity, key: str, text: Text, inflow: Text) -> None:
    if quantity.unit:
        cause = f"'{inflow}' has no unit, but '{key}' is {quantity.unit.described()}"
        raise InputError(text.at, f"{cause}: give '{inflow}' a unit, or leave the units out of both")


def schedule(scope: Scope, key: str, texts: Sequence[Text], amount: Unit, inflow: Text, either: str = "") -> Schedule:
    """`either` names the units that a bare number could be in, if that is not plain."""
    first = scope.quantity(texts[0])
    if first.expr.has(sp.Dummy):
        return Schedule((first.expr,), amount, amount, first)
    varying = formula_of(scope, key, texts[0], first.expr) if len(texts) == 1 else None
    quantities = [first] if varying else scope.constants(texts)
    first, unit = quantities[0], amount if rate_of(quantities[0].unit, amount) is None else quantities[0].unit
    if varying and amount and first.bare:
        raise InputError(texts[0].at, f"'{first.varies_with}' has no unit, but '{inflow}' has: give it one")
    if either and first.bare and any(quantity.expr != 0 for quantity in quantities):
        scope.settle()
        raise InputError(texts[0].at, f"this {key} could be in {either}: give it a unit")
    if varying:
        if not amount:
            refuse_unit(first, key, texts[0], inflow)
        expression = scope.units.converted(first, unit, texts[0].at, f"'{key}'")
        return Schedule((sp.S.One,), unit, amount, first, formula_of(scope, key, texts[0], expression))
    if unit is amount and amount and first.unit.dimension == amount.dimension:
        for text, value in ((text, q.expr) for text, q in zip(texts, quantities, strict=True) if key not in _SIGNED):
            scope.require(value >= 0, text.at, f"'{key}' cannot be negative, but is {{}}", value)
        return Schedule(tuple(q.expr * (first.unit / amount).size for q in quantities), unit, amount, first)
    return Schedule(tuple(fixed(scope, key, text, unit, inflow) for text in texts), unit, amount, first)
