"""What is left of a tree once some events have happened, in a form in which equal remainders are one number.

A node with one parent is anonymous and the children of a vote are sorted, so remainders that differ only by
swapping alike events or branches coincide. A node with several parents keeps its name, and changes in all
places at once.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from resilspec.runtime.gates.tree import Node

NEVER, HAPPENED = 0, 1

Clock: TypeAlias = tuple[tuple[int, ...], int]
"""The values that are a leaf's rates, and which of them runs, counting from the fastest."""
Form: TypeAlias = tuple[str, tuple[int, ...], tuple[int, ...]]
"""A node's kind, its label, and its parts."""


class Residuals:
    def __init__(self) -> None:
        self.forms: list[Form] = [("never", (), ()), ("happened", (), ())]
        self.work = 0
        self._numbers: dict[Form, int] = {}
        self._named: list[frozenset[int]] = [frozenset(), frozenset()]
        self._has_chance = [False, False]
        self._moves: dict[int, Counter[tuple[int, Clock]]] = {}
        self._replaced: dict[tuple[int, int, int], int] = {}

    def initial(self, nodes: Sequence[Node], roots: Sequence[int], watched: int | None = None) -> int:
        """Returns the state of the roots before anything has happened. A watched leaf is one more root."""
        roots = [*roots, *([] if watched is None else [watched])]
        parents, pending = Counter(roots), list(set(roots))
        for index in pending:
            for child in nodes[index].children:
                parents[child] += 1
                pending += [child] * (parents[child] == 1)
        made: dict[int, int] = {}
        for index in sorted(parents):
            node = nodes[index]
            labels = {"wait": (0, *sorted(node.values)), "chance": (index, *node.values)}
            made[index] = self._made(node.kind, labels.get(node.kind, (node.needed,)), [made[c] for c in node.children])
            if parents[index] > 1:
                made[index] = self._made("named", (-1 if index == watched else index,), [made[index]])
        return self._made("state", (), [made[root] for root in roots])

    def outcome(self, state: int) -> tuple[bool, ...]:
        return tuple(root == HAPPENED for root in self.forms[state][2])

    def undecided(self, state: int) -> int | None:
        """Returns an event with a probability that still matters, if there is one."""
        if not self._has_chance[state]:
            return None
        return min(part for part in self._named[state] if self.forms[part][0] == "chance")

    def transitions(self, state: int) -> Iterator[tuple[int, Clock, int]]:
        """Yields each next state, with the clock that leads to it and the number of such clocks."""
        for (after, clock), count in self._own_moves(state).items():
            yield after, clock, count
        for named in self._named[state]:
            _, name, (content,) = self.forms[named]
            for (after, clock), count in self._own_moves(content).items():
                yield self.replaced(state, named, self._made("named", name, [after])), clock, count

    def replaced(self, whole: int, old: int, new: int) -> int:
        if whole == old:
            return new
        if (whole, old, new) not in self._replaced:
            kind, label, parts = self.forms[whole]
            after = [self.replaced(part, old, new) if old in self._named[part] else part for part in parts]
            self._replaced[whole, old, new] = self._made(kind, label, after)
        return self._replaced[whole, old, new]

    def _own_moves(self, whole: int) -> Counter[tuple[int, Clock]]:
        """Returns the moves of the clocks that are reached through no named node."""
        if whole in self._moves:
            return self._moves[whole]
        kind, label, parts = self.forms[whole]
        moves = self._moves[whole] = Counter()
        if kind == "wait":
            stage, rates = label[0], label[1:]
            moves[self._made(kind, (stage + 1, *rates), []) if stage + 1 < len(rates) else HAPPENED, (rates, stage)] = 1
        elif kind != "named":
            copies = Counter(parts) if kind == "vote" else None
            for position, part in enumerate(parts):
                alike = copies.pop(part, 0) if copies is not None else 1
                for (after, clock), count in self._own_moves(part).items() if alike else ():
                    if kind == "chain" and position and after == HAPPENED:
                        changed = NEVER
                    else:
                        changed = self._made(kind, label, [*parts[:position], after, *parts[position + 1 :]])
                    moves[changed, clock] += count * alike
        return moves

    def _made(self, kind: str, label: tuple[int, ...], parts: list[int]) -> int:
        self.work += 1 + len(parts) // 16
        if kind == "vote":
            label = (label[0] - parts.count(HAPPENED),)
            parts = sorted([part for part in parts if part > HAPPENED])
            if not 0 < label[0] <= len(parts):
                return HAPPENED if label[0] <= 0 else NEVER
        elif kind == "chain":
            while len(parts) > 1 and parts[0] == HAPPENED:
                del parts[0]
            # All that happens at time 0 is a tie, so a step is early only once the first is known to be later.
            if NEVER in parts or (HAPPENED in parts[1:] and not self._has_chance[parts[0]]):
                return NEVER
        if len(parts) == 1 and (kind in ("vote", "chain") or (kind == "named" and parts[0] <= HAPPENED)):
            return parts[0]
        form = (kind, label, tuple(parts))
        number = self._numbers.get(form)
        if number is None:
            number = self._numbers[form] = len(self.forms)
            own = frozenset([number] if kind in ("named", "chance") else [])
            self.forms.append(form)
            self._named.append(own.union(*[self._named[part] for part in parts]))
            self._has_chance.append(kind == "chance" or any(self._has_chance[part] for part in parts))
        return number
