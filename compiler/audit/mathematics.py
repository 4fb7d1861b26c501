"""SymPy expressions as LaTeX that pdfLaTeX, MathJax and MathML converters all take. Names stay text."""

import re
from collections.abc import Sequence
from decimal import Decimal
from functools import cache
from itertools import islice

import sympy as sp
from sympy.core.operations import LatticeOp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from resilspec.compiler.audit import lines
from resilspec.compiler.audit.findings import Formula
from resilspec.compiler.mathematics.operators import Defined, Entry, Label
from resilspec.compiler.nodes import Body, Call, Data, Field
from resilspec.runtime.storage import digest

GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi
        psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
_COMMANDS = {*GREEK.values(), "hat", "bar", "tilde", "overline", "mathrm", "mathbf", "mathcal", "mathbb", "ell"}
_COMMANDS |= {"operatorname", "text", "max", "min", "infty", "Pr", "varphi", "varepsilon", "le", "ge", "mid", "ast"}
_ESCAPES = {c: f"\\{c}" for c in "{}$%#&_ "} | {"\\": r"\backslash{}", "^": r"\wedge{}", "~": r"\sim{}", "`": "'"}
_ESCAPES["."] = r"\text{.}"  # Or it would be spaced as an operator.
_MARKED = re.compile(
    r"(?P<letter>[^\W\d_]+?)(?P<accent>hat|bar)?(?:(?P<number>[0-9]+)|_(?P<below>[\w,+-]+))?"
    r"(?:(?P<star>\^?\*)|(?P<primes>'*))(?:\((?P<owner>[^()]+)\))?"
)
_LOW_BRACKETS = re.compile(r"\\left\(((?:(?!\\(?:left|right|frac|sum|int|prod|begin|sqrt)).)*)\\right\)")
_MOST_LINES = 16
_MOST_CHARACTERS = 4000
_MOST_PARTS = 1500
_MOST_ITEMS = 12


def upright(text: str) -> str:
    return rf"\mathrm{{{''.join(_ESCAPES.get(c, c if c.isprintable() else ' ') for c in text)}}}"


def _letter(name: str) -> str | None:
    name = GREEK.get(name, name)
    return rf"\{name}" if name in GREEK.values() else name if re.fullmatch("[A-Za-z]", name) else None


def _is_own_latex(name: str) -> bool:
    """A derivation may write a symbol's name in LaTeX, but with no command that could do more than typeset."""
    depths = [name[:end].count("{") - name[:end].count("}") for end in range(1, len(name) + 1)]
    return (
        re.fullmatch(r"[A-Za-z0-9\\{}^_*+,'|() -]+", name) is not None
        and re.search(r"[\\{^]", name) is not None
        and set(re.findall(r"\\([A-Za-z]*)", name)) <= _COMMANDS
        and not re.search(r"[_^]([_^}]|$)|([_^])(\w|\{[^{}]*\})\2", name)
        and min(depths) == depths[-1] == 0
    )


def name_latex(name: str) -> str:
    """Returns a symbol's name typeset: `mu_sea`, `muhat_sea`, `p^*(levee)` and `x_T'` are letters with marks."""
    if (applied := re.fullmatch(r"([a-z]{2,}(?:_[a-z]+)?)\(([^()]+)\)", name)) and not _letter(applied[1]):
        return f"{upright(applied[1])}({name_latex(applied[2])})"
    if (marked := _MARKED.fullmatch(name.replace("'bar", "bar'"))) and (letter := _head(marked["letter"])):
        words = (marked["number"] or marked["below"] or "").split("_")
        below = map(_subscript, words) if all(map(_is_index, words)) else [upright("_".join(words))]
        listed = ",".join(filter(None, [*below, marked["owner"] and name_latex(marked["owner"])]))
        letter = rf"\{marked['accent']}{{{letter}}}" if marked["accent"] else letter
        return letter + (r"^{\ast}" if marked["star"] else marked["primes"]) + f"_{{{listed}}}" * bool(listed)
    if _is_own_latex(name):
        named = re.sub(r"(?<![\\A-Za-z])[A-Za-z]{2,}", lambda word: _letter(word[0]) or word[0], name)
        return re.sub(r"\^\*", r"^{\\ast}", named)
    return upright(name)


def _head(word: str) -> str | None:
    return upright(word) if re.fullmatch("[A-Z]{2,3}", word) else _letter(word)


def _is_index(word: str) -> bool:
    return bool(_letter(word) or re.fullmatch("[A-Za-z]{0,2}[0-9,+-]*", word))


def _subscript(index: str) -> str:
    return _letter(index) or index


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return name_latex(symbol.name)

    _print_Dummy = _print_Symbol

    def _hprint_Function(self, name: str) -> str:
        return name_latex(name).replace(r"\mathrm", r"\operatorname", 1) if not _is_own_latex(name) else name

    def _print_Rational(self, number: sp.Rational) -> str:
        if (max(abs(number.p), number.q) <= 12 and number.q not in (5, 10)) or (
            number.q == 1 and abs(number.p) < 10**9
        ):
            return str(super()._print_Rational(number))
        return self._print_Float(number) if _is_decimal(number) else str(super()._print_Rational(number))

    def _print_Float(self, number: sp.Number) -> str:
        digits, _, exponent = f"{Decimal(str(sp.N(number, 15))).normalize():g}".partition("e")
        if exponent and 0 < int(exponent) < 6:
            return f"{float(number):.15g}"
        return rf"{digits} \cdot 10^{{{int(exponent)}}}".removeprefix(r"1 \cdot ") if exponent else digits

    def _print_Mul(self, product: sp.Mul) -> str:
        factor, rest = product.as_coeff_Mul()
        if factor.is_Rational and factor.q > 12 and abs(factor.p) > 1 and _is_decimal(factor):
            product = sp.Mul(sp.Float(factor, 20), *sp.Mul.make_args(rest), evaluate=False)
        return str(super()._print_Mul(product))

    def _as_ordered_terms(self, whole: sp.Add, order: str | None = None) -> list[sp.Expr]:
        terms = super()._as_ordered_terms(whole, order)
        return sorted(terms, key=lambda term: term.as_coeff_Mul()[0].is_negative is True)

    def _print_Tuple(self, items: Sequence[sp.Basic]) -> str:
        shown = [self._print(item) for item in items[:_MOST_ITEMS]] + [r"\ldots"] * (len(items) > _MOST_ITEMS)
        return rf"\left({', '.join(shown)}\right)"

    def _print_Label(self, label: Label) -> str:
        return upright(label.text)

    def _print_Entry(self, entry: Entry) -> str:
        return f"{self._print(entry.args[0])}_{{{', '.join(map(self._print, entry.args[1:]))}}}"

    def _print(self, part: object, **options: object) -> str:
        return upright("undefined") if part is sp.nan else str(super()._print(part, **options))

    def _print_Data(self, data: Data) -> str:
        return upright(sp.sstr(data)[:40])

    def _print_Call(self, call: Call) -> str:
        operands = call.args[2:]
        if not getattr(call.function, "is_elementwise", False):
            operands = sorted(call.free_symbols, key=str)  # The emitted code shows the rest.
        return upright(call.function.__name__) + (self._print_Tuple(operands) if operands else "()")

    def _print_Field(self, field: Field) -> str:
        key = field.args[1].value
        return f"{self._print(field.args[0])}" + (f".{upright(key)}" if isinstance(key, str) else f"[{key}]")

    def _print_Body(self, body: Body) -> str:
        return rf"{self._print(body.args[1])} \mapsto {self._print(body.args[2])}"

    def _helper_print_standard_power(self, power: sp.Pow, template: str) -> str:
        """A star or a prime is a superscript already, and LaTeX allows one."""
        base = self.parenthesize(power.base, PRECEDENCE["Pow"])
        if re.search(r"['^]", base) and not base.endswith(r"\right)") and not isinstance(power.base, sp.Derivative):
            return template % (rf"\left({base}\right)", self._print(power.exp))
        return str(super()._helper_print_standard_power(power, template))

    def _print_ExpBase(self, power: sp.exp, exp: str | None = None) -> str:
        """Cases or a further power would be too small to read in an exponent."""
        if not power.args[0].has(sp.Piecewise, sp.exp) and all(p.exp.is_Integer for p in power.args[0].atoms(sp.Pow)):
            return str(super()._print_ExpBase(power, exp))
        return rf"\exp{f'^{{{exp}}}' if exp else ''}\left({self._print(power.args[0])}\right)"

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        rows = [
            (self._print(value), r"\text{otherwise}" if holds is sp.true else rf"\text{{if}}\: {self._print(holds)}")
            for value, holds in (*cases.args, *[(sp.nan, sp.true)] * (cases.args[-1].cond is not sp.true))
        ]
        return r"\begin{cases} " + r" \\ ".join(map(" & ".join, rows)) + r" \end{cases}"

    def _print_Equality(self, equation: sp.Eq) -> str:
        return " = ".join(map(self._print, sorted(equation.args, key=lambda side: isinstance(side, Label))))

    def _print_Limit(self, limit: sp.Limit) -> str:
        return str(super()._print_Limit(limit)).replace(r"\infty^-", r"\infty")

    def _print_Function(self, function: sp.Function, exp: str | None = None) -> str:
        if isinstance(function, Defined):
            name = upright(re.sub("(?<=[a-z])(?=[A-Z])", " ", type(function).__name__).lower().replace(" ", "_"))
            return name + (f"^{{{exp}}}" if exp else "") + self._print_Tuple(function.args)
        return str(super()._print_Function(function, exp))


def _is_decimal(number: sp.Rational) -> bool:
    return bool(10**30 % number.q == 0 or number.q > 10**9)


def _latex(expression: sp.Basic) -> str:
    printer = _Printer({"ln_notation": True})
    printer._settings["mul_symbol_latex"] = f" {lines.TIMES} "
    return str(printer.doprint(expression)).replace(r"\limits", "")


def _settled(text: str) -> str:
    """Brackets around one low line need not grow, and look better if they do not."""
    return _LOW_BRACKETS.sub(r"(\1)", text)


def latex(expression: sp.Basic) -> str:
    return _settled(lines.without_times(_latex(expression)))


def has_at_most(count: int, expression: sp.Basic) -> bool:
    """Whether it has no more parts than this, as it is printed."""
    parts = sp.preorder_traversal(expression)
    for position, part in enumerate(islice(parts, count + 1)):
        if isinstance(part, Call) and not getattr(part.function, "is_elementwise", False):
            parts.skip()
        if position == count:
            return False
    return True


def formula(expression: sp.Basic, label: str = "") -> Formula:
    """Returns it in lines. What would fill pages is left out, and said to be; the text then ends in a digest of all."""
    is_equation = isinstance(expression, sp.Eq) and has_at_most(_MOST_PARTS, expression.lhs)
    left, whole = (latex(expression.lhs), expression.rhs) if is_equation else ("", expression)
    left = rf"{upright(label + ':')} \; {left}" if label else left
    if has_at_most(_MOST_PARTS, whole):
        written = _right_side(whole) if is_equation else _latex(whole)
        shown, text = [_settled(line) for line in lines.broken(written)], _text(expression)
    else:
        shown, text = [upright("(too long to print)")], ""
    if len(shown) > _MOST_LINES:
        shown = [*shown[: _MOST_LINES - 2], rf"\ldots {upright(f' ({len(shown) - _MOST_LINES + 2} more lines)')}"]
    if not 0 < len(text) < _MOST_CHARACTERS:
        text = f"{text[:_MOST_CHARACTERS] or '(too long to print)'} ... (digest {_digest(expression)[:16]})"
    first = f"{left} = {shown[0]}" if is_equation else left + shown[0]
    rest = (rf"\quad {line}" for line in shown[1:])
    return Formula((first, *rest), (f"{label}: " if label else "") + text, left if is_equation else "")


def _right_side(form: sp.Basic) -> str:
    """Returns what follows an equals sign. A lone case needs no brace."""
    if isinstance(form, sp.Piecewise) and len(form.args) == 1:
        return rf"{_latex(form.args[0].expr)} \quad \text{{if}}\: {_latex(form.args[0].cond)}\text{{, else undefined}}"
    return _latex(form) if isinstance(form, sp.Expr) else rf"\left({_latex(form)}\right)"


def _text(expression: sp.Basic) -> str:
    return " = ".join(map(sp.sstr, expression.args)) if isinstance(expression, sp.Eq) else str(sp.sstr(expression))


def _digest(expression: sp.Basic) -> str:
    """Returns a hash of an expression. Each distinct part is visited once, so it is quick however long the text."""

    @cache
    def visit(part: sp.Basic) -> str:
        operands = [visit(operand) for operand in part.args] or [sp.sstr(part)]
        is_unordered = isinstance(part, sp.Add | sp.Mul | LatticeOp)
        return digest(type(part).__name__, *(sorted(operands) if is_unordered else operands))

    return visit(expression)
