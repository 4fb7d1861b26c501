"""The meaning of random networks: water spreads from the sources, in every state of the links or in a sample of them.

The states are the bits of a whole number, so that it spreads in all of them at once.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np

from resilspec.compiler.mathematics.evaluator.arithmetic import Values, whole_numbers
from resilspec.compiler.mathematics.evaluator.lanes import Evaluator, Lanes, NoAnswer, approximate, meaning
from resilspec.compiler.mathematics.measure import Use
from resilspec.compiler.mathematics.networks import Gain, Graph, Joined, OverLinks, RandomNetwork

_MOST_ENUMERATED = 16
_SAMPLES, _FEWEST_SAMPLES = 2**15, 2**7
_MOST_SIMULATIONS = 16
"""At full size. More share as many states between them."""
_STANDARD_ERRORS = 5.5
_UNSEEN = 16
"""What a sample has not met may be as likely as this many of its states."""
_ROUNDING = 1e-14
_NUMBERS_A_BLOCK = 2**21


class _Flood:
    """Where water gets to, given for each link the states in which it works."""

    def __init__(self, graph: Graph, works: Sequence[int], count: int, demands: Sequence[float]) -> None:
        self.count, self._wiring, self._shares = count, graph.wiring, np.array(demands) / sum(demands)
        self._all, self._fallible = (1 << count) - 1, len(works)
        self._works = [*works, *[self._all] * (len(self._wiring.links) - len(works))]
        self._around: list[list[tuple[int, int]]] = [[] for _ in range(self._wiring.nodes + 1)]
        for link, (a, b) in enumerate(self._wiring.links):
            self._around[a].append((link, b))
            self._around[b].append((link, a))
        self._dry = [self._all * (node in self._wiring.sources) for node in range(self._wiring.nodes + 1)]

    def _spread(self, wet: list[int], works: Sequence[int], links: Iterable[int]) -> list[int]:
        """Returns the states in which each node is wet, once water has gone on through links that have opened."""
        wet, waiting = list(wet), dict.fromkeys(node for link in links for node in self._wiring.links[link])
        queue = deque(waiting)
        while queue:
            del waiting[node := queue.popleft()]
            for link, other in self._around[node]:
                if works[link] and (more := wet[other] | (wet[node] & works[link])) != wet[other]:
                    wet[other] = more
                    if other not in waiting:
                        waiting[other] = None
                        queue.append(other)
        return wet

    @cached_property
    def wet(self) -> list[int]:
        return self._spread(self._dry, self._works, range(len(self._works)))

    def bits(self, states: int) -> Values:
        packed = np.frombuffer(states.to_bytes(self.count // 8 + 1, "little"), np.uint8)
        return np.unpackbits(packed, count=self.count, bitorder="little")

    def _share(self, states: Iterable[int]) -> Values:
        """Returns the share in each state, given the states in which each node counts."""
        alike: dict[int, float] = defaultdict(float)
        for share, held in zip(self._shares, states, strict=False):
            alike[held] += share
        return sum((share * self.bits(held) for held, share in alike.items() if held), np.zeros(self.count))

    @cached_property
    def shares(self) -> tuple[Values, Values]:
        """Served and cut off, in each state."""
        return self._share(self.wet[1:]), self._share(self._all ^ held for held in self.wet[1:])

    def gains(self) -> Iterator[Values]:
        """Yields each link's gain in each state. Links are left out by halves, so water only ever has to advance."""
        works = [0] * self._fallible + self._works[self._fallible :]

        def within(wet: list[int], links: range) -> Iterator[Values]:
            if len(links) == 1:
                works[links[0]] = self._all
                more = self._spread(wet, works, links)
                works[links[0]] = 0
                yield self._share(0 if new is old else new ^ old for new, old in zip(more[1:], wet[1:], strict=True))
                return
            halves = links[: len(links) // 2], links[len(links) // 2 :]
            for half, other in (halves, halves[::-1]):
                works[other.start : other.stop] = self._works[other.start : other.stop]
                yield from within(self._spread(wet, works, other), half)
                works[other.start : other.stop] = [0] * len(other)

        return within(self._spread(self._dry, works, range(len(works))), range(self._fallible))

    @cached_property
    def sampled_gains(self) -> list[tuple[float, float]]:
        return [_of_sample(gain, 1.0) for gain in self.gains()]

    @cached_property
    def listed_gains(self) -> list[Values]:
        return list(self.gains())


def _packed(truths: Values) -> int:
    return int.from_bytes(np.packbits(truths, bitorder="little").tobytes(), "little")


@lru_cache(maxsize=4)
def _enumerated(graph: Graph, fallible: int, demands: tuple[float, ...]) -> _Flood:
    states = np.arange(2**fallible)
    return _Flood(graph, [_packed(states >> link & 1) for link in range(fallible)], states.size, demands)


def _of_sample(values: Values, span: float) -> tuple[float, float]:
    return values.mean(), _STANDARD_ERRORS * values.std() / values.size**0.5 + _UNSEEN * span / values.size


class _Cases(NamedTuple):
    """One flood with the links' chances in each lane, or a sampled flood for each lane."""

    floods: list[_Flood]
    chances: Values | None = None

    def weights(self, lanes: Values) -> Values:
        assert self.chances is not None
        found = np.ones((lanes.size, 1))
        for chance in self.chances[:, lanes, None]:
            found = np.hstack([found * chance, found * (1 - chance)])
        return found


class NeedsDraws(NoAnswer):
    """A mean would take a simulation at each of its points. It can be sampled instead, within `drawing`."""


@contextmanager
def drawing(evaluator: Evaluator) -> Iterator[None]:
    """Within this, a mean over a large network's states is its body in one random state for each lane."""
    evaluator.kept[drawing] = np.random.default_rng(2)
    try:
        yield
    finally:
        evaluator.kept.pop(drawing, None)


def _arguments(network: Use, lanes: Lanes) -> Values:
    return np.array([lanes.each(value) for value in network.args[1:]] or [np.zeros(lanes.size)], dtype=float)


def _fallible(network: Use) -> int:
    graph, *_, listed = network.measure.definition.args
    return int(graph.wiring.pipes + len(listed))


def _chances(network: Use, cases: Values, evaluator: Evaluator) -> tuple[Graph, Values, tuple[float, ...]]:
    """Returns the graph, each link's chance of failure in each column of arguments, and the demands."""
    (graph, i, demand, pipe, listed), count = network.measure.definition.args, cases.shape[1]
    inner = Lanes(evaluator, evaluator.floats, dict(zip(network.measure.arguments, cases, strict=False)), count)
    numbers = np.repeat(np.arange(1.0, graph.wiring.pipes + 1), count)
    pipes = inner.along(pipe, i, np.tile(np.arange(count), graph.wiring.pipes), numbers)
    chances = np.vstack([pipes.reshape(-1, count), *map(inner.each, listed)]).clip(0, 1)
    return graph, chances, tuple(inner.binding({i: np.arange(1.0, graph.wiring.demands + 1)}).each(demand))


def _cases(network: Use, lanes: Lanes) -> tuple[_Cases, Values]:
    """Returns the cases, and which of them each lane has."""
    evaluator, arguments, fallible = lanes.evaluator, _arguments(network, lanes), _fallible(network)
    if fallible <= _MOST_ENUMERATED:
        is_alike = (arguments == arguments[:, :1]).all()
        graph, chances, demands = _chances(network, arguments[:, :1] if is_alike else arguments, evaluator)
        evaluator.spend(chances.shape[1] * 2**fallible / 500)
        return _Cases([_enumerated(graph, fallible, demands)], chances), np.arange(lanes.size) * (not is_alike)
    distinct, owners = np.unique(arguments, axis=1, return_inverse=True)
    size = min(_SAMPLES, _SAMPLES * _MOST_SIMULATIONS // distinct.shape[1])
    if size < (_FEWEST_SAMPLES if lanes.arithmetic.is_precise else _SAMPLES):
        raise NeedsDraws("it needs too many simulations of a large network")
    if (key := (network.measure, distinct.tobytes())) not in evaluator.kept:
        evaluator.spend(distinct.shape[1] * fallible * (5 + size / 160))
        (graph, chances, demands), random = _chances(network, distinct, evaluator), np.random.default_rng(0)
        drawn = ([_packed(random.random(size) >= chance) for chance in column] for column in chances.T)
        evaluator.kept[key] = _Cases([_Flood(graph, works, size, demands) for works in drawn])
    return cast(_Cases, evaluator.kept[key]), owners.ravel()


def _in_one_state(mean: OverLinks, lanes: Lanes, random: np.random.Generator) -> Values:
    network, share, body = mean.args
    graph, chances, demands = _chances(network, _arguments(network, lanes), lanes.evaluator)
    lanes.evaluator.spend(chances.size / 200)
    served, lost = _Flood(
        graph, list(map(_packed, random.random(chances.shape) >= chances)), lanes.size, demands
    ).shares
    return lanes.along(body, share, np.arange(lanes.size), served / (served + lost))


@meaning.register
def _network(network: RandomNetwork, lanes: Lanes) -> Values:
    raise NoAnswer("it is not a number")


@meaning.register(Joined)
@meaning.register(Gain)
@approximate
def _of_one(asked: Joined | Gain, lanes: Lanes) -> tuple[Values, Values]:
    (cases, owners), numbers = _cases(asked.args[0], lanes), whole_numbers(lanes.each(asked.args[1]))
    found = np.empty((2, lanes.size))
    for lane, (owner, number) in enumerate(zip(owners, numbers, strict=True)):
        flood = cases.floods[owner if cases.chances is None else 0]
        lanes.evaluator.spend(20)
        if cases.chances is not None:
            values = flood.listed_gains[number - 1] if isinstance(asked, Gain) else flood.bits(flood.wet[number])
            found[:, lane] = (cases.weights(np.array([owner])) @ values) * [1, _ROUNDING]
        elif isinstance(asked, Gain):
            found[:, lane] = flood.sampled_gains[number - 1]
        else:
            found[:, lane] = _of_sample(flood.bits(flood.wet[number]), 1.0)
    return found[0], found[1]


@meaning.register(OverLinks)
@approximate
def _over_links(mean: OverLinks, lanes: Lanes) -> tuple[Values, Values]:
    (network, share, body), random = mean.args, lanes.evaluator.kept.get(drawing)
    if isinstance(random, np.random.Generator) and lanes.size > 1 and _fallible(network) > _MOST_ENUMERATED:
        blocks = np.array_split(np.arange(lanes.size), lanes.size * _fallible(network) // _NUMBERS_A_BLOCK + 1)
        return np.hstack([_in_one_state(mean, lanes.taken(block), random) for block in blocks]), np.zeros(1)
    (cases, owners), lanes = _cases(network, lanes), lanes.using(lanes.evaluator.floats)

    def at_states(flood: _Flood, chosen: Values) -> Values:
        served, lost = flood.shares
        if body == 1 - share:  # A small loss keeps its digits.
            return lost[None]
        levels, places = np.unique(served / (served + lost), return_inverse=True)
        found = lanes.along(body, share, np.repeat(chosen, levels.size), np.tile(levels, chosen.size))
        return found.reshape(chosen.size, -1)[:, places]

    if cases.chances is None:
        samples = (at_states(cases.floods[owner], np.array([lane]))[0] for lane, owner in enumerate(owners))
        values, errors = np.array([_of_sample(sample, max(np.ptp(sample), 1.0)) for sample in samples]).T
        return values, errors
    (flood,), found = cases.floods, list[Values]()
    lanes.evaluator.spend(lanes.size * flood.count / 500)
    for block in np.array_split(np.arange(lanes.size), lanes.size * flood.count // _NUMBERS_A_BLOCK + 1):
        weights = cases.weights(owners[block])
        terms = np.where(weights == 0, 0.0, weights * at_states(flood, block))
        found.append(np.array([terms.sum(axis=1), np.abs(terms).sum(axis=1) * _ROUNDING]))
    values, errors = np.hstack(found)
    return values, errors
