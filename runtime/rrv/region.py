"""The failure set of one random variable, and the shape of its severity, along the variable's normal score."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.distributions import Discrete, Distribution
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Expression, Floats, kernel
from resilspec.runtime.probability.line import REACH, Intervals, intervals
from resilspec.runtime.probability.quadrature import density
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.special import TIE

MOST_PIECES = 40
_SAMPLES_A_UNIT = 128
_NEGLIGIBLE = 1e-17


class Pieces(NamedTuple):
    """The part of the failure set that has any weight, cut where the severity turns."""

    low: Floats
    high: Floats
    rising: NDArray[np.bool_]
    is_bounded: bool
    """Whether the severity has a mean."""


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
        """0 where it has no value, which `pieces` allows only on an edge or where there is no weight."""
        return np.nan_to_num(self._raw(z), nan=0.0, posinf=0.0, neginf=0.0)

    def _raw(self, z: Floats) -> Floats:
        severity = self.criterion.severity
        return np.zeros(z.shape) if severity is None else np.asarray(severity(self.law.from_score(z)), dtype=float)

    def panels(self) -> tuple[Floats, Floats]:
        """The pieces, cut again where a discrete value jumps."""
        low, high = self.pieces.low, self.pieces.high
        jumps = _jumps(self.law)
        jumps = jumps[((low < jumps[:, None]) & (jumps[:, None] < high)).any(axis=1)]
        return np.sort(np.append(low, jumps)), np.sort(np.append(high, jumps))

    @cached_property
    def pieces(self) -> Pieces:
        found, is_bounded = [], True
        samples = [_samples(max(low, -REACH), min(high, REACH)) for low, high in self.failing]
        heaviest = max((density(z).max() for z in samples), default=0.0)
        for (low, high), z in zip(self.failing, samples, strict=True):
            values, weight = self._raw(z), density(z)
            self.criterion.severities([self.law.from_score(z[weight > 1e-13 * heaviest])])
            finite = np.isfinite(values)
            size = np.where(finite, np.abs(values), 0.0) * weight
            # Where stays are long, their worst steps lie as much farther out.
            cutoff = _NEGLIGIBLE * self.satisfactory.probability
            kept = np.flatnonzero(finite & ((weight >= cutoff * weight.max()) | (size > cutoff * size.max())))
            if not kept.size:
                continue
            first, last = kept[0], kept[-1]
            is_bounded &= not any(
                np.isinf(end) and size[i] > 1e-4 * size.max() for end, i in ((low, first), (high, last))
            )
            ends = z[first] if first else max(low, -REACH), z[last] if last < z.size - 1 else min(high, REACH)
            found += self._monotone(*ends, z[kept], values[kept])
        table = np.array(found).reshape(-1, 3)
        return Pieces(table[:, 0], table[:, 1], table[:, 2] > 0, is_bounded)

    def _monotone(self, low: float, high: float, z: Floats, values: Floats) -> list[tuple[float, float, float]]:
        rises = np.diff(values)
        moving = np.flatnonzero(np.abs(rises) > 1e-12 * np.abs(values[1:]))
        signs = np.sign(rises[moving])
        turns = np.flatnonzero(signs[1:] != signs[:-1])
        if turns.size >= MOST_PIECES:
            cause = f"the severity turns {turns.size:,} times in the failure set, and the limit is {MOST_PIECES - 1}"
            raise InputError(self.criterion.place, cause)
        cuts = [self._turn(z[moving[i]], z[moving[i + 1] + 1], signs[i]) for i in turns]
        ends = np.maximum.accumulate([low, *cuts, high])
        directions = [*signs[turns], signs[-1] if signs.size else 1.0]
        return [piece for piece in zip(ends[:-1], ends[1:], directions, strict=True) if piece[0] < piece[1]]

    def _turn(self, low: float, high: float, sign: float) -> float:
        for _ in range(11):
            z = np.linspace(low, high, 65)
            best = int(np.argmax(sign * self.severity(z)))
            low, high = z[max(best - 1, 0)], z[min(best + 1, 64)]
        return low

    def milder(self, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For each score, a row with each piece's part that is milder and its part that is worse, as their ends.

        Equal severities are put in an order too, so that every stay has exactly one worst step.
        """
        low, high, rising, _ = self.pieces
        own = np.clip(np.searchsorted(low, z, side="right") - 1, 0, None)[:, None]
        position, cut = np.arange(low.size), z[:, None]
        if low.size > 1:
            level = self.severity(z)[:, None]
            left, right = (np.tile(end, (z.size, 1)) for end in (low, high))
            for _ in range(50):
                middle = (left + right) / 2
                values = self.severity(middle)
                moves_up = ((values < level) | ((values == level) & (position < own))) == rising
                left, right = np.where(moves_up, middle, left), np.where(moves_up, right, middle)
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


def _jumps(law: Distribution) -> Floats:
    """The scores at which a discrete variable goes from one value to the next."""
    scores = law.score(np.unique(law.values)) if isinstance(law, Discrete) else np.zeros(0)
    found: Floats = np.unique(scores[np.isfinite(scores)])
    return found


@kernel
def region(law: Distribution, criterion: Criterion, margins: Expression) -> Region:
    criterion.warn_if_undecided([law.from_score(_samples(-7, 7))])
    if isinstance(law, Discrete):
        ends = np.concatenate([[-np.inf], _jumps(law), [np.inf]])
        values = np.unique([v for v, chance in zip(law.values, law.probabilities, strict=True) if chance > 0])
        held = criterion.failing([values[np.minimum(np.searchsorted(law.score(values), ends[1:]), values.size - 1)]])
    else:
        found = intervals(lambda z: criterion.failing([law.from_score(z)]), lambda z: margins(law.from_score(z)))
        ends = np.unique([-np.inf, *found.low, *found.high, np.inf])
        held = np.isin(ends[:-1], found.low)
        # Far out, a bounded variable rounds to its bound, which it never takes.
        for outer, inner, bound in zip((0, -1), (1, -2), law.support(), strict=True):
            if held.size > 1 and abs(law.from_score(ends[inner]) - bound) < 4 * TIE * abs(bound):
                held[outer] = held[inner]
    changes = np.diff(held.astype(int), prepend=0, append=0)
    return Region(law, criterion, Intervals(ends[changes > 0], ends[changes < 0]))
