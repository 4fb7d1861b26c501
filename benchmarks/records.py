"""The scan of a long record. Both sides start from values in memory: a model keeps a file that has not changed."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.signal import lfilter

from benchmarks.harness import Comparison
from resilspec.compiler import load

_STEPS = 10_000_000
_SECONDS_TO_SETTLE = 2.1
"""A file newer than this is read again at every evaluation."""
_SPEC = """
spec: 1
parameters: {demand: 8}
series:
  flow: {file: flow.parquet, column: flow}
failure_sets:
  shortage: flow < demand
severity_maps:
  deficit: demand - flow
analyses:
  a: {kind: rrv, failure_set: shortage, severity: deficit}
"""


def _vectorised(flow: np.ndarray, demand: float) -> dict[str, float]:
    """Touches the whole record twice, and then only its failed steps."""
    missing = np.count_nonzero(np.isnan(flow))
    failed = np.flatnonzero(flow < demand)
    deficit = demand - flow[failed]
    firsts = np.flatnonzero(np.diff(failed, prepend=-2) > 1)
    peaks, steps = np.maximum.reduceat(deficit, firsts), flow.size - missing
    return {
        "reliability": 1 - failed.size / steps,
        "resiliency": firsts.size / failed.size,
        "vulnerability": peaks.mean(),
        "mean_severity": deficit.sum() / steps,
        "max_severity": peaks.max(),
        "max_failure_duration": np.diff(firsts, append=failed.size).max(),
        "missing_steps": missing,
    }


def comparisons() -> Iterator[Comparison]:
    shocks = np.random.default_rng(1).standard_normal(_STEPS)
    flow = 10 + 2 * lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], shocks)  # 16% of the steps fail, in 750,000 stays.
    with TemporaryDirectory() as folder:
        pl.DataFrame({"flow": flow}).write_parquet(Path(folder, "flow.parquet"), compression="uncompressed")
        (path := Path(folder, "record.yaml")).write_text(_SPEC)
        time.sleep(_SECONDS_TO_SETTLE)
        model = load(path)
        yield Comparison(
            "scan of a record, 1e7 steps",
            "NumPy, vectorised",
            4,
            lambda: model.evaluate()["a"],
            lambda: _vectorised(flow, 8.0),
            agree=lambda ours, theirs: all(np.isclose(ours[k], v, rtol=1e-10, atol=0) for k, v in theirs.items()),
        )
