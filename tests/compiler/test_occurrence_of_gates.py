import math

import mpmath
import numpy as np
import pytest
import sympy as sp

from resilspec.compiler.analyses.occurrence import tree_formula
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.verdicts import Status
from resilspec.runtime.charts import Diagram
from resilspec.runtime.gates import plan
from resilspec.runtime.session import session

EVENTS = """
time_unit: h
parameters: {x: 0.5, y: 2, k: 2, chance: 0.25}
events:
  a: {rate: x}
  b: {rate: y}
  c: {rate: 3}
  d: {rate: x}
  coin: {probability: chance}
  sure: {probability: 0.999999999999}
"""
MIXED = """
event_chains:
  first: {clocks: parallel, events: [either, b]}
  wear: {clocks: sequential, events: [c, d]}
  second: {clocks: parallel, events: [a, wear]}
gates:
  either: {any: [a, coin]}
  top: {at_least: k, of: [first, second, sure]}
"""


def spec(body, times="[0.1, 1, 10]", more=""):
    return f"{EVENTS}{body}\nanalyses:\n  r: {{kind: occurrence, of: top, times: {times}{more}}}\n"


def happened(rate, t):
    return -math.expm1(-rate * t)


def test_an_event_named_twice_is_one_event(model_of):
    found = model_of(spec("gates: {g: {all: [a, b]}, h: {all: [a, c]}, top: {any: [g, h]}}", "2")).evaluate()["r"]
    assert found["probability"] == pytest.approx(happened(0.5, 2) * happened(5, 2), rel=1e-14)
    expected = {"a": happened(5, 2), "b": happened(0.5, 2) * math.exp(-6), "c": happened(0.5, 2) * math.exp(-4)}
    assert found["birnbaum_importance"] == pytest.approx(expected, rel=1e-14)


def test_steps_completed_by_one_event_are_in_order(model_of):
    body = "gates: {g: {any: [a, b]}, h: {any: [a, c]}}\nevent_chains: {top: {clocks: parallel, events: [g, h]}}"
    assert model_of(spec(body)).evaluate()["r"]["eventual_probability"] == pytest.approx(2.5 / 5.5, rel=1e-14)


def test_a_probability_near_1_keeps_its_complement(model_of):
    found = model_of(spec("gates: {top: {any: [a, sure]}}", "0")).evaluate()["r"]
    assert found["density"] == pytest.approx(0.5e-12, rel=1e-14, abs=0)
    assert found["most_likely_time"] == 0


def test_an_event_that_spoils_the_order_has_a_negative_importance(model_of):
    body = "gates: {g: {any: [b, c]}}\nevent_chains: {top: {clocks: parallel, events: [a, g]}}"
    assert model_of(spec(body, "100")).evaluate()["r"]["birnbaum_importance"]["b"] == pytest.approx(
        0.5 / 5.5 - 0.5 / 3.5
    )


def test_a_chain_under_a_gate_is_that_chain(model_of):
    text = spec("event_chains: {line: {clocks: parallel, events: [coin, a, b, c]}}\ngates: {top: {all: [line]}}")
    found = model_of(text + "  plain: {kind: occurrence, of: line, times: [0.1, 1, 10]}\n").evaluate()
    for name in ("probability", "density", "recovery_rate", "eventual_probability", "most_likely_time"):
        assert found["r"][name] == pytest.approx(found["plain"][name], rel=1e-12)


def test_a_threat_acts_on_every_branch(model_of):
    body = "gates: {top: {all: [a, d]}}\nthreats: {storm: {vulnerability_factors: {a: 2}}}"
    found = model_of(spec(body, "[1, 100, 200]", ", threat: storm")).evaluate()["r"]
    assert found["stressed_probability"][0] == pytest.approx(happened(1.5, 1) * happened(0.5, 1), rel=1e-14)
    assert found["interval_probability"][2] == pytest.approx(math.exp(-50), rel=1e-13, abs=0)
    assert found["stressed_birnbaum_importance"]["d"][0] == pytest.approx(happened(1.5, 1), rel=1e-14)


def test_the_count_of_a_vote_can_be_a_parameter(model_of):
    model, chances = model_of(spec("gates: {top: {at_least: k, of: [a, b, c]}}")), -np.expm1([-0.5, -2, -3])
    found = model.function("r.probability")(t=1, k=np.array([1, 3]))
    assert found == pytest.approx([happened(5.5, 1), chances.prod()], rel=1e-14)
    assert list(model.evaluate()["r"]["birnbaum_importance"]) == ["a", "b", "c"]


def test_closed_forms_agree_with_the_emitted_functions(model_of):
    model = model_of(spec(MIXED.replace("at_least: k", "at_least: 2").replace("[a, wear]", "[a, c]")))
    values = {"x": "0.7", "y": "2", "chance": "0.25", "t": "1"}
    found = {
        name: model.function(f"r.{name}")(t=1, x=0.7) for name in ("probability", "density", "birnbaum_importance")
    }
    found["eventual_probability"] = model.function("r.eventual_probability")(x=0.7)
    for name, value in found.items():
        form = model.formula(f"r.{name}")
        for key in value if isinstance(value, dict) else [None]:
            closed, number = (form[key], value[key]) if key else (form, value)
            assert float(closed.xreplace({s: sp.Float(values[s.name], 40) for s in closed.free_symbols}).evalf(30)) == (
                pytest.approx(number, rel=1e-11)
            )


def test_a_closed_form_has_a_case_for_equal_rates(model_of):
    body = "event_chains: {wear: {clocks: sequential, events: [a, b]}}\ngates: {top: {all: [wear]}}"
    form = model_of(spec(body).replace("y: 2", "y: 0.5")).formula("r.probability")
    assert float(form.subs({"x": 1, "y": 1}).subs("t", 2)) == pytest.approx(1 - 3 * math.exp(-2))


def test_the_limit_has_a_closed_form_where_states_are_left_at_equal_rates(model_of):
    model = model_of(spec(MIXED))  # There, 2 x + y is the rate of c.
    found = model.formula("r.eventual_probability").subs(model.parameters)
    assert float(found) == pytest.approx(model.evaluate()["r"]["eventual_probability"], rel=1e-12)


def test_compiled_calls_agree_with_small_ones(model_of):
    body = "event_chains: {w: {clocks: sequential, events: [a, b]}}\ngates: {top: {at_least: 2, of: [w, coin, c]}}"
    model, rates = model_of(spec(body)), np.array([0, 1e-9, 2, 1e9])
    for name in ("r.density", "r.most_likely_time", "r.mean_time"):
        with session(path="large"):
            fused = model.function(name)(x=rates)
        np.testing.assert_allclose(fused, model.function(name)(x=rates), rtol=1e-12)


@pytest.mark.parametrize("name", ["birnbaum_importance", "fussell_vesely", "risk_achievement_worth"])
def test_compiled_importances_agree_with_small_ones(model_of, name):
    body = "event_chains: {w: {clocks: parallel, events: [a, b]}}\ngates: {top: {at_least: 2, of: [w, coin, c]}}"
    function = model_of(spec(body)).function(f"r.{name}")
    times, rates = np.array([[0], [1e-7], [1], [300]]), np.array([0, 1e-9, 2, 1e9])
    with session(path="large"):
        fused = function(times, x=rates)
    assert function.fused
    for event, wanted in function(times, x=rates).items():
        np.testing.assert_allclose(fused[event], wanted, rtol=1e-11, atol=1e-15)


def test_a_compiled_interval_keeps_its_digits(model_of):
    body = "event_chains: {w: {clocks: parallel, events: [a, b]}}\ngates: {top: {all: [w, b, coin]}}"
    threat = "\nthreats: {storm: {vulnerability_factors: {a: 0}}}"
    function = model_of(spec(body + threat, more=", threat: storm")).function("r.interval_probability")
    starts, ends = [0, 1, 40, 3], [1e-9, 1 + 1e-9, 41, np.inf]
    with session(path="large"):
        found = function(ends, starts)
    with mpmath.workdps(80):
        exact = [
            float(mpmath.quad(lambda t: mpmath.exp(-2 * t) * -mpmath.expm1(-t / 2) / 2, span))
            for span in zip(starts, ends, strict=True)
        ]
    assert function.fused
    np.testing.assert_allclose(found, exact, rtol=1e-12)


@pytest.mark.slow
def test_the_audit_checks_every_output(audit_of):
    audit = audit_of(spec(MIXED))
    assert not audit.failures
    assert {output.verdict.status for output in audit.analyses[0].outputs} == {Status.CHECKED}


@pytest.mark.parametrize("times", ["0", "2"])
def test_the_importance_of_an_event_that_cannot_happen_is_a_limit(audit_of, model_of, times):
    text = spec("gates: {g: {any: [b, c]}}\nevent_chains: {top: {clocks: parallel, events: [a, g]}}", times)
    text = text.replace("a: {rate: x}", "a: {rate: 0}")
    assert not model_of(text).formula("r.birnbaum_importance")["a"].has(sp.nan)
    assert {output.verdict.status for output in audit_of(text).analyses[0].outputs} == {Status.CHECKED}


def test_a_tree_with_no_closed_form_gives_calls(model_of, monkeypatch):
    monkeypatch.setattr(tree_formula, "_MOST_ROWS", 0)
    model = model_of(spec("gates: {top: {any: [a, b]}}"))
    assert not any(model.formula(f"r.{n}").has(sp.Derivative, sp.Limit) for n in ("density", "eventual_probability"))


def test_the_audit_catches_a_wrong_closed_form(audit_of, monkeypatch):
    written = tree_formula._Solver._written
    monkeypatch.setattr(tree_formula._Solver, "_written", lambda self, terms: written(self, terms) / 2)
    failures = " ".join(audit_of(spec("gates: {top: {all: [a, b]}}")).failures)
    assert "Closed form" in failures
    assert "r.probability" not in failures


def test_the_audit_catches_a_tree_that_is_solved_wrongly(audit_of, monkeypatch):
    def with_one_more_needed(line):
        node = parsed(line)
        return node._replace(needed=3) if node.needed == 2 else node

    parsed = plan.parsed
    monkeypatch.setattr(plan, "parsed", with_one_more_needed)
    monkeypatch.setattr(plan, "_FUSED_ROWS", 0)
    plan.planned.cache_clear()
    failures = " ".join(audit_of(spec("gates: {top: {at_least: 2, of: [a, b, c, coin]}}")).failures)
    plan.planned.cache_clear()
    assert all(part in failures for part in ("Closed form", "r.probability", "density", "birnbaum_importance"))


def test_the_drawing_shows_a_shared_event_once(write_spec):
    (drawing,) = (c for c in Compiled(write_spec(spec(MIXED))).charts({"x": 4})["r"] if isinstance(c, Diagram))
    boxes = {box.label: (box.note, [drawing.boxes[child].label for child in box.children]) for box in drawing.boxes}
    assert len(boxes) == len(drawing.boxes) == 11
    assert boxes["top"] == ("at least k", ["first", "second", "sure"])
    assert boxes["second"] == ("in order", ["a", "wear"])
    assert boxes["a"] == ("rate 4 /h", [])


@pytest.mark.parametrize(
    ("body", "place", "cause"),
    [
        ("gates: {top: {any: [a, b, a]}}", ":11:27:", "listed twice"),
        ("gates: {top: {at_least: 3, of: [a, b]}}", ":11:25:", "whole number from 1 to 2"),
        ("gates: {top: {at_least: 0, of: [a, b]}}", ":11:25:", "whole number from 1 to 2"),
        ("gates: {top: {at_least: 1.5, of: [a, b]}}", ":11:25:", "whole number from 1 to 2"),
        ("gates: {top: {at_least: 1}}", ":11:", "needs the inputs"),
        ("gates: {top: {any: [a], of: [b]}}", ":11:", "'at_least', which is missing"),
        ("gates: {top: {any: [a], all: [b]}}", ":11:", "not any and all together"),
        ("gates: {top: {any: []}}", ":11:", "at least 1"),
        ("gates: {top: {any: [a, x]}}", ":11:24:", "declared under parameters"),
        ("gates: {top: {any: [a, g]}, g: {all: [b, top]}}", ":11:42:", "top -> g -> top"),
        ("gates: {g: {any: [a]}}\nevent_chains: {top: {clocks: sequential, events: [b, g]}}", ":12:54:", "sequential"),
        (
            "gates: {top: {any: [w, a]}}\nevent_chains: {w: {clocks: sequential, events: [a, b]}}",
            ":11:24:",
            "has no time of its own",
        ),
    ],
)
def test_a_tree_with_no_meaning_is_refused(refusal, body, place, cause):
    message = refusal(spec(body))
    assert place in message
    assert cause in message


def test_too_many_states_are_refused(refusal):
    events = "".join(f"  e{i}: {{rate: {i + 1}}}\n" for i in range(30))
    halves = [", ".join(f"e{i}" for i in range(start, 30, 2)) for start in (0, 1)]
    body = f"{events}gates: {{g: {{all: [{halves[0]}]}}, h: {{all: [{halves[1]}]}}}}\n"
    message = refusal(spec(body + "event_chains: {top: {clocks: parallel, events: [g, h]}}"))
    assert ":42:16: 'top' is too large to solve exactly" in message
    assert "5,000 states" in message
