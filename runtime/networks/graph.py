"""A network as the kernels take it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from resilspec.runtime.kernels import Floats, Indices, kernel
from resilspec.runtime.networks.elimination import Circuit, circuit

MOST_ENUMERATED = 14
"""Links that can fail, if each of their joint states is to be visited."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes that sure links join are one group. Group 0 has the sources."""

    groups: Indices
    """Of each node. The nodes with a demand come first."""
    ends: Indices
    """The two groups of each link that can fail. The pipes that follow one formula come first."""
    lengths: Floats
    diameters: Floats
    demands: Floats
    """Those that a file gives."""

    @property
    def size(self) -> int:
        return int(self.groups.max()) + 1

    def shares(self, demands: Floats) -> Floats:
        """Returns each group's share of the demand, given a row for each node that has one."""
        found = np.zeros((self.size, *demands.shape[1:]))
        np.add.at(found, self.groups[: len(demands)], demands / demands.sum(axis=0))
        return found

    @cached_property
    def circuit(self) -> Circuit | None:
        """What solves it exactly, unless it is too wide for that."""
        return circuit(self.size, self.ends.tolist())

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, Indices]:
        """The sets of groups that can be cut off, and which of them each state gives. Bit e says that link e works."""
        states = np.arange(2 ** len(self.ends))
        labels = np.tile(np.arange(self.size), (states.size, 1))
        for link, pair in enumerate(self.ends):
            low, high = np.sort(labels[:, pair]).T[..., None]
            labels = np.where((labels == high) & (states[:, None] >> link & 1 > 0), low, labels)
        sets, owners = np.unique(labels > 0, axis=0, return_inverse=True)
        return sets, owners.ravel()


def root_of(parents: list[int] | np.ndarray, node: int) -> int:
    """Returns the node that stands for this one's group, and shortens the way there."""
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


def grouped(count: int, pairs: Iterable[Iterable[int]]) -> Indices:
    """Returns a number for each node, which those that the pairs join share. That of node 0 is 0."""
    parents = list(range(count))
    for pair in pairs:
        low, high = sorted(root_of(parents, node) for node in pair)
        parents[high] = low
    return np.unique([root_of(parents, node) for node in range(count)], return_inverse=True)[1]


@kernel
def graph(nodes: int, sources: str, links: str, sure_links: str, lengths: str, diameters: str, demands: str) -> Graph:
    """Returns the network. Each text lists numbers. Nodes count from 1, and a link is two of them."""
    return _graph(nodes, sources, links, sure_links, lengths, diameters, demands)


@lru_cache(maxsize=4)  # Its circuit outlives a session.
def _graph(nodes: int, sources: str, links: str, sure_links: str, *columns: str) -> Graph:
    ends, sure = (np.array(text.split(), dtype=np.intp).reshape(-1, 2) for text in (links, sure_links))
    groups = grouped(nodes + 1, [*((0, int(source)) for source in sources.split()), *sure.tolist()])
    return Graph(groups[1:], groups[ends], *(np.array(text.split(), dtype=float) for text in columns))
