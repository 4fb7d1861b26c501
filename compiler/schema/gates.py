"""Gates, which combine events, chains and other gates."""

from typing import Annotated

from pydantic import Field

from resilspec.compiler.schema.base import Entry, Name, Value, refuse

MOST_EVENTS = 2_000
"""In one tree."""

Inputs = Annotated[tuple[Name, ...], Field(min_length=1, max_length=MOST_EVENTS)]


class Gate(Entry):
    """Happens as soon as enough of its inputs have: events, chains or gates, which may share events."""

    section = "gates"
    handler = "resolve.gates:gate"

    any: Inputs | None = None
    """Inputs of which one is enough."""
    all: Inputs | None = None
    """Inputs that are all needed, in any order."""
    at_least: Value | None = None
    """How many of the inputs under `of` are needed."""
    of: Inputs | None = None
    """The inputs that `at_least` counts."""

    def check(self) -> None:
        if self.of is not None and self.at_least is None:
            raise refuse("'of' lists the inputs of 'at_least', which is missing", self.place_of("of"))
        if self.one_of("any", "all", "at_least") == "at_least" and self.of is None:
            raise refuse("'at_least' needs the inputs that it counts, as in {at_least: 2, of: [a, b, c]}", self.at)
