"""Chains of events with constant rates, to full relative precision at any time and any rates."""

from itertools import accumulate, pairwise

import numpy as np

from resilspec.runtime.chains import squaring
from resilspec.runtime.chains.table import LONGEST, divided_difference
from resilspec.runtime.kernels import Number, elementwise
from resilspec.runtime.numerics.roots import falling_root
from resilspec.runtime.special import tracer

Rates = tuple[Number, ...]

_FOREVER = 1e200
"""Stands in for any later time, infinity too, which would give inf / inf."""
_INSTANT = 1e24
"""A sequential step with a larger rate * time takes no time at all, to rounding."""


def _capped(x: Number, cap: float) -> Number:
    return np.where(x > cap, cap, x)


def _exits(rates: Rates) -> Rates:
    """Returns for each step of a parallel chain the rate at which any clock still running rings."""
    return tuple(accumulate(rates[::-1]))[::-1]


def _ascending(rates: Rates) -> list[Number]:
    if len(rates) > LONGEST and not tracer(*rates):
        return list(np.sort(np.broadcast_arrays(*rates), axis=0))
    ordered = list(rates)
    for sweep in range(len(ordered)):
        for i in range(sweep % 2, len(ordered) - 1, 2):
            a, b = ordered[i : i + 2]
            ordered[i : i + 2] = np.where(a < b, a, b), np.where(b > a, b, a)
    return ordered


@elementwise
def parallel_probability(t: Number, rates: Rates) -> Number:
    """Returns the probability that clocks all started at 0 have rung by t, in the order given."""
    t = _capped(t, _FOREVER)
    if len(rates) > LONGEST:
        return squaring.entry(t, rates, _exits(rates), len(rates))
    back = -t
    return divided_difference([rate * back for rate in rates[::-1]])


@elementwise
def parallel_density(t: Number, rates: Rates) -> Number:
    t = _capped(t, _FOREVER)
    return rates[-1] * np.exp(-rates[-1] * t) * parallel_probability(t, rates[:-1])


@elementwise
def parallel_increment(start: Number, end: Number, rates: Rates) -> Number:
    """Returns P(end) - P(start), as a sum of positive terms over the clocks that have rung by the start."""
    start, span = _capped(start, _FOREVER), _capped(end - start, _FOREVER)
    if len(rates) > LONGEST:
        return squaring.increment(start, span, rates, _exits(rates))
    return sum(
        parallel_probability(start, rates[:k]) * np.exp(-leaving * start) * parallel_probability(span, rates[k:])
        for k, leaving in enumerate(_exits(rates))
    )


@elementwise
def parallel_mode(rates: Rates) -> Number:
    """Returns where the density peaks. It is a multiple of that of sequential clocks with the exit rates."""
    return np.where(_ascending(rates)[0] > 0, sequential_mode(_exits(rates)), np.nan)


def _beyond(t: Number, slowest: Number, ordered: list[Number]) -> Number:
    """Returns the table's entry for ascending rates, from the node of a rate that is no larger."""
    limit = _INSTANT / t
    ordered = [np.where(rate > limit, limit, rate) for rate in (slowest, *ordered)]
    back = -t
    return divided_difference([(b - a) * back for a, b in pairwise(ordered)], [r * back for r in ordered[1:]])


@elementwise
def sequential_probability(t: Number, rates: Rates) -> Number:
    """Returns the probability that clocks, each started when the one before has rung, have all rung by t."""
    t = _capped(t, _FOREVER)
    if len(rates) > LONGEST:
        return _capped(squaring.entry(t, rates, rates, len(rates)), 1.0)
    return _capped(_beyond(t, 0.0, _ascending(rates)), 1.0)


def _ordered_density(t: Number, ordered: list[Number]) -> Number:
    slowest, *rest = ordered
    if len(ordered) > LONGEST:
        rates = tuple(ordered[::-1])
        return slowest * squaring.entry(t, rates, rates, len(rest))
    return slowest * np.exp(-slowest * t) * _beyond(t, slowest, rest)


@elementwise
def sequential_density(t: Number, rates: Rates) -> Number:
    return _ordered_density(_capped(t, _FOREVER), _ascending(rates))


@elementwise
def sequential_increment(start: Number, end: Number, rates: Rates) -> Number:
    """Returns P(end) - P(start), as a sum of positive terms over the clock that is running at the start."""
    start, span = _capped(start, _FOREVER), _capped(end - start, _FOREVER)
    if len(rates) > LONGEST:
        return squaring.increment(start, span, rates, rates)
    return sum(
        np.where(rate > 0, sequential_density(start, rates[: k + 1]) / rate, 0.0)
        * sequential_probability(span, rates[k:])
        for k, rate in enumerate(rates)
    )


@elementwise
def sequential_mode(rates: Rates) -> Number:
    """Returns where the density peaks: it is log-concave, and rises while below that of the faster clocks alone."""
    ordered = _ascending(rates)
    if len(rates) == 1:
        return np.where(ordered[0] > 0, 0.0, np.nan)

    def excess(t: Number) -> Number:
        return _ordered_density(t, ordered[1:]) / _ordered_density(t, ordered) - 1

    mean = sum(1 / rate for rate in ordered)
    return np.where(ordered[0] > 0, falling_root(excess, (len(rates) - 1) / ordered[-1], mean), np.nan)


@elementwise
def parallel_time_at(level: Number, rates: Rates) -> Number:
    """Returns when the recovery rate, density over probability, falls to the level."""
    return np.where(_ascending(rates)[0] > 0, sequential_time_at(level, _exits(rates)), np.nan)


@elementwise
def sequential_time_at(level: Number, rates: Rates) -> Number:
    """Returns when the recovery rate falls to the level. It lies between n / t - the largest rate and n / t."""
    ordered, n = _ascending(rates), len(rates)

    def excess(t: Number) -> Number:
        return _ordered_density(t, ordered) / (level * sequential_probability(t, rates)) - 1

    return np.where(ordered[0] > 0, falling_root(excess, n / (level + ordered[-1]), n / level), np.nan)
