"""Random inflows: drawn block by block for a simulation, and sorted into classes for an optimisation."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from resilspec.runtime.distributions import Distribution, Lognormal
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.rrv.chain import Chain
from resilspec.runtime.rrv.paths import Draw, autoregression, walk, walk_numbers
from resilspec.runtime.session import generator
from resilspec.runtime.special import normal_cdf

_HIGHEST_SCORE = 4.75
"""One inflow in a million lies above the last class, and joins it."""


def _random(name: str) -> np.random.Generator:
    """Returns a stream for each name, so that every reservoir on one river sees the same flows."""
    return generator(zlib.crc32(name.encode()))


@dataclass(frozen=True, eq=False)
class Classes:
    """One season's inflow, as a variable with few values."""

    volumes: Floats
    transitions: Floats
    """From each class to each class of the next season."""


@dataclass(frozen=True, eq=False)
class Scores:
    """A law for each season, joined by normal scores that are a lag-one autoregression."""

    name: str
    laws: tuple[Distribution, ...]
    correlations: tuple[float, ...]
    """Of each season's score with the one before."""

    def draw(self, is_compiled: bool) -> Draw:
        return autoregression(self.laws, self.correlations, _random(self.name), is_compiled)

    def standard_draws(self, steps: int) -> Floats:
        """Returns the score before the first step, and then each step's shock."""
        return _random(self.name).standard_normal(steps + 1)

    def class_counts(self, factors: Floats, spacing: float) -> Floats:
        """Returns how many classes each season needs. `factors` turn its values into volumes."""
        highest = np.resize([float(law.from_score(_HIGHEST_SCORE)) for law in self.laws], factors.size)
        counts: Floats = np.maximum(np.ceil(highest * factors / spacing) + 1, 2)
        return counts

    def classes(self, factors: Floats, spacing: float, counts: list[int]) -> list[Classes]:
        """Returns each season's classes, in which an inflow is rounded to the nearest multiple of the spacing."""
        period = len(self.laws)
        volumes: list[Floats] = [np.arange(count, dtype=float) * spacing for count in counts]
        edges, centres = [], []
        for season, (nodes, factor) in enumerate(zip(volumes, factors, strict=True)):
            law = self.laws[season % period]
            edges.append(law.score((nodes[:-1] + spacing / 2) / factor))
            # A flow of 0 may have no finite score, so the first class stands at the middle of its interval.
            centres.append(np.clip(law.score(np.maximum(nodes, spacing / 4) / factor), -8, 8))
        found = []
        for season, nodes in enumerate(volumes):
            following = (season + 1) % len(volumes)
            memory = self.correlations[following % period]
            spread = max(np.sqrt((1 - memory) * (1 + memory)), 1e-9)
            below = normal_cdf((edges[following] - memory * centres[season][:, None]) / spread)
            found.append(Classes(nodes, np.diff(below, prepend=0.0, append=1.0, axis=1)))
        return found


@dataclass(frozen=True, eq=False)
class States:
    """A Markov chain."""

    name: str
    chain: Chain

    @property
    def values(self) -> Floats:
        return self.chain.columns[0]

    def draw(self, is_compiled: bool) -> Draw:
        return walk(self.chain, _random(self.name), is_compiled)

    def standard_draws(self, steps: int) -> Floats:
        return walk_numbers(self.chain, _random(self.name), steps)

    def class_counts(self, factors: Floats, spacing: float) -> Floats:
        return np.full(factors.size, float(self.values.size))

    def classes(self, factors: Floats, spacing: float, counts: list[int]) -> list[Classes]:
        """Returns the states in rising order, which are classes already."""
        order = np.argsort(self.values)
        moves = self.chain.transitions[np.ix_(order, order)]
        return [Classes(self.values[order] * factor, moves) for factor in factors]


Process: TypeAlias = Scores | States


@kernel
def standard_draws(process: Process, steps: float) -> Floats:
    """Returns the random numbers from which a simulation makes its first steps."""
    return process.standard_draws(round(steps))


def log_moments(means: Floats, sds: Floats, correlations: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns the means, standard deviations and lag-one correlations of the logarithms of lognormal flows."""
    variation = sds / means
    sigma = np.sqrt(np.log1p(variation**2))
    covariance = np.log1p(np.maximum(correlations * variation * np.roll(variation, 1), -1))
    return np.log(means) - sigma**2 / 2, sigma, covariance / (sigma * np.roll(sigma, 1))


@kernel
def seasonal(name: str, moments: tuple[tuple[float, float, float], ...]) -> Scores:
    """Returns lognormal flows from each season's mean, standard deviation and correlation with the one before."""
    mu, sigma, memory = log_moments(*np.array(moments, dtype=float).T)
    return Scores(name, tuple(map(Lognormal, mu, sigma)), tuple(np.clip(memory, -1, 1)))


@kernel
def autoregressive(name: str, law: Distribution, correlation: float) -> Scores:
    return Scores(name, (law,), (float(correlation),))


@kernel
def markov(name: str, chain: Chain) -> States:
    return States(name, chain)
