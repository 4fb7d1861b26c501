"""A SymPy expression as NumPy source, with each repeated part computed once."""

from __future__ import annotations

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from fractions import Fraction
from functools import reduce
from typing import NamedTuple, Protocol

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from resilspec.compiler.lower.names import snake_case, unused
from resilspec.compiler.mathematics.declared import Declared, Interpolated, Numbers
from resilspec.compiler.mathematics.families.functions import is_traceable
from resilspec.compiler.mathematics.operators import Indicator, Label
from resilspec.compiler.nodes import NUMPY_FUNCTIONS, RUNTIME_FUNCTIONS, Body, Call, Data, Field, Special
from resilspec.compiler.relations import balanced
from resilspec.runtime import special
from resilspec.runtime.errors import Place, printable

LONGEST_NAME = 36
_LONGEST_INLINE = 240
_LONGEST_CHAIN = 40
_LONGEST_INLINE_TABLE = 12
_MOST_REPEATED_FIELDS = 8
_LOCAL = re.compile("\0([0-9]+)\0")
"""Stands for a local variable until its function is complete. No literal holds this character."""
_NAME_IN_USE = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|(?<![.\w])([^\s\0-/:-@\[-^`{-~]++)(?!=[^=])""")
"""Its group is a name, but not one in a string, an attribute or a keyword argument."""
_SPOKEN = {" ** ": " to ", " + ": " plus ", " - ": " minus ", " * ": " times ", " / ": " over ", "-": " minus "}
_SPOKEN |= {" >= ": " at least ", " <= ": " at most ", " > ": " above ", " < ": " below ", " == ": " is "}
_SPOKEN |= {" != ": " is not ", " & ": " and ", " | ": " or ", "~": " not "}
_KINDS = {
    sp.Add: "subtotal",
    sp.Mul: "term",
    sp.Pow: "power",
    sp.Piecewise: "cases",
    Indicator: "cases",
    sp.Tuple: "values",
}


class Binding(IntEnum):
    OR, AND, SUM, PRODUCT, SIGN, POWER, ATOM = range(1, 8)
    COMPARISON = 0


Source = tuple[str, Binding]


class Caption(NamedTuple):
    """What to call a value, and a comment to stand above it."""

    name: str
    comment: str = ""
    precise: str = ""
    """A name that shows its arguments, for where the measure has several values."""


class Surroundings(Protocol):
    """The module that a block of code stands in."""

    captions: Mapping[sp.Basic, Caption]

    def has_helper(self, part: sp.Basic) -> bool: ...
    def symbol(self, symbol: sp.Symbol) -> str: ...
    def imported(self, function: Callable[..., object]) -> str: ...
    def helper(self, node: Call | Body, role: str) -> tuple[str, list[sp.Basic]]: ...
    def table(self, values: sp.Tuple, wish: str) -> str: ...


def is_elementwise(function: Callable[..., object]) -> bool:
    return getattr(function, "is_elementwise", False)


def is_kernel(part: sp.Basic) -> bool:
    return isinstance(part, Call) and hasattr(part.function, "__wrapped__")


def result_name(part: sp.Basic) -> str:
    """Returns the runtime's own name for a value: a field's, or that of the class that a call returns. Or nothing."""
    if isinstance(part, Declared):
        return snake_case(f"{part.title} {'value' if isinstance(part, Interpolated) else type(part).__name__}")
    if isinstance(part, Field):
        key = part.args[1].value
        return key if isinstance(key, str) else f"{result_name(part.args[0]) or 'item'}_{key}"
    if not isinstance(part, Call) or is_elementwise(part.function):
        return ""
    returned = part.function.__annotations__.get("return", "")
    name = returned if isinstance(returned, str) else getattr(returned, "__name__", "")
    is_class = re.fullmatch(r"(?!Floats|Number|NDArray)(?:[A-Z][a-z]+)+", name)
    return snake_case(name if is_class else part.function.__name__)


def literal(value: object) -> str:
    if isinstance(value, Place):
        file = f"SPEC.included({literal(value.source.way)})" if value.source.way else "SPEC"
        return f"{file}.at({value.line}, {value.column})"
    if isinstance(value, str):
        text = repr(str(value))
        return text if '"' in value or "'" in value else f'"{text[1:-1]}"'
    if isinstance(value, tuple):
        return bracketed(map(literal, value))
    if not isinstance(value, int | float | None):
        raise TypeError(f"{value!r} cannot stand in emitted code")
    return {"nan": "np.nan", "inf": "np.inf", "-inf": "-np.inf"}.get(repr(value), repr(value))


def bracketed(items: Iterable[str]) -> str:
    items = list(items)
    return f"({', '.join(items)}{',' if len(items) == 1 else ''})"


class Block:
    """The statements of one function. `roots` are all the expressions that it will print."""

    def __init__(
        self, module: Surroundings, roots: Iterable[sp.Basic], known: Mapping[sp.Basic, str] = {}, subject: str = ""
    ) -> None:
        self.module = module
        self.statements: list[str] = []
        self.is_traceable = True
        self._known = dict(known)
        self._uses: Counter[sp.Basic] = Counter()
        self._wishes: list[Caption] = []
        """For the names of its local variables."""
        self._roles: dict[sp.Basic, str] = {}
        """The names of the arguments that values are passed as."""
        self._subject = subject
        """The name of what is being computed, for parts that have no better one."""
        for root in roots:
            self._count(root)

    def _count(self, part: sp.Basic) -> None:
        self._uses[part] += 1
        if self._uses[part] == 1 and not (part in self._known or self.module.has_helper(part)):
            for operand in part.args:
                self._count(operand)

    def text(self, part: sp.Basic, at_least: Binding = Binding.COMPARISON) -> str:
        text, binding = self._source(part)
        return text if binding >= at_least else f"({text})"

    def whole(self, part: sp.Basic) -> str:
        """Returns the source of a result, which needs no name unless something else uses it too."""
        return self.text(part) if self._uses[part] > 1 or part in self._known else self._written(part)[0]

    def finished(self, *last: str) -> tuple[str, ...]:
        """Returns the statements, with local variables named so that they hide nothing that the function uses."""
        lines, names = (*self.statements, *last), []
        taken = {name for line in lines if not line.startswith("#") for name in _NAME_IN_USE.findall(line)}
        wanted = Counter(wish.name for wish in self._wishes)
        for wish in self._wishes:
            names.append(unused(wish.precise if wish.precise and wanted[wish.name] > 1 else wish.name, taken))
            taken.add(names[-1])
        return tuple(_LOCAL.sub(lambda found: names[int(found[1])], line) for line in lines)

    def _source(self, part: sp.Basic) -> Source:
        if part not in self._known:
            caption, outer = self.module.captions.get(part) if part.args else None, self._subject
            self._subject = caption.name if caption else outer
            text, binding = self._written(part)
            self._subject = outer
            if not part.args or text.isidentifier() or (isinstance(part, sp.Expr) and (-part).is_Atom):
                return text, binding
            is_shared = self._uses[part] > 1 and (part in self._roles or not isinstance(part, sp.Tuple))
            is_shared &= not isinstance(part, Field) or self._uses[part] > _MOST_REPEATED_FIELDS
            if not (caption or is_shared or len(text) > _LONGEST_INLINE):
                return text, binding
            self._known[part] = self._named(text, caption or Caption(self._wish(part, text)))
        return self._known[part], Binding.ATOM

    def _wish(self, part: sp.Basic, text: str) -> str:
        """Returns a name for a value that is no measure: its role, its source read aloud, or what it is part of."""
        if name := self._roles.get(part) or result_name(part):
            return name
        text = re.sub(
            r"\.0\b|\b[a-z_]+\.(?=[a-z])", "", _LOCAL.sub(lambda found: self._wishes[int(found[1])].name, text)
        )
        spoken = snake_case(reduce(lambda said, pair: said.replace(*pair), _SPOKEN.items(), text.lower()))
        spoken = re.sub(r"^([0-9]+)_(times|plus)_(.*)", r"\3_\2_\1", re.sub("^1_", "one_", spoken))
        if len(spoken) <= LONGEST_NAME and spoken.isidentifier() and not re.search(r"[0-9][.e]", text):
            return spoken
        kind = _KINDS.get(type(part), type(part).__name__ if isinstance(part, sp.Expr) else "condition")
        subject = self._subject if self._uses[part] < 2 else ""  # What is shared belongs to no one subject.
        return snake_case(f"{subject} {part.function.__name__ if isinstance(part, Call) else kind}")

    def _named(self, text: str, caption: Caption | None = None) -> str:
        caption, local = caption or Caption(snake_case(f"{self._subject} part")), f"\0{len(self._wishes)}\0"
        self._wishes.append(caption)
        self.statements += [f"# {printable(caption.comment)}"] * bool(caption.comment) + [f"{local} = {text}"]
        return local

    def _written(self, part: sp.Basic) -> Source:
        if isinstance(part, Data):
            return self.module.imported(part.value) if callable(part.value) else literal(part.value), Binding.ATOM
        if isinstance(part, Label):
            return literal(part.text), Binding.ATOM
        if isinstance(part, Numbers):
            return self.module.table(sp.Tuple(*part.items), self._roles.get(part, "table")), Binding.ATOM
        if part.is_Symbol:
            return self.module.symbol(part), Binding.ATOM
        if part is sp.true or part is sp.false:
            return f"np.{bool(part)}_", Binding.ATOM
        if isinstance(part, sp.Tuple):
            if len(part) > _LONGEST_INLINE_TABLE and all(p.is_Atom and not p.is_Symbol for p in sp.flatten(part)):
                caption = self.module.captions.get(part) or Caption(self._roles.get(part, "table"))
                return self.module.table(part, caption.name), Binding.ATOM
            return bracketed(map(self.text, part)), Binding.ATOM
        if isinstance(part, sp.Expr) and not part.args:
            return _number(part)
        if self.module.has_helper(part):
            self.is_traceable = False
            name, constants = self.module.helper(part, self._roles.get(part, ""))
            if isinstance(part, Body):
                return f"Expression({', '.join([name, *map(self.text, constants)])})", Binding.ATOM
            return self._applied(name, constants)
        for kind, method in self._METHODS:
            if isinstance(part, kind):
                return method(self, part)
        if type(part) in NUMPY_FUNCTIONS:
            return self._applied(f"np.{NUMPY_FUNCTIONS[type(part)]}", part.args)
        return self._runtime(part.kernel if isinstance(part, Special) else RUNTIME_FUNCTIONS[type(part)], part.args)

    def _applied(self, name: str, operands: Iterable[sp.Basic]) -> Source:
        return f"{name}({', '.join(map(self.text, operands))})", Binding.ATOM

    def _runtime(self, function: Callable[..., object], operands: Iterable[sp.Basic]) -> Source:
        self.is_traceable &= is_elementwise(function)
        return self._applied(self.module.imported(function), operands)

    def call(self, part: Call) -> Source:
        self.is_traceable &= is_elementwise(part.function)
        names = part.args[1].value
        roles = list(inspect.signature(part.function).parameters)[: len(part.args) - 2 - len(names)]
        for role, operand in [
            *zip(roles, part.args[2:], strict=False),
            *zip(names[::-1], part.args[::-1], strict=False),
        ]:
            if isinstance(operand, sp.Tuple) or not is_elementwise(part.function):
                self._roles.setdefault(operand, role)
        operands = [self.text(operand) for operand in part.args[2:]]
        labels = [""] * (len(operands) - len(names)) + [f"{name}=" for name in names]
        listed = ", ".join(label + operand for label, operand in zip(labels, operands, strict=True))
        return f"{self.module.imported(part.function)}({listed})", Binding.ATOM

    def _declared(self, part: Declared) -> Source:
        self.is_traceable &= is_traceable(part)
        for column, axis in zip(part.args[1:3], "xy", strict=True):
            if isinstance(column, Numbers):
                self._roles.setdefault(column, snake_case(f"{part.title} {axis}"))
        return self._applied(self.module.imported(RUNTIME_FUNCTIONS[type(part)]), part.args[1:])

    def _field(self, part: Field) -> Source:
        self._uses[part.args[0]] += is_kernel(part.args[0])  # A kernel's result gets a line of its own.
        whole, key = self.text(part.args[0], Binding.ATOM), part.args[1].value
        return f"{whole}.{key}" if isinstance(key, str) else f"{whole}[{key}]", Binding.ATOM

    def _joined(self, first: str, rest: list[str]) -> str:
        """Python's own compiler recurses along a chain of operators, so a long one is cut up."""
        while len(rest) > _LONGEST_CHAIN:
            first, rest = self._named(first + "".join(rest[:_LONGEST_CHAIN])), rest[_LONGEST_CHAIN:]
        return first + "".join(rest)

    def _sum(self, part: sp.Add) -> Source:
        first, *others = sorted(part.args, key=lambda term: term.as_coeff_Mul()[0].is_negative is True)
        rest = [
            f" - {self.text(-term, Binding.PRODUCT)}"
            if term.as_coeff_Mul()[0].is_negative and (term.is_Number or self._uses[term] < 2)
            else f" + {self.text(term, Binding.PRODUCT)}"
            for term in others
        ]
        return self._joined(self.text(first, Binding.SUM), rest), Binding.SUM

    def _product(self, part: sp.Expr) -> Source:
        coefficient, rest = part.as_coeff_Mul()
        above, below = ([abs(coefficient)] if abs(coefficient) != 1 else []), []
        if coefficient.is_Rational and abs(coefficient.p) == 1 < coefficient.q < 10**6:
            above, below = [], [sp.Integer(coefficient.q)]
        for factor in sp.Mul.make_args(rest):
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(sp.Pow(factor.base, -factor.exp, evaluate=factor.exp == -1))
            else:
                above.append(factor)
        # Dividing as it goes keeps a long product of ratios from overflowing.
        steps = [f" * {self.text(factor, Binding.POWER)}" for factor in above[1:]]
        for position, factor in enumerate(below):
            steps.insert(2 * position + 1, f" / {self.text(factor, Binding.POWER)}")
        first = self.text(above[0], Binding.POWER if coefficient < 0 else Binding.PRODUCT) if above else "1"
        return self._joined("-" * bool(coefficient < 0) + first, steps), Binding.PRODUCT

    def _power(self, part: sp.Pow) -> Source:
        if part.exp.is_Number and part.exp < 0:
            return self._product(part)
        if part.exp == sp.S.Half:
            return self._applied("np.sqrt", [part.base])
        return f"{self.text(part.base, Binding.ATOM)} ** {self.text(part.exp, Binding.ATOM)}", Binding.POWER

    def _folded(self, texts: list[str], pattern: str) -> Source:
        def fold(inner: str, outer: str) -> str:
            return pattern.format(outer, self._named(inner) if len(inner) > _LONGEST_INLINE else inner)

        return reduce(fold, reversed(texts)), Binding.ATOM

    def _extreme(self, part: sp.Expr) -> Source:
        name = "minimum" if isinstance(part, sp.Min) else "maximum"
        return self._folded([self.text(operand) for operand in part.args], f"np.{name}({{}}, {{}})")

    def _cases(self, part: sp.Basic) -> Source:
        cases = [(part.args[1], part.args[0]), (part.args[2], sp.true)] if isinstance(part, sp.ITE) else part.args
        *chosen, (last, _) = cases if cases[-1][1] is sp.true else [*cases, ExprCondPair(sp.nan, True)]
        texts = [f"{self.text(condition)}, {self.text(value)}" for value, condition in chosen]
        return self._folded([*texts, self.text(last)], "np.where({}, {})")

    def _indicator(self, part: Indicator) -> Source:
        return f"np.where({self.text(part.args[0])}, 1.0, 0.0)", Binding.ATOM

    def _relation(self, part: sp.Rel) -> Source:
        (left, right), sign = balanced(part), part.rel_op
        if left == 0 or right == 0:
            return (
                f"{self.text(left, Binding.SUM)} {sign} {self.text(right, Binding.SUM)}",
                Binding.COMPARISON,
            )
        if sign in ("==", "!="):
            text, _ = self._runtime(special.equal, [left, right])
            return (text, Binding.ATOM) if sign == "==" else (f"~{text}", Binding.SIGN)
        return self._runtime(
            special.at_most if "=" in sign else special.below, [left, right][:: 1 if "<" in sign else -1]
        )

    def _logic(self, part: sp.Basic) -> Source:
        if isinstance(part, sp.Not):
            return self._applied("np.logical_not", part.args)
        sign, binding = ("&", Binding.AND) if isinstance(part, sp.And) else ("|", Binding.OR)
        first, *rest = (self.text(operand, Binding.SUM) for operand in part.args)
        return self._joined(first, [f" {sign} {text}" for text in rest]), binding

    _METHODS: tuple[tuple[type | tuple[type, ...], Callable[..., Source]], ...] = (
        (Call, call),
        (Field, _field),
        (Indicator, _indicator),
        (Declared, _declared),
        (sp.Add, _sum),
        (sp.Mul, _product),
        (sp.Pow, _power),
        ((sp.Min, sp.Max), _extreme),
        ((sp.Piecewise, sp.ITE), _cases),
        (sp.Rel, _relation),
        ((sp.And, sp.Or, sp.Not), _logic),
    )


def _number(number: sp.Expr) -> Source:
    names = {sp.pi: "np.pi", sp.E: "np.e", sp.EulerGamma: "np.euler_gamma", sp.zoo: "np.nan"}
    text = names.get(number) or literal(float(number))
    if number.is_Rational and max(abs(number.p), number.q) < 10**6 and Fraction(text) != Fraction(number.p, number.q):
        return f"{number.p} / {number.q}", Binding.PRODUCT
    return text, Binding.SIGN if text.startswith("-") else Binding.ATOM
