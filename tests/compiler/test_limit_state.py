import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from resilspec.compiler import InputError, load
from resilspec.compiler.analyses.limit_state import gaussian
from resilspec.compiler.compiled import Compiled
from resilspec.runtime.probability import limit_state

Q = stats.norm.sf
NORMAL = "normal: {mean: 0, sd: 1}"
UNIT = "uniform: {min: 0, max: 1}"
LOGNORMALS = ["lognormal: {mu: 1, sigma: 0.3}", "lognormal: {mu: 0, sigma: 0.4}"]


def spec(laws, condition, severity=None, more=""):
    declared = ", ".join(f"x{i}: {{{law}}}" for i, law in enumerate(laws))
    return (
        f'failure_sets: {{f: "{condition}"}}\ndistributions: {{{declared}}}\n{more}\n'
        + (f'severity_maps: {{s: "{severity}"}}\n' if severity else "")
        + f"analyses: {{a: {{kind: limit_state, failure_set: f{', severity: s' * bool(severity)}}}}}\n"
    )


def each(term, count, joint=" + "):
    return joint.join(term.replace("#", f"x{i}") for i in range(count))


@pytest.fixture
def solved(write_spec):
    def solve(*parts, seed=0, **more):
        found = Compiled(write_spec(spec(*parts, **more))).program.evaluate({}, seed)
        return found.results["a"], found.error_estimates.get("a", {}), [w.cause for w in found.warnings]

    return solve


@pytest.mark.parametrize(
    "condition",
    [
        "x0 < x1",
        "not x0 / x1 >= 1",
        "log(x0) - log(x1) < 0",
        "(x0 - x1) / x1 < 0",
        "x0 / (x0 + x1) < 0.5",
        "sqrt(4 * x0) < 2 * x1^0.5",
        "present_value(x0, 3%, 20) < present_value(x1, 3%, 20)",
    ],
)
def test_a_lognormal_ratio_is_recognised_however_it_is_written(solved, condition):
    results, errors, _ = solved(LOGNORMALS, condition, more="correlations: [[x0, x1, 0.375]]")
    assert not errors
    assert results["reliability_index"] == pytest.approx(2.5, rel=1e-14)


def test_coefficients_may_change_sign_or_vanish(model_of):
    model = model_of(spec(LOGNORMALS, "a1 * x0 < a2 * x1", more="parameters: {a1: 1, a2: 1}"))
    found = model.function("a.probability")(a1=[1, -1, 1, -1, 0, 0, -1], a2=[1, -1, -1, 1, 0, 1, 0])
    assert found == pytest.approx([Q(2), Q(-2), 0, 1, 0, 1, 1], rel=1e-14, abs=0)
    assert float(model.formula("a.probability").subs({"a1": -1, "a2": -1})) == pytest.approx(Q(-2))


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    path = tmp_path_factory.mktemp("linear") / "spec.yaml"
    more = "parameters: {k: 1, c: 0, r: 0}\ncorrelations: [[x0, x1, r]]"
    path.write_text("spec: 1\n" + spec([NORMAL, NORMAL], "x0 + k * x1 > c", "x0 + k * x1", more))
    return load(path)


@given(k=st.floats(-5, 5), index=st.floats(-30, 30), r=st.floats(-0.9, 0.9))
def test_a_linear_margin_is_a_truncated_normal(linear, k, index, r):
    sd = math.sqrt(1 + k * k + 2 * k * r)
    found = linear.evaluate(k=k, c=index * sd, r=r)["a"]
    assert found["probability"] == pytest.approx(Q(index), rel=1e-11, abs=0)
    assert found["expected_severity"] == pytest.approx(sd * stats.norm.pdf(index) / Q(index), rel=1e-11)


def test_the_severity_of_lognormals_has_a_closed_form(solved):
    results, errors, _ = solved(LOGNORMALS, "x0 < x1", "x1 - x0")
    exchange_option = math.exp(0.08) * Q(2 - 0.16 / 0.5) - math.exp(1.045) * Q(2 + 0.09 / 0.5)
    assert not errors
    assert results["expected_severity"] == pytest.approx(exchange_option / Q(2), rel=1e-12)


def test_a_threshold_has_a_closed_form_on_either_side(model_of):
    model = model_of(spec(["weibull: {shape: 2, scale: 3}"], "k * x0 > c", "x0", "parameters: {k: 1, c: 60}"))
    assert model.evaluate()["a"]["probability"] == pytest.approx(math.exp(-400), rel=1e-12, abs=0)
    assert model.evaluate(k=-1, c=-60)["a"]["reliability_index"] == pytest.approx(-stats.norm.isf(math.exp(-400)))
    assert model.evaluate(c=-1)["a"] == pytest.approx(
        {"probability": 1, "reliability_index": None, "expected_severity": 3 * math.gamma(1.5)}
    )
    assert model.formula("a.probability").subs({"k": 1, "c": 6}) == sp.exp(-4)


RARE_LOAD = "discrete: {values: [0, 10], probabilities: [0.999999, 0.000001]}"
KNOWN = {
    "a narrow interval": ([NORMAL], "(x0 - 1.3)^2 < 1e-14", 2e-7 * stats.norm.pdf(1.3), 1e-5),
    "a ratio of normals": ([NORMAL] * 2, "x0 / x1 > 1", 0.25, 1e-8),
    "a small island": ([NORMAL] * 2, "(x0 - 1)^2 + (x1 - 1)^2 < 1e-4", stats.ncx2.cdf(1e-4, 2, 2), 1e-8),
    "a far tail": ([NORMAL] * 2, "abs(x0 + x1) > 45", 2 * Q(45 / 2**0.5), 1e-8),
    "a rare discrete load": (
        [NORMAL, NORMAL, RARE_LOAD],
        "x0 + x1 + x2 > 8",
        0.999999 * Q(32**0.5) + 1e-6 * Q(-(2**0.5)),
        1e-8,
    ),
    "a corner of a cube": ([UNIT] * 3, "x0 + x1 + x2 > 2.99", 1e-6 / 6, 6e-3),
    "a guarded logarithm": ([NORMAL], "x0 > 0 and log(x0) > 1", Q(math.e), 1e-11),
    "exact decimals": (
        ["discrete: {values: [0.1, 0.2], probabilities: [0.25, 0.75]}"] * 2,
        "x0 + x1 <= 0.3",
        7 / 16,
        1e-13,
    ),
    "a series system": ([NORMAL] * 8, f"max({each('abs(#)', 8, ', ')}) > 5.5", 1 - (1 - 2 * Q(5.5)) ** 8, 0.02),
    "a parallel system": ([NORMAL] * 8, each("# > 1.1", 8, " and "), Q(1.1) ** 8, 0.02),
    "a sum of gammas": (["gamma: {shape: 0.5, scale: 1}"] * 4, each("#", 4) + " > 18", stats.gamma.sf(18, 2), 0.02),
    "all round a sphere": ([NORMAL] * 5, each("#^2", 5) + " > 40", stats.chi2.sf(40, 5), 0.02),
}


@pytest.mark.parametrize("case", KNOWN)
def test_the_error_estimate_holds_and_is_small(solved, case):
    laws, condition, wanted, precision = KNOWN[case]
    results, errors, warnings = solved(laws, condition)
    assert abs(results["probability"] - wanted) <= errors["probability"] <= precision * wanted
    assert not warnings


def test_a_simulated_probability_near_one_keeps_its_index_and_its_severity(solved):
    results, errors, _ = solved([NORMAL] * 4, f"abs({each('#', 4)}) < 20", "x0^2", seed=3)
    assert abs(results["reliability_index"] + stats.norm.isf(2 * Q(10))) <= errors["reliability_index"] < 0.01
    assert abs(results["expected_severity"] - 1) <= errors["expected_severity"] < 0.05


def test_severity_by_quadrature_may_bring_variables_of_its_own(solved):
    results, errors, _ = solved([UNIT, UNIT, RARE_LOAD], "x0 + x1 > 1.5", "x0 + x1 + x2")
    assert abs(results["expected_severity"] - (5 / 3 + 1e-5)) <= errors["expected_severity"] < 1e-7


@pytest.mark.parametrize(
    ("laws", "condition", "wanted"),
    [
        ([UNIT] * 6, each("#", 6) + " >= 6", 0),
        ([UNIT] * 2, "0.1 * x0 + 0.2 * x1 <= 0.3", 1),
        ([NORMAL] * 2, "x0 == x1", 0),
        (LOGNORMALS, "x0 + x1 < 0", 0),
        ([NORMAL], "1 < 2", 1),
    ],
)
def test_the_impossible_and_the_certain_are_exact(model_of, laws, condition, wanted):
    assert model_of(spec(laws, condition)).evaluate()["a"] == {"probability": wanted, "reliability_index": None}


@pytest.mark.parametrize(
    "condition", ["sqrt(x0 + 3) < 0.1", "not log(x0 + 3) > x1 - 9", "log(x0 + 3) + x1 + x2 + x3 > 8"]
)
def test_an_undefined_condition_is_not_read_as_safe(refusal, condition):
    assert ":2:20: this condition has no value with probability 0.001" in refusal(spec([NORMAL] * 4, condition))


def test_an_infinite_mean_severity_is_not_given_a_number(solved):
    results, _, warnings = solved(["gev: {location: 0, scale: 1, xi: 1.2}"], "x0 > 5", "x0")
    assert results["expected_severity"] == np.inf
    assert "no finite mean" in warnings[0]


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ("[x0, x1, 0.9], [x0, x2, 0.9]", "matrix of x0, x1, x2 is not positive definite"),
        ("[x0, x1, 0.1], [x1, x0, 0.1]", "given twice"),
        ("[x0, x0, 0.1]", "paired with itself"),
        ("[x0, y, 0.1]", "'y' is not declared"),
        ("[x0, x1, 1.2]", "below 1, but is 1.2"),
        ("[x0, x1]", "two names and a value"),
    ],
)
def test_bad_correlations_are_refused(refusal, pairs, message):
    found = refusal(spec([NORMAL] * 3, "x0 > 1", more=f"correlations: [{pairs}]"))
    assert ":4:" in found
    assert message in found


def test_correlations_are_checked_again_when_set(model_of):
    more = "parameters: {r: 0.1}\ncorrelations: [[x0, x1, r], [x0, x2, r]]"
    model = model_of(spec([NORMAL] * 3, "x0 + x1 + x2 > 1", more=more))
    for evaluate in (model.evaluate, model.function("a.probability")):
        with pytest.raises(InputError, match="not positive definite"):
            evaluate(r=0.8)


def test_a_series_is_not_a_random_variable(refusal):
    assert "not a distribution" in refusal(spec([NORMAL], "x0 > q", more="series: {q: {values: [1, 2]}}"))


def test_the_formula_of_an_extreme_value_tail_holds_at_a_shape_of_0(model_of):
    model = model_of(spec(["gev: {location: 1, scale: 2, xi: k}"], "x0 > 10", more="parameters: {k: 0.1}"))
    found = [float(model.formula("a.probability").subs("k", k)) for k in (0, 0.1, -0.5)]
    assert found == pytest.approx(stats.genextreme.sf(10, [0, -0.1, 0.5], 1, 2))


@pytest.mark.parametrize(
    "text",
    [
        spec(LOGNORMALS, "x0^k < x1", "x1 - log(x0)", "parameters: {k: 2}\ncorrelations: [[x0, x1, 0.3]]"),
        spec(["gamma: {shape: k, scale: 3}"], "sqrt(x0) > 6", more="parameters: {k: 2}"),
        spec([UNIT, NORMAL], "abs(x1) > 3 + x0", "x0"),
        spec(["normal: {mean: m, sd: 0.5}"], "k * x0 > 3", "x0", "parameters: {k: 2, m: 1}"),
        spec([NORMAL] * 4, "abs(x0 + x1 + x2 + x3) < 20", "x0^2"),
    ],
    ids=["product", "threshold", "quadrature", "far tails", "sampling"],
)
def test_the_audit_passes(command, write_spec, text):
    run = command("audit", write_spec(text))
    assert run.status == 0
    assert "not checked" not in run.out


@pytest.mark.slow
def test_a_rare_probability_that_is_three_per_cent_off_fails_the_audit(command, write_spec, monkeypatch):
    sampled = limit_state._sampled
    monkeypatch.setattr(limit_state, "_sampled", lambda value, error: sampled(1.03 * value, error))
    assert command("audit", write_spec(spec([NORMAL] * 4, f"abs({each('#', 4)}) > 11"))).status == 1


def test_a_correlation_left_out_of_the_closed_form_fails_the_audit(command, write_spec, monkeypatch):
    monkeypatch.setattr(gaussian, "_covariance", lambda *_: sp.Integer(3))
    text = spec([NORMAL] * 3, "x0 + x1 + x2 > 8", more="correlations: [[x0, x1, 0.01]]")
    assert command("audit", write_spec(text)).status == 1


@pytest.mark.parametrize("condition", ["x0 < 1", "x1 > 0"])
def test_a_mean_severity_of_0_is_not_doubted_for_an_error_that_is_slight_beside_the_costs(solved, condition):
    found, _, warnings = solved([LOGNORMALS[0], "uniform: {min: 8e7, max: 1e8}"], condition, "x1 - 9e7")
    assert found["expected_severity"] == pytest.approx(0, abs=1)
    assert not warnings


def test_a_mean_severity_that_is_truly_uncertain_is_doubted(solved):
    _, _, warnings = solved([NORMAL] * 5, "x0 + x1 * x2 + x3 > 0", "1e-12 if x4 > 3.9 else 0")
    assert any("uncertain" in cause for cause in warnings)


@pytest.mark.parametrize(("of", "is_doubted"), [("x * y + z^3 * x", False), ("1 if x * y + z > 8.5 else 0", True)])
def test_a_sampled_mean_is_doubted_only_if_its_error_is_large_beside_its_values(write_spec, of, is_doubted):
    laws = ", ".join(f"{name}: {{{NORMAL}}}" for name in "zyx")
    path = write_spec(f"distributions: {{{laws}}}\nanalyses: {{a: {{kind: expectation, of: {of}}}}}")
    assert any("uncertain" in found.cause for found in Compiled(path).program.evaluate({}).warnings) == is_doubted


def test_the_mean_of_the_margin_is_checked_against_its_definition(audit_of, monkeypatch):
    mean = gaussian._mean
    monkeypatch.setattr(gaussian, "_mean", lambda *parts: mean(*parts) + 1)
    (analysis,) = audit_of(spec(LOGNORMALS, "x0 < x1")).analyses
    assert {step.title: step.verdict.status for step in analysis.steps}["By linearity"] == "FAILED"
