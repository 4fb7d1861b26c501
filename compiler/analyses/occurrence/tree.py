"""A tree of gates and chains: the time at which each part happens, and the probability that the top has by t."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import sympy as sp

from resilspec.compiler.analyses.occurrence.timing import Setting, Timing, stressed_rate, warn_of_order
from resilspec.compiler.analyses.occurrence.tree_drawing import drawing
from resilspec.compiler.analyses.occurrence.tree_events import Declared, require_probability
from resilspec.compiler.analyses.occurrence.tree_formula import ClosedForms
from resilspec.compiler.analyses.occurrence.tree_importances import Defining, Importances, at_constant_rates
from resilspec.compiler.analyses.occurrence.tree_lines import encoded
from resilspec.compiler.derivation import Axis, Output, Variable
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.mathematics.times import ChanceBy, InOrder, Negated, Ranked, Total, Wait
from resilspec.compiler.resolve.common_causes import Share
from resilspec.compiler.resolve.events import TIME, Event, Gate, Subject
from resilspec.compiler.resolve.gates import (
    chains_in,
    check_sharing,
    inputs,
    is_parallel,
    is_sequential,
    members,
    negations,
)
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import gates

_SOLVED = (
    "Events that chains tie together form a Markov chain with no cycle, whose forward equations are integrated state "
    "by state. The gates above are expanded on one independent part after another."
)
_POSITIVE = "A decision diagram is run on each probability and its complement, so every term is positive."
_BY_MOVE = (
    "It is a sum, over the ways in which an event can complete the top, of the flow that way times the chance that "
    "the rest makes it decisive. Every term is positive."
)
_OF_ONE_TIME = ("recovery_rate", "most_likely_time", "likelihood", "mean_time")


class Tree:
    def __init__(self, scope: Scope, top: Subject, axis: Axis) -> None:
        check_sharing(scope, top)
        scope.settle()
        self._scope, self._top, self._axis, self._u = scope, top, axis, own_symbol("u")
        everything = members(top)
        for chain in filter(is_parallel, everything):
            warn_of_order(scope, chain)
        self._given = Declared(everything, axis.unit)
        self._numbers, self._time = self._given.numbers, cache(self._defined_time)
        self._is_affected = cache(self._has_vulnerable_event)
        self._importances: dict[Timing, Importances] = {}
        self.variables = [Variable(self._u, "length of a wait", axis.unit)]
        self.charts = [drawing(top, axis)] if isinstance(top, Gate) else []
        self.assumptions: tuple[str, ...] = (
            "Events are independent. Each has a constant rate, or else has happened at time 0 or never does.",
            "An event that is named twice is one event, so branches that share it are not independent.",
        )
        if chains_in(top):
            self.assumptions += (
                "Clocks start at time 0, but in a sequential chain each starts when the one before has rung.",
                "Steps of a parallel chain that happen at the same instant count as in order.",
            )
        if any(isinstance(event, Share) for event in self._numbers):
            self.assumptions += (
                "A member of a common cause fails by its own share, or by one that it has with others.",
            )
        self._varying = [event for event in self._numbers if event.has_varying_probability]
        for event in self._varying:
            require_probability(scope, event, axis.values[-1])
        self.is_monotone = not negations(top) and not self._varying
        self.omitted = () if self.is_monotone else _OF_ONE_TIME + ("eventual_probability",) * bool(self._varying)
        """The outputs that have no meaning for it."""
        if not self.is_monotone:
            self.assumptions += ("With a 'not' or a probability in t, P(t) is that the top holds at t: it may fall.",)

    def _has_vulnerable_event(self, subject: Subject, setting: Setting) -> bool:
        factors = setting.threat.factors if setting.threat else {}
        return subject in factors or any(self._is_affected(part, setting) for part in inputs(subject))

    def _defined_time(self, subject: Subject, setting: Setting) -> Use:
        """Returns an event's wait, or the time at which a gate or a chain happens."""
        if setting.threat and not self._is_affected(subject, setting):
            return self._time(subject, Setting(self._axis))
        star, unit = "*" if setting.threat else "", self._axis.unit
        if isinstance(subject, Event):
            meaning, wait = f"wait for {subject.name}{setting.under}", self._wait(subject, setting)
            remark = (
                "The wait for an event with a rate is exponential. One with a probability has no wait, or never ends."
            )
            return Measure(f"W{star}({subject.name})", meaning, wait, (), unit, "the events' waits", remark)()
        meaning, time = f"time at which {subject.name} happens{setting.under}", self._combined(subject, setting)
        remark = (
            "A gate for any happens at the least of its inputs' times, one for all at the greatest, and one for at "
            "least k at the k-th least. A parallel chain happens with its last step if the steps are in order, and a "
            "sequential one at the sum of its waits. An infinite time is never."
        )
        return Measure(f"T{star}({subject.name})", meaning, time, (), unit, "the times of gates and chains", remark)()

    def _wait(self, event: Event, setting: Setting) -> sp.Expr:
        if event.rate is None:
            return Wait(self._given(event).xreplace({TIME: self._u}), self._u)
        rate = stressed_rate(setting, self._numbers[event], event, self._given(event))
        return Wait(1 - sp.exp(-rate * self._u), self._u)

    def _combined(self, subject: Subject, setting: Setting) -> sp.Expr:
        times = [self._time(part, setting) for part in inputs(subject)]
        if isinstance(subject, Gate) and subject.is_negated:
            return Negated(times[0])
        if isinstance(subject, Gate) and subject.needed is not None:
            return Ranked(subject.needed, *times) if times else Wait(1 - subject.needed, self._u)
        return times[0] if len(times) == 1 else Total(*times) if is_sequential(subject) else InOrder(*times)

    def _probability(self, top: Subject, setting: Setting) -> Measure:
        meaning = "probability that it has happened by t" if self.is_monotone else "probability that it holds at t"
        t = self._axis.symbol
        return setting.measure("P", meaning, lambda: ChanceBy(self._time(top, setting), t), t)

    def timing(self, setting: Setting) -> Timing:
        t, tree = self._axis.symbol, encoded(self._top, setting.threat)
        probability = self._probability(self._top, setting)
        rates = [tree.values[clock] for clock in tree.plan.clocks]
        timing = Timing(setting, probability, len(rates) / sp.Add(*rates) if any(rates) else sp.S.One)
        for measure in (probability, timing.density, timing.eventual):
            measure.is_exact = True
        if not self.is_monotone:
            timing.density.meaning, timing.eventual.meaning = "rate of change of P(t)", "probability in the long run"
            timing.increment.meaning = "change in P(t) since the time before"
            timing.density.scale = probability() * (sp.Add(*rates) + (1 / t if self._varying else 0)) / 10
            timing.increment.scale = probability() + probability(self._axis.start)

        forms = ClosedForms(tree, t, self._scope.value)
        source = "Kolmogorov's forward equations and Shannon's expansion"
        probability.then("Closed form", _SOLVED, lambda _: forms.probability, source, is_slow=True)
        reason = "The probability's closed form is differentiated."
        timing.density.then("Closed form", reason, lambda _: forms.density, is_slow=True)
        reason = "Every exponential decays. This holds while the same rates are 0 as at the spec's values."
        timing.eventual.then("Closed form", reason, lambda _: forms.eventual, is_slow=True)

        def derived(event: Event, measure: Defining) -> list[tuple[Measure, str]]:
            top, wait = self._time(self._top, setting), self._time(event, setting)
            return at_constant_rates(timing, forms, top, wait, event, self.is_monotone, measure)

        tables = [tree.call(kernel, t) for kernel in (gates.importance, gates.fussell_vesely, gates.achievement_worth)]
        self._rank(Importances(timing, self._numbers, [event for _, event in tree.events], tables, derived))
        probability.computed(_POSITIVE, tree.call(gates.probability, t))
        timing.density.computed(_BY_MOVE, tree.call(gates.density, t) if rates or self._varying else sp.S.Zero)
        if not self._varying:
            timing.eventual.computed(_POSITIVE, tree.call(gates.probability, sp.oo))
            timing.increment.computed(_BY_MOVE, tree.call(gates.increment, self._axis.start, t) if rates else sp.S.Zero)
            timing.mode.computed(
                "Each peak is a root of the density's slope.", tree.call(gates.mode) if rates else sp.nan
            )
            timing.mean.computed("The trapezoid rule, in the logarithm of time.", tree.call(gates.mean))
        return timing

    def _rank(self, importances: Importances) -> None:
        self._importances[importances.timing] = importances
        self.charts.append(importances.ranking())

    def outputs(self, prefix: str, timing: Timing) -> Iterator[Output]:
        """Yields what a tree has and a chain lacks: its events' importances."""
        if timing in self._importances:
            yield from self._importances[timing].outputs(prefix)
