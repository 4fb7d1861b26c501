"""What a reservoir is given for each step: by season, or by a formula in records, random flows and other reservoirs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, kernel


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive steps of a reservoir."""

    first: int
    volumes: Floats
    """Its inflows; or where a formula gives those, the volume that a unit of it brings. NaN for a missing step."""
    seasons: np.ndarray
    seconds: Floats
    columns: Mapping[str, Floats]
    """What its formulas may use."""


@dataclass(frozen=True, eq=False)
class Formula:
    place: Place
    key: str
    names: tuple[str, ...]
    expression: Expression
    is_signed: bool

    def over(self, stretch: Stretch) -> Floats:
        """Returns its values, with NaN where anything that it uses is missing."""
        columns = [stretch.columns[name] for name in self.names]
        values: Floats = self.expression(*columns)
        if np.isfinite(values.sum() + sum(column.sum() for column in columns)) and (
            self.is_signed or values.min() >= 0
        ):
            return values
        is_given = ~np.isnan(columns).any(axis=0)
        is_sound = np.isfinite(values) & (self.is_signed | (values >= 0))
        for step in np.flatnonzero(is_given & ~is_sound)[:1]:
            fault = f"cannot be negative, but is {values[step]:g}" if np.isfinite(values[step]) else "has no value"
            raise InputError(self.place, f"'{self.key}' {fault} at step {stretch.first + step + 1:,}")
        return np.where(is_given, values, np.nan)


@dataclass(frozen=True, eq=False)
class Schedule:
    values: tuple[float, ...]
    """One, or one for each season."""
    rate: float | None = None
    """If they are amounts per time: the amount that a unit of them makes in a second."""
    formula: Formula | None = None
    """A further factor."""

    @property
    def is_constant(self) -> bool:
        return len(self.values) == 1 and self.rate is None and self.formula is None

    def by_season(self, seasons: np.ndarray, seconds: Floats) -> Floats:
        amounts = np.array(self.values)[seasons] if len(self.values) > 1 else np.full(seasons.size, self.values[0])
        return amounts if self.rate is None else amounts * (self.rate * seconds)

    def over(self, stretch: Stretch) -> Floats:
        """Returns the amount in each step."""
        amounts = self.by_season(stretch.seasons, stretch.seconds)
        return amounts * self.formula.over(stretch) if self.formula else amounts


NOTHING = Schedule((0.0,))


@kernel
def formula(place: Place, key: str, names: tuple[str, ...], expression: Expression, is_signed: bool) -> Formula:
    return Formula(place, key, names, expression, is_signed)


@kernel
def schedule(
    values: tuple[float, ...], amount_a_second: float | None = None, formula: Formula | None = None
) -> Schedule:
    return Schedule(tuple(map(float, values)), amount_a_second, formula)
