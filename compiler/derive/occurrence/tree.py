"""The timing of a gate, or of a parallel chain whose steps are gates or chains."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import sympy as sp

from resilspec.compiler.derive.derivation import Axis, Output
from resilspec.compiler.derive.evidence import Reference
from resilspec.compiler.derive.occurrence import tree_reference
from resilspec.compiler.derive.occurrence.timing import Measure, Timing
from resilspec.compiler.derive.occurrence.tree_formula import ClosedForms
from resilspec.compiler.derive.occurrence.tree_lines import Encoded, encoded
from resilspec.compiler.derive.occurrence.tree_paper import tree_paper
from resilspec.compiler.nodes import call, field, node
from resilspec.compiler.resolve.events import Chain, Event, Gate, Subject, Threat
from resilspec.compiler.resolve.gates import check_sharing, inputs, is_sequential, members, written_inputs
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.gates import MOST_EVENTS
from resilspec.runtime import gates
from resilspec.runtime.errors import InputError
from resilspec.runtime.gates.tree import TooLarge

_MOST_BOXES = 60
_POSITIVE = "The decision diagram is run on each probability and its complement, so every term is positive."
_BY_MOVE = (
    "It is a sum, over the ways in which an event can complete the top, of the flow that way times the chance that "
    "the rest makes it decisive. Every term is positive."
)


def check(scope: Scope, top: Gate) -> None:
    check_sharing(scope, top)
    scope.settle()
    for chain in members(top):
        if not is_sequential(chain) and not getattr(chain, "needed", None):
            _check_order(scope, chain)


def _check_order(scope: Scope, chain: Subject) -> None:
    timed = [step.rate is not None for step in inputs(chain) if isinstance(step, Event)]
    if any(first and not second for first, second in pairwise(timed)):
        cause = f"'{chain.name}' cannot happen: an event with a probability happens at time 0, before any other"
        scope.expect(False, chain.name.at, cause)


def _within_limits(top: Gate, threat: Threat | None) -> tuple[Encoded, int]:
    """The tree, and the size of its tables."""
    tree = encoded(top, threat)
    try:
        if len(tree.number_of) > MOST_EVENTS:
            raise TooLarge(f"it has {len(tree.number_of):,} events, and the limit is {MOST_EVENTS:,}")
        return tree, tree.plan.rows
    except TooLarge as error:
        raise InputError(top.name.at, f"'{top.name}' is too large to solve exactly: {error}") from None


def timing(scope: Scope, top: Gate, threat: Threat | None, axis: Axis) -> Timing:
    tree, rows = _within_limits(top, threat)
    lines, values, t, start = node(tree.lines), node(tree.values), axis.symbol, axis.start
    forms, reference = ClosedForms(tree, tree.values, t, scope.value), tree_reference.TreeReference(scope, tree, axis)
    is_small, has_clocks = tree.plan.is_small, bool(tree.plan.clocks)
    probability = gates.unrolled_probability if is_small else gates.probability
    points = 12 if rows < 100 else 6 if rows < 1000 else 3 if rows < 20_000 else 1

    def measure(value: sp.Expr, form: Callable[[], Any], exact: Any, written: str, why: str = "") -> Measure:
        return Measure(value, cache(lambda: value if (found := form()) is None else found), exact, written, why)

    def timed(function: Callable[..., Any], *times: sp.Expr, otherwise: sp.Expr = sp.S.Zero) -> sp.Expr:
        return call(function, lines, *times, values) if has_clocks else otherwise

    def from_probability(form: Callable[[sp.Expr], sp.Expr]) -> Callable[[], sp.Expr | None]:
        return lambda: None if forms.probability is None else form(forms.probability)

    table = call(gates.importance, lines, t, values)
    row_of = {event: row for row, event in enumerate(tree.in_order)}
    declared = sorted(
        (e for e in row_of if not e.is_filler), key=lambda event: (event.name.at.line, event.name.at.column)
    )
    importance = Output(
        "birnbaum_importance",
        "Birnbaum importance of each event",
        {str(event.name): field(table, row_of[event]) for event in declared},
        axis=axis,
        formula=lambda: {str(e.name): forms.importances.get(e, field(table, row_of[e])) for e in declared},
        written="P(top by t | the event's wait is t at most) - P(top by t | it is longer)",
        why="For an event outside parallel chains it is the chance that the event decides the top, a sum of positive "
        "terms. For one inside, the two probabilities come from a Markov chain that also follows the event.",
        reference=Reference(
            tree_reference.IMPORTANCE_METHOD,
            reference.importances,
            1e-11,
            6 if rows < 1000 else 2 if rows < 10_000 else 1,
        ),
    )
    return Timing(
        measure(
            call(probability, lines, t, values),
            lambda: forms.probability,
            reference.probability,
            f"P({top.name} has happened by t), by decision diagram over independent events and Markov chains",
            _POSITIVE,
        ),
        measure(
            timed(gates.unrolled_density if is_small else gates.density, t),
            from_probability(lambda form: form.diff(t)),
            reference.density,
            "the derivative in t of the probability",
            _BY_MOVE,
        ),
        measure(
            timed(gates.increment, start, t),
            from_probability(lambda form: form - form.xreplace({t: start})),
            reference.increment,
            "P(t) - P(t_start)",
            _BY_MOVE,
        ),
        measure(call(probability, lines, sp.oo, values), lambda: forms.eventual, reference.eventual, "P(infinity)"),
        Measure(
            timed(gates.mode, otherwise=sp.nan),
            None,
            reference.mode,
            "the highest of the density's peaks",
            points=max(1, points // 3),
        ),
        None,
        tree_reference.METHOD,
        lambda: tree_paper(scope, tree, reference, axis),
        points,
        (importance,),
    )


def drawing(top: Gate, axis: Axis) -> sp.Expr:
    """Breadth first. A gate whose inputs no longer fit is drawn closed."""
    shown: dict[Subject, int] = {top: 0}
    queue: list[Subject] = [top]
    boxes, figures = [], []
    for subject in queue:
        fresh = [part for part in written_inputs(subject) if part not in shown]
        is_open = subject is top or len(queue) + len(fresh) <= _MOST_BOXES
        for part in fresh[: _MOST_BOXES - 1] if is_open else ():
            shown[part] = len(queue)
            queue.append(part)
        children = tuple(shown[part] for part in written_inputs(subject) if is_open and part in shown)
        if isinstance(subject, Event):
            note = "probability {}" if subject.rate is None else f"rate {{}} /{axis.unit}"
            figures.append(subject.probability if subject.rate is None else subject.rate)
        else:
            hidden = len(written_inputs(subject)) - len(children)
            note = _rule(subject) + (f", {hidden} not shown" if hidden else "")
        boxes.append((str(subject.name), note, children))
    return call(gates.drawing, f"The tree of {top.name}", boxes, figures)


def _rule(subject: Chain | Gate) -> str:
    if is_sequential(subject):
        return "one after another"
    if isinstance(subject, Chain) or subject.needed is None:
        return "in order"
    if subject.count:
        return f"at least {subject.count}"
    return (
        "any"
        if subject.needed == 1
        else "all"
        if subject.needed == len(subject.inputs)
        else f"at least {subject.needed}"
    )
