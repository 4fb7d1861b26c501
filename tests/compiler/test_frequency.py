"""Derived series, fits by each method, and the bounds on return levels."""

import datetime
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from resilspec.compiler import ModelWarning
from resilspec.compiler.mathematics.families import FAMILIES, Continuous
from resilspec.runtime.distributions import of_family
from resilspec.runtime.errors import Source
from resilspec.runtime.probability import intervals
from resilspec.runtime.probability.fitting import Method, fit
from resilspec.runtime.records.record import Record
from resilspec.runtime.session import session

PLACE = Source("spec.yaml").at(1)
PEAKS = np.round(stats.genextreme(-0.1, 500, 150).rvs(40, random_state=3))
FIXED = {"gpd": (100.0,), "beta": (0.0, 3000.0)}
START = datetime.date(2000, 9, 20)


def unchecked(report):
    return [(name, v.detail) for name, v in report.verdicts() if str(v.status) in ("FAILED", "not checked")]


def spec(law, values=PEAKS, keys=""):
    return (
        f"series: {{peaks: {{values: {list(map(float, values))}}}}}\ndistributions: {{flood: {{{law}}}}}\n"
        f"analyses: {{a: {{kind: return_levels, of: flood, return_periods: 100, {keys}}}}}"
    )


def fitted(family, name, values=PEAKS, **keys):
    with session():
        return fit(PLACE, Method(family, name, FIXED.get(family, ()), **keys), Record("peaks", PLACE, np.array(values)))


@pytest.mark.parametrize("name", ["moments", "l_moments"])
@pytest.mark.parametrize("family", [name for name, record in FAMILIES.items() if issubclass(record, Continuous)])
def test_every_family_matches_the_samples_statistics(family, name):
    values = PEAKS if family != "triangular" else np.sqrt(PEAKS - PEAKS.min())
    found, paper = fitted(family, name, values), np.log10 if family == "log_pearson3" else np.asarray
    x, count = paper(values), len(found.parameters) - len(FIXED.get(family, ()))

    def mean(function):
        def weighted(z):
            return function(paper(found.distribution.from_score(z)), stats.norm.cdf(z)) * math.exp(-z * z / 2)

        with np.errstate(all="ignore"):
            return integrate.quad(weighted, -15, 15, limit=200, epsrel=1e-10)[0] / math.sqrt(2 * math.pi)

    centre = mean(lambda v, p: v)
    if name == "moments":
        wanted, sd = [x.mean(), x.std(ddof=1), stats.skew(x, bias=False)], mean(lambda v, p: (v - centre) ** 2) ** 0.5
        own = [centre, sd, mean(lambda v, p: ((v - centre) / sd) ** 3) if count == 3 else None]
    else:
        wanted, spread = stats.lmoment(x, [1, 2, 3]), mean(lambda v, p: v * (2 * p - 1))
        own = [centre, spread, mean(lambda v, p: v * (6 * p * p - 6 * p + 1)) / spread if count == 3 else None]
    assert own[:count] == pytest.approx(list(wanted[:count]), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("family", "peer"), [("gpd", stats.genpareto), ("pearson3", stats.pearson3), ("beta", stats.beta)]
)
def test_scipy_finds_no_higher_likelihood(family, peer):
    fixed = {"gpd": {"floc": 100}, "beta": {"floc": 0, "fscale": 3000}}.get(family, {})
    assert fitted(family, "likelihood").log_likelihood >= peer.logpdf(PEAKS, *peer.fit(PEAKS, **fixed)).sum() - 1e-9


@pytest.mark.parametrize(("count", "seed"), [(15, 1), (25, 2), (60, 3)])
def test_a_bound_is_where_the_profile_likelihood_has_fallen(count, seed):
    found = fitted("gev", "likelihood", stats.genextreme(-0.1, 5, 1).rvs(count, random_state=seed))

    def depth(free, level):
        location = level - np.exp(free[0]) * stats.genextreme.isf(0.01, -free[1])
        with np.errstate(all="ignore"):
            return min(-of_family("gev", (location, np.exp(free[0]), free[1])).log_pdf(found.values).sum(), 1e9)

    for side in (-1.0, 1.0):
        with session():
            bound = intervals.profile_bound(None, found, 0.99, 0.01, 0.9, side)
        starts = [(np.log(p[1]), p[2]) for p in (found.parameters, bound.parameters)]
        best = min(optimize.minimize(depth, start, (bound.level,), "Nelder-Mead", tol=1e-9).fun for start in starts)
        assert 2 * (found.log_likelihood + best) == pytest.approx(stats.chi2.ppf(0.9, 1), rel=1e-6)


def test_bootstrap_bounds_of_a_normal_follow_the_noncentral_t(model_of):
    found = model_of(spec("normal: {fit: peaks, method: moments}", keys="confidence: 90%")).evaluate()["a"]
    random, z = np.random.default_rng(0), stats.norm.isf(0.01)
    spread = random.normal(size=10**6) / math.sqrt(40) + z * np.sqrt(random.chisquare(39, 10**6) / 39)
    wanted = found["mean"] + found["sd"] * np.quantile(spread, [0.05, 0.95])
    assert [found["return_level_low"], found["return_level_high"]] == pytest.approx(wanted, abs=0.06 * found["sd"])


def test_a_regional_skew_is_weighted_as_in_bulletin_17b():
    """By its eq. 6, the errors are 10^(-0.33 - 0.94 log 5) and 10^(-0.22 - 0.68 log 4)."""
    from resilspec.runtime.probability.fitting import _skew_error

    assert [_skew_error(0.0, 50), _skew_error(-1.0, 40)] == pytest.approx([0.103, 0.235], abs=5e-4)
    own, weighted = (
        fitted("log_pearson3", "moments", **keys).parameters[2] for keys in ({}, {"regional": (-0.3, 0.2)})
    )
    error = _skew_error(own, 40)
    assert weighted == pytest.approx((0.2 * own - 0.3 * error) / (0.2 + error))


def test_censored_moments_are_a_fixed_point_of_the_expected_ones():
    values = np.where(PEAKS < 420, 0, PEAKS)
    mean, sd, skew = fitted("log_pearson3", "moments", values, censored_below=420).parameters
    known, law = np.log10(values[values > 0]), stats.pearson3(skew, mean, sd)
    n, low = (
        known.size,
        [law.expect(lambda x, k=k: (x - mean) ** k, ub=np.log10(420), conditional=True) for k in (1, 2, 3)],
    )
    corrections = (1, n / (n - 1), n * n / (n - 1) / (n - 2))
    moments = [
        (c * ((known - mean) ** k).sum() + (40 - n) * m) / 40
        for k, c, m in zip((1, 2, 3), corrections, low, strict=True)
    ]
    assert moments == pytest.approx([0, sd**2, skew * sd**3], abs=1e-9)


@pytest.mark.parametrize(
    ("law", "keys"),
    [
        ("glo: {fit: peaks}", "tail: lower, levels: 300"),
        ("weibull: {fit: peaks, method: l_moments}", "tail: lower"),
        ("log_pearson3: {fit: peaks, censored_below: 420, regional_skew: 0.1, regional_skew_mse: 0.3}", ""),
        ("log_pearson3: {fit: peaks, method: likelihood}", ""),
        ("beta: {fit: peaks, max: 3000}", ""),
    ],
)
@pytest.mark.slow
def test_the_audit_checks_fits_and_bounds(model_of, audit_of, law, keys):
    found = model_of(spec(law, keys=keys)).evaluate()["a"]
    assert found["return_level_low"] < found["return_level"] < found["return_level_high"]
    assert (found["return_level"] < PEAKS.mean()) == ("lower" in keys)
    assert not unchecked(audit_of(spec(law, keys=keys)))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("gpd: {fit: peaks}", "needs 'threshold'"),
        ("gpd: {fit: peaks, threshold: 5000}", "at least 3 values above the threshold"),
        ("beta: {fit: peaks}", "between 'min' and 'max'"),
        ("gev: {location: 1, scale: 1, xi: 0, method: moments}", "'method' goes with 'fit'"),
        ("log_pearson3: {fit: peaks, regional_skew: 0.1}", "together"),
        ("log_pearson3: {fit: peaks, censored_below: 1, method: likelihood}", "method of moments"),
        ("triangular: {fit: peaks, method: moments}", "no such distribution has its moments"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(refusal, law, message):
    assert message in refusal(spec(law))


def test_a_zero_is_named_by_its_row(refusal, tmp_path):
    (tmp_path / "p.csv").write_text("year,q\n2003,5\n2002,0\n2001,7\n2000,9\n1999,4\n")
    text = spec("log_pearson3: {fit: peaks}", []).replace("values: []", "file: p.csv, column: q, time: year")
    assert all(part in refusal(text) for part in ("p.csv:3:2", "row 3", "censored_below"))


@pytest.fixture
def days(tmp_path):
    """Twelve years of flows, with a long gap in 2004 and a short one in 2006."""
    flows = np.round(np.random.default_rng(5).lognormal(3, 1, 4400), 1)
    dated = {START + datetime.timedelta(i): q for i, q in enumerate(flows) if not (1300 < i < 1360 or 2000 < i < 2004)}
    (tmp_path / "q.csv").write_text("date,q\n" + "".join(f"{day},{q}\n" for day, q in dated.items()))
    return dated


def derived(keys, law="normal: {fit: d}", analysis=""):
    return (
        f"time_unit: day\nseries:\n  q: {{file: q.csv, column: q, time: date}}\n  d: {{{keys}}}\n"
        f"distributions: {{flood: {{{law}}}}}\n"
        f"analyses: {{a: {{kind: return_levels, of: flood, return_periods: 50, {analysis}}}}}"
    )


def in_periods(dated, period, take, most_missing):
    groups = {}
    for day in (START + datetime.timedelta(i) for i in range(-400, 4800)):
        groups.setdefault(period(day), []).append(dated.get(day, np.nan))
    return [take(group) for group in groups.values() if np.isnan(group).mean() <= most_missing]


@pytest.mark.filterwarnings("ignore::resilspec.compiler.ModelWarning")
@pytest.mark.parametrize(
    ("keys", "period", "take", "most_missing"),
    [
        ("per: water_year, take: max", lambda d: d.year + (d.month >= 10), np.nanmax, 0.1),
        (
            "per: water_year, water_year_starts: April, take: min, rolling: 7",
            lambda d: d.year + (d.month >= 4),
            np.nanmin,
            0.1,
        ),
        ("per: month, take: sum", lambda d: (d.year, d.month), np.sum, 0),
        ("per: year, take: mean, max_missing: 30%", lambda d: d.year, np.nanmean, 0.3),
    ],
)
def test_periods_match_a_plain_loop(model_of, audit_of, days, keys, period, take, most_missing):
    dated = {day: 2 * q + 1 for day, q in days.items()}
    if "rolling" in keys:
        dated = {day: np.mean([dated.get(day - datetime.timedelta(i), np.nan) for i in range(7)]) for day in dated}
    wanted, text = in_periods(dated, period, take, most_missing), derived(f"from: 2 * q + 1, {keys}")
    found = model_of(text).evaluate()["a"]
    assert [found["sample_size"], found["mean"], found["sd"]] == pytest.approx(
        [len(wanted), np.mean(wanted), np.std(wanted)]
    )
    report = audit_of(text)
    assert not unchecked(report)
    assert any("one value for each period" in step.title for step in report.analyses[0].steps)


def test_peaks_over_a_threshold_have_the_rate_of_the_original_record(model_of, audit_of, days):
    clusters, last = [], None
    for day, q in (pair for pair in days.items() if pair[1] > 150):
        clusters += [[]] if last is None or (day - last).days >= 7 else []
        clusters[-1].append(q)
        last = day
    text = derived("from: q, peaks_over: 150, separation: 1 week", "gpd: {fit: d, threshold: 150}")
    found, rate = model_of(text).evaluate()["a"], len(clusters) / (len(days) / 365.25)
    assert found["sample_size"] == len(clusters)
    assert found["log_likelihood"] == pytest.approx(
        stats.genpareto.logpdf(list(map(max, clusters)), found["xi"], 150, found["scale"]).sum()
    )
    assert found["return_level"] == pytest.approx(
        stats.genpareto.isf(1 / (50 * rate), found["xi"], 150, found["scale"])
    )
    assert not unchecked(audit_of(text))


def test_dates_that_contradict_the_rate_bring_a_warning(model_of, days):
    with pytest.warns(ModelWarning, match=r"give 365\.2 values a year, but this takes it to have 1"):
        model_of(derived("from: q")).evaluate()
    assert model_of(derived("from: q", analysis="values_per_year: 365")).evaluate()["a"]["sample_size"] == len(days)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("from: q, per: year", "'per' needs 'take'"),
        ("from: 3", "must be a series"),
        ("from: q, per: year, take: sum, max_missing: 0.1", "a sum needs every step"),
        ("from: q, peaks_over: 1e6, separation: 2", "no value of 'd' is above"),
        ("from: q, per: water_year, take: max, water_year_starts: Spring", "must be a month"),
        ("from: q, rolling: 5000", "has no value at all"),
        ("values: [1, 2], rolling: 2", "goes with 'from'"),
    ],
)
@pytest.mark.filterwarnings("ignore::resilspec.compiler.ModelWarning")
def test_a_series_that_cannot_be_derived_is_refused(refusal, days, keys, message):
    assert message in refusal(derived(keys))
