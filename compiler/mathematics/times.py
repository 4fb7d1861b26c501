"""Random times that are made of independent waits, and the probability that one has come by t.

A time runs from 0 to infinity, which stands for never. A measure that is defined as a `Wait` is one random
variable, wherever it is used.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from resilspec.compiler.mathematics.operators import Binding, Notated, Operator

_LONGEST_LIST = 8


def _listed(times: Sequence[sp.Basic], printer: LatexPrinter, separator: str = ", ") -> str:
    shown = times if len(times) <= _LONGEST_LIST else [*times[: _LONGEST_LIST - 2], None, times[-1]]
    return separator.join(r"\ldots" if time is None else printer._print(time) for time in shown)


class RandomTime(Operator):
    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        """The times that it is made of."""
        return tuple(self.args)


class Wait(RandomTime, Binding, Notated):
    """Wait(F, u): a time that is u at most with the probability F, independently of all other waits.

    F is smooth for u above 0. It may start above 0, and end below 1.
    """

    notation = r"\left[W \mid \Pr\left(W \le %(1)s\right) = %(0)s\right]"

    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        return ()


class Ranked(RandomTime):
    """Ranked(k, times...): the k-th least of the times."""

    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        return tuple(self.args[1:])

    def _latex(self, printer: LatexPrinter) -> str:
        rank = self.args[0]
        name = r"\min" if rank == 1 else r"\max" if rank == len(self.parts) else rf"\min_{{({printer._print(rank)})}}"
        return rf"{name}\left({_listed(self.parts, printer)}\right)"


class Negated(RandomTime, Notated):
    """A time that has come at the moment asked about just if this one has not. Only ranks may hold it."""

    notation = r"\begin{cases} \infty & \text{for}\: %(0)s \le t \\ 0 & \text{otherwise} \end{cases}"


class InOrder(RandomTime):
    """The last of the times if none is earlier than the one before it, and otherwise never."""

    def _latex(self, printer: LatexPrinter) -> str:
        last, order = printer._print(self.args[-1]), _listed(self.parts, printer, r" \le ")
        return rf"\begin{{cases}} {last} & \text{{for}}\: {order} \\ \infty & \text{{otherwise}} \end{{cases}}"


class Total(RandomTime):
    """The sum of waits that nothing else uses."""

    def _latex(self, printer: LatexPrinter) -> str:
        return _listed(self.parts, printer, " + ")


class Cancelling(Notated):
    """Its argument: a closed form whose terms cancel in floats, and which is its limit where two rates are equal."""

    notation = "%(0)s"

    def _sympystr(self, printer: StrPrinter) -> str:
        return str(printer._print(self.args[0]))


class ChanceBy(Notated):
    """ChanceBy(T, t): the probability that the random time T is t at most."""

    notation = r"\Pr\left(%(0)s \le %(1)s\right)"

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return DensityAt(*self.args) * self.args[1].diff(variable)

    def _sympystr(self, printer: StrPrinter) -> str:
        return "Pr({} <= {})".format(*map(printer._print, self.args))


class DensityAt(Operator):
    """DensityAt(T, t): the derivative in t of `ChanceBy`."""


class ChanceGiven(Operator):
    """ChanceGiven(T, t, W, is_over): `ChanceBy`, given that the wait W is t at most, or given that it is longer.

    Where W cannot be over by t, this is the limit as t and those of W's parameters that are 0 fall to 0.
    """

    def _sympystr(self, printer: StrPrinter) -> str:
        time, t, wait = map(printer._print, self.args[:3])
        return f"Pr({time} <= {t} | {wait} {'<=' if self.args[3] else '>'} {t})"

    def _latex(self, printer: LatexPrinter) -> str:
        (time, t, wait), relation = map(printer._print, self.args[:3]), r"\le" if self.args[3] else ">"
        return rf"\Pr\left({time} \le {t} \mid {wait} {relation} {t}\right)"


class ChanceWith(Operator):
    """ChanceWith(T, t, W, has_happened): `ChanceBy`, if the event W has happened at time 0, or if it never does."""

    def _sympystr(self, printer: StrPrinter) -> str:
        time, t, event = map(printer._print, self.args[:3])
        return f"Pr({time} <= {t} | {event} {'at once' if self.args[3] else 'never'})"

    def _latex(self, printer: LatexPrinter) -> str:
        (time, t, event), when = map(printer._print, self.args[:3]), "at once" if self.args[3] else "never"
        return rf"\Pr\left({time} \le {t} \mid {event} \text{{ {when}}}\right)"
