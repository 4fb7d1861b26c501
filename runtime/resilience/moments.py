"""Integrals of a power of u times an exponential, from 0 to 1.

Written out, each is a difference of nearly equal terms over a power of the rate. That form is kept for large rates,
where it is harmless, and a series that subtracts next to nothing serves the small ones.
"""

import math
from functools import cache

import numpy as np

from resilspec.runtime.kernels import Number, elementwise
from resilspec.runtime.special import expm1_ratio, horner

_NEGLIGIBLE = 2.0**-56


def _reach(power: int) -> float:
    """Returns the rate beyond which integration by parts magnifies rounding by less than about ten."""
    return max(1.0, 0.75 * power)


@cache
def _series(power: int) -> tuple[float, ...]:
    """Returns the coefficients of exp(-x) times the integral, in powers of -x."""
    coefficients = [1 / (power + 1)]
    while coefficients[-1] * _reach(power) ** (len(coefficients) - 1) > _NEGLIGIBLE * coefficients[0]:
        coefficients.append(1 / math.perm(power + len(coefficients) + 1, len(coefficients) + 1))
    return tuple(coefficients)


@elementwise
def moment(power: float, rate: Number) -> Number:
    """Returns the integral of u^power exp(rate u), for a fixed whole power."""
    if not power:
        return expm1_ratio(rate)
    growth, inverse = np.exp(rate), np.divide(1.0, rate)
    by_parts = (growth - 1) * inverse
    for k in range(1, int(power) + 1):
        by_parts = (growth - k * by_parts) * inverse
    return np.where(np.abs(rate) < _reach(int(power)), growth * horner(_series(int(power)), -rate), by_parts)


@elementwise
def wave_moment(power: float, rate: Number, frequency: Number, phase: Number) -> Number:
    """The integral of u^power exp(rate u) cos(frequency u + phase): `moment` at a complex rate, in pairs of reals."""
    growth, size = np.exp(rate), rate * rate + frequency * frequency
    end = growth * np.cos(frequency), growth * np.sin(frequency)
    inverse = np.divide(rate, size), np.divide(-frequency, size)
    by_parts = _product((end[0] - 1, end[1]), inverse)
    for k in range(1, int(power) + 1):
        by_parts = _product((end[0] - k * by_parts[0], end[1] - k * by_parts[1]), inverse)
    parts = by_parts
    is_small = size < _reach(int(power)) ** 2
    if not (isinstance(frequency, float) and abs(frequency) >= _reach(int(power))):
        series: tuple[Number, Number] = (0.0, 0.0)
        for coefficient in reversed(_series(int(power))):
            real, imaginary = _product(series, (-rate, -frequency))
            series = real + coefficient, imaginary
        series = _product(series, end)
        parts = np.where(is_small, series[0], by_parts[0]), np.where(is_small, series[1], by_parts[1])
    return parts[0] * np.cos(phase) - parts[1] * np.sin(phase)


def _product(a: tuple[Number, Number], b: tuple[Number, Number]) -> tuple[Number, Number]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
