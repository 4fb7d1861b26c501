"""A spec evaluated for each row of a table, or each point of a grid, as one wide table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from resilspec.compiler.compiled import Compiled
from resilspec.compiler.stages import log
from resilspec.runtime.errors import InputError, Place, Source, likely_meant
from resilspec.runtime.kernels import Floats
from resilspec.runtime.program import Program
from resilspec.runtime.records.headings import name_and_unit, parameter_headed
from resilspec.runtime.records.inventories import read_inventory
from resilspec.runtime.session import warn
from resilspec.workflows.experiments.design import Design
from resilspec.workflows.experiments.evaluation import Evaluator, FailedPoint
from resilspec.workflows.experiments.frames import tidied
from resilspec.workflows.experiments.layout import Block, Layout

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 1_000_000
MOST_VALUES = 100_000_000
_PLAIN_DECIMAL = r"^(-?(0|[1-9]\d{0,14})(\.\d{1,15})?)?$"


@dataclass(frozen=True)
class Setting:
    """A column that sets a parameter."""

    position: int
    heading: str
    unit: str
    scale: float = 1.0
    offset: float = 0.0

    def applied(self, numbers: Floats) -> list[float]:
        values: list[float] = (self.offset + self.scale * numbers).tolist()
        return values


@dataclass(frozen=True)
class Rows:
    """A table from a file, and the values that it gives to parameters."""

    frame: pl.DataFrame
    settings: dict[str, Setting]
    values: dict[str, list[float]]
    lines: list[int]

    @property
    def summary(self) -> str:
        used = (
            f"'{found.heading}' sets {name}" + (f", in {found.unit}" if found.unit else "")
            for name, found in self.settings.items()
        )
        return f"{self.frame.height:,} rows, in which column {'; '.join(used)}"


def settings_in(compiled: Compiled, headings: Sequence[str], at: Place | None) -> dict[str, Setting]:
    """Returns the column that sets each parameter, after a warning of any heading that nearly names one."""
    parameters, found = compiled.program.parameters, dict[str, Setting]()
    names = [parameter_headed(heading, parameters) for heading in headings]
    unset = [name for name in parameters if name not in names]
    for position, (heading, name) in enumerate(zip(headings, names, strict=True)):
        stem, unit = name_and_unit(heading)
        if name is None:
            if stem and (meant := likely_meant(stem, unset)):
                warn(at, f"the column '{heading}' sets no parameter; did you mean '{meant}'?")
        elif name in found:
            raise InputError(at, f"the columns '{found[name].heading}' and '{heading}' both set '{name}'")
        elif unit in ("", "-"):
            found[name] = Setting(position, heading, parameters[name].unit)
        else:
            written = unit[1:] if unit.startswith("1/") else unit
            try:
                zero, one = (compiled.setting(name, f"{number} {written}") for number in "01")
            except InputError as error:
                raise InputError(at, f"in the heading '{heading}': {error.problems[0].cause}") from None
            found[name] = Setting(position, heading, unit, one - zero, zero)
    if not found:
        raise InputError(at, f"no column is headed by a parameter of the spec, which has {', '.join(parameters)}")
    return found


def read_rows(compiled: Compiled, path: Path, most: int = MOST_ROWS, named_at: Place | None = None) -> Rows:
    if not compiled.program.parameters:
        raise InputError(named_at, f"{compiled.source.path} has no parameters for a table to set")
    table = read_inventory(path, compiled.program.parameters, most, named_at)
    settings = settings_in(compiled, table.headings, table.request.at(table.table.heading_line or 1))
    numbers = {found.position: table.numbers(found.position) for found in settings.values()}
    if table.table.frame is not None:
        frame = table.table.frame
    else:
        columns: dict[str, pl.Series] = {}
        for position, (heading, cells) in enumerate(zip(table.headings, table.columns, strict=True)):
            if heading or any(cells):
                column = pl.Series(numbers[position]) if position in numbers else pl.Series(cells.tolist())
                columns[_unused(heading or f"column {position + 1}", columns)] = column
        frame = pl.DataFrame(columns)
    values = {name: found.applied(numbers[found.position]) for name, found in settings.items()}
    return Rows(frame, settings, values, table.lines.tolist())


def _unused(name: str, taken: Mapping[str, object]) -> str:
    return _unused(f"{name} (again)", taken) if name in taken else name


def design_of(
    program: Program, fixed: dict[str, float], columns: dict[str, list[float]], lines: list[int] | None = None
) -> Design:
    """Returns the design that gives every output: for each row if the columns have `lines`, or else on their grid."""
    outputs = [f"{analysis}.{name}" for analysis, name, _ in program.outputs()]
    design = Design(outputs, fixed, {}, {} if lines else columns, 0, [], False, columns if lines else {}, lines or [])
    for name in fixed.keys() & columns.keys():
        raise InputError(None, f"'{name}' differs from row to row, so it cannot be set as well")
    if design.points > MOST_ROWS:
        raise InputError(None, f"this is {design.points:,} rows, and the limit is {MOST_ROWS:,}")
    return design


def evaluated(program: Program, design: Design, seed: int, file: Path | None = None) -> pl.DataFrame:
    """Returns a column for each quantity."""
    layout = Layout(program, design)
    if (size := design.points * len(layout.quantities)) > MOST_VALUES:
        raise InputError(None, f"this is {size:,} values, and the limit is {MOST_VALUES:,}: use a study's 'outputs'")
    evaluator = Evaluator(layout, seed)

    def matrix(block: Block) -> tuple[Floats, list[str]]:
        log.debug("row %s of %s", f"{block.start + 1:,}", f"{design.points:,}")
        return evaluator.matrix(block, design.values(block.start, block.stop)), list(evaluator.texts)

    try:
        frame = quantity_columns(layout, map(matrix, layout.blocks))
    except FailedPoint as failure:
        if not isinstance(failure.__cause__, InputError):
            raise
        at = Source(file).at(design.lines[failure.point]) if file else None
        raise InputError(at, str(failure)) from None
    for place, cause in evaluator.warnings:
        warn(None, f"{place}: {cause}" if place else cause)
    return frame


def quantity_columns(layout: Layout, blocks: Iterable[tuple[Floats, list[str]]]) -> pl.DataFrame:
    """Returns the quantities side by side, given each block's matrix and the texts that its codes stand for."""
    parts, rows = [], layout.columns["points"]
    for matrix, texts in blocks:
        known, columns = pl.Series([*texts, None], dtype=pl.String), {}
        for position, quantity in enumerate(layout.quantities):
            values = matrix[rows["value", position]]
            codes = np.nan_to_num(values, nan=len(texts)).astype(int) if quantity.is_text else None
            columns[quantity.name] = pl.Series(values) if codes is None else known.gather(codes)
        parts.append(tidied(pl.DataFrame(columns)))
    return pl.concat(parts)


def beside(inputs: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """Returns both tables as one. An input that has a quantity's name, as in an earlier result, is renamed."""
    taken = dict.fromkeys([*inputs.columns, *results.columns])
    renamed = {name: _unused(f"{name} (input)", taken) for name in inputs.columns if name in results.columns}
    return results if not inputs.width else inputs.rename(renamed).hstack(results)


def typed(frame: pl.DataFrame) -> pl.DataFrame:
    """Returns the table with its columns of plain decimals as numbers. Codes such as 007 stay text."""

    def converted(column: pl.Series) -> pl.Series:
        if column.dtype != pl.String or not column.str.contains(_PLAIN_DECIMAL).all():
            return column
        numbers = column.cast(pl.Float64 if column.str.contains(".", literal=True).any() else pl.Int64, strict=False)
        return numbers if numbers.n_unique() == column.n_unique() and numbers.null_count() < len(column) else column

    return pl.DataFrame([converted(column) for column in frame.iter_columns()])


def extended(
    compiled: Compiled, frame: pl.DataFrame | pd.DataFrame, fixed: dict[str, float], seed: int
) -> pl.DataFrame | pd.DataFrame:
    """Returns a pandas or polars frame with a column added for each quantity."""
    if not (isinstance(frame, pl.DataFrame) or (hasattr(frame, "iloc") and frame.ndim == 2)):
        raise InputError(None, f"expected a pandas or polars DataFrame, not a {type(frame).__name__}")
    if not len(frame):
        raise InputError(None, "the table has no rows")
    rows = {}
    for name, found in settings_in(compiled, list(map(str, frame.columns)), None).items():
        column = frame[:, found.position] if isinstance(frame, pl.DataFrame) else frame.iloc[:, found.position]
        rows[name] = found.applied(_numbers(column.to_list(), found.heading))
    design = design_of(compiled.program, fixed, rows, list(range(len(frame))))
    results = evaluated(compiled.program, design, seed)
    if isinstance(frame, pl.DataFrame):
        return beside(frame, results)
    import pandas as pd

    added = pd.DataFrame({column.name: column.to_numpy() for column in results.iter_columns()}, index=frame.index)
    return pd.concat([frame.rename(columns={name: f"{name} (input)" for name in results.columns}), added], axis=1)


def _numbers(cells: list[object], heading: str) -> Floats:
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        with suppress(TypeError, ValueError, OverflowError):
            values[row] = cell
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(None, f"{cells[row]!r:.60} in column '{heading}', row {row} from 0, is not a finite number")
    return values
