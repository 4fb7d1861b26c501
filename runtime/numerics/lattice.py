"""Means over many independent normal scores, on randomly shifted lattices."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from resilspec.runtime.kernels import Floats
from resilspec.runtime.numerics.quadrature import Integral
from resilspec.runtime.numerics.standard_errors import jackknife

SHIFTS = 16


def lattice_mean(rows: Callable[[Floats], Floats], size: int, count: int, random: np.random.Generator) -> Integral:
    """Returns the mean of each row, with its standard error. `rows` takes `count` columns of `size` scores."""
    from scipy.special import ndtri

    # Drawn too wide and weighted back, the integrand fades at the cube's faces, and so is periodic.
    widening, estimates = 1 + 2 / size**1.5, []
    for shift in random.random((SHIFTS, size, 1)):
        plain = ndtri((_lattice(size, count) + shift) % 1)
        weights = np.exp(-0.5 * (widening**2 - 1) * (plain**2).sum(axis=0))
        estimates.append(rows(widening * plain) @ weights / weights.sum())
    return Integral(np.mean(estimates, axis=0), jackknife(np.array(estimates), lambda total: total / (SHIFTS - 1)))


@cache
def _lattice(size: int, count: int) -> Floats:
    """Among some Korobov lattices of a prime count, that with the least worst-case error for smooth functions."""

    def points(generator: int) -> Floats:
        return np.outer([pow(generator, k, count) for k in range(size)], np.arange(count)) % count / count

    def badness(generator: int) -> float:
        x = points(generator)
        return float(np.prod(1 + 4 * (x * x - x + 1 / 6), axis=0).sum())

    return points(min(range(17, count // 2, count // 200), key=badness))
