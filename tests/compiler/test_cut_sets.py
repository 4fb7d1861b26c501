from math import comb, expm1

import pytest

from resilspec.compiler.compiled import Compiled
from resilspec.runtime.session import ModelWarning

STATION = """
time_unit: h
parameters: {k: 2, x: 0.01}
events:
  a: {rate: x}
  b: {rate: x}
  c: {rate: x}
  grid: {rate: 0.5, repair_time: 0.5}
  diesel: {probability: t / (100 h)}
common_causes: {pumps: {of: [a, b, c], beta: 0.1}}
gates:
  few: {at_least: k, of: [a, b, c]}
  winter: {constant: true}
  dark: {all: [grid, diesel, winter]}
  top: {any: [few, dark]}
analyses:
  r: {kind: cut_sets, of: top, time: 10}
"""


def test_sets_are_counted_and_the_likeliest_listed(model_of, write_spec):
    found = model_of(STATION).evaluate()["r"]
    assert (found["count"], found["count_by_order"]) == (5, [1, 4])
    assert found["likeliest"] == ["grid, diesel", "pumps", "a, b", "a, c", "b, c"]
    wanted = [-0.2 * expm1(-25) * 0.1, -expm1(-0.01), *[expm1(-0.09) ** 2] * 3]
    assert found["likeliest_probability"] == pytest.approx(wanted, rel=1e-14)
    (chart,) = Compiled(write_spec(STATION)).charts({})["r"]
    assert list(chart.names) == found["likeliest"]


def test_the_sets_follow_the_parameters(model_of):
    model = model_of(STATION)
    assert model.function("r.count")(k=[1, 2, 3]).tolist() == [5, 5, 3]
    assert model.function("r.likeliest")(rank=1, x=[0.01, 0.1]).tolist() == ["grid, diesel", "a, b"]
    with pytest.warns(ModelWarning, match="the highest is now 3"):
        assert model.evaluate(k=3)["r"]["likeliest"] == ["grid, diesel", "pumps", "a, b, c", None, None]


def test_the_audit_checks_counts_and_names(audit_of):
    audit = audit_of(STATION)
    assert audit.failures == audit.unchecked == []


def test_far_too_many_to_list_are_counted(model_of):
    names = [f"e{i}" for i in range(50)]
    events = ", ".join(f"{name}: {{probability: 0.1}}" for name in names)
    gates = f"gates: {{top: {{at_least: 25, of: [{', '.join(names)}]}}}}"
    found = model_of(f"events: {{{events}}}\n{gates}\nanalyses: {{r: {{kind: cut_sets, of: top}}}}").evaluate()["r"]
    assert found == {"count": comb(50, 25), "count_by_order": [0] * 24 + [comb(50, 25)]}


def test_a_chain_needs_all_its_steps(model_of):
    text = """
        time_unit: h
        events: {a: {rate: 1}, b: {rate: 2}}
        event_chains: {top: {clocks: sequential, events: [a, b]}}
        analyses: {r: {kind: cut_sets, of: top}, one: {kind: cut_sets, of: a}}
    """
    found = model_of(text).evaluate()
    assert (found["r"]["count_by_order"], found["one"]["count_by_order"]) == ([0, 1], [1])


def test_a_tree_with_not_is_refused(refusal):
    message = refusal(STATION.replace("{constant: true}", "{not: a}"))
    assert "spec.yaml:17:27: 'top' has no minimal cut sets, since its tree has a 'not': 'winter'" in message


def test_durations_are_ranked_by_their_distributions(model_of, audit_of):
    text = """
        time_unit: h
        distributions: {life: {weibull: {shape: 2, scale: 2 day}}}
        events: {worn: {duration: life}, soon: {duration: 5}, late: {duration: 30}, slow: {duration: 2 * life}}
        gates: {top: {any: [worn, soon, late, slow]}}
        analyses: {r: {kind: cut_sets, of: top, time: 24}}
    """
    found = model_of(text).evaluate()["r"]
    assert found["likeliest"] == ["soon", "worn", "slow", "late"]
    assert found["likeliest_probability"] == pytest.approx([1, -expm1(-1 / 4), -expm1(-1 / 16), 0], rel=1e-14)
    audit = audit_of(text)
    assert audit.failures == audit.unchecked == []


def test_a_parameter_named_t_is_not_taken_for_the_time(refusal):
    text = "time_unit: yr\nparameters: {t: 0.1}\nevents: {a: {probability: t}}\n"
    assert "'t' stands for time here" in refusal(text + "analyses: {c: {kind: cut_sets, of: a, time: 0.7}}")
