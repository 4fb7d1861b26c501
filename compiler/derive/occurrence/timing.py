"""What `occurrence` needs to know of its subject, under one set of rates."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy as sp

from resilspec.compiler.derive.derivation import Output, Paper
from resilspec.compiler.derive.evidence import Point
from resilspec.compiler.resolve.scope import Scope


@lru_cache(maxsize=512)
def as_given(scope: Scope, point: Point, number: sp.Expr) -> Fraction:
    """A rate or a probability: exact, or as a kernel receives it if the user's own subtraction has cost digits."""
    exact = point.fraction(number)
    is_derived = any(not scope.named[symbol].value.is_number for symbol in number.free_symbols)
    if not (is_derived or number.has(sp.Add, sp.Function)):
        return exact
    rounded = max(Fraction(float(point.run(number))), Fraction(0))
    return rounded if 1e-15 * exact < abs(rounded - exact) < 1e-6 * exact + 1e-15 else exact


@dataclass(frozen=True)
class Measure:
    value: sp.Expr
    """As it is evaluated."""
    formula: Callable[[], sp.Expr] | None
    reference: Callable[[Point], Any]
    written: str = ""
    why: str = ""
    points: int | None = None
    """In place of the timing's."""

    def closed_form(self) -> sp.Expr:
        return self.formula() if self.formula else self.value


@dataclass(frozen=True)
class Timing:
    """Measures of the time at which the subject happens. They are functions of the axis's `t` and start."""

    probability: Measure
    density: Measure
    increment: Measure
    """The probability between the start and t."""
    eventual: Measure
    mode: Measure
    time_at: Callable[[sp.Expr], Measure] | None
    """When the recovery rate falls to a level, if it falls steadily."""
    method: str
    """How the references are computed."""
    paper: Callable[[], Paper]
    points: int = 12
    """The most points at which the references are worth their cost."""
    further: tuple[Output, ...] = ()
    """Outputs that only this kind of subject has."""
