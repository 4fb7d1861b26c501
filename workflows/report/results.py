"""An experiment's results, read back from its tables and arranged for showing."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
import polars as pl

from resilspec.runtime.charts import labelled
from resilspec.runtime.kernels import Floats
from resilspec.runtime.program import Answer, Program
from resilspec.workflows.answers import answers_of, written
from resilspec.workflows.experiments.design import Design
from resilspec.workflows.experiments.quantities import Quantity, quantities_of
from resilspec.workflows.report.markup import UNDEFINED, with_error, with_unit

_MOST_ROWS = 200_000
_MOST_SAMPLES = 2**17
_MOST_STEPS = 200
_FEWEST_POINTS = 20


@dataclass
class Results:
    """An experiment's results. Of a large grid it holds only `steps` of each parameter, in each of `scenarios`."""

    program: Program
    design: Design
    folder: Path
    has_elasticities: bool = False
    _influences: dict[str, dict[tuple[object, ...], pl.DataFrame]] = field(default_factory=dict)

    @cached_property
    def quantities(self) -> list[Quantity]:
        return quantities_of(self.program, self.design.outputs)

    @cached_property
    def outputs(self) -> list[list[Quantity]]:
        return [list(parts) for _, parts in groupby(self.quantities, lambda quantity: quantity.path)]

    @cached_property
    def answers(self) -> dict[str, Answer]:
        """The outputs that are put in words and drawn, by their paths."""
        chosen: dict[str, list[str]] = {}
        for first, *_ in self.outputs:
            chosen.setdefault(first.analysis, []).append(first.output)
        found = ((name, answers_of(self.program.analyses[name], outputs)) for name, outputs in chosen.items())
        return {f"{name}.{o}": answer for name, answers in found for o, answer in answers.items() if answer.title}

    @cached_property
    def leading(self) -> list[list[Quantity]]:
        """The quantities of each of those."""
        return [parts for parts in self.outputs if parts[0].path in self.answers]

    @cached_property
    def analyses(self) -> list[str]:
        """Their names, with those that make a decision first."""
        deciding = {parts[0].analysis for parts in self.leading if self.answers[parts[0].path].decides}
        return sorted(dict.fromkeys(q.analysis for q in self.quantities), key=lambda name: name not in deciding)

    @cached_property
    def grid(self) -> np.ndarray:
        """The numbers of the points held: a dimension for the scenarios, then one for each swept parameter."""
        shape = [max(1, len(self.design.scenarios)), *map(len, self.design.sweep.values())]
        shape = [self.design.points] if self.design.rows else shape
        kept = [min(size, _MOST_STEPS) for size in shape]
        while np.prod(kept) > max(_FEWEST_POINTS, _MOST_ROWS // len(self.quantities)):
            kept[int(np.argmax(kept))] = (max(kept) + 1) // 2
        chosen = (np.linspace(0, size - 1, count).round().astype(int) for size, count in zip(shape, kept, strict=True))
        return np.asarray(np.ravel_multi_index(np.ix_(*chosen), shape))

    @cached_property
    def points(self) -> list[int]:
        return [int(point) for point in self.grid.flat]

    @cached_property
    def _table(self) -> pl.DataFrame:
        whole = pl.scan_parquet(self.folder / "results.parquet", glob=False)
        return whole.filter(pl.col("point").is_in(self.points)).collect(engine="streaming")

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        kinds = {name: kind for name, kind in self._table.schema.items() if kind.is_numeric() or name == "text"}
        return {name: self._table[name].to_numpy().reshape(len(self.points), -1) for name in kinds}

    @cached_property
    def _positions(self) -> dict[Quantity, int]:
        return {quantity: position for position, quantity in enumerate(self.quantities)}

    def column(self, name: str, quantity: Quantity) -> Floats:
        """One value for each point held."""
        values: Floats = self._columns[name][:, self._positions[quantity]]
        return values

    def by_key(self, path: str) -> dict[str, float]:
        """Returns an output's values at the first point, or none if the experiment leaves it out."""
        return {str(q.key): float(self.column("value", q)[0]) for q in self.quantities if q.path == path}

    def everywhere(self, quantities: list[Quantity], *names: str) -> dict[str, np.ndarray]:
        """Returns columns at every point, held or not. Each has a row for a point, and a column for a quantity."""
        if len(self.points) == self.design.points:
            return {name: self._columns[name][:, [self._positions[q] for q in quantities]] for name in names}
        whole = pl.scan_parquet(self.folder / "results.parquet", glob=False)
        own = whole.filter(pl.col("quantity").is_in([q.name for q in quantities])).select(names)
        table = own.collect(engine="streaming")
        return {name: table[name].to_numpy().reshape(-1, len(quantities)) for name in names}

    def influence(self, table: str, quantity: Quantity) -> pl.DataFrame | None:
        """Returns a quantity's rows of `sensitivity` or `elasticities`, if the experiment asks for that table."""
        if table not in self._influences:
            is_asked = self.design.sensitivity if table == "sensitivity" else self.has_elasticities
            whole = pl.read_parquet(self.folder / f"{table}.parquet", glob=False) if is_asked else None
            self._influences[table] = {} if whole is None else whole.partition_by("quantity", as_dict=True)
        return self._influences[table].get((quantity.name,))

    def first_samples(self, quantity: Quantity) -> Floats:
        whole = pl.scan_parquet(self.folder / "samples.parquet", glob=False)
        column = pl.nth(whole.collect_schema().names().index(quantity.name))  # A name might read as a pattern.
        return whole.select(column).head(min(self.design.samples, _MOST_SAMPLES)).collect().to_series().to_numpy()

    def varies(self, quantity: Quantity) -> bool:
        values = self.column(self.central, quantity)
        values = values[np.isfinite(values)]
        return bool(values.size and np.ptp(values) > 1e-12 * np.abs(values).max())

    @property
    def central(self) -> str:
        return "p50" if self.design.samples else "value"

    def cell(self, quantity: Quantity, row: int) -> str:
        if quantity.is_text:
            return str(self.column("text", quantity)[row] or UNDEFINED)
        value, *errors = (self.column(name, quantity)[row] for name in ("value", "standard_error", "error_estimate"))
        return (
            with_error(value, next((error for error in errors if error > 0), None)) if np.isfinite(value) else UNDEFINED
        )

    def place_value(self, quantity: Quantity) -> str:
        """Returns a quantity's place on its axis: as it was typed, or its index if that differs between points."""
        axis, at = quantity.axis, self.column("at", quantity)
        assert axis is not None
        if np.ptp(at):
            return axis.name + ("" if quantity.index is None else f"[{quantity.index}]")
        return written(axis, quantity.index) or with_unit(at[0], axis.unit)

    def place(self, quantity: Quantity) -> str:
        """The same with the name of its axis, if it has one."""
        if not quantity.axis:
            return ""
        return f"{quantity.axis.name} = " * (not np.ptp(self.column("at", quantity))) + self.place_value(quantity)

    def part(self, quantity: Quantity) -> str:
        return ", ".join(text for text in (quantity.key, self.place(quantity)) if text)

    def title(self, quantity: Quantity) -> str:
        return ", ".join(text for text in (quantity.path, self.part(quantity)) if text)

    def setting(self, name: str, value: float) -> str:
        return f"{name} = {with_unit(value, self.program.parameters[name].unit)}"

    @cached_property
    def each(self) -> pl.DataFrame:
        """All the rows of the table under `each`, with their results."""
        return pl.read_parquet(self.folder / "each.parquet", glob=False)

    @cached_property
    def row_labels(self) -> list[str]:
        """Each row's cell in the first column of texts that tells the rows apart, or else its number."""
        inputs = (self.each[:, i] for i in range(self.each.width - len(self.quantities)))
        texts = [column for column in inputs if column.dtype == pl.String]
        names = max(texts, key=pl.Series.n_unique, default=pl.Series([None] * self.each.height))
        return [
            f"{name}, row {line}" if name and repeats else name or f"row {line}"
            for name, repeats, line in zip(names, names.is_duplicated(), self.design.lines, strict=True)
        ]

    def point_label(self, point: int, without: str | None = None) -> str:
        if self.design.rows:
            return self.row_labels[point]
        values = self.design.at(point)
        swept = [
            self.setting(name, values[name])
            for name, steps in self.design.sweep.items()
            if name != without and len(steps) > 1
        ]
        return ", ".join(text for text in (self.design.scenario(point), *swept) if text)


def axis_label(quantity: Quantity) -> str:
    return labelled(quantity.output.replace("_", " "), quantity.source.unit)


def headline(parts: list[Quantity]) -> list[Quantity]:
    """An output's quantities at the last place on its axis, one for each key."""
    return [quantity for quantity in parts if quantity.index == parts[-1].index]
