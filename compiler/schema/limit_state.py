"""The `limit_state` and `return_levels` analyses."""

from typing import Literal

from resilspec.compiler.schema.base import Analysis, Name, Value, Values, refuse


class LimitState(Analysis):
    """The probability that uncertain quantities fall in a failure set, such as cost above benefit."""

    handler = "derive.limit_state:derive"

    kind: Literal["limit_state"]
    failure_set: Name
    """A failure set, written in distributions."""
    severity: Name | None = None
    """A severity map, whose mean given failure is wanted."""


class ReturnLevels(Analysis):
    """Return levels and return periods for a distribution of maxima, with its parameters if they were fitted."""

    handler = "derive.return_levels:derive"

    kind: Literal["return_levels"]
    of: Name
    """A continuous distribution: as a rule, that of each year's maximum."""
    return_periods: Values | None = None
    """The periods whose levels are wanted. A bare number is in years."""
    levels: Values | None = None
    """The levels whose periods are wanted."""
    values_per_year: Value | None = None
    """How many values of the distribution a year brings: 12 for monthly maxima. By default, 1."""

    def check(self) -> None:
        if not (self.return_periods or self.levels):
            raise refuse("give 'return_periods', 'levels' or both", self.at)
