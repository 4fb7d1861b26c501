"""Correlations, and the joint distribution of several variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.nodes import call
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.correlations import Correlation
from resilspec.runtime.errors import InputError
from resilspec.runtime.probability import joint as runtime

MOST_CORRELATED = 200
_MOST_MINORS = 5

Pair = tuple[int, int, sp.Expr]


@dataclass(frozen=True)
class Correlations:
    values: dict[frozenset[str], sp.Expr]

    def among(self, names: Sequence[str]) -> list[Pair]:
        position = {str(name): index for index, name in enumerate(names)}
        within = ((sorted(position[n] for n in pair), r) for pair, r in self.values.items() if pair <= position.keys())
        return [(first, second, r) for (first, second), r in within if r != 0]


def correlations(scope: Scope, entries: Sequence[Correlation]) -> Correlations:
    values: dict[frozenset[str], sp.Expr] = {}
    lines: dict[frozenset[str], int] = {}
    for entry in entries:
        pair = frozenset((str(entry.first), str(entry.second)))
        value = _value(scope, entry)
        with scope.attempt():
            _require_alike(scope, entry)
            if len(pair) == 1:
                raise InputError(entry.second.at, f"'{entry.first}' is paired with itself: name two distributions")
            if pair in values:
                cause = f"the correlation of '{entry.first}' and '{entry.second}' is given twice"
                raise InputError(entry.at, f"{cause}: first on line {lines[pair]}")
            values[pair], lines[pair] = value, entry.at.line
    scope.settle()
    found = Correlations(values)
    _require_consistent(scope, found, entries[0])
    return found


def _require_alike(scope: Scope, entry: Correlation) -> None:
    """Raises unless both are distributions, or both are parameters that a study samples."""
    named = [name for name in (entry.first, entry.second) if name in scope.names("parameters")]
    for name in named:
        if not getattr(scope.spec.declarations[name].entry, "uncertainty", True):
            raise InputError(name.at, f"the parameter '{name}' has no 'uncertainty', so it cannot be correlated")
    (scope.parameters if named else scope.distributions).each([entry.first, entry.second])


def _value(scope: Scope, entry: Correlation) -> sp.Expr:
    value, at = scope.number(entry.correlation, ONE, "a correlation"), entry.correlation.at
    hint = "; at exactly 1 or -1 the matrix is not positive definite, so write one variable in terms of the other"
    hint = hint if scope.value(value) in (1, -1) else ""
    cause = f"a correlation must be above -1 and below 1, but is {{}}{hint}"
    scope.require(sp.And(value > -1, value < 1), at, cause, value)
    return value


def _require_consistent(scope: Scope, found: Correlations, first: Correlation) -> None:
    names = tuple(sorted({name for pair in found.values for name in pair}))
    if len(names) > MOST_CORRELATED:
        raise InputError(first.at, f"{len(names)} distributions are correlated, but the limit is {MOST_CORRELATED}")
    pairs = found.among(names)
    known = [(i, j, float(value)) for i, j, r in pairs if (value := scope.value(r)) is not None]
    if len(known) == len(pairs) and (cause := runtime.inconsistency(names, tuple(known))):
        raise InputError(first.at, cause)
    if len(names) > 2 and any(r.free_symbols for _, _, r in pairs):
        holds = sp.Gt(call(runtime.consistent, first.at, names, pairs), 0, evaluate=False)
        scope.require(holds, first.at, "the correlation matrix is not positive definite")
        # A lone emitted function checks only rules with no call in them, so a small matrix has its minors checked too.
        matrix = _matrix(len(names), pairs)
        for size in range(3, min(len(names), _MOST_MINORS) + 1):
            cause = f"the correlation matrix of {', '.join(names[:size])} is not positive definite"
            scope.require(matrix[:size, :size].det(method="laplace") > 0, first.at, cause)


def pairs(scope: Scope, distributions: Sequence[Distribution]) -> list[Pair]:
    """The correlations among these: two positions, ascending, and the value."""
    declared = scope.correlations
    return declared.among([d.name for d in distributions]) if declared else []


def _matrix(size: int, tied: Sequence[Pair]) -> sp.ImmutableMatrix:
    matrix = sp.eye(size)
    for first, second, value in tied:
        matrix[first, second] = matrix[second, first] = value
    return sp.ImmutableMatrix(matrix)


def joint(scope: Scope, distributions: Sequence[Distribution]) -> sp.Expr:
    """A call that gives the runtime's `Joint` of these, in this order."""
    marginals, tied = [d.law.node for d in distributions], pairs(scope, distributions)
    if not tied:
        return call(runtime.joint, marginals)
    names = [str(d.name) for d in distributions]
    return call(runtime.joint, marginals, tied, names, scope.spec.relations["correlations"][0].at)
