"""States measures that belong together, with little to write for each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.substitution import greatest, least
from resilspec.compiler.read.units import Unit


@dataclass(frozen=True)
class Stated:
    """A measure that is called without what a search varies."""

    measure: Measure
    varied: tuple[sp.Symbol, ...] = ()

    def __call__(self, *arguments: sp.Expr | int) -> Use:
        return self.measure(*arguments, *self.varied) if arguments else self.measure()


@dataclass(frozen=True)
class Statements:
    """States the measures of one step of the audit."""

    title: str
    owner: str = ""
    """Marks their symbols, where several reservoirs or processes have the same ones."""
    varied: tuple[sp.Symbol, ...] = ()
    """What a search varies. Every measure has it as its last argument."""
    source: str = ""
    remark: str = ""

    def under(self, title: str, source: str = "", remark: str = "") -> Statements:
        """Returns those of another step, with the same owner."""
        return replace(self, title=title, source=source, remark=remark)

    def symbol(self, name: str) -> str:
        return f"{name}_{self.owner}" if self.owner else name

    def __call__(
        self,
        name: str,
        meaning: str,
        definition: sp.Basic | Callable[[], sp.Basic],
        *arguments: sp.Symbol,
        unit: Unit | None = None,
        is_recurrent: bool = False,
        is_tabulated: bool = False,
    ) -> Stated:
        measure = Measure(self.symbol(name), meaning, definition, (*arguments, *self.varied), unit, self.title)
        measure.source, measure.remark = self.source, self.remark
        measure.is_recurrent, measure.is_tabulated = is_recurrent, is_tabulated
        return Stated(measure, self.varied)


def clipped(value: sp.Expr, low: sp.Expr | int, high: sp.Expr | int) -> sp.Expr:
    return least(greatest(value, low), high)
