"""The keys of an `ageing` analysis, resolved."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.analyses.ageing.keys import Ageing
from resilspec.compiler.analyses.random_variables import Joint, RandomVariable
from resilspec.compiler.derivation import Axis, time_axis
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve import correlations
from resilspec.compiler.resolve.distributions import Distribution, Law
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import InputError

AGE = own_symbol("tau")
STRENGTH = own_symbol("s")


@dataclass(frozen=True)
class Scaled:
    """The quantity `offset + factor * X`. A fixed one has no variable, and its X is 0."""

    written: sp.Expr
    """As the spec has it."""
    variable: RandomVariable | None
    offset: sp.Expr
    factor: sp.Expr

    @property
    def law(self) -> Law:
        return self.variable.law if self.variable else Law("discrete", ((sp.S.Zero,), (sp.S.One,)), ONE)

    @property
    def typical(self) -> sp.Expr:
        """One of its values, to check links at."""
        if self.variable is None:
            return self.written
        return substituted(self.written, {self.variable.symbol: self.variable.from_score(sp.Rational(-1, 3))})

    def unscaled(self, value: sp.Expr) -> sp.Expr:
        return (value - self.offset) / self.factor


@dataclass(frozen=True, eq=False)
class Problem:
    rate: sp.Expr
    load: Scaled
    strength: Scaled
    unit: Unit
    """Of the load and the strength."""
    degradation: sp.Expr
    """In `AGE`."""
    axis: Axis
    joint: Joint


def problem(scope: Scope, entry: Ageing) -> Problem:
    axis = time_axis(scope, entry.times, single=not entry.is_list("times"))
    rate = scope.rate(entry.load_rate, "'load_rate'")
    scope.require(rate >= 0, entry.load_rate.at, "'load_rate' cannot be negative, but is {}", rate)
    degradation = sp.S.One
    if entry.degradation is not None:
        degradation = scope.number(entry.degradation, ONE, "'degradation'", {"t": scope.bind("t", entry.at)})
    texts = entry.strength, entry.load
    quantities = [scope.quantity(text) for text in texts]
    scope.settle()
    quantities = scope.units.aligned(quantities, [text.at for text in texts])
    strength, load = scope.gather(
        lambda: _scaled(scope, quantities[0].expr, entry.strength, "strength"),
        lambda: _scaled(scope, quantities[1].expr, entry.load, "load"),
    )
    distributions = list(scope.variables_of(Distribution, load.written, strength.written).values())
    if load.variable and strength.variable:
        if len(distributions) == 1:
            raise InputError(entry.load.at, "the load and the strength are independent: give each its own distribution")
        for _, _, value in correlations.pairs(scope, distributions):
            cause = "loads are independent of the strength here, but 'correlations' gives these two {}"
            scope.require(sp.Eq(value, 0), entry.load.at, cause, value)
    scope.settle()
    degradation = substituted(degradation, {axis.symbol: AGE})
    return Problem(rate, load, strength, quantities[0].unit, degradation, axis, Joint(scope, distributions))


def _scaled(scope: Scope, expression: sp.Expr, text: Text, key: str) -> Scaled:
    variables = scope.variables(expression)
    if not variables:
        return Scaled(expression, None, expression, sp.S.One)
    (x, owner), *others = variables.items()
    if not isinstance(owner, Distribution):
        hint = "; for a record, declare one with 'fit'"
        raise InputError(text.at, f"'{key}' must be a distribution or a fixed value, but '{x}' is neither{hint}")
    if others or not expression.is_polynomial(x) or (factor := expression.diff(x)).has(x):
        raise InputError(text.at, f"'{key}' may hold one distribution, and must be linear in it, as in '10 + 2 * {x}'")
    scope.require(factor > 0, text.at, f"the factor on '{x}' in '{key}' must be above 0, but is {{}}", factor)
    return Scaled(expression, RandomVariable(x, owner.law), expression.xreplace({x: 0}), factor)
