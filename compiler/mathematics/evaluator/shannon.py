"""The probability of a Boolean function of independent variables, by Shannon's expansion with equal parts shared."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Protocol, Self, TypeVar

from resilspec.compiler.mathematics.evaluator.lanes import NoAnswer

Outcome = tuple[bool, ...]
"""A value of a variable: the answer to each of the questions that are asked of it."""

_MOST_STEPS = 1_000_000
"""Each makes one function at most, so a function's number has 21 bits at most."""
_BELOW_ALL = 10**9


class _TooManySteps(NoAnswer):
    pass


class _Ring(Protocol):
    def __add__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...


N = TypeVar("N", bound=_Ring)
T = TypeVar("T")


class Functions:
    """Boolean functions of numbered questions, each known by a number. 0 is false and 1 is true."""

    def __init__(self) -> None:
        self.branches = [(_BELOW_ALL, 0, 0), (_BELOW_ALL, 1, 1)]
        """A function's first question, and what is left of it after a no and after a yes."""
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._chosen: dict[int, int] = {}
        self.most_steps = _MOST_STEPS

    def asking(self, question: int, no: int = 0, yes: int = 1) -> int:
        if no == yes:
            return yes
        if (question, no, yes) not in self._numbers:
            self._numbers[question, no, yes] = len(self.branches)
            self.branches.append((question, no, yes))
        return self._numbers[question, no, yes]

    def at_least(self, needed: int, functions: Sequence[int]) -> int:
        enough = {0: 1}
        for seen, function in enumerate(sorted(functions, key=self.branches.__getitem__, reverse=True), 1):
            counts = range(max(1, needed - len(functions) + seen), min(seen, needed) + 1)
            enough = {0: 1} | {k: self._choice(function, enough[k - 1], enough.get(k, 0)) for k in counts}
        return enough.get(needed, 0)

    def negated(self, function: int) -> int:
        return self._choice(function, 0, 1)

    def _choice(self, test: int, then: int, otherwise: int) -> int:
        if test < 2 or then == otherwise:
            return then if test else otherwise
        if then == 1 and not otherwise:
            return test
        found = self._chosen.get(key := test << 42 | then << 21 | otherwise)
        if found is None:
            if len(self._chosen) > self.most_steps:
                raise _TooManySteps(f"its expansion takes more than {_MOST_STEPS:,} steps")
            (a, a0, a1), (b, b0, b1), (c, c0, c1) = self.branches[test], self.branches[then], self.branches[otherwise]
            first = min(a, b, c)
            if a > first:
                a0 = a1 = test
            if b > first:
                b0 = b1 = then
            if c > first:
                c0 = c1 = otherwise
            found = self._chosen[key] = self.asking(first, self._choice(a0, b0, c0), self._choice(a1, b1, c1))
        return found


def quickest(build: Callable[[int, Functions], T]) -> T:
    """Returns what `build` makes with the sign 1 or -1, which stands for an order of the questions.

    As a rule one of the two is far quicker. So they take turns, and each goes on from what it has found so far.
    """
    tries = {-1: Functions(), 1: Functions()}
    for halvings in range(7, -1, -1):
        for sign, functions in tries.items():
            functions.most_steps = _MOST_STEPS >> halvings
            with suppress(_TooManySteps):
                return build(sign, functions)
    return build(sign, functions)


class Expansion:
    """One function, in variables with the outcomes listed. Their questions are numbered one variable after another."""

    def __init__(self, functions: Functions, root: int, variables: Sequence[Collection[Outcome]]) -> None:
        asked = [(v, bit) for v, outcomes in enumerate(variables) for bit in range(len(next(iter(outcomes))))]

        def after(function: int, variable: int, outcome: Outcome) -> int:
            while function > 1 and (question := asked[functions.branches[function][0]])[0] == variable:
                function = functions.branches[function][1 + outcome[question[1]]]
            return function

        self.root, reached = root, {root}
        self.terms: dict[int, tuple[int, dict[Outcome, int]]] = {}
        """From the root down: each function's first variable, and what is left of it after each outcome."""
        for function in range(root, 1, -1):
            if function in reached:
                variable = asked[functions.branches[function][0]][0]
                rest = {outcome: after(function, variable, outcome) for outcome in variables[variable]}
                self.terms[function] = variable, rest
                reached.update(rest.values())
        self.size = sum(len(rest) for _, rest in self.terms.values())

    def probabilities(
        self, chances: Sequence[Mapping[Outcome, N]], zero: N, one: N, kept: Callable[[N], N] = lambda value: value
    ) -> dict[int, N]:
        """Returns the probability of the root and of each function within it. Each passes through `kept`."""
        found = {0: zero, 1: one}
        for function, (variable, rest) in reversed(self.terms.items()):
            terms = [chances[variable][outcome] * found[left] for outcome, left in rest.items() if left] or [zero]
            found[function] = kept(sum(terms[1:], terms[0]))
        return found

    def slopes(self, chances: Sequence[Mapping[Outcome, N]], probabilities: Mapping[int, N]) -> list[dict[Outcome, N]]:
        """Returns the derivative of the root's probability in each chance."""
        zero = probabilities[0]
        reach: dict[int, N] = defaultdict(lambda: zero, {self.root: probabilities[1]})
        found = [dict.fromkeys(outcomes, zero) for outcomes in chances]
        for function, (variable, rest) in self.terms.items():
            for outcome, left in rest.items():
                if left:
                    found[variable][outcome] = found[variable][outcome] + reach[function] * probabilities[left]
                if left > 1:
                    reach[left] = reach[left] + reach[function] * chances[variable][outcome]
        return found
