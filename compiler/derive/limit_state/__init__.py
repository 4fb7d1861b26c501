"""The `limit_state` analysis: a closed form where one is recognised, and otherwise a numerical method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import mpmath
import sympy as sp

from resilspec.compiler.derive import checks, random_variables
from resilspec.compiler.derive.derivation import Derivation, Notation, Output, Paper, Step, equation
from resilspec.compiler.derive.evidence import NotApplicable, Point, Reference
from resilspec.compiler.derive.limit_state import comparisons, gaussian, numerical, threshold
from resilspec.compiler.derive.limit_state.problem import Problem, Solution, Witness
from resilspec.compiler.nodes import NormalCdf, call, own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.exact import Unrepresentable
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.limit_state import LimitState
from resilspec.runtime import charts
from resilspec.runtime.errors import InputError
from resilspec.runtime.probability import pictures

MOST_VARIABLES = 200


def derive(scope: Scope, name: Text, entry: LimitState) -> Derivation:
    failure, severity = scope.gather(
        lambda: scope.get(entry.failure_set, "failure_sets"),
        lambda: entry.severity and scope.get(entry.severity, "severity_maps"),
    )
    condition, declared = failure.quantity.expr, scope.spec.declarations[failure.name].entry
    assert declared is not None
    variables = _variables(scope, entry.failure_set, condition)
    problem = Problem(scope, str(failure.name), declared.place_of("condition"), condition, None, variables)
    whole = problem
    about = {
        "probability": (f"Probability of {failure.name}", ONE),
        "reliability_index": ("Reliability index: minus the normal score of the probability", ONE),
    }
    if entry.severity:
        amount = severity.quantity.expr
        whole = replace(problem, severity=amount, variables=_variables(scope, entry.severity, condition, amount))
        about["expected_severity"] = (f"Mean of {severity.name}, given {failure.name}", severity.quantity.unit)
    solutions = _solutions(problem, whole)
    outputs = [
        Output(key, about[key][0], unit=about[key][1], reference=_reference(solution.witness, key), **fields)
        for solution in solutions
        for key, fields in solution.outputs.items()
    ]
    if whole.variables and any(output.error_estimate is not None for output in outputs):
        outputs.append(numerical.known_answer(whole))
    return Derivation(f"Limit state {failure.name}", tuple(outputs), lambda: _paper(whole, solutions), _charts(problem))


def _variables(scope: Scope, user: Text, *expressions: sp.Basic) -> dict[sp.Symbol, Distribution]:
    found = scope.variables(*expressions)
    for symbol, meaning in found.items():
        if not isinstance(meaning, Distribution):
            cause = f"'{user}' depends on '{symbol}', which is not a distribution"
            raise InputError(user.at, f"{cause}: fit a distribution to it, or use an analysis of kind rrv")
    if len(found) > MOST_VARIABLES:
        raise InputError(user.at, f"'{user}' depends on {len(found)} distributions, but the limit is {MOST_VARIABLES}")
    return found


def _solutions(problem: Problem, whole: Problem) -> list[Solution]:
    """`whole` has the severity too. Variables that are in that alone take no part in the probability."""
    wanted = ["probability", "reliability_index"]
    found = None
    if problem.variables:
        found = gaussian.solve(whole) or (whole.variables != problem.variables and gaussian.solve(problem))
        found = found or threshold.solve(problem)
    if not found and whole.variables == problem.variables:
        return [numerical.solve(whole, wanted + ["expected_severity"] * (whole is not problem))]
    found = found or numerical.solve(problem, wanted)
    if whole is problem or "expected_severity" in found.outputs:
        return [found]
    return [found, numerical.solve(whole, ["expected_severity"])]


def _reference(witness: Witness, output: str) -> Reference:
    def value(point: Point) -> Any:
        try:
            expected = getattr(witness.expected(point), output)
        except Unrepresentable:
            raise NotApplicable from None
        if getattr(expected, "allowance", 0) == mpmath.inf:
            raise NotApplicable
        return expected

    return Reference(witness.method, value, points=witness.points)


def _paper(problem: Problem, solutions: list[Solution]) -> Paper:
    distributions, chance, region = list(problem.variables.values()), own_symbol("P_f"), own_symbol("F")
    equations = [
        equation(chance, sp.Function(r"\Pr")(problem.condition)),
        equation(NormalCdf(-gaussian.BETA), chance),
    ]
    notation = [
        Notation(region, f"the failure set, {problem.name}"),
        Notation(chance, "its probability"),
        Notation(gaussian.BETA, "reliability index"),
    ]
    rule = "The reliability index is the number of standard deviations beyond which a normal tail has that probability."
    if problem.severity is not None:
        severity, mean = own_symbol("s"), own_symbol(r"\bar{s}")
        expectation = sp.Function(r"\mathbb{E}")(severity * sp.Function("1_F")(*problem.symbols[:6]))
        equations += [equation(severity, problem.severity), equation(mean, expectation / chance)]
        notation += [Notation(severity, "severity"), Notation(mean, "its mean, given failure")]
    known = random_variables.paper(distributions, problem.pairs)
    return Paper(
        known.assumptions,
        (*known.notation, *notation, *(row for solution in solutions for row in solution.notation)),
        (
            *known.steps,
            Step("Failure", rule, tuple(equations), checks.definition),
            *(s for found in solutions for s in found.steps()),
        ),
    )


def _charts(problem: Problem) -> tuple[sp.Expr, ...]:
    distributions = problem.variables.values()
    labels = [charts.labelled(str(d.name), str(d.law.unit)) for d in distributions]
    drawn = (
        [call(pictures.failure_set, problem.name, labels, problem.joint, comparisons.event(problem))] if labels else []
    )
    fits = (
        call(pictures.probability_plot, label, d.law.fit)
        for label, d in zip(labels, distributions, strict=True)
        if d.law.fit
    )
    return (*drawn, *fits)
