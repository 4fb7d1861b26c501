"""The law of a random time, in plain integrals over the times of its waits.

Ranks alone make a Boolean function of which waits are over. Where order matters, the times that share waits are
followed together, in `orders`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial, reduce
from typing import NamedTuple

import sympy as sp

from resilspec.compiler.mathematics.clocks import ClockedWait
from resilspec.compiler.mathematics.evaluator import cells
from resilspec.compiler.mathematics.evaluator.cells import NOW as NOW
from resilspec.compiler.mathematics.evaluator.lanes import NoAnswer
from resilspec.compiler.mathematics.evaluator.orders import Orders, named
from resilspec.compiler.mathematics.evaluator.shannon import Expansion, Functions, Outcome, quickest
from resilspec.compiler.mathematics.measure import Measure, Use, unfolded
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.mathematics.times import Negated, RandomTime, Ranked, Total, Wait

_THEN = own_symbol("then")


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


def _added(law: sp.Expr, wait: sp.Expr) -> sp.Expr:
    """The distribution function of a sum, by convolution."""
    before = named(law)
    density = named(sp.Derivative(before(), NOW))
    later = sp.Integral(density(_THEN) * wait.xreplace({NOW: NOW - _THEN}), (_THEN, 0, NOW))
    return named(law.xreplace({NOW: sp.S.Zero}) * wait + later)()


class Laws:
    """Of the times within one. `needed` has the rank of each `Ranked` one. If they are rough, integrals are tables."""

    def __init__(self, needed: Mapping[Time, int], is_rough: bool = False) -> None:
        self._needed, self._is_rough = needed, is_rough
        self.expansion, self._orders = cache(self._expansion), cache(partial(Orders, needed))
        self._cached_law, self._cached_joint = cache(self._law), cache(self._joint)

    def _expansion(self, top: Time) -> tuple[list[Roots], Expansion]:
        """Independent groups of times, and `top` as a function of which of them have come."""
        return quickest(partial(self._expansion_from, top))

    def _expansion_from(self, top: Time, sign: int, functions: Functions) -> tuple[list[Roots], Expansion]:
        """Returns the expansion with the largest parts first, or the smallest. As a rule one of the two is small."""
        tied: dict[Time, frozenset[Time]] = {}
        for time in top.members:
            if not isinstance(time.form, Wait | Ranked | Negated):
                group = frozenset().union(*(tied.get(wait, [wait]) for wait in time.waits))
                tied |= dict.fromkeys(group, group)
        groups: dict[frozenset[Time], list[Time]] = defaultdict(list)
        ranks: list[Time] = []
        seen: set[Time] = set()

        def visit(time: Time) -> None:
            seen.add(time)
            group = tied.get(next(iter(time.waits)), frozenset())
            if not time.parts or (time.waits <= group and time.is_monotone):
                groups[group or time.waits].append(time)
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
        orders, at_once = self._orders(roots), change.wait if change and change.law == 1 else None
        return orders.joint([self.law(part, change) for part in orders.parts], at_once, self._is_rough)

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
        return expansion.probabilities(chances, sp.S.Zero, sp.S.One, lambda form: named(form)())[expansion.root]
