"""Evaluates an emitted function at many points in one vectorised pass."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from resilspec.runtime.jit.threads import in_threads, thread_count
from resilspec.runtime.jit.trace import NeedsNumba
from resilspec.runtime.jit.vectors import Loop, vector_loop
from resilspec.runtime.kernels import Floats, Inlined, Number, row
from resilspec.runtime.machine import put_row

_BLOCK = 65_536
# In a mask of the arguments: left to the function's own default, one for all points, or one for each.
_ABSENT, _CONSTANT, _VARYING = range(3)


@lru_cache(maxsize=256)
def fused_loop(body: Callable[..., Number], keys: tuple[str | int, ...], roles: tuple[int, ...]) -> Loop:
    def in_order(*values: Number) -> tuple[Number, ...]:
        count = roles.count(_VARYING)
        sources = {_VARYING: iter(values[:count]), _CONSTANT: iter(values[count:])}
        value = body(*(None if role == _ABSENT else next(sources[role]) for role in roles))
        return tuple(value[key] for key in keys) if keys else (value,)

    try:
        return vector_loop(in_order, len(keys) or 1, roles.count(_VARYING), roles.count(_CONSTANT))
    except NeedsNumba:
        return _point_by_point(in_order, len(keys) or 1)


def _point_by_point(function: Callable[..., Number], results: int) -> Loop:
    from numba import types

    from resilspec.runtime.jit.compile import compiled

    function.__dict__["compiled_type"] = types.UniTuple(types.float64, results)
    value_at = Inlined(function)

    def loop(outs: tuple[Floats, ...], columns: tuple[Floats, ...], constants: tuple[float, ...]) -> bool:
        doubtful = False
        for i in range(outs[0].size):
            doubtful |= put_row(outs, i, value_at(row(columns, i), constants))
        return doubtful

    return compiled(loop)


def run_fused(
    body: Callable[..., Number], keys: tuple[str | int, ...], arguments: Sequence[Number], shape: tuple[int, ...]
) -> tuple[list[Floats], bool]:
    """The values, for each key if there are keys; and whether any is NaN, which is how a broken rule is marked."""
    roles = tuple(_ABSENT if a is None else _VARYING if np.ndim(a) else _CONSTANT for a in arguments)
    constants = tuple(float(a) for a, role in zip(arguments, roles, strict=True) if role == _CONSTANT)
    columns = [_flat(a, shape) for a, role in zip(arguments, roles, strict=True) if role == _VARYING]
    loop = fused_loop(body, keys, roles)
    outs = [np.empty(shape) for _ in range(len(keys) or 1)]
    flats = [out.reshape(-1) for out in outs]
    size = flats[0].size
    step = _BLOCK * (1 if size <= _BLOCK else -(-size // (_BLOCK * thread_count())))  # One call for each thread.

    def run(start: int) -> bool:
        block = slice(start, start + step)
        return bool(loop(tuple(flat[block] for flat in flats), tuple(column[block] for column in columns), constants))

    return outs, any(in_threads(run, range(0, size, step)))


def _flat(array: Floats, shape: tuple[int, ...]) -> Floats:
    column = np.ascontiguousarray(np.broadcast_to(array, shape), dtype=float).reshape(-1)
    column.flags.writeable = False  # One type for all columns, so one compilation.
    return column
