"""Adaptive importance sampling: a mixture starts at the design points, learns the regions' shapes, and then counts.

The count comes from fresh samples of a fixed mixture, so it is unbiased whatever was learnt. Effort is measured
in operations and not in time, so a seed gives the same answer on any machine.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from resilspec.runtime.kernels import Floats
from resilspec.runtime.numerics.mixture import Bell, Mixture
from resilspec.runtime.numerics.nearest import MOST_REGIONS, distinct

Rows = Callable[[Floats], Floats]
"""For columns of scores, rows of numbers whose means are wanted. The first is not 0 where any of them matters."""

GOAL = 1.5e-3
"""The relative standard error at which sampling stops."""
GOOD_ENOUGH = 4e-3
_EFFORT = 3e8
_BATCH = 16_384
_KEPT = 24_000


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums of weighted rows and of their products. They are in units of `unit`, so that squares do not underflow."""

    count: int
    sums: Floats
    products: Floats
    unit: float

    def mean(self, row: int) -> float:
        return float(self.sums[row] / self.count * self.unit)

    def error(self, combination: dict[int, float]) -> float:
        """The standard error of a weighted sum of the means."""
        factors = np.zeros(self.sums.size)
        factors[list(combination)] = list(combination.values())
        spread = factors @ self.products @ factors - (factors @ self.sums) ** 2 / self.count
        return float(np.sqrt(max(float(spread), 0.0)) / self.count * self.unit)

    @property
    def relative_error(self) -> float:
        return self.error({0: 1.0}) / self.mean(0) if self.mean(0) else np.inf


class Sampler:
    def __init__(self, rows: Rows, centres: Floats, cost: float, random: np.random.Generator) -> None:
        """`cost` is that of one column of `rows`."""
        self._rows, self._cost, self._random = rows, cost, random
        centres = distinct(centres, 1.2)
        squares = np.sum(centres**2, axis=0)
        self._log_unit = -squares.min() / 2
        shares = np.exp(-squares / 2 - self._log_unit)
        shares = shares / shares.sum() + 0.5 / shares.size
        self.mixture = Mixture([Bell(share, centre) for share, centre in zip(shares, centres.T, strict=True)])

    def trial(self) -> Tally:
        """A quick estimate, from the mixture as it stands."""
        return self._run(0.0, self._trial_size())[0]

    def estimate(self) -> Tally:
        last = np.inf
        for turn in range(10):
            tally, points, weights = self._run(0.0, self._trial_size())
            spread = tally.relative_error * np.sqrt(tally.count)
            if turn == 1 and spread > 20 and weights.size:
                self._wander(points)
                continue
            self._learn(tally, points, weights)
            if turn > 1 and 0.8 * last < spread < (6 if turn < 4 else 20):
                break
            last = spread
        for effort in (1, 2, 5):
            tally, points, weights = self._run(effort * _EFFORT, 4 * _BATCH)
            if tally.relative_error <= GOOD_ENOUGH * (1 if effort == 1 else 1.5) or not weights.size:
                break
            self._learn(tally, points, weights)
        return tally

    def _wander(self, points: Floats) -> None:
        """Learns from Markov chains that stay within the event, where it is too tight for the mixture to hit."""
        points, visited = points[:, self._random.integers(points.shape[1], size=1000)], []
        for _ in range(min(12, 2 + 240 // len(points))):
            for row in points:
                before, turn = row.copy(), self._random.random(row.size) ** 2 * np.pi / 2
                row[:] = np.cos(turn) * before + np.sin(turn) * self._random.standard_normal(row.size)
                row[:] = np.where(self._rows(points)[0] != 0, row, before)
            visited.append(points.copy())
        points = np.hstack(visited[len(visited) // 2 :])
        regions = self.mixture.refitted(points, np.ones(points.shape[1]))
        self.mixture = Mixture([replace(r, share=r.share + 0.1 / len(regions)) for r in regions])

    def _trial_size(self) -> int:
        regions = self.mixture.regions
        return int(np.clip(len(regions) * (400 + 30 * regions[0].mean.size), 12_000, _KEPT))

    def _run(self, effort: float, least: int) -> tuple[Tally, Floats, Floats]:
        """The tally, and samples to learn from with their weights: the first ones, and the heaviest of the rest."""
        tally, kept, kept_count = None, [], 0
        while tally is None or tally.count < least or (effort > 0 and tally.relative_error > GOAL):
            count = min(_BATCH, least)
            points = self.mixture.draw(count, self._random)
            rows = self._rows(points)
            points, rows = points[:, rows[0] != 0], rows[:, rows[0] != 0]
            rows = rows * np.exp(self.mixture.log_weights(points) - self._log_unit)
            before = tally or Tally(0, np.zeros(len(rows)), np.zeros((len(rows),) * 2), np.exp(self._log_unit))
            tally = Tally(
                before.count + count, before.sums + rows.sum(axis=1), before.products + rows @ rows.T, before.unit
            )
            heavy = (rows[0] > 100 * tally.sums[0] / tally.count) | (kept_count < _KEPT)
            kept.append((points[:, heavy], rows[0, heavy]))
            kept_count += heavy.sum()
            effort -= count * self._cost + points.shape[1] * self.mixture.cost
        return tally, np.hstack([points for points, _ in kept]), np.concatenate([weights for _, weights in kept])

    def _learn(self, tally: Tally, points: Floats, weights: Floats) -> None:
        if not weights.any():
            return
        regions = self.mixture.refitted(points, weights)
        # A region that has shown no weight is dropped only once it is known to have none to speak of.
        floor = np.log(1e-5 * tally.sums[0] / tally.count) + self._log_unit
        regions = [r for r in regions if r.share > 1e-5 or (r.variances is None and -r.mean @ r.mean / 2 > floor)]
        regions = [replace(r, share=r.share + 0.1 / len(regions)) for r in regions]
        # Samples that alone carry much of the variance lie where no region reaches.
        heavy = np.argsort(-weights)[:20]
        heavy = heavy[
            (weights[heavy] > 60 * tally.sums[0] / tally.count) & (weights[heavy] ** 2 > 0.04 * weights @ weights)
        ]
        if weights.sum() ** 2 > 30 * weights @ weights or len(points) <= 12:
            regions += [Bell(0.03, points[:, i]) for i in heavy[: max(0, min(4, 2 * MOST_REGIONS - len(regions)))]]
        self.mixture = Mixture(regions)
        if len(regions) > 6:
            # Design points may lie all round a sphere, which one wide bell covers far more cheaply.
            single = Mixture([Bell(1.0, np.zeros(len(points))).refitted(points, weights)])
            self.mixture = min(self.mixture, single, key=lambda m: self._work(m, points[:, ::3], weights[::3]))

    def _work(self, mixture: Mixture, points: Floats, weights: Floats) -> float:
        """Returns a number in proportion to what a given precision would cost with this mixture."""
        second_moment = weights @ np.exp(mixture.log_weights(points) - self._log_unit)
        return float(second_moment * (self._cost + mixture.cost / 2))
