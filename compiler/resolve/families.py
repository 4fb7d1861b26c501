"""The continuous families of distributions, in symbols. `runtime.distributions` has them in numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from resilspec.compiler.nodes import RUNTIME_FUNCTIONS, NormalCdf
from resilspec.compiler.resolve import exact

_LONGEST_SUM = 12


@dataclass(frozen=True)
class Formulas:
    """Each function of x holds between `low` and `high` only."""

    low: sp.Expr
    high: sp.Expr
    cdf: Callable[[sp.Expr], sp.Expr]
    sf: Callable[[sp.Expr], sp.Expr]
    """1 - cdf, written so that the upper tail keeps its digits."""
    pdf: Callable[[sp.Expr], sp.Expr]
    mean: sp.Expr
    variance: sp.Expr
    outside: Callable[[sp.Expr], tuple[sp.Basic, sp.Basic]] | None = None
    """Whether x is below the range and whether it is above it, if comparing with its ends could divide by 0."""


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """A power of two long fractions is never finished if it is worked out exactly."""
    return exact.power(base, exponent) if base.is_number else base**exponent


def _unexpanded(function: Any) -> Any:
    """SymPy writes an incomplete gamma function of a whole or half shape as a sum, however long that is."""

    def short(cls: Any, shape: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return None if shape.is_Rational and shape > _LONGEST_SUM else function.eval(shape, x)

    # SymPy's printers go by the name.
    made = type(function)(function.__name__, (function,), {"eval": classmethod(short), "__module__": __name__})
    RUNTIME_FUNCTIONS[made] = RUNTIME_FUNCTIONS[function]
    return made


lowergamma, uppergamma = _unexpanded(sp.lowergamma), _unexpanded(sp.uppergamma)


def _bell(z: sp.Expr) -> sp.Expr:
    return sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)


def normal(mean: sp.Expr, sd: sp.Expr) -> Formulas:
    return Formulas(
        -sp.oo,
        sp.oo,
        lambda x: NormalCdf((x - mean) / sd),
        lambda x: NormalCdf((mean - x) / sd),
        lambda x: _bell((x - mean) / sd) / sd,
        mean,
        sd**2,
    )


def lognormal(mu: sp.Expr, sigma: sp.Expr) -> Formulas:
    log = normal(mu, sigma)
    return Formulas(
        sp.S.Zero,
        sp.oo,
        lambda x: log.cdf(sp.log(x)),
        lambda x: log.sf(sp.log(x)),
        lambda x: log.pdf(sp.log(x)) / x,
        sp.exp(mu + sigma**2 / 2),
        (sp.exp(sigma**2) - 1) * sp.exp(2 * mu + sigma**2),
    )


def uniform(low: sp.Expr, high: sp.Expr) -> Formulas:
    width = high - low
    return Formulas(
        low,
        high,
        lambda x: (x - low) / width,
        lambda x: (high - x) / width,
        lambda x: 1 / width,
        (low + high) / 2,
        width**2 / 12,
    )


def triangular(low: sp.Expr, mode: sp.Expr, high: sp.Expr) -> Formulas:
    rising, falling = (high - low) * (mode - low), (high - low) * (high - mode)

    def sides(x: sp.Expr, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        if rising == 0 or falling == 0:
            return right if rising == 0 else left
        return sp.Piecewise((left, sp.And(x < mode, low < mode) | sp.Eq(mode, high)), (right, True))

    return Formulas(
        low,
        high,
        lambda x: sides(x, (x - low) ** 2 / rising, 1 - (high - x) ** 2 / falling),
        lambda x: sides(x, 1 - (x - low) ** 2 / rising, (high - x) ** 2 / falling),
        lambda x: sides(x, 2 * (x - low) / rising, 2 * (high - x) / falling),
        (low + mode + high) / 3,
        ((high - low) ** 2 + (mode - low) ** 2 + (high - mode) ** 2) / 36,
    )


def weibull(shape: sp.Expr, scale: sp.Expr) -> Formulas:
    return Formulas(
        sp.S.Zero,
        sp.oo,
        lambda x: 1 - sp.exp(-_power(x / scale, shape)),
        lambda x: sp.exp(-_power(x / scale, shape)),
        lambda x: shape / scale * _power(x / scale, shape - 1) * sp.exp(-_power(x / scale, shape)),
        scale * sp.gamma(1 + 1 / shape),
        scale**2 * (sp.gamma(1 + 2 / shape) - sp.gamma(1 + 1 / shape) ** 2),
    )


def exponential(rate: sp.Expr) -> Formulas:
    return weibull(sp.S.One, 1 / rate)


def gamma(shape: sp.Expr, scale: sp.Expr) -> Formulas:
    return Formulas(
        sp.S.Zero,
        sp.oo,
        lambda x: lowergamma(shape, x / scale, evaluate=False) / sp.gamma(shape),
        lambda x: uppergamma(shape, x / scale, evaluate=False) / sp.gamma(shape),
        lambda x: _power(x / scale, shape - 1) * sp.exp(-x / scale) / (scale * sp.gamma(shape)),
        shape * scale,
        shape * scale**2,
    )


def gumbel(location: sp.Expr, scale: sp.Expr) -> Formulas:
    return gev(location, scale, sp.S.Zero)


def gev(location: sp.Expr, scale: sp.Expr, xi: sp.Expr) -> Formulas:
    def by_shape(at_zero: sp.Expr, otherwise: Callable[[], sp.Expr]) -> sp.Expr:
        return at_zero if xi == 0 else sp.Piecewise((at_zero, sp.Eq(xi, 0)), (otherwise(), True))

    def exceedances(x: sp.Expr) -> sp.Expr:
        z = (x - location) / scale
        return by_shape(sp.exp(-z), lambda: _power(1 + xi * z, -1 / xi))

    def outside(x: sp.Expr) -> tuple[sp.Basic, sp.Basic]:
        if xi == 0:
            return sp.false, sp.false
        past_the_end = scale + xi * (x - location) <= 0
        return sp.And(xi > 0, past_the_end), sp.And(xi < 0, past_the_end)

    def finite_below(limit: sp.Expr, moment: Callable[[], sp.Expr]) -> Callable[[], sp.Expr]:
        return lambda: sp.Piecewise((moment(), xi < limit), (sp.oo, True))

    mean = finite_below(sp.S.One, lambda: (sp.gamma(1 - xi) - 1) / xi)
    variance = finite_below(sp.S.Half, lambda: (sp.gamma(1 - 2 * xi) - sp.gamma(1 - xi) ** 2) / xi**2)
    return Formulas(
        sp.Piecewise((location - scale / xi, xi > 0), (-sp.oo, True)),
        sp.Piecewise((location - scale / xi, xi < 0), (sp.oo, True)),
        lambda x: sp.exp(-exceedances(x)),
        lambda x: 1 - sp.exp(-exceedances(x)),
        lambda x: _power(exceedances(x), xi + 1) * sp.exp(-exceedances(x)) / scale,
        location + scale * by_shape(sp.EulerGamma, mean),
        scale**2 * by_shape(sp.pi**2 / 6, variance),
        outside,
    )
