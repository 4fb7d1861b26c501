"""Sources with finitely many states: Markov chains, and independent draws from discrete distributions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import sympy as sp

from resilspec.compiler.derive.derivation import Derivation
from resilspec.compiler.derive.evidence import Reference
from resilspec.compiler.derive.rrv import chain_reference
from resilspec.compiler.derive.rrv.chain_forms import Forms, is_small, numbered
from resilspec.compiler.derive.rrv.markov_paper import paper
from resilspec.compiler.derive.rrv.question import Question, from_shares, picked, sustainability
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.processes import Markov
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.rrv import chain, markov, pictures

_WHY = "States are eliminated one by one, with no subtraction, so that small probabilities keep their digits."


def derive(scope: Scope, question: Question) -> Derivation:
    sources = list(question.sources.values())
    chains = [s.node if isinstance(s, Markov) else call(chain.independent, *s.law.parameters) for s in sources]
    whole, criterion = chains[0] if len(chains) == 1 else call(chain.together, chains), question.criterion()
    solved = call(markov.long_run, whole, criterion)
    values = {name: field(solved, name) for name in question.names()}
    forms = _forms(scope, question)
    formulas = _formulas(question, forms, values) if forms else {}
    if forms:
        weights = sp.Add(*(numbered("w", i) for i in forms.states))
        values |= from_shares(*(share.xreplace(forms.given) for share in (*forms.shares("w"), weights)))
    if question.scale is not None:
        values["sustainability_index"] = _index(question, values.__getitem__)
    expected = cache(partial(chain_reference.expected, question))
    outputs = tuple(
        question.output(
            name,
            values[name],
            formula=formulas.get(name),
            why=_WHY if name in formulas else "",
            reference=Reference(chain_reference.METHOD, picked(expected, name), points=10 if forms else 2),
        )
        for name in question.names()
    )
    lengths = call(pictures.expected_lengths, call(markov.passage, whole, criterion), criterion)
    return Derivation(question.title, outputs, lambda: paper(question, forms, expected), (lengths,))


def _index(question: Question, measure: Callable[[str], Any]) -> Any:
    return sustainability(measure("reliability"), measure("resiliency"), measure("vulnerability"), question.scale)


def _forms(scope: Scope, question: Question) -> Forms | None:
    source, *others = question.sources.values()
    values, rows = chain_reference.states_of(source)
    if others or question.min_steps != 1 or not is_small(rows):
        return None
    forms = Forms(scope, question, values, rows)
    try:
        total = sp.Add(*(forms.given[numbered("w", i)] for i in forms.states))
    except (TypeError, ValueError):  # In some state, the condition compares what is not a real number.
        return None
    if isinstance(source, Markov):
        cause = f"'{source.name}' has no unique stationary law: some of its states can never be reached from each other"
        scope.require(total > 0, source.at, cause)
    return forms


def _formulas(question: Question, forms: Forms, values: dict[str, sp.Expr]) -> dict[str, Callable[[], sp.Expr]]:
    """Closed forms of the outputs that are evaluated by elimination."""
    satisfactory, failed, stays = (share.xreplace(forms.given) for share in forms.shares())
    known = from_shares(satisfactory, failed, stays)

    def vulnerability() -> sp.Expr:
        if not forms.levels or stays == 0:
            return values["vulnerability"]
        order = forms.levels.order
        peaks = forms.peaks(order).xreplace(forms.stay_symbols(order)).xreplace(forms.given)
        return sp.Piecewise((peaks / stays, forms.levels.holds), (values["vulnerability"], True))

    return {
        "vulnerability": vulnerability,
        "mean_severity": lambda: forms.mean_severity.xreplace(forms.given),
        "severity_per_stay": lambda: forms.mean_severity.xreplace(forms.given) / stays,
        "no_failure_probability": lambda: forms.no_failure(question.horizon),
        "sustainability_index": lambda: _index(question, (known | {"vulnerability": vulnerability()}).__getitem__),
    }
