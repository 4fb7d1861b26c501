"""mpmath's numbers as decimals, for long runs of sums and products. Python does those in C, many times as fast."""

from __future__ import annotations

from contextlib import AbstractContextManager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from functools import lru_cache
from typing import cast

import mpmath
import numpy as np

from resilspec.compiler.mathematics.evaluator.arithmetic import Values


def context() -> AbstractContextManager[Context]:
    """Returns the context in which decimals have a few more digits than mpmath has now, and no fault raises."""
    return localcontext(Context(mpmath.mp.dps + 8, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[]))


@lru_cache(maxsize=2**12)
def _power_of_two(exponent: int, precision: int) -> Decimal:
    return Decimal(2) ** exponent


def decimal(x: mpmath.mpf) -> Decimal:
    """Call it within `context`."""
    sign, mantissa, exponent, _ = x._mpf_
    return (1 - 2 * sign) * int(mantissa) * _power_of_two(exponent, mpmath.mp.dps) if mantissa else Decimal(float(x))


def binary(x: Decimal) -> mpmath.mpf:
    return mpmath.mpf(str(x) if x.is_finite() else float(x))


def taken(values: Values) -> Values:
    """Returns floats as they are, and other values as decimals. One alone is bare, which spares an array's overhead."""
    if values.dtype != object:
        return values
    return cast(Values, decimal(values[0])) if values.size == 1 else np.array(list(map(decimal, values)))


def returned(values: Values) -> Values:
    """Returns what was `taken`, or was worked out from that, in its own arithmetic."""
    values = np.atleast_1d(values)
    return np.array(list(map(binary, values))) if values.dtype == object else values
