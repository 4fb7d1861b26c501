"""Cost against demand, and robustness against tolerance."""

from __future__ import annotations

from typing import Literal

import numpy as np

from resilspec.runtime.charts import Layer, Plot
from resilspec.runtime.distributions import Discrete
from resilspec.runtime.robustness import means, measures
from resilspec.runtime.robustness.choice import Choice, excess

_POINTS = 241


def costs(choice: Choice, demand: int, title: str, x_label: str, y_label: str) -> Plot:
    """Returns a plot of the costs along one demand, with the others at their medians."""
    marginal = choice.joint.marginals[demand]
    if isinstance(marginal, Discrete):
        moving = np.argsort(marginal.values, kind="stable").astype(float)
    else:
        low, high = marginal.support()
        ends = [low, high] if np.isfinite(high - low) else marginal.from_score(np.array([-3.0, 3.0]))
        moving = np.linspace(ends[0], ends[1], _POINTS)
    point = [m.from_score(np.zeros(len(moving))) for m in choice.joint.marginals]
    point[demand] = moving
    x, (rows, least) = choice.arguments(point)[demand], choice.costs(point)
    layers = [Layer(name, x, row) for name, row in zip(choice.names, rows, strict=True)]
    return Plot(title, x_label, y_label, (*layers, Layer("least cost", x, least, "heavy")))


def robustness(choice: Choice, tolerances: tuple[float, ...]) -> Plot | None:
    """Returns a plot of robustness against tolerance. With several scored demands it comes from a sample."""
    if not measures.doubts(choice).has_ratios:
        return None
    x = np.union1d(np.linspace(0, 1.25 * max(tolerances) or 0.5, 61), tolerances)
    style: Literal["line", "steps"] = "line" if choice.scored else "steps"
    if choice.scored == 1:
        y = [means.within(choice, b).value for b in x]
    else:
        point = choice.sample(50_000) if choice.scored else choice.space.cases
        rows, least = choice.costs(point)
        weights = None if choice.scored else choice.space.chances
        if not choice.scored and rows.size < 2000:
            steps = excess(rows, least) / least
            x = np.union1d(x, steps[(steps > 0) & (steps < x[-1])])
        y = [np.average(excess(rows, (1 + b) * least) <= 0, axis=1, weights=weights) for b in x]
    layers = tuple(Layer(name, 100 * x, row, style) for name, row in zip(choice.names, np.transpose(y), strict=True))
    return Plot("Robustness against tolerance", "tolerance (%)", "robustness", layers)
