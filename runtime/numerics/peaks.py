"""The peak of a smooth function of several variables, such as a log-likelihood, and its curvature there."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from resilspec.runtime.kernels import Floats

Heights: TypeAlias = Callable[[Floats], Floats]
"""Takes a column for each point. It gives minus infinity or NaN where it has no value."""

_MOST_STEPS = 120
_LONGEST_STEP = 0.5
_SHARES = 3.0 ** -np.arange(-1, 9)
"""Of Newton's step, tried while the peak is still far."""
_NEAR = 1e-2
_FIRST_DIFFERENCE, _LEAST_DIFFERENCE = 2e-2, 1e-6


class Peak(NamedTuple):
    at: Floats
    axes: Floats
    """Rows of independent steps, over each of which the curvature takes 1/2 off the height."""


def peak(height: Heights, start: Peak, precision: float = 1e-9) -> Peak | None:
    """Returns the peak that Newton's method reaches, within that share of its axes, or None if it reaches none.

    The variables are of about unit size, and the start's axes are a guess. Each step takes its differences along the
    axes that the one before found, so a thin ridge does no harm.
    """
    (at, axes), difference, last = start, _FIRST_DIFFERENCE, np.inf
    for _ in range(_MOST_STEPS):
        slope, bend, roughness = _derivatives(height, at, axes, difference)
        # Shorter differences are taken while they are better. Rounding ends that.
        while not roughness < max(1e4 * precision, min(last, 1.0) / 10) and difference > _LEAST_DIFFERENCE:
            finer = _derivatives(height, at, axes, difference / 4)
            if finer[2] > roughness:
                break
            (slope, bend, roughness), difference = finer, difference / 4
        if np.isinf(roughness):
            return None
        values, vectors = np.linalg.eigh(bend)
        turn = (vectors / np.sqrt(np.maximum(np.abs(values), 1e-2))).T
        axes, slope = turn @ axes, turn @ slope
        step, size = slope @ axes, float(np.linalg.norm(slope))
        if size < _NEAR and values[0] > 0.5:
            is_settled = size < precision or last / 2 < size < 1e-4
            if is_settled and values[-1] < 2:
                return Peak(at + step, axes)
        else:
            steps = step[:, None] * _SHARES * min(1, _LONGEST_STEP / np.abs(step).max())
            heights = np.nan_to_num(height(at[:, None] + steps), nan=-np.inf, neginf=-np.inf)
            step = steps[:, heights.argmax()]
        at, last = at + step, size
    return None


def _derivatives(height: Heights, at: Floats, axes: Floats, difference: float) -> tuple[Floats, Floats, float]:
    """The gradient and minus the Hessian along the axes, to the fourth order, and how unlike a parabola it is."""
    first, second = np.triu_indices(at.size)
    ways = (axes[first] + axes[second]).T * difference / 2
    found = height(at[:, None] + np.hstack([0 * ways[:, :1], ways, -ways, 2 * ways, -2 * ways]))
    up, down, far_up, far_down = (found[1:] - found[0]).reshape(4, -1)
    slopes = (8 * (up - down) - (far_up - far_down)) / (12 * difference)
    near, far = -(up + down) / difference**2, -(far_up + far_down) / (2 * difference) ** 2
    halfway = np.empty((at.size, at.size))  # The curvature along the mean of two axes.
    halfway[first, second] = halfway[second, first] = (4 * near - far) / 3
    bend = 2 * halfway - np.add.outer(halfway.diagonal(), halfway.diagonal()) / 2
    roughness = np.abs(near - far).max() / np.maximum(np.abs(near).max(), 1)
    return slopes[first == second], bend, float(np.nan_to_num(roughness, nan=np.inf, posinf=np.inf))
