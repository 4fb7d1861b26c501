"""What an `rrv` analysis asks, whatever its source."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from resilspec.compiler.analyses.rrv.keys import Rrv
from resilspec.compiler.mathematics.measure import Measure, given
from resilspec.compiler.nodes import body, call
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.schedules import present
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import Place
from resilspec.runtime.rrv import criterion as runtime

LONGEST_HORIZON = 10**12
LONGEST_MIN_STEPS = 10**6


@dataclass(frozen=True, eq=False)
class Question:
    entry: Rrv
    variables: tuple[sp.Symbol, ...]
    """What varies from step to step, in the order of the runtime's columns."""
    failure: sp.Basic
    severity: sp.Expr | None
    unit: Unit
    """The severity's."""
    min_steps: sp.Expr
    horizon: sp.Expr | None
    scale: sp.Expr | None

    @property
    def title(self) -> str:
        names = "Reliability and resiliency" if self.severity is None else "Reliability, resiliency and vulnerability"
        return f"{names} against {self.entry.failure_set}"

    @property
    def place(self) -> Place:
        return (self.entry.severity or self.entry.failure_set).at

    @cached_property
    def fails(self) -> Measure:
        meaning = f"a step is in the failure set {self.entry.failure_set}"
        return Measure("F", meaning, self.failure, self.variables, title="the failure set")

    @cached_property
    def weighs(self) -> Measure:
        """The severity, where there is one."""
        meaning = f"severity of a failed step, {self.entry.severity}"
        return Measure("s", meaning, self.severity, self.variables, self.unit, title="the failure set")

    @cached_property
    def criterion(self) -> sp.Expr:
        """A call that gives the runtime's `Criterion`."""
        variables, entry = self.variables, self.entry
        fails = body(entry.failure_set, variables, self.failure)
        severity = body(entry.severity, variables, self.severity) if entry.severity else None
        about = "Whether the condition's opposite holds, and a sum that is NaN if a side of it has no value"
        doubt = self.doubt() and body("doubt", variables, self.doubt(), about)
        options = present(
            min_steps=None if self.min_steps == 1 else self.min_steps, horizon_steps=self.horizon, doubt=doubt
        )
        return call(runtime.criterion, tuple(v.name for v in variables), fails, severity, self.place, **options)

    def doubt(self) -> tuple[sp.Basic, sp.Expr] | None:
        """Returns the condition's opposite and the sum of its sides, or None if they always have a value.

        A comparison with an undefined side is false, and so is its opposite. That shows where nothing decides.
        """
        parts = self.failure.atoms(sp.log, sp.Pow)
        partial = (p for p in parts if not (p.is_Pow and p.exp.is_Integer and p.exp > 0))
        if not any(part.args[0].has(*self.variables) for part in partial):
            return None
        sides = (side for relation in self.failure.atoms(sp.Rel) for side in relation.args if side.free_symbols)
        return sp.to_nnf(sp.Not(self.failure), simplify=False), sp.Add(*(sp.Abs(s, evaluate=False) for s in sides))


def asked(
    scope: Scope, entry: Rrv, failure: Quantity, severity: Quantity | None, longest: int = LONGEST_MIN_STEPS
) -> Question:
    """Returns the question, from the keys that every source shares. The caller settles the scope."""
    unit, least, horizon, scale = severity.unit if severity else ONE, sp.S.One, None, None
    if entry.min_steps and (count := scope.count(entry.min_steps, "'min_steps'", 1, longest)) != 1:
        least = given("m", "fewest steps of a stay that counts as a failure", count)
    if entry.horizon_steps:
        horizon = given(
            "H", "horizon, in steps", scope.count(entry.horizon_steps, "'horizon_steps'", 1, LONGEST_HORIZON)
        )
    if text := entry.severity_scale:
        value = scope.number(text, unit, "'severity_scale'")
        scope.require(value > 0, text.at, "'severity_scale' must be above 0, but is {}", value)
        scale = given("s_0", "severity of a total failure", value, unit)
    variables = tuple(scope.variables(failure.expr, *([severity.expr] if severity else [])))
    return Question(entry, variables, failure.expr, severity.expr if severity else None, unit, least, horizon, scale)
