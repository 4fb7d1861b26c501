"""Summaries of samples, and Sobol indices."""

from __future__ import annotations

import numpy as np

from resilspec.runtime.kernels import Floats

_PERCENTILES = {"min": 0, "p1": 1, "p5": 5, "p25": 25, "p50": 50, "p75": 75, "p95": 95, "p99": 99, "max": 100}
STATISTICS = ("mean", "sd", *_PERCENTILES, "undefined")
INDICES = tuple(index + end for index in ("first_order", "total") for end in ("", "_low", "_high"))
_Z_95 = 1.959963984540054
_ROUNDING = 1e-13


def summary(values: Floats) -> list[float]:
    """`STATISTICS` of the finite values, the last being a count of the others. It overwrites its argument."""
    finite = np.isfinite(values)
    undefined = values.size - int(finite.sum())
    values = values[finite] if undefined else values
    if not values.size:
        return [np.nan] * (len(STATISTICS) - 1) + [undefined]
    values.sort()
    percentiles = [_percentile(values, percent) for percent in _PERCENTILES.values()]
    # About the median and in units of the range: a constant keeps its value, and squares cannot underflow.
    median, scale = _percentile(values, 50), float(values[-1] - values[0]) or 1.0
    values -= median
    values /= scale
    shift = float(values.mean())
    values -= shift
    spread = np.sqrt(np.square(values, out=values).sum() / (values.size - 1)) if values.size > 1 else np.nan
    return [median + shift * scale, float(spread) * scale, *percentiles, undefined]


def _percentile(ascending: Floats, percent: int) -> float:
    index, rest = divmod((ascending.size - 1) * percent, 100)
    return float(
        ascending[index] + (ascending[index + 1] - ascending[index]) * rest / 100 if rest else ascending[index]
    )


def sobol_indices(first: Floats, second: Floats, mixed: Floats) -> list[float]:
    """`INDICES` of one parameter, from results at two samples and at the first with that parameter from the second.

    The estimators are those of Saltelli and others (2010), table 2, (b) and (f). Each is a ratio of two means, so
    the delta method gives its 95% interval. That takes the samples as independent, which errs on the wide side.
    """
    both = np.concatenate([first, second])
    if not (np.isfinite(both).all() and np.isfinite(mixed).all()) or np.ptp(both) <= _ROUNDING * np.abs(both).max():
        return [np.nan] * len(INDICES)
    a, b, ab = ((values - both.mean()) / np.ptp(both) for values in (first, second, mixed))
    variance = (a**2 + b**2) / 2
    found = []
    for term in (b * (ab - a), (ab - a) ** 2 / 2):
        index = term.mean() / variance.mean()
        margin = _Z_95 * (term - index * variance).std(ddof=1) / variance.mean() / np.sqrt(a.size)
        found += [float(index), float(index - margin), float(index + margin)]
    return found
