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


def derive(scope: Scope, name: Text, entry: Rrv, failure: Quantity, severity: Quantity | None) -> Derivation:
    own = view(scope, entry, failure, severity)
    (findings, replay), run, question = shared(scope, str(name), own), Run(scope, own), own.question
    counts = Counts(question, list(map(run.column, question.variables)), run.length, field(findings, "tally"))
    found = counts.measures()
    outputs = [*measures.outputs(found), *counts.observed()]
    lake, short, of_short = own.supplier, counts, found
    if (
        lake
        and own.shortfall
        and own.years is None
        and set(question.variables).isdisjoint(lake.variables(scope, _OF_THE_INFLOW))
    ):
        # A step with no inflow has no release, so it is missing here although the failure set has a value.
        columns = list(map(run.column, own.shortfall.variables))
        short = Counts(own.shortfall, columns, run.length, field(findings, "deficits"), str(lake.name))
        of_short = short.measures()
    supply = Supply(run, short, findings)
    years = supply.of_years()
    means = {"annual_reliability": years.value}
    outputs += [
        Output("annual_reliability", years.value(), answer=Answer()),
        Output("water_years", years.whole, kind="count"),
    ]
    if lake:
        release, target = (run.column(variable)(STEP) for variable in lake.variables(scope, ["release", "target"]))
        share = means["volumetric_reliability"] = supply.of_volume(release, target, lake.unit).value
        answer = Answer("Share of the target volume that is released", form="share")
        deficits, largest = supply.of_deficits(release, target, lake.unit, of_short if question.scale is None else None)
        mean, *index = (Output(key, measure()) for key, measure in deficits.items())
        outputs += [Output("volumetric_reliability", share(), answer=answer), mean]
        outputs += [Output("max_deficit_per_stay", largest), *index]
        means |= deficits
    if own.years is not None:
        counts.batches(run.batch_count, run.batch_end).add_errors(found | means)
    return Derivation(
        question.title,
        tuple(outputs),
        (*run.assumptions(), *counted.ASSUMPTIONS),
        counted.VARIABLES,
        (*_charts(scope, own), call(counted_lengths, field(findings, "tally"))),
        tuple(balance.optimised.optimality() for balance in run.balances.values() if balance.optimised),
        replay,
        points=1 if replay else 4,
    )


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
