"""The mean and the lowest value of a curve over u from 0 to 1, for many sets of parameters at once.

A curve is an `Expression`. It is cut wherever it changes course, so that every piece is smooth.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, Indices, array_kernel
from resilspec.runtime.numerics import extremes
from resilspec.runtime.numerics.quadrature import Integral, Pieces, integrals
from resilspec.runtime.numerics.roots import crossings
from resilspec.runtime.session import warn

_GRID = np.concatenate([[0, 1e-9, 1e-6, 1e-4, 1e-3], np.linspace(0, 1, 129)[1:-1], 1 - np.array([1e-3, 1e-6, 0])])
_SETS_AT_ONCE = 256
_TOLERANCE = 1e-13
_SLIGHT, _DOUBTFUL, _HOPELESS = 1e-7, 1e-3, 1e-2
_VALUES_A_PIECE = 4000
_SPARE_VALUES = 200_000
_CUT_ROUNDING = 2.0**-52


@dataclass(frozen=True, eq=False)
class _Family:
    """One curve for each set of constants."""

    function: Callable[..., Floats]
    constants: list[Floats]
    count: int
    place: Place

    def _curves(self, owner: Indices) -> Expression:
        return Expression(self.function, *(c[owner] if c.ndim else c for c in self.constants))

    def values(self, owner: Indices, u: Floats) -> Floats:
        values: Floats = self._curves(owner)(u)
        return values

    def pieces(self) -> Pieces:
        cuts = np.zeros(0, np.intp), np.zeros(0)
        if self._curves(np.zeros(1, np.intp)).margins(np.zeros(1)).size:
            cuts = crossings(lambda owner, u: self._curves(owner).margins(u), self.count, _GRID)
        found = Pieces.between(*cuts, self.count, 0.0, 1.0)
        # Rounding leaves slivers where two margins change together, and at the ends.
        return found.where(found.high - found.low > 4 * _CUT_ROUNDING * np.maximum(found.high, 0.25))


_Measure = Callable[[_Family], tuple[Floats, Floats]]


def _for_each_set(curve: Expression, place: Place, measure: _Measure) -> Integral:
    shape = np.broadcast_shapes(*map(np.shape, curve.constants))
    flat = [np.broadcast_to(c, shape).ravel() if np.ndim(c) else np.asarray(c) for c in curve.constants]
    found = np.empty((2, math.prod(shape)))
    with np.errstate(all="ignore"):
        for start in range(0, found.shape[1], _SETS_AT_ONCE):
            some = slice(start, start + _SETS_AT_ONCE)
            constants = [c[some] if c.ndim else c for c in flat]
            found[:, some] = measure(_Family(curve.function, constants, found[:, some].shape[1], place))
    if not np.isfinite(found).all():
        raise InputError(place, "a shape or the baseline has no finite value during part of the disruption")
    return Integral(found[0].reshape(shape)[()], found[1].reshape(shape)[()])


@array_kernel
def mean(curve: Expression, place: Place) -> Integral:
    return _for_each_set(curve, place, _means)


def _means(family: _Family) -> tuple[Floats, Floats]:
    owner, low, high = pieces = family.pieces()

    def inside(owner: Indices, u: Floats) -> Floats:
        """Returns the values, but never at an end itself, where a shape may have a limit and no value."""
        return family.values(owner, np.clip(u, 1e-300, 1 - _CUT_ROUNDING / 2))

    found = integrals(inside, pieces, family.count, _TOLERANCE, spare=_SPARE_VALUES + _VALUES_A_PIECE * owner.size)
    size = np.abs(family.values(owner, (low + high) / 2))
    doubt = np.max(found.error[0] / np.maximum(np.abs(found.value[0]), _SLIGHT))
    if doubt > _HOPELESS:
        raise InputError(family.place, "a shape or the baseline cannot be integrated: it is unbounded, or too rough")
    if doubt > _DOUBTFUL:
        warn(family.place, "the quadrature did not settle on a curve this rough: see the results' error estimates")
    misplaced = np.bincount(owner, 8 * _CUT_ROUNDING * size * (high - low < 1), family.count)
    return found.value[0], np.maximum(found.error[0], _TOLERANCE * np.abs(found.value[0])) + misplaced


@array_kernel
def lowest(curve: Expression, place: Place) -> Integral:
    return _for_each_set(curve, place, _lowest)


def _lowest(family: _Family) -> tuple[Floats, Floats]:
    owner, low, high = family.pieces()
    u, each = low[:, None] + (high - low)[:, None] * _GRID, np.arange(owner.size)
    values = np.fmin(extremes.sampled(family.values, owner, u), np.inf)
    best = values.argmin(axis=1)
    bracket = u[each, np.maximum(best - 1, 0)], u[each, np.minimum(best + 1, _GRID.size - 1)]
    bottom = extremes.lowest(lambda piece, u: family.values(owner[piece], u), *bracket)
    least, starts = np.minimum(bottom.value, values[each, best]), np.searchsorted(owner, np.arange(family.count))
    found = np.minimum.reduceat(least, starts)
    return found, np.minimum.reduceat(least + bottom.error, starts) - found + 16 * _CUT_ROUNDING
