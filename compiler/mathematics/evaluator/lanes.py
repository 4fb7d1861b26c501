"""How forms are evaluated: on many values of their variables at once, and with as many digits as it takes.

A form is evaluated in passes of rising precision until it settles. What only a numerical method can find, such
as most integrals, is found once, with an error, and each pass reuses it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, singledispatch, wraps
from typing import TypeVar, cast

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator.arithmetic import (
    Arithmetic,
    Floats,
    Indices,
    Precise,
    Values,
    is_finite,
    number,
)
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.substitution import substituted

E = TypeVar("E", bound=sp.Basic)

WORKING_DIGITS = 40
"""Of numerical methods and recurrences."""
UNDERFLOW = mpmath.mpf("1e-290")
_PASSES = (50, 80, 400, 1600, 6400)
_SETTLED = 1e-24
_NOTHING = mpmath.mpf("1e-330")
_BLOCK = 2**17
_MOST_SHIFTS = 12


class NoAnswer(Exception):
    """The evaluator cannot find this value with the work that it is allowed. The message says why."""


@dataclass(frozen=True)
class Estimate:
    value: mpmath.mpf | str | None
    """None if it is undefined or unbounded."""
    error: mpmath.mpf | float = 0.0


@singledispatch
def meaning(expression: sp.Basic, lanes: Lanes) -> Values:
    """Returns the values of an expression of one type. Call `Lanes.of` instead, which remembers them."""
    raise TypeError(f"the evaluator has no meaning for {type(expression).__name__}")


@lru_cache(maxsize=2**16)
def free_symbols(expression: sp.Basic) -> frozenset[sp.Symbol]:
    if not expression.args or hasattr(expression, "bound_symbols") or type(expression).__name__ in ("Limit", "Body"):
        return frozenset(expression.free_symbols)
    return frozenset().union(*map(free_symbols, expression.args))


@dataclass(eq=False)
class Lanes:
    """Values of the bound variables. Each has `size` values, or one that all lanes share."""

    evaluator: Evaluator
    arithmetic: Arithmetic
    values: Mapping[sp.Symbol, Values] = field(default_factory=dict)
    size: int = 1
    _known: dict[sp.Basic, Values] = field(default_factory=dict)

    def of(self, expression: sp.Basic) -> Values:
        """Returns an expression's values: one for each lane, or one for all."""
        found = self._known.get(expression)
        if found is None:
            if free_symbols(expression).isdisjoint(self.values):
                found = self.evaluator.constant(expression, self.arithmetic)
            else:
                self.evaluator.spend(1 + self.size * self.arithmetic.cost * (4 if expression.is_Function else 1))
                found = meaning(expression, self)
            self._known[expression] = found
        return found

    def each(self, expression: sp.Basic) -> Values:
        """Returns an expression's value in each lane."""
        return np.broadcast_to(self.of(expression), self.size)

    def numbers(self, *values: mpmath.mpf | float | str) -> Values:
        return self.arithmetic.numbers(list(values))

    def binding(self, values: Mapping[sp.Symbol, Values]) -> Lanes:
        """Returns new lanes with these variables alone."""
        return Lanes(self.evaluator, self.arithmetic, values, max((v.size for v in values.values()), default=1))

    def taken(self, owners: Indices, more: Mapping[sp.Symbol, Values] | None = None) -> Lanes:
        """Returns a copy of each of the owners' lanes, with more variables bound."""
        kept = {s: values[owners] if values.size > 1 else values for s, values in self.values.items()}
        return Lanes(self.evaluator, self.arithmetic, kept | dict(more or {}), owners.size)

    def using(self, arithmetic: Arithmetic) -> Lanes:
        if arithmetic is self.arithmetic:
            return self
        return Lanes(self.evaluator, arithmetic, {s: arithmetic.numbers(v) for s, v in self.values.items()}, self.size)

    def along(self, body: sp.Basic, variable: sp.Symbol, owners: Indices, places: Values) -> Values:
        """Returns the body at each place of the variable, in the lane that owns that place."""
        blocks = [slice(start, start + _BLOCK) for start in range(0, owners.size, _BLOCK)]
        found = [self.taken(owners[block], {variable: places[block]}).each(body) for block in blocks]
        return np.concatenate(found) if found else places


class Pass(Precise):
    """One evaluation of a whole form, at one precision."""

    def __init__(self, digits: int, shifts: Mapping[Hashable, int] | None = None) -> None:
        super().__init__(digits)
        self.shifts = shifts or {}
        """Approximate values to move by their errors, each with a sign."""
        self.approximated: dict[Hashable, None] = {}


class Evaluator:
    """Evaluates forms at one set of values for the spec's symbols."""

    def __init__(
        self,
        values: Mapping[sp.Symbol, sp.Expr],
        supply: Callable[[sp.Expr, tuple[sp.Symbol, ...]], object] | None = None,
        instead: Mapping[Measure, sp.Expr] | None = None,
        is_nudged: bool = False,
    ) -> None:
        self.values, self.supply, self.instead = values, supply, instead or {}
        self.is_nudged = is_nudged
        """Whether each given value is moved by a hair of its own, which turns 0 / 0 into its limit."""
        self.working, self.floats = Precise(WORKING_DIGITS), Floats()
        self.work = 0.0
        """Operations so far. It depends on the forms alone, so an audit checks the same points on any machine."""
        self.most_work = np.inf
        self.is_careful, self.has_hurried = False, False
        """Unless it is careful, it integrates densities in floats, and notes that it has."""
        self.has_underflow = False
        """Whether a measure has been too small for floats to hold."""
        self.kept: dict[Hashable, object] = {}
        """For operators to keep what they find."""
        self._approximations: dict[Hashable, tuple[Values, Values]] = {}
        self._shared: dict[Hashable, tuple[Values, mpmath.mpf, dict[Hashable, None]]] = {}
        self._estimates: dict[Hashable, tuple[Values, Values]] = {}
        self._inner: dict[sp.Basic, tuple[float, float]] = {}
        """The largest error and value of each approximation within the method that is running."""

    def spend(self, work: float) -> None:
        self.work += work
        if self.work > self.most_work:
            raise NoAnswer("its definition takes too long to evaluate")

    def estimate(self, form: sp.Basic, arguments: Mapping[sp.Symbol, sp.Expr] | None = None) -> Estimate:
        """Returns a form's value and error. Raises `NoAnswer` if that takes more than `most_work`."""
        with np.errstate(all="ignore"), mpmath.workdps(WORKING_DIGITS):
            (value,), (error,) = self._estimated(form, tuple((arguments or {}).items()))
            if isinstance(value, str):
                return Estimate(value)
            value = number(int(value) if isinstance(value, bool | np.bool_) else value)
            return Estimate(value, error) if mpmath.isfinite(value) else Estimate(None, error)

    def _estimated(self, form: sp.Basic, arguments: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> tuple[Values, Values]:
        if (form, arguments) in self._estimates:
            return self._estimates[form, arguments]

        def find(arithmetic: Pass) -> Values:
            lanes = Lanes(self, arithmetic)
            return lanes.binding({s: lanes.of(value) for s, value in arguments}).of(form)

        values, last = self.settled(find)
        errors = last.numbers([0])
        floored = [key for key in last.approximated if getattr(cast(tuple[object], key)[0], "has_floor", False)]
        if floored and not (_are_numbers(values) and is_finite(values).all()):
            with mpmath.workdps(last.digits):
                if any(str(find(Pass(last.digits, {key: sign}))) != str(values) for key in floored for sign in (1, -1)):
                    raise NoAnswer("it rests on a probability that is too small for its method")
        inexact = list(last.approximated) if _are_numbers(values) else []
        if inexact and not is_finite(values).all():  # That may be for want of an approximation with no bound.
            is_open = any((self._approximations[key][1] == np.inf).any() for key in inexact)
            errors, inexact = last.numbers([np.inf if is_open else 0]), []
        groups = [inexact[start::_MOST_SHIFTS] for start in range(min(len(inexact), _MOST_SHIFTS))]
        for group in groups:
            with mpmath.workdps(last.digits):
                moved = [find(Pass(last.digits, dict.fromkeys(group, sign))) for sign in (1, -1)]
            changes = [change for other in moved if is_finite(change := abs(other - values)).all()]
            errors = errors + max(changes, default=last.numbers([np.inf]))
        self._estimates[form, arguments] = values, errors
        return values, errors

    def settled(self, find: Callable[[Pass], Values]) -> tuple[Values, Pass]:
        """Returns what `find` gives once more digits no longer change it, and the pass that gave it."""
        before = None
        for digits in _PASSES:
            with mpmath.workdps(digits):
                found = find(last := Pass(digits))
                if not _are_numbers(found):
                    return found, last
                if before is not None and last.dropped < _NOTHING:
                    is_close = abs(found - before) <= abs(found) * _SETTLED
                    is_nothing = ~is_close & (abs(found) < _NOTHING) & (abs(before) < _NOTHING)
                    if (is_close | is_nothing | ~(is_finite(found) | is_finite(before))).all():
                        return np.where(is_nothing, last.numbers([0]), found), last
            before = found
        raise NoAnswer(f"it does not settle within {_PASSES[-1]:,} digits")

    def constant(self, expression: sp.Basic, arithmetic: Arithmetic) -> Values:
        """Returns the value of an expression with no bound variable."""
        if isinstance(arithmetic, Pass) or expression.is_Rational:
            return self.once(expression, arithmetic, lambda: meaning(expression, Lanes(self, arithmetic)))
        found = arithmetic.known.get(expression)
        if found is None:
            found, errors = self._estimated(expression, ())
            if _are_numbers(found):
                self._note_inner(expression, found, errors)
                found = arithmetic.numbers(found)
                if errors[0]:
                    return found  # Not kept, so that each method that uses it takes on its error.
            arithmetic.known[expression] = found
        return found

    def once(self, key: Hashable, arithmetic: Arithmetic, find: Callable[[], Values]) -> Values:
        """Returns what `find` gives, and keeps it. Passes of one precision share it, with what it rests on."""
        if not isinstance(arithmetic, Pass) or arithmetic.shifts:
            if key not in arithmetic.known:
                arithmetic.known[key] = find()
            return arithmetic.known[key]
        dropped, approximated = arithmetic.dropped, arithmetic.approximated
        if (shared := self._shared.get((key, arithmetic.digits))) is None:
            self.spend(arithmetic.cost)
            arithmetic.dropped, arithmetic.approximated = 0, {}
            try:
                shared = self._shared[key, arithmetic.digits] = find(), arithmetic.dropped, arithmetic.approximated
            finally:
                arithmetic.dropped, arithmetic.approximated = dropped, approximated
        if shared[1] and shared[1] > dropped:
            arithmetic.dropped = shared[1]
        approximated |= shared[2]
        return shared[0]

    def approximated(self, expression: E, lanes: Lanes, method: Callable[[E, Lanes], tuple[Values, Values]]) -> Values:
        arithmetic = lanes.arithmetic
        if not isinstance(arithmetic, Pass):
            values, errors = method(expression, lanes)
            self._note_inner(expression, values, errors)
            return arithmetic.numbers(values)
        used = {s: values for s, values in lanes.values.items() if s in free_symbols(expression)}
        key = (expression, *((s, *(mpmath.nstr(x, 30) for x in values)) for s, values in used.items()))
        if key not in self._approximations:
            outer, self._inner = self._inner, {}
            with mpmath.workdps(WORKING_DIGITS):
                values, errors = map(self.working.numbers, method(expression, lanes.binding(used).using(self.working)))
                share = max((error / value for error, value in self._inner.values()), default=0)
                self._approximations[key] = values, errors + abs(values) * share if share else errors
            self._inner = outer
        values, errors = self._approximations[key]
        if (errors > 0).any():
            arithmetic.approximated[key] = None
        return values + errors * arithmetic.shifts[key] if key in arithmetic.shifts else values

    def _note_inner(self, expression: sp.Basic, values: Values, errors: Values) -> None:
        """A method's result is no better than the values that it was made from."""
        known = is_finite(values) & is_finite(errors) & (values != 0)
        if known.any():
            error, value = self._inner.get(expression, (0.0, 0.0))
            largest = np.broadcast_to(errors, known.shape)[known].max()
            self._inner[expression] = max(error, largest), max(value, abs(values[known]).max())


def approximate(method: Callable[[E, Lanes], tuple[Values, Values]]) -> Callable[[E, Lanes], Values]:
    """Makes a meaning of a numerical method, which returns values and their errors in either arithmetic."""

    @wraps(method)
    def values(expression: E, lanes: Lanes) -> Values:
        return lanes.evaluator.approximated(expression, lanes, method)

    return values


def supplied(node: sp.Expr, lanes: Lanes) -> object:
    """Returns what the runtime gives for a part of a given: one thing, or a number for each lane if they differ."""
    evaluator, bound = lanes.evaluator, sorted(free_symbols(node) & lanes.values.keys(), key=str)
    columns = {s: lanes.values[s].astype(float) for s in bound}
    varying = tuple(s for s in bound if np.unique(columns[s]).size > 1)
    node = substituted(node, {s: exactly(columns[s][0]) for s in bound if s not in varying})
    if (node, varying) not in evaluator.kept:
        if evaluator.supply is None:
            raise NoAnswer("it needs data")
        evaluator.kept[node, varying] = evaluator.supply(node, varying)
    found = evaluator.kept[node, varying]
    return cast(Callable[..., object], found)(*(columns[s] for s in varying)) if varying else found


def exactly(value: float) -> sp.Expr:
    """Returns the decimal that a float is written as."""
    return sp.Rational(repr(float(value))) if np.isfinite(float(value)) else sp.sympify(float(value))


def _are_numbers(values: Values) -> bool:
    return values.dtype != bool and not any(isinstance(value, str) for value in values)
