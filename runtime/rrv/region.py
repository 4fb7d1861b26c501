"""The failure set of one random variable, and the shape of its severity, along the variable's normal score."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.distributions import Discrete, Distribution
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats, Indices, kernel
from resilspec.runtime.numerics.extremes import lowest
from resilspec.runtime.numerics.normal import REACH, Intervals, density, expectation, intervals, smooth_pieces
from resilspec.runtime.numerics.quadrature import POLE, Integral
from resilspec.runtime.numerics.roots import narrowed
from resilspec.runtime.numerics.tails import tails
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.special import TIE

MOST_PIECES = 40
_SAMPLES_A_UNIT = 128
_NEGLIGIBLE = 1e-17
_BESIDE = 1e-9


class Slopes(NamedTuple):
    """The part of the failure set that has any weight, cut where the severity turns."""

    low: Floats
    high: Floats
    rising: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Region:
    law: Distribution
    criterion: Criterion
    failing: Intervals

    @cached_property
    def satisfactory(self) -> Intervals:
        return self.failing.complement()

    @property
    def edge(self) -> float:
        """The score of a threshold."""
        ends = np.append(self.failing.low, self.failing.high)
        return float(ends[np.argmin(np.abs(ends))]) if ends.size else np.inf

    def severity(self, z: Floats) -> Floats:
        """Returns the severity, or 0 where it has none: `pieces` allows that only on an edge or with no weight."""
        values = self._raw(z)
        # The smallest floats are a coarse staircase, each of whose steps an integral would chase.
        return np.where(np.isfinite(values) & (np.abs(values) > 1e-300), values, 0.0)

    def _raw(self, z: Floats) -> Floats:
        severity = self.criterion.severity
        return np.zeros(z.shape) if severity is None else np.asarray(severity(self.law.from_score(z)), dtype=float)

    @cached_property
    def _cuts(self) -> Floats:
        """The scores at which the severity changes course, or a discrete value jumps."""
        if isinstance(self.law, Discrete) or (severity := self.criterion.severity) is None:
            return self.law.corner_scores()
        return np.unique(smooth_pieces(lambda z: severity.margins(self.law.from_score(z))).low[1:])

    def panels(self) -> tuple[Floats, Floats]:
        """Returns the pieces, cut again wherever the severity is not smooth."""
        low, high, cuts = self.pieces.low, self.pieces.high, self._cuts
        cuts = cuts[((low < cuts[:, None]) & (cuts[:, None] < high)).any(axis=1)]
        return np.sort(np.append(low, cuts)), np.sort(np.append(high, cuts))

    @cached_property
    def total(self) -> Integral:
        """The mean over all steps of the severity of those that fail."""
        return expectation(self.severity, *self.panels())

    @cached_property
    def has_mean(self) -> bool:
        def counted(scores: Floats) -> Floats:
            z, values = scores.T, self._raw(scores[0])
            fails = ((self.failing.low < z) & (z < self.failing.high)).any(axis=1) & ~np.isnan(values)
            return np.where(np.isfinite(self.law.from_score(scores[0])), np.where(fails, values, 0.0), np.nan)

        return not tails(counted, 1).divergence[0] and self.total.poles <= POLE * abs(self.total.value)

    @cached_property
    def pieces(self) -> Slopes:
        found, cuts = [], self._cuts
        beside = np.concatenate([cuts - _BESIDE, cuts + _BESIDE, (cuts[1:] + cuts[:-1])[np.diff(cuts) > 1e-11] / 2])
        ends = np.clip([self.failing.low, self.failing.high], -REACH, REACH).T
        samples = [np.union1d(_samples(a, b), beside[np.abs(2 * beside - a - b) < b - a - _BESIDE]) for a, b in ends]
        heaviest = max((density(z).max() for z in samples), default=0.0)
        for (low, high), z in zip(ends, samples, strict=True):
            values, weight = self._raw(z), density(z)
            finite = np.isfinite(values)
            # An overflow after a steady rise is a tail too heavy for a mean, not a lack of value.
            is_due = (weight > 1e-13 * heaviest) & ~(np.isinf(values) & (np.abs(values[finite]) > 1e200).any())
            self.criterion.severities([self.law.from_score(z[is_due])])
            size = np.where(finite, np.abs(values), 0.0) * weight
            # Where stays are long, their worst steps lie as much farther out.
            cutoff = _NEGLIGIBLE * self.satisfactory.probability
            kept = np.flatnonzero(finite & ((weight >= cutoff * weight.max()) | (size > cutoff * size.max())))
            if kept.size:
                first, last = kept[0], kept[-1]
                span = z[first] if first else low, z[last] if last < z.size - 1 else high
                found += self._monotone(*span, z[kept], values[kept])
        table = np.array(found).reshape(-1, 3)
        return Slopes(table[:, 0], table[:, 1], table[:, 2] > 0)

    def _monotone(self, low: float, high: float, z: Floats, values: Floats) -> list[tuple[float, float, float]]:
        rises = np.diff(values)
        moving = np.flatnonzero(np.abs(rises) > 1e-12 * np.abs(values[1:]))
        signs = np.sign(rises[moving])
        turns = np.flatnonzero(signs[1:] != signs[:-1])
        if turns.size >= MOST_PIECES:
            cause = f"the severity turns {turns.size:,} times in the failure set, and the limit is {MOST_PIECES - 1}"
            raise InputError(self.criterion.place, cause)
        cuts = lowest(lambda i, x: -signs[turns[i]] * self.severity(x), z[moving[turns]], z[moving[turns + 1] + 1]).at
        ends = np.maximum.accumulate([low, *cuts, high])
        directions = [*signs[turns], signs[-1] if signs.size else 1.0]
        return [piece for piece in zip(ends[:-1], ends[1:], directions, strict=True) if piece[0] < piece[1]]

    def milder(self, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Returns, for each score and piece, the two ends of the part that is milder and of the part that is worse.

        Equal severities are put in an order too, so that every stay has exactly one worst step.
        """
        low, high, rising = self.pieces
        own = np.clip(np.searchsorted(low, z, side="right") - 1, 0, None)[:, None]
        position, cut = np.arange(low.size), z[:, None]
        if low.size > 1:
            level, ends = self.severity(z), np.tile([low, high], z.size)

            def is_before_cut(which: Indices, x: Floats) -> Floats:
                score, piece = np.divmod(which, low.size)
                values = self.severity(x)
                is_milder = (values < level[score]) | ((values == level[score]) & (piece < own[score, 0]))
                return np.where(is_milder == rising[piece], 1.0, -1.0)

            left, right = narrowed(is_before_cut, ends, np.ones_like(ends) * [[1], [-1]]).reshape(2, z.size, -1)
            cut = np.where(position == own, cut, np.where(left == low, left, right))
        return (
            np.where(rising, low, cut),
            np.where(rising, cut, high),
            np.where(rising, cut, low),
            np.where(rising, high, cut),
        )


def _samples(low: float, high: float) -> Floats:
    count = max(64, int((high - low) * _SAMPLES_A_UNIT))
    return low + (high - low) * (np.arange(count) + 0.5) / count


@kernel
def region(law: Distribution, criterion: Criterion) -> Region:
    criterion.warn_if_undecided([law.from_score(_samples(-7, 7))])
    if isinstance(law, Discrete):
        ends = np.concatenate([[-np.inf], law.corner_scores(), [np.inf]])
        values = np.unique([v for v, chance in zip(law.values, law.probabilities, strict=True) if chance > 0])
        held = criterion.failing([values[np.minimum(np.searchsorted(law.score(values), ends[1:]), values.size - 1)]])
    else:
        found = intervals(
            lambda z: criterion.failing([law.from_score(z)]), lambda z: criterion.fails.margins(law.from_score(z))
        )
        ends = np.unique([-np.inf, *found.low, *found.high, np.inf])
        held = np.isin(ends[:-1], found.low)
        # Far out, a bounded variable rounds to its bound, which it never takes.
        for outer, inner, bound in zip((0, -1), (1, -2), law.support(), strict=True):
            if held.size > 1 and abs(law.from_score(ends[inner]) - bound) < 4 * TIE * abs(bound):
                held[outer] = held[inner]
    return Region(law, criterion, Intervals.joined(ends, held))
