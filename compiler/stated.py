"""Pairs each stated figure with the expression that should reproduce it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import sympy as sp

from resilspec.compiler.derivation import Derivation, Output, selection
from resilspec.compiler.nodes import symbol
from resilspec.compiler.read.document import Node, Text
from resilspec.compiler.read.syntax import Tree, parse
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.resolver import Section
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import stated as schema
from resilspec.runtime.errors import InputError

_LEADING_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Figure:
    label: str
    computed: sp.Expr
    written: str
    stated: sp.Expr | None
    """None for a text, which must match as written."""
    allowance: sp.Expr = sp.S.Zero


@dataclass(frozen=True)
class Stated:
    entry: schema.Stated
    unit: Unit
    parameters: dict[str, float]
    figures: tuple[Figure, ...]


def stated_in(scope: Scope) -> dict[str, Stated]:
    return Section[Stated](scope, "stated").all()


def stated(scope: Scope, name: Text, entry: schema.Stated) -> Stated:
    parameters = {}
    for key, text in (entry.set or {}).items():
        with scope.attempt():
            if scope.parameters[key].quantity.expr != symbol(str(key)):
                raise InputError(key.at, f"'{key}' varies within an analysis, so it cannot be set")
            parameters[str(key)] = float(_fixed(scope, text, scope.unit_of(symbol(str(key)))))
    tree = parse(entry.output, scope.spec.declarations)
    if tree.kind == "name" and tree.name in scope.names("analyses"):
        output = Section[Derivation](scope, "analyses")[Text(tree.name, tree.at)].output(
            tree.attribute, tree.name, tree.at
        )
        unit, is_text, cells = output.unit, output.kind == "text", list(_cells(scope, output, tree, entry.value))
    elif isinstance(entry.value, Text):
        quantity = scope.constant(entry.output)
        unit, is_text, cells = quantity.unit, False, [("", quantity.expr, entry.value)]
    else:
        raise InputError(entry.value.at, "an expression gives one number, so state one value")
    figures = (
        Figure(label, computed, str(text), None) if is_text else _figure(scope, label, computed, text, entry, unit)
        for label, computed, text in cells
    )
    return Stated(entry, unit, parameters, tuple(figures))


def _cells(
    scope: Scope, output: Output, tree: Tree, node: Node, label: str = ""
) -> Iterator[tuple[str, sp.Expr, Text]]:
    if isinstance(node, dict):
        for key, part in node.items():
            picked = replace(tree, selectors=(*tree.selectors, str(key)), at=key.at)
            yield from _cells(scope, output, picked, part, str(key))
    elif isinstance(node, list):
        if output.axis is None or len(node) != len(output.axis.values):
            count = len(output.axis.values) if output.axis else "no list of"
            raise InputError(node.at, f"{len(node)} values are stated, but the output has {count} values")
        for index, (part, along) in enumerate(zip(node, output.axis.values, strict=True)):
            value = scope.value(along)
            where = (
                f"{output.axis.symbol.name} = {along if value is None else exact.decimal(value, 6)} {output.axis.unit}"
            )
            picked = replace(tree, selectors=(*tree.selectors, index))
            yield from _cells(scope, output, picked, part, f"{label}, {where}".strip(", "))
    elif node is not None:
        yield label, selection(output, tree)[1](output.value), node


def _figure(scope: Scope, label: str, computed: sp.Expr, text: Text, entry: schema.Stated, unit: Unit) -> Figure:
    value, tolerance = _fixed(scope, text, unit), entry.tolerance
    if tolerance is None:
        digits = _LEADING_NUMBER.match(text)
        if digits is None or parse(Text(text.lstrip("+-"), text.at)).kind != "number":
            raise InputError(text.at, "a value that is an expression has no last digit, so give a 'tolerance'")
        half = f"5e{int(Decimal(digits.group()).as_tuple().exponent) - 1}{text[digits.end() :]}"
        allowance = _fixed(scope, Text(half, text.at), unit)
    else:
        allowance = _fixed(scope, tolerance, unit) * (abs(value) if tolerance.endswith("%") else 1)
        if allowance < 0:
            raise InputError(tolerance.at, "a tolerance cannot be negative")
    return Figure(label, computed, str(text), value, allowance)


def _fixed(scope: Scope, text: Text, unit: Unit) -> sp.Expr:
    value = scope.value(scope.number(text, unit))
    scope.settle()
    if value is None:
        raise InputError(text.at, "this must be a number, not the output of an analysis")
    return value
