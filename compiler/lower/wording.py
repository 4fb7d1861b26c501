"""What a module says of an analysis's measures: the names of their values, and their formulas in plain text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

import sympy as sp

from resilspec.compiler.derivation import Derivation, Output
from resilspec.compiler.lower.names import snake_case
from resilspec.compiler.lower.plain import plain
from resilspec.compiler.lower.printer import LONGEST_NAME, Caption, is_kernel
from resilspec.compiler.lower.stable import stabilised
from resilspec.compiler.mathematics.measure import Measure, Stage, Use, evaluated, term_by_term, uses
from resilspec.compiler.mathematics.operators import Supplied
from resilspec.compiler.mathematics.substitution import replaced, substituted
from resilspec.compiler.nodes import Field

_MOST_PARTS = 250
_MOST_KEYS = 4
_LONGEST_IN_LINE = 40
_LONGEST_ALIGNED = 85
_MOST_EXPLAINED = 60
_MOST_CAPTIONS = 300


def _is_short(form: sp.Basic, most_parts: int = _MOST_PARTS) -> bool:
    return next(islice(sp.preorder_traversal(form), most_parts, None), None) is None


def _forms(measure: Measure) -> list[sp.Basic]:
    """Returns its definition and its closed form, as far as they are short, quick to derive, and mathematics."""
    forms = [measure.definition]
    if not any(link.is_slow for link in measure.links):
        forms.append(measure.form(Stage.DERIVED))
    return [form for form in dict.fromkeys(forms) if _is_short(form) and not form.has(Supplied)]


def _explained(measure: Measure) -> list[sp.Basic]:
    """Returns its forms for a glossary, which leaves the steps of a simulation to the audit."""
    return [] if measure.is_recurrent else _forms(measure)


def _reached(starts: Iterable[Use]) -> Iterator[Use]:
    """Yields these uses, then those in what explains them, and so on."""
    found, opened = list(dict.fromkeys(starts)), set[Measure]()
    for use in found:
        yield use
        if use.measure not in opened:
            opened.add(use.measure)
            found += uses(sp.Tuple(*_explained(use.measure)))


def _stated(derivation: Derivation) -> dict[Use, str]:
    """Returns the outputs' measures, each with the name of the first output that gives it."""
    outputs = reversed(derivation.outputs)
    return {use: f"{o.name} {key}" for o in outputs for key, use in reversed(list(o.uses.items()))}


def _evaluated_from(starts: Iterable[Use]) -> list[Use]:
    """Returns these uses, and those that they are evaluated from, each at the arguments that it has there."""
    found = list(dict.fromkeys(starts))
    seen, most = set(found), len(found) + _MOST_CAPTIONS
    for use in found:
        if len(found) < most and not use.measure.is_given:
            inner = uses(term_by_term(substituted(use.measure.form(Stage.COMPUTED), use.bindings)))
            found += [part for part in inner if part not in seen]
            seen.update(inner)
    return found


def captions(derivation: Derivation) -> dict[sp.Basic, Caption]:
    """Returns a name and a comment for each part of the outputs' values that is a measure."""
    stated = _stated(derivation)
    found = _evaluated_from(reversed(stated))
    named: dict[sp.Basic, Caption] = {}
    readers: dict[sp.Basic, dict[Caption, None]] = {}
    for use, value in zip(found, stabilised(evaluated(sp.Tuple(*found))).args, strict=True):
        measure, index = use.measure, use.args[-1]
        is_item = index.is_Integer and 0 < index <= len(measure.items)
        brief = measure(*(value if _is_short(value, 3) else own for own, value in use.bindings.items()))
        symbol, meaning = plain(brief), measure.items[index - 1] if is_item else measure.meaning
        name, by_symbol = snake_case(stated.get(use, meaning)), "_".join(re.findall(r"[^\W_]+", symbol))[:LONGEST_NAME]
        name = name if use in stated or len(name) <= LONGEST_NAME else by_symbol
        precise = "" if use in stated or is_item or brief == measure() else by_symbol
        caption, whole = named.setdefault(value, Caption(name, f"{symbol}: {meaning}", precise)), value
        while isinstance(whole, Field) and not measure.is_given:
            whole = whole.args[0]
        readers.setdefault(whole, {})[caption] = None
    # A kernel's result is called after the measure that is read from it, if only one is.
    lone = ((whole, *found) for whole, found in readers.items() if len(found) == 1 and is_kernel(whole))
    return {whole: Caption(f"{c.precise or c.name}_result", c.comment) for whole, c in lone} | named


def on_trial(named: Mapping[sp.Basic, Caption], derivation: Derivation) -> dict[sp.Basic, Caption]:
    """Returns other analyses' captions, for the values that they have at the trials of this decision."""
    trials = {variable.stands_for: variable.symbol for variable in derivation.variables if variable.stands_for}
    return {replaced(value, trials): caption for value, caption in named.items()} if trials else {}


def _equations(use: Use, forms: list[sp.Basic]) -> list[str]:
    symbol, texts = plain(use.measure()), list(map(plain, forms))
    again = symbol if any(len(symbol + text) > _LONGEST_ALIGNED for text in texts) else " " * len(symbol)
    lines = [f"{again if i else symbol} = {text}" for i, text in enumerate(texts)]
    return lines or [f"{symbol} is too long to print here: see the audit"]


def formula(output: Output) -> list[str]:
    """Returns the paragraphs of a docstring that give an output's definition, closed form and source."""
    lines: list[str] = []
    shown: dict[Measure, None] = {}
    for key, use in islice(output.uses.items(), _MOST_KEYS):
        if key or use != use.measure():
            lines.append(f"{key or output.name}: {plain(use)}")
    for use in islice(output.uses.values(), _MOST_KEYS):
        if use.measure not in shown:
            shown[use.measure] = None
            is_data = use.measure.is_given and not _forms(use.measure)
            lines += [f"{plain(use)}: {use.measure.meaning}"] if is_data else _equations(use, _forms(use.measure))
    if len(output.uses) > _MOST_KEYS:
        lines.append(f"and likewise for {len(output.uses) - _MOST_KEYS} more")
    sources = "; ".join(dict.fromkeys(measure.source for measure in shown if measure.source))
    return ["\n    ".join(["Formula:", *lines]), *([f"Source: {sources}."] if sources else [])]


def glossary(derivation: Derivation) -> list[str]:
    """Returns lines that explain each symbol in the outputs' formulas. An output's own is only named."""
    starts = [use for output in derivation.outputs for use in islice(output.uses.values(), _MOST_KEYS)]
    stated = {use.measure for use in starts}
    measures: dict[Measure, None] = {}
    for use in _reached(starts):
        measures[use.measure] = None
        if is_cut := len(measures) == len(stated) + _MOST_EXPLAINED:
            break
    explained = [f"{plain(v.symbol)}: {v.meaning}" for v in derivation.variables[:_MOST_EXPLAINED]]
    for measure in sorted(measures, key=lambda measure: measure.serial_number):
        symbol, forms = plain(measure()), [] if measure in stated else [plain(form) for form in _explained(measure)]
        if len(forms) == 1 and len(forms[0]) <= _LONGEST_IN_LINE:
            symbol = f"{symbol} = {forms.pop()}"
        explained += [f"{symbol}: {measure.meaning}", *(f"    = {form}" for form in forms)]
    return explained + ["The audit lists all the symbols."] * is_cut
