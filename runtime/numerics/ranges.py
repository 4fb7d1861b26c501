"""Interval arithmetic: emitted code runs on ranges, which bound its values over the variables' supports."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


@dataclass(frozen=True, eq=False)
class Range(NDArrayOperatorsMixin):
    """NaN at both ends where nothing is known, or where the value may not be a number."""

    low: float
    high: float

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Range | float, **options: object) -> Range:
        ranges = [as_range(operand) for operand in operands]
        if ufunc not in _RULES or any(np.isnan(r.low) for r in ranges):
            return UNKNOWN
        return _RULES[ufunc](*ranges)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        operands: Sequence[Range | float],
        options: Mapping[str, object],
    ) -> Range:
        if function is not np.where or np.isnan((truth := as_range(operands[0])).low):
            return UNKNOWN
        possible = (as_range(operands[1 if holds else 2]) for holds in (truth.low, truth.high))
        return _hull(*(end for option in possible for end in (option.low, option.high)))

    def __bool__(self) -> bool:
        raise TypeError("a range is neither true nor false")


UNKNOWN = Range(np.nan, np.nan)


def as_range(value: Range | float) -> Range:
    return value if isinstance(value, Range) else Range(np.float64(value), np.float64(value))


def _hull(*values: float) -> Range:
    return Range(np.min(values), np.max(values))


def _product(a: Range, b: Range) -> Range:
    return _hull(*(x * y if x and y else 0.0 for x in (a.low, a.high) for y in (b.low, b.high)))


def _reciprocal(a: Range) -> Range:
    if a.low == a.high == 0:
        return UNKNOWN
    if a.low < 0 < a.high:
        return Range(-np.inf, np.inf)
    return Range(1 / a.high if a.high else -np.inf, 1 / a.low if a.low else np.inf)


def _absolute(a: Range) -> Range:
    return _hull(abs(a.low), abs(a.high), abs(np.clip(0.0, a.low, a.high)))


def _power(base: Range, exponent: Range) -> Range:
    if exponent.low == exponent.high and exponent.low % 1 == 0:
        whole = abs(exponent.low)
        base = base if whole % 2 else _absolute(base)
        raised = _hull(np.power(base.low, whole), np.power(base.high, whole))
        return _reciprocal(raised) if exponent.low < 0 else raised
    if base.low < 0:
        return UNKNOWN
    return _hull(*(np.power(x, y) for x in (base.low, base.high) for y in (exponent.low, exponent.high)))


def _monotone(function: np.ufunc) -> Callable[[Range], Range]:
    return lambda a: _hull(function(a.low), function(a.high))


_RULES: dict[np.ufunc, Callable[..., Range]] = {
    np.add: lambda a, b: _hull(a.low + b.low, a.high + b.high),
    np.subtract: lambda a, b: _hull(a.low - b.high, a.high - b.low),
    np.multiply: _product,
    np.divide: lambda a, b: _product(a, _reciprocal(b)),
    np.power: _power,
    np.absolute: _absolute,
    np.fabs: _absolute,
    np.less: lambda a, b: Range(float(a.high < b.low), float(a.low < b.high)),
    np.minimum: lambda a, b: Range(min(a.low, b.low), min(a.high, b.high)),
    np.maximum: lambda a, b: Range(max(a.low, b.low), max(a.high, b.high)),
    **dict.fromkeys((np.sin, np.cos), lambda a: Range(-1.0, 1.0)),
    **{function: _monotone(function) for function in (np.negative, np.exp, np.expm1, np.log, np.log1p, np.sqrt)},
}
