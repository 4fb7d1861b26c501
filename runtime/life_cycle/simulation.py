"""Many lives, in blocks whose results depend on the seed alone, and their means with standard errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from resilspec.runtime import session
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, kernel
from resilspec.runtime.life_cycle import events
from resilspec.runtime.life_cycle.draws import MOST_EVENTS, Draws, Variables, draws
from resilspec.runtime.special import expm1_ratio

MOST_STEPS = 20_000
"""In one life: scheduled nourishments, and thresholds reached by wear."""

_BLOCK_EVENTS = 60_000
_BLOCKS_AT_ONCE = 256
_LARGE = 20_000
"""From this many events the loop runs compiled. Below it, compiling would take longer than the job."""


@dataclass(frozen=True, eq=False)
class Cycle:
    place: Place
    traits: Variables
    intensities: Variables
    fixed: Expression
    """Of the traits: the values in `events.FIXED`."""
    damage: Expression
    """Of the capacity before a storm, the traits and the intensities: the capacity taken off, and the cost."""
    failure: Expression
    """Of the capacity after it, the traits and the intensities: whether the asset fails, the cost, and whether
    the failure set has a value there."""
    calm: Expression
    """Of the capacity and the traits: whether it has failed, whether nourishment is wanted, a number that changes
    when any comparison in those two does, and the cost of nourishing."""
    course: Expression
    """Of the time since a failure: the performance, and the share of the rebuilding that is done."""
    ends: tuple[float, ...]
    """Of the profile's segments, from 0."""
    horizon: float
    hazard_rate: float
    every: float
    discount: float

    @cached_property
    def table(self) -> Floats:
        return events.loss_table(np.array(self.ends, dtype=float), self.course, self.discount)

    @property
    def storms(self) -> float:
        return self.hazard_rate * self.horizon

    @property
    def block_size(self) -> int:
        """Lives. It depends on the storms alone, so that life cycles which share those share their draws."""
        return max(1, int(_BLOCK_EVENTS / (self.storms + 8)))

    @cached_property
    def events_a_life(self) -> float:
        """Roughly. Wear is taken to cross a tenth of the capacity between two nourishments or failures."""
        built, wear = np.abs(self.fixed(*self.traits.drawn(0, 0, 9))[:2]).mean(axis=1)
        by_wear = min(MOST_STEPS, 10 * wear * self.horizon / built) if wear and built else 0
        return float(2 + self.storms + self.horizon / self.every + by_wear)

    def drawn(self, seed: int, block: int, lives: int) -> Draws:
        return draws(self.traits.drawn, self.intensities.drawn, self.storms, seed, block, lives)

    def loop(self, lives: int) -> tuple[Callable[..., int], bool]:
        """Returns the event loop for a job of this size, and whether it is compiled."""
        loop = events.lives(self.damage.inlined, self.failure.inlined, self.calm.inlined, self.course.inlined)
        size = int(lives * self.events_a_life)
        if size < _LARGE and not session.is_large(size, _LARGE):
            return loop, False
        from resilspec.runtime.jit.compile import compiled

        return compiled(loop), True

    def lived(self, loop: Callable[..., int], drawn: Draws, most_steps: int, trace: Floats | None = None) -> Floats:
        """Returns a row for each mean among the `Outputs`, with a column for each life."""
        fixed = np.array(self.fixed(*drawn.traits), dtype=float)
        self.check(fixed, drawn.traits)
        tallies = np.empty((len(events.TALLIED), len(drawn.counts)))
        settings = tuple(map(float, (self.horizon, self.every, self.discount, most_steps)))
        constants = tuple(part.constants for part in (self.damage, self.failure, self.calm, self.course))
        inputs = drawn.traits, drawn.counts, drawn.gaps, drawn.intensities
        status = loop(
            inputs, fixed, settings, constants, self.table, tallies, np.empty((4, 0)) if trace is None else trace
        )
        if status == events.TOO_BUSY:
            cause = f"a life has more than {most_steps:,} nourishments and failures by wear, which is the limit"
            raise InputError(self.place, cause)
        if status == events.NO_SEVERITY:
            raise InputError(self.place, "the severity has no real value in some storms")
        if status == events.NO_VERDICT:
            cause = "after some storms the failure set takes the root or the logarithm of a negative number"
            raise InputError(self.place, f"{cause}: say whether that is failure, as in 'x <= 0 or log(x) < 1'")
        lost, failures, nourishments, direct, discounted_lost, nourishing = tallies
        construction, outage, upkeep = fixed[-3:]
        routine = upkeep * (self.horizon * expm1_ratio(np.float64(-self.discount * self.horizon)))
        costs = direct, outage * discounted_lost, routine + nourishing
        found = np.array(
            [1 - lost / self.horizon, failures > 0, failures, nourishments, *costs, construction + sum(costs)]
        )
        if not np.isfinite(found[-1]).all():
            raise InputError(self.place, "a cost has no finite value in some lives")
        return found

    def check(self, values: Floats, traits: tuple[Floats, ...]) -> None:
        fixed = dict(zip(events.FIXED, values, strict=True))
        some = " in some lives" if self.traits.names else ""
        if not all(np.isfinite(fixed[key]).all() for key in ("built", "wear", "rebuilt")):
            raise InputError(self.place, f"a capacity or the wear has no finite value{some}")
        if self.calm(fixed["rebuilt"], *traits)[0].any():
            raise InputError(
                self.place, f"the rebuilt asset is in the failure set{some}: give a 'rebuilt_to' outside it"
            )
        nourished = fixed["nourished"]
        if self.every == np.inf and (self.calm(nourished, *traits)[1] & (nourished > -np.inf)).any():
            raise InputError(
                self.place, f"'when' still holds after a nourishment{some}: give a 'to' at which it does not"
            )


@kernel
def cycle(place: Place, traits: Variables, intensities: Variables, **parts: Any) -> Cycle:
    return Cycle(place, traits, intensities, **parts)


@kernel
def validated(cycle: Cycle) -> float:
    """Returns 1, or raises the error that the first life shows before it starts."""
    traits = cycle.traits.drawn(session.current().seed, 0, 1)
    cycle.check(np.array(cycle.fixed(*traits), dtype=float), traits)
    return 1.0


class Outputs(NamedTuple):
    """Means over the lives, and last the standard deviation of the total cost."""

    mean_performance: float
    failure_probability: float
    expected_failures: float
    expected_nourishments: float
    direct_cost: float
    indirect_cost: float
    upkeep_cost: float
    total_cost: float
    total_cost_sd: float


@dataclass(frozen=True)
class Estimates:
    value: Outputs
    standard_error: Outputs


@kernel
def simulated(cycle: Cycle, lives: float, block_size: float) -> Estimates:
    count, size, seed = round(lives), round(block_size), session.current().seed
    (loop, is_compiled), most_steps = cycle.loop(count), min(MOST_STEPS, MOST_EVENTS // count)

    def block(index: int) -> Floats:
        return cycle.lived(loop, cycle.drawn(seed, index, min(size, count - index * size)), most_steps)

    first = block(0)
    # About a value near the mean, so that a variance keeps its digits, and that of a constant is 0.
    centre = first[:, :1] + (first - first[:, :1]).mean(axis=1, keepdims=True)
    scale = np.abs(first[-1]).max() or 1.0

    def powers(values: Floats) -> Floats:
        offsets = values - centre
        cost = offsets[-1] / scale
        squares = cost * cost
        return np.concatenate(
            [offsets.sum(axis=1), (offsets**2).sum(axis=1), [(squares * cost).sum(), (squares**2).sum()]]
        )

    def work(index: int) -> Floats:
        with np.errstate(all="ignore"):
            return powers(block(index))

    sums, blocks = powers(first), range(1, -(-count // size))
    for start in range(0, len(blocks), _BLOCKS_AT_ONCE):
        sums = sum(_mapped(work, blocks[start : start + _BLOCKS_AT_ONCE], is_compiled), sums)
    found = _estimates(centre[:, 0], sums / count, scale, count)
    failed = round(found.value.failure_probability * count)
    if 0 < failed < 10 and count >= 1000:
        session.warn(cycle.place, f"only {failed} of {count:,} lives failed, so what follows from failure is uncertain")
    return found


def _mapped(work: Callable[[int], Floats], blocks: range, in_parallel: bool) -> list[Floats]:
    if not in_parallel:
        return list(map(work, blocks))
    from resilspec.runtime.jit.threads import in_threads

    return in_threads(work, blocks)


def _estimates(centre: Floats, moments: Floats, scale: float, count: int) -> Estimates:
    shift, square = moments[:-2].reshape(2, -1)
    variance = np.maximum(square - shift**2, 0) * count / (count - 1)
    d, m2, m3, m4 = shift[-1] / scale, square[-1] / scale**2, *moments[-2:]
    spread_of_variance = max(m4 - 4 * d * m3 + 6 * d**2 * m2 - 3 * d**4 - (m2 - d**2) ** 2, 0) / count
    deviation = np.sqrt(variance[-1])
    error = np.sqrt(spread_of_variance) * scale / (2 * deviation / scale) if deviation else 0.0
    means = centre + shift
    means[1:4] = np.round(means[1:4] * count) / count  # These are counts over the lives.
    return Estimates(Outputs._make([*means, deviation]), Outputs._make([*np.sqrt(variance / count), error]))
