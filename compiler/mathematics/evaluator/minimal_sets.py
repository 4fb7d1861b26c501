"""The meaning of minimal sets.

Let M(f, g) be the minimal solutions of f that do not solve g, and x their first question. Those without x are
M(f0, g0). One with x must need it, so the rest of it is in M(f1, g1 or f0).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import TypeVar

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.cut_sets import Cause, Likeliest, MinimalSets, SetCount
from resilspec.compiler.mathematics.evaluator.arithmetic import Values, whole_numbers
from resilspec.compiler.mathematics.evaluator.histories import Time, times_in
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer, meaning
from resilspec.compiler.mathematics.evaluator.shannon import Functions, quickest
from resilspec.compiler.mathematics.times import Ranked

T = TypeVar("T")
_MOST_PAIRS = 200_000


class _Family:
    def __init__(self, top: Time, needed: dict[Time, int], sign: int, functions: Functions) -> None:
        self._causes, pairs = list[int](), 0
        self._nodes = [(0, 0, 0), (0, 1, 1)]
        """A question, the sets without it, and the rest of those with it. Node 0 has no set, and 1 the empty one."""

        @cache
        def function(time: Time) -> int:
            if isinstance(time.form, Cause):
                self._causes.append(int(time.form.args[0]) - 1)
                return functions.asking(len(self._causes) - 1)
            parts = sorted(time.parts, key=lambda part: sign * len(part.waits))
            return functions.at_least(needed[time], [*map(function, parts)])

        @cache
        def minimal(f: int, g: int) -> int:
            nonlocal pairs
            if f in (0, g) or g == 1 or f == 1:
                return int(f == 1 and g != 1)
            if (pairs := pairs + 1) > _MOST_PAIRS:
                raise NoAnswer(f"its minimal sets take more than {_MOST_PAIRS:,} steps to find")
            (first, f0, f1), (other, g0, g1) = functions.branches[f], functions.branches[g]
            if other < first:
                return minimal(f, g0)
            g0, g1 = (g0, g1) if other == first else (g, g)
            without, given = minimal(f0, g0), minimal(f1, functions.at_least(1, [g1, f0]))
            self._nodes.append((first, without, given))
            return len(self._nodes) - 1 if given else without

        self._root = minimal(function(top), 0)
        self.size = pairs

    def folded(self, none: T, empty: T, joined: Callable[[int, T, T], T]) -> T:
        """Returns a result for all the sets, built up from those for no set and for the empty set.

        `joined` takes a cause, and the results for the sets without it and for the rest of those with it.
        """

        @cache
        def result(node: int) -> T:
            question, without, given = self._nodes[node]
            return (none, empty)[node] if node < 2 else joined(self._causes[question], result(without), result(given))

        return result(self._root)


@lru_cache(maxsize=8)
def _solved(top: Time, ranks: tuple[tuple[Time, int], ...]) -> _Family | NoAnswer:
    try:
        return quickest(partial(_Family, top, dict(ranks)))
    except NoAnswer as refusal:
        return refusal


def _family(sets: sp.Expr, lanes: Lanes) -> _Family:
    (top,) = sets.measure.definition.args
    ranked = (time for time in times_in(top).values() if isinstance(time.form, Ranked))
    found = _solved(times_in(top)[top], tuple((t, int(whole_numbers(lanes.of(t.form.args[0]))[0])) for t in ranked))
    if isinstance(found, NoAnswer):
        raise NoAnswer(str(found))
    lanes.evaluator.spend(found.size)
    return found


@meaning.register
def _sets(sets: MinimalSets, lanes: Lanes) -> Values:
    raise NoAnswer("it is not a number")


@lru_cache(maxsize=8)
def _sizes(family: _Family) -> Counter[int]:
    def joined(cause: int, without: Counter[int], given: Counter[int]) -> Counter[int]:
        return without + Counter({size + 1: count for size, count in given.items()})

    return family.folded(Counter(), Counter([0]), joined)


@meaning.register
def _count(count: SetCount, lanes: Lanes) -> Values:
    sizes = _sizes(_family(count.args[0], lanes))
    if len(count.args) == 1:
        return lanes.numbers(sizes.total())
    return lanes.numbers(*(sizes[int(k)] if k == int(k) else 0 for k in lanes.of(count.args[1])))


_Listed = list[tuple[int, tuple[int, ...]]]


def _merged(costs: Sequence[int], most: int, cause: int, without: _Listed, given: _Listed) -> _Listed:
    longer = [(cost + costs[cause], tuple(sorted((cause, *causes)))) for cost, causes in given]
    return sorted(without + longer)[:most]  # No set is within another, so the lesser has the first cause.


@lru_cache(maxsize=8)
def _listed(family: _Family, costs: tuple[int, ...], most: int) -> _Listed:
    return family.folded(_Listed(), [(0, ())], partial(_merged, costs, most))


@meaning.register
def _likeliest(likeliest: Likeliest, lanes: Lanes) -> Values:
    sets, place, listed, *names = likeliest.args
    family, (rank,), chances = _family(sets, lanes), lanes.of(place), [lanes.of(chance)[0] for chance in listed]
    lanes.evaluator.spend(family.size * float(rank) / 4)
    costs = tuple(int(mpmath.nint(-mpmath.log(chance) * 2**30)) if chance > 0 else 2**60 for chance in chances)
    best = _listed(family, costs, int(rank))
    if not rank or rank != len(best):
        return lanes.numbers(np.nan)
    if names:
        return np.array([", ".join(names[0][cause].text for cause in best[-1][1])], dtype=object)
    return lanes.numbers(mpmath.fprod(chances[cause] for cause in best[-1][1]))
