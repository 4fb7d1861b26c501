"""Recovery profiles."""

from typing import Annotated

from pydantic import Field

from resilspec.compiler.schema.base import Block, Entry, Value, refuse

MOST_STEPS = 100


class Failure(Block):
    """How performance falls from 1 to the robustness."""

    shorthand = "shape"

    shape: Value | None = None
    """The share lost at progress `u`: `brittle` (all at once, the default), `ductile` (u), `graceful` (u^2), or an
    expression in `u` that goes from 0 to 1."""
    duration: Value | None = None
    """How long the failure lasts. Only a brittle one may leave it out, for 0."""

    def check(self) -> None:
        if self.duration is None and self.shape not in (None, "brittle"):
            raise refuse("a failure that is not brittle needs a 'duration', as in {shape: ductile, duration: 2}")


class RecoveryStep(Block):
    """A jump in performance."""

    time: Value = Field(alias="at")
    """When, counted from the end of the failure."""
    level: Value
    """The fraction of the baseline from then on. The last may be `new`, as for `recovers_to`."""


class RecoveryProfile(Entry):
    """Performance after an incident, as a fraction of the baseline: a failure, a wait, and a recovery."""

    section = "recovery_profiles"
    handler = "resolve.profiles:profile"
    in_expressions = True

    robustness: Value
    """The fraction left when the failure ends, from 0 to 1."""
    shape: Value | None = None
    """The share regained at progress `u`: `linear`, `step`, `trigonometric`, `exponential`, or an expression in `u`
    that goes from 0 to 1."""
    duration: Value | None = None
    """How long the rise takes, after any lag."""
    lag: Value | None = None
    """A wait at the robustness before the rise. It counts as part of the recovery."""
    recovers_to: Value | None = None
    """The fraction at the end: 1 by default, more for better than before, less for worse. `new` is what the
    baseline was at time 0."""
    steps: Annotated[tuple[RecoveryStep, ...], Field(min_length=1, max_length=MOST_STEPS)] | None = None
    """In place of a shape: jumps at increasing times. The last one ends the recovery."""
    failure: Failure | None = None
    """How performance falls. By default, at once."""

    def check(self) -> None:
        if self.one_of("shape", "steps") == "shape" and self.duration is None:
            raise refuse("'duration' is missing: a shape needs the time that the recovery takes")
        said = {"duration": "the last step's 'at'", "lag": "the first step's 'at'", "recovers_to": "the last 'level'"}
        for key, instead in said.items():
            if self.steps and getattr(self, key) is not None:
                raise refuse(f"'{key}' does not go with 'steps': {instead} says that", self.place_of(key))
