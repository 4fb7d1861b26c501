"""The keys of a study."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from resilspec.compiler.read.document import Entries, Items, Text
from resilspec.compiler.schema.base import Block, Name, Names, Value, Values, Words, refuse

FORMAT_VERSION = "1"
MOST_POINTS = 1_000_000
MOST_ROWS = 100_000
MOST_SAMPLES = 30_000_000


def _whole(least: int, most: int) -> tuple[PlainValidator, WithJsonSchema]:
    def validate(node: object) -> int:
        written = re.fullmatch(r"([0-9]{1,30})(?:\.([0-9]{0,30}))?(?:[eE]\+?([0-9]{1,2}))?", str(node).replace("_", ""))
        if written:
            whole, decimals, power = written.groups("")
            number, rest = divmod(int(whole + decimals) * 10 ** int(power or 0), 10 ** len(decimals))
            if not rest and least <= number <= most:
                return int(number)
        raise refuse(f"expected a whole number from {least:,} to {most:,}")

    return PlainValidator(validate), WithJsonSchema({"type": ["integer", "string"], "minimum": least, "maximum": most})


def _flag(node: object) -> bool:
    if str(node).lower() not in ("true", "false"):
        raise refuse("expected true or false")
    return str(node).lower() == "true"


def _as_steps(node: object) -> object:
    if not isinstance(node, Items | Text):
        return node
    entries = Entries({Text("values", node.at): node})
    entries.at = node.at
    return entries


Flag = Annotated[bool, PlainValidator(_flag), WithJsonSchema({"type": "boolean"})]
Seed = Annotated[int, *_whole(0, 10**30 - 1)]
Count = Annotated[int, *_whole(2, MOST_POINTS)]
Samples = Annotated[int, *_whole(2, MOST_SAMPLES)]


class Steps(Block):
    """The values that a sweep gives a parameter: a list, or a range."""

    values: Values | None = None
    """The values. The list may stand alone, without this key."""
    start: Value | None = Field(None, alias="from")
    """The first value of a range."""
    to: Value | None = None
    """Its last value."""
    count: Count | None = None
    """How many values it has."""
    spacing: Literal["linear", "log"] | None = None
    """Equal differences (the default) or equal ratios."""

    def check(self) -> None:
        given = [part is not None for part in (self.start, self.to, self.count)]
        if (any(given) or self.spacing) if self.values else not all(given):
            raise refuse("give a list of values, or a range as in {from: 0, to: 10, count: 21}", self.at)


class Experiment(Block):
    """One spec, evaluated at every combination of its scenarios and swept values."""

    spec: Words
    """The spec's file, relative to the study."""
    description: Words | None = None
    """What the experiment is for, for readers of the report."""
    outputs: Names | None = None
    """The outputs wanted, each as `analysis.output`, or `analysis` for all of its own. By default, all."""
    fixed: dict[Name, Value] = Field(default_factory=dict, alias="set")
    """Values for parameters, the same at every point."""
    scenarios: dict[Name, dict[Name, Value] | None] = Field(default_factory=dict)
    """Named sets of values for parameters. An empty one keeps the spec's own."""
    sweep: dict[Name, Annotated[Steps, BeforeValidator(_as_steps, json_schema_input_type=Steps | Values)]] = Field(
        default_factory=dict
    )
    """For each parameter, a list of values or a range. Several parameters make a grid."""
    each: Words | None = None
    """A table, relative to the study, with a row for each asset. A column headed by a parameter sets it."""
    samples: Samples | None = None
    """How many samples to draw at each point, from the parameters' `uncertainty`."""
    sensitivity: Flag = False
    """Whether to estimate Sobol indices. It needs `samples`."""
    elasticities: Flag = False
    """Whether to give each output's relative change for a relative change in each parameter."""
    trade_offs: tuple[tuple[Name, Name], ...] = ()
    """Pairs of outputs that the report plots against each other, as in `[[a.reliability, a.vulnerability]]`."""


class Header(Block):
    """A study runs experiments on specs, and reports on them together."""

    study: Value
    """The version of the format: 1."""
    name: Words | None = None
    """The report's title. By default, the file's name."""
    description: Words | None = None
    """The report's opening paragraph."""
    seed: Seed = 0
    """Fixes every sample and simulation."""
    experiments: Mapping[Name, object] = Field(min_length=1)
    """The experiments, by name. Each name becomes a folder of results."""

    def check(self) -> None:
        if self.study not in (FORMAT_VERSION, f"{FORMAT_VERSION}.0"):
            raise refuse(f"this release reads study format {FORMAT_VERSION}, not {self.study}", self.study.at)


class Study(Header):
    """A study runs experiments on specs, and reports on them together."""

    # The whole, for editors and the reference. Reading takes each experiment by itself, so one fault hides no other.
    experiments: dict[Name, Experiment] = Field(min_length=1)
    """The experiments, by name. Each name becomes a folder of results."""
