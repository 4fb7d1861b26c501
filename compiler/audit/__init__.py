"""Checks every step of every derivation, and the functions that were emitted from them."""

from __future__ import annotations

import hashlib
import inspect
from typing import Any

import mpmath

from resilspec.compiler.audit import mathematics
from resilspec.compiler.audit.emitted import check_function
from resilspec.compiler.audit.findings import Audit, AuditedAnalysis, AuditedOutput, AuditedStep, SymbolRow
from resilspec.compiler.audit.points import Sites
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.derive.derivation import Derivation, Notation, Output
from resilspec.compiler.derive.evidence import DIGITS, Point, Status, Verdict
from resilspec.compiler.driver import deep_recursion
from resilspec.compiler.lower.stable import stabilised
from resilspec.compiler.resolve import exact
from resilspec.runtime import program
from resilspec.runtime.errors import Problem
from resilspec.runtime.session import DEFAULT_SEED, CodePath, Session, resumed

_STEP_POINTS = 8


def audit(compiled: Compiled, seed: int = DEFAULT_SEED) -> Audit:
    sessions: dict[CodePath, Session] = {"small": Session(seed, "small"), "large": Session(seed, "large")}
    usual = Session(seed)
    with deep_recursion(compiled.source), mpmath.workdps(DIGITS), resumed(usual):
        is_current = compiled.is_text(compiled.text)
        results = compiled.program.results({})
        warnings = tuple(map(_warning, usual.warnings))
        analyses = tuple(
            _analysis(compiled, name, derivation, results.get(name, {}), sessions)
            for name, derivation in compiled.scope.meanings("analyses").items()
        )
    module = Verdict(Status.CHECKED, "compiled afresh, and identical")
    if not is_current:
        module = Verdict(Status.FAILED, "it is stale or was altered: compiling the spec afresh gives other code")
    return Audit(
        compiled.program.name,
        compiled.program.description,
        compiled.source.path.name,
        hashlib.sha256(compiled.source.path.read_bytes()).hexdigest(),
        hashlib.sha256(compiled.text.encode()).hexdigest(),
        module,
        warnings,
        analyses,
    )


def _warning(problem: Problem) -> str:
    place = problem.place
    return f"{place.source.path.name}:{place.line}: {problem.cause}" if place else problem.cause


def _analysis(
    compiled: Compiled,
    name: str,
    derivation: Derivation,
    results: dict[str, Any],
    sessions: dict[CodePath, Session],
) -> AuditedAnalysis:
    scope, paper = compiled.scope, derivation.paper()
    entry = scope.spec.declarations[name].entry
    assert entry is not None
    sites = Sites(compiled, derivation, paper.notation)
    points = [site.point for site in sites.first(_STEP_POINTS)]
    named = [Notation(s, scope.named[s].description or _role(compiled, s), s, scope.unit_of(s)) for s in sites.symbols]
    steps = tuple(
        AuditedStep(s.title, s.rule, s.source, tuple(map(mathematics.formula, s.equations)), s.check(s, points))
        for s in paper.steps
    )
    emitted = compiled.program.analyses[name].outputs if name in compiled.program.analyses else {}
    outputs = tuple(
        _output(output, emitted.get(output.name), results.get(output.name), sites, sessions)
        for output in derivation.outputs
    )
    return AuditedAnalysis(
        name,
        dict(entry)["kind"],
        derivation.title,
        str(entry.description or ""),
        str(entry.source or ""),
        paper.assumptions,
        tuple(_symbol_row(notation, points[0]) for notation in (*paper.notation, *named)),
        steps,
        outputs,
    )


def _role(compiled: Compiled, symbol: Any) -> str:
    return "parameter" if compiled.scope.named[symbol].is_parameter else "output of another analysis"


def _symbol_row(notation: Notation, point: Point) -> SymbolRow:
    value = "" if notation.value is None else exact.decimal(point.exact(notation.value), 8)
    return SymbolRow(mathematics.latex(notation.symbol), notation.meaning, value, str(notation.unit))


def _output(
    output: Output,
    emitted: program.Output | None,
    result: Any,
    sites: Sites,
    sessions: dict[CodePath, Session],
) -> AuditedOutput:
    if emitted is None:
        verdict, code = Verdict(Status.FAILED, "the emitted module has no such function"), ""
    else:
        count = output.reference.points if output.reference else 0
        verdict = check_function(output, emitted, sites.first(count), sessions)
        code = inspect.getsource(emitted.function.body)
    values = output.value if isinstance(output.value, dict) else {"": output.value}
    evaluated = tuple(mathematics.formula(stabilised(value), key) for key, value in list(values.items())[:6])
    shown = "" if output.hidden else program.as_text(program.plain(result, output.kind))
    return AuditedOutput(output.name, output.description, str(output.unit), shown, evaluated, output.why, code, verdict)
