"""One pass through the inflows, block by block, which all the analyses of a reservoir watch."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats, Number, kernel
from resilspec.runtime.reservoirs.counting import BATCHES, Counted, OfProcess, of_record
from resilspec.runtime.reservoirs.inflows import Process
from resilspec.runtime.reservoirs.operation import Operation
from resilspec.runtime.reservoirs.reservoir import Reservoir
from resilspec.runtime.reservoirs.schedules import Stretch
from resilspec.runtime.reservoirs.timeline import Cycle, Timeline
from resilspec.runtime.reservoirs.watch import Findings, Watch, Watcher
from resilspec.runtime.session import is_large, warn

MOST_STEPS = 2_000_000_000
LARGE_BALANCE = 100_000
"""From this many steps the mass balance runs compiled, whichever path is asked for: nothing else is quick enough."""
_CASCADE_BLOCK = 1 << 15
"""A cascade has many columns, which then stay in the processor's cache."""
_FEWEST_STAYS = 20
_BATCH_MEMORY = 0.45
"""Three standard deviations of the lag-one correlation among independent batches."""

Block: TypeAlias = tuple[int, int, dict[str, Floats]]
"""Its first step, its size, and its variables by name."""


@dataclass(frozen=True, eq=False)
class System:
    """Reservoirs on records, or reservoirs and other variables that are all random."""

    calendar: Timeline | Cycle
    reservoirs: tuple[Reservoir, ...]
    processes: tuple[Process, ...]
    """Beside the reservoirs' inflows."""

    def counted(self, watch: Watch) -> Counted:
        if isinstance(self.calendar, Cycle):
            return OfProcess(self.calendar, watch.seasons, watch.years)
        lines = tuple(lake.inflow for lake in self.reservoirs if isinstance(lake.inflow, Timeline))
        return of_record(lines, watch.records, watch.seasons, watch.place)

    def length(self, watch: Watch) -> int:
        size = self.calendar.seasons.size * (watch.years if isinstance(self.calendar, Cycle) else 1)
        if size > MOST_STEPS:
            raise InputError(watch.place, f"these years have {size:,} steps, past the limit of {MOST_STEPS:,}")
        return size

    def blocks(self, watch: Watch, names: Collection[str], points: int) -> Iterator[Block]:
        """Yields all the steps, block by block, for as long as the watch lasts."""
        block = min(watch.block, _CASCADE_BLOCK) if any(lake.upstream for lake in self.reservoirs) else watch.block
        return self.stretches(self.length(watch), block, names, points)

    def kept(self, watch: Watch, names: Collection[str], points: int = 1) -> Iterator[dict[str, Floats]]:
        """Yields the named variables at the steps that the watch counts. Each block overwrites the one before."""
        counted = self.counted(watch)
        for first, size, columns in self.blocks(watch, names, points):
            yield counted.kept(first, size, {name: columns[name] for name in names if name in columns})

    def stretches(self, length: int, block: int, names: Collection[str], points: int) -> Iterator[Block]:
        lakes = list(_from_upstream(self.reservoirs, {}).values())
        names = {*names}.union(*(lake.uses for lake in lakes))
        is_compiled = length * points >= LARGE_BALANCE or is_large(0, 1)
        period = self.calendar.seasons.size if isinstance(self.calendar, Cycle) else 1
        room = min(length, max(block // period, 1) * period)
        cycles = [lake.inflow for lake in lakes if isinstance(lake.inflow, Cycle)]
        used = (*(cycle.process for cycle in cycles), *(process for lake in lakes for process in lake.processes))
        processes = {process.name: process for process in (*self.processes, *used)}
        draws = {name: process.draw(is_compiled) for name, process in processes.items()}
        tiled = {c: [np.resize(part, room) for part in (c.factors, c.seasons, c.seconds)] for c in cycles}
        operations = [
            Operation(lake, {n.partition(".")[2] for n in names if n.startswith(f"{lake.name}.")}, room, is_compiled)
            for lake in lakes
        ]
        for first in range(0, length, room):
            size = min(room, length - first)
            columns = {name: draw(size) for name, draw in draws.items()}
            for lake, operation in zip(lakes, operations, strict=True):
                inflow, known = lake.inflow, columns
                if isinstance(inflow, Cycle):
                    factors, seasons, seconds = (part[:size] for part in tiled[inflow])
                    volumes = factors if lake.inflow_formula else columns[inflow.process.name] * factors
                else:
                    volumes, seasons, seconds = (
                        part[first : first + size] for part in (inflow.volumes, inflow.seasons, inflow.seconds)
                    )
                    known = columns | {name: column[first : first + size] for name, column in inflow.series.items()}
                columns |= operation.advance(Stretch(first, volumes, seasons, seconds, known))
            yield first, size, columns


def _from_upstream(lakes: tuple[Reservoir, ...], found: dict[str, Reservoir]) -> dict[str, Reservoir]:
    """Adds these reservoirs by name, each after those that it uses."""
    for lake in lakes:
        if lake.name not in found:
            _from_upstream(lake.upstream, found)[lake.name] = lake
    return found


@kernel
def system(
    reservoirs: tuple[Reservoir, ...], processes: tuple[Process, ...] = (), calendar: Cycle | None = None
) -> System:
    """Returns them as one system, whose calendar is by default that of the first reservoir."""
    return System(calendar or reservoirs[0].inflow, reservoirs, processes)


def points_in(value: Number) -> int:
    """Returns how many points of a sweep a value stands for."""
    return int(np.size(value))


def run(whole: System, watches: tuple[Watch, ...], points: int = 1) -> tuple[Findings, ...]:
    """Returns what each watch finds. `points` is how many such runs there are, which decides whether to compile."""
    alike: dict[Hashable, list[Watch]] = {}
    for watch in watches:
        alike.setdefault((watch.seasons, watch.years, watch.records), []).append(watch)
    longest, watchers = max(watches, key=whole.length), []
    for group in alike.values():
        counted = whole.counted(group[0])
        watchers.append(Watcher(group, counted, counted.size * points))
    for block in whole.blocks(longest, {name for watch in watches for name in watch.names}, points):
        for watcher in watchers:
            watcher.see(*block)
    found = {watch: findings for watcher in watchers for watch, findings in watcher.finish().items()}
    return tuple(found[watch] for watch in watches)


@kernel
def simulated(whole: System, watches: tuple[Watch, ...], points: int = 1) -> tuple[Findings, ...]:
    results = run(whole, watches, points)
    for watch, found in zip(watches, results, strict=True):
        if watch.criterion.horizon and not found.tally.windows:
            cause = f"there are no {watch.criterion.horizon:,} consecutive steps with values"
            warn(watch.place, f"{cause}, so no_failure_probability is undefined")
        if isinstance(whole.calendar, Cycle):
            _doubt_errors(watch, found)
    return results


def _doubt_errors(watch: Watch, found: Findings) -> None:
    tally, advice = found.tally, "so the standard errors may be too small: simulate more 'years'"
    failed = tally.batches["failed"] / tally.batches["steps"]
    failed -= failed.mean()
    if tally.stays < _FEWEST_STAYS:
        warn(watch.place, f"{watch.years:,} years have fewer than {_FEWEST_STAYS} stays in failure, {advice}")
    elif watch.years < 10 * BATCHES or failed[1:] @ failed[:-1] > _BATCH_MEMORY * (failed @ failed):
        warn(watch.place, f"{watch.years:,} years are too few to be cut into {BATCHES} independent batches, {advice}")


@dataclass(frozen=True, eq=False)
class Trace:
    """The steps that an analysis counts, all at once."""

    columns: dict[str, Floats]
    times: np.ndarray | None


def traced(whole: System, watch: Watch, names: Collection[str]) -> Trace:
    parts = [{name: column.copy() for name, column in block.items()} for block in whole.kept(watch, names)]
    return Trace(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, whole.counted(watch).times
    )
