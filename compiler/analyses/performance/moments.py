"""Sums of terms c u^k exp(x u) cos(y u + p), and their integrals from 0 to 1 as functions that keep their digits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, reduce
from typing import NamedTuple

import sympy as sp
from mpmath.libmp import prec_to_dps

from resilspec.compiler.nodes import Special, own_symbol
from resilspec.compiler.resolve.profiles import PROGRESS
from resilspec.runtime.resilience import moments

_HIGHEST_POWER = 12
_MOST_TERMS = 60
_RATE = own_symbol("z", positive=True)


@cache
def _integrated(power: sp.Expr) -> sp.Expr:
    """Returns the integral of u^power exp(z u). It is analytic, so what holds for positive z holds for all but 0."""
    return sp.integrate(PROGRESS**power * sp.exp(_RATE * PROGRESS), (PROGRESS, 0, 1))


@cache
def _integrated_power(power: sp.Expr) -> sp.Expr:
    # A shape is finite at 0, so no power in it is negative.
    general = power if power.is_Integer else _RATE
    return sp.integrate(PROGRESS**general, (PROGRESS, 0, 1)).xreplace({_RATE: power})


class Integrated(Special):
    """An integral whose closed form cancels at small rates, so that a number for it takes many digits."""

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return self.definition().evalf(prec_to_dps(precision) + 3, maxn=2000) if self.is_number else None


class Moment(Integrated):
    """Moment(k, x) is the integral of u^k exp(x u)."""

    kernel = staticmethod(moments.moment)

    @classmethod
    def eval(cls, power: sp.Expr, rate: sp.Expr) -> sp.Expr | None:
        return _integrated_power(power) if rate == 0 else None

    def definition(self) -> sp.Expr:
        power, rate = self.args
        general = _integrated(power).xreplace({_RATE: rate})
        return sp.Piecewise((_integrated_power(power), sp.Eq(rate, 0)), (general, True))


class WaveMoment(Integrated):
    """WaveMoment(k, x, y, p) is the integral of u^k exp(x u) cos(y u + p)."""

    kernel = staticmethod(moments.wave_moment)

    @classmethod
    def eval(cls, power: sp.Expr, rate: sp.Expr, frequency: sp.Expr, phase: sp.Expr) -> sp.Expr | None:
        if frequency == 0:
            return sp.cos(phase) * Moment(power, rate)
        if rate == 0 and phase.is_number and (2 * frequency / sp.pi).is_Integer:
            return sp.integrate(Term(power, rate, frequency, phase).expression, (PROGRESS, 0, 1))
        return None

    def _general(self) -> sp.Expr:
        """Returns the real part of exp(i p) Moment(k, x + i y)."""
        power, x, y, phase = self.args
        a, b, growth = sp.Dummy(real=True), sp.Dummy(real=True), sp.Dummy()
        whole = _integrated(power).xreplace({sp.exp(_RATE): growth}).expand()
        total = sp.S.Zero
        for order, size, angle in ((1, sp.exp(x), y + phase), (0, 1, phase)):
            real, imaginary = whole.coeff(growth, order).xreplace({_RATE: 1 / (a + sp.I * b)}).expand().as_real_imag()
            total += size * (real * sp.cos(angle) - imaginary * sp.sin(angle))
        return total.xreplace({a: x / (x**2 + y**2), b: -y / (x**2 + y**2)})

    def definition(self) -> sp.Expr:
        power, x, y, phase = self.args
        still = sp.false if x.is_zero is False or y.is_zero is False else sp.Eq(x**2 + y**2, 0)
        return sp.Piecewise((sp.cos(phase) * _integrated_power(power), still), (self._general(), True))


class Term(NamedTuple):
    power: sp.Expr = sp.S.Zero
    rate: sp.Expr = sp.S.Zero
    frequency: sp.Expr = sp.S.Zero
    phase: sp.Expr = sp.S.Zero

    @property
    def expression(self) -> sp.Expr:
        return PROGRESS**self.power * sp.exp(self.rate * PROGRESS) * sp.cos(self.frequency * PROGRESS + self.phase)


Terms = dict[Term, sp.Expr]
"""Each with its coefficient."""


class Outside(Exception):
    """The expression is no such sum, or too long a one."""


def terms_of(expression: sp.Expr) -> Terms:
    """Multiplies out in u alone, so that coefficients stay as the user wrote them."""
    if not expression.has(PROGRESS):
        return _collected([(Term(), expression)])
    if expression.is_Add:
        return _collected(pair for part in expression.args for pair in terms_of(part).items())
    if expression.is_Mul:
        return reduce(_product, map(terms_of, expression.args))
    if isinstance(expression, sp.cos | sp.sin):
        phase, frequency = _line(expression.args[0])
        shift = sp.pi / 2 if isinstance(expression, sp.sin) else 0
        return {Term(frequency=frequency, phase=phase - shift): sp.S.One}
    base, exponent = expression.as_base_exp()
    if not base.has(PROGRESS) and base.is_positive is not False:
        offset, slope = _line(exponent)
        return {Term(rate=slope * sp.log(base)): base**offset}
    if base == PROGRESS and not exponent.has(PROGRESS) and not exponent.is_negative:
        return {Term(power=exponent): sp.S.One}
    if exponent.is_Integer and 1 < exponent <= _HIGHEST_POWER:
        return reduce(_product, [terms_of(base)] * int(exponent))
    raise Outside


def _line(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    terms = terms_of(expression)
    if terms.keys() - {Term(), Term(sp.S.One)}:
        raise Outside
    return terms.get(Term(), sp.S.Zero), terms.get(Term(sp.S.One), sp.S.Zero)


def _collected(pairs: Iterable[tuple[Term, sp.Expr]]) -> Terms:
    parts = defaultdict(list)
    for term, coefficient in pairs:
        parts[term].append(coefficient)
    if len(parts) > _MOST_TERMS:
        raise Outside
    return {term: total for term, listed in parts.items() if (total := sp.Add(*listed)) != 0}


def _product(left: Terms, right: Terms) -> Terms:
    pairs = []
    for a, first in left.items():
        for b, second in right.items():
            signs = (1, -1) if a.frequency != 0 and b.frequency != 0 else (1,)
            for sign in signs:
                term = Term(
                    a.power + b.power, a.rate + b.rate, a.frequency + sign * b.frequency, a.phase + sign * b.phase
                )
                factor = first * second / len(signs)
                is_wave = term.frequency != 0
                pairs.append((term, factor) if is_wave else (Term(*term[:2]), factor * sp.cos(term.phase)))
    return _collected(pairs)


def integral_of(terms: Terms) -> sp.Expr:
    for term in terms:
        is_tabled = term.power.is_Integer and term.power <= _HIGHEST_POWER
        if not (is_tabled or term.rate == term.frequency == 0):
            raise Outside
    return sp.Add(*(coefficient * WaveMoment(*term) for term, coefficient in terms.items()))
