"""A life as a recurrence: its state after event k follows from the state after the event before."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import sympy as sp

from resilspec.compiler.analyses.life_cycle.draws import LIFE, STORM, Draws
from resilspec.compiler.analyses.life_cycle.life import SINCE, Life
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import First, Indicator, Label, Last, own_symbol
from resilspec.compiler.mathematics.substitution import greatest, least
from resilspec.compiler.read.units import Unit

SOURCE = "this project's model, after the sketch in US Army Corps of Engineers report ERDC/CHL CR-19-1"
EVENT, CAPACITY = own_symbol("k", integer=True), own_symbol("x")

_k, _n, _x = EVENT, LIFE, CAPACITY
_NEAR_THE_HORIZON = sp.Rational(1, 10**9)
_NEARLY_FULL = sp.Rational(1, 2**38)
_HAIR = sp.Rational(1, 10**20)
_DECLARED, _AHEAD, _STATE = "the asset", "what lies ahead", "from event to event"


class Events:
    def __init__(self, life: Life, draws: Draws, horizon: Use) -> None:
        self._life, self._draws, self._horizon, self._time_unit = life, draws, horizon, horizon.measure.unit
        self._is_scheduled = life.every != sp.oo
        self._is_triggered = life.fixed["nourished"] != -sp.oo and not self._is_scheduled
        self._interval = given("tau", "time between scheduled visits", life.every, self._time_unit)
        self._declare()
        built = self.fixed("built", "c_0", "capacity at time 0", life.unit)
        self.event = _state("e", "event k of life n", Label("start"), self._next_event)
        self.time = _state("t", "time of event k", 0, self._next_time, self._time_unit)
        self.capacity = _state(
            "c", "capacity after event k, or that left by the failure", built, self._next_capacity, life.unit
        )
        self._is_down = _state("r", "1 while the asset is rebuilt, and otherwise 0", 0, self._next_is_down)
        self.failed_at = _state("b", "time of the last failure", 0, self._next_failed_at, self._time_unit)
        self.storms = _state("s", "storms so far", 0, lambda: self.storms(_k - 1, _n) + Indicator(self.is_storm))
        self._visits = _state("m", "scheduled visits so far", 0, self._next_visits)
        self.count = Measure("K", "events in life n", First(self.is_one_of("end"), (_k, 1, sp.oo)), (_n,), title=_STATE)
        self.event.remark = "Of events that fall at one time, the first listed comes first."

    def declared(self, name: str, meaning: str, value: sp.Basic, unit: Unit | None = None) -> Callable[..., Use]:
        """Returns one of the spec's expressions in life n, as a function of the capacity and of the storm."""
        written = value.xreplace({self._life.capacity: _x, **self._draws.values})
        arguments = tuple(s for s in (STORM, _n, _x) if s in written.free_symbols)
        measure = Measure(name, meaning, written, arguments, unit, _DECLARED)
        return lambda capacity=_x, storm=STORM: measure(*({_x: capacity, STORM: storm}.get(s, s) for s in arguments))

    def fixed(self, key: str, name: str, meaning: str, unit: Unit | None) -> Use:
        return self.declared(name, meaning, self._life.fixed[key], unit)()

    def _declare(self) -> None:
        life, unit, time = self._life, self._life.unit, self._time_unit
        self._wear = self.fixed("wear", "w", "wear in a unit of time", time and unit / time)
        self._ceiling = self.fixed("ceiling", "c_max", "capacity at which growth stops", unit)
        self._rebuilt = self.fixed("rebuilt", "c_R", "capacity after rebuilding", unit)
        self._nourished = self.fixed("nourished", "c_N", "capacity after nourishment", unit)
        self._severity = self.declared("D", "severity of storm j at the capacity x", life.severity, unit)
        self._fails = self.declared("F", "the failure set in storm j, at the capacity x", life.failure)
        self._has_failed = self.declared("F_0", "the failure set between storms", life.calm_failure)
        self._is_wanted = self.declared("W", "the condition for nourishment", life.trigger)
        if life.trigger is sp.true:
            self._is_wanted = lambda *_: sp.true
        rebuilding = partial(Measure, title="rebuilding", source=SOURCE)
        self.duration = rebuilding("d", "time to rebuild", life.profile.duration if life.profile else 0, unit=time)()
        self.performance = rebuilding("q", "performance at the time a after a failure", life.course[0], (SINCE,))
        regained = life.course[1].xreplace({life.course[0]: self.performance()} if life.course[0].has(SINCE) else {})
        self._regained = rebuilding("g", "share of the lost performance that is regained", regained, (SINCE,))

    def is_one_of(self, *events: str) -> sp.Basic:
        """Returns the condition that event k is one of these."""
        return sp.Or(*(sp.Eq(self.event(), Label(event), evaluate=False) for event in events))

    @property
    def is_storm(self) -> sp.Basic:
        return self.is_one_of("storm", "breach")

    @property
    def is_failure(self) -> sp.Basic:
        return self.is_one_of("breach", "worn out")

    @property
    def was_down(self) -> sp.Basic:
        return self._is_down(_k - 1, _n) > 0

    @property
    def _now(self) -> Use:
        return self.time(_k - 1, _n)

    @property
    def _held(self) -> Use:
        return self.capacity(_k - 1, _n)

    @property
    def _storm_time(self) -> Use:
        return self._draws.storm_time(self.storms(_k - 1, _n) + 1, _n)

    @property
    def _visit_time(self) -> sp.Expr:
        return (self._visits(_k - 1, _n) + 1) * self._interval if self._is_scheduled else sp.oo

    @cached_property
    def _last(self) -> Use:
        meaning = "last moment that counts: what falls at the horizon does not, even if it is rounded"
        return Measure("T_0", meaning, (1 - _NEAR_THE_HORIZON) * self._horizon, unit=self._time_unit, title=_AHEAD)()

    @cached_property
    def _due(self) -> Use:
        due = least(self._storm_time, self._visit_time, self._last)
        return _ahead("u", "time of the next storm or visit, or the end", due, self._time_unit)

    @cached_property
    def met(self) -> Use:
        """The capacity that the next storm or visit meets, if nothing comes before it."""
        held, worn = self._held, self._held - self._wear * (self._due - self._now)
        if self._life.fixed["ceiling"] != sp.oo:
            worn = least(worn, greatest(held, self._ceiling))
        rising = held + (self._rebuilt - held) * self._regained(self._due - self.failed_at(_k - 1, _n))
        cases = sp.Piecewise((rising, self.was_down), (worn, True))
        return _ahead("p", "capacity at the time u, if nothing comes before", cases, self._life.unit)

    @cached_property
    def _left(self) -> Use:
        taken = greatest(0, self._severity(self.met, self.storms(_k - 1, _n) + 1))
        return _ahead("l", "capacity that the next storm leaves", self.met - taken, self._life.unit)

    def _edge(self, letter: str, what: str, holds: sp.Basic, start: sp.Expr) -> tuple[Use, Use]:
        """The first capacity on the way to p at which a condition holds, and the time at which it is reached."""
        cases = (Last(holds, (_x, self.met, start)), self._wear >= 0), (First(holds, (_x, start, self.met)), True)
        edge = _ahead(f"x^{letter}", f"first capacity on the way {what}", sp.Piecewise(*cases), self._life.unit)
        wait = (self._held - edge) / self._wear
        times = (sp.oo, self.was_down), (self._now, sp.Eq(edge, self._held)), (self._now + wait, wait > 0)
        meaning = f"time at which x^{letter} is reached, if it is"
        return edge, _ahead(f"t^{letter}", meaning, sp.Piecewise(*times, (sp.oo, True)), self._time_unit)

    @cached_property
    def _failure_edge(self) -> tuple[sp.Expr, sp.Expr]:
        if self._life.calm_failure is sp.false:
            return sp.nan, sp.oo
        return self._edge("F", "that is in the failure set", self._has_failed(), self._held)

    @cached_property
    def _trigger_edge(self) -> tuple[Use, Use]:
        return self._edge("W", "that calls for nourishment", self._is_wanted(), least(self._held, self._nourished))

    def _just_past(self, edge: sp.Expr) -> sp.Expr:
        """Returns a capacity a hair beyond the edge, since a set such as x < 10 does not hold its own edge."""
        return edge - _HAIR * sp.sign(self._wear) * (abs(edge) + abs(self._held))

    @property
    def before_nourishment(self) -> sp.Expr:
        return self._just_past(self._trigger_edge[0]) if self._is_triggered else self.met

    def _has_room(self, capacity: sp.Expr) -> sp.Basic:
        return self._nourished - capacity > _NEARLY_FULL * abs(capacity)

    def _next_event(self) -> sp.Expr:
        is_down, worn_out = self.was_down, self._failure_edge[1]
        cases = [("rebuilt", is_down & (self.failed_at(_k - 1, _n) + self.duration <= self._due))]
        if self._is_triggered:
            edge, time = self._trigger_edge
            cases.append(("nourishment", (time < least(worn_out, self._last)) & self._has_room(edge)))
        if worn_out != sp.oo:
            cases.append(("worn out", worn_out < self._last))
        cases.append(("end", self._due >= self._last))
        if self._is_scheduled:
            is_visit = self._visit_time <= self._storm_time
            cases.append(("nourishment", is_visit & ~is_down & self._is_wanted(self.met) & self._has_room(self.met)))
            cases.append(("visit", is_visit))
        is_still_failed = is_down & self._has_failed(self.met)
        cases.append(("breach", self._fails(self._left, self.storms(_k - 1, _n) + 1) & ~is_still_failed))
        return sp.Piecewise(*((Label(event), holds) for event, holds in cases), (Label("storm"), True))

    def _next_time(self) -> sp.Expr:
        times = {"rebuilt": self.failed_at(_k - 1, _n) + self.duration, "end": self._horizon}
        times |= {"worn out": self._failure_edge[1]} if self._failure_edge[1] != sp.oo else {}
        times |= {"nourishment": self._trigger_edge[1]} if self._is_triggered else {}
        return sp.Piecewise(*((time, self.is_one_of(event)) for event, time in times.items()), (self._due, True))

    def _next_capacity(self) -> sp.Expr:
        after: dict[str, sp.Expr] = {"rebuilt": self._rebuilt, "breach": self._left}
        after |= {"worn out": self._just_past(self._failure_edge[0])} if self._failure_edge[1] != sp.oo else {}
        after |= {"nourishment": self._nourished} if self._is_scheduled or self._is_triggered else {}
        otherwise = (self._held, self.was_down), (self._left, self.is_one_of("storm")), (self.met, True)
        return sp.Piecewise(*((capacity, self.is_one_of(event)) for event, capacity in after.items()), *otherwise)

    def _next_is_down(self) -> sp.Expr:
        return sp.Piecewise((1, self.is_failure), (0, self.is_one_of("rebuilt")), (self._is_down(_k - 1, _n), True))

    def _next_failed_at(self) -> sp.Expr:
        return sp.Piecewise((self.time(), self.is_failure), (self.failed_at(_k - 1, _n), True))

    def _next_visits(self) -> sp.Expr:
        return self._visits(_k - 1, _n) + Indicator(self.is_one_of("visit", "nourishment"))


def _state(
    name: str, meaning: str, first: sp.Expr | int, step: Callable[[], sp.Expr], unit: Unit | None = None
) -> Measure:
    def definition() -> sp.Expr:
        later = step()
        return sp.Piecewise((first, _k < 1), *(later.args if isinstance(later, sp.Piecewise) else [(later, True)]))

    return Measure(name, meaning, definition, (_k, _n), unit, _STATE, source=SOURCE, is_recurrent=True)


def _ahead(name: str, meaning: str, value: sp.Expr, unit: Unit | None) -> Use:
    return Measure(name, meaning, value, (_k, _n), unit, _AHEAD, source=SOURCE)()
