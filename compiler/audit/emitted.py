"""Calls an emitted function at a point, by the path that the session names."""

from __future__ import annotations

import math
from typing import NamedTuple

import mpmath
import numpy as np

from resilspec.compiler.audit.points import Site
from resilspec.compiler.derivation import Output
from resilspec.compiler.mathematics.evaluator import Estimate
from resilspec.runtime import program
from resilspec.runtime.functions import Function
from resilspec.runtime.session import current

Result = float | str | None

_LANES = 19
"""Copies of a point in one large call: enough to fill the vector loop and leave a remainder."""


class Found(NamedTuple):
    """What the runtime gives for one measure."""

    value: Result
    error: float = 0.0
    standard_error: float = 0.0

    @property
    def estimate(self) -> Estimate:
        if isinstance(self.value, str | None):
            return Estimate(self.value)
        return Estimate(mpmath.mpf(float(self.value)) if math.isfinite(self.value) else None)


def emitted_values(emitted: program.Output, output: Output, site: Site) -> dict[str, Found]:
    """Returns the function's value with its errors, for each of the output's keys."""
    functions = (emitted.function, emitted.error_estimate, emitted.standard_error)
    results = [_called(function, output, site) if function else 0.0 for function in functions]
    return {
        key: Found(*(part.get(key, "nothing") if isinstance(part, dict) else part for part in results))  # type: ignore[arg-type]
        for key in output.uses
    }


def printed_values(result: program.Result, index: int, called: dict[str, Found]) -> dict[str, Found]:
    """Returns what an evaluation of the whole spec gave at one place of its axis, with a lone call's errors."""

    def at_index(key: str) -> Result:
        listed = np.ravel(np.asarray(result.get(key, "nothing") if isinstance(result, dict) else result)).tolist()
        value: Result = listed[min(index, len(listed) - 1)]
        return value

    return {key: found._replace(value=at_index(key)) for key, found in called.items()}


def _called(function: Function, output: Output, site: Site) -> Result | dict[str, Result]:
    arguments = dict(site.parameters)
    if output.axis and function.axis:
        names = {output.axis.symbol: function.axis.name, output.axis.start: function.axis.start}
        arguments |= {n: site.along[s] for s, n in names.items() if n and n in function.defaults}
    if current().path == "small" or not function.fused:
        result: Result | dict[str, Result] = function(**arguments)
        return result
    # Every argument an array, at every point, so that one compilation serves them all.
    names_in_python = {name: p.argument for name, p in function.parameters.items()}
    arguments = function.defaults | {names_in_python.get(name, name): value for name, value in arguments.items()}
    found = function(**{name: np.full(_LANES, value) for name, value in arguments.items() if value is not None})
    return {key: _one(lanes) for key, lanes in found.items()} if isinstance(found, dict) else _one(found)


def _one(lanes: np.ndarray) -> Result:
    values = np.unique(lanes)
    return float(values.item()) if values.size == 1 else f"different values for equal arguments, {values}"
