"""The mathematics that definitions need beside SymPy's own. `evaluator` gives each its meaning."""

from __future__ import annotations

from functools import cache
from typing import ClassVar, Self

import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

Range = tuple[sp.Symbol, sp.Expr | int, sp.Expr | int]
"""A variable and its two ends. An integer variable takes whole values only."""

_LONGEST_LIST = 6


def own_symbol(name: str, **assumptions: bool) -> sp.Symbol:
    """Returns a symbol of the compiler's own, which equals none that stands for a user's name."""
    return sp.Symbol(name, **({"real": True, "own": True} | assumptions))


class Opaque(sp.Expr):
    """An expression that SymPy carries along and never tries to work out."""

    is_commutative = True
    is_number = False

    def _eval_evalf(self, precision: int) -> None:
        return None


class Supplied(Opaque):
    """What only the runtime can give. It may stand in a given, such as a record, but in no definition."""

    def has(self, *patterns: object) -> bool:
        """Hides its cases from SymPy, which would move them out of a condition, and away from their variables."""
        return patterns != (sp.Piecewise,) and bool(super().has(*patterns))


class Defined(sp.Function):
    """A function that is short for a plain expression."""

    def definition(self) -> sp.Expr:
        raise NotImplementedError

    def domain(self) -> sp.Basic:
        """Returns the condition under which it has a value, if its definition does not show that."""
        return sp.true

    def without_cases(self) -> tuple[Self, dict[sp.Symbol, sp.Expr]]:
        """Returns it with a symbol for each argument that has cases, which SymPy would multiply out, and those."""
        held = {
            a: own_symbol(f"argument {i}")
            for i, a in enumerate(self.args)
            if isinstance(a, sp.Expr) and a.has(sp.Piecewise)
        }
        return self.func(*(held.get(a, a) for a in self.args)) if held else self, {s: a for a, s in held.items()}

    def _eval_is_real(self) -> bool:
        return True

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return self.definition()._eval_evalf(precision + 200) if self.is_number else None

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return self.definition().diff(variable)


def spelled_out(expression: sp.Basic) -> sp.Basic:
    """Returns the expression with each `Defined` function replaced by its definition.

    What is `Supplied` stays as it is, and so does an indicator of it: SymPy cannot fold the cases that it hides.
    """

    @cache
    def spelled(part: sp.Basic) -> sp.Basic:
        if isinstance(part, Supplied) or (isinstance(part, Indicator) and part.has(Supplied)):
            return part
        parts = tuple(map(spelled, part.args))
        whole = part if parts == part.args else part.func(*parts)
        return spelled(whole.definition()) if isinstance(whole, Defined) else whole

    return spelled(expression)


class Indicator(Defined):
    """1 where a condition holds, and otherwise 0. Where it is 0 so is a product with it, defined or not."""

    @classmethod
    def eval(cls, condition: sp.Basic) -> sp.Expr | None:
        return {sp.true: sp.S.One, sp.false: sp.S.Zero}.get(condition)

    def definition(self) -> sp.Expr:
        return sp.Piecewise((1, self.args[0]), (0, True))

    def _latex(self, printer: LatexPrinter) -> str:
        return rf"\mathbf{{1}}\left[{printer._print(self.args[0])}\right]"


class _AsWritten:
    """SymPy would move a `Piecewise` in the body out of any inner operator, even one that binds its variable."""

    def __new__(cls, body: sp.Expr, *limits: Range | sp.Tuple) -> Self:
        made: Self = sp.Expr.__new__(cls, sp.S(body), *(sp.Tuple(*limit) for limit in limits))
        return made

    is_commutative = True


class Integral(_AsWritten, sp.Integral):
    """An integral whose body stays as it is written."""

    @property
    def is_number(self) -> bool:
        """SymPy integrates a number just to print or compare it, which takes minutes unless it is this plain."""
        is_smooth = not self.function.has(sp.Integral, sp.Piecewise, sp.Min, sp.Max, sp.Abs, Indicator)
        return bool(len(self.limits) == 1 and self.has_finite_limits and is_smooth and super().is_number)

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        """SymPy looks its quadrature up by the exact class."""
        plain = sp.Expr.__new__(sp.Integral, *self.args)
        plain.is_commutative = True
        found = plain.evalf(precision // 3) if plain.is_number else plain
        return None if found.has(sp.Integral) else found


class Sum(_AsWritten, sp.Sum):
    """A sum whose body stays as it is written."""


class HasValue(Boolean):
    """The condition that an expression is defined."""

    def _latex(self, printer: LatexPrinter) -> str:
        return rf"{printer._print(self.args[0])} \mathrm{{\ is\ known}}"


class Constant(Defined):
    """A real number that is written with functions, or complex numbers, which only SymPy can evaluate."""

    def definition(self) -> sp.Expr:
        return self.args[0]

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"({printer._print(self.args[0])})"

    def _latex(self, printer: LatexPrinter) -> str:
        return str(printer._print(self.args[0]))


class Label(sp.AtomicExpr):
    """A text as a value: a grade, or the name of a design."""

    is_commutative = True
    text: str

    def __new__(cls, text: str) -> Label:
        self: Label = sp.AtomicExpr.__new__(cls)
        self.text = str(text)
        return self

    def _hashable_content(self) -> tuple[str]:
        return (self.text,)

    def _sympystr(self, printer: StrPrinter) -> str:
        return repr(self.text)


class Operator(Opaque):
    """Mathematics that SymPy cannot work with, so that a form which holds one is not a closed form."""

    is_real = True
    is_approximate: ClassVar[bool] = False
    """Whether the evaluator finds it by a numerical method."""
    has_floor: ClassVar[bool] = False
    """Whether that method's error has a least size, below which it cannot tell a value from 0."""

    def __new__(cls, *operands: sp.Basic | int) -> Self:
        made: Self = sp.Expr.__new__(cls, *(sp.sympify(operand, strict=True) for operand in operands))
        return made


class Notated(Operator):
    """An operator that is typeset by putting its operands into `notation`, in place of each `%(0)s`, `%(1)s`, ..."""

    notation: ClassVar[str]

    def _latex(self, printer: LatexPrinter) -> str:
        return self.notation % {str(i): printer._print(operand) for i, operand in enumerate(self.args)}


class Binding(Operator):
    """An operator with variables of its own. As a rule there is one, which is its second operand."""

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.args[1]]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set().union(*(operand.free_symbols for operand in self.args)) - set(self.bound_symbols)


class Entry(Operator):
    """Entry(table, i, ...): an item of nested tuples or of a supplied array, from 1. Outside it is undefined."""


class Over(Operator):
    """An operator on a body, as a variable runs over a range. `near` is a size to search around, if not 1."""

    is_approximate = True
    notation: ClassVar[str]
    """LaTeX, with the fields `body`, `variable`, `span` and `extra`."""

    def __new__(cls, body: sp.Basic, span: Range | sp.Tuple, extra: sp.Expr | int = 1) -> Self:
        return super().__new__(cls, body, sp.Tuple(*span), extra)

    @property
    def function(self) -> sp.Basic:
        return self.args[0]

    @property
    def limits(self) -> tuple[sp.Tuple]:
        return (self.args[1],)

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.args[1][0]]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        body, (variable, *ends), extra = self.args
        return set(body.free_symbols - {variable}).union(*(part.free_symbols for part in (*ends, extra)))

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{type(self).__name__}({', '.join(map(printer._print, self.args[: 2 + ('extra' in self.notation)]))})"

    def _latex(self, printer: LatexPrinter) -> str:
        body, (variable, low, high), extra = self.args
        name, start, end = map(printer._print, (variable, low, high))
        span = rf"{start} \le " * (low != -sp.oo) + name + rf" \le {end}" * (high != sp.oo)
        span = rf"{name} \ge {start}" if high == sp.oo and low != -sp.oo else span
        return self.notation % {"body": printer._print(body), "span": span, "extra": printer._print(extra)}


class Largest(Over):
    """Largest(body, range, near): the least upper bound of the body, where it is defined."""

    notation = r"\max_{%(span)s}\left(%(body)s\right)"


class Supremum(Largest):
    """Supremum(body, range, (near, start)): the same, searched for with those directly inside it from a candidate."""


class Smallest(Over):
    """Smallest(body, range, near): the greatest lower bound of the body, where it is defined."""

    notation = r"\min_{%(span)s}\left(%(body)s\right)"


class Peak(Over):
    """Peak(body, range, near): the first place at which the body is largest."""

    notation = r"\mathrm{arg} \, \max_{%(span)s} \, %(body)s"


class First(Over):
    """First(condition, range, near): the greatest lower bound of the places where it holds, if there are any."""

    notation = r"\inf\left\{%(span)s \mid %(body)s\right\}"


class Last(Over):
    """Last(condition, range, near): the least upper bound of the places where it holds, if there are any."""

    notation = r"\sup\left\{%(span)s \mid %(body)s\right\}"


class Onset(Over):
    """Onset(inequality, range, start): the least place where it holds, if it holds from there on and not before."""

    notation = First.notation


class LeastRoot(Over):
    """LeastRoot(body, range, (start, count)): the least place where it is 0, or jumps over 0.

    The start is a candidate, and `count` trials look for an earlier one.
    """

    notation = r"\min\left\{%(span)s \mid %(body)s = 0\right\}"


class Edge(Over):
    """Edge(condition, range, start): the last whole number at which it holds, if it holds up to one and not after.

    It is one less than the range if it never holds. Otherwise it is such an edge found by going out from `start`.
    """

    notation = r"\max\left\{%(span)s \mid %(body)s\right\}"


class Nth(Over):
    """Nth(condition, range, n): the n-th whole number at which it holds. Only n may vary."""

    is_approximate = False
    notation = r"\left\{%(span)s \mid %(body)s\right\}_{(%(extra)s)}"


class Those(Over):
    """Those(condition, range, labels): the labels of the whole numbers at which it holds, as one text."""

    is_approximate = False
    notation = r"\left\{%(span)s \mid %(body)s\right\}"


class Expectation(Operator):
    """Expectation(body, variables, correlations): the body's mean. Given a condition for a body, its probability.

    A continuous variable is (symbol, x(0)), where the measure x(z) is its value at the normal score z. A discrete
    one is (symbol, x_1, p_1, count). A correlation is (i, j, that of the two variables' scores), from 0.
    """

    is_approximate = True

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [variable[0] for variable in self.args[1]]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.args[0].free_symbols | self.args[2].free_symbols) - set(self.bound_symbols)

    @property
    def is_probability(self) -> bool:
        return not isinstance(self.args[0], sp.Expr)

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{'Pr' if self.is_probability else 'E'}({printer._print(self.args[0])})"

    def _latex(self, printer: LatexPrinter) -> str:
        notation = r"\Pr\left(%s\right)" if self.is_probability else r"\mathbb{E}\left[%s\right]"
        return str(notation % printer._print(self.args[0]))


class Summit(Operator):
    """Summit(body, variables, starts, j): variable j, from 0, at the smooth peak that is reached from the starts."""

    is_approximate = True
    notation: ClassVar[str] = r"\left[\mathrm{arg} \, \max_{%(variables)s} \, %(body)s\right]_{%(chosen)s}"

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return list(self.args[1])

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set((self.args[0].free_symbols - set(self.args[1])) | self.args[2].free_symbols)

    def _sympystr(self, printer: StrPrinter) -> str:
        chosen = ", ".join(printer._print(self.args[1][j]) for j in self.args[3:])
        return f"{type(self).__name__}({printer._print(self.args[0])})[{chosen}]"

    def _latex(self, printer: LatexPrinter) -> str:
        body, variables, _, *chosen = self.args
        listed = {"variables": variables, "body": [body], "chosen": [variables[j] for j in chosen]}
        return self.notation % {key: ", ".join(map(printer._print, parts)) for key, parts in listed.items()}


class Highest(Summit):
    """The same for a bounded body with corners, whose variables have one unit: where it is highest of all."""


class InverseCurvature(Summit):
    """InverseCurvature(body, variables, starts, j, k): an entry of the inverse of minus the Hessian at that peak."""

    notation = r"\left[\left(-\nabla^2 %(body)s\right)^{-1}_{\max}\right]_{%(chosen)s}"


class Farthest(Binding, Notated):
    """Farthest(body, margin, variables, starts, sizes, centre): the body's peak where the margin is at least 0.

    It has no value unless the starts are at such a peak, on the region's edge. `sizes` are the variables' scales.
    If the starts have no value, one is looked for from the centre, which is inside the region.
    """

    is_approximate = True
    notation = r"\max\left\{%(0)s \mid %(1)s \ge 0\right\}"

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return list(self.args[2])

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"Largest({printer._print(self.args[0])}, {printer._print(self.args[1])} >= 0)"


class Best(Binding):
    """Best(body, condition, domains, count, j): variable j, from 0, where the body is least and the condition holds.

    A domain is (variable, whether it is a range, its bounds or values, a candidate). `count` trials challenge that.
    """

    is_approximate = True

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [domain[0] for domain in self.args[2]]

    def _sympystr(self, printer: StrPrinter) -> str:
        body, condition, domains, _, j = self.args
        return f"Best({printer._print(body)}, {printer._print(condition)})[{printer._print(domains[j][0])}]"

    def _latex(self, printer: LatexPrinter) -> str:
        body, condition, domains, _, j = self.args
        within = [
            rf"{printer._print(x)} \in "
            + (r"\left[%s\right]" if is_range else r"\left\{%s\right\}")
            % ", ".join([*map(printer._print, values[:_LONGEST_LIST]), *[r"\ldots"] * (len(values) > _LONGEST_LIST)])
            for x, is_range, values, _ in domains
        ]
        where = r",\; ".join([*within, *[printer._print(condition)] * (condition is not sp.true)])
        chosen = printer._print(domains[j][0])
        return rf"\mathrm{{arg}}_{{{chosen}}} \min\left\{{{printer._print(body)} \mid {where}\right\}}"


class Pointwise(Notated):
    """Its argument, which the evaluator can find only for one set of values of the bound variables at a time."""

    is_approximate = True
    notation = "%(0)s"

    def _sympystr(self, printer: StrPrinter) -> str:
        return str(printer._print(self.args[0]))


class DividedDifference(Operator):
    """The divided difference of exp at some nodes. Where nodes coincide it is the limit."""

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"exp[{', '.join(map(printer._print, self.args))}]"

    def _latex(self, printer: LatexPrinter) -> str:
        nodes = [printer._print(node) for node in self.args]
        nodes = nodes if len(nodes) <= _LONGEST_LIST else [*nodes[:2], r"\ldots", *nodes[-2:]]
        return rf"\exp\left[{', '.join(nodes)}\right]"
