"""The functions of a module: one for each output, and helpers for kernels and users' expressions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.derivation import Axis
from resilspec.compiler.lower.names import Names
from resilspec.compiler.lower.printer import Block, Caption, bracketed, is_kernel, literal, result_name
from resilspec.compiler.lower.stable import snapped, stabilised
from resilspec.compiler.mathematics.declared import Declared
from resilspec.compiler.mathematics.families.functions import is_traceable
from resilspec.compiler.nodes import Body, Call, Data, Field
from resilspec.compiler.resolve.scope import Rule, Scope
from resilspec.runtime import checks, kernels
from resilspec.runtime.errors import Place

_MOST_SEPARATE_CHECKS = 2


@dataclass(frozen=True)
class Function:
    name: str
    arguments: tuple[str, ...]
    """With their defaults, as they stand in the signature."""
    statements: tuple[str, ...]
    docstring: tuple[str, ...] = ()
    """Paragraphs of plain text."""
    decorator: str = ""


class Module:
    def __init__(self, scope: Scope, values: Iterable[sp.Basic] = ()) -> None:
        """`values` are those that its functions will give, as far as they are known."""
        self.scope, self._nested = scope, _nested_kernels(values)
        self.names = Names()
        self.imports: dict[str, str] = {}
        """A runtime module, and the name it goes by."""
        self.constants: dict[str, str] = {}
        self.definitions: list[Function | tuple[str, ...]] = []
        """In order: functions, and the statements and comments that stand between them."""
        self.captions: Mapping[sp.Basic, Caption] = {}
        self._prefix = "_"
        self.parameters = {s: named for s, named in scope.named.items() if named.is_parameter}
        # Names that Python takes as they are come first, so that `lambda` cannot take the name of `lambda_`.
        for parameter in sorted(self.parameters, key=lambda s: (not s.name.endswith("_"), not s.name.isascii())):
            self.symbol(parameter)
        self._helpers: dict[sp.Basic, tuple[str, list[sp.Basic]]] = {}
        self.complete: set[str] = set()
        """The functions that enforce every rule of the spec."""
        self._checks: dict[tuple[tuple[Rule, ...], ...], tuple[str, bool]] = {}
        self.rules = _distinct(scope.rules)
        cheap = (rule for rule in self.rules if not rule.is_warning and not rule.holds.has(Call))
        self._rules = {rule: symbols for rule in cheap if (symbols := _symbols(rule))}
        """Those that any function of their symbols enforces. Warnings, and what runs a kernel, are left to `check`."""

    def begin(self, name: str, comments: Sequence[str], captions: Mapping[sp.Basic, Caption]) -> None:
        """Starts a section, whose helpers carry its name."""
        self._prefix, self.captions = f"_{name}_" if name else "_", captions
        self.definitions += [tuple(f"# {line}" for line in comments)] if comments else []

    def continued(self) -> Module:
        """Returns an empty module that can call this one's helpers, once it is run in the same namespace."""
        sequel = copy(self)
        sequel.definitions, sequel.constants, sequel.captions = [], {}, {}
        return sequel

    def symbol(self, symbol: sp.Symbol) -> str:
        return self.names.of(symbol, symbol.name, "symbol")

    def imported(self, function: Callable[..., object]) -> str:
        path = function.__module__
        if not path.startswith("resilspec.runtime."):
            raise TypeError(f"emitted code may call the runtime alone, not {path}")
        self.imports[path] = self.names.of(path, path.rpartition(".")[2])
        return f"{self.imports[path]}.{function.__name__}"

    def table(self, values: sp.Tuple, wish: str) -> str:
        def written(part: sp.Basic) -> str:
            return bracketed(map(written, part)) if isinstance(part, sp.Tuple) else Block(self, []).text(part)

        if values not in self.names:
            self.constants[self.names.of(values, f"{self._prefix}{wish}".upper())] = written(values)
        return self.names.of(values)

    def has_helper(self, part: sp.Basic) -> bool:
        """Whether it gets a function of its own. A kernel that only one other kernel needs is written in that one's."""
        return isinstance(part, Body) or (is_kernel(part) and part not in self._nested)

    def helper(self, node: Call | Body, role: str) -> tuple[str, list[sp.Basic]]:
        """The function that stands for a kernel's call or a user's expression, and what to pass it."""
        if node not in self._helpers:
            self._helpers[node] = self._body(node) if isinstance(node, Body) else self._kernel(node, role)
        return self._helpers[node]

    def _kernel(self, node: Call, role: str) -> tuple[str, list[sp.Basic]]:
        symbols = sorted(node.free_symbols, key=self._order)
        block = Block(self, node.args)
        result, caption = block.call(node)[0], self.captions.get(node)
        name = self.names.of(node, self._kernel_name(node, caption, role))
        statements, about = block.finished(f"return {result}"), (f"{caption.comment}.",) if caption else ()
        self.definitions.append(Function(name, tuple(map(self.symbol, symbols)), statements, about))
        return name, symbols

    def _kernel_name(self, node: Call, caption: Caption | None, role: str) -> str:
        """Returns a name after its measure, or else after the entry that it serves, or else after its role."""
        function = node.function.__name__
        if caption:
            return self._prefix + (caption.precise or caption.name)
        if entry := self._entry_of(node):
            return f"_{entry}_{function}"
        return self._prefix + (function if role == function or len(role) < 3 else f"{role}_{function}")

    def _entry_of(self, node: Call) -> str:
        """Returns the spec's entry that a call names or reports its faults in, or "" if there is none."""
        declared = self.scope.spec.declarations
        for value in (part.value for part in node.args[2:] if isinstance(part, Data)):
            if isinstance(value, str) and value in declared:
                return value
            if isinstance(value, Place):
                names = (entry.name for entry in declared.values() if entry.name.at.source is value.source)
                before = [name for name in names if (name.at.line, name.at.column) <= (value.line, value.column)]
                return max(before, key=lambda name: (name.at.line, name.at.column, name), default="")
        return ""

    def _body(self, node: Body) -> tuple[str, list[sp.Basic]]:
        label, variables, value, said = node.args
        constants = list(dict.fromkeys(_constants(value, set(variables))))
        names = {c: self.symbol(c) if c.is_Symbol else self.names.of((c,), result_name(c)) for c in constants}
        block = Block(self, [value], names)
        result = block.whole(value)
        name = self.names.of(node, self._prefix + re.sub(r"\W+_?", "_", label.value.removeprefix(self._prefix[1:])))
        arguments = (*map(self.symbol, variables), *names.values())
        needs_scipy = any(part not in names and not is_traceable(part) for part in value.atoms(Declared))
        mark = self.imported(kernels.untraceable) if needs_scipy else ""
        comment = said.value or self.captions.get(value, Caption("")).comment
        about = (f"{comment}.",) if comment else ()
        self.definitions.append(Function(name, arguments, block.finished(f"return {result}"), about, mark))
        return name, constants

    def _order(self, symbol: sp.Symbol) -> tuple[int, str]:
        declaration = self.scope.spec.declarations.get(symbol.name)
        return (declaration.name.at.line if declaration else 0, symbol.name)

    def function(
        self,
        wish: str,
        value: sp.Basic | Mapping[str, sp.Basic],
        docstring: Sequence[str],
        axis: Axis | None = None,
        rules: Sequence[Rule] | None = None,
        subject: str = "",
    ) -> str:
        """Adds a function of the parameters, which enforces the rules on those that it uses."""
        given: Mapping[str | None, sp.Basic] = dict(value.items()) if isinstance(value, Mapping) else {None: value}
        values = dict(zip(given, stabilised(sp.Tuple(*given.values())).args, strict=True))  # They share much.
        wanted = {s for v in values.values() for s in v.free_symbols}.union(*map(_symbols, rules or ()))
        needed = self.scope.needed_by(wanted)
        along = [s for s in (axis.symbol, axis.start) if s == axis.symbol or s in wanted] if axis else []
        if stray := wanted - set(needed) - set(along):
            raise TypeError(f"{wish} depends on {stray}, which nothing defines")
        if rules is None:
            usable = set(needed)
            rules = [rule for rule, used in self._rules.items() if used <= usable]
        first = self._axis_check(axis, along) if axis else []
        block = self._statements(needed, list(rules), values.values(), subject)
        if None in values:
            result = block.whole(values[None])
        else:
            result = "{" + ", ".join(f"{literal(key)}: {block.whole(v)}" for key, v in values.items()) + "}"
        parameters = sorted((s for s in needed if s in self.parameters), key=self._order)
        arguments = [f"{self.symbol(s)}={literal(self.default(s))}" for s in (*along, *parameters)]
        options = ["PARAMETERS", *([f"axis={self._axis(axis)}"] if axis else [])]
        if block.is_traceable and arguments and not isinstance(value, sp.Tuple):
            options.append("fused=True")
        if None not in values:
            options.append(f"keys={literal(tuple(values))}")
        by_unit: dict[str, list[str]] = {}
        for s in (*along, *parameters):
            by_unit.setdefault(str(axis.unit if axis and s in along else self.scope.unit_of(s)), []).append(
                self.symbol(s)
            )
        units = "; ".join(f"{', '.join(names)} in {unit}" for unit, names in by_unit.items() if unit)
        paragraphs = (*docstring, *([f"Arguments: {units}."] if units else []))
        name = self.names.of(object(), wish, "output")
        if set(rules).issuperset(rule for rule in self.rules if not rule.is_warning):
            self.complete.add(name)
        statements = (*first, *block.finished(f"return {result}"))
        self.definitions.append(
            Function(name, tuple(arguments), statements, paragraphs, f"emitted({', '.join(options)})")
        )
        return name

    def default(self, symbol: sp.Symbol) -> float | None:
        value = self.parameters[symbol].value if symbol in self.parameters else None
        return float(value) if value is not None and value.is_number else None

    def _statements(
        self, needed: list[sp.Symbol], rules: list[Rule], results: Iterable[sp.Basic], subject: str
    ) -> Block:
        """Returns a block that computes the needed symbols, and enforces each rule as soon as it can be."""
        computed = {s: stabilised(self.scope.named[s].value) for s in needed if self.default(s) is None}
        computed |= {s: snapped(value) for s, value in computed.items() if s in self.parameters}
        own = [part for rule in rules if rule not in self._rules for part in _operands(rule)]
        block = Block(self, [*computed.values(), *own, *results], subject=subject)
        position = {symbol: index for index, symbol in enumerate(computed, 1)}
        ready: dict[int, list[Rule]] = {}
        for rule in rules:
            ready.setdefault(max((position.get(s, 0) for s in _symbols(rule)), default=0), []).append(rule)
        for index, symbol in enumerate([None, *computed]):
            if symbol is not None:
                name, text = self.symbol(symbol), block.whole(computed[symbol])
                overridable = f" if {name} is None else {name}" if symbol in self.parameters else ""
                block.statements.append(f"{name} = {text}{overridable}")
            self._enforce(ready.get(index, []), block)
        return block

    def _enforce(self, rules: list[Rule], block: Block) -> None:
        """Adds statements that enforce the rules. Those that many functions share are stated once, in a helper."""
        groups: dict[frozenset[sp.Symbol], list[Rule]] = {}
        for rule in filter(self._rules.__contains__, rules):
            groups.setdefault(self._rules[rule], []).append(rule)
        shared = tuple(map(tuple, groups.values()))
        for part in [shared] if len(shared) > _MOST_SEPARATE_CHECKS else [(group,) for group in shared]:
            self._call_check(part, block)
        for rule in rules:
            if rule not in self._rules:
                self._state(rule, block)

    def _state(self, rule: Rule, block: Block) -> None:
        holds, *shown = map(block.text, _operands(rule))
        listed = ", ".join([holds, literal(rule.at), literal(rule.message), *shown])
        block.statements.append(f"{self.imported(checks.expect if rule.is_warning else checks.require)}({listed})")

    def _call_check(self, groups: tuple[tuple[Rule, ...], ...], caller: Block) -> None:
        """A group of rules on the same symbols has a helper, and so has a run of calls to those."""
        if groups not in self._checks:
            symbols = sorted({s for group in groups for s in self._rules[group[0]]}, key=self._order)
            arguments = tuple(map(self.symbol, symbols))
            if len(groups) > 1:
                block, wish = Block(self, []), f"_check{self._prefix}parameters"
                for group in groups:
                    self._call_check((group,), block)
            else:
                block = Block(self, [part for rule in groups[0] for part in _operands(rule)])
                wish = f"_check_{'_and_'.join(arguments[:2])}{'_and_others' * (len(arguments) > 2)}"
                for rule in groups[0]:
                    self._state(rule, block)
            name = self.names.of(groups, wish)
            self.definitions.append(Function(name, arguments, block.finished()))
            self._checks[groups] = f"{name}({', '.join(arguments)})", block.is_traceable
        statement, is_traceable = self._checks[groups]
        caller.statements.append(statement)
        caller.is_traceable &= is_traceable

    def _axis_check(self, axis: Axis, along: list[sp.Symbol]) -> list[str]:
        """Returns the statement, if any, that refuses values which the axis cannot take."""
        rules, arguments = _axis_rules(axis, along), tuple(map(self.symbol, along))
        if rules and (axis, arguments) not in self.names:
            block = Block(self, [])
            for rule in rules:
                self._state(rule, block)
            name = self.names.of((axis, arguments), f"_check{self._prefix}{'_and_'.join(arguments)}")
            self.definitions.append(Function(name, arguments, block.finished()))
        return [f"{self.names.of((axis, arguments))}({', '.join(arguments)})"] if rules else []

    def _axis(self, axis: Axis) -> str:
        if axis not in self.names:
            about = [f"The spec's own values of {self.symbol(axis.symbol)}."]
            values = self.function(f"{self._prefix}{axis.symbol.name}_values", sp.Tuple(*axis.values), about)
            start = f", start={literal(self.symbol(axis.start))}" if axis.start else ""
            listed = f"{literal(self.symbol(axis.symbol))}, {values}, {literal(str(axis.unit))}"
            written = f", written={literal(axis.written)}" if any(axis.written) else ""
            name = self.names.of(axis, f"{self._prefix}{axis.symbol.name}_axis".upper())
            self.definitions.append((f"{name} = Axis({listed}, single={axis.single}{start}{written})",))
        return self.names.of(axis)


def _nested_kernels(values: Iterable[sp.Basic]) -> set[sp.Basic]:
    """Returns the kernels' calls that stand in the arguments of one other kernel, and nowhere else."""
    owners: dict[sp.Basic, set[sp.Basic | None]] = {}
    pending, seen = [(value, None) for value in values], set[tuple[sp.Basic, sp.Basic | None]]()
    while pending:
        if (found := pending.pop()) not in seen:
            seen.add(found)
            part, owner = found
            if is_kernel(part):
                owners.setdefault(part, set()).add(owner)
            owner = part if is_kernel(part) else None if isinstance(part, Body) else owner
            pending += [(operand, owner) for operand in part.args if operand.args]
    return {part for part, found in owners.items() if len(found) == 1 and None not in found}


def _symbols(rule: Rule) -> frozenset[sp.Symbol]:
    return frozenset(sp.Tuple(rule.holds, *rule.shown).free_symbols)


def _distinct(rules: Iterable[Rule]) -> list[Rule]:
    """Returns the rules, but for each that could never be heard because an earlier one requires the same."""
    first: dict[sp.Basic | Rule, Rule] = {}
    for rule in rules:
        first.setdefault(rule if rule.is_warning else rule.holds, rule)
    return list(first.values())


def _operands(rule: Rule) -> tuple[sp.Basic, ...]:
    return tuple(stabilised(sp.Tuple(rule.holds, *rule.shown)).args)


def _axis_rules(axis: Axis, along: list[sp.Symbol]) -> list[Rule]:
    rules = [
        Rule(s >= 0, axis.at, f"{s.name} must be 0 or more, but is {{}}", (s,))
        for s in along
        if (s >= 0) is not sp.true and not axis.signed
    ]
    if axis.start in along:
        cause = "an interval cannot end before it starts, but runs from {} to {}"
        rules.append(Rule(axis.start <= axis.symbol, axis.at, cause, (axis.start, axis.symbol)))
    return rules


def _constants(part: sp.Basic, variables: set[sp.Symbol]) -> Iterable[sp.Basic]:
    """What a body takes from outside: symbols, and kernels' results, which compiled code cannot call for."""
    if isinstance(part, Body):
        variables = variables | set(part.args[1])
    is_result = isinstance(part, Field) and any(map(is_kernel, part.atoms(Call)))
    if part.is_Symbol or is_kernel(part) or is_result or isinstance(part, Declared):
        if not part.free_symbols & variables:
            yield part
            return
        if is_kernel(part):
            yield from sorted(part.free_symbols - variables, key=str)
            return
    for operand in part.args:
        yield from _constants(operand, variables)
