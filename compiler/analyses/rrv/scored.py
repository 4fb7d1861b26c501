"""One variable, studied along its normal score: drawn afresh at each step, or autoregressive."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from sympy.printing.latex import LatexPrinter

from resilspec.compiler.analyses.random_variables import RandomVariable
from resilspec.compiler.analyses.rrv import measures
from resilspec.compiler.analyses.rrv.measures import Measures
from resilspec.compiler.analyses.rrv.question import Question
from resilspec.compiler.analyses.thresholds import Threshold, slope_of, threshold
from resilspec.compiler.derivation import Derivation, Variable
from resilspec.compiler.mathematics import families
from resilspec.compiler.mathematics.measure import Measure, given
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.nodes import Quotient, Special, call, field
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.processes import Ar1
from resilspec.runtime.distributions import score_of
from resilspec.runtime.rrv import pictures, scores
from resilspec.runtime.rrv.region import region

_SHARES = ("reliability", "failure_probability", "failure_entry_probability")
_QUADRATURE = "Roots of the condition, and adaptive quadrature along the normal score."
_NYSTROM = "Integral equations by Nyström's method, on Gauss-Legendre panels of two orders."


class OwensT(Special):
    kernel = staticmethod(scores.owens_t)

    def definition(self) -> sp.Expr:
        (h, end), x = self.args, own_symbol("u")
        return sp.Integral(sp.exp(-(h**2) * (1 + x**2) / 2) / (2 * sp.pi * (1 + x**2)), (x, 0, end))

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        return f"T{f'^{{{exp}}}' if exp else ''}{printer._print(sp.Tuple(*self.args))}"


class NormalScore(Special):
    """The score whose two tails are these."""

    kernel = staticmethod(score_of)

    def definition(self) -> sp.Expr:
        return sp.sqrt(2) * sp.erfinv(self.args[0] - self.args[1])


def derive(question: Question, source: Distribution | Ar1) -> Derivation:
    variable, correlation = RandomVariable(source.quantity.expr, source.law), sp.S.Zero
    assumption = f"{source.name} is drawn afresh at every step."
    if isinstance(source, Ar1):
        correlation = given("r", "correlation of consecutive normal scores", source.correlation)
        assumption = (
            f"The normal score of {source.name} is r times that of the step before, plus an independent normal "
            "number of variance 1 - r². It is in its long-run state."
        )
    found = measures.Process(question, sp.Tuple(variable.drawn()), correlation).measures()
    failing = call(region, source.law.node, question.criterion)
    if (edge := threshold(question.failure, variable)) and correlation == 0:
        _independent(question, edge, found)
    elif edge and question.min_steps == 1:
        _persistent(edge, correlation, found)

    def compute(name: str, kernel: Callable[..., object], *index: int) -> None:
        result, method = call(kernel, failing, correlation), _NYSTROM if correlation else _QUADRATURE
        found[name].computed(method, field(result, "value", *index), error_estimate=field(result, "error", *index))

    is_closed = edge is not None and question.min_steps == 1
    for position, name in enumerate(() if is_closed else _SHARES):
        compute(name, scores.shares, position)
    if question.severity is not None:
        compute("vulnerability", scores.vulnerability)
        compute("mean_severity", scores.mean_severity)
    if question.horizon is not None and is_closed and correlation == 0:
        power = call(scores.repeated, found["reliability"](), found["failure_probability"](), question.horizon)
        found["no_failure_probability"].computed("Near 1, the logarithm is taken from the other tail.", power)
    elif question.horizon is not None:
        compute("no_failure_probability", scores.no_failure_probability)
    return Derivation(
        question.title,
        measures.outputs(found),
        (assumption, *["The values in a fitted record are independent."] * bool(source.law.fit)),
        (Variable(variable.symbol, f"{source.law.family} variable", source.law.unit),),
        (call(pictures.expected_lengths, call(scores.passage, failing, correlation), question.criterion),),
        points=4 if correlation else 8,
        is_costly=bool(correlation) and "vulnerability" in found,  # Stays that all but never end are slow to solve.
    )


def _independent(question: Question, edge: Threshold, found: Measures) -> None:
    holds, fails, m = edge.chance(False), edge.chance(), question.min_steps
    title, reason = "Independent steps", "The chances of the steps multiply, and each is a tail at the threshold."
    found["failure_entry_probability"].then(title, reason, lambda _: holds * fails**m)
    found["failure_probability"].then(title, reason, lambda _: fails**m * (1 + (m - 1) * holds))
    if m == 1:
        found["reliability"].then(title, reason, lambda _: holds)
    if m == 1 and question.horizon is not None:
        found["no_failure_probability"].then(title, reason, lambda _: holds**question.horizon)
    if question.severity is None or edge.slope.free_symbols:
        return
    x, law = edge.variable.symbol, edge.variable.formulas

    def mean(weight: sp.Expr) -> sp.Expr:
        inside = sp.Min(sp.Max(edge.level, law.low, evaluate=False), law.high, evaluate=False)
        inside = edge.level if (law.low, law.high) == (-sp.oo, sp.oo) else inside
        ends = (law.low, inside) if edge.slope > 0 else (inside, law.high)
        return sp.Integral(question.weighs() * edge.variable.pdf(x) * weight, (x, *ends))

    found["mean_severity"].then(title, reason, lambda _: mean(fails ** (m - 1) * (1 + (m - 1) * holds)))
    if (slope := slope_of(question.severity, x)) is not None and slope.is_number:
        q = own_symbol("q")
        beyond = law.cdf(x) if edge.slope > 0 else law.sf(x)
        milder = beyond if slope * edge.slope > 0 else fails - beyond
        reason = (
            "If q is the chance of a failed value milder than x, a stay keeps to such values with a chance that is a "
            "geometric series in q. Its derivative gives the density of the stay's worst value."
        )

        def worst(_: sp.Expr) -> sp.Expr:
            density = sp.factor(sp.diff(q**m / (1 - q), q)).xreplace({q: milder})
            return Quotient(holds**2 * mean(density), found["failure_entry_probability"]())

        found["vulnerability"].then("The worst of independent steps", reason, worst)


def _persistent(edge: Threshold, r: sp.Expr, found: Measures) -> None:
    title, reason = "A tail", "Each step has the same distribution, whatever the correlation."
    found["reliability"].then(title, reason, lambda _: edge.chance(False))
    found["failure_probability"].then(title, reason, lambda _: edge.chance())
    score = NormalScore(edge.chance(), edge.chance(False))
    if edge.variable.law.record is families.Normal and edge.slope.is_number:
        mean, sd = edge.variable.parameters
        score = (edge.level - mean) / sd
    h = Measure("h", "normal score of the threshold, up to its sign", score, title="the threshold")()
    c = own_symbol("c")
    found["failure_entry_probability"].then(
        "An integral over the correlation",
        "The chance of one score above h and the next below is 0 at correlation 1. Its derivative by the correlation "
        "is minus the density of the two scores at (h, h).",
        lambda _: sp.Integral(sp.exp(-(h**2) / (1 + c)) / (2 * sp.pi * sp.sqrt(1 - c**2)), (c, r, 1)),
        "Plackett (1954), Biometrika 41",
    ).then(
        "Owen's T function",
        "Put c = (1 - u²) / (1 + u²). The integrand is positive, so rare failures keep their digits.",
        lambda _: 2 * OwensT(h, sp.sqrt((1 - r) / (1 + r))),
        "Owen (1956), Annals of Mathematical Statistics 27(4)",
    )
