"""The statements that open the report, against values that are known."""

import html
import re

import pytest

from resilspec.compiler.compiled import Compiled
from resilspec.runtime.decisions import optimising
from resilspec.workflows.report.page import _distinct
from resilspec.workflows.report.section import section_html
from resilspec.workflows.report.wording import amount, in_other_words, listed
from resilspec.workflows.study.folder import Folder

STAGES = ("compile", "tables", "elasticities", "section", "report")
HOSTILE = "<script>{0}{{ 1 }}$a^$ & co"
MODEL = """
spec: 1
time_unit: yr
parameters:
  x: {value: 2, uncertainty: {uniform: {min: 0, max: 10}}}
  y: {value: 1, uncertainty: {uniform: {min: 0, max: 2}}}
  p: 0.1
  height: 1 m
events: {a: {probability: p}, b: {probability: 0.2}, c: {probability: 0.05}}
gates: {down: {any: [a, b, c]}}
analyses:
  total: {kind: value, of: x + y}
  cube: {kind: value, of: x / y^3}
  product: {kind: value, of: x * y}
  tree: {kind: occurrence, of: down, times: [1 day, 4 days]}
  cost: {kind: value, of: 1e6 USD * (height / 1 m + 9 m / height)}
  design: {kind: optimise, over: {height: [1 m, 8 m]}, minimise: cost.value}
  root: {kind: solve, for: height, between: [1 m, 2 m], so_that: height == x * 1 m}
"""
EXPERIMENTS = f"""
plain: {{spec: model.yaml, outputs: [tree, cost, design]}}
tie: {{spec: model.yaml, outputs: tree, set: {{p: 0.2}}}}
no solution: {{spec: model.yaml, outputs: root, set: {{x: 5}}}}
sampled: {{spec: model.yaml, outputs: total, samples: 4096, sensitivity: true}}
slopes: {{spec: model.yaml, outputs: [cube, product], elasticities: true}}
swept: {{spec: model.yaml, outputs: [cost, total, tree], sweep: {{height: {{from: 1 m, to: 6 m, count: 501}}}}}}
partly: {{spec: model.yaml, outputs: root, sweep: {{x: [1.25, 1.5, 3]}}}}
turning: {{spec: model.yaml, outputs: tree, sweep: {{p: [0.1, 0.2, 0.3, 0.4, 0.5]}}}}
rows: {{spec: model.yaml, outputs: total, each: assets.csv}}
named: {{spec: model.yaml, outputs: [total, tree], scenarios: {{"{HOSTILE}": {{p: 0.5}}, usual: {{x: 3}}}}}}
"""


def top_of(project):
    page = (project.out / "report.html").read_text(encoding="utf-8")
    return page[page.index("<header") : page.index("</header>")]


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


@pytest.fixture(scope="module")
def found(shared_project):
    """The top of the report, and each experiment's part of it in plain words."""
    shared_project.write("model.yaml", MODEL)
    shared_project.write("assets.csv", f"name,x\nQuay,4\n{HOSTILE},9\nMill,0.5\nFord,0.5\n")
    shared_project.experiments(EXPERIMENTS)
    assert not shared_project.compute(stages=STAGES)
    top = top_of(shared_project)
    articles = [words(article).partition(" ")[2] for article in re.findall("<article>(.*?)</article>", top, re.S)]
    return {"top": top, **dict(zip(shared_project.plan().experiments, articles, strict=True))}


@pytest.mark.parametrize(
    ("experiment", "statement"),
    [
        ("plain", "Best height 3 m the other analyses are for height = 1 m Least cost 6 million USD"),
        ("plain", "Cost 10 million USD"),
        # 1 - 0.9 * 0.8 * 0.95 is 0.316. Without b it is 0.145, and without a 0.24.
        ("plain", "Probability of “down” by 4 days 31.6%"),
        ("plain", "Weakest link at 4 days b without it the probability is 54.1% lower; next: a (24.1%)"),
        ("tie", "Weakest link at 4 days a and b a tie: without it the probability is 38.8% lower; next: c"),
        ("no solution", "Value of height at which height = x * 1 m undefined"),
        ("no solution", "has no solution for height from 1 to 2"),
        # The sum is a trapezium, whose 5% point is the root of 2. The variances are as 100 to 4.
        (
            "sampled",
            r"Total 3 90% of the samples: 1\.4\d? to 10\.6 Its spread comes most from x .total Sobol index 0\.96",
        ),
        ("slopes", "Cube 2 It is most sensitive to y: 1% more gives 3% less."),
        ("slopes", "Product 2 It is most sensitive to x and y: 1% in one moves it by 1%."),
        # The least lies between the points that the section's figures hold.
        ("swept", "Cost 6 to 10 million USD greatest: height = 1 m; least: height = 3 m"),
        ("swept", "Total 3 at every point"),
        ("swept", "Weakest link at 4 days b at every point"),
        ("partly", "1.25 to 1.5 m greatest: x = 1.5; least: x = 1.25; undefined at 1 of 3 points"),
        ("turning", "mostly a a at 3 of 5 points; b at 1; a and b at 1"),
        ("rows", f"Total 1.5 to 10 greatest: {HOSTILE}; least: Mill and 1 more"),
        ("named", f"Total 3 to 4 {HOSTILE}: 3; usual: 4"),
        ("named", f"depends on the scenario {HOSTILE}: a; usual: b"),
    ],
)
def test_a_statement_says_what_is_known(found, experiment, statement):
    assert re.search(statement if "\\" in statement else re.escape(statement), found[experiment]), found[experiment]


def test_a_decision_comes_first(found):
    assert found["plain"].index("Best height") < found["plain"].index("Probability of")


def test_the_best_is_drawn_from_the_results_with_no_second_search(found, shared_project, monkeypatch):
    compiled = Compiled(shared_project.root / "model.yaml")
    (searched,) = compiled.charts({}, analyses=["design"])["design"]
    monkeypatch.setattr(optimising, "optimum", None)
    (given,) = compiled.charts({}, analyses=["design"], known=lambda _: {"height": 3.0})["design"]
    for curve, best in (searched.layers, given.layers):
        assert curve.y == pytest.approx(1e6 * (curve.x + 9 / curve.x))
        assert (*best.x, *best.y) == pytest.approx((3, 6e6))


def test_names_stay_text(found):
    assert "<script" not in found["top"]


def test_findings_of_a_model_that_is_not_audited_say_so(found):
    assert "has not passed the audit" in found["plain"] and "passed its" not in found["top"]


def test_a_failure_is_said_before_any_finding(project):
    project.write("log.yaml", "spec: 1\nparameters: {p: {value: 0.5, uncertainty: {uniform: {min: 0, max: 2}}}}\n"
                  "events: {a: {probability: p}}\ngates: {g: {any: [a]}}\ntime_unit: h\n"
                  "analyses: {r: {kind: occurrence, of: g, times: 1}}")  # fmt: skip
    project.experiments("good: {spec: log.yaml}\nbad: {spec: log.yaml, samples: 16}")
    assert "bad" in project.compute(stages=STAGES)
    top = words(top_of(project))
    assert top.index("did not finish") < top.index("experiment bad failed") < top.index("Findings")
    assert "by 1 h 50%" in top and "2. bad This experiment did not finish, so it has no findings" in top


def test_a_return_level_has_its_bounds(project):
    project.write("peaks.csv", "peak\n" + "\n".join(f"{100 + i * i % 37}" for i in range(40)))
    spec = """
        spec: 1
        series: {peaks: {file: peaks.csv, column: peak, unit: m^3/s}}
        distributions: {peak: {gumbel: {fit: peaks}}}
        analyses: {a: {kind: return_levels, of: peak, return_periods: 50, confidence: 90%, values_per_year: 1}}
    """
    project.write("fit.yaml", spec)
    project.experiments("a: {spec: fit.yaml}")
    assert not project.compute(stages=STAGES)
    level, _, low, high = project.table("a/results")["value"][:4].round()
    assert f"once in 50 yr {level:.0f} m³/s 90% confidence: {low:.0f} to {high:.0f} m³/s" in words(top_of(project))


def test_a_section_has_the_same_bytes_whatever_was_drawn_before(found, shared_project):
    folder, plan = Folder(shared_project.out), shared_project.plan()
    for name in ("sampled", "plain"):
        experiment = plan.experiments[name]
        again = section_html(Compiled(plan.spec_path(experiment.spec)), experiment, plan.seed, folder.root / name)
        stamp = folder.stamp(plan.tasks["section", name])
        assert again == (stamp["html"], stamp["findings"])


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ((12_565_490, "USD"), "12.6 million USD"),
        ((999_700, "USD"), "1 million USD"),
        ((344_776, "USD/yr"), "345,000 USD/yr"),
        ((-2.5e9,), "−2.5 billion"),
        ((0.999_991_2, "", "share"), "99.99912%"),
        ((0.000_134_4, "", "chance"), "0.0134%"),
        ((0.000_013_44, "", "chance"), "1.34×10⁻⁵"),
        ((2.814, "MUSD/yr"), "2.81 million USD/yr"),
        ((2.814, "MGD"), "2.81 MGD"),
        ((0.0, "", "chance"), "0%"),
        ((0.981_2, "", "chance", 0.001_9), "98.12 ± 0.19%"),
        ((0.149_13, "", "chance", 0.000_22), "14.9%"),
        ((1_234_567, "", "count"), "1,234,567"),
        ((0.5, "1/h"), "0.5 /h"),
        ((float("inf"), "h"), "undefined"),
    ],
)
def test_an_amount_reads_well(given, shown):
    assert amount(*given) == shown


def test_small_amounts_are_put_in_other_words():
    assert in_other_words(0.004, "", "chance") == "about 1 in 250"
    assert in_other_words(4 / 365.25, "yr", "number") == "about 4 days"
    assert in_other_words(1 / 730.5, "1/day", "number") == "about once in 2 yr"
    assert in_other_words(0.0, "", "chance") == in_other_words(0.6, "", "chance") == ""


def test_a_long_list_is_counted():
    assert [listed("abcdef"[:size]) for size in (1, 3, 6)] == ["a", "a, b and c", "a, b, c and 3 more"]


def test_warnings_that_differ_only_in_their_numbers_stand_once():
    warnings = ["a.yaml:3:1: it holds 1.5 loads", "a.yaml:3:1: it holds 2e-3 loads", "a.yaml:4:1: it holds 2 loads"]
    assert _distinct(warnings) == [warnings[0], warnings[2]]
