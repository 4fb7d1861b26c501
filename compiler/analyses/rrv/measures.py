"""The measures of Hashimoto, Stedinger and Loucks, stated once for every source of steps.

`measures` is the paper. Its probabilities are those of a random `Process`, or shares of the steps that were counted
along a record or a simulation (`counted.Counts`). The other modules only add closed forms and calls to the runtime.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import sympy as sp

from resilspec.compiler.analyses.rrv.question import Question
from resilspec.compiler.analyses.statements import Statements
from resilspec.compiler.derivation import Output
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.mathematics.processes import NoRun, Path, RunMaximum
from resilspec.compiler.nodes import Quotient
from resilspec.compiler.read.units import ONE, Unit
from resilspec.runtime.program import Answer

HASHIMOTO = "Hashimoto, Stedinger and Loucks (1982), Water Resources Research 18(1), 14-20"
TOLERANCE = 1e-10
Measures: TypeAlias = dict[str, Measure]
"""By the name of the output."""


class Steps(Protocol):
    """Steps that are each satisfactory (S) or in the failure set (F). A stay is an unbroken run of failed steps."""

    @property
    def question(self) -> Question: ...

    @property
    def state(self) -> Statements: ...

    def satisfactory(self) -> sp.Expr:
        """Returns Pr(X_t in S)."""

    def failed(self) -> sp.Expr:
        """Returns Pr(X_t in F)."""

    def entering(self) -> sp.Expr:
        """Returns Pr(X_t in S, X_t+1 in F)."""

    def worst(self) -> sp.Expr:
        """Returns the mean over the stays of the largest severity in each."""

    def severity(self) -> sp.Expr:
        """Returns the mean over the steps of the severity, which is 0 in S."""

    def clear(self) -> sp.Expr:
        """Returns Pr(X_1 in S, ..., X_H in S)."""


def measures(steps: Steps) -> Measures:
    """Returns all that the question asks for. A further output is one more `state`."""
    question, unit, found = steps.question, steps.question.unit, Measures()

    def state(under: Statements, output: str, symbol: str, meaning: str, form: sp.Expr, unit: Unit = ONE) -> Use:
        found[output] = under(symbol, meaning, form, unit=unit).measure
        found[output].tolerance = TOLERANCE
        return found[output]()

    often = steps.state.under("reliability", f"{HASHIMOTO}, eq. 1", steps.state.remark)
    alpha = state(often, "reliability", "alpha", "share of the steps that are satisfactory", steps.satisfactory())
    p = state(often, "failure_probability", "p", "share of the steps that fail", steps.failed())

    soon = steps.state.under("resiliency", f"{HASHIMOTO}, eqs. 3, 6 and 7")
    rho = state(soon, "failure_entry_probability", "rho", "chance that a stay starts at a step", steps.entering())
    state(soon, "mean_failure_duration", "T_F", "mean length of a stay, in steps", Quotient(p, rho))
    gamma = state(soon, "resiliency", "gamma", "chance that a failed step is the last of its stay", Quotient(rho, p))

    badly, further = steps.state.under("vulnerability", f"{HASHIMOTO}, eq. 10"), steps.state.under("further measures")
    if question.severity is not None:
        nu = state(badly, "vulnerability", "nu", "mean of the largest severity in a stay", steps.worst(), unit)
        meaning = "mean severity over all steps, with 0 for a satisfactory one"
        mean = state(further, "mean_severity", r"\bar{s}", meaning, steps.severity(), unit)
        meaning = "mean of the severity summed over a stay"
        state(further, "severity_per_stay", r"\bar{S}", meaning, Quotient(mean, rho), unit)
        if question.scale is not None:
            found["sustainability_index"] = sustainability(alpha, gamma, nu / question.scale)
    if question.horizon is not None:
        meaning = "chance that all of horizon_steps consecutive steps are satisfactory"
        state(further, "no_failure_probability", "P_H", meaning, steps.clear())
    return found


def sustainability(reliability: sp.Expr, resiliency: sp.Expr, relative_vulnerability: sp.Expr) -> Measure:
    """Returns Loucks's index, for a vulnerability that is a share of a total failure's."""
    index = reliability * resiliency * (1 - relative_vulnerability)
    meaning, scale = "sustainability index", reliability * resiliency
    return Measure("I", meaning, index, source="Loucks (1997)", tolerance=TOLERANCE, scale=scale)


_FIRST = ("reliability", "failure_probability", "resiliency", "vulnerability", "sustainability_index")
_ANSWERS = {
    "reliability": Answer("Reliability: steps that are satisfactory", form="share"),
    "resiliency": Answer("Resiliency: chance of recovery in a step", form="share"),
    "vulnerability": Answer("Vulnerability: mean worst severity of a failure"),
    "mean_failure_duration": Answer(),
    "no_failure_probability": Answer("Chance of no failure within the horizon", form="share"),
}


def outputs(found: Measures) -> tuple[Output, ...]:
    """Returns the measures as outputs, with the paper's three first."""
    names = (name for name in dict.fromkeys([*_FIRST, *found]) if name in found)
    return tuple(Output(name, found[name](), answer=_ANSWERS.get(name)) for name in names)


@dataclass(frozen=True)
class Process:
    """The `Steps` of a stationary process, whose variables are as `mathematics.processes` takes them."""

    question: Question
    variables: sp.Tuple
    correlation: sp.Expr | int = 0

    @property
    def state(self) -> Statements:
        arrows = "An arrow leads from one step to the next, and a power repeats a step."
        long = " A failed step counts if it is the m-th of its stay or later, or an earlier one of a stay that lasts."
        return Statements("", remark=arrows + long * (self.question.min_steps != 1))

    def _path(self, *pieces: tuple[sp.Basic, sp.Expr | int]) -> sp.Expr:
        return Path(self.variables, self.correlation, *(sp.Tuple(*piece) for piece in pieces if piece[1] != 0))

    def satisfactory(self) -> sp.Expr:
        return self._path((~self.question.fails(), 1)) if self.question.min_steps == 1 else 1 - self.failed()

    def failed(self) -> sp.Expr:
        m = self.question.min_steps
        return self._path((self.question.fails(), m)) + (m - 1) * self.entering()

    def entering(self) -> sp.Expr:
        fails = self.question.fails()
        return self._path((~fails, 1), (fails, self.question.min_steps))

    def worst(self) -> sp.Expr:
        question = self.question
        return RunMaximum(self.variables, self.correlation, question.fails(), question.weighs(), question.min_steps)

    def severity(self) -> sp.Expr:
        fails, m, k = self.question.fails(), self.question.min_steps, own_symbol("k", integer=True)
        step = (Indicator(fails) * self.question.weighs(), 1)
        early = 0 if m == 1 else sp.Sum(self._path((~fails, 1), (fails, k - 1), step, (fails, m - k)), (k, 1, m - 1))
        return self._path((fails, m - 1), step) + early

    def clear(self) -> sp.Expr:
        fails, m, horizon = self.question.fails(), self.question.min_steps, self.question.horizon
        if m == 1:
            return self._path((~fails, horizon))
        return NoRun(self.variables, self.correlation, fails, m, horizon + 2 * (m - 1))

    def measures(self) -> Measures:
        found = measures(self)
        if self.question.min_steps != 1:
            rest = 1 - found["failure_probability"]()
            found["reliability"].then("The other steps", "Each step fails or is satisfactory.", lambda _: rest)
            found["reliability"].scale = sp.Rational(1, 1000)  # It is what a subtraction leaves.
        return found
