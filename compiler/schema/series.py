"""Records: values at equal steps, or at dates."""

from resilspec.compiler.schema.base import Entry, Value, Words


class Series(Entry):
    """A record of one quantity."""

    section = "series"
    handler = "resolve.series:series"
    in_expressions = True

    values: tuple[Value | None, ...]
    """The values, one for each step; `null` is a missing step."""
    unit: Words | None = None
    """The unit of the values."""
