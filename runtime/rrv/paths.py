"""Sample paths of processes, from their long-run state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from resilspec.runtime.distributions import Distribution
from resilspec.runtime.kernels import Floats
from resilspec.runtime.machine import machine_code
from resilspec.runtime.rrv.chain import Chain

Draw: TypeAlias = Callable[[int], Floats]
"""Gives the next so many steps, which are whole years. The values do not depend on how they are asked for."""


def autoregression(
    laws: Sequence[Distribution], correlations: Sequence[float], random: np.random.Generator, is_compiled: bool
) -> Draw:
    """Returns the steps of a process with a law for each season, and a correlation of its score with the one before."""
    recur, memory = machine_code(_recur, is_compiled), np.array(correlations, dtype=float)
    noise, last = np.sqrt((1 - memory) * (1 + memory)), random.standard_normal()

    def next_steps(size: int) -> Floats:
        nonlocal last
        values = random.standard_normal(size)
        if memory.any():
            last = recur(*map(_view(is_compiled), (values, memory, noise)), last)
        for season, law in enumerate(laws):
            values[season :: memory.size] = law.from_score(values[season :: memory.size])
        return values

    return next_steps


def _view(is_compiled: bool) -> Callable[[Floats], Floats | memoryview]:
    """Returns what wraps an array for a loop. In Python that is several times faster on plain floats."""
    return lambda array: array if is_compiled else array.data


def _recur(values: Floats, memory: Floats, noise: Floats, last: float) -> float:
    season, seasons = 0, len(memory)
    for i in range(len(values)):
        last = memory[season] * last + noise[season] * values[i]
        values[i] = last
        season = 0 if season + 1 == seasons else season + 1
    return last


def _first_state(chain: Chain, random: np.random.Generator) -> int:
    return int(random.choice(chain.law.size, p=chain.law / chain.law.sum()))


def walk_numbers(chain: Chain, random: np.random.Generator, steps: int) -> Floats:
    """Returns what a `walk` draws: the declared state before the first step, from 1, and each step's uniform number."""
    return np.append(chain.states[_first_state(chain, random)] + 1, random.random(steps))


def walk(chain: Chain, random: np.random.Generator, is_compiled: bool) -> Draw:
    """Returns the steps of a Markov chain."""
    step, bounds = machine_code(_step, is_compiled), np.cumsum(chain.transitions, axis=1)
    bounds /= bounds[:, -1:]
    state = _first_state(chain, random)

    def next_steps(size: int) -> Floats:
        nonlocal state
        path = random.random(size)
        state = step(*map(_view(is_compiled), (path, bounds.ravel(), chain.columns[0])), state)
        return path

    return next_steps


def _step(uniforms: Floats, bounds: Floats, values: Floats, state: int) -> int:
    count = len(values)
    for i in range(len(uniforms)):
        row, state, high, uniform = state * count, 0, count - 1, uniforms[i]
        while state < high:
            middle = (state + high) // 2
            if bounds[row + middle] <= uniform:
                state = middle + 1
            else:
                high = middle
        uniforms[i] = values[state]
    return state
