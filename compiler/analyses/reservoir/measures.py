"""The outputs of an `rrv` analysis of a reservoir, or of a seasonal process."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir.run import Run
from resilspec.compiler.analyses.reservoir.supply import Supply
from resilspec.compiler.analyses.reservoir.view import Source, View, shared, view
from resilspec.compiler.analyses.rrv import counted, measures
from resilspec.compiler.analyses.rrv.counted import Counts
from resilspec.compiler.analyses.rrv.keys import Rrv
from resilspec.compiler.analyses.rrv.measures import Measures
from resilspec.compiler.derivation import Derivation, Output
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.reservoirs import Reservoir
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.charts import labelled
from resilspec.runtime.program import Answer
from resilspec.runtime.reservoirs import pictures
from resilspec.runtime.rrv.pictures import counted_lengths

_OF_THE_INFLOW = tuple(part for part in Reservoir.parts if part not in ("target", "capacity", "step"))
_OBSERVED = ("water_years", "max_deficit_per_stay")
"""These are no means, so they have no standard error."""
_ANSWERS = {
    "annual_reliability": Answer(),
    "volumetric_reliability": Answer("Share of the target volume that is released", form="share"),
}


def derive(scope: Scope, name: Text, entry: Rrv, failure: Quantity, severity: Quantity | None) -> Derivation:
    own = view(scope, entry, failure, severity)
    (findings, replay), run, question = shared(scope, str(name), own), Run(scope, own), own.question
    counts = Counts(question, list(map(run.column, question.variables)), run.length, field(findings, "tally"))
    found = counts.measures()
    outputs, supply = (*measures.outputs(found), *counts.observed()), _supply(scope, own, run, counts, found, findings)
    if own.years is not None:
        means = {key: measure for key, measure in supply.items() if key not in _OBSERVED}
        counts.batches(run.batch_count, run.batch_end).add_errors(found | means)
    outputs += tuple(
        Output(key, measure(), kind="count" if key == "water_years" else "number", answer=_ANSWERS.get(key))
        for key, measure in supply.items()
    )
    return Derivation(
        question.title,
        outputs,
        (*run.assumptions(), *counted.ASSUMPTIONS),
        counted.VARIABLES,
        (*_charts(scope, own), call(counted_lengths, field(findings, "tally"))),
        tuple(balance.optimised.optimality() for balance in run.balances.values() if balance.optimised),
        replay,
        points=1 if replay else 4,
    )


def _supply(scope: Scope, own: View, run: Run, counts: Counts, found: Measures, findings: sp.Expr) -> Measures:
    """Returns the measures of the water years, and if there is just one reservoir, those of its supply."""
    lake, shortfall = own.supplier, own.shortfall
    if (
        lake
        and shortfall
        and lake.is_on_record
        and {*own.question.variables}.isdisjoint(lake.variables(scope, _OF_THE_INFLOW))
    ):
        # A step with no inflow has no release, so it is missing here although the failure set has a value.
        columns = list(map(run.column, shortfall.variables))
        counts = Counts(shortfall, columns, run.length, field(findings, "deficits"), str(lake.name))
        found = counts.measures()
    supply = Supply(run, counts, findings)
    share, years = supply.of_years()
    of_years = {"annual_reliability": share, "water_years": years.measure}
    if not lake:
        return of_years
    release, target = (run.column(variable)(STEP) for variable in lake.variables(scope, ["release", "target"]))
    of_volume = {"volumetric_reliability": supply.of_volume(release, target, lake.unit).value}
    return of_years | of_volume | supply.of_deficits(release, target, lake.unit, found)


def _charts(scope: Scope, own: View) -> Iterator[sp.Expr]:
    variables = own.question.variables
    units = [
        (ONE if symbol.name.endswith(".step") else source.unit)
        if isinstance(source, Reservoir)
        else source.quantity.unit
        for symbol, source in scope.variables(*variables).items()
        if isinstance(source, Reservoir | Source)
    ]
    drawn = tuple(index for index, unit in enumerate(units) if unit == units[0])
    label = labelled(", ".join(variables[index].name for index in drawn), str(units[0]))
    yield call(pictures.shaded_run, own.system(), own.watch(), label, drawn)
    for reservoir, node in own.lakes.items():
        for is_close in (False, True):
            yield call(pictures.storage, own.system(), own.watch(), node, str(reservoir.unit), is_close)
    if lake := own.supplier:
        yield call(pictures.policy, own.system(), own.watch(), str(lake.unit))
