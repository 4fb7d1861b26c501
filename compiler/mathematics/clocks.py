"""Waits on clocks whose speed varies, events that are repaired, and what is read from a distribution function."""

from __future__ import annotations

import sympy as sp
from sympy.printing.latex import LatexPrinter

from resilspec.compiler.mathematics.operators import Binding, Notated, Operator, Over, Peak
from resilspec.compiler.mathematics.times import Wait


class ClockedWait(Wait):
    """ClockedWait(F(C(u)), u): the wait until the clock C has advanced by a draw from the distribution function F.

    F may jump. The wait starts at time 0, or in a sum when the term before it is over.
    """

    def _latex(self, printer: LatexPrinter) -> str:
        law, u = self.args
        start, end = (law.args[1].xreplace({u: time}) for time in (sp.Symbol("s"), sp.Symbol("s") + u))
        return Wait(law.measure(end - start), u)._latex(printer)


class FirstOutage(Wait):
    """FirstOutage(HasHeld(gate, u), u): the first time at which the gate holds."""


class Alternating(Binding, Notated):
    """Alternating(p, rate, u, repair rate): a state that is down at time 0 with the probability p.

    It goes down at a rate, which is constant in the time u but for steps, and comes up at the repair rate.
    """

    notation = r"\left[0 \to 1: %(1)s, \: 1 \to 0: %(3)s, \: \Pr(1 \text{ at first}) = %(0)s\right]"

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.args[2]]


class AtLeast(Operator):
    """AtLeast(k, states...): the state that is down while k of these are."""

    def _latex(self, printer: LatexPrinter) -> str:
        needed, *states = map(printer._print, self.args)
        return rf"\mathbf{{1}}\left[{' + '.join(states)} \ge {needed}\right]"


class HasHeld(Notated):
    """HasHeld(state, t): the probability that a state has been down at some time up to t."""

    is_approximate = True
    notation = r"\Pr\left(%(0)s = 1 \text{ at some time up to } %(1)s\right)"

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return FirstHolds(*self.args) * self.args[1].diff(variable)


class FirstHolds(Operator):
    """The derivative in t of `HasHeld`."""

    is_approximate = True


class UnderRepair(Operator):
    """UnderRepair(W, repair rate, t): the chance of being in a repair at t, as waits like W and repairs alternate."""

    is_approximate = True

    def _latex(self, printer: LatexPrinter) -> str:
        wait, rate, t = map(printer._print, self.args)
        cycles = rf"\sum_{{j \le k}} \left({wait}_j + R_j\right)"
        return rf"\sum_{{k \ge 1}} \Pr\left(0 < {cycles} - {t} \le R_k\right), \quad R_j \sim \mathrm{{Exp}}({rate})"


class Area(Over):
    """Area(body, range from 0 to infinity, near): the integral of a body that never rises."""

    def _latex(self, printer: LatexPrinter) -> str:
        return str(printer._print(sp.Integral(self.function, *self.limits)))

    notation = ""


class Mode(Peak):
    """Mode(density, range from 0 to infinity, near): the peak of a measure that is defined as a derivative."""


class Steepest(Over):
    """Steepest(body, range from 0 to infinity): the first place at which it rises fastest, apart from its jumps."""

    notation = r"\mathrm{arg} \, \max_{%(span)s} \, %(body)s^{\prime}"


class SlopeAfter(Over):
    """SlopeAfter(body, (u, t, t)): its derivative in u, as u falls to t."""

    notation = ""

    def _latex(self, printer: LatexPrinter) -> str:
        u, t, _ = self.limits[0]
        return str(printer._print(sp.Limit(sp.Derivative(self.function, u), u, t, "+")))
