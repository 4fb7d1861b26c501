import csv
import math
import re
from statistics import NormalDist

import mpmath
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec.workflows.experiments import layout, tables
from resilspec.workflows.experiments.statistics import STATISTICS, sobol_indices, summary

ISHIGAMI = """
spec: 1
time_unit: h
parameters:
  x: &any {value: 1, uncertainty: {uniform: {min: -pi, max: pi}}}
  y: *any
  z: *any
events: {e: {probability: (20 + sin(x) + 7 * sin(y)^2 + 0.1 * z^4 * sin(x)) / 50}}
analyses: {f: {kind: occurrence, of: e, times: 1}}
"""


def both_done(a, b, t):
    return 1 - (b * mpmath.exp(-a * t) - a * mpmath.exp(-b * t)) / (b - a)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_scenarios_and_a_grid_give_a_row_for_each_number(project):
    project.experiments("""
        a:
          spec: chain.yaml
          outputs: [recovery.probability, recovery.likelihood]
          scenarios: {usual: , "=1+1": {mended: 12 /day}}
          sweep: {found: [0.2, 0.3, 2]}
    """)
    assert not project.compute()
    table = project.table("a/results")
    assert table["point"].to_list() == np.arange(6).repeat(4).tolist()
    assert table["found"].to_list()[::4] == [0.2, 0.3, 2] * 2
    assert table["mended"].to_list()[::12] == [1 / 24, 0.5]
    numbers = table.filter(output="probability")
    expected = [float(both_done(*row)) for row in numbers.select("found", "mended", "at").rows()]
    assert numbers["value"].to_list() == pytest.approx(expected, rel=1e-12)
    assert table.filter(output="likelihood")["text"].to_list()[:2] == ["very likely", "likely"]
    written = rows_of(project.out / "a/results.csv")
    assert [float(row["value"]) for row in written if row["value"]] == numbers["value"].to_list()
    assert (table["scenario"][-1], written[-1]["scenario"]) == ("=1+1", "'=1+1")


def test_a_parameter_may_have_a_columns_name_and_move_the_axis(project):
    project.write("own.yaml", """
        spec: 1
        time_unit: h
        parameters: {value: 1, wait: 2 h}
        events: {e: {rate: value}}
        analyses: {f: {kind: occurrence, of: e, times: [1, wait]}}
    """)  # fmt: skip
    project.experiments("a: {spec: own.yaml, outputs: f.probability, sweep: {value: [1, 2], wait: [3, 4]}}")
    assert not project.compute()
    table = project.table("a/results")
    assert table["at"].to_list() == [1, 3, 1, 4] * 2
    assert table["value"].to_numpy() == pytest.approx(-np.expm1(-(table["value (parameter)"] * table["at"]).to_numpy()))


def test_samples_follow_their_distributions_and_are_summarised(project):
    project.experiments("""
        a: {spec: chain.yaml, outputs: recovery.probability, samples: 4096, scenarios: {free: , held: {found: 2}}}
    """)
    assert not project.compute()
    free, held = project.table("a/samples").partition_by("point")
    law = NormalDist(math.log(0.1), math.log(3) / NormalDist().inv_cdf(0.95))
    # A Sobol sample of 4096 has exactly one value in each 4096th of a distribution.
    assert sorted(int(law.cdf(math.log(x)) * 4096) for x in free["found"]) == list(range(4096))
    assert set(held["found"]) == {2}
    assert held["mended"].equals(free["mended"])
    values = np.array([float(both_done(a, b, 24)) for a, b in free.select("found", "mended").rows()])
    row = project.table("a/results").row(1, named=True)
    expected = [values.mean(), values.std(ddof=1), *np.percentile(values, [0, 1, 5, 25, 50, 75, 95, 99, 100]), 0]
    assert [row[name] for name in STATISTICS] == pytest.approx(expected, rel=1e-9)
    assert len(rows_of(project.out / "a/samples.csv")) == 8192


@given(st.lists(st.floats(-1e6, 1e6).map(lambda x: round(x, 6)), min_size=2, max_size=40), st.sampled_from([1, 1e-200]))
def test_a_summary_agrees_with_numpy_at_any_scale(values, scale):
    *found, undefined = summary(np.array([*values, np.nan, np.inf]) * scale)
    expected = [np.mean(values), np.std(values, ddof=1), *np.percentile(values, [0, 1, 5, 25, 50, 75, 95, 99, 100])]
    assert np.array(found) / scale == pytest.approx(expected, rel=1e-9, abs=1e-8)
    assert undefined == 2


def test_sobol_indices_of_the_ishigami_function(project):
    project.write("ishigami.yaml", ISHIGAMI)
    project.experiments(
        "a: {spec: ishigami.yaml, outputs: [f.probability, f.density], samples: 8192, sensitivity: true}"
    )
    assert not project.compute()
    v1, v2, v13 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
    table, constant = project.table("a/sensitivity").partition_by("quantity")
    for name, shares in (("first_order", [v1, v2, 0]), ("total", [v1 + v13, v2, v13])):
        known = np.array(shares) / (v1 + v2 + v13)
        assert table[name].to_numpy() == pytest.approx(known, abs=0.01)
        low, high = table[f"{name}_low"].to_numpy(), table[f"{name}_high"].to_numpy()
        assert ((low < known) & (known < high) & (high - low < 0.07)).all()
    assert constant["total"].null_count() == 3


def test_sobol_intervals_cover_95_percent_with_independent_samples():
    generator, hits = np.random.default_rng(1), np.zeros(2)
    for _ in range(1000):
        x, y, other_x, other_y = generator.normal(size=(4, 500))
        found = sobol_indices(x + 2 * y, other_x + 2 * other_y, other_x + 2 * y)
        hits += [found[1] < 0.2 < found[2], found[4] < 0.2 < found[5]]
    assert hits / 1000 == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("samples", [3000, 40_000], ids=["numpy", "numba"])
def test_the_bytes_depend_on_the_seed_and_not_on_the_shards(project, monkeypatch, samples):
    monkeypatch.setattr(layout, "_BLOCK_POINTS", 1024)
    project.experiments(f"""
        a: {{spec: chain.yaml, outputs: recovery.probability, samples: {samples}, sensitivity: true}}
        b: {{spec: chain.yaml, outputs: recovery.likelihood, sweep: {{found: {{from: 1e-3, to: 9, count: 2500}}}}}}
    """)

    def files(name, **options):
        assert not project.compute(project.root / name, **options)
        return {
            str(path.relative_to(project.root / name)): path.read_bytes() for path in (project.root / name).glob("?/*")
        }

    one, many, other = files("one", shards=1), files("many", shards=7), files("other", seed=1)
    assert one == many
    assert {name[0] for name in one if one[name] != other[name]} == {"a"}


def test_a_very_large_table_is_summarised_in_the_csv_which_says_so(project, monkeypatch):
    monkeypatch.setattr(tables, "CSV_ROWS", 10)
    project.experiments(
        "a: {spec: chain.yaml, outputs: recovery.probability, sweep: {found: {from: 1, to: 2, count: 9}}}"
    )
    assert not project.compute()
    first, _ = rows_of(project.out / "a/results.csv")
    assert "all 18 rows are in results.parquet" in first["note"]
    assert float(first["max"]) == project.table("a/results").filter(at=6)["value"].max()


def test_the_first_failing_sample_is_named_whatever_the_shards(project, monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_POINTS", 64)
    chain = (project.root / "chain.yaml").read_text()
    project.write("chain.yaml", chain.replace("min: 0.02", "min: -0.0002"))
    project.experiments("a: {spec: chain.yaml, outputs: recovery.probability, samples: 1024}")
    cause = project.compute(shards=1)["a"]
    assert cause == project.compute(shards=16)["a"]
    assert re.fullmatch(
        r"at sample \d+, with found = \S+ 1/h, mended = -\S+ 1/h: .*negative.*\(chain.yaml:6:\d+\)", cause
    )


def test_a_spec_that_changes_during_a_run_fails_its_jobs(project, capsys):
    from resilspec.workflows import jobs

    project.experiments("a: {spec: chain.yaml}")
    task = project.plan().tasks["compile", "chain"]
    project.write("chain.yaml", ISHIGAMI)
    assert jobs.main(str(project.out), task.stage, task.name, task.key) == 1
    assert "changed during the run" in capsys.readouterr().err


def test_elasticities_are_exact_at_equal_and_at_tiny_rates(project):
    project.experiments("""
        a:
          spec: chain.yaml
          outputs: [recovery.probability, recovery.most_likely_time]
          set: {mended: 0.1}
          scenarios: {apart: {found: 0.3}, equal: {found: 0.1}, tiny: {found: 1e-30, mended: 2e-30}}
          elasticities: true
    """)
    assert not project.compute()
    table = project.table("a/elasticities").filter(parameter="found")
    exact = table.filter(quantity="recovery.probability[1]")
    with mpmath.workdps(50):
        slope = mpmath.diff(lambda a: mpmath.log(both_done(a, mpmath.mpf("0.1"), 24)), mpmath.mpf("0.3"))
    # With equal rates each has half of the elasticity in t of the Erlang distribution.
    erlang = 2.4**2 * math.exp(-2.4) / (1 - 3.4 * math.exp(-2.4))
    assert exact["elasticity"].to_list() == pytest.approx([float(0.3 * slope), erlang / 2, 1], rel=1e-14)
    assert set(exact["method"]) == {"closed form"}
    mode = table.filter(quantity="recovery.most_likely_time").row(0, named=True)
    assert mode["method"] == "finite differences"
    assert mode["elasticity"] == pytest.approx(1 / math.log(3) - 1.5, rel=1e-6)


def test_elasticities_follow_derived_parameters_and_times_and_see_kinks(project):
    project.write("derived.yaml", """
        spec: 1
        time_unit: h
        parameters: {base: 0.1, cap: 0.2, rate: 2 * base, wait: 5}
        events: {e: {rate: rate}, capped: {rate: "min(rate, cap)"}}
        analyses:
          f: {kind: occurrence, of: e, times: wait}
          g: {kind: occurrence, of: capped, times: 5}
    """)  # fmt: skip
    project.experiments("""
        a:
          spec: derived.yaml
          outputs: [f.probability, g.probability]
          scenarios: {own: , held: {rate: 0.2}}
          elasticities: true
    """)
    assert not project.compute()
    table, whole = project.table("a/elasticities"), 1 / math.expm1(1)
    own, held = (
        dict(part["parameter", "elasticity"].rows())
        for part in table.filter(quantity="f.probability").partition_by("point")
    )
    assert own == pytest.approx({"base": whole, "cap": 0, "wait": whole}, rel=1e-14)
    assert held == pytest.approx({"base": 0, "cap": 0, "rate": whole, "wait": whole}, rel=1e-14)
    kinked = table.filter(pl.col("method") == "none: no derivative here", point=0)
    assert kinked["quantity", "parameter"].rows() == [("g.probability", "base"), ("g.probability", "cap")]


def test_tables_no_longer_asked_for_are_removed_but_a_users_file_stays(project):
    project.experiments("a: {spec: chain.yaml, outputs: recovery.probability, samples: 8, sensitivity: true}")
    assert not project.compute()
    project.experiments("a: {spec: chain.yaml, outputs: recovery.probability, samples: 16384}")
    assert not project.compute(stages=("tables", "report"))
    assert {path.name for path in (project.out / "a").iterdir()} == {
        "results.csv",
        "results.parquet",
        "samples.parquet",
    }
    (project.out / "a/samples.csv").write_text("mine")
    assert not project.compute(stages=("tables", "report"), seed=1)
    assert (project.out / "a/samples.csv").read_text() == "mine"
