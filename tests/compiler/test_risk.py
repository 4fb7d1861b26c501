"""Hazards, fragilities and the kind `risk`, against SciPy's quadrature and plain enumeration."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from resilspec import load
from resilspec.compiler import InputError, ModelWarning
from resilspec.compiler.compiled import Compiled
from resilspec.runtime import chains
from resilspec.runtime.risk.cornell import rate_under_density
from resilspec.runtime.session import session

pytestmark = pytest.mark.filterwarnings("ignore::resilspec.compiler.ModelWarning")
LEVELS, RATES = [0.05, 0.1, 0.3, 0.8, 2], [0.2, 0.06, 0.006, 4e-4, 1e-5]
SURGE = stats.gumbel_r(2, 0.5)
STORM = """
time_unit: yr
distributions:
  height: {gumbel: {location: 2, scale: 0.5}}
  holds: {lognormal: {median: 4, log_sd: 0.2}}
hazards: {surge: {annual_maximum: height}}
"""


def unchecked(report):
    return [(name, v.detail) for name, v in report.verdicts() if str(v.status) in ("FAILED", "not checked")]


def quad(function, *marks):
    return sum(
        integrate.quad(function, a, b, epsabs=0, epsrel=1e-12, limit=200)[0] for a, b in itertools.pairwise(marks)
    )


def over_surge(function, *marks):
    return quad(lambda x: function(x) * SURGE.pdf(x), 1e-9, *marks, 8, 40)


def fragile(x, median=4, log_sd=0.2):
    return stats.norm.cdf(math.log(x / median) / log_sd)


def over_table(function, paper):
    """Along the rate, at which the intensity is read from the table."""
    if paper == "step":
        return sum(function(x) * r for x, r in zip(LEVELS[1:], -np.diff(RATES), strict=True)) + function(2) * RATES[-1]
    along, up = (np.log if paper in ("log", f"log_{axis}") else np.asarray for axis in "xy")

    def level(rate):
        x = np.interp(up(rate), up(RATES[::-1]), along(LEVELS[::-1]))
        return math.exp(x) if along is np.log else x

    return quad(lambda rate: function(level(rate)), 0, *RATES[::-1])


@given(st.floats(-6, 3), st.floats(0.01, 3), st.floats(0.05, 40))
def test_the_closed_form_keeps_its_digits_however_steep(mu, sigma, slope):
    with mpmath.workdps(60):
        tails = [mpmath.ncdf((mu - mpmath.log(x)) / sigma - slope * sigma) for x in (0.125, 2)]
        other = [mpmath.ncdf((mpmath.log(x) - mu) / sigma + slope * sigma) for x in (2, 0.125)]
        wanted = mpmath.exp(slope * (mpmath.log(0.125) - mu) + (slope * sigma) ** 2 / 2) * np.subtract(
            *min(tails, other)
        )
    with session():
        found = rate_under_density((0.125, 2.0), (1.0, 16.0**-slope), mu, sigma, 0.125, 2.0)
    assert found == pytest.approx(float(wanted), rel=1e-10, abs=1e-300)


@pytest.mark.parametrize("paper", ["log", "linear", "log_x", "log_y", "step"])
def test_a_tabled_hazard_on_each_paper(model_of, audit_of, paper):
    text = f"""
        time_unit: day
        parameters: {{m: 0.5}}
        curves:
          site: {{points: {[*map(list, zip(LEVELS, RATES, strict=True)), [3, 0]]}, interpolation: {paper}}}
          harm: {{points: [[0, 0], [0.6, 10], [5, 30]]}}
        hazards: {{quake: {{exceedance_rate: site}}}}
        fragilities:
          tank:
            intensity: 1.5 * quake
            states: {{cracked: {{median: 0.4, log_sd: 0.3, loss: 2}}, burst: {{median: m, log_sd: 0.8, loss: 9}}}}
        failure_sets: {{strong: quake > 0.3}}
        analyses:
          a: {{kind: risk, hazard: quake, loss: tank.loss, failure: strong}}
          b: {{kind: risk, hazard: quake, loss: harm(2 * quake)}}
    """

    def loss(x):
        return 2 * max(fragile(1.5 * x, 0.4, 0.3), fragile(1.5 * x, 0.5, 0.8)) + 7 * fragile(1.5 * x, 0.5, 0.8)

    model = model_of(text)
    found = model.evaluate()
    assert found["a"]["expected_annual_loss"] == pytest.approx(over_table(loss, paper), rel=1e-9)
    assert found["a"]["annual_failures"] == pytest.approx(0.006, rel=1e-11)
    assert found["a"]["loss_beyond_tables"] == pytest.approx(1e-5 * loss(2) / over_table(loss, paper))
    wanted = over_table(lambda x: np.interp(2 * x, [0, 0.6, 5], [0, 10, 30]), paper)
    assert found["b"]["expected_annual_loss"] == pytest.approx(wanted, rel=1e-10)
    assert float(model.formula("b.expected_annual_loss")) == pytest.approx(wanted, rel=1e-10)
    if paper == "log":
        medians = np.linspace(0.2, 1.4, 5000)
        many = model.function("a.expected_annual_loss")(m=medians)
        assert many[-1] == pytest.approx(float(model.formula("a.expected_annual_loss").subs("m", 1.4)), rel=1e-11)
        assert many[:9] == pytest.approx(model.function("a.expected_annual_loss")(m=medians[:9]), rel=1e-12)
    assert not unchecked(audit_of(text))


@pytest.mark.slow
def test_parts_that_meet_the_same_storm_match_enumeration(model_of, audit_of):
    text = (
        STORM
        + """
events:
  a: {probability: 'cdf(holds, surge)'}
  b: {probability: 'cdf(holds, surge - 0.5)'}
  c: {rate: '20 /yr * max(surge, 0)'}
  d: {duration: wait}
fragilities:
  plant:
    intensity: surge
    states: {wet: {median: 3, log_sd: 0.1, loss: 1}, out: {median: 5, log_sd: 0.1, loss: 6}}
gates:
  two: {at_least: 2, of: [a, b, c]}
  spared: {not: d}
  both: {all: [a, spared]}
  down: {any: [two, both, plant.out]}
analyses:
  r:
    {kind: risk, hazard: surge, failure: down, within: 0.001, loss: plant.loss * (3 if down else 1),
     return_periods: [2, 20]}
"""
    )
    text = text.replace("  holds:", "  wait: {exponential: {rate: 900}}\n  holds:")

    def mean(value, never=None):
        def given_surge(x):
            p = [fragile(x), fragile(x - 0.5) if x > 0.5 else 0, 1 - math.exp(-0.02 * x), 1 - math.exp(-0.9)]
            p, wet, out = [0 if i == never else v for i, v in enumerate(p)], fragile(x, 3, 0.1), fragile(x, 5, 0.1)
            total = 0
            for (a, b, c, d), state in itertools.product(itertools.product((0, 1), repeat=4), range(3)):
                chance = math.prod(q if on else 1 - q for q, on in zip(p, (a, b, c, d), strict=True))
                down = a + b + c >= 2 or (a and not d) or state == 2
                total += chance * (1 - wet, wet - out, out)[state] * value(down, (0, 1, 6)[state] * (3 if down else 1))
            return total

        return over_surge(given_surge)

    found, failures = model_of(text).evaluate()["r"], mean(lambda down, _: down)
    assert found["annual_failures"] == pytest.approx(failures, rel=1e-10)
    assert found["expected_annual_loss"] == pytest.approx(mean(lambda _, loss: loss), rel=1e-10)
    assert found["fussell_vesely"]["d"] == pytest.approx(1 - mean(lambda down, _: down, 3) / failures, rel=1e-9)
    assert mean(lambda _, loss: loss > 1) < 1 / 20 < mean(lambda _, loss: loss > 0.9)
    assert found["loss_at_return_period"] == [0, 1]
    assert not unchecked(audit_of(text))


def test_a_chain_in_a_strike_takes_its_rates_from_the_intensity(model_of, audit_of):
    text = (
        STORM
        + """
events:
  seep: {rate: 'max(surge, 0) * 50'}
  pipe: {rate: 80}
  over: {probability: 'cdf(holds, surge)'}
event_chains: {erosion: {clocks: sequential, events: [seep, pipe]}}
gates: {breach: {any: [erosion, over]}}
analyses:
  a: {kind: risk, hazard: surge, failure: erosion, within: 0.01}
  b: {kind: risk, hazard: surge, failure: breach, within: 0.01}
"""
    )

    def eroded(x):
        return quad(lambda u: 0.5 * x * math.exp(-0.5 * x * u) * -math.expm1(-0.8 * (1 - u)), 0, 1)

    found = model_of(text).evaluate()
    assert found["a"]["annual_failures"] == pytest.approx(over_surge(eroded), rel=1e-10)
    assert found["b"]["annual_failures"] == pytest.approx(
        over_surge(lambda x: 1 - (1 - eroded(x)) * (1 - fragile(x))), rel=1e-10
    )
    assert found["a"]["fussell_vesely"] == {"seep": 1, "pipe": 1}
    assert not unchecked(audit_of(text))


def test_the_audit_of_a_chain_in_a_strike_takes_rates_that_are_equal_tiny_or_0(audit_of, monkeypatch):
    text = f"""{STORM}
events:
  a: {{rate: 'max(surge - 2, 0) * 50'}}
  b: {{rate: 'max(surge - 2, 0) * 50'}}
  c: {{rate: 'cdf(holds, surge) * 400'}}
event_chains: {{erosion: {{clocks: sequential, events: [a, b, c]}}}}
analyses: {{r: {{kind: risk, hazard: surge, loss: 1 if erosion else 0, within: 0.01}}}}
"""
    assert not unchecked(audit_of(text))
    exact = chains.divided_difference
    monkeypatch.setattr(chains, "divided_difference", lambda gaps, w: exact(gaps, w) * np.where(w[0] < -1, 1.001, 1))
    assert any("expected_annual_loss" in failure for failure in audit_of(text).failures)


def test_anything_may_change_with_the_year(model_of, audit_of):
    text = """
        time_unit: day
        parameters: {rise: 0.01 m/yr * t, years: 30}
        distributions: {height: {gumbel: {location: 2 m + rise, scale: 0.5 m}}}
        hazards: {surge: {rate: (1 + t / (100 yr)) * 2 /yr, intensity: height}}
        fragilities: {wall: {intensity: surge, states: {down: {median: 500 cm - rise, log_sd: 0.2, loss: 8 MUSD}}}}
        analyses: {a: {kind: risk, hazard: surge, failure: wall.down, loss: wall.loss, horizon: years,
          discount_rate: 2%, return_periods: 1000}}
    """
    counts = [2 * (1 + k / 100) * over_surge(lambda x, k=k: fragile(x + k / 100, 5 - k / 100)) for k in range(30)]
    found = model_of(text).evaluate(years=[30, 3])["a"]
    assert found["annual_failure_probability"] == pytest.approx(-math.expm1(-counts[0]), rel=1e-10)
    assert found["horizon_failure_probability"] == pytest.approx(
        [-math.expm1(-sum(counts[:n])) for n in (30, 3)], rel=1e-10
    )
    assert found["loss_at_return_period"] == pytest.approx([8, 8])
    assert found["present_value"][0] == pytest.approx(sum(8 * c / 1.02**k for k, c in enumerate(counts, 1)), rel=1e-10)
    assert not unchecked(audit_of(text))


@pytest.mark.slow
def test_a_second_variable_is_integrated_and_a_linear_one_counts_by_its_mean(model_of, audit_of):
    text = (
        STORM.replace("  holds:", "  worth: {gamma: {shape: 4, scale: 5}}\n  holds:")
        + """
failure_sets: {over: surge > holds}
analyses:
  a: {kind: risk, hazard: surge, failure: over, loss: worth if over else 0}
  b: {kind: risk, hazard: surge, loss: 'worth * max(surge - 3, 0)', return_periods: 100}
"""
    )
    found, chance = model_of(text).evaluate(), over_surge(fragile)
    assert [found["a"]["annual_failures"], found["a"]["expected_annual_loss"]] == pytest.approx(
        [chance, 20 * chance], rel=1e-10
    )
    level = optimize.brentq(
        lambda y: quad(lambda x: stats.gamma.sf(y / (x - 3), 4, scale=5) * SURGE.pdf(x), 3, 40) - 0.01, 1, 99
    )
    assert found["b"]["loss_at_return_period"] == pytest.approx(level, rel=1e-9)
    assert not unchecked(audit_of(text))


@pytest.mark.slow
def test_a_portfolio_is_exact_in_the_mean_and_sampled_in_its_tail(write_spec):
    assets = "".join(
        f"  p{i}: {{intensity: surge, states: {{s: {{median: {3 + i / 9}, log_sd: 0.2, loss: {1 + i / 7}}}}}}}\n"
        for i in range(24)
    )
    loss = " + ".join(f"p{i}.loss" for i in range(24))
    spec = write_spec(
        f"{STORM}fragilities:\n{assets}analyses: {{a: {{kind: risk, hazard: surge, loss: {loss}, return_periods: 50}}}}"
    )
    evaluation, random = Compiled(spec).program.evaluate({}), np.random.default_rng(0)
    found, i = evaluation.results["a"], np.arange(24)
    assert found["expected_annual_loss"] == pytest.approx(
        sum((1 + k / 7) * over_surge(lambda x, k=k: fragile(x, 3 + k / 9)) for k in i), rel=1e-10
    )
    losses = (SURGE.rvs((400_000, 1), random_state=random) > (3 + i / 9) * random.lognormal(0, 0.2, (400_000, 24))) @ (
        1 + i / 7
    )
    assert found["loss_at_return_period"] == pytest.approx(np.quantile(losses, 0.98), rel=0.03)
    assert 0 < evaluation.standard_errors["a"]["loss_at_return_period"] < 0.5


@pytest.mark.slow
def test_flood_maps_a_recovery_and_two_hazards(model_of, audit_of):
    text = """
        time_unit: day
        distributions: {shaking: {lognormal: {median: 0.1, log_sd: 0.8}}}
        hazards:
          depth: {return_periods: [500, 100, 10], levels: [3 m, 2 m, 0 m]}
          quake: {rate: 0.3 /yr, intensity: shaking}
        recovery_profiles: {slow: {shape: linear, robustness: 0.2, lag: 10, duration: 30}}
        fragilities: {plant: {intensity: quake, states: {out: {median: 0.6, log_sd: 0.5, recovery: slow}}}}
        analyses:
          a: {kind: risk, hazard: [depth, quake], loss: plant.lost_time + (5 if depth > 2 m else 0), horizon: 10}
          b: {kind: risk, hazard: depth, loss: 7 if depth > 2 m else 0, return_periods: [100, 101]}
    """
    model, shaken = model_of(text), 0.3 * 20 * stats.norm.cdf(math.log(1 / 6) / math.hypot(0.8, 0.5))
    found = model.evaluate()
    assert found["a"]["loss_by_hazard"] == pytest.approx({"depth": 0.05, "quake": shaken}, rel=1e-11)
    assert float(model.formula("a.present_value")) == pytest.approx(10 * (0.05 + shaken)) == found["a"]["present_value"]
    assert found["b"]["loss_at_return_period"] == [0, 7]
    assert not [name for name, _ in unchecked(audit_of(text)) if "loss_at_return_period" not in name]
    charts = model._compiled.charts({})["a"]
    assert {chart.title for chart in charts} >= {
        "Hazard curve of depth",
        "Fragility under quake",
        "Loss exceedance curve",
    }


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ("short(surge)", r"\d+% of the loss comes from beyond the last point of a table \(short\)"),
        ("1 + surge", "every intensity at 0"),
        ("height", "drawn afresh"),
    ],
)
def test_doubtful_results_bring_warnings(model_of, loss, message):
    model = model_of(
        f"{STORM}curves: {{short: {{points: [[0, 0], [2, 1]]}}}}\n"
        f"analyses: {{a: {{kind: risk, hazard: surge, loss: {loss}}}}}"
    )
    with pytest.warns(ModelWarning, match=message):
        model.evaluate()


def test_a_table_that_starts_too_high_brings_a_warning(model_of):
    model = model_of(
        "hazards: {h: {return_periods: [10, 100], levels: [1, 2]}}\nanalyses: {a: {kind: risk, hazard: h, loss: h}}"
    )
    with pytest.warns(ModelWarning, match="first point alone gives 72% of the loss"):
        model.evaluate()


@pytest.mark.parametrize(
    ("more", "analysis", "message"),
    [
        (
            "events: {e: {probability: surge / 5}}",
            "risk, hazard: surge, failure: e",
            "spec.yaml:7:27: the probability of 'e' must be from 0 to 1, but is 1.0",
        ),
        ("events: {e: {probability: t / 20}}", "risk, hazard: surge, failure: e, horizon: 30", "but is 1.05 at t = 21"),
        (
            "events: {e: {probability: 'cdf(holds, surge)'}}",
            "occurrence, of: e, times: 1",
            "the hazard 'surge', which has a value only within",
        ),
        ("failure_sets: {f: surge > 3}", "limit_state, failure_set: f", "only within an analysis of kind risk"),
        ("events: {e: {rate: 1}}", "risk, hazard: surge, failure: e", "give 'within'"),
        ("series: {s: {values: [1]}}", "risk, hazard: surge, loss: s", "no value in a strike"),
        ("", "risk, hazard: surge, loss: surge, horizon: 2.5", "whole number of years"),
        ("", "risk, hazard: surge, loss: surge, horizon: 5, discount_rate: 3", "such as 0.03 or 3%"),
        (
            "fragilities: {p: {intensity: surge, states: {s: {median: 0.3 g, log_sd: 1}}}}",
            "risk, hazard: surge, failure: p.s",
            "g is the gram",
        ),
        (
            "fragilities: {p: {intensity: surge, states: {slight: {median: 3, log_sd: 1}}}}",
            "risk, hazard: surge, failure: p.slihgt",
            "did you mean 'slight'",
        ),
        (
            "fragilities: {p: {intensity: surge, states: {s: {median: 3, log_sd: 1}}}}",
            "risk, hazard: surge, loss: p.loss",
            "needs a 'loss' in each state",
        ),
    ],
)
def test_bad_input_is_named(refusal, more, analysis, message):
    assert message in refusal(f"{STORM}{more}\nanalyses: {{a: {{kind: {analysis}}}}}")


@pytest.mark.parametrize(
    ("hazard", "points", "message"),
    [
        ("exceedance_rate: c", "[[1, 0.1], [2, 0.2]]", "cannot rise with intensity, but point 2"),
        ("exceedance_probability: c, within: 50", "[[1, 10], [2, 2]]", "y_unit: percent"),
        ("exceedance_rate: c", "[[1, 0.1], [2, 0]]", "needs two points"),
        ("return_periods: [10, 100], levels: [2, 1]", "[[1, 1], [2, 2]]", "a longer period cannot have a lower level"),
        ("return_periods: [0.01, 0.1], levels: [2, 1]", "[[1, 1], [2, 2]]", "1 yr or more"),
    ],
)
def test_a_bad_table_is_named(refusal, hazard, points, message):
    text = f"time_unit: yr\ncurves: {{c: {{points: {points}}}}}\nhazards: {{h: {{{hazard}}}}}\n"
    assert message in refusal(text + "analyses: {a: {kind: risk, hazard: h, loss: h}}")


def test_a_rule_holds_for_other_values_too(model_of):
    model = model_of(
        f"{STORM}parameters: {{k: 0.5}}\nevents: {{e: {{probability: 'k * cdf(holds, surge)'}}}}\n"
        "analyses: {a: {kind: risk, hazard: surge, failure: e}}"
    )
    assert model.evaluate()["a"]["annual_failures"] == pytest.approx(over_surge(fragile) / 2, rel=1e-11)
    with pytest.raises(InputError, match="must be from 0 to 1"):
        model.evaluate(k=[0.5, 2])


def test_damage_states_are_ranked_with_the_events_and_a_worse_state_goes_with_a_lesser(write_spec):
    found = load(write_spec("""
        distributions: {shaking: {discrete: {values: [1], probabilities: [1]}}}
        hazards: {quake: {annual_maximum: shaking}}
        fragilities:
          plant: {intensity: quake, states: {slight: {median: 1, log_sd: 1}, ruined: {median: exp(1), log_sd: 1}}}
        events: {no_spare: {probability: 0.25}}
        gates: {unmended: {all: [plant.slight, no_spare]}, down: {any: [plant.ruined, unmended]}}
        analyses: {a: {kind: risk, hazard: quake, failure: down}}
    """)).evaluate()["a"]["fussell_vesely"]  # fmt: skip
    ruined = math.erfc(0.5**0.5) / 2
    down = ruined + (0.5 - ruined) / 4
    assert found == pytest.approx({"plant.slight": 1, "plant.ruined": 1 - 0.125 / down, "no_spare": 1 - ruined / down})
