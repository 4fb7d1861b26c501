"""The chain kernels against the textbook sum in mpmath, on both paths."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec.runtime import chains
from resilspec.runtime.jit.fused import run_fused


def textbook(clocks, t, rates, density=False):
    with mpmath.workdps(80 * len(rates) + 400):
        rates = [mpmath.mpf(rate) * (1 + i * mpmath.mpf(10) ** -40) for i, rate in enumerate(rates)]
        nodes = [*(sum(rates[i:]) if clocks == "parallel" else rates[i] for i in range(len(rates))), 0]
        terms = (
            (-s if density else 1) * mpmath.exp(-s * t) / mpmath.fprod(o - s for o in nodes if o != s) for s in nodes
        )
        return mpmath.fprod(rates) * mpmath.fsum(terms)


def on_both_paths(kernel, times, rates):
    count = len(times)

    def body(*values):
        return kernel(*values[:count], values[count:])

    with np.errstate(all="ignore"):
        columns = [np.asarray(column, dtype=float) for column in (*times, *rates.T)]
        return body(*columns), run_fused(body, (), columns, columns[0].shape)[0][0]


def hard_rates(n, count=12):
    """Stiff, clustered, equal, nearly equal, and evenly spaced around where the table changes method."""
    rng = np.random.default_rng(n)
    scale = 10 ** rng.uniform(-1.5, 1, (count, 1))
    even = rng.uniform(0.1, 1, (count, 1)) * rng.uniform(0.95, 1.05, (count, n))
    stiff, near = 10 ** rng.uniform(-9, 6, (count, n)), scale * (1 + 1e-9 * rng.random((count, n)))
    return np.concatenate([stiff, scale * rng.random((count, n)), scale * np.ones(n), near, even, even.cumsum(axis=1)])


@pytest.mark.parametrize("clocks", ["parallel", "sequential"])
@pytest.mark.parametrize("n", [1, 2, 4, 5, 8, 11])
def test_probability_keeps_twelve_digits(clocks, n):
    rates = hard_rates(n)
    wanted = [float(textbook(clocks, 1, row)) for row in rates]
    for found in on_both_paths(getattr(chains, f"{clocks}_probability"), [np.ones(len(rates))], rates):
        np.testing.assert_allclose(found, wanted, rtol=3e-13)


@pytest.mark.parametrize("clocks", ["parallel", "sequential"])
@pytest.mark.parametrize("n", [3, 9])
def test_density_and_late_increments_keep_their_digits(clocks, n):
    rates = np.random.default_rng(0).uniform(0.5, 2, (8, n))
    t = np.geomspace(1e-6, 200, 8)
    densities = [float(textbook(clocks, *pair, density=True)) for pair in zip(t, rates, strict=True)]
    for found in on_both_paths(getattr(chains, f"{clocks}_density"), [t], rates):
        np.testing.assert_allclose(found, densities, rtol=1e-12)
    end = t * 1.000001
    with mpmath.workdps(600):
        steps = [float(textbook(clocks, b, r) - textbook(clocks, a, r)) for a, b, r in zip(t, end, rates, strict=True)]
    for found in on_both_paths(getattr(chains, f"{clocks}_increment"), [t, end], rates):
        np.testing.assert_allclose(found, steps, rtol=1e-12)


@pytest.mark.parametrize("n", [4, 11])
def test_time_zero_forever_and_a_rate_of_zero(n):
    rates = np.ones((3, n))
    rates[2, 1] = 0
    for clocks, eventually in (("parallel", 1 / math.factorial(n)), ("sequential", 1)):
        for found in on_both_paths(getattr(chains, f"{clocks}_probability"), [[0, np.inf, 5]], rates):
            np.testing.assert_allclose(found, [0, eventually, 0], rtol=1e-13)


def test_a_hundred_equal_rates_are_an_erlang_distribution():
    t = np.array([5.0, 100.0, 160.0])
    wanted = [float(mpmath.gammainc(100, 0, x, regularized=True)) for x in t]
    np.testing.assert_allclose(chains.sequential_probability(t, (1.0,) * 100), wanted, rtol=1e-12)
    with np.errstate(all="ignore"):
        assert chains.sequential_mode((2.0,) * 30) == pytest.approx(14.5, rel=1e-12)


@given(st.floats(-9, 6), st.floats(1e-6, 12))
def test_the_mode_of_two_steps_is_known(exponent, decades):
    slow, fast = 10**exponent, 10 ** (exponent + decades)
    with np.errstate(all="ignore"):
        found = chains.sequential_mode((np.float64(fast), np.float64(slow)))
    assert found == pytest.approx(math.log1p((fast - slow) / slow) / (fast - slow), rel=1e-10)


@given(st.lists(st.floats(1e-6, 1e3), min_size=2, max_size=4), st.floats(1e-3, 1e3))
def test_all_orders_together_are_all_events(rates, t):
    from itertools import permutations

    with np.errstate(all="ignore"):
        total = sum(chains.parallel_probability(t, order) for order in permutations(rates))
    assert total == pytest.approx(math.prod(-math.expm1(-rate * t) for rate in rates), rel=1e-12)


@pytest.mark.parametrize("clocks", ["parallel", "sequential"])
@pytest.mark.parametrize("rates", [np.linspace(0.1, 3, 24), np.geomspace(1e-5, 1e4, 24), np.arange(24.0)])
def test_long_chains_agree_whether_rates_are_shared_by_all_times_or_not(clocks, rates):
    times = np.array([0, 1e-6, 0.3, 7, 123.456, 1e6, np.inf])
    starts = np.array([0, 0, 0.1, 6.999, 7, 1e3, 1e6])
    with np.errstate(all="ignore"):
        for measure, arguments in (("probability", [times]), ("density", [times]), ("increment", [starts, times])):
            kernel = getattr(chains, f"{clocks}_{measure}")
            apart = kernel(*arguments, tuple(np.full(times.shape, rate) for rate in rates))
            assert kernel(*arguments, tuple(rates)) == pytest.approx(apart, rel=1e-12, abs=1e-290)
