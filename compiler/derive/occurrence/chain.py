"""The timing of a chain of plain events."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from resilspec.compiler.derive.derivation import Axis
from resilspec.compiler.derive.evidence import Point, to_mpmath
from resilspec.compiler.derive.exponentials import Exponentials
from resilspec.compiler.derive.occurrence import chain_integral, transform
from resilspec.compiler.derive.occurrence.chain_paper import chain_paper, exits, points_for
from resilspec.compiler.derive.occurrence.timing import Measure, Timing, as_given
from resilspec.compiler.nodes import call
from resilspec.compiler.resolve.events import Chain, Event, Threat, rate_of
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import chains, special
from resilspec.runtime.chains.table import LONGEST

_SUM = (
    "prod(rate_i) * sum_j exp(-s_j t) / prod_(i != j) (s_i - s_j), with s_(n+1) = 0 and s_i = {exit}, "
    "or its limit where these are equal"
)
_DIVIDED_DIFFERENCE = (
    "The sum is the product of the rates, times t to the n, times the divided difference of exp at the nodes "
    "-s t. That is computed from a table whose close entries come from a series, or for more than "
    f"{LONGEST} events by squaring a matrix with no negative entry, so nothing cancels."
)
_BY_STATE = (
    "The difference is a sum, over the number of events that have happened at the start, of the chance of that "
    "state times the chance of finishing from it in the time left. Every term is positive."
)


def chain_timing(scope: Scope, subject: Chain | Event, threat: Threat | None, axis: Axis) -> Timing:
    chain = subject if isinstance(subject, Chain) else Chain(subject.name, "sequential", (subject,))
    timed = [event for event in chain.steps if event.rate is not None]
    weight = sp.Mul(*(event.probability for event in chain.steps if event.rate is None))
    if chain.clocks == "parallel" and timed != list(chain.steps[len(chain.steps) - len(timed) :]):
        cause = f"'{chain.name}' cannot happen: an event with a probability happens at time 0, before any other"
        scope.expect(False, chain.name.at, cause)
        weight = sp.S.Zero
    clocks = _Clocks(scope, chain.clocks, tuple(rate_of(event, threat) for event in timed), weight, axis)
    t, written = (
        axis.symbol,
        _SUM.format(exit="rate_i + ... + rate_n" if chain.clocks == "parallel" else "rate_i"),
    )
    return Timing(
        Measure(
            clocks.call("probability", weight, t),
            lambda: clocks.closed_form,
            lambda point: clocks.integral(point).at(point.fraction(t)),
            written,
            _DIVIDED_DIFFERENCE,
        ),
        Measure(
            clocks.call("density", sp.S.Zero, t),
            lambda: clocks.closed_form.diff(t),
            lambda point: clocks.integral(point).derivative().at(point.fraction(t)),
            "the derivative in t of " + written,
            "It is the same divided difference without the node 0.",
        ),
        Measure(
            clocks.call("increment", sp.S.Zero, axis.start, t),
            lambda: clocks.closed_form - clocks.closed_form.xreplace({t: axis.start}),
            clocks.increment_reference,
            "P(t) - P(t_start)",
            _BY_STATE,
        ),
        Measure(clocks.eventual(), None, lambda point: to_mpmath(clocks.integral(point).limit())),
        Measure(clocks.time("mode"), None, clocks.mode_reference, "the root of the density's derivative"),
        lambda level: Measure(clocks.time("time_at", level), None, lambda p: clocks.level_reference(p, level)),
        chain_integral.METHOD,
        lambda: chain_paper(scope, chain.clocks, timed, weight, axis),
        points_for(len(timed)),
    )


@dataclass
class _Clocks:
    scope: Scope
    clocks: str
    rates: tuple[sp.Expr, ...]
    weight: sp.Expr
    """The chance that the events given by a probability have happened."""
    axis: Axis

    def _kernel(self, measure: str, *arguments: sp.Expr) -> sp.Expr:
        return call(getattr(chains, f"{self.clocks}_{measure}"), *arguments, self.rates)

    def call(self, measure: str, without_clocks: sp.Expr, *times: sp.Expr) -> sp.Expr:
        return self.weight * self._kernel(measure, *times) if self.rates else without_clocks

    def time(self, measure: str, *arguments: sp.Expr) -> sp.Expr:
        found = self._kernel(measure, *arguments) if self.rates else sp.nan
        return found if self.weight == 1 else call(special.if_positive, self.weight, found)

    def eventual(self) -> sp.Expr:
        if any(rate == 0 for rate in self.rates):
            return sp.S.Zero
        shares = [rate / s for rate, s in zip(self.rates, exits(self.clocks, self.rates), strict=True)]
        can_happen = sp.And(*(rate > 0 for rate in self.rates))
        return sp.Piecewise((self.weight * sp.Mul(*shares), can_happen), (0, True))

    @cached_property
    def closed_form(self) -> sp.Expr:
        """For distinct nodes; with a case of its own for nodes that coincide at the spec's values."""
        nodes, factor = [*exits(self.clocks, self.rates), sp.S.Zero], self.weight * sp.Mul(*self.rates)
        first: dict[Any, sp.Expr] = {}
        merged = [first.setdefault(self._value(node), node) for node in nodes[::-1]][::-1]
        general = factor * transform.inverse(nodes, self.axis.symbol)
        if merged == nodes:
            return general
        coincide = sp.And(*(sp.Eq(a, b) for a, b in zip(nodes, merged, strict=True)))
        return sp.Piecewise((factor * transform.inverse(merged, self.axis.symbol), coincide), (general, True))

    def _value(self, node: sp.Expr) -> sp.Expr:
        value = self.scope.value(node)
        return node if value is None else value

    def integral(self, point: Point) -> Exponentials:
        rates = tuple(as_given(self.scope, point, rate) for rate in self.rates)
        whole = chain_integral.nested_integral(rates, self.clocks == "parallel")
        return whole.times(as_given(self.scope, point, self.weight), Fraction(0))

    def increment_reference(self, point: Point) -> Any:
        whole, times = self.integral(point), [point.fraction(s) for s in (self.axis.start, self.axis.symbol)]
        # Early the probabilities themselves are small, and late what they lack of their limit.
        pairs = [[part.at(time) for time in times] for part in (whole, whole.without_limit())]
        before, after = min(pairs, key=lambda pair: max(map(abs, pair)))
        return after - before

    def mode_reference(self, point: Point) -> Any:
        slope = self.integral(point).derivative().derivative()
        if not slope.terms or len(self.rates) == 1:
            return 0 if slope.terms else None
        return chain_integral.last_time(lambda t: slope.at(t) > 0, 1 / point.number(sp.Add(*self.rates)))

    def level_reference(self, point: Point, level: sp.Expr) -> Any:
        whole, bound = self.integral(point), point.number(level)
        density = whole.derivative()
        if not density.terms:
            return None
        return chain_integral.last_time(lambda t: density.at(t) > bound * whole.at(t), 1 / bound)
