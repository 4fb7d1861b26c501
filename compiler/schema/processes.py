"""Random processes in discrete steps."""

from typing import Annotated

from pydantic import Field

from resilspec.compiler.schema.base import Block, Entry, Name, Value, refuse
from resilspec.compiler.schema.seasonal import Seasonal

MOST_STATES = 300


class Markov(Block):
    """A Markov chain, in its long-run state."""

    states: Annotated[dict[Name, Value], Field(min_length=1, max_length=MOST_STATES)]
    """Each state's name, with the value that the process has in it."""
    transitions: tuple[tuple[Value, ...], ...]
    """A row for each state, in their order: the probability of going from it to each state. A row sums to 1."""

    def check(self) -> None:
        count = len(self.states)
        if len(self.transitions) != count:
            cause = f"there are {count} states, so 'transitions' needs {count} rows, but has {len(self.transitions)}"
            raise refuse(cause, self.place_of("transitions"))
        for state, row in zip(self.states, self.transitions, strict=True):
            if len(row) != count:
                cause = f"the row of '{state}' needs {count} probabilities, one for each state, but has {len(row)}"
                raise refuse(cause, row[0].at if row else self.place_of("transitions"))


class Ar1(Block):
    """A stationary process whose normal score is autoregressive of order one."""

    distribution: Name
    """The name of the distribution that the value has at every step."""
    correlation: Value
    """The correlation of the normal scores of consecutive steps, above -1 and below 1."""


class Process(Entry):
    """A random quantity that has a value at each step, and remembers the step before."""

    section = "processes"
    handler = "resolve.processes:process"
    in_expressions = True

    markov: Markov | None = None
    """A chain of states."""
    ar1: Ar1 | None = None
    """Any distribution, with persistence."""
    seasonal: Seasonal | None = None
    """Flows whose law changes with the season."""

    def check(self) -> None:
        self.one_of("markov", "ar1", "seasonal")
