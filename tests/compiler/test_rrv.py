"""The rrv analysis on each source, against exact fractions, mpmath and simulations written here."""

from bisect import bisect
from fractions import Fraction
from itertools import accumulate, product

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.special import gammaincinv, ndtr

from resilspec.compiler import InputError, load
from resilspec.compiler.analyses.rrv import measures
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.mathematics.measure import Measure
from resilspec.runtime.rrv import nystrom
from resilspec.runtime.session import ModelWarning, session

NORMAL = "{normal: {mean: 10, sd: 2}}"
ROWS = [[0.6, 0.3, 0.1, 0], [0.2, 0.6, 0.15, 0.05], [0.1, 0.3, 0.4, 0.2], [0, 0.2, 0.3, 0.5]]
VALUES = [12, 10, 7, 2]
STEPS = 200_000


def spec(source, condition, severity=None, keys="", parameters="{}"):
    weighed = (f"severity_maps:\n  s: {severity}\n", ", severity: s") if severity else ("", "")
    analysis = f"{{kind: rrv, failure_set: f{weighed[1]}{', ' * bool(keys)}{keys}}}"
    return (
        f"parameters: {parameters}\n{source}\nfailure_sets:\n  f: {condition}\n{weighed[0]}analyses:\n  a: {analysis}\n"
    )


def record(values):
    return f"series: {{x: {{values: {values}}}}}"


def chain(values=VALUES, rows=ROWS):
    states = ", ".join(f"s{i}: {value}" for i, value in enumerate(values))
    return f"processes: {{x: {{markov: {{states: {{{states}}}, transitions: {rows}}}}}}}"


def draws(law=NORMAL):
    return f"distributions: {{x: {law}}}"


def ar1(r, law=NORMAL):
    return f"distributions: {{d: {law}}}\nprocesses: {{x: {{ar1: {{distribution: d, correlation: {r}}}}}}}"


def walk(values=VALUES, rows=ROWS):
    bounds, random = np.cumsum(rows, axis=1)[:, :-1].tolist(), np.random.default_rng(1).random(STEPS).tolist()
    return np.array(values, dtype=float)[list(accumulate(random, lambda i, u: bisect(bounds[i], u), initial=0))[1:]]


def scores(r):
    shocks = (np.random.default_rng(2).standard_normal(STEPS) * (1 - r * r) ** 0.5).tolist()
    return np.array(list(accumulate(shocks, lambda z, shock: r * z + shock)))


def counted(failed, severity, least, horizon):
    start, end = np.flatnonzero(np.diff(failed, prepend=False, append=False)).reshape(-1, 2).T
    stays = [slice(*pair) for pair in zip(start, end, strict=True) if pair[1] - pair[0] >= least]
    lost = np.zeros(failed.size)
    for stay in stays:
        lost[stay] = 1
    return {
        "reliability": 1 - lost.mean(),
        "failure_entry_probability": len(stays) / lost.size,
        "resiliency": len(stays) / lost.sum(),
        "vulnerability": np.mean([max(severity[stay].tolist()) for stay in stays]),
        "mean_severity": (severity * lost).mean(),
        "no_failure_probability": np.mean(np.convolve(lost, np.ones(horizon), "valid") == 0),
    }


LOW = "x < 9", "9 - x", lambda x: (x < 9, 9 - x)
HIGH = "x > 11", "min(x - 11, 2)", lambda x: (x > 11, np.minimum(x - 11, 2))
BOTH = "x < 8 or x > 11", "abs(abs(x - 10) - 2.5)", lambda x: ((x < 8) | (x > 11), abs(abs(x - 10) - 2.5))
ENDS = "x < 8 or x > 11", "abs(x - 10)", lambda x: ((x < 8) | (x > 11), abs(x - 10))
DISCRETE = "{discrete: {values: [2, 7, 10, 12], probabilities: [0.1, 0.3, 0.4, 0.2]}}"


def discrete(z):
    return np.array([2.0, 7, 10, 12])[np.searchsorted([0.1, 0.4, 0.8], ndtr(z))]


@pytest.mark.parametrize(
    ("source", "simulate", "question", "least"),
    [
        (chain(), walk, LOW, 1),
        (chain(), walk, BOTH, 3),
        (draws(), lambda: 10 + 2 * scores(0), BOTH, 2),
        (draws("{gamma: {shape: 4, scale: 3}}"), lambda: 3 * gammaincinv(4, ndtr(scores(0))), HIGH, 1),
        (draws(DISCRETE), lambda: discrete(scores(0)), LOW, 2),
        (ar1(0.7), lambda: 10 + 2 * scores(0.7), ENDS, 1),
        (ar1(0.8), lambda: 10 + 2 * scores(0.8), HIGH, 4),
        (ar1(-0.6), lambda: 10 + 2 * scores(-0.6), LOW, 2),
        (ar1(-0.5, "{lognormal: {mu: 2.3, sigma: 0.4}}"), lambda: np.exp(2.3 + 0.4 * scores(-0.5)), HIGH, 1),
        (ar1(0.6, DISCRETE), lambda: discrete(scores(0.6)), LOW, 2),
    ],
)
def test_a_process_agrees_with_its_simulation(model_of, source, simulate, question, least):
    found = model_of(spec(source, *question[:2], f"min_steps: {least}, horizon_steps: 5")).evaluate()["a"]
    failed, severity = question[2](simulate())
    batches = [counted(*parts, least, 5) for parts in zip(np.split(failed, 20), np.split(severity, 20), strict=True)]
    for name in batches[0]:
        values = np.array([batch[name] for batch in batches])
        assert found[name] == pytest.approx(values.mean(), abs=4.5 * values.std(ddof=1) / 20**0.5), name


def test_a_record_with_stays_at_both_ends_and_a_missing_step(model_of):
    text = spec(record("[3, 4, 6, 5, 2, null, 1, 7, 8, 0]"), "x < 5", "5 - x", "horizon_steps: 2, severity_scale: 5")
    assert model_of(text).evaluate()["a"] == pytest.approx(
        {
            **{"steps": 9, "missing_steps": 1, "failure_count": 4, "max_failure_duration": 2, "max_severity": 5},
            **{"reliability": 4 / 9, "failure_probability": 5 / 9, "failure_entry_probability": 4 / 9},
            **{"resiliency": 4 / 5, "mean_failure_duration": 5 / 4, "no_failure_probability": 2 / 7},
            **{"vulnerability": 14 / 4, "mean_severity": 15 / 9, "severity_per_stay": 15 / 4},
            "sustainability_index": 4 / 9 * 4 / 5 * (1 - 3.5 / 5),
        }
    )


SOURCES = [
    record([12, 7, 2, 10]),
    chain(),
    draws("{uniform: {min: 2, max: 12}}"),
    ar1(0.5, "{uniform: {min: 2, max: 12}}"),
]


@pytest.mark.parametrize("source", SOURCES[:3])
def test_parameters_move_the_failure_set_even_to_nothing(model_of, source):
    model = model_of(spec(source, "x < c", "log(c - x)", "horizon_steps: 2", "{c: 9}"))
    never = model.evaluate(c=2)["a"]
    assert (never["reliability"], never["no_failure_probability"], never["mean_severity"]) == (1, 1, 0)
    assert never["resiliency"] is never["vulnerability"] is never["mean_failure_duration"] is None
    swept, moved = model.evaluate(c=np.array([2, 11, 50]))["a"], model_of(spec(source, "x < 11", "log(11 - x)"))
    for name, value in moved.evaluate()["a"].items():
        assert swept[name][1] == pytest.approx(value, rel=1e-9)
    assert swept["reliability"][2] == swept["no_failure_probability"][2] == 0


@pytest.mark.parametrize("source", SOURCES)
def test_a_severity_with_no_value_inside_the_failure_set_is_refused(refusal, source):
    assert "the severity has no finite value at x = " in refusal(spec(source, "x < 9", "sqrt(x - 5)"))


@pytest.mark.parametrize("source", SOURCES)
def test_a_condition_with_no_value_warns_unless_the_rest_of_it_decides(model_of, source, recwarn):
    model_of(spec(source, "x < 5 or sqrt(x - 5) < 2")).evaluate()
    assert not recwarn
    with pytest.warns(ModelWarning, match="the condition has no value at x = "):
        model_of(spec(source, "sqrt(x - 5) < 2")).evaluate()


def test_a_small_chain_has_closed_forms_in_its_probabilities(model_of):
    rows = "[[1 - q, q, 0], [b, 1 - b - c, c], [0, b, 1 - b]]"
    model = model_of(spec(chain([2, 1, 0], rows), "x < 2", "2 - x", "horizon_steps: 4", "{q: 0.1, b: 0.3, c: 0.2}"))
    q, b, c = sp.symbols("q b c")
    reliability = b**2 / (b**2 + q * b + q * c)
    assert sp.cancel(model.formula("a.reliability") - reliability) == 0
    assert sp.cancel(model.formula("a.vulnerability") - (1 + c / (b + c))) == 0
    assert sp.cancel(model.formula("a.no_failure_probability").doit() - reliability * (1 - q) ** 3) == 0


def exact_vulnerability(rows, severities):
    """By a chain of pairs: the state, and the largest severity so far. Only failed states have a severity."""
    moves = sp.Matrix(rows).applyfunc(lambda p: sp.Rational(str(p)))
    (law,) = (moves.T - sp.eye(len(rows))).nullspace()
    pairs = list(product(severities, set(severities.values())))
    step = sp.Matrix([[moves[i, j] * int(b == max(a, severities[j])) for j, b in pairs] for i, a in pairs])
    peak = (sp.eye(len(pairs)) - step).LUsolve(
        sp.Matrix([a * (1 - sum(moves[i, j] for j in severities)) for i, a in pairs])
    )
    entering = {j: sum(law[i] * moves[i, j] for i in range(len(rows)) if i not in severities) for j in severities}
    return float(sum(e * peak[pairs.index((j, severities[j]))] for j, e in entering.items()) / sum(entering.values()))


@pytest.mark.parametrize("path", ["small", "large"])
def test_a_small_chain_is_compiled_whichever_states_fail_and_in_any_order(model_of, path):
    model = model_of(spec(chain(), "x < c", "abs(x - m) - 2", parameters="{c: 9, m: 12}"))
    assert model.function("a.vulnerability").fused
    assert model.function("a.mean_severity").fused
    points = [*product([3, 9, 11], [12, 0, 6, 8])]
    exact = [exact_vulnerability(ROWS, {i: abs(x - m) - 2 for i, x in enumerate(VALUES) if x < c}) for c, m in points]
    c, m = np.array([*points, (1, 0), (13, 0)]).T
    with session(path=path):
        found = model.function("a.vulnerability")(c=c, m=m)
    assert found == pytest.approx([*exact, np.nan, np.nan], rel=1e-13, nan_ok=True)


@pytest.mark.parametrize("path", ["small", "large"])
def test_a_setting_that_leaves_a_failed_state_no_severity_is_refused(model_of, path):
    function = model_of(spec(chain(), "x < 9", "sqrt(x - c)", parameters="{c: 1}")).function("a.vulnerability")
    with session(path=path), pytest.raises(InputError, match="the severity has no finite value at x = 2, which"):
        function(c=[1, 3])


@pytest.mark.parametrize("count", [3, 40])
def test_a_rare_state_keeps_its_digits(model_of, count):
    up, down = Fraction(1, 10**6), Fraction(1, 2)
    rows = [[{i + 1: up, i - 1: down}.get(j, 0) for j in range(count)] for i in range(count)]
    rows = [[float(1 - sum(row) if i == j else p) for j, p in enumerate(row)] for i, row in enumerate(rows)]
    law = [(up / down) ** i for i in range(count)]
    found = model_of(spec(chain(range(count), rows), f"x >= {count - 2}", f"1e12^(x - {count - 2})")).evaluate()["a"]
    assert found["failure_probability"] == pytest.approx(float(sum(law[-2:]) / sum(law)), rel=1e-13, abs=0)
    assert found["resiliency"] == pytest.approx(float(law[-2] * down / sum(law[-2:])), rel=1e-13)
    assert found["vulnerability"] == pytest.approx(float(1 + (10**12 - 1) * up / (up + down)), rel=1e-13)


def test_a_long_horizon_keeps_its_digits(model_of):
    text = spec(
        chain([1, 1, 0], [[0.3, 0.699999999999, 1e-12]] * 2 + [[0.5, 0, 0.5]]), "x < 1", keys="horizon_steps: 1e12"
    )
    assert model_of(text).evaluate()["a"]["no_failure_probability"] == pytest.approx(np.exp(-1 - 1.5e-12), rel=1e-13)


def test_the_horizon_judges_a_stay_by_its_whole_length(model_of):
    def is_clear(path):
        text = "".join(path)
        return not any(text[i : i + 3] == "FFF" for i in range(len(text)) if i + 3 > 3 and i < 3 + 4)

    paths = [path for path in product("SF", repeat=10) if is_clear(path)]
    expected = sum(0.4 ** path.count("F") * 0.6 ** path.count("S") for path in paths)
    for source in (draws("{uniform: {min: 0, max: 10}}"), chain([0, 9], [[0.4, 0.6]] * 2)):
        found = model_of(spec(source, "x < 4", keys="horizon_steps: 4, min_steps: 3")).evaluate()["a"]
        assert found["no_failure_probability"] == pytest.approx(expected, rel=1e-13)


def test_a_periodic_chain_with_a_state_that_it_leaves_for_good(model_of):
    rows = [[0.5, 0.5, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 0, 0]]
    found = model_of(spec(chain([0, 1, 2, 3], rows), "x < 3", "1 / x", "horizon_steps: 2")).evaluate()["a"]
    assert [found[n] for n in ("reliability", "resiliency", "vulnerability")] == pytest.approx([1 / 3, 1 / 2, 1])
    assert found["no_failure_probability"] == 0


@pytest.mark.parametrize("keys", ["", "min_steps: 2"])
def test_a_setting_that_splits_a_chain_is_refused(model_of, keys):
    model = model_of(spec(chain([1, 0], "[[1 - q, q], [q, 1 - q]]"), "x < 1", keys=keys, parameters="{q: 0.1}"))
    with pytest.raises(InputError, match=r"spec.yaml:3:\d+: 'x' has no unique stationary law"):
        model.evaluate(q=0)


@pytest.mark.parametrize("r", [0, 0.9, -0.9, 0.999999])
def test_rare_crossings_keep_their_digits(model_of, r):
    with mpmath.workdps(25):
        angles = mpmath.linspace(0, mpmath.acos(mpmath.mpf(str(r))), 9)
        stays = mpmath.quad(lambda angle: mpmath.exp(24.5 - 49 / (1 + mpmath.cos(angle))), angles)
        stays, failed = stays * mpmath.exp(-24.5) / (2 * mpmath.pi), mpmath.ncdf(-7)
    for condition in ("x > 24", "(x - 10)^3 > 14^3"):  # The second is not seen to be a threshold.
        found = model_of(spec(ar1(r), condition)).evaluate()["a"]
        assert found["failure_probability"] == pytest.approx(float(failed), rel=1e-12, abs=0)
        assert found["failure_entry_probability"] == pytest.approx(float(stays), rel=1e-10, abs=0)


def test_slight_persistence_meets_independent_steps(model_of):
    model = model_of(spec(ar1("r"), *HIGH[:2], "min_steps: 2, horizon_steps: 50", "{r: 0}"))
    assert model.evaluate(r=1e-12)["a"] == pytest.approx(model.evaluate()["a"], rel=1e-9)


def test_the_formula_of_independent_steps_is_what_is_evaluated(model_of):
    model = model_of(spec(draws("{exponential: {rate: 0.5}}"), "x > c", "x - c", "min_steps: 2", "{c: 1}"))
    for name in ("reliability", "resiliency", "vulnerability", "mean_severity"):
        assert float(model.formula(f"a.{name}").subs("c", 3).evalf(12)) == pytest.approx(model.evaluate(c=3)["a"][name])


def test_a_severity_with_no_mean_is_undefined(model_of):
    with pytest.warns(ModelWarning, match="unbounded"):
        found = model_of(spec(draws("{gev: {location: 0, scale: 1, xi: 1.2}}"), "x > 3", "x")).evaluate()["a"]
    assert found["vulnerability"] is found["mean_severity"] is None


def test_a_chain_against_a_random_demand(model_of):
    def found(law):
        return model_of(spec(f"{chain()}\ndistributions: {{y: {law}}}", "x < y", "y - x")).evaluate()["a"]

    exact = found("{discrete: {values: [5, 11], probabilities: [0.5, 0.5]}}")
    demand = np.random.default_rng(5).choice([5.0, 11.0], STEPS)
    simulated = counted(walk() < demand, demand - walk(), 1, 1)
    for name in ("reliability", "resiliency", "vulnerability"):
        assert exact[name] == pytest.approx(simulated[name], rel=0.015)
    steady = model_of(spec(chain(), "x < 9", "9 - x")).evaluate()["a"]
    nearly_steady = found("{uniform: {min: 8.999, max: 9.001}}")
    assert {name: nearly_steady[name] for name in steady} == pytest.approx(steady, rel=0.015)


def test_stay_lengths_of_independent_steps_are_geometric(write_spec):
    path = write_spec(spec(draws("{uniform: {min: 0, max: 10}}"), "x < 4", keys="min_steps: 2"))
    ((bars,),) = (chart.layers for chart in Compiled(path).charts({})["a"])
    assert bars.x[:3].tolist() == [2, 3, 4]
    assert bars.y[:3] == pytest.approx([0.6, 0.24, 0.096])


def test_equal_moments_fail_differently(specs):
    text = (specs / "equal_moments.yaml").read_text()
    first, second = (np.fromstring(part.split("]")[0], sep=",") for part in text.split("values: [")[1:])
    assert (first.mean(), first.var()) == (second.mean(), second.var())
    found = load(specs / "equal_moments.yaml").evaluate()
    assert (found["deep"]["reliability"], found["mild"]["reliability"]) == (0.8, 0.2)


@pytest.mark.parametrize(
    "text",
    [
        spec(record("[1, 0.3, null, 7, 2, 2]"), "x < c + 0.2", "c - x", "min_steps: 2, horizon_steps: 2", "{c: 2.1}"),
        spec(chain(), *LOW[:2], "horizon_steps: 12, severity_scale: 9"),
        spec(chain(), *BOTH[:2], "horizon_steps: 1000, min_steps: 3"),
        spec(draws(), *HIGH[:2], "horizon_steps: 12, min_steps: 2"),
        spec(ar1(0.7), *LOW[:2], "horizon_steps: 12"),
    ],
)
@pytest.mark.slow
def test_the_audit_checks_every_step_and_output(audit_of, text):
    (analysis,) = audit_of(text).analyses
    verdicts = [part.verdict for part in (*analysis.steps, *analysis.outputs)]
    assert [v for v in verdicts if v.status in ("FAILED", "not checked")] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (spec(chain([1, 0], [[0.9, 0.2], [0.5, 0.5]]), "x < 1"), "from 's0' must sum to 1, but sum to 1.1"),
        (spec(chain([1, 0], [[1.5, -0.5], [0.5, 0.5]]), "x < 1"), "must be from 0 to 1, but is -0.5"),
        (spec(chain([1, 0], [[1, 0], [0, 1]]), "x < 1"), "'s0' and 's1' can never be reached from each other"),
        (spec(chain([1, 0], [[1, 0]]), "x < 1"), "needs 2 rows, but has 1"),
        (spec(chain([1, 0], [[1, 0], [1]]), "x < 1"), "the row of 's1' needs 2 probabilities"),
        (spec(ar1(1), "x < 1"), "above -1 and below 1, but is 1"),
        (spec(record("[null, null]"), "x < 1"), "value"),
        (spec(record([1]), "c < 1", parameters="{c: 2}"), "nothing in 'f' varies"),
        (spec(f"{record([1])}\ndistributions: {{y: {NORMAL}}}", "x < y"), "'x' is a record and 'y' is random"),
        (spec(draws(), "x < 1", keys="years: 100"), "'years' is for a reservoir"),
        (spec(draws(), "x < 1", keys="min_steps: 1.5"), "'min_steps' must be a whole number"),
        (spec(draws(), "x < 1", keys="horizon_steps: 0"), "'horizon_steps' must be a whole number from 1"),
        (spec(draws(), "x < 1", keys="severity_scale: 3"), "'severity_scale' needs a 'severity'"),
        (spec(draws(), "x < 10", "sin(40 * x)"), "the severity turns"),
    ],
)
def test_refusals(refusal, text, cause):
    message = refusal(text)
    assert cause in message
    assert "spec.yaml:" in message


@pytest.mark.parametrize("supply", [8, 22])
def test_normal_supply_and_demand_are_one_normal_variable(model_of, supply):
    found = model_of("""
        parameters: {usual: 8, share: 0.9}
        distributions:
          supply: {normal: {mean: usual, sd: 2}}
          demand: {normal: {mean: 5, sd: 1}}
        correlations: [[supply, demand, -0.5]]
        failure_sets: {short: share * supply < demand}
        severity_maps: {deficit: demand - share * supply}
        analyses:
          a: {kind: rrv, failure_set: short, severity: deficit}
    """).evaluate(usual=supply)["a"]
    mean, sd = 5 - 0.9 * supply, mpmath.sqrt(1.8**2 + 1 + 1.8)
    p = mpmath.ncdf(mean / sd)
    assert found["failure_probability"] == pytest.approx(float(p), rel=1e-12, abs=0)
    assert found["resiliency"] == pytest.approx(float(1 - p), rel=1e-12)
    assert found["mean_severity"] == pytest.approx(float(mean * p + sd * mpmath.npdf(mean / sd)), rel=1e-8, abs=0)


def test_the_audit_of_a_horizon_does_not_multiply_its_matrix_out(audit_of):
    report = audit_of(spec(chain(), "x < c", keys="horizon_steps: 4", parameters="{c: 9}"))
    assert {verdict.status for _, verdict in report.verdicts()}.isdisjoint({"FAILED", "not checked"})


def test_stays_that_all_but_never_end_take_bounded_work(model_of, monkeypatch):
    solves, solve = [], nystrom._eventually
    monkeypatch.setattr(nystrom, "_eventually", lambda *parts: solves.append(1) or solve(*parts))
    model = model_of(spec(ar1("r"), "x < c", "c - x", parameters="{r: 1e-13, c: 22}"))
    # The worst of a geometric number of independent steps, of which 1 in 1e9 is satisfactory.
    with mpmath.workdps(30):
        ends = mpmath.ncdf(-6)
        worst = mpmath.quad(lambda z: 2 * mpmath.ncdf(z) / (1 - ends) / (ends + mpmath.ncdf(z)), range(-14, 7))
    assert model.evaluate()["a"]["vulnerability"] == pytest.approx(float(worst), rel=1e-10)
    assert len(solves) < 10_000
    with pytest.warns(ModelWarning, match="take too much work"):
        assert model.evaluate(r=0.999, c=40)["a"]["vulnerability"] is None


def test_a_further_output_is_one_entry_and_gets_its_standard_error(write_spec, monkeypatch):
    stated = measures.measures

    def with_odds(steps):
        found = stated(steps)
        return found | {
            "odds": Measure("o", "odds of failure", found["failure_probability"]() / found["reliability"]())
        }

    monkeypatch.setattr(measures, "measures", with_odds)
    monkeypatch.setenv("RESILSPEC_CACHE", str(write_spec("").parent / "cache"))
    halves = record([8, 12]), chain([8, 12], [[0.5, 0.5]] * 2), draws()
    for source in halves:
        assert load(write_spec(spec(source, "x < 10"))).evaluate()["a"]["odds"] == pytest.approx(1)
    both = draws().replace("{x:", "{y: {uniform: {min: 9, max: 11}}, x:", 1)
    found = Compiled(write_spec(spec(both, "x < y"))).program.evaluate({})
    assert found.standard_errors["a"]["odds"] == pytest.approx(4 * 0.5 / 1000, rel=0.3)
