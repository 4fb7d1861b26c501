"""`schema`, `lower` and `emit`, each reached without the stages after it."""

import ast
import re
import textwrap

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from resilspec.compiler import driver
from resilspec.compiler.analyses import KINDS
from resilspec.compiler.compiled import execute
from resilspec.compiler.emit import emit
from resilspec.compiler.emit.layout import WIDTH, docstring, wrapped
from resilspec.compiler.lower.module import Function, Module
from resilspec.compiler.lower.plain import plain
from resilspec.compiler.lower.printer import Caption
from resilspec.compiler.lower.program import Lowered, lower
from resilspec.compiler.mathematics.operators import First, Indicator, Largest
from resilspec.compiler.nodes import symbol
from resilspec.compiler.read.document import read_document
from resilspec.compiler.schema.spec import validated_spec
from resilspec.runtime.errors import InputError, Source

SPEC = """\
spec: 1
time_unit: h
parameters: {a: 0.1 /h, b: 0.2 /h, c: 0.3 /h}
events: {x: {rate: a}, y: {rate: b}, z: {rate: c}, again: {rate: a}}
event_chains: {all: {clocks: sequential, events: [x, y, z]}}
analyses: {r: {kind: occurrence, of: all, times: [1, 2]}}
"""
A, B = symbol("a"), symbol("b")


def source(text=SPEC):
    return Source("spec.yaml", text.split("\n"))


@pytest.fixture(scope="module")
def scope():
    return driver.derive(source())


def functions(module):
    return {part.name: part for part in module.definitions if isinstance(part, Function)}


def test_the_schema_reports_each_fault_at_its_line_and_keeps_the_sound_entries():
    faulty, problems = source(SPEC.replace("times:", "time:").replace("y: {rate: b}", "y: [b]")), []
    spec = validated_spec(faulty, read_document(faulty, problems), KINDS, problems)
    assert [problem.place.line for problem in problems] == [4, 6]
    assert problems[1].cause == "'time' is not a key here; did you mean 'times'?"
    assert [name for name, found in spec.declarations.items() if found.entry is None] == ["y", "r"]
    assert spec.declarations["x"].entry.rate == "a"


def test_a_value_that_is_a_measure_is_named_after_it(scope):
    statements = functions(lower(scope).module)["r_recovery_rate"].statements
    assert statements[-1] == "return special.quotient(density, probability)"
    assert "# P(t): probability that it has happened by t" in statements


def test_a_docstring_has_the_definition_and_the_closed_form_but_no_kernel(scope):
    formula = functions(lower(scope).module)["r_density"].docstring[1]
    definition, closed = re.findall("= (.*)", formula)
    assert definition == "d(P(t))/dt"
    rates = {"lambda_1": 0.1, "lambda_2": 0.2, "lambda_3": 0.3}
    assert eval(closed.replace("^", "**"), {"exp": np.exp, "t": 2.0, **rates}) == pytest.approx(
        0.3 * np.exp(-0.2) * np.expm1(-0.2) ** 2
    )


def test_each_rule_is_stated_once_and_binds_every_function(scope):
    text = emit(lower(scope))
    assert [text.count(f"{name} >= 0.0") for name in "abct"] == [1, 1, 1, 1]
    assert "charts" not in text
    for _, _, output in execute(text, source())["PROGRAM"].outputs():
        with pytest.raises(InputError, match=r"the rate of 'z' cannot be negative, but is -1"):
            output.function(c=-1)


def test_a_local_variable_hides_no_argument_and_no_import(scope):
    module = Module(scope)
    module.begin("", [], {A + 1: Caption("b"), B + 1: Caption("special"), A * B + 2: Caption("special")})
    name = module.function("f", sp.exp(A + 1) * B + sp.erf(B + 1) / (A * B + 2) + sp.sin(A - B) ** (A - B), [])
    found = execute(emit(Lowered(module, "")), source())[name].body(2.0, 1.0)
    assert found == pytest.approx(np.exp(3) + float(sp.erf(2)) / 4 + np.sin(1))
    assert {"a_minus_b = a - b", "b_2 = 1.0 + a"} <= set(functions(module)[name].statements)


names = st.sampled_from(["x", "a_rather_long_name_for_a_value", "1e-06", '"a, (b + c"'])
sources = st.recursive(
    names,
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/&|"), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.lists(inner, min_size=1, max_size=8).map(lambda items: f"np.f({', '.join(items)})"),
    ),
    max_leaves=30,
)


@given(sources)
def test_line_breaks_do_not_change_a_statement(text):
    broken = wrapped(f"y = {text}", 0)
    assert ast.dump(ast.parse(broken)) == ast.dump(ast.parse(f"y = {text}"))
    assert "\n" in broken or len(broken) <= WIDTH


@given(sources)
def test_a_long_formula_is_broken_between_its_terms_and_keeps_its_meaning(text):
    lines = docstring(["Words.", f"Formula:\n    y = {text}"], 0).replace('\\"', '"').split("\n")[3:-1]
    assert ast.dump(ast.parse(textwrap.dedent("\n".join(lines)))) == ast.dump(ast.parse(f"y = {text}"))
    assert len(lines) > 1 or len(lines[0]) <= WIDTH


K = sp.Symbol("k", integer=True)


@pytest.mark.parametrize(
    ("form", "text"),
    [
        (sp.Sum(A**K * Indicator((K > 1) & ~(B > 0)), (K, 1, sp.oo)), "sum(a^k * 1[b <= 0 and k > 1] for k = 1..inf)"),
        (sp.Integral(sp.exp(-A), (A, 0, B)), "integral(exp(-a) for a = 0..b)"),
        (First((A > 1) & ((A < B) | (B < 0)), (A, 0, 9)), "first(a = 0..9 where a > 1 and (a < b or b < 0))"),
        (Largest(sp.Abs(A - B), (A, 0, 1)), "max(abs(a - b) for a = 0..1)"),
        (sp.Piecewise((A / (A + B), sp.Ne(A, 0)), (sp.nan, True)), "{a / (a + b) if a != 0; undefined otherwise}"),
        (sp.Symbol(r"\hat{\mu}^*_{x}") * sp.Rational(1, 3), "mu_hat_star_x/3"),
    ],
)
def test_a_formula_reads_as_plain_text(form, text):
    assert plain(form) == text


def test_a_kernel_is_named_after_the_entry_that_it_serves_and_written_where_it_is_needed():
    fitted = """\
spec: 1
time_unit: yr
series: {peaks: {values: [3, 5, 4, 9, 6, 7, 12, 5]}}
distributions: {flood: {gumbel: {fit: peaks}}}
analyses: {levels: {kind: return_levels, of: flood, return_periods: [10]}}
"""
    found = functions(lower(driver.derive(source(fitted))).module)
    assert "fitting.method(" in "".join(found["_flood_fit"].statements)


@given(st.text(alphabet='ab "\\\n\r\0#', max_size=200))
def test_any_text_stays_inside_its_docstring_or_comment(text):
    assert len(ast.parse(docstring([text], 0)).body) == 1
    assert not ast.parse(wrapped(f"# {text}", 0)).body


def test_verbose_logs_each_stage_with_its_time(command, tmp_path):
    (tmp_path / "logged.yaml").write_text(SPEC)
    stages = re.findall(r"logged.yaml: (.*) took [0-9.]+ s", command("eval", tmp_path / "logged.yaml", "--verbose").err)
    assert stages == ["read", "schema", "resolve and derive", "lower", "emit", "load", "evaluate"]
    assert command("eval", tmp_path / "logged.yaml").err == ""
