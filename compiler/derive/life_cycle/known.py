"""A life cycle whose means SymPy can derive: storms alone cause failure, whatever the capacity."""

from __future__ import annotations

from functools import cache

import sympy as sp

from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.distributions import Distribution, Law
from resilspec.compiler.resolve.life_cycle import Life
from resilspec.compiler.resolve.profiles import PROGRESS, Profile, Segment
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.runtime.errors import Place

MU, HORIZON, DURATION, DISCOUNT = (own_symbol(name, positive=True) for name in ("mu_0", "T_0", "d_0", "delta_0"))
VALUES = {MU: sp.Rational(1, 5), HORIZON: sp.Integer(10), DURATION: sp.Integer(3), DISCOUNT: sp.Rational(1, 20)}
LIVES = 20_000


def life(at: Place) -> Life:
    """Half of the storms cause failure, which costs 1. Performance then recovers from 0 in a straight line."""
    zero, one, load = sp.S.Zero, sp.S.One, own_symbol("load")
    storm = Distribution(Text("known load", at), Quantity(load), Law("uniform", (zero, one), ONE))
    rise = Segment("recovery", zero, VALUES[DURATION], zero, one, PROGRESS, "linear")
    fixed = dict.fromkeys(("wear", "construction", "outage", "upkeep"), zero)
    return Life(
        capacity=own_symbol("capacity"),
        traits=(),
        intensities=(storm,),
        fixed=fixed | {"built": one, "rebuilt": one, "ceiling": sp.oo, "nourished": -sp.oo},
        severity=zero,
        failure=load > sp.S.Half,
        trigger=sp.true,
        prices={"storm": zero, "failure": one, "nourishment": zero},
        profile=Profile(storm.name, None, Quantity(zero), (rise,), zero, one),  # type: ignore[arg-type]
        horizon=VALUES[HORIZON],
        hazard_rate=2 * VALUES[MU],
        every=sp.oo,
        discount=VALUES[DISCOUNT],
        lives=sp.Integer(LIVES),
    )


@cache
def means() -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """For each measure, its definition as an integral, and what SymPy makes of that."""
    t, since = own_symbol("t"), own_symbol("a")
    # The last failure was a time a ago with this density, at any moment from a to the horizon.
    lost = (1 - since / DURATION) * MU * sp.exp(-MU * since) * (HORIZON - since)
    definitions = {
        "mean_performance": 1 - sp.Integral(lost, (since, 0, DURATION)) / HORIZON,
        "failure_probability": sp.Integral(MU * sp.exp(-MU * t), (t, 0, HORIZON)),
        "expected_failures": sp.Integral(MU, (t, 0, HORIZON)),
        "direct_cost": sp.Integral(MU * sp.exp(-DISCOUNT * t), (t, 0, HORIZON)),
    }
    return {name: (definition, sp.factor_terms(definition.doit())) for name, definition in definitions.items()}
