"""What puts links out at one time, as conditions on independent events."""

from __future__ import annotations

from functools import cache

import sympy as sp

from resilspec.compiler.analyses.occurrence.tree_events import Declared, require_probability
from resilspec.compiler.analyses.outcomes import Discrete, Outcomes
from resilspec.compiler.derivation import Axis, Variable
from resilspec.compiler.mathematics.measure import Measure, given
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.events import TIME, Event, Gate, Subject
from resilspec.compiler.resolve.gates import Sharing, condition, events_of, members, static_top
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import InputError, Place

_MOST_EXPANDED = 20
"""Parts of a gate. A larger one that shares none is solved as a tree."""


class Outages:
    def __init__(self, scope: Scope, tops: list[Subject], time: sp.Expr | None, at: Place) -> None:
        self._scope, self._time, self._at = scope, time, at
        self._t = None if time is None else given("t", "time", time, scope.time_unit(at))
        self.outcomes, self.variables = Outcomes(), list[Variable]()
        self._sharing, everything = Sharing(tops), dict.fromkeys(part for top in tops for part in members(top))
        self._declared = Declared(everything, scope.units.time, by_name=True)
        self.condition = cache(self._condition)

    def time(self, cause: str) -> sp.Expr:
        if self._t is None:
            raise InputError(self._at, f"{cause}, so give 'time': when the network is looked at")
        return self._t

    def then(self, value: sp.Expr, what: str) -> sp.Expr:
        """Returns a value at the time."""
        return substituted(value, {TIME: self.time(f"{what} depends on t")}) if self._is_timed(value) else value

    def _is_timed(self, value: sp.Expr) -> bool:
        return TIME in value.free_symbols - self._scope.named.keys()

    def _condition(self, subject: Subject) -> sp.Basic:
        """Returns the condition that it holds. A gate that shares no event with the rest counts as one event."""
        inside, is_alone = members(subject), self._sharing.is_alone(subject)
        is_static = isinstance(subject, Gate) and subject.needed is not None
        is_large = len(inside) > _MOST_EXPANDED and not any(getattr(part, "repair", None) for part in inside)
        if isinstance(subject, Event):
            return self._event(subject, self._of_event(subject))
        if is_alone and (is_large or not is_static):
            return self._event(subject, self._occurrence(subject))
        if not (isinstance(subject, Gate) and is_static):
            cause = f"the order of '{subject.name}' ties its events together, so other links cannot share them"
            raise InputError(subject.name.at, cause)
        holds = condition(subject, [self.condition(part) for part in subject.inputs])
        if not is_alone or (expanded := self.outcomes.expanded(Indicator(holds))) is None:
            return holds
        meaning, summed = f"probability that {subject.name} holds", self.outcomes.summed(Indicator(holds))
        chance = Measure(f"p({subject.name})", meaning, summed, title="the gates")
        chance.then("Summed over the outcomes", "The inputs are independent.", lambda _: expanded, "Shannon (1938)")
        return self._event(subject, chance())

    def _event(self, subject: Subject, chance: sp.Expr) -> sp.Basic:
        symbol, values = own_symbol(f"I({subject.name})"), (sp.S.Zero, sp.S.One)
        self.outcomes.variables[symbol] = Discrete(
            values, (1 - chance, chance), lambda i: i * chance + (1 - i) * (1 - chance)
        )
        self.variables.append(Variable(symbol, f"1 if {subject.name} holds, or else 0"))
        return symbol >= 1

    def _of_event(self, event: Event) -> sp.Expr:
        if event.duration or event.has_varying_rate:
            if event.repair:
                cause = f"'{event.name}' is repaired, so to put a link out it needs a constant rate"
                raise InputError(event.name.at, cause)
            return self._occurrence(event)
        if event.rate is not None:
            return self._declared.holding(event, self.time(f"'{event.name}' happens at a rate"))
        if not self._is_timed(event.probability):
            return self._declared(event)
        t = self.time(f"the probability of '{event.name}' depends on t")
        require_probability(self._scope, event, self._time)
        return self._declared.holding(event, t)

    def _occurrence(self, subject: Subject) -> sp.Expr:
        from resilspec.compiler.analyses.occurrence.measures import solvers
        from resilspec.compiler.analyses.occurrence.timing import Setting

        is_fixed = all(event.probability is not None and event.is_plain for event in events_of(subject))
        t = sp.S.Zero if is_fixed else self.time(f"'{subject.name}' takes time to happen")
        axis = Axis(
            self._scope.bind("t", self._at).expr, (self._time or sp.S.Zero,), self._at, self._scope.units.time or ONE
        )
        solver = solvers(self._scope, static_top(subject), {"": Setting(axis)})[""]
        self.variables += [variable for variable in solver.variables if variable not in self.variables]
        chance = solver.timing(Setting(axis)).probability
        chance.name, chance.meaning = f"P({subject.name})", f"probability that {subject.name} has happened by t"
        chance.samples = [(t,)]
        return chance(t)
