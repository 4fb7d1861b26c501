"""Quadrature in up to three continuous variables, summed over the values of independent discrete ones.

Along the last score the event's intervals are found by their roots, and their probability is exact. That is
integrated adaptively over the other scores, so kinks and several regions need no special care.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from resilspec.runtime.distributions import Discrete
from resilspec.runtime.kernels import Expression, Floats
from resilspec.runtime.probability import line
from resilspec.runtime.probability.event import FAILS_TO_HOLD, HOLDS, UNDEFINED, Event, comparisons_in
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.probability.quadrature import REACH, Indices, Integral, density, integrals

MOST_CASES = (1_000_000, 2_000, 32, 2)
"""By the number of continuous variables, the most combinations of discrete values that are summed."""
_TOLERANCES = (0.0, 1e-11, 1e-9, 1e-6)
_COARSE = 1e-3
_MOST_POINTS = 5e6
_MARKS = np.array([-REACH, -22, -13, -8.5, -5.5, -2.75, 0, 2.75, 5.5, 8.5, 13, 22, REACH])
_POINTS_A_CALL = 2**17
ROWS = HOLDING, NOT_HOLDING, WITHOUT_VALUE, SEVERITY, WITHOUT_SEVERITY = range(5)
"""What is integrated: three probabilities; then the severity, and the probability that it has no value."""


def summed(joint: Joint) -> list[int]:
    """The discrete variables that are independent of all others."""
    alone = np.count_nonzero(joint.correlation, axis=0) == 1
    return [i for i, marginal in enumerate(joint.marginals) if isinstance(marginal, Discrete) and alone[i]]


def dimension(joint: Joint) -> int | None:
    """The number of scores to integrate over, or None if the work is beyond quadrature."""
    discrete = summed(joint)
    size = len(joint.marginals) - len(discrete)
    cases = prod(len(_outcomes(joint, i)[0]) for i in discrete)
    return size if size < len(MOST_CASES) and cases <= MOST_CASES[size] else None


def _outcomes(joint: Joint, index: int) -> Floats:
    marginal = joint.marginals[index]
    assert isinstance(marginal, Discrete)
    table = np.array([marginal.values, marginal.probabilities], dtype=float)
    return table[:, table[1] > 0]


@dataclass(frozen=True, eq=False)
class Nested:
    """`centres` are design points, at which panels start so that no small region is stepped over."""

    event: Event
    joint: Joint
    severity: Expression | None
    centres: Floats
    scale: float = 0.0
    """Roughly the smaller of the two probabilities. What is far below it is not resolved."""

    def integral(self) -> Integral:
        size = len(self.joint.marginals) - len(summed(self.joint))
        fine = _Work(self, _TOLERANCES[size])
        if size < 2 or (size == 2 and fine.chances.size == 1):
            return fine.integral()
        # Work that runs out leaves some panels unrefined, so a coarse answer is secured first.
        coarse = _Work(self, _COARSE)
        found = [coarse.integral()]
        found += [fine.integral()] if coarse.points < _MOST_POINTS / 2 else []
        return min(found, key=lambda integral: integral.error[np.argmin(integral.value[:2])])


class _Work:
    def __init__(self, task: Nested, tolerance: float) -> None:
        self.task, joint = task, task.joint
        self.discrete = summed(joint)
        self.cases, self.chances = np.empty((0, 1)), np.ones(1)
        for values, chances in (_outcomes(joint, i) for i in self.discrete):
            self.cases = np.vstack([np.repeat(self.cases, values.size, axis=1), np.tile(values, self.chances.size)])
            self.chances = np.outer(self.chances, chances).ravel()
        # The variable that matters most goes last, which leaves the smoothest integrand for the others.
        own = joint.cholesky @ task.centres
        squares = np.sum(task.centres**2, axis=0)
        influence = own**2 @ np.exp((squares.min(initial=np.inf) - squares) / 2)
        self.order = [i for i in np.argsort(influence, kind="stable").tolist() if i not in self.discrete]
        self.cholesky = np.linalg.cholesky(joint.correlation[np.ix_(self.order, self.order)])
        self.centres = np.linalg.solve(self.cholesky, own[self.order])[:, squares < squares.min(initial=np.inf) + 60]
        self.tolerance = tolerance
        self.watched = sorted(comparisons_in(task.event.logic) | set(task.event.guards))
        self.row_count = len(ROWS) if task.severity else SEVERITY
        self.points = 0
        negligible = self.tolerance * task.scale * (1e-6 if task.severity else 0.1)
        self.reach = min(REACH, np.sqrt(-2 * np.log(negligible))) if negligible else REACH
        self.grid = self._grid()

    def _grid(self) -> Floats:
        if len(self.order) == 1 and self.chances.size <= 100:
            return line.GRID
        step = 1 / 4 if len(self.order) == 3 else 1 / 16
        grid = np.concatenate([np.arange(0, 8.5, step), np.arange(8.5, REACH, 4 * step)])
        grid = np.append(grid[grid < self.reach], self.reach)
        return np.unique(np.concatenate([-grid, grid, *self.centres[-1:, :16]]))

    def integral(self) -> Integral:
        found = self._level(np.arange(self.chances.size), np.empty((0, self.chances.size)), self.chances)
        value, error = np.split(found @ self.chances, 2)
        cut_off = 2 * len(self.order) * float(line.mass(self.reach, np.inf)) if self.reach < REACH else 0.0
        return Integral(value, error + cut_off * (np.arange(value.size) < SEVERITY) + 1e-14 * np.abs(value))

    def _level(self, case: Indices, outer: Floats, weight: Floats) -> Floats:
        """For each column of the outer scores, the rows integrated over the remaining scores, and then their errors."""
        left = len(self.order) - len(outer)
        if left == 0:
            rows = self._at_points([*self.cases[np.argsort(self.discrete)]])
            return np.vstack([rows, 0 * rows])
        if left == 1:
            parts = np.array_split(np.arange(case.size), 1 + case.size * self.grid.size // _POINTS_A_CALL)
            return np.hstack([self._along_lines(case[part], outer[:, part]) for part in parts if part.size])
        owner, low, high = self._panels(case, outer)
        allowed = np.full((2 * self.row_count, case.size), np.inf)
        allowed[[HOLDING, NOT_HOLDING]] = 0.05 * self.tolerance * self.task.scale / weight
        allowed[SEVERITY : self.row_count][:1] = 0.0

        def inner(which: Indices, z: Floats) -> Floats:
            return self._level(case[which], np.vstack([outer[:, which], z]), weight[which] * density(z))

        tolerance = self.tolerance * (3 if left == 3 else 1)
        found = integrals(
            inner, owner, low, high, case.size, tolerance, allowed, stop=lambda: self.points > _MOST_POINTS
        )
        value, inherited = np.split(found.value, 2)
        return np.vstack([value, inherited + found.error[: self.row_count]])

    def _panels(self, case: Indices, outer: Floats) -> tuple[Indices, Floats, Floats]:
        """A comparison in which no later score takes part makes the integrand jump, so panels end at its roots."""
        level = len(outer)

        def margins(lines: Indices, z: Floats, later: float = 0.0) -> Floats:
            scores = np.vstack([outer[:, lines], z, np.full((len(self.order) - level - 1, z.size), later)])
            values = dict(zip(self.discrete, self.cases[:, case[lines]], strict=True))
            for i, own in zip(self.order, self.cholesky @ scores, strict=True):
                values[i] = self.task.joint.marginals[i].from_score(own)
            return self.task.event.margins([values[i] for i in sorted(values)])[self.watched or [0]]

        marks = np.unique(np.clip(np.append(_MARKS, self._marks(level)), -self.reach, self.reach))
        lines, cuts = np.repeat(np.arange(case.size), marks.size), np.tile(marks, case.size)
        probe = np.zeros(3, dtype=np.intp), np.array([-1.3, 0.2, 1.7])
        settled = (margins(*probe, -0.7) == margins(*probe, 1.1)).all(axis=1)
        if settled.any():
            roots = line.crossings(lambda which, z: margins(which, z)[settled], case.size, self.grid)
            lines, cuts = np.append(lines, roots[0]), np.append(cuts, roots[1])
        lines, low, high, _ = line.pieces(lines, cuts, case.size)
        kept = np.isfinite(high - low) & (low < high)
        return lines[kept], low[kept], high[kept]

    def _marks(self, level: int) -> list[float]:
        marks: list[float] = []
        for score in self.centres[level, : 64 if len(self.order) == 2 else 3]:
            marks += [score] if all(abs(score - mark) > 1e-3 for mark in marks) else []
        return marks

    def _at_points(self, values: list[Floats]) -> Floats:
        verdict = self.task.event.verdict(values)
        rows = [verdict == state for state in (HOLDS, FAILS_TO_HOLD, UNDEFINED)]
        if self.task.severity:
            rows += severity_rows(self.task.severity, values, rows[HOLDING])
        return np.array(rows, dtype=float)

    def _along_lines(self, case: Indices, outer: Floats) -> Floats:
        marginals, count, (*others, last) = self.task.joint.marginals, case.size, self.order
        own = self.cholesky[:, :-1] @ outer
        fixed = dict(zip(self.discrete, self.cases[:, case], strict=True))
        fixed |= {i: marginals[i].from_score(z) for i, z in zip(others, own, strict=False)}

        def values(lines: Indices, z: Floats) -> list[Floats]:
            self.points += z.size
            moving = marginals[last].from_score(own[-1, lines] + self.cholesky[-1, -1] * z)
            return [moving if i == last else fixed[i][lines] for i in range(len(marginals))]

        def margins(lines: Indices, z: Floats) -> Floats:
            return self.task.event.margins(values(lines, z))[self.watched or [0]]

        width = 2.0**-52 if len(self.order) < 3 else 1e-11
        lines, low, high, inside = line.pieces(*line.crossings(margins, count, self.grid, width), count, self.reach)
        verdict, mass = self.task.event.verdict(values(lines, inside)), line.mass(low, high)
        # Each root is out by its width, and by the rounding of the scores that it was computed from.
        slack = sum(np.nan_to_num((4 * width + 2e-14) * (1 + np.abs(z)) * density(z)) for z in (low, high))
        found = np.zeros((2, self.row_count, count))
        for row, state in enumerate((HOLDS, FAILS_TO_HOLD, UNDEFINED)):
            found[:, row] = [np.bincount(lines, part * (verdict == state), count) for part in (mass, slack)]
        if (severity := self.task.severity) is not None:
            marks = np.unique(np.clip(_MARKS, -self.reach, self.reach))
            starts, ends = (np.maximum(low[:, None], marks[:-1]), np.minimum(high[:, None], marks[1:]))
            piece, panel = np.nonzero((starts < ends) & (verdict == HOLDS)[:, None])
            if piece.size:
                part = integrals(
                    lambda which, z: np.array(severity_rows(severity, values(which, z), np.True_)),
                    *(lines[piece], starts[piece, panel], ends[piece, panel], count, self.tolerance / 4),
                    allowed=np.array([[0.0], [np.inf]]),
                    stop=lambda: self.points > _MOST_POINTS,
                )
                found[:, SEVERITY:] = part.value, part.error
        return found.reshape(-1, count)


def severity_rows(severity: Expression, values: list[Floats], failed: Floats | np.bool_) -> list[Floats]:
    amount = severity(*values)
    return [np.where(failed & np.isfinite(amount), amount, 0.0), 1.0 * (failed & ~np.isfinite(amount))]
