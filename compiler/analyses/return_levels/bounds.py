"""Confidence bounds on a fitted return level."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from resilspec.compiler.mathematics.measure import Measure, Use, given, given_list
from resilspec.compiler.mathematics.operators import Farthest, Indicator, Onset, Sum, own_symbol
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.fits import Fit
from resilspec.compiler.resolve.matching import Sample
from resilspec.runtime.errors import Place
from resilspec.runtime.probability import intervals

_SIDES = {"low": -1, "high": 1}
Tails = tuple[sp.Expr, sp.Expr]
"""The probabilities below and above the level."""


def bounds(fit: Fit, level: Measure, tails: Tails, confidence: Use, at: Place) -> Iterator[tuple[str, Use]]:
    """Yields each bound's name and measure. `level` takes the period and then the fitted parameters."""
    period = level.arguments[0]
    found = (_by_profile if fit.has_errors else _by_bootstrap)(fit, level, tails, confidence, at)
    for name, (definition, value, remark, further) in zip(_SIDES, found, strict=True):
        meaning = f"{'lower' if name == 'low' else 'upper'} confidence bound on the return level"
        bound = Measure(f"x_{name}", meaning, definition, (period,), fit.unit, "confidence bounds", remark)
        bound.tolerance, bound.further = 1e-9, further
        yield f"return_level_{name}", bound.computed("By the runtime's search.", value)()


_Bound = tuple[sp.Expr, sp.Expr, str, tuple[Use, ...]]
"""Its definition, its call, a remark, and the measures that go with it."""


def _if_positive(bound: sp.Expr, *parts: sp.Expr) -> sp.Expr:
    return sp.Piecewise((bound, sp.And(*(sp.Gt(part, 0, evaluate=False) for part in parts))))


def _by_profile(fit: Fit, level: Measure, tails: Tails, confidence: Use, at: Place) -> Iterator[_Bound]:
    meaning = "fall in log-likelihood at which parameters are rejected: half a quantile of chi-squared"
    fall = Measure("d", meaning, sp.erfinv(confidence) ** 2, title="confidence bounds", source="Coles (2001), 2.6.6")
    remark = (
        "These are the bounds of the profile likelihood. The audit checks that the runtime's parameters lie on the "
        "edge of that region, and that no move along the edge goes farther."
    )
    margin, period = fit.log_likelihood() - fit.highest + fall(), level.arguments[:1]
    for name, side in _SIDES.items():
        found = call(intervals.profile_bound, at, fit.node, *tails, confidence, sp.Integer(side))
        starts = (
            Measure(
                f"{key.letter}_{name}",
                f"{key.name} at the {name} bound",
                field(found, "parameters", i),
                period,
                is_given=True,
            )()
            for i, key in fit.keys.items()
        )
        places = (sp.Tuple(*part) for part in (fit.trial, starts, fit.errors, (fit.found[i] for i in fit.keys)))
        farthest = Farthest(side * level(), margin, *places)
        yield _if_positive(side * farthest, *tails), field(found, "level"), remark, ()


def _by_bootstrap(fit: Fit, level: Measure, tails: Tails, confidence: Use, at: Place) -> Iterator[_Bound]:
    drawn, b, x = call(intervals.resamples, at, fit.node), own_symbol("b", integer=True), own_symbol("x")
    count, period = given("B", "number of resamples", field(drawn, "count")), level.arguments[0]
    refitted = [
        given_list(f"{key.letter}_B", f"{key.name} fitted to resample i", field(drawn, "parameters", i))
        for i, key in fit.keys.items()
    ]
    reached = Sum(
        Indicator(sp.Le(level(period, *(column(b) for column in refitted)), x, evaluate=False)), (b, 1, count)
    )
    remark = (
        "These are percentiles of a parametric bootstrap: records of the same length are drawn from the fit, and "
        "fitted in the same way. The audit repeats the first of those fits."
    )
    first = _first_resample(fit, drawn, [column(1) for column in refitted])
    for name, side in _SIDES.items():
        share = (1 + side * confidence) / 2
        value = call(intervals.resampled_level, drawn, *tails, share)
        start = Measure(f"x_{name},0", f"the runtime's {name} bound", value, (period,), is_given=True)()
        onset = Onset(sp.Ge(reached, share * count, evaluate=False), (x, -sp.oo, sp.oo), start)
        yield _if_positive(onset, count, *tails), value, remark, first


def _first_resample(fit: Fit, drawn: sp.Expr, parameters: list[Use]) -> tuple[Use, ...]:
    score, i = (
        given_list("z_B", "i-th least score of the first resample", field(drawn, "scores")),
        own_symbol("i", integer=True),
    )
    value = Measure("y_B", "i-th least value of the first resample", fit.family(*fit.found).at_score(score(i)), (i,))
    value.is_tabulated, regional = True, list(fit.regional)
    if regional:
        regional[0] = fit.found[2] + sp.sqrt(regional[1]) * given(
            "z_G", "its regional skew's score", field(drawn, "regional_score")
        )
    return fit.matching(Sample("resample", fit.size, value), field(drawn, "first"), parameters, regional)
