"""The derivation of resilience over a planning horizon, for the audit."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Notation, Paper, Step, equation
from resilspec.compiler.derive.evidence import Point
from resilspec.compiler.derive.performance import steps
from resilspec.compiler.derive.performance.curve import Curve
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.derive.performance.outputs import points_for
from resilspec.compiler.derive.performance.steps import AYYUB, LEVEL, SINCE
from resilspec.compiler.derive.resilience.plan import Plan
from resilspec.compiler.derive.resilience.reference import Defined
from resilspec.compiler.derive.resilience.series import COUNT, index_of, series_of
from resilspec.compiler.nodes import own_symbol

_RATE, _CHANCE, _HORIZON, _LOSS = (own_symbol(name, positive=True) for name in ("lambda", "p", "t", "r"))
_INDEX, _LONG_RUN = own_symbol("R_e"), own_symbol("L")


def paper_of(
    plan: Plan,
    curve: Curve,
    integrator: Integrator,
    area: Estimate,
    long_run: Estimate,
    defined: Callable[[Point], Defined],
) -> Paper:
    lost, length, mu = own_symbol("A"), own_symbol("D"), own_symbol("mu")
    stressors, share = _RATE * _HORIZON, _CHANCE * _LOSS
    series, closed = 1 - series_of(stressors, share), index_of(stressors, share, stable=False)
    shortfall = 1 - LEVEL(SINCE)
    notation = (
        Notation(_RATE, "rate of stressors", plan.rate, plan.time**-1),
        Notation(_CHANCE, "probability that a stressor causes a failure", plan.chance),
        Notation(_HORIZON, "planning horizon", plan.horizon, plan.time),
        Notation(mu, "rate of failures", plan.rate * plan.chance, plan.time**-1),
        Notation(length, "length of the profile", plan.profile.duration, plan.time),
        *steps.curve_notation(plan.time),
        Notation(lost, "performance lost in one failure", unit=plan.time),
        Notation(_LOSS, "loss per failure", area.value / plan.horizon),
        Notation(COUNT, "number of stressors within the horizon"),
        Notation(_INDEX, "resilience index"),
        Notation(_LONG_RUN, "long-run performance"),
    )
    written = (
        *steps.curve_steps(curve),
        Step(
            "Loss per failure",
            "The area between full performance and the profile, as a share of the horizon.",
            (equation(lost, sp.Integral(shortfall, (SINCE, 0, length))), equation(_LOSS, lost / _HORIZON)),
            checks.definition,
            f"{AYYUB}, eqs. 11-12 for a linear recovery and 18-19 for a step",
        ),
        Step(
            "The index, as a Poisson sum",
            "With x stressors in the horizon, the index is charged (p r)^x. The paper prints the sum from x = 0, but "
            "its own closed form needs x = 1, as here: from 0, a horizon with no stressor would count as wholly lost.",
            (equation(_INDEX, series),),
            checks.definition,
            f"{AYYUB}, eq. 14",
        ),
        Step(
            "Sum the series",
            "It is the exponential series without its first term. This holds for any shape of profile, which "
            "enters through r alone.",
            (equation(series, closed),),
            checks.identity(),
            f"{AYYUB}, eq. 17",
        ),
        Step(
            "The form that is evaluated",
            "With the larger exponential factored out, what is left is an expm1, exact for the tiniest rates.",
            (equation(closed, index_of(stressors, share)),),
            checks.identity(),
        ),
        Step(
            "At one stressor in the horizon",
            "The paper states the index for t = 1 / lambda. It is no expected value: its lowest point is at or a "
            "little past lambda t = 1, and from there it rises towards 1 as stressors become more frequent.",
            (equation(sp.Subs(closed, _RATE, 1 / _HORIZON), closed.xreplace({_RATE: 1 / _HORIZON})),),
            checks.proof("substitution", lambda step: [e.lhs.doit() - e.rhs for e in step.equations]),
            f"{AYYUB}, eq. 20",
        ),
        Step(
            "Long-run performance",
            "Failures are a Poisson process of rate mu = lambda p, and each starts the profile afresh. So at a random "
            "moment the time since the last one is exponential, and L is the mean of performance over that.",
            (equation(_LONG_RUN, 1 - sp.Integral(shortfall * mu * sp.exp(-mu * SINCE), (SINCE, 0, length))),),
            checks.definition,
        ),
        *steps.mean_steps(integrator.means.values()),
        steps.sum_step(
            "Add up the segments",
            "Each integral over the profile is the sum of its segments' integrals.",
            [(lost, area, lambda p: defined(p).area()), (_LONG_RUN, long_run, lambda p: defined(p).long_run())],
            integrator.means.values(),
            points_for(curve),
        ),
    )
    assumptions = (
        "Stressors arrive as a Poisson process, and each causes a failure independently of the others.",
        "Nothing ages: every failure follows the same profile, and recovers fully within the horizon.",
    )
    return Paper(assumptions, notation, written)
