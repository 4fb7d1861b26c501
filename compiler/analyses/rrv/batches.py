"""Standard errors of what is counted along a simulation, by the jackknife over batches of consecutive steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TypeAlias

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.statements import Stated, Statements
from resilspec.compiler.mathematics.measure import Measure, Stage, Use, unfolded, uses
from resilspec.compiler.mathematics.operators import Indicator, Largest, own_symbol
from resilspec.compiler.nodes import body, call, field
from resilspec.runtime.rrv.scan import standard_errors

Totals: TypeAlias = dict[Use, Callable[["Batches"], sp.Expr]]
"""For each total over the run, what batch b adds to it."""

BATCH = own_symbol("b", integer=True)
TITLE = "standard errors"
_REMARK = (
    "Each measure is found again without each batch. Long batches allow for serial correlation. A stay counts in the "
    "batch in which it is seen to have ended."
)


class Batches:
    """`end` gives a batch's last step. `in_set` is the failure set in step t, before any short stay is left out."""

    def __init__(
        self, count: sp.Expr, end: Callable[[sp.Expr], sp.Expr], in_set: sp.Basic, totals: Totals, state: Statements
    ) -> None:
        self._count, self._in_set, self._totals = count, in_set, totals
        self._state, self._rests = state.under(TITLE, remark=_REMARK), dict[Use, Use]()
        self.end = Statements(TITLE)("n", "last step of batch b", end(BATCH), BATCH)

    def _by_batch(self, name: str, meaning: str, value: sp.Expr) -> Stated:
        return self._state(name, meaning, value, BATCH, is_tabulated=True)

    @cached_property
    def settled(self) -> Stated:
        """The last step up to the end of a batch that is in no stay which may yet go on."""
        steps, c = (STEP, self.end(BATCH - 1) + 1, self.end()), own_symbol("c", integer=True)
        own = Largest(STEP * Indicator(~self._in_set), steps)
        last = self._by_batch("l", "last step of batch b that is outside the failure set, or 0", own)
        cases = (0, BATCH < 1), (Largest(last(c), (c, 1, BATCH)), self._count > BATCH), (self.end(), True)
        return self._by_batch("n'", "last step up to there that is in no stay still open", sp.Piecewise(*cases))

    def error(self, estimate: Measure) -> sp.Expr:
        """Returns the standard error of a measure that is a function of the totals."""
        form = self._in_totals(estimate)
        for total in (use for use in uses(form) if use in self._totals and use not in self._rests):
            name = total.measure.name
            rest = total - self._totals[total](self)
            self._rests[total] = self._by_batch(f"{name}'", f"{name} without batch b", rest)()
        name, batches, count = estimate.name, (BATCH, 1, self._count), self._count
        without = self._by_batch(f"{name}'", f"{name} without batch b", form.xreplace(self._rests))()
        mean = self._state(f"{name}''", f"mean of {name}' over the batches", sp.Sum(without, batches) / count)
        variance = (count - 1) / count * sp.Sum((without - mean()) ** 2, batches)
        return sp.Piecewise((sp.sqrt(variance), count > 1), (sp.nan, True))

    def _in_totals(self, estimate: Measure) -> sp.Expr:
        def opened(measure: Measure) -> sp.Basic | None:
            is_counted = measure.is_given or measure.form(Stage.COMPUTED) != measure.form(Stage.DERIVED)
            return None if is_counted or measure() in self._totals else measure.form(Stage.DERIVED)

        return unfolded(estimate(), opened)

    def add_errors(self, estimates: Mapping[str, Measure]) -> None:
        """Gives measures their standard errors. The runtime is handed their own formulas in the totals."""
        forms = sp.Tuple(*map(self._in_totals, estimates.values()))
        counted = {use: use.measure.form(Stage.COMPUTED).args for use in uses(forms) if use in self._totals}
        symbols = {use: own_symbol(use.measure.name) for use in counted}
        formulas = body("measures", list(symbols.values()), forms.xreplace(symbols), "The measures from the totals")
        errors = call(standard_errors, tuple(estimates), formulas, list(counted.values()))
        for name, estimate in estimates.items():
            with_error(estimate, partial(self.error, estimate), field(errors, name))


def between(total: Use, edge: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Returns the part of a sum that falls in batch b. `edge` gives the last index that falls in each batch."""
    whole = total.measure.definition
    return sp.Sum(whole.function, (whole.limits[0][0], edge(BATCH - 1) + 1, edge(BATCH)))


def with_error(estimate: Measure, definition: Callable[[], sp.Expr], computed: sp.Expr) -> None:
    """Gives a measure its standard error, which is a measure too, held to its own definition."""
    name = estimate.name
    error = Measure(f"se({name})", f"standard error of {name}", definition, unit=estimate.unit, title=TITLE)
    error.tolerance, error.scale = 1e-8, abs(estimate())
    estimate.further += (error.computed("From the totals of each batch.", computed)(),)
    estimate.with_errors(standard_error=error())
