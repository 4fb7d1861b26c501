"""Chains and large gates in a strike. One that shares nothing with the rest counts as a single event."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import sympy as sp

from resilspec.compiler.derivation import Axis
from resilspec.compiler.mathematics.measure import Measure, Stage, Use, evaluated, unfolded
from resilspec.compiler.mathematics.operators import Pointwise, own_symbol
from resilspec.compiler.mathematics.times import Cancelling
from resilspec.compiler.resolve.events import Chain, Event, Gate, Subject
from resilspec.compiler.resolve.gates import Sharing, chains_in, events_of, inputs, is_chain, members
from resilspec.compiler.resolve.hazards import State
from resilspec.compiler.resolve.scope import Scope

_MOST_EXPANDED = 16
_LENGTH = own_symbol("w")


class Modules(Sharing):
    def is_whole(self, subject: Subject) -> bool:
        """Returns whether it is taken as one event: if it can be, and is large, or is the least that holds an order."""
        is_large = len(events_of(subject)) > _MOST_EXPANDED
        return self.is_alone(subject) and (is_large or not self._can_be_expanded(subject))

    def is_alone(self, subject: Subject) -> bool:
        """Returns whether nothing under it is used elsewhere, or is a damage state, which is tied to others."""
        return super().is_alone(subject) and not any(isinstance(part, State) for part in members(subject)[:-1])

    def _can_be_expanded(self, subject: Subject) -> bool:
        ordered = [part for part in inputs(subject) if chains_in(part)]
        return not is_chain(subject) and all(self.is_alone(p) or self._can_be_expanded(p) for p in ordered)

    def chance(self, scope: Scope, top: Chain | Gate, value: Callable[[Event, bool], Event], length: sp.Expr) -> Use:
        """Returns the chance that it happens in that time. `value` gives an event's rate or probability in a strike."""
        from resilspec.compiler.analyses.occurrence.chain import ChainOfEvents
        from resilspec.compiler.analyses.occurrence.timing import Setting
        from resilspec.compiler.analyses.occurrence.tree import Tree

        values, is_timed = dict[sp.Symbol, sp.Expr](), bool(chains_in(top))

        @cache
        def event(declared: Event) -> Event:
            found, letter = value(declared, is_timed), own_symbol(f"v_{len(values) + 1}")
            key = "probability" if found.rate is None else "rate"
            values[letter] = getattr(found, key)
            return Event(found.name, *((None, letter) if found.rate is None else (letter, None)))

        @cache
        def general(subject: Subject) -> Subject:
            if isinstance(subject, Chain):
                return replace(subject, steps=tuple(map(event, subject.steps)))
            if isinstance(subject, Event):
                return event(subject)
            return replace(subject, inputs=tuple(map(general, subject.inputs)))

        whole, axis = general(top), Axis(_LENGTH, (length,), top.name.at)
        subject = Tree(scope, whole, axis) if isinstance(whole, Gate) else ChainOfEvents(scope, whole, axis)
        inner = subject.timing(Setting(axis)).probability

        def written(form: sp.Basic) -> sp.Basic:
            return unfolded(form, lambda measure: measure.best_form(Stage.DERIVED))

        def definition() -> sp.Expr:
            return Pointwise(written(inner.definition)) if is_timed else written(inner.definition)

        def closed(_: sp.Expr) -> sp.Expr | None:
            form = written(inner.form(Stage.DERIVED))
            return None if not inner.chain(Stage.DERIVED) else Cancelling(form) if is_timed else form

        meaning = f"probability that {top.name} happens within w, for any values of its events"
        chance = Measure(f"P({top.name})", meaning, definition, (_LENGTH, *values), points=1, is_exact=not is_timed)
        chance.then("Closed form", "As in an analysis of its occurrence.", closed, is_slow=True)
        return chance.computed("Every term is positive.", evaluated(inner()))(length, *values.values())
