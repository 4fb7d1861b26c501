"""The outputs of the `expectation` analysis."""

import sympy as sp

from resilspec.compiler.analyses.averages import MOST_VARIABLES, TOLERANCE, Averages
from resilspec.compiler.analyses.expectation.keys import Expectation
from resilspec.compiler.derivation import Axis, Derivation, Output, Variable
from resilspec.compiler.mathematics.measure import Measure, Use, evaluated
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.nodes import symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import unit_named
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import InputError
from resilspec.runtime.program import Answer

_LEVEL = own_symbol("y")


def derive(scope: Scope, name: Text, entry: Expectation) -> Derivation:
    quantity, axis = scope.quantity(entry.of), _axis(scope, entry)
    scope.settle()
    averages, varying, unit = Averages(scope, entry.of.at), scope.variables(quantity.expr), quantity.unit
    if len(varying) > MOST_VARIABLES:
        raise InputError(entry.of.at, f"this has {len(varying)} distributions, but the limit is {MOST_VARIABLES}")
    for variable, meaning in varying.items():
        if not isinstance(meaning, Distribution):
            raise InputError(entry.of.at, f"an expectation is over distributions, but '{variable}' is not one")
        averages.add(meaning)
    mean = averages.mean("mu", "mean", averages.given_scores("Y", "the expression", quantity.expr, unit), unit)
    square = averages.given_scores("D", "square of its distance from the mean", (quantity.expr - mean()) ** 2, unit**2)
    variance = averages.mean("V", "variance", square, unit**2)
    sd = Measure("sigma", "standard deviation", sp.sqrt(variance()), unit=unit, title=variance.meaning)
    sd.tolerance, sd.scale, variance.scale, mean.scale = TOLERANCE, abs(mean()) / 1000, mean() ** 2 / 10**6, sd()
    outputs = [Output("mean", mean(), answer=Answer("Mean")), Output("sd", sd(), answer=Answer("Standard deviation"))]
    variables = list(averages.symbols)
    if axis:
        averages.typical[_LEVEL] = (
            evaluated(mean()) * (1 - sp.Rational(1, 970_000)),
        ) * 2  # Not the mean, which may be an atom.
        level = _percentile(averages, quantity, axis.symbol, sd())
        outputs.append(Output("percentile", level, axis, answer=Answer("Percentile", "at", "all")))
        variables += [Variable(axis.symbol, "the percentile asked for"), Variable(_LEVEL, "a level", unit)]
    return Derivation(f"The expectation {name}", tuple(outputs), averages.assumptions, tuple(variables), points=6)


def _axis(scope: Scope, entry: Expectation) -> Axis | None:
    if not entry.percentiles:
        return None
    unit, at = unit_named("percent"), entry.percentiles[0].at
    values = tuple(scope.number(text, unit, "a percentile") for text in entry.percentiles)
    for text, value in zip(entry.percentiles, values, strict=True):
        scope.require((value > 0) & (value < 100), text.at, "a percentile must lie between 0 and 100, but is {}", value)
    scope.expect(sp.Or(*(value >= 1 for value in values)), at, "percentiles run to 100, so the median is 50, not 0.5")
    along = symbol("percent asked" if "percent" in scope.spec.declarations else "percent")
    return Axis(along, values, at, unit, single=not entry.is_list("percentiles"))


def _percentile(averages: Averages, quantity: Quantity, percent: sp.Symbol, sd: Use) -> Use:
    below = averages.given_scores("B", "chance of y or less, given the rest", Indicator(quantity.expr <= _LEVEL))
    share = averages.mean("F", "probability that it is at most y", below)
    share.scale = sp.Rational(1, 1000)
    level = Measure("y_p", "least level with that percentage at or below it", sp.nan, (percent,), quantity.unit)
    level.title, level.tolerance, level.scale = "percentiles", 1e-9, sd
    holds = sp.Ge(share(), percent / 100, evaluate=False)
    return averages.least_level(level, holds, _LEVEL, -sp.oo, (percent > 0) & (percent < 100))
