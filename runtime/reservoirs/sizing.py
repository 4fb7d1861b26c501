"""The largest target, or the smallest capacity, with which a reservoir reaches a stated reliability.

Reliability is a step function of either, so no root is sought. The search runs over the numbers with six digits,
and ends on one that was simulated and meets the reliability, beside one that does not. So the answer still meets it
when it is printed and typed in again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from resilspec.runtime.charts import Layer, Plot
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import kernel
from resilspec.runtime.numerics.standard_errors import jackknife
from resilspec.runtime.reservoirs.reservoir import Reservoir
from resilspec.runtime.reservoirs.simulation import run, system, traced
from resilspec.runtime.reservoirs.timeline import Cycle
from resilspec.runtime.reservoirs.watch import Watch
from resilspec.runtime.session import current, resumed, warn
from resilspec.runtime.special import at_most, quotient

_IN_DECADE = 900_000
_DECADES = 12
"""Searched on either side of a typical value."""
_LADDER = 48
"""Even trials up to twice the first answer, for a policy under which reliability need not be monotone."""
_TRIALS = 30
_SLOPE_STEP = 0.05


def six_digits(index: int) -> float:
    """Returns one of the numbers with six significant digits, which are in order with 1 at index 0."""
    decade, rest = divmod(index, _IN_DECADE)
    return float(f"{100_000 + rest}e{decade - 5}")


def index_of(value: float) -> int:
    digits, _, decade = f"{value:.5e}".replace(".", "").partition("e")
    return int(decade) * _IN_DECADE + int(digits) - 100_000


@dataclass(frozen=True, eq=False)
class Sized:
    value: float
    """NaN if there is none."""
    reliability: float
    standard_error: float
    trials: tuple[tuple[float, float], ...]

    @property
    def position(self) -> float:
        """Returns a value's rank among the numbers with six digits. 0 is before them all, and no value is after."""
        return index_of(self.value) if self.value > 0 else -math.inf if self.value == 0 else math.inf


class _Search:
    def __init__(self, varied: Callable[[float], Reservoir], watch: Watch, measure: str, wanted: float) -> None:
        self._varied, self._watch, self._measure, self._wanted = varied, watch, measure, wanted
        self.trials: dict[float, tuple[float, float]] = {}

    def reliability(self, value: float) -> float:
        if value not in self.trials:
            self.trials[value] = self._simulated(self._varied(value))
        return self.trials[value][0]

    def _simulated(self, lake: Reservoir) -> tuple[float, float]:
        """Returns the reliability and its standard error, or NaN if the reservoir cannot start."""
        initial, dead = lake.initial_storage, lake.dead_storage
        if not (at_most(initial, lake.capacity) and at_most(dead, min(lake.capacities)) and min(initial, dead) >= 0):
            return math.nan, math.nan
        with resumed(replace(current(), warnings={})):  # Only the answer's warnings concern the user.
            (found,) = run(system((lake,)), (self._watch,), _TRIALS)
        tally, supply = found.tally.batches, found.supply.batches
        met, whole = {
            "time": (tally["steps"] - tally["failed"], tally["steps"]),
            "annual": (supply["water_years"] - supply["failed_years"], supply["water_years"]),
            "volumetric": (supply["supplied"], supply["wanted"]),
        }[self._measure]
        if whole.any():
            return met.sum() / whole.sum(), jackknife(np.column_stack([met, whole]), lambda sums: quotient(*sums))
        if self._measure == "annual":
            raise InputError(self._watch.place, "there is no whole water year, so annual reliability is undefined")
        return 1.0, 0.0

    def meets(self, value: float) -> bool:
        return bool(at_most(self._wanted, self.reliability(value)))

    def edge(self, typical: float, direction: int, is_monotone: bool) -> tuple[float, float]:
        """The furthest value in the direction that meets the reliability, and the next. NaN where there is none."""
        meets, start = cache(lambda index: self.meets(six_digits(index))), index_of(typical)
        outward = direction if meets(start) else -direction
        rungs = [index_of(typical * 2.0 ** (outward * k)) for k in range(round(_DECADES * math.log2(10)))]
        turn = next((k for k, rung in enumerate(rungs) if meets(rung) != meets(start)), None)
        if turn is None and (is_monotone or meets(start)):
            return (six_digits(rungs[-1]) if meets(start) else math.nan), math.nan
        tried = rungs if turn is None else rungs[: turn + 1]
        if not is_monotone:
            top = 2 * six_digits(start if turn is None else max(rungs[turn - 1 : turn + 1]))
            tried += [index_of(top * k / _LADDER) for k in range(1, _LADDER + 1)]
        tried.sort(reverse=direction > 0)
        best = next((k for k, index in enumerate(tried) if meets(index)), None)
        if best is None:
            return math.nan, math.nan
        if best == 0:
            return self.edge(six_digits(tried[0]), direction, True)
        good, bad = tried[best], tried[best - 1]
        while abs(good - bad) > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if meets(middle) else (good, middle)
        return six_digits(good), six_digits(bad)

    def result(self, value: float) -> Sized:
        reliability, error = self.trials.get(value, (math.nan, math.nan))
        if not math.isnan(value):
            self._doubt(self._varied(value))
        if value > 0 and error > 0:
            low, high = (self.reliability(value * (1 + side * _SLOPE_STEP)) for side in (-1, 1))
            error *= 2 * _SLOPE_STEP * value / abs(high - low) if high != low else math.nan
        else:
            error = math.nan
        trials = tuple((tried, found[0]) for tried, found in sorted(self.trials.items()))
        return Sized(value, reliability, error, trials)

    def _doubt(self, lake: Reservoir) -> None:
        place, is_random = self._watch.place, isinstance(lake.inflow, Cycle)
        if is_random and self._wanted == 1:
            warn(place, "with random inflows a reliability of 1 holds for these years only: more would ask for more")
        names, inflow, release = [f"{lake.name}.{part}" for part in ("inflow", "release")], 0.0, 0.0
        for _, _, columns in system((lake,)).blocks(self._watch, names, _TRIALS):
            inflow, release = inflow + np.nansum(columns[names[0]]), release + np.nansum(columns[names[1]])
        if release > inflow * (1 + 1e-9):
            cause = f"at this answer '{lake.name}' releases more than flows in, and lives on the water it starts with"
            warn(place, f"{cause}: that cannot last beyond these steps")


@kernel
def firm_yield(lake: Reservoir, watch: Watch, measure: str, wanted: float, scale: tuple[float, ...]) -> Sized:
    """Returns the largest multiple of the targets in `scale` that meets the reliability."""

    def varied(x: float) -> Reservoir:
        return replace(lake, target=replace(lake.target, values=tuple(x * part for part in scale)))

    search = _Search(varied, watch, measure, wanted)
    inflow, target = _means(varied(1.0), watch)
    if not target:
        raise InputError(watch.place, "the target is 0 in every step that counts, so no multiple of it is the largest")
    value, neighbour = search.edge((inflow or lake.capacity or target) / target, 1, _is_monotone(lake))
    if math.isnan(value):
        search.reliability(value := 0.0)
    elif math.isnan(neighbour):
        value = math.nan
        warn(watch.place, "every target that was tried meets this reliability, so the firm yield is unbounded")
    return search.result(value)


@kernel
def required_storage(lake: Reservoir, watch: Watch, measure: str, wanted: float, scale: float) -> Sized:
    """Returns the least capacity that meets it, as a multiple of `scale`. Seasons keep their shares of the largest."""
    shares = [capacity / lake.capacity for capacity in lake.capacities] if len(lake.capacities) > 1 else [1.0]
    search = _Search(lambda x: replace(lake, capacities=tuple(x * scale * s for s in shares)), watch, measure, wanted)
    if search.meets(0.0):
        return search.result(0.0)
    value, _ = search.edge((_means(lake, watch)[1] or lake.capacity or 1.0) / scale, -1, _is_monotone(lake))
    if math.isnan(value):
        best = np.nanmax([0.0, *(found[0] for found in search.trials.values())])
        warn(watch.place, f"no capacity reaches a reliability of {wanted:g}; the highest found is {best:.6g}")
    return search.result(value)


def _is_monotone(lake: Reservoir) -> bool:
    """Returns whether reliability must rise with storage. More may lose more to the air, or have more dead."""
    return not (lake.policy or lake.area or lake.dead)


@kernel
def mean_demand(lake: Reservoir, watch: Watch) -> float:
    """Returns the mean of the target's formula over the steps that count and are not missing."""
    names, total, count = [f"{lake.name}.{part}" for part in ("demand", "inflow")], 0.0, 0
    for block in system((lake,)).kept(watch, names, _TRIALS):
        demand, inflow = (block[name] for name in names)
        total, count = total + demand[~np.isnan(inflow)].sum(), count + int(np.count_nonzero(~np.isnan(inflow)))
    return total / count


def _means(lake: Reservoir, watch: Watch) -> tuple[float, float]:
    """Returns the typical inflow and target of a step that counts."""
    plain, names = replace(lake, policy=None), [f"{lake.name}.{name}" for name in ("inflow", "target")]
    years = min(watch.years, -(-1000 // lake.inflow.seasons.size))
    trace = traced(system((plain,)), replace(watch, years=years), names)
    inflow, target = (float(np.nanmean(np.abs(trace.columns[name]))) for name in names)
    return inflow, target


def trials(sized: Sized, x_label: str, y_label: str) -> Plot | None:
    rows = [row for row in sized.trials if math.isfinite(row[1]) and not row[0] > 4 * sized.value > 0]
    if not rows:
        return None
    values, reached = np.array(rows).T
    layers = [Layer("trials", values, reached, "points")]
    if math.isfinite(sized.value):
        layers.append(Layer("answer", np.full(2, sized.value), np.array([reached.min(), 1.0]), "dashed"))
    return Plot("Reliability at each value that was tried", x_label, y_label, tuple(layers))
