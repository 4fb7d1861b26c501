"""Reduced ordered decision diagrams, built by OxiDD, and the search for a good order of their variables."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDFunction, ZBDDManager

from resilspec.runtime.gates.tree import Node
from resilspec.runtime.kernels import Indices

# By default each manager reserves 1 GB for a thread that has no work here, which a cluster's limits may refuse.
os.environ.setdefault("OXIDD_STACK_SIZE", str(8 << 20))

MOST_NODES = 5_000_000
"""Made in building one diagram."""
TERMINALS = 3
"""In layers, rows 0 and 1 are false and true. Row 2 is the pair (false, true), which counts as -1."""
_FEW_NODES, _SOME_NODES = 30_000, 250_000
_LAST = np.iinfo(np.int16).max


class TooManyNodes(Exception):
    pass


@dataclass
class Budget:
    nodes: int

    def spend(self, nodes: int) -> None:
        self.nodes -= nodes
        if self.nodes < 0:
            raise TooManyNodes


class Graph(NamedTuple):
    """A diagram in arrays. Nodes 0 and 1 are false and true."""

    level: Indices
    branches: Indices
    """By answer and node."""
    root: int


def _graph(function: BDDFunction | ZBDDFunction, manager: BDDManager | ZBDDManager) -> Graph:
    """Returns it in arrays, by way of a DDDMP file, which is many times quicker than asking for each node."""
    with TemporaryDirectory() as folder:
        manager.export_dddmp(Path(folder, "nodes"), [function], ascii=True)  # type: ignore[list-item]
        head, _, body = Path(folder, "nodes").read_bytes().partition(b".nodes\n")
    fields = {key: numbers for key, *numbers in map(bytes.split, head.splitlines())}
    for terminal, code in ((b"F", b"-1"), (b"E", b"-1"), (b"T", b"-2"), (b"B", b"-2")):
        body = body.replace(terminal, code)
    _, variable, high, low = np.fromstring(body.partition(b".end")[0], np.intp, sep=" ").reshape(-1, 4).T
    is_inner = variable >= 0
    number = np.concatenate([[0], np.where(is_inner, np.cumsum(is_inner) + 1, ~variable)])
    level = np.concatenate([[_LAST, _LAST], np.array(fields[b".permids"], np.intp)[variable[is_inner]]])
    branches = np.hstack([[[0, 1], [0, 1]], number[[low[is_inner], high[is_inner]]]])
    return Graph(level, branches, int(number[int(fields[b".rootids"][0])]))


def _manager(nodes: int) -> BDDManager:
    return BDDManager(nodes * 5 // 4, min(nodes // 2, 1 << 20), 1)


@lru_cache(maxsize=4)
def _kept_manager(process: int, thread: int) -> BDDManager:
    """Returns one manager for all small diagrams. A tree may have hundreds, and each new manager starts threads."""
    return _manager(_FEW_NODES)


def _built(gate: Node, inputs: list[BDDFunction], manager: BDDManager) -> BDDFunction:
    """Counts from the deepest input up, and keeps only the counts that can still decide the vote."""
    if gate.kind == "not":
        return ~inputs[0]
    at_least = [manager.true()] + [manager.false()] * gate.needed
    for seen, function in enumerate(sorted(inputs, key=lambda f: -(f.node_level() or 0)), 1):
        for count in range(min(seen, gate.needed), max(0, gate.needed - len(inputs) + seen - 1), -1):
            at_least[count] = function.ite(at_least[count - 1], at_least[count])
    return at_least[-1]


def _attempt(order: Sequence[int], gates: Mapping[int, Node], most: int, budget: Budget) -> BDDFunction | int:
    """Returns the last gate's function; or, if that takes more than `most` nodes, how many gates were built."""
    manager = _kept_manager(os.getpid(), threading.get_ident()) if most == _FEW_NODES else _manager(most)
    manager.gc()
    manager.add_vars(max(0, len(order) - manager.num_vars()))
    # A manager that is nearly full collects garbage in a thread. That counts as failure, so chance has no part.
    collections, done = manager.gc_count(), 0
    with suppress(DDMemoryError):
        functions = {leaf: manager.var(level) for level, leaf in enumerate(order)}
        for index, gate in gates.items():
            functions[index] = _built(gate, [functions[child] for child in gate.children], manager)
            if (made := manager.num_inner_nodes()) > most or manager.gc_count() > collections:
                break
            done += 1
        else:
            budget.spend(made)
            return functions[index]
    _kept_manager.cache_clear()
    budget.spend(most)
    return done


def best_of(orders: Sequence[Sequence[int]], gates: Mapping[int, Node], budget: Budget) -> tuple[int, Graph]:
    """Returns which order was taken, and the last gate's diagram. An order lists the leaves from the top level down.

    Of small diagrams the smallest is taken. Otherwise the orders are tried with more and more room, the one that
    got furthest first, until one fits.
    """
    progress = dict.fromkeys(range(len(orders)), 0)
    for room in (_FEW_NODES, _SOME_NODES, MOST_NODES):
        found: dict[int, Graph] = {}
        for place, which in enumerate(sorted(progress, key=lambda which: -progress[which])):
            most = room * 2 // 5 if place and room == MOST_NODES else room  # This keeps a refusal quick.
            built = _attempt(orders[which], gates, most, budget)
            if isinstance(built, int):
                progress[which] = built
                continue
            found[which] = _graph(built, built.manager)
            del built  # Or its nodes would count against the next order.
            if room > _FEW_NODES:
                break
        if found:
            return min(found.items(), key=lambda pair: pair[1].level.size)
    raise TooManyNodes


def minimal_solutions(diagrams: Sequence[tuple[Sequence[Indices], int]]) -> list[Graph]:
    """Returns those of monotone functions, as zero-suppressed diagrams. Each comes as its layers and its root's row.

    A solution that takes a node's variable is minimal unless the rest of it is one without that variable (Rauzy 1993).
    """
    manager, graphs = ZBDDManager(MOST_NODES, 1 << 18, 1), []
    manager.add_vars(max(len(layers) for layers, _ in diagrams))
    try:
        for layers, root in diagrams:
            end = TERMINALS + sum(children.shape[1] for children in layers)
            sets = [manager.empty(), manager.base()] + [manager.empty()] * (end - 2)
            for level, children in reversed(list(enumerate(layers))):
                node, start = manager.singleton(level).make_node, end - children.shape[1]
                sets[start:end] = [node(sets[high] - sets[low], sets[low]) for low, high in children.T.tolist()]
                end = start
            graphs.append(_graph(sets[root], manager))
    except DDMemoryError:
        raise TooManyNodes from None
    return graphs
