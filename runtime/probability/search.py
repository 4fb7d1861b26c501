"""Finds the regions where an event holds, as their design points: the points nearest to the origin of the scores.

Each way for the event to hold is followed from many starts, on its own comparisons. So a near branch cannot hide a
far one. A wide scatter finds what gradients cannot see.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.distributions import Discrete
from resilspec.runtime.kernels import Floats
from resilspec.runtime.numerics.nearest import Region, distinct
from resilspec.runtime.numerics.normal import REACH
from resilspec.runtime.probability.event import FAILS_TO_HOLD, Event, Logic, joined, ways
from resilspec.runtime.probability.joint import Joint

_MOST_WAYS = 512
_SCATTER_SDS = (1.0, 1.6, 2.5, 4.0, 10.0)


def design_points(event: Event, joint: Joint, random: np.random.Generator) -> Floats:
    """Returns a column of scores for each region, nearest first, just inside the event or where it is undefined."""

    def inside(scores: Floats) -> NDArray[np.bool_]:
        reached = np.sum(scores**2, axis=0) < REACH**2 + len(scores)
        return np.asarray(reached & (event.verdict(joint.from_scores(scores)) != FAILS_TO_HOLD))

    # A discrete variable has no gradient, so it keeps the value that it starts with.
    free, size = np.array([[not isinstance(law, Discrete)] for law in joint.marginals]), len(joint.marginals)
    search = Region(inside, lambda scores: event.margins(joint.from_scores(scores)), free)
    count = min(200 * size, 1000) * len(_SCATTER_SDS)
    scatter = random.standard_normal((size, count)) * np.repeat(_SCATTER_SDS, count // len(_SCATTER_SDS))
    hits = scatter[:, search.inside(scatter)]
    hits = _spread_out(hits[:, np.argsort(np.sum(hits**2, axis=0))], 32 * min(size, 6))
    logic = joined("or", [event.logic, *event.guards])
    listed = ways(logic, _MOST_WAYS)
    listed *= max(2, min(32 * size, 256, 4000 // size) // len(listed))
    starts = random.standard_normal((size, len(listed))) * random.choice([0.3, 1.0, 2.0, 3.0], len(listed))
    if hits.size:
        listed += [_nearest_way(logic, margins)[1] for margins in search.margins(hits).T]
    found = search.nearest(np.hstack([starts, hits]), listed)
    if not (event.is_smooth(joint) and found.size):
        found = search.shrunk(np.hstack([found, hits]))
    return distinct(found, 0.5)


def _spread_out(points: Floats, most: int) -> Floats:
    """At most so many of the points: half are the nearest, and the rest are spaced out to reach the far regions."""
    count, half = points.shape[1], most // 2
    return points if count <= most else points[:, np.r_[:half, np.linspace(half, count - 1, half).astype(int)]]


def _nearest_way(logic: Logic, margins: Floats) -> tuple[float, tuple[int, ...]]:
    if isinstance(logic, int):
        margin = margins[logic] if logic >= 0 else -margins[~logic]
        return np.inf if np.isnan(margin) else margin, (logic,)
    parts = [_nearest_way(part, margins) for part in logic[1:]]
    return min(parts) if logic[0] == "or" else (max(parts)[0], sum((way for _, way in parts), ()))
