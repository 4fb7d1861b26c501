"""Markov chains, solved without a subtraction so that rare states keep their digits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, kernel


@dataclass(frozen=True, eq=False)
class Chain:
    """The states that a chain keeps returning to. The others have no share in the long run."""

    columns: tuple[Floats, ...]
    """The value of each variable, in each state."""
    transitions: Floats
    law: Floats
    """The stationary one."""
    states: tuple[int, ...] = ()
    """For a declared chain, their positions among all its states."""


@kernel
def chain(
    name: str, place: Place, states: tuple[str, ...], values: tuple[float, ...], rows: tuple[tuple[float, ...], ...]
) -> Chain:
    transitions = np.maximum(np.array(rows, dtype=float), 0.0)  # 1 - a - b may round to just below 0.
    kept = closed_class(name, place, states, transitions > 0)
    transitions = transitions[np.ix_(kept, kept)]
    transitions /= transitions.sum(axis=1, keepdims=True)
    column = np.array(values, dtype=float)[kept]
    return Chain((column,), transitions, stationary(transitions), tuple(kept.tolist()))


@kernel
def independent(values: tuple[float, ...], probabilities: tuple[float, ...]) -> Chain:
    """Returns independent draws as a chain whose rows are all alike."""
    law = np.array(probabilities, dtype=float)
    column, law = np.array(values, dtype=float)[law > 0], law[law > 0] / law.sum()
    return Chain((column,), np.broadcast_to(law, (law.size, law.size)), law)


@kernel
def together(chains: tuple[Chain, ...]) -> Chain:
    """Chains that run independently of one another, as one."""
    indices = np.indices([chain.law.size for chain in chains]).reshape(len(chains), -1)
    columns = tuple(chain.columns[0][index] for chain, index in zip(chains, indices, strict=True))
    transitions: Floats = np.ones((1, 1))
    law: Floats = np.ones(1)
    for part in chains:
        transitions, law = np.kron(transitions, part.transitions).astype(float), np.outer(law, part.law).ravel()
    return Chain(columns, transitions, law)


def closed_class(name: str, place: Place, states: tuple[str, ...], moves: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Returns the one set of states that is never left."""
    reaches = moves | np.eye(len(moves), dtype=bool)
    for _ in range(len(moves).bit_length()):
        reaches = reaches.astype(np.float32) @ reaches.astype(np.float32) > 0
    recurrent = np.flatnonzero((reaches <= reaches.T).all(axis=1))
    if (apart := recurrent[~reaches[recurrent[0], recurrent]]).size:
        pair = f"'{states[recurrent[0]]}' and '{states[apart[0]]}'"
        cause = f"'{name}' has no unique stationary law: its states {pair} can never be reached from each other"
        raise InputError(place, f"{cause}, so the long run depends on where it starts")
    return recurrent


def stationary(transitions: Floats) -> Floats:
    """Returns an irreducible chain's stationary law, by the reduction of Grassmann, Taksar and Heyman (1985)."""
    moves, count = transitions.copy(), len(transitions)
    leaving = np.ones(count)
    for last in range(count - 1, 0, -1):
        leaving[last] = moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last] / leaving[last])
    law = np.zeros(count)
    law[0] = 1.0
    for state in range(1, count):
        arriving = law[:state] @ moves[:state, state]
        law[:state] *= leaving[state]
        law[state] = arriving
        law /= law.sum()  # As it goes, since the ratios of a long chain may pass the range of a float.
    return law
