"""The outputs and steps of measures that are counted along a record or a simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Notation, Output, Step, equation
from resilspec.compiler.derive.evidence import Point, Reference
from resilspec.compiler.derive.rrv import definitions as d
from resilspec.compiler.derive.rrv.question import HASHIMOTO, OBSERVED, Question, picked, sustainability
from resilspec.compiler.nodes import call, field, own_symbol
from resilspec.runtime.rrv import scan

RECOUNT = "a recount of the steps, one by one, from the definitions"
ASSUMPTIONS = (
    "A stay is an unbroken run of failed steps. Stays at either end of the steps count like any other.",
    "A step at which any variable has no value is missing: it is in neither set, is not counted, and ends a stay.",
    "With no failure, resiliency, vulnerability and the durations are undefined.",
)
_WRITTEN = {
    "reliability": "satisfactory steps / steps",
    "failure_probability": "failed steps / steps",
    "resiliency": "stays / failed steps",
    "vulnerability": "sum of each stay's largest severity / stays",
    "failure_entry_probability": "stays / steps",
    "mean_failure_duration": "failed steps / stays",
    "mean_severity": "sum of the failed steps' severities / steps",
    "severity_per_stay": "sum of the failed steps' severities / stays",
    "no_failure_probability": "windows with no failed step / windows with no missing step",
}
_N, _FAILED, _STAYS = (own_symbol(name, positive=True) for name in ("N", "N_F", "K"))
_WINDOWS, _CLEAR = own_symbol("W"), own_symbol("W_S")


def outputs(
    question: Question,
    tally: sp.Expr,
    expected: Callable[[Point], Mapping[str, Any]] | None,
    simulated: bool = False,
    method: str = RECOUNT,
    points: int = 4,
) -> list[Output]:
    """`tally` gives the runtime's `Tally`, and `expected` each output's value by an independent way."""
    found = []
    for name in question.names(observed=True):
        value, error = field(tally, name), field(tally, "standard_error", name)
        if name == "sustainability_index":
            alpha, gamma, nu = (field(tally, part) for part in ("reliability", "resiliency", "vulnerability"))
            value, error = (
                sustainability(alpha, gamma, nu, question.scale),
                call(scan.index_error, tally, question.scale),
            )
        reference = Reference(method, picked(expected, name), 1e-11, points) if expected else None
        error = error if simulated and name not in OBSERVED else None
        found.append(
            question.output(name, value, written=_WRITTEN.get(name, ""), standard_error=error, reference=reference)
        )
    return found


def notation(question: Question, tally: sp.Expr) -> list[Notation]:
    rows = [
        Notation(_N, "steps that have a value", field(tally, "steps")),
        Notation(_FAILED, "failed steps", field(tally, "failed")),
        Notation(_STAYS, "stays in failure", field(tally, "stays")),
    ]
    if question.horizon is not None:
        rows += [
            Notation(_WINDOWS, "runs of H consecutive steps with no missing one", field(tally, "windows")),
            Notation(_CLEAR, "those of them with no failed step", field(tally, "clear_windows")),
        ]
    return [*d.notation(question), *rows]


def steps(question: Question) -> list[Step]:
    """The definitions, and their counterparts along steps."""
    k = own_symbol("k", integer=True)
    shares = [equation(d.ALPHA, (_N - _FAILED) / _N), equation(d.RHO, _STAYS / _N)]
    rule = "Each probability becomes a share of the steps, and each stay is entered once."
    if question.horizon is not None:
        shares.append(equation(d.CLEAR, _CLEAR / _WINDOWS))
        rule += " The runs of H steps overlap: one starts at every step."
    if question.severity is not None:
        shares.append(equation(d.NU, sp.Sum(sp.Function("s_max")(k), (k, 1, _STAYS)) / _STAYS))
        shares.append(equation(d.MEAN, sp.Sum(sp.Function("s_sum")(k), (k, 1, _STAYS)) / _N))
        rule += " s_max(k) and s_sum(k) are the largest and the summed severity of the k-th stay."
    counted = {share.lhs: share.rhs for share in shares}
    resiliency = sp.cancel(d.RESILIENCY.xreplace(counted))
    return [
        *d.steps(question),
        Step("Counting", rule, tuple(shares), checks.definition, HASHIMOTO),
        Step(
            "Resiliency from the counts",
            "The shares go into the definitions. So a stay that the end of the steps cuts off counts as a recovery.",
            (equation(d.GAMMA, resiliency), equation(d.DURATION, 1 / resiliency)),
            d.follows(counted),
        ),
    ]
