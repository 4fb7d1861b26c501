"""A declared distribution's functions, each as one node in an expression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Self

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from resilspec.compiler.mathematics.declared import Declared
from resilspec.compiler.mathematics.families import FAMILIES, Continuous
from resilspec.compiler.mathematics.operators import Indicator, Label, own_symbol
from resilspec.compiler.mathematics.substitution import least
from resilspec.compiler.nodes import RUNTIME_FUNCTIONS, NormalCdf, node
from resilspec.runtime.distributions import functions


class OfDistribution(Declared):
    """Its arguments are the distribution's name, its family, its standard parameters, and a value."""

    letter: ClassVar[str]
    variable: ClassVar[str] = "x"
    meaning: ClassVar[str]

    @classmethod
    def of(cls, name: str, family: str, parameters: Sequence[object], argument: sp.Expr = sp.S.Zero) -> Self:
        made: Self = cls(Label(name), Label(family), node(tuple(parameters)), argument)
        return made

    @property
    def formulas(self) -> Continuous | None:
        """The formulas of its family, or None for a discrete distribution."""
        found = FAMILIES[self.args[1].text]
        return found(*self.args[2]) if issubclass(found, Continuous) else None

    @property
    def _outcomes(self) -> list[tuple[sp.Expr, sp.Expr]]:
        return list(zip(*self.args[2], strict=True))

    def _listed_tail(self, x: sp.Expr, upper: bool) -> sp.Expr:
        return sp.Add(*(p * Indicator(value > x if upper else value <= x) for value, p in self._outcomes))

    def explained(self) -> tuple[sp.Basic, str]:
        general = self.at(own_symbol(self.variable))
        words = f"{self.meaning.format(self.title)} Its distribution is {self.args[1].text}."
        return sp.Eq(general, general.definition(), evaluate=False), words

    def _symbol(self, printer: LatexPrinter) -> str:
        return f"{self.letter}_{{{super()._symbol(printer)}}}"

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{RUNTIME_FUNCTIONS[type(self)].__name__}({self.title}, {printer._print(self.argument)})"


class Cdf(OfDistribution):
    letter, meaning = "F", "The probability that {} is at most x."

    def definition(self) -> sp.Expr:
        formulas = self.formulas
        return formulas.tail(self.argument, False) if formulas else self._listed_tail(self.argument, False)


class Exceedance(OfDistribution):
    letter, meaning = "S", "The probability that {} is above x."

    def definition(self) -> sp.Expr:
        formulas = self.formulas
        return formulas.tail(self.argument, True) if formulas else self._listed_tail(self.argument, True)


class Quantile(OfDistribution):
    letter, variable, meaning = "Q", "p", "The least value of {} with probability p at or below it."

    def definition(self) -> sp.Expr:
        p = self.argument
        if formulas := self.formulas:
            return sp.Piecewise((formulas.low, p <= 0), (formulas.high, p >= 1), (formulas.quantile(p), True))
        reached = ((x, (self._listed_tail(x, False) >= p) & (chance > 0)) for x, chance in self._outcomes)
        return least(*(sp.Piecewise(case, (sp.oo, True)) for case in reached))

    def domain(self) -> sp.Basic:
        return (self.argument >= 0) & (self.argument <= 1)


class AtScore(OfDistribution):
    letter, variable, meaning = "x", "z", "The value of {} whose normal score is z."

    def definition(self) -> sp.Expr:
        if formulas := self.formulas:
            return formulas.at_score(self.argument)
        above = NormalCdf(-self.argument)
        reached = ((x, (self._listed_tail(x, True) <= above) & (chance > 0)) for x, chance in self._outcomes)
        return least(*(sp.Piecewise(case, (sp.oo, True)) for case in reached))


class Mean(OfDistribution):
    """Its last argument is not used."""

    letter, meaning = "m", "The mean of {}."

    def definition(self) -> sp.Expr:
        formulas = self.formulas
        return formulas.mean if formulas else sp.Add(*(x * p for x, p in self._outcomes))

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"mean({self.title})"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        return self._symbol(printer) + (f"^{{{exp}}}" if exp else "")


RUNTIME_FUNCTIONS |= {
    Cdf: functions.cdf,
    Exceedance: functions.exceedance,
    Quantile: functions.quantile,
    AtScore: functions.at_score,
    Mean: functions.mean,
}


def is_traceable(function: Declared) -> bool:
    """Returns whether its kernel can be compiled into a loop. The others need SciPy."""
    if not isinstance(function, OfDistribution):
        return True
    return isinstance(function, Cdf | Exceedance) and getattr(FAMILIES[function.args[1].text], "keeps_digits", False)
