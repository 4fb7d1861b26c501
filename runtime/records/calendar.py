"""Dates as NumPy holds them."""

import numpy as np

DAY = 86_400
YEAR = 365.25 * DAY
"""In seconds."""


def month_numbers(times: np.ndarray) -> np.ndarray:
    """Returns the months from January 1970 to each date."""
    return times.astype("M8[M]").view(np.int64)


def shown(time: np.generic) -> str:
    """Returns a date or a plain time as a message gives it."""
    return str(time).removesuffix("T00:00:00").replace("T", " ") if time.dtype.kind == "M" else f"{time:.12g}"
