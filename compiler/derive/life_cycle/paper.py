"""The life cycle's rules and estimates, as a reader sees them."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Notation, Paper, Step, equation
from resilspec.compiler.derive.life_cycle import known
from resilspec.compiler.derive.life_cycle.cycle import SINCE, course
from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.life_cycle import Life

_SOURCE = "this project's model, after the sketch in US Army Corps of Engineers report ERDC/CHL CR-19-1"

_t, _k, _n = (own_symbol(name) for name in ("t", "k", "n"))
_T, _RATE, _DELTA, _N = (own_symbol(name) for name in ("T", "lambda", "delta", "N"))
_q, _c = sp.Function("q"), sp.Function("c")


def paper(life: Life, time: Unit, total_error: sp.Expr) -> Paper:
    assumptions = [
        "Storms come as a Poisson process, last no time, and are independent of one another.",
        "Performance is 1 except from a failure until its rebuilding ends.",
        "While it is rebuilt the asset does not wear, is not nourished, and has damage made good. A storm that takes "
        "it into the failure set from outside is a new failure, and restarts the profile.",
        "Nothing at or after the horizon counts, and the asset has no value left there.",
    ]
    for drawn, when in ((life.intensities, "for each storm"), (life.traits, "once for each life")):
        if drawn:
            assumptions.append(f"Drawn {when}: {', '.join(f'{d.name} ({d.law.family})' for d in drawn)}.")
    notation = [
        Notation(life.capacity, "the capacity, also written c(t)", unit=life.unit),
        Notation(SINCE, "time since the last failure", unit=time),
        Notation(_T, "horizon", life.horizon, time),
        Notation(_RATE, "rate of storms", life.hazard_rate, time**-1),
        Notation(_DELTA, "continuous discount rate: ln(1 + the yearly rate) a year", life.discount, time**-1),
        Notation(_N, "number of lives simulated", life.lives),
        Notation(known.MU, "in the known case, the rate of failures", known.VALUES[known.MU]),
        Notation(known.HORIZON, "in the known case, the horizon", known.VALUES[known.HORIZON]),
        Notation(known.DURATION, "in the known case, the time to rebuild", known.VALUES[known.DURATION]),
        Notation(known.DISCOUNT, "in the known case, the discount rate", known.VALUES[known.DISCOUNT]),
    ]
    return Paper(tuple(assumptions), tuple(notation), (*_rules(life), *_costs(life), *_estimates(total_error)))


def _named(name: str, value: sp.Basic) -> sp.Eq:
    return equation(own_symbol(name), value)


def _rules(life: Life) -> Iterator[Step]:
    fixed, (level, done) = life.fixed, course(life.profile)
    ceiling = [_named("c_max", fixed["ceiling"])] if fixed["ceiling"] != sp.oo else []
    yield Step(
        "Wear and storms",
        "Between events the capacity changes steadily; growth stops at the largest capacity, if one is given. A "
        "storm takes off its severity s, if that is positive.",
        (
            equation(_c(0), fixed["built"]),
            equation(sp.Derivative(_c(_t), _t), -fixed["wear"]),
            *ceiling,
            _named("s", life.severity),
        ),
        checks.definition,
        _SOURCE,
    )
    yield Step(
        "Failure",
        "The asset fails if this holds with the capacity that a storm leaves. "
        + (
            "It cannot fail between storms."
            if life.calm_failure is sp.false
            else "So it does if the last line holds in calm."
        ),
        tuple(dict.fromkeys([life.failure, *([] if life.calm_failure is sp.false else [life.calm_failure])])),
        checks.definition,
        _SOURCE,
    )
    yield Step(
        "Rebuilding",
        "Performance q follows the profile. The capacity goes from what was left, c_f, to c_r, in step with the "
        "share g of the lost performance that is regained.",
        (
            equation(_q(SINCE), level),
            equation(sp.Function("g")(SINCE), done),
            _named("c_r", fixed["rebuilt"]),
            _named("c", own_symbol("c_f") + (own_symbol("c_r") - own_symbol("c_f")) * sp.Function("g")(SINCE)),
        ),
        checks.definition,
        _SOURCE,
    )
    if fixed["nourished"] != -sp.oo:
        is_scheduled, is_triggered = life.every != sp.oo, life.trigger is not sp.true
        when = "At each multiple of tau" if is_scheduled else "As soon as the condition holds"
        when += ", if the condition holds" if is_scheduled and is_triggered else ""
        yield Step(
            "Nourishment",
            f"{when}, a capacity below c_n is raised to it.",
            (
                _named("c_n", fixed["nourished"]),
                *[_named("tau", life.every)] * is_scheduled,
                *[life.trigger] * is_triggered,
            ),
            checks.definition,
            _SOURCE,
        )


def _costs(life: Life) -> Iterator[Step]:
    def paid(kind: str) -> sp.Expr:
        price, time, count = (sp.Function(f"{letter}_{kind}") for letter in "Ptn")
        return sp.Sum(price(_k) * sp.exp(-_DELTA * time(_k)), (_k, 1, own_symbol(str(count))))

    discount = sp.exp(-_DELTA * _t)
    direct, indirect, upkeep = (own_symbol(f"K_{kind}") for kind in ("direct", "indirect", "upkeep"))
    yield Step(
        "The measures of one life",
        "Each payment P is discounted from its own time. The integral of the lost performance is taken by "
        "Gauss-Legendre quadrature on a hundred panels for each part of the profile.",
        (
            *(_named(f"P_{kind}", price) for kind, price in life.prices.items()),
            _named("q_mean", sp.Integral(_q(_t), (_t, 0, _T)) / _T),
            equation(direct, paid("storm") + paid("failure")),
            equation(indirect, life.fixed["outage"] * sp.Integral((1 - _q(_t)) * discount, (_t, 0, _T))),
            equation(upkeep, life.fixed["upkeep"] * sp.Integral(discount, (_t, 0, _T)) + paid("nourishment")),
            _named("K", life.fixed["construction"] + direct + indirect + upkeep),
        ),
        checks.definition,
        _SOURCE,
    )
    annuity = sp.Integral(discount, (_t, 0, _T))
    yield Step(
        "Routine upkeep",
        "Its discount factor has a closed form, which is evaluated so that it keeps its digits at a rate near 0.",
        (equation(annuity, annuity.doit()),),
        checks.identity(),
    )


def _estimates(total_error: sp.Expr) -> Iterator[Step]:
    x, mean = sp.Function("x")(_n), own_symbol("m")
    yield Step(
        "Means over lives",
        "Each output is the mean m of a measure x over independent lives, and e is its standard error.",
        (
            equation(mean, sp.Sum(x, (_n, 1, _N)) / _N),
            _named("e", sp.sqrt(sp.Sum((x - mean) ** 2, (_n, 1, _N)) / (_N * (_N - 1)))),
        ),
        checks.numerical("simulation from event to event, with no time step; for the total cost", total_error),
    )
    yield Step(
        "A case with a known answer",
        "If storms alone cause failure, whatever the capacity, failures are a Poisson process. With a straight "
        "recovery from 0 and a cost of 1 for each, these are the mean performance, the chance of failure, the "
        "expected failures and the direct cost. The event loop is run on this case below.",
        tuple(equation(*pair) for pair in known.means().values()),
        checks.identity(most=1),
    )
