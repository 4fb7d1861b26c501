"""Several random sources that have no closed form together. Their steps are simulated, and counted as a record's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from resilspec.compiler.analyses.draws import STEP, autoregressive, chain_of, correlated, memory, walked
from resilspec.compiler.analyses.random_variables import Joint, RandomVariable
from resilspec.compiler.analyses.rrv import counted, measures
from resilspec.compiler.analyses.rrv.question import Question
from resilspec.compiler.analyses.statements import Statements
from resilspec.compiler.derivation import Derivation
from resilspec.compiler.mathematics.measure import Measure, given, given_list
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.processes import Ar1, Markov
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.rrv import pictures, simulation

_REPLAYED_STEPS = 60
_TITLE = "the simulated steps"


def derive(scope: Scope, question: Question, sources: Sequence[Markov | Ar1 | Distribution]) -> Derivation:
    draws = [source for source in sources if isinstance(source, Distribution)]
    processes = [source for source in sources if not isinstance(source, Distribution)]
    ordered, joint = [*processes, *draws], Joint(scope, draws)
    question = replace(question, variables=tuple(source.quantity.expr for source in ordered))
    nodes = [p.node if isinstance(p, Markov) else sp.Tuple(p.law.node, p.correlation) for p in processes]
    nodes += [joint.node] if draws else []
    tally, steps = call(simulation.simulated, nodes, question.criterion), call(simulation.steps, nodes)
    columns = [
        given_list(str(source.name), f"{source.name} at step i", field(steps, position), source.quantity.unit)
        for position, source in enumerate(ordered)
    ]
    numbers = [
        given_list(f"u_{source.name}", f"random number i for {source.name}", field(call(simulation.numbers, nodes), i))
        for i, source in enumerate(ordered)
    ]
    state, values = Statements(_TITLE), list[sp.Expr]()
    for process, own in zip(processes, numbers, strict=False):
        named = replace(state, owner=str(process.name))
        if isinstance(process, Markov):
            values.append(walked(named, chain_of(process), own))
        else:
            score = autoregressive(named, memory(process), own)
            values.append(RandomVariable(process.quantity.expr, process.law).from_score(score))
    scores = correlated(state, "L", joint, [own(STEP) for own in numbers[len(processes) :]])
    values += [variable.from_score(score) for variable, score in zip(joint.variables.values(), scores, strict=True)]
    for position, (source, column, value) in enumerate(zip(ordered, columns, values, strict=True)):
        start = sp.Sum(value, (STEP, 1, _REPLAYED_STEPS))
        total = Measure(f"S_{source.name}", f"sum of the first values of {source.name}", start, title=_TITLE)
        total.scale, total.tolerance = sp.Sum(abs(column(STEP)), (STEP, 1, _REPLAYED_STEPS)), 1e-9
        total.computed("As simulated.", call(simulation.first_sum, nodes, position, _REPLAYED_STEPS))
        column.further = (total(),)
    counts = counted.Counts(question, columns, given("n", "simulated steps", field(steps, 0, "size")), tally)
    assumptions = (
        "Each process is in its long-run state, and is independent of the others and of the distributions.",
        "A distribution is drawn afresh at every step, with the correlations that the spec declares.",
        *counted.ASSUMPTIONS[::2],
    )
    found = counts.measures()
    counts.batches(sp.Integer(simulation.BATCHES), lambda batch: batch * simulation.BATCH_STEPS).add_errors(found)
    outputs = (*measures.outputs(found), *counts.observed())
    charts = (call(pictures.counted_lengths, tally),)
    return Derivation(question.title, outputs, assumptions, counted.VARIABLES, charts, replay={}, points=1)
