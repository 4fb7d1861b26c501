import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.stats import binom

from resilspec.compiler.mathematics.evaluator import Evaluator, NoAnswer
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.operators import Largest, Peak
from resilspec.compiler.mathematics.times import ChanceBy, ChanceGiven, InOrder, Ranked, Total, Wait

u, t = sp.symbols("u t", real=True)


def wait(law):
    return Measure("W", "a wait", Wait(law, u))()


def exponential(rate):
    return wait(1 - sp.exp(-rate * u))


def value(form, time=1):
    return float(Evaluator({}).estimate(form, {t: sp.S(time)}).value)


def test_shared_waits_in_order_against_a_simulation():
    a, b, c, d, e = map(exponential, (1, 2, 3, 2, sp.S.Half))
    coin = wait(sp.Rational(3, 10))
    top = Ranked(2, InOrder(Ranked(1, a, coin), b), InOrder(a, Total(c, d)), Ranked(2, b, e))
    random, count = np.random.default_rng(1), 400_000
    wa, wb, wc, wd, we = random.exponential(1 / np.array([1, 2, 3, 2, 0.5]), (count, 5)).T
    either = np.where(random.random(count) < 0.3, 0, wa)
    parts = [np.where(either <= wb, wb, np.inf), np.where(wa <= wc + wd, wc + wd, np.inf), np.maximum(wb, we)]
    has_come = np.sort(parts, axis=0)[1] <= 1
    assert value(ChanceBy(top, t)) == pytest.approx(has_come.mean(), abs=3e-3)
    for symbol, draws in ((a, wa), (c, wc), (e, we)):
        for is_over in (True, False):
            wanted = has_come[(draws <= 1) == is_over].mean()
            assert value(ChanceGiven(top, t, symbol, is_over)) == pytest.approx(wanted, abs=6e-3)


@pytest.mark.parametrize("time", [1e-30, 1, 600])
def test_a_density_keeps_its_digits_at_any_time(time):
    third = sp.Rational(1, 3)
    top = Ranked(1, Total(exponential(third), exponential(third)), wait(third))
    wanted = 2 / 3 * time / 9 * math.exp(-time / 3)
    assert value(sp.Derivative(ChanceBy(top, t), t), time) == pytest.approx(wanted, rel=1e-13, abs=0)


def test_waits_need_not_be_exponential():
    first, second = (wait(1 - sp.exp(-rate * u**2)) for rate in (1, 2))
    wanted = -math.expm1(-2) + 2 / 3 * math.expm1(-3)
    assert value(ChanceBy(InOrder(first, second), t)) == pytest.approx(wanted, rel=1e-10)


def test_thousands_of_orders_against_counts_of_alike_waits():
    waits = [exponential(1) for _ in range(10)]
    top = InOrder(Ranked(2, *waits), exponential(2), Ranked(8, *waits))

    def in_order(s):
        before, since = -math.expm1(-s), -math.expm1(s - 1)
        return (
            2 * math.exp(-2 * s) * sum(binom.pmf(k, 10, before) * binom.sf(7 - k, 10 - k, since) for k in range(2, 8))
        )

    assert value(ChanceBy(top, t)) == pytest.approx(quad(in_order, 0, 1, epsrel=1e-12)[0], rel=1e-9)


def test_a_sum_of_waits_that_are_used_elsewhere_has_no_answer():
    a, b = exponential(1), exponential(2)
    with pytest.raises(NoAnswer, match="not independent"):
        value(ChanceBy(Ranked(1, Total(a, b), a), t))


@pytest.mark.parametrize(
    ("body", "place"),
    [(u**3 * sp.exp(-7 * u), 3 / 7), (sp.exp(-u), 0), (-abs(u - sp.pi), math.pi), (-((u - 3) ** 4), 3)],
)
def test_the_peak_of_a_curve(body, place):
    assert value(Peak(body, (u, 0, sp.oo))) == pytest.approx(place, rel=1e-11)
    assert value(Largest(body, (u, 0, sp.oo))) == pytest.approx(float(body.subs(u, place)), abs=1e-15)
