"""What flows into a reservoir, and whose steps it follows."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.derived_series import derived_record
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.schedules import SECOND, Formula, formula_of
from resilspec.compiler.resolve.scope import Process, Scope
from resilspec.compiler.resolve.seasonal import FLOW, VOLUME, Seasonal
from resilspec.compiler.resolve.series import Series
from resilspec.compiler.schema import series as schema
from resilspec.runtime.errors import InputError

if TYPE_CHECKING:
    from resilspec.compiler.resolve.reservoirs import Reservoir

_SOURCES = ("series", "processes", "distributions")
REFERENCE = re.compile(r"(?<![\w.])([^\W\d]\w*)(?:\.(\w+))?")


@dataclass(frozen=True, eq=False)
class Inflow:
    source: Series | Process
    """The series, process or distribution whose steps it follows. Without a formula, it is the inflow."""
    unit: Unit
    formula: Formula | None = None
    above: Reservoir | None = None
    """The first reservoir that it uses."""


def inflow(scope: Scope, owner: Text, text: Text) -> Inflow:
    declared = scope.spec.declarations.get(text)
    if (text.isidentifier() and not declared) or (declared and declared.section != "parameters"):
        source = scope.sources[text]
        return Inflow(source, source.quantity.unit)
    quantity = scope.quantity(text, _parts_as_flows(scope, text))
    scope.settle()
    if not (formula := formula_of(scope, "inflow", text, quantity.expr)):
        raise InputError(text.at, "an inflow must use a series, a process, a distribution or another reservoir")
    sources = list(formula.sources.values())
    if all(isinstance(source, Series) for source in sources):
        name = Text(f"{owner}.inflow", text.at)
        record = derived_record(scope, name, schema.Series.model_construct(origin=text), quantity)
        return Inflow(Series(name, quantity, record), quantity.unit)
    for above in (scope.reservoirs[s.name] for s in sources if s.name in scope.names("reservoirs")):
        return Inflow(above.inflow.source, quantity.unit, formula, above)
    leader = max(sources, key=lambda source: isinstance(source, Seasonal))
    return Inflow(scope.sources[leader.name], quantity.unit, formula)


def _parts_as_flows(scope: Scope, text: Text) -> dict[str, Quantity]:
    """Returns other reservoirs' volumes as flows, if the text has a flow beside them and does not use a step."""
    declared = scope.spec.declarations
    words = [(Text(name, text.at), part) for name, part in REFERENCE.findall(text) if name in declared]
    values = dict.fromkeys(_SOURCES, scope.sources) | {"parameters": scope.parameters}
    units = (values[of][name].quantity.unit for name, _ in words if (of := declared[name].section) in values)
    parts = [(name, part) for name, part in words if declared[name].section == "reservoirs"]
    if not parts or any(part == "step" for _, part in parts) or not any(unit.dimension == FLOW for unit in units):
        return {}
    found = {}
    for name, part in parts:
        lake = scope.reservoirs[name]
        if part in lake.parts and lake.unit.dimension == VOLUME:
            volume, step = (lake.named(scope, each, text.at) for each in (part, "step"))
            found[f"{name}.{part}"] = replace(volume, expr=volume.expr / step.expr, unit=lake.unit / SECOND)
    return found
