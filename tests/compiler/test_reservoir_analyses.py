import calendar
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from resilspec.compiler import load
from resilspec.compiler.compiled import Compiled
from resilspec.runtime.numerics.standard_errors import jackknife
from resilspec.runtime.reservoirs import operation, optimise, simulation, sizing
from resilspec.runtime.rrv import scan
from resilspec.runtime.session import ModelWarning

pytestmark = pytest.mark.filterwarnings("ignore::resilspec.runtime.session.ModelWarning")

RECORD = "series: {river: {values: [5, 1, 0.5, 0.2, 6, 9, 0.1, 0.2, 0.3, 3, 2.9, 8]}}"
GAPPED = "series: {river: {values: [null, 4, null, 0, 0]}}"
FLOWS = "time_unit: day\nseries: {river: {values: [1, 0, 0], unit: cms}}"
SEASONAL = (
    "processes: {river: {seasonal: {distribution: lognormal, seasons: {winter: {mean: 4, sd: 1.5, "
    "flow_correlation: 0.6}, summer: {mean: 2.5, sd: 1, flow_correlation: 0.65}}}}}"
)
HEDGING = "capacity: 4, target: [0.5, 4.5], policy: {optimise: {loss: deficit^2, seasons: summer, grid: 0.5}}"
MONTHLY = "series: {river: {file: river.csv, column: flow, time: date, unit: cms}}"


def spec(inflow=RECORD, lake="capacity: 4, target: 3", keys="", fails="lake.release < lake.target", more=""):
    return (
        f"{inflow}\nreservoirs:\n  lake: {{inflow: river, {lake}}}\nfailure_sets:\n  short: {fails}\n"
        "severity_maps: {deficit: lake.target - lake.release}\n"
        f"analyses:\n  a: {{kind: rrv, failure_set: short, severity: deficit, {keys}}}\n{more}\n"
    )


@pytest.fixture
def results(model_of):
    return lambda *parts, **named: model_of(spec(*parts, **named)).evaluate()["a"]


@pytest.fixture
def monthly(tmp_path):
    """Flows in m3/s for 2001 to 2020."""
    flows = np.round(np.random.default_rng(1).lognormal(2, 0.7, (20, 12)), 2)
    rows = [f"{2001 + y}-{m + 1:02}-01,{flows[y, m]}" for y in range(20) for m in range(12)]
    (tmp_path / "river.csv").write_text("date,flow\n" + "\n".join(rows))
    return flows


def test_the_standard_policy_by_hand(results):
    found = results(lake="capacity: 4, target: {a: 3, b: 3, c: 3}")
    # Steps 3, 4, 8, 9 and 11 fall short, by 0.5, 2.8, 1.7, 2.7 and 0.1.
    wanted = {
        "reliability": 7 / 12,
        "resiliency": 0.6,
        "vulnerability": 5.6 / 3,
        "volumetric_reliability": 1 - 7.8 / 36,
    }
    wanted |= {"deficit_per_stay": 2.6, "max_deficit_per_stay": 4.4, "annual_reliability": 0, "water_years": 4}
    wanted["sustainability_index"] = 7 / 12 * 0.6 * (1 - 5.6 / 9)
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-13)


def test_just_enough_water_is_no_failure(results):
    dry = f"series: {{river: {{values: {[0] * 1001}}}}}"
    assert results(dry, "capacity: 100, target: 0.1")["failure_probability"] == 1 / 1001
    assert results(dry, "capacity: 100, target: 0.1", fails="lake.storage < 0.3")["max_failure_duration"] == 4


@pytest.mark.parametrize(("start", "met"), [("2", 2), ("50%", 4), ("fill", 2), ("lake.capacity / 8", 1), ("0", 0)])
def test_initial_storage(results, start, met):
    dry = f"parameters: {{fill: 25%}}\nseries: {{river: {{values: {[0] * 10}}}}}"
    assert results(dry, f"capacity: 8, target: 1, initial_storage: {start}")["reliability"] == met / 10


@pytest.mark.parametrize(("choice", "steps", "supplied"), [("skip", 3, 5), ("zero", 4, 5), ("interpolate", 4, 7)])
def test_gaps_are_filled_as_asked(model_of, choice, steps, supplied):
    with pytest.warns(ModelWarning, match="no inflow for 1 of its 5 steps, the first at step 3"):
        found = model_of(spec(GAPPED, f"capacity: 2, target: 3, missing_inflow: {choice}")).evaluate()["a"]
    assert (found["steps"], found["missing_steps"]) == (steps, 5 - steps)
    assert found["volumetric_reliability"] == pytest.approx(supplied / (3 * steps))


def test_flows_become_volumes_by_the_step(results):
    found = results(FLOWS, "capacity: 100 ML, target: 1000 L/s, step: 1 day")
    assert found["max_severity"] == pytest.approx(2 * 86.4 - 100)


def test_months_have_their_own_lengths_targets_and_years(results, monthly):
    targets = {calendar.month_abbr[m]: 2 + m / 2 for m in (*range(7, 13), *range(1, 7))}
    lake = "capacity: 0 Mm3, water_year_starts: 4, target: {" + ", ".join(f"{m}: {v} cms" for m, v in targets.items())
    found = results(MONTHLY, lake + "}")
    days = np.array([[calendar.monthrange(y, m)[1] for m in range(1, 13)] for y in range(2001, 2021)])
    short = np.maximum(2 + np.arange(1, 13) / 2 - monthly, 0) * days * 0.0864
    assert found["mean_severity"] == pytest.approx(short.mean(), rel=1e-12)
    assert found["annual_reliability"] == np.mean(short.ravel()[3:-9].reshape(19, 12).sum(axis=1) == 0)
    assert results(MONTHLY, lake + "}", "season: August")["reliability"] == np.mean(short[:, 7] == 0)


def test_a_rule_may_go_through_a_severity_map_and_exceed_the_target(model_of):
    text = spec(lake="capacity: 4, target: 3, policy: {rule: half}").replace(
        "{deficit", "{half: lake.available / 2, deficit"
    )
    storage, releases = 4, []
    for inflow in [5, 1, 0.5, 0.2, 6, 9, 0.1, 0.2, 0.3, 3, 2.9, 8]:
        releases.append((storage + inflow) / 2)
        storage = min(releases[-1], 4)
    assert model_of(text).evaluate()["a"]["volumetric_reliability"] == pytest.approx(np.minimum(releases, 3).mean() / 3)


def test_a_reservoir_runs_before_the_series_beside_it_starts(results, tmp_path):
    (tmp_path / "river.csv").write_text("year,v\n" + "".join(f"{year},0\n" for year in range(2000, 2006)))
    (tmp_path / "need.csv").write_text("year,v\n2002,1\n2003,\n2004,1\n2005,0\n2006,1\n")
    both = "series:" + "".join(f"\n  {n}: {{file: {n}.csv, column: v, time: year}}" for n in ("river", "need"))
    found = results(both, "capacity: 4, target: 1", fails="lake.release < need")
    assert (found["steps"], found["missing_steps"], found["failure_count"], found["water_years"]) == (3, 1, 1, 3)


def test_blocks_join_without_a_seam(results, monthly, monkeypatch):
    arguments = MONTHLY, "capacity: 10 Mm3, target: 9 cms", "min_steps: 2, horizon_steps: 3"
    whole, random = results(*arguments), results(SEASONAL, HEDGING, "years: 400")
    real = simulation.System.blocks
    monkeypatch.setattr(simulation.System, "blocks", lambda s, watch, *rest: real(s, replace(watch, block=7), *rest))
    assert results(*arguments) == pytest.approx(whole, rel=1e-12)
    assert results(SEASONAL, HEDGING, "years: 400") == pytest.approx(random, rel=1e-12)


def test_a_fitted_process_has_the_records_moments(model_of, monthly):
    model = model_of(
        f"{MONTHLY}\nprocesses: {{p: {{seasonal: {{distribution: lognormal, fit: river}}}}}}\n"
        "failure_sets: {low: p < 5}\nanalyses: {a: {kind: rrv, failure_set: low, season: mar, years: 40000}}"
    )
    variance = np.log1p(monthly[:, 2].var(ddof=1) / monthly[:, 2].mean() ** 2)
    below = NormalDist(np.log(monthly[:, 2].mean()) - variance / 2, np.sqrt(variance)).cdf(np.log(5))
    assert model.evaluate()["a"]["failure_probability"] == pytest.approx(below, abs=0.01)


def test_markov_inflows_without_storage_keep_the_chains_measures(results):
    chain = "processes: {river: {markov: {states: {dry: 1, wet: 5}, transitions: [[0.7, 0.3], [0.1, 0.9]]}}}"
    found = results(chain, "capacity: 0, target: 3")
    assert (found["reliability"], found["resiliency"]) == pytest.approx((0.75, 0.3), abs=0.012)


def test_analyses_share_one_optimisation_and_one_simulation(model_of, monkeypatch):
    calls = []
    for owner, name in ((optimise, "optimised"), (operation.Operation, "advance")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real, name=name: calls.append(name) or real(*a))
    more = "  b: {kind: rrv, failure_set: short, season: summer, years: 300}"
    found = model_of(spec(SEASONAL, HEDGING, "years: 500", more=more)).evaluate()
    assert calls == ["optimised", "advance"]
    assert (found["a"]["steps"], found["b"]["steps"]) == (1000, 300)


def test_an_analysis_may_use_the_output_of_another_on_the_same_reservoir(model_of):
    more = "  b: {kind: rrv, failure_set: worse}"
    text = spec(fails="deficit > 0\n  worse: deficit > a.vulnerability", more=more)
    assert model_of(text).evaluate()["b"]["failure_probability"] == 2 / 12


def test_parameters_broadcast(model_of):
    model = model_of(spec(f"parameters: {{size: 4}}\n{RECORD}", "capacity: size, target: 3"))
    assert model.evaluate(size=np.array([0, 4, 100]))["a"]["reliability"].tolist() == [5 / 12, 7 / 12, 1]


@pytest.mark.parametrize(("beta", "reliability", "loss"), [(0.5, 0.89, 0.02), (2, 0.62, 0.0067)])
def test_the_published_reservoir(specs, beta, reliability, loss):
    with pytest.warns(ModelWarning, match="depends on the grid"):
        found = load(specs / "reservoir_1982.yaml").evaluate(beta=beta, simulated_years=100_000)
    assert found["supply"]["reliability"] == pytest.approx(reliability, abs=0.02)
    assert found["squared"]["mean_severity"] == pytest.approx(loss, rel=0.15)


def test_required_storage_without_failure_is_the_sequent_peak(model_of):
    more = "  s: {kind: required_storage, reservoir: lake, reliability: 1}\n"
    found = model_of(spec(more=more + "  y: {kind: firm_yield, reservoir: lake, reliability: 1}")).evaluate()
    assert found["s"]["capacity"] == 8.5
    assert found["y"]["firm_yield"] == 1.53333  # (4 + 0.1 + 0.2 + 0.3) / 3, rounded down.


@pytest.mark.parametrize("policy", ["standard", "{rule: lake.target if lake.available > 12 Mm3 else lake.target / 2}"])
@pytest.mark.parametrize(("measure", "output"), [("time", ""), ("annual", "annual_"), ("volumetric", "volumetric_")])
def test_answers_meet_the_reliability_and_their_neighbours_do_not(model_of, monthly, policy, measure, output):
    asked = f"reservoir: lake, reliability: 0.9, measure: {measure}"
    more = f"  y: {{kind: firm_yield, {asked}}}\n  s: {{kind: required_storage, {asked}}}"
    start = f"parameters: {{size: 20 Mm3, demand: 8 cms}}\n{MONTHLY}"
    model = model_of(spec(start, f"capacity: size, target: demand, policy: {policy}", more=more))
    found, reached = model.evaluate(), model.function(f"a.{output}reliability")
    size, demand = found["s"]["capacity"], found["y"]["firm_yield"]
    assert reached(size=size) == found["s"]["reliability"] >= 0.9 > reached(size=size * (1 - 1e-5))
    assert reached(demand=demand) == found["y"]["reliability"] >= 0.9 > reached(demand=demand * (1 + 1e-5))


def test_the_search_looks_past_a_dip_in_reliability(model_of):
    rule = "policy: {rule: 0 if 2 < lake.target < 3.5 else lake.target}"
    steady = "series: {river: {values: [4, 4, 1, 4]}}"
    more = "  y: {kind: firm_yield, reservoir: lake, reliability: 0.75}"
    assert model_of(spec(steady, f"capacity: 0, target: 1, {rule}", more=more)).evaluate()["y"]["firm_yield"] == 4


def test_a_reliability_that_no_capacity_reaches(model_of):
    more = "  s: {kind: required_storage, reservoir: lake, reliability: 1}"
    with pytest.warns(ModelWarning, match="no capacity reaches"):
        found = model_of(spec(lake="capacity: 4, target: 3, initial_storage: 0", more=more)).evaluate()
    assert found["s"]["capacity"] is None


def test_charts(write_spec):
    more = "  y: {kind: firm_yield, reservoir: lake, reliability: 0.9, years: 50}"
    charts = Compiled(write_spec(spec(SEASONAL, HEDGING, "years: 400", more=more))).charts({})
    *_, policy, lengths = charts["a"]
    assert (policy.layers[0].y <= policy.layers[0].x).all()
    assert len(policy.layers) == 3
    assert lengths.layers[0].y.sum() > 0
    assert charts["y"][0].layers[0].x.size > 10


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (spec(GAPPED), "the storage after a gap is unknown"),
        (spec(lake="capacity: -1, target: 3"), "'capacity' cannot be negative"),
        (spec(lake="capacity: 4, target: 3, initial_storage: 5"), "from 0 to the capacity of 4"),
        (spec(lake="capacity: 4 Mm3, target: 3"), "'river' has no unit"),
        (spec(lake="capacity: 4, target: 3, policy: standart"), "did you mean 'standard'"),
        (spec(lake="capacity: 4, target: 3, policy: {rule: lake.storage}"), "a rule cannot use 'lake.storage'"),
        (spec(lake="capacity: 4, target: 3, policy: {rule: sqrt(lake.inflow - 2)}"), "no value at step 2"),
        (spec(fails="lake.relase < 3"), "did you mean 'release'"),
        (spec(keys="years: 10"), "'river' is a record"),
        (spec(keys="season: july"), "'season' needs dates"),
        (spec(FLOWS, "capacity: 4 ML, target: 3 ML"), "the length of a step is needed"),
        (spec(FLOWS, "capacity: 4, target: 3 ML"), "the capacity needs a unit of volume"),
        (spec(FLOWS, "capacity: 4 ML, target: 3, step: 1"), "could be in cms or in ML"),
        (spec(MONTHLY, "capacity: 4 ML, target: {wet: 1 ML, dry: 2 ML}"), "not made of these 2 seasons"),
        (spec(SEASONAL, "capacity: 4, target: {winter: 1}"), "none for summer"),
        (spec(SEASONAL, keys="season: sumer"), "did you mean 'summer'"),
        (spec(SEASONAL, keys="years: 1e12"), "'years' must be a whole number"),
        (spec(SEASONAL.replace("0.65", "-0.95")), "have a correlation between"),
        (spec(SEASONAL, HEDGING.replace("deficit^2", "1 / lake.release")), "no finite value for a release of 0"),
        (spec(SEASONAL + "\nseries: {s: {values: [1]}}", fails="lake.release < s"), "cannot use both"),
        (
            spec(
                f"parameters: {{size: 4}}\n{RECORD}",
                "capacity: size, target: 3, initial_storage: size / 2",
                more="  s: {kind: required_storage, reservoir: lake, reliability: 1}",
            ),
            "use lake.capacity there",
        ),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(refusal, monthly, text, cause):
    assert cause in refusal(text)


def sized(keys):
    return (
        f"  y: {{kind: firm_yield, reservoir: lake, {keys}}}\n  s: {{kind: required_storage, reservoir: lake, {keys}}}"
    )


def doubted(report):
    return [name for name, verdict in report.verdicts() if verdict.status in ("FAILED", "not checked")]


OPTIMISED = "policy: {optimise: {loss: deficit^2, grid: %s}}"
CHAIN = (
    "time_unit: yr\nprocesses: {river: {markov: {states: {once: 9, wet: 5, dry: 0.3, usual: 2}, transitions: "
    "[[0, 1, 0, 0], [0, 0.5, 0.2, 0.3], [0, 0.2, 0.5, 0.3], [0, 0.3, 0.3, 0.4]]}}}"
)
GAMMA = (
    "distributions: {g: {gamma: {shape: 3, scale: 1}}, need: {discrete: {values: [2, 3], probabilities: [0.5, 0.5]}}}\n"
    "processes: {river: {ar1: {distribution: g, correlation: 0.4}}}"
)
FITTED = MONTHLY.replace("river:", "gauge:") + "\nprocesses: {river: {seasonal: {distribution: lognormal, fit: gauge}}}"
BESIDE = (
    "time_unit: yr\nseries: {river: {values: [null, 4, null, 0, 0, 5, 1, 0.5, 0.2, 6, 9, 0.1, 0.2]}, "
    "need: {values: [1, 2, 3, 4, 1, 2, 3, 4, 1, 2, 3, null, 4]}}"
)
AUDITED = {
    "a record": spec(more=sized("reliability: 0.8")),
    "a rule over gaps": spec(
        GAPPED,
        "capacity: 2, target: 3, initial_storage: 50%, missing_inflow: interpolate, policy: {rule: lake.available / 2}",
        more=sized("reliability: 0.8, measure: volumetric"),
    ),
    "years of 2.5 steps": spec(
        BESIDE, "capacity: 2, target: 3, step: 0.4 yr, missing_inflow: skip", fails="lake.target > need"
    ).replace(", severity: deficit", ""),
    "months, optimised": spec(
        MONTHLY,
        f"capacity: 20 Mm3, target: 9 cms, {OPTIMISED % '10 Mm3'}",
        "season: [jul, aug, nov]",
        more="  y: {kind: firm_yield, reservoir: lake, reliability: 0.5, measure: annual}",
    ),
    "seasonal flows": spec(
        SEASONAL,
        "capacity: 3, target: [1, 5], water_year_starts: summer",
        "years: 120, severity_scale: 5, horizon_steps: 4",
        more="  y: {kind: firm_yield, reservoir: lake, reliability: 0.8, years: 120, measure: annual}",
    ),
    "fitted flows": spec(FITTED, "capacity: 5 Mm3, target: 9 cms", "years: 8, min_steps: 2"),
    "a chain": spec(CHAIN, f"capacity: 3.3, target: 2.2, step: 3 months, {OPTIMISED % 0.2}", "years: 30"),
    "gamma flows": spec(GAMMA, f"capacity: 3, target: 2.8, {OPTIMISED % 1}", "years: 60", fails="lake.release < need"),
}


@pytest.mark.parametrize("case", AUDITED)
@pytest.mark.slow
def test_the_audit_checks_everything(audit_of, monthly, case):
    report = audit_of(AUDITED[case])
    assert not doubted(report)
    # A symbol that stood for two things would have both meanings in its row.
    assert not [row for analysis in report.analyses for row in analysis.symbols if "; " in row.meaning]


def test_the_audit_catches_a_policy_that_is_not_the_best(audit_of, monkeypatch):
    real = optimise._Year._candidates
    monkeypatch.setattr(optimise._Year, "_candidates", lambda *a: (releases[-1:] for releases in real(*a)))
    (failed,) = doubted(audit_of(spec(SEASONAL, HEDGING, "years: 20")))
    assert "Bellman's recursion for lake" in failed


def test_the_audit_catches_a_search_that_stops_short(audit_of, monkeypatch):
    monkeypatch.setattr(sizing._Search, "meets", lambda search, value: search.reliability(value) >= 0.9)
    failed = " ".join(doubted(audit_of(AUDITED["a record"])))
    assert "y.firm_yield" in failed
    assert "s.capacity" in failed


def test_the_audit_catches_a_wrong_standard_error(audit_of, monkeypatch):
    monkeypatch.setattr(scan, "jackknife", lambda *parts: 1.001 * jackknife(*parts))
    (failed,) = doubted(audit_of(spec(SEASONAL, "capacity: 3, target: [1, 5]", "years: 20")))
    assert "Standard errors" in failed


def test_an_inflow_of_two_values_gives_morans_dam(results):
    # The storage goes up by 1 in a wet step and down by 1 in a dry one. It is empty, at 1 or full as 4 : 6 : 9.
    found = results(
        "distributions: {river: {discrete: {values: [0, 2], probabilities: [0.4, 0.6]}}}", "capacity: 2, target: 1"
    )
    assert (found["reliability"], found["resiliency"]) == pytest.approx((1 - 0.4 * 4 / 19, 0.6), abs=0.01)


@pytest.mark.parametrize(("unit", "drawn"), [("Mm3", "each day"), ("Mm3/month", None)])
def test_volumes_by_month_on_a_daily_record(tmp_path, write_spec, audit_of, unit, drawn):
    days = np.arange("2001-01", "2001-03", dtype="M8[D]")
    (tmp_path / "river.csv").write_text("date,flow\n" + "".join(f"{day},0\n" for day in days))
    lake = f"capacity: 59 Mm3, target: [{', '.join([f'2 {unit}'] * 12)}]"
    path = write_spec(spec(MONTHLY, lake, more="  y: {kind: firm_yield, reservoir: lake, reliability: 1}"))
    found = Compiled(path).program.evaluate({})
    assert any("drawn in full each day of its month" in problem.cause for problem in found.warnings) == bool(drawn)
    assert found.results["y"]["firm_yield"] == pytest.approx(1 if drawn else 365.25 / 12, rel=1e-5)
    assert found.results["y"].get("drawn") == drawn
    assert not audit_of(path).failures
