"""A tree as an emitted module holds it: a line for each node, children first and the top last.

    wait 0 1      happens after exponential waits, one after another, whose rates are values 0 and 1
    chance 2 3    has happened at time 0 with the probability in value 2; value 3 is its complement
    chance 2 3 4  holds at the time asked about with that probability, whose derivative in time is value 4
    2 of 0 1 4    happens when two of the nodes 0, 1 and 4 have
    not 3         holds until node 3 has happened; the tree then has no chain
    chain 0 5     happens with node 5, provided that node 0 happened no later

Events that name the same value are known to be alike, which is what lets states be merged.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple


class Node(NamedTuple):
    kind: str
    values: tuple[int, ...] = ()
    children: tuple[int, ...] = ()
    needed: int = 0

    def __str__(self) -> str:
        head = f"{self.needed} of" if self.kind == "vote" else self.kind
        return " ".join([head, *map(str, self.values + self.children)])


class TooLarge(Exception):
    """Its message says which limit a tree is past, in a user's words."""


def vote(needed: int, children: Iterable[int]) -> Node:
    return Node("vote", (), tuple(children), needed)


def parsed(line: str) -> Node:
    head, *rest = line.split()
    if head.isdigit():
        return vote(int(head), map(int, rest[1:]))
    numbers = tuple(map(int, rest))
    return Node(head, children=numbers) if head in ("chain", "not") else Node(head, numbers)


def supports(nodes: Sequence[Node]) -> list[int]:
    """Returns for each node the leaves under it, as the bits of a number."""
    masks: list[int] = []
    for index, node in enumerate(nodes):
        mask = 0 if node.children else 1 << index
        for child in node.children:
            mask |= masks[child]
        masks.append(mask)
    return masks


def members(mask: int) -> list[int]:
    return [index for index, bit in enumerate(bin(mask)[:1:-1]) if bit == "1"]


@contextmanager
def room_for(nodes: Sequence[Node]) -> Iterator[None]:
    """Searches recurse once or twice for each event."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(usual + 4 * sum(1 + len(node.values) for node in nodes))
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)
