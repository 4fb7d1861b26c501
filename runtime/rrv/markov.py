"""The measures of a Markov chain. Probabilities are only added, multiplied and divided, so none loses digits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.rrv.chain import Chain
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.horizon import clear_probability
from resilspec.runtime.special import quotient


@dataclass(frozen=True, eq=False)
class Passage:
    """How stays run through the failed states."""

    entering: Floats
    """For each, the chance that a step starts a stay there."""
    within: Floats
    leaving: Floats


@kernel
def passage(chain: Chain, criterion: Criterion) -> Passage:
    failing = criterion.failing(chain.columns)
    into, out_of = chain.transitions[~failing][:, failing], chain.transitions[failing]
    return Passage(chain.law[~failing] @ into, out_of[:, failing], out_of[:, ~failing].sum(axis=1))


@dataclass(frozen=True)
class LongRun:
    reliability: float
    failure_probability: float
    failure_entry_probability: float
    vulnerability: float
    mean_severity: float
    no_failure_probability: float


@kernel
def long_run(chain: Chain, criterion: Criterion) -> LongRun:
    criterion.warn_if_undecided(chain.columns)
    failing, least = criterion.failing(chain.columns), criterion.min_steps
    stays = passage(chain, criterion)
    entering, within, leaving = stays.entering, stays.within, stays.leaving
    severities = criterion.severities([column[failing] for column in chain.columns])
    lasts = [np.ones(len(within))]  # The chance of so many more failed steps, from each state.
    for _ in range(least - 1):
        lasts.append(within @ lasts[-1])
    satisfactory, early, late, alive = chain.law[~failing].sum(), np.zeros(len(within)), chain.law[failing], entering
    for age in range(1, least):
        satisfactory += age * (alive @ leaving)
        early += alive * lasts[least - age]
        alive, late = alive @ within, late @ within
    failed = early + late
    peaks = 0.0 if criterion.severity is None else _peaks(stays, severities, least)
    clear = clear_probability(chain.law, chain.transitions, failing, criterion) if criterion.horizon else 0.0
    shares = np.array([satisfactory, failed.sum(), alive.sum(), failed @ severities]) / (satisfactory + failed.sum())
    return LongRun(shares[0], shares[1], shares[2], float(quotient(peaks, alive.sum())), shares[3], clear)


def _peaks(stays: Passage, severities: Floats, least: int) -> float:
    """Returns the sum over the levels of severity of each rise, times the rate of the stays that reach that level."""
    order = np.argsort(severities, kind="stable")
    levels, firsts = np.unique(severities[order], return_index=True)
    within, leaving, count = stays.within[np.ix_(order, order)], stays.leaving[order], len(order)
    is_high = np.arange(count) >= firsts[:, None]
    # A row for each level: where the stays are that have reached it, and those that have not yet.
    reached, below = stays.entering[order] * is_high, stays.entering[order] * ~is_high
    for _ in range(least - 1):
        moved = below @ within
        reached, below = reached @ within + moved * is_high, moved * ~is_high
    # The mildest state is taken out, and what would enter it goes where it would go next.
    for state in range(firsts[-1] if count else 0):
        rest, waiting = slice(state + 1, None), firsts > state
        if away := leaving[state] + within[state, rest].sum():
            onward = within[state, rest] / away
            below[waiting, rest] += np.outer(below[waiting, state], onward)
            leaving[rest] += within[rest, state] * (leaving[state] / away)
            within[rest, rest] += np.outer(within[rest, state], onward)
    return float(np.diff(levels, prepend=0.0) @ (reached + below * is_high).sum(axis=1))
