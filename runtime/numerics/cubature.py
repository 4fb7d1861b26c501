"""Means over one to three independent normal scores: along the last between its cuts, and then across the rest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from resilspec.runtime.kernels import Floats, Indices, Number
from resilspec.runtime.numerics.extremes import ROUNDING
from resilspec.runtime.numerics.normal import FINE_MARKS, GRID, REACH, density, ladder
from resilspec.runtime.numerics.quadrature import Integral, Pieces, integrals
from resilspec.runtime.numerics.roots import crossings

Point: TypeAlias = Sequence[Number] | Floats
"""An array of values for each variable."""
Rows: TypeAlias = Callable[[Point], Floats]

_POINTS_A_CALL = 2**17
_LATER_SCORES, _DRIFT = (0.1, 0.2), 0.02


class Variable(Protocol):
    def from_score(self, z: Number) -> Number: ...

    def corner_scores(self) -> Floats: ...


class Mesh(NamedTuple):
    grid: Floats
    """Where the margins are examined."""
    marks: Floats
    """The ends of the first panels."""
    width: float = ROUNDING
    """Of a root."""


FINE = Mesh(GRID, FINE_MARKS)
MEDIUM = Mesh(ladder(1 / 32, 1 / 2), ladder(1 / 2, 4))
COARSE = Mesh(ladder(1 / 8, 1), np.r_[-REACH, -22, -14, ladder(2.125, 1, 8.5), 14, 22, REACH])
ROUGH = Mesh(ladder(1 / 4, 1), np.r_[-REACH, -22, -14, ladder(2.85, 1, 8.5), 14, 22, REACH], 1e-11)


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines on which only the last variable moves. Its own score is offset + scale z, with z standard normal."""

    outer: list[Floats]
    last: Variable
    offset: Floats
    scale: float
    weight: Number = 1.0
    """The density of the other scores."""

    @property
    def count(self) -> int:
        return len(self.offset)

    def through(self, line: Indices, value: Floats) -> Point:
        return [*(row[line] for row in self.outer), value]

    def at(self, line: Indices, z: Floats) -> Point:
        # An independent variable has the same values on every line's grid, and they may be slow to find.
        if self.scale == 1 and z.size % self.count == 0 and ((rows := z.reshape(self.count, -1)) == rows[0]).all():
            return self.through(line, np.tile(self.last.from_score(rows[0]), self.count))
        return self.through(line, self.last.from_score(self.offset[line] + self.scale * z))

    def cut_at(self, line: Indices, cuts: Floats) -> Pieces:
        """Returns the lines divided at these scores, and at the last variable's corners."""
        corners = (self.last.corner_scores() - self.offset[:, None]) / self.scale
        owner, which = np.nonzero(np.abs(corners) < REACH)
        return Pieces.between(np.append(line, owner), np.append(cuts, corners[owner, which]), self.count)


@dataclass(frozen=True, eq=False)
class Space:
    """A point has the variables that are listed case by case, and then those that go by their scores."""

    cases: Floats
    """A row for each listed variable."""
    chances: Floats
    scored: Sequence[Variable]
    cholesky: Floats
    """Times independent scores, it gives the scored variables' own."""

    def lines(self, case: Indices, outer: Floats, weight: Number = 1.0) -> Lines:
        """Returns a line for each case, and each column of all the scores but the last."""
        own = self.cholesky[:, :-1] @ outer
        values = [variable.from_score(z) for variable, z in zip(self.scored[:-1], own, strict=False)]
        return Lines([*self.cases[:, case], *values], self.scored[-1], own[-1], self.cholesky[-1, -1], weight)

    def point(self, case: Indices, scores: Floats) -> Point:
        own = zip(self.scored, self.cholesky @ scores, strict=True)
        return [*self.cases[:, case], *(variable.from_score(z) for variable, z in own)]


@dataclass(eq=False)
class Cubature:
    """Its results have a row for each function and a column for each case, or for each line."""

    space: Space
    margins: Rows
    """Rows of which one changes sign wherever a function changes course."""
    mesh: Mesh
    tolerance: float
    reach: float = REACH
    landmarks: Floats = field(default_factory=lambda: np.empty((3, 0)))
    """Columns of scores at which panels start, so that a small region there is not stepped over."""
    breadth: int = 1
    """About how many functions are worked out together. Fewer lines then go in a call."""
    with_plateaus: bool = True
    most_points: int = 5_000_000
    """After so many, the outer scores are refined no further."""
    points: int = 0
    """The work so far."""

    def mean(self, function: Rows, allowed: Number = 0.0) -> Integral:
        """Returns the mean of each row. An error of `allowed`, a number or a column, is not worth lessening."""
        return self.across(lambda lines: self.along(lines, self.pieces(lines), function, allowed), allowed)

    def pieces(self, lines: Lines) -> Pieces:
        """Returns the lines, cut wherever a margin changes sign or the last variable has a corner."""
        return lines.cut_at(*self._crossings(lambda line, z: self.margins(lines.at(line, z)), lines.count, -1))

    def along(self, lines: Lines, pieces: Pieces, function: Rows, allowed: Number = 0.0) -> Integral:
        """Returns the integrals over these pieces of the lines, against the last score's density."""

        def rows(line: Indices, z: Floats) -> Floats:
            self.points += z.size
            return function(lines.at(line, z))

        panels = pieces.cut_at(self._within_reach(self.mesh.marks))
        tolerance = self.tolerance / (1 if len(self.space.scored) == 1 else 4)
        wanted, spare, blur = (
            (tolerance, _relaxed(allowed, lines.weight)),
            50_000 + 1500 * lines.count,
            4 * self.mesh.width,
        )
        return integrals(rows, panels, lines.count, *wanted, weight=density, spare=spare, is_improper=True, blur=blur)

    def across(self, along: Callable[[Lines], Integral], allowed: Number = 0.0) -> Integral:
        """Returns the mean of what `along` gives for each line."""
        count = self.space.chances.size
        return Integral(*self._level(along, allowed, np.arange(count), np.empty((0, count)), np.ones(count)))

    def on_lines(self, along: Callable[[Lines], Integral], case: Indices, outer: Floats, weight: Floats) -> Floats:
        """Returns the four fields of what `along` gives. It takes a batch at a time, so that memory stays small."""
        size = max(4, _POINTS_A_CALL // self.breadth // self._within_reach(self.mesh.grid).size)
        batches = (slice(start, start + size) for start in range(0, case.size, size))
        parts = (along(self.space.lines(case[batch], outer[:, batch], weight[batch])) for batch in batches)
        return np.concatenate([part.stacked() for part in parts], axis=-1)

    def _level(
        self, along: Callable[[Lines], Integral], allowed: Number, case: Indices, outer: Floats, weight: Floats
    ) -> Floats:
        """For each column of the outer scores, the four fields of the integral over the remaining ones."""
        if len(outer) == len(self.space.scored) - 1:
            return self.on_lines(along, case, outer, weight)

        def inner(which: Indices, z: Floats) -> Floats:
            scores = np.vstack([outer[:, which], z])
            return self._level(along, allowed, case[which], scores, weight[which] * density(z))

        found = integrals(
            inner,
            self._panels(case, outer),
            case.size,
            self.tolerance * (3 if len(self.space.scored) - len(outer) == 3 else 1),
            _relaxed(allowed, weight),
            weight=density,
            spare=40_000,
            stop=lambda: self.points > self.most_points,
            is_improper=True,
            is_nested=True,
            blur=4 * self.mesh.width,
        )
        return found.stacked()

    def _panels(self, case: Indices, outer: Floats) -> Pieces:
        """The next score is cut at roots that the later scores hardly move. The inner integrals smooth out the rest."""
        level, count, factor = len(outer), case.size, self.space.cholesky

        def margins(line: Indices, z: Floats) -> Floats:
            later = np.tile(np.take(_LATER_SCORES, line // count), (len(factor) - level - 1, 1))
            return self.margins(self.space.point(case[line % count], np.vstack([outer[:, line % count], z, later])))

        line, cuts = self._crossings(margins, 2 * count, level)
        keys = line % count * 4 * REACH + cuts
        moved = np.sort(keys[line >= count])
        stays = (line < count) & (np.searchsorted(moved, keys - _DRIFT) < np.searchsorted(moved, keys + _DRIFT))
        lines = Lines([], self.space.scored[level], factor[level, :level] @ outer, factor[level, level])
        marks = self.landmarks[level, : 64 if len(factor) == 2 else 3]
        marks = np.append(self.mesh.marks, marks[np.unique(marks.round(3), return_index=True)[1]])
        return lines.cut_at(line[stays], cuts[stays]).cut_at(self._within_reach(marks))

    def _crossings(
        self, margins: Callable[[Indices, Floats], Floats], count: int, level: int
    ) -> tuple[Indices, Floats]:
        if not margins(np.zeros(1, np.intp), np.zeros(1)).size:
            return np.zeros(0, np.intp), np.zeros(0)
        grid = self._within_reach(np.append(self.mesh.grid, self.landmarks[level, :16]))
        self.points += count * grid.size
        return crossings(margins, count, grid, self.mesh.width, with_plateaus=self.with_plateaus)

    def _within_reach(self, scores: Floats) -> Floats:
        return np.unique(scores.clip(-self.reach, self.reach))


def _relaxed(allowed: Number, weight: Floats) -> Number:
    """The error that an inner integral may have: more where the outer scores have little weight."""
    return allowed / np.clip(20 * weight, 1e-290, 1)
