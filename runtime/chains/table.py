"""Short chains: the table of divided differences of exp, unrolled and free of branches.

Nodes are 0 = x_0 <= x_1 <= ... <= x_n, given by their gaps, so that no gap is itself a difference of
rounded sums. Entry (i, j) is |exp(-x)[x_i, ..., x_j]| exp(x_i) times the weights i+1..j. Where its nodes
are far apart it follows from two shorter entries; where they are close that would cancel, and it comes
from a polynomial for exp instead.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import accumulate

import numpy as np

from resilspec.runtime.kernels import Number
from resilspec.runtime.special import economised, multiply_add, tracer

LONGEST = 8
_CLOSE = {2: 0.25, 3: 0.5, 4: 0.6875, 5: 2, 6: 3, 7: 4, 8: 5}
"""By the table's order, the spread of nodes below which the polynomial is used. Each level of the
recurrence can magnify rounding by about 2 order / spread, so a longer table needs a wider one."""


@cache
def _antiderivative(order: int, reach: Fraction) -> list[float]:
    """Returns a polynomial whose derivative of this order is exp(x), to rounding, on [-reach, 0].

    Its divided differences are averages of its derivatives, so they are as close to those of exp.
    """
    series = tuple(Fraction(1, math.factorial(k)) for k in range(20 + 5 * math.ceil(reach)))
    short = economised(series, -reach, Fraction(0), 6e-16 * math.exp(-reach))
    head = [1 / math.factorial(k) for k in range(order)]
    return head + [float(c * math.factorial(k) / math.factorial(k + order)) for k, c in enumerate(short)]


def _decay(x: Number) -> tuple[Number, Number]:
    if tracer(x):
        from resilspec.runtime.jit.elementary import decay

        return decay(x)
    return np.exp(x), np.expm1(x)


def divided_difference(gaps: Sequence[Number], weights: Sequence[Number] | None = None) -> Number:
    """Returns entry (0, n). Gaps and weights come negated. Without weights, the gaps are the weights."""
    n = len(gaps)
    if n == 0:
        return 1.0
    decays, drops = zip(*map(_decay, gaps), strict=True)
    if weights is None:
        weights, firsts = gaps, list(drops)
    else:
        firsts = [w * np.where(g == 0, 1.0, d / g) for w, g, d in zip(weights, gaps, drops, strict=True)]
    later = [firsts[-1]]
    for i in range(n - 2, -1, -1):
        later = _row(firsts[i], decays[i] * weights[i], gaps[i:], weights[i:], later, Fraction(_CLOSE[n]))
    return -later[-1] if n % 2 else later[-1]


def _row(
    first: Number,
    carried: Number,
    gaps: Sequence[Number],
    weights: Sequence[Number],
    later: list[Number],
    reach: Fraction,
) -> list[Number]:
    """Returns the entries that start at one node, from those that start at the next. Signs alternate with order."""
    nodes = list(accumulate(gaps))
    close = _differences(_antiderivative(len(gaps), reach), nodes)
    entries, weight = [first], weights[0]
    for j in range(1, len(gaps)):
        weight = weight * weights[j]
        apart = multiply_add(carried, later[j - 1], -(weights[j] * entries[-1])) * (1 / nodes[j])
        entries.append(np.where(nodes[j] > -float(reach), weight * close[j], apart))
    return entries


def _differences(polynomial: list[float], nodes: list[Number]) -> list[Number]:
    """Returns the polynomial's divided differences at 0 and the first one, two, ... of the nodes.

    This is Horner's rule for each node on the quotient left by the one before. All advance together,
    so that the processor always has independent work.
    """
    sums: list[Number] = [polynomial[-1]] * len(nodes)
    degree = len(polynomial) - 1
    for step in range(1, degree):
        carried: Number = polynomial[degree - step]
        for j, node in enumerate(nodes[: degree - step]):
            carried = sums[j] = multiply_add(sums[j], node, carried)
    return sums
