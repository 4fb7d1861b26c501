"""The nourished dune, beside the event loop that one would write for it in plain Python."""

import math
import random
import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Comparison
from resilspec.compiler import load

_SPEC = Path(__file__).parents[1] / "specs" / "nourished_dune.yaml"
_SPEC_LIVES, _PLAIN_LIVES = 5000, 4000
_CREST, _BERM, _WEAR, _HORIZON, _INTERVAL = 12.3, 7.3, 0.15, 50.0, 6.0
_LAG, _REBUILT, _DISCOUNT = 0.5, 2.0, math.log(1.03)


def _outage(span: float) -> float:
    """The discounted indirect cost of the first part of a rebuilding."""
    waited, rising, rise = min(span, _LAG), max(0.0, span - _LAG), _REBUILT - _LAG
    ramp = (rise - 1 / _DISCOUNT) * (1 - math.exp(-_DISCOUNT * rising)) + rising * math.exp(-_DISCOUNT * rising)
    return 12 * 0.7 * (1 - math.exp(-_DISCOUNT * waited) + math.exp(-_DISCOUNT * _LAG) * ramp / rise) / _DISCOUNT


def _plain_life(draw: random.Random) -> float:
    now, height, began, due = 0.0, _CREST, None, _INTERVAL
    cost, storm = 0.1 * (1 - math.exp(-_DISCOUNT * _HORIZON)) / _DISCOUNT, draw.expovariate(1.0)
    while True:
        change = now + (height - _BERM) / _WEAR if began is None else began + _REBUILT
        time, fails = min(storm, due, change, _HORIZON), False
        if began is None:
            height -= _WEAR * (time - now)
        now = time
        if time == _HORIZON:
            return cost if began is None else cost + _outage(now - began) * math.exp(-_DISCOUNT * began)
        if time == change and began is not None:
            cost += _outage(_REBUILT) * math.exp(-_DISCOUNT * began)
            height, began = _CREST, None
        elif time == change:
            fails = True
        elif time == due:
            due += _INTERVAL
            if began is None:
                cost += (2 + 0.8 * (_CREST - height)) * math.exp(-_DISCOUNT * now)
                height = _CREST
        else:
            storm += draw.expovariate(1.0)
            tide = 6.5 - 1.6 * math.log(draw.expovariate(1.0))
            done = 0.0 if began is None else max(0.0, now - began - _LAG) / (_REBUILT - _LAG)
            before = height + (_CREST - height) * done
            after = before - 0.25 * max(0.0, tide - _BERM)
            fails = (tide > after or after < _BERM) and before > _BERM
            if fails or began is None:
                height = after
        if fails:
            if began is not None:
                cost += _outage(now - began) * math.exp(-_DISCOUNT * began)
            cost += (30 + 0.8 * (_CREST - height)) * math.exp(-_DISCOUNT * now)
            began = now


def _plain() -> list[float]:
    draw = random.Random(0)
    return [_plain_life(draw) for _ in range(_PLAIN_LIVES)]


def _agree(ours: float, theirs: list[float]) -> bool:
    error = statistics.stdev(theirs) * math.sqrt(1 / _PLAIN_LIVES + 1 / _SPEC_LIVES)
    return abs(ours - statistics.fmean(theirs)) < 4 * error


def comparisons() -> Iterator[Comparison]:
    total_cost = load(_SPEC).function("nourished.total_cost")
    yield Comparison(
        "life cycle of a nourished dune, for each life",
        "a plain Python event loop",
        20,
        total_cost,
        _plain,
        our_units=_SPEC_LIVES,
        their_units=_PLAIN_LIVES,
        agree=_agree,
    )
