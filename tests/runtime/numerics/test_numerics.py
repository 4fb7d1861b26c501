import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec.runtime.kernels import Expression
from resilspec.runtime.life_cycle.events import loss_table
from resilspec.runtime.numerics.extremes import lowest
from resilspec.runtime.numerics.normal import expectation, intervals, mass
from resilspec.runtime.numerics.quadrature import Pieces, integrals
from resilspec.runtime.numerics.ranges import Range
from resilspec.runtime.numerics.roots import narrowed
from resilspec.runtime.numerics.standard_errors import jackknife
from resilspec.runtime.numerics.tails import tails
from resilspec.runtime.special import below, difference, erf


@given(st.floats(-30, 30), st.floats(-12, 1))
def test_the_mass_of_an_interval_keeps_its_digits(low, power):
    high = low + 10**power
    with mpmath.workdps(300):
        wanted = float(mpmath.ncdf(high) - mpmath.ncdf(low))
    assert mass(low, high) == pytest.approx(wanted, rel=5e-11, abs=0)


@given(st.floats(-30, 30), st.floats(-9, 0))
def test_an_interval_far_narrower_than_the_grid_is_found(centre, power):
    half = 10**power
    found = intervals(lambda z: np.abs(z - centre) < half, lambda z: np.abs(z - centre) - half)
    assert list(found) == [pytest.approx((centre - half, centre + half), rel=0, abs=1e-13)]


@given(st.floats(-5, 5))
def test_the_error_estimate_holds_across_a_kink_and_a_jump(at):
    found = expectation(lambda z: (np.maximum(z - at, 0), z > at), *np.array([[-np.inf], [np.inf]]))
    wanted = np.array([mpmath.npdf(at) - at * mpmath.ncdf(-at), mpmath.ncdf(-at)], dtype=float)
    assert (np.abs(found.value - wanted) <= found.error).all()
    assert (found.error < 1e-10 * wanted).all()


@given(st.lists(st.floats(-9, 9), min_size=3, max_size=3))
def test_a_range_holds_every_value(numbers):
    def function(x):
        return np.exp(-(x**2)) - 3 * x**3 / (1 + np.abs(x)) + np.sin(x) * np.minimum(x, 2)

    low, inside, high = np.sort(numbers)
    bounds = function(Range(low, high))
    assert bounds.low - 1e-12 <= function(inside) <= bounds.high + 1e-12


def test_a_range_passes_through_a_snapped_difference():
    bounds = np.sqrt(difference(Range(3.0, 6.0), 2.0))
    assert (bounds.low, bounds.high) == (1, 2)


@pytest.mark.parametrize("size", [3, 1000])
def test_an_expression_shows_its_margins(size):
    def function(x, y, level):
        return np.where(below(erf(x), level), np.maximum(x, y), np.sqrt(difference(x, 2.0))) / (y - 1)

    x, y, expression = np.linspace(0, 1, size), np.linspace(5, 3, size), Expression(function, 0.5)
    np.testing.assert_allclose(expression.margins(x, y), [erf(x) - 0.5, x - y, x - 2, y - 1], atol=1e-14)


@pytest.mark.parametrize("count", [1, 500])
@pytest.mark.parametrize("shape", [np.expm1, np.cbrt, np.sign, lambda x: x**9, lambda x: np.maximum(x, 0), np.sqrt])
def test_a_bracket_closes_on_any_change_of_sign(count, shape):
    roots, ends = np.linspace(-0.9, 0.7, count), np.tile([[-1.0], [1.0]], count)
    with np.errstate(invalid="ignore"):
        start, end = narrowed(lambda i, x: shape(x - roots[i]), ends, shape(ends - roots))
    assert ((start <= roots) & (roots <= end) & (end - start < 1e-15)).all()


@pytest.mark.parametrize("count", [1, 500])
def test_the_lowest_point_may_be_a_kink(count):
    kinks = np.linspace(0.1, 0.9, count)
    found = lowest(lambda i, x: np.abs(x - kinks[i]) + x / 2, np.zeros(count), np.ones(count))
    np.testing.assert_allclose([found.at, found.value], [kinks, kinks / 2], rtol=0, atol=1e-15)


def test_work_ends_and_the_error_estimate_says_so():
    sizes = []

    def rough(_, x):
        sizes.append(x.size)
        return np.sign(np.sin(1e6 * x)) + 1

    found = integrals(rough, Pieces.between(np.zeros(0, int), np.zeros(0), 1, 0.0, 1.0), 1, 1e-12, spare=5000)
    assert sum(sizes) <= 5000 + 8 * 17
    assert abs(found.value - 1) < found.error


@pytest.mark.parametrize(
    ("function", "divergence"),
    [
        (lambda a, b: np.exp(0.45 * a * b) + np.exp(3 * a), 0),
        (lambda a, b: np.exp(1.1 * a * b), np.inf),
        (lambda a, b: -np.exp(1e-6 * np.exp(0.1 * b)), -np.inf),
        (lambda a, b: 1e12 + np.exp(0.1 * a), 0),
        (lambda a, b: 1e6 + np.log(1 + np.exp(np.exp(0.2 * a))), 0),
        (lambda a, b: np.minimum(np.exp(np.exp(a)), 1e9), 0),
        (lambda a, b: np.exp(((a - 3) / 2) ** 2), 0),
    ],
)
def test_tails_tell_which_means_exist(function, divergence):
    assert tails(lambda scores: function(*scores), 2).divergence == [divergence]


def test_the_jackknife_of_a_mean_is_its_usual_standard_error():
    sample = np.random.default_rng(0).gamma(2, size=30)
    found = jackknife(np.column_stack([sample, np.ones(30)]), lambda sums: sums[0] / sums[1])
    assert found == pytest.approx(sample.std(ddof=1) / 30**0.5, rel=1e-12)


def test_a_life_cycle_counts_a_narrow_dip_in_its_recovery():
    course = Expression(lambda t: (np.where((t > 1.3001) & (t < 1.3002), 0.0, 1.0),))
    assert loss_table(np.array([0.0, 3.0]), course, 0.0)[1, -1] == pytest.approx(1e-4, rel=1e-10)
