import math
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp

from resilspec.compiler import InputError
from resilspec.compiler.analyses.performance import integrator
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.resolve.profiles import PROGRESS
from resilspec.compiler.verdicts import Status
from resilspec.runtime.resilience import observed
from resilspec.runtime.session import ModelWarning, session

LINEAR = "{shape: linear, robustness: 0.2, duration: 4}"


def spec(profile=LINEAR, keys="", performance="asset", head=""):
    return f"""time_unit: yr
{head}
recovery_profiles:
  asset: {profile}
analyses:
  event: {{kind: disruption, performance: "{performance}", incident_time: 15, {keys}}}
"""


def area(function, *edges):
    return float(sum(mpmath.quad(function, pair) for pair in pairwise(edges)))


def near(value, rel=1e-12):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("shape", "regained"),
    [
        ("linear", 1 / 2),
        ("step", 0),
        ("trigonometric", 1 / 2),
        ("exponential", 1 - 0.995 / math.log(200)),
        ("sqrt(u)", 2 / 3),
        ("sin(pi * u / 2)", 2 / math.pi),
        ("2 * u if u < 0.25 else (1 + 2 * u) / 3", 5 / 8),
        ("min(1, 2 * u^2)", 1 - math.sqrt(2) / 3),
        ("log(1 + u) / log(2)", 2 - 1 / math.log(2)),
    ],
)
def test_each_shape_has_a_closed_form(model_of, shape, regained):
    model = model_of(spec(f'{{shape: "{shape}", robustness: 0.2, duration: 4, lag: 1}}'))
    found, lost = model.evaluate()["event"], 0.8 * (1 + 4 * (1 - regained))
    assert found["lost_performance"] == near(lost)
    assert found["resilience"] == near(1 - lost / 20)
    assert found["rapidity"] == near(0.8 / 5)
    assert found["failure_ratio"] is None
    formula = model.formula("event.lost_performance")
    assert not formula.has(sp.Integral)
    assert float(formula) == near(lost)


@pytest.mark.parametrize(("shape", "share"), [("brittle", 1), ("ductile", 1 / 2), ("graceful", 1 / 3), ("u^3", 1 / 4)])
def test_failure_shapes(model_of, shape, share):
    profile = f"{{robustness: 0.4, steps: [{{at: 1, level: 1}}], failure: {{shape: {shape}, duration: 2}}}}"
    found = model_of(spec(profile)).evaluate()["event"]
    assert found["failure_ratio"] == near(1 - 0.6 * share)
    assert found["recovery_ratio"] == near(0.4)


@pytest.mark.parametrize(("life", "length"), [(80, 4), (1e12, 4), (80, 1e-10), (0.5, 40), (-30, 4)])
def test_an_ageing_baseline_keeps_its_digits(model_of, life, length):
    failure = "{shape: graceful, duration: 2}"
    profile = f"{{shape: trigonometric, robustness: 0.3, duration: length, recovers_to: new, failure: {failure}}}"
    model = model_of(spec(profile, "baseline: 100 MW * exp(-t / life)", head="parameters: {life: 80, length: 4}"))
    found = model.evaluate(life=life, length=length)["event"]
    with mpmath.workdps(30):
        end, new = 17 + mpmath.mpf(length), mpmath.exp((17 + mpmath.mpf(length)) / life)

        def baseline(t):
            return mpmath.exp((17 - t) / life)

        def rising(t):
            return baseline(t) * (0.3 + (new - 0.3) * (1 - mpmath.cospi((t - 17) / length)) / 2)

        falling = area(lambda t: baseline(t) * (1 - 0.7 * ((t - 15) / 2) ** 2), 15, 17) / area(baseline, 15, 17)
        assert found["failure_ratio"] == near(falling)
        assert found["recovery_ratio"] == near(area(rising, 17, end) / area(baseline, 17, end))
        assert found["rapidity"] == near(float((new - 0.3) / length))
    assert model.outputs["event.lost_performance"] == "MW*yr"


def test_a_shape_with_a_parameter_stays_right_where_its_closed_form_cancels(model_of):
    profile = "{shape: (1 - exp(-k * u)) / (1 - exp(-k)), robustness: 0, duration: 1}"
    model = model_of(spec(profile, head="parameters: {k: 3}"))
    ks = np.array([1e-12, 1e-5, 3, 500])
    with mpmath.workdps(50):
        wanted = [float(1 / -mpmath.expm1(-mpmath.mpf(k)) - 1 / mpmath.mpf(k)) for k in ks]
    np.testing.assert_allclose(model.evaluate(k=ks)["event"]["recovery_ratio"], wanted, rtol=1e-12)
    assert float(model.formula("event.recovery_ratio").subs("k", 3)) == near(wanted[2])


PARTS = """
time_unit: day
{parameters}
recovery_profiles:
  pumps: {{shape: linear, robustness: 0.2, duration: {pumping}}}
  north: {{shape: linear, robustness: 0, duration: 4}}
  south: {{shape: step, robustness: 0.5, duration: 6}}
analyses:
  series: {{kind: disruption, performance: "min(pumps, {share} * north + (1 - {share}) * south)", incident_time: 90}}
  shared: {{kind: disruption, performance: "{share} * pumps + (1 - {share}) * south", incident_time: 90}}
"""


def test_fixed_crossings_are_solved_exactly(model_of):
    model = model_of(PARTS.format(parameters="", pumping=10, share=0.8))
    assert model.formula("series.lost_performance") == sp.Rational(97, 24)
    assert model.evaluate()["series"]["robustness"] == near(0.1)


def test_crossings_and_ends_move_with_parameters(model_of):
    model = model_of(PARTS.format(parameters="parameters: {pumping: 10, share: 0.8}", pumping="pumping", share="share"))
    lengths, shares = np.array([10, 1, 4, 5, 6, 30]), np.array([0.8, 0.8, 1, 0.3, 0, 0.6])
    found = model.evaluate(pumping=lengths, share=shares)
    a = (np.arange(300_000) + 0.5) / 10_000
    for i, (length, share) in enumerate(zip(lengths, shares, strict=True)):
        pumps, south = np.minimum(1, 0.2 + 0.8 * a / length), np.where(a < 6, 0.5, 1)
        level = np.minimum(pumps, share * np.minimum(1, a / 4) + (1 - share) * south)
        lost = np.sum(1 - level) / 10_000
        assert found["series"]["lost_performance"][i] == near(lost, 1e-8)
        assert found["series"]["mean_performance"][i] == near(1 - lost / max(length, 6), 1e-8)
        assert found["series"]["robustness"][i] == pytest.approx(min(0.2, (1 - share) / 2), abs=1e-14)
    np.testing.assert_allclose(found["shared"]["lost_performance"], shares * 0.4 * lengths + (1 - shares) * 3, 1e-14)
    assert not model.formula("shared.resilience").has(sp.Integral)


def test_phases_of_no_length_have_no_ratio(model_of):
    text = spec(
        "{shape: linear, robustness: 0.2, duration: d}", "baseline: 1 - t / 100", head="parameters: {d: 4, i: 3}"
    )
    model = model_of(text.replace("incident_time: 15", "incident_time: i"))
    undefined = dict.fromkeys(["failure_ratio", "recovery_ratio", "mean_performance", "rapidity"])
    assert model.evaluate(d=0)["event"] == {"resilience": 1, "lost_performance": 0, "robustness": 0.2, **undefined}
    assert model.evaluate(d=0, i=0)["event"]["resilience"] is None
    at_once = model.evaluate(i=0)["event"]
    assert at_once["resilience"] == near(at_once["recovery_ratio"])


@pytest.mark.filterwarnings("ignore:.*no value in 1 of 6 rows")
def test_an_observed_recovery_with_uneven_dates_a_blank_and_a_setback(model_of, tmp_path):
    rows = ["2020-01-01,80", "2020-01-03,20", "2020-01-04,", "2020-01-07,60", "2020-01-08,50", "2020-01-18,100"]
    (tmp_path / "served.csv").write_text("\n".join(["date,power", *rows]))
    found = model_of("""
        time_unit: day
        series: {served: {file: served.csv, column: power, time: date, unit: MW}}
        analyses: {event: {kind: disruption, performance: served, incident_time: 3, baseline: 100000 kW}}
    """).evaluate()["event"]
    kept = 2 * 50, 4 * 40 + 55 + 10 * 75
    assert found == pytest.approx(
        {
            "resilience": (3 + sum(kept) / 100) / 20,
            "failure_ratio": kept[0] / 200,
            "recovery_ratio": kept[1] / 1500,
            "lost_performance": 1700 - sum(kept),
            "mean_performance": sum(kept) / 1700,
            "robustness": 0.2,
            "rapidity": 0.8 / 15,
        },
        rel=1e-14,
    )


def test_where_lower_is_better(model_of):
    head = "series: {demand: {values: [8, 19, 14, 9]}, capacity: {values: [10, null, 10, 10]}}"
    found = model_of(spec(keys="worst: 12", performance="max(0, demand - capacity)", head=head)).evaluate()["event"]
    assert (found["lost_performance"], found["robustness"]) == (13, 0.25)
    assert found["mean_performance"] == near(1 - 13 / 36)


def test_the_audit_says_where_quadrature_takes_over(audit_of):
    profile = '{shape: "min(1, k * u)", robustness: 0.2, duration: 4}'
    (event,) = audit_of(spec(profile, "baseline: 2 + sin(t)", head="parameters: {k: 2}")).analyses
    verdicts = {part.title: part.verdict for part in event.steps}
    assert {part.verdict.status for part in event.steps if "quadrature" in part.rule} == {Status.NUMERICAL}
    assert Status.FAILED not in {verdict.status for verdict in verdicts.values()}
    assert {output.verdict.status for output in event.outputs} == {Status.CHECKED}


def test_the_audit_of_a_record_that_starts_at_its_lowest(audit_of):
    head = "series: {served: {values: [20, 50, 95]}}"
    (event,) = audit_of(spec(keys="baseline: 1600 / (1 + t)", performance="served", head=head)).analyses
    assert failures(event) == []
    assert {part.verdict.status for part in event.outputs} == {Status.CHECKED}


def test_the_audit_of_a_record_on_an_ageing_baseline(audit_of):
    head = "series: {served: {values: [90, 40, 20, null, 50, 45, 95]}}"
    (event,) = audit_of(spec(keys="baseline: 100 * exp(-t / 500)", performance="served", head=head)).analyses
    assert {part.verdict.status for part in event.outputs} == {Status.CHECKED}
    assert {part.verdict.status for part in event.steps} <= {Status.DEFINITION, Status.PROVED, Status.CHECKED}


def failures(analysis):
    return [step.title for step in analysis.steps if step.verdict.status == Status.FAILED]


@pytest.mark.parametrize("shape", ["linear", "min(1, k * u)"])
def test_a_changed_integrand_fails_the_audit(audit_of, monkeypatch, shape):
    mean = integrator.Integrator._mean
    monkeypatch.setattr(
        integrator.Integrator, "_mean", lambda self, share, weight: mean(self, share, weight * PROGRESS)
    )
    (event,) = audit_of(spec(f'{{shape: "{shape}", robustness: 0.2, duration: 4}}', head="parameters: {k: 2}")).analyses
    assert failures(event) == ["Segment by segment"]


def test_a_number_in_functions_that_only_sympy_knows_is_audited(audit_of):
    (event,) = audit_of(spec("{shape: 1 - sin(pi * u) / (pi * u), robustness: 0, duration: 1}")).analyses
    assert any("Si(pi)" in formula.text for step in event.steps for formula in step.formulas)
    assert {part.verdict.status for part in event.steps} <= {Status.DEFINITION, Status.PROVED, Status.CHECKED}


TWO_RECORDS = """
time_unit: day
series:
  a: {file: both.csv, column: a, time: year}
  b: {file: both.csv, column: b, time: year}
analyses: {event: {kind: disruption, performance: a + b, incident_time: 0}}
"""


@pytest.mark.filterwarnings("ignore:.*no value in")
def test_the_audit_aligns_records_and_counts_their_time_for_itself(audit_of, tmp_path, monkeypatch):
    (tmp_path / "both.csv").write_text("year,a,b\n2001,0.5,0.4\n2002,0.1,\n2004,,0.1\n2005,0.3,0.3\n2009,0.5,0.5")
    assert failures(audit_of(TWO_RECORDS).analyses[0]) == []
    monkeypatch.setattr(observed, "YEAR", 365 * 86400)
    assert "Computed" in failures(audit_of(TWO_RECORDS).analyses[0])


def test_rounding_does_not_choose_among_equally_low_rows(model_of):
    head = "series: {a: {values: [0.5, 0.1, 0.3, 0.5]}, b: {values: [0.5, 0.2, 0, 0.5]}}"
    assert model_of(spec(performance="a + b", head=head)).evaluate()["event"]["rapidity"] == near(0.7 / 2)


def test_the_chart_shades_the_lost_area(write_spec):
    with session():
        (plot,) = Compiled(write_spec(spec(keys="baseline: 50"))).charts({})["event"]
    (band,) = (layer for layer in plot.layers if layer.style == "band")
    assert np.trapezoid(band.upper - band.y, band.x) == near(50 * 0.8 * 4 / 2, 1e-6)


SERIES = "series: {served: {values: [5, 50, 100], unit: MW}, lone: {values: [1, null]}}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (spec("{shape: liner, robustness: 0, duration: 1}"), "did you mean 'linear'"),
        (spec("{shape: 1 - u, robustness: 0, duration: 1}"), "goes from 1 to 0"),
        (spec("{shape: 1 / u, robustness: 0, duration: 1}"), "no finite value at u = 0"),
        (spec("{shape: linear, robustness: 1.2, duration: 1}"), "from 0 to 1, but is 1.2"),
        (spec("{shape: linear, robustness: 0}"), "'duration' is missing"),
        (spec("{shape: linear, robustness: 0, duration: -1}"), "cannot be negative"),
        (spec("{shape: linear, robustness: 0, duration: 1, failure: ductile}"), "needs a 'duration'"),
        (spec("{robustness: 0, steps: [{at: 2, level: 0.5}, {at: 1, level: 1}]}"), "1 follows 2"),
        (spec("{robustness: 0, lag: 1, steps: [{at: 2, level: 1}]}"), "'lag' does not go with 'steps'"),
        (spec(keys="baseline: 1 - t / 16.5"), "the baseline must be above 0"),
        (spec(keys="worst: 3"), "'worst' goes with a series"),
        (spec(performance="3 MW * asset"), "a fraction of the baseline"),
        (spec(performance="served * asset", head=SERIES), "profiles alone or of series alone"),
        (spec(performance="served", head=SERIES), "'baseline' is missing"),
        (spec(performance="served", keys="baseline: 9, worst: 8", head=SERIES), "below the worst value of 8"),
        (spec(performance="lone", head=SERIES), "needs two rows"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(refusal, text, cause):
    assert cause in refusal(text)


def test_a_shape_is_checked_again_for_other_parameters(model_of):
    model = model_of(spec("{shape: k * u, robustness: 0, duration: 1}", head="parameters: {k: 1}"))
    with pytest.raises(InputError, match="goes from 0 to 2"):
        model.evaluate(k=2)
    with pytest.warns(ModelWarning, match="taken as a jump"):
        assert model.evaluate(k=0.5)["event"]["recovery_ratio"] == 0.25


def test_the_loss_of_a_series_in_percent_is_in_percent(model_of):
    found = model_of("""
        time_unit: day
        series:
          served: {values: [20, 50, 90], unit: "%"}
        analyses:
          a: {kind: disruption, performance: served, incident_time: 0}
    """).evaluate()["a"]
    assert (found["lost_performance"], found["robustness"]) == pytest.approx((65 + 30, 0.2))
