"""The law of a sum of waits, each of which starts when the one before is over.

The nested integral is taken one wait at a time. Each step integrates the density of the step before, and keeps its
own as an interpolant. So the work grows linearly with the number of waits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import accumulate

import numpy as np

from resilspec.runtime.distributions import Discrete, Distribution
from resilspec.runtime.distributions.extremes import Exponential
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats, Indices
from resilspec.runtime.numerics.quadrature import Pieces, integrals
from resilspec.runtime.waits.clocks import Clock, Wait
from resilspec.runtime.waits.panels import (
    FIRST,
    FOREVER,
    NOTHING,
    TIE,
    Cumulative,
    Function,
    Horizon,
    Interpolant,
    Panels,
    Times,
    snapped,
    thinned,
)

MOST_ANCHORS = 200
_SCORES = np.array([-20.0, -6, -2, 0, 2, 6, 20])
_MOST_LANDMARKS, _MOST_CORNERS = 12, 48
_DECAYS = np.array([3.0, 9, 20, 45, 750])
_LOG_CUTS = np.array([-700.0, -230, -100, -50, -25, -12, -6, -3, -1, 1, 2.5, 4, 7])
_BLOCK = 2000
_TOLERANCE = 5e-10
"""Of a panel's last coefficients. The error of its integral is far smaller."""


def _empty() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Law:
    """Of a random time, which may be never. Apart from the fixed `times`, with their `masses`, it has a density."""

    horizon: Horizon
    times: Floats
    masses: Floats
    survival: Function
    density: Function | None = None
    integral: Function | None = None
    """Of the density, if that needs no quadrature."""
    anchors: Floats = field(default_factory=_empty)
    """Of the density."""
    landmarks: Floats = field(default_factory=lambda: np.zeros((0, _SCORES.size)))
    """For each hump of the density, roughly its times at some normal scores."""
    corners: Floats = field(default_factory=_empty)
    edges: Floats = field(default_factory=_empty)
    """Those of all its clocks."""
    waiting: Function | None = None
    """For a sum, the probability that its last wait is running."""
    is_bounded: bool = False
    """Whether the density of any of its waits ends at a time above 0."""

    @classmethod
    def at_once(cls, horizon: Horizon) -> Law:
        return cls(horizon, np.zeros(1), np.ones(1), lambda t: np.zeros(t.offset.size))

    @cached_property
    def marks(self) -> Floats:
        return np.append(self.landmarks, self.corners)

    @cached_property
    def spread(self) -> Function:
        """The integral of the density."""
        if self.density is None:
            return lambda t: np.zeros(t.offset.size)
        panels = Panels.between(self.anchors, self.marks, self.horizon.end)
        return self.integral or Cumulative(self.density, panels, self.horizon)

    def probability(self, t: Times) -> Floats:
        found: Floats = np.append(0.0, self.masses.cumsum())[t.segments(np.append(self.times, np.inf)) + 1]
        return found + self.spread(t)

    def then(self, wait: Wait, clock: Clock) -> Law:
        """Returns the law of this time plus a wait that starts at it."""
        return _Step(self, wait, clock).law()


class _Step:
    def __init__(self, start: Law, wait: Wait, clock: Clock) -> None:
        self._start, self._wait, self._clock, self._horizon = start, wait, clock, start.horizon
        self._draw: Distribution = wait.draw
        if isinstance(self._draw, Discrete):
            values, masses = np.array([self._draw.values, self._draw.probabilities], dtype=float)
            self._has_density, self._bends = False, values[(masses > 0) & (values > 0) & (values < np.inf)]
            self._marks = self._bends
        else:
            values, masses = np.zeros(1), np.atleast_1d(self._draw.cdf(0.0))
            self._has_density, self._bends = True, np.array([*self._draw.support(), *self._draw.corners()]).clip(0)
            self._quantiles = self._draw.from_score(_SCORES).clip(0)
            self._marks = np.append(self._quantiles, self._bends)
        self._is_bounded = start.is_bounded or (
            self._has_density and bool(np.isfinite(self._bends[self._bends > 0]).any())
        )
        self._values, self._masses = values[masses > 0].clip(0), masses[masses > 0]
        self._longest = np.append(self._bends, self._values).max()

    def law(self) -> Law:
        start, clock = self._start, self._clock
        times, masses = self._fixed()
        if not (start.density or (self._has_density and start.times.size)):
            return Law(self._horizon, times, masses, lambda t: start.survival(t) + self._waiting_since_fixed(t))

        def after(starts: Floats, advances: Floats) -> Floats:
            found = clock.after(starts.ravel()[:, None], advances).ravel()
            return np.unique(found[found < FOREVER])

        origins = np.concatenate([start.anchors, start.times, clock.pauses[1]])
        least = np.append(self._values, self._bends[:1] if self._has_density else [])
        anchors = self._distinct(np.append(after(origins, least), times))
        anchors = anchors if anchors.size else np.zeros(1)
        humps = np.vstack([start.landmarks, np.repeat(start.times[:, None], _SCORES.size, axis=1)])
        shifts = [self._quantiles] if self._has_density else self._values[self._values < np.inf]
        landmarks = np.vstack([humps[:0], *(clock.after(humps, shift) for shift in shifts)])
        turns = np.concatenate([start.corners, origins, clock.corners[:_MOST_CORNERS]])
        corners = np.append(thinned(after(turns, np.append(self._bends, 0)), _MOST_CORNERS), clock.corners)
        landmarks, edges = thinned(landmarks, _MOST_LANDMARKS), np.union1d(start.edges, clock.edges)
        density: Function = self._pdf_since_fixed
        waiting: Function = self._waiting_since_fixed
        if start.density:
            self._turns = np.unique(np.concatenate([[-np.inf, np.inf], corners]))
            marks = np.concatenate([landmarks.ravel(), corners, start.marks])
            density, waiting = self._continued(start.density, np.union1d(anchors, start.anchors), marks, edges)

        def survival(t: Times) -> Floats:
            return start.survival(t) + waiting(t)

        def integral(t: Times) -> Floats:
            return self._since_fixed(t, lambda x: self._draw.cdf(x) - self._masses.sum())

        exact = None if start.density else integral
        return Law(
            self._horizon,
            times,
            masses,
            survival,
            density,
            exact,
            anchors,
            landmarks,
            corners,
            edges,
            waiting,
            self._is_bounded,
        )

    def _distinct(self, times: Floats) -> Floats:
        found = np.unique(snapped(times, np.unique(times), times))
        if found.size > MOST_ANCHORS:
            raise InputError(self._wait.at, f"fixed waits add up to more than {MOST_ANCHORS} different times here")
        return found

    def _fixed(self) -> tuple[Floats, Floats]:
        """Returns the fixed times at which it ends, and their masses. Waits that start in a pause end together."""
        start, (stops, restarts) = self._start, self._clock.pauses
        paused = start.spread(Times.of(restarts)) - start.spread(Times.of(stops)) if stops.size else stops
        ends = self._clock.after(np.append(start.times, restarts)[:, None], self._values)
        masses = np.vstack([np.outer(start.masses, self._masses), np.outer(paused, self._masses * (self._values > 0))])
        ends, masses = (part[(masses > 0) & (ends < FOREVER)] for part in (ends, masses))
        times = self._distinct(ends)
        return times, np.bincount(np.searchsorted(times, snapped(ends, times, ends)), masses, times.size).astype(float)

    def _since_fixed(self, t: Times, of_advance: Callable[[Floats], Floats]) -> Floats:
        """Returns a function of the clock's advance, summed over the fixed times at which the wait can start."""
        found = np.zeros(t.offset.size)
        for time, mass in zip(self._start.times, self._start.masses, strict=True):
            later = np.flatnonzero((gap := t.since(time)) >= 0)
            found[later] += mass * of_advance(self._clock.gained(np.full(later.size, time), gap[later]))
        return found

    def _pdf(self, x: Floats) -> Floats:
        return np.where(x < self._bends[1], np.nan_to_num(self._draw.pdf(x), posinf=np.inf), 0.0)

    def _pdf_since_fixed(self, t: Times) -> Floats:
        if not self._has_density:
            return np.zeros(t.offset.size)
        speed = self._clock.speed(t.value)
        return np.where(speed > 0, self._since_fixed(t, self._pdf) * speed, 0.0)

    def _waiting_since_fixed(self, t: Times) -> Floats:
        if self._has_density:
            return self._since_fixed(t, self._draw.sf)
        found = np.zeros(t.offset.size)
        for time, mass in zip(self._start.times, self._start.masses, strict=True):
            ends = self._clock.after(np.array(time), self._values)
            is_running = np.array([snapped(t.anchor, end[None], t.anchor) - end + t.offset < 0 for end in ends])
            found += mass * (self._masses @ is_running) * (t.since(time) >= 0)
        return found

    def _continued(self, before: Function, anchors: Floats, marks: Floats, edges: Floats) -> tuple[Function, Function]:
        """Returns the density and the chance of waiting, where the start has the density `before`."""
        panels, clock, rate = Panels.between(anchors, marks, self._horizon.end), self._clock, 1.0
        running: Function
        ending: Function
        if isinstance(self._draw, Exponential):
            rate = 1 / self._draw.scale
            fine = Panels.between(anchors, np.append(marks, edges), self._horizon.end)
            running = ending = Interpolant(self._memoryless(before, 1 / rate, fine), panels, 6000, self._horizon)
        else:
            most = 1500 + 40 * anchors.size

            def kept(function: Function) -> Function:
                lazy = cache(lambda: Interpolant(function, panels, most, self._horizon))
                return lambda t: lazy()(t)

            running = kept(lambda t: self._convolved(before, self._draw.sf, t))
            ending = kept(
                lambda t: self._convolved(before, self._pdf, t) if self._has_density else self._moved(before, t)
            )
        at_once = self._masses[self._values == 0].sum()

        def density(t: Times) -> Floats:
            found = rate * clock.speed(t.value) * ending(t) + self._pdf_since_fixed(t)
            return found + at_once * before(t) if at_once else found

        return density, lambda t: running(t) + self._waiting_since_fixed(t)

    def _moved(self, before: Function, t: Times) -> Floats:
        """Returns the density, for each unit of the clock's advance, after a wait of fixed lengths."""
        found, now = np.zeros(t.offset.size), t.value
        for value, mass in zip(self._values, self._masses, strict=True):
            gap = self._clock.gap_before(now, value)
            start = Times(snapped(t.anchor - gap, self._start.anchors, t.anchor), t.offset)
            which = np.flatnonzero(
                (gap < np.inf) & (value > 0) & (speed := self._clock.speed(start.value)).astype(bool)
            )
            found[which] += mass * before(start.taken(which)) / speed[which]
        return found

    def _integrals(self, function: Callable[[Indices, Floats], Floats], cuts: Floats, t: Floats) -> Floats:
        """Returns an integral across each row of cuts. One that does not settle ends the solution at its time."""

        def shifted(first: int, line: Indices, x: Floats) -> Floats:
            return function(first + line, x)

        found, cuts, next_turn = np.zeros(t.size), np.sort(cuts, axis=1), np.searchsorted(self._turns, t).clip(1)
        # Beside the end of a bounded wait, the rounding of t is a large part of the range.
        nearness = t / np.minimum(t - self._turns[next_turn - 1], self._turns[next_turn] - t)
        tolerance = _TOLERANCE + (TIE * nearness).clip(0, 1) * self._is_bounded
        for first in range(0, t.size, _BLOCK):
            block, count = slice(first, first + _BLOCK), min(_BLOCK, t.size - first)
            line, cut = np.nonzero(np.diff(cuts[block]) > 0)
            if line.size:
                pieces = Pieces(line, cuts[block][line, cut], cuts[block][line, cut + 1])
                whole = integrals(partial(shifted, first), pieces, count, tolerance[block], NOTHING, spare=20_000)
                found[block] = whole.value[0]
                is_sound = whole.error[0] < (1e-4 + tolerance[block]) * whole.value[0] + _TOLERANCE
                self._horizon.cut(t[block][~is_sound].min(initial=np.inf))
        return found

    def _integrand(
        self,
        before: Function,
        of_advance: Callable[[Floats], Floats],
        end: Times,
        r: Floats,
        rest: Floats | float = 0.0,
    ) -> Floats:
        """Returns it in r, the logarithm of the end's offset over the start's. The wait lasts `rest` past the end."""
        start = Times(end.anchor, end.offset * np.exp(-r))
        advance = self._clock.gained(start.value, rest - end.offset * np.expm1(-r))
        return np.nan_to_num(before(start) * start.offset * of_advance(advance), posinf=0.0)

    def _convolved(self, before: Function, of_advance: Callable[[Floats], Floats], t: Times) -> Floats:
        """Returns the integral, over the starts before t, of their density times a function of the advance since."""
        anchors, clock, count = self._start.anchors, self._clock, t.offset.size
        owner, segment = np.nonzero(np.arange(anchors.size) <= t.segments(anchors)[:, None])
        t, anchor = t.taken(owner), anchors[segment]
        following = np.append(anchors, np.inf)[segment + 1]
        end, rest = Times(anchor, np.minimum(t.since(anchor), following - anchor)), t.since(following).clip(0)
        length, marks = end.offset[:, None], np.append(self._start.marks, clock.corners)
        gaps = clock.gap_before(t.value[:, None], self._marks) - rest[:, None]
        cuts = np.log(np.hstack([np.log(length / (marks - anchor[:, None])), -np.log1p(-gaps / length)]))
        cuts = np.hstack([np.nan_to_num(cuts, nan=-np.inf), np.broadcast_to(_LOG_CUTS, (owner.size, _LOG_CUTS.size))])
        longest = clock.gap_before(t.value, np.array(self._longest)) - rest
        reach = np.fmin(-np.log1p(-longest.clip(0) / end.offset), np.log(end.offset) - np.log(FIRST))
        cuts = cuts.clip(_LOG_CUTS[0], np.log(reach.clip(1e-304))[:, None])

        def integrand(line: Indices, q: Floats) -> Floats:
            return self._integrand(before, of_advance, end.taken(line), r := np.exp(q), rest[line]) * r

        return np.bincount(owner, self._integrals(integrand, cuts, t.value), count).astype(float)

    def _memoryless(self, before: Function, mean: float, panels: Panels) -> Function:
        """Returns the chance of waiting. With no memory, all before a panel counts only through that at its start."""
        starts, clock = panels.starts, self._clock

        def across(panel: Indices, offset: Floats) -> tuple[Floats, Floats]:
            """Returns the share of those waiting at the panel's start that still are, and those come since."""
            start, end = starts.taken(panel), Times(starts.anchor[panel], np.maximum(offset, starts.offset[panel]))
            reach = np.log(end.offset / start.offset)[:, None]
            decays = _DECAYS * mean / (clock.speed(end.value * (1 - TIE)) * end.offset)[:, None]
            cuts = np.hstack([0 * reach, reach, np.fmin(decays, reach)])
            fresh = self._integrals(
                lambda i, r: self._integrand(before, self._draw.sf, end.taken(i), r), cuts, end.value
            )
            return self._draw.sf(clock.gained(start.value, end.offset - start.offset)), fresh

        kept, fresh = across(np.arange(panels.low.size), np.exp(panels.high))
        at_starts = np.fromiter(
            accumulate(zip(kept, fresh, strict=True), lambda m, p: m * p[0] + p[1], initial=0.0), float
        )

        def waiting(t: Times) -> Floats:
            panel, _, offset = panels.located(t)
            kept, fresh = across(panel, offset)
            return np.asarray(at_starts[panel] * kept + fresh)

        return waiting
