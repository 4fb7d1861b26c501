"""A tree in the form that the runtime takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from resilspec.compiler.analyses.occurrence.tree_events import out_of_range
from resilspec.compiler.mathematics.rules import derivative
from resilspec.compiler.nodes import call, is_computable, node
from resilspec.compiler.resolve.events import TIME, Event, Gate, Subject, Threat, rate_of
from resilspec.compiler.resolve.gates import inputs, is_parallel, is_sequential, members
from resilspec.compiler.schema.gates import MOST_EVENTS
from resilspec.runtime import gates
from resilspec.runtime.errors import InputError
from resilspec.runtime.gates import birnbaum
from resilspec.runtime.gates.plan import Plan, planned
from resilspec.runtime.gates.tree import Node, TooLarge, vote


@dataclass(frozen=True, eq=False)
class Encoded:
    lines: tuple[str, ...]
    values: tuple[sp.Expr, ...]
    plan: Plan
    events: list[tuple[int, Event | None]]
    """Each with its leaf, in the order of the runtime's importances. None is a house event, or a vote's filler."""

    @cached_property
    def _arguments(self) -> sp.Basic:
        """The values as they are passed. A probability that varies is checked at each time that is asked about."""
        checked = {
            event.probability: call(gates.checked_chance, event.probability, event.name.at, out_of_range(event))
            for _, event in reversed(self.events)
            if event and event.has_varying_probability
        }
        return node([checked.get(value, value) for value in self.values])

    def call(self, measure: Callable[..., object], *times: sp.Expr) -> sp.Expr:
        """Returns the call to one of the runtime's measures, which for a small tree can be compiled."""
        is_small = self.plan.has_small_increment if measure is gates.increment else self.plan.is_small
        if measure in (gates.importance, gates.fussell_vesely, gates.achievement_worth):
            is_small = birnbaum.are_small(self.lines, len(self.values))
        arguments = self.lines, *times, self._arguments
        return call(gates.unrolled, measure, *arguments) if is_small and times else call(measure, *arguments)

    @cached_property
    def rows(self) -> dict[Event, int]:
        return {event: row for row, (_, event) in enumerate(self.events) if event}

    @cached_property
    def tied(self) -> set[Event]:
        """The events that are part of a Markov chain."""
        leaves = {leaf for part in self.plan.clusters for leaf in part.leaves}
        return {event for leaf, event in self.events if event and leaf in leaves}


def encoded(top: Subject, threat: Threat | None) -> Encoded:
    """Returns the tree's lines and values. It is refused if the runtime could not solve it."""
    everything = members(top)
    waits = {step for chain in everything if is_sequential(chain) for step in inputs(chain)}
    values: dict[tuple[str, sp.Expr], int] = {}
    nodes: list[Node] = []
    events: list[tuple[int, Event | None]] = []
    position: dict[Subject, int] = {}

    def added(new: Node) -> int:
        nodes.append(new)
        return len(nodes) - 1

    def leaf(kind: str, *numbers: sp.Expr) -> int:
        return added(Node(kind, tuple(values.setdefault((kind, number), len(values)) for number in numbers)))

    def chance(probability: sp.Expr, event: Event | None = None) -> int:
        events.append((len(nodes), event))
        slopes = [derivative(probability, TIME)] if event and event.has_varying_probability else []
        # The complement is exact here, where 1 - 0.999999 would lose digits later.
        return leaf("chance", probability, 1 - probability, *(s if is_computable(s) else sp.nan for s in slopes))

    def wait(*steps: Event) -> int:
        events.extend((len(nodes), step) for step in steps)
        return leaf("wait", *(rate_of(step, threat) for step in steps))

    def voted(needed: sp.Expr, children: list[int]) -> int:
        if not children:
            return chance(1 - needed)
        if needed.is_number:
            return added(vote(int(needed), children))
        # One shape must serve every count: k of n is n of these n and n - k fillers that have happened.
        halves = (count + sp.S.Half for count in range(1, len(children)))
        fillers = [chance(sp.Piecewise((1, needed < half), (0, True))) for half in halves]
        return added(vote(len(children), children + fillers))

    for subject in (subject for subject in everything if subject not in waits):
        if isinstance(subject, Event):
            position[subject] = chance(subject.probability, subject) if subject.rate is None else wait(subject)
        elif is_parallel(subject):
            position[subject] = added(Node("chain", children=tuple(position[part] for part in inputs(subject))))
        elif isinstance(subject, Gate) and subject.is_negated:
            position[subject] = added(Node("not", children=(position[subject.inputs[0]],)))
        elif isinstance(subject, Gate):
            position[subject] = voted(subject.needed, [position[part] for part in subject.inputs])
        else:
            timed = [step for step in subject.steps if step.rate is not None]
            parts = [chance(step.probability, step) for step in subject.steps if step.rate is None]
            parts += [wait(*timed)] if timed else []
            position[subject] = parts[0] if len(parts) == 1 else added(vote(len(parts), parts))
    lines = tuple(map(str, nodes))
    try:
        check_size(top, len(events))
        return Encoded(lines, tuple(number for _, number in values), planned(lines), events)
    except TooLarge as error:
        raise _too_large(top, str(error)) from None


def check_size(top: Subject, events: int) -> None:
    if events > MOST_EVENTS:
        raise _too_large(top, f"it has {events:,} events, and the limit is {MOST_EVENTS:,}")


def _too_large(top: Subject, cause: str) -> InputError:
    return InputError(top.name.at, f"'{top.name}' is too large to solve exactly: {cause}")
