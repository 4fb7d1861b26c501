"""What independent steps and AR(1) share: one variable, studied along its normal score."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import sympy as sp

from resilspec.compiler.derive.derivation import Derivation, Paper
from resilspec.compiler.derive.evidence import Point, Reference
from resilspec.compiler.derive.rrv import score_reference
from resilspec.compiler.derive.rrv.question import Question, Quotient, from_shares, picked, sustainability
from resilspec.compiler.derive.rrv.threshold import Threshold, threshold
from resilspec.compiler.nodes import body, call, field
from resilspec.compiler.resolve.distributions import Law
from resilspec.runtime.rrv import pictures, scores
from resilspec.runtime.rrv.region import region

Shares = tuple[sp.Expr, sp.Expr, sp.Expr]
"""Of the steps that are satisfactory, that fail, and that start a stay."""

_OF_SHARES = tuple(from_shares(*[sp.S.One] * 3))


@dataclass(frozen=True, eq=False)
class Scored:
    question: Question
    law: Law
    correlation: sp.Expr

    @cached_property
    def threshold(self) -> Threshold | None:
        return threshold(self.question.failure, self.question.variables[0], self.law)

    @cached_property
    def region(self) -> sp.Expr:
        question = self.question
        margins = [r.lhs - r.rhs for r in sp.ordered(question.failure.atoms(sp.Rel))]
        return call(region, self.law.node, question.criterion(), body("margins", question.variables, margins))

    def solved(self, kernel: Callable[..., Any], *index: int) -> tuple[sp.Expr, sp.Expr]:
        """A numerical result, and its error estimate."""
        found = call(kernel, self.region, self.correlation)
        return field(found, "value", *index), field(found, "error", *index)

    @cached_property
    def exact(self) -> Callable[[Point], score_reference.Exact]:
        return cache(lambda point: score_reference.Exact(self.question, self.law, self.correlation, self.region, point))

    def expected(self, point: Point) -> Mapping[str, Any]:
        """The measures that need no severity, in high precision."""
        return self.exact(point).of_shares

    def derivation(
        self,
        shares: Shares | None,
        clear: sp.Expr | None,
        formulas: Mapping[str, Callable[[], sp.Expr]],
        paper: Callable[[], Paper],
    ) -> Derivation:
        """`shares` and `clear` are closed forms to evaluate. What has none is found numerically."""
        question = self.question
        found = [(s, 0) for s in shares] if shares else [self.solved(scores.shares, i) for i in range(3)]
        (alpha, alpha_error), (failed, failed_error), (stays, stays_error) = found
        values = from_shares(alpha, failed, stays)
        errors = dict(zip(values, (alpha_error, failed_error, stays_error), strict=False))
        errors["resiliency"] = Quotient(stays_error + values["resiliency"] * failed_error, failed)
        errors["mean_failure_duration"] = Quotient(failed_error + values["mean_failure_duration"] * stays_error, stays)
        errors = {} if shares else errors
        for kernel in (scores.vulnerability, scores.mean_severity, scores.no_failure_probability):
            values[kernel.__name__], errors[kernel.__name__] = self.solved(kernel)
        if clear is not None:
            values["no_failure_probability"], errors["no_failure_probability"] = clear, None
        values["severity_per_stay"] = per_stay = Quotient(values["mean_severity"], stays)
        errors["severity_per_stay"] = Quotient(errors["mean_severity"] + abs(per_stay) * stays_error, stays)
        if (scale := question.scale) is not None:
            index = values["sustainability_index"] = sustainability(
                alpha, values["resiliency"], values["vulnerability"], scale
            )
            own = Quotient(alpha_error, alpha) + Quotient(failed_error, failed) + Quotient(stays_error, stays)
            errors["sustainability_index"] = (
                abs(index) * own + alpha * values["resiliency"] * errors["vulnerability"] / scale
            )
        outputs = tuple(
            question.output(
                name,
                values[name],
                formula=formulas.get(name),
                error_estimate=errors.get(name),
                reference=self._reference(name),
            )
            for name in question.names()
        )
        passage = call(scores.passage, self.region, self.correlation)
        return Derivation(
            question.title, outputs, paper, (call(pictures.expected_lengths, passage, question.criterion()),)
        )

    def _reference(self, name: str) -> Reference:
        is_independent = self.correlation == 0
        if name in _OF_SHARES and (is_independent or self.question.min_steps == 1):
            method = "the failure set found by bisection, and the definition summed or integrated in high precision"
            return Reference(method, picked(self.expected, name), 1e-11, 10 if is_independent else 6)
        method = "a chain of narrow cells of the variable, extrapolated from two widths"
        return Reference(method, picked(lambda point: self.exact(point).by_cells, name), 1e-10, 3)
