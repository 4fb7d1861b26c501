"""The law of each part of a tree at some points: the chance of each outcome, and the flow between outcomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from operator import is_
from typing import NamedTuple

import numpy as np

from resilspec.runtime.gates.markov import Markov
from resilspec.runtime.gates.plan import Cluster, Leaf, Module, Part, Plan
from resilspec.runtime.gates.tables import CELLS, Table, rows_of, sloped, table, totals
from resilspec.runtime.gates.transient import advanced
from resilspec.runtime.gates.tree import Node
from resilspec.runtime.kernels import Number
from resilspec.runtime.special import tracer

FOREVER = 1e200
"""Stands in for any later time, so that a rate of 0 times it is 0."""
_BLOCK = 8192


@dataclass(frozen=True)
class Points:
    """Flat arrays of one length, or traced values."""

    t: Number
    values: Sequence[Number]
    flows: bool = False
    """Whether flows are wanted: at t, or in total since the start if there is one."""
    start: Number = None
    nudge: Number = None
    """An imaginary step in time, so that the imaginary part of a result gives its derivative."""
    rungs: int = 1
    """See `transient.advanced`."""


class Law(NamedTuple):
    now: Table
    before: Table
    """At the start, if there is one."""
    flows: Table | None = None


class Solved:
    """A tree, given the law of each of its events and Markov chains. Its tables may hold numbers or symbols."""

    def __init__(self, plan: Plan, law_of: Callable[[Leaf | Cluster], Law], is_compiled: bool = False) -> None:
        self._plan, self._is_compiled = plan, is_compiled
        self.laws: dict[Part, Law] = {}
        """Of every part but the top."""
        for part in plan.parts[:-1]:
            self.laws[part] = self._of_module(part) if isinstance(part, Module) else law_of(part)

    def _chance(self, module: Module, laws: Sequence[Table], of: int) -> Table:
        return module.diagram.nodes.values(laws, of, self._is_compiled)[[module.diagram.root]]

    def _flow(self, module: Module) -> Table | None:
        now, before, flows = zip(*(self.laws[variable] for variable in module.variables), strict=True)
        return None if all(flow is None for flow in flows) else module.diagram.flow(now, before, flows)[None]

    def _of_module(self, module: Module) -> Law:
        def outcomes(laws: Sequence[Table]) -> Table:
            return np.concatenate([self._chance(module, laws, of) for of in (0, 1)])

        now, before, _ = zip(*(self.laws[variable] for variable in module.variables), strict=True)
        found = outcomes(now)
        return Law(found, found if all(map(is_, now, before)) else outcomes(before), self._flow(module))

    def probability(self, of: int = 1) -> Number:
        """Returns the chance that the top holds, or with 0 that it does not."""
        return rows_of(self._chance(self._plan.top, [self.laws[v].now for v in self._plan.top.variables], of))[0]

    def flow(self) -> Number:
        """Returns the top's density, or its gain since the start."""
        return 0.0 if (found := self._flow(self._plan.top)) is None else rows_of(found)[0]

    def weights(self) -> dict[Part, list[Number]]:
        """Returns for each part the change in the top's probability that each of the part's moves makes."""
        found: dict[Part, Table] = {}
        for part in reversed(self._plan.parts):
            if isinstance(part, Module):
                own = part.diagram.weights([self.laws[variable].now for variable in part.variables])
                found |= {v: w * found.get(part, [1])[0] for v, w in zip(part.variables, own, strict=True)}
        return {part: rows_of(weights) for part, weights in found.items()}


def solved(plan: Plan, points: Points, is_compiled: bool = False) -> Solved:
    """Returns the tree of constant rates at these points. `is_compiled` runs its diagrams in machine code."""
    of_leaf = cache(lambda node: _leaf_law(node, points))

    def law_of(part: Leaf | Cluster) -> Law:
        return of_leaf(plan.nodes[part.node]) if isinstance(part, Leaf) else markov_law(part.markov, points)

    return Solved(plan, law_of, is_compiled)


def in_blocks(
    size: int, compute: Callable[..., Sequence[Number]], arguments: Sequence[Number], rows: int = 1, copies: int = 1
) -> Sequence[Number]:
    """Returns the rows that `compute` gives for flat blocks of the broadcast arguments, or for traced ones.

    `size` is the number of rows in the tables that it works with.
    """
    if tracer(*arguments):
        return compute(*(a if tracer(a) else np.float64(a) for a in arguments))
    shape = np.broadcast_shapes(*{np.shape(argument) for argument in arguments})
    count = int(np.prod(shape))
    flat = [np.broadcast_to(a, shape).reshape(-1) if np.ndim(a) else np.broadcast_to(a, count) for a in arguments]
    step = max(1, min(_BLOCK, CELLS // size) // copies)
    result = np.empty((rows, count))
    with np.errstate(all="ignore"):
        for start in range(0, count, step):
            result[:, start : start + step] = compute(*(np.asarray(a[start : start + step], float) for a in flat))
    return list(result.reshape(rows, *shape))


def _leaf_law(node: Node, points: Points) -> Law:
    t, start = points.t, points.start
    if node.kind == "chance":
        fixed = table([points.values[value] for value in node.values[1::-1]], t)
        slopes = [points.values[value] for value in node.values[2:]]
        return Law(fixed, fixed, table(slopes, t) if slopes and points.flows else None)
    rate = points.values[node.values[0]]
    waiting, happened = np.exp(-rate * t), -np.expm1(-rate * t)
    now, flows = table([waiting, happened], t), table([rate * waiting], t) if points.flows else None
    if points.nudge is not None:
        step = points.nudge * rate * waiting
        now, flows = sloped(now, table([-step, step], t)), sloped(table([rate * waiting], t), table([-rate * step], t))
    if start is None:
        return Law(now, now, flows)
    waited = np.exp(-rate * start)
    return Law(now, table([waited, -np.expm1(-rate * start)], t), table([-waited * np.expm1(rate * (start - t))], t))


def _fastest_first(rates: list[Number]) -> list[Number]:
    if isinstance(rates[0], np.ndarray):
        return list(np.sort(rates, axis=0)[::-1])
    for end in range(len(rates), 1, -1):
        for i in range(1, end):
            rates[i - 1 : i + 1] = np.maximum(rates[i - 1], rates[i]), np.minimum(rates[i - 1], rates[i])
    return rates


def at_time_zero(markov: Markov, values: Sequence[Number], decided: Mapping[int, int]) -> list[Number]:
    """Returns the chance of each state. `decided` fixes some events given by a probability, at 1 or 0."""
    mass = {markov.start: 1}
    for position, toss in reversed(list(enumerate(markov.tosses))):
        fixed = decided.get(toss.leaf)
        chances = (values[toss.chance], values[toss.complement]) if fixed is None else (fixed, 1 - fixed)
        for target, chance in zip((toss.happened, toss.never), chances, strict=True):
            mass[target] = mass.get(target, 0) + mass[~position] * chance
    return [mass.get(state, 0) for state in range(len(markov.outcome_of))]


def markov_law(markov: Markov, points: Points, decided: Mapping[int, int] = {}) -> Law:
    network, t, (links, clocks, counts) = markov.network, points.t, markov.terms
    ordered = {key: _fastest_first([points.values[v] for v in key]) for key in {key for key, _ in markov.clocks}}
    clock_rates = table([ordered[key][stage] for key, stage in markov.clocks], t)
    rates = totals(clock_rates[clocks] * counts[:, None], links, len(network.sources))
    exits = totals(rates, network.sources, network.size)
    initial = table(at_time_zero(markov, points.values, decided), t)

    def by_outcome(masses: Table) -> Table:
        return totals(masses, markov.outcome_numbers, len(markov.outcomes))

    if points.start is not None:
        earlier = advanced(network, rates, exits, initial, points.start)
        nothing = np.zeros((len(markov.moves), earlier.shape[1]))
        extended = np.vstack([rates, rates[markov.crossings]]), *(np.vstack([a, nothing]) for a in (exits, earlier))
        later = advanced(markov.counting, extended[0], extended[1], extended[2], t - points.start)
        return Law(by_outcome(later[: network.size]), by_outcome(earlier), later[network.size :])
    masses = advanced(network, rates, exits, initial, t, points.rungs)
    if points.nudge is not None:
        arriving = totals(rates * masses[network.sources], network.targets, network.size)
        masses = sloped(masses, table([points.nudge], t) * (arriving - exits * masses))
    now = by_outcome(masses)
    if not points.flows:
        return Law(now, now)
    crossing = rates[markov.crossings] * masses[network.sources[markov.crossings]]
    return Law(now, now, totals(crossing, markov.move_numbers, len(markov.moves)))
