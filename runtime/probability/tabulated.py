"""A quick stand-in for the gamma distribution, whose own quantiles take microseconds each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from resilspec.runtime.distributions import Distribution, Gamma
from resilspec.runtime.kernels import Number
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.probability.quadrature import density

_STEP, _REACH = 1 / 256, 10.0


class _Tabulated(Distribution):
    """The logarithm of the value, as a cubic Hermite spline in the score. It is good to about 1e-12."""

    def __init__(self, exact: Gamma) -> None:
        self._exact = exact
        z = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
        x = exact.from_score(z)
        logs = np.where(x > 1e-290, np.log(x), np.nan)
        rise, slopes = np.diff(logs), _STEP * density(z) / np.exp(exact.log_pdf(x) + logs)
        start, end = slopes[:-1], slopes[1:]
        self._cubics = np.array([logs[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise])

    def from_score(self, z: Number) -> Number:
        position = (z + _REACH) / _STEP
        cell = np.clip(np.nan_to_num(position), 0, self._cubics.shape[1] - 1).astype(np.intp)
        (a, b, c, d), t = self._cubics[:, cell], position - cell
        x = np.exp(a + t * (b + t * (c + t * d)))
        beyond = np.isnan(x) | (np.abs(z) > _REACH)
        x[beyond] = self._exact.from_score(z[beyond])
        return x


def quickened(joint: Joint) -> Joint:
    """For `from_scores` alone, on arrays."""
    tables: dict[Distribution, Distribution] = {m: _Tabulated(m) for m in set(joint.marginals) if isinstance(m, Gamma)}
    return replace(joint, marginals=tuple(tables.get(m, m) for m in joint.marginals))
