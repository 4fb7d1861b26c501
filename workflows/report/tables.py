"""The report's tables of results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from resilspec.compiler.page import raised
from resilspec.runtime.charts import Ranking, labelled
from resilspec.workflows.experiments.layout import Layout
from resilspec.workflows.experiments.quantities import Quantity
from resilspec.workflows.experiments.sampling import Sampler
from resilspec.workflows.report.markup import number, with_unit
from resilspec.workflows.report.results import Results

MOST_ROWS = 200
_MOST_COLUMNS = 6
_MOST_TABLES = 8
_SIDE_BY_SIDE = 10
_STATISTICS = {"mean": "Mean", "sd": "Std. dev.", "p5": "5%", "p50": "Median", "p95": "95%"}


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[str]
    about: str = ""
    part: str = ""


@dataclass(frozen=True)
class Table:
    corner: str
    columns: list[str]
    rows: list[Row]
    caption: str = ""


def split(corner: str, columns: Sequence[str], rows: Sequence[Row], caption: str = "") -> Iterator[Table]:
    """The rows as one table, or as several of even width if the columns do not fit. One cut short says so."""
    count = -(-len(columns) // _MOST_COLUMNS)
    width = -(-len(columns) // max(count, 1))
    if len(rows) > MOST_ROWS or count > _MOST_TABLES:
        caption = f"{caption} Only the first part is shown; the result files have all of it.".strip()
    for index in range(min(count, _MOST_TABLES) if rows else 0):
        chosen = slice(index * width, (index + 1) * width)
        shown = [Row(row.label, row.cells[chosen], row.about, row.part) for row in rows[:MOST_ROWS]]
        yield Table(corner, list(columns[chosen]), shown, "" if index else caption)


def quantity_row(quantity: Quantity, part: str, cells: list[str]) -> Row:
    source = quantity.source
    part = labelled(part, raised(source.key_units.get(part, "")))
    return Row(labelled(quantity.output, raised(source.unit)), cells, source.description, part)


def ranking_table(ranking: Ranking) -> Table:
    cells = zip(ranking.names, *ranking.columns.values(), strict=True)
    rows = [Row(name, [number(float(value)) for value in values]) for name, *values in cells]
    return Table(ranking.corner, list(ranking.columns), rows, f"{ranking.title}.")


def parameter_table(results: Results, values: dict[str, float]) -> Iterator[Table]:
    """The table of an experiment's inputs, given the first point's values."""
    design, parameters = results.design, results.program.parameters
    names = [n for n, p in parameters.items() if p.value is not None or n in design.named or n in design.uncertain]
    laws = Sampler(Layout(results.program, design), 0).distributions(0) if design.samples else {}
    rows = []
    for name in names:
        unit, steps = parameters[name].unit, design.sweep.get(name, ())
        cell = with_unit(values[name], unit)
        if len(steps) > 1:
            cell = f"{len(steps):,} values from {number(min(steps), 5)} to {with_unit(max(steps), unit)}"
        elif column := design.rows.get(name):
            cell = f"by row, from {number(min(column), 5)} to {with_unit(max(column), unit)}"
        elif any(name in scenario for scenario in design.scenarios.values()):
            cell = "by scenario"
        with np.errstate(all="ignore"):
            spread = [number(float(laws[name].quantile(p))) if name in laws else "" for p in (0.05, 0.5, 0.95)]
        rows.append(Row(name, [cell, *(spread if laws else ())], parameters[name].description))
    caption = "The percentiles are those at the first point." if laws and design.points > 1 else ""
    yield from split("Parameter", ["Value", *(("5%", "Median", "95%") if laws else ())], rows, caption)
    rows = []
    for name in (name for name in names if any(name in scenario for scenario in design.scenarios.values())):
        usual = design.fixed.get(name, parameters[name].value)
        given = (scenario.get(name, usual) for scenario in design.scenarios.values())
        rows.append(Row(name, ["derived" if v is None else with_unit(v, parameters[name].unit) for v in given]))
    yield from split("Scenario", list(design.scenarios), rows)


def result_tables(results: Results, quantities: list[Quantity]) -> Iterator[Table]:
    """The tables of one analysis, given its quantities."""
    if results.design.samples:
        yield from _statistics(results, quantities)
    elif len(results.points) == 1:
        yield from _one_point(results, quantities)
    elif len(results.points) <= _SIDE_BY_SIDE:
        rows = [
            quantity_row(q, results.part(q), [results.cell(q, row) for row in range(len(results.points))])
            for q in quantities[: MOST_ROWS + 1]
        ]
        yield from split("Output", list(map(results.point_label, results.points)), rows)
    else:
        shown = quantities[: _MOST_COLUMNS * _MOST_TABLES + 1]
        columns = [", ".join(filter(None, (labelled(q.output, q.source.unit), results.part(q)))) for q in shown]
        rows = [
            Row(results.point_label(point), [results.cell(q, row) for q in shown])
            for row, point in enumerate(results.points[: MOST_ROWS + 1])
        ]
        yield from split("Point", columns, rows)


def _one_point(results: Results, quantities: list[Quantity]) -> Iterator[Table]:
    """Outputs that share their columns share a table: places on an axis, a few keys, or just the value."""
    rows: dict[tuple[str, str | None], list[Quantity]] = {}
    sharing: dict[tuple[str, ...], set[str]] = {}
    for q in quantities:
        sharing.setdefault(q.source.function.keys, set()).update([] if q.axis else [q.output])
    for q in quantities:
        keys = q.source.function.keys
        by_key = not q.axis and len(keys) <= 2 * _MOST_COLUMNS and len(keys) != 1 and len(sharing[keys]) > 1
        rows.setdefault((q.output, None if by_key else q.key), []).append(q)
    tables: dict[tuple[str, ...], list[Row]] = {}
    for (_, key), parts in rows.items():
        columns = tuple(results.place(q) or (q.key if key is None else "") or "Value" for q in parts)
        tables.setdefault(columns, []).append(quantity_row(parts[0], key or "", [results.cell(q, 0) for q in parts]))
    for columns, listed in tables.items():
        yield from split("Output", columns, listed)


def _statistics(results: Results, quantities: list[Quantity]) -> Iterator[Table]:
    rows: list[Row] = []
    for q in quantities:
        for row, point in enumerate(results.points[: MOST_ROWS + 1 - len(rows)]):
            cells = [results.cell(q, row), *(number(results.column(name, q)[row]) for name in _STATISTICS)]
            undefined = results.column("undefined", q)[row]
            parts = (results.part(q), results.point_label(point), undefined and f"undefined in {undefined:,} samples")
            rows.append(quantity_row(q, ", ".join(filter(None, parts)), cells))
    yield from split("Output", ["Nominal", *_STATISTICS.values()], rows)
