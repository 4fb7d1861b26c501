import math
from fractions import Fraction
from functools import reduce

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from resilspec.compiler import InputError, load
from resilspec.compiler.analyses.performance.integrator import is_searchable
from resilspec.compiler.analyses.resilience import measures
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.resolve.profiles import PROGRESS, RECOVERY_SHAPES
from resilspec.compiler.verdicts import Status
from resilspec.runtime.session import ModelWarning, session

SHARES = {
    "linear": lambda u: u,
    "step": lambda u: 0,
    "trigonometric": lambda u: (1 - mpmath.cospi(u)) / 2,
    "exponential": lambda u: 1 - 200**-u,
    "u^2 * (3 - 2 * u)": lambda u: u * u * (3 - 2 * u),
    "u^1.5": lambda u: u**1.5,
}


def plan(shape="linear", more=""):
    return f"""time_unit: yr
parameters: {{rate: 0.02, length: 8, left: 0.25, final: 1}}
recovery_profiles:
  asset: {{shape: {shape}, robustness: left, duration: length, recovers_to: final}}
analyses:
  plan: {{kind: resilience, profile: asset, hazard_rate: rate, failure_probability: 0.25, horizon: 50}}
  {more}
"""


FIXED = plan().replace("parameters", "#").replace("left", "0.25").replace("length", "8").replace("final", "1")
FIXED = FIXED.replace(": rate", ": 0.02")


@pytest.mark.parametrize("shape", SHARES)
def test_the_index_and_the_long_run_against_their_definitions(model_of, shape):
    model = model_of(plan(shape))
    rates, lengths = np.array([0.02, 1e-7, 0.02, 0, 0.01]), np.array([8, 8, 1e-6, 8, 0])
    found = model.evaluate(rate=rates, length=lengths)["plan"]
    with mpmath.workdps(25):
        for i, (rate, length) in enumerate(zip(rates, lengths, strict=True)):
            n, mu, d = mpmath.mpf(rate) * 50, mpmath.mpf(rate) / 4, mpmath.mpf(length)
            area, lost = (
                d * mpmath.quad(lambda u, x=x: 0.75 * (1 - SHARES[shape](u)) * mpmath.exp(-x * u), [0, 1])
                for x in (0, mu * d)
            )
            terms = (mpmath.exp(-n) * (n * area / 200) ** x / mpmath.factorial(x) for x in range(1, 30))
            assert abs(found["resilience"][i] - (1 - sum(terms))) < 2e-16
            assert abs(found["long_run_performance"][i] - (1 - mu * lost)) < 2e-15
            assert found["loss_per_failure"][i] == pytest.approx(float(area / 50), rel=1e-14, abs=0)


def test_the_long_run_is_the_time_average_of_a_simulation(model_of):
    gaps = np.random.default_rng(5).exponential(1 / 0.1, 400_000)
    within = np.minimum(gaps, 8)
    simulated = 1 - np.sum(0.75 * (within - within**2 / 16)) / gaps.sum()
    assert model_of(plan()).function("plan.long_run_performance")(rate=0.4) == pytest.approx(simulated, abs=2e-3)


def test_the_long_run_keeps_its_digits_when_almost_nothing_is_left(model_of):
    found = model_of(plan("step")).function("plan.long_run_performance")(rate=25, left=0)
    assert found == pytest.approx(math.exp(-50), rel=1e-13, abs=0)


def test_past_one_stressor_the_index_rises_and_says_so(model_of):
    model = model_of(plan())
    rare = model.evaluate()["plan"]
    with pytest.warns(ModelWarning, match="holds 5 stressors.*long_run_performance"):
        frequent = model.evaluate(rate=0.1)["plan"]
    assert frequent["resilience"] > rare["resilience"]
    assert frequent["long_run_performance"] < rare["long_run_performance"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [({"final": 1.1}, "'recovers_to' is 1.1"), ({"length": 51}, "longer than the horizon"), ({"rate": -1}, "negative")],
)
def test_rules_hold_for_other_values(model_of, values, cause):
    model = model_of(plan())
    for evaluate in (model.evaluate, model.function("plan.resilience")):
        with pytest.raises(InputError, match=cause):
            evaluate(**values)


def test_a_profile_that_renews_is_refused(refusal):
    assert "'recovers_to' is new" in refusal(FIXED.replace("recovers_to: 1", "recovers_to: new"))


def test_the_audit_checks_the_reduction_and_names_the_misprint(audit_of):
    found, city = audit_of(FIXED + "  city: {kind: system, in_series: [plan.resilience, 0.9]}").analyses
    steps = {step.title: step for step in found.steps}
    assert steps["Sum the series"].verdict.status == Status.CHECKED
    assert "x = 0" in steps["The index, as a Poisson sum"].rule
    assert "independently" in city.assumptions[0]
    parts = (*found.steps, *found.outputs, *city.steps, *city.outputs)
    assert {part.verdict.status for part in parts} == {Status.DEFINITION, Status.PROVED, Status.CHECKED}


def test_the_audit_catches_a_sum_from_0(audit_of, monkeypatch):
    from_1 = measures._exponential_series
    monkeypatch.setattr(measures, "_exponential_series", lambda term, ends: from_1(term, ends) + term.subs(ends[0], 0))
    (found,) = audit_of(FIXED).analyses
    failed = [step.title for step in found.steps if step.verdict.status == Status.FAILED]
    assert failed == ["Sum the series"]


def test_the_chart_against_recovery_time_is_the_index_itself(write_spec):
    path = write_spec(plan("exponential"))
    with session():
        _, plot, _ = Compiled(path).charts({})["plan"]
    layer = next(layer for layer in plot.layers if layer.label == "robustness 0.5")
    np.testing.assert_allclose(layer.y, load(path).function("plan.resilience")(length=layer.x, left=0.5), rtol=1e-14)


@pytest.fixture(scope="module")
def three_parts(tmp_path_factory):
    path = tmp_path_factory.mktemp("system") / "spec.yaml"
    path.write_text("spec: 1\nparameters: {a: 0, b: 1, c: 1}\nanalyses: {all: {kind: system, in_series: [a, b, c]}}")
    return load(path)


@given(st.lists(st.one_of(st.floats(1e-200, 1), st.sampled_from([0.0, 1.0])), min_size=3, max_size=3))
def test_a_system_is_the_rule_for_pairs_applied_in_turn(three_parts, values):
    wanted = reduce(lambda a, b: a * b / (a + b - a * b), map(Fraction, values)) if all(values) else 0
    found = three_parts.evaluate(**dict(zip("abc", values, strict=True)))["all"]["resilience"]
    assert found == pytest.approx(float(wanted), rel=1e-15, abs=0)


def test_a_part_out_of_range_is_refused(three_parts, refusal):
    with pytest.raises(InputError, match=r"from 0 to 1, but is 1\.5"):
        three_parts.evaluate(b=1.5)
    assert "from 0 to 1, but is 95" in refusal("analyses: {all: {kind: system, in_series: [0.9, 95]}}")


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("{kind: resilience, profile: asset, hazard_rate: 0.01, failure_probability: 1, horizon: 30}", "30 against 50"),
        ("{kind: disruption, performance: asset, incident_time: 5}", "differ in kind"),
        ("{kind: system, in_series: [plan.resilience, 0.5]}", "in two parts"),
    ],
)
def test_unlike_parts_get_a_warning(model_of, other, cause):
    more = f"other: {other}\n  city: {{kind: system, in_series: [plan.resilience, other.resilience]}}"
    with pytest.warns(ModelWarning, match=cause):
        model_of(plan(more=more)).evaluate()


def test_a_composition_is_one_formula_in_the_parameters(specs):
    model = load(specs / "levee_and_pumps.yaml")
    formula, changes = model.formula("city.resilience"), {"crest_height": 4.9, "grid_rate": 40.0, "rebuild_time": 9.0}
    assert {symbol.name for symbol in formula.free_symbols} == set(model.parameters)
    assert float(formula.subs(model.parameters | changes)) == pytest.approx(
        model.evaluate(**changes)["city"]["resilience"], rel=1e-13
    )


@pytest.mark.parametrize(
    ("name", "analysis", "lost"),
    [
        ("katrina", "event", 0.75 * 8 / 2),
        ("i35w_bridge", "collapse", 140_000 * 13.5 * 365.25 / 12),
        ("world_trade_center", "attack", 5 + 8 * 0.9 + 12 * 0.5),
    ],
)
def test_the_published_cases(specs, name, analysis, lost):
    assert load(specs / f"{name}.yaml").evaluate()[analysis]["lost_performance"] == pytest.approx(lost, rel=1e-14)


def test_sympy_is_not_asked_for_a_power_that_it_would_never_finish():
    u, shape = PROGRESS, RECOVERY_SHAPES["exponential"]
    assert is_searchable(shape * sp.exp(-u / 20))
    assert is_searchable(u * sp.exp(-u / 10**12))
    assert not is_searchable(shape * sp.exp(-u / 10**12))
    assert not is_searchable(2**-u * sp.exp(-u / 10**12))


def test_the_audit_integrates_up_to_an_end_that_floats_round_down(audit_of):
    assert not audit_of("""
        time_unit: week
        parameters: {mend: 6 week, left: 0.35}
        recovery_profiles:
          plant: {shape: exponential, robustness: left, lag: 9 day, duration: mend}
        analyses:
          plan: {kind: resilience, profile: plant, hazard_rate: 0.8 /yr, failure_probability: 0.6, horizon: 52}
    """).failures
