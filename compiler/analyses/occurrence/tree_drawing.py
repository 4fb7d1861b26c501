"""The picture of a tree."""

import sympy as sp

from resilspec.compiler.derivation import Axis
from resilspec.compiler.nodes import call
from resilspec.compiler.resolve.events import Chain, Event, Gate, Subject
from resilspec.compiler.resolve.gates import inputs, is_sequential
from resilspec.runtime import gates

_MOST_BOXES = 60


def drawing(top: Gate, axis: Axis) -> sp.Expr:
    """Returns the call that draws it, breadth first. A gate whose inputs no longer fit is drawn closed."""
    shown: dict[Subject, int] = {top: 0}
    queue: list[Subject] = [top]
    boxes, figures = [], []
    for subject in queue:
        fresh = [part for part in inputs(subject) if part not in shown]
        is_open = subject is top or len(queue) + len(fresh) <= _MOST_BOXES
        for part in fresh[: _MOST_BOXES - 1] if is_open else ():
            shown[part] = len(queue)
            queue.append(part)
        children = tuple(shown[part] for part in inputs(subject) if is_open and part in shown)
        if isinstance(subject, Event) and subject.has_varying_probability:
            note = "probability in t"
        elif isinstance(subject, Event) and (subject.duration or subject.has_varying_rate):
            drawn = subject.duration and subject.duration.distribution
            note = "rate in t" if not subject.duration else f"{drawn.law.family} wait" if drawn else "fixed wait"
        elif isinstance(subject, Event):
            note = "probability {}" if subject.rate is None else f"rate {{}} /{axis.unit}"
            figures.append(subject.probability if subject.rate is None else subject.rate)
        else:
            hidden = len(inputs(subject)) - len(children)
            note = _rule(subject) + (f", {hidden} not shown" if hidden else "")
        is_repaired = isinstance(subject, Event) and subject.repair is not None
        boxes.append((str(subject.name), note + ", repaired" * is_repaired, children))
    return call(gates.drawing, f"The tree of {top.name}", boxes, figures)


def _rule(subject: Chain | Gate) -> str:
    if is_sequential(subject):
        return "one after another"
    if isinstance(subject, Chain) or subject.needed is None:
        return "in order"
    if subject.is_negated or not subject.inputs:
        return "not" if subject.is_negated else "never" if subject.needed else "always"
    named = {len(subject.inputs): "all", 1: "any"}
    return named.get(subject.needed, f"at least {subject.needed if subject.needed.is_number else subject.count}")
