"""Independent steps from one continuous distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Derivation, Notation, Paper, Step, equation
from resilspec.compiler.derive.evidence import Point
from resilspec.compiler.derive.rrv import definitions as d
from resilspec.compiler.derive.rrv.question import Question, from_shares
from resilspec.compiler.derive.rrv.scored import Scored
from resilspec.compiler.derive.rrv.threshold import slope_of
from resilspec.compiler.nodes import call, field, own_symbol
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.rrv import scores

P, _Q = own_symbol("p", positive=True), own_symbol("q", positive=True)
_K = own_symbol("k", integer=True, nonnegative=True)


def derive(scope: Scope, question: Question) -> Derivation:
    (source,) = question.sources.values()
    scored, shares, clear = Scored(question, source.law, sp.S.Zero), None, None
    if scored.threshold and question.min_steps == 1:
        alpha, p = scored.threshold.shares(evaluated=True)
        shares = alpha, p, alpha * p
        clear = None if question.horizon is None else call(scores.repeated, alpha, p, question.horizon)
    return scored.derivation(shares, clear, _formulas(scored), lambda: _paper(scored, source.name))


def _series(term: sp.Expr, least: sp.Expr) -> sp.Expr:
    """The sum over the lengths of stay, where it converges."""
    total = sp.piecewise_fold(sp.summation(term.subs(_K, _K + least), (_K, 0, sp.oo)))
    return sp.factor(total.args[0].expr if isinstance(total, sp.Piecewise) else total)


@cache
def _stay_sums(least: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The entry probability, the failed share, and the chance that a stay's steps all lie in a set of chance q."""
    stays, failed, within = (_series(term, least) * (1 - P) ** 2 for term in (P**_K, _K * P**_K, _Q**_K))
    return sp.factor(stays), sp.factor(failed), sp.factor(within / stays)


def _least(question: Question) -> sp.Expr:
    return sp.S.One if question.min_steps == 1 else d.LEAST


def _formulas(scored: Scored) -> dict[str, Callable[[], sp.Expr]]:
    question, threshold = scored.question, scored.threshold
    if threshold is None:
        return {}
    x, severity, limits = question.variables[0], question.severity, threshold.limits

    def filled(expression: sp.Expr) -> sp.Expr:
        return expression.xreplace({P: threshold.shares(evaluated=False)[1], d.LEAST: question.min_steps})

    def of_shares(name: str) -> sp.Expr:
        alpha, p = threshold.shares(evaluated=False)
        if question.min_steps == 1:
            return {"resiliency": alpha, "mean_failure_duration": 1 / alpha}.get(
                name, from_shares(alpha, p, alpha * p)[name]
            )
        stays, failed, _ = _stay_sums(d.LEAST)
        return filled(from_shares(1 - failed, failed, stays)[name])

    found: dict[str, Callable[[], sp.Expr]] = {name: partial(of_shares, name) for name in from_shares(P, P, P)}
    if question.min_steps == 1:
        found["no_failure_probability"] = lambda: threshold.shares(evaluated=False)[0] ** question.horizon
    if severity is None or limits is None:
        return found
    law = scored.law.formulas

    def mean(weight: sp.Expr) -> sp.Expr:
        return sp.Integral(severity * law.pdf(x) * filled(weight), (x, *limits))

    found["mean_severity"] = lambda: mean(_stay_sums(_least(question))[1] / P)
    if (slope := slope_of(severity, x)) is not None and slope.is_number:
        milder = law.cdf(x) - _cdf_at(scored, limits[0]) if slope > 0 else _cdf_at(scored, limits[1]) - law.cdf(x)
        found["vulnerability"] = lambda: mean(_stay_sums(_least(question))[2].diff(_Q).xreplace({_Q: milder}))
    return found


def _cdf_at(scored: Scored, x: sp.Expr) -> sp.Expr:
    law = scored.law.formulas
    return sp.S.Zero if x == law.low else sp.S.One if x == law.high else law.cdf(x)


def failed_share(scored: Scored) -> tuple[Notation, Step]:
    """p, the chance that a value is in the failure set."""
    title, meaning = "The chance of a value in the failure set", "chance that a value is in the failure set"
    if scored.threshold is None:
        rule = "The roots of the condition's comparisons bound the intervals where it holds, and p sums their chances."
        check = checks.numerical("roots found along the normal score, to rounding")
        value = field(scored.region, "failing", "probability")
        return Notation(P, meaning, value), Step(title, rule, (equation(P, own_symbol(r"\Pr(F_t)")),), check)
    value = scored.threshold.shares(evaluated=False)[1]

    def sides(step: Step, point: Point) -> Iterator[tuple[object, object]]:
        wanted = scored.exact(point).shares[1]
        yield point.number(step.equations[0].rhs), wanted

    rule = f"The condition is a threshold, so p is a tail of the {scored.law.family} distribution."
    check = checks.sampled("compared with the failure set found by bisection", sides, 15, 4)
    return Notation(P, meaning, value), Step(title, rule, (equation(P, value),), check)


def _paper(scored: Scored, name: str) -> Paper:
    question, least = scored.question, _least(scored.question)
    stays, failed, within = _stay_sums(least)
    p, first = failed_share(scored)
    failing = own_symbol("p_F", positive=True)

    def summed(term: sp.Expr) -> sp.Expr:
        return sp.Sum((1 - P) ** 2 * term, (_K, least, sp.oo))

    definitions = {d.RHO: summed(P**_K), failing: summed(_K * P**_K)}
    steps = [
        first,
        Step(
            "Stays",
            "A stay of k steps is a satisfactory step, k failed ones and a satisfactory one, so one starts at a step "
            "with chance (1 - p)² p^k. Summed over the lengths that count, these give the entry probability, and "
            "weighted by k the failed share p_F.",
            tuple(map(equation, definitions.values(), (stays, failed))),
            _SERIES,
        ),
        Step(
            "Resiliency",
            "Reliability is 1 - p_F, and these go into the definitions."
            + (" So resiliency equals reliability." if least == 1 else ""),
            (equation(d.GAMMA, sp.factor(stays / failed)), equation(d.DURATION, sp.factor(failed / stays))),
            d.follows({d.ALPHA: 1 - failed, d.RHO: stays}),
        ),
    ]
    if question.severity is not None:
        steps += _severity_steps(scored, summed(_Q**_K) / stays, within, failed)
    if question.horizon is not None and least == 1:
        clear = equation(sp.Product(1 - P, (_K, 1, d.HORIZON)), (1 - P) ** d.HORIZON)
        rule = "The steps are independent, so their chances multiply. It is evaluated from log1p(-p)."
        proof = checks.proof(
            "the product reduces to the power", lambda s: [s.equations[0].lhs.doit() - s.equations[0].rhs]
        )
        steps.append(Step("No failure over the horizon", rule, (clear,), proof))
    elif question.horizon is not None:
        steps.append(d.horizon_of_long_stays())
    assumption = f"{name} is drawn afresh at every step from one {scored.law.family} distribution."
    return Paper((assumption,), (*d.notation(question), p), (*d.steps(question), *steps))


def _shift_residuals(step: Step) -> Iterator[sp.Expr]:
    """A series of (a + b k) x^k is its first term, plus x times itself, plus x times a geometric series."""
    for stated in step.equations:
        (series,) = stated.lhs.atoms(sp.Sum)
        term, (k, start, _) = series.function, series.limits[0]
        base, total = _Q if term.has(_Q) else P, stated.rhs * series / stated.lhs
        geometric = sp.diff(sp.powsimp(term / base**k), k) * base**start / (1 - base)
        yield sp.factor(sp.expand_power_exp(total - term.subs(k, start) - base * (total + geometric)))


_SERIES = checks.proof(
    "each closed form solves the equation that shifting its series by one term gives", _shift_residuals
)


def _severity_steps(scored: Scored, series: sp.Expr, within: sp.Expr, failed: sp.Expr) -> list[Step]:
    x, s, f, q = own_symbol("x"), sp.Function("s"), sp.Function("f"), sp.Function("q")
    worst = sp.factor(within.diff(_Q)).xreplace({_Q: q(x)})
    over_failures = (x, own_symbol(r"\min F"), own_symbol(r"\max F"))
    return [
        Step(
            "The law of a stay's largest severity",
            "Let q be the chance of a value in the failure set whose severity is at most some level. A stay's largest "
            "severity is at most that level if all its steps are such values. "
            "Among the stays that count, that has chance G(q):",
            (equation(series, within),),
            _SERIES,
        ),
        Step(
            "Vulnerability and mean severity",
            "f is the density, s is taken as 0 outside the failure set F, and q(x) is the chance of a failed value "
            "milder than x. The largest severity is at x with density G'(q(x)) f(x). s need not be monotone.",
            (
                equation(d.NU, sp.Integral(s(x) * f(x) * worst, over_failures)),
                equation(d.MEAN, sp.factor(failed / P) * sp.Integral(s(x) * f(x), over_failures)),
            ),
            checks.numerical("adaptive quadrature along the normal score", scored.solved(scores.vulnerability)[1]),
        ),
    ]
