"""The severities of a small Markov chain, free of branches, whichever states fail and in whatever order."""

import numpy as np

from resilspec.runtime.checks import require
from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Number, elementwise

Row = tuple[Number, ...]


@elementwise
def severities(found: Row, weights: Row, values: Row, name: str, place: Place) -> Row:
    """Returns those found, which must be numbers. A satisfactory state has 0, and one that is left for good gets it."""
    found = tuple(np.where(weight > 0, severity, 0.0) for weight, severity in zip(weights, found, strict=True))
    cause = f"the severity has no finite value at {name} = {{}}, which is in the failure set"
    for severity, value in zip(found, values, strict=True):
        require(np.isfinite(severity), place, cause, value)
    return found


@elementwise
def peaks(entering: Row, moves: tuple[Row, ...], leaving: Row, fails: Row, severities: Row) -> Number:
    """The sum over the failed states of the rise to each, times the rate of the stays that reach it or a worse one.

    The rows run over the states that can fail, and `fails` is 1 or 0. Of equal states, the earlier is the milder.
    """
    total, states = 0.0, range(len(fails))
    for level, severity in enumerate(severities):
        milder = [fails[i] * (severities[i] <= severity if i < level else severities[i] < severity) for i in states]
        before: Number = -np.inf
        for i in states:
            before = np.where(milder[i] > 0, np.maximum(before, severities[i]), before)
        # A row for the start of a stay, and for each state. Its last two entries: to the level, and out of the stay.
        others = [i for i in states if i != level]
        rows = [
            [*(row[j] * milder[j] for j in others), sum(row[j] * (fails[j] - milder[j]) for j in states), out]
            for row, out in ((entering, 0.0), *((moves[i], leaving[i]) for i in others))
        ]
        while len(rows) > 1:  # A state is taken out, and what would enter it goes where it would go next.
            _, *onward = rows.pop(1)
            away = sum(onward)
            onward = [chance / np.where(away > 0, away, 1.0) for chance in onward]
            rows = [[p + row[0] * q for p, q in zip(row[1:], onward, strict=True)] for row in rows]
        total = total + fails[level] * (severity - np.where(before > -np.inf, before, 0.0)) * rows[0][0]
    return total
