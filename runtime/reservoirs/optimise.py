"""The policy with the least long-run mean loss, by stochastic dynamic programming on a grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats
from resilspec.runtime.reservoirs.inflows import Classes, Process, States
from resilspec.runtime.session import warn

MOST_NODES = 1_001
"""Along storage, inflow or release."""
MOST_CHOICES = 50_000_000
"""Storages times inflows times releases, summed over the seasons."""

_GAP = 1e-10
_TIE = 1e-12
_IMPROVEMENTS = 200
_EVALUATIONS = 30
_DAMPING = 0.9
"""Value iteration moves only this far, so that it settles on a periodic chain too."""
_CHUNK = 1 << 16


@dataclass(frozen=True, eq=False)
class Objective:
    place: Place
    loss: Expression
    """Of release, spill, storage, available, target, inflow, capacity and the step's length."""
    seasons: tuple[int, ...]
    """Those that are optimised. Empty for all."""
    spacing: float


@dataclass(frozen=True, eq=False)
class Stage:
    """The decision in one season."""

    target: float
    seconds: float
    inflows: Classes
    is_optimised: bool


@dataclass(frozen=True, eq=False)
class Table:
    """A policy, with what is needed to check that none is better."""

    spacing: float
    is_on_grid: bool
    """Whether the classes of inflow are the multiples of the spacing."""
    storages: Floats
    stages: tuple[Stage, ...]
    releases: tuple[Floats, ...]
    """For each season, by storage and inflow."""
    values: Floats
    """The relative cost of starting a year at each storage and inflow."""
    least: float
    most: float
    """Bounds on the least mean loss in a year, and on this policy's."""
    saving: float
    """0 once it has settled. Otherwise the largest share of its mean loss that a better policy could save."""

    @property
    def holds_back(self) -> bool:
        """Whether it ever releases less than the standard policy."""
        return any(
            np.any(release < np.minimum(stage.target, self.storages[:, None] + stage.inflows.volumes) * (1 - 1e-9))
            for stage, release in zip(self.stages, self.releases, strict=True)
        )

    def positions(self, volumes: Floats, seasons: np.ndarray) -> Floats:
        """Returns where inflows lie among their seasons' classes: 2.5 is halfway from the third to the fourth."""
        if self.is_on_grid:
            return np.clip(volumes / self.spacing, 0, max(stage.inflows.volumes.size for stage in self.stages) - 1)
        found = np.zeros(volumes.size)
        for season, stage in enumerate(self.stages):
            own, classes = seasons == season, stage.inflows.volumes
            found[own] = np.interp(volumes[own], classes, np.arange(classes.size))
        return found

    @cached_property
    def shares(self) -> Floats:
        """Releases over targets, in one array. A season that is not optimised always asks for its target."""
        shares = np.ones((len(self.stages), self.storages.size, max(2, *(r.shape[1] for r in self.releases))))
        for table, stage, release in zip(shares, self.stages, self.releases, strict=True):
            if stage.is_optimised and stage.target > 0:
                table[:] = release[:, -1:] / stage.target
                table[:, : release.shape[1]] = release / stage.target
        return shares


def nodes(top: float, spacing: float) -> Floats:
    """Returns the multiples of the spacing below the top, and the top."""
    return np.append(spacing * np.arange(max(np.ceil(top / spacing - 1e-9), 1)), top)


def optimised(
    objective: Objective, process: Process, capacity: float, targets: Floats, factors: Floats, seconds: Floats
) -> Table:
    """Returns the best policy on the grid. `factors` turn each season's inflow into a volume."""
    spacing = objective.spacing
    chosen = [season in objective.seasons or not objective.seasons for season in range(targets.size)]
    counts = _class_counts(objective, process, capacity, targets, factors, chosen)
    classes = process.classes(factors, spacing, counts)
    stages = tuple(map(Stage, targets.tolist(), seconds.tolist(), classes, chosen))
    year = _Year(objective, nodes(capacity, spacing), stages)
    values = np.zeros((year.storages.size, counts[0]))
    for rounds_left in reversed(range(_IMPROVEMENTS)):
        improved, releases = year.improved(values)
        change, rounding = improved - values, len(stages) * float(np.abs(improved).max())
        least, most = float(change.min()), float(change.max())
        is_settled = most - least <= _GAP * abs(most) + 10 * _TIE * rounding
        if is_settled or not rounds_left:
            break
        values = year.evaluated(values + _DAMPING * change, releases)
    saving = 0.0
    if most - least > 1e-4 * abs(most) and not is_settled:
        saving = (most - least) / (abs(most) + 1e-6 * rounding)
        cause = f"the optimisation did not settle: the least mean loss in a year is between {least:.4g} and {most:.4g}"
        warn(objective.place, cause)
    is_on_grid = not isinstance(process, States)
    return Table(spacing, is_on_grid, year.storages, stages, releases, values, least, most, saving)


def _class_counts(
    objective: Objective, process: Process, capacity: float, targets: Floats, factors: Floats, chosen: list[bool]
) -> list[int]:
    spacing, place = objective.spacing, objective.place
    if isinstance(process, States) and np.unique(process.values).size < process.values.size:
        raise InputError(place, f"a policy sees only the inflow, so the states of '{process.name}' must all differ")
    counts = process.class_counts(factors, spacing)
    # Past this inflow the reservoir fills whatever is released, so larger ones may share the last class.
    needed = np.minimum(counts, (capacity + targets) / spacing + 1)
    widest = max(capacity / spacing + 1, targets.max() / spacing + 1, needed.max())
    if widest > MOST_NODES:
        cause = f"this grid has {widest:,.0f} points along one side, past the limit of {MOST_NODES:,}"
        raise InputError(place, f"{cause}: give a coarser 'grid'")
    counts = np.minimum(counts, MOST_NODES)
    choices = (capacity / spacing + 1) * np.sum(counts * np.where(chosen, targets / spacing + 1, 1))
    if choices > MOST_CHOICES:
        cause = f"this grid has {choices:,.0f} choices of storage, inflow and release, past the limit of"
        raise InputError(place, f"{cause} {MOST_CHOICES:,}: give a coarser 'grid'")
    return [int(count) for count in counts]


@dataclass(frozen=True)
class _Outcome:
    """Of a release in each state: its loss, and where it leaves the storage among the states."""

    loss: Floats
    lower: np.ndarray
    weight: Floats

    def cost(self, future: Floats) -> Floats:
        lower = future.take(self.lower)
        cost: Floats = self.loss + lower + self.weight * (future.take(self.lower + future.shape[1]) - lower)
        return cost


@dataclass(frozen=True)
class _Year:
    objective: Objective
    storages: Floats
    stages: tuple[Stage, ...]

    def improved(self, values: Floats) -> tuple[Floats, tuple[Floats, ...]]:
        """Returns the costs and releases from a year of Bellman's recursion. Of equal releases it takes the largest."""
        releases = []
        for stage in reversed(self.stages):
            future = values @ stage.inflows.transitions.T
            tie = _TIE * np.abs(future).max()
            values, chosen = np.full(future.shape, np.inf), np.zeros(future.shape)
            for candidates in self._candidates(stage):
                costs = self._outcome(stage, candidates).cost(future)
                values = np.minimum(values, costs.min(axis=0))
                chosen = np.maximum(chosen, np.where(costs <= values + tie, candidates, 0).max(axis=0))
            releases.append(chosen)
        return values, tuple(reversed(releases))

    def evaluated(self, values: Floats, releases: tuple[Floats, ...]) -> Floats:
        """Years under a fixed policy, which cost far less than years of choosing one."""
        outcomes = [self._outcome(stage, release) for stage, release in zip(self.stages, releases, strict=True)]
        for _ in range(_EVALUATIONS):
            before = values
            for stage, outcome in zip(self.stages[::-1], outcomes[::-1], strict=True):
                values = outcome.cost(values @ stage.inflows.transitions.T)
            values = before + _DAMPING * (values - before)
            values -= values[-1, -1]
        return values

    def _available(self, stage: Stage) -> Floats:
        return np.maximum(self.storages[:, None] + stage.inflows.volumes, 0.0)

    def _candidates(self, stage: Stage) -> Iterator[Floats]:
        """Releases in rising order, several at a time, each cut to the water available."""
        available = self._available(stage) * (1 + _TIE)
        wishes = nodes(stage.target, self.objective.spacing) if stage.is_optimised else np.array([stage.target])
        for chunk in np.array_split(wishes, min(wishes.size, 1 + wishes.size * available.size // _CHUNK)):
            yield np.where(chunk[:, None, None] <= available, chunk[:, None, None], self._available(stage))

    def _outcome(self, stage: Stage, release: Floats) -> _Outcome:
        available, capacity, inflows = self._available(stage), self.storages[-1], stage.inflows.volumes
        left = available - release
        storage = np.clip(left, 0.0, capacity)
        levels = release, np.maximum(left - capacity, 0.0), storage, available
        loss = self.objective.loss(*levels, stage.target, inflows, capacity, stage.seconds)
        loss = np.where((release < stage.target) & stage.is_optimised, loss, 0.0)
        if not np.isfinite(loss).all():
            where = f"a release of {release[~np.isfinite(loss)][0]:g} against a target of {stage.target:g}"
            raise InputError(self.objective.place, f"the loss has no finite value for {where}")
        below = np.minimum((storage / self.objective.spacing).astype(np.intp), self.storages.size - 2)
        weight = (storage - self.storages[below]) / np.maximum(np.diff(self.storages), 1e-300)[below]
        return _Outcome(loss, below * inflows.size + np.arange(inflows.size), weight)
