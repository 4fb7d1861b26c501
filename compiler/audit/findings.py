"""What an audit found, ready to be typeset in any format. Fields named `latex` are mathematics; the rest is text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from resilspec.compiler.derive.evidence import Status, Verdict


@dataclass(frozen=True)
class Formula:
    latex: tuple[str, ...]
    """One line each."""
    text: str


@dataclass(frozen=True)
class SymbolRow:
    latex: str
    meaning: str
    value: str
    unit: str


@dataclass(frozen=True)
class AuditedStep:
    title: str
    rule: str
    source: str
    formulas: tuple[Formula, ...]
    verdict: Verdict


@dataclass(frozen=True)
class AuditedOutput:
    name: str
    description: str
    unit: str
    value: str
    evaluated: tuple[Formula, ...]
    why: str
    code: str
    verdict: Verdict


@dataclass(frozen=True)
class AuditedAnalysis:
    name: str
    kind: str
    title: str
    description: str
    source: str
    assumptions: tuple[str, ...]
    symbols: tuple[SymbolRow, ...]
    steps: tuple[AuditedStep, ...]
    outputs: tuple[AuditedOutput, ...]


@dataclass(frozen=True)
class Audit:
    name: str
    description: str
    spec: str
    spec_sha256: str
    module_sha256: str
    module: Verdict
    """Whether the module that runs is the one that these derivations give."""
    warnings: tuple[str, ...]
    analyses: tuple[AuditedAnalysis, ...]

    def verdicts(self) -> Iterator[tuple[str, Verdict]]:
        yield "the emitted module", self.module
        for analysis in self.analyses:
            for number, step in enumerate(analysis.steps, 1):
                yield f"{analysis.name}, step {number} ({step.title})", step.verdict
            for output in analysis.outputs:
                yield f"{analysis.name}.{output.name} (the emitted function)", output.verdict

    @property
    def failures(self) -> list[str]:
        return [f"{name}: {v.detail}" for name, v in self.verdicts() if v.status == Status.FAILED]
