import math
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

from resilspec.compiler.verdicts import Status
from resilspec.runtime.session import ModelWarning

DISTRIBUTIONS = """
distributions:
  wear: {weibull: {shape: 1.8, scale: 6}}
  early: {gamma: {shape: 0.3, scale: 2}}
  late: {gamma: {shape: 4.4, scale: 2}}
  erlang: {gamma: {shape: 3, scale: 2}}
  mend: {lognormal: {median: 12, log_sd: 0.6}}
  flat: {uniform: {min: 1, max: 3}}
  sharp: {normal: {mean: 1000, sd: 0.5}}
  listed: {discrete: {values: [1, 4], probabilities: [0.25, 0.75]}}
  in_days: {exponential: {rate: 2 /day}}
"""


def chain(events, times, clocks="sequential", threats="", more=""):
    """A spec whose events are e0, e1, ..., under the threats a and b if there are any."""
    names = [f"e{i}" for i in range(len(events))]
    listed = ", ".join(f"{name}: {{{event}}}" for name, event in zip(names, events, strict=True))
    under = f", threat: {'[a, b]' if 'b:' in threats else 'a'}" if threats else ""
    return (
        f"time_unit: h\nevents: {{{listed}}}\nevent_chains: {{c: {{clocks: {clocks}, events: {names}}}}}\n"
        f"threats: {{{threats}}}\nanalyses: {{r: {{kind: occurrence, of: c, times: {times}{under}}}}}\n"
        f"{more}{DISTRIBUTIONS}"
    )


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def quad(function, *ends):
    return sum(integrate.quad(function, *pair, epsabs=0, epsrel=1e-12)[0] for pair in pairwise(ends))


def test_gammas_add_up_in_both_tails_after_a_delay(model_of):
    times = np.array([1, 2 + 2**-20, 3, 12, 600])
    events = ["duration: 2", "duration: early", "duration: early", "duration: late"]
    found, exact = model_of(chain(events, times.tolist())).evaluate()["r"], stats.gamma(5, loc=2, scale=2)
    assert found["probability"] == close(exact.cdf(times))
    assert found["density"] == close(exact.pdf(times))
    assert (found["mean_time"], found["eventual_probability"]) == close((12, 1))
    assert found["most_likely_time"] == close(10, 1e-6)


def test_narrow_bounded_and_listed_waits(model_of):
    found = model_of(chain(["duration: sharp", "duration: listed", "duration: sharp"], [1995, 2003])).evaluate()["r"]
    exact = [0.25 * stats.norm(2001, 0.5**0.5).cdf(t) + 0.75 * stats.norm(2004, 0.5**0.5).cdf(t) for t in (1995, 2003)]
    assert (*found["probability"], found["mean_time"]) == close((*exact, 2003.25))
    found = model_of(chain(["duration: flat"] * 3, [2, 4, 6, 8.5])).evaluate()["r"]
    assert found["probability"] == close([0, 1 / 48, 0.5, 1 - 1 / 384])


def test_fixed_waits_are_over_at_their_sum(model_of):
    found = model_of(chain(["duration: 0.1", "probability: 0.5", "duration: 12 min"], [0.29, 0.3])).evaluate()["r"]
    assert (found["probability"], found["density"]) == ([0, 0.5], [0, 0])
    assert found["mean_time"] is found["most_likely_time"] is None


def test_a_long_chain_and_a_distributions_unit(model_of):
    found = model_of(chain(["duration: in_days"] * 12, [24, 360])).evaluate()["r"]
    assert found["probability"] == close(stats.gamma(12, scale=12).cdf([24, 360]))


@pytest.mark.parametrize(
    ("rate", "advance", "corner"),
    [
        ("0.02 * exp(t / 50)", lambda t: math.exp(t / 50), 0),
        ("0.5 + 0.5 * sin(t)", lambda t: (t - math.cos(t)) / 2, 0),
        ("0.1 / sqrt(t)", lambda t: 0.2 * t**0.5, 0),
        ("'0 if t < 5 else 40'", lambda t: 40 * max(0, t - 5), 5),
    ],
)
def test_a_rate_depends_on_the_time_since_zero(model_of, rate, advance, corner):
    found = model_of(chain(["rate: 0.3", f"rate: {rate}"], 20)).evaluate()["r"]
    exact = quad(lambda s: 0.3 * math.exp(-0.3 * s) * -math.expm1(advance(s) - advance(20)), 0, corner, 19, 20)
    assert found["probability"] == close(exact)


def test_a_rate_that_dies_away_may_never_ring(model_of):
    found = model_of(chain(["rate: exp(-t / 2)"], 1)).evaluate()["r"]
    assert (found["eventual_probability"], found["mean_time"]) == (close(-math.expm1(-2)), None)


def test_a_rate_that_turns_negative_is_good_until_then(model_of, refusal):
    with pytest.warns(ModelWarning, match="negative"):
        found = model_of(chain(["rate: 0.1 - 0.01 * t"], 5)).evaluate()["r"]
    assert (found["probability"], found["eventual_probability"]) == (close(-math.expm1(-0.375)), None)
    assert ":3:10: this rate is negative, or has no value, at t = 10" in refusal(chain(["rate: 0.1 - 0.01 * t"], 11))


TWO_THREATS = (
    "a: {vulnerability_factors: {e0: 2, e1: -0.9}, from: 1, until: 4}, b: {vulnerability_factors: {e1: 3}, from: 2}"
)


@pytest.mark.parametrize("clocks", ["sequential", "parallel"])
def test_passing_threats_multiply_and_have_a_closed_form(model_of, clocks):
    model = model_of(chain(["rate: 0.2", "rate: 0.5"], [3, 9], clocks, TWO_THREATS))
    state = mpmath.matrix([[1, 0, 0]])
    for length, first, second in [(1, 0.2, 0.5), (1, 0.6, 0.05), (2, 0.6, 0.2), (5, 0.2, 2)]:
        lost = second * (clocks == "parallel")
        state *= mpmath.expm(mpmath.matrix([[-first - lost, first, 0], [0, -second, second], [0, 0, 0]]) * length)
    found = model.evaluate()["r"]
    assert found["stressed_probability"][1] == close(float(state[2]))
    for output in ("probability", "density"):
        formula = model.formula(f"r.stressed_{output}")
        value = formula.subs(dict.fromkeys(formula.free_symbols, 9)).evalf(30)
        assert float(value) == close(found[f"stressed_{output}"][1])


def test_lasting_threats_multiply(model_of):
    threats = "a: {vulnerability_factors: {e0: 2}}, b: {vulnerability_factors: {e0: -0.5}}"
    found = model_of(chain(["rate: 2"], 1, threats=threats)).evaluate()["r"]
    assert (found["mean_time"], found["stressed_mean_time"]) == close((0.5, 1 / 3), 1e-14)


def test_waits_that_start_in_a_pause_end_together(model_of):
    threat = "a: {vulnerability_factors: {e1: -1}, from: 3, until: 6}"
    found = model_of(chain(["rate: 0.25", "duration: 2"], [4, 7, 7.99, 8, 9], threats=threat)).evaluate()["r"]
    assert found["stressed_probability"] == close(stats.expon(scale=4).cdf([1, 2, 2.99, 6, 7]))
    delays = 3 * (math.exp(-0.25) - math.exp(-0.75)) + quad(lambda s: (6 - s) * math.exp(-s / 4) / 4, 3, 6)
    assert found["stressed_mean_time"] == close(6 + delays)


def test_a_threat_speeds_up_a_duration(model_of):
    threat = "a: {vulnerability_factors: {e1: 1}, from: 5, until: 8}"
    found = model_of(chain(["duration: wear", "duration: mend"], 15, threats=threat)).evaluate()["r"]
    wear, mend = stats.weibull_min(1.8, scale=6), stats.lognorm(0.6, scale=12)
    exact = quad(lambda s: wear.pdf(s) * mend.cdf(15 - s + 8 - np.clip(s, 5, 8)), 0, 5, 8, 15)
    assert found["stressed_probability"] == close(exact)


def test_erlang_and_fixed_waits_have_a_closed_form(model_of):
    formula = model_of(chain(["duration: erlang", "duration: 2", "rate: 0.5"], 9)).formula("r.probability")
    assert not formula.has(sp.Integral)
    assert float(formula.subs(dict.fromkeys(formula.free_symbols, 9))) == close(stats.gamma(4, scale=2).cdf(7), 1e-13)


@pytest.mark.parametrize("order", [["duration: 2", "duration: listed"], ["duration: 4", "duration: listed"]])
def test_a_tie_is_in_order(model_of, order):
    found = model_of(chain([*order, "rate: 0.1"], [3, 10], "parallel")).evaluate()["r"]
    assert found["probability"] == close([0, 0.75 * (math.exp(-0.4) - math.exp(-1))])


TREE = f"""
time_unit: h
parameters: {{k: 2, growth: 0.01}}
events:
  a: {{duration: wear}}
  b: {{rate: growth * t}}
  c: {{duration: flat}}
  d: {{rate: 0.2}}
  coin: {{probability: 0.3}}
event_chains:
  both: {{clocks: sequential, events: [c, d]}}
  ordered: {{clocks: parallel, events: [a, both]}}
gates:
  spare: {{any: [a, coin]}}
  top: {{at_least: k, of: [ordered, spare, b]}}
analyses:
  r: {{kind: occurrence, of: top, times: 8}}{DISTRIBUTIONS}"""


def test_a_tree_and_its_importances_agree_with_a_simulation(model_of):
    random, size = np.random.default_rng(1), 400_000
    waits = {
        "a": 6 * random.weibull(1.8, size),
        "b": np.sqrt(200 * random.exponential(size=size)),
        "c": random.uniform(1, 3, size),
        "d": random.exponential(5, size),
        "coin": np.where(random.random(size) < 0.3, 0, np.inf),
    }

    def top(a, b, c, d, coin):
        return np.sort(np.broadcast_arrays(np.where(a <= c + d, c + d, np.inf), np.minimum(a, coin), b), axis=0)[1]

    found, is_over = model_of(TREE).evaluate()["r"], top(**waits) <= 8
    assert (found["probability"], found["mean_time"]) == close((is_over.mean(), top(**waits).mean()), 0.01)
    for name, wait in waits.items():
        never, at_once = ((top(**waits | {name: time}) <= 8).mean() / is_over.mean() for time in (np.inf, 0))
        assert found["fussell_vesely"][name] == pytest.approx(1 - never, abs=0.01)
        assert found["risk_achievement_worth"][name] == close(at_once, 0.01)
        if name != "c":
            birnbaum = is_over[wait <= 8].mean() - is_over[wait > 8].mean()
            assert found["birnbaum_importance"][name] == pytest.approx(birnbaum, abs=0.01)


def test_parameters_and_times_broadcast(model_of):
    function = model_of(chain(["rate: g * t"], 1, more="parameters: {g: 1}")).function("r.probability")
    g, t = np.array([[0.5], [2]]), np.array([0.1, 1, 3])
    assert function(g=g, t=t) == close(-np.expm1(-g * t**2 / 2))


def test_the_mean_time_of_a_plain_tree(model_of):
    spec = """
    time_unit: h
    parameters: {x: 1e-9}
    events: {a: {rate: x}, b: {rate: 2}, c: {rate: 3}}
    gates: {both: {all: [b, c]}, top: {all: [a, both]}, either: {any: [a, both]}}
    analyses: {r: {kind: occurrence, of: top, times: 1}, s: {kind: occurrence, of: either, times: 1}}
    """
    model, x = model_of(spec), np.array([1e-9, 1, 1e6])
    either = 1 / (x + 2) + 1 / (x + 3) - 1 / (x + 5)
    assert model.function("s.mean_time")(x=x) == close(either, 1e-12)
    assert model.function("r.mean_time")(x=x) == close(1 / x + 19 / 30 - either, 1e-12)
    assert np.isnan(model.function("r.mean_time")(x=0))


@pytest.mark.parametrize(
    ("event", "threat", "cause"),
    [
        ("duration: -1", "", ":3:25: the duration of 'e0' cannot be negative"),
        ("duration: 3 m", "", "must be a time"),
        ("duration: wear + mend", "", "a multiple of one distribution"),
        ("duration: -2 * wear", "", "a positive multiple of 'wear'"),
        ("duration: 1, rate: 1", "", "not rate and duration together"),
        ("rate: 1", "a: {vulnerability_factors: {e0: 1}, from: 3, until: 2}", "cannot end at 2, before it begins at 3"),
        ("rate: 1", "a: {vulnerability_factors: {e0: 1}, from: -1}", "'from' cannot be negative"),
    ],
)
def test_bad_input_is_refused(refusal, event, threat, cause):
    assert cause in refusal(chain([event], 1, threats=threat))


def test_a_duration_below_zero_counts_as_zero(model_of):
    spec = chain(["duration: sharp", "duration: 1"], 1).replace("mean: 1000", "mean: 0.5")
    with pytest.warns(ModelWarning, match="counts as 0"):
        assert model_of(spec).evaluate()["r"]["probability"] == close(stats.norm.cdf(-1))


@pytest.mark.slow
def test_the_audit_checks_every_output(audit_of):
    report = audit_of(chain(["duration: wear", "duration: 2", "rate: 0.01 * t"], 15))
    assert [name for name, v in report.verdicts() if v.status in (Status.FAILED, Status.UNCHECKED)] == []


def test_a_threat_that_outlasts_everything_gives_what_a_lasting_one_does(model_of):
    spec = """
    time_unit: h
    events: {a: {rate: 0.5}, b: {rate: 2}, c: {rate: 3e-4}, d: {rate: 500}, e: {rate: 1}, coin: {probability: 0.25}}
    event_chains:
      first: {clocks: parallel, events: [either, b, e]}
      wear: {clocks: sequential, events: [c, d]}
      second: {clocks: parallel, events: [a, wear]}
    gates: {either: {any: [a, coin]}, top: {at_least: 2, of: [first, second, e]}}
    threats: {lasting: {vulnerability_factors: {a: 1}}, long: {vulnerability_factors: {a: 1}, until: 1e9}}
    analyses:
      r: {kind: occurrence, of: top, threat: lasting, times: [1e-6, 1, 30]}
      s: {kind: occurrence, of: top, threat: long, times: [1e-6, 1, 30]}
    """
    lasting, long = model_of(spec).evaluate().values()
    for name in ("probability", "density", "eventual_probability", "most_likely_time"):
        assert long[f"stressed_{name}"] == close(lasting[f"stressed_{name}"], 1e-6 if "time" in name else 1e-10)
    for name in ("stressed_fussell_vesely", "stressed_risk_achievement_worth", "stressed_birnbaum_importance"):
        for event, values in lasting[name].items():
            assert long[name][event] == pytest.approx(values, rel=1e-8, abs=1e-9)


def test_the_audit_catches_a_mean_time_of_what_may_never_happen(audit_of, monkeypatch):
    monkeypatch.setattr("resilspec.runtime.waits.tree.Solution.mean", 3.0)
    text = """time_unit: day
events: {a: {duration: 2}, b: {rate: 0.4}}
event_chains: {top: {clocks: parallel, events: [b, a]}}
analyses: {o: {kind: occurrence, of: top, times: 3}}
"""
    assert [failure.partition(" ")[0] for failure in audit_of(text).failures] == ["o.mean_time"]
