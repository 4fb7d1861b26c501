"""The points of a region of scores that are nearest to the origin, from hundreds of starts in as many variables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Floats, Indices
from resilspec.runtime.numerics.normal import REACH

MOST_REGIONS = 256
_ITERATIONS = 60
_LONGEST_STEP = 2.0
_DIFFERENCE = 1e-6


def distinct(points: Floats, apart: float) -> Floats:
    """Returns the points, nearest first, without those that lie beside a nearer one."""
    points, kept = points[:, np.argsort(np.sum(points**2, axis=0))], list[Floats]()
    while points.size and len(kept) < MOST_REGIONS:
        kept.append(points[:, 0])
        points = points[:, np.sum((points - points[:, :1]) ** 2, axis=0) > apart**2]
    return np.array(kept).reshape(-1, len(points)).T


@dataclass(frozen=True)
class Region:
    """Its functions take a column for each point."""

    inside: Callable[[Floats], NDArray[np.bool_]]
    margins: Callable[[Floats], Floats]
    """A row for each comparison, which is below 0 where that holds."""
    free: NDArray[np.bool_]
    """A column that marks the scores which may move."""

    def nearest(self, points: Floats, listed: list[tuple[int, ...]]) -> Floats:
        """Returns each point moved to the nearest one at which its listed comparisons hold, if that is inside.

        ~position stands for a comparison's opposite. The method is sequential quadratic programming.
        """
        listed = [tuple(dict.fromkeys(way)) for way in listed]
        width = max(map(len, listed))
        chosen = np.array([way + way[:1] * (width - len(way)) for way in listed])
        pull, last = np.ones(len(listed)), np.zeros_like(points)
        points, active = points.copy(), np.arange(len(listed))
        for turn in range(_ITERATIONS):
            here = points[:, active]
            normals, distances = self._linearised(here, chosen[active])
            # The last turns only restore feasibility.
            inward = -here * self.free * pull[active] * (turn < _ITERATIONS - 12)
            step = _projected(inward, normals, distances)
            length = np.linalg.norm(step, axis=0)
            pull[active] *= np.where(np.sum(step * last[:, active], axis=0) < 0, 0.4, 1.2)
            pull, last[:, active] = np.minimum(pull, 1), step
            points[:, active] += step * np.minimum(1, _LONGEST_STEP / np.maximum(length, 1e-300))
            active = active[(length > 1e-3 * pull[active]) & (np.abs(here).max(axis=0) < REACH)]
            if not active.size:
                break
        normals, distances = self._linearised(points, chosen)
        found, is_inside = points.copy(), self.inside(points)
        for depth in (1e-11, 1e-8, 1e-6, 1e-4, 3e-3, 3e-2):
            deeper = points + _projected(np.zeros_like(points), normals, distances + depth)
            holds = self.inside(deeper)
            found[:, holds], is_inside = deeper[:, holds], is_inside | holds
        return found[:, is_inside]

    def _linearised(self, points: Floats, chosen: Indices) -> tuple[Floats, Floats]:
        """For each comparison of each point's way: the unit normal out of its set, and the distance to that set."""
        size, count = points.shape
        near = points[:, :, None] + _DIFFERENCE * np.eye(size, size + 1, 1)[:, None, :]
        margins = self.margins(near.reshape(size, -1)).reshape(-1, count, size + 1)
        values = margins[np.maximum(chosen, ~chosen).T, np.arange(count)] * np.where(chosen.T < 0, -1, 1)[..., None]
        gradients = (values[..., 1:] - values[..., :1]) / _DIFFERENCE
        lengths = np.linalg.norm(gradients, axis=-1)
        usable = np.isfinite(lengths) & (lengths > 0)
        normals = np.where(usable[..., None], gradients / lengths[..., None], 0.0)
        return normals.transpose(0, 2, 1), np.where(usable, values[..., 0] / lengths, -np.inf)

    def shrunk(self, points: Floats) -> Floats:
        """Each score in turn brought as near to 0 as it can be, with no use of gradients."""
        points = points.copy()
        for factor in (0.0, 0.5, 0.5, 0.7, 0.85, 0.0, 0.93, 0.97):
            for row in points:
                before = row.copy()
                row *= factor
                row[:] = np.where(self.inside(points), row, before)
        return points


def _projected(step: Floats, normals: Floats, distances: Floats) -> Floats:
    """The nearest step that meets the linearised comparisons, by Hildreth's method."""
    step, multipliers = step.copy(), np.zeros_like(distances)
    for _ in range(1 if len(normals) == 1 else 40):
        before = multipliers.copy()
        for normal, distance, multiplier in zip(normals, distances, multipliers, strict=True):
            change = np.maximum(np.sum(normal * step, axis=0) + distance, -multiplier)
            multiplier += change
            step -= change * normal
        if np.abs(multipliers - before).max() < 1e-12:
            break
    return step
