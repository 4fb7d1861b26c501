"""The steps from inflows to releases, and the measures of supply."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Notation, Paper, Step, equation
from resilspec.compiler.derive.evidence import Point, Status, Verdict
from resilspec.compiler.derive.rrv import definitions
from resilspec.compiler.derive.rrv.question import HASHIMOTO
from resilspec.compiler.derive.rrv.recount import on_arrays
from resilspec.compiler.derive.rrv.reservoir import flows_paper
from resilspec.compiler.derive.rrv.reservoir.view import View
from resilspec.compiler.nodes import call, own_symbol
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.reservoirs import IN_LOSS, Policy, Reservoir
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.seasonal import Seasonal
from resilspec.runtime.reservoirs.counting import BATCHES
from resilspec.runtime.reservoirs.reservoir import table

_MEANINGS = {
    "release": ("R_t", "release"),
    "spill": ("W_t", "spill"),
    "storage": ("V_t", "storage at the end of step t"),
    "available": ("A_t", "water available"),
    "target": ("D_t", "target"),
    "inflow": ("Q_t", "inflow, as a volume"),
    "capacity": ("C", "capacity"),
    "step": (r"\Delta_t", "length of the step, in seconds"),
}
PARTS = {part: own_symbol(name) for part, (name, _) in _MEANINGS.items()}
RELEASE, SPILL, STORAGE, AVAILABLE, TARGET, INFLOW, CAPACITY, _ = PARTS.values()
BEFORE, WISH, LOSS = map(own_symbol, ("V_{t-1}", "U_t", "L_t"))
_OPTIMAL_TO = 1e-4
_MISSING = {
    "skip": "Over a step with no inflow the storage stays as it is, and the step is missing.",
    "interpolate": "A missing inflow is interpolated linearly between its neighbours.",
    "zero": "A missing inflow is taken as 0.",
}


def operation(scope: Scope, view: View) -> Paper:
    """All that comes before the counting."""
    assumptions: list[str] = []
    notation: list[Notation] = []
    steps: list[Step] = []
    for source in dict.fromkeys([*(lake.inflow for lake in view.lakes), *view.others]):
        if isinstance(source, Seasonal):
            notation, steps = flows_paper.notation(), [*steps, *flows_paper.steps(source)]
    if view.years is not None:
        assumptions.append(
            "The results come from one seeded run, whose random sources are independent of each other. Standard errors "
            f"come from the jackknife over {BATCHES} batches of consecutive years, and so allow for serial correlation."
        )
        notation.append(Notation(own_symbol("Y"), "years simulated", view.years))
    if view.chosen:
        listed = ", ".join(view.seasons.names[season] for season in view.chosen)
        assumptions.append(f"Only the steps of {listed} count, and they are taken as consecutive.")
    for lake, node in view.lakes.items():
        start = "full" if lake.initial is None else "with its initial storage"
        assumptions.append(f"{lake.name} starts {start}, and loses no water but by release and spill.")
        assumptions += [text for key, text in _MISSING.items() if key == lake.entry.missing_inflow]
        steps += _policy(scope, lake, node, lake.policy(scope))
    if view.lakes:
        assumptions.append("A shortfall within the bound on the rounding error of the storage is no shortfall.")
        unit, capacity = (view.supplier.unit, view.supplier.capacity) if view.supplier else (ONE, None)
        for part, (_, meaning) in _MEANINGS.items():
            value = capacity if part == "capacity" else None
            notation.append(Notation(PARTS[part], meaning, value, ONE if part == "step" else unit))
        notation.append(Notation(WISH, "release that the policy asks for"))
        steps += _balance()
    return Paper(tuple(assumptions), tuple(notation), tuple(steps))


def _balance() -> list[Step]:
    left = AVAILABLE - RELEASE
    equations = (
        equation(AVAILABLE, sp.Max(BEFORE + INFLOW, 0)),
        equation(RELEASE, sp.Min(sp.Max(WISH, 0), AVAILABLE)),
        equation(STORAGE, sp.Min(left, CAPACITY)),
        equation(SPILL, sp.Max(left - CAPACITY, 0)),
    )
    defined = {stated.lhs: stated.rhs for stated in equations[2:]}
    return [
        Step(
            "The mass balance",
            "The inflow arrives, the release leaves, and what exceeds the capacity spills.",
            equations,
            checks.definition,
            HASHIMOTO,
        ),
        Step(
            "No water is lost",
            "What is available is released, stored or spilt.",
            (equation(AVAILABLE, RELEASE + STORAGE + SPILL),),
            checks.proof(
                "with the mass balance put in, the difference of the two sides reduces to 0",
                lambda step: [(e.lhs - e.rhs).xreplace(defined).rewrite(sp.Abs) for e in step.equations],
            ),
        ),
    ]


def _policy(scope: Scope, lake: Reservoir, node: sp.Expr, policy: Policy | None) -> Iterator[Step]:
    title = f"The policy of {lake.name}"
    if policy is None:
        yield Step(title, "The standard policy asks for the target.", (equation(WISH, TARGET),), checks.definition)
        return
    written = policy.expression.xreplace(dict(zip(lake.variables(scope, list(PARTS)), PARTS.values(), strict=True)))
    if policy.grid is None:
        yield Step(title, "The spec's rule.", (equation(WISH, written),), checks.definition)
        return
    seasons = ", ".join(lake.seasons.names[season] for season in policy.seasons) or "every season"
    record = " The inflows are taken as lognormal and lag-one, with the record's moments." if lake.is_on_record else ""
    now, later = (
        sp.Function("h_t")(BEFORE, INFLOW),
        own_symbol(r"\mathbb{E}\left[h_{t+1}(V_t, Q_{t+1}) \mid Q_t\right]"),
    )
    bellman = equation(now + own_symbol("g_t"), sp.Function(r"\min_{R_t}")(LOSS + later))
    yield Step(
        title,
        f"In {seasons} the release makes the long-run mean of the loss L least; L counts only for a shortfall. "
        "Bellman's equation, where h is a state's relative cost and g sums over a year to the mean loss, is solved by "
        "modified policy iteration with storage, inflow and release on the grid. Of equally good releases the largest "
        f"is taken. U interpolates that table bilinearly, and is the target in any other season.{record}",
        (equation(LOSS, written), bellman),
        lambda step, points: _optimal(step, points, call(table, node)),
        f"{HASHIMOTO}, eq. 11",
    )


def _optimal(step: Step, points: Sequence[Point], node: sp.Expr) -> Verdict:
    """For any h, a year of Bellman's recursion adds at least the least loss somewhere, and at most that somewhere."""
    point = points[0]
    found, loss = point.run(node), on_arrays(point, [PARTS[part] for part in IN_LOSS], step.equations[0].rhs)
    capacity, storages = found.storages[-1], found.storages[:, None]
    best = taken = found.values
    for stage, releases in zip(found.stages[::-1], found.releases[::-1], strict=True):
        wishes = np.append(
            np.arange(0, stage.target - 1e-9 * found.spacing, found.spacing)[: None if stage.is_optimised else 0],
            stage.target,
        )
        columns = []
        for j, (inflow, chances) in enumerate(zip(stage.inflows.volumes, stage.inflows.transitions, strict=True)):
            available = np.maximum(storages + inflow, 0)
            release = np.hstack([np.where(wishes > available * (1 + 1e-12), available, wishes), releases[:, j : j + 1]])
            left = available - release
            kept = left.clip(0, capacity)
            given = np.broadcast_arrays(
                release, (left - capacity).clip(0), kept, available, stage.target, inflow, capacity, stage.seconds
            )
            cost = np.where((release < stage.target) & stage.is_optimised, loss(*given), 0.0)
            own = cost[:, -1] + np.interp(kept[:, -1], found.storages, taken @ chances)
            columns.append(((cost + np.interp(kept, found.storages, best @ chances))[:, :-1].min(axis=1), own))
        best, taken = np.array(columns).transpose(1, 2, 0)
    least, most = (best - found.values).min(), (taken - found.values).max()
    bounds = f"no policy on the grid loses less than {least:.8g} a year, and this one at most {most:.8g}"
    rounding = 1e-10 * len(found.stages) * np.abs(taken).max()
    if (
        abs(most - found.most) > _OPTIMAL_TO * abs(most) + rounding
        or most - least > 2 * found.gap + _OPTIMAL_TO * abs(most) + rounding
    ):
        return Verdict(Status.FAILED, f"the policy is not shown to be optimal: {bounds}")
    return Verdict(Status.NUMERICAL, f"by a separate sweep over every state and release, {bounds}", (point.label,))


def supply(view: View) -> Step:
    t, steps = own_symbol("t", integer=True), own_symbol("N", positive=True)
    equations = [equation(own_symbol("alpha_Y"), own_symbol("Y_S") / own_symbol("Y_W"))]
    rule = "Annual reliability is the share of the Y_W whole water years that have no failed step."
    if view.supplier:
        release, target = (sp.Indexed(name, t) for name in "RD")
        supplied, wanted = (sp.Sum(term, (t, 1, steps)) for term in (sp.Min(release, target), target))
        equations.append(equation(own_symbol("alpha_V"), supplied / wanted))
        rule += " Volumetric reliability is the share of the target that is supplied."
        if view.question.scale is None:
            share = own_symbol("nu_D") / own_symbol("D_max")
            equations.append(equation(definitions.INDEX, definitions.ALPHA * definitions.GAMMA * (1 - share)))
            rule += " The sustainability index takes the mean of each stay's worst deficit over the largest target."
    return Step(
        "Measures of supply",
        rule,
        tuple(equations),
        checks.definition,
        "Loucks (1997), for the index" if view.supplier else "",
    )
