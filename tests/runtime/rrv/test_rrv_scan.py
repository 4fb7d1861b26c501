"""The streaming scan, against the definitions applied to a list."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec.runtime.errors import InputError, Source
from resilspec.runtime.kernels import Expression
from resilspec.runtime.rrv import pictures
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.scan import Scan, standard_errors
from resilspec.runtime.session import session

PLACE = Source("spec.yaml").at(7)


def short(x):
    return x < 5


def root_of_deficit(x):
    return np.sqrt(5 - x) - 1


def logarithm(x):
    return np.log(x)


def criterion(least=1, horizon=0, severity=root_of_deficit):
    return Criterion(("x",), Expression(short), Expression(severity), PLACE, least, horizon)


def scanned(values, wanted, path, cuts=()):
    with session(path=path):
        scan = Scan(wanted, len(values))
        for part in np.split(np.array(values, dtype=float), sorted(cuts)):
            scan.feed([part])
            scan.end_batch()
        return scan.finish()


def by_definition(values, least, horizon):
    marks, stays = "", []
    for kind, run in groupby(values, lambda x: "-" if np.isnan(x) else "F" if x < 5 else "S"):
        run = list(run)
        counts = kind == "F" and len(run) >= least
        marks += ("S" if kind == "F" and not counts else kind) * len(run)
        stays += [[(5 - x) ** 0.5 - 1 for x in run]] if counts else []
    windows = [marks[i : i + horizon] for i in range(len(marks) - horizon + 1)]
    return {
        "steps": marks.count("S") + marks.count("F"),
        "failed": marks.count("F"),
        "missing_steps": marks.count("-"),
        "stays": len(stays),
        "peaks": sum(map(max, stays)),
        "severity": sum(map(sum, stays)),
        "max_failure_duration": max(map(len, stays), default=np.nan),
        "max_severity": max(map(max, stays), default=np.nan),
        "max_severity_per_stay": max(map(sum, stays), default=np.nan),
        "windows": sum("-" not in window for window in windows),
        "clear_windows": windows.count("S" * horizon),
    }


def agrees(tally, expected):
    return {name: getattr(tally, name) for name in expected} == pytest.approx(expected, nan_ok=True, abs=1e-9)


@pytest.mark.parametrize("path", ["small", "large"])
@given(
    st.lists(st.sampled_from([0.0, 3.0, 4.5, 4.9, 5.0, 8.0, np.nan]), min_size=1, max_size=60),
    st.integers(1, 4),
    st.integers(1, 5),
    st.lists(st.integers(0, 60), max_size=8),
)
def test_any_cutting_into_blocks_gives_the_definitions(path, values, least, horizon, cuts):
    tally = scanned(values, criterion(least, horizon), path, cuts)
    assert agrees(tally, by_definition(values, least, horizon))
    assert sum(n * count for n, count in tally.lengths.items()) == tally.failed
    assert agrees(tally, {name: batches.sum() for name, batches in tally.batches.items()})


@pytest.mark.parametrize("path", ["small", "large"])
def test_stays_longer_than_a_block_and_as_many_as_fit_in_one(path):
    random = np.random.default_rng(0)
    values = np.concatenate([np.tile([1.0, 9.0], 66_000), random.uniform(0, 5, 140_000), random.uniform(0, 9, 5000)])
    assert agrees(scanned(values, criterion(1, 3), path), by_definition(values.tolist(), 1, 3))


@pytest.mark.parametrize("path", ["small", "large"])
@pytest.mark.parametrize("bad", [-1, 0])
def test_a_severity_with_no_value_in_the_failure_set_is_located(path, bad):
    with pytest.raises(InputError, match=f"spec.yaml:7:1: the severity has no finite value at x = {bad},"):
        scanned([7, 2, bad, 3, 8, 1], criterion(severity=logarithm), path)


def test_standard_errors_allow_for_serial_correlation():
    # Each draw is held for 20 steps, so there are a twentieth as many independent ones as steps.
    values = np.repeat(np.random.default_rng(1).uniform(0, 10, 20_000), 20)
    tally = scanned(values, criterion(), "small", range(2000, values.size, 2000))
    errors = standard_errors(("share",), Expression(np.divide), ((tally, "failed"), (tally, "steps")))
    assert errors.share == pytest.approx(0.5 / 20_000**0.5, rel=0.15)


def test_the_picture_shades_the_stays_that_count():
    with session():
        band, line = pictures.shaded("", [np.array([7, 1, 8, 2, 3, 9.0])], None, criterion(2), "x", [0]).layers
    assert band.x[:2].tolist() == [4, 6]
    assert (band.y[0], band.upper[0], len(band.x), len(line.x)) == (1, 9, 3, 6)


def test_a_long_record_is_thinned_but_keeps_its_extremes():
    values = np.full(300_000, 7.0)
    values[123_456], values[:1000] = 1.0, np.nan
    with session():
        band, line = pictures.shaded("", [values], None, criterion(), "x", [0]).layers
    assert len(line.x) <= 2000
    assert np.nanmin(line.y) == 1
    assert band.x[0] <= 123_457 <= band.x[1] == band.x[0] + 300
