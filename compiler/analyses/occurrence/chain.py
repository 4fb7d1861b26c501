"""A chain of events with constant rates: from its nested Poisson integral to a sum of exponentials."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate

import sympy as sp

from resilspec.compiler.analyses.occurrence import residues
from resilspec.compiler.analyses.occurrence.timing import GRADES, STUDY, Setting, Timing, stressed_rate, warn_of_order
from resilspec.compiler.derivation import Axis, Output, Variable
from resilspec.compiler.mathematics import rules
from resilspec.compiler.mathematics.measure import Measure, Use, evaluated, given
from resilspec.compiler.mathematics.operators import DividedDifference, Entry, own_symbol
from resilspec.compiler.nodes import call
from resilspec.compiler.resolve.events import Chain, Event
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import chains, special
from resilspec.runtime.chains.table import LONGEST

_LONGEST_WRITTEN_OUT = 5
_FROM_A_TABLE = (
    "The divided difference comes from a table whose close entries are series, or for more than "
    f"{LONGEST} events from squaring a matrix with no negative entry. So nothing cancels."
)
_BY_STATE = (
    "A sum of positive terms: over the number of events that have happened at the start, the chance of that "
    "times the chance of finishing in the time left."
)


class ChainOfEvents:
    def __init__(self, scope: Scope, declared: Chain | Event, axis: Axis) -> None:
        chain = declared if isinstance(declared, Chain) else Chain(declared.name, "sequential", (declared,))
        self._scope, self._clocks, self._t = scope, chain.clocks, axis.symbol
        self._events = [event for event in chain.steps if event.rate is not None]
        self._rates = [
            given(f"lambda_{i}", f"rate of {event.name}", event.rate, axis.unit**-1)
            for i, event in enumerate(self._events, 1)
        ]
        self.rates = dict(zip(self._events, self._rates, strict=True))
        instant = [event for event in chain.steps if event.rate is None]
        self._weight = sp.Mul(
            *(given(f"p_{i}", f"probability of {event.name}", event.probability) for i, event in enumerate(instant, 1))
        )
        self._is_parallel = chain.clocks == "parallel"
        if self._is_parallel and self._events != list(chain.steps[len(instant) :]):
            warn_of_order(scope, chain)
            self._weight = sp.S.Zero
        self._is_short = len(self._events) <= _LONGEST_WRITTEN_OUT
        self._times = [own_symbol(f"x_{i}") for i in range(1, len(self._events) + 1)]
        self.variables = [
            Variable(x, f"time at which {event.name} happens", axis.unit)
            for x, event in zip(self._times if self._is_short else (), self._events, strict=False)
        ]
        self.charts: list[sp.Expr] = []
        self.assumptions = (
            "Events are independent, and each has a constant rate.",
            "All clocks start at time 0, and must ring in the order listed."
            if self._is_parallel
            else "Each clock starts when the one before it has rung.",
            *(["Events given by a probability take no time."] if instant else []),
        )

    def timing(self, setting: Setting) -> Timing:
        rates = [
            stressed_rate(setting, i, event, rate)
            for i, (event, rate) in enumerate(zip(self._events, self._rates, strict=True), 1)
        ]
        exits = self._exits(setting, rates)
        probability = setting.measure(
            "P",
            "probability that it has happened by t",
            lambda: self._weight * self._nested_integral(setting, rates),
            self._t,
            remark="The joint density of the events' times, over all the ways to finish in order by t.",
            source=f"{STUDY}, eq. 1" if self._is_parallel else "the hypoexponential distribution",
        )
        timing = Timing(setting, probability, sp.Add(*(1 / rate for rate in exits)))
        if rates:
            self._derive(timing, rates, exits)
        self._compute(timing, rates, exits)
        return timing

    def outputs(self, prefix: str, timing: Timing) -> Iterator[Output]:
        """Yields what a chain has and a tree lacks, since only a chain's recovery rate falls steadily."""
        ends = {grade: timing.time_above(bound) for grade, bound in zip(GRADES, timing.bounds, strict=False)}
        about = f"Time at which each grade of the recovery rate ends{timing.setting.under}"
        yield Output(f"{prefix}likelihood_until", ends, about=about)

    def _exits(self, setting: Setting, rates: list[Use]) -> list[Use]:
        """Returns the rate at which the wait for each event ends, in that event or in one out of order."""
        if not self._is_parallel:
            return rates
        exits = rates[-1:]
        for i in range(len(rates) - 1, 0, -1):
            meaning, unit = f"total rate of the clocks from event {i} on", setting.axis.unit**-1
            total = setting.measure(f"s_{i}", meaning, rates[i - 1] + exits[0], unit=unit)
            total.title = "total rate of the clocks still running"
            exits.insert(0, total())
        return exits

    def _nested_integral(self, setting: Setting, rates: list[Use]) -> sp.Expr:
        t = self._t

        def density(rate: sp.Expr, time: sp.Expr, before: sp.Expr) -> sp.Expr:
            return rate * sp.exp(-rate * (time if self._is_parallel else time - before))

        if self._is_short:
            integral = sp.S.One
            for rate, time, before in reversed(list(zip(rates, self._times, [0, *self._times], strict=False))):
                integral = sp.Integral(density(rate, time, before) * integral, (time, before, t))
            return integral
        i, x = own_symbol("i", integer=True), own_symbol("x")
        listed = setting.measure("lambda", "rate of event i", Entry(sp.Tuple(*rates), i), i)

        def one_more(count: sp.Expr) -> sp.Expr:
            return sp.Integral(
                density(listed(count), x if self._is_parallel else t, x) * first(count - 1, x), (x, 0, t)
            )

        meaning = "probability that the first i events have happened by t"
        first: Measure = setting.measure("Q", meaning, lambda: sp.Piecewise((1, i < 1), (one_more(i), True)), i, t)
        return one_more(sp.Integer(len(rates)))

    def _derive(self, timing: Timing, rates: list[Use], exits: list[Use]) -> None:
        t, probability, factor = self._t, timing.probability, self._weight * sp.Mul(*rates)
        if self._is_short and len(rates) > 1:
            reason = "Each time is a sum of waits y, and the exponent is collected by wait. The Jacobian is 1."
            probability.then("Change to the waits", reason, lambda form: self._in_waits(form, exits))
        probability.then(
            "A divided difference",
            "An exponential's integral over waits that sum to t at most is a divided difference of it.",
            lambda _: factor * t ** len(rates) * DividedDifference(*(-rate * t for rate in exits), 0),
            "the Hermite-Genocchi formula",
        )
        probability.then(
            "Closed form",
            "The divided difference has one term for each node. Where nodes coincide, it is that sum's limit.",
            self._summed,
            is_slow=not self._is_short,
        )
        timing.density.then(
            "Closed form",
            "The sum is differentiated term by term.",
            lambda form: rules.derivative(rules.putting_in(probability)(form.expr), self._t),
            is_slow=not self._is_short,
        )

    def _in_waits(self, form: sp.Expr, exits: Sequence[Use]) -> sp.Expr | None:
        weight, integral = form.as_independent(sp.Integral, as_Add=False)
        if not isinstance(integral, sp.Integral):
            return None
        waits = [own_symbol(f"y_{i}") for i in range(1, len(exits) + 1)]
        while integral.function.has(sp.Integral):
            outer, inner = integral.function.as_independent(sp.Integral, as_Add=False)
            integral = sp.Integral(outer * inner.function, *inner.limits, *integral.limits)
        factor = integral.function.xreplace(dict.fromkeys(self._times, sp.S.Zero))
        limits = [(wait, 0, self._t - before) for wait, before in zip(waits, [0, *accumulate(waits)], strict=False)]
        exponent = sp.Add(*(rate * wait for rate, wait in zip(exits, waits, strict=True)))
        return weight * factor * sp.Integral(sp.exp(-exponent), *reversed(limits))

    def _summed(self, form: sp.Expr) -> sp.Expr | None:
        """Returns the sum for distinct nodes, with a case of its own for nodes that coincide at the spec's values."""
        for difference in form.atoms(DividedDifference):
            nodes = [-node / self._t for node in difference.args]
            factor = form / difference / self._t ** (len(nodes) - 1)
            merged, coincide = residues.merged(nodes, self._value)
            general = factor * residues.inverse(nodes, self._t)
            if merged == nodes:
                return general
            return sp.Piecewise((factor * residues.inverse(merged, self._t), coincide), (general, True))
        return None

    def _value(self, node: sp.Expr) -> sp.Expr:
        value = self._scope.value(written := evaluated(node))
        return written if value is None else value

    def _compute(self, timing: Timing, rates: list[Use], exits: list[Use]) -> None:
        t, start, weight = self._t, timing.setting.axis.start, self._weight

        def kernel(measure: str, *arguments: sp.Expr) -> sp.Expr:
            return call(getattr(chains, f"{self._clocks}_{measure}"), *arguments, rates)

        def time(measure: str, *arguments: sp.Expr) -> sp.Expr:
            found = kernel(measure, *arguments) if rates else sp.nan
            return found if weight == 1 else call(special.if_positive, weight, found)

        limit = weight * sp.Mul(*(rate / total for rate, total in zip(rates, exits, strict=True)))
        timing.eventual.then(
            "Closed form",
            "Every exponential decays, and the constant term is left. A clock with rate 0 never rings.",
            lambda _: sp.Piecewise((limit, sp.And(*(rate > 0 for rate in rates))), (0, True)),
        )
        is_sure = sp.And(sp.Eq(weight, 1), *(rate > 0 for rate in rates), not self._is_parallel or len(rates) < 2)
        reason = "The means of the waits add up. Parallel clocks may ring out of order."
        timing.mean.then("Closed form", reason, lambda _: sp.Piecewise((timing.typical_time, is_sure), (sp.nan, True)))
        timing.mode.computed("The root of the density's slope, by bisection and secants.", time("mode"))
        level = timing.time_above.arguments[0]
        timing.time_above.computed("The rate falls steadily: bisection and secants.", time("time_at", level))
        if not rates:
            timing.density.then("No event has a clock", "So P is constant.", lambda _: sp.S.Zero)
            return
        timing.probability.computed(_FROM_A_TABLE, weight * kernel("probability", t))
        timing.density.computed("The same divided difference, without the node 0.", weight * kernel("density", t))
        timing.increment.computed(_BY_STATE, weight * kernel("increment", start, t))
