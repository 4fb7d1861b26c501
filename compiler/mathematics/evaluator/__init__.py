"""Gives any form of a measure its value, from the mathematics alone.

It knows no kind of analysis, and shares no code with the runtime. Each module here gives some operators their
meaning, by registering them with `lanes.meaning`.
"""

from resilspec.compiler.mathematics.evaluator import (  # noqa: F401
    arrivals,
    calculus,
    chance,
    curves,
    elementary,
    floods,
    minimal_sets,
    outages,
    searches,
    stationary,
    summits,
    sums,
    trials,
)
from resilspec.compiler.mathematics.evaluator.lanes import Estimate, Evaluator, NoAnswer

__all__ = ["Estimate", "Evaluator", "NoAnswer"]
