"""How much each event of a tree matters to its top."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from resilspec.compiler.analyses.occurrence.timing import Setting, Timing
from resilspec.compiler.analyses.occurrence.tree_formula import ClosedForms
from resilspec.compiler.derivation import Output, in_words
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.times import ChanceGiven, ChanceWith
from resilspec.compiler.nodes import Quotient, call, field
from resilspec.compiler.resolve.events import Event
from resilspec.runtime import charts, gates
from resilspec.runtime.program import Answer

_DECISIVE = (
    "For an event outside parallel chains it is the chance that the event decides the top, a sum of positive terms. "
    "For one inside, the two probabilities come from a Markov chain that also follows the event."
)
_FROM_BIRNBAUM = "It follows from Birnbaum's importance, with no subtraction."
_SOLVED_AGAIN = f"{_FROM_BIRNBAUM} For an event in a chain, the tree is solved again."
_TOTAL = "P(t) is the mean of the probabilities if the event has happened by t and if it has not, which differ by B."
_VESELY = "Vesely, Davis, Denning and Saltos (1983), NUREG/CR-3385"
OUTPUTS = {
    "birnbaum_importance": "Birnbaum importance",
    "fussell_vesely": "Fussell-Vesely importance",
    "risk_achievement_worth": "risk achievement worth",
}


class _Row(NamedTuple):
    birnbaum_importance: Use
    fussell_vesely: Use
    risk_achievement_worth: Use


@dataclass(eq=False)
class Importances:
    timing: Timing
    forms: ClosedForms
    numbers: Mapping[Event, int]
    top: Use
    """The time at which the top happens."""
    wait: Callable[[Event], Use]
    is_monotone: bool

    @cached_property
    def _tables(self) -> list[sp.Expr]:
        kernels = gates.importance, gates.fussell_vesely, gates.achievement_worth
        return [self.forms.tree.call(kernel, self.timing.t) for kernel in kernels]

    @cached_property
    def _rows(self) -> dict[str, _Row]:
        return {str(event.name): self._row(event) for event in self.numbers}

    def _row(self, event: Event) -> _Row:
        t, top, wait, whole = self.timing.t, self.top, self.wait(event), self.timing.probability()
        is_tied = event in self.forms.tree.tied

        def measure(letter: str, output: str, definition: Callable[[], sp.Expr], remark: str, source: str) -> Measure:
            name, meaning = f"{letter}_{self.numbers[event]}", f"{OUTPUTS[output]} of {event.name}"
            found = self.timing.setting.measure(name, meaning, definition, t, remark=remark, source=source)
            found.title, found.tolerance, found.is_exact = OUTPUTS[output], 1e-11, True
            return found

        def chance(is_over: bool) -> sp.Expr:
            return ChanceGiven(top, t, wait, is_over)

        def happened() -> sp.Expr:
            law, length = wait.measure.definition.args
            return law.xreplace({length: t})

        remark = "Where order matters it can be negative. At time 0, and for a rate of 0, it is the limit."
        birnbaum = measure("B", "birnbaum_importance", lambda: chance(True) - chance(False), remark, "Birnbaum (1969)")
        reason = "The chance that the event's part of the tree decides the top, times the event's effect on that part."
        birnbaum.then("Closed form", reason, lambda _: self.forms.importances.get(event), is_slow=True)

        remark = "The share of P(t) that goes if the event never happens, which by t is the same as a wait beyond t."
        share = measure("FV", "fussell_vesely", lambda: 1 - Quotient(chance(False), whole), remark, _VESELY)
        share.then("Closed form", _TOTAL, lambda _: Quotient(happened() * birnbaum(), whole), is_slow=True)

        remark = "The factor on P(t) if the event has happened at time 0. A step of a sequential chain takes no time."
        worth = measure(
            "RAW", "risk_achievement_worth", lambda: Quotient(ChanceWith(top, t, wait, True), whole), remark, _VESELY
        )
        if not is_tied:
            worth.then(
                "Closed form", _TOTAL, lambda _: 1 + Quotient((1 - happened()) * birnbaum(), whole), is_slow=True
            )
        if is_tied or not self.is_monotone:
            birnbaum.scale = (chance(True) + chance(False)) / 10
            share.scale = (1 + Quotient(chance(False), whole)) / 10
            worth.scale = None if is_tied else sp.Rational(1, 10)
        row, methods = self.forms.tree.rows[event], (_DECISIVE, _FROM_BIRNBAUM, _SOLVED_AGAIN)
        parts = zip((birnbaum, share, worth), methods, self._tables, strict=True)
        return _Row(*(each.computed(method, field(table, row))() for each, method, table in parts))

    def outputs(self, prefix: str) -> Iterator[Output]:
        setting = self.timing.setting
        for output in OUTPUTS:
            by_event = {name: getattr(row, output) for name, row in self._rows.items()}
            yield importance(prefix, output, by_event, setting)

    def ranking(self) -> sp.Expr:
        """Returns the chart of the events that matter most at the last time."""
        names = [str(event.name) if event else "" for _, event in self.forms.tree.events]
        return ranking(self.timing.setting, names, self._tables)


def ranking(setting: Setting, names: list[str], tables: list[sp.Expr]) -> sp.Expr:
    """Returns that chart from a call for each of the `OUTPUTS`, whose rows have these names."""
    last = {setting.axis.symbol: setting.axis.values[-1]}
    columns = [
        (title[0].upper() + title[1:], table.xreplace(last))
        for title, table in zip(OUTPUTS.values(), tables, strict=True)
    ]
    title = f"The events that matter most at the last time{setting.under}"
    return call(charts.ranking, title, "Event", names, [columns[1], columns[2], columns[0]])


def importance(prefix: str, name: str, by_event: dict[str, Use], setting: Setting) -> Output:
    """Returns one of the `OUTPUTS`. The event with the greatest share in the top is the weakest link."""
    title = f"Weakest link{in_words(setting.under.lstrip(','))}"
    weakest = Answer(title, "at", pick="greatest", measure="without it the probability is {} lower", form="share")
    about, answer = f"{OUTPUTS[name]} of each event{setting.under}", weakest if name == "fussell_vesely" else None
    return Output(prefix + name, by_event, setting.axis, about=about, answer=answer)
