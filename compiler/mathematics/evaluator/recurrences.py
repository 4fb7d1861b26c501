"""Recurrences, and the measures that read them: one value at a time, each of which is kept.

A recurrence cannot fill lanes, and on single values arrays cost far more than they save. So its forms become
plain functions here. They work in decimals, so that a tie in the spec's own numbers stays one, and leave to the
lanes whatever is more than arithmetic.
"""

from __future__ import annotations

import decimal
import operator
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import cache, lru_cache, partial, reduce, singledispatchmethod
from itertools import count, pairwise
from math import prod
from typing import Any, TypeAlias, cast

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.declared import Declared, Interpolated
from resilspec.compiler.mathematics.evaluator import searches
from resilspec.compiler.mathematics.evaluator.arithmetic import Values
from resilspec.compiler.mathematics.evaluator.lanes import WORKING_DIGITS, Evaluator, Lanes, free_symbols, supplied
from resilspec.compiler.mathematics.measure import Measure, Use, uses
from resilspec.compiler.mathematics.operators import Entry, First, HasValue, Indicator, Largest, Last, Over, Smallest

Scalar: TypeAlias = Any
"""An int, a Decimal, a truth or a text, as the form's own type has it."""
Scalars: TypeAlias = tuple[Scalar, ...]
Function: TypeAlias = Callable[[Scalars], Scalar]
Variables: TypeAlias = tuple[sp.Symbol, ...]

_CONTEXT = decimal.Context(WORKING_DIGITS, traps=[])
_TIE, _NAN, _ONE = Decimal(10) ** (6 - WORKING_DIGITS), Decimal("NaN"), Decimal(1)
_MOST_SCANNED_POINTS = 100
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}


@lru_cache(maxsize=2**10)
def is_stepwise(measure: Measure) -> bool:
    """Returns whether a measure is a recurrence, or reads one at its own arguments."""
    if measure.is_recurrent or not measure.arguments or not _is_plain(measure):
        return measure.is_recurrent
    return any(use.measure.is_recurrent for use in uses(measure.definition))


def _is_plain(measure: Measure) -> bool:
    return not (measure.links or measure.is_tabulated)


def values(measure: Measure, lanes: Lanes) -> Values:
    """Returns a stepwise measure's values, in lanes that bind its arguments."""
    if _Steps not in lanes.evaluator.kept:
        lanes.evaluator.kept[_Steps] = _Steps(lanes.evaluator)
    steps = cast(_Steps, lanes.evaluator.kept[_Steps])
    lanes.arithmetic.coarsest_tie = lanes.evaluator.working.tie
    with decimal.localcontext(_CONTEXT):
        columns = [_scalars(lanes.values[argument]) for argument in measure.arguments]
        lanes.evaluator.spend(lanes.size / 4)
        places = zip(*(column * (lanes.size // len(column)) for column in columns), strict=True)
        found = list(map(steps.measure(measure), places))
    if isinstance(found[0], bool | str):
        return np.array(found, dtype=bool if isinstance(found[0], bool) else object)
    return _numbers(found, lanes)


def _scalars(values: Values) -> list[Scalar]:
    if values.dtype == float and (abs(values) < 1e15).all() and (values == np.rint(values)).all():
        return list(values.astype(np.int64).tolist())
    return list(map(_scalar, values.tolist()))


def _scalar(value: float | mpmath.mpf | str) -> Scalar:
    if isinstance(value, int | str):
        return value
    found = Decimal(repr(value) if isinstance(value, float) else mpmath.nstr(value, WORKING_DIGITS - 2))
    return int(found) if abs(found) < 10**15 and found == int(found) else found


def _numbers(scalars: Sequence[Scalar], lanes: Lanes) -> Values:
    if not lanes.arithmetic.is_precise:
        return np.array(list(map(float, scalars)))
    return lanes.numbers(*(x if isinstance(x, int) else str(x) if x.is_finite() else float(x) for x in scalars))


def _plus(a: Scalar, b: Scalar) -> Scalar:
    """Returns the sum, which is exactly 0 where it is only its terms' rounding."""
    total = a + b
    return total if type(total) is int or not abs(total) < abs(a) * _TIE else 0


def _floor(x: Scalar) -> Scalar:
    if isinstance(x, int) or not x.is_finite():
        return x
    return round(x) if _plus(x, -round(x)) == 0 else int(x.to_integral_value(decimal.ROUND_FLOOR))


_BINARY: dict[type, Callable[[Scalar, Scalar], Scalar]] = {
    sp.Add: _plus,
    sp.Min: lambda a, b: b if b < a or b != b else a,
    sp.Max: lambda a, b: b if b > a or b != b else a,
    sp.Mod: lambda a, b: a % b if type(a) is type(b) is int and b else _plus(a, -b * _floor(_ONE * a / b)),
}
_UNARY: dict[type, Callable[[Scalar], Scalar]] = {
    sp.Not: operator.not_,
    Indicator: int,
    HasValue: lambda x: x == x,
    sp.floor: _floor,
    sp.ceiling: lambda x: -_floor(-x),
    sp.exp: _CONTEXT.exp,
    sp.log: _CONTEXT.ln,
    sp.Abs: abs,
}


class _Steps:
    """Turns forms into functions of their variables' values."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.measure = cache(self._measure)

    def _measure(self, measure: Measure) -> Function:
        spend = self._evaluator.spend
        form = self._evaluator.instead.get(measure, measure.definition)
        if not (measure.is_recurrent or _is_plain(measure)):
            return cache(self._in_lanes(measure(), measure.arguments))
        function, work = self.function(form, measure.arguments), 1 + sum(1 for _ in sp.preorder_traversal(form)) / 30
        known: dict[Scalars, Scalar] = {}
        terms: dict[Scalars, list[Scalar]] = {}

        def kept(at: Scalars) -> Scalar:
            if (found := known.get(at)) is None:
                spend(work)
                found = known[at] = function(at)
            return found

        def from_the_start(at: Scalars) -> Scalar:
            if not at[0] >= 0:
                return _NAN
            step, found = int(at[0]), terms.setdefault(at[1:], [])
            while len(found) <= step:
                spend(work)
                found.append(function((len(found), *at[1:])))
            return found[step]

        return from_the_start if measure.is_recurrent else kept

    def function(self, form: sp.Basic, variables: Variables) -> Function:
        if not free_symbols(form).isdisjoint(variables):
            return self._varying(form, variables)
        constant = cache(partial(self._in_lanes(form, ()), ()))
        return lambda at: constant()

    def _operands(self, form: sp.Basic, variables: Variables) -> list[Function]:
        return [self.function(part, variables) for part in form.args]

    def _in_lanes(self, form: sp.Basic, variables: Variables) -> Function:
        evaluator = self._evaluator
        # Quadrature in high precision would take longer than all the steps.
        lanes = Lanes(evaluator, evaluator.floats if isinstance(form, sp.Integral) else evaluator.working)

        def found(at: Scalars) -> Scalar:
            evaluator.spend(20 if lanes.arithmetic.is_precise else 500)
            with mpmath.workdps(WORKING_DIGITS):
                bound = lanes.binding({s: _numbers([x], lanes) for s, x in zip(variables, at, strict=True)})
                return _scalars(bound.of(form))[0]

        return found

    @singledispatchmethod
    def _varying(self, form: sp.Basic, variables: Variables) -> Function:
        if binary := _BINARY.get(type(form)):
            return reduce(lambda a, b: lambda at: binary(a(at), b(at)), self._operands(form, variables))
        if unary := _UNARY.get(type(form)):
            operand = self.function(form.args[0], variables)
            return lambda at: unary(operand(at))
        if isinstance(form, sp.Function) and all(isinstance(part, sp.Expr) for part in form.args):
            stand_ins, operands = tuple(sp.Dummy(real=True) for _ in form.args), self._operands(form, variables)
            function = lru_cache(maxsize=8)(self._in_lanes(form.func(*stand_ins), stand_ins))
            return lambda at: function(tuple(operand(at) for operand in operands))
        return self._in_lanes(form, variables)

    @_varying.register
    def _symbol(self, form: sp.Symbol, variables: Variables) -> Function:
        return operator.itemgetter(max(i for i, variable in enumerate(variables) if variable == form))

    @_varying.register
    def _use(self, form: Use, variables: Variables) -> Function:
        measure, known = form.measure, self.measure  # Looked up when called, since a recurrence uses itself.
        if form.args[1:] == variables:
            return lambda at: known(measure)(at)
        operands = [self.function(part, variables) for part in form.args[1:]]
        return lambda at: known(measure)(tuple([operand(at) for operand in operands]))

    @_varying.register
    def _declared(self, form: Declared, variables: Variables) -> Function:
        if any(free_symbols(part) & set(variables) for part in form.args[:-1]):
            return self._in_lanes(form, variables)
        x, argument = sp.Dummy(real=True), self.function(form.argument, variables)
        is_short = isinstance(form, Interpolated) and len(form.xs) <= _MOST_SCANNED_POINTS
        function = self.function(form.at(x).definition(), (x,)) if is_short else self._in_lanes(form.at(x), (x,))
        return lambda at: function((value,)) if (value := argument(at)) == value else _NAN

    @_varying.register
    def _product(self, form: sp.Mul, variables: Variables) -> Function:
        switches = [self.function(part, variables) for part in form.args if isinstance(part, Indicator)]
        factors = [self.function(part, variables) for part in form.args if not isinstance(part, Indicator)]
        return lambda at: prod([f(at) for f in factors]) if all(switch(at) for switch in switches) else 0

    @_varying.register
    def _power(self, form: sp.Pow, variables: Variables) -> Function:
        base, exponent = self._operands(form, variables)
        return lambda at: Decimal(base(at)) ** power if (power := exponent(at)) else 1

    @_varying.register
    def _cases(self, form: sp.Piecewise, variables: Variables) -> Function:
        cases = [self._operands(case, variables) for case in form.args]

        def chosen(at: Scalars) -> Scalar:
            for value, holds in cases:
                if holds(at):
                    return value(at)
            return _NAN

        return chosen

    @_varying.register
    def _comparison(self, form: sp.Rel, variables: Variables) -> Function:
        (left, right), compare = self._operands(form, variables), _COMPARISONS.get(form.rel_op, operator.ne)

        def holds(at: Scalars) -> bool:
            a, b = left(at), right(at)
            return bool(compare(a, b) if isinstance(a, str) or a == b else compare(_plus(a, -b), 0))

        return holds

    @_varying.register(sp.And)
    @_varying.register(sp.Or)
    def _connective(self, form: sp.Basic, variables: Variables) -> Function:
        parts, joined = self._operands(form, variables), all if isinstance(form, sp.And) else any
        return lambda at: joined(part(at) for part in parts)

    @_varying.register
    def _entry(self, form: Entry, variables: Variables) -> Function:
        table, indices = form.args[0], [self.function(index, variables) for index in form.args[1:]]
        if isinstance(table, sp.Tuple) or not free_symbols(table).isdisjoint(variables):
            stand_ins = tuple(sp.Dummy(integer=True) for _ in indices)
            used = [(s, self.function(s, variables)) for s in variables if s in free_symbols(table)]
            item = cache(self._in_lanes(Entry(table, *stand_ins), (*stand_ins, *(s for s, _ in used))))
            return lambda at: item(tuple(part(at) for part in (*indices, *(value for _, value in used))))
        array = cache(lambda: np.asarray(supplied(table, Lanes(self._evaluator, self._evaluator.floats))))

        def found(at: Scalars) -> Scalar:
            place = [index(at) for index in indices]
            is_inside = all(1 <= i <= length for i, length in zip(place, array().shape, strict=True))
            return _scalar(array().item(*[int(i) - 1 for i in place])) if is_inside else _NAN

        return found

    def _over(self, form: sp.Sum | Over, variables: Variables) -> tuple[Function, Function, Function]:
        """Returns the body, which takes one more variable, and the two ends."""
        *inner, (variable, low, high) = form.limits
        body = form.func(form.function, *inner) if inner else form.function
        return (
            self.function(body, (*variables, variable)),
            self.function(low, variables),
            self.function(high, variables),
        )

    def _whole_numbers(self, low: Scalar, high: Scalar) -> Iterator[int]:
        for whole in count(int(low)) if low <= high else ():
            if whole > high:
                return
            self._evaluator.spend(1)
            yield whole

    @_varying.register
    def _sum(self, form: sp.Sum, variables: Variables) -> Function:
        if form.limits[-1][2] == sp.oo:
            return self._in_lanes(form, variables)
        term, low, high = self._over(form, variables)
        return lambda at: reduce(_plus, (term((*at, k)) for k in self._whole_numbers(low(at), high(at))), 0)

    @_varying.register(Largest)
    @_varying.register(Smallest)
    def _extreme(self, form: Over, variables: Variables) -> Function:
        if not form.limits[0][0].is_integer:
            return self._in_lanes(form, variables)
        (term, low, high), best = self._over(form, variables), max if isinstance(form, Largest) else min

        def found(at: Scalars) -> Scalar:
            terms = (term((*at, k)) for k in self._whole_numbers(low(at), high(at)))
            return best((x for x in terms if x == x), default=_NAN)

        return found

    @_varying.register(First)
    @_varying.register(Last)
    def _boundary(self, form: Over, variables: Variables) -> Function:
        (holds, low, high), variable = self._over(form, variables), form.limits[0][0]
        sign = 1 if isinstance(form, First) else -1

        def whole(at: Scalars) -> Scalar:
            places = self._whole_numbers(*(sign * end(at) for end in (low, high)[::sign]))
            return next((sign * k for k in places if holds((*at, sign * k))), _NAN)

        others = [s for s in variables if s in free_symbols(form.function) - {variable}]
        owner, otherwise = [self.function(s, variables) for s in others], self._in_lanes(form, variables)
        cuts = cache(partial(self._cuts, form.function, variable, others))

        def real(at: Scalars) -> Scalar:
            """The condition stays as it is between two cuts, which serve every step within the same reach."""
            start, end = Decimal(low(at)), Decimal(high(at))
            if not (start.is_finite() and end.is_finite() and start <= end):
                return otherwise(at) if start <= end else _NAN
            reach = 4 ** ((int(max(abs(start), abs(end)) * 2**60).bit_length() + 1) // 2) / Decimal(2**60)
            inside = [cut for cut in cuts(tuple(value(at) for value in owner), reach) if start < cut < end]
            places = [start, *inside, end][::sign]
            for near, far in pairwise([*places, places[-1]]):
                if holds((*at, near)) or holds((*at, (_ONE * near + far) / 2)):
                    return near
            return _NAN

        return whole if variable.is_integer else real

    def _cuts(
        self, body: sp.Basic, variable: sp.Symbol, others: list[sp.Symbol], at: Scalars, reach: Decimal
    ) -> list[Scalar]:
        lanes = Lanes(self._evaluator, self._evaluator.working)
        with mpmath.workdps(WORKING_DIGITS):
            lanes = lanes.binding({s: _numbers([x], lanes) for s, x in zip(others, at, strict=True)})
            far = _numbers([reach], lanes)
            return _scalars(searches.cuts(searches.margins(body, variable), variable, lanes, -far, far).at)
