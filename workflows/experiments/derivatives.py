"""Exact derivatives of an output's closed form.

Closed forms cancel, and divide by zero where rates are equal. So they are evaluated a hair's breadth from the point,
in a direction where no two parameters agree, with as many digits as it takes. Doing so on both sides shows a kink.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import mpmath
import sympy as sp

from resilspec.compiler import budget, nodes
from resilspec.compiler.derivation import Output
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.resolve.scope import Scope

_WithPartials: TypeAlias = Callable[..., list[mpmath.mpf]]
"""Gives a value, and then its derivative in each argument."""

_HAIR = mpmath.mpf(10) ** -40
_DIGITS = (120, 240, 480, 960, 1920)
_AGREEMENT = 1e-20
_WORK = 30_000_000


@dataclass(frozen=True)
class Gradient:
    value: float
    derivatives: list[float]
    """NaN where the two sides differ."""


def free_parameters(scope: Scope, held: Collection[str]) -> list[sp.Symbol]:
    """The parameters that follow from no others, or have been given a value in place of their expression."""
    return [s for s, named in scope.named.items() if named.is_parameter and (named.value.is_number or s.name in held)]


class ClosedForm:
    """One output, or one key of it, with its derivatives in the parameters and along its axis."""

    def __init__(self, scope: Scope, output: Output, key: str | None, parameters: list[sp.Symbol]) -> None:
        self._scope, self._axis, self._parameters = scope, output.axis, parameters
        self._along = list(output.axis.at_index(0)) if output.axis else []
        self._function = budget.attempt(lambda: self._differentiated(_keyed(output, key), self._along), _WORK)
        self._positions: dict[int, list[_WithPartials | None]] = {}

    def _differentiated(self, expression: sp.Basic, along: list[sp.Symbol]) -> _WithPartials | None:
        """A function of the parameters and `along`, which gives the value and then each partial derivative."""
        for symbol, named in reversed(self._scope.named.items()):
            if symbol not in self._parameters and symbol in expression.free_symbols:
                expression = substituted(expression, {symbol: named.formula() if named.formula else named.value})
        if expression.has(nodes.Call) or not nodes.is_computable(expression):
            return None
        # No user's name may reach generated source.
        stand_ins = {symbol: sp.Dummy(real=True) for symbol in (*self._parameters, *along)}
        plain = nodes.spelled_out(expression).xreplace(stand_ins)
        partials = [plain.diff(s).replace(sp.DiracDelta, lambda *_: sp.S.Zero) for s in stand_ins.values()]
        # A count has no derivative, but the parameters beside it do.
        partials = [sp.nan if partial.has(sp.Derivative, sp.Subs) else partial for partial in partials]
        function: _WithPartials = sp.lambdify(
            list(stand_ins.values()), [plain, *partials], "mpmath", cse=True, docstring_limit=0
        )
        return function

    def gradient(self, values: Mapping[str, float], index: int) -> Gradient | None:
        """The value and its derivatives, or None if there is no closed form that can be evaluated here."""
        if self._function is None:
            return None
        if index not in self._positions:
            places = self._axis.at_index(index).values() if self._axis else ()
            self._positions[index] = [budget.attempt(lambda p=p: self._differentiated(p, [])) for p in places]  # type: ignore[misc]
        point = [values[symbol.name] for symbol in self._parameters]
        above, below = (self._settled(point, index, side) for side in (1, -1))
        if not above or not below:
            return None
        sizes = _sizes(above[0], point)
        derivatives = [
            float("nan") if not _agree(a, b, size) else float(a) if abs(a) > size * 1e-30 else 0.0
            for a, b, size in zip(above[1:], below[1:], sizes[1:], strict=True)
        ]
        return Gradient(float(above[0]), derivatives) if _agree(above[0], below[0], 0) else None

    def _settled(self, point: list[float], index: int, side: int) -> list[mpmath.mpf] | None:
        before = None
        for digits in _DIGITS:
            with mpmath.workdps(digits):
                try:
                    found = self._total(point, index, side)
                except ZeroDivisionError:
                    continue
                except (ArithmeticError, ValueError, TypeError, NameError):
                    return None
                if before and all(
                    _agree(a, b, size) or (mpmath.isnan(a) and mpmath.isnan(b))
                    for a, b, size in zip(before, found, _sizes(found[0], point), strict=True)
                ):
                    return found
                before = found
        return None

    def _total(self, point: list[float], index: int, side: int) -> list[mpmath.mpf]:
        """The value and its derivatives, with the chain rule for times that depend on parameters."""
        # Logarithms of primes, so that no sum of the steps equals another. Zero is often a bound, so it only rises.
        steps = [_HAIR * mpmath.log(sp.prime(n + 1)) for n in range(len(point))]
        near = [mpmath.mpf(repr(x)) * (1 + side * step) if x else step for x, step in zip(point, steps, strict=True)]
        positions = [function(*near) for function in self._positions[index]]  # type: ignore[misc]
        assert self._function is not None
        value, *partials = map(mpmath.mpf, self._function(*near, *(mpmath.mpf(p[0]) for p in positions)))
        along = list(zip(partials[len(near) :], positions, strict=True))
        return [value] + [partials[i] + sum(d * p[i + 1] for d, p in along if p[i + 1]) for i in range(len(near))]


def _keyed(output: Output, key: str | None) -> sp.Basic:
    whole = output.closed_form()
    return sp.sympify(whole if key is None else whole[key], strict=True)


def _sizes(value: mpmath.mpf, point: list[float]) -> list[mpmath.mpf]:
    """The size against which the error of the value, and of each derivative, is judged."""
    return [0, *(abs(value / (x or 1)) for x in point)]


def _agree(a: mpmath.mpf, b: mpmath.mpf, size: mpmath.mpf) -> bool:
    return bool(abs(a - b) <= _AGREEMENT * (abs(a) + size))
