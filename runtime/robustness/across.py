"""From results along lines to their mean over all demands: a sum, adaptive quadrature, or a shifted lattice."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from resilspec.runtime import session
from resilspec.runtime.distributions import Normal
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.probability.quadrature import Indices, Integral, density, integrals
from resilspec.runtime.robustness.choice import Choice, Lines

Along = Callable[[Lines], Integral]

SHIFTS = 16
LATTICE_POINTS = 1021
_MARKS = np.array([-14, -8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8, 14], dtype=float)
_MOST_PANELS = 1500
_STREAM = 1982


def mean(choice: Choice, along: Along, allowed: Number = 1e-12, tolerance: float = 1e-8) -> Integral:
    """With three or more scored demands, the error is a standard error."""
    weights = choice.scenarios[1]
    if choice.scored > 2:
        return _by_lattice(choice, along)
    if choice.scored == 2:
        found = _by_quadrature(choice, along, allowed, tolerance)
    else:
        found = _on_lines(choice, along, np.arange(len(weights)), np.zeros((0, len(weights))))
    return Integral(found.value @ weights, found.error @ weights)


def _on_lines(choice: Choice, along: Along, scenario: Indices, scores: Floats) -> Integral:
    """A batch at a time, so that memory stays small."""
    size = max(4, (200 if choice.scored == 1 else 2000) // len(choice.names))
    batches = (slice(start, start + size) for start in range(0, len(scenario), size))
    parts = [along(choice.lines(scenario[batch], scores[:, batch])) for batch in batches]
    return Integral(np.hstack([part.value for part in parts]), np.hstack([part.error for part in parts]))


def _by_quadrature(choice: Choice, along: Along, allowed: Number, tolerance: float) -> Integral:
    count, inner_errors = len(choice.scenarios[1]), []

    def rows(scenario: Indices, z: Floats) -> Floats:
        found = _on_lines(choice, along, scenario, z[None])
        inner_errors.append((found.error * density(z)).max(axis=1, keepdims=True) / density(0.0))
        values: Floats = found.value
        return values

    owner = np.repeat(np.arange(count), len(_MARKS) - 1)
    panels = np.tile(_MARKS[:-1], count), np.tile(_MARKS[1:], count)
    found = integrals(
        rows, owner, *panels, count, tolerance, np.reshape(allowed, (-1, 1)), _MOST_PANELS + 2 * len(owner)
    )
    return Integral(found.value, found.error + np.max(inner_errors, axis=0))


@cache
def _lattice(dimensions: int) -> Floats:
    """The Korobov lattice with the least worst-case error for smooth periodic functions."""
    steps = np.arange(LATTICE_POINTS)

    def points(generator: int) -> Floats:
        return np.outer([pow(generator, k, LATTICE_POINTS) for k in range(dimensions)], steps) / LATTICE_POINTS % 1

    def badness(generator: int) -> float:
        x = points(generator)
        return float(np.prod(1 + 4 * (x * x - x + 1 / 6), axis=0).sum())

    return points(min(range(2, LATTICE_POINTS // 2), key=badness))


def _by_lattice(choice: Choice, along: Along) -> Integral:
    dimensions, chances = choice.scored - 1, choice.scenarios[1]
    # Drawn too wide and weighted back, the integrand fades at the cube's faces, and so is periodic.
    widening = 1 + 2 / dimensions**1.5
    scenario, estimates = np.repeat(np.arange(len(chances)), LATTICE_POINTS), []
    for shift in session.generator(_STREAM).random((SHIFTS, dimensions, 1)):
        plain = np.tile(Normal(0.0, 1.0).quantile((_lattice(dimensions) + shift) % 1), len(chances))
        weights = chances[scenario] * np.exp(-0.5 * (widening**2 - 1) * (plain**2).sum(axis=0))
        estimates.append(_on_lines(choice, along, scenario, widening * plain).value @ weights / weights.sum())
    return Integral(np.mean(estimates, axis=0), np.std(estimates, axis=0, ddof=1) / np.sqrt(SHIFTS))
