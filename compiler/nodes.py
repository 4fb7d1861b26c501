"""What a formula can hold beside SymPy's own mathematics: special functions, and calls to the runtime.

All are SymPy objects, so substitution and the search for symbols go straight through them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from typing import ClassVar

import mpmath
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanAtom
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from resilspec.compiler.mathematics.declared import Interpolated
from resilspec.compiler.mathematics.operators import Defined, Indicator, Supplied
from resilspec.compiler.mathematics.operators import own_symbol as own_symbol
from resilspec.compiler.mathematics.operators import spelled_out as spelled_out
from resilspec.runtime import curves, special


def symbol(name: str) -> sp.Symbol:
    return sp.Symbol(name, real=True)


class Data(sp.AtomicExpr):
    """A Python constant: text, a whole number, None, a `Place`, a runtime function, or a tuple of them."""

    is_commutative = True

    def __new__(cls, value: object) -> Data:
        self: Data = sp.AtomicExpr.__new__(cls)
        self.value = value
        return self

    def _hashable_content(self) -> tuple[str, int]:
        return self._content

    @cached_property
    def _content(self) -> tuple[str, int]:
        return (self._label(), id(getattr(self.value, "source", None)))

    def _label(self) -> str:
        if callable(self.value):
            return f"{self.value.__module__}.{self.value.__qualname__}"
        return f"{self.value.line}:{self.value.column}" if hasattr(self.value, "line") else repr(self.value)

    def _sympystr(self, printer: StrPrinter) -> str:
        return self._label().removeprefix("resilspec.runtime.")


class Call(Supplied):
    """A call to the runtime. Its arguments are the function, a tuple of names for the last values, and them."""

    @property
    def function(self) -> Callable[..., object]:
        function: Callable[..., object] = self.args[0].value
        return function

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return frozenset().union(*(argument.free_symbols for argument in self.args))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        """The symbols of its arguments. They are kept, since every field of a result asks again."""
        return set(self._symbols)

    def _sympystr(self, printer: StrPrinter) -> str:
        shown = [a for a in self.args[2:] if not (isinstance(a, Data) and hasattr(a.value, "line"))]
        return f"{self.function.__name__}({', '.join(map(printer._print, shown))})"


class Field(Supplied):
    """An attribute (by name) or an item (by number) of a call's result."""

    def _sympystr(self, printer: StrPrinter) -> str:
        whole, key = printer._print(self.args[0]), self.args[1].value
        return f"{whole}.{key}" if isinstance(key, str) else f"{whole}[{key}]"


class Body(Supplied):
    """An expression as a function of some variables. The runtime receives it as an `Expression`."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.args[2].free_symbols) - set(self.args[1])

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"Lambda({printer._print(self.args[1])}, {printer._print(self.args[2])})"


def node(value: object) -> sp.Basic:
    """SymPy objects and floats are numbers to the runtime; a Python int stays an int."""
    if isinstance(value, sp.Basic):
        return value
    if isinstance(value, tuple) and all(type(item) is str for item in value):
        return _texts(value)
    if isinstance(value, tuple | list):
        return sp.Tuple(*map(node, value))
    return sp.Float(value) if isinstance(value, float) else Data(value)


@lru_cache(maxsize=16)
def _texts(texts: tuple[str, ...]) -> sp.Tuple:
    """Returns the texts as one shared tuple, since SymPy compares copies item by item."""
    return sp.Tuple(*map(Data, texts))


def call(function: Callable[..., object], /, *arguments: object, **named: object) -> Call:
    """`function` is a top-level function of the runtime, as a rule an `@elementwise` or a `@kernel` one."""
    return Call(Data(function), Data(tuple(named)), *map(node, (*arguments, *named.values())))


def field(whole: sp.Expr, *keys: str | int) -> sp.Expr:
    for key in keys:
        whole = Field(whole, Data(key))
    return whole


def body(name: str, variables: Sequence[sp.Symbol], value: object, about: str = "") -> Body:
    """`value` is a number, a condition, or a tuple of them. `name` and `about` name and describe its function."""
    return Body(Data(str(name)), sp.Tuple(*variables), node(value), Data(about))


class Special(Defined):
    """A function with a plain definition, which the runtime computes in a better way."""

    kernel: ClassVar[Callable[..., object]]


class Quotient(Special):
    """A ratio that is undefined unless its divisor is above 0, even if SymPy could cancel that."""

    kernel = staticmethod(special.quotient)
    precedence = PRECEDENCE["Mul"]

    @classmethod
    def eval(cls, above: sp.Expr, below: sp.Expr) -> sp.Expr | None:
        return (above / below if below else sp.nan) if below.is_Number else None

    def definition(self) -> sp.Expr:
        return self.args[0] / self.args[1]

    def domain(self) -> sp.Basic:
        return sp.Gt(self.args[1], 0, evaluate=False)

    def _sympystr(self, printer: StrPrinter) -> str:
        return "/".join(printer.parenthesize(part, self.precedence) for part in self.args)

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        fraction = rf"\frac{{{printer._print(self.args[0])}}}{{{printer._print(self.args[1])}}}"
        return rf"\left({fraction}\right)^{{{exp}}}" if exp else fraction


class Weighted(Special):
    """A chance times a value. Where the chance is 0 so is this, even if the value is undefined."""

    kernel = staticmethod(special.weighted)
    precedence = PRECEDENCE["Mul"]

    @classmethod
    def of(cls, chance: sp.Expr, value: sp.Expr) -> sp.Expr:
        """Returns the plain product, unless the value may be undefined somewhere."""
        may_fail = value.has(sp.log, sp.nan) or any(
            not (power.exp.is_Integer and power.exp > 0) for power in value.atoms(sp.Pow)
        )
        return cls(chance, value) if may_fail and not chance.is_Number else chance * value if chance != 0 else chance

    def definition(self) -> sp.Expr:
        return sp.Piecewise((0, sp.Eq(self.args[0], 0, evaluate=False)), (self.args[0] * self.args[1], True))

    def _sympystr(self, printer: StrPrinter) -> str:
        return "*".join(printer.parenthesize(part, self.precedence) for part in self.args)

    def _latex(self, printer: LatexPrinter) -> str:
        return r" \cdot ".join(printer.parenthesize(part, self.precedence) for part in self.args)


class NormalCdf(Special):
    """The standard normal distribution function."""

    kernel = staticmethod(special.normal_cdf)

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        if x.is_number and x.is_extended_real and abs(x) > 1e8:  # Further out, mpmath overflows.
            return sp.S.One if x > 0 else sp.S.Zero
        return {sp.S.Zero: sp.S.Half, sp.nan: sp.nan}.get(x)

    def definition(self) -> sp.Expr:
        return sp.erfc(-self.args[0] / sp.sqrt(2), evaluate=False) / 2  # SymPy's 2 - erfc(x) loses the tail.

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        return rf"\Phi{f'^{{{exp}}}' if exp else ''}\left({printer._print(self.args[0])}\right)"


class Annuity(Special):
    """The present value of 1 at the end of each year, at a rate and for a number of years."""

    kernel = staticmethod(special.annuity)

    @classmethod
    def eval(cls, rate: sp.Expr, years: sp.Expr) -> sp.Expr | None:
        if rate == 0:
            return years
        if not (rate.is_number and years.is_number and rate.is_real and years.is_real):
            return None
        if rate <= -1:
            return sp.nan
        if rate.is_Rational and years.is_Integer and abs(years) * (rate.p + 2 * rate.q).bit_length() < 4000:
            return (1 - (1 + rate) ** -years) / rate
        with mpmath.workdps(60):  # The exact power would be too long to hold.
            r, n = (mpmath.mpf(value.evalf(60)) for value in (rate, years))
            growth = -n * mpmath.log1p(r)
            return sp.Rational(str(-mpmath.expm1(max(growth, -1000)) / r)) if growth < 1000 else sp.oo

    def definition(self) -> sp.Expr:
        rate, years = self.args
        return sp.Piecewise((years, sp.Eq(rate, 0)), ((1 - (1 + rate) ** -years) / rate, True))


NUMPY_FUNCTIONS: dict[type, str] = {
    **{getattr(sp, n): n for n in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "sign")},
    **{sp.asin: "arcsin", sp.acos: "arccos", sp.atan: "arctan", sp.Abs: "abs", sp.ceiling: "ceil"},
    **{expm1: "expm1", log1p: "log1p"},
}
RUNTIME_FUNCTIONS: dict[type, Callable[..., object]] = {
    Interpolated: curves.interpolated,
    sp.erf: special.erf,
    sp.erfc: special.erfc,
    sp.gamma: special.gamma,
    sp.lowergamma: special.lower_gamma,
    sp.uppergamma: special.upper_gamma,
}
_STRUCTURE = (
    sp.Add,
    sp.Mul,
    sp.Pow,
    sp.Min,
    sp.Max,
    sp.Piecewise,
    ExprCondPair,
    sp.Tuple,
    sp.Atom,
    Supplied,
    Special,
    Indicator,
)
_CONDITIONS = (sp.Rel, sp.And, sp.Or, sp.Not, sp.ITE, BooleanAtom)


def written_size(expression: sp.Basic) -> int:
    """Returns its number of parts, written out in full. Each distinct part is visited once."""

    @cache
    def parts(whole: sp.Basic) -> int:
        return 1 + sum(map(parts, whole.args))

    return parts(expression)


def is_computable(expression: sp.Basic) -> bool:
    """Whether it can be emitted: SymPy's integrals and solutions sometimes hold functions that cannot."""
    return not expression.has(sp.I, sp.zoo) and all(
        isinstance(part, _STRUCTURE + _CONDITIONS) or type(part) in NUMPY_FUNCTIONS | RUNTIME_FUNCTIONS
        for part in sp.preorder_traversal(expression)
    )
