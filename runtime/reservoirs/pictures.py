"""Charts of a simulation."""

from dataclasses import replace

import numpy as np

from resilspec.runtime.charts import Layer, Plot, labelled
from resilspec.runtime.reservoirs.reservoir import Reservoir, Restrictions
from resilspec.runtime.reservoirs.simulation import System, traced
from resilspec.runtime.reservoirs.timeline import Cycle
from resilspec.runtime.reservoirs.watch import Watch
from resilspec.runtime.rrv.pictures import shaded

_STEPS_SHOWN = 300
_POINTS_SHOWN = 1500
_MOST_TARGETS = 4
_YEARS_SHOWN = 8


def _shortened(whole: System, watch: Watch, steps: int) -> Watch:
    in_year = len(watch.seasons) or whole.calendar.seasons.size
    return replace(watch, years=min(watch.years, -(-steps // in_year)))


def shaded_run(whole: System, watch: Watch, y_label: str, drawn: tuple[int, ...]) -> Plot | None:
    """Returns the chart of a whole record, or of the start of a random run, with its failures shaded."""
    watch, names = _shortened(whole, watch, _STEPS_SHOWN), watch.criterion.names
    trace = traced(whole, watch, names)
    what = f"The first {watch.years:,} simulated years" if isinstance(whole.calendar, Cycle) else "The record"
    columns = [trace.columns[name] for name in names]
    return shaded(f"{what}, with failures shaded", columns, trace.times, watch.criterion, y_label, drawn)


def storage(whole: System, watch: Watch, lake: Reservoir, unit: str, is_close: bool) -> Plot | None:
    """Returns the storage and the levels that govern it: through the same steps, or in the years around its lowest."""
    watch, names = _shortened(whole, watch, _STEPS_SHOWN), watch.criterion.names
    own = [f"{lake.name}.{part}" for part in ("storage", "capacity", "season")]
    trace = traced(whole, watch, {*names, *own})
    stored, capacity, seasons = (trace.columns[name] for name in own)
    lines = [("storage", stored), ("capacity", capacity)]
    if isinstance(lake.policy, Restrictions):
        curves = zip(lake.policy.supplies, lake.policy.thresholds(lake.capacities), strict=True)
        lines += [(f"{100 * supply:.4g}% supplied below", curve[seasons.astype(int)]) for supply, curve in curves]
    lines += [("dead storage", np.full(stored.size, lake.dead_storage))] if lake.dead else []
    what, part, times = f"Storage in {lake.name}", slice(None), trace.times
    if is_close:
        years = np.flatnonzero((seasons[1:] == seasons.min()) & (seasons[:-1] != seasons.min())) + 1
        if years.size <= 2 * _YEARS_SHOWN or np.isnan(stored).all():
            return None
        first = np.clip(np.searchsorted(years, np.nanargmin(stored)) - 5, 0, years.size - _YEARS_SHOWN - 1)
        what, part = f"{what} around its lowest", slice(years[first], years[first + _YEARS_SHOWN])
        times = (np.arange(1.0, stored.size + 1) if times is None else times)[part]
    columns = [trace.columns[name][part] for name in names]
    lines = [(label, line[part]) for label, line in lines]
    return shaded(
        f"{what}, with failures shaded", columns, times, watch.criterion, labelled("storage", unit), (), lines
    )


def policy(whole: System, watch: Watch, unit: str) -> Plot | None:
    """Returns the chart of release against water available, with the standard policy if there are few targets."""
    names = [f"{watch.supplier}.{name}" for name in ("available", "release", "target")]
    trace = traced(whole, _shortened(whole, watch, _POINTS_SHOWN), names)
    rows = np.column_stack([trace.columns[name] for name in names])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not rows.size:
        return None
    rows = rows[np.argsort(rows[:, 0])]
    available, release, target = rows[np.linspace(0, len(rows) - 1, min(len(rows), _POINTS_SHOWN)).astype(int)].T
    layers, targets = [Layer("simulated steps", available, release, "points")], np.unique(target)
    for level in targets if targets.size <= _MOST_TARGETS else ():
        x = np.array([0.0, level, max(level, available.max())])
        layers.append(Layer(f"standard policy, target {level:.4g}", x, np.minimum(x, level), "dashed"))
    title = f"Release from {watch.supplier} against the water available"
    return Plot(title, labelled("available", unit), labelled("release", unit), tuple(layers))
