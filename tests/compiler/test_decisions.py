import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec import ModelWarning, load


def analysis(body, parameters="{x: 1}"):
    return f"parameters: {parameters}\nanalyses:\n  a: {body}\n"


@pytest.fixture(scope="module")
def dike(specs):
    return load(specs / "dike_height.yaml")


@given(price=st.floats(5, 500), decay=st.floats(1, 5))
def test_the_best_dike_is_van_dantzigs_or_lies_on_a_bound(dike, price, decay):
    free = math.log(20000 * 0.0038 * decay / (0.02 * price)) / decay
    assert dike.function("design.best")(price=price, decay=decay)["raised"] == pytest.approx(np.clip(free, 0, 10))
    assert dike.function("standard.value")(decay=decay) == pytest.approx(math.log(38) / decay)


def test_sympys_solution_is_the_formula_and_passes_the_audit(dike, specs, audit_of):
    assert "log" in str(dike.formula("standard.value"))
    assert not audit_of(specs / "dike_height.yaml").failures


def test_an_equation_with_no_closed_form_is_solved_for_each_of_an_array(model_of):
    expected = [float(mpmath.findroot(lambda x, c=c: x + mpmath.exp(x) / x**0.1 - c, 2)) for c in (5, 40)]
    model = model_of(analysis("{kind: solve, for: x, between: [1, 9], so_that: x + exp(x)/x^0.1 == c}", "{x: 1, c: 5}"))
    assert model.function("a.value")(c=[5, 40]) == pytest.approx(expected, rel=1e-11)


def test_the_least_of_several_solutions_is_given_with_a_warning(model_of):
    model = model_of(analysis("{kind: solve, for: x, between: [1, 20], so_that: 'abs(x - 7) == 2'}"))
    with pytest.warns(ModelWarning, match="more than one solution.* 9"):
        assert model.evaluate()["a"]["value"] == pytest.approx(5)


@pytest.mark.parametrize("left", ["x^2", "1 / (x - 1.3) + x / 100"], ids=["apart", "pole"])
def test_sides_that_never_meet_have_no_solution(model_of, left):
    model = model_of(analysis(f"{{kind: solve, for: x, between: [0.5, 2], so_that: '({left}) == 0'}}"))
    with pytest.warns(ModelWarning):
        assert model.evaluate()["a"]["value"] is None


def test_sides_that_jump_past_each_other_give_the_jump_with_a_warning(model_of):
    model = model_of(analysis("{kind: solve, for: x, between: [0.5, 2], so_that: (x if x > 1.3 else -x) == 0}"))
    with pytest.warns(ModelWarning, match="jump past"):
        assert model.evaluate()["a"]["value"] == pytest.approx(1.3)


def test_the_optimum_is_global_over_ranges_and_lists(model_of):
    body = "{kind: optimize, over: {x: [-4, 6], n: {values: [1, 2, 5]}}, maximize: -(x^2 - 9)^2 - x - (n - 2.4)^2}"
    found = model_of(analysis(body, "{x: 3, n: 1}")).evaluate()["a"]
    x = float(mpmath.findroot(lambda x: 4 * x * (x**2 - 9) + 1, -3))
    assert found["best"] == pytest.approx({"x": x, "n": 2}, rel=1e-6)
    assert found["objective"] == pytest.approx(-((x**2 - 9) ** 2) - x - 0.16, rel=1e-10)


def test_an_optimum_on_a_curved_constraint(model_of):
    body = "{kind: optimise, over: {x: [0, 3], y: [0, 3]}, maximise: x + 2 * y, subject_to: [x^2 + y^2 <= 5]}"
    found = model_of(analysis(body, "{x: 0, y: 0}")).evaluate()["a"]
    assert found["best"] == pytest.approx({"x": 1, "y": 2}, rel=1e-4)
    assert found["objective"] == pytest.approx(5, rel=1e-7)


def test_nothing_allowed_is_undefined_with_a_warning(model_of):
    model = model_of(analysis("{kind: optimise, over: {x: [0, 3]}, minimise: x, subject_to: [x > 4]}"))
    with pytest.warns(ModelWarning):
        assert model.evaluate()["a"] == {"best": {"x": None}, "objective": None}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("{kind: solve, for: x, between: [2, 1], so_that: x == 1}", "the bounds must rise"),
        ("{kind: solve, for: x, between: [0, 2], so_that: y == 1}", "nothing here depends on 'x'"),
        ("{kind: solve, for: x, between: [0, 2], so_that: x > 1}", "=="),
        ("{kind: optimise, over: {x: [0, 1, 2]}, minimise: x}", "{values: [...]}"),
        ("{kind: optimise, over: {x: [0, 1]}, minimise: x + a.objective}", "defined by each other"),
    ],
)
def test_a_faulty_decision_is_refused_at_its_line(refusal, body, cause):
    message = refusal(analysis(body, "{x: 1, y: 2}"))
    assert cause in message
    assert "spec.yaml:4:" in message


@pytest.mark.parametrize(
    ("goal", "best"),
    [
        ("minimise: 10 * abs(y - x^2) + (x - 0.7)^2", pytest.approx({"x": 0.7, "y": 0.49}, rel=1e-6)),
        ("maximise: x + 3 * y, subject_to: [x + 2 * y <= 3.3]", {"x": 0, "y": 1.65}),
    ],
    ids=["along a curved crease", "in a corner"],
)
def test_an_optimum_that_is_not_smooth(model_of, audit_of, goal, best):
    text = analysis(f"{{kind: optimise, over: {{x: [0, 2], y: [0, 3]}}, {goal}}}", "{x: 0, y: 0}")
    assert model_of(text).evaluate()["a"]["best"] == best
    assert {output.verdict.status for output in audit_of(text).analyses[0].outputs} == {"checked numerically"}
