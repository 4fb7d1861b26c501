"""A power-law hazard under a lognormal density, segment by segment, in a form in which nothing overflows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from resilspec.runtime.functions import LARGE_CALL
from resilspec.runtime.kernels import Number
from resilspec.runtime.session import is_large
from resilspec.runtime.special import horner

_CENTRE, _DEGREE = 5.3, 22
_ROOT = math.sqrt(2 * math.pi)


@cache
def _mills_series() -> list[float]:
    """Mills's ratio times w + c is nearly a polynomial in (w - c) / (w + c) (Shepherd and Laframboise, 1981)."""

    def scaled(t: Number) -> Number:
        fraction = w = _CENTRE * (1 + t) / (1 - t)
        for term in range(400, 0, -1):
            fraction = w + term / fraction
        near = [math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) * _ROOT / 2 for x in np.minimum(w, 2)]
        return np.asarray(np.where(w < 2, near, 1 / fraction) * (w + _CENTRE) / _ROOT)

    return list(map(float, np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(scaled, _DEGREE))))


def _segment(
    mu: Number, sigma: Number, low: Number, high: Number, start: Number, end: Number, height: Number, slope: Number
) -> Number:
    """Returns the integral over one segment. All is in logarithms, and the rate is exp(height) at its start."""
    a, b, series = np.maximum(low, start), np.minimum(high, end), _mills_series()

    def beyond(x: Number) -> tuple[Number, Number]:
        """Returns the integral from x outward, away from the integrand's peak, and whether x is before that."""
        z = (x - mu) / sigma
        w = z + slope * sigma
        reciprocal = 1 / (np.abs(w) + _CENTRE)
        t = 1 - 2 * _CENTRE * reciprocal
        ratio = (horner(series[::2], t * t) + t * horner(series[1::2], t * t)) * reciprocal
        tail = np.exp(height - slope * (x - start) - z * z / 2) * ratio
        return np.where(w < 0, -tail, tail), w < 0

    (first, starts_before), (last, ends_before) = beyond(a), beyond(b)
    whole = np.exp(height + slope * (start - mu + slope * sigma * sigma / 2))
    return np.where(a < b, first - last + np.where(starts_before & ~ends_before, whole, 0.0), 0.0)


def rate_under_density(
    levels: Sequence[Number], rates: Sequence[Number], mu: Number, sigma: Number, low: Number, high: Number
) -> Number:
    """Returns the integral, from low to high, of a log-log table of rates times the lognormal density."""
    shape = np.broadcast_shapes(*map(np.shape, (mu, sigma, low, high, *levels, *rates)))
    xs, heights = (np.log(np.broadcast_arrays(*column)) for column in (levels, rates))
    asset, total = (mu, sigma, np.log(low), np.log(high)), np.zeros(shape)
    xs, heights = (c.reshape(len(c), *[1] * (len(shape) + 1 - c.ndim), *c.shape[1:]) for c in (xs, heights))
    segments = np.broadcast_arrays(xs[:-1], xs[1:], heights[:-1], -np.diff(heights, axis=0) / np.diff(xs, axis=0))
    if not is_large(total.size, LARGE_CALL // 8):
        return _segment(*asset, *segments).sum(axis=0) + total
    from resilspec.runtime.jit.fused import run_fused

    is_open = np.broadcast_to(asset[2] < asset[3], shape)
    first, last = (np.broadcast_to(end, shape)[is_open] for end in asset[2:])
    first, last = first.min(initial=np.inf), last.max(initial=-np.inf)
    columns = [np.broadcast_to(part, shape).ravel() for part in asset]
    for segment in zip(*segments, strict=True):
        if first < segment[1].max() and segment[0].min() < last:
            constants = [np.broadcast_to(part, shape).ravel() if part.size > 1 else part.item() for part in segment]
            (piece,), _ = run_fused(_segment, (), [*columns, *constants], (total.size,))
            total += piece.reshape(shape)
    return total
