"""The performance of one profile, or of an expression in several: as a measure, and as weighted segments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import sympy as sp

from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.profiles import PROGRESS, Profile, Segment
from resilspec.runtime import charts
from resilspec.runtime.resilience import pictures

AYYUB = "Ayyub (2015)"
TIME, SINCE = own_symbol("t"), own_symbol("a")
SMALL_SHARE = sp.Rational(1, 1000)
"""A smaller share of full performance is what a subtraction left, so its error is judged against this."""

Phase = Literal["failure", "recovery"]
PHASES: tuple[Phase, ...] = ("failure", "recovery")
_MOST_SOLVED = 8
"""Solving for the crossings of more profiles takes far longer than quadrature, and no one would read the result."""


@dataclass(frozen=True, eq=False)
class Curve:
    """It fails until the last of its profiles' failures ends, and recovers until the last recovery ends."""

    expression: sp.Expr
    profiles: Mapping[sp.Symbol, Profile]

    @classmethod
    def of(cls, profile: Profile) -> Curve:
        return cls(profile.quantity.expr, {profile.quantity.expr: profile})

    @property
    def single(self) -> Profile | None:
        return self.profiles.get(self.expression)

    @cached_property
    def level(self) -> Measure:
        """The fraction of the baseline at a time since the incident."""
        meaning = "performance as a fraction of the baseline"
        if self.single:
            return _profile_level("q", meaning, self.single)
        levels = {
            symbol: _profile_level(f"q_{i}", f"level of {profile.name}", profile)()
            for i, (symbol, profile) in enumerate(self.profiles.items(), 1)
        }
        remark = "All start at the incident, and each holds its last level once it has ended."
        return Measure(
            "q", meaning, substituted(self.expression, levels), (SINCE,), title="the profiles together", remark=remark
        )

    @cached_property
    def failure_duration(self) -> sp.Expr:
        return _latest([profile.failure_duration for profile in self.profiles.values()])

    @cached_property
    def duration(self) -> sp.Expr:
        return _latest([profile.duration for profile in self.profiles.values()])

    @cached_property
    def corners(self) -> list[sp.Expr]:
        return list(dict.fromkeys(s.end for profile in self.profiles.values() for s in profile.segments))

    def chart(self, baseline: sp.Expr, incident: sp.Expr, x_label: str, unit: Unit) -> sp.Expr:
        """Returns the call that draws it under a baseline in `TIME`."""
        curves = body("level", [SINCE], self.level_at(SINCE)), body("baseline", [TIME], baseline)
        y_label = charts.labelled("performance", str(unit))
        return call(pictures.modelled, *curves, incident, self.corners, x_label, y_label)

    def span(self, phase: Phase) -> Segment:
        """Returns the whole phase as one segment, at level 1."""
        if phase == "failure":
            return Segment(phase, sp.S.Zero, self.failure_duration, sp.S.One, sp.S.One)
        length = self.duration - self.failure_duration
        if self._fail_together:
            length = _latest([profile.recovery_duration for profile in self.profiles.values()])
        return Segment(phase, self.failure_duration, length, sp.S.One, sp.S.One)

    def level_at(self, since: sp.Expr) -> sp.Expr:
        return substituted(self.expression, {s: profile.level_at(since) for s, profile in self.profiles.items()})

    @property
    def intact_level(self) -> sp.Expr:
        return substituted(self.expression, dict.fromkeys(self.profiles, sp.S.One))

    @property
    def failed_level(self) -> sp.Expr:
        """The level when the failure ends."""
        end, levels = self.failure_duration, {}
        for symbol, profile in self.profiles.items():
            is_last = profile.failure_duration >= end
            levels[symbol] = profile.robustness
            if not (self._fail_together or is_last is sp.true):
                levels[symbol] = sp.Piecewise((profile.robustness, is_last), (profile.level_at(end), True))
        return substituted(self.expression, levels)

    @property
    def final_level(self) -> sp.Expr:
        return substituted(self.expression, {s: profile.final_level for s, profile in self.profiles.items()})

    @property
    def only_rises(self) -> bool:
        """Whether it is plain from its form that the lowest level is where the failure ends."""
        rising = all(
            profile.final_level == 1 and not profile.entry.steps and all(s.shape != "own" for s in profile.segments)
            for profile in self.profiles.values()
        )
        return (
            rising
            and self._fail_together
            and all(
                isinstance(part, sp.Add | sp.Mul | sp.Min | sp.Max)
                or part in self.profiles
                or (part.is_Number and part >= 0)
                for part in sp.preorder_traversal(self.expression)
            )
        )

    def parts(self, *phases: Phase) -> list[tuple[sp.Expr, Segment]]:
        """Returns the segments of these phases, each with its weight."""
        return [
            (weight, segment)
            for weight, segment in self._parts
            if ("failure" if segment.phase == "failure" else "recovery") in phases
        ]

    @property
    def _fail_together(self) -> bool:
        return len({profile.failure_duration for profile in self.profiles.values()}) == 1

    @cached_property
    def _parts(self) -> list[tuple[sp.Expr, Segment]]:
        """Returns the segments with their weights, which add up to 1 at every time."""
        is_linear = self.expression.is_polynomial(*self.profiles) and not any(
            self.expression.diff(symbol).has(*self.profiles) for symbol in self.profiles
        )
        if is_linear and self._fail_together:
            return list(self._weighted())
        is_fixed = len(self.profiles) <= _MOST_SOLVED and all(corner.is_number for corner in self.corners)
        cells = self._cells() if is_fixed else map(self._whole, PHASES)
        return [(sp.S.One, cell) for cell in cells]

    def _weighted(self) -> Iterator[tuple[sp.Expr, Segment]]:
        """Yields the segments of a weighted sum, whose integral does not depend on which profile ends first."""
        for symbol, profile in self.profiles.items():
            rest, level = self.duration - profile.duration, profile.final_level
            for segment in (*profile.segments, Segment("recovery", profile.duration, rest, level, level)):
                yield self.expression.diff(symbol), segment
        always, never = substituted(self.expression, dict.fromkeys(self.profiles, sp.S.Zero)), sp.S.Zero
        for span in map(self.span, PHASES):
            yield always, span
            yield 1 - self.intact_level, Segment(span.phase, span.start, span.duration, never, never)

    def _cells(self) -> Iterator[Segment]:
        """Yields a segment for each span between neighbouring corners, in which each profile has one formula."""
        for start, end in pairwise(sorted({sp.S.Zero, *self.corners})):
            since, levels = start + (end - start) * PROGRESS, {}
            for symbol, profile in self.profiles.items():
                current = next((segment for segment in profile.segments if segment.end >= end), None)
                levels[symbol] = current.level_at(since) if current else profile.final_level
            phase: Phase = "failure" if end <= self.failure_duration else "recovery"
            yield Segment(phase, start, end - start, sp.S.Zero, sp.S.One, substituted(self.expression, levels))

    def _whole(self, phase: Phase) -> Segment:
        span = self.span(phase)
        level = self.level_at(span.start + span.duration * PROGRESS) if span.duration != 0 else sp.S.One
        return Segment(phase, span.start, span.duration, sp.S.Zero, sp.S.One, level)


def _profile_level(name: str, meaning: str, profile: Profile) -> Measure:
    stages = [] if profile.failure_duration != 0 else ["falls to the robustness at once"]
    for segment in profile.segments:
        shape = "the spec's own shape" if segment.shape == "own" else f"the {segment.shape} shape"
        words = {"failure": f"falls to the robustness along {shape}", "lag": "waits"}
        stages.append(words.get(segment.phase, "recovers " + ("in steps" if profile.entry.steps else f"along {shape}")))
    remark = f"From the incident, performance {', then '.join(dict.fromkeys(stages))}."
    if not {segment.shape for segment in profile.segments} <= {"constant", "own", "linear", "step"}:
        remark += (
            f" {AYYUB} gives formulas for linear and step recovery; those of other named shapes are this tool's own."
        )
    title = f"the profile {profile.name}"
    return Measure(name, meaning, lambda: profile.level_at(SINCE), (SINCE,), title=title, remark=remark)


def _latest(times: list[sp.Expr]) -> sp.Expr:
    """Returns the latest of some times that are 0 or more."""
    fixed = max((time for time in times if time.is_number), default=sp.S.Zero)
    candidates = {time for time in times if not time.is_number} | ({fixed} - {0}) or {fixed}
    return sp.Max(*candidates, evaluate=False) if len(candidates) > 1 else candidates.pop()
