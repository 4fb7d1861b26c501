"""The audit's mathematics: names, line breaks, chains, and the text that stands for a formula."""

import re

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from resilspec.compiler.audit import lines
from resilspec.compiler.audit.markup import mathml
from resilspec.compiler.audit.mathematics import formula, latex, name_latex
from resilspec.compiler.audit.notation import notation
from resilspec.compiler.audit.render import render
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.nodes import Annuity, NormalCdf

X = sp.symbols("x1:41", real=True)
COMMANDS = {"mathrm", "mu", "ast", "text", "backslash", "wedge"}
SPEC = """
time_unit: h
parameters: {onset: {value: 0.5, description: from the logbook}}
events: {e: {rate: onset}, f: {rate: 2}}
event_chains: {c: {clocks: parallel, events: [e, f]}}
analyses: {a: {kind: occurrence, of: c, times: [1, 2]}}
"""


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("lambda_2^*", r"\lambda^{\ast}_{2}"),
        ("muhat_sea_level", r"\hat{\mu}_{\mathrm{sea\_level}}"),
        ("C_mu_xi", r"C_{\mu,\xi}"),
        ("x_T'", "x'_{T}"),
        ("T^*(no_power)", r"T^{\ast}_{\mathrm{no\_power}}"),
        ("FV_2", r"\mathrm{FV}_{2}"),
        ("sandbar", r"\mathrm{sandbar}"),
        ("t_start", r"t_{\mathrm{start}}"),
        (r"\input{x}", r"\mathrm{\backslash{}input\{x\}}"),
    ],
)
def test_names(name, written):
    assert name_latex(name) == written


@pytest.mark.parametrize(("name", "base"), [("s'", "(s')"), ("s_2^*", r"(s^{\ast}_{2})"), ("s_2", "s_{2}")])
def test_a_power_makes_no_second_superscript(name, base):
    assert latex(Measure(name, "", X[0])() ** 3) == latex(sp.Symbol(name) ** 3) == base + "^{3}"


def compound(inner):
    several = st.lists(inner, min_size=2, max_size=6)
    return st.one_of(
        several.map(lambda parts: sp.Add(*parts)),
        several.map(lambda parts: sp.Mul(*parts)),
        st.builds(lambda a, b: a / (1 + b), inner, inner),
        st.builds(lambda a, b: sp.Piecewise((a, X[0] > 1), (b, True), evaluate=False), inner, inner),
        inner.map(lambda part: sp.exp(-part, evaluate=False)),
        inner.map(NormalCdf),
    )


@given(st.recursive(st.sampled_from(X), compound, max_leaves=60))
def test_broken_lines_keep_every_symbol_in_order_and_stand_alone(expression):
    broken = formula(expression).latex
    assert re.findall(r"x_\{\d+", " ".join(broken)) == re.findall(r"x_\{\d+", latex(expression))
    for line in broken:
        assert line.count(r"\left") == line.count(r"\right") and line.count("{") == line.count("}")
        assert "\\" not in mathml(line) and "<code>" not in mathml(line)


@given(st.text(alphabet="xTmu_12'^*()\\{},.%é", min_size=1, max_size=12))
def test_any_name_is_typeset(name):
    written = name_latex(name)
    assert "<code>" not in mathml(written) and set(re.findall(r"\\([a-z]+)", written)) <= COMMANDS


@pytest.mark.parametrize(
    "form", [sp.sqrt, lambda s: s, lambda s: X[0] * sp.exp(s), lambda s: s / (1 + s), sp.log, NormalCdf]
)
def test_a_long_sum_is_broken_wherever_it_stands(form):
    broken = formula(form(sp.Add(*X))).latex
    assert len(broken) > 2
    assert all(line.count("x_") <= lines.WIDTH / 4 for line in broken)


@pytest.mark.parametrize("count", [450, 2000])
def test_the_text_of_a_long_formula_changes_with_any_term(count):
    terms = sp.symbols(f"a_long_name_0:{count}")
    last = sp.Add(*terms).as_ordered_terms()[-1]
    texts = {formula(sp.Add(*terms) + change).text for change in (0, 0, last, -2 * last)}
    assert len(texts) == 3 and max(map(len, texts)) < 4100


def test_a_function_is_defined_once_in_letters():
    found = notation([NormalCdf(X[0]) + NormalCdf(X[1]), Annuity(X[0], 30)])
    assert [entry.formula.left for entry in found] == [r"\Phi(x)", r"\mathrm{annuity}(x, y)"]
    assert "erfc" in found[0].formula.text


def test_the_page_is_a_short_paper(audit_of):
    found = audit_of(SPEC)
    (analysis,) = found.analyses
    (chain,) = next(p for p in analysis.passages if p.first.title.startswith("Probability that it has")).chains
    assert [row.step.title for row in chain[1:]] == ["Change to the waits", "A divided difference", "Closed form"]
    assert [row.meaning for row in analysis.symbols if "onset" in row.latex] == ["rate of e: from the logbook"]
    assert "onset" in next(o for o in analysis.outputs if o.name == "eventual_probability").evaluated[0].text
    assert re.fullmatch(r"The audit passed: of \d+ derived steps and 8 emitted functions, [^.]*\.", found.opening)
    page = render(found, ".html")
    assert "data:font/woff2" in page and len(page) < 200_000
    assert all(found.opening in render(found, suffix) for suffix in (".html", ".md", ".tex", ".json"))
