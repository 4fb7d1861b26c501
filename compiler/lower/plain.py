"""A formula as one line of plain text, for docstrings and comments."""

import re
from collections.abc import Iterable

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from resilspec.compiler.lower.names import snake_case
from resilspec.compiler.mathematics.measure import Use
from resilspec.compiler.mathematics.operators import Defined, Entry, Label, Operator

_RANGE = "{1[0]} = {1[1]}..{1[2]}"
_NOTATION = {
    "Largest": f"max({{0}} for {_RANGE})",
    "Smallest": f"min({{0}} for {_RANGE})",
    "Peak": f"argmax({{0}} for {_RANGE})",
    "Mode": f"argmax({{0}} for {_RANGE})",
    "Steepest": f"argmax(d({{0}})/d{{1[0]}} for {_RANGE})",
    "Area": f"integral({{0}} for {_RANGE})",
    "First": f"first({_RANGE} where {{0}})",
    "Onset": f"first({_RANGE} where {{0}})",
    "LeastRoot": f"first({_RANGE} where {{0}} == 0)",
    "Last": f"last({_RANGE} where {{0}})",
    "Edge": f"last({_RANGE} where {{0}})",
    "Those": f"all({_RANGE} where {{0}})",
    "Nth": f"all({_RANGE} where {{0}})[{{2}}]",
    "Limit": "limit({0} as {1} -> {2})",
    "Wait": "wait(Pr(W <= {1}) = {0})",
    "Indicator": "1[{0}]",
    "HasValue": "known({0})",
    "NormalCdf": "Phi({0})",
    "NaN": "undefined",
    "Infinity": "inf",
    "NegativeInfinity": "-inf",
}
"""By the name of the class. The fields are its operands."""


class _Printer(StrPrinter):
    def _print(self, part: object, **options: object) -> str:
        if isinstance(part, sp.Basic) and (notation := _NOTATION.get(type(part).__name__)):
            return notation.format(*(self._each(x) if isinstance(x, sp.Tuple) else self._print(x) for x in part.args))
        text, kind = str(super()._print(part, **options)), type(part).__name__
        if isinstance(part, Use):
            return _without_latex(part.measure.name) + text.removeprefix(part.measure.name)
        if isinstance(part, Operator | Defined | sp.Min | sp.Max | sp.Abs | sp.Mod) and text.startswith(kind):
            return snake_case(kind) + text.removeprefix(kind)
        return _without_latex(text) if isinstance(part, sp.Symbol) else text

    def _each(self, parts: Iterable[sp.Basic]) -> list[str]:
        return [self._print(part) for part in parts]

    def _as_ordered_terms(self, whole: sp.Add, order: str | None = None) -> list[sp.Expr]:
        terms = super()._as_ordered_terms(whole, order)
        return sorted(terms, key=lambda term: term.as_coeff_Mul()[0].is_negative is True)

    def _print_Rational(self, number: sp.Rational) -> str:
        return f"{number.p}/{number.q}" if 10**30 % number.q else repr(float(number))

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        rows = (self._print(v) + (" otherwise" if c is sp.true else f" if {self._print(c)}") for v, c in cases.args)
        return f"{{{'; '.join(rows)}}}"

    def _print_Relational(self, relation: sp.Rel) -> str:
        sides = sorted(relation.args, key=lambda side: isinstance(side, Label))
        return f" {relation.rel_op} ".join(map(self._print, sides))

    def _connected(self, whole: sp.And | sp.Or) -> str:
        parts = (f"({self._print(x)})" if isinstance(x, sp.And | sp.Or) else self._print(x) for x in whole.args)
        return f" {type(whole).__name__.lower()} ".join(parts)

    _print_And = _print_Or = _connected

    def _print_Not(self, negation: sp.Not) -> str:
        return f"not {self.parenthesize(negation.args[0], PRECEDENCE['Relational'])}"

    def _ranging(self, whole: sp.Sum | sp.Product | sp.Integral) -> str:
        ranges = "".join(" for {} = {}..{}".format(*self._each(limit)) for limit in whole.limits)
        return f"{type(whole).__name__.lower()}({self._print(whole.function)}{ranges})"

    _print_Sum = _print_Product = _print_Integral = _ranging

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        text = self._print(derivative.expr)
        for variable in derivative.variables:
            text = f"d({text})/d{self._print(variable)}"
        return text

    def _print_Ranked(self, ranked: Operator) -> str:
        rank, *times = self._each(ranked.args)
        return {"1": "min", str(len(times)): "max"}.get(rank, f"least_{rank}") + f"({', '.join(times)})"

    def _print_Entry(self, entry: Entry) -> str:
        return f"{self._print(entry.args[0])}[{', '.join(map(self._print, entry.args[1:]))}]"


def _without_latex(name: str) -> str:
    name = re.sub(r"\\(?:math[a-z]+|text|operatorname)\b", "", name)
    name = re.sub(r"\\(hat|bar|tilde|overline) ?\{?(\\?[^\W_]+)\}?", r"\2_\1", name)
    return re.sub(r"[\\{}]", "", re.sub(r"\^?\{?(?:\*|\\ast)", "_star", name)).replace("^", "_")


def plain(form: sp.Basic) -> str:
    """Returns the formula with powers as the spec writes them, and with spaces where a line may break."""
    text = _Printer().doprint(form).replace("**", "^").replace("*", " * ")
    return re.sub(r"(?<=\))/(?!d\w)|/(?=\()", " / ", text)
