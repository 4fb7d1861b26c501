"""The probability of each state of an acyclic Markov chain whose exit rates q never rise along a path.

With few paths it is the sum over them of a divided difference of exp, as for a plain chain. Otherwise write it as
g(t) exp(-q t). Then g is its value at 0 plus the integral, over the links that arrive, of
rate * exp(-(q_source - q) u) * g_source(u): nothing is negative and nothing grows exponentially. On panels that
double in width such a function is a polynomial to rounding, so Gauss collocation integrates it to rounding, and
the work grows with the logarithm of time and of stiffness.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from resilspec.runtime.chains.table import LONGEST, divided_difference
from resilspec.runtime.gates.tables import CELLS, Table, rows_of, table
from resilspec.runtime.kernels import Floats, Indices, Number

_MOST_PATHS = 64
_MANY_POINTS, _FEW_LINKS = 256, 8
"""Paths take many small array operations, which pay only across many points."""
_DEPTH_PER_CUT = 12
_INSTANT = 1e24
"""A state with a larger exit rate * time is passed in no time at all, to rounding."""
_UNDERFLOW_EXPONENT = 750
_LARGEST = 1e250
_NEGLIGIBLE = -600.0
"""An exponent past which a link has long made its contribution. Subnormal numbers would be slow."""


@dataclass(frozen=True, eq=False)
class Network:
    size: int
    sources: Indices
    targets: Indices
    first: frozenset[int]
    """The states that it can start in."""
    kinds: Indices
    """Links of one kind have the same rate, and lower the exit rate by as much."""

    @cached_property
    def examples(self) -> Indices:
        """A link of each kind."""
        return np.unique(self.kinds, return_index=True)[1]

    @cached_property
    def levels(self) -> list[tuple[Indices, Indices, Indices]]:
        """By the longest way to them: some states, the links that arrive, and where each state's links begin."""
        depth = [0] * self.size
        for source, target in sorted(zip(self.sources.tolist(), self.targets.tolist(), strict=True), reverse=True):
            depth[target] = max(depth[target], depth[source] + 1)
        arriving = np.array(depth)[self.targets]
        order = np.lexsort((self.targets, arriving))
        groups = np.split(order, np.flatnonzero(np.diff(arriving[order])) + 1) if order.size else []
        return [(s, links, at) for links in groups for s, at in [np.unique(self.targets[links], return_index=True)]]

    @cached_property
    def paths(self) -> list[tuple[int, ...]] | None:
        """Every way on from a first state, as its links; or None if they are too many or too long."""
        found: list[tuple[int, ...]] = [(link,) for link, s in enumerate(self.sources.tolist()) if s in self.first]
        for path in found:
            if len(found) > _MOST_PATHS or len(path) > LONGEST:
                return None
            found += [(*path, link) for link in np.flatnonzero(self.sources == self.targets[path[-1]]).tolist()]
        return found


def advanced(network: Network, rates: Table, exits: Table, initial: Table, t: Number, rungs: int = 1) -> Table:
    """Returns the probability of each state at t.

    `rates` are by link. With `rungs`, the points are that many copies, each at half the time of the one before.
    """
    is_wide = rates.dtype == object or rates.shape[1] >= _MANY_POINTS
    if network.paths is not None and (is_wide or sum(map(len, network.paths)) <= _FEW_LINKS):
        return _by_paths(network, rates, exits, initial, t)
    count = t.size // rungs
    rates, exits, initial, times = rates[:, :count], exits[:, :count], initial[:, :count], t[:count]
    depth = len(network.levels)
    if rungs == 1:
        times = np.minimum(times, (_UNDERFLOW_EXPONENT + 8 * depth) / np.where(exits > 0, exits, np.inf).min(axis=0))
    # A high power of time varies too much across an octave, so a deep chain cuts each into several panels.
    cuts = math.ceil(depth / _DEPTH_PER_CUT)
    octaves = np.maximum(np.frexp(exits.max(axis=0) * times)[1], max(depth.bit_length() - 2, rungs - 1))
    panels, rule = octaves * cuts + 1, _gauss(10 + math.ceil(2.3 * math.sqrt(depth / cuts)))
    step = max(1, CELLS // 16 // (max(network.size, len(rates) // 4) * int(panels.max()) * rule[0].size))
    blocks = []
    for block in (slice(start, start + step) for start in range(0, count, step)):
        back = np.arange(panels[block].max(), -1, -1)[:, None]
        ends = np.ldexp(times[block] * 2 ** -(back % cuts / cuts), -(back // cuts)) * (back < panels[block])
        found = _by_panels(network, rates[:, block], exits[:, block], initial[:, block], ends, rule)
        blocks.append(found[:, ::-cuts][:, :rungs].copy())
    half = np.exp(np.tile(exits, rungs) * (t / -2))  # The whole might underflow where its product with g does not.
    masses: Table = np.concatenate(blocks, axis=2).reshape(network.size, -1) * half * half
    return masses


def _by_paths(network: Network, rates: Table, exits: Table, initial: Table, t: Number) -> Table:
    leaving, first, sources = rows_of(exits), rows_of(initial), network.sources.tolist()
    spent = [np.minimum(rate * t, _INSTANT) for rate in leaving]
    gaps = [np.minimum(spent[target] - spent[s], 0.0) for s, target in zip(sources, network.targets, strict=True)]
    weights = [
        np.where(rate > 0, -(rate / leaving[source]) * spent[source], 0.0)
        for rate, source in zip(rows_of(rates), sources, strict=True)
    ]
    arrived = list(first)
    for path in network.paths or ():
        way = divided_difference([gaps[link] for link in path[::-1]], [weights[link] for link in path[::-1]])
        end = network.targets[path[-1]]
        arrived[end] = arrived[end] + first[sources[path[0]]] * way
    return table([mass * np.exp(-exponent) for mass, exponent in zip(arrived, spent, strict=True)], t)


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes in [0, 1], and the matrix that takes values there to their integrals up to each node and up to 1."""
    nodes, weights = legendre.leggauss(count)
    coefficients = (np.arange(count) + 0.5)[:, None] * legendre.legvander(nodes, count - 1).T * weights
    partial = legendre.legvander(nodes, count) @ legendre.legint(coefficients, lbnd=-1)
    return (nodes + 1) / 2, np.column_stack([partial.T, weights]) / 2


def _by_panels(
    network: Network, rates: Table, exits: Table, initial: Table, ends: Floats, rule: tuple[Floats, Floats]
) -> Table:
    """Returns g, by state, end of a panel and point. A point that needs fewer panels starts with empty ones."""
    nodes, integrals = rule
    widths = np.diff(ends, axis=0)[..., None]
    times = ends[:-1, :, None] + widths * nodes
    at_ends = np.repeat(initial[:, None], len(ends), axis=1)
    at_nodes = np.repeat(at_ends[:, 1:, :, None], nodes.size, axis=3)
    examples = network.examples
    gaps = np.minimum(exits[network.targets[examples]] - exits[network.sources[examples]], 0.0)
    exponents = gaps[:, None, :, None] * times
    kernels = np.exp(np.maximum(exponents, _NEGLIGIBLE)) * (exponents > _NEGLIGIBLE) * widths
    kernels *= rates[examples][:, None, :, None]
    for states, links, starts in network.levels:
        inflow = kernels[network.kinds[links]]
        inflow *= at_nodes[network.sources[links]]
        inflow = np.add.reduceat(inflow, starts)
        gains = (inflow.reshape(-1, nodes.size) @ integrals).reshape(*inflow.shape[:-1], -1)
        at_ends[states, 1:] = np.minimum(at_ends[states, 1:] + np.cumsum(gains[..., -1], axis=1), _LARGEST)
        at_nodes[states] = np.minimum(at_ends[states, :-1, :, None] + gains[..., :-1], _LARGEST)
    return at_ends
