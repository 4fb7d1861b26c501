"""The distributions in numbers against the same in symbols, and both against SciPy."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

from resilspec.compiler.derive.evidence import to_mpmath
from resilspec.compiler.resolve import families
from resilspec.runtime.distributions import of_family

CASES = [
    ("normal", (3, 2), stats.norm(3, 2)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("uniform", (0, 4), stats.uniform(0, 4)),
    ("uniform", (-4, 0), stats.uniform(-4, 4)),
    ("triangular", (0, 1, 4), stats.triang(0.25, 0, 4)),
    ("triangular", (0, 0, 4), stats.triang(0, 0, 4)),
    ("triangular", (-4, 0, 0), stats.triang(1, -4, 4)),
    ("exponential", (0.25,), stats.expon(scale=4)),
    ("gamma", (0.5, 2), stats.gamma(0.5, scale=2)),
    ("gamma", (300, 2), stats.gamma(300, scale=2)),
    ("weibull", (0.75, 3), stats.weibull_min(0.75, scale=3)),
    ("weibull", (8, 3), stats.weibull_min(8, scale=3)),
    ("gumbel", (5, 2), stats.gumbel_r(5, 2)),
    ("gev", (5, 2, 0.25), stats.genextreme(-0.25, 5, 2)),
    ("gev", (-8, 2, -0.25), stats.genextreme(0.25, -8, 2)),
    ("gev", (5, 2, 2.0**-40), stats.gumbel_r(5, 2)),
]
each_case = pytest.mark.parametrize(("family", "parameters", "peer"), CASES, ids=[f"{f}{p}" for f, p, _ in CASES])


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"), mpmath.workdps(30):
        yield


@each_case
def test_both_tails_and_the_density_keep_their_digits(family, parameters, peer):
    law, formulas = of_family(family, parameters), getattr(families, family)(*map(sp.Rational, parameters))
    low, high = law.support()
    for x in law.from_score(np.array([-20.0, -7.0, -0.3, 0.6, 7.0, 20.0])):
        if low < x < high and not (family == "gev" and abs(x) < 1e-3):
            for method in ("cdf", "sf", "pdf"):
                wanted = float(to_mpmath(getattr(formulas, method)(sp.Rational(x))))
                assert getattr(law, method)(x) == pytest.approx(wanted, rel=2e-11, abs=0)
            assert law.log_pdf(x) == pytest.approx(np.log(wanted), abs=1e-10)


@each_case
def test_scores_invert_the_tails(family, parameters, peer):
    law, scores = of_family(family, parameters), np.linspace(-20, 20, 81)
    x = law.from_score(scores)
    # A value cannot come nearer to an end of its range than rounding allows.
    clear = (
        np.min([np.abs(x - end) - 1e-5 * abs(end) for end in law.support() if np.isfinite(end)] or [x * 0 + 1], 0) > 0
    )
    clear &= (np.abs(x) > 1e-4) | (family != "gev")
    assert clear.sum() > 40
    assert law.score(x)[clear] == pytest.approx(scores[clear], abs=1e-9)


@each_case
def test_conventions_are_scipys(family, parameters, peer):
    law, formulas = of_family(family, parameters), getattr(families, family)(*map(sp.Rational, parameters))
    chances = np.array([0.01, 0.3, 0.99])
    assert law.quantile(chances) == pytest.approx(peer.ppf(chances), rel=1e-9)
    assert float(to_mpmath(formulas.mean)) == pytest.approx(peer.mean(), rel=1e-9)
    assert float(to_mpmath(formulas.variance)) == pytest.approx(peer.var(), rel=1e-9)
    assert law.support() == (float(formulas.low), float(formulas.high))
    assert (law.cdf(-np.inf), law.sf(-np.inf), law.cdf(np.inf), law.sf(np.inf)) == (0, 1, 1, 0)
    assert law.pdf(np.array([-np.inf, np.inf])).tolist() == [0, 0]


def test_parameters_may_be_arrays():
    shapes = np.array([-0.2, 0.0, 0.3])
    assert of_family("gev", (1, 2, shapes)).quantile(0.9) == pytest.approx(stats.genextreme(-shapes, 1, 2).ppf(0.9))
    assert of_family("gamma", (shapes + 1, 2)).quantile(0.9) == pytest.approx(stats.gamma(shapes + 1, 0, 2).ppf(0.9))


def test_a_discrete_distribution_skips_values_that_cannot_occur():
    law = of_family("discrete", ((5.0, 1.0, 9.0, 3.0), (1e-30, 0.25, 0.0, 0.75)))
    assert law.support() == (1, 5)
    assert law.tails(3.0) == (1, 1e-30)
    assert law.from_score(np.array([-1.0, 0.0, 11.0, 12.0])).tolist() == [1, 3, 3, 5]
