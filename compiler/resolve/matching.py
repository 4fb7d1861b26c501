"""The equations of a fit by moments or by L-moments: each statistic of the distribution is the sample's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from resilspec.compiler.mathematics.families import Continuous, Pearson3
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Indicator, Sum, own_symbol
from resilspec.compiler.mathematics.scores import over_scores
from resilspec.compiler.mathematics.substitution import greatest
from resilspec.compiler.nodes import NormalCdf, field

_I, _Z = own_symbol("i", integer=True), own_symbol("Z")
_TOLERANCE = 1e-8
_NAMES = {
    "moments": (("m", "mean"), ("s", "standard deviation"), ("g", "skew")),
    "l_moments": (("l_1", "mean"), ("l_2", "second L-moment"), ("t_3", "L-skewness")),
}
_SOURCES = {"moments": "Bulletin 17B (1982), eqs. 2 to 4", "l_moments": "Hosking (1990)"}
_Statistic = Callable[[int, Sequence[Use]], sp.Expr]
"""Takes a statistic's position, and the statistics before it."""


@dataclass(frozen=True)
class Sample:
    name: str
    count: sp.Expr
    value: Callable[[sp.Expr], sp.Expr]
    """The i-th least, from 1."""


def matched(
    sample: Sample,
    formulas: Continuous,
    count: int,
    method: str,
    fit: sp.Expr,
    regional: Sequence[sp.Expr],
    censored_below: sp.Expr | None,
) -> tuple[Use, ...]:
    """Returns the distribution's first `count` statistics. Each is defined by its mean, and ends in the sample's."""
    law, paper = formulas.summarised, replace(sample, value=lambda i: formulas.for_summary(sample.value(i)))

    def measures(statistic: _Statistic, whose: str, mark: str, source: str) -> list[Use]:
        found: list[Use] = []
        for position, (letter, meaning) in enumerate(_NAMES[method][:count]):
            name, title = f"{letter}{mark}({sample.name})", f"statistics of {whose}"
            measure = Measure(name, f"{meaning} of {whose}", statistic(position, found), title=title, source=source)
            measure.tolerance = _TOLERANCE
            found.append(measure())
        for use, scale in zip(found, (found[min(1, count - 1)], None, sp.S.One), strict=False):
            use.measure.scale = scale
        return found

    statistic, source = (_l_moment if method == "l_moments" else _moment)(paper), _SOURCES[method]
    if censored_below is not None:
        station = (
            given(f"{k}_0({sample.name})", f"{what} at which the algorithm settles", field(fit, "statistics", j))
            for j, (k, what) in enumerate(_NAMES[method])
        )
        is_low = Indicator(sp.Lt(sample.value(_I), censored_below, evaluate=False))
        low = Measure(f"c({sample.name})", "number of censored values", Sum(is_low, (_I, 1, sample.count)))()
        statistic = _expected_moment(paper, Pearson3(*station), formulas.for_summary(censored_below), low)
        source = "Bulletin 17C (2019), appendix 7"
    stated = measures(statistic, f"the sample for {sample.name}", "", source)
    for position, use in enumerate(stated):
        use.measure.computed("From the fit.", field(fit, "statistics", position))
    if regional:
        stated[2] = _weighted_skew(sample, stated[2], *regional).computed(
            "From the fit.", field(fit, "parameters", 2)
        )()
    value = Measure(f"x({sample.name})", "fitted value at the normal score Z", lambda: law.at_score(_Z), (_Z,))()
    value.measure.title = f"statistics of the distribution for {sample.name}"
    own = measures(_of_distribution(value, method), f"the distribution for {sample.name}", "'", "")
    for use, wanted in zip(own, stated, strict=True):
        use.measure.computed("The parameters are solved for, so that it is the sample's.", wanted)
    return tuple(own)


def _moment(sample: Sample) -> _Statistic:
    def statistic(position: int, before: Sequence[Use]) -> sp.Expr:
        n, x = sample.count, sample.value(_I)
        total = Sum((x - before[0]) ** (position + 1) if position else x, (_I, 1, n))
        if position == 2:
            return n * total / ((n - 1) * (n - 2) * before[1] ** 3)
        return sp.sqrt(total / (n - 1)) if position else total / n

    return statistic


def _l_moment(sample: Sample) -> _Statistic:
    def statistic(position: int, before: Sequence[Use]) -> sp.Expr:
        n = sample.count
        pairs, triples = (_I - 1) / (n - 1), (_I - 1) * (_I - 2) / ((n - 1) * (n - 2))
        weight = (1, 2 * pairs - 1, 6 * triples - 6 * pairs + 1)[position]
        return Sum(weight * sample.value(_I), (_I, 1, n)) / n / (before[1] if position == 2 else 1)

    return statistic


def _expected_moment(sample: Sample, station: Pearson3, limit: sp.Expr, low: Use) -> _Statistic:
    """A censored value counts by its moments below the limit, or as the limit if the distribution starts above it."""
    x = Measure(f"x_0({sample.name})", "value at the score Z, by those moments", station.at_score(_Z), (_Z,))()
    is_low = Indicator(sp.Lt(x, limit, evaluate=False))
    chance = Measure(f"p_0({sample.name})", "probability of a censored value", over_scores(is_low, [_Z]))()

    def statistic(position: int, _: Sequence[Use]) -> sp.Expr:
        total, n, power, centre = sample.count, sample.count - low, position + 1, station.mu if position else 0
        correction = (1, n / (n - 1), n**2 / ((n - 1) * (n - 2)))[position]
        known = Sum((sample.value(_I) - centre) ** power, (_I, low + 1, total))
        partial = over_scores(is_low * (x - centre) ** power, [_Z]) / chance
        expected = sp.Piecewise((partial, sp.Gt(chance, 0, evaluate=False)), ((limit - centre) ** power, True))
        moment = (correction * known + low * expected) / total
        return (moment, sp.sqrt(moment), moment / station.sigma**3)[position]

    return statistic


def _of_distribution(value: Use, method: str) -> _Statistic:
    def statistic(position: int, before: Sequence[Use]) -> sp.Expr:
        if not position:
            return over_scores(value, [_Z])
        if method == "moments":
            central = over_scores((value - before[0]) ** (position + 1), [_Z])
            return sp.sqrt(central) if position == 1 else central / before[1] ** 3
        mean = over_scores((value - before[0]) * sp.legendre(position, 2 * NormalCdf(_Z) - 1), [_Z])
        return mean if position == 1 else mean / before[1]

    return statistic


def _weighted_skew(sample: Sample, skew: Use, regional: sp.Expr, its_error: sp.Expr) -> Measure:
    size, hundredth = sp.Abs(skew, evaluate=False), sp.Rational(1, 100)
    a = sp.Piecewise((hundredth * (8 * size - 33), size <= 90 * hundredth), (hundredth * (30 * size - 52), True))
    b, title = greatest(hundredth * (94 - 26 * size), 55 * hundredth), f"the weighted skew for {sample.name}"
    error = 10 ** (a - b * sp.log(sample.count / 10) / sp.log(10))
    own = Measure(f"e({sample.name})", "mean square error of the station's skew", error, title=title)()
    weighted, source = (its_error * skew + own * regional) / (its_error + own), "Bulletin 17B (1982), eqs. 5 and 6"
    return Measure(
        f"G_w({sample.name})",
        "weighted skew",
        weighted,
        title=title,
        source=source,
        tolerance=_TOLERANCE,
        scale=sp.S.One,
    )
