"""The definitions of the measures, with which every source's derivation starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Check, Notation, Step, equation
from resilspec.compiler.derive.evidence import Point, Within
from resilspec.compiler.derive.rrv.question import HASHIMOTO, Question, sustainability
from resilspec.compiler.nodes import own_symbol

ALPHA, RHO, GAMMA, NU = map(own_symbol, ("alpha", "rho", "gamma", "nu"))
DURATION, MEAN, CLEAR, INDEX = map(own_symbol, ("T_F", r"\bar{s}", "P_H", "I"))
LEAST, HORIZON = (own_symbol(name, integer=True, positive=True) for name in ("m", "H"))
SCALE = own_symbol("s_0", positive=True)
RESILIENCY = RHO / (1 - ALPHA)
_OUTPUTS = {
    ALPHA: "reliability",
    RHO: "failure_entry_probability",
    GAMMA: "resiliency",
    NU: "vulnerability",
    MEAN: "mean_severity",
    CLEAR: "no_failure_probability",
}


def notation(question: Question) -> list[Notation]:
    rows = [
        Notation(ALPHA, "reliability"),
        Notation(RHO, "failure entry probability"),
        Notation(GAMMA, "resiliency"),
        Notation(DURATION, "mean length of a stay in failure, in steps"),
    ]
    if question.severity is not None:
        rows += [Notation(NU, "vulnerability", unit=question.unit), Notation(MEAN, "mean severity", unit=question.unit)]
    if question.min_steps != 1:
        rows.append(Notation(LEAST, "fewest steps of a stay that counts as a failure", question.min_steps))
    if question.horizon is not None:
        rows += [Notation(HORIZON, "horizon, in steps", question.horizon), Notation(CLEAR, "no-failure probability")]
    if question.scale is not None:
        rows.append(Notation(SCALE, "severity of a total failure", question.scale, question.unit))
        rows.append(Notation(INDEX, "sustainability index"))
    return rows


def steps(question: Question) -> list[Step]:
    rule = "Step t fails (the event F_t) when this condition holds, and otherwise is satisfactory (S_t)."
    given = [question.failure]
    if question.severity is not None:
        rule += " The severity s counts at failed steps only."
        given.append(equation(own_symbol("s"), question.severity))
    if question.min_steps != 1:
        rule += " The steps of a stay that is shorter than m count as satisfactory."
    measures = [
        equation(ALPHA, own_symbol(r"\Pr(S_t)")),
        equation(RHO, own_symbol(r"\Pr(S_t, F_{t+1})")),
        equation(GAMMA, RESILIENCY),
        equation(DURATION, 1 / GAMMA),
    ]
    if question.severity is not None:
        measures.append(equation(NU, own_symbol(r"\mathbb{E}(\max_{\mathrm{stay}} s_t)")))
        measures.append(equation(MEAN, own_symbol(r"\mathbb{E}(s_t \mathbf{1}_{F_t})")))
    if question.horizon is not None:
        measures.append(equation(CLEAR, own_symbol(r"\Pr(S_{\text{1 to H}})")))
    found = [
        Step(f"The failure set {question.entry.failure_set}", rule, tuple(given), checks.definition),
        Step(
            "The measures",
            "Reliability is the chance of a satisfactory step. Resiliency is the chance that a failed step is "
            "followed by a satisfactory one: in the long run, stays end as often as they start."
            + (" Vulnerability is the mean of a stay's worst severity." if question.severity is not None else ""),
            tuple(measures),
            checks.definition,
            f"{HASHIMOTO}, eqs. 1, 3, 7, 6" + (", 10" if question.severity is not None else ""),
        ),
    ]
    if question.scale is not None:
        index = equation(INDEX, sustainability(ALPHA, GAMMA, NU, SCALE))
        rule = "The product of the three measures, with vulnerability as a share of a total failure's severity."
        found.append(Step("The sustainability index", rule, (index,), checks.definition, "Loucks (1997)"))
    return found


def follows(known: Mapping[sp.Symbol, sp.Expr]) -> Check:
    """For a step that states resiliency and duration, given reliability and the entry probability."""
    defined = {GAMMA: RESILIENCY, DURATION: 1 / RESILIENCY}
    return checks.proof(
        "with these in the definitions, the difference of the two sides reduces to 0",
        lambda step: [defined[stated.lhs].xreplace(dict(known)) - stated.rhs for stated in step.equations],
    )


def agrees(
    expected: Callable[[Point], Mapping[str, Any]], known: Mapping[sp.Symbol, sp.Expr] | None = None, digits: int = 20
) -> Check:
    """For a step that states measures in closed form. An equation may use the left sides of those before it."""

    def sides(step: Step, point: Point) -> Iterator[tuple[Any, Any]]:
        stated, wanted = dict(known or {}), expected(point)
        for left, right in (e.args for e in step.equations):
            stated[left] = right.xreplace(stated)
            if (value := wanted.get(_OUTPUTS.get(left, ""))) is not None:
                yield point.number(stated[left]), value.value if isinstance(value, Within) else value

    return checks.sampled("compared with an evaluation of the definitions", sides, digits)


def horizon_of_long_stays(error: sp.Expr | None = None) -> Step:
    first, moves, ones = (sp.Symbol(rf"\mathbf{{{name}}}", commutative=False) for name in "xM1")
    return Step(
        "No failure over the horizon",
        "H steps meet a stay of m or more exactly when they, with m - 1 more on either side, hold m failed steps in a "
        "row. Pair each failed state with the age of its stay, from 1 to m - 1. M has the moves among these pairs and "
        "the satisfactory states, and x is the law of the first step.",
        (equation(CLEAR, first * moves ** (HORIZON + 2 * LEAST - 3) * ones),),
        checks.numerical("matrix powers, with no subtraction of probabilities", error),
    )
