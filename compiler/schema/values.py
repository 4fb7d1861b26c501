"""Parameters, and named expressions."""

from resilspec.compiler.schema.base import Entry, Value
from resilspec.compiler.schema.distributions import Law


class Parameter(Entry):
    """A named value. It stays symbolic, so `--set`, the API and studies can change it without compiling."""

    section = "parameters"
    handler = "resolve.values:parameter"
    in_expressions = True
    shorthand = "value"

    value: Value
    """A number, a number with a unit, or an expression."""
    uncertainty: Law | None = None
    """The distribution that a study samples it from."""


class FailureSet(Entry):
    """The states that count as failure."""

    section = "failure_sets"
    handler = "resolve.values:failure_set"
    in_expressions = True
    shorthand = "condition"

    condition: Value
    """A condition, such as `supply < demand`."""


class SeverityMap(Entry):
    """How bad a state is."""

    section = "severity_maps"
    handler = "resolve.values:severity_map"
    in_expressions = True
    shorthand = "expression"

    expression: Value
    """An expression, such as `demand - supply`."""
