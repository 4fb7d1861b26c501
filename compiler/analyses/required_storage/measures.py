"""The outputs of the `required_storage` analysis."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from resilspec.compiler.analyses.required_storage.keys import RequiredStorage
from resilspec.compiler.analyses.reservoir.sizing import (
    FURTHEST,
    VALUE,
    Search,
    Sought,
    declared_unit,
    refuse_shared,
    storage_against_yield,
)
from resilspec.compiler.derivation import Derivation, Output
from resilspec.compiler.mathematics.substitution import greatest
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.program import Answer
from resilspec.runtime.reservoirs import sizing


def derive(scope: Scope, name: Text, entry: RequiredStorage) -> Derivation:
    lake = scope.reservoirs[entry.reservoir]
    target, written = lake.target, lake.seasons.values(lake.entry.capacity, entry.at)
    refuse_shared(scope, entry, lake, "capacity", lake.capacities, target.values)
    unit, size = declared_unit(scope.constant(written[0]), lake.unit)
    meaning, shares = "smallest capacity with which the target is met with the stated reliability", [sp.S.One]
    if len(lake.capacities) > 1:
        largest = greatest(*lake.capacities)
        scope.require(
            largest > 0, entry.reservoir.at, "capacities by season are scaled together, so one must be above 0"
        )
        scope.settle()
        meaning, shares = f"{meaning}, in the season that has most", [each / largest for each in lake.capacities]
    varied = replace(lake, capacities=tuple(VALUE * size * share for share in shares))
    drawn, wanted = None, sp.Add(*target.values) / len(target.values)
    if not target.formula:
        drawn = storage_against_yield(lake, "capacity", "yield", wanted, target.unit)
    sought = Sought("capacity", meaning, unit, varied, -1, sizing.required_storage, size, drawn)
    search = Search(scope, entry, lake, sought)
    cases = (0, search.meets(0)), (sp.nan, search.edge < -FURTHEST), (search.number(-search.edge), True)
    answer = search.answer(sp.Piecewise(*cases))
    capacity = Output("capacity", answer, answer=Answer("Storage needed", decides=True))
    return search.derivation(f"Storage needed by {lake.name}", answer, [capacity])
