"""Seasonal processes."""

from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import seasonal as schema


@dataclass(frozen=True, eq=False)
class Seasonal:
    name: Text
    quantity: Quantity
    """Its symbol and unit."""
    moments: tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...]


def seasonal(scope: Scope, name: Text, block: schema.Seasonal) -> Seasonal:
    given = list((block.seasons or {}).values())
    unit = (
        scope.constants([s.mean for s in given])[0].unit
        if given
        else scope.get(block.fit or name, "series").quantity.unit
    )
    moments = tuple(
        (
            scope.number(s.mean, unit),
            scope.number(s.sd, unit),
            scope.number(s.flow_correlation) if s.flow_correlation else sp.S.Zero,
        )
        for s in given
    )
    return Seasonal(name, Quantity.of(scope.variable(name), unit, Rank.RANDOM, name), moments)
