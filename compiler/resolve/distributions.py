"""Distributions: from any of the ways to give a family's parameters to its standard ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import sympy as sp

from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve import families
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Named, Scope
from resilspec.compiler.schema import distributions as schema
from resilspec.runtime import distributions as runtime
from resilspec.runtime.errors import InputError
from resilspec.runtime.probability import fitting

_IN_OWN_UNIT = ("mean", "median", "location", "min", "mode", "max", "sd", "scale")
_POSITIVE = ("sd", "scale", "cov", "log_sd", "sigma", "shape", "rate", "median")
_SCORE_OF_95 = sp.Rational(repr(NormalDist().inv_cdf(0.95)))


@dataclass(frozen=True, eq=False)
class Law:
    family: str
    parameters: tuple[Any, ...]
    """The standard ones, as `families` takes them. For `discrete`, a tuple of values and one of probabilities."""
    unit: Unit
    fit: sp.Expr | None = None
    """For fitted parameters, the call that gives the runtime's `Fit`."""

    @property
    def named_parameters(self) -> list[tuple[str, sp.Expr, Unit]]:
        """The standard parameters of any family but `discrete`, each with its key and its unit."""
        keys = fitting.PARAMETERS[self.family]
        return [(key, value, _unit_of(key, self.unit)) for key, value in zip(keys, self.parameters, strict=True)]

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
    found = law(scope, entry, name=name)
    return Distribution(name, Quantity.of(scope.variable(name), found.unit, Rank.RANDOM, name), found)


def law(scope: Scope, entry: schema.Law, unit: Unit | None = None, name: str | None = None) -> Law:
    """In the unit of its own values, unless one is given."""
    family = entry.family()
    texts = getattr(entry, family).given()
    if "fit" in texts:
        return _fitted(scope, family, texts["fit"], unit, name)
    measured = list(texts["values"] if family == "discrete" else (texts[k] for k in _IN_OWN_UNIT if k in texts))
    unit = _unit(scope, measured, texts.get("rate")) if unit is None else unit
    if family == "discrete":
        return _discrete(scope, texts, unit)
    given = {key: scope.number(text, _unit_of(key, unit), f"'{key}'") for key, text in texts.items()}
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


def _unit_of(key: str, own: Unit) -> Unit:
    return own if key in _IN_OWN_UNIT else own**-1 if key == "rate" else ONE


def _fitted(scope: Scope, family: str, source: Text, unit: Unit | None, name: str | None) -> Law:
    series = scope.get(source, "series")
    unit = series.quantity.unit if unit is None else unit
    factor = scope.units.converted(replace(series.quantity, expr=sp.S.One), unit, source.at, f"'{source}'")
    fit = call(fitting.fit, source.at, family, series.record, factor)
    scope.inputs.append(fit)
    parameters = []
    for index, key in enumerate(fitting.PARAMETERS[family]):
        value = field(fit, "parameters", index)
        named = Named(_unit_of(key, unit), value, description=f"{key} of {name}, fitted to {source}")
        parameters.append(scope.define(f"{name}.{key}", named) if name else value)
    return Law(family, tuple(parameters), unit, fit)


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
