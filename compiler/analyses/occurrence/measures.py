"""The outputs of the `occurrence` analysis, with and without a threat."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from resilspec.compiler.analyses.occurrence.chain import ChainOfEvents
from resilspec.compiler.analyses.occurrence.keys import Occurrence
from resilspec.compiler.analyses.occurrence.timing import FEW_POINTS, STUDY, Setting, Timing
from resilspec.compiler.derivation import Axis, Derivation, Output, Variable, in_words, time_axis
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.nodes import body, call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.events import Gate, Subject, Threat, threats
from resilspec.compiler.resolve.gates import events_of, static_top
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts
from resilspec.runtime.program import Answer

if TYPE_CHECKING:
    from resilspec.compiler.analyses.occurrence.tree import Tree


def derive(scope: Scope, name: Text, entry: Occurrence) -> Derivation:
    axis = time_axis(scope, entry.times, single=not entry.is_list("times"))
    declared, threat = scope.gather(
        lambda: scope.subjects[entry.of],
        lambda: threats(scope, entry.threat) if entry.threat else None,
    )
    scope.settle()
    declared = static_top(declared)
    settings = {"": Setting(axis), **({"stressed_": Setting(axis, threat)} if threat else {})}
    subjects = solvers(scope, declared, settings)
    timings = {prefix: subjects[prefix].timing(setting) for prefix, setting in settings.items()}
    subject = [*subjects.values()][-1]
    variables = [Variable(axis.symbol, "time", axis.unit)]
    variables += dict.fromkeys(variable for one in subjects.values() for variable in one.variables)
    if threat:
        variables.append(Variable(axis.start, "start of the interval: the time before t, or 0", axis.unit))
    outputs = [
        output
        for prefix, timing in timings.items()
        for output in (*_outputs(prefix, timing, axis, declared.name), *subjects[prefix].outputs(prefix, timing))
    ]
    if threat:
        outputs += _losses(timings[""], timings["stressed_"], axis)
    charted = list(_charts(timings, axis, threat))
    if not isinstance(subject, ChainOfEvents) and subject.omitted:
        outputs = [output for output in outputs if output.name.removeprefix("stressed_") not in subject.omitted]
        charted = charted[:1]
    charted = charted if isinstance(subject, ChainOfEvents) else charted[:2]  # A tree's top is seldom a recovery.
    drawn = (*subject.charts, *charted)
    found = Derivation(f"Occurrence of {declared.name}", tuple(outputs), subject.assumptions, tuple(variables), drawn)
    is_plain = all(setting.is_plain(events_of(declared)) for setting in settings.values())
    return found if is_plain else replace(found, points=FEW_POINTS)


def solvers(scope: Scope, declared: Subject, settings: dict[str, Setting]) -> dict[str, ChainOfEvents | Tree]:
    """Returns what solves it in each setting. Trees are loaded late, to keep plain chains quick."""
    axis, events = settings[""].axis, events_of(declared)
    plain = [prefix for prefix, setting in settings.items() if setting.is_plain(events)]
    chain = ChainOfEvents(scope, declared, axis) if plain and not isinstance(declared, Gate) else None
    other: Tree | None = None
    if len(plain) < len(settings):
        from resilspec.compiler.analyses.occurrence.general import GeneralTree

        other = GeneralTree(scope, declared, axis, chain.rates if chain else {})
    elif not chain:
        from resilspec.compiler.analyses.occurrence import tree

        other = tree.Tree(scope, declared, axis)
    return {prefix: one for prefix in settings if (one := chain if chain and prefix in plain else other)}


def _outputs(prefix: str, timing: Timing, axis: Axis, name: str) -> Iterator[Output]:
    answer = Answer(
        f"Probability of “{in_words(name)}”{in_words(timing.setting.under.lstrip(','))}", "by", form="chance"
    )
    yield Output(f"{prefix}probability", timing.probability(), axis, answer=answer)
    yield Output(f"{prefix}density", timing.density(), axis)
    yield Output(f"{prefix}recovery_rate", timing.recovery_rate(), axis)
    yield Output(f"{prefix}eventual_probability", timing.eventual(), answer=Answer())
    yield Output(f"{prefix}most_likely_time", timing.mode(), answer=Answer())
    yield Output(f"{prefix}mean_time", timing.mean(), answer=Answer())
    yield Output(f"{prefix}likelihood", timing.grade(), axis, "text")


def _losses(normal: Timing, stressed: Timing, axis: Axis) -> Iterator[Output]:
    span = axis.symbol - axis.start
    loss = Measure(
        "L",
        "loss of resilience over the interval up to t",
        (stressed.probability() - normal.probability()) * span,
        (axis.start, axis.symbol),
        axis.unit,
        source=f"{STUDY}, eq. 2",
        scale=(stressed.probability() + normal.probability()) * span,
    )
    yield Output("resilience_loss", loss(), axis, answer=Answer())
    yield Output("interval_probability", stressed.increment(), axis)


def _charts(timings: dict[str, Timing], axis: Axis, threat: Threat | None) -> Iterator[sp.Expr]:
    last = axis.values[-1]
    first = last / 1000 if axis.values[0] == 0 else sp.Min(last / 100, axis.values[0] / 4)
    labels = {"": "without the threat", "stressed_": f"under {threat.name}"} if threat else {"": ""}
    for name, unit in (("probability", ONE), ("density", axis.unit**-1), ("recovery_rate", axis.unit**-1)):
        title = name.replace("_", " ")
        curves = [(labels[key], body(key + name, [axis.symbol], getattr(t, name)())) for key, t in timings.items()]
        texts = charts.labelled("time", str(axis.unit)), charts.labelled(title, str(unit))
        yield call(charts.curves, title.capitalize(), *texts, first, last, curves, log_x=True, log_y=True)
