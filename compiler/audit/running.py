"""Evaluates any expression of a spec with the runtime, by emitting a function for it."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import sympy as sp

from resilspec.compiler.compiled import Compiled, execute
from resilspec.compiler.derivation import Axis
from resilspec.compiler.emit import emit
from resilspec.compiler.lower.program import Lowered
from resilspec.runtime.functions import Function
from resilspec.runtime.kernels import Floats, Number


class Runner:
    """Its functions continue the spec's own module, so they share kernels' results with the outputs."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        is_sound = compiled.is_text(compiled.text)
        self._names = dict(compiled.names) if is_sound else execute(compiled.fresh_text, compiled.source)
        self._module = compiled.lowered.module.continued()
        self._functions: dict[tuple[sp.Basic, Axis | None], Function] = {}

    def _arguments(self, parameters: Mapping[str, float]) -> dict[str, Floats]:
        known = self._compiled.program.parameters
        return {known[name].argument: np.asarray(value, float) for name, value in parameters.items()}

    def check(self, parameters: Mapping[str, float]) -> None:
        self._compiled.program.check.raw(self._arguments(parameters))

    def run(
        self,
        expression: sp.Basic,
        parameters: Mapping[str, float],
        axis: Axis | None = None,
        along: Mapping[sp.Symbol, float] | None = None,
    ) -> Number:
        if (expression, axis) not in self._functions:
            name = self._module.function("value", expression, [], axis, rules=[])
            text = emit(Lowered(self._module, ""))
            self._module = self._module.continued()
            execute(text, self._compiled.source, self._names)
            self._functions[expression, axis] = cast(Function, self._names[name])
        on_axis = {self._module.symbol(symbol): np.asarray(value, float) for symbol, value in (along or {}).items()}
        return self._functions[expression, axis].raw(self._arguments(parameters) | on_axis)
