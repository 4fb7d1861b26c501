"""The derivation, as the audit shows it."""

from __future__ import annotations

from typing import Any

import mpmath
import sympy as sp

from resilspec.compiler.derive import checks, random_variables
from resilspec.compiler.derive.ageing.primitive import Primitive
from resilspec.compiler.derive.ageing.problem import AGE, STRENGTH, Problem, Scaled
from resilspec.compiler.derive.derivation import Check, Notation, Paper, Step, equation
from resilspec.compiler.derive.evidence import NotApplicable, Point
from resilspec.compiler.nodes import field, own_symbol

_SOURCE = "Ayyub (2015), eq. 7, after Ellingwood and Mori (1993)"
_RATE, _X, _I = own_symbol("lambda"), own_symbol("x"), own_symbol("i", integer=True)
_SHARE, _ABOVE, _EXPOSURE = sp.Function("alpha"), sp.Function("G"), sp.Function("H")
_ASSUMPTIONS = (
    "Loads arrive as a Poisson process of constant rate, and each is over in an instant.",
    "Their sizes are independent of one another, of their times and of the strength.",
    "The strength when new is drawn once. After that it changes only by the degradation, which is not random.",
    "The asset fails at the first load that exceeds its strength. A load that it withstands does it no harm.",
)


def paper(problem: Problem, primitive: Primitive | None, life: sp.Expr) -> Paper:
    t, time = problem.axis.symbol, problem.axis.unit
    variables = random_variables.paper([s.distribution for s in (problem.load, problem.strength) if s.distribution])
    notation = (
        Notation(t, "time", unit=time),
        Notation(AGE, "a time from 0 to t", unit=time),
        Notation(_RATE, "rate of loads", problem.rate, time**-1),
        Notation(STRENGTH, "a value of the strength when new", unit=problem.unit),
        *variables.notation,
    )
    steps = (*variables.steps, _model(problem), _survival(problem), _exposure(problem, primitive), _slope(t))
    return Paper(_ASSUMPTIONS + variables.assumptions, notation, (*steps, _measures(problem, life)))


def _model(problem: Problem) -> Step:
    load = problem.load
    if load.distribution and not load.is_discrete:
        above = random_variables.tail(random_variables.in_symbols(load.distribution), load.unscaled(_X), upper=True)
    elif len(load.atoms) <= 6:
        above = load.above(_X)
    else:
        exceeds = sp.Piecewise((sp.IndexedBase("q")[_I], sp.IndexedBase("l")[_I] > _X), (0, True))
        above = sp.Sum(exceeds, (_I, 1, len(load.atoms)))
    return Step(
        "The load and the degradation",
        "G(x) is the probability that one load exceeds x. The share of the strength that remains is α.",
        (equation(_ABOVE(_X), above), equation(_SHARE(AGE), problem.degradation)),
        checks.definition,
    )


def _expected(strength: Scaled, given: sp.Expr) -> sp.Expr:
    """The mean over the strength of an expression in `STRENGTH`."""
    if strength.distribution is None:
        return given.xreplace({STRENGTH: strength.offset})
    if strength.is_discrete:
        term = sp.IndexedBase("p")[_I] * given.xreplace({STRENGTH: sp.IndexedBase("s")[_I]})
        return sp.Sum(term, (_I, 1, len(strength.atoms)))
    formulas = random_variables.in_symbols(strength.distribution)
    weighted = given.xreplace({STRENGTH: strength.at(_X)}) * formulas.pdf(_X)
    return sp.Integral(weighted, (_X, formulas.low, formulas.high))


def _survival(problem: Problem) -> Step:
    t, exposure = problem.axis.symbol, _EXPOSURE(problem.axis.symbol, STRENGTH)
    return Step(
        "Reliability",
        "For a given strength s, the loads that exceed what remains of it are a Poisson process too, and λH is their "
        "mean number by t. The asset stands if there are none. The reliability R is the mean of that chance over s.",
        (
            equation(exposure, sp.Integral(_ABOVE(_SHARE(AGE) * STRENGTH), (AGE, 0, t))),
            equation(sp.Function("R")(t), _expected(problem.strength, sp.exp(-_RATE * exposure))),
        ),
        checks.definition,
        _SOURCE,
    )


def _exposure(problem: Problem, primitive: Primitive | None) -> Step:
    t = problem.axis.symbol
    if primitive is None:
        rule = (
            "No closed form was found in functions that can be emitted. The time is cut wherever the degradation "
            "switches branch or direction, and wherever the strength left passes a corner or a jump of G."
        )
        stated = equation(_EXPOSURE(t, STRENGTH), sp.Integral(_ABOVE(problem.degradation * STRENGTH), (AGE, 0, t)))
        method = "adaptive Chebyshev quadrature on each part, to a relative error of 1e-12"
        return Step("The integral over time, by quadrature", rule, (stated,), checks.numerical(method))
    rule = (
        f"{primitive.rule} H is the sum below at τ = t, less the same at 0. Quadrature takes over for any strength "
        "that leaves the load's range, or at which the subtraction would keep fewer than 12 digits."
    )
    stated = equation(sp.Derivative(sp.Add(*primitive.terms), AGE, evaluate=False), primitive.integrand)
    return Step("The integral over time, in closed form", rule, (stated,), _derivative_check(problem))


def _derivative_check(problem: Problem) -> Check:
    def sides(step: Step, point: Point) -> list[tuple[Any, Any]]:
        (stated,) = step.equations
        primitive, integrand = (point.function([AGE, STRENGTH], side) for side in (stated.lhs.expr, stated.rhs))
        level = point.number(problem.load.at(point.run(problem.load.law.node).from_score(0.7).item()))
        age = point.number(problem.axis.symbol) / 3 or mpmath.mpf(1)
        try:
            strength = level / point.function([AGE], problem.degradation)(age)
            return [(mpmath.diff(lambda x: primitive(x, strength), age), integrand(age, strength))]
        except ZeroDivisionError:
            raise NotApplicable from None

    return checks.proof(
        "the derivative of the left side, less the right, reduces to 0",
        lambda step: [stated.lhs.doit() - stated.rhs for stated in step.equations],
        checks.sampled("the derivative taken numerically", sides, 15, 3),
    )


def _slope(t: sp.Symbol) -> Step:
    survives = sp.exp(-_RATE * sp.Integral(_ABOVE(_SHARE(AGE) * STRENGTH), (AGE, 0, t)))
    return Step(
        "The rate of failure for a given strength",
        "The derivative of an integral by its upper limit is its integrand there, so no difference need be taken.",
        (equation(sp.Derivative(survives, t, evaluate=False), -_RATE * _ABOVE(_SHARE(t) * STRENGTH) * survives),),
        checks.proof(
            "the derivative of the left side, less the right, reduces to 0",
            lambda step: [stated.lhs.expr.diff(t) - stated.rhs for stated in step.equations],
        ),
    )


def _measures(problem: Problem, life: sp.Expr) -> Step:
    t, strength = problem.axis.symbol, problem.strength
    survives = sp.exp(-_RATE * _EXPOSURE(t, STRENGTH))
    method = "adaptive Chebyshev quadrature over the strength's normal score"
    return Step(
        "Failure probability and density",
        "F is 1 - R and f is its derivative. F is a mean of its own, with 1 - exp(-λH) evaluated as -expm1(-λH), so "
        "that a tiny probability keeps its digits. The error shown is that of F, from both integrals.",
        (
            equation(sp.Function("F")(t), _expected(strength, 1 - survives)),
            equation(sp.Function("f")(t), _expected(strength, _RATE * _ABOVE(_SHARE(t) * STRENGTH) * survives)),
        ),
        checks.numerical(
            "a sum over the values of the strength" if strength.is_discrete else method,
            field(life, "error", "failure_probability"),
        ),
    )
