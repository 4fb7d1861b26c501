"""The performance of one profile, or of an expression in several, as weighted segments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import sympy as sp

from resilspec.compiler.derive.performance.branches import put
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator, Weight
from resilspec.compiler.resolve.profiles import PROGRESS, Profile, Segment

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
    def failure_duration(self) -> sp.Expr:
        return _latest([profile.failure_duration for profile in self.profiles.values()])

    @cached_property
    def duration(self) -> sp.Expr:
        return _latest([profile.duration for profile in self.profiles.values()])

    @cached_property
    def corners(self) -> list[sp.Expr]:
        return list(dict.fromkeys(s.end for profile in self.profiles.values() for s in profile.segments))

    def span(self, phase: Phase) -> Segment:
        """The whole phase, at level 1."""
        if phase == "failure":
            return Segment(phase, sp.S.Zero, self.failure_duration, sp.S.One, sp.S.One)
        length = self.duration - self.failure_duration
        if self._fail_together:
            length = _latest([profile.recovery_duration for profile in self.profiles.values()])
        return Segment(phase, self.failure_duration, length, sp.S.One, sp.S.One)

    def level_at(self, since: sp.Expr) -> sp.Expr:
        return put(self.expression, {s: profile.level_at(since) for s, profile in self.profiles.items()})

    @property
    def intact_level(self) -> sp.Expr:
        return put(self.expression, dict.fromkeys(self.profiles, sp.S.One))

    @property
    def failed_level(self) -> sp.Expr:
        """When the failure ends."""
        end, levels = self.failure_duration, {}
        for symbol, profile in self.profiles.items():
            is_last = profile.failure_duration >= end
            levels[symbol] = profile.robustness
            if not (self._fail_together or is_last is sp.true):
                levels[symbol] = sp.Piecewise((profile.robustness, is_last), (profile.level_at(end), True))
        return put(self.expression, levels)

    @property
    def final_level(self) -> sp.Expr:
        return put(self.expression, {s: profile.final_level for s, profile in self.profiles.items()})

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

    def kept(self, integrator: Integrator, weight: Weight, phase: Phase) -> Estimate:
        """The integral of the weight times the level."""
        return Estimate.total(integrator.area(s, weight, s.first, s.last) * w for w, s in self._in(phase))

    def lost(self, integrator: Integrator, weight: Weight, phase: Phase) -> Estimate:
        """The integral of the weight times 1 less the level."""
        return Estimate.total(integrator.area(s, weight, 1 - s.first, 1 - s.last) * w for w, s in self._in(phase))

    def _in(self, phase: Phase) -> Iterator[tuple[sp.Expr, Segment]]:
        for weight, segment in self._parts:
            if (segment.phase == "failure") == (phase == "failure") and weight != 0 and segment.duration != 0:
                yield weight, segment

    @property
    def _fail_together(self) -> bool:
        return len({profile.failure_duration for profile in self.profiles.values()}) == 1

    @cached_property
    def _parts(self) -> list[tuple[sp.Expr, Segment]]:
        """At every time, the weights of the segments that cover it add up to 1."""
        is_linear = self.expression.is_polynomial(*self.profiles) and not any(
            self.expression.diff(symbol).has(*self.profiles) for symbol in self.profiles
        )
        if is_linear and self._fail_together:
            return list(self._weighted())
        is_fixed = len(self.profiles) <= _MOST_SOLVED and all(corner.is_number for corner in self.corners)
        cells = self._cells() if is_fixed else map(self._whole, PHASES)
        return [(sp.S.One, cell) for cell in cells]

    def _weighted(self) -> Iterator[tuple[sp.Expr, Segment]]:
        """The integral of a weighted sum needs no knowledge of which profile ends first."""
        for symbol, profile in self.profiles.items():
            rest, level = self.duration - profile.duration, profile.final_level
            for segment in (*profile.segments, Segment("recovery", profile.duration, rest, level, level)):
                yield self.expression.diff(symbol), segment
        always, never = put(self.expression, dict.fromkeys(self.profiles, sp.S.Zero)), sp.S.Zero
        for span in map(self.span, PHASES):
            yield always, span
            yield 1 - self.intact_level, Segment(span.phase, span.start, span.duration, never, never)

    def _cells(self) -> Iterator[Segment]:
        """Between neighbouring corners, each profile is in one segment."""
        for start, end in pairwise(sorted({sp.S.Zero, *self.corners})):
            since, levels = start + (end - start) * PROGRESS, {}
            for symbol, profile in self.profiles.items():
                current = next((segment for segment in profile.segments if segment.end >= end), None)
                levels[symbol] = current.level_at(since) if current else profile.final_level
            phase: Phase = "failure" if end <= self.failure_duration else "recovery"
            yield Segment(phase, start, end - start, sp.S.Zero, sp.S.One, put(self.expression, levels))

    def _whole(self, phase: Phase) -> Segment:
        span = self.span(phase)
        level = self.level_at(span.start + span.duration * PROGRESS) if span.duration != 0 else sp.S.One
        return Segment(phase, span.start, span.duration, sp.S.Zero, sp.S.One, level)


def _latest(times: list[sp.Expr]) -> sp.Expr:
    """Of times that are 0 or more."""
    fixed = max((time for time in times if time.is_number), default=sp.S.Zero)
    candidates = {time for time in times if not time.is_number} | ({fixed} - {0}) or {fixed}
    return sp.Max(*candidates, evaluate=False) if len(candidates) > 1 else candidates.pop()
