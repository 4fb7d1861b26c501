"""Expressions as functions of the parameters that a decision varies. Other analyses' outputs follow those."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import sympy as sp

from resilspec.compiler.budget import NoClosedForm, attempt
from resilspec.compiler.derivation import Variable
from resilspec.compiler.mathematics.measure import Measure, holds
from resilspec.compiler.mathematics.operators import Supplied, own_symbol, spelled_out
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import Call, body, is_computable, symbol, written_size
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import InputError

ASSUMPTIONS = (
    "Other analyses' outputs follow the parameters. They come from their own functions, which have their own audit.",
    "Values that break a rule of the spec are not allowed. Every trial of a simulation has the same random numbers.",
)
_LONGEST_SOLVED = 300
_WORK = 1_500_000


class Decision:
    def __init__(self, scope: Scope, names: Sequence[Text], expressions: Sequence[sp.Basic]) -> None:
        self._scope, self.parameters = scope, [symbol(str(name)) for name in names]
        self._needed = scope.needed_by({s for expression in expressions for s in expression.free_symbols})
        for name, parameter in zip(names, self.parameters, strict=True):
            if parameter not in self._needed:
                raise InputError(name.at, f"nothing here depends on '{name}'")
        taken = {
            s.name for named in self._needed for s in scope.named[named].value.atoms(sp.Symbol) if s not in scope.named
        }
        primes = next("'" * n for n in range(1, len(taken) + 2) if not any(name + "'" * n in taken for name in names))
        self.trials = tuple(own_symbol(name + primes) for name in names)
        self._computed = dict(zip(self.parameters, self.trials, strict=True))
        """What follows the parameters, as it is evaluated at the trial values."""
        self._shown: dict[sp.Symbol, sp.Expr] = dict(self._computed)
        for named in (named for named in self._needed if named not in self.parameters):
            self._follow(named)

    def _follow(self, named: sp.Symbol) -> None:
        declared = self._scope.named[named]
        if declared.value.free_symbols.isdisjoint(self._computed):
            return
        self._computed[named] = value = substituted(declared.value, self._computed)
        used = tuple(trial for trial in self.trials if trial in value.free_symbols)
        if declared.formula or holds(declared.value, Supplied):
            meaning = f"{named.name}, from its own analysis, at these values"
            self._shown[named] = Measure(named.name, meaning, value, used, declared.unit, is_given=True)()
        else:
            definition = substituted(declared.value, self._shown)
            self._shown[named] = Measure(
                named.name, f"{named.name} at these values", definition, used, declared.unit, "parameters that follow"
            )()

    def shown(self, expression: sp.Basic) -> sp.Basic:
        """Returns the expression at the trial values, for a definition."""
        return substituted(expression, self._shown)

    @cached_property
    def is_valid(self) -> sp.Basic:
        """The condition that the trial values break no rule of the analyses that they act on."""
        usable = set(self._needed)
        rules = (rule.holds for rule in self._scope.rules if not rule.is_warning and not rule.holds.has(Call))
        own = (
            rule for rule in rules if rule.free_symbols <= usable and not rule.free_symbols.isdisjoint(self._computed)
        )
        return self.shown(sp.And(*own))

    @cached_property
    def is_costly(self) -> bool:
        """Whether a trial runs a kernel, which may take a second."""
        calls = (call for value in self._computed.values() for call in value.atoms(Call))
        return any(
            hasattr(call.function, "__wrapped__") and not call.free_symbols.isdisjoint(self.trials) for call in calls
        )

    def for_runtime(self, name: str, parts: Sequence[sp.Basic]) -> tuple[sp.Expr, sp.Expr]:
        """Returns some shown expressions, and the condition of validity, as functions of the trial values."""
        return body(name, self.trials, sp.Tuple(*parts)), body("is_valid", self.trials, self.is_valid)

    @property
    def variables(self) -> tuple[Variable, ...]:
        pairs = zip(self.trials, self.parameters, strict=True)
        return tuple(Variable(trial, f"a trial value of {p.name}", self._scope.unit_of(p), p) for trial, p in pairs)

    def unit_of(self, position: int) -> Unit:
        return self._scope.unit_of(self.parameters[position])

    def roots(self, expression: sp.Expr, is_slope: bool = False) -> tuple[sp.Expr, list[sp.Expr]] | None:
        """Returns a smooth closed form in the one trial value, and all the real roots of it or of its slope."""
        if self.is_costly:  # Writing out what runs a kernel takes long, and leaves nothing that SymPy can solve.
            return None
        (parameter,), whole = self.parameters, expression
        for named in reversed(self._needed):
            if named in self._computed and named != parameter and whole.has(named):
                declared = self._scope.named[named]
                whole = substituted(whole, {named: declared.formula() if declared.formula else declared.value})
                if written_size(whole) > _LONGEST_SOLVED or holds(whole, Supplied):
                    return None
        whole = spelled_out(whole)
        if any(part.has(parameter) for part in whole.atoms(sp.Piecewise, sp.Min, sp.Max, sp.Abs)):
            return None
        whole = whole.xreplace({parameter: self.trials[0]})
        found = attempt(partial(_real_roots, whole.diff(self.trials[0]) if is_slope else whole, self.trials[0]), _WORK)
        return None if found is None else (whole, found)


def _real_roots(expression: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Returns all the real roots, or raises unless SymPy knows them to be all. One that is not real is undefined."""
    found = sp.solveset(expression, x, sp.Reals)
    while isinstance(found, sp.Complement | sp.Intersection):
        kept = found.args if isinstance(found, sp.Intersection) else found.args[:1]
        found = next((part for part in kept if part != sp.Reals), sp.Reals)
    if not isinstance(found, sp.FiniteSet) or len(found) > 4 or not all(map(is_computable, found)):
        raise NoClosedForm
    return list(sp.ordered(found))


def bounds(scope: Scope, name: Text, texts: Sequence[Text], is_range: bool) -> tuple[sp.Expr, ...]:
    """Returns the bounds of a parameter, or its listed values, in its own unit."""
    parameter = scope.parameters[name].quantity.expr
    if parameter not in scope.named:
        raise InputError(name.at, f"'{name}' varies, so it has no one value to choose")
    values = tuple(scope.number(text, scope.unit_of(parameter), f"a value of '{name}'") for text in texts)
    if is_range:
        scope.require(values[0] < values[1], texts[1].at, "the bounds must rise, but are {} and {}", *values)
    return values


def fixed(scope: Scope, text: Text) -> sp.Basic:
    """Returns a condition in parameters and outputs alone."""
    condition = scope.condition(text).expr
    for varying in scope.variables(condition):
        raise InputError(text.at, f"this must be fixed by the parameters, but depends on '{varying}', which varies")
    return condition
