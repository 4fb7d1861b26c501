"""Common causes. A member's name stands for a gate: any of its own share, and the shares that it has with others."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import combinations
from math import comb
from weakref import WeakKeyDictionary

import sympy as sp

from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve import events
from resilspec.compiler.resolve.events import Event, Gate, Subject, Threat
from resilspec.compiler.resolve.expressions import Reported
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import chains, gates
from resilspec.runtime.errors import InputError

_Factors = Sequence[sp.Expr]
_groups: WeakKeyDictionary[Scope, dict[str, Text]] = WeakKeyDictionary()
"""The first group that lists each name."""


@dataclass(frozen=True, eq=False)
class Group:
    name: Text
    whole: Event
    """A member as it is declared."""
    model: str
    factors: _Factors
    members: dict[str, Gate] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Share(Event):
    """The event that fails just some members. Its rate or probability is `fraction(group.factors)` of a member's."""

    group: Group
    fraction: Callable[[_Factors], sp.Expr]


def _beta_factor(size: int, count: int, factors: _Factors) -> sp.Expr:
    return factors[0] if size == count else 1 - factors[0]


def _greek_letters(size: int, count: int, factors: _Factors) -> sp.Expr:
    return sp.Mul(*factors[: size - 1], *(1 - factor for factor in factors[size - 1 : size])) / comb(
        count - 1, size - 1
    )


def _alpha_factors(size: int, count: int, factors: _Factors) -> sp.Expr:
    """Returns the share that fails just so many members, for tests that are not staggered."""
    mean_size = sp.Add(*(k * factor for k, factor in enumerate(factors, 1)))
    return size * factors[size - 1] / mean_size / comb(count - 1, size - 1)


_FRACTIONS = {"beta": _beta_factor, "mgl": _greek_letters, "alpha": _alpha_factors}


def _group_of(scope: Scope, name: str) -> Text | None:
    if scope not in _groups:
        declared = [d for d in scope.spec.declarations.values() if isinstance(d.entry, gates.CommonCause)]
        _groups[scope] = {member: d.name for d in reversed(declared) for member in dict(d.entry or ())["of"]}
    return _groups[scope].get(name)


def event(scope: Scope, name: Text, entry: chains.Event) -> Event | Gate:
    """Returns an event, or the gate that it stands for as a member of a group."""
    if (owner := _group_of(scope, name)) is None:
        return events.event(scope, name, entry)
    common = scope.common_causes[owner]
    return common.group.members[name]


def _as_declared(scope: Scope, owner: Text, member: Text) -> Event:
    declaration = scope.spec.declarations.get(member)
    if declaration is None or declaration.section != "events":
        scope.get(member, "events")  # Raises, with the cause.
    if (first := _group_of(scope, member)) != owner:
        raise InputError(member.at, f"'{member}' is a member of '{first}' already: an event has one group at most")
    if declaration is None or not isinstance(declaration.entry, chains.Event):
        raise Reported
    found = events.event(scope, declaration.name, declaration.entry)
    if found.rate is None and found.probability is None:
        raise InputError(member.at, f"a common cause splits a rate or a probability, but '{member}' has neither")
    return found


def _values(event: Event) -> dict[str, sp.Expr]:
    found = {"rate": event.rate, "probability": event.probability}
    if event.repair:
        found["repair_time" if event.repair.is_time else "repair_rate"] = event.repair.value
    return {key: value for key, value in found.items() if value is not None}


def _check_alike(scope: Scope, entry: gates.CommonCause, members: Sequence[Event]) -> None:
    first, *others = map(_values, members)
    for written, own in zip(entry.of[1:], others, strict=True):
        cause = f"the members of a common cause must be alike, but '{written}' and '{entry.of[0]}' differ in"
        if own.keys() != first.keys():
            scope.report(written.at, f"{cause} their keys")
            continue
        for key, value in own.items():
            if not sp.Tuple(value, first[key]).has(events.TIME) or "t" in scope.spec.declarations:
                scope.require(sp.Eq(value, first[key]), written.at, f"{cause} {key}: {{}} and {{}}", value, first[key])
            elif value != first[key]:
                scope.report(written.at, f"{cause} {key}")


def group(scope: Scope, name: Text, entry: gates.CommonCause) -> Share:
    """Returns the event that fails all the members."""
    for again in events.repeated(entry.of):
        scope.report(again.at, f"'{again}' is listed twice in '{name}'")
    model, count = entry.one_of("beta", "mgl", "alpha"), len(entry.of)
    texts = entry.mgl or entry.alpha or [text for text in [entry.beta] if text is not None]
    factors = [scope.probability(text, f"'{model}' in '{name}'") for text in texts]
    if entry.alpha:
        scope.require(sp.Add(*factors) > 0, entry.alpha[0].at, "alpha factors cannot all be 0")
    members = scope.gather(*(partial(_as_declared, scope, name, member) for member in entry.of))
    _check_alike(scope, entry, members)
    scope.settle()
    found, key = Group(name, members[0], model, factors), "probability" if members[0].rate is None else "rate"
    largest = len(factors) + (model == "mgl")

    def share(called: Text, size: int) -> Share:
        is_given = model == "beta" or size <= largest
        fraction: Callable[[_Factors], sp.Expr]
        fraction = partial(_FRACTIONS[model], size, count) if is_given else lambda _: sp.S.Zero
        part = replace(found.whole, name=called, **{key: fraction(factors) * getattr(found.whole, key)})
        return Share(**{f.name: getattr(part, f.name) for f in fields(Event)}, group=found, fraction=fraction)

    common = share(name, count)
    shares: Mapping[tuple[Text, ...], Share] = {
        some: share(Text(f"{name}[{', '.join(some)}]", name.at), size) if size < count else common
        for size in ([count] if model == "beta" else range(2, largest + 1))
        for some in combinations(entry.of, size)
    }
    for written, member in zip(entry.of, members, strict=True):
        causes = (share(member.name, 1), *(cause for some, cause in shares.items() if written in some))
        found.members[written] = Gate(member.name, sp.S.One, causes, (written,) * len(causes))
    return common


def threat(scope: Scope, name: Text, entry: chains.Threat) -> Threat:
    """Returns a threat. A factor that it gives to all the members of a group also acts on the shares they have."""
    found = events.threat(scope, name, entry)
    factors: dict[Subject, sp.Expr] = dict(found.factors.items())
    for owner in dict.fromkeys(event.group for event in found.factors if isinstance(event, Share)):
        for shared in dict.fromkeys(cause for gate in owner.members.values() for cause in gate.inputs[1:]):
            given = {factors.get(gate.inputs[0], sp.S.Zero) for gate in owner.members.values() if shared in gate.inputs}
            if len(given) == 1 and shared not in factors:
                factors[shared] = given.pop()
            elif shared not in factors:
                cause = f"'{name}' treats the members of '{owner.name}' differently, so it leaves alone what they share"
                scope.expect(False, name.at, cause)
    return replace(found, factors={event: factor for event, factor in factors.items() if isinstance(event, Event)})
