import itertools
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from resilspec.runtime.distributions import Gamma
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Expression
from resilspec.runtime.reservoirs import inflows, optimise, simulation, sizing
from resilspec.runtime.reservoirs.balance import balance_loop, decimals_for
from resilspec.runtime.reservoirs.reservoir import reservoir
from resilspec.runtime.reservoirs.schedules import schedule
from resilspec.runtime.reservoirs.timeline import cycle
from resilspec.runtime.reservoirs.watch import watch
from resilspec.runtime.rrv.chain import chain as markov
from resilspec.runtime.rrv.criterion import criterion
from resilspec.runtime.rrv.scan import standard_errors
from resilspec.runtime.session import session

MOMENTS = ((4.0, 1.5, 0.6), (2.5, 1.0, 0.65))
SHORT = Expression(lambda release, target: release < target)
DEFICIT = Expression(lambda release, target: target - release)
SQUARED = Expression(lambda release, spill, storage, available, target, *rest: (1 - release / target) ** 2)
tenths = st.integers(0, 40).map(lambda n: Fraction(n, 10))


@pytest.mark.parametrize("is_compiled", [False, True])
@given(st.lists(tenths, min_size=1, max_size=60), tenths, tenths, st.sampled_from([0, 1000]))
def test_the_balance_gives_what_exact_decimals_give(is_compiled, flows, room, target, dead):
    capacity = storage = room + dead
    rows = []
    for inflow in flows:
        available = storage + inflow
        release = min(available, target)
        storage = min(available - release, capacity)
        rows.append([float(v) for v in (release, available - release - storage, storage, available)])
    levels = tuple(np.empty(len(flows)) for _ in range(7))
    arrays = np.array(flows, dtype=float), np.full(len(flows), float(target))
    loop = balance_loop("standard", (True,) * 6, is_compiled)
    loop(
        *arrays,
        float(capacity),
        decimals_for(float(target)),
        None,
        np.array([capacity, 0, capacity], float),
        levels,
        None,
    )
    assert np.transpose(levels[:4]).tolist() == rows


def test_seasonal_flows_have_the_moments_of_the_flows_themselves():
    flows = inflows.seasonal("river", MOMENTS).draw(True)(800_000)
    winter, summer = flows[::2], flows[1::2]
    assert [winter.mean(), winter.std(), summer.mean(), summer.std()] == pytest.approx([4, 1.5, 2.5, 1], rel=0.01)
    assert np.corrcoef(winter, summer)[0, 1] == pytest.approx(0.65, abs=0.005)
    assert np.corrcoef(summer[:-1], winter[1:])[0, 1] == pytest.approx(0.6, abs=0.005)


def test_draws_do_not_depend_on_the_blocks():
    chain = inflows.markov("c", markov("c", None, ("dry", "wet"), (1.0, 5.0), ((0.9, 0.1), (0.5, 0.5))))
    for process in (inflows.seasonal("river", MOMENTS), chain):
        draw = process.draw(False)
        assert np.append(draw(10), draw(50)).tolist() == process.draw(False)(60).tolist()


def test_classes_move_as_rounded_flows_do():
    process = inflows.seasonal("river", MOMENTS)
    winter, summer = np.rint(process.draw(True)(800_000) / 0.25).reshape(-1, 2).T.astype(int)
    seen = np.bincount(summer[winter == 14], minlength=60)[:30] / np.count_nonzero(winter == 14)
    assert process.classes(np.ones(2), 0.25, [80, 60])[0].transitions[14, :30] == pytest.approx(seen, abs=0.008)


@pytest.mark.parametrize("memory", [0.0, 0.7, -0.5])
def test_the_least_loss_is_that_of_a_linear_programme(memory):
    process, goal = inflows.autoregressive("river", Gamma(2.0, 1.2), memory), optimise.Objective(None, SQUARED, (), 1.0)
    table = optimise.optimised(goal, process, 4.0, np.array([3.0]), np.ones(1), np.ones(1))
    moves = table.stages[0].inflows.transitions
    choices = [(s, q, r) for s, q, r in itertools.product(range(5), range(len(moves)), range(4)) if r <= s + q]
    flow = np.zeros((5, len(moves), len(choices)))
    for k, (storage, inflow, release) in enumerate(choices):
        flow[storage, inflow, k] += 1
        flow[min(storage + inflow - release, 4), :, k] -= moves[inflow]
    rows = np.vstack([flow.reshape(-1, len(choices))[:-1], np.ones(len(choices))])
    best = linprog([(1 - r / 3) ** 2 for _, _, r in choices], A_eq=rows, b_eq=np.eye(len(rows))[-1])
    assert (table.least, table.most) == pytest.approx((best.fun, best.fun), rel=1e-5)
    assert table.holds_back


def test_a_grid_past_the_limit_is_refused():
    for spacing, cause in ((1e-9, "points along one side"), (0.01, "choices")):
        goal = optimise.Objective(None, SQUARED, (), spacing)
        with pytest.raises(InputError, match=cause):
            optimise.optimised(goal, inflows.seasonal("r", MOMENTS), 4.0, np.array([0.5, 4.5]), np.ones(2), np.ones(2))


def _summers(years, seed=0):
    with session(seed):
        lake = reservoir(
            "lake", cycle(inflows.seasonal("river", MOMENTS), None, ("w", "s")), 4.0, target=schedule((0.5, 4.5))
        )
        short = criterion(("lake.release", "lake.target"), SHORT, DEFICIT, None)
        watched = watch(None, short, "lake", short, (1,), years)
        return simulation.run(simulation.system((lake,)), (watched,), 1 + 50_000 // years)[0]


def test_standard_errors_cover_the_long_run_values():
    runs = [_summers(5000, seed) for seed in range(80)]
    # From an independent simulation of 1e8 years.
    for counted, part, whole, truth in (
        ("tally", "failed", "steps", 1 - 0.86559),
        ("tally", "peaks", "stays", 1.08889),
        ("supply", "failed_years", "water_years", 1 - 0.86559),
        ("supply", "supplied", "wanted", 1 - 0.0268656),
    ):
        totals = [getattr(found, counted) for found in runs]
        values = np.array([getattr(each, part) / getattr(each, whole) for each in totals])
        errors = np.array([standard_errors(("x",), Expression(np.divide), ((t, part), (t, whole))).x for t in totals])
        assert np.mean(abs(values - truth) < 2 * errors) >= 0.87
        assert errors.mean() == pytest.approx(values.std(), rel=0.2)


def test_memory_does_not_grow_with_the_years():
    peaks = []
    _summers(1000)
    for years in (140_000, 700_000):
        tracemalloc.start()
        _summers(years)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@given(st.integers(-(10**7), 10**7))
def test_numbers_with_six_digits_are_in_order(index):
    value = sizing.six_digits(index)
    assert sizing.index_of(value) == index
    assert float(f"{value:.6g}") == value < sizing.six_digits(index + 1)
