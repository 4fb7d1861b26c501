"""A reduced ordered binary decision diagram of monotone gates, and the search for a good order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from resilspec.runtime.gates.tree import Node

_LAST = 1 << 30
_HEAD_START = 30_000
_DECIDED = 200_000
"""Past this many steps only the leading order goes on."""


class OutOfSteps(Exception):
    pass


class Builder:
    """Nodes 0 and 1 are false and true. `order` lists the leaves from the top level down."""

    def __init__(self, order: Sequence[int]) -> None:
        self.order = order
        self.level, self.low, self.high = [_LAST, _LAST], [0, 1], [0, 1]
        self.allowed = 0
        self._unique: dict[int, int] = {}
        self._steps = [0]
        self._both, self._either = self._operation(0), self._operation(1)
        self.of = {leaf: self._node(level, 0, 1) for level, leaf in enumerate(order)}

    @property
    def steps(self) -> int:
        return self._steps[0]

    def _node(self, level: int, low: int, high: int) -> int:
        found = self._unique.setdefault(level << 64 | low << 32 | high, len(self.level))
        if found == len(self.level):
            self.level.append(level)
            self.low.append(low)
            self.high.append(high)
        return found

    def _operation(self, absorbing: int) -> Callable[[int, int], int]:
        level, low, high, node, steps = self.level, self.low, self.high, self._node, self._steps
        known: dict[int, int] = {}

        def apply(f: int, g: int) -> int:
            if f > g:
                f, g = g, f
            if f < 2 or f == g:
                return f if f == absorbing else g
            result = known.get(f << 32 | g)
            if result is None:
                steps[0] += 1
                if steps[0] > self.allowed:
                    raise OutOfSteps
                top, other = level[f], level[g]
                if top == other:
                    without, given = apply(low[f], low[g]), apply(high[f], high[g])
                elif top < other:
                    without, given = apply(low[f], g), apply(high[f], g)
                else:
                    top, without, given = other, apply(f, low[g]), apply(f, high[g])
                result = known[f << 32 | g] = given if without == given else node(top, without, given)
            return result

        return apply

    def add(self, index: int, gate: Node) -> None:
        """Counts from the deepest child up, and keeps only the counts that can still decide the vote."""
        children = sorted((self.of[child] for child in gate.children), key=lambda f: -self.level[f])
        at_least = [1] + [0] * gate.needed
        for seen, child in enumerate(children, 1):
            for count in range(min(seen, gate.needed), max(0, gate.needed - len(children) + seen - 1), -1):
                at_least[count] = self._either(self._both(child, at_least[count - 1]), at_least[count])
        self.of[index] = at_least[-1]


@dataclass
class Budget:
    steps: int


def best_of(orders: Sequence[Sequence[int]], gates: Mapping[int, Node], budget: Budget) -> Builder:
    """Builds under every order, gate by gate, and drops an order as soon as it falls well behind."""
    racing = [Builder(order) for order in orders]
    for index, gate in gates.items():
        ahead: list[Builder] = []
        racing.sort(key=lambda b: b.steps)
        for builder in racing[: 1 if racing[0].steps > _DECIDED else None]:
            before = builder.steps
            builder.allowed = min([before + budget.steps, *(b.steps * 5 // 4 + _HEAD_START for b in ahead)])
            try:
                builder.add(index, gate)
                ahead.append(builder)
            except OutOfSteps:
                pass
            budget.steps -= builder.steps - before
        if not ahead:
            raise OutOfSteps
        racing = ahead
    return min(racing, key=lambda b: b.steps)
