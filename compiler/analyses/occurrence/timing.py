"""The measures that follow from P(t), the probability that something has happened by a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from resilspec.compiler.derivation import Axis
from resilspec.compiler.mathematics.clocks import Area, Mode
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Label, Last, own_symbol
from resilspec.compiler.nodes import Quotient, call
from resilspec.compiler.read.units import ONE, Unit, unit_named
from resilspec.compiler.resolve.events import Event, Subject, Threat
from resilspec.compiler.resolve.gates import inputs
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import special

STUDY = "the drinking-water flood study"
GRADES = ("very likely", "likely", "unlikely", "most unlikely", "impossible")
FEW_POINTS = 5
"""The number of points at which the audit checks an analysis that is solved numerically at each."""
_BOUNDS_PER_HOUR = tuple(sp.Rational(1, 10**power) for power in (1, 2, 4, 6))
_SEARCH_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Setting:
    """Normal times, or a threat. Under a threat each symbol has a star."""

    axis: Axis
    threat: Threat | None = None

    @property
    def under(self) -> str:
        """The end of a description."""
        return f", under {self.threat.name}" if self.threat else ""

    def is_plain(self, events: Collection[Event]) -> bool:
        """Returns whether each has a probability or a constant rate here, and is never repaired."""
        threat = self.threat
        acting = (one for event in events for one, _ in (threat.on(event.name) if threat else ()))
        return all(e.is_plain or e.has_varying_probability for e in events) and all(one.is_lasting for one in acting)

    def measure(
        self,
        name: str,
        meaning: str,
        definition: sp.Basic | Callable[[], sp.Basic],
        *arguments: sp.Symbol,
        unit: Unit = ONE,
        remark: str = "",
        source: str = "",
    ) -> Measure:
        star, title = ("^*", meaning) if self.threat else ("", "")
        return Measure(name + star, meaning + self.under, definition, arguments, unit, title, remark, source)


@dataclass(frozen=True, eq=False)
class Timing:
    """Definitions alone. A chain or a tree adds the links that lead on from them."""

    setting: Setting
    probability: Measure
    typical_time: sp.Expr
    """Where searches in time look most closely."""

    @property
    def t(self) -> sp.Symbol:
        return self.setting.axis.symbol

    @property
    def time(self) -> Unit:
        return self.setting.axis.unit

    @cached_property
    def density(self) -> Measure:
        slope, meaning = sp.Derivative(self.probability(), self.t), "density of the time at which it happens"
        density = self.setting.measure("f", meaning, slope, self.t, unit=self.time**-1)
        density.tolerance = 1e-11
        return density

    @cached_property
    def recovery_rate(self) -> Measure:
        ratio, source = Quotient(self.density(), self.probability()), f"{STUDY}, eq. 3"
        rate = self.setting.measure("r", "density over probability", ratio, self.t, unit=self.time**-1, source=source)
        rate.title, rate.tolerance = "recovery rate", 1e-11
        return rate

    @cached_property
    def eventual(self) -> Measure:
        limit = sp.Limit(self.probability(), self.t, sp.oo)
        return self.setting.measure(r"P_\infty", "probability that it ever happens", limit)

    @cached_property
    def mean(self) -> Measure:
        area = Area(1 - self.probability(), (self.t, 0, sp.oo), self.typical_time)
        remark = "It has no value if it may never happen."
        return self.setting.measure("m", "mean time at which it happens", area, unit=self.time, remark=remark)

    @cached_property
    def increment(self) -> Measure:
        start, meaning = self.setting.axis.start, "probability that it happens between the time before and t"
        return self.setting.measure("I", meaning, self.probability() - self.probability(start), start, self.t)

    def _time(self, name: str, meaning: str, search: sp.Expr, *arguments: sp.Symbol) -> Measure:
        found = sp.Piecewise((search, self.eventual() > self.probability(0)))
        time = self.setting.measure(name, meaning, found, *arguments, unit=self.time)
        time.tolerance = _SEARCH_TOLERANCE
        return time

    @cached_property
    def mode(self) -> Measure:
        peak = Mode(self.density(), (self.t, 0, sp.oo), self.typical_time)
        return self._time("t_m", "time of the highest density", peak)

    @cached_property
    def time_above(self) -> Measure:
        level = own_symbol("b", positive=True)
        last = Last(self.recovery_rate() > level, (self.t, 0, sp.oo), self.typical_time)
        found = self._time("t_r", "time until which the recovery rate is above b", last, level)
        found.samples = [(self.bounds[1],)]
        return found

    @cached_property
    def bounds(self) -> list[sp.Expr]:
        """The lowest recovery rate of each grade but the last."""
        return [bound * self.time.size / unit_named("h").size for bound in _BOUNDS_PER_HOUR]

    @cached_property
    def grade(self) -> Measure:
        rate = self.recovery_rate()
        cases = [(Label(grade), rate > bound) for grade, bound in zip(GRADES, self.bounds, strict=False)]
        grade = self.setting.measure(
            "G",
            "grade of the recovery rate",
            sp.Piecewise(*cases, (Label(GRADES[-1]), rate <= self.bounds[-1]), evaluate=False),
            self.t,
            remark="The bounds are 1e-1, 1e-2, 1e-4 and 1e-6 per hour.",
            source=STUDY,
        )
        return grade.computed(
            "The bounds that it is above are counted.", call(special.graded, rate, self.bounds, GRADES)
        )


def vulnerabilities(setting: Setting, number: int, event: Event) -> Iterator[tuple[Threat, Use]]:
    """Yields each single threat that acts on an event, with the symbol of its factor."""
    if threat := setting.threat:
        for one, factor in threat.on(event.name):
            index, which = (f",{threat.members.index(one) + 1}", f" to {one.name}") if threat.members else ("", "")
            yield one, given(f"v_{number}{index}", f"vulnerability factor of {event.name}{which}", factor)


def stressed_rate(setting: Setting, number: int, event: Event, rate: Use) -> Use:
    """Returns an event's rate in the setting."""
    if not (factors := [1 + v for _, v in vulnerabilities(setting, number, event)]):
        return rate
    stressed = setting.measure(f"lambda_{number}", f"rate of {event.name}", rate * sp.Mul(*factors))
    stressed.title, stressed.unit, stressed.source = "rates under the threat", rate.measure.unit, f"{STUDY}, eq. 2"
    return stressed()


def warn_of_order(scope: Scope, chain: Subject) -> None:
    """Warns if a parallel chain has an event with a probability after one that takes time."""
    timed = [step.probability is None for step in inputs(chain) if isinstance(step, Event)]
    cause = f"'{chain.name}' cannot happen: an event with a probability happens at time 0, before any other"
    scope.expect(timed == sorted(timed), chain.name.at, cause)
