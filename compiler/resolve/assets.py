"""Assets, and the reading of values that may vary over an asset's life."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import Tree
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import assets as schema
from resilspec.runtime.errors import InputError, Place


@dataclass(frozen=True, eq=False)
class Asset:
    name: Text
    entry: schema.Asset
    capacity: Quantity
    """The symbol for its capacity at any moment."""

    def part(self, scope: Scope, tree: Tree) -> Quantity:
        if tree.attribute != "capacity" or tree.selectors:
            raise InputError(tree.at, f"'{self.name}' is an asset: write '{self.name}.capacity'")
        return self.capacity


def asset(scope: Scope, name: Text, entry: schema.Asset) -> Asset:
    unit = scope.quantity(entry.capacity).unit
    found = Asset(name, entry, Quantity.of(scope.variable(name, "capacity"), unit, Rank.RANDOM, f"{name}.capacity"))
    scope.afterwards(lambda: LifeReader(scope, found).own_values())  # Faults show even if no analysis uses it.
    return found


class LifeReader:
    """Reads values in their units, refuses what they may not depend on, and notes their distributions."""

    def __init__(self, scope: Scope, subject: Asset, intensities: Collection[Distribution] = ()) -> None:
        self.scope, self.asset, self.intensities = scope, subject, intensities
        self.traits: dict[Distribution, None] = {}

    def checked(
        self, expression: sp.Basic, at: Place, what: str, capacity: bool = False, storm: bool = False
    ) -> sp.Basic:
        """Returns it, and reports what it may not depend on. `capacity` and `storm` allow those two."""
        for varying, owner in self.scope.variables(expression).items():
            if owner is self.asset or owner in self.intensities:
                if not (capacity if owner is self.asset else storm):
                    why = "changes over a life" if owner is self.asset else "has a value only during a storm"
                    self.scope.report(at, f"{what} cannot depend on '{varying}', which {why}")
            elif isinstance(owner, Distribution):
                self.traits[owner] = None
            else:
                cause = f"{what} depends on '{varying}', which is no part of the life of '{self.asset.name}'"
                self.scope.report(at, cause)
        return expression

    def converted(self, quantity: Quantity, unit: Unit, at: Place, what: str) -> sp.Expr:
        with self.scope.attempt():
            if quantity.bare and quantity.rank and unit.dimension.keys() - {"time"}:
                cause = f"{what} must be {unit.described()}, but '{quantity.varies_with}' has no unit: give it one"
                raise InputError(at, cause)
            return self.scope.units.converted(quantity, unit, at, what)
        return sp.Dummy(real=True)

    def value(self, text: Text | None, unit: Unit, what: str, default: sp.Expr = sp.S.Zero, **allowed: bool) -> sp.Expr:
        if text is None:
            return default
        quantity = self.scope.quantity(text)
        if not self.scope.variables(quantity.expr):
            return self.scope.number(text, unit, what)
        return self.checked(self.converted(quantity, unit, text.at, what), text.at, what, **allowed)

    def own_values(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        entry, unit = self.asset.entry, self.asset.capacity.unit
        rate = unit / self.scope.time_unit(entry.wear.at) if entry.wear else unit
        return (
            self.value(entry.capacity, unit, "the capacity when new"),
            self.value(entry.wear, rate, "the wear"),
            self.value(entry.max_capacity, unit, "'max_capacity'", sp.oo),
        )
