"""The parameters of greatest likelihood, for each family. The values are ascending, and not all equal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from resilspec.runtime.distributions import Gev
from resilspec.runtime.kernels import Floats

Estimate = tuple[float, ...] | None


def normal(x: Floats) -> tuple[float, float]:
    width = x[-1] - x[0]  # Squares of the values themselves could overflow.
    return float(x.mean()), float(width * ((x - x[0]) / width).std())


def lognormal(x: Floats) -> Estimate:
    return normal(np.log(x))


def uniform(x: Floats) -> Estimate:
    return x[0], x[-1]


def exponential(x: Floats) -> Estimate:
    return (1 / x.mean(),)


def _positive_root(rising: Callable[[float], float], guess: float) -> float:
    low, high = guess / 2.0**40, guess * 2.0**40
    for _ in range(60):
        middle = low * np.sqrt(high / low)
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return float(high)


def gamma(x: Floats) -> Estimate:
    from scipy.special import digamma

    def log_less_digamma(k: float) -> float:
        return (
            float(np.log(k) - digamma(k)) if k < 100 else (1 + (1 - (1 - 10 / 21 / k**2) / 10 / k**2) / 6 / k) / 2 / k
        )

    ratio = x / x.mean()
    gap = float(np.mean(ratio - 1 - np.log(ratio)))
    shape = _positive_root(lambda k: gap - log_less_digamma(k), 0.5 / gap)
    return shape, x.mean() / shape


def gumbel(x: Floats) -> tuple[float, float]:
    above = x - x[0]
    scale = _positive_root(lambda s: s - above.mean() + np.average(above, weights=np.exp(-above / s)), above.mean())
    return x[0] - scale * np.log(np.mean(np.exp(-above / scale))), scale


def weibull(x: Floats) -> Estimate:
    location, scale = gumbel(-np.log(x[::-1]))  # Minus the logarithm of a Weibull variable is a Gumbel one.
    return 1 / scale, np.exp(-location)


def curvature(function: Callable[[Floats], float], at: Floats, steps: Floats) -> Floats:
    """Second differences along each pair of the rows of `steps`."""

    def mixed(a: Floats, b: Floats) -> float:
        return (function(at + a + b) - function(at + a - b) - function(at - a + b) + function(at - a - b)) / 4

    return np.array([[mixed(a, b) for b in steps] for a in steps])


def gev(x: Floats) -> Estimate:
    """The likelihood grows without bound below xi = -1 and at very large xi, so this is its highest peak between."""
    quartiles = np.quantile(x, [0.25, 0.5, 0.75])
    centre, spread = quartiles[1], quartiles[2] - quartiles[0] or normal(x)[1]
    z = (x - centre) / spread

    def height(p: Floats) -> float:
        return float(np.mean(Gev(p[0], np.exp(p[1]), p[2]).log_pdf(z))) if p[2] > -1 else -np.inf

    starts = []
    for xi in (0.0, 0.3, -0.3, 1.0, -0.7):
        location, scale = gumbel(z) if xi == 0 else (-0.25, 0.6)
        starts.append(np.array([location, np.log(max(scale, 1.2 * np.max(xi * (location - z)))), xi]))
    peaks = [peak for start in starts if (peak := _climbed(height, lambda p: _gev_slope(p, z), start)) is not None]
    if not peaks:
        return None
    location, log_scale, xi = max(peaks, key=height)
    return centre + spread * location, spread * np.exp(log_scale), xi


def _gev_slope(p: Floats, x: Floats) -> Floats:
    """The gradient of the mean log-likelihood in location, the logarithm of scale, and xi."""
    scale, xi = np.exp(p[1]), p[2]
    z = (x - p[0]) / scale
    w = xi * z
    y = np.log1p(w) / xi if xi else z
    series = -1 / 2 + w * (2 / 3 + w * (-3 / 4 + w * (4 / 5 - w * 5 / 6)))
    y_by_xi = z**2 * np.where(np.abs(w) < 1e-3, series, (w / (1 + w) - np.log1p(w)) / w**2)
    by_y = np.exp(-y) - 1 - xi
    return np.array([np.mean(-by_y / (1 + w)) / scale, np.mean(-by_y * z / (1 + w)) - 1, np.mean(by_y * y_by_xi - y)])


def _climbed(height: Callable[[Floats], float], slope: Callable[[Floats], Floats], at: Floats) -> Floats | None:
    """Newton's method, turned uphill where the surface is not concave. None unless it ends on a peak."""
    for _ in range(150):
        bend = np.array([slope(at - step) - slope(at + step) for step in 1e-7 * np.eye(at.size)]) / 2e-7
        if not np.isfinite(bend).all():
            return None
        values, vectors = np.linalg.eigh((bend + bend.T) / 2)
        step = vectors @ (slope(at) @ vectors / np.maximum(np.abs(values), 1e-8))
        if (size := np.abs(step).max()) < 1e-10:
            return at + step if values[0] > 0 else None
        step, floor = step * min(1, 0.5 / size), height(at) - 1e-13
        while not height(at + step) >= floor:
            step /= 2
            if np.abs(step).max() < 1e-12:
                return None
        at = at + step
    return None


def triangular(x: Floats) -> Estimate:
    """The mode is one of the values. From many of them in turn: the best ends for it, then the best mode for those."""
    z = (x - x[0]) / (x[-1] - x[0])
    waiting = set(z[np.linspace(0, z.size - 1, int(np.clip(200_000 // z.size, 8, 200))).astype(int)])
    found: dict[float, tuple[float, float, float]] = {}
    while waiting:
        mode = waiting.pop()
        below, above = _overhangs(z, mode)
        heights = _sums_of_side(z + below) + _sums_of_side((1 - z + above)[::-1])[::-1]
        heights -= z.size * np.log(1 + below + above)
        found[mode] = (heights[np.searchsorted(z, mode)], below, above)
        waiting |= {z[np.argmax(heights)]} - found.keys()
    mode = max(found, key=found.__getitem__)
    _, below, above = found[mode]
    return x[0] - below * (x[-1] - x[0]), x[np.searchsorted(z, mode)], x[-1] + above * (x[-1] - x[0])


def _sums_of_side(distances: Floats) -> Floats:
    """For each value as the mode, the sum over those before it of log(distance / the mode's distance)."""
    logs = np.log(np.maximum(distances, 1e-300))
    sums: Floats = np.cumsum(logs) - np.arange(1, logs.size + 1) * logs
    return sums


def _overhangs(z: Floats, mode: float) -> tuple[float, float]:
    """How far the best ends lie beyond 0 and 1, for this mode. Newton's method in their logarithms."""
    sides = (z[z < mode], mode), (1 - z[z > mode], 1 - mode)
    gaps = [1 / z.size if distances.size else 0.0 for distances, _ in sides]
    for _ in range(200):
        before = list(gaps)
        for index, (distances, peak) in enumerate(sides):
            if gap := gaps[index]:
                pulls = (peak - distances) / (distances + gap) / (peak + gap)
                steepness = gap * (np.average(1 / (distances + gap), weights=pulls) + 1 / (peak + gap))
                gaps[index] *= np.clip((pulls.sum() * (1 + sum(gaps)) / z.size) ** (1 / steepness), 0.1, 10)
        if np.allclose(gaps, before, rtol=1e-13, atol=0):
            break
    return gaps[0], gaps[1]
