"""Resilience: of one disruption, over a planning horizon, and of a system."""

from typing import Annotated, Literal

from pydantic import Field

from resilspec.compiler.schema.base import Analysis, Name, Value

MOST_PARTS = 1000


class Disruption(Analysis):
    """The resilience shown in one disruption, modelled or observed."""

    handler = "derive.disruption:derive"

    kind: Literal["disruption"]
    performance: Value
    """A recovery profile, or an expression in profiles such as `min(pumps, grid)`; or a series, or an expression in
    series, in the baseline's own units."""
    incident_time: Value
    """When the disruption begins, counted from time 0. For a series, the time of its first row."""
    baseline: Value | None = None
    """Performance without the disruption, which may depend on the time `t`. By default 1, or 0 with `worst`."""
    worst: Value | None = None
    """For a series where lower is better: the value that counts as no performance at all."""


class Resilience(Analysis):
    """Resilience over a planning horizon, in which stressors arrive at random and each may cause a failure."""

    handler = "derive.resilience:derive"

    kind: Literal["resilience"]
    profile: Name
    """The recovery profile of one failure. It must recover to 1 within the horizon."""
    hazard_rate: Value
    """The rate of the Poisson process of stressors."""
    failure_probability: Value
    """The chance that one stressor causes a failure."""
    horizon: Value
    """The length of the planning horizon. The index is meant for about one stressor in it."""


class System(Analysis):
    """The resilience of independent parts that are all needed."""

    handler = "derive.system:derive"

    kind: Literal["system"]
    in_series: Annotated[tuple[Value, ...], Field(min_length=1, max_length=MOST_PARTS)]
    """Each part's resilience, from 0 to 1: a number, or an output such as `levee.resilience`."""
