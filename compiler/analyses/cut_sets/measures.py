"""The minimal cut sets of a tree: their number by order, and the likeliest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache

import sympy as sp

from resilspec.compiler.analyses.cut_sets.keys import CutSets
from resilspec.compiler.analyses.occurrence.tree_events import TITLE, Declared, require_probability
from resilspec.compiler.analyses.occurrence.tree_lines import check_size
from resilspec.compiler.analyses.random_variables import RandomVariable
from resilspec.compiler.derivation import Axis, Derivation, Output, Variable
from resilspec.compiler.mathematics.cut_sets import Cause, Likeliest, MinimalSets, SetCount
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Indicator, Label
from resilspec.compiler.mathematics.times import Ranked
from resilspec.compiler.nodes import call, field, symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.events import Duration, Event, Gate, Subject
from resilspec.compiler.resolve.gates import (
    chains_in,
    check_sharing,
    inputs,
    members,
    negations,
)
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.gates import cut_sets
from resilspec.runtime.program import Answer

_Variables = Callable[[Distribution], RandomVariable]
_MOST_LISTED = 10
_RAUZY = "Rauzy (1993), New algorithms for fault trees analysis"
_COUNTED = "The sets are held in a zero-suppressed decision diagram, whose paths are counted."
_SEARCHED = "The diagram of the sets is searched from its likeliest path on."
_COUNT = Answer("Minimal cut sets")


def derive(scope: Scope, name: Text, entry: CutSets) -> Derivation:
    top = scope.subjects[entry.of]
    for negation in negations(top)[:1]:
        cause = f"'{top.name}' has no minimal cut sets, since its tree has a 'not': '{negation.name}'"
        raise InputError(entry.of.at, cause)
    check_sharing(scope, top)
    time = None if entry.time is None else scope.time(entry.time, "'time'")
    scope.settle()
    everything = members(top)
    declared = Declared(everything, scope.units.time)
    gates = [subject for subject in everything if not isinstance(subject, Event)]
    position = {subject: index for index, subject in enumerate([*declared.numbers, *gates])}
    structure = tuple(" ".join(str(position[part]) for part in inputs(gate)) for gate in gates)
    arguments = len(declared.numbers), structure, [_needed(gate) for gate in gates]
    counts = _counts_in_the_spec(scope, top, *arguments)

    found, family = call(cut_sets.minimal, top.name.at, *arguments), _family(everything, declared.numbers)
    highest = max(len(counts) - 1, 1)
    if any(needed.free_symbols for needed in arguments[2]):
        cause = f"count_by_order ends at order {highest}, as at the spec's own values, but the highest is now {{}}"
        scope.expect(field(found, "highest") <= highest, entry.at, cause, field(found, "highest"))
    orders = _axis(scope, "order", highest, entry.at)
    count = Measure("N", "number of minimal cut sets", SetCount(family))
    by_order = Measure(
        "N", "number of minimal cut sets of each order", SetCount(family, orders.symbol), (orders.symbol,)
    )
    outputs = [
        Output("count", count.computed(_COUNTED, field(found, "count"))(), kind="count", answer=_COUNT),
        Output(
            "count_by_order",
            by_order.computed(_COUNTED, call(cut_sets.of_order, found, orders.symbol))(),
            orders,
            "count",
            answer=Answer(),
        ),
    ]
    variables, drawn = [Variable(orders.symbol, "number of events in a set")], []
    assumptions = ["A member of a common cause stands for its own share only.", "A house event is in no set."]
    if chains_in(top):
        assumptions.append(
            "A chain counts as all of its steps, in any order. So a set's probability is an upper bound."
        )
    if entry.time is not None and time is not None:
        scope.require(time >= 0, entry.time.at, "'time' cannot be negative, but is {}", time)
        ranks = _axis(scope, "rank", max(min(sum(counts), _MOST_LISTED), 1), entry.at)
        t = given("t", "time", time, scope.time_unit(entry.time.at))
        variable = cache(lambda distribution: RandomVariable(distribution.quantity.expr, distribution.law))
        chances = {event: _chance(scope, event, declared, variable, t, time) for event in declared.numbers}
        outputs += _likeliest(family, found, chances, ranks)
        variables.append(Variable(ranks.symbol, "place among the sets, from the likeliest"))
        names, values = ([output.uses[""].measure(rank) for rank in ranks.values] for output in outputs[2:])
        drawn.append(
            call(charts.ranking, "The likeliest minimal cut sets", "Cut set", names, [("Probability", values)])
        )
        assumptions.append("Events are independent, and each one's wait starts at time 0.")
    return Derivation(f"Cut sets of {top.name}", tuple(outputs), tuple(assumptions), tuple(variables), tuple(drawn))


def _needed(gate: Subject) -> sp.Expr:
    return gate.needed if isinstance(gate, Gate) and gate.needed is not None else sp.Integer(len(inputs(gate)))


def _counts_in_the_spec(
    scope: Scope, top: Subject, events: int, structure: tuple[str, ...], needed: list[sp.Expr]
) -> tuple[int, ...]:
    """Returns the count of each order, from 0. They tell how long the lists are."""
    known = [value for value in map(scope.value, needed) if value is not None]
    if len(known) < len(needed):
        raise InputError(top.name.at, "for cut sets, 'at_least' cannot depend on another analysis")
    check_size(top, events)
    return cut_sets.minimal(top.name.at, events, structure, tuple(map(float, known))).by_order


def _axis(scope: Scope, name: str, last: int, at: Place) -> Axis:
    along = symbol(name if name not in scope.spec.declarations else f"{name} of a set")
    return Axis(along, tuple(map(sp.Integer, range(1, last + 1))), at)


def _family(everything: list[Subject], numbers: Mapping[Event, int]) -> Use:
    times: dict[Subject, sp.Expr] = {}
    for subject in everything:
        meaning = f"time at which {subject.name} happens"
        if isinstance(subject, Event):
            time = Measure(f"W({subject.name})", meaning, Cause(numbers[subject]), title="the events")
        else:
            form = Ranked(_needed(subject), *map(times.get, inputs(subject)))
            time = Measure(f"T({subject.name})", meaning, form, title="the times of gates")
            time.remark = "A gate that needs k of its inputs happens at the k-th least of their times."
        times[subject] = time()
    remark = "A cut set brings the top about if only its events happen. It is minimal if none within it does."
    return Measure(
        r"\mathcal{C}", "minimal cut sets", MinimalSets(times[everything[-1]]), remark=remark, source=_RAUZY
    )()


def _over_by(name: str, number: int, duration: Duration, variable: _Variables, t: Use) -> Use:
    meaning = f"time for each unit of the draw of {name}" if duration.distribution else f"duration of {name}"
    length = given(f"d_{number}", meaning, duration.length)
    over = variable(duration.distribution).cdf(t / length) if duration.distribution else Indicator(length <= t)
    return Measure(f"q_{number}", f"probability that {name} holds at t", over, title=TITLE)()


def _chance(scope: Scope, event: Event, declared: Declared, variable: _Variables, t: Use, time: sp.Expr) -> sp.Expr:
    """Returns the probability that an event holds at the time."""
    if event.has_varying_rate or (event.duration and event.repair):
        what = "a rate that varies" if event.has_varying_rate else "a duration with a repair"
        raise InputError(event.name.at, f"cut sets with {what}, as '{event.name}' has, are only counted: omit 'time'")
    if event.duration:
        return _over_by(event.name, declared.numbers[event], event.duration, variable, t)
    require_probability(scope, event, time)
    return declared.holding(event, t)


def _likeliest(family: Use, found: sp.Expr, chances: Mapping[Event, sp.Expr], ranks: Axis) -> Iterator[Output]:
    names, r, each = [str(event.name) for event in chances], ranks.symbol, sp.Tuple(*chances.values())
    chosen = call(cut_sets.at_rank, call(cut_sets.ranked, found, each, names), r)
    remark = "A set's probability is the product of its events'. A tie goes to the event that is declared first."
    listed = Likeliest(family, r, each, sp.Tuple(*map(Label, names)))
    events = Measure("C", "events of the likeliest minimal cut sets", listed, (r,), remark=remark)
    chance = Measure("Q", "probability of the likeliest minimal cut sets", Likeliest(family, r, each), (r,))
    events.computed(_SEARCHED, field(chosen, "events"))
    chance.computed(_SEARCHED, field(chosen, "probability"))
    yield Output("likeliest", events(), ranks, "text", answer=Answer("Likeliest cut set", places="first"))
    answer = Answer("Probability of that set", places="first", form="chance")
    yield Output("likeliest_probability", chance(), ranks, answer=answer)
