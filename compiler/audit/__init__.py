"""Checks every step of every derivation, and the functions that were emitted from them."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import mpmath
import sympy as sp

from resilspec.compiler.audit.comparisons import compare
from resilspec.compiler.audit.derivations import Paper
from resilspec.compiler.audit.findings import Audit, AuditedAnalysis
from resilspec.compiler.audit.notation import notation
from resilspec.compiler.audit.running import Runner
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.derivation import Derivation, derivations
from resilspec.compiler.driver import deep_recursion
from resilspec.compiler.mathematics.evaluator.lanes import WORKING_DIGITS
from resilspec.compiler.stages import stage
from resilspec.compiler.stated import stated_in
from resilspec.compiler.verdicts import Status, Verdict
from resilspec.runtime.errors import Problem
from resilspec.runtime.program import Results
from resilspec.runtime.session import DEFAULT_SEED, CodePath, Session, resumed


def audit(compiled: Compiled, seed: int = DEFAULT_SEED) -> Audit:
    usual, scope, runner = Session(seed), compiled.scope, Runner(compiled)
    with deep_recursion(compiled.source), mpmath.workdps(WORKING_DIGITS), resumed(usual):
        module = Verdict(Status.IDENTICAL, "compiling the spec afresh gives the same code")
        if not compiled.is_text(compiled.text):
            module = Verdict(Status.FAILED, "it is stale or was altered: compiling the spec afresh gives other code")
            compiled.renew_cache()
        # Faults in the data surface here, as bad input. A module that is not ours is judged function by function.
        with stage("evaluate", compiled.source.path.name):
            results = compiled.program.results({}) if module.status != Status.FAILED else {}
        warnings = tuple(map(_warning, usual.warnings))
        paths: tuple[CodePath, ...] = "small", "large"
        sessions = {path: Session(seed, path, searches=usual.searches) for path in paths}
        auditor = _Auditor(compiled, runner, results, sessions)
        analyses = []
        for name, derivation in derivations(scope).items():
            with stage(f"audit of {name}", compiled.source.path.name):
                analyses.append(auditor.analysis(name, derivation))
        comparisons = tuple(compare(name, stated, runner) for name, stated in stated_in(scope).items())
    assert scope.spec.header is not None
    return Audit(
        compiled.program.name,
        compiled.program.description,
        str(scope.spec.header.source or ""),
        seed,
        compiled.source.path.name,
        hashlib.sha256(compiled.source.path.read_bytes()).hexdigest(),
        hashlib.sha256(compiled.text.encode()).hexdigest(),
        module,
        warnings,
        tuple(analyses),
        comparisons,
        notation(auditor.forms),
    )


def _warning(problem: Problem) -> str:
    place = problem.place
    return f"{place.source.path.name}:{place.line}: {problem.cause}" if place else problem.cause


@dataclass(frozen=True)
class _Auditor:
    compiled: Compiled
    runner: Runner
    results: Results
    sessions: dict[CodePath, Session]
    forms: list[sp.Basic] = field(default_factory=list)
    """The mathematics that has been shown."""

    def analysis(self, name: str, derivation: Derivation) -> AuditedAnalysis:
        scope, analyses = self.compiled.scope, self.compiled.program.analyses
        paper, entry = Paper(scope, derivation, self.runner, self.sessions), scope.spec.declarations[name].entry
        assert entry is not None
        emitted, results = analyses[name].outputs if name in analyses else {}, self.results.get(name, {})
        steps = paper.steps()
        self.forms.extend(paper.forms())
        outputs = tuple(paper.output(output, emitted.get(output.name), results) for output in derivation.outputs)
        return AuditedAnalysis(
            name,
            dict(entry)["kind"],
            derivation.title,
            str(entry.description or ""),
            str(entry.source or ""),
            derivation.assumptions,
            paper.symbols(),
            steps,
            outputs,
            "\n\n".join(map(inspect.getsource, _helpers(output.function.body for output in emitted.values()))),
        )


def _helpers(functions: Iterable[Callable[..., object]]) -> list[Callable[..., object]]:
    """The module's plain functions that these call, each after those that it calls."""
    found: dict[Callable[..., object], None] = {}

    def visit(function: Callable[..., object]) -> None:
        for name in function.__code__.co_names:
            called = function.__globals__.get(name)
            if inspect.isfunction(called) and called.__globals__ is function.__globals__ and called not in found:
                visit(called)
                found[called] = None

    for function in functions:
        visit(function)
    return list(found)
