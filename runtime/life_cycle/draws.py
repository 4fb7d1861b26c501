"""The random inputs of a block of lives.

Each variable has its own stream, by name, and no draw depends on what happens in a life. So two life cycles with
the same storms meet the very same ones, and the difference between them is known far better than either.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.session import current

MOST_STORMS = 1_000_000
"""Expected in one life."""
MOST_EVENTS = 5_000_000_000
"""In all the lives of one simulation."""

_STREAM = 2019

Columns: TypeAlias = tuple[Floats, ...]
Source: TypeAlias = Callable[[int, int, int], Columns]
"""Takes the seed, the block and a count."""


@dataclass(frozen=True, eq=False)
class Variables:
    names: tuple[str, ...]
    joint: Joint

    def variates(self, seed: int, block: int, count: int) -> Columns:
        """Returns standard draws: of each family's own variate, or normal ones if any variables are correlated."""
        streams = [np.random.default_rng([seed, _STREAM, block, 1, zlib.crc32(n.encode())]) for n in self.names]
        if not self.joint.is_independent:
            return tuple(stream.standard_normal(count) for stream in streams)
        return tuple(law.variates(stream, count) for law, stream in zip(self.joint.marginals, streams, strict=True))

    def drawn(self, seed: int, block: int, count: int) -> Columns:
        """A column for each. With none it is one of zeros, since a compiled loop cannot index an empty tuple."""
        variates = self.variates(seed, block, count)
        if not self.joint.is_independent:
            return self.joint.from_scores(np.array(variates))
        columns = tuple(law.from_variate(column) for law, column in zip(self.joint.marginals, variates, strict=True))
        return columns or (np.zeros(count),)


@kernel
def variables(names: tuple[str, ...], joint: Joint) -> Variables:
    return Variables(names, joint)


@dataclass(frozen=True, eq=False)
class Draws:
    traits: Columns
    counts: NDArray[np.int64]
    """The storms in each life."""
    gaps: Floats
    """For each life, in proportion: the times between its start, each of its storms, and its end."""
    intensities: Columns
    """In step with the gaps, so that the last of each life goes unused."""


def draws(traits: Source, intensities: Source, storms: float, seed: int, block: int, lives: int) -> Draws:
    stream = np.random.default_rng([seed, _STREAM, block, 0])
    counts = stream.poisson(storms, lives)
    total = int(counts.sum()) + lives
    gaps = stream.standard_exponential(total)
    return Draws(traits(seed, block, lives), counts, gaps, intensities(seed, block, total))


@kernel
def standard_draws(traits: Variables, intensities: Variables, storms: float, lives: float, block_size: float) -> Draws:
    """Returns all the blocks of a simulation end to end, with standard variates in place of the variables."""
    sizes = np.bincount(np.arange(round(lives)) // round(block_size))
    blocks = [draws(traits.variates, intensities.variates, storms, current().seed, *row) for row in enumerate(sizes)]
    return Draws(
        tuple(np.hstack([block.traits for block in blocks])),
        np.hstack([block.counts for block in blocks]),
        np.hstack([block.gaps for block in blocks]),
        tuple(np.hstack([block.intensities for block in blocks])),
    )
