"""The symbols for the rates and probabilities of a tree's events, and the chance that one holds at a time."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import sympy as sp
from sympy.codegen.cfunctions import expm1

from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.common_causes import Group, Share
from resilspec.compiler.resolve.events import TIME, Event, Subject
from resilspec.compiler.resolve.scope import Scope

TITLE = "the events' probabilities"
_FACTORS = {"beta": "beta", "mgl": "rho_{}", "alpha": "alpha_{}"}


def out_of_range(event: Event) -> str:
    return f"the probability of '{event.name}' must be from 0 to 1 at every time, but is {{}}"


def require_probability(scope: Scope, event: Event, time: sp.Expr) -> None:
    """Requires an event's probability, if it varies, to be one at this time."""
    if event.probability is not None and event.has_varying_probability:
        then = event.probability.xreplace({scope.bind("t", event.name.at).expr: time})
        scope.require(sp.And(then >= 0, then <= 1), event.name.at, out_of_range(event), then)


def repair_rate(event: Event, suffix: str, time: Unit | None) -> sp.Expr:
    """Returns the symbol of an event's repair rate, or 0 if it is never repaired."""
    repair, meaning, per_time = event.repair, f"repair rate of {event.name}", time and time**-1
    if not (repair and repair.is_time):
        return given(f"mu{suffix}", meaning, repair.value, per_time) if repair else sp.S.Zero
    mean = given(f"r{suffix}", f"mean repair time of {event.name}", repair.value, time)
    return Measure(f"mu{suffix}", meaning, 1 / mean, (), per_time, "repair rates")()


def down_at(event: Event, name: str, rate: sp.Expr, repair: sp.Expr, t: sp.Expr) -> Use:
    """Returns the probability that an event with these constant rates holds at t, if at 0 it did not."""
    share, exponent = rate / (rate + repair), -(rate + repair) * t
    meaning, arguments = f"probability that {event.name} holds at t", (t,) * t.is_Symbol
    chance = Measure(name, meaning, share * (1 - sp.exp(exponent)), arguments, title=TITLE)
    return chance.stable("A small chance keeps its digits.", lambda _: -share * expm1(exponent))()


class Declared:
    """Calling it gives an event's rate or probability. For a share of a common cause, that is worked out.

    An event's symbols have its number, or its name if they stand beside those of other trees.
    """

    def __init__(self, subjects: Iterable[Subject], time: Unit | None, by_name: bool = False) -> None:
        events = [subject for subject in subjects if isinstance(subject, Event)]
        events.sort(key=lambda event: (event.name.at.source.way, event.name.at.line, event.name.at.column))
        self.numbers = {event: number for number, event in enumerate(events, 1)}
        self._time, self._per_time, self._by_name = time, time and time**-1, by_name
        self._symbols, self._groups = cache(self._symbol), cache(self._group)

    def __call__(self, event: Event) -> Use:
        return self._symbols(event)

    def holding(self, event: Event, t: sp.Expr) -> sp.Expr:
        """Returns the chance that an event with a probability or a constant rate holds at t."""
        if event.rate is None:
            return self(event).xreplace({TIME: t})
        suffix = self._suffix(event)
        return down_at(event, f"q{suffix}", self(event), repair_rate(event, suffix, self._time), t)

    def _suffix(self, event: Event) -> str:
        return f"({event.name})" if self._by_name else f"_{self.numbers[event]}"

    def _measure(self, event: Event, suffix: str, owner: str, form: sp.Expr | None = None) -> Measure:
        letter, key, unit = ("p", "probability", None) if event.rate is None else ("lambda", "rate", self._per_time)
        value = getattr(event, key) if form is None else form
        arguments = (TIME,) if event.has_varying_probability or event.has_varying_rate else ()
        return Measure(letter + suffix, f"{key} of {owner}", value, arguments, unit, is_given=form is None)

    def _group(self, group: Group) -> tuple[Use, list[Use]]:
        """Returns a member's whole rate or probability, and the factors."""
        factors = [
            given(f"{_FACTORS[group.model].format(k)}({group.name})", f"{group.model} factor of {group.name}", factor)
            for k, factor in enumerate(group.factors, 1 + (group.model == "mgl"))
        ]
        return self._measure(group.whole, f"_0({group.name})", f"a member of {group.name}")(), factors

    def _symbol(self, event: Event) -> Use:
        if not isinstance(event, Share):
            return self._measure(event, self._suffix(event), event.name)()
        whole, factors = self._groups(event.group)
        share = self._measure(event, self._suffix(event), event.name, event.fraction(factors) * whole)
        share.title, share.source = "the shares of common causes", "Mosleh et al. (1998), NUREG/CR-5485"
        return share()
