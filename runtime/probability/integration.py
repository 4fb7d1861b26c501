"""An event's probability and severity in up to three continuous variables, summed over independent discrete ones.

Along the last score the event's intervals are found by their roots, and their probability is exact. That is
integrated over the other scores, so kinks and several regions need no special care.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from resilspec.runtime.distributions import Discrete
from resilspec.runtime.kernels import Expression, Floats
from resilspec.runtime.numerics.cubature import COARSE, FINE, ROUGH, Cubature, Lines, Point
from resilspec.runtime.numerics.normal import REACH, density, inside, mass
from resilspec.runtime.numerics.quadrature import Integral
from resilspec.runtime.numerics.tails import Tails
from resilspec.runtime.probability.event import FAILS_TO_HOLD, HOLDS, UNDEFINED, Event, comparisons_in
from resilspec.runtime.probability.joint import Joint

MOST_CASES = (1_000_000, 2_000, 32, 2)
"""By the number of continuous variables, the most combinations of discrete values that are summed."""
HOLDING, NOT_HOLDING, WITHOUT_VALUE, SEVERITY = range(4)
"""The rows that are integrated: three probabilities, and then the severity where the event holds."""
_STATES = np.c_[[HOLDS, FAILS_TO_HOLD, UNDEFINED]]
_TOLERANCES = (0.0, 1e-11, 1e-9, 1e-6)
_FIRST_TOLERANCE = 1e-3


def dimension(joint: Joint) -> int | None:
    """Returns the number of scores to integrate over, or None if the work is beyond quadrature."""
    discrete = _summed(joint)
    size, cases = len(joint.marginals) - len(discrete), prod(law.outcomes()[0].size for law in discrete.values())
    return size if size < len(MOST_CASES) and cases <= MOST_CASES[size] else None


def _summed(joint: Joint) -> dict[int, Discrete]:
    """The discrete variables that are independent of all others, by their positions."""
    alone = np.count_nonzero(joint.correlation, axis=0) == 1
    return {i: law for i, law in enumerate(joint.marginals) if isinstance(law, Discrete) and alone[i]}


class Integration:
    def __init__(self, event: Event, joint: Joint, severity: Expression | None, centres: Floats) -> None:
        """`centres` are design points, as columns of independent scores."""
        self.event, self.severity, summed = event, severity, list(_summed(joint))
        # The variable that matters most goes last, which leaves the smoothest integrand for the others.
        own, squares = joint.cholesky @ centres, np.sum(centres**2, axis=0)
        nearest = squares.min(initial=np.inf)
        influence = own**2 @ np.exp((nearest - squares) / 2)
        scored = [i for i in np.argsort(influence, kind="stable").tolist() if i not in summed]
        self.space, self.positions = joint.space(summed, scored), np.argsort(summed + scored)
        self.landmarks = np.linalg.solve(self.space.cholesky, own[scored][:, squares < nearest + 60]).astype(float)
        self.watched = sorted(comparisons_in(event.logic) | set(event.guards)) or [0]

    def integral(self, scale: float, tails: Tails | None) -> Integral:
        """`scale` is roughly the smaller of the two probabilities, and `tails` are those of the severity."""
        size, sizes = len(self.space.scored), np.c_[[scale, scale, np.inf, 0.0]][: SEVERITY + bool(self.severity)]
        if not size:
            return self._over_cases(self._at_cases(), 0.0)
        if size == 1 or (size == 2 and self.space.chances.size == 1):
            return self._within(_TOLERANCES[size], sizes, tails)[0]
        # Work that runs out leaves some panels unrefined, so a coarse answer is secured first. Often it will do.
        first, points = self._within(_FIRST_TOLERANCE, sizes, tails)
        row = np.argmin(first.value[:WITHOUT_VALUE])
        sizes[SEVERITY:, 0] = np.abs(first.value[SEVERITY:])
        is_settled = first.error <= 4 * _TOLERANCES[size] * np.abs(first.value)
        if points > Cubature.most_points / 2 or (is_settled[row] and is_settled[SEVERITY:].all()):
            return first
        second = self._within(_TOLERANCES[size], sizes, tails)[0]
        return second if second.error[row] <= 2 * first.error[row] else first

    def _within(self, tolerance: float, sizes: Floats, tails: Tails | None) -> tuple[Integral, int]:
        """The integral to that tolerance, and the work that it took. What is far below `sizes` is not resolved."""
        size = len(self.space.scored)
        negligible = _TOLERANCES[size] * sizes[HOLDING, 0] * 0.1
        reach = min(REACH, np.sqrt(-2 * np.log(negligible))) if negligible else REACH
        while tails and reach < REACH and tails.beyond(reach) > 0.1 * _TOLERANCES[size] * tails.beyond(0.0):
            reach = min(REACH, 1.1 * reach)
        mesh = FINE if size == 1 and self.space.chances.size <= 100 else ROUGH if size == 3 else COARSE
        work = Cubature(self.space, self._margins, mesh, tolerance, reach, self.landmarks)
        allowed = 0.3 * tolerance * sizes
        found = work.across(partial(self._along, work, allowed[SEVERITY:]), allowed)
        cut_off = np.zeros(len(sizes))
        if reach < REACH:
            cut_off[:SEVERITY], cut_off[SEVERITY:] = 2 * size * mass(reach, np.inf), tails.beyond(reach) if tails else 0
        return self._over_cases(found, cut_off), work.points

    def _over_cases(self, found: Integral, cut_off: Floats | float) -> Integral:
        total = Integral(*found.stacked() @ self.space.chances)
        return replace(total, error=total.error + cut_off + 1e-14 * np.abs(total.value))

    def _values(self, point: Point) -> list[Floats]:
        return [point[position] for position in self.positions]

    def _margins(self, point: Point) -> Floats:
        own = self.event.margins(values := self._values(point))[self.watched]
        return np.vstack([own, self.severity.margins(*values)]) if self.severity else own

    def _at_cases(self) -> Integral:
        rows = 1.0 * (self.event.verdict(values := self._values(self.space.cases)) == _STATES)
        if self.severity:
            rows = np.vstack([rows, np.where(rows[HOLDING], self.severity(*values), 0.0)])
        return Integral(np.where(np.isfinite(rows), rows, 0.0), 0.0, ~np.isfinite(rows))

    def _along(self, work: Cubature, allowed: Floats, lines: Lines) -> Integral:
        pieces, severity = work.pieces(lines), self.severity
        states = self.event.verdict(self._values(lines.at(pieces.line, inside(pieces, work.reach)))) == _STATES
        # Each root is out by its width, and by the rounding of the scores that it was computed from.
        slack = sum(np.nan_to_num((4 * work.mesh.width + 2e-14) * (1 + np.abs(z)) * density(z)) for z in pieces[1:])
        found = np.zeros((4, SEVERITY + bool(severity), lines.count))
        found[:2, :SEVERITY] = [pieces.totals(part * states, lines.count) for part in (mass(*pieces[1:]), slack)]
        if severity and (holding := states[HOLDING] & (pieces.low < work.reach) & (pieces.high > -work.reach)).any():
            part = work.along(lines, pieces.where(holding), lambda point: severity(*self._values(point)), allowed)
            found[:, SEVERITY:] = part.stacked()
        return Integral(*found)
