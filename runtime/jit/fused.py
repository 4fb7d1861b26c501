"""Evaluates an emitted function at many points in one vectorised pass."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numba import types

from resilspec.runtime.jit.compile import compiled
from resilspec.runtime.jit.threads import in_threads
from resilspec.runtime.kernels import Floats, Inlined, row

_BLOCK = 65_536
# In a mask of the arguments: left to the function's own default, one for all points, or one for each.
_ABSENT, _CONSTANT, _VARYING = range(3)


@lru_cache(maxsize=256)
def fused_loop(body: Callable[..., Any], key: str | None, roles: tuple[int, ...]) -> Any:
    def in_order(*values: Any) -> Any:
        count = roles.count(_VARYING)
        sources = {_VARYING: iter(values[:count]), _CONSTANT: iter(values[count:])}
        value = body(*(None if role == _ABSENT else next(sources[role]) for role in roles))
        return value if key is None else value[key]

    in_order.__dict__["compiled_type"] = types.float64
    value_at = Inlined(in_order)

    def loop(out: Floats, columns: tuple[Floats, ...], constants: tuple[float, ...]) -> bool:
        doubtful = False
        for i in range(out.size):
            value = value_at(row(columns, i), constants)
            out[i] = value
            doubtful |= value != value
        return doubtful

    return compiled(loop)


def run_fused(
    body: Callable[..., Any], key: str | None, arguments: Sequence[Any], shape: tuple[int, ...]
) -> tuple[Floats, bool]:
    """The values, and whether any is NaN, which is how the loop marks an argument that breaks a rule."""
    roles = tuple(_ABSENT if a is None else _VARYING if np.ndim(a) else _CONSTANT for a in arguments)
    constants = tuple(float(a) for a, role in zip(arguments, roles, strict=True) if role == _CONSTANT)
    columns = [_flat(a, shape) for a, role in zip(arguments, roles, strict=True) if role == _VARYING]
    loop = fused_loop(body, key, roles)
    out = np.empty(shape)
    flat = out.reshape(-1)

    def run(start: int) -> bool:
        block = slice(start, start + _BLOCK)
        return bool(loop(flat[block], tuple(column[block] for column in columns), constants))

    return out, any(in_threads(run, range(0, flat.size, _BLOCK)))


def _flat(array: Floats, shape: tuple[int, ...]) -> Floats:
    column = np.ascontiguousarray(np.broadcast_to(array, shape)).reshape(-1)
    column.flags.writeable = False  # One type for all columns, so one compilation.
    return column
