"""What handlers read their entries through: values with units, the symbols that stand for them, and rules."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast

import sympy as sp

from resilspec.compiler.mathematics.measure import Use
from resilspec.compiler.nodes import symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import Tree, parse
from resilspec.compiler.read.units import ONE, TIME_UNITS, Unit, is_unit, unit_named
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.expressions import FUNCTIONS, OF_DISTRIBUTIONS, Applied, Builder
from resilspec.compiler.resolve.quantities import Quantity, Units
from resilspec.compiler.resolve.resolver import Resolver, Section
from resilspec.compiler.schema.spec import Spec
from resilspec.runtime.checks import filled
from resilspec.runtime.errors import InputError, Place, Problem, suggestion

if TYPE_CHECKING:
    from resilspec.compiler.resolve.assets import Asset
    from resilspec.compiler.resolve.common_causes import Share
    from resilspec.compiler.resolve.correlations import Correlations
    from resilspec.compiler.resolve.curves import Curve
    from resilspec.compiler.resolve.designs import Design
    from resilspec.compiler.resolve.distributions import Distribution
    from resilspec.compiler.resolve.events import Subject, Threat
    from resilspec.compiler.resolve.hazards import Fragility, Hazard
    from resilspec.compiler.resolve.networks import Network
    from resilspec.compiler.resolve.processes import Ar1, Markov
    from resilspec.compiler.resolve.profiles import Profile
    from resilspec.compiler.resolve.reservoirs import Reservoir
    from resilspec.compiler.resolve.seasonal import Seasonal
    from resilspec.compiler.resolve.series import Series
    from resilspec.compiler.resolve.values import NamedExpression, Parameter

V = TypeVar("V")
Process: TypeAlias = "Markov | Ar1 | Seasonal | Distribution"
"""A distribution stands for independent steps."""
Varying: TypeAlias = "Series | Process | Reservoir | Asset | Profile | Hazard | Fragility | Network | Subject"
"""An entry that has a value which varies within an analysis."""
Bound = Mapping[str, Quantity]
"""Names that mean something in one expression only, such as `t` or `lake.available`."""


@dataclass(frozen=True)
class Named:
    """A symbol that is constant within an evaluation: a parameter, or another analysis's output."""

    unit: Unit
    value: sp.Expr
    """How it is computed, from other named symbols. For a plain parameter, a number."""
    is_parameter: bool = False
    description: str = ""
    formula: Callable[[], sp.Expr] | None = None
    """For an output, its closed form."""


@dataclass(frozen=True)
class Rule:
    holds: sp.Basic
    at: Place
    message: str
    shown: tuple[sp.Expr, ...]
    is_warning: bool = False


@dataclass
class Struck:
    """Why an entry has a value only in a hazard's strike, and the rules that must then hold in every strike."""

    cause: str
    rules: dict[Rule, None] = field(default_factory=dict)


_EVENTS = ("events", "event_chains", "gates", "common_causes")
_OF_INTENSITY = ("events", "common_causes", "fragilities", "networks")
"""The sections whose values may depend on a hazard's intensity."""
_MAY_BE_STRUCK = (
    *_EVENTS,
    *_OF_INTENSITY,
    "parameters",
    "failure_sets",
    "severity_maps",
    "distributions",
    "curves",
    "hazards",
)


class Scope(Resolver):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        time = self._time_unit(spec.time_unit)
        others = {source: self._time_unit(text) for source, text in spec.own_time_units.items()}
        self.units = Units(time, {source: own for source, own in others.items() if own and own != time})
        self.named: dict[sp.Symbol, Named] = {}
        """In order of dependence."""
        self.rules: list[Rule] = []
        self.inputs: list[sp.Expr] = []
        """Calls that read and validate outside data; `check` runs them."""
        self.files: list[Text] = []
        """Data files, as they are written. Each is relative to the file that names it."""
        self.read_as: dict[sp.Basic, Unit] = {}
        """For a bare parameter, the unit that it is read in where it is used."""
        self.checked_calls: dict[sp.Expr, Callable[[], Sequence[Use]]] = {}
        """For a call that works out data, such as a fit, the measures that any analysis which uses it must show."""
        self._struck: dict[str, Struck] = {}
        self._is_deferring = False
        self._values: dict[sp.Symbol, sp.Expr] = {}
        self._owners: dict[sp.Symbol, str] = {}
        self.assets: Section[Asset] = Section(self, "assets")
        self.common_causes: Section[Share] = Section(self, "common_causes")
        self.curves: Section[Curve] = Section(self, "curves")
        self.designs: Section[Design] = Section(self, "designs")
        self.distributions: Section[Distribution] = Section(self, "distributions")
        self.failure_sets: Section[NamedExpression] = Section(self, "failure_sets")
        self.hazards: Section[Hazard] = Section(self, "hazards")
        self.networks: Section[Network] = Section(self, "networks")
        self.parameters: Section[Parameter] = Section(self, "parameters")
        self.profiles: Section[Profile] = Section(self, "recovery_profiles")
        self.reservoirs: Section[Reservoir] = Section(self, "reservoirs")
        self.series: Section[Series] = Section(self, "series")
        self.severity_maps: Section[NamedExpression] = Section(self, "severity_maps")
        self.sources: Section[Series | Process] = Section(self, "series", "processes", "distributions")
        self.subjects: Section[Subject] = Section(self, *_EVENTS)
        self.threats: Section[Threat] = Section(self, "threats")

    def _time_unit(self, text: Text | None) -> Unit | None:
        if text is not None and text not in TIME_UNITS:
            hint = suggestion(text, TIME_UNITS) or "; use s, min, h, day, week, month or yr"
            self.problems.append(Problem(text.at, f"'{text}' is not a unit of time{hint}"))
            return unit_named("h")
        return None if text is None else unit_named(text)

    def get(self, name: Text, *sections: str) -> object:
        """A fragility's damage state can stand where a gate can."""
        owner, _, state = name.partition(".")
        if name not in self.spec.declarations and "gates" in sections and state and owner in self.names("fragilities"):
            return cast("Fragility", self._meaning(owner, name.at)).state(state, name)
        return super().get(name, *sections)

    @property
    def correlations(self) -> Correlations | None:
        return cast("Correlations | None", self.related("correlations"))

    def embed(self, path: Path, sha256: str) -> None:
        """Notes that a file's contents go into the module."""
        self.spec.embedded[Path(os.path.relpath(path, self.spec.source.path.parent)).as_posix()] = sha256

    # What depends on a hazard's strike

    def mark_struck(self, cause: str, at: Place | None = None) -> Struck:
        """Notes that the entry being resolved has a value only in a strike. Raises if it must have one outside."""
        declaration = self.spec.declarations.get(self._stack[-1])
        entry = declaration.entry if declaration else None
        if not (entry and (entry.section in _MAY_BE_STRUCK or getattr(entry, "takes_hazards", False))):
            at = at or (declaration.name.at if declaration else self.spec.source.at(1))
            raise InputError(at, f"this depends on {cause}, which has a value only within an analysis of kind risk")
        return self._struck.setdefault(self._stack[-1], Struck(cause))

    @property
    def is_struck(self) -> bool:
        return bool(self._stack) and self._stack[-1] in self._struck

    @property
    def strike_rules(self) -> list[Rule]:
        """The rules of the entry being resolved, and of all that it uses, which depend on a strike or on its year."""
        return list(self._struck[self._stack[-1]].rules) if self.is_struck else []

    def _meaning(self, name: str, at: Place | None = None) -> object:
        meaning = super()._meaning(name, at)
        if self._stack and name in self._struck and self.spec.declarations[name].section != "analyses":
            self.mark_struck(self._struck[name].cause, at).rules |= self._struck[name].rules
        return meaning

    def _is_of_strike(self, holds: sp.Basic) -> bool:
        return self.is_struck and not holds.free_symbols <= self.named.keys()

    # Rules on values

    def require(self, holds: sp.Basic | bool, at: Place, message: str, *shown: sp.Expr) -> None:
        """An error now if the condition fails at the spec's values, and later for any others that break it.

        Each `{}` in the message stands for one of the values shown.
        """
        holds = sp.sympify(holds)
        if holds is sp.true or holds.has(sp.Dummy):
            return
        if self._is_of_strike(holds):
            self._struck[self._stack[-1]].rules[Rule(holds, at, message, shown)] = None
        elif not self._is_deferred(holds) and self.value(holds) is sp.false:
            self.report(at, filled(message, [exact.decimal(exact.evaluated(v, self._values)) for v in shown]))
        else:
            self.rules.append(Rule(holds, at, message, shown))

    def expect(self, holds: sp.Basic | bool, at: Place, message: str, *shown: sp.Expr) -> None:
        """Like `require`, but a warning."""
        if sp.sympify(holds) is not sp.true and not self._is_of_strike(sp.sympify(holds)):
            self.warn_unless(sp.sympify(holds), at, message, *shown)

    def warn_unless(self, holds: sp.Basic, at: Place, message: str, *shown: sp.Expr) -> None:
        self.rules.append(Rule(holds, at, message, shown, is_warning=True))

    def run_in_check(self, check: sp.Expr) -> None:
        """Has a call run wherever the rules are checked. It raises or warns by itself, and gives True."""
        self.warn_unless(sp.Gt(check, 0, evaluate=False), self.spec.source.at(1), "")

    @contextmanager
    def deferring(self, rules: list[Rule]) -> Iterator[None]:
        """A block whose rules on parameters are put in `rules`, and bind neither the spec's values nor others."""
        usual, self.rules, self._is_deferring = self.rules, rules, True
        try:
            yield
        finally:
            self.rules, self._is_deferring = usual, False

    def _is_deferred(self, expression: sp.Basic) -> bool:
        return self._is_deferring and bool(expression.free_symbols)

    # Symbols

    def define(self, name: str, named: Named) -> sp.Symbol:
        defined = symbol(str(name))
        self.named[defined] = named
        if (value := self.value(named.value)) is not None:
            exact.check_range(value)
            self._values[defined] = value
        return defined

    def value(self, expression: sp.Basic) -> sp.Expr | None:
        """The exact value at the spec's own parameters, or None if only an evaluation can tell."""
        if not expression.free_symbols <= self._values.keys():
            return None
        value = exact.evaluated(expression, self._values)
        return value if value in (sp.true, sp.false) or getattr(value, "is_number", False) else None

    def needed_by(self, symbols: set[sp.Symbol]) -> list[sp.Symbol]:
        """The named symbols among these or behind them, each after those that it depends on."""
        wanted = set(symbols)
        for defined, named in reversed(self.named.items()):
            if defined in wanted:
                wanted |= named.value.free_symbols
        return [defined for defined in self.named if defined in wanted]

    def unit_of(self, named: sp.Symbol) -> Unit:
        return self.named[named].unit or self.read_as.get(named, ONE)

    def variable(self, owner: str, attribute: str | None = None) -> sp.Symbol:
        """A symbol for what varies within an analysis: a distribution, a series, `lake.release`."""
        varying = symbol(f"{owner}.{attribute}" if attribute else str(owner))
        self._owners[varying] = str(owner)
        return varying

    def variables(self, *expressions: sp.Basic) -> dict[sp.Symbol, Varying]:
        """The varying symbols in the expressions, by name, each with the meaning of the entry that owns it."""
        found = {s for expression in expressions for s in expression.free_symbols if s in self._owners}
        return {s: cast("Varying", self._meaning(self._owners[s])) for s in sorted(found, key=str)}

    def variables_of(self, kind: type[V], *expressions: sp.Basic) -> dict[sp.Symbol, V]:
        """Those of the `variables` whose entries are of this kind."""
        return {symbol: owner for symbol, owner in self.variables(*expressions).items() if isinstance(owner, kind)}

    def bind(self, name: str, at: Place) -> Quantity:
        """`t` or `u`, for use in `bound` and as an axis."""
        declaration = self.spec.declarations.get(name)
        if declaration and declaration.entry and declaration.entry.in_expressions:
            meaning = "time" if name == "t" else "progress"
            cause = f"'{name}' stands for {meaning} here, but is also declared on line {declaration.name.at.line}"
            raise InputError(at, f"{cause}: rename that one")
        return Quantity(symbol(name), loose_time=name == "t")

    # Values

    def quantity(self, text: Text, bound: Bound | None = None) -> Quantity:
        """A number with its unit. It may vary: see `variables`."""
        with self.attempt():
            quantity = self._built(text, bound or {})
            if quantity.is_condition:
                raise InputError(text.at, "expected a number, but this is a condition")
            return quantity
        return Quantity(sp.Dummy(real=True))

    def condition(self, text: Text) -> Quantity:
        with self.attempt():
            quantity = self._built(text, {})
            if not quantity.is_condition:
                raise InputError(text.at, "expected a condition, such as 'supply < demand', but this is a number")
            return quantity
        return Quantity(sp.Dummy(real=True) > 0)

    def constant(self, text: Text, bound: Bound | None = None) -> Quantity:
        """A number with its unit that depends on parameters, outputs and the bound names alone."""
        quantity = self.quantity(text, bound)
        allowed = {q.expr for q in (bound or {}).values()}
        if self.is_struck and self.spec.declarations[self._stack[-1]].section in _OF_INTENSITY:
            owners = ((s, self._owners.get(s)) for s in quantity.expr.free_symbols)
            sections = {s: self.spec.declarations[owner].section for s, owner in owners if owner}
            if "hazards" in sections.values():
                allowed |= {s for s, section in sections.items() if section in ("hazards", "distributions")}
        for varying in sorted(quantity.expr.free_symbols & self._owners.keys() - allowed, key=str):
            self.report(text.at, f"this must be a fixed value, but depends on '{varying}', which varies")
            return Quantity(sp.Dummy(real=True))
        with self.attempt():
            try:
                if self._is_deferred(quantity.expr):
                    self.keep_defined(quantity.expr, text.at)
                elif (value := self.value(quantity.expr)) is not None:
                    exact.check_range(value)
                    self.keep_defined(quantity.expr, text.at)
            except exact.Unrepresentable as error:
                raise InputError(text.at, str(error)) from None
            return quantity
        return Quantity(sp.Dummy(real=True))

    def keep_defined(self, expression: sp.Expr, at: Place, name: sp.Symbol | None = None) -> None:
        """Refuses parameters at which a value that is sound in the spec, such as 1 / mean_time, is not."""
        risky = (part for part in expression.atoms(sp.Pow, sp.log) if part.free_symbols)
        if any(not (part.is_Pow and part.exp.is_Integer and part.exp > 0) for part in risky):
            holds = sp.Le(sp.Abs(name or expression, evaluate=False), exact.LARGEST, evaluate=False)
            cause = "this has no value: it divides by zero, overflows, or takes a root or a logarithm out of range"
            self.rules.append(Rule(holds, at, cause, ()))

    def constants(self, texts: Sequence[Text]) -> list[Quantity]:
        """Constants of one dimension, all in one unit."""
        quantities = [self.constant(text) for text in texts]
        with self.attempt():
            return self.units.aligned(quantities, [text.at for text in texts])
        return [Quantity(sp.Dummy(real=True)) for _ in texts]

    def number(self, text: Text, unit: Unit = ONE, what: str = "this", bound: Bound | None = None) -> sp.Expr:
        """A constant as a number of `unit`s. A bare one is read as being in that unit."""
        with self.attempt():
            quantity = self.constant(text, bound)
            if quantity.bare and unit and quantity.expr in self.named:
                self.read_as.setdefault(quantity.expr, unit.bare or unit)
            return self.units.converted(quantity, unit, text.at, what)
        return sp.Dummy(real=True)

    def time(self, text: Text, what: str = "this") -> sp.Expr:
        return self.number(text, self.time_unit(text.at), what)

    def rate(self, text: Text, what: str = "this") -> sp.Expr:
        return self.number(text, self.time_unit(text.at) ** -1, what)

    def probability(self, text: Text, what: str = "a probability") -> sp.Expr:
        value = self.number(text, ONE, what)
        self.require(sp.And(value >= 0, value <= 1), text.at, f"{what} must be from 0 to 1, but is {{}}", value)
        return value

    def count(self, text: Text, what: str, least: int, most: int) -> sp.Expr:
        """A whole number within bounds. It may still depend on parameters."""
        value = self.number(text, ONE, what)
        holds = sp.And(value >= least, value <= most, sp.Eq(sp.floor(value + sp.S.Half), value))
        self.require(holds, text.at, f"{what} must be a whole number from {least:,} to {most:,}, but is {{}}", value)
        return value

    def time_unit(self, at: Place) -> Unit:
        with self.attempt():
            return self.units.time_unit(at)
        self.units = replace(self.units, time=unit_named("h"))  # Said once is enough.
        return self.units.time_unit(at)

    def _built(self, text: Text, bound: Bound) -> Quantity:
        tree = parse(text, _Either(self.spec.declarations, bound))
        units = self.units.within(text.at)
        if units is not self.units and "t" in bound and bound["t"].loose_time:
            own_time = bound["t"].expr / self.units.converted(Quantity(sp.S.One), self.time_unit(text.at), text.at)
            bound = {**bound, "t": replace(bound["t"], expr=own_time)}
        return Builder(units, lambda name: self._lookup(name, bound), self.problems, self._function).build(tree)

    def _function(self, tree: Tree) -> tuple[Tree, Applied] | None:
        declaration = self.spec.declarations.get(tree.name)
        if declaration and declaration.section == "curves":
            return tree, partial(self.curves[Text(tree.name, tree.at)].applied, self)
        if tree.name not in OF_DISTRIBUTIONS:
            if hint := self._suggestion(tree.name, self.names("curves")) * (tree.name not in FUNCTIONS):
                raise InputError(tree.at, f"'{tree.name}' is not a function{hint}")
            return None
        wanted, first = 1 if tree.name == "mean" else 2, tree.parts[0] if tree.parts else tree
        if len(tree.parts) != wanted or first.kind != "name" or first.attribute or first.selectors:
            example = f"{tree.name}(flood{'' if wanted == 1 else ', 0.99' if tree.name == 'quantile' else ', 5'})"
            raise InputError(tree.at, f"{tree.name} takes the name of a distribution first, as in {example}")
        distribution = self.distributions[Text(first.name, first.at)]
        return replace(tree, parts=tree.parts[1:]), partial(distribution.applied, self)

    def _lookup(self, tree: Tree, bound: Bound) -> Quantity:
        written = f"{tree.name}.{tree.attribute}" if tree.attribute else tree.name
        if written in bound and not tree.selectors:
            return bound[written]
        if tree.name not in self.spec.declarations:
            if written == "pi":
                return Quantity(sp.pi)
            if written == "t" and self.names("hazards"):
                self.mark_struck("the time t", tree.at)
                return self.bind("t", tree.at)
            if written in ("t", "u"):
                raise InputError(tree.at, f"'{written}' is not declared, and has no meaning of its own in this place")
            if is_unit(written) and not self._suggestion(written, self.spec.declarations):
                raise InputError(
                    tree.at, f"'{written}' is not declared; as a unit it must follow a number: 1 {written}"
                )
            raise self._unknown(tree.name, tree.at, [*self.spec.declarations, *bound])
        meaning, section = self._meaning(tree.name, tree.at), self.spec.declarations[tree.name].section
        if hasattr(meaning, "part"):
            quantity: Quantity = meaning.part(self, tree)
        elif section in _EVENTS and written == tree.name and self.names("hazards"):
            self.mark_struck(f"whether '{tree.name}' happens", tree.at)
            quantity = Quantity(sp.Ge(self.variable(tree.name), 1))
        elif not hasattr(meaning, "quantity"):
            hint = f": call it, as in {tree.name}(x)" if section == "curves" else ""
            cause = f"'{tree.name}' is declared under {section}, and has no value in an expression"
            raise InputError(tree.at, cause + hint)
        elif tree.attribute or tree.selectors:
            raise InputError(tree.at, f"'{tree.name}' has no parts: write it alone")
        else:
            quantity = meaning.quantity
        return replace(quantity, mixed=False)


def resolved(spec: Spec) -> Scope:
    """Returns the spec's scope, with the meaning of every entry. That of an analysis is its derivation."""
    scope = Scope(spec)
    scope.resolve_all()
    return scope


@dataclass(frozen=True)
class _Either:
    first: Collection[str]
    second: Collection[str]

    def __contains__(self, name: object) -> bool:
        return name in self.first or name in self.second
