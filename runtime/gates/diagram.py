"""A decision diagram in layers, evaluated with additions and multiplications of probabilities alone.

A variable is an event or an independent branch, with two outcomes, or a Markov chain, with several. The change
that a variable's move makes at a node would be a difference of two probabilities, P(f) - P(g). But that is
P(f and not g) - P(g and not f), and a second diagram over such pairs gives it. Its second term is 0 unless the tree
has a `not`, so nothing is subtracted. Only a diagram with too many pairs falls back on the plain difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resilspec.runtime.gates.bdd import TERMINALS, Graph
from resilspec.runtime.gates.tables import Table, add_to
from resilspec.runtime.kernels import Indices
from resilspec.runtime.machine import machine_code

MOST_PAIRS = 8_000_000
_MOST_PAIRED_NODES = 500_000


class Shape(NamedTuple):
    """Of a variable. An outcome has a truth value for each of the adjacent levels that it takes up."""

    outcomes: Sequence[tuple[bool, ...]]
    moves: Sequence[tuple[int, int]]


BINARY = Shape([(False,), (True,)], [(0, 1)])


class Layer(NamedTuple):
    rows: slice
    children: Indices
    """By outcome and node."""


@dataclass(frozen=True, eq=False)
class Layers:
    """One for each variable, from the top."""

    layers: list[Layer]

    @property
    def size(self) -> int:
        stop: int = self.layers[-1].rows.stop
        return stop

    def values(self, laws: Sequence[Table], of: int = 1, is_compiled: bool = False) -> Table:
        """Returns for each node the probability of ending at the terminal `of`."""
        values = np.empty((self.size, laws[0].shape[1]), np.result_type(*{law.dtype for law in laws}))
        values[0], values[1], values[2] = 1 - of, of, -1
        for layer, law in zip(self.layers[::-1], laws[::-1], strict=True):
            if is_compiled:
                machine_code(_mix)(values, layer.rows.start, layer.children, np.ascontiguousarray(law))
            else:
                values[layer.rows] = _mixed(values, layer.children, law)
        return values


def _mix(values: Table, start: int, children: Indices, weights: Table) -> None:
    """Writes what `_mixed` gives into the rows from the start, by the same operations in the same order."""
    for node in range(children.shape[1]):
        total, first, weight = values[start + node], values[children[0, node]], weights[0]
        for point in range(total.size):
            total[point] = first[point] * weight[point]
        for outcome in range(1, len(children)):
            other, weight = values[children[outcome, node]], weights[outcome]
            for point in range(total.size):
                total[point] += other[point] * weight[point]


def _mixed(values: Table, children: Indices, weights: Table) -> Table:
    total: Table = values[children[0]] * weights[0]
    for child, weight in zip(children[1:], weights[1:], strict=True):
        total += values[child] * weight
    return total


class Pairs(NamedTuple):
    nodes: Layers
    changes: list[Indices]
    """For each variable, by move and node: the pair that tells whether the move decides the node."""


@dataclass(frozen=True, eq=False)
class Diagram:
    root: int
    nodes: Layers
    shapes: Sequence[Shape]

    @cached_property
    def _moves(self) -> list[tuple[Indices, Indices]]:
        """For each variable, by move and node: where the node leads after the move, and before it."""
        ends = (np.array(shape.moves, dtype=np.intp).reshape(-1, 2).T for shape in self.shapes)
        return [(n.children[to], n.children[start]) for n, (start, to) in zip(self.nodes.layers, ends, strict=True)]

    @cached_property
    def pairs(self) -> Pairs | None:
        """The pairs of nodes that a change needs, or None if there are too many. A probability needs none."""
        return _pairs(self.nodes.layers, self._moves) if self.nodes.size <= _MOST_PAIRED_NODES else None

    def _changes(self, laws: Sequence[Table]) -> list[Table]:
        """Returns for each variable, by move and node, the change that the move makes in the node's probability."""
        if self.pairs:
            decisive = self.pairs.nodes.values(laws)
            return [decisive[changes] for changes in self.pairs.changes]
        false, true = (self.nodes.values(laws, of) for of in (0, 1))
        return [np.where(true[b].real < 0.5, true[a] - true[b], false[b] - false[a]) for a, b in self._moves]

    def flow(self, now: Sequence[Table], before: Sequence[Table], flows: Sequence[Table | None]) -> Table:
        """Returns the root's gain in probability, as the variables take their later laws one after another."""
        changes = self._changes(before)
        gains = np.zeros((self.nodes.size, changes[0].shape[2]), changes[0].dtype)
        for layer, by_move, law, flow in list(zip(self.nodes.layers, changes, now, flows, strict=True))[::-1]:
            gains[layer.rows] = _mixed(gains, layer.children, law)
            for change, amount in zip(by_move, () if flow is None else flow, strict=False):
                gains[layer.rows] += change * amount
        result: Table = gains[self.root]
        return result

    def weights(self, laws: Sequence[Table]) -> list[Table]:
        """Returns for each variable, by move, the change that the move makes in the root's probability."""
        changes = self._changes(laws)
        reached = np.zeros((self.nodes.size, changes[0].shape[2]), changes[0].dtype)
        reached[self.root] = 1
        weights = []
        for layer, by_move, law in zip(self.nodes.layers, changes, laws, strict=True):
            here = reached[layer.rows]
            weights.append((by_move * here).sum(axis=1))
            for children, chance in zip(layer.children, law, strict=True):
                add_to(reached, children, here * chance)
        return weights


def layered(graph: Graph, shapes: Sequence[Shape]) -> Diagram:
    level, branches, root = graph
    bounds = np.cumsum([0, *(len(shape.outcomes[0]) for shape in shapes)])
    by_level = np.argsort(level.astype(np.int16), kind="stable")
    starts = np.searchsorted(level[by_level], bounds)
    is_reached, found = np.arange(level.size) == root, []
    for variable, shape in enumerate(shapes):
        here = by_level[starts[variable] : starts[variable + 1]]
        here = here[is_reached[here]]
        ends = np.broadcast_to(here, (len(shape.outcomes), here.size))
        for position, bits in enumerate(np.array(shape.outcomes, dtype=np.intp).T, bounds[variable]):
            ends = np.where(level[ends] == position, branches[bits[:, None], ends], ends)
        is_reached[ends] = True
        found.append((here, ends))
    rows, inner = np.arange(level.size), np.concatenate([here for here, _ in found])
    rows[inner] = TERMINALS + np.arange(inner.size)
    return Diagram(int(rows[root]), _stacked([np.ascontiguousarray(rows[ends]) for _, ends in found]), shapes)


def _stacked(children: list[Indices]) -> Layers:
    starts = np.cumsum([TERMINALS, *(own.shape[1] for own in children)]).tolist()
    return Layers([Layer(slice(*ends), own) for *ends, own in zip(starts, starts[1:], children, strict=False)])


def _paired(first: Indices, second: Indices) -> Indices:
    """Keys for pairs of rows. Those of two terminals, or of one row twice, are the terminals' rows."""
    return np.where(first == second, 0, np.where(first + second == 1, 1 + second, (first + 1) << 32 | second))


def _pairs(layers: list[Layer], moves: list[tuple[Indices, Indices]]) -> Pairs | None:
    def followed(rows: Indices, layer: Layer) -> Indices:
        is_here = (rows >= layer.rows.start) & (rows < layer.rows.stop)
        return np.where(is_here, layer.children[:, (rows - layer.rows.start) * is_here], rows)

    counts = [TERMINALS, *(layer.children.shape[1] for layer in layers)]
    variable_of = np.repeat([len(layers), *range(len(layers))], counts)
    keys, children, changes = [np.arange(TERMINALS)], [], [_paired(*move) for move in moves]
    waiting, due, work = np.zeros(0, np.intp), np.zeros(0, np.intp), 0
    for variable, layer in enumerate(layers):
        here = np.sort(waiting[due == variable])
        keys.append(here := here[np.diff(here, prepend=0) > 0])
        if (work := work + here.size * len(layer.children)) > 2 * MOST_PAIRS:
            return None
        children.append(_paired(followed((here >> 32) - 1, layer), followed(here & 0xFFFFFFFF, layer)))
        fresh = np.concatenate([found[found >= TERMINALS] for found in (children[-1], changes[variable])])
        first = np.minimum(variable_of[(fresh >> 32) - 1], variable_of[fresh & 0xFFFFFFFF])
        waiting, due = (np.concatenate([old[due > variable], new]) for old, new in ((waiting, fresh), (due, first)))
    order = np.argsort(everything := np.concatenate(keys))
    ascending = everything[order]
    rows = [order[np.searchsorted(ascending, found)] for found in (*children, *changes)]
    return Pairs(_stacked(rows[: len(layers)]), rows[len(layers) :])
