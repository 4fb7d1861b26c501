"""Series."""

from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.nodes import call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import parse_unit
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import series as schema
from resilspec.runtime.records import record


@dataclass(frozen=True, eq=False)
class Series:
    name: Text
    quantity: Quantity
    """Its symbol and unit."""
    record: sp.Expr
    """A call that gives a runtime `Record`, with values in that unit."""


def series(scope: Scope, name: Text, entry: schema.Series) -> Series:
    unit = parse_unit(entry.unit) if entry.unit else ONE
    values = [sp.nan if text is None else scope.number(text, unit) for text in entry.values]
    quantity = Quantity.of(scope.variable(name), unit, Rank.SERIES, name)
    return Series(name, quantity, call(record.inline, str(name), name.at, values))
