import math
from fractions import Fraction
from statistics import NormalDist
from unittest.mock import Mock

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from resilspec.compiler import load
from resilspec.compiler.audit import audit
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.mathematics.evaluator import NoAnswer, sampling
from resilspec.runtime.robustness import extremes
from resilspec.runtime.session import ModelWarning

PHI = NormalDist().cdf
UNIT = "{uniform: {min: 0, max: 1}}"


def study(demands, designs, keys="tolerances: 0", more=""):
    listed = "".join(f"\n  {name}: {cost}" for name, cost in designs.items())
    laws = ", ".join(f"{name}: {law}" for name, law in demands.items())
    analysis = f"{{kind: robustness, demand: [{', '.join(demands)}], {keys}}}"
    return f"distributions: {{{laws}}}\ndesigns:{listed}\nanalyses:\n  choice: {analysis}\n{more}"


@pytest.fixture
def results(model_of):
    return lambda *arguments, **options: model_of(study(*arguments, **options)).evaluate()["choice"]


@pytest.fixture(scope="module")
def model_from(tmp_path_factory):
    def made(text):
        path = tmp_path_factory.mktemp("robustness") / "spec.yaml"
        path.write_text("spec: 1\n" + text)
        return load(path)

    return made


def test_the_1982_table_is_exact_and_names_ties(specs):
    found = load(specs / "designs_1982.yaml").evaluate()["choice"]
    assert found["cost_variance"] == {"D1": 11, "D2": 316, "D3": 675, "D4": 200}
    assert found["max_regret"] == {"D1": 30, "D2": 30, "D3": 50, "D4": 20}
    assert list(found["robustness"]["D4"]) == [0.2, 0.3, 0.5, 1, 1]
    assert list(found["most_robust"])[:4] == ["D3", "D2", "D2", "D2 and D3 and D4"]
    assert (found["best_by"]["expected_cost"], found["best_by"]["max_regret"]) == ("D3", "D4")


@pytest.fixture(scope="module")
def set_table(model_from):
    demand = {"q": "{discrete: {values: [1, 2], probabilities: [p, 1 - p]}}"}
    more = "parameters: {p: 0.5, a: 1, b: 1, c: 1, d: 1, slack: 0}"
    return model_from(study(demand, {"A": "{cost: [a + b, c]}", "B": "{cost: [c, d]}"}, "tolerances: slack", more))


@settings(max_examples=80)
@given(st.tuples(*[st.integers(1, 6)] * 4), st.sampled_from([0, 2, 5, 10]), st.integers(0, 10))
def test_ties_count_after_parameters_are_set(set_table, tenths, slack, chance):
    a, b, c, d, slack, p = (Fraction(x, 10) for x in (*tenths, slack, chance))
    values = dict(zip(["a", "b", "c", "d", "slack", "p"], map(float, (a, b, c, d, slack, p)), strict=True))
    found, rows = set_table.evaluate(**values)["choice"], {"A": [a + b, c], "B": [c, d]}
    least, means = [min(a + b, c), min(c, d)], {}
    for name, row in rows.items():
        cases = [case for case in zip([p, 1 - p], row, least, strict=True) if case[0]]
        means[name] = sum(w * cost for w, cost, _ in cases)
        assert found["robustness"][name] == pytest.approx(sum(w for w, x, low in cases if x <= (1 + slack) * low))
        assert found["max_regret"][name] == pytest.approx(max(x - low for _, x, low in cases))
    assert found["best_by"]["expected_cost"] == " and ".join(n for n in means if means[n] == min(means.values()))


def test_a_long_table_is_summed_by_the_runtime(results):
    count = 250
    demand = {"q": f"{{discrete: {{values: {list(range(1, count + 1))}, probabilities: {[1 / count] * count}}}}}"}
    found = results(demand, {"A": "0.1 * q", "B": f"{{cost: {[10] * count}}}"}, "tolerances: 10%")
    assert found["robustness"] == pytest.approx({"A": 110 / count, "B": 160 / count}, rel=1e-13)
    assert found["cost_variance"] == pytest.approx({"A": 0.01 * (count**2 - 1) / 12, "B": 0})
    assert found["max_regret"] == pytest.approx({"A": 15, "B": 9.9})


def test_kinked_costs_under_a_normal_demand(results):
    designs = {
        "small": "40 + 3 * max(0, q - 75)",
        "large": "85 + 3 * max(0, q - 110)",
        "defer": "52 + 1.4 * max(0, q - 75)",
    }
    found = results({"q": "{normal: {mean: 90, sd: 12}}"}, designs, "tolerances: [0, 0.5]")
    assert found["robustness"]["small"] == pytest.approx([PHI(-7.5 / 12), 0.881110335845073], rel=1e-13)
    assert found["robustness"]["defer"] == pytest.approx([0.5026988742500991, 1], rel=1e-12)
    assert found["expected_regret"]["defer"] == pytest.approx(3.805155707223889, rel=1e-11)
    assert found["cost_variance"]["large"] == pytest.approx(18.601497507436537, rel=1e-10)
    assert found["max_regret"] == {"small": None, "large": None, "defer": pytest.approx(16, rel=1e-14)}


@pytest.fixture(scope="module")
def bowls(model_from):
    """The same costs twice: the second are written so that no closed form is seen."""
    costs = ["k", "40 + a * (q - 100)^2", "20 + 0.4 * q + abs(q - m)"]
    demand, more = {"q": "{uniform: {min: 0, max: 200}}"}, "parameters: {k: 60, a: 0.02, m: 100, b: 0}"
    return [
        model_from(study(demand, {f"D{i}": c + tail for i, c in enumerate(costs)}, "tolerances: b", more))
        for tail in ("", " + 1e-200 * sin(q)")
    ]


@settings(max_examples=12)
@given(st.integers(20, 150), st.integers(0, 50), st.integers(-50, 250), st.integers(0, 100))
def test_sets_follow_the_parameters_by_either_method(bowls, k, curvature, m, percent):
    a, b, q = curvature / 1000, percent / 100, (np.arange(100_000) + 0.5) / 500
    costs = np.array([k + 0 * q, 40 + a * (q - 100) ** 2, 20 + 0.4 * q + abs(q - m)])
    solved, searched = (model.evaluate(k=k, a=a, m=m, b=b)["choice"] for model in bowls)
    within = (costs <= (1 + b) * costs.min(axis=0) + 1e-11).mean(axis=1)
    assert list(solved["robustness"].values()) == pytest.approx(within, abs=1e-4)
    assert list(solved["max_regret"].values()) == pytest.approx((costs - costs.min(axis=0)).max(axis=1), abs=0.02)
    for name in ("robustness", "expected_regret", "regret_variance", "max_cost", "max_regret"):
        assert searched[name] == pytest.approx(solved[name], rel=1e-8, abs=1e-8)


def test_a_cost_that_touches_the_least_at_one_point(results):
    designs, least = {"A": "exp(q) + (q - 0.3)^2"}, "least_cost: exp(q)"
    found = results({"q": UNIT}, designs, f"tolerances: [0, 1e-8], {least}")["robustness"]["A"]
    assert found[0] == 0
    assert found[1] == pytest.approx(2 * math.sqrt(1e-8 * math.exp(0.3)), rel=1e-6)


def test_maxima_inside_as_limits_and_unbounded(results):
    designs = {"base": "10 + 3 * q", "limit": "40 + 3 * q - 20 / sqrt(1 + q)", "slow": "10 + 3 * q + log(1 + q)"}
    designs["hump"] = "10 + 3 * q + q * exp(-q)"
    found = results({"q": "{exponential: {rate: 1}}"}, designs)
    assert found["max_regret"] == pytest.approx({"base": 0, "limit": 30, "slow": None, "hump": 1 / math.e})
    assert found["best_by"]["max_cost"] is None


def test_means_that_do_not_exist(results):
    found = results({"q": "{gev: {location: 50, scale: 10, xi: 0.6}}"}, {"A": "q", "B": "min(q, 100)"})
    assert found["expected_cost"]["A"] == pytest.approx(50 + 10 * (math.gamma(0.4) - 1) / 0.6, rel=1e-11)
    assert found["cost_variance"]["A"] is None
    assert found["best_by"]["cost_variance"] == "B"
    ratio = results({"q": UNIT}, {"A": "q", "B": "1"})["expected_regret_ratio"]
    assert ratio == {"A": 0, "B": None}


def test_a_variance_keeps_its_digits(results):
    found = results({"q": "{normal: {mean: 1e7, sd: 1}}"}, {"A": "1 + (q - 1e7)^2", "B": "2", "C": "q"})
    assert found["cost_variance"] == pytest.approx({"A": 2, "B": 0, "C": 1}, rel=1e-8)
    assert found["robustness"]["A"] == pytest.approx(PHI(1) - PHI(-1), rel=1e-12)


def test_two_correlated_demands(results):
    demands = {"q": "{lognormal: {mu: 0, sigma: 0.3}}", "price": "{lognormal: {mu: 0.1, sigma: 0.4}}"}
    found = results(demands, {"A": "q * price", "B": "1.2"}, "tolerances: 10%", "correlations: [[q, price, -0.5]]")
    sigma = math.sqrt(0.09 + 0.16 - 0.12)
    assert found["robustness"]["A"] == pytest.approx(PHI((math.log(1.32) - 0.1) / sigma), rel=1e-9)
    assert found["expected_cost"]["A"] == pytest.approx(math.exp(0.1 + sigma**2 / 2), rel=1e-9)
    assert found["max_regret"] == pytest.approx({"A": None, "B": 1.2})


def test_three_demands_have_standard_errors_that_hold(write_spec):
    text = study(dict.fromkeys("xyz", UNIT), {"A": "1 + x + y + z", "B": "2"})
    found = Compiled(write_spec(text)).program.evaluate({})
    for name, wanted in (("robustness", 1 / 6), ("expected_regret", 0.5 + 1 / 24)):
        error = found.standard_errors["choice"][name]["A"]
        assert abs(found.results["choice"][name]["A"] - wanted) < 5 * error < 1e-4
    assert found.results["choice"]["max_regret"] == pytest.approx({"A": 2, "B": 1})


def test_a_table_beside_a_continuous_demand_in_units_of_money(results):
    demands = {"s": "{discrete: {values: [3, 1], probabilities: [0.25, 0.75]}}", "x": UNIT}
    designs = {"A": "{cost: [1 MUSD + x * 2 MUSD, 1500 kUSD]}", "B": "2 MUSD", "C": "1 USD"}
    found = results(demands, designs, "tolerances: 0, designs: [A, B], utility: -cost^2")
    assert found["robustness"] == pytest.approx({"A": 0.875, "B": 0.125})
    assert found["expected_utility"] == pytest.approx({"A": -0.25 * 13 / 3 - 0.75 * 2.25, "B": -4})


def test_a_discrete_demand_correlated_with_a_continuous_one(results):
    demands = {"s": "{discrete: {values: [2, 1], probabilities: [0.5, 0.5]}}", "x": "{normal: {mean: 0, sd: 1}}"}
    designs = {"A": "{cost: [1 if x > 0 else 3, 3]}", "B": "2"}
    found = results(demands, designs, more="correlations: [[s, x, 0.6]]")
    assert found["robustness"]["A"] == pytest.approx(0.25 + math.asin(0.6) / (2 * math.pi), rel=1e-7)


def test_a_cost_that_is_negative_only_in_a_far_tail(model_of):
    demand, more = {"q": "{normal: {mean: 100, sd: sd}}"}, "parameters: {sd: 10}"
    model = model_of(study(demand, {"A": "2 * q", "B": "80 + q"}, more=more))
    wanted = integrate.quad(lambda q: (80 - q) / (2 * q) * NormalDist(100, 10).pdf(q), 10, 80, epsabs=1e-14)[0]
    assert model.evaluate()["choice"]["expected_regret_ratio"]["B"] == pytest.approx(wanted, rel=1e-9)
    with pytest.warns(ModelWarning, match="with probability 2.87e-07"):
        assert model.evaluate(sd=20)["choice"]["expected_cost"]["A"] == pytest.approx(200)
    with pytest.warns(ModelWarning, match=r":4:6: the least cost is 0 or less with probability 0\.0228"):
        assert model.evaluate(sd=50)["choice"]["expected_regret_ratio"] == {"A": None, "B": None}


@pytest.mark.parametrize(
    ("law", "designs", "chance", "regret", "cheapest"),
    [
        (UNIT, {"A": "q - 0.5", "B": "0.25 - q", "twin": "q - 0.5"}, "1", 25 / 64, 3 / 8),
        (UNIT, {"A": "q - k", "B": "0.75 - q"}, "0.5", 1 / 4, 1 / 2),
        (
            "{discrete: {values: [0, 1, 2], probabilities: [0.2, 0.3, 0.5]}}",
            {"A": "q", "B": "5 - 3 * q"},
            "0.7",
            1.5,
            0.5,
        ),
        ("{discrete: {values: [0, 1], probabilities: [0.2, 0.8]}}", {"A": "q - k", "B": "k"}, "0.2", 0.4, 0.2),
    ],
)
def test_net_costs_have_all_but_the_ratios(model_of, audit_of, law, designs, chance, regret, cheapest):
    text = study({"q": law}, designs, "tolerances: [0, 10%]", "parameters: {k: 0.25}")
    with pytest.warns(ModelWarning, match=f"0 or less with probability {chance}: "):
        found = model_of(text).evaluate()["choice"]
    assert found["expected_regret"]["A"] == pytest.approx(regret)
    assert found["robustness"]["A"] == [pytest.approx(cheapest), None]
    assert found["expected_regret_ratio"]["A"] is found["best_by"]["expected_regret_ratio"] is None
    assert found["most_robust"][1] is None
    assert not audit_of(text).failures


def test_arrays_and_formulas(model_of):
    model = model_of(study({"q": UNIT}, {"A": "1 + q", "B": "k"}, more="parameters: {k: 1.5}"))
    found = model.function("choice.robustness")(tolerance=np.array([[0], [0.1]]), k=np.array([1.2, 1.9]))
    assert found["A"] == pytest.approx(np.array([[0.2, 0.9], [0.32, 1]]))
    assert model.formula("choice.expected_cost")["A"].doit() == sp.Rational(3, 2)


@pytest.mark.parametrize("cost", ["'40 + 3 * max(0, q - 75)'", "40 + (20 + q / 2 if q > 75 else 0)"])
def test_every_formula_over_a_kinked_cost_can_be_had_and_printed(model_of, cost):
    model = model_of(study({"q": "{normal: {mean: 90, sd: 12}}"}, {"A": cost, "B": "85"}, "tolerances: 0.2"))
    printed = {name: str(model.formula(name)) for name in model.outputs}
    assert printed["choice.cost_variance"].count("Integral(") == 4
    mean = model.formula("choice.expected_cost")["A"]
    found = integrate.quad(sp.lambdify(mean.variables, mean.function), 0, 200, points=[75])[0]
    assert found == pytest.approx(model.evaluate()["choice"]["expected_cost"]["A"], rel=1e-9)


def test_charts_show_the_envelope_and_the_steps(specs):
    costs, robustness = Compiled(specs / "designs_1982.yaml").charts({})["choice"]
    assert list(costs.layers[-1].y) == [60, 30, 20, 25]
    first = robustness.layers[0]
    assert first.x[np.argmax(first.y > 0.2)] == pytest.approx(100 * 25 / 30)


PAIR = "{discrete: {values: [1, 2], probabilities: [0.5, 0.5]}}"


@pytest.mark.parametrize(
    ("law", "cost", "keys", "message"),
    [
        (PAIR, "{cost: [1, 2, 3]}", "", "lists 3 costs, but 'q' has 2 values"),
        (PAIR, "1 / (q - 1)", "", "divides by zero"),
        (UNIT, "{cost: [1, 2]}", "", "needs one discrete demand"),
        (UNIT, "1 + sqrt(q - 0.25)", "", "no real value with probability 0.25"),
        (UNIT, "1 + q", ", designs: [A, A]", "listed twice"),
        (UNIT, "1 + q", ", utility: -cost * q", "must be a fixed value"),
        (UNIT, "1 USD", ", least_cost: 1 m", "cannot go with"),
    ],
)
def test_refusals(refusal, law, cost, keys, message):
    assert message in refusal(study({"q": law}, {"A": cost}, "tolerances: 0" + keys))


def test_refusals_of_the_question(refusal):
    assert "must be 0 or more" in refusal(study({"q": UNIT}, {"A": "1"}, "tolerances: -1%"))
    text = study({"q": UNIT, "x": UNIT}, {"A": "1 + q + x"}).replace("[q, x]", "q")
    assert "list 'x' under" in refusal(text)


def test_the_audit_shows_a_set_of_two_intervals(audit_of):
    found = audit_of(
        study({"q": "{normal: {mean: 0, sd: 1}}"}, {"flat": "k", "bowl": "1 + q^2"}, more="parameters: {k: 5}")
    )
    (analysis,) = found.analyses
    assert not [
        part for part in (*analysis.steps, *analysis.outputs) if part.verdict.status in ("FAILED", "not checked")
    ]
    step = next(step for step in analysis.steps if step.continues == "Where flat is within tolerance")
    assert step.formulas[0].text.count("F_q(") == step.formulas[0].text.count("sqrt(") == 2
    assert step.verdict.status == "checked numerically"


def test_a_tiny_tolerance_keeps_its_digits_where_the_least_cost_starts_at_0(results):
    found = results({"q": "{exponential: {rate: 0.1}}"}, {"A": "2 * q", "B": "6 + 1.3 * q"}, "tolerances: 1e-13")
    assert found["robustness"]["A"] == pytest.approx(1 - math.exp(-6 / 7), rel=1e-12)


@pytest.mark.parametrize("is_planted", [False, True])
def test_the_audit_checks_maxima_over_four_demands(write_spec, monkeypatch, is_planted):
    demands = dict.fromkeys("abc", UNIT) | {"d": "{exponential: {rate: 1}}"}
    designs = {"ridge": "5 - abs(a - b) - (a + b - 1.2)^2 + c + d / (1 + d)", "steep": "4 + d"}
    if is_planted:
        monkeypatch.setattr(extremes._Space, "highest", lambda _, row, grid, values: (values[0], 0.0, grid[:, 0]))
    monkeypatch.setattr(sampling, "sampled", Mock(side_effect=NoAnswer))  # The means take long, and are not at issue.
    compiled = Compiled(write_spec(study(demands, designs)))
    found = {output.name.split(".")[-1]: output.verdict.status for output in audit(compiled).analyses[0].outputs}
    assert found["max_cost"] == found["max_regret"] == ("FAILED" if is_planted else "checked numerically")
    if not is_planted:
        maxima = compiled.program.evaluate({}).results["choice"]["max_cost"]
        assert maxima == pytest.approx({"ridge": 7, "steep": np.inf})
