"""A tree whose leaves have any laws.

Its lines are those of `gates.tree`. The value that a `wait` line names is the waits of a sequential chain, or of one
event; or it is the lines and the values of a gate over repaired events.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial, reduce
from operator import mul

import numpy as np

from resilspec.runtime.distributions.extremes import Exponential
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.gates import laws as gates
from resilspec.runtime.gates.plan import Cluster, Leaf, Part, planned
from resilspec.runtime.gates.tables import table
from resilspec.runtime.gates.tree import parsed
from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.extremes import lowest
from resilspec.runtime.session import warn
from resilspec.runtime.waits import repair
from resilspec.runtime.waits.clocks import Clock, Wait
from resilspec.runtime.waits.orders import Orders, anchors_of, panels_of
from resilspec.runtime.waits.panels import FIRST, FOREVER, Cumulative, Horizon, Times, snapped
from resilspec.runtime.waits.sequences import Law

_OVER = 1e-13
"""A probability of still waiting that no longer matters."""
_RIVALS = 16


class Sequential:
    """A leaf that is a sum of waits."""

    def __init__(self, waits: Sequence[Wait], horizon: Horizon) -> None:
        self.waits, self._horizon = waits, horizon
        self._clocks = [Clock(wait, horizon) for wait in waits]
        self._sums = [Law.at_once(horizon)]
        for wait, clock in zip(waits, self._clocks, strict=True):
            self._sums.append(self._sums[-1].then(wait, clock))
        self.law = self._sums[-1]

    def alone(self, step: int) -> Law:
        """Returns the law of one wait, started at time 0."""
        return self._sums[0].then(self.waits[step], self._clocks[step])

    def changed(self, step: int, has_happened: bool) -> Law:
        """Returns the law if one event has happened at time 0, or if it never does."""
        if not has_happened:
            never = self.waits[step].of_chance(0.0)
            return self._sums[0].then(never, Clock(never, self._horizon))
        later = zip(self.waits[step + 1 :], self._clocks[step + 1 :], strict=True)
        return reduce(lambda law, following: law.then(*following), later, self._sums[step])


class Repaired:
    """A leaf that is the first outage of a gate."""

    def __init__(self, lines: tuple[str, ...], values: Sequence[Number], horizon: Horizon) -> None:
        self._nodes, self._horizon = [parsed(line) for line in lines], horizon
        own = {leaf: values[node.values[0]] for leaf, node in enumerate(self._nodes) if node.values}
        self._events = {leaf: Wait(*own[leaf][0]) for leaf in own if self._nodes[leaf].kind == "wait"}
        self._leaves: dict[int, tuple[float, Wait | None]] = {leaf: (own[leaf], None) for leaf in own}
        for leaf, wait in self._events.items():
            self._leaves[leaf] = float(wait.draw.cdf(0.0)), wait if wait.family == Exponential.name else None
        self._solved: dict[frozenset[tuple[repair.Unit, int]], Law] = {}
        self.waits, self.law = list(self._events.values()), self._first_outage(self._leaves)

    def _first_outage(self, leaves: dict[int, tuple[float, Wait | None]]) -> Law:
        stages, classes = repair.classes_of(self._nodes, leaves)
        if (key := frozenset(classes.items())) not in self._solved:
            self._solved[key] = repair.first_outage(self._nodes, stages, classes, self._horizon)
        return self._solved[key]

    def alone(self, step: int) -> Law:
        return Sequential([self.waits[step]], self._horizon).law

    def changed(self, step: int, has_happened: bool) -> Law:
        leaf = list(self._events)[step]
        return self._first_outage(self._leaves | {leaf: (1.0, self._leaves[leaf][1]) if has_happened else (0.0, None)})


def _outcomes(law: Law, t: Times) -> Floats:
    return np.array([law.survival(t), law.probability(t)])


class Solution:
    def __init__(self, at: Place, lines: tuple[str, ...], values: Sequence[Number]) -> None:
        self._plan, self._values, self._horizon = planned(lines), values, Horizon(at)
        self._leaves: dict[int, Sequential | Repaired] = {
            i: Repaired(value[0], value[1], self._horizon)
            if isinstance(value[0][0], str)
            else Sequential([Wait(*wait) for wait in value], self._horizon)
            for i, value in enumerate(values)
            if isinstance(value, tuple)
        }
        self._laws = {i: leaf.law for i, leaf in self._leaves.items()}
        self._orders = {part: self._ordered(part, self._laws) for part in self._plan.clusters}
        self._anchors = anchors_of(list(self._laws.values()))
        self._changed = cache(self._variant)

    def _ordered(self, cluster: Cluster, laws: Mapping[int, Law]) -> Orders:
        return Orders(cluster.markov, self._plan.nodes, laws, self._values, self._horizon)

    def _solved(self, t: Times, with_flows: bool = False) -> gates.Solved:
        def law_of(part: Leaf | Cluster) -> gates.Law:
            if isinstance(part, Cluster):
                now, flows = self._orders[part].outcomes(t), self._orders[part].flows(t) if with_flows else None
            elif law := self._laws.get((own := self._plan.nodes[part.node].values)[0]):
                now, flows = _outcomes(law, t), law.density(t)[None] if with_flows and law.density else None
            else:
                now, flows = table([self._values[i] for i in own[::-1]], t.offset), None
            return gates.Law(now, now, flows)

        return gates.Solved(self._plan, law_of)

    def _top(self, t: Times, with_flows: bool = False) -> Floats:
        """Returns rows: the chances that it has not happened and that it has, and with flows the density."""

        def rows(anchor: Floats, offset: Floats) -> list[Floats]:
            found = self._solved(Times(anchor, offset), with_flows)
            return [*(found.probability(of).clip(0, 1) for of in (0, 1)), found.flow() + np.zeros(offset.size)]

        return np.array(gates.in_blocks(self._plan.rows, rows, t, 3))

    def _reached(self, t: Floats, compute: Callable[[Times], Floats]) -> Floats:
        """Returns what is computed at these times. Past the horizon it is refused, unless all is over by then."""
        found = compute(Times.of(snapped(t := np.minimum(t, FOREVER), self._anchors, t)))
        if self._horizon.cause and (t > self._horizon.end).any():
            if not self._is_over():
                raise InputError.of([self._horizon.cause])
            return compute(Times.of(snapped(t := np.minimum(t, self._horizon.end), self._anchors, t)))
        return found

    def _is_over(self) -> bool:
        end = Times.of(np.array([self._horizon.end]))
        return bool(self._top(end)[0, 0] < _OVER or all(law.survival(end)[0] < _OVER for law in self._laws.values()))

    def _if_settled(self, value: float) -> float:
        if self._horizon.cause is None or self._is_over():
            return value
        warn(self._horizon.cause.place, f"{self._horizon.cause.cause}, so outputs over all time are undefined")
        return np.nan

    def probability(self, t: Floats) -> Floats:
        return self._reached(t, lambda times: self._top(times)[1])

    def density(self, t: Floats) -> Floats:
        return self._reached(t, lambda times: self._top(times, True)[2])

    def increment(self, start: Floats, t: Floats) -> Floats:
        before, after = (self._reached(times, self._top) for times in (start, t))
        return np.asarray(np.where(after[1] < 0.5, after[1] - before[1], before[0] - after[0]))

    def _at_the_end(self) -> Floats:
        self._top(Times.of(np.zeros(1)))  # What is worked out on demand may bring the horizon nearer.
        return self._top(Times.of(np.array([self._horizon.end])))[:2, 0]

    @cached_property
    def eventual(self) -> float:
        left, over = self._at_the_end()
        return self._if_settled(1 - left if left < 0.5 else over)

    @cached_property
    def mean(self) -> float:
        left = self._at_the_end()[0]
        if left > _OVER:
            return self._if_settled(np.nan)
        panels = panels_of(list(self._laws.values()), self._horizon)
        area = Cumulative(lambda t: self._top(t)[0], panels, self._horizon).totals[-1]
        return self._if_settled(area if left * self._horizon.end <= 1e-9 * area else np.nan)

    @cached_property
    def _grid(self) -> tuple[Times, Floats]:
        """Times that resolve the density, and the top's rows at them."""
        panels = panels_of(list(self._laws.values()), self._horizon)
        times = Cumulative(lambda t: abs(self._top(t, True)[2]), panels, self._horizon).panels.times()
        return times, self._top(times, True)

    def _between(self, first: Indices, last: Indices) -> Callable[[Indices, Floats], Times]:
        """Returns the times at shares of the way from some points of the grid to others."""
        start, end = (self._grid[0].taken(i) for i in (first, last))
        length = (end.anchor - start.anchor) + (end.offset - start.offset)
        return lambda i, share: Times(start.anchor[i], start.offset[i] + share * length[i])

    @cached_property
    def mode(self) -> float:
        times, (_, _, heights) = self._grid
        first = int(np.argmax(heights >= heights.max() * (1 - 1e-11)))
        if not heights[first] > 0 or times.offset[first] < FIRST**0.5:
            return self._if_settled(times.anchor[first] if heights[first] > 0 else np.nan)
        peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
        peaks = np.append(first, peaks[np.argsort(-heights[peaks])[:_RIVALS]]).clip(1, heights.size - 2)
        peaks = peaks[heights[peaks] > heights[first] / 2]
        at = self._between(peaks - 1, peaks + 1)
        found = lowest(lambda i, x: -self._top(at(i, x), True)[2], np.zeros(peaks.size), np.ones(peaks.size), 1e-9)
        best = np.flatnonzero(found.value <= found.value.min() * (1 - 1e-11))[:1]
        return self._if_settled(at(best, found.at[best]).value[0])

    def _variant(self, part: Part, value: int, step: int, has_happened: bool) -> Callable[[Times], Floats]:
        law = self._leaves[value].changed(step, has_happened)
        if isinstance(part, Cluster):
            return self._ordered(part, self._laws | {value: law}).outcomes
        return lambda t: _outcomes(law, t)

    def _events(self) -> Iterator[tuple[Part, int, int]]:
        owners = {
            self._plan.nodes[leaf].values[0]: part
            for part in self._plan.parts
            for leaf in ([part.node] if isinstance(part, Leaf) else part.leaves if isinstance(part, Cluster) else [])
        }
        return ((owners[i], i, step) for i, leaf in self._leaves.items() for step in range(len(leaf.waits)))

    def birnbaum_importance(self, t: Floats) -> Floats:
        return self._reached(t, partial(self._importances, "birnbaum"))

    def fussell_vesely(self, t: Floats) -> Floats:
        return self._reached(t, partial(self._importances, "fussell_vesely"))

    def risk_achievement_worth(self, t: Floats) -> Floats:
        return self._reached(t, partial(self._importances, "risk_achievement_worth"))

    def _importances(self, kind: str, t: Times) -> Floats:
        """Returns a row for each event. The top's probability is linear in the outcomes of the event's part."""
        solved = self._solved(t)
        top, weights = solved.probability(), solved.weights()
        rows, is_worth = [], kind == "risk_achievement_worth"
        for part, value, step in self._events():
            leaf, shift = self._leaves[value], self._changed(part, value, step, is_worth)(t) - solved.laws[part].now
            change = sum(map(mul, shift[1:], weights[part]), 0 * top)
            if kind != "birnbaum":
                rows.append(np.where(top > 0, 1 + change / top if is_worth else -change / top, np.nan))
            elif isinstance(part, Leaf) and isinstance(leaf, Sequential) and len(leaf.waits) == 1:
                rows.append(weights[part][0])
            else:
                over = leaf.alone(step).probability(t)
                rows.append(np.where(over > 0, -change / over, np.nan))
        return np.array(rows)
