"""The standard error of a statistic of a simulation, from its independent batches."""

import math
from collections.abc import Callable

import numpy as np

from resilspec.runtime.kernels import Floats, Number


def jackknife(batches: Floats, statistic: Callable[[Floats], Number]) -> Number:
    """Returns the statistic's standard error, by leaving out each batch in turn.

    `batches` has a row of totals for each, and the statistic takes their sums.
    """
    if len(batches) < 2:
        return math.nan
    values = np.array([statistic(rest) for rest in batches.sum(axis=0) - batches])
    return np.sqrt((len(values) - 1) * values.var(axis=0))
