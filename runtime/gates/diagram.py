"""A decision diagram in layers, evaluated with additions and multiplications of probabilities alone.

A variable is an event or an independent branch, with two outcomes, or a Markov chain, with several. The change
that a variable's move makes at a node would be a difference of two probabilities, P(f) - P(g). But g implies f,
so it is P(f and not g), and a second diagram over such pairs gives it with no subtraction.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from resilspec.runtime.gates.bdd import Budget, Builder, OutOfSteps
from resilspec.runtime.gates.tables import Indices, Table, add_to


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
    """One for each variable, from the top. Rows 0 and 1 are false and true."""

    layers: list[Layer]
    size: int

    def values(self, laws: Sequence[Table], of: int = 1) -> Table:
        """For each node, the probability of ending at the terminal `of`."""
        values = np.empty((self.size, laws[0].shape[1]), np.result_type(*{law.dtype for law in laws}))
        values[0], values[1] = 1 - of, of
        for layer, law in zip(self.layers[::-1], laws[::-1], strict=True):
            values[layer.rows] = _mixed(values, layer.children, law)
        return values


def _mixed(values: Table, children: Indices, weights: Table) -> Table:
    total: Table = values[children[0]] * weights[0]
    for child, weight in zip(children[1:], weights[1:], strict=True):
        total += values[child] * weight
    return total


@dataclass(frozen=True, eq=False)
class Diagram:
    root: int
    nodes: Layers
    pairs: Layers
    changes: list[Indices]
    """For each variable, by move and node: the pair that tells whether the move decides the node."""

    def flow(self, now: Sequence[Table], before: Sequence[Table], flows: Sequence[Table | None]) -> Table:
        """The root's gain in probability, as the variables take their later laws one after another."""
        decisive = self.pairs.values(before)
        gains = np.zeros((self.nodes.size, decisive.shape[1]), decisive.dtype)
        for layer, changes, law, flow in list(zip(self.nodes.layers, self.changes, now, flows, strict=True))[::-1]:
            gains[layer.rows] = _mixed(gains, layer.children, law)
            if flow is not None and len(flow):
                gains[layer.rows] += _mixed(decisive, changes, flow)
        result: Table = gains[self.root]
        return result

    def weights(self, laws: Sequence[Table]) -> list[Table]:
        """For each variable, by move: the probability that the move decides the root."""
        decisive = self.pairs.values(laws)
        reached = np.zeros((self.nodes.size, decisive.shape[1]), decisive.dtype)
        reached[self.root] = 1
        weights = []
        for layer, changes, law in zip(self.nodes.layers, self.changes, laws, strict=True):
            here = reached[layer.rows]
            weights.append((decisive[changes] * here).sum(axis=1))
            for children, chance in zip(layer.children, law, strict=True):
                add_to(reached, children, here * chance)
        return weights


def layered(built: Builder, top: int, shapes: Sequence[Shape], budget: Budget) -> Diagram:
    level, branches = np.array(built.level), np.array([built.low, built.high])
    bounds = np.cumsum([0, *(len(shape.outcomes[0]) for shape in shapes)])
    variable_of = np.searchsorted(bounds, level, side="right") - 1

    def followed(nodes: Indices, variable: int) -> Indices:
        """By outcome, where each node leads past this variable. One that does not ask for it stays."""
        outcomes = np.array(shapes[variable].outcomes, dtype=np.intp)
        budget.steps -= nodes.size * len(outcomes) // 2
        if budget.steps < 0:
            raise OutOfSteps
        ends = np.broadcast_to(nodes, (len(outcomes), nodes.size))
        for position, bits in enumerate(outcomes.T, bounds[variable]):
            ends = np.where(level[ends] == position, branches[bits[:, None], ends], ends)
        return ends

    def paired(first: Indices, second: Indices) -> Indices:
        """Keys for 'first and not second': 0 if it cannot hold, and 1 if it must."""
        return np.where(first == second, 0, np.where((first == 1) & (second == 0), 1, first << 32 | second))

    nodes, pairs, changes = [], [], []
    waiting, waiting_pairs = np.array([built.of[top]]), np.zeros(0, np.intp)
    for variable, shape in enumerate(shapes):
        due = variable_of[waiting] == variable
        here = np.unique(waiting[due])
        children = followed(here, variable)
        nodes.append((here, children))
        waiting = np.concatenate([waiting[~due], children[children > 1]])

        due = np.minimum(variable_of[waiting_pairs >> 32], variable_of[waiting_pairs & 0xFFFFFFFF]) == variable
        here = np.unique(waiting_pairs[due])
        pairs.append((here, paired(followed(here >> 32, variable), followed(here & 0xFFFFFFFF, variable))))
        before, after = np.array(shape.moves, dtype=np.intp).reshape(-1, 2).T
        changes.append(paired(children[after], children[before]))
        waiting_pairs = np.concatenate([waiting_pairs[~due], *(k[k > 1] for k in (pairs[-1][1], changes[-1]))])
    node_layers, (root,) = _numbered(nodes, [np.array(built.of[top])])
    pair_layers, numbered_changes = _numbered(pairs, changes)
    return Diagram(int(root), node_layers, pair_layers, numbered_changes)


def _numbered(found: list[tuple[Indices, Indices]], others: list[Indices]) -> tuple[Layers, list[Indices]]:
    """Puts rows in place of keys."""
    keys = np.concatenate([[0, 1], *(here for here, _ in found)])
    order = np.argsort(keys)
    ascending = keys[order]
    starts = np.cumsum([2, *(here.size for here, _ in found)]).tolist()
    layers = [
        Layer(slice(start, start + here.size), order[np.searchsorted(ascending, children)])
        for start, (here, children) in zip(starts, found, strict=False)
    ]
    return Layers(layers, keys.size), [order[np.searchsorted(ascending, other)] for other in others]
