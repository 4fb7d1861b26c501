"""Curves, distributions' functions, and the kinds `value` and `expectation`."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from resilspec.compiler import ModelWarning, load
from resilspec.runtime.curves import interpolated


def unchecked(report):
    return [(name, v.detail) for name, v in report.verdicts() if str(v.status) in ("FAILED", "not checked")]


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(-50, 50)), min_size=2, unique_by=lambda p: p[0]),
    st.integers(-45, 45),
)
def test_a_straight_curve_matches_fractions(points, quarters):
    (xs, ys), x = zip(*sorted(points), strict=True), Fraction(quarters, 4)
    i = min(max(sum(knot <= x for knot in xs), 1), len(xs) - 1)
    extended = ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
    assert interpolated(xs, ys, "linear", "extend", float(x)) == pytest.approx(float(extended), abs=1e-12)
    assert interpolated(xs, ys, "linear", "hold", float(x)) == pytest.approx(np.interp(float(x), xs, ys), abs=1e-12)


@pytest.mark.parametrize(
    ("keys", "x", "wanted"),
    [
        ("interpolation: log", 9, 60),
        ("interpolation: log, outside: extend", 64, 160),
        ("interpolation: log_x", 8, 60),
        ("interpolation: log_y", 10, 40 * math.sqrt(2)),
        ("interpolation: step", 4, 40),
        ("interpolation: step, outside: extend", 0, 10),
        ("outside: extend", -1, -10),
    ],
)
def test_each_paper_on_both_paths_and_in_the_formula(model_of, audit_of, keys, x, wanted):
    text = f"""
        parameters: {{x: {x}, top: 80}}
        curves:
          fixed: {{points: [[16, 80], [4, 40], [1, 10]], {keys}}}
          moving: {{points: [[1, 10], [4, 40], [16, top]], {keys}}}
        analyses: {{a: {{kind: value, of: (fixed(x) + moving(x)) / 2}}}}
    """
    model = model_of(text)
    assert model.evaluate()["a"]["value"] == pytest.approx(wanted, rel=1e-14)
    assert float(model.formula("a.value").subs({"x": x, "top": 80})) == pytest.approx(wanted, rel=1e-14)
    assert not unchecked(audit_of(text))


def test_a_jump_takes_its_right_side_at_an_exact_decimal(model_of):
    model = model_of("""
        parameters: {a: 0.1, b: 0.7}
        curves: {c: {points: [[0, 0], [0.8, 1], [0.8, 5], [3, 6]]}}
        analyses: {v: {kind: value, of: c(a + b)}}
    """)
    assert model.evaluate()["v"]["value"] == pytest.approx(5)


def test_units_convert_on_the_way_in_and_out(model_of):
    model = model_of("""
        time_unit: day
        curves:
          rating: {points: [[0, 1], [100, 3]], x_unit: m^3/s, y_unit: m}
          share: {points: [[0 ft, 0], [10 ft, 50]], y_unit: "%"}
          wear: {points: [[0, 0], [2, 1]], x_unit: yr}
        analyses:
          a: {kind: value, of: share(rating(50000 L/s))}
          b: {kind: value, of: wear(365.25)}
    """)
    assert model.evaluate() == {"a": {"value": pytest.approx(0.5 * 2 / 3.048)}, "b": {"value": 0.5}}


def test_a_file_is_read_as_a_record_is_and_again_when_it_changes(write_spec, tmp_path):
    table = tmp_path / "rating.csv"
    table.write_text("Rating, 2020\n\nsite;Flow;Stage\nA;0;1,5\nB;5;9\n\nA;10;2,5\n", encoding="utf-16")
    spec = write_spec("""
        curves: {rating: {file: rating.csv, x: flow, y: stage, where: {site: A}}}
        analyses: {a: {kind: value, of: rating(5)}}
    """)
    assert load(spec).evaluate()["a"]["value"] == 2
    table.write_text("site,flow,stage\nA,0,1\nA,10,7\n")
    assert load(spec).evaluate()["a"]["value"] == 4


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n2,3\n1,4\n", "t.csv:4:1: x must rise steadily in 'c', but row 4 has 1 after 2"),
        ("0,1\n2,\n3,4\n", "t.csv:3:2"),
        ("0,1\n2,x3\n3,4\n", "is not a number: write it as in 1234.5"),
        ("0,1\n", "fewer than the two points"),
        ("".join(f"{i},1\n" for i in range(5001)), "past the limit of 5,000"),
    ],
    ids=["order", "blank", "text", "short", "long"],
)
def test_a_bad_file_is_named_by_row(refusal, tmp_path, rows, message):
    (tmp_path / "t.csv").write_text("x,y\n" + rows)
    assert message in refusal("curves: {c: {file: t.csv, x: x, y: y}}\nanalyses: {a: {kind: value, of: c(1)}}")


@pytest.mark.parametrize(
    ("curve", "of", "message"),
    [
        ("points: [[0, 0], [1, 1], [1, 2], [1, 3]]", "1", "point 4 of 'c' is the third"),
        ("points: [[0, 1], [1, 2]], interpolation: log", "c(1)", "logarithmic in x"),
        ("points: [[0, 0], [1, 1], [1, 2]], outside: extend", "c(1)", "cannot be extended"),
        ("points: [[0, 0], [1, 1, 2]]", "1", "a point is two values"),
        ("points: [[0, 0], [1, 1]]", "c(1 m)", "give them one, in x_unit"),
        ("points: [[0, 0], [1, 1]]", "c", "call it, as in c(x)"),
        ("points: [[0, 0], [1, 1]]", "'c(1, 2)'", "takes one argument"),
        ("points: [[0, 0], [1, 1]]", "'cdf(2, d)'", "the name of a distribution first"),
        ("points: [[0, 0], [1, 1]]", "'quantile(d, 95)'", "from 0 to 1, but is 95"),
        ("points: [[0, 0], [1, 1]]", "d", "depends on 'd', which varies"),
    ],
)
def test_bad_input_is_named(refusal, curve, of, message):
    text = f"curves: {{c: {{{curve}}}}}\ndistributions: {{d: {{normal: {{mean: 0, sd: 1}}}}}}\n"
    assert message in refusal(text + f"analyses: {{a: {{kind: value, of: {of}}}}}")


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        ("gamma: {shape: k, scale: 3}", stats.gamma(2, scale=3)),
        ("beta: {alpha: k, beta: 3, max: 9}", stats.beta(2, 3, 0, 9)),
        ("gev: {location: k, scale: 1, xi: 0.1}", stats.genextreme(-0.1, 2)),
        ("pearson3: {mean: k, sd: 3, skew: -0.4}", stats.pearson3(-0.4, 2, 3)),
        (
            "discrete: {values: [5, k, 1], probabilities: [0.2, 0.7, 0.1]}",
            stats.rv_discrete(values=([1, 2, 5], [0.1, 0.7000001, 0.1999999])),
        ),
    ],
)
def test_a_distribution_gives_its_functions(model_of, audit_of, law, peer):
    asked = {"a": "cdf(d, 2)", "b": "exceedance(d, 4)", "c": "quantile(d, 0.8)", "e": "mean(d)"}
    analyses = ", ".join(f"{name}: {{kind: value, of: '{of}'}}" for name, of in asked.items())
    text = f"parameters: {{k: 2}}\ndistributions: {{d: {{{law}}}}}\nanalyses: {{{analyses}}}"
    found = [result["value"][0] for result in model_of(text).evaluate(k=[2, 3]).values()]
    assert found == pytest.approx(
        [peer.cdf(2), peer.sf(4), peer.ppf(0.8), peer.mean()], rel=1e-6 if "discrete" in law else 1e-12
    )
    assert not unchecked(audit_of(text))


def test_curves_and_functions_stand_in_other_kinds(model_of, audit_of):
    text = """
        time_unit: day
        series: {flow: {values: [1, 4, 2.5, 6, 3]}}
        distributions:
          load: {normal: {mean: 3, sd: 1}}
          strength: {gamma: {shape: 9, scale: 0.5}}
        curves: {stage: {points: [[0, 0], [2, 1], [6, 2]]}}
        failure_sets: {high: stage(load) > 1.5, wet: 'cdf(strength, flow) > 0.3 and stage(flow) < 1.9'}
        severity_maps: {harm: stage(load)}
        events: {repair: {rate: stage(1)}}
        analyses:
          a: {kind: limit_state, failure_set: high, severity: harm}
          b: {kind: rrv, failure_set: wet}
          c: {kind: occurrence, of: repair, times: 'quantile(load, 0.5)'}
          d: {kind: rrv, failure_set: high, severity: harm}
    """
    found = model_of(text).evaluate()
    assert found["a"]["probability"] == pytest.approx(stats.norm.sf(1), rel=1e-11) == 1 - found["d"]["reliability"]
    assert found["b"]["reliability"] == 0.8
    assert found["c"]["probability"] == pytest.approx(1 - math.exp(-1.5))
    assert not unchecked(audit_of(text))


def test_an_expectation_of_a_curve_matches_quadrature(model_of, audit_of):
    text = """
        distributions:
          level: {gumbel: {location: 2, scale: 0.5}}
          worth: {discrete: {values: [1, 3], probabilities: [0.75, 0.25]}}
        curves: {damage: {points: [[2, 0], [3, 50], [5, 100]]}}
        analyses: {a: {kind: expectation, of: worth * damage(level), percentiles: [10, 99.99]}}
    """
    law, found = stats.gumbel_r(2, 0.5), model_of(text).evaluate()["a"]

    def moment(power):
        return integrate.quad(
            lambda x: np.interp(x, [2, 3, 5], [0, 50, 100]) ** power * law.pdf(x),
            2,
            40,
            points=[3, 5],
            epsabs=0,
            epsrel=1e-13,
        )[0]

    assert found["mean"] == pytest.approx(1.5 * moment(1), rel=1e-11)
    assert found["sd"] == pytest.approx(math.sqrt(3 * moment(2) - 2.25 * moment(1) ** 2), rel=1e-11)
    assert found["percentile"] == [0, 300]
    assert not unchecked(audit_of(text))


def test_two_correlated_variables_keep_ten_digits_and_more_are_sampled(model_of):
    text = """
        distributions:
          x: {normal: {mean: 0, sd: 1}}
          y: {normal: {mean: 0, sd: 1}}
          z: {exponential: {rate: 1}}
          w: {uniform: {min: 0, max: 1}}
        correlations: [[x, y, 0.6]]
        analyses:
          two: {kind: expectation, of: 'max(x, y)'}
          far: {kind: expectation, of: 'max(x + y - 14, 0)'}
          many: {kind: expectation, of: '(x + z + w)^2'}
          plain: {kind: expectation, of: z * w + 2 * z}
    """
    model, sd = model_of(text), math.sqrt(3.2)
    found = model.evaluate()
    assert found["two"]["mean"] == pytest.approx(math.sqrt(0.4 / math.pi), rel=1e-10)
    assert found["far"]["mean"] == pytest.approx(sd * stats.norm.pdf(14 / sd) - 14 * stats.norm.sf(14 / sd), rel=1e-10)
    assert float(model.formula("plain.mean")) == found["plain"]["mean"] == 2.5
    error = model._program.evaluate({}).standard_errors["many"]["mean"]
    assert 0 < abs(found["many"]["mean"] - (2 + 1 / 12 + 2.25)) < 4 * error < 0.1


def test_a_mean_that_does_not_exist_is_null_with_a_warning(model_of):
    model = model_of(
        "distributions: {x: {gpd: {threshold: 0, scale: 1, xi: 0.6}}}\nanalyses: {a: {kind: expectation, of: x}}"
    )
    with pytest.warns(ModelWarning, match="does not exist"):
        assert model.evaluate()["a"] == {"mean": pytest.approx(2.5), "sd": None}
