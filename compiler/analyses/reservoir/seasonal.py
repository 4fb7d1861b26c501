"""Seasonal lognormal flows: their moments, declared or fitted, and those of their logarithms."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir.calendar import SEASON, Dated
from resilspec.compiler.analyses.statements import Statements, clipped
from resilspec.compiler.mathematics.measure import Measure, given_list
from resilspec.compiler.mathematics.operators import HasValue, Indicator, Nth, own_symbol
from resilspec.compiler.mathematics.substitution import greatest
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.seasonal import FLOW, Seasonal

SOURCE = "the Thomas-Fiering model, in logarithms"
Function = Callable[[sp.Expr], sp.Expr]

_j, _t, _i = SEASON, STEP, own_symbol("i", integer=True)


class Moments(NamedTuple):
    """Each by season. The correlation is with the season before."""

    mean: Function
    sd: Function
    correlation: Function


def moments(process: Seasonal) -> Moments:
    name, unit = str(process.name), process.quantity.unit
    if process.fitted_to is None:
        mean, sd, correlation = zip(*process.moments, strict=True)
        return Moments(
            given_list(f"m_{name}", f"mean of {name} in season i", mean, unit),
            given_list(f"s_{name}", "its standard deviation", sd, unit),
            given_list(f"c_{name}", "its correlation with the flow of the season before", correlation),
        )
    record = Dated(process.fitted_to, process.name.at)
    if not process.by_calendar:
        return fitted(name, record.value, lambda i: sp.Mod(i - 1, len(process.seasons.names)) + 1, record.size, unit)
    state = Statements(f"the whole months of {process.fitted_to.name}", name)
    is_new, steps = record.month(_t) > record.month(_t - 1), (_t, 1, record.size + 1)
    first = state("b", "first step of month i", Nth(is_new, steps, _i), _i)
    total = sp.Sum(record.value(_t), (_t, first(), first(_i + 1) - 1))
    joined = total / (first(_i + 1) - first()) if unit.dimension == FLOW else total
    count = state("n", "whole months", sp.Sum(Indicator(is_new), steps) - 1)()
    within = sp.Piecewise((joined, (_i >= 1) & (_i <= count)), (sp.nan, True))
    value = state("v", "flow of month i, unless a step is missing", within, _i, unit=unit, is_tabulated=True)
    return fitted(name, value, lambda i: sp.Mod(record.month(first(i)), 12) + 1, count, unit)


def fitted(name: str, value: Function, season: Function, count: sp.Expr, unit: Unit) -> Moments:
    """Returns the sample moments of values 1 to `count`."""
    remark = "A missing value is left out, with the pairs that it is in."
    state = Statements(f"the sample moments for {name}", name, remark=remark)
    now, before = value(_i), value(_i - 1)
    is_own = state("O", "value i is known, and in season j", sp.Eq(season(_i), _j) & HasValue(now), _i, _j)()
    is_paired = is_own & HasValue(before)

    def total(counts: sp.Basic, term: sp.Expr = sp.S.One) -> sp.Expr:
        return sp.Sum(Indicator(counts) * term, (_i, 1, count))

    def by_season(symbol: str, meaning: str, definition: sp.Expr, unit: Unit | None = unit) -> Function:
        return state(symbol, meaning, definition, _j, unit=unit, is_tabulated=True)

    mean = by_season("m", "mean in season j", total(is_own, now) / total(is_own))
    sd = by_season("s", "its standard deviation", sp.sqrt(total(is_own, (now - mean(_j)) ** 2) / (total(is_own) - 1)))
    x = now - by_season("u", "mean of the later values of its pairs", total(is_paired, now) / total(is_paired))(_j)
    y = before - by_season("w", "mean of the earlier ones", total(is_paired, before) / total(is_paired))(_j)
    spread = by_season("g", "their joint spread", sp.sqrt(total(is_paired, x**2) * total(is_paired, y**2)), None)(_j)
    pearson = sp.Piecewise((total(is_paired, x * y) / spread, spread > 0), (0, True))
    return Moments(mean, sd, by_season("c", "correlation with the season before", pearson, None))


def of_logarithms(name: str, flows: Moments, count: sp.Expr, is_fitted: bool) -> Moments:
    """Returns the moments of the logarithms with which lognormal flows have these."""
    remark = "A correlation that lognormal flows cannot have becomes the nearest that they can." * is_fitted
    state = Statements(f"the logarithms of {name}", name, source=SOURCE, remark=remark)
    before = sp.Mod(_j - 2, count) + 1
    variation = state("V", "coefficient of variation in season j", flows.sd(_j) / flows.mean(_j), _j)
    sigma = state("sigma", "standard deviation of the logarithm", sp.sqrt(sp.log(1 + variation() ** 2)), _j)
    mu = state("mu", "mean of the logarithm", sp.log(flows.mean(_j)) - sigma() ** 2 / 2, _j)
    covariance = sp.log(greatest(1 + flows.correlation(_j) * variation() * variation(before), 0))
    meaning = "correlation of the logarithm with the one before"
    memory = state("r", meaning, clipped(covariance / (sigma() * sigma(before)), -1, 1), _j)

    title, z, s = f"the moments of {name}", own_symbol("z"), own_symbol("s")
    integral = sp.Integral(sp.exp(s * z - z**2 / 2) / sp.sqrt(2 * sp.pi), (z, -sp.oo, sp.oo))
    of_exp = Measure(state.symbol("Gamma"), "mean of exp(s z) for a standard normal z", integral, (s,), title=title)
    of_exp.then("A Gaussian integral", "The square is completed.", lambda _: sp.exp(s**2 / 2))

    def moment(symbol: str, what: str, centre: sp.Expr, spread: sp.Expr, wanted: sp.Expr) -> sp.Expr:
        found = Measure(state.symbol(symbol), what, sp.exp(centre) * of_exp(spread), (_j,), title=title, samples=[(1,)])
        return found.then("They are the flows' own", "The logarithms' moments are put in.", lambda _: wanted)()

    mean, sd = flows.mean(_j), flows.sd(_j)
    matched = [
        moment("E", "mean of the model's flow in season j", mu(), sigma(), mean),
        moment("G", "its mean square", 2 * mu(), 2 * sigma(), mean**2 + sd**2),
    ]
    if not is_fitted:
        spread = sp.sqrt(sigma() ** 2 + sigma(before) ** 2 + 2 * memory() * sigma() * sigma(before))
        wanted = mean * flows.mean(before) + flows.correlation(_j) * sd * flows.sd(before)
        matched.append(moment("H", "its mean product with the flow before", mu() + mu(before), spread, wanted))
    memory().measure.further = tuple(matched)
    return Moments(mu, sigma, memory)
