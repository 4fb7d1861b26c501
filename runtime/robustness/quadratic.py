"""Costs that are piecewise quadratic along the lines: the ends of sets, and maxima, without any search.

The compiler gives the coefficients. Which roots are ends, and in what order, is settled here for the values at
hand, so the result holds for every tolerance and parameter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions import Distribution
from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.cubature import Lines
from resilspec.runtime.numerics.normal import mass
from resilspec.runtime.numerics.roots import quadratic_roots
from resilspec.runtime.robustness.choice import Choice, centre_and_spread, excess
from resilspec.runtime.special import TIE

_SLIVER = 16 * TIE
"""A root this near to the end of a piece, relatively, is that end."""


def value_at(polynomial: Floats, x: Number) -> Floats:
    """Returns the polynomial's value at x, or its limit where x is infinite."""
    c, b, a = polynomial
    slope = b + np.where(a == 0, 0.0, a * x)
    value: Floats = c + np.where(slope == 0, 0.0, slope * x)
    return value


def _inside(low: Floats, high: Floats, origin: float, spread: float) -> Floats:
    near = np.clip(origin, low, high)
    reach = spread + np.abs(near - origin)
    start, end = np.maximum(low, near - reach), np.minimum(high, near + reach)
    inside: Floats = start + 0.4142 * (end - start)
    return inside


@dataclass(frozen=True, eq=False)
class Pieces:
    """Stretches of the lines, in order, on each of which every cost and the least cost is one polynomial."""

    lines: Lines
    marginal: Distribution
    line: Indices
    low: Floats
    high: Floats
    costs: Floats
    """By power, design and piece, in the distance from the origin."""
    least: Floats
    origin: float
    spread: float

    def split(self, margin: Floats) -> tuple[Floats, Floats, Number]:
        """Each piece in three, at the roots of a margin: the ends, and whether the margin is 0 or less between."""
        cuts = self.origin + quadratic_roots(margin)
        cuts = np.sort(np.where(_is_within(cuts, self.low, self.high, self.origin), cuts, self.high), axis=0)
        ends = np.array(np.broadcast_arrays(self.low, *cuts, self.high))
        low, high = ends[:-1], ends[1:]
        return low, high, value_at(margin[:, None], _inside(low, high, self.origin, self.spread) - self.origin) <= 0

    def within(self, tolerance: float) -> tuple[Floats, Floats, Number]:
        is_tied = excess(self.costs, (1 + tolerance) * self.least) == 0
        # From the regret, since 1 + tolerance keeps few digits of a small tolerance.
        return self.split(np.where(is_tied, 0.0, excess(self.costs, self.least) - tolerance * self.least))

    def score(self, line: Indices, value: Floats) -> Floats:
        z: Floats = (self.marginal.score(value) - self.lines.offset[line]) / self.lines.scale
        return z

    def mass(self, low: Floats, high: Floats) -> Floats:
        """The probability between ends whose last axis goes by piece."""
        found, wide = np.zeros(low.shape), low < high
        line, low, high = np.broadcast_to(self.line, low.shape)[wide], low[wide], high[wide]
        if self.lines.scale < 1:
            found[wide] = mass(self.score(line, low), self.score(line, high))
        else:
            (under_low, over_low), (under_high, over_high) = map(self.marginal.tails, (low, high))
            found[wide] = np.where(under_high < over_low, under_high - under_low, over_low - over_high)
        return found

    def highest(self, polynomial: Floats) -> tuple[Floats, Indices, Floats]:
        """For each design: the least upper bound, and the line and the value at which it is approached."""
        vertex = self.origin - polynomial[1] / (2 * polynomial[2])
        vertex = np.where((self.low < vertex) & (vertex < self.high), vertex, self.low)
        where = np.concatenate(np.broadcast_arrays(self.low, self.high, vertex), axis=-1)
        values = value_at(np.tile(polynomial, 3), where - self.origin)
        best, each = values.argmax(axis=-1), np.arange(len(values))
        return values[each, best], self.line[best % len(self.line)], where[each, best]


def _is_within(cuts: Floats, low: Floats, high: Floats, origin: float) -> Number:
    sliver = _SLIVER * (np.abs(cuts) + abs(origin))
    return (low < cuts - sliver) & (cuts + sliver < high)


def pieces(choice: Choice, lines: Lines) -> Pieces:
    """Cuts each piece at the roots of the branches that hold inside it, until none is left to cut."""
    origin, spread = centre_and_spread(marginal := choice.joint.marginals[-1])
    assert choice.coefficients is not None
    line, designs = np.arange(lines.count), len(choice.names)
    low, high = (np.full(lines.count, end) for end in marginal.support())
    while True:
        inside, each = _inside(low, high, origin, spread), np.arange(len(line))
        found = choice.coefficients(*choice.arguments(lines.through(line, inside)), origin)
        table = np.array(found, dtype=float).reshape(-1, 3, len(line)).swapaxes(0, 1)
        costs = table[:, :designs]
        cheapest = designs if choice.has_least else value_at(costs, inside - origin).argmin(axis=0)
        least = np.where(np.isnan(costs).any(axis=1), np.nan, table[:, cheapest, each])[:, None]
        margins = np.concatenate([table[:, len(choice.places) :], excess(costs, least), least], axis=1)
        cuts = origin + quadratic_roots(margins).reshape(-1, len(line))
        within = _is_within(cuts, low, high, origin)
        if not within.any():
            return Pieces(lines, marginal, line, low, high, costs, least, origin, spread)
        cuts = np.sort(np.where(within, cuts, high), axis=0)
        # Two costs that jump at one demand may place it a rounding apart.
        distinct = _is_within(cuts, np.vstack([low, cuts[:-1]]), high, origin)
        ends = np.vstack([low, np.sort(np.where(distinct, cuts, high), axis=0), high]).T
        kept = ends[:, :-1] < ends[:, 1:]
        line, low, high = line[np.nonzero(kept)[0]], ends[:, :-1][kept], ends[:, 1:][kept]
