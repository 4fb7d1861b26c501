"""Splits a tree into independent parts: single events, Markov chains, and decision diagrams over those."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

from resilspec.runtime.gates.bdd import MOST_NODES, Budget, TooManyNodes, best_of
from resilspec.runtime.gates.diagram import BINARY, Diagram, Shape, layered
from resilspec.runtime.gates.markov import Markov, TooManyStates, explored
from resilspec.runtime.gates.residuals import Residuals
from resilspec.runtime.gates.transient import Network
from resilspec.runtime.gates.tree import Node, TooLarge, members, parsed, room_for, supports, vote

MOST_STATES = 5_000
_MOST_WORK = 600_000
_FUSED_ROWS = 400
_FUSED_LINKS = 48


@dataclass(frozen=True, eq=False)
class Leaf:
    node: int


@dataclass(frozen=True, eq=False)
class Cluster:
    """Chains that share events, and all else that stands on their events alone."""

    roots: tuple[int, ...]
    """The nodes that the rest of the tree asks about."""
    leaves: tuple[int, ...]
    markov: Markov


@dataclass(frozen=True, eq=False)
class Module:
    """A gate that shares nothing with the rest of the tree."""

    node: int
    variables: tuple[Part, ...]
    diagram: Diagram


Part: TypeAlias = Leaf | Cluster | Module


@dataclass(frozen=True, eq=False)
class Plan:
    nodes: list[Node]
    """The tree's own, and then gates that were added to group their children."""
    parts: list[Part]
    """Each after its variables."""
    top: Module

    @cached_property
    def clocks(self) -> list[int]:
        """The value that is the rate of each event with one."""
        return [value for node in self.nodes if node.kind == "wait" for value in node.values]

    @cached_property
    def events(self) -> list[tuple[int, int]]:
        """Each event's leaf, and its position among the leaf's values."""
        counts = (len(node.values) if node.kind == "wait" else node.kind == "chance" for node in self.nodes)
        return [(leaf, position) for leaf, count in enumerate(counts) for position in range(count)]

    @cached_property
    def clusters(self) -> list[Cluster]:
        return [part for part in self.parts if isinstance(part, Cluster)]

    @cached_property
    def size(self) -> int:
        """The rows of the tables that its probability takes."""
        modules = sum(p.diagram.nodes.size - 1 for p in self.parts if isinstance(p, Module))
        chains = sum(len(p.markov.transitions) for p in self.clusters)
        return modules + chains + 2 * len(self.parts)

    @cached_property
    def rows(self) -> int:
        """The rows of all its tables."""
        diagrams = (part.diagram for part in self.parts if isinstance(part, Module))
        return self.size + sum((d.pairs.nodes if d.pairs else d.nodes).size - 1 for d in diagrams)

    def fits(self, rows: int) -> bool:
        """Returns whether its tables have so many rows at most. A large plan answers without making its pairs."""
        return self.size <= rows and self.rows <= rows

    @cached_property
    def is_small(self) -> bool:
        """Whether it unrolls into a short formula with no loops."""
        return are_short([part.markov.network for part in self.clusters]) and self.fits(_FUSED_ROWS)

    @cached_property
    def has_small_increment(self) -> bool:
        """The same for an interval, whose paths start from any state."""
        return self.is_small and are_short([part.markov.counting for part in self.clusters], 2)


def are_short(networks: Iterable[Network], multiple: int = 1) -> bool:
    """Returns whether their paths are few and short enough to be unrolled, with a multiple of the usual room."""
    return sum(math.inf if n.paths is None else sum(map(len, n.paths)) for n in networks) <= multiple * _FUSED_LINKS


@lru_cache(maxsize=32)
def planned(lines: tuple[str, ...]) -> Plan:
    nodes = [parsed(line) for line in lines]
    with room_for(nodes):
        return _Planner(nodes).plan()


def _is_any(node: Node) -> bool | None:
    """Returns True for a gate of any, False for one of all, and None for another."""
    return True if node.needed == 1 else False if node.needed == len(node.children) else None


def _joined(is_any: bool | None, children: Iterable[int]) -> Node:
    distinct = tuple(dict.fromkeys(children))
    return vote(1 if is_any else len(distinct), distinct)


class _Planner:
    def __init__(self, nodes: list[Node]) -> None:
        self.nodes, self.masks = nodes, supports(nodes)
        self.gates: dict[int, Node] = {}
        """The static part: what lies above events and clusters."""
        self.part_of: dict[int, Part] = {}
        self.parts: list[Part] = []
        self.budget = Budget(3 * MOST_NODES)

    def plan(self) -> Plan:
        top = self._added(vote(1, [len(self.nodes) - 1]))
        self._find_clusters(top)
        self._flatten(top)
        self._group()
        try:
            for gate in self._independent(top):
                module = self.part_of[gate] = self._module(gate)
                self.parts.append(module)
        except TooManyNodes:
            raise TooLarge(
                f"its gates share so many events that their decision diagram takes more than {MOST_NODES:,} nodes"
            ) from None
        return Plan(self.nodes, self.parts, module)

    def _added(self, gate: Node) -> int:
        mask = 0
        for child in gate.children:
            mask |= self.masks[child]
        self.nodes.append(gate)
        self.masks.append(mask)
        return len(self.nodes) - 1

    def _find_clusters(self, top: int) -> None:
        clusters: list[int] = []
        for node, mask in zip(self.nodes, self.masks, strict=True):
            if node.kind == "chain" or (node.kind == "wait" and len(node.values) > 1):
                apart = [other for other in clusters if not other & mask]
                clusters = [*apart, mask | (sum(clusters) - sum(apart))]
        cluster_at = {leaf: mask for mask in clusters for leaf in members(mask)}

        def within(index: int) -> int:
            mask = cluster_at.get(self.masks[index].bit_length() - 1, 0)
            return 0 if self.masks[index] & ~mask else mask

        roots: dict[int, list[int]] = defaultdict(list)
        pending, seen = [top], {top}
        for index in pending:
            node = self.nodes[index]
            if index != top and within(index):
                roots[within(index)].append(index)
            elif not node.children:
                self.part_of[index] = Leaf(index)
            else:
                self.gates[index] = node = self._gathered(node, within)
                pending += [child for child in node.children if child not in seen]
                seen.update(node.children)
        residuals = Residuals()
        for mask, asked in roots.items():
            try:
                markov = explored(residuals, residuals.initial(self.nodes, asked), MOST_STATES, _MOST_WORK)
            except TooManyStates:
                raise TooLarge(
                    f"the order of the {mask.bit_count()} events that its chains tie together takes more than "
                    f"{MOST_STATES:,} states to follow"
                ) from None
            self.part_of |= dict.fromkeys(asked, Cluster(tuple(asked), tuple(members(mask)), markov))
        self.parts += dict.fromkeys(self.part_of.values())

    def _gathered(self, gate: Node, within: Callable[[int], int]) -> Node:
        """Returns the gate with one cluster's children under one gate, so that its states need not tell them apart."""
        if _is_any(gate) is None:
            return gate
        groups = defaultdict(list)
        for child in gate.children:
            groups[within(child) or -child - 1].append(child)
        children = (g[0] if len(g) == 1 else self._added(_joined(_is_any(gate), g)) for g in groups.values())
        return _joined(_is_any(gate), children)

    def _below(self, top: int, key: Callable[[int], float] | None = None) -> list[int]:
        """Returns the nodes under it, children before parents, and no further down than a finished part."""
        found: dict[int, None] = {}

        def visit(index: int) -> None:
            children = () if index in self.part_of else self.gates[index].children
            for child in sorted(children, key=key) if key else children:
                if child not in found:
                    visit(child)
            found[index] = None

        visit(top)
        return list(found)

    def _parents(self) -> dict[int, list[int]]:
        parents = defaultdict(list)
        for index, gate in self.gates.items():
            for child in gate.children:
                parents[child].append(index)
        return parents

    def _flatten(self, top: int) -> None:
        """Merges a gate into its only parent if they are of one kind, unless it is independent of the rest."""
        parents, kept = self._parents(), set(self._independent(top))
        for index in self._below(top):
            gate = self.gates.get(index)
            if gate is None or (is_any := _is_any(gate)) is None:
                continue
            children: list[int] = []
            for child in gate.children:
                inner = self.gates.get(child)
                is_alike = inner and inner.kind == "vote" and (len(inner.children) == 1 or _is_any(inner) == is_any)
                merges = is_alike and len(parents[child]) == 1
                children += (
                    self.gates.pop(child).children if merges and (child not in kept or index == top) else [child]
                )
            self.gates[index] = _joined(is_any, children)

    def _group(self) -> None:
        """Makes one child of those that always stand together under gates of one kind."""
        alike, kinds = defaultdict(list), {index: _is_any(gate) for index, gate in self.gates.items()}
        for child, parents in self._parents().items():
            if {kinds[parent] for parent in parents} in ({True}, {False}):
                alike[tuple(parents), isinstance(self.part_of.get(child), Leaf)].append(child)
        for (above, are_events), children in alike.items():
            if are_events and 1 < len(children) < max(len(self.gates[parent].children) for parent in above):
                is_any, taken = kinds[above[0]], set(children)
                group = self._added(_joined(is_any, children))
                self.gates[group] = self.nodes[group]
                for parent in above:
                    self.gates[parent] = _joined(
                        is_any, (group if c in taken else c for c in self.gates[parent].children)
                    )

    def _independent(self, top: int) -> list[int]:
        """Returns the gates with nothing below that has a parent elsewhere, from the bottom up."""
        parents = {child: sum(1 << index for index in above) for child, above in self._parents().items()}
        inside: dict[int, int] = {}
        users: dict[int, int] = {}
        for index in self._below(top):
            part = self.part_of.get(index)
            inside[index], users[index] = (
                1 << index,
                sum(1 << r for r in part.roots) if isinstance(part, Cluster) else 0,
            )
            for child in () if part else self.gates[index].children:
                inside[index] |= inside[child]
                users[index] |= users[child] | parents[child]
        return [index for index in inside if index not in self.part_of and not users[index] & ~inside[index]]

    def _module(self, top: int) -> Module:
        below = self._below(top)
        gates = {index: self.gates[index] for index in below if index not in self.part_of}
        weight: dict[int, int] = {}
        share = dict.fromkeys(below, 0.0) | {top: 1.0}
        for index in below:
            weight[index] = sum(weight[child] for child in gates[index].children) if index in gates else 1
        for index, gate in reversed(gates.items()):
            for child in gate.children:
                share[child] += share[index] / len(gate.children)
        keys: list[Callable[[int], float] | None] = [None]
        if len(gates) > 1:
            keys = [lambda i: weight[i], lambda i: -share[i], lambda i: -weight[i], None]
        orders = {}
        for key in keys:
            parts = tuple(dict.fromkeys(self.part_of[i] for i in self._below(top, key) if i not in gates))
            orders[tuple(i for p in parts for i in (p.roots if isinstance(p, Cluster) else [p.node]))] = parts
        best, graph = best_of(list(orders), gates, self.budget)
        variables = list(orders.values())[best]
        shapes = [Shape(p.markov.outcomes, p.markov.moves) if isinstance(p, Cluster) else BINARY for p in variables]
        return Module(top, variables, layered(graph, shapes))
