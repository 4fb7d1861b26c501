"""Events with any waiting law, rates that vary, threats that pass, and repair: their waits, in symbols and as data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import sympy as sp

from resilspec.compiler.analyses.occurrence.timing import STUDY, Setting, vulnerabilities
from resilspec.compiler.analyses.occurrence.tree_events import repair_rate
from resilspec.compiler.analyses.random_variables import RandomVariable
from resilspec.compiler.budget import attempt
from resilspec.compiler.mathematics.families.extremes import Exponential
from resilspec.compiler.mathematics.families.gamma import Gamma
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Integral, own_symbol
from resilspec.compiler.mathematics.substitution import greatest, least
from resilspec.compiler.nodes import body, is_computable
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.events import TIME, Event, Threat
from resilspec.runtime.distributions import Discrete

_X, _WHEN = own_symbol("x"), own_symbol("time")
_MOST_WINDOWS_WRITTEN = 4
_SEARCH_CALLS = 500_000


class Symbols:
    """The symbols that the events of one analysis share. `declared` gives an event's probability or constant rate."""

    def __init__(self, normal: Setting, numbers: Mapping[Event, int], declared: Callable[[Event], Use]) -> None:
        self.normal, self.numbers, self.declared = normal, numbers, declared
        self.variable, self.window = cache(self._variable), cache(self._window)
        self.timer = cache(lambda event, setting: Timer(self, event, setting))

    def _variable(self, distribution: Distribution) -> RandomVariable:
        return RandomVariable(distribution.quantity.expr, distribution.law)

    def _window(self, threat: Threat) -> tuple[sp.Expr, sp.Expr]:
        def named(letter: str, key: str, value: sp.Expr | None, default: sp.Expr) -> sp.Expr:
            meaning = f"time {key} which {threat.name} acts"
            return (
                default if value is None else given(f"{letter}({threat.name})", meaning, value, self.normal.axis.unit)
            )

        return named("a", "from", threat.start, sp.S.Zero), named("b", "until", threat.end, sp.oo)

    @cached_property
    def exponential(self) -> Measure:
        return Measure(
            "F", "probability that an event with a rate needs an advance of x at most", 1 - sp.exp(-_X), (_X,)
        )


@dataclass(frozen=True, eq=False)
class Timer:
    """An event in a setting. It happens when its clock has advanced by a draw."""

    symbols: Symbols
    event: Event
    setting: Setting

    @property
    def _number(self) -> int:
        return self.symbols.numbers[self.event]

    @cached_property
    def _normal(self) -> Timer:
        """The same event with no threat, which has the symbols that no threat changes."""
        return self.symbols.timer(self.event, self.symbols.normal)

    @cached_property
    def windows(self) -> list[tuple[sp.Expr, sp.Expr, Use]]:
        """For each threat on it: the start, the end and the vulnerability factor."""
        found = vulnerabilities(self.setting, self._number, self.event)
        return [(*self.symbols.window(threat), factor) for threat, factor in found]

    @cached_property
    def length(self) -> sp.Expr:
        """A fixed duration, or the time that one unit of its distribution stands for."""
        duration, name = self.event.duration, self.event.name
        assert duration
        if duration.distribution and duration.length == 1:
            return sp.S.One
        meaning = f"time for each unit of the draw of {name}" if duration.distribution else f"duration of {name}"
        return given(f"d_{self._number}", meaning, duration.length, self.setting.axis.unit)

    @cached_property
    def variable(self) -> RandomVariable | None:
        distribution = self.event.duration and self.event.duration.distribution
        return self.symbols.variable(distribution) if distribution else None

    @cached_property
    def draw(self) -> Measure:
        """The distribution function of the advance that it needs."""
        if self is not self._normal:
            return self._normal.draw
        if self.variable or not self.event.duration:
            return self.variable.cdf if self.variable else self.symbols.exponential
        step = sp.Piecewise((0, self.length > _X), (1, True))
        meaning = f"1 once {self.event.name} has lasted for x"
        return Measure(f"F_{self._number}", meaning, step, (_X,), title="distribution functions")

    @cached_property
    def pace(self) -> sp.Expr:
        """The speed of its clock at the time t, with no threat."""
        if self is not self._normal:
            return self._normal.pace
        if self.event.duration:
            return 1 / self.length if self.variable else sp.S.One
        return self.event.rate if self.event.has_varying_rate else self.symbols.declared(self.event)

    @cached_property
    def speed(self) -> sp.Expr:
        factors = (sp.Piecewise((1 + v, (start <= TIME) & (end > TIME)), (1, True)) for start, end, v in self.windows)
        return self.pace * sp.Mul(*factors)

    @cached_property
    def clock(self) -> Measure:
        meaning = f"advance of the clock of {self.event.name} by t"
        definition = Integral(self.speed.xreplace({TIME: _X}), (_X, 0, TIME))
        remark = (
            "A clock runs at its event's rate, or for a duration as time does. A threat makes it 1 + v times as fast."
        )
        source = f"{STUDY}, eq. 2" if self.windows else ""
        clock = self.setting.measure(
            f"C_{self._number}", meaning, definition, TIME, unit=ONE, remark=remark, source=source
        )
        clock.title = "the events' clocks"
        return clock.then(
            "Closed form", "It is integrated over each set of threats that act together.", self._integrated
        )

    def _integrated(self, _: sp.Expr) -> sp.Expr | None:
        end, primitive = sp.Dummy(positive=True), None
        if len(self.windows) <= _MOST_WINDOWS_WRITTEN:
            integral = Integral(self.pace, (TIME, 0, end))
            primitive = (
                attempt(lambda: sp.integrate(*integral.args), _SEARCH_CALLS) if self.pace.has(TIME) else self.pace * end
            )
        if primitive is None or (
            self.pace.has(TIME) and (not is_computable(primitive) or primitive.has(sp.oo, sp.nan))
        ):
            return None
        terms = [primitive.xreplace({end: TIME})]
        for together in (c for size in range(len(self.windows)) for c in combinations(self.windows, size + 1)):
            starts, ends, factors = zip(*together, strict=True)
            first = greatest(*starts)
            last = greatest(first, least(*ends)) if set(ends) != {sp.oo} else TIME
            before, now, after = (primitive.xreplace({end: time}) for time in (first, TIME, last))
            gained = sp.Piecewise((0, first > TIME), (now - before, last > TIME), (after - before, True))
            terms.append(sp.Mul(*factors) * gained)
        return sp.Add(*terms)

    def law(self, t: sp.Expr) -> sp.Expr:
        """Returns the probability that its first wait, started at 0, is over by t."""
        if self.event.probability is not None:
            return self.symbols.declared(self.event)
        return self.draw(t if self.speed == 1 else self.clock(t))

    @cached_property
    def repair_rate(self) -> sp.Expr:
        is_normal = self is self._normal
        return (
            repair_rate(self.event, f"_{self._number}", self.setting.axis.unit)
            if is_normal
            else self._normal.repair_rate
        )

    @property
    def phases(self) -> list[sp.Expr] | None:
        """The rates of the exponential waits that its draw is the sum of, if it is one."""
        if not self.variable:
            return None if self.event.rate is None else [self.speed]
        if self.variable.law.record is Exponential:
            return [self.speed * self.variable.parameters[0]]
        law = self.variable.law
        if law.record is Gamma and (shape := sp.S(law.parameters[0])).is_Integer and shape < 100:
            return [self.speed / self.variable.parameters[1]] * shape
        return None

    @property
    def encoded(self) -> tuple[object, ...]:
        """The fields of the runtime's `Wait`."""
        event, windows = self.event, [(start, end, 1 + v) for start, end, v in self.windows]
        draw: tuple[str, object] = Exponential.name, [sp.S.One]
        if event.probability is not None:
            chance = self.symbols.declared(event)
            return event.name.at, Discrete.name, [[sp.S.Zero, sp.oo], [chance, 1 - chance]], sp.S.One, [], sp.S.Zero
        if self.variable:
            draw = self.variable.law.family, self.variable.law.parameters
        elif event.duration:
            draw = Discrete.name, [[self._normal.length], [sp.S.One]]
        pace = (
            body(f"rate of {event.name}", [_WHEN], self.pace.xreplace({TIME: _WHEN}))
            if event.has_varying_rate
            else self.pace
        )
        return event.name.at, *draw, pace, windows, self.repair_rate
