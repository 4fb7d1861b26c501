"""The `resilience` analysis: Ayyub's index over a planning horizon, and the true long-run performance beside it."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import sympy as sp

from resilspec.compiler.derive.derivation import Derivation, Output
from resilspec.compiler.derive.evidence import Reference, Within
from resilspec.compiler.derive.performance.curve import PHASES, Curve
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.derive.performance.outputs import ROUNDING, by_quadrature, output
from resilspec.compiler.derive.performance.reference import Followed
from resilspec.compiler.derive.resilience.paper import paper_of
from resilspec.compiler.derive.resilience.plan import long_run_of, read_plan
from resilspec.compiler.derive.resilience.plots import plan_charts
from resilspec.compiler.derive.resilience.reference import Defined
from resilspec.compiler.derive.resilience.series import index_of
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.resilience import Resilience


def derive(scope: Scope, name: Text, entry: Resilience) -> Derivation:
    plan = read_plan(scope, entry)
    curve, integrator = Curve.of(plan.profile), Integrator(scope, entry.profile.at)
    area = Estimate.total(curve.lost(integrator, lambda _: sp.S.One, phase) for phase in PHASES)
    loss, stressors = area * (1 / plan.horizon), plan.rate * plan.horizon
    # The index's derivative in r is less than the expected number of failures.
    index = Estimate(
        index_of(stressors, plan.chance * loss.value),
        index_of(stressors, plan.chance * loss.formula, stable=False),
        loss.error * stressors * plan.chance,
    )
    long_run = long_run_of(curve, integrator, plan.rate * plan.chance)
    defined = cache(lambda point: Defined(plan, Followed(curve, point), point))
    outputs = (
        output(
            "resilience",
            "Resilience index over the horizon",
            index,
            ONE,
            integrator,
            reference=replace(
                by_quadrature(curve, lambda p: Within(defined(p).index(), ROUNDING)),
                method="the Poisson sum term by term, with r by quadrature",
            ),
            written="1 - exp(-lambda t (1 - p r)) + exp(-lambda t), r the loss per failure",
            why="The difference of the two exponentials is the larger times an expm1, which keeps its digits.",
        ),
        output(
            "loss_per_failure",
            "Performance lost in one failure, as a share of the horizon",
            loss,
            ONE,
            integrator,
            reference=by_quadrature(curve, lambda p: defined(p).loss()),
        ),
        Output(
            "expected_failures",
            "Expected number of failures within the horizon",
            stressors * plan.chance,
            reference=Reference("the mean of the thinned Poisson count", lambda p: defined(p).failures()),
        ),
        output(
            "long_run_performance",
            "Time average of performance",
            long_run,
            ONE,
            integrator,
            reference=by_quadrature(curve, lambda p: Within(defined(p).long_run(), ROUNDING)),
            written="1 - integral of (1 - q(a)) mu exp(-mu a) da, mu = lambda p",
            why="Where little is kept, that is summed in place of what is lost, so that nothing cancels.",
        ),
    )
    return Derivation(
        f"Resilience of {plan.profile.name} over a planning horizon",
        outputs,
        lambda: paper_of(plan, curve, integrator, area, long_run, defined),
        tuple(plan_charts(plan, curve, Integrator(scope, entry.profile.at), index.value, loss.value)),
    )
