"""Gates, and the trees that they make."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from resilspec.compiler.mathematics.operators import Indicator
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.events import Chain, Event, Gate, Subject, repeated
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import gates as schema
from resilspec.runtime.errors import InputError


def gate(scope: Scope, name: Text, entry: schema.Gate) -> Gate:
    if entry.constant:
        return Gate(name, sp.S.Zero if entry.constant == "true" else sp.S.One, (), ())
    if entry.not_ is not None:
        return Gate(name, sp.S.One, (scope.subjects[entry.not_],), (entry.not_,), is_negated=True)
    names = entry.any or entry.all or entry.of or ()
    for again in repeated(names):
        scope.report(again.at, f"'{again}' is listed twice in '{name}': a name stands for one thing, so list it once")
    needed = sp.Integer(1 if entry.any else len(names))
    if entry.at_least is not None:
        needed = scope.count(entry.at_least, f"'at_least' in '{name}'", 1, len(names))
    return Gate(name, needed, scope.subjects.each(names), names, entry.at_least)


def inputs(subject: Subject) -> tuple[Subject, ...]:
    return () if isinstance(subject, Event) else subject.steps if isinstance(subject, Chain) else subject.inputs


def is_sequential(subject: Subject) -> bool:
    return isinstance(subject, Chain) and subject.clocks == "sequential"


def is_parallel(subject: Subject) -> bool:
    return subject.needed is None if isinstance(subject, Gate) else bool(inputs(subject)) and not is_sequential(subject)


def is_chain(subject: Subject) -> bool:
    return is_parallel(subject) or is_sequential(subject)


def members(top: Subject) -> list[Subject]:
    """Returns everything in the tree, each after its inputs."""
    found: dict[Subject, None] = {}

    def visit(subject: Subject) -> None:
        for part in inputs(subject):
            if part not in found:
                visit(part)
        found[subject] = None

    visit(top)
    return list(found)


def events_of(top: Subject) -> list[Event]:
    return [part for part in members(top) if isinstance(part, Event)]


def chains_in(top: Subject) -> list[Subject]:
    return list(filter(is_chain, members(top)))


def negations(top: Subject) -> list[Gate]:
    """Returns the tree's `not` gates."""
    return [subject for subject in members(top) if isinstance(subject, Gate) and subject.is_negated]


class Sharing:
    """Who uses each part of some trees."""

    def __init__(self, tops: Sequence[Subject]) -> None:
        self._users: dict[Subject, set[Subject | None]] = {top: {None} for top in tops}
        for subject in dict.fromkeys(member for top in tops for member in members(top)):
            for part in inputs(subject):
                self._users.setdefault(part, set()).add(subject)

    def is_alone(self, subject: Subject) -> bool:
        """Returns whether nothing under it is used elsewhere."""
        inside = set(members(subject))
        return all(self._users[part] <= inside for part in inside - {subject})


def condition(gate: Gate, parts: Sequence[sp.Basic]) -> sp.Basic:
    """Returns the condition that a gate holds, given those of its inputs."""
    if gate.is_negated:
        return ~parts[0]
    if gate.needed in (1, len(parts)):
        return sp.Or(*parts) if gate.needed == 1 else sp.And(*parts)
    return sp.Ge(sp.Add(*map(Indicator, parts)), gate.needed)


def static_top(top: Subject) -> Subject:
    """Returns the subject, as a gate if it is an event whose probability varies. Raises if a chain meets one."""
    varying = [event for event in events_of(top) if event.has_varying_probability]
    for chain in chains_in(top) if varying else ():
        cause = f"the probability of '{varying[0].name}' depends on t, so it cannot be in one tree with a chain"
        raise InputError(chain.name.at, f"{cause}, such as '{chain.name}': give it a rate or a duration")
    return Gate(top.name, sp.S.One, (top,), (top.name,)) if top in varying else top


def check_sharing(scope: Scope, top: Subject) -> None:
    """Reports each event whose clock would start at two different times, and a chain beside a `not`."""
    chains = chains_in(top)
    for negation in negations(top)[:1] if chains else ():
        scope.report(
            negation.name.at,
            f"'{negation.name}' is a 'not', so the tree of '{top.name}' cannot have the chain '{chains[0].name}': "
            "a chain needs the time at which each step happens, and what can stop holding has no one time",
        )
    owners = {event: chain for chain in reversed(chains) if is_sequential(chain) for event in inputs(chain)}
    for user in members(top):
        for part, written in zip(inputs(user), () if isinstance(user, Event) else user.written, strict=False):
            if (owner := owners.get(part, user)) is not user:
                scope.report(
                    written.at,
                    f"'{written}' is a step of the sequential chain '{owner.name}', so '{user.name}' cannot share it "
                    f"in the tree of '{top.name}': a sequential clock starts only when the step before it is over, "
                    "so the event has no time of its own outside that chain. Declare a second event, or use "
                    f"'{owner.name}' as a whole",
                )
