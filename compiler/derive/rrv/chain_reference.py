"""References for a Markov chain: the textbook matrix formulas, subtractions and all, in long decimals."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal, localcontext
from functools import reduce
from itertools import product
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.derive.evidence import NotApplicable, Point, Within
from resilspec.compiler.derive.rrv.question import Question, sustainability
from resilspec.compiler.derive.rrv.recount import ROUNDING, size_of
from resilspec.compiler.resolve.processes import Markov

METHOD = "Gaussian elimination and matrix powers in long decimals"
_MOST_IN_DECIMALS = 1e7
_MOST_IN_FLOATS = 3e11
"""Multiplications."""
_FLOAT_SLACK = 1e-10

Array = Any
"""Of floats, or of `Decimal` objects."""


def _factors(matrix: Array) -> Array:
    """L and U in one matrix, with no pivoting: their leading parts are the factors of its leading parts."""
    both = matrix.copy()
    for k in range(len(both) - 1):
        rows = k + 1 + np.flatnonzero(both[k + 1 :, k] != 0)
        both[rows, k] /= both[k, k]
        both[rows, k + 1 :] -= np.outer(both[rows, k], both[k, k + 1 :])
    return both


def _forward(factors: Array, column: Array) -> Array:
    found = column.copy()
    for k in range(1, len(found)):
        found[k] -= factors[k, :k] @ found[:k]
    return found


def _backward(factors: Array, column: Array) -> Array:
    found = column.copy()
    for k in reversed(range(len(found))):
        found[k] = (found[k] - factors[k, k + 1 :] @ found[k + 1 :]) / factors[k, k]
    return found


def _less(matrix: Array) -> Array:
    return np.eye(len(matrix), dtype=int) - matrix


def stationary(transitions: Array) -> tuple[Array, Array]:
    """The recurrent states, and their law: the visits to each between two visits to the first."""
    from scipy.sparse.csgraph import connected_components

    moves = (transitions != 0).astype(bool)
    count, labels = connected_components(moves, connection="strong")
    closed = [label for label in range(count) if not moves[labels == label][:, labels != label].any()]
    if len(closed) > 1:
        raise NotApplicable
    kept = np.flatnonzero(labels == closed[0])
    inner = transitions[np.ix_(kept, kept)]
    factors = _factors(_less(inner[1:, 1:]).T)
    visits = np.append(inner[0].sum(), _backward(factors, _forward(factors, inner[0, 1:])))
    return kept, visits / visits.sum()


def totals(law: Array, transitions: Array, failing: Array, severities: Array, least: int) -> dict[str, Any]:
    """Long-run means for a step. Stays that are too short are taken off those for all stays."""
    order = np.flatnonzero(failing)[np.argsort(severities[failing], kind="stable")]
    within, severity = transitions[np.ix_(order, order)], severities[order]
    entering, leaving = law[~failing] @ transitions[~failing][:, order], transitions[order][:, ~failing].sum(axis=1)
    satisfactory, total = law[~failing].sum(), law[order] @ severity
    alive, carried = entering, entering * severity
    for length in range(1, least):
        satisfactory, total = satisfactory + length * (alive @ leaving), total - carried @ leaving
        alive = alive @ within
        carried = carried @ within + alive * severity
    found = {"satisfactory": satisfactory, "stays": alive.sum(), "severity": total, "peaks": 0}
    found["failed"] = (least - 1) * found["stays"] + _after(law[order], within, least - 1).sum()
    if found["stays"] and severity.any():
        # Row k follows the stays that keep to the k + 1 mildest states.
        mild, factors = np.tri(len(order), dtype=int), _factors(_less(within))
        rows = entering * mild
        for _ in range(least - 1):
            rows = rows @ within * mild
        for k in range(len(order)):
            rows[k:, k] = (rows[k:, k] - rows[k:, :k] @ factors[:k, k]) / factors[k, k]
        found["peaks"] = np.diff(rows @ _forward(factors, leaving), prepend=0) @ severity
    return found


def _after(state: Array, step: Array, count: int) -> Array:
    while count > len(state):
        count, odd = divmod(count, 2)
        state, step = state @ step if odd else state, step @ step
    for _ in range(count):
        state = state @ step
    return state


def clear(law: Array, transitions: Array, failing: Array, least: int, horizon: int) -> Any:
    """Paths of the horizon and least - 1 steps either side of it, by the failures in a row that they end with."""
    steps = horizon + 2 * (least - 1)
    pairs = [(i, age) for i in range(len(law)) for age in (range(1, least) if failing[i] else [0])]
    if not pairs:
        return 0
    state, age = np.array(pairs).T
    if steps * len(pairs) * len(law) < min(steps, len(pairs) * steps.bit_length()) * len(pairs) ** 2:
        paths = np.outer(np.arange(least) == 0, law * ~failing) + np.outer(np.arange(least) == 1, law * failing)
        for _ in range(steps - 1):
            moved = paths @ transitions
            paths = np.vstack([moved.sum(axis=0) * ~failing, moved[:-1] * failing])
        return paths.sum()
    step = transitions[np.ix_(state, state)] * ((age == 0) | (age == age[:, None] + 1))
    return _after(law[state] * (age <= 1), step, steps - 1).sum()


def clear_work(states: int, least: int, horizon: int) -> float:
    steps, size = horizon + 2 * least, states * max(1, least - 1)
    return min(steps * (size * states + 1e4), float(size) ** 3 * steps.bit_length())


def measures(found: dict[str, Any], scale: Any) -> dict[str, Any]:
    """The outputs, from long-run means."""
    stays, failed = found["stays"], found["failed"]
    result = {
        "reliability": found["satisfactory"],
        "failure_probability": failed,
        "failure_entry_probability": stays,
        "mean_severity": found["severity"],
        "resiliency": stays / failed if failed else None,
        "mean_failure_duration": failed / stays if stays else None,
        "vulnerability": found["peaks"] / stays if stays else None,
        "severity_per_stay": found["severity"] / stays if stays else None,
    }
    alpha, gamma, nu = (result[name] for name in ("reliability", "resiliency", "vulnerability"))
    return result | {"sustainability_index": sustainability(alpha, gamma, nu, scale) if stays else None}


def states_of(source: Any) -> tuple[tuple[sp.Expr, ...], tuple[tuple[sp.Expr, ...], ...]]:
    """The values and the transitions of a chain, or of independent draws from a discrete distribution."""
    if isinstance(source, Markov):
        return source.values, source.transitions
    values, chances = source.law.parameters
    return values, (chances,) * len(values)


def expected(question: Question, point: Point) -> dict[str, Any]:
    question.skip_if_undefined(point)
    parts = [states_of(source) for source in question.sources.values()]
    size = int(np.prod([len(values) for values, _ in parts]))
    least, horizon = (round(point.fraction(n)) for n in (question.min_steps, question.horizon or 1))
    with localcontext() as context:
        context.prec = 400 if size <= 20 else 100
        is_long = size**3 * least <= _MOST_IN_DECIMALS
        number: Callable[[Any], Any] = (lambda f: Decimal(f.numerator) / f.denominator) if is_long else float
        laws, matrices, values = zip(*(_recurrent(point, *part, number) for part in parts), strict=True)
        law, transitions = reduce(np.kron, laws), reduce(np.kron, matrices)
        states = [dict(zip(question.variables, state, strict=True)) for state in product(*values)]
        failing = np.array([point.exact(question.failure.xreplace(state)) is sp.true for state in states])
        severity = question.severity if question.severity is not None else sp.S.Zero
        severities, sizes = (
            np.array([number(point.fraction(e.xreplace(s) if f else 0)) for s, f in zip(states, failing, strict=True)])
            for e in (severity, size_of(severity))
        )
        if size**3 * least > _MOST_IN_FLOATS:
            raise NotApplicable
        found = totals(law, transitions, failing, severities, least)
        work = clear_work(size, least, horizon)
        is_exact = is_long and work <= _MOST_IN_DECIMALS
        kept = (law, transitions) if is_exact else (law.astype(float), transitions.astype(float))
        chance = clear(*kept, failing, least, horizon) if work <= _MOST_IN_FLOATS else None
    found = {key: mpmath.mpf(str(value)) for key, value in found.items()}
    if 0 < found["stays"] < 1e-280:
        raise NotApplicable
    scale = 1 if question.scale is None else point.number(question.scale)
    slack = 0.0 if is_long else _FLOAT_SLACK
    stays, spread = found["stays"] or 1, (ROUNDING + slack) * float(sizes.max())
    # In floats, taking off the short stays leaves the rounding of them all.
    lost = spread * (found["failed"] if is_long else float(law[failing].sum()))
    allowances = {"vulnerability": spread, "mean_severity": lost, "severity_per_stay": lost / stays}
    allowances["sustainability_index"] = spread / scale + ROUNDING
    result = {
        name: value if value is None else Within(value, slack * abs(value) + allowances.get(name, 0))
        for name, value in measures(found, scale).items()
    }
    if chance is not None:
        drift = 0 if is_exact else _FLOAT_SLACK + 1e-15 * horizon
        result["no_failure_probability"] = Within(mpmath.mpf(str(chance)), drift * float(chance))
    return result


def _recurrent(point: Point, values: Any, rows: Any, number: Callable[[Any], Any]) -> tuple[Array, Array, list[Any]]:
    numbers = {entry: number(point.fraction(entry)) for entry in {entry for row in rows for entry in row}}
    transitions = np.array([[numbers[entry] for entry in row] for row in rows])
    transitions /= transitions.sum(axis=1, keepdims=True)
    kept, law = stationary(transitions)
    return law, transitions[np.ix_(kept, kept)], [point.exact(values[i]) for i in kept]
