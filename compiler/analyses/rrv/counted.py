"""What is counted along a sequence of steps: a record, or a simulation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.rrv import measures
from resilspec.compiler.analyses.rrv.batches import Batches, Totals, between
from resilspec.compiler.analyses.rrv.question import Question
from resilspec.compiler.analyses.statements import Stated, Statements
from resilspec.compiler.derivation import Derivation, Output, Variable
from resilspec.compiler.mathematics.measure import Use, given, given_list
from resilspec.compiler.mathematics.operators import HasValue, Indicator, Largest, Nth, own_symbol
from resilspec.compiler.nodes import Quotient, call, field
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.series import Series
from resilspec.runtime.charts import labelled
from resilspec.runtime.records.steps import aligned
from resilspec.runtime.rrv import pictures, scan

STAY = own_symbol("k", integer=True)
VARIABLES = (Variable(STEP, "step"), Variable(STAY, "stay in failure"))
ASSUMPTIONS = (
    "A stay is an unbroken run of failed steps. Stays at either end of the steps count like any other.",
    "A step at which any variable has no value is missing: it is in neither set, is not counted, and ends a stay.",
    "With no failure, resiliency, vulnerability and the durations are undefined.",
)
_t = STEP
_CUT_OFF = "Each stay is entered once, so one that the end of the steps cuts off counts as a recovery."

Column = Callable[[sp.Expr], sp.Expr]
"""A value at each step, from 1."""


class Counts:
    """The `measures.Steps` of a sequence, in which each probability is a share of the steps.

    `columns` has each of the question's variables at steps 1 to `length`. `tally` is the runtime's count of them,
    unless they depend on what a search varies.
    """

    def __init__(
        self,
        question: Question,
        columns: Sequence[Column],
        length: sp.Expr,
        tally: sp.Expr | None,
        owner: str = "",
        varied: tuple[sp.Symbol, ...] = (),
    ) -> None:
        self.question, self.state = question, Statements("stays", owner, varied)
        self._length, self._tally, self._values = length, tally, [column(_t) for column in columns]
        self.totals: Totals = {}
        step, m = self.state, question.min_steps
        is_known = sp.And(_t >= 1, _t <= length, *map(HasValue, self._values))
        self.known = step("known", "step t has its values", is_known, _t)
        self.fails = self._in_set = step("fails", "step t fails", self.known() & question.fails(*self._values), _t)
        if m != 1:
            u, lasts = own_symbol("u", integer=True), sp.Eq(_among(self.fails, m), m, evaluate=False)
            begins = step("lasts", "the m steps from t all fail", lasts, _t)
            covered = sp.Gt(sp.Sum(Indicator(begins(u)), (u, _t - m + 1, _t)), 0, evaluate=False)
            self.fails = step("counts", "step t is in a stay of m steps or more", covered, _t)
        starts, ends = (self.fails() & ~self.fails(_t + side) for side in (-1, 1))
        first = step("first", "first step of stay k", Nth(starts, (_t, 1, length), STAY), STAY)
        last = step("last", "last step of stay k", Nth(ends, (_t, 1, length), STAY), STAY)
        self.stay = (_t, first(), last())
        """The range of t over stay k."""
        self._starts = starts
        self.steps = self.over_steps("N", "steps that have a value", Indicator(self.known()), "steps")
        self._failed = self.over_failed("N_F", "failed steps", sp.S.One, "failed")
        self.stays = self._total("K", "stays in failure", self._where(starts), "stays", lambda b: b.settled)
        self.stays.measure.remark = _CUT_OFF

    def _where(self, condition: sp.Basic) -> sp.Expr:
        return sp.Sum(Indicator(condition), (_t, 1, self._length))

    def count(
        self, name: str, meaning: str, form: sp.Expr, key: str, unit: Unit = ONE, tally: sp.Expr | None = None
    ) -> Use:
        """Returns a measure that the runtime counts under that key, in this tally or in another of the same steps."""
        found, tally = self.state.under("counts")(name, meaning, form, unit=unit).measure, tally or self._tally
        found.tolerance = measures.TOLERANCE
        return found.computed("Counted in one pass over the steps.", field(tally, key))() if tally else found()

    def _total(
        self,
        name: str,
        meaning: str,
        form: sp.Expr,
        key: str,
        edge: Callable[[Batches], Column],
        unit: Unit = ONE,
        tally: sp.Expr | None = None,
    ) -> Use:
        total = self.count(name, meaning, form, key, unit, tally)
        self.totals[total] = lambda batches: between(total, edge(batches))
        return total

    def over_steps(
        self, name: str, meaning: str, term: sp.Expr, key: str, unit: Unit = ONE, tally: sp.Expr | None = None
    ) -> Use:
        """Returns the sum over all steps of an expression in t."""
        return self._total(name, meaning, sp.Sum(term, (_t, 1, self._length)), key, lambda b: b.end, unit, tally)

    def over_failed(
        self, name: str, meaning: str, term: sp.Expr, key: str, unit: Unit = ONE, tally: sp.Expr | None = None
    ) -> Use:
        """Returns the sum over the failed steps of an expression in t."""
        form = sp.Sum(Indicator(self.fails()) * term, (_t, 1, self._length))
        return self._total(name, meaning, form, key, lambda b: b.settled, unit, tally)

    def peaks(self, name: str, meaning: str, term: sp.Expr, unit: Unit, tally: sp.Expr | None = None) -> Use:
        """Returns the sum over the stays of the largest value in each of an expression in t."""

        def ended(batches: Batches) -> Column:
            u = own_symbol("u", integer=True)
            return lambda b: sp.Sum(Indicator(self._starts.xreplace({_t: u})), (u, 1, batches.settled(b)))

        form = sp.Sum(Largest(term, self.stay), (STAY, 1, self.stays))
        return self._total(name, meaning, form, "peaks", ended, unit, tally)

    def largest(self, term: sp.Expr) -> sp.Expr:
        """Returns the largest over the stays of an expression in k."""
        return Largest(term, (STAY, 1, self.stays))

    def batches(self, count: sp.Expr, end: Column) -> Batches:
        """Returns so many batches of the steps. `end` gives the last step of each."""
        return Batches(count, end, self._in_set(), self.totals, self.state)

    def satisfactory(self) -> sp.Expr:
        return (self.steps - self._failed) / self.steps

    def failed(self) -> sp.Expr:
        return self._failed / self.steps

    def entering(self) -> sp.Expr:
        return self.stays / self.steps

    @property
    def _severity(self) -> sp.Expr:
        return self.question.weighs(*self._values)

    def worst(self) -> sp.Expr:
        peaks = self.peaks("S_max", "sum of each stay's largest severity", self._severity, self.question.unit)
        return Quotient(peaks, self.stays)

    def severity(self) -> sp.Expr:
        meaning = "sum of the failed steps' severities"
        return self.over_failed("S_F", meaning, self._severity, "severity", self.question.unit) / self.steps

    def clear(self) -> sp.Expr:
        horizon = self.question.horizon
        whole = sp.Eq(_among(self.known, horizon), horizon, evaluate=False)
        clear = whole & sp.Eq(_among(self.fails, horizon), 0, evaluate=False)
        total = partial(self._total, edge=lambda batches: lambda b: batches.settled(b) - horizon + 1)
        windows = total("N_H", "runs of H steps with no missing one", self._where(whole), "windows")
        return Quotient(total("N_S", "those with no failed one", self._where(clear), "clear_windows"), windows)

    def measures(self) -> measures.Measures:
        """Returns the paper's measures. A ratio of two shares of the steps is found as one of two counts."""
        found = measures.measures(self)
        shares = {measure(): measure.definition * self.steps for measure in found.values()}
        for measure in found.values():
            if isinstance(ratio := measure.definition, Quotient) and shares.keys() >= set(ratio.args):
                measure.then("In the counts", "The number of steps cancels.", lambda form: form.xreplace(shares))
        return found

    def observed(self) -> list[Output]:
        """Returns the outputs that only a sequence of steps has."""
        (_, first, last), longest = self.stay, "length of the longest stay, in steps"
        counts = {
            "steps": self.steps,
            "missing_steps": self.count("N_0", "steps that have no value", self._where(~self.known()), "missing_steps"),
            "failure_count": self.stays,
            "max_failure_duration": self.count(
                "T_max", longest, self.largest(last - first + 1), "max_failure_duration"
            ),
        }
        found = [Output(name, count, kind="count") for name, count in counts.items()]
        if self.question.severity is not None:
            meaning, highest = "largest severity of a failed step", self.largest(Largest(self._severity, self.stay))
            found += [Output("max_severity", self.count("s_max", meaning, highest, "max_severity", self.question.unit))]
        return found


def _among(condition: Stated, count: sp.Expr) -> sp.Expr:
    """Returns how many of so many steps from step t meet the condition."""
    j = own_symbol("j", integer=True)
    return sp.Sum(Indicator(condition(j)), (j, _t, _t + count - 1))


def of_records(scope: Scope, question: Question, series: Sequence[Series]) -> Derivation:
    """Returns the analysis of a record, or of several side by side."""
    at = question.entry.failure_set.at
    steps = call(aligned, [s.record for s in series], at)
    tally = call(scan.scanned, steps, question.criterion, at)
    scope.inputs.append(steps)
    columns = [
        given_list(str(s.name), f"{s.name} at step i", field(steps, "columns", position), s.quantity.unit)
        for position, s in enumerate(series)
    ]
    counts = Counts(question, columns, given("n", "length of the record", field(steps, "size")), tally)
    unit = series[0].quantity.unit
    drawn = tuple(i for i, s in enumerate(series) if s.quantity.unit == unit)
    label = labelled(", ".join(series[i].name for i in drawn), str(unit))
    return Derivation(
        question.title,
        (*measures.outputs(counts.measures()), *counts.observed()),
        ("The steps of the record are of equal weight.", *ASSUMPTIONS),
        VARIABLES,
        (call(pictures.shaded_record, steps, question.criterion, label, drawn), call(pictures.counted_lengths, tally)),
        points=4,
    )
