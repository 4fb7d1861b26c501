"""A record from a file."""

import csv

import numpy as np

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import kernel
from resilspec.runtime.records.record import Record


@kernel
def read(
    name: str,
    place: Place,
    file: str,
    column: str,
    time: tuple[str, ...] = (),
    missing: tuple[str, ...] = (),
    where: tuple[tuple[str, tuple[str, ...]], ...] = (),
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Record:
    try:
        with (place.source.path.parent / file).open(newline="", encoding="utf-8-sig") as stream:
            rows = [{key.strip().casefold(): cell for key, cell in row.items()} for row in csv.DictReader(stream)]
        rows = [row for row in rows if all(row[key.casefold()] in kept for key, kept in where)]
        cells = [row[column.casefold()] for row in rows]
        values = np.array([np.nan if cell in ("", "NA", *missing) else float(cell) for cell in cells])
        if not time:
            return Record(name, place, values)
        stamps = ["-".join(row[key.casefold()].zfill(2) for key in time) for row in rows]
        plain = all(stamp.replace(".", "").isdigit() for stamp in stamps)
        times = np.array(stamps, dtype=float if plain else "datetime64[s]")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(place, f"cannot read {file}: {error}") from None
    order = np.argsort(times)
    return Record(name, place, values[order], times[order])
