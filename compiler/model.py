"""A compiled spec, for Python users."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from resilspec.compiler.compiled import Compiled
from resilspec.compiler.read.text import decoded_source
from resilspec.runtime.errors import InputError, Source, suggestion
from resilspec.runtime.functions import Function, arguments_of
from resilspec.runtime.kernels import Number
from resilspec.runtime.session import DEFAULT_SEED, ModelWarning, joined, session

if TYPE_CHECKING:
    import polars as pl
    import sympy as sp
    from matplotlib.figure import Figure


Frame = TypeVar("Frame")
Given = TypeVar("Given", bound=ArrayLike | None)


def load(path: str | Path | Mapping[str, object], *, seed: int = DEFAULT_SEED) -> Model:
    """Compiles a spec, or takes it from the cache. Raises `InputError` with every fault in it.

    A dict stands for a spec in the working directory.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(None, f"the seed must be a whole number, 0 or more, not {seed!r}")
    compiled = Compiled(_source_of(path) if isinstance(path, Mapping) else path)
    with session():
        compiled.program.read_inputs({})
    return Model(compiled, int(seed))


def _source_of(spec: Mapping[str, object]) -> Source:
    def plainly(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, Path | date):
            return str(value)
        if isinstance(value, Mapping | range):
            return dict(value) if isinstance(value, Mapping) else list(value)
        raise TypeError(f"it holds a {type(value).__name__}, but a spec has only numbers, texts, lists and dicts")

    try:
        text = json.dumps(spec, indent=1, ensure_ascii=False, allow_nan=False, default=plainly).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(None, f"this dict is not a spec: {error}") from None
    return decoded_source("dict", text)


@lru_cache(maxsize=8)  # A process pool sends the model anew with each task.
def _unpickled(path: Path, lines: tuple[str, ...], seed: int) -> Model:
    return Model(Compiled(Source(path, lines)), seed)


class _ModelFunction(Function):
    """An emitted function that also takes texts, and holds its arguments to every rule of the spec."""

    def __init__(self, model: Model, output: str) -> None:
        vars(self).update(vars(model._program.output(output).function), seed=model._seed)
        self._model, self._output = model, output
        self._lacks_rules = model._program.output(output).lacks_rules

    def __reduce__(self) -> tuple[object, ...]:
        return self._model.function, (self._output,)

    def __call__(self, /, *along: ArrayLike, **given: ArrayLike | None) -> Number:
        model, unit = self._model, self.axis.unit if self.axis else ""

        def on_axis(name: str, value: Given) -> Given | float:
            return model._compiled.setting(name, value, unit) if isinstance(value, str) else value

        along = tuple(on_axis("the first argument", value) for value in along)
        axis = {name: on_axis(name, given.pop(name)) for name in self._axis_names if name in given}
        values = model._numbers(given)
        with joined(self.seed) as running:
            result = super().__call__(*along, **axis, **values)
            if values and self._lacks_rules:
                own = dict(running.warnings)  # Doubts about other outputs are not this one's.
                model._program.check.raw(arguments_of(self.parameters, values))
                running.warnings = own
        return result


class Model:
    """Made by `load`. An output is named `analysis.output`."""

    def __init__(self, compiled: Compiled, seed: int) -> None:
        self._compiled, self._program, self._seed = compiled, compiled.program, seed
        self._names_in_spec = {parameter.argument: name for name, parameter in self._program.parameters.items()}

    def __repr__(self) -> str:
        return f"<Model {self._program.name!r} with {', '.join(self._program.analyses)}>"

    def __reduce__(self) -> tuple[object, ...]:
        """The spec's text goes along, and the module comes from the cache, so that a pickle outlives an upgrade."""
        source = self._compiled.source
        return _unpickled, (source.path.absolute(), source.lines, self._seed)

    def _numbers(self, given: Mapping[str, Given]) -> dict[str, Given | float]:
        names = self._names_in_spec
        return {n: self._compiled.setting(names.get(n, n), v) if isinstance(v, str) else v for n, v in given.items()}

    def _point(self, given: Mapping[str, float | str]) -> dict[str, float]:
        """Returns one number for each parameter given, under its name in the spec."""
        arguments = arguments_of(self._program.parameters, self._numbers(given))
        for name in (name for name, value in arguments.items() if value.ndim):
            raise InputError(None, f"{name} must be one value here, not an array")
        return {self._names_in_spec[name]: float(value) for name, value in arguments.items()}

    def _repr_html_(self) -> str:
        from resilspec.compiler.audit.notebook import formulas_html

        return formulas_html(self._compiled)

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value, in its unit. Times and rates are in the spec's time unit."""
        return dict(self._program.parameter_values())

    @property
    def outputs(self) -> dict[str, str]:
        """Each output's name, with its unit."""
        return {f"{analysis}.{name}": output.unit for analysis, name, output in self._program.outputs()}

    def evaluate(self, /, **parameters: ArrayLike) -> dict[str, dict[str, Any]]:
        """Every output, by analysis. A parameter may be a number, a text such as "1 /day", or an array.

        Results are as in `resilspec eval --json`; given any array they are arrays, with NaN for undefined.
        """
        values = self._numbers(parameters)
        evaluation = self._program.evaluate(values, self._seed)
        for problem in evaluation.warnings:
            warnings.warn(str(problem), ModelWarning, stacklevel=2)
        if any(np.ndim(value) for value in values.values()):
            return evaluation.results
        return self._program.plain(evaluation.results)

    def trace(self, reservoir: str, /, **parameters: float | str) -> pl.DataFrame:
        """The run of a reservoir on its record, with a row for each step and a column for each part."""
        values = self._numbers(parameters)
        with joined(self._seed):
            return self._compiled.trace(reservoir, values)

    def table(self, frame: Frame, /, **parameters: float | str) -> Frame:
        """A pandas or polars frame with a column added for each quantity. Columns headed by parameters set them."""
        from resilspec.workflows.experiments.each import extended

        with joined(self._seed):
            return cast(Frame, extended(self._compiled, frame, self._point(parameters), self._seed))

    def plot(self, analysis: str, /, **parameters: float | str) -> list[Figure]:
        """The Matplotlib figures that the report draws for an analysis. The list may be empty."""
        from resilspec.workflows.report.section import figures_of

        if analysis not in (known := self._program.analyses):
            raise InputError(None, f"the spec has no analysis '{analysis}'{suggestion(analysis, known)}")
        with joined(self._seed):
            self._program.validate(values := self._point(parameters))
        return list(figures_of(self._compiled, analysis, values, self._seed))

    def function(self, output: str) -> Function:
        """The emitted function. It takes parameters, and `t` where it has one, by keyword; arrays broadcast."""
        return _ModelFunction(self, output)

    def formula(self, output: str) -> sp.Expr | dict[str, sp.Expr]:
        """The closed form, as a SymPy expression in the parameters' names and `t`; or a dict of them."""
        from resilspec.compiler.driver import deep_recursion
        from resilspec.compiler.formulas import formula

        self._program.output(output)
        analysis, _, name = output.rpartition(".")
        with deep_recursion(self._compiled.source):
            return formula(self._compiled.scope, analysis, name)
