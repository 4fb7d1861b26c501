"""The values of a life cycle, each in its unit and depending only on what it may."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.analyses.life_cycle import keys
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit, unit_named
from resilspec.compiler.resolve import correlations
from resilspec.compiler.resolve.assets import LifeReader
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.profiles import Profile
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.life_cycle import draws
from resilspec.runtime.life_cycle.simulation import MOST_STEPS

DEFAULT_LIVES = 20_000
MOST_LIVES = 100_000_000
MOST_COMPARISONS = 50
SINCE = own_symbol("a")
"""The time since a failure."""


@dataclass(frozen=True, eq=False)
class Life:
    """Capacities are in the asset's unit, times in the spec's, and costs in `money`."""

    capacity: sp.Symbol
    traits: tuple[Distribution, ...]
    """Drawn once for each life."""
    intensities: tuple[Distribution, ...]
    fixed: dict[str, sp.Expr]
    """What stays the same throughout a life, by the names of the runtime's `FIXED`."""
    severity: sp.Expr
    failure: sp.Basic
    trigger: sp.Basic
    prices: dict[str, sp.Expr]
    """The cost of a storm, of a failure and of a nourishment."""
    profile: Profile | None
    horizon: sp.Expr
    hazard_rate: sp.Expr
    every: sp.Expr
    """Infinite if there is no schedule."""
    discount: sp.Expr
    """Continuous, in a unit of time."""
    lives: sp.Expr
    unit: Unit = ONE
    money: Unit = ONE

    @property
    def calm_failure(self) -> sp.Basic:
        return in_calm(self.failure, {d.quantity.expr for d in self.intensities})

    @property
    def course(self) -> tuple[sp.Expr, sp.Expr]:
        """In `SINCE`: the performance, and the share of the lost performance that is regained."""
        if self.profile is None:
            return sp.S.One, sp.S.One
        level, lowest = self.profile.level_at(SINCE), self.profile.robustness
        if lowest == 1:
            return level, sp.S.Zero
        falling = self.profile.failure_duration
        is_waiting = sp.Or(falling != 0 and falling > SINCE, sp.Eq(lowest, 1))
        return level, sp.Piecewise((0, is_waiting), ((level - lowest) / (1 - lowest), True))

    @property
    def watched(self) -> list[sp.Rel]:
        """The comparisons through which wear alone can bring on a failure or a nourishment."""
        found = self.calm_failure.atoms(sp.Rel) | (self.trigger.atoms(sp.Rel) if self.every == sp.oo else set())
        return sorted((comparison for comparison in found if comparison.has(self.capacity)), key=sp.default_sort_key)


def in_calm(condition: sp.Basic, intensities: set[sp.Symbol]) -> sp.Basic:
    """Returns the condition between storms, when no comparison that names an intensity holds."""
    condition = sp.to_nnf(condition, simplify=False)
    if isinstance(condition, sp.And | sp.Or):
        return condition.func(*(in_calm(part, intensities) for part in condition.args))
    return sp.false if condition.free_symbols & intensities else condition


def life(scope: Scope, entry: keys.LifeCycle) -> Life:
    timing = _timing(scope, entry)
    subject, failure, severity, profile, intensities = scope.gather(
        lambda: scope.assets[entry.asset],
        lambda: scope.failure_sets[entry.failure_set],
        lambda: scope.severity_maps[entry.severity] if entry.severity else None,
        lambda: _profile(scope, entry.profile) if entry.profile else None,
        lambda: tuple(dict.fromkeys(scope.distributions.each(entry.intensity or ()))),
    )
    reader, unit, care = LifeReader(scope, subject, intensities), subject.capacity.unit, entry.nourishment
    new, wear, ceiling = reader.own_values()
    built = reader.value(entry.built_to, unit, "'built_to'", new)
    fixed = {"built": built, "wear": wear, "ceiling": ceiling}
    fixed["rebuilt"] = reader.value(entry.rebuilt_to, unit, "'rebuilt_to'", built)
    fixed["nourished"] = reader.value(care.to, unit, "'to'", built) if care else -sp.oo
    of_asset = set(reader.traits)
    fails = reader.checked(failure.quantity.expr, entry.failure_set.at, "the failure set", capacity=True, storm=True)
    damage, trigger = sp.S.Zero, sp.true
    if severity and entry.severity:
        damage = reader.converted(severity.quantity, unit, entry.severity.at, f"the severity '{entry.severity}'")
        reader.checked(damage, entry.severity.at, "the severity", capacity=True, storm=True)
    for unlisted in (d for d in reader.traits if entry.hazard_rate and not intensities and d not in of_asset):
        scope.report(entry.at, f"give 'intensity': if '{unlisted.name}' differs from storm to storm, list it there")
    if care and care.when:
        trigger = reader.checked(scope.condition(care.when).expr, care.when.at, "'when'", capacity=True)
    calm = in_calm(fails, {d.quantity.expr for d in intensities})
    if len(calm.atoms(sp.Rel) | trigger.atoms(sp.Rel)) > MOST_COMPARISONS:
        scope.report(
            entry.failure_set.at, f"the failure set and 'when' may hold {MOST_COMPARISONS} comparisons at most"
        )
    money, costs = _costs(reader, entry, only_storms_fail=calm is sp.false)
    fixed |= {key: costs.pop(key) for key in ("construction", "outage", "upkeep")}
    traits = tuple(sorted(reader.traits, key=lambda d: d.name))
    _check_correlations(scope, traits, intensities, entry)
    scope.settle()
    parts = traits, intensities, fixed, damage, fails, trigger, costs, profile
    return Life(subject.capacity.expr, *parts, *timing, unit, money)


def _timing(scope: Scope, entry: keys.LifeCycle) -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr, sp.Expr]:
    horizon, rate, every, discount = scope.time(entry.horizon, "the horizon"), sp.S.Zero, sp.oo, sp.S.Zero
    scope.require(horizon > 0, entry.horizon.at, "the horizon must be above 0, but is {}", horizon)
    lives = scope.count(entry.lives, "'lives'", 2, MOST_LIVES) if entry.lives else sp.Integer(DEFAULT_LIVES)
    if text := entry.hazard_rate:
        rate = scope.rate(text, "the hazard rate")
        scope.require(rate >= 0, text.at, "a rate cannot be negative, but is {}", rate)
        cause = f"a life would have {{}} storms, but the limit is {draws.MOST_STORMS:,}"
        scope.require(rate * horizon <= draws.MOST_STORMS, text.at, cause, rate * horizon)
        cause = f"the lives would have {{}} storms in all, but the limit is {draws.MOST_EVENTS:,}: simulate fewer"
        scope.require(
            rate * horizon * lives <= draws.MOST_EVENTS, entry.place_of("lives"), cause, rate * horizon * lives
        )
    if entry.nourishment and (text := entry.nourishment.every):
        every = scope.time(text, "'every'")
        scope.require(every > 0, text.at, "'every' must be above 0, but is {}", every)
        cause = f"a life would have {{}} nourishments, but the limit is {MOST_STEPS:,}"
        scope.require(sp.Or(every <= 0, horizon <= MOST_STEPS * every), text.at, cause, horizon / every)
    if text := entry.discount_rate:
        year = unit_named("yr")
        yearly = scope.number(text, year**-1 if scope.constant(text).unit else ONE, "the discount rate")
        scope.require(yearly > -1, text.at, "a discount rate must be above -100%, but is {}", yearly)
        cause = "a discount rate must be below 100% a year, but is {}: is a % missing?"
        scope.require(yearly < 1, text.at, cause, yearly)
        discount = sp.log(1 + yearly) * scope.time_unit(text.at).size / year.size
    return horizon, rate, every, discount, lives


def _profile(scope: Scope, name: Text) -> Profile:
    found = scope.profiles[name].renewed(sp.S.One)
    cause = f"performance must recover to 1 here, but '{name}' ends at {{}}: to rebuild higher, give 'rebuilt_to'"
    scope.require(sp.Eq(found.final_level, 1), name.at, cause, found.final_level)
    return found


def _costs(reader: LifeReader, entry: keys.LifeCycle, only_storms_fail: bool) -> tuple[Unit, dict[str, sp.Expr]]:
    texts = {key: getattr(entry.costs, key, None) for key in keys.Costs.model_fields}
    texts["nourishment"] = entry.nourishment.cost if entry.nourishment else None
    time = reader.scope.time_unit(entry.at)
    spans = {key: time if key in ("outage", "upkeep") else ONE for key in texts}
    units = [(reader.scope.quantity(text).unit, spans[key]) for key, text in texts.items() if text]
    measured = sorted(((unit, span) for unit, span in units if unit), key=lambda pair: bool(pair[1]))
    money = measured[0][0] * measured[0][1] if measured else ONE
    if "time" in money.dimension:  # Leave it to the cost at fault to say so.
        money /= time ** money.dimension["time"]
    timeless = Unit(tuple(part for part in money.powers if unit_named(part[0]).dimension.keys() != {"time"}))
    if timeless.dimension == money.dimension:  # USD/yr over days is in USD, not USD*day/yr.
        money = timeless
    return money, {
        key: reader.value(
            text,
            money / spans[key],
            f"the {key} cost",
            capacity=key in ("storm", "failure", "nourishment"),
            storm=key == "storm" or (key == "failure" and only_storms_fail),
        )
        for key, text in texts.items()
    }


def _check_correlations(
    scope: Scope, traits: tuple[Distribution, ...], intensities: tuple[Distribution, ...], entry: keys.LifeCycle
) -> None:
    both = [*traits, *intensities]
    for first, second, _ in correlations.pairs(scope, both):
        if first < len(traits) <= second:
            names = f"'{both[first].name}' is drawn once for each life and '{both[second].name}' for each storm"
            scope.report(entry.place_of("intensity"), f"{names}, so they cannot be correlated")
