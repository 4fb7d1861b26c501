"""Adaptive integration against the standard normal density, with all the panels of a round in one call.

Each panel is interpolated at 17 Chebyshev points, and its error is read from the last coefficients. The points
include the panel's ends, so a kink or a jump cannot hide beside one, as it can from a Gauss rule.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Floats, Number

Indices: TypeAlias = NDArray[np.intp]

REACH = 37.5
"""Beyond this score a tail's probability is too small for a float."""

_DEGREE = 16
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))
_WEIGHTS = np.array([0 if k % 2 else 2 / (1 - k * k) for k in range(_DEGREE + 1)]) @ _COEFFICIENTS
_LAST = _COEFFICIENTS[-4:].T
_INSIDE = np.clip(_NODES, -1 + 2.0**-41, 1 - 2.0**-41)
"""An interval often ends at a jump, where the value on the other side must not be taken."""
_ROUNDS = 60
_MOST_PANELS = 20_000


def density(z: Number) -> Number:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Integral:
    value: Any
    """A number, or an array with one for each of the function's rows."""
    error: Any


def integral(
    function: Callable[[Floats], Any], low: Number = -np.inf, high: Number = np.inf, tolerance: float = 1e-11
) -> Integral:
    """The sum over the intervals of the integral of function(z) times the normal density.

    The function takes an array of scores, and gives an array or a sequence of them. The tolerance is relative to the
    integral of the absolute value. An integral that diverges in a tail has an error as large as its value.
    """
    low, high = (np.clip(np.atleast_1d(end), -REACH, REACH) for end in np.broadcast_arrays(low, high))
    marks = np.arange(-37.0, 38.0)
    edges = [np.concatenate([[a], marks[(a < marks) & (marks < b)], [b]]) for a, b in zip(low, high, strict=True)]
    starts, ends = (np.concatenate([[], *(e[part] for e in edges)]) for part in (slice(-1), slice(1, None)))
    with np.errstate(all="ignore"):
        probe = function(np.zeros(1))
        several = isinstance(probe, tuple | list) or np.ndim(probe) > 1

        def rows(_: Any, z: Floats) -> Floats:
            return np.array(np.broadcast_arrays(z, *(function(z) if several else [function(z)]))[1:], dtype=float)

        kept = starts < ends
        if not kept.any():
            nothing = np.zeros(len(probe)) if several else 0.0
            return Integral(nothing, nothing)
        found = integrals(rows, np.zeros(kept.sum(), dtype=np.intp), starts[kept], ends[kept], 1, tolerance)
        far = np.array([z for z in (starts[kept].min(), ends[kept].max()) if abs(z) == REACH] or [np.nan])
        beyond = np.abs(np.nan_to_num(_weighted(rows(None, far), far))).sum(axis=1) * 2 * REACH
    value, error = found.value[:, 0], found.error[:, 0] + beyond
    return Integral(value, error) if several else Integral(float(value[0]), float(error[0]))


def _weighted(values: Floats, z: Floats) -> Floats:
    # Far out, a value such as the square of a lognormal overflows where its weight has long been nothing.
    return np.where(~np.isfinite(values) & (np.abs(z) > 25), 0.0, values * density(z))


def integrals(
    function: Callable[[Indices, Floats], Floats],
    owner: Indices,
    low: Floats,
    high: Floats,
    count: int,
    tolerance: float,
    allowed: Number = 0.0,
    stop: Callable[[], bool] | None = None,
) -> Integral:
    """`count` integrals at once, each over the finite panels that it owns. The results have shape (rows, count).

    One is done when its error is within the relative tolerance or the absolute error `allowed`. `stop` says
    when the work must end regardless; by default that goes by the number of panels.
    """

    def by_owner(values: Floats) -> Floats:
        return np.array([np.bincount(owner, row, count) for row in values])

    parts = _panels(function, owner, low, high)
    for _ in range(_ROUNDS):
        _, size, error = parts
        goal = np.maximum(tolerance * by_owner(size), allowed)
        share = (goal / np.maximum(np.bincount(owner, minlength=count), 1))[:, owner]
        split = ((by_owner(error) > goal)[:, owner] & (error > share)).any(axis=0)
        split &= high - low > 1e-14 * np.maximum(np.abs(low), 0.01)
        if not split.any() or (stop() if stop else owner.size + split.sum() > _MOST_PANELS):
            break
        middle = (low[split] + high[split]) / 2
        halves = np.tile(owner[split], 2), np.append(low[split], middle), np.append(middle, high[split])
        parts = np.concatenate([parts[..., ~split], _panels(function, *halves)], axis=-1)
        owner, low, high = (np.append(old[~split], new) for old, new in zip((owner, low, high), halves, strict=True))
    return Integral(by_owner(parts[0]), by_owner(parts[2] + 2e-14 * parts[1]))


def _panels(function: Callable[[Indices, Floats], Floats], owner: Indices, low: Floats, high: Floats) -> Floats:
    """For each row and panel: the integral, that of the absolute value, and the error."""
    half = (high - low) / 2
    z = (low + half)[:, None] + half[:, None] * _INSIDE
    values = _weighted(function(np.repeat(owner, _NODES.size), z.ravel()).reshape(-1, *z.shape), z)
    parts = values @ _WEIGHTS, np.abs(values) @ _WEIGHTS, 2 * np.abs(values @ _LAST).sum(axis=-1)
    return np.array([part * half for part in parts])
