"""Along a standard normal score, which stands for any one random variable: probabilities, sets and means."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.numerics.extremes import ROUNDING
from resilspec.runtime.numerics.quadrature import Integral, Pieces, integrals
from resilspec.runtime.numerics.roots import crossings
from resilspec.runtime.special import normal_cdf

REACH = 37.5
"""Beyond this score a tail's probability is too small for a float."""


def ladder(step: float, far_step: float, reach: float = REACH) -> Floats:
    """Scores from -reach to reach, further apart beyond 8.5, where less than 1e-17 of the probability lies."""
    scores = np.append(np.arange(0, 8.5, step), np.arange(8.5, REACH, far_step))
    scores = np.append(scores[scores < reach], reach)
    return np.append(-scores[:0:-1], scores)


GRID = ladder(1 / 128, 1 / 16)
"""Where a lone variable is examined."""
FINE_MARKS = ladder(1 / 8, 2)
"""The ends of panels whose nodes are about as close as that grid."""


def density(z: Number) -> Number:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def mass(low: Number, high: Number) -> Number:
    """P(low < Z < high), to full relative precision in either tail and however narrow."""
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    with np.errstate(invalid="ignore", over="ignore"):
        flip = low + high > 0
        wide = normal_cdf(np.where(flip, -low, high)) - normal_cdf(np.where(flip, -high, low))
        middle, half = (low + high) / 2, (high - low) / 2
        series = 1 + half**2 * ((middle**2 - 1) / 6 + half**2 * (middle**4 - 6 * middle**2 + 3) / 120)
        return np.where(half * (1 + np.abs(middle)) < 5e-3, 2 * half * density(middle) * series, wide)[()]


@dataclass(frozen=True, eq=False)
class Intervals:
    """A set of scores, as disjoint and ascending intervals. The outermost ends may be infinite."""

    low: Floats
    high: Floats

    @classmethod
    def joined(cls, ends: Floats, held: NDArray[np.bool_]) -> Intervals:
        """The union of the stretches between consecutive ends that are held."""
        changes = np.diff(held.astype(int), prepend=0, append=0)
        return cls(ends[changes > 0], ends[changes < 0])

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.low.tolist(), self.high.tolist(), strict=True)

    def __len__(self) -> int:
        return len(self.low)

    @property
    def probability(self) -> float:
        return min(1.0, float(np.sum(mass(self.low, self.high))))

    def complement(self) -> Intervals:
        """Returns the other scores. Their probability has its own digits, however near 1 this set's is."""
        low, high = np.append(-np.inf, self.high), np.append(self.low, np.inf)
        return Intervals(low[low < high], high[low < high])


def inside(pieces: Pieces, reach: float = REACH) -> Floats:
    """A score in each piece, as near to the centre as is safely inside, since values may overflow far out."""
    start, end = np.maximum(pieces.low, -reach), np.minimum(pieces.high, reach)
    inset = np.minimum(0.4142 * (end - start), 0.4142)
    scores: Floats = np.clip(0.1234, start + inset, end - inset)
    return scores


def smooth_pieces(margins: Callable[[Floats], Floats]) -> Pieces:
    """The whole line, cut wherever a row of margins changes sign."""
    with np.errstate(all="ignore"):
        return Pieces.between(*crossings(lambda _, z: margins(z), 1, GRID), 1)


def intervals(holds: Callable[[Floats], NDArray[np.bool_]], margins: Callable[[Floats], Floats]) -> Intervals:
    """The scores at which a condition holds, from the margins of its comparisons."""
    pieces = smooth_pieces(margins)
    # Rounding leaves slivers where two margins change together.
    pieces = pieces.where(pieces.high - pieces.low > 64 * ROUNDING * np.maximum(1, np.abs(inside(pieces))))
    return Intervals.joined(np.append(pieces.low, np.inf), holds(inside(pieces)))


def expectation(
    function: Callable[[Floats], Number],
    low: Floats,
    high: Floats,
    tolerance: float = 1e-11,
    marks: Floats = FINE_MARKS,
    spare: int = 300_000,
) -> Integral:
    """The integral of function(z) times the density over all the intervals: a number, or one for each of its rows."""
    panels = Pieces(np.zeros(low.size, np.intp), low, high).cut_at(marks)
    with np.errstate(all="ignore"):
        shape = np.shape(function(np.zeros(1)))[:-1]
        if not panels.line.size:
            return Integral(*np.zeros((4, *shape)))
        found = integrals(
            lambda _, z: np.asarray(function(z)), panels, 1, tolerance, weight=density, spare=spare, is_improper=True
        )
    return Integral(*(part.reshape(shape)[()] for part in (found.value, found.error, found.undefined, found.poles)))
