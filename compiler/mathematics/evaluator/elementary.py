"""The meaning of numbers, arithmetic, conditions, and the symbols of measures."""

from __future__ import annotations

import operator
from collections.abc import Hashable
from functools import lru_cache, reduce
from typing import cast

import mpmath
import numpy as np
import sympy as sp
from sympy.logic.boolalg import BooleanAtom

from resilspec.compiler.mathematics.evaluator import exponentials, recurrences
from resilspec.compiler.mathematics.evaluator.arithmetic import FUNCTIONS, REGULARISED, Values, is_finite, whole_numbers
from resilspec.compiler.mathematics.evaluator.lanes import (
    UNDERFLOW,
    Lanes,
    NoAnswer,
    Pass,
    meaning,
    supplied,
)
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.operators import (
    Constant,
    Defined,
    DividedDifference,
    Entry,
    HasValue,
    Indicator,
    Label,
    Supplied,
)

_HAIR = 1e-25
_FARTHEST_ERFC = 26
_TABULATED_AT_ONCE = 4096
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}


@meaning.register(sp.Number)
@meaning.register(sp.NumberSymbol)
@meaning.register(type(sp.zoo))
@meaning.register(type(sp.I))
def _number(number: sp.Expr, lanes: Lanes) -> Values:
    if number.is_Rational:
        return lanes.numbers(mpmath.mpf(number.p) / number.q)
    if number.is_finite and number.is_real:
        return lanes.numbers(mpmath.mpf(number.evalf(mpmath.mp.dps)._mpf_))
    return lanes.numbers(float(number) if number.is_extended_real else np.nan)


@meaning.register
def _constant(constant: Constant, lanes: Lanes) -> Values:
    return lanes.of(sp.re(constant.definition().evalf(mpmath.mp.dps, maxn=2000)))


@meaning.register
def _symbol(symbol: sp.Symbol, lanes: Lanes) -> Values:
    if symbol in lanes.values:
        return lanes.values[symbol]
    return _nudged(lanes.binding({}).of(lanes.evaluator.values[symbol]), symbol, lanes)


def _nudged(values: Values, key: Hashable, lanes: Lanes) -> Values:
    if not lanes.evaluator.is_nudged:
        return values
    order = cast(dict[Hashable, int], lanes.evaluator.kept.setdefault("nudged", {}))
    hair = lanes.numbers(mpmath.log(sp.prime(order.setdefault(key, len(order) + 1))) * _HAIR)
    return np.where(values == 0, hair, values + values * hair)


@meaning.register
def _label(label: Label, lanes: Lanes) -> Values:
    return np.array([label.text], dtype=object)


@meaning.register
def _sum(total: sp.Add, lanes: Lanes) -> Values:
    if not isinstance(lanes.arithmetic, Pass) and len(total.args) == 2:
        # A numerical method has no digits to spare for 1 - exp(-x).
        constant, (factor, rest) = total.args[0], total.args[1].as_coeff_Mul()
        if isinstance(rest, sp.exp) and constant == -factor:
            return lanes.of(factor) * lanes.arithmetic.apply("expm1", lanes.of(rest.args[0]))
    return lanes.arithmetic.total([lanes.of(term) for term in total.args])


@meaning.register
def _product(product: sp.Mul, lanes: Lanes) -> Values:
    if indicators := [factor.args[0] for factor in product.args if isinstance(factor, Indicator)]:
        rest = sp.Mul(*(factor for factor in product.args if not isinstance(factor, Indicator)))
        return _chosen([(sp.S.Zero, sp.Not(holds, evaluate=False)) for holds in indicators] + [(rest, sp.true)], lanes)
    factors, ratios = list(product.args), []
    for tail in () if lanes.arithmetic.is_precise else product.args:
        # For a large shape, an incomplete gamma function and the complete one each overflow in floats.
        if (name := type(tail).__name__) in REGULARISED and (below := 1 / sp.gamma(tail.args[0])) in factors:
            factors = [factor for factor in factors if factor not in (tail, below)]
            ratios.append(REGULARISED[name](*map(lanes.of, tail.args)))
    found: Values = reduce(operator.mul, [*map(lanes.of, factors), *ratios])
    return found


@meaning.register
def _indicator(indicator: Indicator, lanes: Lanes) -> Values:
    return np.where(lanes.of(indicator.args[0]), lanes.of(sp.S.One), lanes.of(sp.S.Zero))


@meaning.register
def _power(power: sp.Pow, lanes: Lanes) -> Values:
    if power.exp == -1:
        return lanes.arithmetic.divide(lanes.of(sp.S.One), lanes.of(power.base))
    return lanes.arithmetic.apply("power", lanes.of(power.base), lanes.of(power.exp))


@meaning.register
def _function(function: sp.Function, lanes: Lanes) -> Values:
    name = type(function).__name__
    if isinstance(function, Defined | sp.Heaviside) and name not in FUNCTIONS:
        plain, held = function.without_cases() if isinstance(function, Defined) else (function, {})
        more = {symbol: lanes.of(argument) for symbol, argument in held.items()}
        return _chosen(
            [_plain(plain)],
            Lanes(lanes.evaluator, lanes.arithmetic, {**lanes.values, **more}, lanes.size) if held else lanes,
        )
    if isinstance(function, sp.log) and function.args[0].as_coeff_Add()[0] == 1:
        return lanes.arithmetic.apply("log1p", lanes.of(function.args[0].as_coeff_Add()[1]))
    if isinstance(function, sp.erfinv) and abs((parts := function.args[0].as_coeff_Add())[0]) == 1:
        return lanes.of(parts[0]) * _inverse_erfc(lanes.of(-parts[0] * parts[1]), lanes)
    operands = [lanes.of(operand) for operand in function.args]
    if name in (*REGULARISED, "gammaincinv", "gammainccinv"):
        _refuse_huge_shape(function, lanes)
    if isinstance(function, sp.erfc) and not lanes.values and abs(operands[0][0]) > _FARTHEST_ERFC:
        lanes.evaluator.has_underflow = True
    if isinstance(function, sp.floor | sp.ceiling):  # 0.3 / 0.1 is 3, in any arithmetic.
        nearest = lanes.arithmetic.apply("floor", operands[0] + lanes.of(sp.S.Half))
        operands = [np.where(lanes.arithmetic.total([operands[0], -nearest], True) == 0, nearest, operands[0])]
    return lanes.arithmetic.apply(name, *operands)


def _refuse_huge_shape(function: sp.Function, lanes: Lanes) -> None:
    """Raises for a shape at which mpmath's incomplete gamma takes too long, and SciPy's inverse is wrong."""
    shape, x = map(lanes.of, function.args)
    if lanes.arithmetic.is_precise:
        is_beyond = shape > 1e9
    else:
        is_far = {"gammaincinv": x < 1e-5, "gammainccinv": x > 1 - 1e-5}.get(type(function).__name__, False)
        is_beyond = (shape > 3e5) & is_far
    if is_beyond.any():
        raise NoAnswer("it needs the incomplete gamma function of a very large shape")


def _inverse_erfc(tail: Values, lanes: Lanes) -> Values:
    """erfinv(1 - tail), from the smaller of the two tails."""
    other = lanes.arithmetic.total([lanes.numbers(2), -tail])
    found = lanes.arithmetic.apply("erfcinv", np.where(tail < other, tail, other))
    return np.where(tail < other, found, -found)


@lru_cache(maxsize=2**12)
def _plain(function: sp.Function) -> tuple[sp.Basic, sp.Basic]:
    if isinstance(function, Defined):
        return function.definition(), function.domain()
    return function.rewrite(sp.Piecewise), sp.true


@meaning.register(sp.Min)
@meaning.register(sp.Max)
def _extreme(extreme: sp.Expr, lanes: Lanes) -> Values:
    beats = operator.lt if isinstance(extreme, sp.Min) else operator.gt
    return reduce(lambda a, b: np.where(beats(b, a) | (b != b), b, a), map(lanes.of, extreme.args))


@meaning.register
def _cases(cases: sp.Piecewise, lanes: Lanes) -> Values:
    return _chosen([case.args for case in cases.args], lanes)


def _chosen(cases: list[tuple[sp.Basic, sp.Basic]], lanes: Lanes) -> Values:
    """Returns the value of the first case that holds. Each is evaluated only in the lanes that take it."""
    for position, (value, condition) in enumerate(cases):
        holds = lanes.of(condition)
        if holds.all():
            return lanes.of(value)
        if holds.any():
            taken = lanes.taken(np.flatnonzero(holds)).of(value)
            others = _chosen(cases[position + 1 :], lanes.taken(np.flatnonzero(~holds)))
            found = np.empty(lanes.size, dtype=np.result_type(taken, others))
            found[holds], found[~holds] = taken, others
            return found
    return lanes.of(sp.nan)


@meaning.register
def _truth(truth: BooleanAtom, lanes: Lanes) -> Values:
    return np.array([bool(truth)])


@meaning.register
def _comparison(comparison: sp.Rel, lanes: Lanes) -> Values:
    left, right = ([lanes.of(term) for term in sp.Add.make_args(side)] for side in comparison.args)
    gap = lanes.arithmetic.total([*left, *(-term for term in right)], is_comparison=True)
    if (gap != gap).any():  # Equal infinities have no difference.
        gap = np.where(sum(left[1:], left[0]) == sum(right[1:], right[0]), lanes.of(sp.S.Zero), gap)
    return np.asarray(_COMPARISONS.get(comparison.rel_op, operator.ne)(gap, 0), dtype=bool)


@meaning.register
def _known(known: HasValue, lanes: Lanes) -> Values:
    values = lanes.of(known.args[0])
    return np.asarray(values == values, dtype=bool)


@meaning.register(sp.And)
@meaning.register(sp.Or)
def _connective(joined: sp.Basic, lanes: Lanes) -> Values:
    found: Values = reduce(operator.and_ if isinstance(joined, sp.And) else operator.or_, map(lanes.of, joined.args))
    return found


@meaning.register
def _negation(negation: sp.Not, lanes: Lanes) -> Values:
    return ~lanes.of(negation.args[0])


@meaning.register
def _choice(choice: sp.ITE, lanes: Lanes) -> Values:
    return np.where(*map(lanes.of, choice.args))


@meaning.register
def _divided_difference(difference: DividedDifference, lanes: Lanes) -> Values:
    arithmetic = lanes.arithmetic
    nodes = list(np.sort(np.array([lanes.each(node) for node in difference.args]), axis=0))
    lanes.evaluator.spend(2 * len(nodes) ** 2 * lanes.size * arithmetic.cost)
    column = coincident = [arithmetic.apply("exp", node) for node in nodes]
    for order in range(1, len(nodes)):
        coincident = [value / order for value in coincident[:-1]]
        gaps = [arithmetic.total([high, -low], True) for low, high in zip(nodes, nodes[order:], strict=False)]
        column = [
            np.where(gap == 0, limit, arithmetic.divide(arithmetic.total([column[i + 1], -column[i]]), gap))
            for i, (gap, limit) in enumerate(zip(gaps, coincident, strict=True))
        ]
    return column[0]


@meaning.register
def _supplied(node: Supplied, lanes: Lanes) -> Values:
    found = supplied(node, lanes)
    return (
        lanes.of(Label(found)) if isinstance(found, str) else lanes.arithmetic.numbers(np.asarray(found, float).ravel())
    )


@meaning.register
def _entry(entry: Entry, lanes: Lanes) -> Values:
    table, places = entry.args[0], np.broadcast_arrays(*(whole_numbers(lanes.of(i)) - 1 for i in entry.args[1:]))
    if isinstance(table, sp.Tuple):
        chosen, owners = np.unique(places, axis=1, return_inverse=True)
        items = [_item(table, tuple(place), lanes) for place in chosen.T.tolist()]
        return np.concatenate(items)[owners.ravel()]
    array = np.asarray(supplied(table, lanes))
    inside = np.logical_and.reduce([(p >= 0) & (p < length) for p, length in zip(places, array.shape, strict=True)])
    found = np.full(inside.shape, np.nan)
    found[inside] = array[tuple(place[inside] for place in places)]
    return lanes.arithmetic.numbers(found)


def _item(table: sp.Tuple, place: tuple[int, ...], lanes: Lanes) -> Values:
    item = table
    for index in place:
        if not 0 <= index < len(item):
            return lanes.of(sp.nan)
        item = item[index]
    return _nudged(lanes.binding({}).of(item), (table, place), lanes)


@meaning.register
def _use(use: Use, lanes: Lanes) -> Values:
    measure = use.measure
    inner = lanes.binding({s: lanes.of(value) for s, value in use.bindings.items()})
    if measure.is_tabulated:
        return _tabulated(measure, inner)
    if recurrences.is_stepwise(measure):
        return recurrences.values(measure, inner)
    if inner.size > 1:
        return _measure(measure, inner)
    key = (measure, *(values[0] for values in inner.values.values()))
    return lanes.evaluator.once(key, lanes.arithmetic, lambda: _at_one_place(measure, inner))


def _at_one_place(measure: Measure, lanes: Lanes) -> Values:
    found = _measure(measure, lanes)
    if isinstance(found[0], mpmath.mpf) and 0 < abs(found[0]) < UNDERFLOW:
        lanes.evaluator.has_underflow = True
    return found


def _measure(measure: Measure, lanes: Lanes) -> Values:
    """Returns a measure's values, from its last form in mathematics. The audit ties that to the definition."""
    if measure.is_given:
        found = lanes.of(lanes.evaluator.instead.get(measure, measure.definition))
        return found if measure.arguments else _nudged(found, measure, lanes)
    if (exact := exponentials.values(measure.definition, lanes)) is not None:
        return exact
    found = lanes.of(last := measure.best_form())
    if measure.landmarks:  # At the very end of its range, a density may be infinity times 0.
        return np.where(found == found, found, lanes.numbers(0))
    if last is not measure.definition and found.dtype != bool and not isinstance(found[0], str):
        # A closed form may divide by 0 where the definition is sound.
        undefined = np.flatnonzero(~is_finite(found))
        if undefined.size == found.size:
            return lanes.of(measure.definition)
        if undefined.size:
            found = found.copy()
            found[undefined] = lanes.taken(undefined).of(measure.definition)
    return found


def _tabulated(measure: Measure, lanes: Lanes) -> Values:
    """Returns a measure's values, evaluating each distinct set of arguments once."""
    evaluator, floats, code = lanes.evaluator, lanes.using(lanes.evaluator.floats), np.zeros(lanes.size, dtype=np.intp)
    for column in floats.values.values():
        distinct, positions = np.unique(column, return_inverse=True)
        code = code * distinct.size + positions
    _, first, owners = np.unique(code, return_index=True, return_inverse=True)
    table = cast(dict[tuple[float, ...], float], evaluator.kept.setdefault(measure, {}))
    keys = list(zip(*(floats.each(s)[first].tolist() for s in measure.arguments), strict=True))
    evaluator.spend(first.size / 10 + lanes.size / 50)
    missing = np.flatnonzero([key not in table for key in keys])
    for start in range(0, missing.size, _TABULATED_AT_ONCE):
        chosen = missing[start : start + _TABULATED_AT_ONCE]
        found = floats.taken(first[chosen]).each(measure.definition)
        table.update(zip((keys[i] for i in chosen), found.tolist(), strict=True))
    return lanes.arithmetic.numbers(np.array([table[key] for key in keys]))[owners]
