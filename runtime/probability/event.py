"""A condition on random variables, as comparisons joined by `and` and `or`. It may be true, false or undefined."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.distributions import Discrete
from resilspec.runtime.kernels import Expression, Floats
from resilspec.runtime.numerics.ranges import UNKNOWN, Range, as_range
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.special import at_most, below, equal

Logic: TypeAlias = "int | tuple[str, *tuple[Logic, ...]]"
"""A comparison's position, ~position for its opposite, or "and" or "or" followed by the parts."""
ALWAYS: Logic = ("and",)
NEVER: Logic = ("or",)
HOLDS, UNDEFINED, FAILS_TO_HOLD = 1, 0, -1

_TESTS = {"<": below, "<=": at_most, "==": equal}


def opposite(logic: Logic) -> Logic:
    if isinstance(logic, int):
        return ~logic
    return ("or" if logic[0] == "and" else "and", *map(opposite, logic[1:]))


def joined(word: str, parts: Sequence[Logic]) -> Logic:
    """The parts joined by the word, with constants folded and nesting flattened."""
    flat: dict[Logic, None] = dict.fromkeys(
        p for part in parts for p in (part[1:] if isinstance(part, tuple) and part[0] == word else [part])
    )
    if (decisive := opposite((word,))) in flat:
        return decisive
    return next(iter(flat)) if len(flat) == 1 else (word, *flat)


def comparisons_in(logic: Logic) -> set[int]:
    return {max(logic, ~logic)} if isinstance(logic, int) else set().union(*map(comparisons_in, logic[1:]))


def ways(logic: Logic, most: int) -> list[tuple[int, ...]]:
    """Sets of comparisons that are each enough to make it true."""

    def every(part: Logic) -> Iterator[tuple[int, ...]]:
        if isinstance(part, int):
            yield (part,)
        elif part[0] == "or":
            yield from (way for option in part[1:] for way in every(option))
        else:
            yield from (sum(chosen, ()) for chosen in product(*(ways(p, most) for p in part[1:])))

    return [way for _, way in zip(range(most), every(logic), strict=False)]


@dataclass(frozen=True, eq=False)
class Event:
    sides: Expression
    """Gives the left and the right side of each comparison, in turn."""
    relations: tuple[str, ...]
    logic: Logic
    smooth: tuple[int, ...] = ()
    """The comparisons with no discrete variable and no flat stretch, whose sides are equal with probability 0."""
    guards: tuple[int, ...] = ()
    """Comparisons that hold where a root or a logarithm has no value."""

    def margins(self, values: Sequence[Floats]) -> Floats:
        """Returns a row for each comparison: its left side less its right."""
        sides = self.sides(*values)
        return np.array([left - right for left, right in zip(sides[::2], sides[1::2], strict=True)], dtype=float)

    def verdict(self, values: Sequence[Floats]) -> NDArray[np.int8]:
        """Returns `HOLDS`, `FAILS_TO_HOLD` or `UNDEFINED` at each point.

        The logic is Kleene's, so `x > 0 and log(x) > 1` is false, not undefined, for a negative x.
        """
        sides = self.sides(*values)

        def judged(part: Logic) -> NDArray[np.int8]:
            if not isinstance(part, int):
                rule, start = (np.minimum, HOLDS) if part[0] == "and" else (np.maximum, FAILS_TO_HOLD)
                return reduce(rule, map(judged, part[1:]), np.array(start, np.int8))
            if part < 0:
                return -judged(~part)
            left, right = sides[2 * part : 2 * part + 2]
            holds = _TESTS[self.relations[part]](left, right)
            found: NDArray[np.int8] = (2 * holds.astype(np.int8) - 1) * ~(np.isnan(left) | np.isnan(right))
            return found

        return np.broadcast_to(judged(self.logic), np.shape(values[0]))

    def negated(self) -> Event:
        return replace(self, logic=opposite(self.logic))

    def within(self, joint: Joint) -> Event:
        """The same event, less the comparisons that the variables' ranges decide."""
        supports = [Range(*map(np.float64, marginal.support())) for marginal in joint.marginals]
        try:
            ranges = [as_range(side) for side in self.sides.function(*supports, *self.sides.constants)]
        except TypeError:  # A function that takes no ranges.
            ranges = [UNKNOWN] * (2 * len(self.relations))
        probes = np.random.default_rng(0).standard_normal((len(supports), 8))
        sides = self.sides(*joint.from_scores(probes))
        # Parameters can still make both sides the same function.
        untied = {i for i in self.smooth if not equal(*sides[2 * i : 2 * i + 2]).any()}
        decided = [_decided(r, ranges[2 * i], ranges[2 * i + 1], i in untied) for i, r in enumerate(self.relations)]

        def simplified(part: Logic) -> Logic:
            if not isinstance(part, int):
                return joined(part[0], [simplified(p) for p in part[1:]])
            return opposite(simplified(~part)) if part < 0 else decided[part] or part

        guards = tuple(i for i in self.guards if decided[i] != NEVER)
        return replace(self, logic=simplified(self.logic), guards=guards)

    def is_smooth(self, joint: Joint) -> bool:
        has_steps = any(isinstance(marginal, Discrete) for marginal in joint.marginals)
        return not has_steps and comparisons_in(self.logic) <= set(self.smooth)


def _decided(relation: str, left: Range, right: Range, untied: bool) -> Logic | None:
    if np.isnan(left.low) or np.isnan(right.low):
        return None
    if relation == "==":
        if untied or below(left.high, right.low) or below(right.high, left.low):
            return NEVER
        return ALWAYS if equal(left.low, right.high) and equal(left.high, right.low) else None
    if (at_most if untied or relation == "<=" else below)(left.high, right.low):
        return ALWAYS
    return NEVER if (at_most if untied or relation == "<" else below)(right.high, left.low) else None
