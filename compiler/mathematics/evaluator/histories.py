"""The law of a random time, in plain integrals over the times of its waits.

Ranks alone make a Boolean function of which waits are over. Where order matters, the times that share waits are
followed together, through every order in which their independent parts can come.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cache, lru_cache, partial, reduce
from itertools import product
from typing import NamedTuple

import sympy as sp

from resilspec.compiler.mathematics.clocks import ClockedWait
from resilspec.compiler.mathematics.evaluator import cells
from resilspec.compiler.mathematics.evaluator.cells import NOW as NOW
from resilspec.compiler.mathematics.evaluator.lanes import NoAnswer
from resilspec.compiler.mathematics.evaluator.shannon import Expansion, Functions, Outcome, quickest
from resilspec.compiler.mathematics.measure import Measure, Use, unfolded
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.mathematics.times import Negated, RandomTime, Ranked, Total, Wait

_THEN = own_symbol("then")
_MOST_STATES = 1_000


@dataclass(eq=False)
class Time:
    form: RandomTime
    parts: list[Time]
    users: list[Time] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.members: dict[Time, None] = {m: None for part in self.parts for m in part.members} | {self: None}
        """All that it is made of, each after its parts, and then itself."""
        self.waits = frozenset(member for member in self.members if not member.parts)
        self.is_monotone: bool = not isinstance(self.form, Negated) and all(part.is_monotone for part in self.parts)

    @property
    def law(self) -> sp.Expr:
        """A wait's distribution function."""
        return self.form.args[0].xreplace({self.form.args[1]: NOW})

    @property
    def may_be_instant(self) -> bool:
        """Whether a wait may be over at time 0."""
        first = self.law.subs(NOW, 0)
        return bool((unfolded(first, Measure.best_form) if isinstance(self.form, ClockedWait) else first) != 0)

    @property
    def is_independent(self) -> bool:
        """Whether nothing within it is used outside it."""
        return all(user in self.members for member in self.members if member is not self for user in member.users)


class Change(NamedTuple):
    """Another law for one wait."""

    wait: Time
    law: sp.Expr


Roots = tuple[Time, ...]


@lru_cache(maxsize=8)
def times_in(top: sp.Expr) -> dict[sp.Expr, Time]:
    """Returns the random time that each symbol within `top` stands for."""
    found: dict[sp.Expr, Time] = {}

    def read(symbol: sp.Expr) -> Time:
        if symbol not in found:
            form = symbol.measure.definition if isinstance(symbol, Use) else symbol
            if isinstance(form, RandomTime):
                time = found[symbol] = Time(form, list(map(read, form.parts)))
                for part in time.parts:
                    part.users.append(time)
            elif isinstance(form, Use):
                found[symbol] = read(form)
            else:
                raise TypeError(f"{form} is not a random time")
        return found[symbol]

    read(top)
    return found


def _named(form: sp.Expr) -> Measure:
    """Later forms hold its symbol, so that what they share is worked out once."""
    return Measure("Q", "a part of a law", sp.S(form), (NOW,))


def _added(law: sp.Expr, wait: sp.Expr) -> sp.Expr:
    """The distribution function of a sum, by convolution."""
    before = _named(law)
    density = _named(sp.Derivative(before(), NOW))
    later = sp.Integral(density(_THEN) * wait.xreplace({NOW: NOW - _THEN}), (_THEN, 0, NOW))
    return _named(law.xreplace({NOW: sp.S.Zero}) * wait + later)()


class Laws:
    """Of the times within one. `needed` has the rank of each `Ranked` one. If they are rough, integrals are tables."""

    def __init__(self, needed: Mapping[Time, int], is_rough: bool = False) -> None:
        self._needed, self._is_rough = needed, is_rough
        self.expansion, self._histories = cache(self._expansion), cache(partial(_Histories, needed))
        self._cached_law, self._cached_joint = cache(self._law), cache(self._joint)

    def _expansion(self, top: Time) -> tuple[list[Roots], Expansion]:
        """Independent groups of times, and `top` as a function of which of them have come."""
        return quickest(partial(self._expansion_from, top))

    def _expansion_from(self, top: Time, sign: int, functions: Functions) -> tuple[list[Roots], Expansion]:
        """With the largest parts first, or the smallest. As a rule one of the two keeps the expansion small."""
        tied = {wait: wait.waits for wait in top.waits}
        for time in top.members:
            if not isinstance(time.form, Wait | Ranked | Negated):
                group = frozenset().union(*(tied[wait] for wait in time.waits))
                tied |= dict.fromkeys(group, group)
        groups: dict[frozenset[Time], list[Time]] = defaultdict(list)
        ranks: list[Time] = []
        seen: set[Time] = set()

        def visit(time: Time) -> None:
            seen.add(time)
            if time.waits <= (group := tied[next(iter(time.waits))]) and time.is_monotone:
                groups[group].append(time)
                return
            for part in sorted(time.parts, key=lambda part: sign * len(part.waits)):
                if part not in seen:
                    visit(part)
            ranks.append(time)

        visit(top)
        variables = list(map(tuple, groups.values()))
        has_come = {root: functions.asking(i) for i, root in enumerate(root for roots in variables for root in roots)}
        for time in ranks:
            parts = [has_come[part] for part in time.parts]
            is_rank = time in self._needed
            has_come[time] = functions.at_least(self._needed[time], parts) if is_rank else functions.negated(parts[0])
        return variables, Expansion(functions, has_come[top], [self.joint(roots) for roots in variables])

    def joint(self, roots: Roots, change: Change | None = None) -> dict[Outcome, sp.Expr]:
        """Returns the probability of each way in which the times can have come, or not, by `NOW`."""
        return self._cached_joint(roots, change if change and any(change.wait in r.waits for r in roots) else None)

    def _joint(self, roots: Roots, change: Change | None) -> dict[Outcome, sp.Expr]:
        if len(roots) == 1 and isinstance(roots[0].form, Wait | Total):
            law = self.law(roots[0], change)
            return {(False,): 1 - law, (True,): law}
        histories = self._histories(roots, change.wait if change and change.law == 1 else None)
        return histories.joint({part: _named(self.law(part, change)) for part in histories.independent}, self._is_rough)

    def law(self, time: Time, change: Change | None) -> sp.Expr:
        """Returns the distribution function of an independent time."""
        return self._cached_law(time, change if change and change.wait in time.waits else None)

    def _law(self, time: Time, change: Change | None) -> sp.Expr:
        if isinstance(time.form, Wait):
            return change.law if change else time.law
        if isinstance(time.form, Total):
            if not time.is_independent or len(time.waits) != len(time.parts):
                raise NoAnswer("the terms of a sum of times are not independent waits")
            if self._is_rough:
                law = self.law(time.parts[0], change)
                for part in time.parts[1:]:
                    own = self.law(part, change)
                    law = cells.added(law, own, isinstance(part.form, ClockedWait) and own == part.law)
                return law
            return reduce(_added, (self.law(part, change) for part in time.parts))
        variables, expansion = self.expansion(time)
        chances = [self.joint(roots, change) for roots in variables]
        return expansion.probabilities(chances, sp.S.Zero, sp.S.One, lambda form: _named(form)())[expansion.root]


class _Status(IntEnum):
    PENDING = auto()
    COME = auto()
    NEVER = auto()
    IRRELEVANT = auto()


_State = tuple[_Status, ...]
"""Of each member."""


class _Histories:
    """The states that some times pass through, as their independent parts come one by one."""

    def __init__(self, needed: Mapping[Time, int], roots: Roots, at_once_too: Time | None) -> None:
        asked = set(roots)
        self.independent: list[Time] = []
        everything = list({member: None for root in roots for member in root.members})
        for time in reversed(everything):
            if time in asked and (isinstance(time.form, Total) or (time.is_independent and (time,) != roots)):
                self.independent.append(time)
            elif time in asked:
                asked.update(time.parts)
        self._members = [time for time in everything if time in asked]
        self._compound = [time for time in self._members if time not in self.independent]
        self._roots, self._needed = roots, needed
        self._timed = [part for part in self.independent if any(wait.law.has(NOW) for wait in part.waits)]
        self._instant = [
            part for part in self.independent if any(w.may_be_instant or w is at_once_too for w in part.waits)
        ]
        if 2 ** len(self._instant) > 16 * _MOST_STATES:
            raise NoAnswer("too many of its ordered times may be 0")
        self._starts: dict[_State, list[Outcome]] = defaultdict(list)
        self._leaving: dict[_State, dict[Time, _State]] = {}
        """Each state after all that it leads to."""
        for at_once in product((False, True), repeat=len(self._instant)):
            first = dict.fromkeys(self._members, _Status.PENDING)
            for part, has_come in zip(self._instant, at_once, strict=True):
                first[part] = _Status.COME if has_come else _Status.PENDING if part in self._timed else _Status.NEVER
            self._starts[self._explored(first)].append(at_once)

    def _explored(self, status: dict[Time, _Status]) -> _State:
        """The state that follows from the independent parts' statuses. All that it leads to is noted."""
        for time in self._compound:
            if status[time] is _Status.PENDING:
                status[time] = self._status(time, [status[part] for part in time.parts])
        matters = set(self._roots)
        for time in reversed(self._compound):
            if time in matters and status[time] is _Status.PENDING:
                matters.update(time.parts)
        status = {time: known if time in matters else _Status.IRRELEVANT for time, known in status.items()}
        if (state := tuple(status.values())) not in self._leaving:
            if len(self._leaving) > _MOST_STATES:
                raise NoAnswer(f"the order of its times takes more than {_MOST_STATES:,} states to follow")
            coming = (part for part in self._timed if status[part] is _Status.PENDING)
            self._leaving[state] = {part: self._explored(status | {part: _Status.COME}) for part in coming}
        return state

    def _status(self, time: Time, parts: Sequence[_Status]) -> _Status:
        come, needed = [part is _Status.COME for part in parts], self._needed.get(time, len(parts))
        if sum(come) >= needed:
            return _Status.COME
        is_spoiled = time not in self._needed and come != sorted(come, reverse=True)
        return _Status.NEVER if is_spoiled or len(parts) - parts.count(_Status.NEVER) < needed else _Status.PENDING

    def joint(self, laws: Mapping[Time, Measure], is_rough: bool) -> dict[Outcome, sp.Expr]:
        """A state's probability is that of having entered it, times that of its pending parts' being still to come."""

        def still_to_come(parts: Iterator[Time]) -> sp.Expr:
            return sp.Mul(*(1 - laws[part]() for part in parts))

        def at_the_start(state: _State, at_once: Outcome) -> Iterator[sp.Expr]:
            for part, has_come in zip(self._instant, at_once, strict=True):
                if part not in self._leaving[state]:
                    yield laws[part](0) if has_come else 1 - laws[part](0)

        inflows: dict[_State, list[sp.Expr]] = defaultdict(list)
        masses: dict[Outcome, list[sp.Expr]] = defaultdict(list)
        for state, ways in reversed(self._leaving.items()):
            start = sp.Add(*(sp.Mul(*at_the_start(state, at_once)) for at_once in self._starts.get(state, ())))
            arriving = sp.Add(*inflows.pop(state, ()))
            entered = start + (arriving if is_rough else sp.Integral(arriving, (NOW, 0, NOW)))
            outcome = tuple(state[self._members.index(root)] is _Status.COME for root in self._roots)
            masses[outcome].append(entered * still_to_come(iter(ways)))
            earlier = _named(entered)()
            for part, after in ways.items():
                dropped = (other for other in ways if other is not part and other not in self._leaving[after])
                body, law = earlier * still_to_come(dropped), laws[part]()
                inflows[after].append(cells.accrued(body, law) if is_rough else body * sp.Derivative(law, NOW))
        return {outcome: _named(sp.Add(*terms))() for outcome, terms in masses.items()}
