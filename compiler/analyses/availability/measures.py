"""Hashimoto's reliability, frequency of failure and duration of failure, in continuous time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from resilspec.compiler.analyses.availability.components import Component, component
from resilspec.compiler.analyses.availability.keys import Availability
from resilspec.compiler.analyses.occurrence.general import TOLERANCE, GeneralTree, with_leaves
from resilspec.compiler.analyses.occurrence.tree_formula import ClosedForms
from resilspec.compiler.analyses.occurrence.tree_lines import encoded
from resilspec.compiler.analyses.rrv.measures import HASHIMOTO
from resilspec.compiler.derivation import Axis, Derivation, Output, Variable, time_axis
from resilspec.compiler.mathematics.measure import Measure, Use, uses
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.mathematics.times import ChanceBy, ChanceGiven, Negated, Ranked, Wait
from resilspec.compiler.nodes import Quotient, call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.events import TIME, Event, Gate, Subject
from resilspec.compiler.resolve.gates import events_of, members
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts, gates
from resilspec.runtime.program import Answer

_U = own_symbol("u")
_EXPANDED = "The gates are expanded on one independent part after another."
_POSITIVE = "A decision diagram is run on each probability and its complement, so every term is positive."
_ASSUMPTIONS = (
    "Each event is repaired by itself, after an exponential wait, and goes on failing while the system is down.",
    "These are Hashimoto's measures in continuous time: the availability is his reliability, the outage frequency his "
    "probability of entering failure, and the mean outage duration one over his resiliency.",
    "An event with a probability stays as it was at time 0, and the measures are averaged over it.",
)


class _Moment:
    """The system at one moment, in which each part is down with some chance, independently of the others."""

    def __init__(self, scope: Scope, top: Subject, chances: Mapping[Subject, sp.Expr], letter: str, when: str) -> None:
        self._chances, self._letter, self._when, self.state = chances, letter, when, cache(self._state)
        self.stand_ins = {part: Event(part.name, None, chance) for part, chance in chances.items()}
        self.tree = encoded(with_leaves(top, self.stand_ins.get), None)
        self.forms, self.top = ClosedForms(self.tree, TIME, scope.value), self.state(top)

    def _state(self, part: Subject) -> Use:
        form: sp.Expr
        if not isinstance(part, Gate) or part in self._chances:
            form = Wait(self._chances[part], _U)
        elif part.is_negated:
            form = Negated(self.state(part.inputs[0]))
        else:
            needed = sp.S(part.needed)
            form = Ranked(needed, *map(self.state, part.inputs)) if part.inputs else Wait(1 - needed, _U)
        meaning, title = f"0 if {part.name} holds {self._when}, and otherwise infinite", f"what holds {self._when}"
        return Measure(f"{self._letter}({part.name})", meaning, form, title=title)()

    def probability(self, measure: Measure, call: sp.Expr, is_complement: bool = False) -> Measure:
        def closed(_: sp.Expr) -> sp.Expr | None:
            found = self.forms.probability
            return sp.S.One - found if is_complement and found is not None else found

        measure.is_exact = True
        return measure.then("Closed form", _EXPANDED, closed, "Shannon's expansion", True).computed(_POSITIVE, call)


def _parts(scope: Scope, top: Subject) -> list[Subject]:
    """Returns the events and the whole chains under the gates. They must share nothing."""
    pending, parts = [top], list[Subject]()
    for part in pending:
        if isinstance(part, Gate) and (part.needed is not None or part.is_negated):
            pending += [below for below in part.inputs if below not in pending]
        else:
            parts.append(part)
    for event, count in Counter(event for part in parts for event in events_of(part)).items():
        if count > 1:
            scope.report(event.name.at, f"'{event.name}' is in a chain, so for an availability nothing else can use it")
        if event.repair and event.has_varying_rate:
            scope.report(event.name.at, f"the rate of '{event.name}' depends on t, so its failures have no long run")
        if not event.repair and event.probability is None:
            scope.expect(False, event.name.at, f"'{event.name}' is never repaired, so in the long run it has happened")
    for gate in (part for part in members(top) if isinstance(part, Gate) and part.is_negated):
        if any(event.repair for event in events_of(gate)):
            scope.report(gate.name.at, f"'{gate.name}' negates a repaired event, so a repair could set off an outage")
    scope.settle()
    return parts


def derive(scope: Scope, name: Text, entry: Availability) -> Derivation:
    top, unit = scope.subjects[entry.of], scope.time_unit(entry.at)
    axis = time_axis(scope, entry.times, not entry.is_list("times")) if entry.times else None
    tree = GeneralTree(scope, top, axis or Axis(scope.bind("t", entry.at).expr, (), entry.at, unit), is_first=False)
    parts: dict[Subject, Component] = {part: component(tree, part, unit) for part in _parts(scope, top)}

    run = _Moment(scope, top, {part: own.down for part, own in parts.items()}, "S", "in the long run")
    complements = {1 - own.down: own.up for own in parts.values()}
    solved = replace(run.tree, values=tuple(complements.get(value, value) for value in run.tree.values))
    down = Measure("U", "long-run share of time in which it is down", ChanceBy(run.top, 0))
    up = Measure("alpha", "long-run share of time in which it is up", 1 - ChanceBy(run.top, 0), source=HASHIMOTO)
    run.probability(down, solved.call(gates.probability, sp.S.Zero))
    run.probability(up, solved.call(gates.complement, sp.S.Zero), is_complement=True)

    entries = dict.fromkeys(tree.symbols.numbers, sp.S.Zero)
    for event, own in parts.items():
        if isinstance(event, Event) and own.frequency is not None:
            held, spared = (ChanceGiven(run.top, 0, run.state(event), is_down) for is_down in (True, False))
            meaning, stand_in = f"probability that the rest leave {event.name} decisive", run.stand_ins[event]
            decisive = Measure(f"B({event.name})", meaning, held - spared, title="Birnbaum importance", is_exact=True)
            decisive.then(
                "Closed form", _EXPANDED, partial(lambda e, _: run.forms.importances.get(e), stand_in), is_slow=True
            )
            decisive.computed(_POSITIVE, field(solved.call(gates.importance, sp.S.Zero), run.tree.rows[stand_in]))
            entries[event] = own.frequency * decisive()
    remark = "An outage starts when an event happens while the rest leave it decisive."
    meaning, total = "outages in a unit of time", sp.Add(*entries.values())
    frequency = Measure("rho", meaning, total, unit=unit**-1, remark=remark, source=HASHIMOTO)
    remark = "It is one over the resiliency."
    duration = Measure(
        "T_F", "mean duration of an outage", Quotient(down(), frequency()), unit=unit, remark=remark, source=HASHIMOTO
    )
    shares = {}
    for event, entry_rate in entries.items():
        meaning, share = f"share of outages that {event.name} sets off", Quotient(entry_rate, frequency())
        shares[str(event.name)] = Measure(f"s({event.name})", meaning, share, title="shares of outages")()
    weakest = Answer("Weakest link", pick="greatest", measure="it sets off {} of the outages", form="share")
    outputs = [
        Output("availability", up(), answer=Answer("Availability", form="share")),
        Output("unavailability", down(), answer=Answer()),
        Output("outage_frequency", frequency(), answer=Answer("Frequency of outages")),
        Output("mean_outage_duration", duration(), answer=Answer("Mean length of an outage")),
        Output("outage_share", shares, about="Share of outages that each event sets off", answer=weakest),
    ]
    is_closed = all(isinstance(part, Event) and replace(part, repair=None).is_plain for part in parts)
    if not is_closed:
        for measure in (use.measure for output in outputs for use in output.uses.values()):
            measure.tolerance = TOLERANCE
    drawn = [
        *tree.charts,
        call(
            charts.ranking, "What sets off the outages", "Event", [*shares], [("Share of outages", [*shares.values()])]
        ),
    ]
    if axis:
        now = _Moment(scope, top, {part: own.down_at for part, own in parts.items()}, "S_t", "at t")
        later = Measure("U_t", "probability that it is down at t", ChanceBy(now.top, TIME), (TIME,))
        later.tolerance = max([1e-12, *(use.measure.tolerance for own in parts.values() for use in uses(own.down_at))])
        now.probability(later, now.tree.call(gates.probability, TIME))
        outputs.append(Output("unavailability_at", later(), axis, answer=Answer()))
    variables = (*tree.variables, *([Variable(TIME, "time", unit)] if axis else []))
    found = Derivation(f"Availability of {top.name}", tuple(outputs), _ASSUMPTIONS, variables, tuple(drawn))
    return found if is_closed else replace(found, points=2)
