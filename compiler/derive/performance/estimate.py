"""A quantity as it is evaluated, with its error and the mathematics that it stands for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Estimate:
    value: sp.Expr
    formula: sp.Expr
    error: sp.Expr = sp.S.Zero
    """A bound to first order; 0 for a closed form."""

    @classmethod
    def exact(cls, value: sp.Expr) -> Estimate:
        return cls(value, value)

    @classmethod
    def total(cls, parts: Iterable[Estimate]) -> Estimate:
        listed = list(parts)
        return cls(*(sp.Add(*(getattr(p, name) for p in listed)) for name in ("value", "formula", "error")))

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate.total([self, other])

    def __sub__(self, other: Estimate) -> Estimate:
        return self + Estimate(-other.value, -other.formula, other.error)

    def __mul__(self, factor: sp.Expr) -> Estimate:
        error = self.error * _size(factor) if self.error != 0 else self.error
        return Estimate(_product(self.value, factor), _product(self.formula, factor), error)

    def __truediv__(self, other: Estimate) -> Estimate:
        """Undefined where the divisor is written as 0."""
        if other.value == 0:
            return Estimate.exact(sp.nan)
        ratio = self.value / other.value
        error = self.error + (_size(ratio) * other.error if other.error != 0 else 0)
        return Estimate(ratio, self.formula / other.formula, error / _size(other.value) if error != 0 else error)

    def where(self, condition: sp.Basic, otherwise: Estimate) -> Estimate:
        pairs = zip(
            (self.value, self.formula, self.error), (otherwise.value, otherwise.formula, otherwise.error), strict=True
        )
        return Estimate(*(sp.Piecewise((a, condition), (b, True)) for a, b in pairs))


def _product(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """SymPy would multiply a number into 1 - x, which then no longer vanishes exactly at x = 1."""
    (first, left), (second, right) = left.as_coeff_Mul(), right.as_coeff_Mul()
    number, rest = first * second, left * right
    return sp.Mul(number, rest, evaluate=not rest.is_Add or number in (0, 1, -1))


def _size(value: sp.Expr) -> sp.Expr:
    return sp.Abs(value, evaluate=bool(value.is_number))
