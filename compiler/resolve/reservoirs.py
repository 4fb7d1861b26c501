"""A reservoir as the spec declares it, and the calls that give it at run time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import sympy as sp

from resilspec.compiler.mathematics.declared import Interpolated
from resilspec.compiler.nodes import body, call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import Tree
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.inflows import Inflow
from resilspec.compiler.resolve.processes import process_node
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.schedules import (
    SECOND,
    Formula,
    Schedule,
    present,
    rate_of,
)
from resilspec.compiler.resolve.scope import Process, Scope
from resilspec.compiler.resolve.seasonal import FLOW, Seasons
from resilspec.compiler.resolve.series import Series
from resilspec.compiler.schema import reservoirs as schema
from resilspec.runtime.errors import InputError, Place, suggestion
from resilspec.runtime.reservoirs import reservoir as runtime
from resilspec.runtime.reservoirs import timeline, traces

IN_RULE = ("target", "inflow", "available", "capacity", "step")
OF_LOSSES = ("start", "evaporated", "min_flow")
"""A rule may use these as well."""
IN_LOSS = ("release", "spill", "storage", "available", "target", "inflow", "capacity", "step")
"""All are in the order in which the runtime passes them."""


@dataclass(frozen=True, eq=False)
class Policy:
    """A rule, or the loss of an optimisation."""

    expression: sp.Expr
    node: sp.Expr
    grid: sp.Expr | None = None
    seasons: tuple[int, ...] = ()


class Restriction(NamedTuple):
    below: tuple[sp.Expr, ...]
    """One, or one for each season."""
    supply: sp.Expr


@dataclass(eq=False)
class Reservoir:
    """`initial`, `dead` and the restrictions may hold the variable for the capacity, and `area` that for the start."""

    parts: ClassVar = (*IN_LOSS, *OF_LOSSES, "outflow")

    name: Text
    entry: schema.Reservoir
    inflow: Inflow
    unit: Unit
    """Of every volume."""
    seasons: Seasons
    capacities: tuple[sp.Expr, ...]
    """One, or one for each season."""
    target: Schedule
    lengths: tuple[sp.Expr, ...]
    """Of steps, in seconds: none, one, or one for each season."""
    year_start: int | None
    initial: sp.Expr | None
    dead: sp.Expr | None
    min_flow: Schedule | None
    evaporation: Schedule | None
    area: sp.Expr | None
    """The volume in a unit of depth."""
    restrictions: tuple[Restriction, ...]

    @property
    def is_on_record(self) -> bool:
        return isinstance(self.inflow.source, Series)

    @property
    def inflow_rate(self) -> sp.Expr | None:
        return rate_of(self.inflow.unit, self.unit)

    @property
    def schedules(self) -> list[Schedule]:
        return [each for each in (self.target, self.min_flow, self.evaporation) if each]

    @property
    def is_timed(self) -> bool:
        """Whether it needs the length of a step."""
        return any(rate is not None for rate in (self.inflow_rate, *(each.rate for each in self.schedules)))

    @property
    def uses(self) -> dict[Series | Process | Reservoir, Formula]:
        """Each series, process, distribution or reservoir in its formulas, with the first of them that has it."""
        found: dict[Series | Process | Reservoir, Formula] = {}
        for formula in filter(None, (self.inflow.formula, *(each.formula for each in self.schedules))):
            found |= {source: formula for source in formula.sources.values() if source not in found}
        return found

    @property
    def upstream(self) -> list[Reservoir]:
        return [source for source in self.uses if isinstance(source, Reservoir)]

    @property
    def sources(self) -> list[Series | Process]:
        """The series, processes and distributions in its formulas."""
        return [source for source in self.uses if not isinstance(source, Reservoir)]

    @property
    def series(self) -> list[Series]:
        return [source for source in self.uses if isinstance(source, Series)]

    @property
    def leading_series(self) -> Series:
        """The one whose steps it follows, if it is on a record."""
        assert isinstance(self.inflow.source, Series)
        return self.inflow.source

    def gaps_in(self, series: Series) -> tuple[str, str]:
        """Returns the choice for a series' gaps, and the word for its values. Only an inflow may be taken as 0."""
        source, choice = self.inflow.source, str(self.entry.missing_inflow)
        of_inflow = [source, *getattr(self.inflow.formula, "sources", {}).values()]
        if series in of_inflow or (isinstance(source, Series) and source.quantity.expr.has(series.quantity.expr)):
            return choice, "inflow"
        return "refuse" if choice == "zero" else choice, "value"

    def part(self, scope: Scope, tree: Tree) -> Quantity:
        if tree.attribute not in self.parts or tree.selectors:
            hint = suggestion(tree.attribute or "", self.parts) or f"; its parts are: {', '.join(self.parts)}"
            asked = (
                f"has no part '{tree.attribute}'" if tree.attribute else "is a reservoir, so name a part after a dot"
            )
            raise InputError(tree.at, f"'{self.name}' {asked if not tree.selectors else 'has no lists'}{hint}")
        return self.named(scope, str(tree.attribute), tree.at)

    def named(self, scope: Scope, part: str, at: Place) -> Quantity:
        if part == "step":
            if not (self.lengths or self.is_on_record):
                raise InputError(at, f"the length of a step is not known: give '{self.name}' a 'step'")
            if not self.lengths:
                scope.inputs.append(self.calendar(is_timed=True))
        variable = scope.variable(self.name, part)
        return Quantity.of(variable, SECOND if part == "step" else self.unit, Rank.SERIES, variable.name)

    def variables(self, scope: Scope, parts: Sequence[str]) -> list[sp.Symbol]:
        return [scope.variable(self.name, part) for part in parts]

    def calendar(self, is_timed: bool = False) -> sp.Expr:
        """Returns a call that gives the runtime's `Timeline` or `Cycle`."""
        source, at = self.inflow.source, self.entry.inflow.at
        options = present(seasons=self.seasons.given, step_seconds=self.lengths)
        options |= present(volume_a_second=self.inflow_rate, year_start=self.year_start)
        if not isinstance(source, Series):
            return call(timeline.cycle, process_node(source), at, **options)
        missing = None if self.inflow.formula else str(self.entry.missing_inflow)
        options |= present(missing=missing, is_timed=is_timed or self.is_timed or None)
        line = call(timeline.timeline, source.record, at, **options)
        series = [(each.record, self.uses[each].at, *self.gaps_in(each)) for each in self.series]
        above = [lake.calendar() for lake in self.upstream]
        return call(timeline.joined, line, at, series, above) if self.uses else line

    def policy(self, scope: Scope) -> Policy | None:
        """Returns its rule or its loss, if any. That is resolved on use, as it may name this reservoir."""
        block = self.entry.policy
        if block and block.rule:
            rule = self._own(scope, block.rule, "a rule", IN_RULE + OF_LOSSES)
            if rule.unit.dimension == FLOW:
                cause = "a rule gives a volume, but this is a flow"
                raise InputError(block.rule.at, f"{cause}: multiply it by {self.name}.step")
            release = scope.units.converted(rule, self.unit, block.rule.at, "a rule")
            more = OF_LOSSES if release.has(*self.variables(scope, OF_LOSSES)) else ()
            function = body(
                f"{self.name}_rule", self.variables(scope, IN_RULE + more), release, "The release to ask for"
            )
            return Policy(release, call(runtime.rule, block.rule.at, function, sees_losses=bool(more)))
        if not (block and (goal := block.optimise)):
            return None
        self._refuse_what_is_not_optimised(goal.at)
        loss = self._own(scope, goal.loss, "a loss", IN_LOSS).expr
        grid = scope.number(goal.grid, self.unit, "'grid'")
        scope.require(grid > 0, goal.grid.at, "'grid' must be above 0, but is {}", grid)
        seasons = self.seasons.positions(goal.seasons or ())
        function = body(
            f"{self.name}_loss", self.variables(scope, IN_LOSS), loss, "The loss of a step that falls short"
        )
        return Policy(loss, call(runtime.objective, goal.at, function, seasons=seasons, grid=grid), grid, seasons)

    def _refuse_what_is_not_optimised(self, at: Place) -> None:
        features = {
            "'dead_storage'": self.dead is not None,
            "'evaporation'": self.evaporation,
            "'min_flow'": self.min_flow,
            "a 'capacity' by season": len(self.capacities) > 1,
            "a 'target' that is not fixed for each season": self.target.formula,
            "an 'inflow' that is an expression in random flows or other reservoirs": self.inflow.formula,
        }
        if found := [name for name, is_there in features.items() if is_there]:
            raise InputError(at, f"an optimised policy cannot take {' or '.join(found)}: use restrictions or a rule")

    def _own(self, scope: Scope, text: Text, what: str, parts: Sequence[str]) -> Quantity:
        quantity = scope.quantity(text)
        for stray in scope.variables(quantity.expr).keys() - self.variables(scope, parts):
            allowed = ", ".join(f"{self.name}.{part}" for part in parts)
            raise InputError(text.at, f"{what} cannot use '{stray}'; beside parameters it may use {allowed}")
        return quantity

    def options(self, scope: Scope) -> dict[str, object]:
        """Returns its own further arguments to the runtime, beside its capacity and its target."""
        name, policy = str(self.name), self.policy(scope)

        def of(part: str, key: str, value: object, about: str = "") -> sp.Expr | None:
            return None if value is None else body(f"{name}_{key}", self.variables(scope, [part]), value, about)

        about = "The storage below which a restriction applies: one, or one for each season"
        levels = [of("capacity", "restriction", each.below, about) for each in self.restrictions]
        supplies = [each.supply for each in self.restrictions]
        restricted = call(runtime.restrictions, below=levels, supplies=supplies) if levels else None
        area = None
        if self.evaporation:
            size, corners = of("start", "area", self.area), _corners(self.area, scope.variable(name, "start"))
            area = call(runtime.area, self.entry.place_of("area"), size, **present(corners=corners))
        return present(
            initial=of("capacity", "initial_storage", self.initial),
            policy=policy.node if policy else restricted,
            dead=of("capacity", "dead_storage", self.dead),
            min_flow=self.min_flow and self.min_flow.node(name),
            inflow_formula=self.inflow.formula and self.inflow.formula.node(name),
            evaporation=self.evaporation and self.evaporation.node(name),
            area=area,
        )

    def node(self, scope: Scope) -> sp.Expr:
        """Returns a call that gives the runtime's `Reservoir`."""
        nodes: dict[Reservoir, sp.Expr] = {}
        for lake in with_upstream([self]):
            nodes[lake] = call(
                runtime.reservoir,
                str(lake.name),
                lake.calendar(),
                capacity=lake.capacities if len(lake.capacities) > 1 else lake.capacities[0],
                target=lake.target.node(str(lake.name)),
                **lake.options(scope),
                **present(
                    upstream=[nodes[above] for above in lake.upstream],
                    processes=[process_node(source) for source in lake.sources if not isinstance(source, Series)],
                ),
            )
        return nodes[self]

    def trace(self, scope: Scope) -> sp.Expr:
        """Returns a call that gives its run, if it is on a record."""
        return call(traces.trace, self.node(scope))


def _corners(area: sp.Expr, storage: sp.Symbol) -> list[sp.Expr]:
    """Returns the storages between which an area is straight, if it is a multiple of a linear curve."""
    _, curve = area.as_independent(storage, as_Add=False)
    if not (isinstance(curve, Interpolated) and curve.interpolation == "linear"):
        return []
    factor = curve.argument / storage
    is_plain = factor.is_Rational and factor > 0 and not sp.Tuple(*curve.args[:-1]).has(storage)
    return [x / factor for x in curve.xs] if is_plain else []


def with_upstream(lakes: Iterable[Reservoir]) -> list[Reservoir]:
    """Returns the reservoirs and all that they depend on, each after those that it uses."""
    found: dict[Reservoir, None] = {}

    def add(lake: Reservoir) -> None:
        for above in lake.upstream:
            if above not in found:
                add(above)
        found[lake] = None

    for lake in lakes:
        add(lake)
    return list(found)
