"""The least upper bounds of cost and regret, over all the values that the demands can take."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from resilspec.runtime.distributions import Discrete, Distribution
from resilspec.runtime.kernels import Floats, Indices, kernel
from resilspec.runtime.numerics.descent import descended
from resilspec.runtime.numerics.quadrature import Pieces
from resilspec.runtime.numerics.roots import crossings
from resilspec.runtime.robustness import quadratic
from resilspec.runtime.robustness.choice import Choice, centre_and_spread, excess
from resilspec.runtime.special import TIE

_LEVELS = 4.0 ** np.arange(1, 15)
"""Distances from the centre, in spreads, at which a trend toward infinity is read."""
_BEYOND = 10.0 ** np.array([20, 30, 45, 60, 80, 100, 125, 150])
"""Further distances, where rounding hides all but a steady growth."""
_GRID_POINTS = 50_000
_MOST_RAYS = 2000
_MOST_LINES = 1000
_BESIDE, _HAIR = 1e-9, 1e-12
_STARTS = 4


@dataclass(frozen=True, eq=False)
class Maxima:
    """The largest cost of each design, and then the largest regret of each."""

    value: Floats
    error: Floats
    point: Floats
    """For each, the coordinates at which it is reached or approached."""


@kernel
def maxima(choice: Choice) -> Maxima:
    if choice.coefficients and choice.scored == 1:
        return _of_quadratics(choice)
    space = _Space(choice)
    grid = np.hstack([space.grid(), space.beside_cuts()])
    values = space.values(grid)
    if not choice.scored:
        return Maxima(values.max(axis=1), np.zeros(len(values)), grid[:, values.argmax(axis=1)].T)
    return Maxima(*map(np.array, zip(*(space.highest(row, grid, v) for row, v in enumerate(values)), strict=True)))


def _of_quadratics(choice: Choice) -> Maxima:
    count = len(choice.space.chances)
    lines = choice.space.lines(np.arange(count), np.zeros((0, count)))
    found = quadratic.pieces(choice, lines)
    value, line, last = found.highest(np.concatenate([found.costs, excess(found.costs, found.least)], axis=1))
    return Maxima(value, np.zeros(len(value)), np.array(lines.through(line, last)).T)


class _Space:
    def __init__(self, choice: Choice) -> None:
        self.choice, self.marginals = choice, choice.joint.marginals
        self.draw = np.random.default_rng(0)
        self.moves = np.array([not isinstance(m, Discrete) for m in self.marginals])[:, None]
        self.centre, self.spread = np.array([centre_and_spread(m) for m in self.marginals]).T[..., None]
        self.low, self.high = np.array(
            [(0, len(m.values)) if isinstance(m, Discrete) else m.support() for m in self.marginals], dtype=float
        ).T[..., None]
        costs = np.abs(choice.costs(choice.sample(64))[0])
        self.scale = float(np.nanmedian(costs))

    def values(self, points: Floats) -> Floats:
        """Returns rows of costs and then of regrets: minus infinity where one has no value, or is lost in rounding."""
        costs, least = self.choice.costs(points)
        regret = excess(costs, least)
        regret[TIE * np.abs(least) > 1e-9 * np.maximum(np.abs(regret), self.scale)] = np.nan
        rows = np.concatenate([np.where(np.isnan(least), np.nan, costs), regret])
        return np.where(np.isnan(rows), -np.inf, rows)

    def _nodes(self, marginal: Distribution, count: int) -> Floats:
        if isinstance(marginal, Discrete):
            return np.flatnonzero(marginal.probabilities).astype(float)
        (centre, spread), (low, high) = centre_and_spread(marginal), marginal.support()
        outward = spread * np.geomspace(2, _LEVELS[-1], max(2, count // 4))
        typical = marginal.from_score(np.linspace(-5, 5, count // 2 | 1))
        even = np.linspace(max(low, centre - 8 * spread), min(high, centre + 8 * spread), count // 2)
        ends = [end for end in (low, high) if np.isfinite(end)]
        return np.unique(np.concatenate([typical, even, ends, centre - outward, centre + outward]).clip(low, high))

    def grid(self) -> Floats:
        count = int(np.clip(_GRID_POINTS ** (1 / max(1, self.moves.sum())) / 1.5, 8, 4000))
        nodes = [self._nodes(marginal, count) for marginal in self.marginals]
        if not self.choice.scored or np.prod([float(len(row)) for row in nodes]) <= 4 * _GRID_POINTS:
            return np.array(np.meshgrid(*nodes)).reshape(len(nodes), -1)
        # Maxima favour corners, so half of the picks are ends.
        picks = self.draw.random((len(nodes), _GRID_POINTS)) * 2 - 0.5
        return np.array([r[(u * len(r)).astype(int).clip(0, len(r) - 1)] for r, u in zip(nodes, picks, strict=True)])

    def beside_cuts(self) -> Floats:
        """Points on either side of each place where a cost changes course, and between such places.

        The lines along each demand run through the points found for the one before, and so reach a small box too.
        """
        choice, scenarios = self.choice, np.arange(len(self.choice.space.chances))
        found = np.empty((len(self.marginals), 0))
        if self.moves.any():
            found = np.array(choice.space.point(scenarios, np.zeros((choice.scored, scenarios.size))))
            found = np.hstack([found, choice.sample(32)]) if choice.scored > 1 else found
        for demand in np.flatnonzero(self.moves):
            bases = self.draw.permutation(found, axis=1)[:, :_MOST_LINES]
            found = np.hstack([found, self._cut_along(int(demand), bases)])
        return found

    def _cut_along(self, demand: int, bases: Floats) -> Floats:
        centre, spread = self.centre[demand], self.spread[demand]

        def through(line: Indices, distance: Floats) -> Floats:
            points: Floats = bases[:, line]
            points[demand] = np.clip(centre + spread * distance, self.low[demand], self.high[demand])
            return points

        count = bases.shape[1]
        grid = (self._nodes(self.marginals[demand], 64 + 2000 // count) - centre) / spread
        line, cuts = crossings(lambda line, x: self.choice.margins(through(line, x)), count, grid)
        between, beside = Pieces.between(line, cuts, count, grid[0], grid[-1]), _BESIDE * (1 + np.abs(cuts))
        distances = np.concatenate([cuts - beside, cuts + beside, (between.low + between.high) / 2])
        return through(np.concatenate([line, line, between.line]), distances)

    def highest(self, row: int, grid: Floats, values: Floats) -> tuple[float, float, Floats]:
        best = np.argsort(-values, kind="stable")
        if np.isinf(values[best[0]]):
            return values[best[0]], 0.0, grid[:, best[0]]
        starts = grid[:, best[np.unique([0, *np.geomspace(1, min(len(best) - 1, 200), _STARTS - 1).astype(int)])]]
        bases = np.hstack([starts, grid[:, self.draw.integers(len(best), size=12)]])
        if self._limit(row, bases)[0] == np.inf:
            return np.inf, 0.0, starts[:, 0]
        far, steps = _LEVELS[-1] * self.spread, self.moves * (self.spread + np.abs(starts - self.centre)) / 8
        low, high = (np.where(np.isinf(end), self.centre + np.sign(end) * far, end) for end in (self.low, self.high))
        found = descended(lambda _, points: -self.values(points)[row], starts, low, high, steps)
        top = found.value.argmin()
        point, value, gain = found.at[:, top], -found.value[top], found.error[top]
        limit, doubt = self._limit(row, point[:, None])
        if self._is_pole(row, point[:, None], value):
            return np.inf, 0.0, point
        noise = TIE * np.abs(self.choice.costs(point[:, None])[1][0])
        return max(value, limit), gain + noise + 1e-12 * abs(value) + doubt * (limit > value), point

    def _is_pole(self, row: int, point: Floats, value: float) -> bool:
        """Whether along some demand it rises as much over the last hair's breadth as over the thousand before."""
        hairs = np.diag(_HAIR * (self.moves * (self.spread + np.abs(point)))[:, 0])
        sides = [self.values((point + k * hairs).clip(self.low, self.high))[row] for k in (1, -1, 1000, -1000)]
        beside, farther = np.reshape(sides, (2, 2, -1)).max(axis=1)
        rise = beside - farther
        return bool(((value - beside > rise / 2) & (rise > 1e-3 * np.maximum(np.abs(beside), self.scale))).any())

    def _limit(self, row: int, bases: Floats) -> tuple[float, float]:
        """The highest limit along rays on which some demands grow without bound, and the doubt about it."""
        ways = [[0, *[-1] * int(np.isinf(a)), *[1] * int(np.isinf(b))] for a, b in np.hstack([self.low, self.high])]
        signs = np.array(list(product(*ways)))[1:]
        if not len(signs):
            return -np.inf, 0.0
        few = np.argsort(np.abs(signs).sum(axis=1) + self.draw.random(len(signs)))[: _MOST_RAYS // bases.shape[1]]
        signs = signs[few].T[:, :, None, None]
        outward = self.centre[..., None, None] + signs * self.spread[..., None, None] * np.append(_LEVELS, _BEYOND)
        points = np.where(signs != 0, outward, bases[:, None, :, None])
        rays = self.values(points.reshape(len(bases), -1))[row].reshape(-1, outward.shape[-1])
        rays, beyond = np.split(rays, [len(_LEVELS)], axis=1)
        grows = (np.diff(beyond[:, 2:]) > 1e-6 * np.maximum(np.abs(beyond[:, 3:]), self.scale)).all(axis=1)
        if np.isposinf(rays).any() or grows.any():
            return np.inf, 0.0
        last = len(_LEVELS) - 1 - np.isfinite(rays)[:, ::-1].argmax(axis=1)
        ends = np.take_along_axis(rays, (last[:, None] - np.arange(4)[::-1]).clip(0), axis=1)
        gains = np.diff(ends, axis=1)
        rising = (gains > 1e-8 * np.maximum(np.abs(ends[:, 1:]), self.scale)).all(axis=1)
        rising &= np.isfinite(ends).all(axis=1)
        ratios = np.where(rising[:, None], gains[:, 1:] / gains[:, :-1], 0.0)
        swinging = rays.max(axis=1) > 1e3 * np.maximum(rays[:, : len(_LEVELS) // 2].max(axis=1), self.scale)
        if (ratios[:, 1] > 0.9).any() or (swinging & (gains < 0).any(axis=1)).any():
            return np.inf, 0.0
        # Aitken's extrapolation, from each of the last two ratios.
        limits = np.nan_to_num(ends[:, -1:] + np.where(rising, gains[:, -1], 0)[:, None] * ratios / (1 - ratios))
        top = limits[:, 1].argmax()
        return limits[top, 1], abs(limits[top, 1] - limits[top, 0])
