from functools import wraps

import numpy as np
import pytest
from scipy import optimize, stats

from resilspec import ModelWarning
from resilspec.runtime.distributions import FAMILIES
from resilspec.runtime.kernels import kernel
from resilspec.runtime.probability import intervals

LEVELS = np.random.default_rng(1).normal(176, 0.4, 20).round(3)
ASKED = "{kind: return_levels, of: lake, return_periods: 100, levels: 177}"


def spec(family, analysis=ASKED, values=LEVELS):
    return f"""
        series: {{levels: {{values: [{", ".join(map(str, values))}, null]}}}}
        distributions: {{lake: {{{family}: {{fit: levels}}}}}}
        failure_sets: {{high: lake > 176.5}}
        analyses: {{a: {analysis}}}
    """


def test_return_levels_and_periods_are_inverse(model_of):
    model = model_of("""
        distributions: {sea: {gev: {location: -1 m, scale: 20 cm, xi: -0.25}}}
        analyses:
          a: {kind: return_levels, of: sea, return_periods: [10, 1e9], levels: [-50 cm, 0], values_per_year: 12}
    """)
    found, peer = model.evaluate()["a"], stats.genextreme(0.25, -1, 0.2)
    assert found["return_level"] == pytest.approx(peer.isf([1 / 120, 1 / 12e9]), rel=1e-12)
    assert found["return_period"] == [pytest.approx(1 / 12 / peer.sf(-0.5)), None]
    assert float(model.formula("a.return_level").subs("period", 10)) == pytest.approx(found["return_level"][0])


def test_a_normal_fit_has_the_textbook_errors(model_of):
    found, sd, score = model_of(spec("normal")).evaluate()["a"], LEVELS.std(), stats.norm.isf(0.01)
    assert found["return_level"] == pytest.approx(LEVELS.mean() + score * sd, rel=1e-13)
    assert found["return_level_sd"] == pytest.approx(sd * np.sqrt(1 / 20 + score**2 / 40), rel=1e-6)
    assert (found["sample_size"], found["sd_sd"]) == (20, pytest.approx(sd / np.sqrt(40)))


@pytest.mark.parametrize(
    "text",
    [spec("gamma"), spec("triangular"), spec("gev", values=np.random.default_rng(2).gumbel(170, 2, 500).round(2))],
    ids=["a shape near 100,000", "a peak with corners", "a long record"],
)
def test_the_audit_passes(command, write_spec, text):
    run = command("audit", write_spec(text))
    assert run.status == 0
    assert "not checked" not in run.out


@pytest.mark.parametrize("family", ["gumbel", "triangular"])
def test_a_fit_off_its_peak_fails_the_audit_of_any_kind(command, write_spec, monkeypatch, family):
    fitted = FAMILIES[family].by_likelihood
    monkeypatch.setattr(FAMILIES[family], "by_likelihood", lambda x: (*fitted(x)[:-1], fitted(x)[-1] * 1.001))
    assert command("audit", write_spec(spec(family, "{kind: limit_state, failure_set: high}"))).status == 1


def test_a_level_of_exactly_0_passes_the_audit(command, write_spec):
    run = command(
        "audit",
        write_spec("""
        distributions: {x: {normal: {mean: 0, sd: 1000}}, y: {normal: {mean: 1.5, sd: 1}}}
        failure_sets: {f: y > 2}
        analyses: {a: {kind: return_levels, of: x, return_periods: 2}, b: {kind: limit_state, failure_set: f}}
    """),
    )
    assert run.status == 0
    assert "not checked" not in run.out


def test_a_wrong_sampling_error_fails_the_audit(command, write_spec, monkeypatch):
    axes = FAMILIES["gumbel"].error_axes
    monkeypatch.setattr(FAMILIES["gumbel"], "error_axes", lambda law, x: axes(law, x) * 1.01)
    assert command("audit", write_spec(spec("gumbel"))).status == 1


@pytest.mark.parametrize("family", ["gamma: {", "beta: {min: 0, max: 300, "])
def test_bounds_for_lake_levels_reach_their_normal_limit(model_of, family):
    """The shapes are near 100,000, and the likelihood is a thin and curved ridge."""
    found = model_of(spec("F").replace("F: {", family)).evaluate()["a"]

    def highest(level):
        def depth(sd):
            return -stats.norm.logpdf(LEVELS, level - stats.norm.isf(0.01) * sd, sd).sum()

        return -optimize.minimize_scalar(depth, bounds=(0.05, 3), options={"xatol": 1e-9}).fun

    peak = stats.norm.logpdf(LEVELS, LEVELS.mean(), LEVELS.std()).sum()
    falls = [peak - highest(found[f"return_level_{side}"]) for side in ("low", "high")]
    assert falls == pytest.approx([stats.chi2.ppf(0.95, 1) / 2] * 2, rel=0.01)


def test_a_bound_on_the_edge_of_a_thin_region_but_not_at_its_end_fails_the_audit(command, write_spec, monkeypatch):
    honest = intervals.profile_bound.__wrapped__

    def for_another_period(place, fit, below, above, *others):
        parameters = honest(place, fit, 0.9, 0.1, *others).parameters
        return intervals.Bound(float(FAMILIES["gamma"](*parameters).inverse(below, above)), parameters)

    monkeypatch.setattr(intervals, "profile_bound", kernel(wraps(honest)(for_another_period)))
    assert command("audit", write_spec(spec("gamma"))).status == 1


@pytest.mark.parametrize(("seed", "is_bounded"), [(2, True), pytest.param(0, False, marks=pytest.mark.slow)])
def test_nine_values_with_a_heavy_tail_have_an_upper_bound_or_a_warning(command, write_spec, seed, is_bounded):
    scores = np.random.default_rng([seed, 9]).standard_normal(9)
    values = stats.genextreme.ppf(stats.norm.cdf(scores), -0.7, 10, 2).round(3)
    run = command("audit", path := write_spec(spec("gev", values=values)))
    assert run.status == 0
    assert ("sets no upper" not in command("eval", path).err) == ("not checked" not in run.out) == is_bounded


def test_a_fit_whose_resamples_have_none_passes_the_audit_without_bounds(command, write_spec):
    text = spec("triangular", values=[1.4, 2.1, 2.3, 2.6, 2.9, 3.2, 3.6, 3.9, 4.3])
    path = write_spec(text.replace("fit: levels", "fit: levels, method: l_moments"))
    assert "resamples have no fit" in command("eval", path).err
    assert command("audit", path).status == 0


@pytest.mark.parametrize("side", [-1, 1])
def test_a_bound_that_the_runtime_loses_fails_the_audit(command, write_spec, monkeypatch, side):
    bound = intervals._Profile.bound
    monkeypatch.setattr(
        intervals._Profile, "bound", lambda path, reach: None if path._error * side > 0 else bound(path, reach)
    )
    assert command("audit", write_spec(spec("weibull"))).status == 1


def test_a_lower_bound_is_found_where_the_profile_breaks_off(model_of):
    """From the fit, the profile runs to a shape of -1. Below the greatest value it goes on at another shape."""
    values = [8.989, 9.196, 9.31, 10.467, 10.978, 11.316, 14.262, 14.392, 14.709]
    with pytest.warns(ModelWarning):
        found = model_of(spec("gev", values=values)).evaluate()["a"]

    def depth(p):
        location = found["return_level_low"] - stats.genextreme.isf(0.01, p[1], scale=p[0])
        return -stats.genextreme.logpdf(values, p[1], location, p[0]).sum()

    fall = found["log_likelihood"] + optimize.minimize(depth, [3.0, 0.7], method="Nelder-Mead", tol=1e-9).fun
    assert fall == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, rel=1e-6)
