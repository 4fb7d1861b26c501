"""Time and memory at a usual size and at ten times that. Each run is a whole process with an empty cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import FLOOD

_RUN = ["run", "study.yaml", "--out", "results", "--cores", "2"]
# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_MEASURED = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "resilspec.workflows", *sys.argv[1:]], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _chain(folder: Path, events: int) -> list[str]:
    rates = ", ".join(f"e{i}: {{rate: {1 + i % 7}.{i}}}" for i in range(events))
    chain = f"{{clocks: sequential, events: [{', '.join(f'e{i}' for i in range(events))}]}}"
    analysis = f"{{kind: occurrence, of: c, times: [1, {events}]}}"
    text = f"spec: 1\ntime_unit: h\nevents: {{{rates}}}\nevent_chains: {{c: {chain}}}\nanalyses: {{a: {analysis}}}\n"
    (folder / "spec.yaml").write_text(text)
    return ["eval", "spec.yaml"]


def _record(folder: Path, rows: int) -> list[str]:
    pl.DataFrame({"flow": np.random.default_rng(0).lognormal(size=rows).round(3)}).write_csv(folder / "flow.csv")
    (folder / "spec.yaml").write_text(
        "spec: 1\nseries: {flow: {file: flow.csv, column: flow}}\nfailure_sets: {low: flow < 0.3}\n"
        "severity_maps: {lack: 0.3 - flow}\nanalyses: {a: {kind: rrv, failure_set: low, severity: lack}}\n"
    )
    return ["eval", "spec.yaml"]


def _study(folder: Path, experiments: list[str]) -> list[str]:
    (folder / "flood.yaml").write_bytes(FLOOD.read_bytes())
    listed = "".join(f"  e{i}: {{spec: flood.yaml, {keys}}}\n" for i, keys in enumerate(experiments))
    (folder / "study.yaml").write_text(f"study: 1\nexperiments:\n{listed}")
    return _RUN


def _samples(folder: Path, count: int) -> list[str]:
    return _study(folder, [f"samples: {count}, outputs: [recovery.probability, recovery.stressed_probability]"])


def _experiments(folder: Path, count: int) -> list[str]:
    return _study(folder, [f"sweep: {{repair_rate: [0.01, 0.1, {1 + i}]}}" for i in range(count)])


_CASES: dict[str, tuple[Callable[[Path, int], list[str]], int]] = {
    "events in a chain (`eval`)": (_chain, 10),
    "rows in a CSV record (`eval`)": (_record, 1_000_000),
    "samples of the flood case, 10 probabilities each (`run`)": (_samples, 1_000_000),
    "experiments in a study (`run`)": (_experiments, 5),
}


def _measured(prepare: Callable[[Path, int], list[str]], size: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _MEASURED, *prepare(Path(folder), size)]
        start = time.perf_counter()
        peak = subprocess.check_output(command, cwd=folder, env=os.environ | {"RESILSPEC_CACHE": f"{folder}/cache"})
        return f"{size:,} | {time.perf_counter() - start:.1f} s | {int(peak) / 1024:.0f} MB"


def report() -> None:
    print("\n| what grows | size | time | memory | size | time | memory |\n|---|--:|--:|--:|--:|--:|--:|")
    for name, (prepare, size) in _CASES.items():
        print(f"| {name} | {_measured(prepare, size)} | {_measured(prepare, 10 * size)} |", flush=True)
