"""The meaning of paths and runs of a stationary process, and of a power of a matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import cast

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator import states
from resilspec.compiler.mathematics.evaluator.arithmetic import Values, whole_numbers
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer, approximate, free_symbols, meaning
from resilspec.compiler.mathematics.evaluator.states import Chain, spend
from resilspec.compiler.mathematics.operators import Expectation, Indicator, own_symbol
from resilspec.compiler.mathematics.processes import NoRun, OnProcess, Path, RunMaximum
from resilspec.compiler.mathematics.substitution import substituted

Method = Callable[[OnProcess, Chain, Lanes], tuple[Values, Values]]
"""Gives one value from a chain, and the size that its rounding is relative to."""

_MOST_PRECISE_STATES = 10
_MOST_SQUARED = 700


@meaning.register
def _on_process(operator: OnProcess, lanes: Lanes) -> Values:
    variables, correlation = operator.args[:2]
    is_finite = correlation == 0 and all(len(variable) > 2 for variable in variables)
    if isinstance(operator, Path) and not is_finite and (plain := _as_expectation(operator)) is not None:
        return lanes.of(plain)
    if not (is_finite and lanes.arithmetic.is_precise and sp.prod(v[3] for v in variables) <= _MOST_PRECISE_STATES):
        return _in_floats(operator, lanes)
    each = [lanes.taken(np.array([lane])) for lane in range(lanes.size)]
    return np.concatenate([_METHODS[type(operator)](operator, states.finite(variables, one), one)[0] for one in each])


def _as_expectation(path: Path) -> sp.Expr | None:
    """Returns a path of independent steps as a product, or one of two steps as a mean over two scores, or None."""
    variables, correlation, *pieces = path.args
    factors = [(body if isinstance(body, sp.Expr) else Indicator(body), steps) for body, steps in pieces]
    if correlation == 0 or (len(factors) == 1 and factors[0][1] == 1):
        return sp.Mul(*(Expectation(body, variables, sp.Tuple()) ** steps for body, steps in factors))
    if [steps for _, steps in factors] != [1, 1] or len(variables[0]) > 2:
        return None
    (now, at_score), later = variables[0], own_symbol("next value")
    both = factors[0][0] * substituted(factors[1][0], {now: later})
    return Expectation(both, sp.Tuple((now, at_score), (later, at_score)), sp.Tuple((0, 1, correlation)))


@approximate
def _in_floats(operator: OnProcess, lanes: Lanes) -> tuple[Values, Values]:
    lanes, (variables, correlation) = lanes.using(lanes.evaluator.floats), operator.args[:2]
    found = np.full((2, lanes.size), np.nan)
    for position in range(lanes.size):
        lane = lanes.taken(np.array([position]))
        key = (Chain, variables, correlation, *operator.bodies)
        chains = cast("list[Chain | None] | None", lanes.evaluator.kept.get(key))
        if chains is None:
            is_finite = correlation == 0 and all(len(variable) > 2 for variable in variables)
            chains = (
                [states.finite(variables, lane)] if is_finite else [states.on_nodes(operator, lane, k) for k in (1, 2)]
            )
            if not any(free_symbols(body) & lanes.values.keys() for body in operator.bodies):
                lanes.evaluator.kept[key] = chains
        if results := [_METHODS[type(operator)](operator, chain, lane) for chain in chains if chain]:
            (coarse, _), (fine, size) = results[0], results[-1]
            misfit = max(chain.misfit for chain in chains if chain) * abs(fine)
            found[:, position] = fine[0], 2 * (abs(fine - coarse) + misfit)[0] + size[0] * 1e-14
    return found[0], found[1]


def _count(expression: sp.Expr, lane: Lanes) -> int:
    return int(whole_numbers(lane.of(expression))[0])


def _advanced(row: Values, matrix: Values, steps: int, lane: Lanes) -> Values:
    """Returns row @ matrix ** steps."""
    while steps > 0:
        is_squared = steps > len(matrix) / (1 if lane.arithmetic.is_precise else 8)
        spend(len(matrix) ** 3 / 4 if is_squared else len(matrix) ** 2 * 3, lane)
        row = row @ matrix if steps % 2 or not is_squared else row
        matrix, steps = (matrix @ matrix, steps // 2) if is_squared else (matrix, steps - 1)
    return row


def _path(path: OnProcess, chain: Chain, lane: Lanes) -> tuple[Values, Values]:
    row, size, length = chain.law, chain.law, 0
    for body, count in path.args[2:]:
        weights, steps = chain.states.each(body if isinstance(body, sp.Expr) else Indicator(body)), _count(count, lane)
        # A step from the stationary law is a step in it.
        row, length = _advanced(row, chain.moves * weights, steps, lane), length + steps
        size = abs(row)
    return lane.numbers(row.sum()), lane.numbers(size.sum() * (length + 10))


def _run_maximum(operator: OnProcess, chain: Chain, lane: Lanes) -> tuple[Values, Values]:
    """Runs that keep to the k mildest states are counted for each k. The factors of all are those of the largest."""
    condition, body, least = operator.args[2:]
    holds = chain.states.each(condition).astype(bool)
    if holds.all() or not holds.any():
        return lane.numbers(np.nan), lane.numbers(0)
    values = chain.states.taken(np.flatnonzero(holds)).each(body)
    inside, values = np.flatnonzero(holds)[np.argsort(values)], np.sort(values)
    within, ending = chain.moves[np.ix_(inside, inside)], chain.moves[inside][:, ~holds].sum(axis=1)
    factors, pivots = states.eliminated(within, ending, lane)
    is_kept = np.tri(inside.size, dtype=int)
    alive = is_kept * (chain.law[~holds] @ chain.moves[~holds][:, inside])
    for _ in range(_count(least, lane) - 1):
        spend(inside.size**3 / 4, lane)
        alive = is_kept * (alive @ within)
    for state in range(inside.size):
        alive[:, state] = (alive[:, state] + alive[:, :state] @ factors[:state, state]) / pivots[state]
        ending[state] += factors[state, :state] @ (ending[:state] / pivots[:state])
    at_most = (is_kept * alive) @ ending
    mean = lane.arithmetic.divide(lane.numbers(np.diff(at_most, prepend=0) @ values), at_most[-1:])
    return mean, lane.numbers(abs(values).max() * 10)


def _no_run(operator: OnProcess, chain: Chain, lane: Lanes) -> tuple[Values, Values]:
    """A state that meets the condition is paired with the age of its run."""
    holds, law, moves = chain.states.each(operator.args[2]).astype(bool), chain.law, chain.moves
    ages, steps = _count(operator.args[3], lane) - 1, _count(operator.args[4], lane)
    if (moves == moves[0]).all():  # Independent steps need two states only.
        law, holds = lane.numbers(law[~holds].sum(), law[holds].sum()), np.array([False, True])
        moves = np.array([law, law])
    origin = np.concatenate([np.flatnonzero(~holds), *[np.flatnonzero(holds)] * ages])
    if origin.size > _MOST_SQUARED * 4:
        raise NoAnswer("it has too many pairs of a state and an age")
    age = np.repeat(np.arange(ages + 1), [(~holds).sum(), *[holds.sum()] * ages])
    paired = moves[np.ix_(origin, origin)] * ((age == 0) | (age == age[:, None] + 1))
    found = lane.numbers(_advanced(law[origin] * (age < 2), paired, steps - 1, lane).sum())
    return found, found * (steps + 10)


_METHODS: dict[type[OnProcess], Method] = {Path: _path, RunMaximum: _run_maximum, NoRun: _no_run}


@meaning.register
def _trace(trace: sp.Trace, lanes: Lanes) -> Values:
    def matrix(part: sp.Basic, lane: Lanes) -> Values:
        if isinstance(part, sp.MatPow):
            base = matrix(part.base, lane)
            return _advanced(np.eye(len(base), dtype=int), base, _count(part.exp, lane), lane)
        return np.concatenate([lane.of(entry) for entry in part]).reshape(part.shape)

    each = [lanes.taken(np.array([lane])) for lane in range(lanes.size)]
    return lanes.numbers(*(reduce(np.matmul, [matrix(part, one) for part in trace.arg.args]).trace() for one in each))
