"""An event, a chain or a tree whose waits are not all exponential with constant rates, or whose events are repaired."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import sympy as sp

from resilspec.compiler.analyses.occurrence import stages
from resilspec.compiler.analyses.occurrence.clocked import Symbols, Timer
from resilspec.compiler.analyses.occurrence.timing import Setting, Timing
from resilspec.compiler.analyses.occurrence.tree import Tree
from resilspec.compiler.analyses.occurrence.tree_formula import ClosedForms
from resilspec.compiler.analyses.occurrence.tree_importances import OUTPUTS, Defining, Importances
from resilspec.compiler.analyses.occurrence.tree_lines import Encoded, encoded
from resilspec.compiler.derivation import Axis, Variable
from resilspec.compiler.mathematics.clocks import (
    Alternating,
    AtLeast,
    ClockedWait,
    FirstOutage,
    HasHeld,
    SlopeAfter,
    Steepest,
)
from resilspec.compiler.mathematics.measure import Measure, Stage, Use, evaluated
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.mathematics.times import ChanceWith, Wait
from resilspec.compiler.nodes import Quotient, call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.events import TIME, Chain, Event, Gate, Subject
from resilspec.compiler.resolve.gates import (
    chains_in,
    events_of,
    inputs,
    is_chain,
    is_parallel,
    is_sequential,
    members,
    negations,
)
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import waits
from resilspec.runtime.errors import InputError

TOLERANCE = 1e-9
_NESTED = (
    "The nested integral is taken one event at a time, by adaptive quadrature. Gates are expanded in a decision "
    "diagram. The first outage of repaired events comes from their Markov chain, by uniformisation."
)
_CHANGED = "The event's part of the tree is solved again. The top's probability is linear in that part's outcomes."
_NOTICEABLE = sp.Rational(1, 10**6)


def with_leaves(top: Subject, leaf: Callable[[Subject], Event | None]) -> Subject:
    """Returns the tree with these events in place of some of its parts."""

    @cache
    def rebuilt(subject: Subject) -> Subject:
        if (found := leaf(subject)) is not None:
            return found
        parts = tuple(map(rebuilt, inputs(subject)))
        return replace(subject, inputs=parts) if isinstance(subject, Gate) else Gate(subject.name, None, parts, ())

    return rebuilt(top)


def _split(top: Subject) -> tuple[Subject, set[Subject]]:
    """Returns the top as any of some independent branches, and those of them in which repairs matter."""
    if not any(event.repair for event in events_of(top)):
        return top, set()
    if isinstance(top, Gate) and negations(top):
        raise InputError(top.name.at, f"'{top.name}' has a 'not', so it has no first outage: leave out the repairs")
    pending, groups = [top], list[tuple[list[Subject], set[Event]]]()
    for part in pending:
        if isinstance(part, Gate) and part.needed == 1:
            pending += [below for below in part.inputs if below not in pending]
            continue
        events = set(events_of(part))
        joined, groups = [g for g in groups if g[1] & events], [g for g in groups if not g[1] & events]
        groups.append(([*(p for g in joined for p in g[0]), part], events.union(*(g[1] for g in joined))))

    def any_of(parts: list[Subject], name: str) -> Subject:
        return parts[0] if len(parts) == 1 else Gate(Text(name, top.name.at), sp.S.One, tuple(parts), ())

    branches = [any_of(parts, " or ".join(part.name for part in parts[:3])) for parts, _ in groups]
    repaired: set[Subject] = {
        b for b in branches if isinstance(b, Gate) and any(event.repair for event in events_of(b))
    }
    for branch, part in ((b, part) for b in branches if b in repaired for part in members(b)):
        if is_chain(part) or (isinstance(part, Event) and not replace(part, repair=None).is_plain):
            raise InputError(
                part.name.at,
                f"the first outage of '{branch.name}' counts repairs, which takes events with constant rates or "
                f"probabilities, but '{part.name}' is not one. The kind 'availability' takes it",
            )
    return any_of(branches, top.name), repaired


class GeneralTree(Tree):
    """`known` has the symbols that some events' rates and probabilities already have."""

    def __init__(
        self, scope: Scope, top: Subject, axis: Axis, known: Mapping[Event, Use] = {}, is_first: bool = True
    ) -> None:
        for event in (event for event in events_of(top) if event.has_varying_probability):
            cause = (
                f"the probability of '{event.name}' depends on t, so it cannot go with durations, repairs, rates in t"
            )
            raise InputError(event.name.at, f"{cause} or threats that pass: give it a rate or a duration")
        super().__init__(scope, top, axis)
        self.symbols = Symbols(
            Setting(axis), self._numbers, lambda event: known[event] if event in known else self._given(event)
        )
        self._known = known
        self._numbers |= {event: n for n, event in enumerate(dict.fromkeys([*known, *self._numbers]), 1)}
        self._first, self._repaired = _split(top) if is_first else (top, set())
        self._cycling = {event for gate in self._repaired for event in events_of(gate)}
        self.variables.append(Variable(own_symbol("s"), "time at which a wait starts", axis.unit))
        first = "Events are independent. Each happens when its clock has advanced by a draw of its own."
        self.assumptions = (first, *self.assumptions[1 + (not isinstance(top, Gate)) :])
        if self._repaired:
            self.assumptions += ("The time is that of the first outage. Repairs are exponential and independent.",)
        for event in self._numbers:
            if (variable := self.timer(event).variable) is not None:
                early = evaluated(variable.cdf(-(_NOTICEABLE**10) if variable.law.is_discrete else 0))
                cause = f"the duration of '{event.name}' is below 0 with the probability {{}}, and then counts as 0"
                scope.expect(early < _NOTICEABLE, event.name.at, cause, early)

    def timer(self, event: Event, setting: Setting | None = None) -> Timer:
        return self.symbols.timer(
            event, setting if setting and self._is_affected(event, setting) else self.symbols.normal
        )

    def time(self, subject: Subject) -> Use:
        """Returns the time at which it first happens, with no threat."""
        return self._time(subject, self.symbols.normal)

    def _defined_time(self, subject: Subject, setting: Setting) -> Use:
        found = super()._defined_time(subject, setting)
        measure = found.measure
        if isinstance(measure.defined_as, ClockedWait):
            measure.title = "the events' waits on their clocks"
            measure.remark = (
                "A wait starts at the time s. That is 0, but in a sequential chain the end of the step before."
            )
        elif isinstance(measure.defined_as, Alternating):
            measure.title, measure.remark, measure.unit = "the events' states", "Each is a Markov process.", None
            measure.meaning = measure.meaning.replace("wait for", "1 while down, and otherwise 0:", 1)
        elif isinstance(measure.defined_as, FirstOutage):
            measure.title, measure.remark = "first outages", "A gate holds while enough of its inputs do."
        return found

    def _wait(self, event: Event, setting: Setting) -> sp.Expr:
        timer, u = self.timer(event, setting), self._u
        if event in self._cycling:
            chance, rate = (timer.law(u), 0) if event.rate is None else (0, timer.speed.xreplace({TIME: u}))
            return Alternating(chance, rate, u, timer.repair_rate)
        if event.probability is not None:
            return Wait(timer.law(u), u)
        if event in self._known or not setting.is_plain([event]):
            return ClockedWait(timer.law(u), u)
        return super()._wait(event, setting)

    def _combined(self, subject: Subject, setting: Setting) -> sp.Expr:
        @cache
        def state(part: Subject) -> sp.Expr:
            if isinstance(part, Gate):
                return AtLeast(part.needed, *map(state, part.inputs))
            return self._time(part, setting)

        if subject in self._repaired:
            return FirstOutage(HasHeld(state(subject), self._u), self._u)
        return super()._combined(subject, setting)

    def _encoded(
        self, top: Subject, setting: Setting, is_within: bool = False
    ) -> tuple[Encoded, list[object], list[list[Event]]]:
        """Returns the tree over stand-ins, the runtime's values, and the events of each leaf in their order there."""
        leaves: dict[sp.Expr, Subject] = {}

        def stand_in(subject: Subject) -> Event | None:
            if isinstance(subject, Event) or is_sequential(subject) or (subject in self._repaired and not is_within):
                leaves[rate := sp.Dummy()] = subject
                return Event(subject.name, rate)
            return None

        tree, values, events = encoded(with_leaves(top, stand_in), None), list[object](), list[list[Event]]()
        for value in tree.values:
            if (leaf := leaves.get(value)) is None:
                values.append(value)
            elif isinstance(leaf, Gate):
                inner, own, under = self._encoded(leaf, setting, True)
                values.append((inner.lines, own))
                events.append([event for (event,) in under])
            else:
                events.append(list(leaf.steps) if isinstance(leaf, Chain) else [leaf])
                values.append([self.timer(event, setting).encoded for event in events[-1]])
        return tree, values, events

    def solution(self, subject: Subject, setting: Setting | None = None) -> sp.Expr:
        """Returns the call that gives the runtime's `Solution`."""
        tree, values, _ = self._encoded(subject, setting or self.symbols.normal)
        return call(waits.solved, subject.name.at, tree.lines, values)

    def timing(self, setting: Setting) -> Timing:
        if setting.is_plain(self._numbers):
            return super().timing(setting)
        t, start, solution = self._axis.symbol, self._axis.start, self.solution(self._first, setting)
        probability = self._probability(self._first, setting)
        timing = Timing(setting, probability, sp.S.One)
        timing.density.defined_as = SlopeAfter(probability(self._u), (self._u, t, t))
        timing.mode.defined_as = Steepest(probability(), (t, 0, sp.oo))
        timing.mode.scale, timing.increment.scale = self._axis.values[-1] / 100, probability() / 1000
        if not self.is_monotone:
            timing.density.scale, timing.increment.scale = probability() / t, probability() + probability(start)
        reason = (
            "Exponential phases are solved by residues, from one step in their rates to the next. Gates are expanded."
        )
        probability.then("Closed form", reason, lambda _: self._closed_form(setting), is_slow=True)
        if self._phases(setting) is not None:
            reason = "The probability's closed form is differentiated."
            timing.density.then("Closed form", reason, lambda _: self._slope(probability), is_slow=True)
        probability.computed(_NESTED, call(waits.measured, solution, "probability", t))
        timing.density.computed("The same integrals give it.", call(waits.measured, solution, "density", t))
        method = "It is the change in the smaller of the probability and its complement."
        timing.increment.computed(method, call(waits.measured, solution, "increment", start, t))
        timing.eventual.computed("The integrals are taken through all time.", field(solution, "eventual"))
        timing.mean.computed("Adaptive quadrature of the chance of still waiting.", field(solution, "mean"))
        timing.mode.computed(
            "The highest peaks on a grid that resolves the density are closed in on.", field(solution, "mode")
        )
        for measure in (
            probability,
            timing.density,
            timing.increment,
            timing.eventual,
            timing.mean,
            timing.recovery_rate,
        ):
            measure.tolerance, measure.is_exact = TOLERANCE, True
        if isinstance(self._top, Gate):
            self._rank(self._ranked(timing, solution))
        return timing

    def _slope(self, probability: Measure) -> sp.Expr | None:
        form = probability.form(Stage.DERIVED)
        return None if form is probability.definition else form.diff(TIME)

    def _phases(self, setting: Setting) -> tuple[sp.Expr, sp.Expr, list[sp.Expr]] | None:
        """Returns a chain as the chance of its events with no wait, its fixed waits' sum, and its phases' rates."""
        if not isinstance(self._top, Chain):
            return None
        weight, delay, rates = sp.S.One, sp.S.Zero, list[sp.Expr]()
        for timer in (self.timer(event, setting) for event in self._top.steps):
            if timer.event.probability is not None and not (rates and is_parallel(self._top)):
                weight *= timer.law(TIME)
            elif timer.phases and (len(timer.phases) == 1 or is_sequential(self._top)):
                rates += timer.phases
            elif timer.event.duration and not (timer.variable or timer.windows or is_parallel(self._top)):
                delay += self.timer(timer.event).length
            else:
                return None
        return weight, delay, rates

    def _closed_form(self, setting: Setting) -> sp.Expr | None:
        def value(form: sp.Expr) -> sp.Expr | None:
            return self._scope.value(evaluated(form))

        if phases := self._phases(setting):
            weight, delay, rates = phases
            return stages.probability(weight, rates, is_parallel(self._top), delay, TIME, value)
        if self._repaired or chains_in(self._top):
            return None
        static = with_leaves(
            self._top, lambda e: Event(e.name, None, self.timer(e, setting).law(TIME)) if isinstance(e, Event) else None
        )
        return ClosedForms(encoded(static, None), TIME, value).probability

    def _ranked(self, timing: Timing, solution: sp.Expr) -> Importances:
        setting, t, chance = timing.setting, self._axis.symbol, timing.probability()
        tree, _, leaves = self._encoded(self._first, setting)
        tied = {event.name for event in tree.tied}
        owners = {step: part.name for part in members(self._first) if is_sequential(part) for step in inputs(part)}
        alone = {e for e, *rest in leaves if not rest and e not in self._cycling and owners.get(e, e.name) not in tied}

        def derived(event: Event, measure: Defining) -> list[tuple[Measure, str]]:
            top, own = self._time(self._first, setting), self._time(event, setting)
            at_once, never = (ChanceWith(top, t, own, has_happened) for has_happened in (True, False))
            over = self.timer(event, setting).law(t)
            found = [
                measure("B", lambda: at_once - never if event in alone else Quotient(chance - never, over)),
                measure("FV", lambda: 1 - Quotient(never, chance)),
                measure("RAW", lambda: Quotient(at_once, chance)),
            ]
            for each, scale in zip(found, (never / 1000 if event in alone else chance / over, 1, 1), strict=True):
                each.scale, each.tolerance = sp.S(scale), TOLERANCE
            return [(each, _CHANGED) for each in found]

        tables = [call(waits.measured, solution, name, t) for name in OUTPUTS]
        return Importances(timing, self._numbers, [event for leaf in leaves for event in leaf], tables, derived)
