"""How much each event of a tree matters to its top."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import sympy as sp

from resilspec.compiler.analyses.occurrence.timing import Timing
from resilspec.compiler.analyses.occurrence.tree_formula import ClosedForms
from resilspec.compiler.derivation import Output, in_words
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.times import ChanceGiven, ChanceWith
from resilspec.compiler.nodes import Quotient, call, field
from resilspec.compiler.resolve.events import Event
from resilspec.runtime import charts
from resilspec.runtime.program import Answer

_DECISIVE = (
    "For an event outside parallel chains it is the chance that the event decides the top, a sum of positive terms. "
    "For one inside, the two probabilities come from a Markov chain that also follows the event."
)
_FROM_BIRNBAUM = "It follows from Birnbaum's importance, with no subtraction."
_SOLVED_AGAIN = f"{_FROM_BIRNBAUM} For an event in a chain, the tree is solved again."
_TOTAL = "P(t) is the mean of the probabilities if the event has happened by t and if it has not, which differ by B."
_VESELY = "Vesely, Davis, Denning and Saltos (1983), NUREG/CR-3385"
OUTPUTS = ("birnbaum_importance", "fussell_vesely", "risk_achievement_worth")
_ABOUT = {
    "B": ("Birnbaum importance", "Where order matters it can be negative.", "Birnbaum (1969)"),
    "FV": ("Fussell-Vesely importance", "The share of P(t) that goes if the event never happens.", _VESELY),
    "RAW": (
        "risk achievement worth",
        "The factor on P(t) if the event has happened at time 0, or takes no time.",
        _VESELY,
    ),
}
"""By each one's letter: its title, a remark, and its source."""
Defining = Callable[[str, Callable[[], sp.Expr]], Measure]
"""Makes one of an event's importances from its letter and its definition."""


@dataclass(frozen=True, eq=False)
class Importances:
    """`rows` has each event's row in the `tables`, which are the runtime's calls for each of the `OUTPUTS`."""

    timing: Timing
    numbers: Mapping[Event, int]
    rows: Sequence[Event | None]
    tables: Sequence[sp.Expr]
    derived: Callable[[Event, Defining], Sequence[tuple[Measure, str]]]
    """Gives an event's three measures, each with the method that computes it."""

    def _measure(self, event: Event, letter: str, form: Callable[[], sp.Expr]) -> Measure:
        title, remark, source = _ABOUT[letter]
        name, meaning = f"{letter}_{self.numbers[event]}", f"{title} of {event.name}"
        found = self.timing.setting.measure(name, meaning, form, self.timing.t, remark=remark, source=source)
        found.title = title
        return found

    def outputs(self, prefix: str) -> Iterator[Output]:
        """Yields each importance, by event. The event with the greatest share in the top is the weakest link."""
        setting, rows = self.timing.setting, {event: row for row, event in enumerate(self.rows)}
        title = f"Weakest link{in_words(setting.under.lstrip(','))}"
        weakest = Answer(title, "at", pick="greatest", measure="without it the probability is {} lower", form="share")
        measures = {event: self.derived(event, partial(self._measure, event)) for event in self.numbers}
        for i, (name, (about, *_)) in enumerate(zip(OUTPUTS, _ABOUT.values(), strict=True)):
            uses = {
                str(event.name): own[i][0].computed(own[i][1], field(self.tables[i], rows[event]))()
                for event, own in measures.items()
            }
            answer = weakest if name == "fussell_vesely" else None
            yield Output(
                prefix + name, uses, setting.axis, about=f"{about} of each event{setting.under}", answer=answer
            )

    def ranking(self) -> sp.Expr:
        """Returns the chart of the events that matter most at the last time."""
        setting, names = self.timing.setting, [str(event.name) if event else "" for event in self.rows]
        birnbaum, *others = (
            (title[0].upper() + title[1:], table.xreplace({setting.axis.symbol: setting.axis.values[-1]}))
            for (title, *_), table in zip(_ABOUT.values(), self.tables, strict=True)
        )
        title = f"The events that matter most at the last time{setting.under}"
        return call(charts.ranking, title, "Event", names, [*others, birnbaum])


def at_constant_rates(
    timing: Timing, forms: ClosedForms, top: Use, wait: Use, event: Event, is_monotone: bool, measure: Defining
) -> list[tuple[Measure, str]]:
    """Returns an event's three measures and their methods. `top` and `wait` are the two random times."""
    t, whole, is_tied = timing.t, timing.probability(), event in forms.tree.tied
    given, without = (ChanceGiven(top, t, wait, is_over) for is_over in (True, False))

    def happened() -> sp.Expr:
        law, length = wait.measure.definition.args
        return law.xreplace({length: t})

    birnbaum = measure("B", lambda: given - without)
    birnbaum.remark += " At time 0, and for a rate of 0, it is the limit."
    reason = "The chance that the event's part of the tree decides the top, times the event's effect on that part."
    birnbaum.then("Closed form", reason, lambda _: forms.importances.get(event), is_slow=True)
    share = measure("FV", lambda: 1 - Quotient(without, whole))
    share.remark += " By t, that is the same as a wait beyond t."
    share.then("Closed form", _TOTAL, lambda _: Quotient(happened() * birnbaum(), whole), is_slow=True)
    worth = measure("RAW", lambda: Quotient(ChanceWith(top, t, wait, True), whole))
    if not is_tied:
        worth.then("Closed form", _TOTAL, lambda _: 1 + Quotient((1 - happened()) * birnbaum(), whole), is_slow=True)
    if is_tied or not is_monotone:
        birnbaum.scale, share.scale = (given + without) / 10, (1 + Quotient(without, whole)) / 10
        worth.scale = None if is_tied else sp.Rational(1, 10)
    for each in (birnbaum, share, worth):
        each.tolerance, each.is_exact = 1e-11, True
    return [(birnbaum, _DECISIVE), (share, _FROM_BIRNBAUM), (worth, _SOLVED_AGAIN)]
