"""Reservoirs, their policies, and the analyses that size them."""

from typing import Annotated, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from resilspec.compiler.read.document import Node, Text
from resilspec.compiler.schema.base import Analysis, Block, Entry, Name, Names, Value, refuse
from resilspec.runtime.reservoirs.seasons import MOST_SEASONS

MOST_RESTRICTIONS = 100

_ONE = {"type": ["number", "string"]}


def _by_season(node: Node) -> Node:
    values = list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else [node]
    if not values or not all(isinstance(value, Text) for value in values):
        raise refuse("expected a value, or one for each season, as in {winter: 0.5, summer: 4.5}")
    if len(values) > MOST_SEASONS:
        raise refuse(f"there are {len(values):,} seasons, but the limit is {MOST_SEASONS}")
    return node


BySeason = Annotated[
    Text | list[Text] | dict[Text, Text],
    PlainValidator(_by_season),
    WithJsonSchema(
        {"anyOf": [_ONE, {"type": "array", "items": _ONE}, {"type": "object", "additionalProperties": _ONE}]}
    ),
]


class Optimise(Block):
    """The policy with the least long-run mean loss, by stochastic dynamic programming."""

    loss: Value
    """The loss in a step whose release falls short of its target. Any other step costs nothing."""
    seasons: Names | None = None
    """The seasons to optimise; by default all. The others follow the standard policy."""
    grid: Value
    """The volume whose multiples storage, inflow and release are rounded to in the optimisation."""


class Restriction(Block):
    """A rule curve, and what is supplied below it."""

    below: BySeason
    """It applies when the storage at the start of a step is below this: a volume, or a percentage of the capacity.
    One value, or one for each season."""
    supply: Value
    """The share of the target to ask for, from 0 to 1."""


class Policy(Block):
    """How much to release: the word `standard`, or one of these keys."""

    shorthand = "name"

    name: Literal["standard"] | None = None
    """Write `policy: standard` to release the target whenever there is water for it."""
    rule: Value | None = None
    """The release, from the reservoir's `target`, `inflow` and `available`. It is cut to the water available."""
    restrictions: Annotated[tuple[Restriction, ...], Field(min_length=1, max_length=MOST_RESTRICTIONS)] | None = None
    """Asks for the least `supply` among the entries that apply, and otherwise for the target."""
    optimise: Optimise | None = None
    """The policy that makes a loss least."""

    def check(self) -> None:
        if not self.name or self.rule or self.restrictions or self.optimise:
            self.one_of("rule", "restrictions", "optimise", *(["name"] if self.name else []))


class Reservoir(Entry):
    """In each step the inflow arrives, water evaporates, the minimum flow and the release leave, and the excess spills.

    Expressions may use its `start`, `inflow`, `evaporated`, `available` (what then lies above the dead storage),
    `min_flow`, `release`, `spill`, `outflow` (minimum flow plus spill), `storage` (at the end of the step), `target`
    and `capacity`, which are volumes, and `step`, which is the step's length.
    """

    section = "reservoirs"
    handler = "resolve.reservoir_keys:reservoir"
    in_expressions = True

    capacity: BySeason
    """The most it can store, 0 or more: one value, or one for each season."""
    inflow: Value
    """A series, a process or a distribution: of volumes in a step, or of flows. Or an expression in them and in other
    reservoirs' parts, as in `side + upper.outflow`."""
    target: BySeason
    """The release wanted in a step, as a volume or a flow: one value, one for each season, or an expression in
    series. On a record with dates the seasons are the months."""
    dead_storage: Value | None = None
    """The part of the capacity that cannot be released: a volume, or a percentage of the largest capacity."""
    min_flow: BySeason | None = None
    """Owed to the river before any release, in the forms of `target`."""
    evaporation: BySeason | None = None
    """The net depth lost in a step, or a depth per time: one value, one for each season, or an expression in series.
    Negative is rain."""
    area: Value | None = None
    """The surface that evaporates: a value, a curve of the storage, or an expression in the reservoir's `start`."""
    initial_storage: Value | None = None
    """The storage before the first step: a volume, or a percentage of the capacity. By default it starts full."""
    step: BySeason | None = None
    """The length of a step, or of each season. It turns flows into volumes where there are no dates."""
    missing_inflow: Literal["refuse", "skip", "interpolate", "zero"] = "refuse"
    """For gaps within a record: `refuse` them; `skip` them as missing steps over which the storage stays as it is;
    `interpolate` linearly; or take them as `zero`."""
    water_year_starts: Name | None = None
    """The month or season that starts a water year. By default October, or else the first season."""
    policy: Policy | None = None
    """By default `standard`."""

    def check(self) -> None:
        if self.evaporation is not None and self.area is None:
            cause = "'evaporation' is a depth, so it needs an 'area': a value, or a curve of the storage"
            raise refuse(cause, self.place_of("evaporation"))


class ReservoirKeys(Block):
    """What an analysis of a reservoir takes beside its own keys."""

    season: Names | None = None
    """For a reservoir or a seasonal process: the seasons or months whose steps count. They are taken as consecutive."""
    years: Value | None = None
    """For a reservoir on random inflows, or a seasonal process: the years to simulate. By default 100,000."""


class Sizing(ReservoirKeys, Analysis):
    """A search for the reservoir that just meets its target often enough."""

    reservoir: Name
    """The reservoir. All but the quantity that is sought stays as declared."""
    reliability: Value
    """The reliability to reach, above 0 and at most 1. A step fails if its release is below its target."""
    measure: Literal["time", "annual", "volumetric"] = "time"
    """Which reliability: the share of steps, of water years, or of the volume wanted."""
