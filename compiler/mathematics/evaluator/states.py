"""A stationary process as a finite Markov chain: its own states, or the nodes of a rule along its normal score."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from resilspec.compiler.mathematics.evaluator import calculus, sampling, searches
from resilspec.compiler.mathematics.evaluator.arithmetic import Values
from resilspec.compiler.mathematics.evaluator.lanes import Lanes, NoAnswer
from resilspec.compiler.mathematics.operators import Expectation, Indicator, own_symbol
from resilspec.compiler.mathematics.processes import OnProcess

_I, _J = own_symbol("i", integer=True), own_symbol("j", integer=True)
_REACH = 37.5
_NODES = 6
_MOST_STATES = 2500


class Chain(NamedTuple):
    states: Lanes
    """A lane for each state, with the variables bound."""
    law: Values
    moves: Values
    misfit: float = 0.0
    """The share by which its nodes miss the mean of a value."""


def finite(variables: sp.Tuple, lane: Lanes) -> Chain:
    """Returns the chain of variables with finitely many values, without the states that it leaves for good."""
    if sp.prod(variable[3] for variable in variables) > _MOST_STATES:
        raise NoAnswer(f"it has more than {_MOST_STATES:,} states")
    values, laws, moves = zip(*(_one_chain(variable, lane) for variable in variables), strict=True)
    indices = np.indices([law.size for law in laws]).reshape(len(laws), -1)
    columns = {variable[0]: items[i] for variable, items, i in zip(variables, values, indices, strict=True)}
    return Chain(lane.taken(indices[0] * 0, columns), reduce(np.kron, laws), reduce(np.kron, moves))


def _one_chain(variable: sp.Tuple, lane: Lanes) -> tuple[Values, Values, Values]:
    _, value, chance, count = variable
    size, numbers = int(count), lane.arithmetic.numbers
    values = lane.binding({_I: numbers(np.arange(1, size + 1))}).each(value.measure(_I))
    rows, columns = (numbers(part.ravel() + 1) for part in np.indices((size, size)))
    entry = chance.measure(*(_I, _J)[-len(chance.measure.arguments) :])
    moves = lane.binding({_I: rows, _J: columns}).each(entry).reshape(size, size).copy()
    reaches = (moves > 0) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        reaches = reaches.astype(float) @ reaches.astype(float) > 0
    if not (kept := np.flatnonzero(reaches.all(axis=0))).size:
        raise NoAnswer("the chain has no unique stationary law")
    moves = moves[np.ix_(kept, kept)]
    # A row may miss 1 in its last digits. The chance of staying, which nothing small rests on, takes that up.
    np.fill_diagonal(moves, moves.diagonal() + np.where(moves.diagonal() > 0.1, 1 - moves.sum(axis=1), 0))
    if len(chance.measure.arguments) == 1:
        return values[kept], moves[0], moves
    factors, pivots = eliminated(moves, moves[:, 0] * 0, lane)
    law = np.repeat(lane.numbers(1), kept.size)
    for state in reversed(range(kept.size - 1)):
        law[state] = law[state + 1 :] @ factors[state + 1 :, state] / pivots[state]
        law[state:] /= law[state:].sum()
    return values[kept], law, moves


def eliminated(moves: Values, leaving: Values, lane: Lanes) -> tuple[Values, Values]:
    """Returns the factors and pivots of I - moves, whose rows sum to `leaving`, by elimination with no subtraction."""
    spend(len(moves) ** 3 * 3, lane)
    factors, leaving, pivots = moves.copy(), leaving.copy(), leaving.copy()
    for state in range(len(moves)):
        rest = slice(state + 1, None)
        pivots[state] = leaving[state] + factors[state, rest].sum()
        if pivots[state]:
            arriving = factors[rest, state] / pivots[state]
            factors[rest, rest] += np.outer(arriving, factors[state, rest])
            leaving[rest] += arriving * leaving[state]
    return factors, pivots


def spend(products: float, lane: Lanes) -> None:
    """Counts the work of matrix arithmetic, which in floats is far quicker than the same work term by term."""
    lane.evaluator.spend(3 + products * (lane.arithmetic.cost / 4 if lane.arithmetic.is_precise else 1e-4))


def on_nodes(operator: OnProcess, lane: Lanes, fineness: int) -> Chain | None:
    """Returns the chain on Gauss nodes between the cuts of the operator's bodies. None if a body has no mean."""
    (variable,), correlation = operator.args[0], float(lane.of(operator.args[1])[0])

    def at(scores: Values, body: sp.Basic) -> Values:
        number = body if isinstance(body, sp.Expr) else Indicator(body)
        return sampling.heights(Expectation(number, operator.args[0], sp.Tuple()), lane, scores[None])

    cuts = _cuts(variable, operator.bodies, lane)
    scores = np.sort(np.concatenate([np.linspace(-_REACH, _REACH, 301), cuts - 1e-9, cuts + 1e-9]))
    conditions = [body for body in operator.bodies if not isinstance(body, sp.Expr)]
    values = [body * Indicator(sp.Or(*conditions)) for body in operator.bodies if isinstance(body, sp.Expr)]
    means = [lane.of(Expectation(body, operator.args[0], sp.Tuple()))[0] for body in values]
    if not np.isfinite(means).all():
        return None
    matters = np.zeros(scores.size, dtype=bool)
    for body in (*conditions, *map(sp.Not, conditions), *(values if conditions else operator.bodies)):
        weights = np.nan_to_num(abs(at(scores, body)) * np.exp(-(scores**2) / 2), posinf=0)
        matters |= weights > 1e-20 * weights.max()
    reach, spread = abs(scores[matters]).max(), np.sqrt((1 - correlation) * (1 + correlation))
    count = int(2 * reach / min(0.7, 2.5 * spread) + 1)
    if (count + cuts.size) * fineness * _NODES > _MOST_STATES:
        raise NoAnswer("the process is too persistent, or has too many steps in its values")
    edges = np.union1d(np.linspace(-reach, reach, count + 1), cuts[abs(cuts) < reach])
    edges = np.interp(np.arange((edges.size - 1) * fineness + 1) / fineness, np.arange(edges.size), edges)
    points, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + points) / 2).ravel()
    weights = (np.diff(edges)[:, None] * weights).ravel()
    law = np.exp(-(nodes**2) / 2) * weights
    distances = (nodes - correlation * nodes[:, None]) / spread
    moves = np.where(abs(distances) < 26, np.exp(-(distances**2) / 2), 0) * weights
    states = lane.taken(np.zeros(nodes.size, dtype=np.intp), {variable[0]: at(nodes, variable[0])})
    law, rows = law / law.sum(), [states.each(body) for body in values]
    misfit = max(
        (abs(row @ law - mean) / (abs(row) @ law or 1) for row, mean in zip(rows, means, strict=True)), default=0
    )
    if misfit > 0.02:
        raise NoAnswer("its values have a peak that is too narrow for the nodes of the process")
    return Chain(states, law, moves / moves.sum(axis=1, keepdims=True), misfit)


def _cuts(variable: sp.Tuple, bodies: list[sp.Basic], lane: Lanes) -> Values:
    """The scores at which any of the bodies jumps or bends."""
    from scipy.special import ndtri

    symbol, value, *discrete = variable
    if discrete:
        listed = lane.binding({_I: np.arange(1.0, int(discrete[1]) + 1)})
        chances = listed.each(discrete[0].measure(_I))[np.argsort(listed.each(value.measure(_I)))]
        below, above = np.cumsum(chances)[:-1], np.cumsum(chances[::-1])[-2::-1]
        scores: Values = np.where(below < above, ndtri(below), -ndtri(above))
        return scores[abs(scores) < _REACH]
    w, end = own_symbol("w"), lane.numbers(np.arcsinh(_REACH / 3))
    at_score = value.measure(3 * sp.sinh(w))
    changing = [calculus.Let(margin, symbol, at_score) for margin in searches.margins(sp.Tuple(*bodies), symbol)]
    return np.asarray(3 * np.sinh(searches.cuts([*changing, *searches.margins(at_score, w)], w, lane, -end, end).at))
