"""exp and its relatives in plain arithmetic, because a call to libm keeps a loop from being vectorised."""

import math
from fractions import Fraction

import numpy as np

from resilspec.runtime.kernels import Number
from resilspec.runtime.special import economised, horner, multiply_add

_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Adding this rounds to an integer, and leaves it in the low bits, biased as a double's exponent is.
_ROUNDER = 1.5 * 2.0**52 + 1023
_MANTISSA_BITS = 52
_REACH = Fraction(347, 1000)
# (exp(r) - 1 - r) / r^2 for |r| <= log(2) / 2.
_TAIL = [
    float(c) for c in economised(tuple(Fraction(1, math.factorial(k + 2)) for k in range(16)), -_REACH, _REACH, 1e-15)
]


def _reduced(x: Number, exactly: bool = True) -> tuple[Number, Number]:
    """k and exp(r) - 1, where x = k log 2 + r. k comes with the rounder added."""
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = multiply_add(k, -_LOG2_LOW, multiply_add(k, -_LOG2_HIGH, x)) if exactly else multiply_add(k, -math.log(2), x)
    square = r * r
    # Even and odd terms apart: two short chains of dependent instructions instead of one long one.
    tail = multiply_add(horner(_TAIL[1::2], square), r, horner(_TAIL[::2], square))
    return rounded, multiply_add(tail, square, r)


def _power_of_two(rounded: Number) -> Number:
    return rounded.recorder.shifted_bits(rounded, _MANTISSA_BITS)


def _clipped(x: Number, low: float, high: float) -> Number:
    x = np.where(x < low, low, x)
    return np.where(x > high, high, x)


def exp(x: Number) -> Number:
    rounded, growth = _reduced(_clipped(x, -746.0, 710.0))
    # Two factors, so that results overflow and underflow gradually.
    half = multiply_add(rounded - _ROUNDER, 0.5, _ROUNDER)
    first = _power_of_two(half)
    return multiply_add(first, growth, first) * _power_of_two(rounded - half + _ROUNDER)


def expm1(x: Number) -> Number:
    rounded, growth = _reduced(_clipped(x, -40.0, 710.0))
    half = _power_of_two(rounded - 1)
    return 2 * multiply_add(half, growth, half - 0.5)


def decay(x: Number) -> tuple[Number, Number]:
    """exp(x) and exp(x) - 1 for x <= 0, at the price of one.

    The first never falls below 1e-300, and is as good as the rounding of x itself allows.
    """
    rounded, growth = _reduced(np.where(x < -690.0, -690.0, x), exactly=False)
    scale = _power_of_two(rounded)
    return multiply_add(scale, growth, scale), multiply_add(scale, growth, scale - 1)
