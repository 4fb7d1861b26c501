"""Several variables together: their own distributions, tied by the correlations of their normal scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resilspec.runtime.distributions import Discrete, Distribution
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.numerics.cubature import Space

Pairs = tuple[tuple[int, int, float], ...]
"""The positions of two variables, and their correlation."""

_LEAST_PIVOT = 1e-13
"""Below this, a variance left over by the other variables is rounding error."""


@dataclass(frozen=True, eq=False)
class Joint:
    marginals: tuple[Distribution, ...]
    cholesky: Floats
    """Lower triangular. Times independent scores, it gives the variables' own scores."""

    @property
    def correlation(self) -> Floats:
        return self.cholesky @ self.cholesky.T

    @property
    def is_independent(self) -> bool:
        return int(np.count_nonzero(self.cholesky)) == len(self.marginals)

    def from_scores(self, scores: Floats) -> tuple[Floats, ...]:
        """Each variable's values. `scores[i]` is an array of the i-th independent standard normal."""
        own = scores if self.is_independent else np.tensordot(self.cholesky, scores, 1)
        return tuple(marginal.from_score(z) for marginal, z in zip(self.marginals, own, strict=True))

    def space(self, summed: Sequence[int], scored: Sequence[int]) -> Space:
        """Returns every combination of some independent discrete variables, with the others in this order."""
        cases, chances = np.empty((0, 1)), np.ones(1)
        for law in (self.marginals[i] for i in summed):
            assert isinstance(law, Discrete)
            values, own = law.outcomes()
            cases = np.vstack([np.repeat(cases, values.size, axis=1), np.tile(values, chances.size)])
            chances = np.outer(chances, own).ravel()
        cholesky = np.linalg.cholesky(self.correlation[np.ix_(scored, scored)]).astype(float)
        return Space(cases, chances, [self.marginals[i] for i in scored], cholesky)

    def quickened(self) -> Joint:
        """The same variables, prepared for `from_scores` on large arrays."""
        prepared = {marginal: marginal.quickened() for marginal in set(self.marginals)}
        return Joint(tuple(prepared[marginal] for marginal in self.marginals), self.cholesky)


def correlation_matrix(size: int, pairs: Pairs) -> Floats:
    matrix = np.eye(size)
    for first, second, correlation in pairs:
        matrix[first, second] = matrix[second, first] = correlation
    return matrix


def _is_positive_definite(matrix: Floats) -> bool:
    try:
        return bool(np.linalg.cholesky(matrix).diagonal().min() ** 2 > _LEAST_PIVOT)
    except np.linalg.LinAlgError:
        return False


def inconsistency(names: tuple[str, ...], pairs: Pairs) -> str | None:
    """Why no variables can have these correlations, naming only those that it takes to show it."""
    matrix, kept = correlation_matrix(len(names), pairs), list(range(len(names)))
    if _is_positive_definite(matrix):
        return None
    for index in reversed(range(len(names))):
        others = [i for i in kept if i != index]
        if not _is_positive_definite(matrix[np.ix_(others, others)]):
            kept = others
    least = round(float(np.linalg.eigvalsh(matrix[np.ix_(kept, kept)])[0]), 12) + 0.0
    return (
        f"the correlation matrix of {', '.join(names[i] for i in kept)} is not positive definite "
        f"(its least eigenvalue is {least:.3g}); a pair that is not listed has correlation 0"
    )


@kernel
def consistent(place: Place, names: tuple[str, ...], pairs: Pairs) -> float:
    """Returns 1, or raises if the correlations contradict one another."""
    if cause := inconsistency(names, pairs):
        raise InputError(place, cause)
    return 1.0


@kernel
def joint(
    marginals: tuple[Distribution, ...], pairs: Pairs = (), names: tuple[str, ...] = (), place: Place | None = None
) -> Joint:
    if names and (cause := inconsistency(names, pairs)):
        raise InputError(place, cause)
    return Joint(marginals, np.linalg.cholesky(correlation_matrix(len(marginals), pairs)).astype(float))
