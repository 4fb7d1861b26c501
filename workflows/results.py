"""One evaluation's results, as JSON and as tables for a terminal."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import TypedDict

from resilspec.runtime.errors import printable
from resilspec.runtime.functions import Axis
from resilspec.runtime.program import Evaluation, Output, Plain, Program, as_text, plain
from resilspec.workflows.answers import answers_of, written

_WIDEST = 110
MOST_KEYS = 4
MORE = "These are the main results. Add --all for the rest."


class View(Enum):
    PIPED = auto()
    """Everything, as plain numbers in the spec's units, for a program to read."""
    ALL = auto()
    """Everything, for a person."""
    ANSWERS = auto()
    """The outputs that answer the question, and of many events or links the first few."""


class Document(TypedDict):
    """What `eval --json` prints. Its tables are by analysis, and then by output or axis."""

    name: str
    results: dict[str, dict[str, Plain]]
    units: dict[str, dict[str, str]]
    standard_errors: dict[str, dict[str, Plain]]
    error_estimates: dict[str, dict[str, Plain]]
    axes: dict[str, dict[str, Plain]]
    set: dict[str, float]
    seed: int
    warnings: list[str]


def as_document(program: Program, evaluation: Evaluation, values: Mapping[str, float], seed: int) -> Document:
    def table(found: Mapping[str, Mapping[str, object]]) -> dict[str, dict[str, Plain]]:
        return {analysis: {name: plain(x) for name, x in own.items()} for analysis, own in found.items() if own}

    return {
        "name": program.name,
        "results": program.plain(evaluation.results),
        "units": {name: {key: o.unit for key, o in found.outputs.items()} for name, found in program.analyses.items()},
        "standard_errors": table(evaluation.standard_errors),
        "error_estimates": table(evaluation.error_estimates),
        "axes": table(evaluation.axes),
        "set": dict(values),
        "seed": seed,
        "warnings": [str(problem) for problem in evaluation.warnings],
    }


def as_tables(program: Program, document: Document, view: View = View.PIPED) -> str:
    blocks, is_cut = [], False
    for name, analysis in program.analyses.items():
        lines = [printable(f"{name}: {analysis.description}")]
        shown = answers_of(analysis) if view is View.ANSWERS else analysis.outputs
        for axis in (*analysis.axes, None):
            rows: list[list[str]] = []
            titles: list[str] = []
            for output in (o for o in document["results"][name] if analysis.outputs[o].function.axis is axis):
                source = analysis.outputs[output]
                own = list(_rows(document, name, output, source, view))
                kept = own if view is not View.ANSWERS else _leading(own, source) if output in shown else []
                is_cut |= len(kept) < len(own)
                rows += kept
                titles += [_title(source) if i == 0 and view is View.ANSWERS else "" for i in range(len(kept))]
            if rows and axis:
                lines += ["", *_aligned([_heading(axis, document["axes"][name][axis.name], view), *rows])]
            elif rows:
                lines += ["", *map(_beside, _aligned(rows), titles)]
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, *[MORE] * is_cut])


def as_listing(columns: Sequence[str], rows: Iterable[Sequence[object]], view: View = View.PIPED) -> str:
    cells = [[printable(_text(cell, view)) for cell in row] for row in (columns, *rows)]
    return "\n".join(_aligned(cells))


def _leading(rows: list[list[str]], output: Output) -> list[list[str]]:
    answer = output.answer
    if answer and not answer.title and all(set(cells) == {as_text(None)} for _, *cells in rows):
        return []
    if answer and answer.pick and len(rows) == 1 and not answer.decides:  # One alone leads nothing.
        return []
    return rows[: MOST_KEYS - 1] if answer and answer.pick and len(rows) > MOST_KEYS else rows


def _title(output: Output) -> str:
    """Keys have one only if they are ranked, so that it stands beside the first."""
    answer = output.answer
    keys = len(output.function.keys)
    return answer.title if answer and (keys > 1 if answer.pick else not keys) else ""


def _beside(line: str, title: str) -> str:
    whole = f"{line}   {printable(title[:1].upper() + title[1:])}"
    return whole if title and len(whole) <= _WIDEST else line


def _heading(axis: Axis, values: Plain, view: View) -> list[str]:
    if view is View.PIPED or not axis.written:
        return _row(axis.name, axis.unit, values, None, view)
    values = values if isinstance(values, list) else [values]
    cells = (written(axis, i) or f"{_text(value, view)} {axis.unit}" for i, value in enumerate(values))
    return [printable(cell) for cell in (axis.name, *cells)]


def _rows(document: Document, analysis: str, name: str, output: Output, view: View) -> Iterator[list[str]]:
    value, unit = document["results"][analysis][name], document["units"][analysis][name]
    tables = (table.get(analysis, {}) for table in (document["standard_errors"], document["error_estimates"]))
    error = next((table[name] for table in tables if name in table), None)
    if not isinstance(value, dict):
        yield _row(name, unit, value, error, view)
        return
    keys = list(value)
    if view is View.ANSWERS and output.answer and output.answer.pick:
        last = {key: part[-1] if isinstance(part, list) else part for key, part in value.items()}
        sign = -1 if output.answer.pick == "greatest" else 1
        keys.sort(key=lambda key: sign * x if isinstance(x := last[key], int | float) else math.inf)
    for key in keys:
        own = unit if view is View.PIPED else output.key_units.get(key, unit)
        yield _row(f"{name}: {key}", own, value[key], error.get(key) if isinstance(error, dict) else error, view)


def _row(label: str, unit: str, value: Plain, error: Plain, view: View) -> list[str]:
    values = value if isinstance(value, list) else [value]
    errors = error if isinstance(error, list) else [error] * len(values)
    cells = [_text(v, view) + _error(v, e) for v, e in zip(values, errors, strict=True)]
    return [printable(cell) for cell in (f"{label} ({unit})" if unit else label, *cells)]


def _error(value: Plain, error: Plain) -> str:
    """An error too small to touch the digits shown would only be clutter."""
    is_shown = isinstance(value, int | float) and isinstance(error, float) and error > 1e-7 * abs(value)
    return f" ± {error:.2g}" if is_shown else ""


def _text(value: object, view: View) -> str:
    if view is not View.PIPED and isinstance(value, float) and 1e5 <= abs(value) < 1e12:
        return f"{float(as_text(value)):,.0f}"
    return as_text(value)


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    """The rows as lines of aligned columns. Columns that do not fit go in another table below."""
    label_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    count = max(1, (_WIDEST - label_width - 2) // (max(widths) + 2))
    for start in range(0, len(widths), count):
        if start:
            yield ""
        for label, *cells in rows:
            shown = zip(cells[start : start + count], widths[start : start + count], strict=True)
            yield f"  {label:<{label_width}}" + "".join(f"  {cell:>{width}}" for cell, width in shown)
