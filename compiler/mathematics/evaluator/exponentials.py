"""Integrals and derivatives of sums of terms c x^k exp(a x), in any number of variables, term by term."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Context, Decimal
from functools import lru_cache, partial, reduce
from itertools import count
from math import prod
from typing import cast

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.declared import Declared
from resilspec.compiler.mathematics.evaluator.arithmetic import FUNCTIONS, Indices, Values
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, Pass, free_symbols, meaning
from resilspec.compiler.mathematics.measure import Stage, Use, term_by_term
from resilspec.compiler.mathematics.operators import Defined
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.mathematics.times import Cancelling

Factor = tuple[int, Decimal, int]
"""(variable, a, k), for x^k exp(a x)."""
Terms = dict[tuple[Factor, ...], mpmath.mpf]
"""Each product of factors, in the order of their variables, with its coefficient."""

_RATE_DIGITS = 36
"""Rates are rounded to this once, and then added exactly, so that equal ones are known to be equal."""
_EXACT = Context(prec=2000)
_MOST_TERMS, _AT_ONCE = 20_000, 12
_HAIR = mpmath.mpf(2) ** -70


class _NotExponential(Exception):
    pass


def values(form: sp.Basic, lanes: Lanes) -> Values | None:
    """Returns the values of a form whose integrals and derivatives can all be taken term by term, or else None."""
    if not (lanes.arithmetic.is_precise and applies(form, lanes)):
        return None
    if isinstance(lanes.arithmetic, Pass):
        return _summed(form, lanes, lanes.arithmetic)
    # Searches go over one grid again and again.
    used = [lanes.each(s) for s in lanes.values if s in free_symbols(form)]
    keys = [tuple(column[lane] for column in used) for lane in range(lanes.size)]
    known = cast(dict[tuple[mpmath.mpf, ...], mpmath.mpf], lanes.evaluator.kept.setdefault(("summed", form), {}))
    for block in _blocks(np.flatnonzero([key not in known for key in keys])):
        found, _ = lanes.evaluator.settled(partial(_summed, form, lanes.taken(block)))
        known.update(zip((keys[lane] for lane in block), found, strict=True))
    return lanes.numbers(*map(known.__getitem__, keys))


def _blocks(lanes: Indices) -> list[Indices]:
    """Returns them a few at a time. Few need many digits, and those lie together."""
    return [lanes[start : start + _AT_ONCE] for start in range(0, lanes.size, _AT_ONCE)]


@meaning.register
def _cancelling(whole: Cancelling, lanes: Lanes) -> Values:
    (form,), evaluator = whole.args, lanes.evaluator
    if isinstance(lanes.arithmetic, Pass):
        return lanes.of(form)
    used = [s for s in lanes.values if s in free_symbols(form)]
    cases, owners = np.unique(np.array([lanes.each(s) for s in used], dtype=float), axis=1, return_inverse=True)

    def nearby(chosen: Values, arithmetic: Pass) -> Values:
        """Returns the form with each variable moved by a hair of its own."""
        columns, hairs = map(arithmetic.numbers, chosen), (_HAIR * i for i in count(1))
        moved = {s: np.where(x == 0, hair, x + x * hair) for s, x, hair in zip(used, columns, hairs, strict=False)}
        return Lanes(evaluator, arithmetic, moved, chosen.shape[1]).of(form)

    blocks = (cases[:, block] for block in _blocks(np.arange(cases.shape[1])))
    found = np.concatenate([evaluator.settled(partial(nearby, block))[0] for block in blocks])
    found[(cases == 0).any(axis=0) & (abs(found) < 1e6 * _HAIR)] = 0
    return lanes.arithmetic.numbers(found)[owners.ravel()]


def _summed(form: sp.Basic, lanes: Lanes, arithmetic: Pass) -> Values:
    lanes = lanes.using(arithmetic)
    terms, variables = _expansion(form, lanes)
    lanes.evaluator.spend(12 * len(terms) * lanes.size * arithmetic.cost)

    gains, losses, bits = [], [], mpmath.mp.prec
    for lane in range(lanes.size):
        at = [lanes.values[s][lane % lanes.values[s].size] if s in lanes.values else None for s in variables]
        parts = [prod((_factor(at[v], a, k, bits) for v, a, k in key), start=c) for key, c in terms.items()]
        gains.append(mpmath.fsum(part for part in parts if not part < 0))
        losses.append(mpmath.fsum(part for part in parts if part < 0))
    return arithmetic.total([lanes.numbers(*gains), lanes.numbers(*losses)])


@lru_cache(maxsize=2**14)
def _factor(x: mpmath.mpf, rate: Decimal, power: int, precision: int) -> mpmath.mpf:
    """Returns x^power exp(rate x). A law, its derivative and the laws of its parts have the same factors."""
    return x**power * FUNCTIONS["exp"][0](x * _rate(rate, precision))


@lru_cache(maxsize=2**12)
def _rate(rate: Decimal, precision: int) -> mpmath.mpf:
    return mpmath.mpf(str(rate))


def applies(form: sp.Basic, lanes: Lanes) -> bool:
    """Returns whether `values` can evaluate a form in the lanes' variables."""
    if not _has_calculus(form):
        return False
    kept, key = lanes.evaluator.kept, ("is exponential", form, frozenset(lanes.values.keys() & free_symbols(form)))
    if key not in kept:
        try:
            with mpmath.workdps(50):
                _expansion(form, Lanes(lanes.evaluator, Pass(50), lanes.values))
            kept[key] = True
        except _NotExponential:
            kept[key] = False
    return bool(kept[key])


@lru_cache(maxsize=2**12)
def _has_calculus(form: sp.Basic) -> bool:
    return bool(form.has(sp.Integral, sp.Derivative))


def _expansion(form: sp.Basic, lanes: Lanes) -> tuple[Terms, list[sp.Symbol]]:
    arithmetic = cast(Pass, lanes.arithmetic)
    variables = frozenset(lanes.values.keys() & free_symbols(form))
    kept, key = lanes.evaluator.kept, ("expander", arithmetic.digits)
    expander = cast(_Expander, kept.setdefault(key, _Expander(Lanes(lanes.evaluator, Pass(arithmetic.digits)), [], {})))
    terms = expander.terms(form, variables)
    arithmetic.dropped = max(arithmetic.dropped, expander.constants.arithmetic.dropped)
    return terms, expander.variables


@dataclass(frozen=True)
class _Expander:
    constants: Lanes
    variables: list[sp.Symbol]
    known: dict[tuple[sp.Basic, frozenset[sp.Symbol]], Terms]

    def terms(self, form: sp.Basic, variables: frozenset[sp.Symbol]) -> Terms:
        key = form, variables & free_symbols(form)
        if key not in self.known:
            found = self._expanded(*key)
            if len(found) > _MOST_TERMS:
                raise _NotExponential
            self.constants.evaluator.spend(5 * len(found) * self.constants.arithmetic.cost)
            self.known[key] = found
        return self.known[key]

    def _position(self, variable: sp.Symbol) -> int:
        if variable not in self.variables:
            self.variables.append(variable)
        return self.variables.index(variable)

    def _expanded(self, form: sp.Basic, variables: frozenset[sp.Symbol]) -> Terms:
        if isinstance(form, sp.Integral):
            return self._integral(form, variables)
        if isinstance(form, sp.Derivative) and variables >= set(form.variables):
            return reduce(_derivative, map(self._position, form.variables), self.terms(form.expr, variables))
        if isinstance(form, sp.Subs) and len(form.variables) == 1:
            inner = self.terms(form.expr, variables | set(form.variables))
            return _at(inner, self._position(form.variables[0]), self.terms(form.point[0], variables))
        if not variables and not (form.has(sp.Integral) and (form.is_Add or form.is_Mul)):
            return self._constant(form)
        if form.is_Symbol:
            return {((self._position(form), Decimal(0), 1),): mpmath.mpf(1)}
        if form.is_Add:
            return _collected(term for part in form.args for term in self.terms(part, variables).items())
        if form.is_Mul:
            return reduce(_product, (self.terms(part, variables) for part in form.args))
        if form.is_Pow and form.exp.is_Integer and 0 < form.exp < 200:
            return reduce(_product, [self.terms(form.base, variables)] * int(form.exp))
        if isinstance(form, sp.exp):
            return _exponential(self.terms(form.args[0], variables), Decimal(1))
        if isinstance(form, sp.Sum | sp.Product) and (written := term_by_term(form)) != form:
            return self.terms(written, variables)
        if isinstance(form, sp.Piecewise):
            for value, condition in form.args:
                if free_symbols(condition) & variables:
                    break
                if self.constants.of(condition)[0]:
                    return self.terms(value, variables)
        if isinstance(form, Defined) and not (isinstance(form, Declared) or form.has(sp.Piecewise)):
            return self.terms(form.definition(), variables)
        if isinstance(form, Use) and not form.measure.is_given:
            for own in dict.fromkeys([form.measure.definition, form.measure.best_form(Stage.DERIVED)]):
                try:
                    return self.terms(substituted(own, form.bindings), variables)
                except _NotExponential:
                    continue
        raise _NotExponential

    def _constant(self, form: sp.Basic) -> Terms:
        arithmetic = cast(Pass, self.constants.arithmetic)
        (value,) = self.constants.of(form)
        if arithmetic.approximated or not mpmath.isfinite(value):
            arithmetic.approximated.clear()
            raise _NotExponential
        return _collected([((), value)])

    def _integral(self, integral: sp.Integral, variables: frozenset[sp.Symbol]) -> Terms:
        everything = variables | set(integral.variables)
        found = self.terms(integral.function, everything)
        for variable, low, high in integral.limits:
            position = self._position(variable)
            primitive = _primitive(found, position)
            upper, lower = (
                _decayed(primitive, position) if end == sp.oo else _at(primitive, position, self.terms(end, everything))
                for end in (high, low)
            )
            found = _collected([*upper.items(), *((factors, -value) for factors, value in lower.items())])
        return found


def _collected(terms: Iterable[tuple[tuple[Factor, ...], mpmath.mpf]]) -> Terms:
    total: Terms = {}
    for factors, coefficient in terms:
        total[factors] = total[factors] + coefficient if factors in total else coefficient
    return {factors: coefficient for factors, coefficient in total.items() if coefficient}


def _joined(*factors: Factor) -> tuple[Factor, ...]:
    total: dict[int, tuple[Decimal, int]] = {}
    for variable, rate, power in factors:
        before = total.get(variable)
        total[variable] = (_EXACT.add(before[0], rate), before[1] + power) if before else (rate, power)
    return tuple((variable, rate, power) for variable, (rate, power) in sorted(total.items()) if rate or power)


def _product(first: Terms, second: Terms) -> Terms:
    if len(first) * len(second) > 10 * _MOST_TERMS:
        raise _NotExponential
    return _collected((_joined(*a, *b), c * d) for a, c in first.items() for b, d in second.items())


def _exponential(line: Terms, factor: Decimal) -> Terms:
    """Returns exp(factor times a linear form)."""
    slopes = {factors: value for factors, value in line.items() if factors}
    if any(len(factors) > 1 or factors[0][1:] != (Decimal(0), 1) for factors in slopes):
        raise _NotExponential
    rates = [(f[0][0], _EXACT.multiply(factor, Decimal(mpmath.nstr(a, _RATE_DIGITS))), 0) for f, a in slopes.items()]
    return {_joined(*rates): mpmath.exp(mpmath.mpf(str(factor)) * line[()]) if () in line else mpmath.mpf(1)}


def _split(terms: Terms, variable: int) -> Mapping[tuple[Decimal, int], Terms]:
    """Returns the terms by their factor (a, k) in one variable, with that factor taken out."""
    groups: dict[tuple[Decimal, int], Terms] = defaultdict(dict)
    for factors, coefficient in terms.items():
        own = next((factor[1:] for factor in factors if factor[0] == variable), (Decimal(0), 0))
        groups[own][tuple(factor for factor in factors if factor[0] != variable)] = coefficient
    return groups


def _derivative(terms: Terms, variable: int) -> Terms:
    return _collected(
        (_joined(*others, (variable, rate, power)), coefficient * factor)
        for (rate, k), rest in _split(terms, variable).items()
        for power, factor in ((k, mpmath.mpf(str(rate))), (max(k - 1, 0), k))
        for others, coefficient in rest.items()
    )


def _primitive(terms: Terms, variable: int) -> Terms:
    """Returns a primitive in one variable, by parts."""
    found = []
    for (rate, k), rest in _split(terms, variable).items():
        parts = [(k, 1 / mpmath.mpf(str(rate))) if rate else (k + 1, mpmath.mpf(1) / (k + 1))]
        for power in range(k, 0, -1) if rate else ():
            parts.append((power - 1, -parts[-1][1] * power * parts[0][1]))
        found += [(_joined(*others, (variable, rate, p)), c * f) for p, f in parts for others, c in rest.items()]
    return _collected(found)


def _at(terms: Terms, variable: int, line: Terms) -> Terms:
    """Returns the terms with a linear form in place of the variable."""
    found: list[tuple[tuple[Factor, ...], mpmath.mpf]] = []
    powers: list[Terms] = [{(): mpmath.mpf(1)}]
    for (rate, k), rest in _split(terms, variable).items():
        while len(powers) <= k:
            powers.append(_product(powers[-1], line))
        found += _product(_product(rest, _exponential(line, rate)) if rate else rest, powers[k]).items()
    return _collected(found)


def _decayed(terms: Terms, variable: int) -> Terms:
    if any(rate >= 0 for rate, _ in _split(terms, variable)):
        raise _NotExponential
    return {}
