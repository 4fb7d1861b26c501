"""The measures of one variable whose normal score is autoregressive. At correlation 0, its steps are independent."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from resilspec.runtime.distributions import of_family
from resilspec.runtime.kernels import Floats, Number, elementwise, kernel
from resilspec.runtime.numerics.normal import REACH, Intervals, density, expectation, ladder, mass
from resilspec.runtime.numerics.quadrature import Integral
from resilspec.runtime.rrv.horizon import clear_probability
from resilspec.runtime.rrv.markov import Passage
from resilspec.runtime.rrv.nystrom import ORDERS, Runs, Stepper, brief, lasting
from resilspec.runtime.rrv.region import Region
from resilspec.runtime.session import warn
from resilspec.runtime.special import quotient

STRONGEST = 0.999
"""The correlation up to which integral equations are solved. Their nodes multiply as it nears 1."""
_MOST_NODES = 3000
_MOST_SOLVED_NODES = 2000
"""For vulnerability, which solves an integral equation at each of several hundred scores."""
_TOLERANCE = 1e-10
_MARKS = ladder(1, 1)
_SPARE_SOLVES = 1000
"""Values of an integrand that solves an integral equation for each."""
_UNDEFINED = Integral(math.nan, math.nan)


def owens_t(h: Number, a: Number) -> Number:
    import scipy.special

    return scipy.special.owens_t(h, a)


def tails(family: str, parameters: tuple[Number, ...], x: Number) -> tuple[Number, Number]:
    return of_family(family, parameters).tails(np.asarray(x, dtype=float))


@elementwise
def repeated(chance: Number, complement: Number, count: Number) -> Number:
    """Returns chance ** count, with its digits however near to 1 the chance is."""
    return np.exp(count * np.where(complement < 0.5, np.log1p(-complement), np.log(chance)))


def _is_solvable(region: Region, correlation: float) -> bool:
    if abs(correlation) > STRONGEST:
        cause = f"at a correlation beyond ±{STRONGEST}, vulnerability, the horizon and 'min_steps' are not computed"
        warn(region.criterion.place, f"{cause}: use longer steps")
    return abs(correlation) <= STRONGEST


def _is_mixed(region: Region) -> bool:
    return region.failing.probability > 0 and region.satisfactory.probability > 0


def _merged(low: Floats, high: Floats) -> Intervals:
    low, high = low[low < high], high[low < high]
    apart = np.flatnonzero(low[1:] > high[:-1])
    return Intervals(np.append(low[:1], low[apart + 1]), np.append(high[apart], high[-1:]))


def _with_weight(region: Region) -> Intervals:
    return _merged(region.pieces.low, region.pieces.high)


def _by_both_orders(region: Region, weigh: Callable[[Floats], list[Floats]], spare: int = 20_000) -> Integral:
    """Returns the integrals of some rows, which `weigh` gives by one order of nodes and then by the other."""
    found = expectation(weigh, *region.panels(), _TOLERANCE, _MARKS, spare)
    (value, check), error = found.value.reshape(2, -1), found.error.reshape(2, -1)[0]
    return Integral(value, error + np.abs(value - check))


def _whole_stays(region: Region, correlation: float) -> list[Runs]:
    inside, least = _with_weight(region), region.criterion.min_steps
    return [Runs(Stepper(correlation, order), inside, region.satisfactory, least) for order in ORDERS]


@kernel
def shares(region: Region, correlation: float) -> Integral:
    """Returns the shares of the steps that are satisfactory, that fail, and that start a stay."""
    p, alpha, least = region.failing.probability, region.satisfactory.probability, region.criterion.min_steps
    if not _is_mixed(region):
        return Integral(np.array([alpha, p, 0.0]), np.zeros(3))
    if not correlation:
        short = np.arange(1, least)
        values = alpha + alpha**2 * (short * p**short).sum(), p**least * (p + least * alpha), alpha * p**least
        return Integral(np.array(values), np.zeros(3))
    if least == 1:
        rarer, other = (region.failing, region.satisfactory)[:: 1 if p < alpha else -1]
        crossing = expectation(lambda z: Stepper(correlation).chance(z, other), rarer.low, rarer.high, marks=_MARKS)
        return Integral(np.array([alpha, p, crossing.value]), np.array([0.0, 0.0, crossing.error]))
    if not _is_solvable(region, correlation):
        return Integral(np.full(3, np.nan), np.full(3, np.nan))
    both = _whole_stays(region, correlation)

    def weigh(z: Floats) -> list[Floats]:
        return [row for n in (runs.lengths(z) for runs in both) for row in (brief(n), lasting(n), n[:, 0] * n[:, -1])]

    found = _by_both_orders(region, weigh)
    values, total = found.value + np.array([alpha, 0.0, 0.0]), alpha + found.value[:2].sum()
    return Integral(values / total, found.error + values * abs(total - 1))


def _checked(region: Region, found: Integral) -> Integral:
    if not region.has_mean:
        cause = "the severity has a pole, or so heavy a tail, that its mean is unbounded or too far out to find"
        warn(region.criterion.place, cause)
        return _UNDEFINED
    if found.error > 1e-4 * abs(found.value) > 0:
        cause = "the mean of the severity is uncertain, and may be unbounded: see the error estimates"
        warn(region.criterion.place, cause)
    return found


@kernel
def mean_severity(region: Region, correlation: float) -> Integral:
    least, p = region.criterion.min_steps, region.failing.probability
    if not p:
        return Integral(0.0, 0.0)
    if least == 1 or not correlation or not _is_mixed(region):
        found, counted = region.total, shares(region, correlation).value[1] / p
        return _checked(region, Integral(found.value * counted, found.error * counted))
    if not _is_solvable(region, correlation):
        return _UNDEFINED
    both = _whole_stays(region, correlation)
    found = _by_both_orders(region, lambda z: [region.severity(z) * lasting(runs.lengths(z)) for runs in both])
    return _checked(region, Integral(found.value[0], found.error[0]))


@kernel
def vulnerability(region: Region, correlation: float) -> Integral:
    """Returns the mean severity of the steps that are the worst of their stays: the runs on both sides are milder."""
    if not _is_mixed(region) or not _is_solvable(region, correlation) or not region.has_mean:
        return _UNDEFINED
    if correlation and Stepper(correlation).nodes(_with_weight(region))[0].size > _MOST_SOLVED_NODES:
        cause = "vulnerability is not computed: at this correlation, stays that all but never end take too much work"
        warn(region.criterion.place, f"{cause}: use longer steps")
        return _UNDEFINED
    p, alpha, least = region.failing.probability, region.satisfactory.probability, region.criterion.min_steps

    def independent(z: Floats) -> list[Floats]:
        ends = region.milder(z)
        milder, ending = mass(*ends[:2]).sum(axis=1), alpha + mass(*ends[2:]).sum(axis=1)
        worst = (milder / p) ** (least - 1) * (alpha / ending) * (least + milder / ending) / p
        return [worst, worst * region.severity(z)] * 2

    def persistent(z: Floats) -> list[Floats]:
        regions, rows = list(map(_merged, *region.milder(z)[:2])), []
        for stepper in (Stepper(correlation, order) for order in ORDERS):
            runs = (Runs(stepper, inside, region.satisfactory, least) for inside in regions)
            worst = lasting(np.vstack([run.lengths(z[i : i + 1]) for i, run in enumerate(runs)]))
            rows += [worst, worst * region.severity(z)]
        return rows

    found = _by_both_orders(region, persistent, _SPARE_SOLVES) if correlation else _by_both_orders(region, independent)
    (stays, peaks), (stays_error, peaks_error) = found.value, found.error
    mean = float(quotient(peaks, stays))
    return _checked(region, Integral(mean, float(quotient(peaks_error + abs(mean) * stays_error, stays))))


def _within(parts: Intervals, reach: float) -> list[tuple[float, float]]:
    return [(max(low, -reach), min(high, reach)) for low, high in parts if low < reach and high > -reach]


def _reach(parts: Intervals) -> float:
    """Returns the score beyond which the intervals have no weight to speak of."""
    return min(REACH, math.sqrt(np.abs(np.clip(0.0, parts.low, parts.high)).min() ** 2 + 120))


@kernel
def no_failure_probability(region: Region, correlation: float) -> Integral:
    law = np.array([region.satisfactory.probability, region.failing.probability])
    if not correlation or not _is_mixed(region):
        failing = np.array([False, True])[law > 0]
        return Integral(
            clear_probability(law[law > 0], np.tile(law[law > 0], (failing.size, 1)), failing, region.criterion), 0.0
        )
    if not _is_solvable(region, correlation):
        return _UNDEFINED
    value, check = (_clear(region, Stepper(correlation, order)) for order in ORDERS)
    return Integral(value, abs(value - check) + 1e-13 * value)


def _clear(region: Region, stepper: Stepper) -> float:
    reach = _reach(region.satisfactory)
    safe, weights = stepper.nodes(_within(region.satisfactory, reach), graded=True)
    law: Floats = density(safe) * weights
    if region.criterion.min_steps == 1:  # The first failure is the end, so one state will do for all of them.
        transitions = np.eye(safe.size + 1)
        transitions[:-1] = np.column_stack([stepper.moves(safe, safe, weights), stepper.chance(safe, region.failing)])
        law = np.append(law, region.failing.probability)
    else:
        failed, more = stepper.nodes(_within(region.failing, reach), graded=True)
        nodes, weights = np.append(safe, failed), np.append(weights, more)
        if nodes.size > _MOST_NODES:
            warn(region.criterion.place, "no_failure_probability is not computed: it would take too many nodes")
            return math.nan
        transitions, law = stepper.moves(nodes, nodes, weights), density(nodes) * weights
    transitions /= transitions.sum(axis=1, keepdims=True)
    return clear_probability(law / law.sum(), transitions, np.arange(law.size) >= safe.size, region.criterion)


@kernel
def passage(region: Region, correlation: float) -> Passage:
    p, alpha = region.failing.probability, region.satisfactory.probability
    if not correlation or not _is_mixed(region) or abs(correlation) > STRONGEST:
        return Passage(np.array([0.0 if correlation else alpha * p]), np.array([[p]]), np.array([alpha]))
    stepper = Stepper(correlation, ORDERS[1])
    nodes, weights = stepper.nodes(_within(region.failing, _reach(region.failing)), graded=True)
    leaving = stepper.chance(nodes, region.satisfactory)
    return Passage(density(nodes) * weights * leaving, stepper.moves(nodes, nodes, weights), leaving)
