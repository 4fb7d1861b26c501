"""The outputs of the `limit_state` analysis: in closed form where one is recognised, and otherwise numerically."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from resilspec.compiler.analyses.limit_state import comparisons, linear
from resilspec.compiler.analyses.limit_state.gaussian import gaussian
from resilspec.compiler.analyses.limit_state.keys import LimitState
from resilspec.compiler.analyses.limit_state.problem import Problem
from resilspec.compiler.analyses.random_variables import Joint
from resilspec.compiler.analyses.thresholds import Threshold
from resilspec.compiler.derivation import Derivation, Output, in_words
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.operators import Indicator
from resilspec.compiler.nodes import Quotient, body, call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts
from resilspec.runtime.errors import InputError
from resilspec.runtime.probability import integration, pictures, tails
from resilspec.runtime.probability import limit_state as runtime
from resilspec.runtime.program import Answer

MOST_VARIABLES = 200
_TOLERANCE = 1e-9
"""A far tail multiplies the rounding of a margin, which is itself a difference."""
_QUADRATURE = (
    "The variables are functions of independent standard normal scores. Independent discrete variables are summed "
    "over. Along the last score, the roots of each comparison bound the intervals of failure, whose probability is "
    "exact; any other scores are integrated adaptively, with panels that start at each design point."
)
_SAMPLING = (
    "The variables are functions of independent standard normal scores. Each branch of the condition is searched "
    "from many starts for its design points, the failing points nearest to the origin. A mixture of normal densities "
    "starts at them and is fitted to the failure set. Fresh samples from it, each weighted by the ratio of the two "
    f"densities, then give an unbiased mean. The error estimate is {runtime.STANDARD_ERRORS} standard errors."
)


def derive(scope: Scope, name: Text, entry: LimitState) -> Derivation:
    failure, severity = scope.gather(
        lambda: scope.failure_sets[entry.failure_set],
        lambda: scope.severity_maps[entry.severity] if entry.severity else None,
    )
    condition, declared = failure.quantity.expr, scope.spec.declarations[failure.name].entry
    assert declared is not None
    joint = _joint(scope, entry.failure_set, condition)
    problem = whole = Problem(scope, str(failure.name), declared.place_of("condition"), condition, joint)

    probability = Measure("P_f", f"probability of {failure.name}", joint.mean(condition), tolerance=_TOLERANCE)
    index = Measure(
        "beta",
        "reliability index: minus the normal score of the probability",
        sp.sqrt(2) * sp.erfinv(1 - 2 * probability()),
        title="reliability index",
        remark="It is the number of standard deviations beyond which a normal tail has that probability.",
        tolerance=_TOLERANCE,
        scale=sp.S.One,
    )
    outputs = [
        Output(
            "probability", probability(), answer=Answer(f"Probability of “{in_words(failure.name)}”", form="chance")
        ),
        Output("reliability_index", index(), answer=Answer()),
    ]
    mean = None
    if entry.severity and severity:
        amount = severity.quantity.expr
        whole = replace(problem, joint=_joint(scope, entry.severity, condition, amount, within=joint), severity=amount)
        given_failure = Quotient(whole.joint.mean(amount * Indicator(condition)), probability())
        meaning = f"mean of {severity.name}, given {failure.name}"
        mean = Measure("sbar", meaning, given_failure, unit=severity.quantity.unit, tolerance=_TOLERANCE)
        outputs.append(
            Output("expected_severity", mean(), answer=Answer(f"Mean {in_words(severity.name)} in a failure"))
        )

    if normal := gaussian(problem):
        normal.derive(probability, index)
    elif not _by_threshold(problem, probability, index):
        # Variables that are in the severity alone take no part in the probability.
        _computed(whole if whole.symbols == problem.symbols else problem, probability=probability, index=index)
    if mean and not (normal and normal.derive_severity(whole, mean, index())):
        _computed(whole, severity=mean)
    title = f"Limit state {failure.name}"
    return Derivation(title, tuple(outputs), whole.joint.assumptions, whole.joint.symbols, _charts(problem))


def _joint(scope: Scope, user: Text, *expressions: sp.Basic, within: Joint | None = None) -> Joint:
    found = scope.variables_of(Distribution, *expressions)
    for symbol in scope.variables(*expressions):
        if symbol not in found:
            cause = f"'{user}' depends on '{symbol}', which is not a distribution"
            raise InputError(user.at, f"{cause}: fit a distribution to it, or use an analysis of kind rrv")
    if len(found) > MOST_VARIABLES:
        raise InputError(user.at, f"'{user}' depends on {len(found)} distributions, but the limit is {MOST_VARIABLES}")
    return Joint(scope, list(found.values()), within)


def _by_threshold(problem: Problem, probability: Measure, index: Measure) -> bool:
    """Links both to a tail, if the condition is linear in one continuous variable or in its logarithm."""
    variables = list(problem.joint.variables.values())
    if len(variables) != 1 or variables[0].law.is_discrete:
        return False
    x, law = variables[0].symbol, variables[0].law
    margin = linear.margin(problem, []) or (linear.margin(problem, [x]) if variables[0].formulas.low == 0 else None)
    if margin is None or margin.fixed is sp.true:
        return False
    root, slope = -margin.linear.offset / margin.linear.slopes[x], margin.sign * margin.linear.slopes[x]
    level, slope = (margin.unless_fixed(0, 0, part) for part in (sp.exp(root) if margin.logged else root, slope))
    threshold = Threshold(variables[0], level, slope, margin.fixed_fails)
    probability.then("A tail", "The condition changes at the threshold alone.", lambda _: threshold.chance())
    probability.tolerance = index.tolerance = 1e-6  # A rounded threshold may lie very near an end of the range.
    both = call(tails.beyond, law.family, variables[0].parameters, threshold.level, -slope)
    reason = "From the smaller of the probability and its complement."
    index.computed(reason, margin.unless_fixed(-sp.oo, sp.oo, field(both, 1)))
    return True


def _computed(problem: Problem, **measures: Measure) -> None:
    """Ends each measure with the field of that name in the runtime's result."""
    severity = [] if problem.severity is None else [body(f"{problem.name}_severity", problem.symbols, problem.severity)]
    result = call(runtime.failure, problem.at, problem.joint.node, comparisons.event(problem), *severity)
    tied = {position for *pair, _ in problem.joint.correlations for position in pair}
    continuous = sum(not v.law.is_discrete or i in tied for i, v in enumerate(problem.joint.variables.values()))
    is_simulated = continuous >= len(integration.MOST_CASES)
    for name, measure in measures.items():
        measure.computed(
            "From the smaller tail." if name == "index" else _SAMPLING if is_simulated else _QUADRATURE,
            field(result, name, "value"),
            error_estimate=field(result, name, "error_estimate"),
            standard_error=field(result, name, "standard_error") if is_simulated else 0,
        )


def _charts(problem: Problem) -> tuple[sp.Expr, ...]:
    laws = {charts.labelled(v.name, str(v.law.unit)): v.law for v in problem.joint.variables.values()}
    fits = (call(pictures.probability_plot, label, law.fit.node) for label, law in laws.items() if law.fit)
    if not laws:
        return ()
    return call(pictures.failure_set, problem.name, list(laws), problem.joint.node, comparisons.event(problem)), *fits
