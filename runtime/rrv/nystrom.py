"""The steps of an autoregressive normal score, on Gauss-Legendre nodes (Nyström's method)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.kernels import Floats
from resilspec.runtime.numerics.normal import Intervals, density, mass
from resilspec.runtime.numerics.quadrature import gauss_rule

ORDERS = (16, 12)
"""Nodes in a panel: for a result, and for the second result that estimates its error."""
_PANEL_IN_SPREADS = 4
_LONGEST_PLAIN_RUN = 1e4


@dataclass(frozen=True)
class Stepper:
    correlation: float
    order: int = ORDERS[0]

    @property
    def spread(self) -> float:
        return math.sqrt((1 - self.correlation) * (1 + self.correlation))

    def chance(self, z: Floats, target: Intervals) -> Floats:
        """Returns the chance that the step after each score lands in the target."""
        low, high = ((end - self.correlation * z[:, None]) / self.spread for end in (target.low, target.high))
        found: Floats = mass(low, high).sum(axis=1)
        return found

    def nodes(self, parts: Iterable[tuple[float, float]], graded: bool = False) -> tuple[Floats, Floats]:
        """Nodes and weights. Graded panels shrink toward the ends, against which unlikely paths press."""
        starts, ends, width = [np.zeros(0)], [np.zeros(0)], _PANEL_IN_SPREADS * self.spread
        for low, high in parts:
            edges = np.linspace(low, high, math.ceil((high - low) / width) + 1)
            for end, inward in ((low, 1), (high, -1)) if graded and low < high else ():
                finest, first = 6 * (1 + self.correlation) / max(abs(end), 1.0), min(width, high - low) / 2
                if inward * end > 0 and finest < first:
                    edges = np.append(edges, end + inward * first * 0.5 ** np.arange(math.log2(first / finest)))
            edges = np.unique(edges)
            starts.append(edges[:-1])
            ends.append(edges[1:])
        left, right, (points, weights) = np.concatenate(starts), np.concatenate(ends), gauss_rule(self.order)
        widths = (right - left)[:, None]
        return (left[:, None] + widths * points).ravel(), (widths * weights).ravel()

    def moves(self, z: Floats, nodes: Floats, weights: Floats) -> Floats:
        """Returns the chance of going from each score to each node."""
        distance = np.abs(nodes - self.correlation * z[:, None]) / self.spread
        # Products of numbers near the least float are very slow, and add nothing.
        found: Floats = np.where(distance < 26, density(np.minimum(distance, 26)), 0.0) * (weights / self.spread)
        return found


class Runs:
    """Runs of steps that keep within some intervals, and then end in the satisfactory set.

    The process looks the same backward, so a step's past and its future are two independent runs of this kind.
    """

    def __init__(self, stepper: Stepper, inside: Intervals, satisfactory: Intervals, least: int) -> None:
        self._stepper, self._satisfactory = stepper, satisfactory
        self._nodes, self._weights = stepper.nodes(inside, graded=least > 1)
        within, ending = (
            stepper.moves(self._nodes, self._nodes, self._weights),
            stepper.chance(self._nodes, satisfactory),
        )
        leaving = stepper.chance(self._nodes, inside.complement())
        pair = np.column_stack([ending, _eventually(within, leaving, ending[:, None])])
        exactly = []
        for _ in range(least - 2):
            exactly.append(pair[:, 0])
            pair = within @ pair
        self._ends = np.column_stack([*exactly, pair[:, 1]])
        self._least = least

    def lengths(self, z: Floats) -> Floats:
        """Returns each score's chances of a run of 0, 1, ... steps after it, and last of `least` - 1 or more."""
        at_once = self._stepper.chance(z, self._satisfactory)[:, None]
        later = self._stepper.moves(z, self._nodes, self._weights) @ self._ends
        found: Floats = at_once + later if self._least == 1 else np.hstack([at_once, later])
        return found


def lasting(lengths: Floats) -> Floats:
    """Returns the chance that the runs before and after a step make a stay long enough to count."""
    found: Floats = (lengths * lengths[:, ::-1].cumsum(axis=1)).sum(axis=1)
    return found


def brief(lengths: Floats) -> Floats:
    """Returns the chance that the runs before and after a step make a stay too short to count."""
    found: Floats = (lengths[:, :-1] * lengths[:, :-1].cumsum(axis=1)[:, ::-1]).sum(axis=1)
    return found


def _eventually(within: Floats, leaving: Floats, gains: Floats) -> Floats:
    """Solves x = within x + gains, where each row of `within` lacks `leaving` of 1.

    Long runs would cost a plain solution its digits. Then half the nodes are taken out first, which subtracts nothing
    (Grassmann, Taksar and Heyman, 1985). Few of the halves still have long runs.
    """
    if len(within) < 2:
        return gains / leaving[:, None]
    system = -within
    np.fill_diagonal(system, 0.0)
    np.fill_diagonal(system, leaving - system.sum(axis=1))
    with suppress(np.linalg.LinAlgError):
        found = np.linalg.solve(system, np.column_stack([np.ones(leaving.size), gains]))
        if 0 < found[:, 0].min() <= found[:, 0].max() < _LONGEST_PLAIN_RUN:
            return np.asarray(found[:, 1:])
    half = len(within) // 2
    onward, count = within[:half, half:], len(within) - half
    sides = np.column_stack([onward, leaving[:half], gains[:half]])
    first = _eventually(within[:half, :half], leaving[:half] + onward.sum(axis=1), sides)
    through = within[half:, :half] @ first
    later = within[half:, half:] + through[:, :count], leaving[half:] + through[:, count]
    rest = _eventually(*later, gains[half:] + through[:, count + 1 :])
    return np.vstack([first[:, count + 1 :] + first[:, :count] @ rest, rest])
