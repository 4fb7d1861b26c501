"""From the moments of seasonal flows to those of their logarithms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from statistics import correlation, fmean, stdev
from typing import Any

import numpy as np
import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Notation, Step, equation
from resilspec.compiler.derive.evidence import Point, Status, Verdict, to_mpmath
from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.resolve.seasonal import Seasonal

MEAN, SD, MEAN_BEFORE, SD_BEFORE = (own_symbol(name, positive=True) for name in ("m_j", "s_j", "m_{j-1}", "s_{j-1}"))
FLOW_CORRELATION, MU, MEMORY, MU_BEFORE = map(own_symbol, ("c_j", "mu_j", "r_j", r"\mu_{j-1}"))
SIGMA, SIGMA_BEFORE = own_symbol("sigma_j", positive=True), own_symbol(r"\sigma_{j-1}", positive=True)
_BEFORE = {MEAN: MEAN_BEFORE, SD: SD_BEFORE, MU: MU_BEFORE, SIGMA: SIGMA_BEFORE}
_SAMPLED_STEPS = 60_000


@cache
def _moment_equations() -> tuple[sp.Eq, ...]:
    """E[Q], E[Q^2] and E[Q Q'], by the Gaussian integral."""
    z, weight = own_symbol("z"), own_symbol("w", positive=True)
    mean_of_exp = sp.simplify(sp.integrate(sp.exp(weight * z - z**2 / 2), (z, -sp.oo, sp.oo)) / sp.sqrt(2 * sp.pi))

    def moment(own: int, before: int) -> sp.Expr:
        variance = (own * SIGMA) ** 2 + (before * SIGMA_BEFORE) ** 2 + 2 * own * before * MEMORY * SIGMA * SIGMA_BEFORE
        return sp.exp(own * MU + before * MU_BEFORE + sp.expand(sp.log(mean_of_exp).subs(weight**2, variance)))

    return (
        equation(MEAN, moment(1, 0)),
        equation(MEAN**2 + SD**2, moment(2, 0)),
        equation(MEAN * MEAN_BEFORE + FLOW_CORRELATION * SD * SD_BEFORE, moment(1, 1)),
    )


@cache
def _solution() -> tuple[sp.Eq, ...]:
    """In logarithms the equations are linear."""
    first, second, joint = _moment_equations()
    spread, covariance = (
        equation(sp.log(sp.expand(e.lhs / (first.lhs * other.lhs))), e.rhs.exp - first.rhs.exp - other.rhs.exp)
        for e, other in ((second, first), (joint, first.xreplace(_BEFORE)))
    )
    return (
        equation(SIGMA, sp.sqrt(sp.solve(spread.lhs - spread.rhs, SIGMA**2)[0])),
        equation(MU, sp.solve(sp.log(first.lhs) - first.rhs.exp, MU)[0]),
        equation(MEMORY, sp.solve(covariance.lhs - covariance.rhs, MEMORY)[0]),
    )


def _written_out(step: Step) -> dict[sp.Symbol, sp.Expr]:
    known: dict[sp.Symbol, sp.Expr] = {}
    for stated in step.equations:
        known[stated.lhs] = stated.rhs.xreplace(known)
        if stated.lhs in _BEFORE:
            known[_BEFORE[stated.lhs]] = known[stated.lhs].xreplace(_BEFORE)
    return known


def notation() -> list[Notation]:
    return [
        Notation(MEAN, "mean flow in season j"),
        Notation(SD, "its standard deviation"),
        Notation(FLOW_CORRELATION, "its correlation with the flow of the season before"),
        Notation(MU, "mean of the flow's logarithm"),
        Notation(SIGMA, "standard deviation of the logarithm"),
        Notation(MEMORY, "correlation of the logarithm with the one before"),
    ]


def steps(process: Seasonal) -> Iterator[Step]:
    flow, score, before, noise = map(own_symbol, ("q_t", "Z_t", "Z_{t-1}", "epsilon_t"))
    fitted = f" The moments are the sample moments of {process.fitted_to}, with n - 1 in the variance."
    yield Step(
        f"The flows of {process.name}",
        "Step t is in season j. The normal scores Z are a lag-one autoregression with independent standard normal "
        "shocks, started from its stationary law." + (fitted if process.fitted_to else ""),
        (equation(flow, sp.exp(MU + SIGMA * score)), equation(score, MEMORY * before + sp.sqrt(1 - MEMORY**2) * noise)),
        lambda step, points: _drawn(process, points[0]),
        "the Thomas-Fiering model, in logarithms",
    )

    def residuals(step: Step) -> list[sp.Expr]:
        known = _written_out(step)
        return [sp.exp(sp.expand(e.rhs.exp.xreplace(known))) - e.lhs for e in _moment_equations()]

    def in_use(step: Step, point: Point) -> Iterator[tuple[Any, Any]]:
        known, rows, used = _written_out(step), point.run(process.moments), point.run(process.node)
        for j in range(0, len(rows), -(-len(rows) // 12)):
            given = (*rows[j], *rows[j - 1][:2])
            values = dict(
                zip((MEAN, SD, FLOW_CORRELATION, MEAN_BEFORE, SD_BEFORE), map(sp.Rational, given), strict=True)
            )
            mu, sigma, memory = (to_mpmath(known[unknown].xreplace(values)) for unknown in (MU, SIGMA, MEMORY))
            if not abs(memory) < 1:
                continue  # A fit has warned, and taken the nearest correlation.
            yield from ((to_mpmath(sp.E) ** mu, math.exp(used.laws[j].mean)), (sigma, used.laws[j].sd))
            yield memory, used.correlations[j]

    yield Step(
        "Matching the moments",
        "The mean, the mean square and the mean product of consecutive flows are Gaussian integrals. They are set "
        "equal to those of the flows themselves, and solved.",
        _solution(),
        checks.proof(
            "put into the three integrals, these give back the flows' moments; the simulation uses these values",
            residuals,
            checks.sampled("compared with the values that the simulation uses", in_use, 11, 1),
        ),
    )


def _drawn(process: Seasonal, point: Point) -> Verdict:
    """Whether the flows that are drawn have the law that is stated."""
    used = point.run(process.node)
    period, years = len(used.laws), max(200, _SAMPLED_STEPS // len(used.laws))
    logs: Sequence[Any] = np.log(used.draw(False)((years + 1) * period)).tolist()
    # Flows a year apart are correlated too, which widens the errors.
    kept = abs(math.prod(used.correlations))
    allowed = 6 * math.sqrt((1 + kept) / max(1 - kept, 1e-12) / years)
    for j, (law, memory) in enumerate(zip(used.laws, used.correlations, strict=True)):
        own, before = logs[period + j :: period], logs[period + j - 1 : -1 : period]
        off = (fmean(own) - law.mean) / law.sd, stdev(own) / law.sd - 1, correlation(own, before) - memory
        if max(map(abs, off)) > allowed:
            return Verdict(Status.FAILED, f"the flows drawn for {process.seasons.names[j]} do not have these moments")
    detail = f"the logarithms of {years:,} drawn years have these moments, within six standard errors"
    return Verdict(Status.CHECKED, detail, (point.label,))
