"""How a disruption went: the times, areas and levels that a model or a record gives, and the measures read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from resilspec.compiler.analyses.performance.curve import PHASES, SMALL_SHARE, TIME, Phase
from resilspec.compiler.derivation import Variable
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope


@dataclass(frozen=True)
class Span:
    phase: Phase
    start: Use
    duration: Use
    end: Use

    def integral(self, integrand: sp.Expr) -> sp.Expr:
        return sp.Integral(integrand, (TIME, self.start, self.end))


@dataclass(frozen=True)
class Areas:
    """The areas under the performance, under the baseline, and between the two, during one phase."""

    span: Span
    kept: Measure
    full: Measure
    lost: Measure


@dataclass(frozen=True, eq=False)
class Frame:
    """The baseline, and the times of the failure and the recovery."""

    incident: Use
    baseline: Measure
    spans: tuple[Span, Span]
    unit: Unit
    time: Unit

    @classmethod
    def of(cls, incident: sp.Expr, baseline: sp.Expr, durations: Sequence[sp.Expr], unit: Unit, time: Unit) -> Frame:
        spans: list[Span] = []
        start, title = given("T_i", "time of the incident", incident, time), "the failure and the recovery"
        for phase, length in zip(PHASES, durations, strict=True):
            duration = Measure(rf"\Delta T_{phase[0]}", f"length of the {phase}", length, unit=time, title=title)
            end = Measure(f"T_{phase[0]}", f"end of the {phase}", start + duration(), unit=time, title=title)
            spans.append(Span(phase, start, duration(), end()))
            start = end()
        meaning = "baseline: performance without the disruption"
        normal = Measure("Q", meaning, baseline, (TIME,), unit, title="baseline and performance")
        return cls(spans[0].start, normal, (spans[0], spans[1]), unit, time)

    @property
    def duration(self) -> sp.Expr:
        return self.spans[0].duration + self.spans[1].duration

    @property
    def is_steady(self) -> bool:
        """Whether the baseline is constant."""
        return not self.baseline.definition.has(TIME)

    def areas(self, span: Span, kept: sp.Expr, lost: sp.Expr | None = None) -> Areas:
        """Returns a phase's areas from their definitions. By default, what is lost is what is not kept."""

        def area(letter: str, where: str, definition: sp.Expr) -> Measure:
            name, meaning = f"{letter}_{span.phase[0]}", f"area {where} during the {span.phase}"
            return Measure(name, meaning, definition, unit=self.unit * self.time, title="areas")

        under = area("A", "under the performance", kept)
        under.remark = "A is the area under the performance, B that under the baseline, and L that between them."
        full = area("B", "under the baseline", span.integral(self.baseline()))
        between = area("L", "between the baseline and the performance", full() - under() if lost is None else lost)
        under.scale = between.scale = full() * SMALL_SHARE
        return Areas(span, under, full, between)

    def level(self, phase: Phase, definition: sp.Expr) -> Measure:
        """Returns the fraction of the baseline that there is when a phase ends."""
        meaning = f"fraction of the baseline when the {phase} ends"
        return Measure(f"q_{phase[0]}", meaning, definition, title="levels", scale=SMALL_SHARE)


@dataclass(frozen=True, eq=False)
class Course:
    frame: Frame
    phases: tuple[Areas, Areas]
    failed_level: Use
    final_level: Use
    lowest_level: Use
    assumptions: tuple[str, ...]
    variables: tuple[Variable, ...]
    chart: sp.Expr


def baseline_of(scope: Scope, text: Text) -> Quantity:
    """Returns the baseline as the spec declares it, in `TIME`."""
    if not re.search(r"(?<![\w.])t\b", text):
        return scope.constant(text)
    time = scope.bind("t", text.at)
    baseline = scope.constant(text, {"t": time})
    return replace(baseline, expr=substituted(baseline.expr, {time.expr: TIME}))
