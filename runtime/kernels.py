"""How emitted code reaches the runtime: kernels, and users' expressions as their arguments."""

from __future__ import annotations

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import wraps
from operator import attrgetter
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.numerics.margins import watched
from resilspec.runtime.session import Results, Session, current, joined

Number: TypeAlias = Any
"""A float, an array, or a value being traced into machine code. NumPy's own types cannot express the last."""
Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Constants: TypeAlias = tuple[float, ...]
"""Those of an `Expression`, as a loop is given them."""

P = ParamSpec("P")
R = TypeVar("R")

_RESULTS_KEPT = 32


def elementwise(function: Callable[P, R]) -> Callable[P, R]:
    """Marks branch-free NumPy code, which runs on arrays and can be traced into a fused loop."""
    function.__dict__["is_elementwise"] = True
    return function


def untraceable(function: Callable[P, R]) -> Callable[P, R]:
    """Marks a user's expression that needs SciPy, so that a loop which calls it stays in Python."""
    function.__dict__["is_untraceable"] = True
    return function


@dataclass(frozen=True)
class Inlined:
    """An expression as a loop calls it, with two tuples. `jit.compiled` turns the call into its body."""

    function: Callable[..., Number]

    def __call__(self, variables: tuple[Number, ...], constants: tuple[Number, ...]) -> Number:
        return self.function(*map(np.float64, variables), *constants)


class Expression:
    """A user's expression: an emitted function of some variables, then of the constants bound here."""

    def __init__(self, function: Callable[..., Number], *constants: Number) -> None:
        self.function = function
        self.constants = tuple(np.float64(c) if isinstance(c, int | float) else c for c in constants)

    def __call__(self, *variables: Number) -> Number:
        """The value for arrays of the variables, in their common shape."""
        arrays = [np.asarray(v, dtype=float) for v in variables]
        shape = np.broadcast_shapes(*(a.shape for a in arrays))
        with np.errstate(all="ignore"):
            value = self.function(*arrays, *self.constants)
        if isinstance(value, tuple):
            return tuple(np.broadcast_to(part, shape) for part in value)
        return np.broadcast_to(value, shape)

    def margins(self, *variables: Number) -> Floats:
        """Rows of which one changes sign wherever it changes course as the variables change."""
        arrays, found = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in variables)), list[Floats]()
        with np.errstate(all="ignore"):
            self.function(*(watched(a, found) for a in arrays), *self.constants)
        return np.array(found, dtype=float).reshape(len(found), *arrays[0].shape)

    @property
    def inlined(self) -> Inlined:
        return Inlined(self.function)


class Batch:
    """A kernel's results at several points. An attribute or an item of it is that of each result."""

    def __init__(self, results: list[object], shape: tuple[int, ...]) -> None:
        self._points = np.fromiter(results, dtype=object, count=len(results)).reshape(shape)

    def __getattr__(self, name: str) -> np.ndarray | Batch:
        if name.startswith("_"):
            raise AttributeError(name)
        return _gathered([getattr(r, name) for r in self._points.flat], self._points.shape)

    def __getitem__(self, index: int) -> np.ndarray | Batch:
        return _gathered([r[index] for r in self._points.flat], self._points.shape)


def along(result: object, method: str, axes: tuple[Number, ...]) -> Floats:
    """Calls a method of a kernel's result, or of each in a batch, on all its values of the axes at once.

    The method takes flat arrays. The last index of what it returns runs along them.
    """
    points = result._points if isinstance(result, Batch) else np.fromiter([result], dtype=object).reshape(())
    owners, *columns = np.broadcast_arrays(np.arange(points.size).reshape(points.shape), *axes)
    order = np.argsort(owners, axis=None, kind="stable").reshape(points.size, -1)
    with np.errstate(all="ignore"):
        parts = [
            getattr(point, method)(*(column.flat[own].astype(float) for column in columns))
            for point, own in zip(points.flat, order, strict=True)
        ]
    found: Floats = np.concatenate(parts, axis=-1)[..., np.argsort(order, axis=None)]
    return found.reshape((*found.shape[:-1], *owners.shape))


def _gathered(results: list[object], shape: tuple[int, ...]) -> np.ndarray | Batch:
    if all(isinstance(r, int | float | np.number | np.bool_) for r in results):
        return np.array(results, dtype=float).reshape(shape)
    if all(r is None or isinstance(r, str) for r in results):
        return np.array(results, dtype=object).reshape(shape)
    return Batch(results, shape)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Makes a function of one point broadcast, and share its result within a session.

    An array argument, alone or inside a tuple or an `Expression`, means one call for each point. So data
    must travel inside an object, and objects must be hashable (a dataclass with `eq=False` is).
    """
    return _shared(function, takes_arrays=False)


def array_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Shares a function's result within a session, as `kernel` does, but passes it arrays as they are."""
    return _shared(function, takes_arrays=True)


def search_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A `kernel` whose result does not depend on the session's path, so that an audit of both paths runs it once."""
    return _shared(function, takes_arrays=False, store=attrgetter("searches"))


def _shared(
    function: Callable[P, R], takes_arrays: bool, store: Callable[[Session], Results] = attrgetter("results")
) -> Callable[P, R]:
    def shared(arguments: tuple[object, ...], names: tuple[str, ...]) -> object:
        key, results = (_key(arguments), names), store(current())
        # Batches are kept apart, or the points of one would push the others out.
        for is_batch in (False, True):
            if key in (kept := results.get((function, is_batch), OrderedDict())):
                kept.move_to_end(key)
                return kept[key]
        shape = () if takes_arrays else shape_of(arguments)
        with joined() as running:
            kept = store(running).setdefault((function, bool(shape)), OrderedDict())
            if shape:
                points = (_each_at(arguments, shape, index) for index in np.ndindex(shape))
                result: object = _gathered([shared(point, names) for point in points], shape)
            else:
                plain = arguments if takes_arrays else _each_at(arguments, (), ())
                count = len(plain) - len(names)
                call: Callable[..., object] = function
                result = call(*plain[:count], **dict(zip(names, plain[count:], strict=True)))
            kept[key] = result
            if len(kept) > _RESULTS_KEPT:
                kept.popitem(last=False)
            return result

    @wraps(function)
    def broadcasting(*args: P.args, **kwargs: P.kwargs) -> R:
        return cast(R, shared((*args, *kwargs.values()), tuple(kwargs)))

    return broadcasting


def shape_of(value: object) -> tuple[int, ...]:
    """Returns the shape of the points that an argument stands for."""
    return np.broadcast_shapes(*_shapes(value))


def _shapes(value: object) -> Iterator[tuple[int, ...]]:
    if isinstance(value, np.ndarray):
        yield value.shape
    elif isinstance(value, Batch):
        yield value._points.shape
    elif isinstance(value, Expression):
        yield from _shapes(value.constants)
    elif type(value) is tuple:
        for part in value:
            yield from _shapes(part)


def _at(value: object, shape: tuple[int, ...], index: tuple[int, ...]) -> object:
    if isinstance(value, np.ndarray):
        return np.broadcast_to(value, shape)[index]
    if isinstance(value, Batch):
        return np.broadcast_to(value._points, shape)[index]
    if isinstance(value, Expression):
        return Expression(value.function, *_each_at(value.constants, shape, index))
    if type(value) is tuple:
        return _each_at(value, shape, index)
    return value


def _each_at(values: tuple[object, ...], shape: tuple[int, ...], index: tuple[int, ...]) -> tuple[object, ...]:
    return tuple(_at(value, shape, index) for value in values)


def _key(value: object) -> Hashable:
    if isinstance(value, np.ndarray):
        return (value.shape, hashlib.sha256(value.tobytes()).digest()) if value.ndim else _key(value.item())
    if isinstance(value, Expression):
        return (value.function, _key(value.constants))
    if type(value) is tuple:
        return tuple(map(_key, value))
    hashable: Hashable = "nan" if isinstance(value, float) and np.isnan(value) else value
    return hashable


def row(columns: tuple[Floats, ...], index: int) -> tuple[float, ...]:
    """One element of each of several arrays. Works in a compiled loop too."""
    return tuple(column[index] for column in columns)
