"""What a planning horizon is given, and its long-run performance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp

from resilspec.compiler import limits
from resilspec.compiler.derive.performance.curve import PHASES, Curve
from resilspec.compiler.derive.performance.estimate import Estimate
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.profiles import NEW, Profile
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.resilience import Resilience


@dataclass(frozen=True, eq=False)
class Plan:
    profile: Profile
    rate: sp.Expr
    chance: sp.Expr
    horizon: sp.Expr
    time: Unit


def read_plan(scope: Scope, entry: Resilience) -> Plan:
    rate = scope.rate(entry.hazard_rate, "the hazard rate")
    scope.require(rate >= 0, entry.hazard_rate.at, "the hazard rate cannot be negative, but is {}", rate)
    chance = scope.probability(entry.failure_probability, "the failure probability")
    horizon = scope.time(entry.horizon, "the horizon")
    is_proper = sp.And(horizon > 0, horizon <= sp.Integer(10) ** limits.LARGEST_EXPONENT)
    scope.require(is_proper, entry.horizon.at, "the horizon must be above 0 and finite, but is {}", horizon)
    profile: Profile = scope.get(entry.profile, "recovery_profiles")
    scope.settle()
    key = "its last step's level" if profile.entry.steps else "its 'recovers_to'"
    cause = f"a planning horizon assumes full recovery, so '{profile.name}' must end at 1, but {key} is"
    if profile.final_level == NEW:
        scope.report(entry.profile.at, f"{cause} new")
    else:
        scope.require(sp.Eq(profile.final_level, 1), entry.profile.at, f"{cause} {{}}", profile.final_level)
    time = scope.time_unit(entry.horizon.at)
    cause = f"the profile '{profile.name}' lasts {{}} {time}, which is longer than the horizon of {{}} {time}"
    scope.require(profile.duration <= horizon, entry.horizon.at, cause, profile.duration, horizon)
    scope.settle()
    cause = (
        "the horizon holds {} stressors on average (hazard_rate * horizon); past about 1 the resilience index rises "
        "with more of them, which misleads: see long_run_performance"
    )
    scope.expect(rate * horizon <= 1, entry.horizon.at, cause, rate * horizon)
    return Plan(profile, rate, chance, horizon, time)


def long_run_of(curve: Curve, integrator: Integrator, rate: sp.Expr) -> Estimate:
    def age_density(since: sp.Expr) -> sp.Expr:
        return rate * sp.exp(-rate * since)

    lost = Estimate.total(curve.lost(integrator, age_density, phase) for phase in PHASES)
    whole = Estimate.exact(sp.S.One) - lost
    if lost.error != 0 or (lost.value.is_number and lost.value < sp.S.Half):
        return whole
    kept = Estimate.total(curve.kept(replace(integrator, means={}), age_density, phase) for phase in PHASES)
    summed = kept + Estimate.exact(sp.exp(-rate * curve.duration))
    return (
        whole
        if kept.error != 0
        else replace(whole.where(sp.Lt(lost.value, sp.S.Half, evaluate=False), summed), formula=whole.formula)
    )
