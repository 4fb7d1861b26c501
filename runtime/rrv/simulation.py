"""Several random sources together, by a seeded simulation that streams through the scan."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from resilspec.runtime.distributions import Distribution
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.rrv.chain import Chain
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.nystrom import Stepper
from resilspec.runtime.rrv.scan import Scan, Tally
from resilspec.runtime.session import generator, warn

BATCHES, BATCH_STEPS = 50, 20_000
_FEW_STAYS = 100
_STREAM = 1982

Source = Chain | Joint | tuple[Distribution, float]
"""The pair is an autoregressive process: its distribution and its correlation."""
Columns = tuple[Floats, ...]


def batches(sources: tuple[Source, ...]) -> Iterator[Columns]:
    """Each starts in its long-run state, and has random numbers of its own."""
    streams = [_stream(source, generator(_STREAM, index)) for index, source in enumerate(sources)]
    for _ in range(BATCHES):
        yield tuple(column for stream in streams for column in next(stream))


def _stream(source: Source, random: np.random.Generator) -> Iterator[Columns]:
    if isinstance(source, Chain):
        return _walk(source, random)
    return _draws(source, random) if isinstance(source, Joint) else _autoregression(*source, random)


def _draws(joint: Joint, random: np.random.Generator) -> Iterator[Columns]:
    while True:
        yield joint.from_scores(random.standard_normal((len(joint.marginals), BATCH_STEPS)))


def _walk(chain: Chain, random: np.random.Generator) -> Iterator[Columns]:
    bounds = chain.transitions.cumsum(axis=1)[:, :-1].tolist()
    path = [int(random.choice(chain.law.size, p=chain.law))]
    while True:
        draws = random.random(BATCH_STEPS).tolist()
        path = list(accumulate(draws, lambda state, draw: bisect_right(bounds[state], draw), initial=path[-1]))
        yield (chain.columns[0][path[1:]],)


def _autoregression(law: Distribution, correlation: float, random: np.random.Generator) -> Iterator[Columns]:
    path, r = [random.standard_normal()], float(correlation)
    while True:
        shocks = (Stepper(r).spread * random.standard_normal(BATCH_STEPS)).tolist()
        path = list(accumulate(shocks, lambda score, shock: r * score + shock, initial=path[-1]))
        yield (law.from_score(np.array(path[1:])),)


@kernel
def simulated(sources: tuple[Source, ...], criterion: Criterion) -> Tally:
    scan = Scan(criterion, BATCHES * BATCH_STEPS)
    for columns in batches(sources):
        scan.feed(columns)
        scan.end_batch()
    tally = scan.finish()
    if tally.stays < _FEW_STAYS:
        cause = f"only {tally.stays:,.0f} stays in failure came up in {tally.steps:,.0f} simulated steps"
        warn(criterion.place, f"{cause}, so the results and their standard errors are rough")
    return tally


@kernel
def steps(sources: tuple[Source, ...]) -> Columns:
    """All the simulated steps at once, for the audit to count again."""
    return tuple(map(np.concatenate, zip(*batches(sources), strict=True)))
