"""Shannon's expansion of a tree as it is written, for the audit: no gate is regrouped or split off."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from resilspec.compiler.derive.evidence import NotApplicable
from resilspec.compiler.resolve.events import Event, Gate, Subject
from resilspec.compiler.resolve.gates import inputs, members

Outcome: TypeAlias = tuple[bool, ...]

_MOST_STEPS = 2_000_000
_TERMINAL = 10**9


class Expansion:
    """Its variables are independent. Each is a tuple of members whose joint law is known: most often one event."""

    def __init__(self, top: Gate, order: Sequence[Event], events: Callable[[Subject], tuple[Event, ...]]) -> None:
        tied = {event: frozenset([event]) for event in order}
        for chain in (member for member in members(top) if inputs(member) and not getattr(member, "needed", None)):
            group = frozenset().union(*(tied[event] for event in events(chain)))
            tied |= dict.fromkeys(group, group)
        roots: dict[frozenset[Event], list[Subject]] = {tied[event]: [] for event in order}
        gates: list[Gate] = []
        asked: set[Subject] = {top}
        for member in (member for member in reversed(members(top)) if member in asked):
            group = tied[events(member)[0]]
            if isinstance(member, Gate) and not group.issuperset(events(member)):
                gates.append(member)
                asked.update(member.inputs)
            else:
                roots[group].append(member)
        self.variables = [tuple(found) for found in roots.values()]
        self._levels = [(variable, bit) for variable, found in enumerate(self.variables) for bit in range(len(found))]
        self._nodes = [(_TERMINAL, 0, 0), (_TERMINAL, 1, 1)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._chosen: dict[tuple[int, int, int], int] = {}
        of = {self.variables[v][bit]: self._node(level, 0, 1) for level, (v, bit) in enumerate(self._levels)}
        try:
            for gate in reversed(gates):
                of[gate] = self._vote(gate.needed or 0, sorted((of[part] for part in gate.inputs), key=self._depth))
        except NotApplicable:
            of[top] = -1
        self._chosen.clear()
        self._root, self._live = of[top], self._reached(of[top])
        self.size = len(self._live)

    def _depth(self, node: int) -> int:
        return -self._nodes[node][0]

    def _vote(self, needed: int, parts: list[int]) -> int:
        enough = {0: 1}
        for seen, part in enumerate(parts, 1):
            counts = range(max(1, needed - len(parts) + seen), min(seen, needed) + 1)
            enough = {0: 1} | {k: self._choice(part, enough[k - 1], enough.get(k, 0)) for k in counts}
        return enough[needed]

    def _node(self, level: int, without: int, given: int) -> int:
        if without == given:
            return given
        if (level, without, given) not in self._numbers:
            self._numbers[level, without, given] = len(self._nodes)
            self._nodes.append((level, without, given))
        return self._numbers[level, without, given]

    def _choice(self, test: int, then: int, otherwise: int) -> int:
        if test < 2 or then == otherwise:
            return then if test else otherwise
        if (then, otherwise) == (1, 0):
            return test
        key = (test, then, otherwise)
        if key not in self._chosen:
            if len(self._chosen) > _MOST_STEPS:
                raise NotApplicable
            (a, a0, a1), (b, b0, b1), (c, c0, c1) = self._nodes[test], self._nodes[then], self._nodes[otherwise]
            top = min(a, b, c)
            a0, a1 = (a0, a1) if a == top else (test, test)
            b0, b1 = (b0, b1) if b == top else (then, then)
            c0, c1 = (c0, c1) if c == top else (otherwise, otherwise)
            self._chosen[key] = self._node(top, self._choice(a0, b0, c0), self._choice(a1, b1, c1))
        return self._chosen[key]

    def _reached(self, root: int) -> list[int]:
        """Children first."""
        reached = {root}
        for node in range(root, 1, -1):
            if node in reached:
                reached.update(self._nodes[node][1:])
        return sorted(node for node in reached if node > 1)

    def _after(self, node: int, variable: int, outcome: Outcome) -> int:
        while node > 1 and (asked := self._levels[self._nodes[node][0]])[0] == variable:
            node = self._nodes[node][1 + outcome[asked[1]]]
        return node

    def solved(self, weights: Sequence[Mapping[Outcome, int]], bits: int) -> tuple[int, list[dict[Outcome, int]]]:
        """The top's probability, and its derivative in each weight. Numbers are multiples of 2^-bits."""
        if self._root < 0:
            raise NotApplicable
        value, ways = {0: 0, 1: 1 << bits}, {}
        for node in self._live:
            variable = self._levels[self._nodes[node][0]][0]
            ways[node] = variable, [(o, w, self._after(node, variable, o)) for o, w in weights[variable].items()]
            value[node] = sum([weight * value[after] for _, weight, after in ways[node][1]]) >> bits
        reach = defaultdict(int, {self._root: 1 << bits})
        derivatives = [dict.fromkeys(outcomes, 0) for outcomes in weights]
        for node, (variable, found) in reversed(ways.items()):
            for outcome, weight, after in found if node in reach else ():
                derivatives[variable][outcome] += reach[node] * value[after] >> bits
                reach[after] += reach[node] * weight >> bits
        return value[self._root], derivatives
