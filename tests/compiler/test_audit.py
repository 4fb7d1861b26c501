"""The audit can fail, names what is wrong, and keeps users' text as text."""

import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import mpmath
import pytest
import sympy as sp

from resilspec.compiler.analyses.occurrence import residues
from resilspec.compiler.analyses.occurrence.chain import ChainOfEvents
from resilspec.compiler.audit.agreement import compared
from resilspec.compiler.audit.render import render
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.mathematics.evaluator import Estimate
from resilspec.runtime import functions
from resilspec.runtime.probability import intervals
from resilspec.runtime.storage import keep

SPEC = """
time_unit: h
parameters: {r: 0.5}
events: {e: {rate: r}, f: {rate: 2}}
event_chains: {c: {clocks: parallel, events: [e, f]}}
analyses: {a: {kind: occurrence, of: c, times: [1, 2]}}
"""


def flipped(form):
    total = min((part for part in sp.preorder_traversal(form) if part.is_Add), key=sp.count_ops)
    return form.xreplace({total: total - 2 * total.args[0]})


def plant(monkeypatch, owner, name, change):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: change(right(*arguments)))


@pytest.mark.parametrize(
    ("owner", "name", "change", "link"),
    [
        (ChainOfEvents, "_in_waits", flipped, "Change to the waits"),
        (ChainOfEvents, "_summed", flipped, "Closed form"),
        (residues, "inverse", lambda form: 2 * form, "Closed form"),
    ],
)
def test_a_wrong_link_is_named(owner, name, change, link, monkeypatch, write_spec, command):
    plant(monkeypatch, owner, name, change)
    ran = command("audit", write_spec(SPEC + f"# Its own key in the cache: {name}\n"))
    assert ran.status == 1
    assert re.search(rf"audit failed: a, step \d \(Probability that it has happened by t: {link}\)", ran.err)


def test_a_wrong_definition_fails_against_what_follows(monkeypatch, audit_of):
    plant(monkeypatch, ChainOfEvents, "_nested_integral", lambda form: form.replace(sp.exp, lambda x: sp.exp(2 * x)))
    found = audit_of(SPEC + "# Its own key in the cache\n")
    assert any("a.probability (the emitted function)" in failure for failure in found.failures)
    assert re.match(r"The audit failed: .* found wrong;", found.opening)


@pytest.mark.parametrize(
    ("old", "new"),
    [(".parallel_probability(t,", ".parallel_probability(t * 1.000000001,"), (".parallel_probability(t,", ".q(t,")],
)
def test_an_altered_module_is_named(old, new, write_spec, command, tmp_path):
    spec, module = write_spec(SPEC), tmp_path / "out" / "spec.py"
    command("compile", spec, "--out", module.parent)
    assert command("audit", spec, "--module", module).status == 0
    module.write_text(module.read_text().replace(old, new, 1))
    ran = command("audit", spec, "--module", module)
    assert ran.status == 1
    assert re.findall(r"audit failed: (.*?):", ran.err) == [
        "the emitted module",
        "a.probability (the emitted function)",
    ]


def test_a_fault_on_the_large_path_alone_is_named(monkeypatch, write_spec, command):
    from resilspec.runtime.jit import fused

    run = fused.run_fused
    monkeypatch.setattr(fused, "run_fused", lambda *arguments: ([x * (1 + 1e-10) for x in run(*arguments)[0]], False))
    ran = command("audit", write_spec(SPEC))
    assert (ran.status, "the large path gives" in ran.err, "the small path" in ran.err) == (1, True, False)


def test_a_fault_that_shows_only_when_all_times_are_asked_at_once_is_named(monkeypatch, write_spec, command):
    plant(monkeypatch, functions, "_interval_starts", lambda starts: starts / 2)
    ran = command(
        "audit",
        write_spec(SPEC.replace("times:", "threat: wet, times:") + "threats: {wet: {vulnerability_factors: {e: 1}}}"),
    )
    named = re.findall(r"audit failed: a.(\w+) .*the whole evaluation gives", ran.err)
    assert named == ["resilience_loss", "interval_probability"]


@pytest.mark.slow
def test_a_stale_cache_is_named_and_renewed(write_spec, command):
    stale, spec = Compiled(write_spec(SPEC.replace("2}}", "3}}"))).text, write_spec(SPEC + "# its own key\n")
    keep(Compiled(spec).cache_key, stale.encode())
    ran = command("audit", spec)
    assert (ran.status, "the emitted module: it is stale" in ran.err, "a.density" in ran.err) == (1, True, True)
    assert command("audit", spec).status == 0


@pytest.mark.parametrize(
    ("found", "claimed", "outcome"),
    [
        (1.001, 0.002, "AGREES"),
        (1.003, 0.002, "DIFFERS"),
        (1.001, 5, "TOO_WIDE"),
        (1.5, 5, "DIFFERS"),
        (1.1, 0.2, "DIFFERS"),
    ],
)
def test_a_wide_error_estimate_excuses_nothing(found, claimed, outcome):
    agreement = compared(Estimate(mpmath.mpf(found)), Estimate(mpmath.mpf(1)), 1e-12, claimed=claimed)
    assert agreement.outcome.name == outcome


@pytest.mark.parametrize(
    ("entry", "status"),
    [
        ("output: a.eventual_probability, value: 0.20", "agrees"),
        ("output: a.eventual_probability, value: 0.21", "FAILED"),
        ("output: a.eventual_probability, value: 0.21, tolerance: 5%", "agrees"),
        ("output: a.eventual_probability, value: 0.21, tolerance: 0.005, differs: a misprint", "known difference"),
        ("output: 1 / a.eventual_probability, value: 2.000, set: {r: 48 /day}", "agrees"),
        ("output: a.most_likely_time, value: 27 min", "agrees"),
        ("output: a.likelihood, value: [null, unlikely]", "FAILED"),
    ],
)
def test_stated_figures(entry, status, audit_of):
    found = audit_of(SPEC + f"stated: {{printed: {{{entry}}}}}")
    assert found.comparisons[0].verdict.status == status
    assert [failure.split()[1] for failure in found.failures] == ["printed"] * (status == "FAILED")


def test_stated_figures_must_fit_their_output(refusal):
    assert "3 values are stated" in refusal(SPEC + "stated: {p: {output: a.probability, value: [1, 2, 3]}}")
    assert "is a list" in refusal(SPEC + "stated: {p: {output: a.probability, value: 1}}")


MARKUP = "<script>x</script> \\input{/x} } $ % # & _ ^ ~ [a](b) ``` | \\end{document} β 水"


@pytest.fixture
def marked_up(audit_of):
    text = json.dumps(MARKUP)
    return audit_of(f"""
        name: {text}
        description: {text}
        source: {text}
        time_unit: h
        parameters: {{débit_水: {{value: 1, description: {text}}}}}
        events: {{{text}: {{rate: débit_水}}}}
        analyses: {{{json.dumps(MARKUP + "!")}: {{kind: occurrence, of: {text}, times: 1, description: {text}}}}}
    """)


def test_markup_stays_text_in_html_json_and_markdown(marked_up):
    tags, texts = set(), []

    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    Page().feed(render(marked_up, ".html"))
    assert "math" in tags and not tags & {"script", "link", "img"} and MARKUP in texts
    assert json.loads(render(marked_up, ".json"))["name"] == MARKUP
    prose = re.sub(r"(?ms)^(`{3,})\w+\n.*?^\1$", "", render(marked_up, ".md"))
    assert "&lt;script&gt;" in prose and not re.search(r"<script|(?<!\\)\[a\]|```", prose)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(marked_up, tmp_path):
    (tmp_path / "audit.tex").write_text(render(marked_up, ".tex"), encoding="utf-8")
    ran = subprocess.run(["pdflatex", "-interaction=batchmode", "audit.tex"], cwd=tmp_path, capture_output=True)
    assert ran.returncode == 0, (tmp_path / "audit.log").read_text(errors="replace")[-1500:]


def test_a_bound_that_the_runtime_loses_is_named(monkeypatch, audit_of):
    monkeypatch.setattr(intervals._Profile, "bound", lambda *_: None)
    found = audit_of("""
        series: {peaks: {values: [412, 655, 380, 521, 893, 467, 598, 344, 730, 489, 561, 1040]}}
        distributions: {flood: {gumbel: {fit: peaks}}}
        analyses: {a: {kind: return_levels, of: flood, return_periods: 50}}
    """)
    assert [failure.split()[0] for failure in found.failures] == ["a.return_level_low", "a.return_level_high"]
    assert "gives no value, but its definition gives 842.75" in found.failures[0]
