"""The smallest acyclic Markov chain that tells, at any time, which of some nodes of a tree have happened.

Clocks only ever stop mattering, and the waits of a sequential chain are taken fastest first, which leaves
their sum as it is. So the rate of leaving a state never rises along a path. `transient` relies on that.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from resilspec.runtime.gates.residuals import HAPPENED, NEVER, Clock, Residuals
from resilspec.runtime.gates.transient import Network
from resilspec.runtime.kernels import Indices

Outcome: TypeAlias = tuple[bool, ...]


class Toss(NamedTuple):
    """A branching at time 0. A target is a state, or the complement (~) of the position of an earlier toss."""

    leaf: int
    chance: int
    complement: int
    happened: int
    never: int


@dataclass(frozen=True, eq=False)
class Markov:
    """States are numbered so that every transition leads to a lower one."""

    outcome_of: list[Outcome]
    transitions: list[tuple[int, int, Clock, int]]
    """The source, the target, a clock, and the number of such clocks."""
    tosses: list[Toss]
    start: int

    @cached_property
    def outcomes(self) -> list[Outcome]:
        """The first is that nothing has happened, whether or not any state has it."""
        return sorted({(False,) * len(self.outcome_of[0]), *self.outcome_of})

    @cached_property
    def outcome_numbers(self) -> Indices:
        numbers = {outcome: number for number, outcome in enumerate(self.outcomes)}
        return np.array([numbers[outcome] for outcome in self.outcome_of])

    @cached_property
    def clocks(self) -> list[Clock]:
        return sorted({clock for _, _, clock, _ in self.transitions})

    @cached_property
    def terms(self) -> tuple[Indices, Indices, Indices]:
        """For each transition, its link in the network, the position of its clock, and their number."""
        links: dict[tuple[int, int], int] = {}
        clocks = {clock: position for position, clock in enumerate(self.clocks)}
        rows = [(links.setdefault((s, t), len(links)), clocks[c], n) for s, t, c, n in self.transitions]
        link, clock, count = np.array(rows, dtype=np.intp).reshape(-1, 3).T
        return link, clock, count

    @cached_property
    def network(self) -> Network:
        links = np.array(list(dict.fromkeys(row[:2] for row in self.transitions)), dtype=np.intp).reshape(-1, 2)
        first = {self.start, *(target for toss in self.tosses for target in (toss.happened, toss.never))}
        (sources, targets), (link, clock, count) = links.T, self.terms
        rates, exits = (np.zeros((rows, len(self.clocks)), np.int16) for rows in (len(links), len(self.outcome_of)))
        rates[link, clock] = count
        np.add.at(exits, (sources[link], clock), count)
        seen: dict[bytes, int] = {}
        described = np.hstack([rates, exits[sources] - exits[targets]])
        kinds = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in described], dtype=np.intp)
        return Network(len(exits), sources, targets, frozenset(state for state in first if state >= 0), kinds)

    @cached_property
    def crossings(self) -> Indices:
        """The links that change the outcome."""
        numbers = self.outcome_numbers
        return np.flatnonzero(numbers[self.network.sources] != numbers[self.network.targets])

    @cached_property
    def _crossed(self) -> list[tuple[int, int]]:
        before, after = (self.outcome_numbers[e[self.crossings]] for e in (self.network.sources, self.network.targets))
        return list(zip(before.tolist(), after.tolist(), strict=True))

    @cached_property
    def moves(self) -> list[tuple[int, int]]:
        """Changes of outcome: first from nothing to each of the others, and then all else that a link makes."""
        return sorted({*((0, number) for number in range(1, len(self.outcomes))), *self._crossed})

    @cached_property
    def move_numbers(self) -> Indices:
        """The number of each crossing's move."""
        numbers = {move: number for number, move in enumerate(self.moves)}
        return np.array([numbers[move] for move in self._crossed], dtype=np.intp)

    @cached_property
    def counting(self) -> Network:
        """The network from any state, with a further state for each move that collects a copy of its flow."""
        plain = self.network
        sources = np.concatenate([plain.sources, plain.sources[self.crossings]])
        targets = np.concatenate([plain.targets, plain.size + self.move_numbers])
        kinds = np.concatenate([plain.kinds, plain.examples.size + np.arange(self.crossings.size)])
        return Network(plain.size + len(self.moves), sources, targets, frozenset(range(plain.size)), kinds)

    def watching(self, watched: Clock, renamed: Clock) -> Markov:
        """Returns the chain that also tells whether a clock has rung, which must be unlike any other."""
        leaving: dict[int, list[tuple[int, Clock, int]]] = defaultdict(list)
        for source, target, clock, count in self.transitions:
            leaving[source].append((target, clock, count))
        # State s is 2 s + 1 until the clock rings, and 2 s after.
        reached, rows = {2 * state + 1 for state in self.network.first}, []
        for state in (state for state in range(2 * len(self.outcome_of), -1, -1) if state in reached):
            own, waiting = divmod(state, 2)
            ways = [(2 * target + waiting, clock, count) for target, clock, count in leaving[own] if clock != watched]
            if waiting:
                ways.append((2 * next((way[0] for way in leaving[own] if way[1] == watched), own), renamed, 1))
            reached.update(way[0] for way in ways)
            rows += [(state, *way) for way in ways]
        number = {state: position for position, state in enumerate(sorted(reached))}

        def first(target: int) -> int:
            return target if target < 0 else number[2 * target + 1]

        return Markov(
            [(*self.outcome_of[state // 2], state % 2 == 0) for state in number],
            [(number[source], number[target], clock, count) for source, target, clock, count in rows[::-1]],
            [toss._replace(happened=first(toss.happened), never=first(toss.never)) for toss in self.tosses],
            first(self.start),
        )


class TooManyStates(Exception):
    pass


def explored(residuals: Residuals, initial: int, most_states: float, most_work: float) -> Markov:
    """Visits every remainder that can be reached, and merges those with the same future on the way back."""
    outcome_of: list[Outcome] = []
    leaving: list[frozenset[tuple[int, Clock, int]]] = []
    classes: dict[tuple[Outcome, frozenset[tuple[int, Clock, int]]], int] = {}
    tosses: list[Toss] = []
    known: dict[int, int] = {}

    def visit(state: int) -> int:
        if state not in known:
            if len(known) > 5 * most_states or len(outcome_of) > most_states or residuals.work > most_work:
                raise TooManyStates
            chance = residuals.undecided(state)
            known[state] = merged(state) if chance is None else tossed(state, chance)
        return known[state]

    def tossed(state: int, chance: int) -> int:
        happened, never = (visit(residuals.replaced(state, chance, result)) for result in (HAPPENED, NEVER))
        if happened == never:
            return never
        leaf, value, complement = residuals.forms[chance][1]
        tosses.append(Toss(leaf, value, complement, happened, never))
        return -len(tosses)

    def merged(state: int) -> int:
        counts: Counter[tuple[int, Clock]] = Counter()
        for after, clock, count in residuals.transitions(state):
            counts[visit(after), clock] += count
        outcome, ways = residuals.outcome(state), frozenset([(*way, count) for way, count in counts.items()])
        if ways:
            # A clock that leads to a state with the very same future does not matter.
            nearest = max(counts)[0]
            if outcome_of[nearest] == outcome and leaving[nearest] == {way for way in ways if way[0] != nearest}:
                return nearest
        if (outcome, ways) not in classes:
            classes[outcome, ways] = len(outcome_of)
            outcome_of.append(outcome)
            leaving.append(ways)
        return classes[outcome, ways]

    start = visit(initial)
    transitions = [(source, *way) for source, ways in enumerate(leaving) for way in sorted(ways)]
    return Markov(outcome_of, transitions, tosses, start)
