"""Resilience over a planning horizon: a closed form with no kernel of its own."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sympy as sp

from benchmarks.harness import Comparison
from resilspec.compiler import load

_SETS = 1_000_000
_SPEC = """
spec: 1
time_unit: yr
parameters: {recovery_time: 8, robustness: 0.25, failure_probability: 0.25, hazard_rate: 0.02, horizon: 50}
recovery_profiles:
  asset: {shape: linear, robustness: robustness, duration: recovery_time}
analyses:
  plan:
    kind: resilience
    profile: asset
    hazard_rate: hazard_rate
    failure_probability: failure_probability
    horizon: horizon
"""


def comparisons() -> Iterator[Comparison]:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "plan.yaml")).write_text(_SPEC)
        model = load(path)
        formula = model.formula("plan.resilience")
    random = np.random.default_rng(1)
    sets = {
        "recovery_time": random.uniform(0, 10, _SETS),
        "robustness": random.uniform(0, 1, _SETS),
        "failure_probability": random.uniform(0, 1, _SETS),
        "hazard_rate": random.uniform(0.001, 0.02, _SETS),
        "horizon": random.uniform(20, 50, _SETS),
    }
    ours = model.function("plan.resilience")
    theirs = sp.lambdify(sp.symbols(list(sets)), formula, "numpy", cse=True)
    yield Comparison(
        "planning-horizon resilience, 1e6 parameter sets",
        "`lambdify(cse=True)`",
        3,
        lambda: ours(**sets),
        lambda: theirs(**sets),
    )
