"""The joint law of times that share waits, followed through every order in which their independent parts can come.

A state's probability is that of having entered it, times that of its pending parts' being still to come. The first is
an integral over the states before. A few states' integrals are written out, and the rest are taken on cells.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from itertools import combinations, product
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator import cells
from resilspec.compiler.mathematics.evaluator.arithmetic import Values
from resilspec.compiler.mathematics.evaluator.cells import NOW
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer
from resilspec.compiler.mathematics.evaluator.shannon import Outcome
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.times import Total

if TYPE_CHECKING:
    from resilspec.compiler.mathematics.evaluator.histories import Time

_MOST_WRITTEN, _MOST_STATES, _MOST_INSTANT = 300, 50_000, 14

_State = tuple[int, int]
"""As bits: the times that have come, and those that still may. Any that no longer matters is in neither."""


class NeedsCells(NoAnswer):
    """There are too many states for their integrals to be written out."""


class _Way(NamedTuple):
    part: int
    after: _State
    dropped: int
    """As bits: the other parts that stop mattering."""


def named(form: sp.Expr) -> Measure:
    """Returns a measure for a law. Later forms hold its symbol, so that what they share is worked out once."""
    return Measure("Q", "a part of a law", sp.S(form), (NOW,))


def _members(bits: int) -> list[int]:
    return [i for i in range(bits.bit_length()) if bits >> i & 1]


class Orders:
    """The states that some times pass through. `needed` has the rank of each `Ranked` one."""

    def __init__(self, needed: Mapping[Time, int], roots: Sequence[Time]) -> None:
        asked = set(roots)
        self.parts: list[Time] = []
        """The independent ones."""
        everything = list({member: None for root in roots for member in root.members})
        for time in reversed(everything):
            if time in asked and (isinstance(time.form, Total) or (time.is_independent and [time] != list(roots))):
                self.parts.append(time)
            elif time in asked:
                asked.update(time.parts)
        compound = [time for time in everything if time in asked and time not in self.parts]
        bit = {time: 1 << i for i, time in enumerate([*self.parts, *compound])}
        self._compound = [(bit[time], needed.get(time), [bit[part] for part in time.parts]) for time in compound]
        self._below = [(own, sum(set(parts))) for own, _, parts in reversed(self._compound)]
        self._roots, self._all = [bit[root] for root in roots], sum(bit.values())
        self._timed = sum(bit[part] for part in self.parts if any(wait.law.has(NOW) for wait in part.waits))
        self._instant = {i for i, part in enumerate(self.parts) if any(wait.may_be_instant for wait in part.waits)}
        self._leaving: dict[_State, list[_Way]] = {}
        """Each state after all that it leads to."""

    def _explored(self, come: int, pending: int) -> _State:
        """Returns the state that follows from that of the independent parts. All that it leads to is noted."""
        for own, rank, parts in self._compound:
            if pending & own:
                have = [part & come for part in parts]
                count, needed = len(parts) - have.count(0), len(parts) if rank is None else rank
                possible = len(parts) - [part & (come | pending) for part in parts].count(0)
                if count >= needed or possible < needed or (rank is None and 0 in have[:count]):
                    come, pending = come | own * (count >= needed), pending & ~own
        matters = sum(set(self._roots))
        for own, below in self._below:
            matters |= below if own & matters & pending else 0
        come, pending = state = come & matters, pending & matters
        if state not in self._leaving:
            if len(self._leaving) > _MOST_STATES:
                raise NoAnswer(f"the order of its times takes more than {_MOST_STATES:,} states to follow")
            running = pending & self._timed
            afters = {i: self._explored(come | 1 << i, pending & ~(1 << i)) for i in _members(running)}
            self._leaving[state] = [_Way(i, after, running & ~after[1] & ~(1 << i)) for i, after in afters.items()]
        return state

    def _outcome(self, state: _State) -> Outcome:
        return tuple(bool(state[0] & root) for root in self._roots)

    def _starts(self, laws: Sequence[Measure], at_once_too: Time | None) -> dict[_State, sp.Expr]:
        """Returns the chance of having entered each state at time 0."""
        instant = sorted(self._instant | {i for i, part in enumerate(self.parts) if at_once_too in part.waits})
        if len(instant) > _MOST_INSTANT:
            raise NoAnswer("too many of its ordered times may be 0")
        terms: dict[_State, list[sp.Expr]] = defaultdict(list)
        for at_once in product((0, 1), repeat=len(instant)):
            come = sum(has_come << i for i, has_come in zip(instant, at_once, strict=True))
            state = self._explored(come, self._all & ~come & ~(sum(1 << i for i in instant) & ~self._timed))
            decided = (i for i in instant if not (state[1] & self._timed) >> i & 1)
            terms[state].append(sp.Mul(*(laws[i](0) if come >> i & 1 else 1 - laws[i](0) for i in decided)))
        return {state: sp.Add(*own) for state, own in terms.items()}

    def joint(self, laws: Sequence[sp.Expr], at_once_too: Time | None, on_cells: bool) -> dict[Outcome, sp.Expr]:
        """Returns the probability of each way in which the times can have come by `NOW`, given the parts' laws."""
        measures = list(map(named, laws))
        starts = self._starts(measures, at_once_too)
        reached, states = set(starts), list[_State]()
        for state, ways in reversed(self._leaving.items()):
            if state in reached:
                states.append(state)
                reached.update(way.after for way in ways)
        if on_cells:

            def table(outcome: Outcome, lanes: Lanes, end: float) -> cells.Table:
                if (key := (table, end)) not in lanes.evaluator.kept:
                    lanes.evaluator.kept[key] = self._tables(states, starts, laws, lanes, end)
                return cast(dict[Outcome, cells.Table], lanes.evaluator.kept[key])[outcome]

            return {o: cells.tabulated(partial(table, o)) for o in dict.fromkeys(map(self._outcome, states))}
        if len(states) > _MOST_WRITTEN:
            raise NeedsCells

        def still_to_come(parts: int) -> sp.Expr:
            return sp.Mul(*(1 - measures[i]() for i in _members(parts)))

        inflows: dict[_State, list[sp.Expr]] = defaultdict(list)
        masses: dict[Outcome, list[sp.Expr]] = defaultdict(list)
        for state in states:
            entered = starts.get(state, 0) + sp.Integral(sp.Add(*inflows.pop(state, ())), (NOW, 0, NOW))
            masses[self._outcome(state)].append(entered * still_to_come(state[1] & self._timed))
            earlier = named(entered)()
            for part, after, dropped in self._leaving[state]:
                inflows[after].append(earlier * still_to_come(dropped) * sp.Derivative(measures[part](), NOW))
        return {outcome: named(sp.Add(*terms))() for outcome, terms in masses.items()}

    def _tables(
        self, states: list[_State], starts: dict[_State, sp.Expr], laws: Sequence[sp.Expr], lanes: Lanes, end: float
    ) -> dict[Outcome, cells.Table]:
        """Returns each outcome's table. Cells are halved until every state's probability is a polynomial on them."""
        tables = [cells.table_of(law, lanes, end) for law in laws]
        for first, second in combinations([table.jumps for table in tables], 2):
            if np.isclose(first[:, None], second, rtol=1e3 * cells.JUMP, atol=0).any():
                raise NoAnswer("two of its ordered times may be the same")
        at_first = {state: float(lanes.of(chance)[0]) for state, chance in starts.items()}
        # The cells that served other laws of these times will nearly serve these.
        edges = cast(Values, lanes.evaluator.kept.get(self, [end]))
        edges = np.unique(np.concatenate([edges, *(table.edges for table in tables)]).clip(0, end))
        while True:
            low, high = edges[:-1], edges[1:]
            lanes.evaluator.spend(sum(1 + len(self._leaving[state]) for state in states) * (1 + low.size / 50))
            masses, errors = self._masses(states, at_first, [table(cells.nodes(low, high)) for table in tables])
            is_rough = np.any([~cells.is_resolved(masses[o], errors[o], low, high) for o in masses], axis=0)
            if not is_rough.any():
                break
            edges = np.union1d(edges, cells.middles(low[is_rough], high[is_rough]))
        lanes.evaluator.kept[self], corners = edges, np.concatenate([table.corners for table in tables])
        return {outcome: cells.Table(edges, values, corners) for outcome, values in masses.items()}

    def _masses(
        self, states: list[_State], starts: Mapping[_State, float], laws: list[Values]
    ) -> tuple[dict[Outcome, Values], dict[Outcome, Values]]:
        """Returns each outcome's probability, by cell and node as the laws are, and its states' errors by cell."""
        slopes = [(law - law[:, :1]) @ cells.SLOPES for law in laws]
        masses: dict[Outcome, Values] = defaultdict(lambda: 0 * laws[0])
        errors: dict[Outcome, Values] = defaultdict(lambda: 0 * laws[0][:, 0])
        inflows: dict[_State, Values] = defaultdict(lambda: 0 * laws[0])

        @lru_cache(maxsize=2**10)
        def still_to_come(parts: int) -> Values:
            last = parts.bit_length() - 1
            return np.asarray(still_to_come(parts ^ 1 << last) * (1 - laws[last])) if parts else np.ones(1)

        for state in states:
            gains = inflows[state] @ cells.AREAS
            entered = gains + np.cumsum(np.append(starts.get(state, 0.0), gains[:-1, -1]))[:, None]
            outcome, mass = self._outcome(state), entered * still_to_come(state[1] & self._timed)
            masses[outcome] += mass
            errors[outcome] += cells.errors_of(mass)
            for part, after, dropped in self._leaving[state]:
                inflows[after] += entered * slopes[part] * still_to_come(dropped) if dropped else entered * slopes[part]
            del inflows[state]
        return masses, errors
