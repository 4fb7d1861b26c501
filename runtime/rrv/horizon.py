"""The chance that a chain in its long-run state has no failure over a horizon.

With stays of at least m steps counting, H steps are clear exactly when they, with m - 1 more on either side,
hold no m failed steps in a row. So a failed state is paired with the age of its stay, and age m is the end.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats
from resilspec.runtime.rrv.criterion import Criterion

_MOST_SQUARED = 1500
_MOST_WORK = 1e11
"""Multiplications: some seconds."""
_WORK_OF_A_CALL = 2e5
_SETTLED = 1e-14


def clear_probability(law: Floats, transitions: Floats, failing: NDArray[np.bool_], criterion: Criterion) -> float:
    if not failing.any() or failing.all():
        return float(not failing.any())
    order, safe = np.argsort(failing, kind="stable"), int(np.count_nonzero(~failing))
    law, transitions, ages = law[order], transitions[np.ix_(order, order)], criterion.min_steps - 1
    moves, size = criterion.horizon + 2 * ages - 1, safe + ages * (len(law) - safe)
    work = _WORK_OF_A_CALL + size * len(law)
    if size <= _MOST_SQUARED and size**3 * moves.bit_length() < 8 * work * moves:
        return _by_squaring(law, transitions, safe, ages, moves)
    if (found := _by_steps(law, transitions, safe, ages, moves, int(_MOST_WORK / work))) is not None:
        return found
    if size <= _MOST_SQUARED:
        return _by_squaring(law, transitions, safe, ages, moves)
    cause = f"a horizon of {criterion.horizon:,} steps with 'min_steps' {criterion.min_steps:,} is too much work"
    raise InputError(criterion.place, f"{cause} for this process: shorten either, or use longer steps")


def _by_squaring(law: Floats, transitions: Floats, safe: int, ages: int, moves: int) -> float:
    failed = len(law) - safe
    size = safe + ages * failed
    step, state = np.zeros((size + failed,) * 2), np.zeros(size + failed)
    step[:safe, : len(law)], state[: len(law)] = transitions[:safe], law
    for first in range(safe, size, failed):
        step[first : first + failed, :safe] = transitions[safe:, :safe]
        step[first : first + failed, first + failed : first + 2 * failed] = transitions[safe:, safe:]
    # The end is one more state. Rows that are brought back to a sum of 1 do not drift over a long horizon.
    step[:, size], state[size] = step[:, size:].sum(axis=1), state[size:].sum()
    step, state = step[: size + 1, : size + 1], state[: size + 1]
    step[size, size] = 1.0
    while moves:
        moves, odd = divmod(moves, 2)
        state = state @ step if odd else state
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    return float(state[:size].sum() / state.sum())


def _by_steps(law: Floats, transitions: Floats, safe: int, ages: int, moves: int, most: int) -> float | None:
    """Follows the law of the paths that are still clear. Once it has settled, each step loses the same share."""
    clear, aged = law[:safe], np.zeros((ages + 1, len(law) - safe))
    aged[0], logarithm, before = law[safe:], 0.0, np.zeros(0)
    for done in range(min(moves, most) + 1):
        kept, lost = clear.sum() + aged[:-1].sum(), aged[-1].sum()
        if not kept:
            return 0.0
        change = -math.log1p(lost / kept)
        logarithm += change
        clear, aged = clear / kept, aged / kept
        now = np.append(clear, aged)
        if done == moves or (done and np.allclose(now, before, rtol=_SETTLED, atol=1e-300)):
            return math.exp(logarithm + (moves - done) * change)
        before, recovered = now, aged[:-1].sum(axis=0) @ transitions[safe:, :safe]
        aged = np.vstack([clear @ transitions[:safe, safe:], aged[:-1] @ transitions[safe:, safe:]])
        clear = clear @ transitions[:safe, :safe] + recovered
    return None
