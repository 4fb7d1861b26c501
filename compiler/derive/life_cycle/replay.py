"""The rules of a life, followed one by one in plain Python. It shares no code with the event loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from resilspec.compiler.derive.evidence import Point
from resilspec.compiler.derive.life_cycle.cycle import SINCE, course, symbols
from resilspec.compiler.nodes import spelled_out
from resilspec.compiler.resolve.life_cycle import Life
from resilspec.runtime.life_cycle.draws import Draws
from resilspec.runtime.life_cycle.events import END, FULL

_LOOKS = 61
_HAIR = 1e-12
"""A condition is tried this far past a capacity, relatively, to tell what wear has brought on."""


@dataclass
class _State:
    traits: tuple[float, ...]
    fixed: dict[str, float]
    capacity: float
    time: float = 0.0
    failed_at: float | None = None
    lost: float = 0.0
    failures: int = 0
    nourishments: int = 0
    direct: float = 0.0
    indirect: float = 0.0
    upkeep: float = 0.0


def _function(point: Point, variables: list[sp.Symbol], expression: Any) -> Callable[..., Any]:
    """In plain floats, but for where those raise an error: NumPy then gives NaN or infinity."""
    stand_ins = {variable: sp.Dummy(real=True) for variable in variables}
    plain = spelled_out(point.exact(sp.sympify(expression).xreplace(stand_ins)))
    made = cache(lambda *modules: sp.lambdify(list(stand_ins.values()), plain, modules, docstring_limit=0))
    in_floats = made("math")

    def function(*values: float) -> Any:
        try:
            if not isinstance(found := in_floats(*values), complex):
                return found
        except (ArithmeticError, TypeError, ValueError):
            pass
        with np.errstate(all="ignore"):
            return np.asarray(made("scipy", "numpy")(*map(np.float64, values))).item()

    return function


def _in_decimals(capacity: float, scale: float) -> float:
    short = round(capacity, 6)
    return short if abs(short - capacity) < 1e-14 * abs(scale) else capacity


class Replay:
    def __init__(self, life: Life, point: Point) -> None:
        function = partial(_function, point)
        traits = symbols(life.traits, "no_trait")
        calm = [life.capacity, *traits]
        storm = [*calm, *symbols(life.intensities, "no_intensity")]
        self.fixed = {key: function(traits, value) for key, value in life.fixed.items()}
        self.prices = {key: function(calm if key == "nourishment" else storm, p) for key, p in life.prices.items()}
        self.severity, self.fails = function(storm, life.severity), function(storm, life.failure)
        self.has_failed, self.is_wanted = function(calm, life.calm_failure), function(calm, life.trigger)
        self.margins = [function(calm, c.lhs - c.rhs) for c in life.watched]
        is_straight = all(not (c.lhs - c.rhs).diff(life.capacity).has(life.capacity) for c in life.watched)
        self.looks = 1 if is_straight else _LOOKS
        self.level, self.done = (function([SINCE], part) for part in course(life.profile))
        self.ends = [0.0, *(float(point.exact(s.end)) for s in (life.profile.segments if life.profile else ()))]
        self.horizon, self.every, self.discount = (
            float(point.exact(x)) for x in (life.horizon, life.every, life.discount)
        )
        self.loss, self.root = cache(self._loss), cache(self._root)
        self.calm = (0.0,) * (len(storm) - len(calm))

    def lives(self, draws: Draws) -> Any:
        """A row for each measure, and a column for each life."""
        return np.transpose([self._life(*life) for life in self._inputs(draws)])

    def _inputs(self, draws: Draws) -> Iterator[tuple[tuple[float, ...], list[tuple[float, Any]]]]:
        starts = np.append(0, np.cumsum(draws.counts + 1))
        for traits, (start, end) in zip(np.transpose(draws.traits).tolist(), pairwise(starts), strict=True):
            shares = np.cumsum(draws.gaps[start:end]) / draws.gaps[start:end].sum()
            strengths = np.transpose([column[start : end - 1] for column in draws.intensities]).tolist()
            yield tuple(traits), list(zip((self.horizon * shares[:-1]).tolist(), strengths, strict=True))

    def _life(self, traits: tuple[float, ...], storms: list[tuple[float, Any]]) -> list[float]:
        fixed = {key: float(value(*traits)) for key, value in self.fixed.items()}
        state, last = _State(traits, fixed, fixed["built"]), self.horizon * END
        visits = [(k * self.every, None) for k in range(1, math.ceil(last / self.every))]
        self._react(state)
        for time, strength in sorted([*visits, *storms], key=lambda event: event[0]):
            self._wait(state, time)
            if strength is not None:
                self._storm(state, strength)
            elif state.failed_at is None:
                self._nourish(state)
        self._wait(state, last)
        state.time = self.horizon
        self._stop_rebuilding(state)
        years = -math.expm1(-self.discount * self.horizon) / self.discount if self.discount else self.horizon
        costs = [state.direct, state.indirect, state.upkeep + fixed["upkeep"] * years]
        counts = [state.failures > 0, state.failures, state.nourishments]
        return [1 - state.lost / self.horizon, *counts, *costs, fixed["construction"] + sum(costs)]

    def _worth(self, state: _State, kind: str, *variables: float) -> float:
        return float(self.prices[kind](*variables)) * math.exp(-self.discount * state.time)

    def _loss(self, span: float) -> list[float]:
        from scipy.integrate import quad

        pieces = [(a, min(b, span)) for a, b in pairwise(self.ends) if a < min(b, span)]
        return [
            sum(quad(lambda a, r=r: (1 - self.level(a)) * math.exp(-r * a), *p, full_output=1)[0] for p in pieces)
            for r in (0.0, self.discount)
        ]

    def _stop_rebuilding(self, state: _State) -> None:
        if state.failed_at is not None:
            span = self.ends[-1] if state.time >= state.failed_at + self.ends[-1] else state.time - state.failed_at
            plain, discounted = self.loss(span)
            state.lost += plain
            state.indirect += state.fixed["outage"] * discounted * math.exp(-self.discount * state.failed_at)
            state.failed_at = None

    def _fail(self, state: _State, strength: Any) -> None:
        self._stop_rebuilding(state)
        state.direct += self._worth(state, "failure", state.capacity, *state.traits, *strength)
        state.failures, state.failed_at = state.failures + 1, state.time

    def _nourish(self, state: _State) -> None:
        room = state.fixed["nourished"] - state.capacity
        if self.is_wanted(state.capacity, *state.traits) and room > FULL * abs(state.capacity):
            state.upkeep += self._worth(state, "nourishment", state.capacity, *state.traits)
            state.nourishments, state.capacity = state.nourishments + 1, state.fixed["nourished"]
            self._react(state)

    def _react(self, state: _State) -> None:
        if self.has_failed(state.capacity, *state.traits):
            self._fail(state, self.calm)
        elif self.every == math.inf:
            self._nourish(state)

    def _storm(self, state: _State, strength: Any) -> None:
        before = state.capacity
        if state.failed_at is not None:
            before += (state.fixed["rebuilt"] - before) * self.done(state.time - state.failed_at)
        state.direct += self._worth(state, "storm", before, *state.traits, *strength)
        after = _in_decimals(before - max(0, self.severity(before, *state.traits, *strength)), before)
        if self.fails(after, *state.traits, *strength) and not self.has_failed(before, *state.traits):
            state.capacity = after
            self._fail(state, strength)
        elif state.failed_at is None:
            state.capacity = after
            self._react(state)

    def _root(self, index: int, traits: tuple[float, ...], start: float, end: float) -> float:
        from scipy.optimize import brentq

        return float(brentq(self.margins[index], start, end, traits, xtol=1e-300, rtol=1e-15, disp=False))

    def _wait(self, state: _State, until: float) -> None:
        """Lets time pass with no storm and no scheduled visit."""
        wear, traits = state.fixed["wear"], state.traits
        while True:
            if state.failed_at is not None:
                if state.failed_at + self.ends[-1] > until:
                    break
                state.time = state.failed_at + self.ends[-1]
                self._stop_rebuilding(state)
                state.capacity = state.fixed["rebuilt"]
                self._react(state)
                continue
            start = state.capacity
            end = min(_in_decimals(start - wear * (until - state.time), start), max(start, state.fixed["ceiling"]))
            hair = math.copysign(_HAIR * max(abs(start), abs(end)), end - start)
            marks = [start - hair + (end - start) * k / self.looks for k in range(self.looks + 1)]
            roots = [
                self.root(index, traits, a, b)
                for index, margin in enumerate(self.margins)
                for a, b in pairwise(marks)
                if margin(a, *traits) * margin(b, *traits) < 0
            ]
            for root in sorted(roots, reverse=wear > 0):
                wanted = (
                    self.every == math.inf and root < state.fixed["nourished"] and self.is_wanted(root + hair, *traits)
                )
                if wanted or self.has_failed(root + hair, *traits):
                    state.time, state.capacity = state.time + (start - root) / wear, root + hair
                    self._react(state)
                    break
            else:
                state.time, state.capacity = until, end
                if not self.has_failed(end, *traits):
                    break
                self._fail(state, self.calm)  # Wear has ended on the very edge of the failure set.
        state.time = until
