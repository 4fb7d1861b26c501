"""A tree's minimal cut sets, counted and ranked without being listed.

Each independent branch has a zero-suppressed diagram of its own sets, in which a branch below is one variable.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.gates.bdd import MOST_NODES, TooManyNodes, minimal_solutions
from resilspec.runtime.gates.diagram import Diagram, layered
from resilspec.runtime.gates.plan import Leaf, Module, Part, planned
from resilspec.runtime.gates.tables import Table
from resilspec.runtime.gates.tree import TooLarge, vote
from resilspec.runtime.kernels import kernel

_MOST_RANKED = 10_000
_GRAIN, _IMPOSSIBLE = 2**30, 2**60


@dataclass(frozen=True, eq=False)
class CutSets:
    diagrams: dict[Module, Diagram]
    """From the bottom up. There are none if the top does not depend on any event."""
    is_certain: bool = False

    def _total(self, weight: int) -> int:
        """Returns the sum over the sets of the weight to the power of their order."""
        totals: dict[Part, int] = {}
        total = int(self.is_certain)
        for module, diagram in self.diagrams.items():
            laws = [np.array([[1], [totals.get(variable, weight)]], dtype=object) for variable in module.variables]
            total = totals[module] = diagram.nodes.values(laws)[diagram.root, 0]
        return total

    @cached_property
    def count(self) -> float:
        return _as_float(sum(self.by_order))

    @cached_property
    def by_order(self) -> tuple[int, ...]:
        """The count of each order, from 0. They are the digits of one total, in a base above them all."""
        base = 2 ** self._total(1).bit_length()
        digits, rest = [], self._total(base)
        while rest:
            rest, digit = divmod(rest, base)
            digits.append(digit)
        return tuple(digits)

    @property
    def highest(self) -> int:
        return len(self.by_order) - 1


def _as_float(count: int) -> float:
    return float(count) if count < 2**1023 else math.inf


@kernel
def minimal(place: Place, events: int, inputs: tuple[str, ...], needed: tuple[float, ...]) -> CutSets:
    """Returns the minimal cut sets. Events are numbered from 0, and then gates, each with its inputs' numbers."""
    lines, constant = ["chance 0 1"] * events, dict[int, bool]()
    for listed, count in zip(inputs, needed, strict=True):
        children = list(map(int, listed.split()))
        left, unknown = (
            round(count) - sum(constant.get(c, 0) for c in children),
            [c for c in children if c not in constant],
        )
        if not 0 < left <= len(unknown):
            constant[len(lines)] = left <= 0
        lines.append(str(vote(max(left, 0), unknown)))
    try:
        return CutSets({}, constant[len(lines) - 1]) if len(lines) - 1 in constant else _found(tuple(lines))
    except TooLarge as error:
        raise InputError(place, f"this tree is too large to solve exactly: {error}") from None


@lru_cache(maxsize=8)
def _found(lines: tuple[str, ...]) -> CutSets:
    modules = [part for part in planned(lines).parts if isinstance(part, Module)]
    try:
        graphs = minimal_solutions([([n.children for n in m.diagram.nodes.layers], m.diagram.root) for m in modules])
    except TooManyNodes:
        raise TooLarge(f"the diagram of its cut sets takes more than {MOST_NODES:,} nodes") from None
    return CutSets({m: layered(graph, m.diagram.shapes) for m, graph in zip(modules, graphs, strict=True)})


@kernel
def of_order(sets: CutSets, order: float) -> float:
    return _as_float(sets.by_order[int(order)]) if order in range(len(sets.by_order)) else 0.0


def _cheapest_first(sets: CutSets, costs: Sequence[int]) -> Iterator[int]:
    """Yields each set's total cost. The least cost from each node is known, so the search makes no false step."""
    least: dict[Part, Table] = {}
    roots: dict[Part, int] = {module: diagram.root for module, diagram in sets.diagrams.items()}
    endless = 2 * sum(map(abs, costs)) + 1

    def cost_of(part: Part) -> int:
        return costs[part.node] if isinstance(part, Leaf) else int(least[part][roots[part]])

    for module, diagram in sets.diagrams.items():
        own = least[module] = np.full(diagram.nodes.size, endless, dtype=object)
        own[1] = 0
        for (rows, (without, given)), part in list(zip(diagram.nodes.layers, module.variables, strict=True))[::-1]:
            own[rows] = np.minimum(own[without], own[given] + cost_of(part))
    # An entry is the cost of its best completion, which no other has, and the nodes that are still to be followed.
    heap: list[tuple[int, tuple[tuple[Module, int], ...]]]
    heap = [(cost_of(module), ((module, diagram.root),))] if sets.diagrams else [(0, ())] * sets.is_certain
    while heap:
        cost, pending = heapq.heappop(heap)
        if not pending:
            yield cost
            continue
        (module, row), rest = pending[0], pending[1:]
        layers = zip(sets.diagrams[module].nodes.layers, module.variables, strict=True)
        (rows, children), part = next(pair for pair in layers if row < pair[0].rows.stop)
        below = ((part, roots[part]),) if isinstance(part, Module) else ()
        for child, added, more in zip(
            children[:, row - rows.start].tolist(), (0, cost_of(part)), ((), below), strict=True
        ):
            if child:
                total = cost - least[module][row] + least[module][child] + added
                heapq.heappush(heap, (total, (*more, *[(module, child)][: child > 1], *rest)))


class CutSet(NamedTuple):
    events: str | None
    probability: float


@dataclass(frozen=True, eq=False)
class Ranked:
    coming: Iterator[CutSet]
    found: list[CutSet] = field(default_factory=list)


@kernel
def ranked(sets: CutSets, chances: tuple[float, ...], names: tuple[str, ...]) -> Ranked:
    """Returns the sets from the likeliest on.

    A cost is -log p as a whole number. Its low bits break ties, and tell which events a total is made of.
    """
    count = len(chances)
    rounded = (round(-math.log(chance) * _GRAIN) if chance > 0 else _IMPOSSIBLE for chance in chances)
    costs = [(cost << count) - (1 << count - 1 - event) for event, cost in enumerate(rounded)]

    def decoded(total: int) -> CutSet:
        events = [event for event in range(count) if -total >> (count - 1 - event) & 1]
        return CutSet(", ".join(names[event] for event in events), math.prod(chances[event] for event in events))

    return Ranked(map(decoded, _cheapest_first(sets, costs)))


@kernel
def at_rank(sets: Ranked, rank: float) -> CutSet:
    """Returns the set of this rank, from 1. It is undefined past the last set."""
    if rank % 1 == 0 and rank <= _MOST_RANKED:
        sets.found.extend(islice(sets.coming, max(0, int(rank) - len(sets.found))))
    return sets.found[int(rank) - 1] if rank % 1 == 0 and 0 < rank <= len(sets.found) else CutSet(None, math.nan)
