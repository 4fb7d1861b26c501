"""What an analysis gives: outputs, each of which is a measure. The emitter and the audit both read it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import sympy as sp

from resilspec.compiler.mathematics.measure import ErrorKind, Measure, Use, closed_form, errors_of, evaluated
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import Tree
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.resolver import Section
from resilspec.compiler.resolve.scope import Named, Scope
from resilspec.runtime.errors import InputError, Place, suggestion
from resilspec.runtime.program import Answer, OutputKind, key_names

Value: TypeAlias = sp.Expr | dict[str, sp.Expr]
"""One expression, or one for each design or event."""

_TYPED = re.compile(r"(?P<number>[0-9.]+([eE][-+]?[0-9]+)?)\s*(?P<unit>[^\W\d]*)")


@dataclass(frozen=True, eq=False)
class Axis:
    """What an output is listed along. The emitted function takes other values too."""

    symbol: sp.Symbol
    values: tuple[sp.Expr, ...]
    at: Place
    unit: Unit = ONE
    single: bool = False
    start: sp.Symbol | None = None
    """For outputs over intervals: stands for the value before, or for 0."""
    signed: bool = False
    """Whether its values may be negative."""
    written: tuple[str, ...] = ()
    """Each value as it was typed, with its unit; empty for an expression."""

    def at_index(self, index: int) -> dict[sp.Symbol, sp.Expr]:
        index %= len(self.values)
        before = {self.start: self.values[index - 1] if index else sp.S.Zero} if self.start else {}
        return {self.symbol: self.values[index], **before}


def time_axis(scope: Scope, texts: Sequence[Text], single: bool) -> Axis:
    """Increasing times, along `t`."""
    at = texts[0].at
    times = [scope.time(text, "a time") for text in texts]
    scope.require(times[0] >= 0, at, "a time cannot be negative, but is {}", times[0])
    for text, before, time in zip(texts[1:], times, times[1:], strict=False):
        scope.require(before < time, text.at, "times must increase, but {} follows {}", time, before)
    start = symbol("t_start" if "t_start" not in scope.spec.declarations else "t start")
    unit, typed = scope.time_unit(at), (_TYPED.fullmatch(text.strip()) for text in texts)
    written = tuple(
        f"{found['number']} {found['unit'] or scope.time_unit(text.at)}" if found and time.is_number else ""
        for found, text, time in zip(typed, texts, times, strict=True)
    )
    return Axis(scope.bind("t", at).expr, tuple(times), at, unit, single, start, written=written)


@dataclass(frozen=True, eq=False)
class Output:
    """A measure under the name that users know it by. All else about it is read from the measure's chain."""

    name: str
    measure: Use | Mapping[str, Use]
    """Or one for each design or event."""
    axis: Axis | None = None
    kind: OutputKind = "number"
    about: str = ""
    """Its description, if that is not the measure's meaning."""
    answer: Answer | None = None
    """Set for the few that a reader wants first."""

    @property
    def uses(self) -> Mapping[str, Use]:
        """Its measures by key. A lone measure has the key ''."""
        return {"": self.measure} if isinstance(self.measure, Use) else self.measure

    @property
    def description(self) -> str:
        meaning = self.about or next(iter(self.uses.values())).measure.meaning
        return meaning[:1].upper() + meaning[1:]

    @property
    def unit(self) -> Unit:
        """The unit of its measures, or no unit if they have different ones."""
        units = {use.measure.unit for use in self.uses.values() if use.measure.unit is not None}
        return units.pop() if len(units) == 1 else ONE

    def _each(self, form: Callable[[sp.Basic], sp.Basic], parts: Sequence[sp.Basic] | None = None) -> Value:
        found = form(sp.Tuple(*(self.uses.values() if parts is None else parts))).args  # Together, as they share much.
        return found[0] if isinstance(self.measure, Use) else dict(zip(self.uses, found, strict=True))

    @cached_property
    def value(self) -> Value:
        """What is evaluated. NaN is undefined."""
        return self._each(evaluated)

    def closed_form(self) -> Value:
        return self._each(closed_form)

    @cached_property
    def standard_error(self) -> Value | None:
        return self._error("standard_error")

    @cached_property
    def error_estimate(self) -> Value | None:
        return self._error("error_estimate")

    def _error(self, kind: ErrorKind) -> Value | None:
        errors = [] if self.kind == "text" else errors_of(self.uses.values(), kind)
        return self._each(evaluated, errors) if any(error != 0 for error in errors) else None


def in_words(text: str, otherwise: str = "") -> str:
    """A name as an answer's title has it. An expression is too much for a title, and gives `otherwise`."""
    is_name = re.fullmatch(r"\w+", text) or not otherwise
    return text.replace("_", " ") if is_name else otherwise


class Variable(NamedTuple):
    """A bound symbol, for the audit's table."""

    symbol: sp.Symbol
    meaning: str
    unit: Unit = ONE
    stands_for: sp.Symbol | None = None
    """The parameter of which it is a trial value."""


@dataclass(frozen=True, eq=False)
class Derivation:
    title: str
    outputs: tuple[Output, ...]
    assumptions: tuple[str, ...] = ()
    variables: tuple[Variable, ...] = ()
    charts: tuple[sp.Expr, ...] = ()
    """Calls that each give a runtime `Chart`, or None. They may hold measures."""
    further: tuple[Use, ...] = ()
    """Measures that the audit shows and checks, although no output rests on them."""
    replay: Mapping[Measure, sp.Expr] | None = None
    """Set if the definitions run on a simulation's own draws, so that no standard error is allowed for. It has
    smaller values for givens, such as the number of years, at which the definitions can be run."""
    points: int = 12
    """The most sets of values to audit at, for kernels that take long."""
    is_costly: bool = False
    """Whether a kernel takes far longer at large values, so that the audit only doubles a parameter."""
    counterpart: sp.Expr | None = None
    """A call that gives a runtime `Counterpart`."""

    def output(self, name: str | None, owner: str, at: Place | None) -> Output:
        outputs = {output.name: output for output in self.outputs}
        if name not in outputs:
            hint = suggestion(name or "", outputs) or f"; its outputs are: {', '.join(outputs)}"
            asked = f"has no output '{name}'" if name else "is an analysis, so name an output after a dot"
            raise InputError(at, f"'{owner}' {asked}{hint}")
        return outputs[name]

    def part(self, scope: Scope, tree: Tree) -> Quantity:
        """An output in another expression. It stands there as one symbol, which keeps derivations short."""
        output = self.output(tree.attribute, tree.name, tree.at)
        if output.kind == "text":
            raise InputError(tree.at, f"'{tree.name}.{output.name}' is a text, not a number")
        name, select = selection(output, tree)
        unit = (
            output.unit
            or select(dict(output.uses) if isinstance(output.value, Mapping) else output.uses[""]).measure.unit
            or ONE
        )
        if symbol(name) not in scope.named:
            scope.define(name, Named(unit, select(output.value), formula=lambda: select(output.closed_form())))
        return Quantity.of(symbol(name), unit)


def derivations(scope: Scope) -> dict[str, Derivation]:
    """Returns that of each analysis in the spec."""
    return Section[Derivation](scope, "analyses").all()


def selection(output: Output, tree: Tree) -> tuple[str, Callable[[Value], sp.Expr]]:
    """The full name of the one number that a reference picks, and how to pick it from the output's value."""
    name, selectors = f"{tree.name}.{output.name}", list(tree.selectors)
    key: str | None = None
    along: dict[sp.Symbol, sp.Expr] = {}
    if isinstance(output.value, Mapping):
        names = key_names(output.value)
        keys = {written: key for key, written in names.items()}
        asked = str(selectors.pop(0)) if selectors else ""
        asked = names.get(asked, asked)
        if asked not in keys:
            raise InputError(tree.at, f"'{name}' has a value for each of {', '.join(keys)}: name one after a dot")
        name, key = f"{name}.{asked}", keys[asked]
    if axis := output.axis:
        index, count = selectors.pop(0) if selectors else 0 if axis.single else None, len(axis.values)
        if not isinstance(index, int) or not -count <= index < count:
            raise InputError(tree.at, f"'{name}' is a list: add an index from [0] to [{count - 1}]")
        name, along = name if axis.single else f"{name}[{index % count}]", axis.at_index(index)
    if selectors:
        raise InputError(tree.at, f"'{name}' is a single number, with no parts")
    return name, lambda value: substituted(value if key is None else value[key], along)
