"""A record in memory."""

from dataclasses import dataclass

import numpy as np

from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Floats, kernel


@dataclass(frozen=True, eq=False)
class Record:
    """The rows of a record, in order of time. A gap in the dates has no row; a blank is NaN."""

    name: str
    place: Place
    """Where the spec declares it."""
    values: Floats
    times: np.ndarray | None = None
    """Increasing: datetime64[s] for dates, or floats for a column of plain numbers."""
    in_years: bool = False
    """Whether the times are plain numbers that name calendar years."""


@kernel
def inline(name: str, place: Place, values: tuple[float, ...], missing: tuple[str, ...] = ()) -> Record:
    return Record(name, place, np.array(values, dtype=float))
