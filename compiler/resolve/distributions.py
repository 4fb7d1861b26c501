"""Distributions: from any of the ways to give a family's parameters to its standard ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from resilspec.compiler.mathematics import families
from resilspec.compiler.mathematics.families import functions
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import Tree, parse_unit
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.fits import Fit
from resilspec.compiler.resolve.quantities import Quantity, Rank, combined
from resilspec.compiler.resolve.scope import Named, Scope
from resilspec.compiler.schema import distributions as schema
from resilspec.runtime import distributions as runtime
from resilspec.runtime.errors import InputError
from resilspec.runtime.probability import fitting


@dataclass(frozen=True, eq=False)
class Law:
    family: str
    """Its name, by which the runtime knows it too. What depends on the family is asked of its `record`."""
    parameters: tuple[sp.Expr | tuple[sp.Expr, ...], ...]
    """The standard ones. For `discrete`, a tuple of values and one of probabilities."""
    unit: Unit
    fit: Fit | None = None
    declared: tuple[tuple[str, sp.Expr], ...] = ()
    """The keys and values that the spec gives, if they are not the standard parameters."""

    @property
    def record(self) -> type[families.Family]:
        return families.FAMILIES[self.family]

    @property
    def is_discrete(self) -> bool:
        return self.record is families.Discrete

    @property
    def formulas(self) -> families.Continuous:
        """A continuous distribution in symbols."""
        formulas = self.record(*self.parameters)
        assert isinstance(formulas, families.Continuous)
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

    def function(self, kind: type[functions.OfDistribution], argument: sp.Expr = sp.S.Zero) -> sp.Expr:
        return kind.of(self.name, self.law.family, self.law.parameters, argument)

    def applied(self, scope: Scope, tree: Tree, parts: Sequence[Quantity]) -> Quantity:
        """Returns its `cdf`, `exceedance`, `quantile` or `mean`, in an expression."""
        unit, what = self.law.unit, f"the value given to {tree.name}({self.name}, ...)"
        if tree.name == "mean":
            return scope.units.simplified(Quantity.of(self.function(functions.Mean), unit))
        at = tree.parts[0].at
        if tree.name != "quantile":
            x = scope.units.argument(parts[0], unit, at, what, f"the values of '{self.name}'")
            tail = self.function(functions.Cdf if tree.name == "cdf" else functions.Exceedance, x)
            return replace(combined(tail, ONE, parts), bare=True, loose_time=False, is_percentage=False)
        p = scope.units.converted(parts[0], ONE, at, what)
        if p.free_symbols <= scope.named.keys():
            scope.require((p >= 0) & (p <= 1), at, "a quantile's probability must be from 0 to 1, but is {}", p)
        level = combined(self.function(functions.Quantile, p), unit, parts)
        return scope.units.simplified(replace(level, bare=not unit, loose_time=False, is_percentage=False))


def distribution(scope: Scope, name: Text, entry: schema.Distribution) -> Distribution:
    found = law(scope, entry, parse_unit(entry.unit) if entry.unit else None, name)
    return Distribution(name, Quantity.of(scope.variable(name), found.unit, Rank.RANDOM, name), found)


def law(scope: Scope, entry: schema.Law, unit: Unit | None = None, name: str | None = None) -> Law:
    """Returns the declared distribution, in the unit of its own values unless one is given."""
    block = entry.parameters()
    family, texts = block.family, block.given()
    if isinstance(block, schema.GivenOrFitted) and block.fit:
        return _fitted(scope, block, block.fit, unit, name)
    if not issubclass(family, families.Continuous):
        return _discrete(scope, texts, scope.constants(list(texts["values"]))[0].unit if unit is None else unit)
    keys = [key for key in family.keys if key.name in texts]
    unit = _unit(scope, {key: texts[key.name] for key in keys}) if unit is None else unit
    given = {key.name: scope.number(texts[key.name], unit**key.unit, f"'{key.name}'") for key in keys}
    for holds, key, cause, shown in family.requirements(given):
        scope.require(holds, texts[key].at, cause, *shown)
    scope.settle()
    form = block.form()
    declared = tuple((key, given[key]) for key in form) if family.forms()[form] is not families.as_given else ()
    return Law(family.name, family.forms()[form](*(given[key] for key in form)), unit, declared=declared)


def _fitted(scope: Scope, block: schema.GivenOrFitted, source: Text, unit: Unit | None, name: str | None) -> Law:
    family, series = block.family, scope.series[source]
    assert issubclass(family, families.Continuous)
    unit = series.quantity.unit if unit is None else unit
    factor = scope.units.converted(replace(series.quantity, expr=sp.S.One), unit, source.at, f"'{source}'")
    texts = block.given()
    fixed = {key.name: scope.number(texts[key.name], unit, f"'{key.name}'") for key in family.keys if key.is_fixed}
    for holds, which, cause, shown in family.requirements(fixed) if fixed else ():
        scope.require(holds, texts[which].at, cause, *shown)
    regional, limit = _regional_and_limit(scope, block, unit) if isinstance(block, schema.SkewedFit) else ((), None)
    scope.settle()
    if scope.is_struck:
        raise InputError(source.at, "a fit cannot depend on t or on a hazard")
    method = block.method or family.usual_method
    options = {"fixed": tuple(fixed.values()), "regional": regional, "censored_below": limit}
    by = call(fitting.method, family.name, method, **{k: v for k, v in options.items() if v not in ((), None)})
    node = call(fitting.fit, source.at, by, series.record, factor)
    scope.inputs.append(node)
    parameters = []
    for index, key in enumerate(family.standard_keys()):
        value = field(node, "parameters", index)
        named = Named(unit**key.unit, value, description=f"{key.name} of {name}, fitted to {source}")
        parameters.append(
            fixed[key.name] if key.is_fixed else scope.define(f"{name}.{key.name}", named) if name else value
        )
    fit = Fit(str(name), family, unit, tuple(parameters), node, series.record, factor, method, regional, limit)
    scope.checked_calls[node] = lambda: fit.estimates
    return Law(family.name, fit.parameters, unit, fit)


def _regional_and_limit(
    scope: Scope, block: schema.SkewedFit, unit: Unit
) -> tuple[tuple[sp.Expr, ...], sp.Expr | None]:
    regional, limit = tuple(scope.number(t) for t in (block.regional_skew, block.regional_skew_mse) if t), None
    if text := block.regional_skew_mse:
        scope.require(regional[1] > 0, text.at, "'regional_skew_mse' must be above 0, but is {}", regional[1])
    if text := block.censored_below:
        limit = scope.number(text, unit, "'censored_below'")
        scope.require(limit > 0, text.at, "'censored_below' must be above 0, but is {}", limit)
    return regional, limit


def _unit(scope: Scope, texts: dict[families.Key, Text]) -> Unit:
    """The variable's unit, as the values given imply it."""
    for power in (1, -1):
        if measured := [text for key, text in texts.items() if key.unit == power]:
            return scope.constants(measured)[0].unit ** power
    return ONE


def _discrete(scope: Scope, texts: dict[str, tuple[Text, ...]], unit: Unit) -> Law:
    values = tuple(scope.number(text, unit) for text in texts["values"])
    chances = tuple(scope.probability(text) for text in texts["probabilities"])
    if len(values) != len(chances):
        raise InputError(texts["values"][0].at, f"there are {len(values)} values, but {len(chances)} probabilities")
    total = sp.Add(*chances)
    cause = "the probabilities must sum to 1, but sum to {}"
    scope.require(abs(total - 1) <= sp.Rational(1, 10**12), texts["probabilities"][0].at, cause, total)
    return Law("discrete", (values, chances), unit)
