"""The exact law of the time at which parts of a tree happen, for the audit. It shares nothing with the runtime."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cache
from typing import TypeAlias

from resilspec.compiler.derive.evidence import NotApplicable
from resilspec.compiler.derive.exponentials import Exponentials
from resilspec.compiler.resolve.events import Chain, Event, Subject
from resilspec.compiler.resolve.gates import inputs, is_sequential, members

Numbers: TypeAlias = Mapping[Event, Fraction]
Joint: TypeAlias = dict[tuple[bool, ...], Exponentials]
_State: TypeAlias = tuple[int | str, ...]
"""For each member, one of the words below, or while it is pending the number of its waits that are over."""
_DONE, _NEVER, _IRRELEVANT = "done", "never", "irrelevant"

_ONE, _ZERO = Fraction(1), Fraction(0)
_CERTAIN, _NOTHING = Exponentials.constant(_ONE), Exponentials({})
_MOST_TERMS = 200_000
"""Operations on terms, in all the audit of one tree."""


def _complement(law: Exponentials) -> Exponentials:
    return _CERTAIN + law.times(-_ONE, _ZERO)


def _bulk(law: Exponentials) -> int:
    """Its terms, with a long fraction counted as several."""
    return sum(1 + coefficient.denominator.bit_length() // 500 for coefficient in law.terms.values())


class Integrals:
    def __init__(self) -> None:
        self.events = cache(lambda subject: tuple(m for m in members(subject) if isinstance(m, Event)))
        self._left = _MOST_TERMS
        self._known: dict[object, Joint] = {}

    def _spend(self, terms: int) -> None:
        self._left -= terms
        if self._left < 0:
            raise NotApplicable

    def _product(self, first: Exponentials, second: Exponentials) -> Exponentials:
        self._spend(max(_bulk(first) * len(second.terms), _bulk(second) * len(first.terms)))
        return first * second

    def joint(self, roots: tuple[Subject, ...], numbers: Numbers) -> Joint:
        """For each way that the roots can have happened or not by t, its probability."""
        key = (roots, tuple(numbers[event] for root in roots for event in self.events(root)))
        if key not in self._known:
            apart = sum(len(self.events(part)) for part in inputs(roots[0])) in (0, len(self.events(roots[0])))
            if len(roots) == 1 and apart:
                law = self._of_independent_inputs(roots[0], numbers)
                self._known[key] = {(False,): _complement(law), (True,): law}
            else:
                self._known[key] = self._by_histories(roots, numbers)
        return self._known[key]

    def _of_independent_inputs(self, subject: Subject, numbers: Numbers) -> Exponentials:
        if isinstance(subject, Event):
            number = numbers[subject]
            return Exponentials.constant(number) if subject.rate is None else _complement(_CERTAIN.times(_ONE, number))
        law = _CERTAIN
        if isinstance(subject, Chain) and is_sequential(subject):
            for step in subject.steps:
                self._spend(3 * _bulk(law))
                rate, law = numbers[step], law.times(numbers[step], _ZERO)
                law = law if step.rate is None else law.times(_ONE, -rate).integral().times(_ONE, rate)
            return law
        laws = [self.joint((part,), numbers).get((True,), _NOTHING) for part in inputs(subject)]
        if isinstance(subject, Chain) or subject.needed is None:
            for step_law in laws:
                tied = Exponentials.constant(law.initial() * step_law.initial())
                law = self._product(law, step_law.derivative()).integral() + tied
            return law
        at_least = [_CERTAIN] + [_NOTHING] * subject.needed
        for seen, one in enumerate(laws, 1):
            for count in range(min(seen, subject.needed), max(0, subject.needed - len(laws) + seen - 1), -1):
                at_least[count] += self._product(one, at_least[count - 1] + at_least[count].times(-_ONE, _ZERO))
        return at_least[-1]

    def _by_histories(self, roots: tuple[Subject, ...], numbers: Numbers) -> Joint:
        """Follows every order of the events, and integrates over the time of each."""
        histories = _Histories(roots, numbers)
        starts: dict[_State, Fraction] = defaultdict(Fraction)
        for state, chance in histories.starts():
            self._spend(len(state))
            starts[state] += chance
        following: dict[_State, list[tuple[_State, Fraction]]] = {}

        def explore(state: _State) -> None:
            ways = list(histories.next_states(state))
            self._spend(len(ways) * len(state) // 8)
            for after, _ in ways:
                if after not in following:
                    explore(after)
            following[state] = ways

        for state in starts:
            if state not in following:
                explore(state)
        inflows: dict[_State, Exponentials] = defaultdict(lambda: _NOTHING)
        joint: Joint = defaultdict(lambda: _NOTHING)
        for state, ways in reversed(following.items()):
            leaving = sum((rate for _, rate in ways), _ZERO)
            grown = inflows.pop(state, _NOTHING).times(_ONE, -leaving).integral()
            mass = (grown + Exponentials.constant(starts[state])).times(_ONE, leaving)
            outcome = tuple(state[histories.position[root]] == _DONE for root in roots)
            self._spend(_bulk(mass) * (4 + 2 * len(ways)))
            joint[outcome] += mass
            for after, rate in ways:
                inflows[after] += mass.times(rate, _ZERO)
        return dict(joint)


class _Histories:
    def __init__(self, roots: tuple[Subject, ...], numbers: Numbers) -> None:
        everything = list(dict.fromkeys(member for root in roots for member in members(root)))
        inner = {step for chain in everything if is_sequential(chain) for step in inputs(chain)}
        self.members = [member for member in everything if member not in inner]
        self.position = {member: index for index, member in enumerate(self.members)}
        self.roots = [self.position[root] for root in roots]
        self.below = [[] if is_sequential(m) else [self.position[part] for part in inputs(m)] for m in self.members]
        self.rates: dict[int, list[Fraction]] = {}
        self.chances: dict[int, Fraction] = {}
        for index, member in enumerate(self.members):
            if not self.below[index]:
                own = [event for event in inputs(member) or [member] if isinstance(event, Event)]
                self.rates[index], self.chances[index] = [numbers[e] for e in own if e.rate is not None], _ONE
                for event in own:
                    self.chances[index] *= numbers[event] if event.rate is None else 1

    def starts(self, decided: _State = (), chance: Fraction = _ONE) -> Iterator[tuple[_State, Fraction]]:
        if len(decided) == len(self.members):
            yield self._settled(list(decided)), chance
            return
        own = self.chances.get(len(decided), _ONE)
        for status, share in ((_DONE if self.rates.get(len(decided)) == [] else 0, own), (_NEVER, 1 - own)):
            if share:
                yield from self.starts((*decided, status), chance * share)

    def next_states(self, state: _State) -> Iterator[tuple[_State, Fraction]]:
        for index, rates in self.rates.items():
            if isinstance(stage := state[index], int) and rates[stage]:
                after = stage + 1 if stage + 1 < len(rates) else _DONE
                yield self._settled([*state[:index], after, *state[index + 1 :]]), rates[stage]

    def _settled(self, state: list[int | str]) -> _State:
        for index, below in enumerate(self.below):
            if below and isinstance(state[index], int):
                happened = [state[part] == _DONE for part in below]
                possible = sum(state[part] != _NEVER for part in below)
                needed = getattr(self.members[index], "needed", None)
                in_order = needed is not None or happened == sorted(happened, reverse=True)
                needed = needed or len(below)
                state[index] = _DONE if sum(happened) >= needed else 0 if in_order and possible >= needed else _NEVER
        matters = set(self.roots)
        for index in range(len(state) - 1, -1, -1):
            if index not in matters:
                state[index] = _IRRELEVANT
            elif isinstance(state[index], int):
                matters.update(self.below[index])
        return tuple(state)
