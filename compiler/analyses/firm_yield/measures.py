"""The outputs of the `firm_yield` analysis."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from resilspec.compiler.analyses.firm_yield.keys import FirmYield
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
from resilspec.compiler.mathematics.measure import Measure, given
from resilspec.compiler.mathematics.substitution import greatest
from resilspec.compiler.nodes import field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.program import Answer
from resilspec.runtime.reservoirs import sizing

_OF_ONE = "largest target that is met with the stated reliability"
_OF_FORMULA = "largest factor on the target with which the stated reliability is met"
_OF_SEVERAL = "largest factor on all the seasons' targets with which the stated reliability is met"
_YIELD = Answer("Firm yield", decides=True)


def derive(scope: Scope, name: Text, entry: FirmYield) -> Derivation:
    lake = scope.reservoirs[entry.reservoir]
    target = lake.target
    refuse_shared(scope, entry, lake, "target", target.values, lake.capacities)
    unit, size = declared_unit(target.declared, target.unit)
    is_scaled = len(target.values) > 1 or target.formula
    pattern = target.values if is_scaled else (size,)
    named = ("target factor", _OF_FORMULA if target.formula else _OF_SEVERAL, ONE)
    named = named if is_scaled else ("firm yield", _OF_ONE, unit)
    varied = replace(lake, target=replace(target, values=tuple(VALUE * part for part in pattern)))
    stored = storage_against_yield(lake, "firm_yield", "capacity", greatest(*lake.capacities), lake.unit)
    search = Search(scope, entry, lake, Sought(*named, varied, 1, sizing.firm_yield, pattern, stored))
    is_unbounded, is_none = search.edge >= FURTHEST, search.edge < -FURTHEST
    answer = search.answer(sp.Piecewise((sp.nan, is_unbounded), (0, is_none), (search.number(search.edge), True)))
    outputs = [Output("firm_yield", answer, answer=_YIELD)]
    if is_scaled:
        mean = search.mean_demand(target.formula, target.unit) if target.formula else sp.Add(*pattern) / len(pattern)
        meaning = f"mean of the {'steps' if target.formula else 'seasons'}' targets, each times target_factor"
        scaled = Measure("Y_F", meaning, answer * mean / size, unit=unit)
        outputs = [Output("firm_yield", scaled(), answer=_YIELD), Output("target_factor", answer, answer=Answer())]
    if lake.is_on_record and target.rate is None:  # Only the record's dates tell what it is a volume for.
        drawn = given("drawn", "how often that volume is drawn", field(lake.calendar(), "each_step"))
        outputs.insert(1, Output("drawn", drawn, kind="text", answer=Answer("That volume is drawn")))
    return search.derivation(f"Firm yield of {lake.name}", answer, outputs)
