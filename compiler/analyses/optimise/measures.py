"""The outputs of the `optimise` analysis."""

from __future__ import annotations

from math import prod

import sympy as sp

from resilspec.compiler.analyses.decisions import ASSUMPTIONS, Decision, bounds, fixed
from resilspec.compiler.analyses.optimise.keys import Optimise
from resilspec.compiler.derivation import Derivation, Output, in_words
from resilspec.compiler.mathematics.measure import Measure, given
from resilspec.compiler.mathematics.operators import Best
from resilspec.compiler.mathematics.substitution import greatest, least, substituted
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.charts import labelled
from resilspec.runtime.decisions import optimising
from resilspec.runtime.errors import InputError
from resilspec.runtime.program import Answer

MOST_COMBINATIONS = 10_000


def derive(scope: Scope, name: Text, entry: Optimise) -> Derivation:
    text = entry.minimise or entry.minimize or entry.maximise or entry.maximize
    assert text is not None
    sign, goal, names = 1 if entry.minimise or entry.minimize else -1, scope.constant(text), list(entry.over)
    conditions = {condition: fixed(scope, condition) for condition in entry.subject_to or ()}
    choices = [bounds(scope, n, c.between or c.values or (), bool(c.between)) for n, c in entry.over.items()]
    ranges = [i for i, choice in enumerate(entry.over.values()) if choice.between]
    scope.settle()
    if (count := prod(len(values) for i, values in enumerate(choices) if i not in ranges)) > MOST_COMBINATIONS:
        raise InputError(
            entry.at, f"this has {count:,} combinations of values, past the limit of {MOST_COMBINATIONS:,}"
        )
    decision = Decision(scope, names, [goal.expr, *conditions.values()])
    trials, shown = decision.trials, {written: decision.shown(condition) for written, condition in conditions.items()}
    for written, condition in shown.items():
        if any(equation.has(*(trials[i] for i in ranges)) for equation in condition.atoms(sp.Eq)):
            raise InputError(written.at, "no search can meet == exactly along a range: write <= or >=, or use solve")
    objective = Measure("f", "the objective at these values", decision.shown(goal.expr), trials, goal.unit)
    is_allowed = sp.And(*shown.values())
    functions = decision.for_runtime("objective", [sign * objective(), is_allowed, *map(_margin, shown.values())])
    task = call(optimising.problem, *functions, choices, ranges, decision.parameters)
    found = call(optimising.optimum, text.at, task, is_costly := int(decision.is_costly))

    starts = [
        given(f"x_0({n})", f"the runtime's best {n}", field(found, "best", i), decision.unit_of(i))
        for i, n in enumerate(names)
    ]
    domains = sp.Tuple(
        *(
            (x, sp.S(i in ranges), sp.Tuple(*values), start)
            for i, (x, values, start) in enumerate(zip(trials, choices, starts, strict=True))
        )
    )
    best = {}
    for i, parameter in enumerate(names):
        place = Best(sign * objective(), is_allowed & decision.is_valid, domains, 24 if decision.is_costly else 2000, i)
        measure = Measure(
            f"x({parameter})", f"best {parameter}", place, unit=decision.unit_of(i), title="the best values", points=1
        )
        measure.tolerance = 1e-6  # An objective is flat at its best, so it tells the place to half its own digits.
        measure.remark = (
            "The audit looks for a better point near the runtime's, and among others of its own across the bounds."
        )
        if len(names) == len(ranges) == 1 and not conditions:
            reason = "By SymPy's solveset: the best of the two bounds and the points between at which the slope is 0."
            measure.then(
                "Closed form", reason, lambda _: _stationary(decision, sign * goal.expr, *choices[0]), is_slow=True
            )
        method = "A scan of the bounds, and a descent from each of its best hollows."
        best[str(parameter)] = measure.computed(method, field(found, "best", i))()
    value = Measure("f*", "the objective at the best values", objective(*best.values()), unit=goal.unit, tolerance=1e-9)
    if not decision.is_costly:  # The best may be 0.
        value.scale = objective(*(values[0] for values in choices)) / 10_000
    value.computed("From the search.", sign * field(found, "objective"))
    about = "the best value of each parameter" + ", in its own unit" * (
        len({m.measure.unit for m in best.values()}) > 1
    )
    what = in_words(text.removesuffix(".value"), " ".join(text.split()) if len(text) <= 60 else "objective")
    reached = Answer(f"{'Least' if sign > 0 else 'Greatest'} {what}")
    outputs = (
        Output("best", best, about=about, answer=Answer("Best", decides=True)),
        Output("objective", value(), answer=reached),
    )
    label = labelled(what if len(what) <= 30 else "objective", str(goal.unit))
    charts = (
        call(optimising.section, labelled(str(n), str(decision.unit_of(i))), label, task, is_costly, i, float(sign))
        for i, n in enumerate(names)
    )
    return Derivation(
        f"The best {' and '.join(names)}", outputs, ASSUMPTIONS, decision.variables, tuple(charts), points=1
    )


def _margin(condition: sp.Basic) -> sp.Expr:
    """A number that is at most 0 where the condition holds, and that guides a search towards there."""
    condition = condition.to_nnf(simplify=False) if isinstance(condition, sp.Not | sp.ITE) else condition
    if isinstance(condition, sp.And | sp.Or):
        return (greatest if isinstance(condition, sp.And) else least)(*map(_margin, condition.args))
    if isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge):
        return condition.lts - condition.gts
    return sp.Piecewise((-1, condition), (1, True))


def _stationary(decision: Decision, goal: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
    solved = decision.roots(goal, is_slope=True)
    if not solved or len(solved[1]) != 1:
        return None
    if any(
        p.has(*decision.trials) and not (p.is_Pow and p.exp.is_Integer and p.exp > 0)
        for p in solved[0].atoms(sp.Pow, sp.log)
    ):
        return None  # It may have a pole, or no value, between the bounds.
    whole, (root,) = solved
    inside, at_low, at_high = (substituted(whole, {decision.trials[0]: x}) for x in (root, low, high))
    is_best = sp.And(low <= root, root <= high, sp.Le(inside, least(at_low, at_high), evaluate=False))
    return sp.Piecewise((root, is_best), (low, at_low <= at_high), (high, True))
