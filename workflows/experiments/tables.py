"""An experiment's tables, from its shards."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from resilspec.runtime.kernels import Floats
from resilspec.workflows.experiments import each, frames
from resilspec.workflows.experiments.layout import ERRORS, Block
from resilspec.workflows.experiments.shards import Shards
from resilspec.workflows.experiments.statistics import INDICES, STATISTICS, sobol_indices, summary

CSV_ROWS = 1_000_000
"""About what a spreadsheet holds."""


def write_tables(destination: frames.Destination, shards: Shards) -> list[str]:
    """Writes the tables, and returns notes on them for the report and the manifest."""
    design, count = shards.layout.design, len(shards.layout.quantities)
    statistics, notes = _statistics(shards), []
    frames.write_parquet(destination, "results", _results(shards, statistics))
    if design.points * count <= CSV_ROWS:
        frames.write_csv(destination, "results", _results(shards, statistics))
    else:
        notes.append(
            f"results.csv is a summary over the points: all {design.points * count:,} rows are in results.parquet"
        )
        frames.write_csv(destination, "results", [_overview(shards).with_columns(note=pl.lit(notes[-1]))])
    if design.samples:
        frames.write_parquet(destination, "samples", _samples(shards))
        if "samples.csv" in design.files:
            frames.write_csv(destination, "samples", _samples(shards))
        else:
            notes.append(
                f"results.csv summarises the samples: all {design.points * design.samples:,} are in samples.parquet"
            )
    if design.sensitivity:
        frames.write_table(destination, "sensitivity", pl.concat(_sensitivity(shards)))
        if design.pairs < design.samples:
            notes.append(f"the Sobol indices use the first {design.pairs:,} samples")
    return notes


def write_each(destination: frames.Destination, shards: Shards, rows: each.Rows) -> None:
    """Writes the table that the rows came from, with a column added for each quantity."""
    blocks = ((matrix, shards.texts(block)) for block, matrix in shards.matrices("points"))
    whole = each.beside(rows.frame, each.quantity_columns(shards.layout, blocks))
    frames.write_parquet(destination, "each", [each.typed(whole)])
    frames.write_csv(destination, "each", [whole])


def _statistics(shards: Shards) -> Floats | None:
    """The samples' statistics, indexed by point, quantity and statistic. None without samples."""
    design, count = shards.layout.design, len(shards.layout.quantities)
    if not design.samples:
        return None
    return np.array(
        [
            [summary(shards.column("samples", ("value", i), point)) for i in range(count)]
            for point in range(design.points)
        ]
    )


def _results(shards: Shards, statistics: Floats | None) -> Iterator[pl.DataFrame]:
    labels = frames.labels(shards.layout.quantities)
    for block, matrix in shards.matrices("points"):
        frame = _block_results(shards, labels, block, matrix)
        if statistics is not None:
            rows = statistics[block.start : block.stop].reshape(-1, len(STATISTICS))
            frame = frame.hstack(_statistics_frame(rows))
        yield frames.tidied(frame)


def _statistics_frame(rows: Floats) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(STATISTICS, rows.T, strict=True))).with_columns(pl.col("undefined").cast(pl.Int64))


def _block_results(shards: Shards, labels: pl.DataFrame, block: Block, matrix: Floats) -> pl.DataFrame:
    layout, count = shards.layout, labels.height
    rows = layout.columns["points"]

    def long(kind: str) -> Floats:
        absent = np.full(block.size, np.nan)
        return np.stack([matrix[rows[kind, i]] if (kind, i) in rows else absent for i in range(count)], axis=1).ravel()

    values, is_text = long("value"), np.tile([q.is_text for q in layout.quantities], block.size)
    texts = pl.Series([*shards.texts(block), None], dtype=pl.String)
    codes = np.where(is_text & np.isfinite(values), values, texts.len() - 1).astype(int)
    named = labels[np.tile(np.arange(count), block.size)]
    return named.select(
        pl.Series("point", np.repeat(np.arange(block.start, block.stop), count)),
        *frames.scenario_column(layout.design, block.start),
        *(
            pl.Series(frames.parameter_column(n), matrix[rows["parameter", n]].repeat(count))
            for n in layout.design.named
        ),
        *("quantity", "analysis", "output", "key", "axis"),
        pl.Series("at", long("at")),
        "axis_unit",
        pl.Series("value", np.where(is_text, np.nan, values)),
        texts.gather(codes).alias("text"),
        "unit",
        *(pl.Series(error, long(error)) for error in ERRORS),
    )


def _overview(shards: Shards) -> pl.DataFrame:
    numbers = {i: quantity for i, quantity in enumerate(shards.layout.quantities) if not quantity.is_text}
    rows = np.array([summary(shards.column("points", ("value", i))) for i in numbers]).reshape(-1, len(STATISTICS))
    return frames.tidied(frames.labels(list(numbers.values())).hstack(_statistics_frame(rows)))


def _samples(shards: Shards) -> Iterator[pl.DataFrame]:
    layout = shards.layout
    rows = layout.columns["samples"]
    names = {frames.parameter_column(name): rows["parameter", name] for name in layout.design.uncertain}
    names |= {quantity.name: rows["value", i] for i, quantity in enumerate(layout.quantities)}
    for block, matrix in shards.matrices("samples"):
        matrix[~np.isfinite(matrix)] = np.nan
        numbers = {"point": np.full(block.size, block.point), "sample": np.arange(block.start, block.stop)}
        yield pl.DataFrame(numbers | {name: matrix[row] for name, row in names.items()}, nan_to_null=True)


def _sensitivity(shards: Shards) -> Iterator[pl.DataFrame]:
    design, quantities = shards.layout.design, shards.layout.quantities
    labels = frames.labels(quantities)[np.arange(len(quantities)).repeat(len(design.uncertain))]
    for point in range(design.points):
        rows = []
        for i in range(len(quantities)):
            first = shards.column("samples", ("value", i), point)[: design.pairs]
            second = shards.column("pairs", ("value", i), point)
            for swapped in range(len(design.uncertain)):
                rows.append(sobol_indices(first, second, shards.column("pairs", ("value", i), point, swapped)))
        yield frames.tidied(
            labels.select(
                pl.lit(point, pl.Int64).alias("point"),
                *frames.scenario_column(design, point),
                "quantity",
                pl.Series("parameter", design.uncertain * len(quantities)),
                *(pl.Series(name, column) for name, column in zip(INDICES, np.array(rows).T, strict=True)),
            )
        )
