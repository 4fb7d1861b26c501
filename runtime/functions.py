"""What makes an emitted function broadcast, check its arguments, and choose NumPy or a fused loop."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import update_wrapper

import numpy as np
from numpy.typing import ArrayLike

from resilspec.runtime.errors import InputError, suggestion
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.session import DEFAULT_SEED, is_large, joined

LARGE_CALL = 32_768
"""From this many points, a call runs compiled."""


@dataclass(frozen=True)
class Parameter:
    argument: str
    """Its name in Python, which differs where the spec's is taken (`lambda_`)."""
    value: float | None
    """None if it follows from other parameters."""
    unit: str = ""
    description: str = ""


def as_array(name: str, value: object) -> Floats:
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(value)
        if array.dtype.kind not in "bUSMmc":
            return np.asarray(array, dtype=float)
    raise InputError(None, f"{name} must be a number or an array of numbers, not {value!r:.60}")


def arguments_of(parameters: Mapping[str, Parameter], given: Mapping[str, ArrayLike | None]) -> dict[str, Floats]:
    """Parameters' values as arrays, under their names in Python."""
    names = {p.argument: p.argument for p in parameters.values()}
    names |= {name: p.argument for name, p in parameters.items()}
    for name in given.keys() - names.keys():
        raise InputError(None, f"the spec has no parameter '{name}'{suggestion(name, parameters)}")
    return {names[name]: as_array(name, value) for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Axis:
    """The argument that an output is listed along, such as time."""

    name: str
    values: Function
    """The spec's own values, which may depend on parameters."""
    unit: str = ""
    single: bool = False
    """The spec gives one value, not a list."""
    start: str | None = None
    """The argument for the start of an interval. By default that is the value before, or 0."""
    written: tuple[str, ...] = ()
    """Each value as the spec has it, such as `4 days`; empty for an expression."""

    def default(self, arguments: Mapping[str, Floats]) -> Floats:
        values = np.stack(np.broadcast_arrays(*self.values.raw(arguments)), axis=-1).astype(float)
        return values[..., 0] if self.single else values


class Function:
    """An emitted function. It takes any parameter of its spec by keyword, and arrays broadcast."""

    def __init__(
        self,
        body: Callable[..., Number],
        parameters: Mapping[str, Parameter],
        axis: Axis | None = None,
        fused: bool = False,
        keys: tuple[str, ...] = (),
    ) -> None:
        update_wrapper(self, body)
        self.body, self.parameters, self.axis, self.fused, self.keys = body, parameters, axis, fused, keys
        self.defaults = {name: p.default for name, p in inspect.signature(body).parameters.items()}
        self.seed = DEFAULT_SEED
        self._axis_names = [name for name in (axis.name, axis.start) if name in self.defaults] if axis else []

    def __call__(self, /, *along: ArrayLike, **given: ArrayLike | None) -> Number:
        """Returns the output. Without its axis argument, that is at the spec's times, along a new last dimension."""
        axis_names = self._axis_names
        if len(along) > len(axis_names):
            raise TypeError("parameters are passed by keyword")
        given = dict(zip(axis_names, along, strict=False)) | given
        on_axis = {n: as_array(n, v) for n in axis_names if (v := given.pop(n, None)) is not None}
        arguments = arguments_of(self.parameters, given)
        with joined(self.seed):
            if self.axis and self.axis.name not in on_axis:
                on_axis[self.axis.name] = self.axis.default(arguments)
                if not self.axis.single:
                    arguments = {name: a[..., None] if a.ndim else a for name, a in arguments.items()}
            if len(axis_names) == 2 and axis_names[1] not in on_axis:
                on_axis[axis_names[1]] = _interval_starts(on_axis[axis_names[0]])
            return self._broadcast(arguments | on_axis)

    def raw(self, arguments: Mapping[str, Floats]) -> Number:
        """The body's own result under NumPy, for arguments named as in Python."""
        for name, array in arguments.items():
            if np.isnan(array).any() if name in self._axis_names else not np.isfinite(array).all():
                raise InputError(None, f"{name} must be a finite number")
        return self.body(*self._ordered(arguments))

    def _ordered(self, arguments: Mapping[str, Floats]) -> list[Number]:
        values = (arguments.get(name, default) for name, default in self.defaults.items())
        return [None if value is None else np.asarray(value, dtype=float)[()] for value in values]

    def _broadcast(self, arguments: dict[str, Floats]) -> Number:
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arguments.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arguments.items())
            raise InputError(None, f"these shapes do not broadcast: {shapes}") from None
        used = np.broadcast_shapes(*(a.shape for name, a in arguments.items() if name in self.defaults))
        if not (self.fused and is_large(int(np.prod(used)), LARGE_CALL)):
            return _shaped(self.raw(arguments), shape)
        from resilspec.runtime.jit.fused import run_fused

        results, doubtful = run_fused(self.body, self.keys, self._ordered(arguments), used)
        if doubtful:
            # The loop marks bad arguments with NaN, and leaves it to NumPy to say what is wrong.
            marked = np.logical_or.reduce([np.isnan(result) for result in results])
            self.raw({n: np.broadcast_to(a, used)[marked] for n, a in arguments.items() if n in self.defaults})
        results = [result if shape and used == shape else _shaped(result, shape) for result in results]
        return dict(zip(self.keys, results, strict=True)) if self.keys else results[0]


def _interval_starts(ends: Floats) -> Floats:
    starts = np.zeros_like(ends)
    if ends.ndim:
        starts[..., 1:] = ends[..., :-1]
    return starts


def _shaped(value: Number, shape: tuple[int, ...]) -> Number:
    if isinstance(value, dict):
        return {key: _shaped(part, shape) for key, part in value.items()}
    array = np.asarray(value)
    array = np.broadcast_to(array, shape).astype(object if array.dtype.kind in "OU" else float)
    return array if shape else array.item()


def emitted(
    parameters: Mapping[str, Parameter], axis: Axis | None = None, fused: bool = False, keys: tuple[str, ...] = ()
) -> Callable[[Callable[..., Number]], Function]:
    return lambda body: Function(body, parameters, axis, fused, keys)
