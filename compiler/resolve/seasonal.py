"""Seasons, and seasonal processes: given by their moments, or fitted to a record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.nodes import call, field, node
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.series import Series
from resilspec.compiler.schema import seasonal as schema
from resilspec.runtime.errors import InputError, Place, suggestion
from resilspec.runtime.reservoirs import fitting, inflows
from resilspec.runtime.reservoirs.seasons import MONTHS, position

VOLUME = {"length": 3}
FLOW = {"length": 3, "time": -1}


@dataclass(frozen=True)
class Seasons:
    owner: str
    given: tuple[str, ...]
    are_implied: bool = False
    """None is named, and a record's dates may yet tell the months."""

    @property
    def names(self) -> tuple[str, ...]:
        return MONTHS if self.are_implied else self.given

    def positions(self, texts: Sequence[Text]) -> tuple[int, ...]:
        found: list[int] = []
        for text in texts:
            if not self.names:
                raise InputError(text.at, f"'{self.owner}' has no seasons: they come from its inflow or its target")
            if (index := position(text, self.names)) is None:
                hint = suggestion(text, self.names) or f"; its seasons are: {', '.join(self.names[:24])}"
                raise InputError(text.at, f"'{text}' is not a season of '{self.owner}'{hint}")
            if index in found:
                raise InputError(text.at, f"the season '{self.names[index]}' is given twice")
            found.append(index)
        return tuple(found)

    def values(self, written: Text | list[Text] | dict[Text, Text] | None, at: Place) -> list[Text]:
        """Returns no value, one, or one for each season in order."""
        if not isinstance(written, dict | list):
            return [] if written is None else [written]
        if isinstance(written, list):
            if len(written) != len(self.names):
                raise InputError(
                    at, f"'{self.owner}' has {len(self.names)} seasons, but {len(written)} values are listed"
                )
            return list(written)
        found = dict(zip(self.positions(list(written)), written.values(), strict=True))
        if absent := [name for index, name in enumerate(self.names) if index not in found]:
            raise InputError(at, f"a value is needed for each season, and there is none for {', '.join(absent[:24])}")
        return [found[index] for index in range(len(self.names))]


@dataclass(frozen=True, eq=False)
class Seasonal:
    name: Text
    quantity: Quantity
    """Its symbol and unit."""
    seasons: Seasons
    moments: sp.Basic
    """For each season: the mean, the standard deviation, and the correlation with the season before."""
    fitted_to: Series | None = None
    by_calendar: bool = False
    """Its seasons are the months of a dated record, so their lengths are known."""

    @property
    def node(self) -> sp.Expr:
        """A call that gives the runtime's `Scores`."""
        return call(inflows.seasonal, str(self.name), self.moments)


def seasonal(scope: Scope, name: Text, block: schema.Seasonal) -> Seasonal:
    if block.seasons:
        unit = scope.constants([text for s in block.seasons.values() for text in (s.mean, s.sd)])[0].unit
        moments = _given(scope, block.seasons, unit)
        return Seasonal(
            name, _quantity(scope, name, unit), Seasons(str(name), tuple(map(str, block.seasons))), node(moments)
        )
    assert block.fit is not None
    series = scope.series[block.fit]
    unit, cycle = series.quantity.unit, tuple(map(str, block.cycle or ()))
    joined_by = "sum" if unit.dimension == VOLUME else "mean" if unit.dimension == FLOW else None
    fit = call(fitting.fitted, series.record, block.fit.at, cycle, joined_by)
    scope.inputs.append(fit)
    quantity = _quantity(scope, name, unit)
    return Seasonal(
        name,
        quantity,
        Seasons(str(name), cycle or MONTHS),
        field(fit, "moments"),
        series,
        by_calendar=not cycle,
    )


def _quantity(scope: Scope, name: Text, unit: Unit) -> Quantity:
    return Quantity.of(scope.variable(name), unit, Rank.RANDOM, name)


def _given(scope: Scope, seasons: dict[Text, schema.Season], unit: Unit) -> list[tuple[sp.Expr, ...]]:
    moments = []
    for season in seasons.values():
        mean, sd = scope.number(season.mean, unit, "'mean'"), scope.number(season.sd, unit, "'sd'")
        scope.require(mean > 0, season.mean.at, "'mean' must be above 0, but is {}", mean)
        scope.require(sd > 0, season.sd.at, "'sd' must be above 0, but is {}", sd)
        correlation = sp.S.Zero
        if text := season.flow_correlation:
            correlation = scope.number(text, ONE, "a correlation")
            cause = "a correlation must be above -1 and below 1, but is {}"
            scope.require(sp.And(correlation > -1, correlation < 1), text.at, cause, correlation)
        moments.append((mean, sd, correlation))
    scope.settle()
    for index, season in enumerate(seasons.values()):
        (mean, sd, correlation), (mean_before, sd_before, _) = moments[index], moments[index - 1]
        if season.flow_correlation and correlation != 0:
            own, before = sd / mean, sd_before / mean_before
            spread = sp.sqrt(sp.log(1 + own**2) * sp.log(1 + before**2))
            low, high = ((sp.exp(sign * spread) - 1) / (own * before) for sign in (-1, 1))
            cause = (
                "lognormal flows with these means and standard deviations have a correlation between {} and {}, not {}"
            )
            holds = sp.And(low < correlation, correlation < high)
            scope.require(holds, season.flow_correlation.at, cause, low, high, correlation)
    return moments
