"""The names of a spec. Each is resolved on first use, so order does not matter and cycles are found.

A handler reads its entry's values through the scope. A faulty value is reported and comes back as an
unknown, so that the handler goes on to find the other faults; it calls `settle` before any real work.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from resilspec.compiler import limits
from resilspec.compiler.nodes import symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import Tree, parse
from resilspec.compiler.read.units import ONE, TIME_UNITS, Unit, is_unit, unit_named
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.expressions import Builder, Reported
from resilspec.compiler.resolve.quantities import Quantity, Units
from resilspec.compiler.schema.base import Entry
from resilspec.compiler.schema.spec import Spec
from resilspec.runtime.errors import InputError, Place, Problem, suggestion
from resilspec.runtime.functions import filled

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


class Scope:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.problems = spec.problems
        self.units = Units(self._time_unit(spec.time_unit))
        self.named: dict[sp.Symbol, Named] = {}
        """In order of dependence."""
        self.rules: list[Rule] = []
        self.inputs: list[sp.Expr] = []
        """Calls that read and validate outside data; `check` runs them."""
        self.files: list[str] = []
        self.read_as: dict[sp.Basic, Unit] = {}
        """For a bare parameter, the unit that it is read in where it is used."""
        self._values: dict[sp.Symbol, sp.Expr] = {}
        self._owners: dict[sp.Symbol, str] = {}
        self._meanings: dict[str, Any] = {}
        self._faulty: set[str] = set()
        self._stack: list[str] = []
        self._pending: list[Callable[[], object]] = []

    def _time_unit(self, text: Text | None) -> Unit | None:
        if text is not None and text not in TIME_UNITS:
            hint = suggestion(text, TIME_UNITS) or "; use s, min, h, day, week, month or yr"
            self.problems.append(Problem(text.at, f"'{text}' is not a unit of time{hint}"))
            return unit_named("h")
        return None if text is None else unit_named(text)

    # Declarations

    def resolve_all(self) -> None:
        """Resolves every entry, used or not, and raises all the errors at once."""
        for name in self.spec.declarations:
            with suppress(Reported):
                self._meaning(name)
        for section in self.spec.relations:
            with suppress(Reported):
                self.related(section)
        for index, action in enumerate(self._pending):
            with suppress(Reported), self._resolving(f"#{index}", self.spec.source.at(1)):
                action()
        if self.problems:
            raise InputError.of(self.problems)

    def get(self, name: Text, *sections: str) -> Any:
        """What a name means, given that it must be declared in one of the sections."""
        declaration = self.spec.declarations.get(name)
        wanted = " or ".join(sections)
        if declaration is None:
            raise self._unknown(name, name.at, self.names(*sections), f" under {wanted}")
        if declaration.section not in sections:
            raise InputError(
                name.at, f"'{name}' is declared under {declaration.section}, but belongs under {wanted} here"
            )
        return self._meaning(name, name.at)

    def meanings(self, section: str) -> dict[str, Any]:
        return {str(name): self._meaning(name) for name in self.names(section)}

    def get_all(self, names: Sequence[Text], *sections: str) -> list[Any]:
        return self.gather(*(lambda name=name: self.get(name, *sections) for name in names))

    def gather(self, *actions: Callable[[], Any]) -> list[Any]:
        """The result of each action. All are tried, so that each can report its own fault."""
        results = []
        for action in actions:
            with self.attempt():
                results.append(action())
        if len(results) < len(actions):
            raise Reported
        return results

    def names(self, *sections: str) -> list[Text]:
        return [d.name for d in self.spec.declarations.values() if d.section in sections]

    def related(self, section: str) -> Any:
        """The meaning of a section that is a list, or None if the spec has none."""
        entries = self.spec.relations.get(section)
        if not entries:
            return None
        return self._once(f"#{section}", entries[0].at, lambda: _handler(entries[0])(self, entries))

    def afterwards(self, action: Callable[[], object]) -> None:
        """Runs a check once all entries are resolved, for parts that may refer back to their own entry."""
        self._pending.append(action)

    def _meaning(self, name: str, at: Place | None = None) -> Any:
        declaration = self.spec.declarations[name]
        entry = declaration.entry
        if entry is None:
            raise Reported
        return self._once(str(name), at or entry.at, lambda: _handler(entry)(self, declaration.name, entry))

    def _once(self, name: str, at: Place, resolve: Callable[[], Any]) -> Any:
        if name in self._stack:
            cycle = " -> ".join([*self._stack[self._stack.index(name) :], name]).replace("#", "")
            raise InputError(at, f"these are defined by each other: {cycle}")
        if len(self._stack) >= limits.REFERENCE_DEPTH:
            raise InputError(at, f"names refer to one another more than {limits.REFERENCE_DEPTH} levels deep")
        if name not in self._meanings and name not in self._faulty:
            with self._resolving(name, at):
                self._meanings[name] = resolve()
        if name in self._faulty:
            raise Reported
        return self._meanings[name]

    @contextmanager
    def _resolving(self, name: str, at: Place) -> Iterator[None]:
        self._stack.append(name)
        try:
            with self.attempt():
                yield
        except exact.Unrepresentable as error:
            self.report(at, str(error))
        except Exception:
            # With an unknown in place of a faulty value, a handler may fail in any way.
            if name not in self._faulty:
                raise
        finally:
            self._stack.pop()

    # Faults

    def report(self, at: Place, cause: str) -> None:
        """Records an error, and goes on. Raising `InputError` records it and abandons the entry."""
        self.problems.append(Problem(at, cause))
        self._faulty.update(self._stack[-1:])

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A block whose fault is recorded without abandoning the entry."""
        try:
            yield
        except (InputError, Reported) as error:
            self.problems.extend(getattr(error, "problems", ()))
            self._faulty.update(self._stack[-1:])

    @contextmanager
    def outside_entries(self, at: Place) -> Iterator[None]:
        """For text that comes after the spec is resolved: raises its faults, and forgets them."""
        with self._resolving("#outside", at):
            yield
        self._faulty.discard("#outside")
        if problems := list(self.problems):
            self.problems.clear()
            raise InputError.of(problems)

    def settle(self) -> None:
        """Abandons the entry if any of its values was faulty."""
        if self._stack and self._stack[-1] in self._faulty:
            raise Reported

    def require(self, holds: Any, at: Place, message: str, *shown: sp.Expr) -> None:
        """An error now if the condition fails at the spec's values, and later for any others that break it.

        Each `{}` in the message stands for one of the values shown.
        """
        holds = sp.sympify(holds)
        if holds is sp.true or holds.has(sp.Dummy):
            return
        if self.value(holds) is sp.false:
            self.report(at, filled(message, [exact.decimal(exact.evaluated(v, self._values)) for v in shown]))
        else:
            self.rules.append(Rule(holds, at, message, shown))

    def expect(self, holds: Any, at: Place, message: str, *shown: sp.Expr) -> None:
        """Like `require`, but a warning."""
        if sp.sympify(holds) is not sp.true:
            self.rules.append(Rule(sp.sympify(holds), at, message, shown, is_warning=True))

    def _unknown(self, name: str, at: Place, known: Collection[str], where: str = "") -> Exception:
        if self.spec.lost_sections:
            return Reported()
        return InputError(at, f"'{name}' is not declared{where}{suggestion(name, known)}")

    # Symbols

    def define(self, name: str, named: Named) -> sp.Symbol:
        defined = symbol(str(name))
        self.named[defined] = named
        if (value := self.value(named.value)) is not None:
            exact.check_range(value)
            self._values[defined] = value
        return defined

    def value(self, expression: sp.Basic) -> Any:
        """The exact value at the spec's own parameters, or None if only an evaluation can tell."""
        if not expression.free_symbols <= self._values.keys():
            return None
        value = exact.evaluated(expression, self._values)
        return value if value in (sp.true, sp.false) or getattr(value, "is_number", False) else None

    def unit_of(self, named: sp.Symbol) -> Unit:
        return self.named[named].unit or self.read_as.get(named, ONE)

    def variable(self, owner: str, attribute: str | None = None) -> sp.Symbol:
        """A symbol for what varies within an analysis: a distribution, a series, `lake.release`."""
        varying = symbol(f"{owner}.{attribute}" if attribute else str(owner))
        self._owners[varying] = str(owner)
        return varying

    def variables(self, *expressions: sp.Basic) -> dict[sp.Symbol, Any]:
        """The varying symbols in the expressions, by name, each with the meaning of the entry that owns it."""
        found = {s for expression in expressions for s in expression.free_symbols if s in self._owners}
        return {s: self._meaning(self._owners[s]) for s in sorted(found, key=str)}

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

    def condition(self, text: Text, bound: Bound | None = None) -> Quantity:
        with self.attempt():
            quantity = self._built(text, bound or {})
            if not quantity.is_condition:
                raise InputError(text.at, "expected a condition, such as 'supply < demand', but this is a number")
            return quantity
        return Quantity(sp.Dummy(real=True) > 0)

    def constant(self, text: Text, bound: Bound | None = None) -> Quantity:
        """A number with its unit that depends on parameters, outputs and the bound names alone."""
        quantity = self.quantity(text, bound)
        allowed = {q.expr for q in (bound or {}).values()}
        for varying in sorted(quantity.expr.free_symbols & self._owners.keys() - allowed, key=str):
            self.report(text.at, f"this must be a fixed value, but depends on '{varying}', which varies")
            return Quantity(sp.Dummy(real=True))
        with self.attempt():
            try:
                if (value := self.value(quantity.expr)) is not None:
                    exact.check_range(value)
            except exact.Unrepresentable as error:
                raise InputError(text.at, str(error)) from None
            return quantity
        return Quantity(sp.Dummy(real=True))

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
                self.read_as.setdefault(quantity.expr, unit)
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
        self.units = Units(unit_named("h"))  # Said once is enough.
        return self.units.time_unit(at)

    def _built(self, text: Text, bound: Bound) -> Quantity:
        tree = parse(text, _Either(self.spec.declarations, bound))
        return Builder(self.units, lambda name: self._lookup(name, bound), self.problems).build(tree)

    def _lookup(self, tree: Tree, bound: Bound) -> Quantity:
        written = f"{tree.name}.{tree.attribute}" if tree.attribute else tree.name
        if written in bound and not tree.selectors:
            return bound[written]
        if tree.name not in self.spec.declarations:
            if written == "pi":
                return Quantity(sp.pi)
            if written in ("t", "u"):
                raise InputError(tree.at, f"'{written}' is not declared, and has no meaning of its own in this place")
            if is_unit(written) and not suggestion(written, self.spec.declarations):
                raise InputError(
                    tree.at, f"'{written}' is not declared; as a unit it must follow a number: 1 {written}"
                )
            raise self._unknown(tree.name, tree.at, [*self.spec.declarations, *bound])
        meaning = self._meaning(tree.name, tree.at)
        if hasattr(meaning, "part"):
            quantity: Quantity = meaning.part(self, tree)
        elif not hasattr(meaning, "quantity"):
            section = self.spec.declarations[tree.name].section
            raise InputError(tree.at, f"'{tree.name}' is declared under {section}, and has no value in an expression")
        elif tree.attribute or tree.selectors:
            raise InputError(tree.at, f"'{tree.name}' has no parts: write it alone")
        else:
            quantity = meaning.quantity
        return replace(quantity, mixed=False)


@dataclass(frozen=True)
class _Either:
    first: Collection[str]
    second: Collection[str]

    def __contains__(self, name: object) -> bool:
        return name in self.first or name in self.second


def _handler(entry: Entry) -> Callable[..., Any]:
    module, _, function = entry.handler.partition(":")
    handler: Callable[..., Any] = getattr(importlib.import_module(f"resilspec.compiler.{module}"), function)
    return handler
