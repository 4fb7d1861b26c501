"""Distributions: from any of the ways to give a family's parameters to its standard ones."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import sympy as sp

from resilspec.compiler.nodes import call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve import families
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import distributions as schema
from resilspec.runtime import distributions as runtime
from resilspec.runtime.errors import InputError

_IN_OWN_UNIT = ("mean", "median", "location", "min", "mode", "max", "sd", "scale")
_POSITIVE = ("sd", "scale", "cov", "log_sd", "sigma", "shape", "rate", "median")
_SCORE_OF_95 = sp.Rational(repr(NormalDist().inv_cdf(0.95)))


@dataclass(frozen=True, eq=False)
class Law:
    family: str
    parameters: tuple[Any, ...]
    """The standard ones, as `families` takes them. For `discrete`, a tuple of values and one of probabilities."""
    unit: Unit

    @property
    def formulas(self) -> families.Formulas:
        """For any family but `discrete`."""
        formulas: families.Formulas = getattr(families, self.family)(*self.parameters)
        return formulas

    @property
    def node(self) -> sp.Expr:
        """A call that gives the runtime's `Distribution`."""
        return call(runtime.distribution, self.family, self.parameters)


@dataclass(frozen=True, eq=False)
class Distribution:
    name: Text
    quantity: Quantity
    """Its symbol and unit."""
    law: Law


def distribution(scope: Scope, name: Text, entry: schema.Distribution) -> Distribution:
    found = law(scope, entry)
    return Distribution(name, Quantity.of(scope.variable(name), found.unit, Rank.RANDOM, name), found)


def law(scope: Scope, entry: schema.Law, unit: Unit | None = None) -> Law:
    """In the unit of its own values, unless one is given."""
    family = entry.family()
    texts = getattr(entry, family).given()
    measured = list(texts["values"] if family == "discrete" else (texts[k] for k in _IN_OWN_UNIT if k in texts))
    unit = _unit(scope, measured, texts.get("rate")) if unit is None else unit
    if family == "discrete":
        return _discrete(scope, texts, unit)
    units = dict.fromkeys(_IN_OWN_UNIT, unit) | {"rate": unit**-1}
    given = {key: scope.number(text, units.get(key, ONE), f"'{key}'") for key, text in texts.items()}
    for key, value in given.items():
        if key in _POSITIVE or (key == "mean" and family == "lognormal"):
            scope.require(value > 0, texts[key].at, f"'{key}' must be above 0, but is {{}}", value)
    if "error_factor" in given:
        factor = given["error_factor"]
        scope.require(factor > 1, texts["error_factor"].at, "'error_factor' must be above 1, but is {}", factor)
    if "max" in given:
        low, high = given["min"], given["max"]
        scope.require(low < high, texts["max"].at, "'min' must be below 'max', but they are {} and {}", low, high)
        if (mode := given.get("mode")) is not None:
            cause = "'mode' must be from 'min' to 'max', but is {}"
            scope.require(sp.And(low <= mode, mode <= high), texts["mode"].at, cause, mode)
    scope.settle()
    return Law(family, _standard(family, given, getattr(entry, family).forms[0]), unit)


def _unit(scope: Scope, measured: list[Text], rate: Text | None) -> Unit:
    return scope.constants(measured)[0].unit if measured else scope.constant(rate).unit ** -1 if rate else ONE


def _standard(family: str, given: dict[str, sp.Expr], first_form: tuple[str, ...]) -> tuple[sp.Expr, ...]:
    if family == "gumbel" and "mean" in given:
        scale = given["sd"] * sp.sqrt(6) / sp.pi
        return given["mean"] - sp.EulerGamma * scale, scale
    if family != "lognormal":
        return tuple(given[key] for key in first_form)
    if "mu" in given:
        return given["mu"], given["sigma"]
    if "median" in given:
        sigma = given["log_sd"] if "log_sd" in given else sp.log(given["error_factor"]) / _SCORE_OF_95
        return sp.log(given["median"]), sigma
    variance = sp.log(1 + (given["cov"] if "cov" in given else given["sd"] / given["mean"]) ** 2)
    return sp.log(given["mean"]) - variance / 2, sp.sqrt(variance)


def _discrete(scope: Scope, texts: dict[str, tuple[Text, ...]], unit: Unit) -> Law:
    values = tuple(scope.number(text, unit) for text in texts["values"])
    chances = tuple(scope.probability(text) for text in texts["probabilities"])
    if len(values) != len(chances):
        raise InputError(texts["values"][0].at, f"there are {len(values)} values, but {len(chances)} probabilities")
    total = sp.Add(*chances)
    cause = "the probabilities must sum to 1, but sum to {}"
    scope.require(abs(total - 1) <= sp.Rational(1, 10**12), texts["probabilities"][0].at, cause, total)
    return Law("discrete", (values, chances), unit)
