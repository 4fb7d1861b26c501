"""A chain's defining integral, carried out in exact fractions, for the audit to compare with."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath

from resilspec.compiler.derive.exponentials import Exponentials

METHOD = "the defining integral, carried out term by term in exact fractions"
_BISECTIONS = 50
_WIDEST_SEARCH = 60


@lru_cache(maxsize=64)
def nested_integral(rates: tuple[Fraction, ...], is_parallel: bool) -> Exponentials:
    """P(t). The last event happens at some x before t, and the others, by the same integral, before that."""
    probability = Exponentials.constant(Fraction(1))
    for rate in rates:
        if is_parallel:
            probability = probability.times(rate, rate).integral()
        else:
            probability = probability.times(rate, -rate).integral().times(Fraction(1), rate)
    return probability


def last_time(holds: Callable[[Any], bool], guess: Any) -> Any:
    """The end of the interval from 0 in which the condition holds."""
    low = high = mpmath.mpf(guess)
    for _ in range(_WIDEST_SEARCH):
        if holds(high):
            low, high = high, high * 16
        elif not holds(low):
            low, high = low / 16, low
        else:
            break
    else:
        return mpmath.mpf(0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
