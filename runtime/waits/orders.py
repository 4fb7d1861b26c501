"""Waits that parallel chains tie together, whatever their laws.

`gates.markov` gives the states. The probability of one is that of having entered it, which is an integral over the
states before, times that of its running waits' being still to end.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from math import prod

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.gates.laws import at_time_zero
from resilspec.runtime.gates.markov import Markov
from resilspec.runtime.gates.tables import totals
from resilspec.runtime.gates.tree import Node, members, supports
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.waits.panels import Cumulative, Horizon, Panels, Times, snapped, thinned
from resilspec.runtime.waits.sequences import Law


def anchors_of(laws: Sequence[Law]) -> Floats:
    return np.unique(np.concatenate([[0.0], *(part for law in laws for part in (law.anchors, law.times))]))


def panels_of(laws: Sequence[Law], horizon: Horizon) -> Panels:
    """Returns panels on which to start integrating anything that is made of these laws."""
    marks = np.concatenate([[], *(law.marks for law in laws)])
    corners = np.concatenate([[], *(law.corners for law in laws)])
    return Panels.between(anchors_of(laws), np.append(thinned(np.unique(marks), 200), corners), horizon.end)


def _in_order(nodes: Sequence[Node], tied: set[int], horizon: Horizon) -> list[int]:
    """Returns waits that may end at one instant, in an order that spoils no chain, since a tie is in order."""
    under = [
        {v for leaf in members(mask) if nodes[leaf].kind == "wait" for v in nodes[leaf].values}
        for mask in supports(nodes)
    ]
    earlier: dict[int, set[int]] = {wait: set() for wait in sorted(tied)}
    for first, second in (pair for node in nodes if node.kind == "chain" for pair in combinations(node.children, 2)):
        for wait in under[second] & tied:
            earlier[wait] |= under[first] & tied - {wait}
    try:
        return list(TopologicalSorter(earlier).static_order())
    except CycleError:
        cause = "events that can happen at the same instant stand in opposite orders in the chains of this tree"
        raise InputError(horizon.at, f"{cause}: make their fixed durations differ") from None


class Orders:
    """`laws` are by the value that a wait's line names, and `values` has those of the chances."""

    def __init__(
        self, markov: Markov, nodes: Sequence[Node], laws: Mapping[int, Law], values: Sequence[Number], horizon: Horizon
    ) -> None:
        self._markov, count = markov, len(markov.outcome_of)
        self._links = [(source, target, wait) for source, target, ((wait,), _), _ in markov.transitions]
        self._running: dict[int, set[int]] = defaultdict(set)
        self._arriving: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for source, target, wait in self._links:
            self._running[source].add(wait)
            self._arriving[target].append((source, wait))
        self._laws = {wait: laws[wait] for wait in sorted({wait for *_, wait in self._links})}
        self._integrals: dict[int, Cumulative] = {}
        self._last: tuple[Times, dict[tuple[str, int], Floats]] = Times.of(np.zeros(0)), {}
        instants = self._instants(nodes, horizon)
        self._times = np.array([time for time, *_ in instants] + [np.inf])
        self._jumps = np.zeros((count, self._times.size))
        """What has entered each state at time 0 and at fixed times, before each instant and after the last."""
        at, panels = Times.of(self._times[:-1]), panels_of(list(self._laws.values()), horizon)
        masses = {wait: np.array([mass * (own == wait) for _, own, mass in instants]) for wait in self._laws}
        left = {wait: self._left(law, masses[wait]) for wait, law in self._laws.items()}
        for state, initial in reversed(list(enumerate(at_time_zero(markov, values, {})))):
            jumps = np.zeros(len(instants))
            for source, wait in self._arriving[state] if instants else ():
                entered = self._jumps[source, :-1] + self._spread(source, at)
                jumps += entered * masses[wait] * np.prod([left[w] for w in self._dropped(source, state, wait)], axis=0)
            self._jumps[state] = initial + np.append(0.0, jumps.cumsum())
            if self._arriving[state]:
                self._integrals[state] = Cumulative(partial(self._inflow, state), panels, horizon)
                panels = self._integrals[state].panels  # So most states are asked at the same times, and once.

    def _instants(self, nodes: Sequence[Node], horizon: Horizon) -> list[tuple[float, int, float]]:
        """Returns each fixed time of each wait, with its mass, in the order in which they are taken."""
        every, ending = anchors_of(list(self._laws.values())), defaultdict[float, dict[int, float]](dict)
        for wait, law in self._laws.items():
            for time, mass in zip(snapped(law.times, every, law.times), law.masses, strict=True):
                ending[time][wait] = mass
        return [
            (t, wait, ending[t][wait]) for t in sorted(ending) for wait in _in_order(nodes, set(ending[t]), horizon)
        ]

    def _left(self, law: Law, masses: Floats) -> Floats:
        """Returns the chance that a wait is not over at each instant, where its own turn may be still to come."""
        times = self._times[:-1]
        pending = np.triu(times[:, None] == times) @ masses
        found: Floats = law.survival(Times.of(snapped(times, law.times, times))) + pending
        return found

    def _dropped(self, source: int, target: int, wait: int) -> set[int]:
        return self._running[source] - self._running[target] - {wait}

    def _spread(self, state: int, t: Times) -> Floats:
        return self._integrals[state](t) if state in self._integrals else np.zeros(t.offset.size)

    def _entered(self, state: int, t: Times) -> Floats:
        found: Floats = self._jumps[state, t.segments(self._times) + 1] + self._spread(state, t)
        return found

    def _known(self, t: Times) -> Callable[[str, int], Floats]:
        """Returns what gives a state's having been entered, or a wait's law, at these times. It keeps the last's."""
        if not all(map(np.array_equal, t, self._last[0])):
            self._last = t, {}
        kept = self._last[1]

        def at(what: str, key: int) -> Floats:
            if (what, key) not in kept:
                kept[what, key] = self._entered(key, t) if what == "entered" else getattr(self._laws[key], what)(t)
            return kept[what, key]

        return at

    def _flow(self, source: int, wait: int, others: set[int], t: Times) -> Floats:
        at = self._known(t)
        found: Floats = prod((at("survival", other) for other in others), start=at("entered", source))
        return np.where(found > 0, found * at("density", wait), 0.0) if self._laws[wait].density else 0 * found

    def _inflow(self, state: int, t: Times) -> Floats:
        flows = [
            self._flow(source, wait, self._dropped(source, state, wait), t) for source, wait in self._arriving[state]
        ]
        found: Floats = np.sum(flows, axis=0)
        return found

    def outcomes(self, t: Times) -> Floats:
        left = {wait: law.survival(t) for wait, law in self._laws.items()}
        masses = [
            self._entered(s, t) * np.prod([left[w] for w in self._running[s]], axis=0) for s in range(len(self._jumps))
        ]
        return totals(np.array(masses), self._markov.outcome_numbers, len(self._markov.outcomes))

    def flows(self, t: Times) -> Floats:
        """Returns the flow of each move between outcomes."""
        found, numbers = np.zeros((len(self._markov.moves), t.offset.size)), self._markov.outcome_numbers
        for source, target, wait in self._links:
            if numbers[source] != numbers[target]:
                move = self._markov.moves.index((numbers[source], numbers[target]))
                found[move] += self._flow(source, wait, self._running[source] - {wait}, t)
        return found
