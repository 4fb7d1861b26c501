"""A user's expression gives the same answer under every kind of analysis, and that is mpmath's."""

import warnings

import mpmath as mp
import pytest

from resilspec.runtime.rrv import nystrom

NORMAL, LOGNORMAL = "{normal: {mean: 10, sd: 2}}", "{lognormal: {mean: 10, sd: 2}}"


@pytest.fixture
def results_of(model_of):
    def results(text):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return model_of(text).evaluate()

    return results


@pytest.fixture
def means_of(results_of):
    """The mean of the severity where x is above 12 and of 0 elsewhere, under three kinds."""

    def means(law, severity):
        found = results_of(f"""
            distributions: {{x: {law}}}
            failure_sets: {{high: x > 12}}
            severity_maps: {{loss: "{severity}"}}
            designs: {{only: "1 + (({severity}) if x > 12 else 0)", dear: 9}}
            analyses:
              steps: {{kind: rrv, failure_set: high, severity: loss}}
              once: {{kind: limit_state, failure_set: high, severity: loss}}
              choice: {{kind: robustness, demand: x, tolerances: 0}}
        """)
        within, cost = found["once"]["expected_severity"], found["choice"]["expected_cost"]["only"]
        return [found["steps"]["mean_severity"], within and within * found["once"]["probability"], cost and cost - 1]

    return means


@pytest.mark.parametrize(
    ("severity", "exact", "cuts"),
    [
        ("1.7 * (x - 12)^1.5", lambda x: 1.7 * (x - 12) ** 1.5, []),
        ("1e5 if 13.1 < x < 13.1001 else sqrt(x)", lambda x: 1e5 if 13.1 < x < 13.1001 else x**0.5, [13.1, 13.1001]),
        ("max(0, 1e4 - 1e8 * abs(x - 14))", lambda x: max(0, 1e4 - 1e8 * abs(x - 14)), [13.9999, 14, 14.0001]),
        ("1e4 * exp(-((x - 13) / 1e-4)^2)", lambda x: 1e4 * mp.exp(-(((x - 13) / 1e-4) ** 2)), [12.999, 13, 13.001]),
        ("-log(x - 12) * erf(x / 20)", lambda x: -mp.log(x - 12) * mp.erf(x / 20), []),
    ],
)
def test_one_severity_has_one_mean(means_of, severity, exact, cuts):
    wanted = float(mp.quad(lambda x: exact(x) * mp.npdf(x, 10, 2), [12, *cuts, 16, 40]))
    assert means_of(NORMAL, severity) == pytest.approx([wanted] * 3, rel=1e-8)


@pytest.mark.parametrize(
    ("law", "severity"),
    [
        (LOGNORMAL, "exp(x / 10)"),
        (LOGNORMAL, "exp(x / 1000)"),
        ("{lognormal: {mean: 10, sd: 20}}", "exp(x)"),
        ("{gev: {location: 10, scale: 2, xi: 0.5}}", "x^2"),
        ("{uniform: {min: 0, max: 20}}", "1 / (20 - x)"),
        (NORMAL, "1 / (x - 12)"),
        (NORMAL, "1 / (x - 13)^2"),
    ],
)
def test_a_mean_that_does_not_exist_is_not_given(means_of, law, severity):
    assert means_of(law, severity) == [None] * 3


def test_a_heavy_tail_that_has_a_mean_keeps_it(means_of):
    def weighted(t):  # x = 10 + 2 (t^-0.4 - 1) / 0.4 for a standard exponential t.
        return (5 + 5 * t**-0.4) ** 2 * mp.exp(-t)

    wanted = float(mp.quad(lambda s: weighted(s**5) * 5 * s**4, [0, 1.4**-0.5]))
    assert means_of("{gev: {location: 10, scale: 2, xi: 0.4}}", "x^2") == pytest.approx([wanted] * 3, rel=1e-8)


@pytest.mark.parametrize("banded", ["a", "b"])
def test_a_band_in_either_of_two_variables_is_counted(results_of, banded):
    band = f"(1e4 if 0.3 < {banded} < 0.3001 else 0)"
    found = results_of(f"""
        distributions: {{a: {{normal: {{mean: 0, sd: 1}}}}, b: {{normal: {{mean: 0, sd: 1}}}}}}
        failure_sets: {{high: a + b > 1}}
        severity_maps: {{loss: {band}}}
        designs: {{only: 1 + {band} + exp(a + b), dear: 9}}
        analyses:
          once: {{kind: limit_state, failure_set: high, severity: loss}}
          choice: {{kind: robustness, demand: [a, b], tolerances: 0}}
    """)
    failing = mp.quad(lambda a: 1e4 * mp.npdf(a) * mp.ncdf(a - 1), [0.3, 0.3001]) / mp.ncdf(-(0.5**0.5))
    assert found["once"]["expected_severity"] == pytest.approx(float(failing), rel=1e-8)
    mean = 1 + 1e4 * (mp.ncdf(0.3001) - mp.ncdf(0.3)) + mp.e
    assert found["choice"]["expected_cost"]["only"] == pytest.approx(float(mean), rel=1e-8)


def test_a_maximum_in_a_small_box_and_a_band_of_utility_are_found(results_of):
    found = results_of("""
        distributions: {a: {uniform: {min: 0, max: 1000}}, b: {uniform: {min: 0, max: 10}}}
        designs:
          boxed: 100 + sqrt(a) + (500 if 400.1 < a < 400.2 and 3 < b < 3.001 else 0)
          plain: a
        analyses:
          two: {kind: robustness, demand: [a, b], designs: [boxed], tolerances: 0}
          one: {kind: robustness, demand: a, designs: [plain], tolerances: 0, utility: 1e4 if 70 < cost < 70.01 else 0}
    """)
    assert found["two"]["max_cost"]["boxed"] == pytest.approx(600 + 400.2**0.5, rel=1e-9)
    assert found["one"]["expected_utility"]["plain"] == pytest.approx(0.1, rel=1e-9)


def test_no_kind_takes_the_root_of_a_residue(results_of):
    found = results_of("""
        time_unit: yr
        parameters: {town: 0.1, farms: 0.7}
        series: {seen: {values: [0.8, 0.55, 1, 2]}}
        distributions:
          drawn: {discrete: {values: [0.8, 0.55], probabilities: [0.5, 0.5]}}
          wind: {gumbel: {location: 0.6, scale: 0.12}}
        failure_sets: {was_short: seen <= town + farms, is_short: drawn <= town + farms}
        severity_maps: {was_lost: sqrt(town + farms - seen), is_lost: sqrt(town + farms - drawn)}
        designs: {only: 1 + sqrt(town + farms - drawn), dear: 9}
        analyses:
          record: {kind: rrv, failure_set: was_short, severity: was_lost}
          steps: {kind: rrv, failure_set: is_short, severity: is_lost}
          once: {kind: limit_state, failure_set: is_short, severity: is_lost}
          choice: {kind: robustness, demand: drawn, tolerances: 0}
          life:
            kind: ageing
            load_rate: 2
            load: wind
            strength: 1.5
            degradation: 1 if t < 10 else 1 - 0.03 * sqrt(t - 10)
            times: 30
    """)
    means = found["steps"]["mean_severity"], found["once"]["expected_severity"], 2 * found["record"]["mean_severity"]
    assert (*means, found["choice"]["expected_cost"]["only"] - 1) == pytest.approx([0.25] * 4, rel=1e-14)

    def exceeded(t):
        return -mp.expm1(-mp.exp((0.6 - 1.5 * (1 - 0.03 * mp.sqrt(max(t - 10, 0)))) / 0.12))

    wanted = float(-mp.expm1(-2 * mp.quad(exceeded, [0, 10, 30])))
    assert found["life"]["failure_probability"] == pytest.approx(wanted, rel=1e-10)


def test_a_narrow_peak_under_persistence_takes_bounded_work(results_of, monkeypatch):
    solves, solve = [], nystrom._eventually
    monkeypatch.setattr(nystrom, "_eventually", lambda *parts: solves.append(1) or solve(*parts))
    found = results_of(f"""
        distributions: {{law: {NORMAL}}}
        processes: {{flow: {{ar1: {{distribution: law, correlation: 0.6}}}}}}
        failure_sets: {{low: flow < 9}}
        severity_maps: {{loss: 1000 * exp(-((flow - 8) / 0.02)^2)}}
        analyses: {{steps: {{kind: rrv, failure_set: low, severity: loss}}}}
    """)["steps"]
    wanted = mp.quad(lambda x: 1000 * mp.exp(-(((x - 8) / 0.02) ** 2)) * mp.npdf(x, 10, 2), [7.5, 7.9, 8, 8.1, 8.5])
    assert found["mean_severity"] == pytest.approx(float(wanted), rel=1e-9)
    assert 0.9 * found["severity_per_stay"] < found["vulnerability"] < found["severity_per_stay"]
    assert 0 < len(solves) < 8000


def test_a_gamma_fit_to_lake_levels_has_the_errors_of_its_likelihood(results_of):
    levels = [3855.38, 3853.95, 3854.17, 3850.12, 3858.6, 3857.29, 3854.35, 3856.55, 3855.56, 3853.89]
    found = results_of(f"""
        series: {{level: {{values: {levels}}}}}
        distributions: {{lake: {{gamma: {{fit: level}}}}}}
        analyses: {{high: {{kind: return_levels, of: lake, return_periods: 100}}}}
    """)["high"]
    with mp.workdps(40):
        mean = mp.fsum(levels) / 10
        gap = mp.log(mean) - mp.fsum(map(mp.log, levels)) / 10
        shape = mp.findroot(lambda k: mp.log(k) - mp.digamma(k) - gap, 0.5 / gap)
        shape_sd = mp.sqrt(shape / 10 / (shape * mp.psi(1, shape) - 1))
        # At such a shape the gamma is all but normal.
        level_sd = mean * mp.sqrt((1 + mp.erfinv(0.98) ** 2) / shape / 10)
    assert (found["shape"], found["shape_sd"]) == pytest.approx((float(shape), float(shape_sd)), rel=1e-9)
    assert found["return_level_sd"] == pytest.approx(float(level_sd), rel=2e-3)


def test_a_band_in_three_variables_is_counted(results_of):
    found = results_of(f"""
        distributions: {{a: {NORMAL}, b: {NORMAL}, c: {NORMAL}}}
        failure_sets: {{high: a + b > c + 15}}
        severity_maps: {{loss: 1000 if 16 < a + b - c < 16.1 else 1}}
        analyses: {{once: {{kind: limit_state, failure_set: high, severity: loss}}}}
    """)["once"]
    below = [mp.ncdf(level, 10, 12**0.5) for level in (15, 16, 16.1)]
    assert found["expected_severity"] == pytest.approx(
        float(1 + 999 * (below[2] - below[1]) / (1 - below[0])), rel=1e-6
    )


def test_a_large_offset_does_not_spoil_a_sampled_mean_or_its_audit(results_of, audit_of):
    text = f"""
        distributions: {{a: {NORMAL}, b: {NORMAL}, c: {NORMAL}}}
        analyses: {{level: {{kind: expectation, of: 1e6 + abs(a + b - 2 * c)}}}}
    """
    found, half_normal = results_of(text)["level"], (24 * 2 / mp.pi) ** 0.5
    wanted = float(half_normal), float(mp.sqrt(24 - half_normal**2))
    assert (found["mean"] - 1e6, found["sd"]) == pytest.approx(wanted, rel=0.01)
    assert {output.verdict.status for output in audit_of(text).analyses[0].outputs} == {"checked numerically"}


@pytest.mark.parametrize(
    "severity", ["1 / (x - 12)", pytest.param("1e3 / (1 + ((x - 13) / 0.001)^2)", marks=pytest.mark.slow)]
)
def test_a_pole_or_a_narrow_peak_does_not_fail_the_audit(audit_of, severity):
    assert not audit_of(f"""
        distributions: {{x: {NORMAL}}}
        failure_sets: {{high: x > 12}}
        severity_maps: {{loss: {severity}}}
        designs: {{only: 1 + ({severity} if x > 12 else 0), dear: 9}}
        analyses:
          steps: {{kind: rrv, failure_set: high, severity: loss}}
          choice: {{kind: robustness, demand: x, tolerances: 0}}
    """).failures
