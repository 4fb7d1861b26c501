"""Several random sources together, by a seeded simulation that streams through the scan."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from resilspec.runtime.distributions import Distribution
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.rrv.chain import Chain
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.paths import autoregression, walk, walk_numbers
from resilspec.runtime.rrv.scan import Scan, Tally
from resilspec.runtime.session import generator, warn

BATCHES, BATCH_STEPS = 50, 20_000
_FEW_STAYS = 100
_STREAM = 1982

Source = Chain | Joint | tuple[Distribution, float]
"""The pair is an autoregressive process: its distribution and its correlation."""
Columns = tuple[Floats, ...]


def batches(sources: tuple[Source, ...]) -> Iterator[Columns]:
    """Yields the steps of each batch. Each source starts in its long-run state, and has its own random numbers."""
    streams = [_stream(source, generator(_STREAM, index)) for index, source in enumerate(sources)]
    for _ in range(BATCHES):
        yield tuple(column for stream in streams for column in next(stream))


def _stream(source: Source, random: np.random.Generator) -> Iterator[Columns]:
    if isinstance(source, Joint):
        while True:
            yield source.from_scores(random.standard_normal((len(source.marginals), BATCH_STEPS)))
    if isinstance(source, Chain):
        draw = walk(source, random, is_compiled=False)
    else:
        draw = autoregression(source[:1], source[1:], random, is_compiled=False)
    while True:
        yield (draw(BATCH_STEPS),)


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
    """Returns all the simulated steps at once, for the audit to count again."""
    return tuple(map(np.concatenate, zip(*batches(sources), strict=True)))


@kernel
def first_sum(sources: tuple[Source, ...], position: int, count: int) -> float:
    return float(steps(sources)[position][:count].sum())


@kernel
def numbers(sources: tuple[Source, ...]) -> Columns:
    """Returns each variable's random numbers for its first batch. A process's first gives its start."""
    found: list[Floats] = []
    for index, source in enumerate(sources):
        random = generator(_STREAM, index)
        if isinstance(source, Joint):
            found += list(random.standard_normal((len(source.marginals), BATCH_STEPS)))
        elif isinstance(source, Chain):
            found.append(walk_numbers(source, random, BATCH_STEPS))
        else:
            found.append(random.standard_normal(BATCH_STEPS))
    return tuple(found)
