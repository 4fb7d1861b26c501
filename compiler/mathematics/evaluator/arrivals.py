"""The meaning of the probability that a random time has come by t.

It is linear in the law of each independent group of waits. So its derivatives in those laws give both its
density and what it becomes under a condition on one wait.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.clocks import Alternating, ClockedWait, FirstOutage, Mode, Steepest
from resilspec.compiler.mathematics.evaluator import decimals
from resilspec.compiler.mathematics.evaluator.arithmetic import Values, is_finite, whole_numbers
from resilspec.compiler.mathematics.evaluator.histories import NOW, Change, Laws, Roots, Time, times_in
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer, Pass, free_symbols, meaning
from resilspec.compiler.mathematics.evaluator.orders import NeedsCells
from resilspec.compiler.mathematics.evaluator.shannon import Expansion, Outcome
from resilspec.compiler.mathematics.measure import unfolded, uses
from resilspec.compiler.mathematics.operators import Peak
from resilspec.compiler.mathematics.times import ChanceBy, ChanceGiven, ChanceWith, DensityAt, RandomTime, Ranked

_HAIR = sp.Rational(1, 10**100)
"""Stands for 0 in a limit."""
_VANISHED = 1e-85
"""In a limit, a value this small is a multiple of the hair."""


@dataclass(frozen=True, eq=False)
class _Problem:
    times: Mapping[sp.Expr, Time]
    laws: Laws
    variables: list[Roots]
    expansion: Expansion

    @cached_property
    def variable_of(self) -> dict[Time, int]:
        return {wait: v for v, roots in enumerate(self.variables) for root in roots for wait in root.waits}


@lru_cache(maxsize=32)
def _expanded(top: sp.Expr, ranks: tuple[tuple[Time, int], ...]) -> _Problem | NoAnswer:
    """Returns the expansion, or the refusal, which is kept too since it takes the longest to find."""
    times = times_in(top)

    def problem(is_rough: bool) -> _Problem:
        laws = Laws(dict(ranks), is_rough)
        return _Problem(times, laws, *laws.expansion(times[top]))

    try:
        with suppress(NeedsCells):
            return problem(any(isinstance(time.form, ClockedWait | FirstOutage) for time in times.values()))
        return problem(True)
    except NoAnswer as refusal:
        return refusal


def _problem(top: sp.Expr, lanes: Lanes) -> _Problem:
    kept = lanes.evaluator.kept
    if (_Problem, top) not in kept:
        ranked = (time for time in times_in(top).values() if isinstance(time.form, Ranked))
        ranks = tuple((time, int(whole_numbers(lanes.of(time.form.args[0]))[0])) for time in ranked)
        kept[_Problem, top] = _expanded(top, ranks)
    if isinstance(found := kept[_Problem, top], NoAnswer):
        raise NoAnswer(str(found))
    return cast(_Problem, found)


def _at(top: sp.Expr, t: sp.Expr, lanes: Lanes) -> Lanes:
    """Returns lanes at that time, with the variables that the waits' laws hold."""
    return lanes.binding({**{s: x for s, x in lanes.values.items() if s in free_symbols(top)}, NOW: lanes.of(t)})


class _Solution:
    """Many digits are carried through the expansion as decimals, whose arithmetic is far quicker than mpmath's."""

    def __init__(self, expansion: Expansion, chances: list[dict[Outcome, Values]], lanes: Lanes) -> None:
        self._expansion, self.chances, self._lanes = expansion, chances, lanes
        self._work = expansion.size * (1 + lanes.size * lanes.arithmetic.cost)
        lanes.evaluator.spend(self._work)
        with decimals.context():
            self._chances = [{o: decimals.taken(chance) for o, chance in law.items()} for law in chances]
            zero, one = (decimals.taken(lanes.numbers(x)) for x in (0, 1))
            self._all = expansion.probabilities(self._chances, zero, one)
        self.probability = decimals.returned(self._all[expansion.root])

    @cached_property
    def slopes(self) -> list[dict[Outcome, Values]]:
        self._lanes.evaluator.spend(2 * self._work)
        with decimals.context():
            slopes = self._expansion.slopes(self._chances, self._all)
        return [{o: decimals.returned(slope) for o, slope in own.items()} for own in slopes]


def _solution(problem: _Problem, now: Lanes) -> _Solution:
    """Returns the expansion's values. Outside a search they are kept, by the time and by the chances."""
    arithmetic = now.arithmetic

    def chances() -> list[dict[Outcome, Values]]:
        return [{o: now.of(law) for o, law in problem.laws.joint(roots).items()} for roots in problem.variables]

    if not isinstance(arithmetic, Pass) or arithmetic.shifts:
        return _Solution(problem.expansion, chances(), now)
    kept, by_time = now.evaluator.kept, (problem, arithmetic.digits, *map(tuple, now.values.values()))
    if by_time not in kept:
        found = chances()
        by_chances = (problem, arithmetic.digits, *(tuple(values) for law in found for values in law.values()))
        if by_chances not in kept:
            kept[by_chances] = _Solution(problem.expansion, found, now)
        kept[by_time] = kept[by_chances], arithmetic.dropped, dict(arithmetic.approximated)
    solution, dropped, approximated = cast(tuple[_Solution, float, dict[Hashable, None]], kept[by_time])
    arithmetic.dropped = max(arithmetic.dropped, dropped)
    arithmetic.approximated |= approximated
    return solution


@meaning.register
def _random(time: RandomTime, lanes: Lanes) -> Values:
    raise NoAnswer("it is random")


@meaning.register
def _chance(chance: ChanceBy, lanes: Lanes) -> Values:
    top, t = chance.args
    return _solution(_problem(top, lanes), _at(top, t, lanes)).probability


@lru_cache(maxsize=2**13)
def _slope(law: sp.Expr) -> sp.Expr:
    """Functions of time that the spec declares are written out, since differences fail at their corners."""
    return unfolded(law, lambda m: m.definition if list(map(str, m.arguments)) == ["t"] else None).diff(NOW)


def _slope_after(law: sp.Expr, now: Lanes) -> Values:
    """Returns a law's slope. Where that has no value, as for a power at 0, it is the limit from above."""
    found = now.of(_slope(law))
    if not now.arithmetic.is_precise or is_finite(found).all():
        return found
    later = now.binding({NOW: now.values[NOW] + now.numbers(mpmath.mpf(10) ** -(mpmath.mp.dps * 3 // 5))})
    return np.where(is_finite(found), found, later.of(_slope(law)))


@meaning.register
def _density(density: DensityAt, lanes: Lanes) -> Values:
    top, t = density.args
    problem, now = _problem(top, lanes), _at(top, t, lanes)
    terms = (
        slopes[outcome] * _slope_after(law, now)
        for roots, slopes in zip(problem.variables, _solution(problem, now).slopes, strict=True)
        for outcome, law in problem.laws.joint(roots).items()
    )
    return lanes.arithmetic.total([lanes.numbers(0), *terms])


@meaning.register
def _mode(mode: Mode, lanes: Lanes) -> Values:
    """A law that is known only on cells has no slope as precise as the search for a peak needs."""
    (density, (t, *ends), near), law = mode.args, mode.function.measure.definition.expr
    is_rough = lanes.evaluator.estimate(law, {t: sp.S.One}).error
    return lanes.of(Steepest(law, (t, *ends)) if is_rough else Peak(density, (t, *ends), near))


@meaning.register
def _conditional(chance: ChanceGiven, lanes: Lanes) -> Values:
    """A wait that is longer than t is as good as endless. The law of total probability gives the other case."""
    top, t, symbol, is_over = chance.args
    problem, now, total = _problem(top, lanes), _at(top, t, lanes), lanes.arithmetic.total
    wait = problem.times[symbol]
    variable, law, is_limit = problem.variable_of[wait], wait.law, np.array([False])
    roots = problem.variables[variable]
    if roots == (wait,):
        given: dict[Outcome, Values] = {(bool(is_over),): lanes.numbers(1)}
    else:
        if is_over and (is_limit := now.of(law) == 0).any():
            law = law.xreplace({use: _HAIR for use in uses(law) if now.of(use)[0] == 0})
            now = lanes.binding({NOW: np.where(is_limit & (lanes.of(t) == 0), lanes.of(_HAIR), lanes.of(t))})
        given = {o: now.of(form) for o, form in problem.laws.joint(roots, Change(wait, sp.S.Zero)).items()}
        if is_over:
            whole, over = problem.laws.joint(roots, None if law == wait.law else Change(wait, law)), now.of(law)
            joint = {o: total([now.of(whole[o]), -without, without * over]) for o, without in given.items()}
            given = {o: lanes.arithmetic.divide(both, over) for o, both in joint.items()}
    found = _with_chances(problem, variable, given, now)
    return np.where(is_limit & (abs(found) < _VANISHED), lanes.numbers(0), found)


def _with_chances(problem: _Problem, variable: int, given: Mapping[Outcome, Values], now: Lanes) -> Values:
    """Returns the probability if one group of waits has other chances."""
    solution = _solution(problem, now)
    slopes, usual = solution.slopes[variable], solution.chances[variable]
    return now.arithmetic.total(
        [solution.probability, *(slopes[o] * given[o] for o in given), *(-slopes[o] * usual[o] for o in usual)]
    )


@meaning.register
def _with_event(chance: ChanceWith, lanes: Lanes) -> Values:
    top, t, event, has_happened = chance.args
    problem, now, form = _problem(top, lanes), _at(top, t, lanes), event.measure.definition
    if isinstance(form, Alternating):
        _, rate, u, repair = form.args
        wait = next(wait for wait in problem.variable_of if event in uses(wait.law))
        change = Change(
            wait, wait.law.xreplace({event: Alternating(*((1, rate) if has_happened else (0, 0)), u, repair)})
        )
    else:
        change = Change(problem.times[event], sp.S.One if has_happened else sp.S.Zero)
    variable = problem.variable_of[change.wait]
    laws = problem.laws.joint(problem.variables[variable], change)
    return _with_chances(problem, variable, {outcome: now.of(law) for outcome, law in laws.items()}, now)
