"""The outputs of the `ageing` analysis."""

from __future__ import annotations

from functools import partial

import sympy as sp

from resilspec.compiler.analyses.ageing.keys import Ageing
from resilspec.compiler.analyses.ageing.primitive import primitive
from resilspec.compiler.analyses.ageing.problem import AGE, STRENGTH, Problem, Scaled, problem
from resilspec.compiler.analyses.performance.branches import margins
from resilspec.compiler.budget import attempt
from resilspec.compiler.derivation import Derivation, Output, Variable
from resilspec.compiler.mathematics import families
from resilspec.compiler.mathematics.measure import Measure, given
from resilspec.compiler.mathematics.operators import Expectation, Indicator, Integral, own_symbol
from resilspec.compiler.mathematics.rules import derivative
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call, field, is_computable
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts
from resilspec.runtime.ageing import asset, life
from resilspec.runtime.program import Answer

_SOURCE = "Ayyub (2015), eq. 7, after Ellingwood and Mori (1993)"
_TOLERANCE = 1e-6
"""The audit's own double integral may pass over a kink that lies very near the edge of a panel."""
_ASSUMPTIONS = (
    "Loads arrive as a Poisson process of constant rate, and each is over in an instant.",
    "Their sizes are independent of one another, of their times and of the strength.",
    "The strength when new is drawn once. After that it changes only by the degradation, which is not random.",
    "The asset fails at the first load that exceeds its strength. A load that it withstands does it no harm.",
)
_METHOD = (
    "By adaptive quadrature, to a relative error of 1e-11. The time is cut wherever the degradation switches branch "
    "or direction, and wherever the strength left passes a corner or a jump of G."
)
_BY_PRIMITIVE = (
    "H is K at t less K at 0, unless the strength leaves the load's range or that would keep fewer than 12 digits. "
    "All else is by adaptive quadrature, to a relative error of 1e-11."
)
_ANSWERS = {"reliability": Answer(), "failure_probability": Answer("Probability of failure", "by", form="chance")}


def derive(scope: Scope, name: Text, entry: Ageing) -> Derivation:
    asked = problem(scope, entry)
    axis, t, s = asked.axis, asked.axis.symbol, asked.strength.written
    rate, above = given("lambda", "rate of loads", asked.rate, axis.unit**-1), _exceedance(asked.load)
    share = Measure("alpha", "share of the strength that remains", asked.degradation, (AGE,))
    exceeds = above(share(AGE) * STRENGTH)
    exposure = Measure(
        "H",
        "time until t, weighted by the chance that a load exceeds what remains of a strength s",
        Integral(exceeds, (AGE, 0, t)) if asked.degradation.has(AGE) else t * exceeds.xreplace({AGE: t}),
        (t, STRENGTH),
        axis.unit,
        title="exposure",
        samples=[(t, asked.load.typical)],
    )
    survives, closed = sp.exp(-rate * exposure(t, s)), primitive(asked)
    degradation = body("degradation", [AGE], asked.degradation)
    aged = call(
        asset.asset,
        entry.place_of("degradation"),
        asked.rate,
        *((part.law.node, part.offset, part.factor) for part in (asked.load, asked.strength)),
        degradation,
        _turns(asked.degradation),
        closed and body("exposure", [AGE, STRENGTH], closed.terms),
    )
    found = call(life.life, aged, t)

    def output(key: str, symbol: str, meaning: str, given_strength: sp.Expr, unit: Unit | None = None) -> Output:
        measure = Measure(symbol, meaning, _mean(asked.strength, given_strength), (t,), unit, tolerance=_TOLERANCE)
        measure.title, measure.source = "the life of the asset", _SOURCE
        measure.remark = (
            "For one strength, the loads that exceed what remains of it are a Poisson process too, and the asset "
            "stands while there are none. The density is the slope of the probability of failure."
        )
        reason = "The mean is a sum over the values of the strength, or an integral over its normal score."
        measure.then("The mean over the strength", reason, lambda _: _written_out(asked.strength, given_strength))
        method = _BY_PRIMITIVE if closed else _METHOD
        measure.computed(method, field(found, key), error_estimate=field(found, "error", key))
        return Output(key, measure(), axis, answer=_ANSWERS.get(key))

    hazard = rate * above(share(t) * s)
    outputs = (
        output("reliability", "R", "probability of no failure by t", survives),
        output("failure_probability", "F", "probability of failure by t", 1 - survives),
        output("density", "f", "density of the time of failure", hazard * survives, axis.unit**-1),
    )
    exposure.further = (closed.slope(share),) if closed else ()
    title, assumptions = f"Ageing of {entry.strength} under {entry.load}", _ASSUMPTIONS
    drawn = _charts(asked, aged, degradation)
    return Derivation(title, outputs, assumptions + asked.joint.assumptions, _variables(asked), drawn, points=6)


def _turns(degradation: sp.Expr) -> sp.Expr | None:
    """Returns a function of time whose values change sign where the degradation switches branch or direction."""
    slope = attempt(partial(derivative, degradation, AGE))
    divisors = (p.base for p in sp.preorder_traversal(degradation) if p.is_Pow and p.exp.is_negative)
    found = [*margins(degradation, AGE), *(divisor for divisor in divisors if divisor.has(AGE))]
    if slope is not None and slope.has(AGE) and is_computable(slope):
        found.append(slope)
    return body("turns", [AGE], found) if found else None


def _exceedance(load: Scaled) -> Measure:
    x, variable = own_symbol("x"), load.variable
    meaning, definition = "probability that one load exceeds x", _mean(load, load.written > x)
    above = Measure("G", meaning, definition, (x,), title="the load", samples=[(load.typical,)])
    if variable is None or load.law.is_discrete:
        return above.then(
            "A sum", "The values above x are counted.", lambda _: _written_out(load, Indicator(load.written > x))
        )
    reason = f"It is a tail of the {load.law.family} distribution."
    return above.then("Closed form", reason, lambda _: variable.formulas.tail(load.unscaled(x), upper=True))


def _mean(quantity: Scaled, of: sp.Basic) -> sp.Expr:
    """Returns the mean over the quantity's variable, if it has one. That of a condition is its probability."""
    if quantity.variable is None:
        return of if isinstance(of, sp.Expr) else Indicator(of)
    return Expectation(of, sp.Tuple(quantity.variable.drawn()), sp.Tuple())


def _written_out(quantity: Scaled, of: sp.Expr) -> sp.Expr | None:
    """Returns that mean as a sum or an integral, or None if nothing varies."""
    variable, z = quantity.variable, own_symbol("z")
    if variable is None:
        return None
    if quantity.law.is_discrete:
        (values, chances), rows = variable.table, range(1, len(quantity.law.parameters[0]) + 1)
        return sp.Add(*(chances(i) * substituted(of, {variable.symbol: values(i)}) for i in rows))
    density = families.Normal(sp.S.Zero, sp.S.One).pdf(z)
    return Integral(substituted(of, {variable.symbol: variable.at_score(z)}) * density, (z, -sp.oo, sp.oo))


def _variables(asked: Problem) -> tuple[Variable, ...]:
    return (
        Variable(asked.axis.symbol, "time", asked.axis.unit),
        Variable(AGE, "a time from 0 to t", asked.axis.unit),
        Variable(STRENGTH, "a value of the strength when new", asked.unit),
        *asked.joint.symbols,
    )


def _charts(asked: Problem, aged: sp.Expr, degradation: sp.Expr) -> tuple[sp.Expr, ...]:
    last, time = asked.axis.values[-1], str(asked.axis.unit)
    texts = "Strength that remains", charts.labelled("time", time), "share of the strength when new"
    remaining = call(charts.curves, *texts, sp.S.Zero, last, [("", degradation)])
    return call(life.chart, aged, last, time), *[remaining] * asked.degradation.has(AGE)
