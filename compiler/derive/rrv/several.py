"""Several random sources in one analysis."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import mpmath
import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Derivation, Output, Paper, Step, equation
from resilspec.compiler.derive.evidence import Point, Reference
from resilspec.compiler.derive.rrv import counted, normal_sum
from resilspec.compiler.derive.rrv.question import Question
from resilspec.compiler.derive.rrv.recount import recount
from resilspec.compiler.nodes import body, call, field, own_symbol
from resilspec.compiler.resolve.correlations import joint
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.processes import Markov
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.distributions import distribution
from resilspec.runtime.probability import joint as joint_runtime
from resilspec.runtime.rrv import chain, pictures, simulation
from resilspec.runtime.rrv.criterion import criterion


def derive(scope: Scope, question: Question) -> Derivation:
    if exact := normal_sum.derive(scope, question):
        return exact
    draws = {s: source for s, source in question.sources.items() if isinstance(source, Distribution)}
    processes = {s: source for s, source in question.sources.items() if s not in draws}
    sources = [p.node if isinstance(p, Markov) else sp.Tuple(p.law.node, p.correlation) for p in processes.values()]
    sources += [joint(scope, list(draws.values()))] if draws else []
    question = replace(question, sources=processes | draws)
    tally = call(simulation.simulated, sources, question.criterion())

    @cache
    def expected(point: Point) -> dict[str, Any]:
        return recount(question, point, point.run(call(simulation.steps, sources)))

    def paper() -> Paper:
        assumptions = (
            "Each process is in its long-run state, and is independent of the others and of the distributions.",
            "A distribution is drawn afresh at every step, with the correlations that the spec declares.",
            *counted.ASSUMPTIONS[::2],
        )
        method = f"a seeded simulation; standard errors by the jackknife over {simulation.BATCHES} batches of steps"
        length = equation(own_symbol("N", positive=True), simulation.BATCHES * simulation.BATCH_STEPS)
        rule = "These sources together have no closed form, so their steps are simulated, and counted as a record's."
        steps = (*counted.steps(question), Step("Simulation", rule, (length,), checks.numerical(method)))
        return Paper(assumptions, tuple(counted.notation(question, tally)), steps)

    outputs = (*counted.outputs(question, tally, expected, simulated=True, points=1), _known_case(question))
    return Derivation(question.title, outputs, paper, (call(pictures.counted_lengths, tally),))


def _known_case(question: Question) -> Output:
    """A chain, an AR(1) score and an independent one, all of which must be below 0 for a failure."""
    at, r, stay = question.entry.failure_set.at, sp.Rational(3, 5), sp.Rational(4, 5)
    normal = call(distribution, "normal", (sp.S.Zero, sp.S.One))
    rows = (stay, 1 - stay), (1 - stay, stay)
    two_states = call(chain.chain, "known", at, ("down", "up"), (-sp.S.One, sp.S.One), rows)
    variables = [own_symbol(name) for name in ("state", "score", "draw")]
    fails = call(criterion, tuple(map(str, variables)), body("all_low", variables, sp.Max(*variables) < 0), None, at)
    tally = call(simulation.simulated, (two_states, (normal, r), call(joint_runtime.joint, [normal])), fails)

    def exact(point: Point) -> Any:
        return 1 - point.number(stay) * (1 - mpmath.acos(point.number(r)) / mpmath.pi) / 2

    return Output(
        "known_case",
        "The same simulation, for the resiliency of three sources with a known answer",
        field(tally, "resiliency"),
        standard_error=field(tally, "standard_error", "resiliency"),
        reference=Reference(
            "the exact value, from Sheppard's formula for the quadrant of two normals", exact, points=1
        ),
        hidden=True,
    )
