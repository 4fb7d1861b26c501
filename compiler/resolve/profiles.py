"""Recovery profiles: performance after an incident, as segments that each have a progress of their own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import sympy as sp

from resilspec.compiler.budget import attempt
from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import profiles as schema
from resilspec.runtime.errors import InputError, suggestion

PROGRESS = own_symbol("u")
"""From 0 to 1 over one segment."""
NEW = own_symbol("q_new")
"""Stands for the level `new`, which only an analysis knows: see `Profile.renewed`."""

RECOVERY_SHAPES: Mapping[str, sp.Expr] = {
    "linear": PROGRESS,
    "step": sp.S.Zero,
    "trigonometric": (1 - sp.cos(sp.pi * PROGRESS)) / 2,
    "exponential": 1 - sp.exp(-sp.log(200) * PROGRESS),
}
FAILURE_SHAPES: Mapping[str, sp.Expr] = {"brittle": sp.S.One, "ductile": PROGRESS, "graceful": PROGRESS**2}

_UNNOTICED_JUMP = sp.Rational(1, 100)
_SLACK = sp.Rational(1, 10**12)
"""A shape such as 1 - cos(pi u / 2) reaches its ends only to within rounding."""
_SAMPLES = 16
_LIMIT_WORK = 1_500_000


@dataclass(frozen=True)
class Segment:
    phase: Literal["failure", "lag", "recovery"]
    start: sp.Expr
    """Counted from the incident."""
    duration: sp.Expr
    """It may be 0 at some values of the parameters."""
    first: sp.Expr
    last: sp.Expr
    share: sp.Expr = sp.S.Zero
    """How much of the way from `first` to `last` is gone, in `PROGRESS`."""
    shape: str = "constant"

    @property
    def end(self) -> sp.Expr:
        return self.start + self.duration

    @property
    def level(self) -> sp.Expr:
        """The fraction of the baseline, in `PROGRESS`."""
        return self.first + (self.last - self.first) * self.share

    def level_at(self, since: sp.Expr) -> sp.Expr:
        return self.level.xreplace({PROGRESS: (since - self.start) / self.duration})


@dataclass(frozen=True, eq=False)
class Profile:
    name: Text
    entry: schema.RecoveryProfile
    quantity: Quantity
    """Its symbol, for expressions that combine profiles."""
    segments: tuple[Segment, ...]
    """End to end from the incident. Those that the spec gives no length are left out, so there may be none."""
    robustness: sp.Expr
    final_level: sp.Expr
    """Held after the last segment."""

    @property
    def duration(self) -> sp.Expr:
        """The time from the incident to the end of the recovery."""
        return self.failure_duration + self.recovery_duration

    @property
    def failure_duration(self) -> sp.Expr:
        return sp.Add(*(segment.duration for segment in self.segments if segment.phase == "failure"))

    @property
    def recovery_duration(self) -> sp.Expr:
        return sp.Add(*(segment.duration for segment in self.segments if segment.phase != "failure"))

    def level_at(self, since: sp.Expr) -> sp.Expr:
        """Returns the fraction of the baseline at a time since the incident, 0 or more."""
        parts = [(segment.level_at(since), since < segment.end) for segment in self.segments]
        return sp.Piecewise(*parts, (self.final_level, True))

    def renewed(self, level: sp.Expr) -> Profile:
        """Returns it with a value for `new`: the baseline at time 0 over the baseline when the recovery ends."""
        segments = tuple(replace(s, last=s.last.xreplace({NEW: level})) for s in self.segments)
        return replace(self, segments=segments, final_level=self.final_level.xreplace({NEW: level}))


def profile(scope: Scope, name: Text, entry: schema.RecoveryProfile) -> Profile:
    robustness = scope.probability(entry.robustness, f"the robustness of '{name}'")
    fall = _fall(scope, entry.failure, robustness)
    rise, final = (_steps if entry.steps else _rise)(scope, entry, fall.end, robustness)
    segments = tuple(segment for segment in (fall, *rise) if segment.duration != 0)
    return Profile(name, entry, Quantity(scope.variable(name), bare=False), segments, robustness, final)


def _fall(scope: Scope, failure: schema.Failure | None, robustness: sp.Expr) -> Segment:
    duration = _length(scope, failure.duration if failure else None, "the failure's duration")
    shape, share = "brittle", FAILURE_SHAPES["brittle"]
    if failure and failure.shape:
        shape, share = _shape(scope, failure.shape, FAILURE_SHAPES, "lost")
    return Segment("failure", sp.S.Zero, duration, sp.S.One, robustness, share, shape)


def _rise(
    scope: Scope, entry: schema.RecoveryProfile, start: sp.Expr, robustness: sp.Expr
) -> tuple[list[Segment], sp.Expr]:
    assert entry.shape is not None
    wait = Segment("lag", start, _length(scope, entry.lag, "the lag"), robustness, robustness)
    duration = _length(scope, entry.duration, "the recovery's duration")
    shape, share = _shape(scope, entry.shape, RECOVERY_SHAPES, "regained")
    final = sp.S.One if entry.recovers_to is None else _level(scope, entry.recovers_to, "'recovers_to'", True)
    if entry.recovers_to and final != NEW:
        cause = "'recovers_to' is {}, below the robustness of {}, so performance falls during the recovery"
        scope.expect(final >= robustness, entry.recovers_to.at, cause, final, robustness)
    return [wait, Segment("recovery", wait.end, duration, robustness, final, share, shape)], final


def _steps(
    scope: Scope, entry: schema.RecoveryProfile, start: sp.Expr, robustness: sp.Expr
) -> tuple[list[Segment], sp.Expr]:
    assert entry.steps is not None
    segments: list[Segment] = []
    before, level = sp.S.Zero, robustness
    for step in entry.steps:
        time = scope.time(step.time, "a step's time") if segments else _length(scope, step.time, "a step's time")
        if segments:
            scope.require(
                before < time, step.time.at, "the steps' times must increase, but {} follows {}", time, before
            )
        segments.append(Segment("recovery", start + before, time - before, level, level))
        before, level = time, _level(scope, step.level, "a step's level", step is entry.steps[-1])
    return segments, level


def _length(scope: Scope, text: Text | None, what: str) -> sp.Expr:
    if text is None:
        return sp.S.Zero
    length = scope.time(text, what)
    scope.require(length >= 0, text.at, f"{what} cannot be negative, but is {{}}", length)
    return length


def _level(scope: Scope, text: Text, what: str, is_final: bool) -> sp.Expr:
    if text == "new" and "new" not in scope.names("parameters"):
        if not is_final:
            scope.report(text.at, "only the last step's level may be 'new'")
        return NEW
    level = scope.number(text, what=what)
    scope.require(level >= 0, text.at, f"{what} cannot be negative, but is {{}}", level)
    return level


def _shape(scope: Scope, text: Text, named: Mapping[str, sp.Expr], verb: str) -> tuple[str, sp.Expr]:
    if text in named:
        return str(text), named[text]
    with scope.attempt():
        choices = f"write one of {', '.join(named)}, or an expression in u"
        if text.isidentifier() and text != "u":
            raise InputError(text.at, f"'{text}' is not a shape{suggestion(text, named) or ': ' + choices}")
        progress = scope.bind("u", text.at)
        share = scope.number(text, what="a shape", bound={"u": progress}).xreplace({progress.expr: PROGRESS})
        if not share.has(sp.Dummy):
            if not share.has(PROGRESS):
                raise InputError(text.at, f"this shape does not depend on the progress u: {choices}")
            _check_shape(scope, text, share, f"a shape is the share {verb}, from 0 at u = 0 to 1 at u = 1")
        return "own", share
    return "own", PROGRESS


def _check_shape(scope: Scope, text: Text, share: sp.Expr, meaning: str) -> None:
    inside = []
    for i in range(1, _SAMPLES):
        if (value := _value_at(scope, share, sp.Rational(i, _SAMPLES))) is None:
            raise InputError(text.at, f"this shape has no real value at u = {i / _SAMPLES}")
        inside.append(value)
    least = min(inside, key=lambda value: scope.value(value) or 0)
    scope.expect(least >= -_SLACK, text.at, f"{meaning}, but on the way this one falls to {{}}", least)
    first, last = (_end_value(scope, text, share, end) for end in (sp.S.Zero, sp.S.One))
    found = f"{meaning}, but this one goes from {{}} to {{}}"
    scope.require(sp.And(first >= -_SLACK, first <= last + _SLACK, last <= 1 + _SLACK), text.at, found, first, last)
    joined = sp.And(first <= _UNNOTICED_JUMP, last >= 1 - _UNNOTICED_JUMP)
    scope.expect(joined, text.at, f"{found}: the rest is taken as a jump", first, last)


def _end_value(scope: Scope, text: Text, share: sp.Expr, end: sp.Expr) -> sp.Expr:
    value = _value_at(scope, share, end)
    if value is None:  # Such as u log(u) at 0.
        limit = attempt(partial(sp.limit, share, PROGRESS, end, "-" if end else "+"), _LIMIT_WORK)
        value = None if limit is None or limit.has(sp.Limit, sp.AccumBounds) else _value_at(scope, limit, end)
    if value is None:
        raise InputError(text.at, f"this shape has no finite value at u = {end}")
    return value


def _value_at(scope: Scope, share: sp.Expr, progress: sp.Expr) -> sp.Expr | None:
    """Returns a shape's value in the parameters, or None if it has none at the spec's own."""
    try:
        value: sp.Expr = exact.evaluated(share, {PROGRESS: progress})
        exact.check_range(value if (number := scope.value(value)) is None else number)
    except exact.Unrepresentable:
        return None
    return value
