"""Events, chains and threats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import sympy as sp

from resilspec.compiler.nodes import symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.scope import Bound, Scope
from resilspec.compiler.schema import chains as schema
from resilspec.runtime.errors import InputError

SECTIONS = ("events", "event_chains", "gates", "common_causes")
TIME = symbol("t")
"""The time since 0, as a rate holds it."""


@dataclass(frozen=True)
class Duration:
    length: sp.Expr
    """The wait itself, or the time that one unit of the distribution stands for."""
    distribution: Distribution | None = None


@dataclass(frozen=True)
class Repair:
    value: sp.Expr
    is_time: bool
    """Whether the value is the mean time, and not the rate."""


@dataclass(frozen=True, eq=False)
class Event:
    """It has one of a rate, a probability and a duration."""

    name: Text
    rate: sp.Expr | None
    probability: sp.Expr | None = None
    duration: Duration | None = None
    repair: Repair | None = None

    @property
    def has_varying_rate(self) -> bool:
        return self.rate is not None and self.rate.has(TIME)

    @property
    def has_varying_probability(self) -> bool:
        return self.probability is not None and self.probability.has(TIME)

    @property
    def is_plain(self) -> bool:
        """Whether it has a constant probability or rate, and is never repaired."""
        return not (self.duration or self.repair or self.has_varying_rate or self.has_varying_probability)


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain whose steps are all events. One with a gate or a chain for a step is a `Gate`."""

    name: Text
    clocks: Literal["parallel", "sequential"]
    steps: tuple[Event, ...]
    written: tuple[Text, ...] = ()
    """The steps' names, where the chain lists them."""


@dataclass(frozen=True, eq=False)
class Gate:
    name: Text
    needed: sp.Expr | None
    """How many inputs must have happened. None is all of them in order: a parallel chain of gates or chains."""
    inputs: tuple[Subject, ...]
    written: tuple[Text, ...]
    count: Text | None = None
    """What `at_least` says."""
    is_negated: bool = False
    """Whether it is a `not` of its one input. A house event has no inputs, and needs 0 of them or 1."""


Subject: TypeAlias = Event | Chain | Gate


@dataclass(frozen=True, eq=False)
class Threat:
    name: Text
    factors: Mapping[Event, sp.Expr]
    start: sp.Expr | None = None
    end: sp.Expr | None = None
    members: tuple[Threat, ...] = ()
    """For several threats together, each of them. Its own factors are those while all act."""

    @property
    def is_lasting(self) -> bool:
        return self.start is None and self.end is None

    def on(self, name: str) -> list[tuple[Threat, sp.Expr]]:
        """Returns each single threat that acts on the event of this name, with its factor."""
        return [(one, v) for one in self.members or (self,) for event, v in one.factors.items() if event.name == name]


def rate_of(event: Event, under: Threat | None) -> sp.Expr:
    assert event.rate is not None
    return event.rate * (1 + (under.factors.get(event, 0) if under else 0))


def event(scope: Scope, name: Text, entry: schema.Event) -> Event:
    if entry.probability is not None:
        return Event(name, None, _probability(scope, name, entry.probability))
    if entry.duration is not None:
        return Event(name, None, None, _duration(scope, name, entry.duration), _repair(scope, name, entry))
    assert entry.rate is not None
    return Event(name, _rate(scope, name, entry.rate), repair=_repair(scope, name, entry))


def time_if_free(scope: Scope, text: Text) -> Bound:
    """Returns `t` as the time, for a value to use, unless the spec declares that name itself."""
    return {} if "t" in scope.spec.declarations else {"t": scope.bind("t", text.at)}


def _probability(scope: Scope, name: Text, text: Text) -> sp.Expr:
    """Returns an event's probability. One that varies is checked later, at the times that are asked about."""
    what, bound = f"the probability of '{name}'", time_if_free(scope, text)
    value = scope.number(text, what=what, bound=bound)
    if not (bound and value.has(TIME)):
        scope.require(sp.And(value >= 0, value <= 1), text.at, f"{what} must be from 0 to 1, but is {{}}", value)
        return value
    for power in sorted(value.atoms(sp.Pow), key=str):
        if not power.has(TIME):
            scope.keep_defined(power, text.at)
    return value


def _rate(scope: Scope, name: Text, text: Text) -> sp.Expr:
    bound = time_if_free(scope, text)
    rate = scope.number(text, scope.time_unit(text.at) ** -1, f"the rate of '{name}'", bound)
    if not (bound and rate.has(TIME)):  # One that varies is checked as it is integrated.
        scope.require(rate >= 0, text.at, f"the rate of '{name}' cannot be negative, but is {{}}", rate)
    return rate


def _duration(scope: Scope, name: Text, text: Text) -> Duration:
    what, quantity = f"the duration of '{name}'", scope.quantity(text)
    scope.settle()
    variables = scope.variables(quantity.expr)
    if not variables:
        length = scope.time(text, what)
        scope.require(length >= 0, text.at, f"{what} cannot be negative, but is {{}}", length)
        return Duration(length)
    variable, owner = variables.popitem()
    multiple = quantity.expr / variable
    if not isinstance(owner, Distribution) or scope.variables(multiple):
        raise InputError(text.at, f"{what} must be a fixed time, a distribution, or a multiple of one distribution")
    length = scope.units.converted(replace(quantity, expr=multiple), scope.time_unit(text.at), text.at, what)
    scope.require(length > 0, text.at, f"{what} must be a positive multiple of '{owner.name}'")
    return Duration(length, owner)


def _repair(scope: Scope, name: Text, entry: schema.Event) -> Repair | None:
    text, is_time = entry.repair_time or entry.repair_rate, entry.repair_time is not None
    if text is None:
        return None
    what = f"the repair {'time' if is_time else 'rate'} of '{name}'"
    value = (scope.time if is_time else scope.rate)(text, what)
    scope.require(value > 0, text.at, f"{what} must be above 0, but is {{}}", value)
    return Repair(value, is_time)


def repeated(names: Sequence[Text]) -> list[Text]:
    first: dict[Text, int] = {}
    return [name for position, name in enumerate(names) if first.setdefault(name, position) != position]


def chain(scope: Scope, name: Text, entry: schema.EventChain) -> Chain | Gate:
    for step in repeated(entry.events):
        scope.report(step.at, f"'{step}' is listed twice: an event happens once, so declare a second one")
    steps = scope.subjects.each(entry.events)
    pending, seen = list(zip(entry.events, steps, strict=True)), set(steps)
    for written, part in pending:
        if isinstance(part, Event) and part.repair:
            scope.report(written.at, f"'{part.name}' is repaired, so it has no one time to put in the order of a chain")
        fresh = [below for below in part.inputs if below not in seen] if isinstance(part, Gate) else []
        seen.update(fresh)
        pending += [(written, below) for below in fresh]
    compound = [written for written, step in zip(entry.events, steps, strict=True) if not isinstance(step, Event)]
    for written in compound if entry.clocks == "sequential" else ():
        cause = (
            "each of its steps is one clock, started when the one before has rung. Only a parallel chain takes gates"
        )
        scope.report(written.at, f"'{written}' is not an event, but '{name}' is sequential: {cause} and chains")
    events = tuple(step for step in steps if isinstance(step, Event))
    return Gate(name, None, steps, entry.events) if compound else Chain(name, entry.clocks, events, entry.events)


def threat(scope: Scope, name: Text, entry: schema.Threat) -> Threat:
    factors = {}
    for key, text in entry.vulnerability_factors.items():
        factor = scope.number(text, what="a vulnerability factor")
        cause = f"the vulnerability factor of '{key}' must be -1 or more, or its rate would be negative, but is {{}}"
        scope.require(factor >= -1, text.at, cause, factor)
        with scope.attempt():
            named = scope.get(key, "events", "common_causes")
            affected = named.inputs[0] if isinstance(named, Gate) else named  # A member's own share.
            assert isinstance(affected, Event)
            if affected.probability is not None:
                raise InputError(key.at, f"a threat multiplies a rate, but '{key}' has a probability")
            factors[affected] = factor
    start = end = None
    if entry.start is not None:
        start = scope.time(entry.start, "'from'")
        scope.require(start >= 0, entry.start.at, "'from' cannot be negative, but is {}", start)
    if entry.until is not None:
        first, end = sp.S.Zero if start is None else start, scope.time(entry.until, "'until'")
        scope.require(end >= first, entry.until.at, "a threat cannot end at {}, before it begins at {}", end, first)
    return Threat(name, factors, start, end)


def threats(scope: Scope, names: Sequence[Text]) -> Threat:
    """Returns the threats of these names as one."""
    for again in repeated(names):
        scope.report(again.at, f"'{again}' is listed twice: a threat acts once")
    members = scope.threats.each(names)
    if len(members) == 1:
        return members[0]
    affected = dict.fromkeys(event for member in members for event in member.factors)
    factors = {event: sp.Mul(*(1 + member.factors.get(event, 0) for member in members)) - 1 for event in affected}
    return Threat(Text(" and ".join(names), names[0].at), factors, members=tuple(members))
