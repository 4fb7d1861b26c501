"""Random trees with no chain, against their truth tables."""

from fractions import Fraction
from itertools import product
from math import exp, expm1, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec.runtime import gates
from resilspec.runtime.gates import bdd, cut_sets, diagram
from resilspec.runtime.gates.plan import Plan, planned
from resilspec.runtime.gates.tree import TooLarge, parsed
from resilspec.runtime.session import session

RATES = (1e-9, 0.01, 0.5, 0.5, 3.0, 20.0)


@st.composite
def trees(draw, has_not=True):
    count = draw(st.integers(2, 6))
    lines, unused = [f"wait {i}" for i in range(count)], set(range(count))
    for left in range(draw(st.integers(1, 7)), 0, -1):
        children = draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=4, unique=True))
        children += sorted(unused - set(children)) if left == 1 else []
        head = "not" if has_not and len(children) == 1 else f"{draw(st.integers(1, len(children)))} of"
        unused = unused - set(children) | {len(lines)}
        lines.append(" ".join([head, *map(str, children)]))
    return tuple(lines), tuple(draw(st.sampled_from(RATES)) for _ in range(count))


def holds(lines, state):
    found = list(state)
    for node in map(parsed, lines[len(state) :]):
        count = sum(found[child] for child in node.children)
        found.append(not count if node.kind == "not" else count >= node.needed)
    return found[-1]


def laws_at(rates, t):
    smaller = [Fraction(min(exp(-rate * t), -expm1(-rate * t))) for rate in rates]
    return [(1 - p, p) if rate * t < 0.69 else (p, 1 - p) for rate, p in zip(rates, smaller, strict=True)]


def chance(lines, laws, fixed=None, at=None):
    laws = [(1 - at, at) if i == fixed else law for i, law in enumerate(laws)]
    states = (state for state in product((0, 1), repeat=len(laws)) if holds(lines, state))
    return sum(prod(law[x] for law, x in zip(laws, state, strict=True)) for state in states)


def check(lines, rates, atol):
    planned.cache_clear()
    laws = laws_at(rates, 1.0)
    top = chance(lines, laws)
    birnbaum = [chance(lines, laws, i, 1) - chance(lines, laws, i, 0) for i in range(len(rates))]
    slope = sum(b * Fraction(rate) * law[0] for b, rate, law in zip(birnbaum, rates, laws, strict=True))
    near = {"rel": 1e-11, "abs": atol * float(top)}
    assert gates.probability(lines, 1.0, rates) == pytest.approx(float(top), rel=1e-13, abs=0)
    assert gates.importance(lines, 1.0, rates) == pytest.approx(list(map(float, birnbaum)), **near)
    assert gates.density(lines, 1.0, rates) == pytest.approx(float(slope), **near)
    gain = top - chance(lines, laws_at(rates, 0.5))
    assert gates.increment(lines, 0.5, 1.0, rates) == pytest.approx(float(gain), **near)
    planned.cache_clear()


@given(trees())
def test_a_tree_with_not_follows_its_truth_table(tree):
    check(*tree, atol=1e-14)


@given(trees())
def test_a_diagram_with_too_many_pairs_takes_differences(tree):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(diagram, "MOST_PAIRS", -1)
        check(*tree, atol=1e-14)


def test_a_tiny_negative_importance_keeps_its_digits():
    lines = ("chance 0 1", "chance 2 3", "chance 0 1", "not 2", "2 of 1 3", "2 of 0 1", "1 of 0 4 5")
    assert gates.importance(lines, 0.0, (0.5, 0.5, 1e-30, 1.0))[2] == pytest.approx(-0.5e-30, rel=1e-14, abs=0)


def pairs_listed_apart(count):
    """Any of `count` pairs. The gate that lists all the first halves tempts an order that takes 2^count nodes."""
    pairs = [f"2 of {i} {count + i}" for i in range(count)]
    first = " ".join([f"{count} of", *map(str, range(count))])
    top = " ".join(["1 of", str(3 * count), *map(str, range(2 * count, 3 * count))])
    return (*["chance 0 1"] * (2 * count), *pairs, first, top)


def test_an_order_that_explodes_is_given_up_for_another():
    found = gates.probability(pairs_listed_apart(40), 0.0, (0.125, 0.875))
    assert found == pytest.approx(1 - (63 / 64) ** 40, rel=1e-13)


def test_a_diagram_gets_more_room_until_the_limit(monkeypatch):
    lines = (*["chance 0 0"] * 401, " ".join(["201 of", *map(str, range(401))]))
    assert gates.probability(lines, 0.0, (0.5,)) == pytest.approx(0.5, rel=1e-13)
    planned.cache_clear()
    monkeypatch.setattr(bdd, "_SOME_NODES", 31_000)
    monkeypatch.setattr(bdd, "MOST_NODES", 32_000)
    with pytest.raises(TooLarge, match="decision diagram"):
        planned(lines)


@given(trees(has_not=False), st.booleans(), st.data())
def test_cut_sets_are_the_minimal_rows_of_the_truth_table(tree, house, data):
    lines, count = tree[0], len(tree[1]) - 1  # The last event becomes a house event.
    chances = tuple(data.draw(st.sampled_from([0.0, 0.1, 0.1, 0.37, 1.0])) for _ in range(count))
    gates = [parsed(line) for line in lines[count + 1 :]]
    inputs = ("", *(" ".join(map(str, gate.children)) for gate in gates))
    found = cut_sets.minimal(None, count, inputs, (float(not house), *(float(gate.needed) for gate in gates)))
    states = (state for state in product((0, 1), repeat=count) if holds(lines, (*state, house)))
    cuts = [{i for i, x in enumerate(state) if x} for state in states]
    wanted = [sorted(cut) for cut in cuts if not any(other < cut for other in cuts)]
    assert found.count == len(wanted)
    assert [cut_sets.of_order(found, k) for k in range(7)] == [sum(len(cut) == k for cut in wanted) for k in range(7)]
    ranked = cut_sets.ranked(found, chances, tuple(map(str, range(count))))
    *listed, beyond = (cut_sets.at_rank(ranked, rank + 1) for rank in range(len(wanted) + 1))
    probabilities = {", ".join(map(str, cut)): prod(chances[i] for i in cut) for cut in wanted}
    assert dict(listed) == probabilities
    assert [cut.probability for cut in listed] == pytest.approx(sorted(probabilities.values(), reverse=True))
    assert beyond.events is None


def test_machine_code_gives_the_same_digits(monkeypatch):
    monkeypatch.setattr(Plan, "is_small", property(lambda _: False))
    lines = (*(f"wait {i}" for i in range(6)), "chain 0 1", "1 of 5", "2 of 0 2 6", "1 of 3 4", "2 of 1 7 8 9")
    times, found = np.geomspace(1e-6, 10, 37), []
    for path in ("small", "large"):
        with session(path=path):
            found.append(gates.probability(lines, times, RATES).tolist())
    assert found[0] == found[1]
