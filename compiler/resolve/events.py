"""Events, chains and threats."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import chains as schema
from resilspec.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Event:
    name: Text
    rate: sp.Expr | None
    probability: sp.Expr | None = None


@dataclass(frozen=True, eq=False)
class Chain:
    name: Text
    clocks: Literal["parallel", "sequential"]
    steps: tuple[Event, ...]


@dataclass(frozen=True, eq=False)
class Threat:
    name: Text
    factors: Mapping[Event, sp.Expr]


def rate_of(event: Event, under: Threat | None) -> sp.Expr:
    assert event.rate is not None
    return event.rate * (1 + (under.factors.get(event, 0) if under else 0))


def event(scope: Scope, name: Text, entry: schema.Event) -> Event:
    if entry.rate is None:
        assert entry.probability is not None
        return Event(name, None, scope.probability(entry.probability, f"the probability of '{name}'"))
    rate = scope.rate(entry.rate, f"the rate of '{name}'")
    scope.require(rate >= 0, entry.rate.at, f"the rate of '{name}' cannot be negative, but is {{}}", rate)
    return Event(name, rate)


def chain(scope: Scope, name: Text, entry: schema.EventChain) -> Chain:
    for position, step in enumerate(entry.events):
        if step in entry.events[:position]:
            scope.report(step.at, f"'{step}' is listed twice: an event happens once, so declare a second one")
    return Chain(name, entry.clocks, tuple(scope.get_all(entry.events, "events")))


def threat(scope: Scope, name: Text, entry: schema.Threat) -> Threat:
    factors = {}
    for key, text in entry.vulnerability_factors.items():
        factor = scope.number(text, what="a vulnerability factor")
        cause = f"the vulnerability factor of '{key}' must be -1 or more, or its rate would be negative, but is {{}}"
        scope.require(factor >= -1, text.at, cause, factor)
        with scope.attempt():
            affected = scope.get(key, "events")
            if affected.rate is None:
                raise InputError(key.at, f"a threat multiplies a rate, but '{key}' has a probability")
            factors[affected] = factor
    return Threat(name, factors)
