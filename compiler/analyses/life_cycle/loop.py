"""A life as the runtime takes it: the user's expressions, arranged for the event loop."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import sympy as sp

from resilspec.compiler.analyses.life_cycle.life import SINCE, Life
from resilspec.compiler.budget import attempt
from resilspec.compiler.nodes import body, call, is_computable, own_symbol
from resilspec.compiler.relations import answered
from resilspec.compiler.resolve import correlations
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import Place
from resilspec.runtime.life_cycle import draws, events, simulation

_MOST_DERIVATIVES = 4
_SLOPE_WORK = 700_000
_BITS = 53
_ABOUT = {
    "fixed": "The capacity as built, the wear, the ceiling on growth, and the capacities after rebuilding and after "
    "nourishment. Then the costs of construction, of outage and of upkeep",
    "damage": "At the capacity before a storm: what the storm takes off, and its cost",
    "failure": "At the capacity after a storm: whether the asset fails, the cost of that, and whether the condition "
    "has a value",
    "calm": "Between storms: whether the asset has failed, whether nourishment is wanted, a number that changes when "
    "any comparison in those two does, and the cost of nourishing",
    "course": "At the time a after a failure: the performance, and the share of the rebuilding that is done",
}


def _symbols(distributions: Sequence[Distribution], otherwise: str) -> list[sp.Symbol]:
    return [d.quantity.expr for d in distributions] or [own_symbol(otherwise)]


def _landmarks(life: Life) -> list[sp.Basic]:
    """Conditions of which one changes between any two capacities that wear could tell apart.

    A curved comparison may change and change back. With the signs of all its derivatives, a polynomial cannot.
    """
    found = list(life.watched)
    margins = [comparison.lhs - comparison.rhs for comparison in found]
    for _ in range(_MOST_DERIVATIVES):
        slopes = (attempt(partial(_slope, margin, life.capacity), _SLOPE_WORK) for margin in margins)
        margins = [slope for slope in slopes if slope is not None and slope.has(life.capacity) and is_computable(slope)]
        found += [sp.Gt(margin, 0, evaluate=False) for margin in margins]
    return found[:_BITS]


def _slope(margin: sp.Expr, capacity: sp.Symbol) -> sp.Expr:
    return margin.rewrite((sp.Min, sp.Max, sp.Abs), sp.Piecewise).diff(capacity)


def variables(scope: Scope, distributions: Sequence[Distribution]) -> sp.Expr:
    """Returns a call that gives the runtime's `Variables`."""
    return call(draws.variables, [str(d.name) for d in distributions], correlations.joint(scope, distributions))


def cycle(scope: Scope, name: str, life: Life, at: Place) -> sp.Expr:
    """Returns a call that gives the runtime's `Cycle`."""
    traits = _symbols(life.traits, "no_trait")
    in_calm = [life.capacity, *traits]
    in_storm = [*in_calm, *_symbols(life.intensities, "no_intensity")]
    marks = _landmarks(life)
    pattern = sp.Add(*(sp.Piecewise((2**k, holds), (0, True), evaluate=False) for k, holds in enumerate(marks)))
    damage = [sp.Max(0, life.severity, evaluate=False), life.prices["storm"]]
    failure = [life.failure, life.prices["failure"], answered(life.failure)]
    calm = [life.calm_failure, life.trigger, pattern, life.prices["nourishment"]]
    return call(
        simulation.cycle,
        at,
        variables(scope, life.traits),
        variables(scope, life.intensities),
        fixed=body(f"{name}_fixed", traits, [life.fixed[key] for key in events.FIXED], _ABOUT["fixed"]),
        damage=body(f"{name}_damage", in_storm, damage, _ABOUT["damage"]),
        failure=body(f"{name}_failure", in_storm, failure, _ABOUT["failure"]),
        calm=body(f"{name}_calm", in_calm, calm, _ABOUT["calm"]),
        course=body(f"{name}_course", [SINCE], life.course, _ABOUT["course"]),
        ends=[sp.S.Zero, *(segment.end for segment in (life.profile.segments if life.profile else ()))],
        horizon=life.horizon,
        hazard_rate=life.hazard_rate,
        every=life.every,
        discount=life.discount,
    )
