"""Evaporation, dead storage, minimum flows, rule curves, cascades and traces."""

import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec.compiler import InputError, load
from resilspec.compiler.compiled import Compiled
from resilspec.runtime.reservoirs import optimise
from resilspec.runtime.session import ModelWarning, session

pytestmark = pytest.mark.filterwarnings("ignore::resilspec.runtime.session.ModelWarning")

PARTS = ["start", "inflow", "evaporated", "min_flow", "release", "spill", "storage", "target"]
SHORT = "failure_sets: {short: lake.release < lake.target}\n"
RRV = "analyses:\n  a: {kind: rrv, failure_set: short%s}\n"
SIZED = "  y: {kind: firm_yield, reservoir: lake, %(k)s}\n  s: {kind: required_storage, reservoir: lake, %(k)s}\n"
RECORD = "series: {river: {values: [5, 1, 0.5, 0.2, 6, 9, 0.1, 0.2, 0.3, 3, 2.9, 8]}}"
GAPPED = RECORD[:-1] + ", need: {values: [null, 2, 3, 4, 1, null, 3, 4, 1, 2, 3, 2]}}"
DATED = """time_unit: day
series:
  river: {file: river.csv, column: flow, time: date, unit: cms}
  side: {file: side.csv, column: flow, time: date, unit: cms}
  pan: {file: side.csv, column: flow, time: date, unit: mm/day}"""
SEASONAL = """distributions: {side: {uniform: {min: 0, max: 1}}}
processes: {river: {seasonal: {distribution: lognormal, seasons: {wet: {mean: 4, sd: 1.5}, dry: {mean: 1, sd: 1}}}}}"""
DRAWN = "distributions: {side: {uniform: {min: 0, max: 1}}, river: {uniform: {min: 0, max: 6}}}"
OPTIMISED = "policy: {optimise: {loss: (lake.target - lake.release)^2, grid: 1}}"


def spec(lake, data=RECORD, upper="", keys="", sized=""):
    upper = f"  upper: {{{upper}}}\n" if upper else ""
    lake = lake if "inflow:" in lake.replace("missing_inflow", "") else f"inflow: river, {lake}"
    text = f"{data}\nreservoirs:\n  lake: {{{lake}}}\n{upper}{SHORT}{RRV % (keys and ', ' + keys)}"
    return text + (SIZED % {"k": f"{sized}, {keys}"} if sized else "")


@pytest.fixture(autouse=True)
def records(tmp_path):
    """The river runs for 2001 and 2002, and the side stream from March 2001 to June 2003."""
    random, found = np.random.default_rng(1), {}
    for name, first, end in (("river", "2001-01", "2003-01"), ("side", "2001-03", "2003-07")):
        months = np.arange(first, end, dtype="M8[M]")
        found[name] = np.round(random.lognormal(1.5, 0.9, months.size), 2)
        rows = "".join(f"{month}-01,{flow}\n" for month, flow in zip(months, found[name], strict=True))
        (tmp_path / f"{name}.csv").write_text("date,flow\n" + rows)
    days = np.arange("2001-01", "2001-03", dtype="M8[D]")
    (tmp_path / "daily.csv").write_text("date,flow\n" + "".join(f"{day},1\n" for day in days))
    return found


def by_fractions(inflows, capacities, target, dead, owed, depth, curves=()):
    """The area is 1 and a tenth of the storage."""
    rows, storage = [], capacities[0]
    for step, inflow in enumerate(inflows):
        start, capacity = storage, capacities[step % len(capacities)]
        inflow = max(inflow, -start)
        evaporated = min(depth * (1 + start / 10), start + inflow)
        available = max(start + inflow - evaporated - dead, 0)
        passed = min(owed, available)
        share = min([1] + [supply for below, supply in curves if below * capacity > start])
        release = min(share * target, available - passed)
        left = start + inflow - evaporated - passed - release
        storage = min(left, capacity)
        rows.append([start, inflow, evaporated, passed, release, left - storage, storage, target])
    return rows


@pytest.fixture(scope="module")
def cascade(tmp_path_factory):
    path = tmp_path_factory.mktemp("cascade") / "cascade.yaml"
    names = ["wet", "dry", "need", "dead", "owed", "depth", *(f"q{i}" for i in range(12))]
    shared = "target: need, dead_storage: dead, min_flow: owed, evaporation: depth, capacity: [dead + wet, dead + dry]"
    data = f"parameters: {dict.fromkeys(names, 1)}\nseries: {{river: {{values: {names[6:]}}}}}".replace("'", "")
    data += "\ncurves: {surface: {points: [[0, 1], [10, 2]], outside: extend}}"
    curves = "policy: {restrictions: [{below: 25%, supply: 50%}, {below: 50%, supply: 80%}]}"
    lake = f"inflow: river / 2 + upper.outflow, {shared}, area: surface, {curves}"
    path.write_text("spec: 1\n" + spec(lake, data, f"inflow: river, {shared}, area: 1 + upper.start / 10"))
    return Compiled(path)


def tenths(low, high):
    return st.integers(low, high).map(lambda n: Fraction(n, 10))


@pytest.mark.parametrize("path", ["small", "large"])
@given(
    st.lists(tenths(-10, 50), min_size=12, max_size=12),
    st.fixed_dictionaries(
        {"wet": tenths(0, 60), "dry": tenths(0, 60), "need": tenths(0, 30), "dead": tenths(0, 10)}
        | {"owed": tenths(0, 10), "depth": st.just(0) | tenths(-3, 8)}
    ),
)
def test_a_cascade_conserves_water_and_gives_what_fractions_give(cascade, path, flows, v):
    same = [v["dead"] + v["wet"], v["dead"] + v["dry"]], v["need"], v["dead"], v["owed"], v["depth"]
    upper = by_fractions(flows, *same)
    curves = [(Fraction(1, 4), Fraction(1, 2)), (Fraction(1, 2), Fraction(4, 5))]
    lake = by_fractions([q / 2 + row[3] + row[5] for q, row in zip(flows, upper, strict=True)], *same, curves)
    values = {name: float(x) for name, x in (v | {f"q{i}": q for i, q in enumerate(flows)}).items()}
    with session(path=path):
        for name, rows in {"lake": lake, **({"upper": upper} if path == "small" else {})}.items():
            found = cascade.trace(name, values).select(PARTS).to_numpy()
            assert found == pytest.approx(np.array(rows, dtype=float), abs=1e-12)
            assert found @ [1, 1, -1, -1, -1, -1, -1, 0] == pytest.approx(np.zeros(12), abs=1e-12)
            assert found[1:, 0].tolist() == found[:-1, 6].tolist()
    reliability = cascade.program.output("a.reliability").function(**values)
    assert reliability == pytest.approx(sum(row[4] == row[7] for row in lake) / 12)


def test_flows_depths_and_areas_take_their_units_and_dates(model_of, records):
    upper = "inflow: river, capacity: 0 ML, target: 0"
    lake = "inflow: side + upper.outflow, capacity: 900 Mm3, target: side / 2, min_flow: 1 cms"
    with pytest.warns(ModelWarning, match="only the 22 steps"):
        found = model_of(spec(f"{lake}, evaporation: 0.7 * pan, area: 300 ha", DATED, upper)).trace("lake")
    days = np.diff(np.arange("2001-03", "2003-02", dtype="M8[M]").astype("M8[D]")).astype(float)
    side, volume = records["side"][:22], days * 0.0864
    assert found["storage"].is_null().to_list() == [True] * 2 + [False] * 22
    wanted = [(side + records["river"][2:]) * volume, side / 2 * volume, volume, 0.7 * side * days * 0.003]
    assert (
        pytest.approx(np.array(wanted)) == found[2:].select("inflow", "target", "min_flow", "evaporated").to_numpy().T
    )


def test_a_list_of_months_starts_with_january_beside_a_mapping_that_does_not(model_of):
    target = ", ".join(f"{(9 + i) % 12 + 1}: 0 Mm3" for i in range(12))
    capacity = ", ".join(f"{month} Mm3" for month in range(1, 13))
    found = model_of(spec(f"target: {{{target}}}, capacity: [{capacity}]", DATED)).trace("lake")
    assert found["start"][0] == 1
    assert found["storage"][11:14].to_list() == [12, 1, 2]


def test_a_rule_sees_the_start_and_the_minimum_flow(model_of):
    lake = "capacity: 4, target: 3, min_flow: 0.5, policy: {rule: lake.start / 2 - lake.min_flow}"
    assert model_of(spec(lake)).trace("lake")["release"][:3].to_list() == [1.5, 1.5, 1]


def test_a_scaled_random_inflow_is_a_scaled_reservoir(model_of):
    def run(lake):
        return model_of(spec(lake, SEASONAL, keys="years: 500")).evaluate()["a"]

    assert run("inflow: river / 2, capacity: 2, target: 1.25") == pytest.approx(
        {k: v / 2 if "deficit" in k else v for k, v in run("capacity: 4, target: 2.5").items()}
    )


@pytest.mark.parametrize(
    ("curve", "areas"),
    [
        ("points: [[1000, 100], [3000, 200]]", [2, 2, 1.5, 1, 1]),
        ("points: [[1000, 100], [3000, 200]], outside: extend", [2.5, 2, 1.5, 1, 0.5]),
        ("points: [[0, 100], [2000, 100], [2000, 300], [4000, 500]]", [5, 4, 3, 1, 1]),
        ("points: [[0, 100], [3000, 200]], interpolation: step", [2, 2, 1, 1, 1]),
    ],
)
def test_the_area_follows_its_curve(model_of, curve, areas):
    inflows = [area / 10 - 1 for area in areas[:-1]]  # So that the storage falls by 1 in each step.
    data = (
        f"series: {{river: {{values: {[*inflows, 1]}, unit: Mm3}}}}\ncurves: {{s: {{{curve}, x_unit: ML, y_unit: ha}}}}"
    )
    found = model_of(spec("capacity: 4, target: 0, evaporation: 10 cm, area: s", data)).trace("lake")
    assert found["evaporated"].to_list() == pytest.approx([area / 10 for area in areas])


def test_memory_does_not_grow_with_the_years(model_of):
    lake = "inflow: side + upper.outflow, capacity: 3, target: 1, min_flow: 0.1"
    upper = "inflow: river, capacity: 3, target: 1, min_flow: 0.1"
    data, peaks = f"parameters: {{n: 1}}\n{SEASONAL}", []
    reliability = model_of(spec(lake, data, upper, "years: n")).function("a.reliability")
    reliability(n=60_000)
    for years in (140_000, 700_000):
        tracemalloc.start()
        reliability(n=years)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_sizing_by_hand(model_of):
    dry = "series: {river: {values: [0, 0, 0, 0]}, need: {values: [1, 2, 3, 2]}}"
    lake = "capacity: 10, dead_storage: 20%, min_flow: 0.5, evaporation: 0.25, area: 2, target: need"
    found = model_of(spec(lake, dry, sized="reliability: 1")).evaluate()
    assert (found["y"]["target_factor"], found["y"]["firm_yield"], found["s"]["capacity"]) == (0.5, 1, 15)
    found = model_of(spec("capacity: [8, 4], dead_storage: 1, target: 1", dry, sized="reliability: 1")).evaluate()
    assert (found["y"]["firm_yield"], found["s"]["capacity"]) == (1.5, 6)


RESTRICTED = "policy: {restrictions: [{below: [50%, 70%], supply: 0.8}, {below: [1.5, 30%], supply: 0.5}]}"
AUDITED = {
    "all on a record": spec(
        f"inflow: 0.9 * river, capacity: [6, 5], dead_storage: 0.5, min_flow: [0.1, 0.2], target: 2, {RESTRICTED}, "
        "evaporation: [-0.1, 0.3], area: surface",
        RECORD + "\ncurves: {surface: {points: [[0, 0], [2, 1], [6, 1.5]]}}",
        sized="reliability: 0.5",
    ),
    "gaps in a demand": spec(
        "capacity: 4, target: need, missing_inflow: interpolate, policy: {rule: lake.start}",
        GAPPED,
        sized="reliability: 0.5",
    ).split("  s: {")[0],
    "a cascade of flows": spec(
        "inflow: side + upper.outflow, capacity: 20 Mm3, target: 12 cms, evaporation: pan, area: 2 km2",
        DATED,
        "inflow: river, capacity: 9000 ML, target: 3 cms, min_flow: 0.1 * river",
    ).replace("short: lake.release < lake.target", "short: lake.start + lake.evaporated < upper.outflow"),
    "a random cascade": spec(
        "inflow: side + upper.release / 2, capacity: {dry: 3, wet: 2}, target: 1 + side, dead_storage: 10%",
        DRAWN,
        "inflow: river, capacity: 3, target: 2",
        "years: 6",
        "reliability: 0.7",
    ).split("  s: {")[0],
}


def doubted(report):
    return {name: v.status for name, v in report.verdicts() if v.status in ("FAILED", "not checked")}


@pytest.mark.parametrize("case", AUDITED)
@pytest.mark.slow
def test_the_audit_checks_everything(audit_of, case):
    assert not doubted(audit_of(AUDITED[case]))


def test_a_policy_that_does_not_settle_is_held_to_the_saving_that_it_admits(audit_of, monkeypatch):
    monkeypatch.setattr(optimise, "_IMPROVEMENTS", 1)
    text = spec(f"capacity: 4, target: 3, {OPTIMISED}", DRAWN, keys="years: 2", sized="reliability: 0.3")
    report = audit_of(text.split("  s: {")[0])
    assert not doubted(report)
    assert float(next(row.value for row in report.analyses[0].symbols if "own account" in row.meaning)) > 0.1
    real = optimise.optimised
    monkeypatch.setattr(optimise, "optimised", lambda *parts: replace(real(*parts), saving=0.0))
    ((name, status),) = doubted(audit_of(text.split("  y: {")[0])).items()
    assert "Bellman" in name
    assert status == "FAILED"


DAILY = "series: {river: {file: daily.csv, column: flow, time: date, unit: Mm3}}"
BASE, MEASURED = "capacity: 4, target: 3", "capacity: 4 Mm3, target: 3 Mm3"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (spec("capacity: [4, 1], target: 3, dead_storage: 2"), "must be from 0 to the capacity of 1, but is 2"),
        (spec(f"{BASE}, evaporation: 1"), "needs an 'area'"),
        (spec(f"{MEASURED}, area: 1 km2, evaporation: [{'9 mm, ' * 12}]", DAILY), "write a depth per time"),
        (spec(f"{MEASURED}, area: 1 km2, evaporation: 9", DAILY), "give it a unit"),
        (spec(f"{MEASURED}, area: 1, evaporation: 9 mm", DAILY), "needs a unit of area"),
        (spec(f"{MEASURED}, area: 1 km2, evaporation: 9 Mm3", DAILY), "'evaporation' must be a length"),
        (spec(f"{BASE}, area: lake.start - 3, evaporation: 1"), "negative or has no value at step 3"),
        (spec(f"{BASE}, min_flow: 10%"), "as in 10% * river"),
        (spec(f"{BASE}, area: lake.storage, evaporation: 1"), "may use only lake.start"),
        (spec(f"{BASE}, min_flow: -1"), "'min_flow' cannot be negative"),
        (spec("capacity: 4, target: river - 1"), "cannot be negative, but is -0.5 at step 3"),
        (spec("capacity: 4, target: need, missing_inflow: zero", GAPPED), "'need' has no value for 1 of"),
        (spec("capacity: [4, 3, 2], target: [1, 2]"), "2 seasons, but 3 values"),
        (spec(f"{BASE}, policy: {{restrictions: [{{below: 2, supply: 85}}]}}"), "'supply' must be from 0 to 1"),
        (spec(f"inflow: upper.spill, {BASE}", upper=f"inflow: lake.spill, {BASE}"), "lake -> upper -> lake"),
        (spec(f"inflow: 3, {BASE}"), "must use a series"),
        (spec(f"inflow: river + side, {BASE}", f"{RECORD}\n{SEASONAL.splitlines()[0]}"), "cannot use both"),
        (spec(f"{BASE}, min_flow: 1, {OPTIMISED}"), "cannot take 'min_flow'"),
        (
            spec(
                "capacity: c, target: 3, dead_storage: c / 9",
                f"parameters: {{c: 4}}\n{RECORD}",
                "",
                "",
                "reliability: 1",
            ),
            "use lake.capacity there",
        ),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(refusal, text, cause):
    message = refusal(text)
    assert cause in message
    assert "spec.yaml:" in message


def test_the_command_writes_the_table_that_the_model_gives(write_spec, command, tmp_path):
    path = write_spec(spec("capacity: size, target: 5 cms", f"parameters: {{size: 4 Mm3}}\n{DATED}"))
    assert command("eval", path, "--traces", tmp_path / "out", "--set", "size=9000 ML").status == 0
    written, model = pl.read_csv(tmp_path / "out" / "lake.csv", try_parse_dates=True), load(path)
    assert written.columns == ["time", *PARTS]
    assert written.equals(model.trace("lake", size=9))
    assert (str(written["time"][1]), written["start"][0]) == ("2001-02-01", 9)
    with pytest.raises(InputError, match="did you mean 'lake'"):
        model.trace("lak")
    with pytest.raises(InputError, match="must be one number"):
        model.trace("lake", size=[1, 2])
    assert "cannot write" in command("eval", path, "--traces", path).err
    (tmp_path / "lake.csv").write_text((tmp_path / "river.csv").read_text())
    path.write_text(path.read_text().replace("river.csv", "lake.csv"))
    assert "will not be overwritten" in command("eval", path, "--traces", tmp_path).err


def test_the_storage_is_drawn_with_its_rule_curves_and_failures(write_spec):
    compiled = Compiled(write_spec(AUDITED["all on a record"]))
    layers = {layer.label: layer.y for layer in compiled.charts({}, analyses=["a"])["a"][1].layers}
    with session():
        assert layers["storage"].tolist() == compiled.trace("lake", {})["storage"].to_list()
    assert layers["80% supplied below"][:2] == pytest.approx([3, 3.5])
    assert layers["50% supplied below"][:2] == pytest.approx([1.5, 1.5])
    assert {"failure", "capacity", "dead storage"} < layers.keys()


def test_a_long_run_is_drawn_closely_around_its_lowest_storage(write_spec):
    flows = [2] * 41 + [0] + [2] * 38
    text = spec("capacity: 4, target: [1, 1]", f"series: {{river: {{values: {flows}}}}}")
    storage = Compiled(write_spec(text)).charts({})["a"][2].layers[0]
    assert (storage.x.size, storage.x[storage.y.argmin()], storage.y.min()) == (16, 42, 3)
