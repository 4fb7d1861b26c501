"""A reservoir and its policies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, kernel
from resilspec.runtime.reservoirs import inflows, optimise
from resilspec.runtime.reservoirs.fitting import fit
from resilspec.runtime.reservoirs.optimise import Objective, Table
from resilspec.runtime.reservoirs.schedules import NOTHING, Formula, Schedule
from resilspec.runtime.reservoirs.seasons import MOST_SEASONS
from resilspec.runtime.reservoirs.timeline import Cycle, Timeline
from resilspec.runtime.session import warn


@dataclass(frozen=True, eq=False)
class Rule:
    place: Place
    release: Expression
    """Of target, inflow, available, capacity and the step's length."""
    sees_losses: bool
    """Whether start, evaporated and min_flow follow those."""


@dataclass(frozen=True, eq=False)
class Restrictions:
    levels: tuple[Expression, ...]
    """Each gives one storage, or one for each season, from the capacity."""
    supplies: tuple[float, ...]

    def thresholds(self, capacities: tuple[float, ...]) -> Floats:
        """Returns the storage below which each applies, in each season that there can be."""
        rows = (np.array(level(capacities)) for level in self.levels)  # By the season of each, and of the capacity.
        return np.array([np.resize(row.diagonal() if min(row.shape) > 1 else row, MOST_SEASONS) for row in rows])


@dataclass(frozen=True, eq=False)
class Area:
    place: Place
    size: Expression
    """Of the storage: the volume in a unit of depth."""
    pieces: Floats | None
    """If it is straight between corners: the storage, the size and the slope from each on, and then an endless row."""


@dataclass(frozen=True, eq=False)
class Reservoir:
    name: str
    inflow: Timeline | Cycle
    capacities: tuple[float, ...]
    """One, or one for each season."""
    target: Schedule
    initial: Expression | None = None
    """The first storage, as a function of the first step's capacity. None is full."""
    policy: Rule | Restrictions | Objective | None = None
    dead: Expression | None = None
    """As a function of the largest capacity."""
    min_flow: Schedule = NOTHING
    evaporation: Schedule = NOTHING
    area: Area | None = None
    inflow_formula: Formula | None = None
    upstream: tuple[Reservoir, ...] = ()
    processes: tuple[inflows.Process, ...] = ()
    """Both are those that its formulas use."""

    @property
    def capacity(self) -> float:
        return max(self.capacities)

    @property
    def initial_storage(self) -> float:
        full = self.capacities[self.inflow.seasons[0] % len(self.capacities)]
        return float(self.initial(full)) if self.initial else full

    @property
    def dead_storage(self) -> float:
        return float(self.dead(self.capacity)) if self.dead else 0.0

    @property
    def is_simple(self) -> bool:
        """Whether all its water can be released, and leaves only by release, or by spill over one capacity."""
        return not (self.dead or self.area or self.min_flow is not NOTHING or len(self.capacities) > 1)

    @property
    def uses(self) -> set[str]:
        """The names in its formulas."""
        formulas = (self.inflow_formula, self.target.formula, self.min_flow.formula, self.evaporation.formula)
        return {name for formula in formulas if formula for name in formula.names}


@kernel
def reservoir(name: str, inflow: Timeline | Cycle, capacity: float | tuple[float, ...], **others: Any) -> Reservoir:
    """Returns a `Reservoir`, of which `others` are further fields."""
    return Reservoir(
        name, inflow, tuple(map(float, capacity if isinstance(capacity, tuple) else (capacity,))), **others
    )


@kernel
def rule(place: Place, release: Expression, sees_losses: bool) -> Rule:
    return Rule(place, release, sees_losses)


@kernel
def restrictions(below: tuple[Expression, ...], supplies: tuple[float, ...]) -> Restrictions:
    return Restrictions(below, tuple(map(float, supplies)))


@kernel
def area(place: Place, size: Expression, corners: tuple[float, ...] = ()) -> Area:
    """Returns an `Area`. `corners` are the storages between which it is straight, if it is."""
    if not corners or not np.diff(corners).all():
        return Area(place, size, None)
    storages = np.array([0.0, *(corner for corner in corners if corner > 0), 2 * max(corners[-1], 0.5) + 1])
    sizes = size(storages)
    rows = np.column_stack([storages[:-1], sizes[:-1], np.diff(sizes) / np.diff(storages)])
    return Area(place, size, np.vstack([rows, np.full(3, np.inf)]))


@kernel
def objective(place: Place, loss: Expression, seasons: tuple[int, ...], grid: float) -> Objective:
    return Objective(place, loss, seasons, float(grid))


@kernel
def table(lake: Reservoir) -> Table:
    """Returns the optimised policy. For a record, it is optimised on lognormal flows with the record's moments."""
    goal, inflow = lake.policy, lake.inflow
    assert isinstance(goal, Objective)
    count = max(len(inflow.names), 1)
    if isinstance(inflow, Cycle):
        process, factors, seconds = inflow.process, inflow.factors[:count], inflow.seconds[:count]
    else:
        process, factors = _fitted(inflow, goal), np.ones(count)
        seconds = np.bincount(inflow.seasons, inflow.seconds) / np.bincount(inflow.seasons)
    targets = lake.target.by_season(np.arange(count), seconds)
    found = optimise.optimised(goal, process, lake.capacity, targets, factors, seconds)
    if 0 < targets.max() < 2 * goal.spacing:
        warn(goal.place, "the grid is over half of every target, too coarse to tell policies apart: give a finer one")
    if found.holds_back:
        cause = f"the optimised policy of '{lake.name}' holds water back, so its reliability depends on the grid"
        warn(goal.place, f"{cause}: a finer one allows smaller shortfalls, and each counts as a failure")
    return found


def _fitted(inflow: Timeline, goal: Objective) -> inflows.Scores:
    name = inflow.record.name
    if goal.seasons and not inflow.names:
        raise InputError(goal.place, f"'seasons' needs dates in '{name}' that tell the month, or a target by season")
    if inflow.names and len(inflow.names) > 1 and not np.diff(inflow.seasons).all():
        cause = f"an optimised policy takes one step in each season, but '{name}' has a step of one {inflow.steps.step}"
        raise InputError(goal.place, f"{cause}: use a monthly record, or a seasonal process fitted to this one")
    return inflows.seasonal(name, fit(name, goal.place, inflow.volumes, inflow.seasons, inflow.names or ("",)).moments)
