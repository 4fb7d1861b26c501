"""A tree in the form that the runtime takes."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.resolve.events import Event, Gate, Subject, Threat, rate_of
from resilspec.compiler.resolve.gates import inputs, is_sequential, members
from resilspec.runtime.gates.plan import Cluster, Leaf, Part, Plan, planned
from resilspec.runtime.gates.tree import Node, vote


@dataclass(frozen=True, eq=False)
class Encoded:
    top: Gate
    lines: tuple[str, ...]
    values: tuple[sp.Expr, ...]
    events: dict[int, tuple[Event, ...]]
    """Those of each leaf."""
    number_of: dict[Event, sp.Expr]
    """Its rate or its probability."""

    @property
    def plan(self) -> Plan:
        return planned(self.lines)

    @property
    def in_order(self) -> list[Event]:
        """As the runtime lists their importances."""
        return [event for events in self.events.values() for event in events]

    def by_level(self, part: Part | None = None) -> list[Event]:
        """In the order that the decision diagrams ask about them."""
        part = part or self.plan.top
        if isinstance(part, Leaf | Cluster):
            leaves = part.leaves if isinstance(part, Cluster) else [part.node]
            return [event for leaf in leaves for event in self.events[leaf]]
        return [event for variable in part.variables for event in self.by_level(variable)]


def encoded(top: Gate, threat: Threat | None) -> Encoded:
    everything = members(top)
    events = [subject for subject in everything if isinstance(subject, Event)]
    numbers: dict[Event, sp.Expr] = {e: e.probability if e.rate is None else rate_of(e, threat) for e in events}
    waits = {step for chain in everything if is_sequential(chain) for step in inputs(chain)}
    values: dict[tuple[bool, sp.Expr], int] = {}
    nodes: list[Node] = []
    leaves: dict[int, tuple[Event, ...]] = {}
    position: dict[Subject, int] = {}

    def added(node: Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    def leaf(*own: Event) -> int:
        is_timed, listed = own[0].rate is not None, [numbers[event] for event in own]
        listed += [] if is_timed else [1 - listed[0]]  # Exact here, where 1 - 0.999999 would lose digits later.
        leaves[len(nodes)] = own
        positions = tuple(values.setdefault((is_timed, number), len(values)) for number in listed)
        return added(Node("wait" if is_timed else "chance", positions))

    for subject in everything:
        if isinstance(subject, Event):
            if subject not in waits:
                position[subject] = leaf(subject)
        elif isinstance(subject, Gate) or subject.clocks == "parallel":
            children = tuple(position[part] for part in inputs(subject))
            needed = subject.needed if isinstance(subject, Gate) else None
            position[subject] = added(vote(needed, children) if needed else Node("chain", children=children))
        else:
            timed = [step for step in subject.steps if step.rate is not None]
            parts = [leaf(step) for step in subject.steps if step.rate is None] + ([leaf(*timed)] if timed else [])
            position[subject] = parts[0] if len(parts) == 1 else added(vote(len(parts), parts))
    return Encoded(top, tuple(map(str, nodes)), tuple(number for _, number in values), leaves, numbers)
