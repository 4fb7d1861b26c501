"""A few lives, drawn from the states that the event loop passes through."""

from __future__ import annotations

import numpy as np

from resilspec.runtime import session
from resilspec.runtime.charts import Layer, Plot
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.life_cycle.simulation import MOST_STEPS, Cycle

_LIVES = 3
_MOST_STATES = 1500
"""For each life. A busier one is drawn up to there."""
_POINTS = 600


def _history(cycle: Cycle, block: int) -> tuple[Floats, Floats, Floats]:
    """Returns times, with each event twice so that jumps are upright, and the capacity and performance at them."""
    drawn, trace = cycle.drawn(session.current().seed, block, 1), np.full((4, _MOST_STATES), np.nan)
    cycle.lived(cycle.loop(1)[0], drawn, MOST_STEPS, trace)
    _, times, capacities, beginnings = trace[:, ~np.isnan(trace[0])]
    _, wear, ceiling, rebuilt = (value[0] for value in cycle.fixed(*drawn.traits)[:4])
    between = np.linspace(0, times[-1] if len(times) == _MOST_STATES else cycle.horizon, _POINTS)
    x = np.concatenate([times[1:], times, between])
    each = np.arange(len(times))
    state = np.concatenate([each[:-1], each, np.searchsorted(times, between, side="right") - 1])
    order = np.lexsort((x, state))
    x, state = x[order], state[order]
    start, began = capacities[state], beginnings[state]
    level, done = cycle.course((x - began) * (1 - 1e-12))
    worn = np.minimum(start - wear * (x - times[state]), np.maximum(start, ceiling))
    return x, np.where(began < 0, worn, start + (rebuilt - start) * done), np.where(began < 0, 1.0, level)


@kernel
def sample_lives(cycle: Cycle, x_label: str, y_label: str) -> list[Plot]:
    """Returns the charts of capacity and of performance in a few lives."""
    histories = {f"life {block + 1}": _history(cycle, block) for block in range(_LIVES)}
    return [
        Plot(title, x_label, label, tuple(Layer(name, found[0], found[row]) for name, found in histories.items()))
        for row, title, label in ((1, "Sample life cycles", y_label), (2, "Performance in those lives", "performance"))
    ]
