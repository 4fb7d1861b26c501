"""What emitted code asks of a network.

`pipes` gives a pipe's chance of failure from its length and diameter. `listed` has the chances of the other links
that can fail. `demands` are the spec's own, or nothing if the graph has them.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, Number, array_kernel, search_kernel
from resilspec.runtime.networks.elimination import LOST, SERVED, Circuit
from resilspec.runtime.networks.graph import Graph
from resilspec.runtime.networks.sampling import sampled, served_in
from resilspec.runtime.probability.means import Mean
from resilspec.runtime.session import generator

_MOST_SHARED = 16
_MOST_WORK = 200_000_000
"""Products, over all the joint states of the shared events."""
_NUMBERS_A_BLOCK = 2**18
_DRAWS = 2**14
_COSTLY = 1000
"""With more numbers in a case than this, it pays to look for cases that repeat."""
_STREAM = 1974


@dataclass(frozen=True, eq=False)
class Supply:
    served: float
    connected: Floats
    importance: Floats
    errors: Supply | None = None
    """Standard errors, if it was sampled."""


def entry(values: Floats, number: float) -> Number:
    """Returns the value of a node or a link, from 1."""
    return values[int(number) - 1]


def is_exact(graph: Graph, shared: int) -> bool:
    """Returns whether a network can be solved once for each joint state of so many shared events."""
    return shared <= _MOST_SHARED and bool(graph.circuit and graph.circuit.products * 2**shared <= _MOST_WORK)


@search_kernel
def supply(
    place: Place, graph: Graph, pipes: Expression, listed: Expression, shared: Sequence[float], demands: Sequence[float]
) -> Supply:
    """Returns who is served, and each link's importance.

    Here `listed` is a function of the states of the events that links share, and `shared` has their chances.
    """
    own, chances = pipes(graph.lengths, graph.diameters), np.array(shared, dtype=float)[:, None]
    for wrong in own[~((own >= 0) & (own <= 1))][:1]:
        raise InputError(place, f"a pipe's probability of failure must be from 0 to 1, but is {wrong:.12g}")
    shares = graph.shares(np.array(demands) if demands else graph.demands)

    def others(states: np.ndarray) -> Floats:
        rows = [np.broadcast_to(row, states.shape[1]) for row in listed(*states)]
        return np.array(rows, dtype=float).reshape(len(rows), states.shape[1])

    def whole(values: Floats, errors: Supply | None = None) -> Supply:
        return Supply(values[0], values[1 + graph.groups], values[1 + graph.size :], errors)

    if graph.circuit and is_exact(graph, len(shared)):
        states = np.arange(2 ** len(shared)) >> np.arange(len(shared))[:, None] & 1
        weights = np.where(states, chances, 1 - chances).prod(axis=0)
        return whole(_solved(graph.circuit, shares, own, others(states), weights))
    random = generator(_STREAM)

    def draw(count: int) -> np.ndarray:
        rest = others(random.random((len(shared), count)) < chances).T
        return np.hstack([random.random((count, own.size)) >= own, random.random(rest.shape) >= rest])

    means, errors = sampled(graph, shares, draw)
    return whole(means, whole(errors))


def _solved(circuit: Circuit, shares: Floats, own: Floats, others: Floats, weights: Floats) -> Floats:
    total = np.zeros(1 + circuit.nodes + circuit.links)
    for block in _blocks(weights.size, circuit.products):
        failures = np.vstack([np.repeat(own[:, None], weights[block].size, axis=1), others[:, block]])
        values = circuit.forward(shares[:, None], failures)
        # Each comes from the total in which it keeps its digits.
        connected, importance = circuit.backward(values, SERVED)[0], circuit.backward(values, LOST)[1]
        total += np.vstack([values[SERVED], connected, importance]) @ weights[block]
    return total.clip(0, 1)


def _blocks(count: int, size: int) -> Iterator[slice]:
    step = _NUMBERS_A_BLOCK // (size + 1) + 1
    return (slice(start, start + step) for start in range(0, count, step))


def _by_case(
    graph: Graph,
    pipes: Expression,
    listed: Sequence[Number],
    demands: Sequence[Number],
    size: int,
    find: Callable[..., Floats],
    *more: Number,
) -> Number:
    """Returns `find(failures, shares, *more)` for each element of the arguments' arrays, as columns."""
    groups = pipes.constants, listed, demands, more
    arrays = np.broadcast_arrays(0.0, *(value for group in groups for value in group if np.ndim(value)))
    cases, owners = np.reshape(arrays, (len(arrays), -1)), np.arange(arrays[0].size)
    if size > _COSTLY:
        cases, owners = np.unique(cases, axis=1, return_inverse=True)
    found = np.empty(cases.shape[1])
    for block in _blocks(found.size, size):
        lanes = next(rows := iter(cases[:, block]))
        constants, chances, own, rest = ([next(rows) if np.ndim(value) else value for value in g] for g in groups)
        first = Expression(pipes.function, *constants)(graph.lengths[:, None] + lanes, graph.diameters[:, None])
        failures = np.vstack([first, *(chance + lanes for chance in chances)])
        shares = graph.shares(np.array([demand + lanes for demand in own]) if own else graph.demands[:, None])
        found[block] = find(failures, shares, *rest)
    return found[owners].reshape(arrays[0].shape)[()]


@array_kernel
def stray_chance(graph: Graph, pipes: Expression) -> Number:
    """Returns one pipe's chance of failure: one that is not from 0 to 1, if there is any."""

    def stray(failures: Floats, _: Floats) -> Floats:
        low, high = failures.min(axis=0), failures.max(axis=0)
        found: Floats = np.where((low < 0) | (high <= 1), low, high)
        return found

    return _by_case(graph, pipes, (), (), graph.lengths.size, stray)


@array_kernel
def lost(graph: Graph, pipes: Expression, listed: Sequence[Number], demands: Sequence[Number]) -> Number:
    """Returns the expected share of the demand that is cut off."""
    circuit = graph.circuit
    assert circuit is not None
    return _by_case(
        graph, pipes, listed, demands, circuit.products, lambda q, shares: circuit.forward(shares, q.clip(0, 1))[LOST]
    )


@array_kernel
def averaged(
    graph: Graph, pipes: Expression, listed: Sequence[Number], demands: Sequence[Number], function: Expression
) -> Number:
    """Returns the mean of a function of the share served, over all the links' joint states."""
    sets, owners = graph.outcomes
    order = np.argsort(owners)
    starts = np.searchsorted(owners[order], np.arange(len(sets)))

    def mean(failures: Floats, shares: Floats, *constants: Number) -> Floats:
        weights = np.ones((1, failures.shape[1]))
        for chance in failures.clip(0, 1):
            weights = np.vstack([weights * chance, weights * (1 - chance)])
        weights = np.add.reduceat(weights[order], starts)
        cut, kept = sets @ shares, ~sets @ shares
        values = Expression(function.function, *constants)(kept / (cut + kept) + 0 * weights)
        found: Floats = np.where(weights == 0, 0.0, weights * values).sum(axis=0)
        return found

    return _by_case(graph, pipes, listed, demands, owners.size, mean, *function.constants)


def sample_mean(
    graph: Graph,
    pipes: Expression,
    listed: Sequence[Number],
    demands: Sequence[Number],
    function: Expression,
    noise: Number,
) -> Mean:
    """Returns an unbiased estimate of what `averaged` gives. The more cases there are, the fewer states each draws.

    `noise` picks the states, so a mean over it is a mean over them too.
    """
    constants = (np.expand_dims(c, -1) if np.ndim(c) else c for c in function.constants)
    values = function.function(served := _drawn(graph, pipes, listed, demands, noise), *constants)
    if (count := served.shape[-1]) == 1:
        return Mean(values[..., 0], 0.0, np.nan)
    spread = values.var(axis=-1) + np.ptp(values, axis=-1) ** 2 / count
    return Mean(values.mean(axis=-1), 0.0, np.sqrt(spread / count))


@array_kernel
def _drawn(
    graph: Graph, pipes: Expression, listed: Sequence[Number], demands: Sequence[Number], noise: Number
) -> Floats:
    """Returns the share served in some random states of each case, along a last axis."""
    shape = np.broadcast_shapes(*map(np.shape, (*pipes.constants, *listed, *demands, noise)))
    turns = np.arange(_DRAWS // prod(shape) + (prod(shape) > _DRAWS)).reshape(-1, *[1] * len(shape))
    random = generator(_STREAM, zlib.crc32(np.asarray(noise).tobytes()))

    def served(failures: Floats, shares: Floats, *_: Floats) -> Floats:
        found = served_in(graph, shares, random.random(failures.shape) >= failures)
        return np.where(np.isnan(failures.sum(axis=0)), np.nan, found)

    drawn: Floats = _by_case(graph, pipes, listed, demands, len(graph.ends), served, noise, turns)
    return np.moveaxis(drawn, 0, -1)
