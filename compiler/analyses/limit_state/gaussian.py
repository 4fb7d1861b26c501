"""Closed forms for a margin that is linear in normal variables and in the logarithms of lognormal ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import sympy as sp

from resilspec.compiler.analyses.limit_state import linear
from resilspec.compiler.analyses.limit_state.linear import Linear, Margin
from resilspec.compiler.analyses.limit_state.problem import Problem
from resilspec.compiler.analyses.random_variables import Joint
from resilspec.compiler.mathematics import families
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.nodes import NormalCdf, Special
from resilspec.runtime.probability import tails

_STANDARD = families.Normal(sp.S.Zero, sp.S.One)
_SOURCE = "Ayyub (2015), eqs. 21 and 22"
_MOMENTS = "The mean of a sum is the sum of its terms' means, and its variance is the sum of their covariances."
_SEVERITY = (
    "Each linear form in the severity is its mean, less k z, plus a part that is independent of z, where z is minus "
    "the score of G, and k is the form's covariance with G over the standard deviation of G. So its mean in failure "
    "needs the integral of z over the normal tail, and that of its exponential the integral of exp(-k z)."
)


class NormalHazard(Special):
    """The mean of a standard normal variable, given that it is above z."""

    kernel = staticmethod(tails.normal_hazard)

    def definition(self) -> sp.Expr:
        return _STANDARD.pdf(self.args[0]) / _STANDARD.sf(self.args[0])


class NormalTailRatio(Special):
    """The standard normal probability above z + shift, over that above z."""

    kernel = staticmethod(tails.normal_tail_ratio)

    def definition(self) -> sp.Expr:
        z, shift = self.args
        return _STANDARD.sf(z + shift) / _STANDARD.sf(z)


def gaussian(problem: Problem) -> Gaussian | None:
    """Returns the problem as a normal margin, or None if it is not one."""
    logged = _logged(problem.joint)
    margin = None if logged is None or not problem.symbols else linear.margin(problem, logged)
    return None if margin is None else Gaussian(problem.joint, margin)


def _logged(joint: Joint) -> list[sp.Symbol] | None:
    """The lognormal variables, if all the others are normal."""
    records = {x: variable.law.record for x, variable in joint.variables.items()}
    if not set(records.values()) <= {families.Normal, families.Lognormal}:
        return None
    return [x for x, record in records.items() if record is families.Lognormal]


def _mean(joint: Joint, form: Linear) -> sp.Expr:
    return form.at({x: variable.parameters[0] for x, variable in joint.variables.items()})


def _covariance(joint: Joint, first: Linear, second: Linear) -> sp.Expr:
    a, b = ([form.slopes.get(x, 0) * v.parameters[1] for x, v in joint.variables.items()] for form in (first, second))
    shared = (r * (a[i] * b[j] + a[j] * b[i]) for i, j, r in joint.correlations)
    return sp.Add(*(p * q for p, q in zip(a, b, strict=True)), *shared)


@dataclass(frozen=True, eq=False)
class Gaussian:
    joint: Joint
    margin: Margin

    @cached_property
    def _margin(self) -> tuple[Use, Use, Use]:
        """The margin, its mean and its standard deviation."""
        form, sign, joint = self.margin.linear, self.margin.sign, self.joint
        measure = partial(Measure, title="the margin", tolerance=1e-9)
        written = sign * form.written(self.margin.logged)
        g = measure("G", "margin, which is negative in failure", written, tuple(form.slopes))
        g.remark = "It is linear in jointly normal quantities, so it is normal too."
        mean = measure("mu_G", "mean of the margin", joint.mean(g()))
        sd = measure("sigma_G", "standard deviation of the margin", sp.sqrt(joint.mean((g() - mean()) ** 2)))
        mean.then("By linearity", _MOMENTS, lambda _: sign * _mean(joint, form)).scale = sd()
        sd.then("By linearity", _MOMENTS, lambda _: sp.sqrt(_covariance(joint, form, form)))
        return g(), mean(), sd()

    def derive(self, probability: Measure, index: Measure) -> None:
        """Links the probability and the index to their closed forms."""
        margin, ratio = self.margin, sp.S.Zero
        reason = "Terms are collected. A positive factor leaves a sign as it is, and the logarithm is increasing."
        if margin.fixed is not sp.false:
            reason += " Where the parameters alone fix the sign, failure is certain or impossible."
        if margin.fixed is sp.true:
            probability.then("A fixed sign", reason, lambda _: margin.unless_fixed(1, 0, 0))
        else:
            g, mean, sd = self._margin
            ratio = mean / sd
            probability.then("A linear margin", reason, lambda _: margin.unless_fixed(1, 0, self.joint.mean(g < 0)))
            reason = "G less its mean, over its standard deviation, is standard normal."
            probability.then("Closed form", reason, lambda _: margin.unless_fixed(1, 0, NormalCdf(-ratio)), _SOURCE)
        reason = "The probability is a normal tail, so its score is that tail's own."
        index.then("Closed form", reason, lambda _: margin.unless_fixed(-sp.oo, sp.oo, ratio), _SOURCE)

    def derive_severity(self, whole: Problem, mean: Measure, index: Use) -> bool:
        """Links the mean severity in failure to its closed form, and returns whether it has one."""
        joint, margin, logged = whole.joint, self.margin, _logged(whole.joint)
        terms = None if logged is None else linear.terms(whole.severity, whole.symbols, logged)
        if not terms or terms.divisor != 1 or terms.positive or any(f.slopes and e.slopes for f, e in terms.parts):
            return False
        plain, in_failure = [], []
        for factor, exponent in terms.parts:
            own = sp.exp(_mean(joint, exponent) + _covariance(joint, exponent, exponent) / 2) * _mean(joint, factor)
            plain.append(own)
            if margin.fixed is sp.true:
                continue
            shared = _covariance(joint, exponent if exponent.slopes else factor, margin.linear)
            k = margin.sign * shared / self._margin[2]
            in_failure += [own * NormalTailRatio(index, k)] if exponent.slopes else [own, -k * NormalHazard(index)]
        stable = margin.unless_fixed(sp.Add(*plain), sp.nan, sp.Add(*in_failure))
        ratios = {ratio: ratio.definition() for ratio in stable.atoms(NormalHazard, NormalTailRatio)}
        mean.then("Closed form", _SEVERITY, lambda _: stable.xreplace(ratios))
        mean.stable("A ratio of normal tails is one function, which holds where each underflows.", lambda _: stable)
        mean.scale = sp.Add(*(sp.Abs(term, evaluate=False) for term in plain))
        return True
