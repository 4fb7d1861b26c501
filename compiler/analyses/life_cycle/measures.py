"""The outputs of the `life_cycle` analysis: what one life comes to, and the means over many."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import sympy as sp

from resilspec.compiler.analyses.life_cycle import loop
from resilspec.compiler.analyses.life_cycle.draws import LIFE, STORM, Draws
from resilspec.compiler.analyses.life_cycle.events import CAPACITY, EVENT, SOURCE, Events
from resilspec.compiler.analyses.life_cycle.keys import LifeCycle
from resilspec.compiler.analyses.life_cycle.life import SINCE, Life, life
from resilspec.compiler.derivation import Derivation, Output, Variable
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.mathematics.substitution import greatest
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts
from resilspec.runtime.life_cycle import pictures, simulation
from resilspec.runtime.program import Answer

_MEANS = {
    "mean_performance": ("Q", "performance, averaged over the horizon", "mean performance"),
    "failure_probability": (
        "P",
        "probability of at least one failure within the horizon",
        "1 if there is a failure, and otherwise 0,",
    ),
    "expected_failures": ("N_F", "expected number of failures", "failures"),
    "expected_nourishments": ("N_N", "expected number of nourishments", "nourishments"),
    "direct_cost": ("C_D", "expected discounted cost of storms and failures", "direct cost"),
    "indirect_cost": ("C_I", "expected discounted cost of lost performance", "indirect cost"),
    "upkeep_cost": ("C_U", "expected discounted cost of routine upkeep and nourishment", "cost of upkeep"),
    "total_cost": ("C", "expected discounted cost in all, with construction", "total cost"),
}
"""Each output's symbol and meaning, and the meaning of what it is the mean of."""
_ANSWERS = {
    "mean_performance": Answer("Mean performance", form="share"),
    "failure_probability": Answer("Chance of a failure within the horizon", form="chance"),
    "total_cost": Answer("Expected total cost, discounted"),
}
_ASSUMPTIONS = (
    "Storms come as a Poisson process, last no time, and are independent of one another.",
    "Performance is 1 except from a failure until its rebuilding ends.",
    "While it is rebuilt the asset does not wear, is not nourished, and has damage made good. A storm that takes "
    "it into the failure set from outside is a new failure, and restarts the profile.",
    "Nothing at or after the horizon counts, and the asset has no value left there.",
)
_SIMULATED = "Simulated from event to event, with Gauss-Legendre quadrature for the lost performance."
_ONE_LIFE = "what one life comes to"
_TOLERANCE = 1e-6
"""The quadrature's, for a user's own shape with a corner."""
_REPLAYED_EVENTS = 5003
"""A prime, so that the number of lives which have as many is no tie for rounding."""
_k, _n = EVENT, LIFE


def derive(scope: Scope, name: Text, entry: LifeCycle) -> Derivation:
    model, time = life(scope, entry), scope.time_unit(entry.at)
    cycle = loop.cycle(scope, str(name), model, entry.at)
    # The kernel raises its own errors. As a rule, it is run by `check` too.
    scope.require(
        sp.Gt(call(simulation.validated, cycle), 0, evaluate=False), entry.at, "this life cannot be simulated"
    )
    horizon, lives = given("T", "horizon", model.horizon, time), given("N", "lives", model.lives)
    block_size = given("B", "lives in a block", field(cycle, "block_size"))

    @cache
    def definitions() -> dict[str, sp.Expr]:
        return _one_life(model, Events(model, Draws(scope, model, horizon, lives, block_size), horizon), horizon, each)

    def definition(key: str) -> sp.Expr:
        return definitions()[key]

    each = {
        key: Measure(symbol, f"{meaning} in life n", partial(definition, key), (_n,), title=_ONE_LIFE, source=SOURCE)
        for key, (symbol, _, meaning) in _MEANS.items()
    }
    for key in each:
        each[key].unit = model.money if "cost" in key else None
    replayed = sp.Min(model.lives, sp.Max(2, sp.floor(_REPLAYED_EVENTS / field(cycle, "events_a_life"))))
    labels = charts.labelled("time", str(time)), charts.labelled("capacity", str(model.unit))
    drawn = call(pictures.sample_lives, cycle, *labels)
    return Derivation(
        f"Life cycle of {entry.asset}",
        tuple(_estimates(each, lives, call(simulation.simulated, cycle, lives=lives, block_size=block_size))),
        _ASSUMPTIONS,
        (
            Variable(_n, "number of a life"),
            Variable(_k, "number of an event in it"),
            Variable(STORM, "number of a storm in it"),
            Variable(CAPACITY, "a capacity", model.unit),
            Variable(SINCE, "time since a failure", time),
        ),
        (field(drawn, 0), field(drawn, 1)),
        # In several blocks, of which the last is short, as in a long run.
        replay={lives.measure: replayed, block_size.measure: sp.floor(replayed / 3) + 1},
        points=1,
    )


def _one_life(model: Life, events: Events, horizon: Use, each: dict[str, Measure]) -> dict[str, sp.Expr]:
    time, money, t, force = horizon.measure.unit, model.money, own_symbol("t"), own_symbol("rho")
    part = partial(Measure, title=_ONE_LIFE)
    discount = part("delta", "continuous discount rate", model.discount, unit=time and time**-1)()
    prices = {
        kind: events.declared(f"P_{kind}", f"cost of a {kind}", price, money) for kind, price in model.prices.items()
    }
    outage, upkeep = (
        events.fixed(kind, f"P_{kind}", f"cost of {kind} in a unit of time", time and money / time)
        for kind in ("outage", "upkeep")
    )
    loss = part(
        "H",
        "performance lost in the time t after a failure, discounted to the failure at the rate rho",
        sp.Integral((1 - events.performance()) * sp.exp(-force * SINCE), (SINCE, 0, t)),
        (t, force),
        time,
    )
    began = events.failed_at(_k - 1, _n)
    lasted = sp.Piecewise((events.duration, events.is_one_of("rebuilt")), (events.time() - began, True))
    spell = part("h", "length of a rebuilding that ends at event k", lasted, (_k, _n), time)

    def total(counts: sp.Basic, amount: sp.Expr = sp.S.One) -> sp.Expr:
        return sp.Sum(Indicator(counts) * amount, (_k, 1, events.count()))

    def paid(counts: sp.Basic, kind: str, capacity: sp.Expr) -> sp.Expr:
        return total(counts, prices[kind](capacity, events.storms()) * sp.exp(-discount * events.time()))

    def lost(rate: sp.Expr) -> sp.Expr:
        has_ended = events.was_down & events.is_one_of("rebuilt", "breach", "end")
        return total(has_ended, loss(spell(), rate) * sp.exp(-rate * began))

    is_nourishment = events.is_one_of("nourishment")
    routine = upkeep * sp.Integral(sp.exp(-discount * t), (t, 0, horizon))
    construction = events.fixed("construction", "P_0", "cost of construction", money)
    return {
        "mean_performance": 1 - lost(sp.S.Zero) / horizon,
        "failure_probability": Indicator(each["expected_failures"]() > 0),
        "expected_failures": total(events.is_failure),
        "expected_nourishments": total(is_nourishment),
        "direct_cost": paid(events.is_storm, "storm", events.met)
        + paid(events.is_failure, "failure", events.capacity()),
        "indirect_cost": outage * lost(discount),
        "upkeep_cost": routine + paid(is_nourishment, "nourishment", events.before_nourishment),
        "total_cost": construction + each["direct_cost"]() + each["indirect_cost"]() + each["upkeep_cost"](),
    }


def _estimates(each: dict[str, Measure], lives: Use, simulated: sp.Expr) -> Iterator[Output]:
    """Yields every output, with a standard error that is a measure too."""

    def mean(value: sp.Expr) -> sp.Expr:
        return sp.Sum(value, (_n, 1, lives)) / lives

    def estimate(name: str, meaning: str, value: sp.Expr, error: Callable[[Use], sp.Expr], of: Measure, at: str) -> Use:
        alike = partial(Measure, unit=of.unit, tolerance=_TOLERANCE, scale=mean(abs(of())))
        found = alike(name, meaning, value, title="estimates from many lives")
        spread = alike(
            f"se({name})", f"standard error of the {found.meaning}", lambda: error(found()), title="standard errors"
        )
        spread.computed("From sums of powers, gathered block by block.", field(simulated, "standard_error", at))
        found.further = (spread(),)
        return found.computed(_SIMULATED, field(simulated, "value", at), standard_error=spread())()

    def error_of_mean(of: Measure, centre: Use) -> sp.Expr:
        return sp.sqrt(mean((of() - centre) ** 2) / (lives - 1))

    means = {}
    for key, (name, meaning, _) in _MEANS.items():
        of = each[key]
        means[key] = estimate(rf"\bar{{{name}}}", meaning, mean(of()), partial(error_of_mean, of), of, key)
        yield Output(key, means[key], answer=_ANSWERS.get(key))
    cost = each["total_cost"]
    second, fourth = (mean((cost() - means["total_cost"]) ** power) for power in (2, 4))

    def error_of_deviation(deviation: Use) -> sp.Expr:
        spread = sp.sqrt(greatest(fourth - second**2, 0) / lives) / (2 * deviation)
        return sp.Piecewise((spread, deviation > 0), (0, True))

    meaning = "standard deviation of the total cost from life to life"
    deviation = sp.sqrt(second * lives / (lives - 1))
    yield Output("total_cost_sd", estimate("sigma_C", meaning, deviation, error_of_deviation, cost, "total_cost_sd"))
