"""The independent parts of a repaired system: how much of the time each is down, and how often it fails."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1

from resilspec.compiler.analyses.occurrence import tree_events
from resilspec.compiler.analyses.occurrence.general import TOLERANCE, GeneralTree
from resilspec.compiler.mathematics.clocks import Area, UnderRepair
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.times import ChanceBy
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.events import TIME, Event, Subject
from resilspec.runtime import waits

_RENEWAL = "the renewal-reward theorem"


class Component(NamedTuple):
    down: sp.Expr
    up: sp.Expr
    """Both are shares of the long run."""
    down_at: sp.Expr
    frequency: Use | None = None


def component(tree: GeneralTree, part: Subject, unit: Unit) -> Component:
    """Returns the measures of an event, or of a chain of events that are not repaired."""
    if isinstance(part, Event) and part.probability is not None:
        chance = tree.symbols.declared(part)
        return Component(chance, 1 - chance, chance)
    return _repaired(tree, part, unit) if isinstance(part, Event) and part.repair else _lasting(tree, part)


def _measure(letter: str, part: Subject, title: str, form: sp.Expr, unit: Unit = ONE, source: str = "") -> Measure:
    """Returns a measure of one part. The title has `{}` for its name."""
    arguments = (TIME,) if title.endswith(" t") else ()
    meaning, title = title.format(part.name), title.format("each part")
    return Measure(f"{letter}({part.name})", meaning, form, arguments, unit, title, source=source)


def _lasting(tree: GeneralTree, part: Subject) -> Component:
    down_at = _measure("q", part, "probability that {} has happened by t", ChanceBy(tree.time(part), TIME))
    down = _measure("Q", part, "probability that {} ever happens", sp.Limit(down_at(), TIME, sp.oo))
    if isinstance(part, Event) and part.is_plain:
        rate = tree.symbols.declared(part)
        down_at.then("Closed form", "Its wait is exponential.", lambda _: -expm1(-rate * TIME))
        down.then("Closed form", "A clock with rate 0 never rings.", lambda _: sp.Piecewise((1, rate > 0), (0, True)))
    else:
        down_at.computed("As for its occurrence.", call(waits.measured, tree.solution(part), "probability", TIME))
        down.computed("As for its occurrence.", field(tree.solution(part), "eventual"))
        down.tolerance = down_at.tolerance = TOLERANCE
    return Component(down(), 1 - down(), down_at())


def _repaired(tree: GeneralTree, event: Event, unit: Unit) -> Component:
    timer = tree.timer(event)
    repair = timer.repair_rate
    if event.duration:
        mean = timer.length
        if timer.variable:
            area = _measure("m", event, "mean wait for {}", Area(1 - timer.law(TIME), (TIME, 0, sp.oo)), unit)
            area.tolerance = TOLERANCE
            mean = area.computed("Adaptive quadrature.", field(tree.solution(event), "mean"))()
        cycle = mean + 1 / repair
        down, up, frequency = 1 / (repair * cycle), mean / cycle, 1 / cycle
        later = _measure("q", event, "probability that {} is down at t", UnderRepair(tree.time(event), repair, TIME))
        cycles, later.tolerance = call(waits.cycling, timer.encoded), 1e-5
        now = later.computed(
            "Repairs are added one by one, until it settles.", call(waits.measured, cycles, "down", TIME)
        )()
    else:
        rate = timer.pace
        down, up, frequency = rate / (rate + repair), repair / (rate + repair), rate * repair / (rate + repair)
        now = tree_events.down_at(event, f"q({event.name})", rate, repair, TIME)
    return Component(
        _measure("Q", event, "share of time in which {} is down", down, source=_RENEWAL)(),
        _measure("A", event, "share of time in which {} is up", up, source=_RENEWAL)(),
        now,
        _measure("w", event, "frequency with which {} fails", frequency, unit**-1, _RENEWAL)(),
    )
