"""Reads the keys of a reservoir: its seasons and steps, and its volumes, depths and areas in their units."""

from __future__ import annotations

import sympy as sp

from resilspec.compiler.mathematics.substitution import extreme
from resilspec.compiler.nodes import call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit, unit_named
from resilspec.compiler.resolve.inflows import REFERENCE, Inflow, inflow
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.reservoirs import Reservoir, Restriction
from resilspec.compiler.resolve.schedules import Schedule, fixed, refuse_unit, schedule
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.seasonal import FLOW, VOLUME, Seasonal, Seasons
from resilspec.compiler.resolve.series import Series
from resilspec.compiler.schema import reservoirs as schema
from resilspec.compiler.schema.base import Block
from resilspec.compiler.schema.values import Parameter
from resilspec.runtime.errors import InputError
from resilspec.runtime.reservoirs import timeline
from resilspec.runtime.reservoirs.seasons import MONTH_DAYS, months_of


def reservoir(scope: Scope, name: Text, entry: schema.Reservoir) -> Reservoir:
    flow = inflow(scope, name, entry.inflow)
    seasons = _seasons(name, entry, flow)
    keys = _Keys(scope, name, entry, flow, seasons)
    target, min_flow = keys.volumes("target"), keys.volumes("min_flow") if entry.min_flow is not None else None
    lengths = tuple(_length(scope, text) for text in seasons.values(entry.step, entry.place_of("step")))
    if not lengths and flow.above and (len(flow.above.lengths) == 1 or flow.above.seasons.given == seasons.given):
        lengths = flow.above.lengths
    if not lengths and isinstance(flow.source, Seasonal) and flow.source.by_calendar:
        lengths = tuple(sp.Rational(days) * 86_400 for days in MONTH_DAYS)
    (year_start,) = seasons.positions([entry.water_year_starts]) if entry.water_year_starts else (None,)
    found = Reservoir(
        *(name, entry, flow, keys.unit, seasons, keys.capacities, target, lengths, year_start),
        *(keys.initial(), keys.dead(), min_flow, *keys.evaporation(), keys.restrictions()),
    )
    if found.is_timed and not (lengths or found.is_on_record):
        scope.report(entry.at, "the length of a step is needed to turn flows into volumes: give 'step'")
    for source, formula in found.uses.items():
        if (source.is_on_record if isinstance(source, Reservoir) else isinstance(source, Series)) != found.is_on_record:
            record, random = (flow.source, source) if found.is_on_record else (source, flow.source)
            cause = f"'{record.name}' follows a record and '{random.name}' is random, and a reservoir cannot use both"
            scope.report(formula.at, f"{cause}: fit a process to the record, or fix the other's value")
    scope.settle()
    scope.inputs += _checks_of_record(found) if found.is_on_record else []
    scope.afterwards(lambda: found.policy(scope))
    return found


def _checks_of_record(lake: Reservoir) -> list[sp.Expr]:
    def is_by_step(amounts: Schedule | None) -> bool:
        return bool(amounts and len(amounts.values) > 1 and amounts.rate is None)

    line, place = lake.calendar(), lake.entry.place_of
    checks = [line]
    if is_by_step(lake.target):
        checks.append(call(timeline.warn_of_monthly_volumes, line, place("target")))
    if is_by_step(lake.min_flow):
        checks.append(call(timeline.warn_of_monthly_volumes, line, place("min_flow"), "minimum flows"))
    if is_by_step(lake.evaporation):
        checks.append(call(timeline.refuse_monthly_depths, line, place("evaporation")))
    return checks


def _seasons(name: Text, entry: schema.Reservoir, flow: Inflow) -> Seasons:
    """Returns its seasons. On a record it may have its own. On random flows, all in a cascade have the same."""
    if isinstance(flow.source, Seasonal):
        return flow.source.seasons
    curves = (each.below for each in (entry.policy and entry.policy.restrictions) or ())
    others = sorted((entry.capacity, entry.min_flow, entry.evaporation, *curves), key=lambda v: not isinstance(v, dict))
    listed = next((values for values in (entry.target, entry.step, *others) if isinstance(values, dict | list)), ())
    names = tuple(map(str, range(1, len(listed) + 1) if isinstance(listed, list) else listed))
    is_on_record = isinstance(flow.source, Series)
    if flow.above and not (is_on_record and names):
        names = flow.above.seasons.given or names
    return Seasons(str(name), names, is_on_record and not names)


class _Keys:
    """Reads a reservoir's volumes, depths and areas."""

    def __init__(self, scope: Scope, name: Text, entry: schema.Reservoir, flow: Inflow, seasons: Seasons) -> None:
        self._scope, self._name, self._entry, self._flow, self._seasons = scope, name, entry, flow, seasons
        texts = self._texts(entry, "capacity")
        self.unit = self._unit(texts[0])
        self.capacities = tuple(fixed(scope, "capacity", text, self.unit, entry.inflow) for text in texts)
        self._capacity, self._largest = scope.variable(name, "capacity"), extreme(sp.Max, self.capacities)

    def _texts(self, block: Block, key: str) -> list[Text]:
        """Returns a key's values by season. On a record, a list of months always starts with January."""
        written, months = getattr(block, key), months_of(self._seasons.names)
        texts = self._seasons.values(written, block.place_of(key))
        is_by_month = isinstance(written, list) and isinstance(self._flow.source, Series)
        return [texts[month] for month in months] if months and is_by_month else texts

    def _unit(self, capacity: Text) -> Unit:
        given, text = self._flow.unit, self._entry.inflow
        if given.dimension != FLOW:
            if given.dimension.get("time", 0) < 0:
                raise InputError(text.at, f"an inflow is a volume or a flow, but this is {given.described()}")
            return given
        unit = self._scope.constant(capacity).unit
        self._scope.settle()
        if unit.dimension != VOLUME:
            cause = f"'{text}' is {given.described()}, so the capacity needs a unit of volume, such as Mm3"
            raise InputError(capacity.at, cause)
        return unit

    def volumes(self, key: str) -> Schedule:
        either = f"{self._flow.unit} or in {self.unit}" if self._flow.unit.dimension == FLOW else ""
        texts = self._texts(self._entry, key)
        for text in texts if key == "min_flow" else ():
            if self._own_parts(text) or (_is_percentage(self._scope, text) and self._is_plain_number(text)):
                cause = (
                    "'min_flow' is a volume or a flow: write a share of the inflow with its series, as in 10% * river"
                )
                raise InputError(text.at, cause)
        return schedule(self._scope, key, texts, self.unit, self._entry.inflow, either)

    def _is_plain_number(self, text: Text) -> bool:
        quantity = self._scope.quantity(text)
        return quantity.bare and not self._scope.variables(quantity.expr)

    def _own_parts(self, text: Text) -> set[str]:
        return {part for name, part in REFERENCE.findall(text) if name == self._name}

    def _level(self, key: str, text: Text) -> sp.Expr:
        """Returns a volume, or a percentage of the capacity, or an expression in it."""
        scope, variable = self._scope, self._capacity
        bound = {variable.name: Quantity.of(variable, self.unit)}
        quantity = scope.constant(text, bound)
        scope.settle()
        if quantity.expr.has(variable):
            return scope.number(text, self.unit, f"'{key}'", bound)
        if not quantity.unit and _is_percentage(scope, text):
            return quantity.expr * variable
        return fixed(scope, key, text, self.unit, self._entry.inflow)

    def _within(self, key: str, most: sp.Expr) -> sp.Expr | None:
        if not (text := getattr(self._entry, key)):
            return None
        level = self._level(key, text)
        value, cause = (
            level.xreplace({self._capacity: self._largest}),
            "must be from 0 to the capacity of {}, but is {}",
        )
        self._scope.require(sp.And(value >= 0, value <= most), text.at, f"'{key}' {cause}", most, value)
        return level

    def initial(self) -> sp.Expr | None:
        return self._within("initial_storage", self._largest)

    def dead(self) -> sp.Expr | None:
        return self._within("dead_storage", extreme(sp.Min, self.capacities))

    def restrictions(self) -> tuple[Restriction, ...]:
        def below(text: Text) -> sp.Expr:
            level = self._level("below", text)
            value = level.xreplace({self._capacity: self._largest})
            if not (level / self._capacity).is_nonnegative:  # The capacity has its own rule.
                self._scope.require(value >= 0, text.at, "'below' cannot be negative, but is {}", value)
            return level

        return tuple(
            Restriction(tuple(map(below, self._texts(each, "below"))), self._scope.probability(each.supply, "'supply'"))
            for each in (self._entry.policy and self._entry.policy.restrictions) or ()
        )

    def evaporation(self) -> tuple[Schedule | None, sp.Expr | None]:
        """Returns the depths and the area."""
        scope, entry, depth = self._scope, self._entry, unit_named("m") if self.unit else ONE
        if not entry.area:
            return None, None
        area = self._area(entry.area, self.unit / depth)
        if entry.evaporation is None:
            scope.expect(False, entry.area.at, "'area' has no effect without 'evaporation'")
            return None, None
        either = "mm or m, in a step or per time" if self.unit else ""
        return schedule(scope, "evaporation", self._texts(entry, "evaporation"), depth, entry.inflow, either), area

    def _area(self, text: Text, unit: Unit) -> sp.Expr:
        scope, start = self._scope, Quantity.of(self._scope.variable(self._name, "start"), self.unit)
        if text in scope.names("curves"):
            curve = scope.curves[text]
            stored = scope.units.argument(start, curve.x_unit, text.at, f"the argument of '{text}'", "x_unit")
            area = Quantity.of(curve.function(scope).at(stored), curve.y_unit)
        elif self._own_parts(text) - {"start"}:
            raise InputError(text.at, f"of the reservoir's own parts, 'area' may use only {start.expr}")
        else:
            area = scope.constant(text, {start.expr.name: start})
        scope.settle()
        if not unit:
            refuse_unit(area, "area", text, self._entry.inflow)
        elif area.unit.dimension != unit.dimension:
            raise InputError(text.at, f"'area' needs a unit of area, such as km2, but is {area.unit.described()}")
        if not area.expr.has(start.expr):
            scope.require(area.expr >= 0, text.at, "'area' cannot be negative, but is {}", area.expr)
        return scope.units.converted(area, unit, text.at, "'area'")


def _length(scope: Scope, text: Text) -> sp.Expr:
    length = scope.time(text, "'step'")
    scope.require(length > 0, text.at, "'step' must be above 0, but is {}", length)
    return length * scope.time_unit(text.at).size


def _is_percentage(scope: Scope, text: str) -> bool:
    """Returns whether it is written with %. To an expression 50% is 0.5, which would be taken for a volume."""
    declared = scope.spec.declarations.get(text)
    if declared and isinstance(declared.entry, Parameter):
        return _is_percentage(scope, declared.entry.value)
    return text.rstrip().endswith("%")
