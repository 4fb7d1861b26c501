"""A mixture of normal densities to sample from, and its fit to weighted samples (the cross-entropy method)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from resilspec.runtime.kernels import Floats

_UNFITTED = ((1.0, 0.55), (0.55, 0.15), (0.16, 0.1), (1e-2, 0.08), (1e-4, 0.06), (1e-6, 0.06))
"""Variances and shares for a region of unknown size."""
_WIDE_SHARE = 0.06


@dataclass(frozen=True, eq=False)
class Bell:
    """A normal density with one variance in all directions but a few."""

    share: float
    mean: Floats
    variance: float = 1.0
    directions: Floats | None = None
    """Orthonormal rows."""
    variances: Floats | None = None
    """Along those."""

    def guarded(self) -> Iterator[Bell]:
        """Itself and wider copies, which keep the weights bounded where it is too narrow."""
        if self.variances is None:
            yield from (replace(self, share=self.share * share, variance=v) for v, share in _UNFITTED)
            return
        own, size = np.append(self.variances, self.variance), self.mean.size
        slack, full = 1 + 0.5 / size, np.maximum(own, 1)
        middling = np.minimum(own * np.append(np.full(own.size - 1, 5.0), 1 + 4 / size), full)
        for share, v in ((0.5, own * slack), (0.25, middling), (0.25, full * slack**2)):
            yield replace(self, share=self.share * share, variance=v[-1], variances=v[:-1])

    def refitted(self, points: Floats, weights: Floats) -> Bell:
        """Returns the bell that fits a weighted sample, in just the directions that stand out from its noise."""
        size, kept = self.mean.size, weights > 1e-9 * weights.max()
        wanted = min(kept.sum() // 4, 20 + 3 * size)
        if wanted < 3:
            return self
        points, weights = points[:, kept], weights[kept] / weights.max()
        if _effective(weights) < wanted:  # Flattened weights take it part of the way, as a level would.
            weights = np.minimum(weights, np.partition(weights, -wanted)[-wanted])
        count, weights = _effective(weights), weights / weights.sum()
        mean = points @ weights
        centred = points - mean[:, None]
        covariance, move = (centred * weights) @ centred.T, mean - self.mean
        mean = self.mean + move * max(0.0, 1 - np.trace(covariance) / count / max(move @ move, 1e-300))
        if count < 10 + size:
            variance = max(float(np.trace(covariance)) / size, 1e-7) * (1 + 2 / count)
            return Bell(self.share, mean, variance, np.empty((0, size)), np.empty(0))
        values, vectors = np.linalg.eigh(covariance)
        values, noise = np.maximum(values, 1e-7), 1.15 * np.sqrt(size / count) + 0.05
        ratios = np.sqrt(values / np.sort(values)[size // 2])
        apart = np.abs(ratios - 1) > noise  # Beyond the Marchenko-Pastur range.
        return Bell(self.share, mean, float(values[~apart].mean()), vectors.T[apart], values[apart])


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


class Mixture:
    """Guarded bells for each region, and a wide one about the origin for whatever they miss."""

    def __init__(self, regions: Sequence[Bell]) -> None:
        self.regions, size = regions, regions[0].mean.size
        groups = [list(region.guarded()) for region in regions]
        nearest = min(region.mean @ region.mean for region in regions)
        total = sum(region.share for region in regions)
        wide = Bell(_WIDE_SHARE * total, np.zeros(size), 1 + (float(nearest) + 1) / size)
        self._bells = [*(bell for group in groups for bell in group), wide]
        self._firsts = np.cumsum([0, *map(len, groups)])
        self._shares = np.array([bell.share for bell in self._bells]) / (total + wide.share)
        # The logarithm of each bell is linear in 1, the scores, their squared length, and the squared projections.
        ranks = [0 if region.directions is None else len(region.directions) for region in regions]
        self._directions = np.vstack(
            [np.empty((0, size)), *(r.directions for r in regions if r.directions is not None)]
        )
        self._offsets = np.concatenate([[], *(r.directions @ r.mean for r in regions if r.directions is not None)])
        self._terms = np.zeros((len(self._bells), 2 + size + sum(ranks)))
        starts = np.append(np.repeat(np.cumsum([0, *ranks[:-1]]), np.diff(self._firsts)), 0) + 2 + size
        for row, bell, share, start in zip(self._terms, self._bells, self._shares, starts, strict=True):
            own = np.empty(0) if bell.variances is None else bell.variances
            log_volume = (size - own.size) * np.log(bell.variance) + np.log(own).sum()
            row[0] = np.log(share) - (log_volume + bell.mean @ bell.mean / bell.variance) / 2
            row[1], row[2 : 2 + size] = (1 - 1 / bell.variance) / 2, bell.mean / bell.variance
            row[start : start + own.size] = (1 / bell.variance - 1 / own) / 2

    @property
    def cost(self) -> float:
        """About how many arithmetic operations one point's weight takes."""
        return 10.0 * len(self._bells) + 3 * len(self._directions) + self._terms.size / 16

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        points = random.standard_normal((self._bells[0].mean.size, count))
        ends = np.cumsum(random.multinomial(count, self._shares))
        for bell, part in zip(self._bells, np.split(points, ends[:-1], axis=1), strict=True):
            if bell.directions is not None and bell.variances is not None and bell.variances.size:
                part += (bell.directions.T * (np.sqrt(bell.variances / bell.variance) - 1)) @ (bell.directions @ part)
            part *= np.sqrt(bell.variance)
            part += bell.mean[:, None]
        return points

    def _ratios(self, points: Floats) -> tuple[Floats, Floats]:
        """Each bell's density over the standard normal one, as a factor on the exponential of a common term."""
        projections = (self._directions @ points - self._offsets[:, None]) ** 2
        logs = self._terms @ np.vstack(
            [np.ones(points.shape[1]), np.einsum("ij,ij->j", points, points), points, projections]
        )
        top = logs.max(axis=0)
        logs -= top
        return np.exp(np.maximum(logs, -60, out=logs), out=logs), top

    def log_weights(self, points: Floats) -> Floats:
        """The logarithm of the standard normal density over the mixture's."""
        parts = np.array_split(points, 1 + points.shape[1] * len(self._bells) // 200_000, axis=1)
        return np.concatenate([-top - np.log(ratios.sum(axis=0)) for ratios, top in map(self._ratios, parts)])

    def refitted(self, points: Floats, weights: Floats) -> list[Bell]:
        """The regions after one step of expectation and maximisation."""
        parts = np.array_split(points, 1 + points.shape[1] * len(self._bells) // 200_000, axis=1)
        claims = np.hstack([np.add.reduceat(self._ratios(part)[0][:-1], self._firsts[:-1]) for part in parts])
        claims /= claims.sum(axis=0)
        shares = claims @ weights / weights.sum()
        regions = []
        for region, claim, share in zip(self.regions, claims, shares, strict=True):
            own = claim > 1e-3
            fitted = region.refitted(points[:, own], (claim * weights)[own]) if (weights[own] > 0).any() else region
            regions.append(replace(fitted, share=share))
        return regions
