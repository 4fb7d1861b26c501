"""Designs' costs over a joint demand.

A point is a list of coordinates: the value of a continuous demand, or the position of a discrete one's value.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resilspec.runtime.distributions import Discrete, Distribution
from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Expression, Floats, Number, kernel
from resilspec.runtime.numerics.cubature import Point, Space
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.special import equal


class _Positions(Discrete):
    """A discrete demand that gives the position of its value in the list, along which costs may be listed too."""

    def outcomes(self) -> tuple[Floats, Floats]:
        return np.flatnonzero(self.probabilities).astype(float), super().outcomes()[1]

    def from_score(self, z: Number) -> Number:
        order = np.argsort(self.values, kind="stable")
        ranks = Discrete(tuple(range(len(order))), tuple(np.take(self.probabilities, order)))
        return order[ranks.from_score(z).astype(int)].astype(float)


@dataclass(frozen=True, eq=False)
class Choice:
    joint: Joint
    counted: int
    """How many leading demands are discrete and are summed over. The others go by their normal scores."""
    names: tuple[str, ...]
    places: tuple[Place, ...]
    """One for each row of `written`."""
    written: Expression
    """Each design's cost, and then the least cost if it is given. Like the next, it takes the demands and
    the position of the first discrete one."""
    coefficients: Expression | None
    """If all are piecewise quadratic in the last demand: three for each cost and switch, about an origin."""
    utility: Expression | None

    @property
    def scored(self) -> int:
        return len(self.joint.marginals) - self.counted

    @property
    def has_least(self) -> bool:
        return len(self.places) > len(self.names)

    def arguments(self, point: Point) -> list[Number]:
        pairs = list(zip(self.joint.marginals, point, strict=True))
        values = [np.take(m.values, np.asarray(x, dtype=int)) if isinstance(m, Discrete) else x for m, x in pairs]
        return [*values, next((x for m, x in pairs if isinstance(m, Discrete)), np.zeros(np.shape(point[-1])))]

    def costs(self, point: Point) -> tuple[Floats, Floats]:
        """A row for each design, and the least cost, which is NaN where any cost is."""
        rows = np.array(self.written(*self.arguments(point)), dtype=float)
        least = rows.min(axis=0)
        return (rows[:-1], np.where(np.isnan(least), np.nan, rows[-1])) if self.has_least else (rows, least)

    def margins(self, point: Point) -> Floats:
        """Returns rows of which one changes sign wherever a cost changes course."""
        return self.written.margins(*self.arguments(point))

    @cached_property
    def space(self) -> Space:
        joint = self.joint.quickened() if self.scored > 1 else self.joint
        return joint.space(range(self.counted), range(self.counted, len(self.joint.marginals)))

    def sample(self, count: int) -> Point:
        """Returns the same typical points at each call, for scales and pictures."""
        draw, weights = np.random.default_rng(0), self.space.chances
        scenario = draw.choice(len(weights), count, p=weights / weights.sum())
        return self.space.point(scenario, draw.standard_normal((self.scored, count)))


def centre_and_spread(marginal: Distribution) -> tuple[float, float]:
    low, centre, high = marginal.from_score(np.array([-1.0, 0.0, 1.0]))
    return centre, (high - low) / 2 or abs(centre) or 1.0


def excess(left: Number, right: Number) -> Floats:
    """left - right, and 0 where they differ by rounding alone."""
    return np.where(equal(left, right) & np.isfinite(left), 0.0, left - right)


@kernel
def choice(
    joint: Joint,
    counted: int,
    names: tuple[str, ...],
    places: tuple[Place, ...],
    costs: Expression,
    coefficients: Expression | None = None,
    utility: Expression | None = None,
) -> Choice:
    marginals = tuple(_Positions(m.values, m.probabilities) if isinstance(m, Discrete) else m for m in joint.marginals)
    return Choice(Joint(marginals, joint.cholesky), counted, names, places, costs, coefficients, utility)
