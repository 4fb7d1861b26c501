"""A tree's outputs from their definitions, for the audit.

Numbers are whole multiples of 2^-1200, so plain subtraction loses nothing that a double could show. From the
runtime this takes only the order in which to ask about events, which changes the work and not the answer.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

import mpmath

from resilspec.compiler.derive.derivation import Axis
from resilspec.compiler.derive.evidence import NotApplicable, Point, Within, to_mpmath
from resilspec.compiler.derive.exponentials import Exponentials
from resilspec.compiler.derive.occurrence.timing import as_given
from resilspec.compiler.derive.occurrence.tree_expansion import Expansion, Outcome
from resilspec.compiler.derive.occurrence.tree_integrals import Integrals, Joint, Numbers
from resilspec.compiler.derive.occurrence.tree_lines import Encoded
from resilspec.compiler.resolve.events import Event, Subject
from resilspec.compiler.resolve.scope import Scope

METHOD = "Shannon's expansion of the gates to 360 decimal places, with chains integrated in exact fractions"
_MOST_WITHIN = 8
IMPORTANCE_METHOD = f"{METHOD}, with and without each event (up to {_MOST_WITHIN} of each group tied by chains)"
_BITS = 1200
_NOISE = 1 << 100
_VANISHING = Fraction(1, 10**40)
_MOST_PEAK_WORK = 500_000
"""Nodes visited, or their like in time, in all the searches for the highest peak."""

Weights: TypeAlias = dict[Outcome, int]


def _number(fixed: int) -> Any:
    return mpmath.ldexp(fixed, -_BITS) if abs(fixed) > _NOISE else mpmath.mpf(0)


@lru_cache(maxsize=4096)
def _decay(exponent: Fraction, bits: int) -> int:
    with mpmath.workprec(bits + 20):
        return int(mpmath.ldexp(mpmath.exp(-to_mpmath(exponent)), bits)) if exponent < bits else 0


def _at(law: Exponentials, t: Fraction | None) -> int:
    """None is the end of time."""
    terms = [(Fraction(0), law.limit())] if t is None else [(a * t, c * t**k) for (a, k), c in law.terms.items()]
    largest = max((c.numerator.bit_length() - c.denominator.bit_length() for _, c in terms), default=0)
    spare = 128 * (max(largest, 0) // 128 + 1)
    return sum(_decay(exponent, _BITS + spare) * c.numerator // c.denominator for exponent, c in terms) >> spare


def _weights(joint: Joint, t: Fraction | None) -> Weights:
    return {outcome: _at(law, t) for outcome, law in joint.items()}


@dataclass(frozen=True)
class _Solution:
    probability: int
    density: int


class TreeReference:
    def __init__(self, scope: Scope, tree: Encoded, axis: Axis) -> None:
        self._scope = scope
        self._tree, self._axis, self._integrals = tree, axis, Integrals()
        self._solutions: dict[object, _Solution] = {}
        self._peaks: dict[object, Any] = {}
        self._points: dict[tuple[Point, bool], Numbers] = {}
        self._peak_work = 0

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self._tree.top, self._tree.by_level(), self._integrals.events)

    def numbers(self, point: Point, is_rounded: bool = True) -> Numbers:
        """A parameter arrives as a double, and near 1 its rounding is a large part of a probability's complement."""
        if (point, is_rounded) not in self._points:
            value = partial(as_given, self._scope, point) if is_rounded else point.fraction
            exact = {number: value(number) for number in set(self._tree.number_of.values())}
            rounded = {n: Fraction(float(x)) for n, x in exact.items() if is_rounded and n.free_symbols and x > 0.99}
            self._points[point, is_rounded] = {
                event: rounded.get(number, exact[number]) if event.rate is None else exact[number]
                for event, number in self._tree.number_of.items()
            }
        return self._points[point, is_rounded]

    def _solved(self, numbers: Numbers, t: Fraction | None) -> _Solution:
        key = (tuple(numbers.values()), t if self._tree.plan.clocks else None)
        if key not in self._solutions:
            joints = [self._integrals.joint(roots, numbers) for roots in self._expansion.variables]
            probability, given = self._expansion.solved([_weights(joint, t) for joint in joints], _BITS)
            density = sum(
                top[outcome] * _at(law.derivative(), t)
                for joint, top in zip(joints, given, strict=True)
                for outcome, law in joint.items()
            )
            self._solutions[key] = _Solution(probability, density >> _BITS)
        return self._solutions[key]

    def _now(self, point: Point) -> _Solution:
        return self._solved(self.numbers(point), point.fraction(self._axis.symbol))

    def probability(self, point: Point, is_rounded: bool = True) -> Any:
        return _number(self._solved(self.numbers(point, is_rounded), point.fraction(self._axis.symbol)).probability)

    def density(self, point: Point) -> Any:
        return _number(self._now(point).density)

    def eventual(self, point: Point) -> Any:
        return _number(self._solved(self.numbers(point), None).probability)

    def increment(self, point: Point) -> Any:
        before = self._solved(self.numbers(point), point.fraction(self._axis.start))
        return _number(self._now(point).probability - before.probability)

    def importances(self, point: Point) -> dict[str, Within]:
        numbers, t, found = self.numbers(point), point.fraction(self._axis.symbol), {}
        total = sum(number for event, number in numbers.items() if event.rate is not None) or 1
        span = t or _VANISHING / total
        sides: list[dict[Event, tuple[Weights, Weights]]] = []
        weights = []
        for roots in self._expansion.variables:
            events = list(dict.fromkeys(event for root in roots for event in self._integrals.events(root)))
            chosen = [event for event in events[:: math.ceil(len(events) / _MOST_WITHIN)] if not event.is_filler]
            sides.append({event: self._conditional(roots, numbers, event, span) for event in chosen})
            possible = [(False,) * len(roots), *(o for pair in sides[-1].values() for side in pair for o in side)]
            weights.append(dict.fromkeys(possible, 0) | _weights(self._integrals.joint(roots, numbers), span))
        for top, pairs in zip(self._expansion.solved(weights, _BITS)[1], sides, strict=True):
            for event, pair in pairs.items():
                given, without = (sum((top[o] - top[min(top)]) * w for o, w in side.items()) >> _BITS for side in pair)
                rounding = 1e-12 * float(_number(max(given, without))) if len(pairs) > 1 or len(min(top)) > 1 else 0.0
                found[str(event.name)] = Within(_number(given - without), rounding + 1e-25 * (not t * numbers[event]))
        return found

    def _conditional(
        self, roots: tuple[Subject, ...], numbers: Numbers, event: Event, t: Fraction
    ) -> tuple[Weights, Weights]:
        """The outcomes if the event's wait is t at most, and if not: a longer one is as good as endless."""
        without = _weights(self._integrals.joint(roots, {**numbers, event: Fraction(0)}), t)
        if event.rate is None:
            return _weights(self._integrals.joint(roots, {**numbers, event: Fraction(1)}), t), without
        numbers = {**numbers, event: numbers[event] or _VANISHING / t}
        whole, waiting = _weights(self._integrals.joint(roots, numbers), t), _decay(numbers[event] * t, _BITS)
        joint: Weights = defaultdict(int, {outcome: weight << _BITS for outcome, weight in whole.items()})
        for outcome, weight in without.items():
            joint[outcome] -= waiting * weight
        return {outcome: weight // ((1 << _BITS) - waiting) for outcome, weight in joint.items()}, without

    def mode(self, point: Point) -> Any:
        numbers = self.numbers(point)
        key = tuple(numbers.values())
        if key not in self._peaks:
            self._peaks[key] = self._highest_peak(numbers)
        return self._peaks[key]

    def _highest_peak(self, numbers: Numbers) -> float | None:
        from scipy.optimize import brentq

        rates = [float(number) for event, number in numbers.items() if event.rate is not None and number]
        if not rates:
            return None
        first, last = 0.1 / sum(rates), 2 * len(rates) / min(rates)
        times = [first * 1e-6, first * 1e-3, *(first * 1.3**i for i in range(int(math.log(last / first, 1.3)) + 2))]
        joints = [self._integrals.joint(roots, numbers) for roots in self._expansion.variables]
        terms = sum(len(law.terms) for joint in joints for law in joint.values())
        self._peak_work += (len(times) + 20) * (self._expansion.size + 4 * terms)
        if self._peak_work > _MOST_PEAK_WORK:
            raise NotApplicable

        def density(t: Any) -> int:
            return self._solved(numbers, Fraction(t)).density

        def slope(t: float) -> float:
            before, after = density(t), density(Fraction(t) * (1 + _VANISHING))
            return float(Fraction(after - before, max(before, _NOISE)) / _VANISHING)

        heights = list(map(density, times))
        peaks = [
            float(brentq(slope, times[i - 1], times[i + 1], xtol=1e-300, rtol=1e-14))
            for i in range(1, len(times) - 1)
            if heights[i - 1] < heights[i] >= heights[i + 1] and heights[i] > max(max(heights) // 4, _NOISE)
        ]
        highest = max([0.0, *peaks], key=density)
        return highest if density(highest) > _NOISE else None
