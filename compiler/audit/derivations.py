"""One analysis as a short paper: its symbols, the chain of each measure with the verdicts, and its outputs."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from resilspec.compiler.audit import mathematics
from resilspec.compiler.audit.checker import Checker
from resilspec.compiler.audit.findings import AuditedOutput, AuditedStep, Formula, SymbolRow
from resilspec.compiler.audit.points import Sites
from resilspec.compiler.audit.running import Runner
from resilspec.compiler.derivation import Derivation, Output
from resilspec.compiler.mathematics.declared import Declared
from resilspec.compiler.mathematics.measure import Link, Measure, Stage, Use, evaluated, holds, in_order, unfolded, uses
from resilspec.compiler.mathematics.operators import Entry, Supplied
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import Quotient
from resilspec.compiler.page import capital
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.verdicts import Status, Verdict
from resilspec.runtime import program
from resilspec.runtime.session import CodePath, Session

_SHOWN_KEYS = 4
_ROUGH = 1e-5
"""A value with a greater relative error, as from a sample, is shown with it."""
_SHOWN_ITEMS = 12
_MOST_EVALUATED_PARTS = 70
_SHOWN_CHARACTERS = 600
_WORST_FIRST = (Status.FAILED, Status.UNCHECKED, Status.NUMERICAL, Status.CHECKED, Status.PROVED)


@dataclass(frozen=True, eq=False)
class Paper:
    scope: Scope
    derivation: Derivation
    runner: Runner
    sessions: Mapping[CodePath, Session]

    @cached_property
    def _measures(self) -> list[Measure]:
        stated = [use for output in self.derivation.outputs for use in output.uses.values()]
        found = list(in_order([*stated, *self.derivation.further]))
        if behind := self._behind(found):
            found = list(in_order([*behind, *stated, *self.derivation.further]))
        for measure in found:
            forms = [measure.definition, *(form for _, form in measure.chain(Stage.STABLE))]
            if not measure.is_given and any(form.has(Supplied) for form in forms):
                raise TypeError(f"the mathematics of {measure.name} calls the runtime, so it could not be checked")
        return found

    def _behind(self, measures: Sequence[Measure]) -> list[Use]:
        """Returns the measures of the fits and the derived series that these rest on."""
        pending = [m.definition for m in measures] if self.scope.checked_calls else []
        seen: set[sp.Basic] = set()
        while pending:
            if (part := pending.pop()) not in seen:
                seen.add(part)
                named = self.scope.named.get(part)
                pending += [named.value] if named and not named.formula else part.args
        return [use for call, uses_of in self.scope.checked_calls.items() if call in seen for use in uses_of()]

    @cached_property
    def _sites(self) -> Sites:
        forms = (form for m in self._measures for form in (m.definition, m.form(Stage.COMPUTED)))
        return Sites(self.scope, self.runner, self.derivation, list(forms))

    @cached_property
    def _checker(self) -> Checker:
        return Checker(self.derivation, self._sites, self.sessions, [m for m in self._measures if m.is_given])

    def forms(self) -> Iterator[sp.Basic]:
        """Yields all the mathematics that its steps show."""
        for measure in self._measures:
            if not measure.is_given:
                yield from (measure.definition, *(form for _, form in measure.chain(Stage.STABLE)))
        values = (self.scope.named[symbol].value for symbol in self._sites.symbols)
        for value in (*(measure.definition for measure in self._measures if measure.is_given), *values):
            yield from () if holds(value, Supplied) else sorted(value.atoms(Declared), key=str)

    def symbols(self) -> tuple[SymbolRow, ...]:
        """Returns a row for each symbol: the variables, the measures, and the parameters that no given names."""
        rows = [SymbolRow(mathematics.latex(v.symbol), v.meaning, "", str(v.unit)) for v in self.derivation.variables]
        renamed: set[sp.Basic] = set()
        for measure in self._measures:
            for use, row in self._rows(measure):
                value = evaluated(use) if measure.is_given and not use.free_symbols else None
                if value in self.scope.named and value not in renamed:
                    renamed.add(value)
                    row = replace(row, meaning=self._about(value, row.meaning))
                rows.append(row)
        for symbol in self._sites.symbols:
            if symbol not in renamed:
                kind = "parameter" if self.scope.named[symbol].is_parameter else "output of another analysis"
                unit = str(self.scope.unit_of(symbol))
                rows.append(
                    SymbolRow(
                        mathematics.latex(symbol),
                        self._about(symbol, "" if self.scope.named[symbol].description else kind),
                        self._shown(symbol),
                        unit,
                    )
                )
        alike: dict[tuple[str, str], list[SymbolRow]] = {}
        for row in rows:
            alike.setdefault((row.latex, row.value), []).append(row)
        return tuple(
            replace(same[0], meaning="; ".join(dict.fromkeys(r.meaning for r in same))) for same in alike.values()
        )

    def _about(self, symbol: sp.Symbol, meaning: str) -> str:
        """Returns the meaning, followed by what the spec says of the symbol."""
        named = self.scope.named[symbol]
        entry = self.scope.spec.declarations[symbol.name].entry if named.is_parameter else None
        source = f" (source: {entry.source})" if entry and entry.source else ""
        return ": ".join(filter(None, ("" if meaning in named.description else meaning, named.description))) + source

    def _rows(self, measure: Measure) -> Iterator[tuple[Use, SymbolRow]]:
        listed = [(measure(i), item) for i, item in enumerate(measure.items[:_SHOWN_ITEMS], 1)]
        for use, meaning in (
            listed if len(listed) == len(measure.items) > 0 else [(measure(), measure.meaning), *listed]
        ):
            written, is_number = mathematics.latex(use), isinstance(use, sp.Expr) and not use.free_symbols
            if measure.is_given and is_number:
                value = evaluated(use)
                if value.free_symbols and not value.has(Supplied) and value.count_ops() < 12:
                    written = " = ".join(dict.fromkeys([written, mathematics.latex(value)]))
            # Under a shortened replay, the evaluator's values are not those of the spec.
            is_shown = is_number and (measure.is_given or not self.derivation.replay)
            shown = self._shown(evaluated(use) if measure.is_given else use) if is_shown else ""
            yield use, SymbolRow(written, meaning, shown, str(measure.unit or ""))

    def _shown(self, expression: sp.Basic) -> str:
        if expression.free_symbols - set(self._sites.symbols):
            return ""
        value, error = (found := self._checker.value(expression)).value, float(found.error)
        if isinstance(value, float) and _ROUGH * abs(value) < error < abs(value):
            return f"{value:.5g} ± {error:.1g}"
        return f"{value:.8g}" if isinstance(value, float) else value or ""

    def steps(self) -> tuple[AuditedStep, ...]:
        """Returns each measure's definition and then its links. Measures with one title share their steps."""
        groups: dict[str, list[Measure]] = {}
        for measure in self._measures:
            if not measure.is_given:
                groups.setdefault(measure.title or measure.meaning, []).append(measure)
        titles = {measure: title for title, measures in groups.items() for measure in measures}

        def in_turn(title: str) -> Iterator[AuditedStep]:
            """Yields its steps, after those of the measures that it is written in."""
            if measures := groups.pop(title, []):
                for use in uses(sp.Tuple(*(measure.definition for measure in measures))):
                    yield from in_turn(titles.get(use.measure, ""))
                yield from self._steps(title, measures)

        return tuple(step for title in list(groups) for step in in_turn(title))

    def _steps(self, title: str, measures: list[Measure]) -> Iterator[AuditedStep]:
        remarks, sources = (
            dict.fromkeys(filter(None, (getattr(m, key) for m in measures))) for key in ("remark", "source")
        )
        definitions = tuple(_equation(measure, measure.definition) for measure in measures)
        title = capital(title)
        yield AuditedStep(title, " ".join(remarks), "; ".join(sources), definitions, Verdict(Status.DEFINITION))
        links: dict[tuple[str, str], list[tuple[Link, Formula | None, Verdict]]] = {}
        for measure in measures:
            before = measure.definition
            for link, form in measure.chain():
                if link.stage is not Stage.COMPUTED:
                    found = link, _equation(measure, form), self._checker.link(measure, before, form)
                    links.setdefault((link.title, link.reason), []).append(found)
                elif measure not in self._emitted:
                    links.setdefault((link.title, link.reason), []).append((link, None, self._computed(measure)))
                before = form
        for (name, reason), rows in sorted(links.items(), key=lambda item: item[1][0][0].stage.value):
            formulas, verdict = tuple(f for _, f, _ in rows if f), _worst([verdict for *_, verdict in rows])
            yield AuditedStep(name, reason, rows[0][0].source, formulas, verdict, continues=title)

    @cached_property
    def _emitted(self) -> set[Measure]:
        """The measures whose last link is checked on an output's own function."""
        return {use.measure for output in self.derivation.outputs for use in output.uses.values()}

    def _computed(self, measure: Measure) -> Verdict:
        verdict = self._checker.computed(measure)
        is_numerical = verdict.status is Status.CHECKED and any(error != 0 for error in measure.errors.values())
        return replace(verdict, status=Status.NUMERICAL) if is_numerical else verdict

    def output(
        self, output: Output, emitted: program.Output | None, results: Mapping[str, program.Result]
    ) -> AuditedOutput:
        """Returns an output with its value, its code, and the verdict on that code."""
        verdict, code = Verdict(Status.FAILED, "the emitted module has no such function"), ""
        if emitted is not None:
            verdict, code = self._checker.emitted(output, emitted, results), inspect.getsource(emitted.function.body)
        forms = tuple(_as_evaluated(use, key) for key, use in list(output.uses.items())[:_SHOWN_KEYS])
        last = (use.measure.links[-1] for use in output.uses.values() if use.measure.links)
        why = " ".join(dict.fromkeys(link.reason for link in last if link.stage is not Stage.DERIVED))
        shown = program.as_text(program.plain(results[output.name], output.kind)) if output.name in results else ""
        shown = shown if len(shown) <= _SHOWN_CHARACTERS else shown[:_SHOWN_CHARACTERS].rpartition(" ")[0] + " ..."
        return AuditedOutput(output.name, output.description, str(output.unit), shown, forms, why, code, verdict)


def _as_evaluated(use: Use, key: str) -> Formula:
    """Returns an output's last form that fits on a line, in the spec's own names if it then still does.

    Other measures that the runtime computes stay symbols.
    """

    def is_computed(measure: Measure) -> bool:
        return any(link.stage is Stage.COMPUTED for link in measure.links)

    def written_out(measure: Measure) -> sp.Basic | None:
        if is_computed(measure) or (is_computed(use.measure) and not measure.is_given):
            return None
        form = measure.form(Stage.STABLE)
        return None if measure.is_given and form.has(Supplied, Entry) else form

    forms = [use.measure.definition, *(form for _, form in use.measure.chain(Stage.STABLE))]
    for form in reversed(forms) if is_computed(use.measure) else forms[-1:]:
        if mathematics.has_at_most(_MOST_EVALUATED_PARTS, form) and not form.has(Supplied):
            plain = substituted(form, use.bindings)
            for shown in (unfolded(plain, written_out), plain):
                found = mathematics.formula(sp.Eq(use, shown, evaluate=False), key)
                is_stacked = shown is not plain and any(q.args[1].has(Quotient) for q in shown.atoms(Quotient))
                is_flat = len(found.latex) == 1 and r"\quad" not in found.latex[0].partition(r"\quad \text{if}")[0]
                if is_flat and not is_stacked and mathematics.has_at_most(_MOST_EVALUATED_PARTS, shown):
                    return found
    return mathematics.formula(use, key)


def _equation(measure: Measure, form: sp.Basic) -> Formula:
    return mathematics.formula(sp.Eq(measure(), form, evaluate=False))


def _worst(verdicts: Sequence[Verdict]) -> Verdict:
    return min(verdicts, key=lambda verdict: (_WORST_FIRST.index(verdict.status), len(verdict.points)))
