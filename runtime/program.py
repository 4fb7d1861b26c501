"""The table of contents of an emitted module, and the evaluation of all of it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from resilspec.runtime.errors import InputError, Problem, suggestion
from resilspec.runtime.functions import Axis, Function, Parameter, arguments_of
from resilspec.runtime.kernels import Floats
from resilspec.runtime.session import DEFAULT_SEED, CodePath, session

OutputKind = Literal["number", "count", "text"]
Plain: TypeAlias = "float | str | list[Plain] | dict[str, Plain] | None"
Result: TypeAlias = "float | str | np.ndarray | dict[str, Result] | None"
Results: TypeAlias = dict[str, dict[str, Result]]
"""By analysis and output."""


@dataclass(frozen=True)
class Answer:
    """Marks an output that answers its analysis's question, and says how to put it in words."""

    title: str = ""
    """Empty if the words of another answer already say it, so that it stands only in tables."""
    along: str = ""
    """The words that lead to a place on its axis, as `by` does in "by 4 days"."""
    places: Literal["last", "first", "all"] = "last"
    """Those on its axis that are put in words."""
    pick: Literal["greatest", "least"] | None = None
    """If set, the answer is the key with that value: a weakest link, or a best design."""
    measure: str = "{}"
    """Words for the picked key's value, which stands at the `{}`."""
    form: Literal["number", "share", "chance"] = "number"
    """A share reads as a percentage, and a small chance also as one in so many."""
    decides: bool = False
    """Whether it says what to do, which a reader wants before the rest."""
    bounds: tuple[str, str, str] | None = None
    """The outputs below and above it, and what the interval between them is."""


@dataclass(frozen=True)
class Output:
    function: Function
    description: str
    unit: str = ""
    kind: OutputKind = "number"
    standard_error: Function | None = None
    error_estimate: Function | None = None
    answer: Answer | None = None
    key_units: Mapping[str, str] = field(default_factory=dict)
    """Where its keys differ in unit."""
    lacks_rules: bool = False
    """Whether the spec has rules that only `Program.check` enforces, and its function does not."""


@dataclass(frozen=True)
class Analysis:
    kind: str
    description: str
    outputs: Mapping[str, Output]

    @property
    def axes(self) -> list[Axis]:
        found = (output.function.axis for output in self.outputs.values())
        return list(dict.fromkeys(axis for axis in found if axis))


@dataclass(frozen=True)
class Evaluation:
    results: Results
    standard_errors: Results
    error_estimates: Results
    axes: dict[str, dict[str, Floats]]
    """For each analysis, the values along each of its axes."""
    warnings: tuple[Problem, ...]


@dataclass(frozen=True)
class Program:
    name: str
    description: str
    parameters: Mapping[str, Parameter]
    parameter_values: Function
    check: Function
    """Raises for parameters that break a rule of the spec, and warns of doubtful ones."""
    analyses: Mapping[str, Analysis]
    uncertainties: Mapping[str, Function] = field(default_factory=dict)
    """For a parameter, a function whose `raw` result is its distribution."""
    correlations: Mapping[tuple[str, str], Function] = field(default_factory=dict)
    """For two such parameters, the correlation of their normal scores."""
    inputs: Function | None = None
    """Reads and validates what the spec takes from files."""
    files: tuple[str, ...] = ()
    """Those files and the embedded ones, relative to the spec."""
    embedded: tuple[tuple[str, str], ...] = ()
    """The files that were read when it was compiled, each with its SHA-256 then."""

    def outputs(self) -> Iterator[tuple[str, str, Output]]:
        for analysis_name, analysis in self.analyses.items():
            for name, output in analysis.outputs.items():
                yield analysis_name, name, output

    def output(self, path: str) -> Output:
        known = {f"{analysis}.{name}": output for analysis, name, output in self.outputs()}
        if path not in known:
            raise InputError(None, f"the spec has no output '{path}'{suggestion(path, known)}")
        return known[path]

    def read_inputs(self, values: Mapping[str, ArrayLike]) -> None:
        if self.inputs:
            self.inputs.raw(arguments_of(self.parameters, values))

    def validate(self, values: Mapping[str, ArrayLike]) -> None:
        """Raises `InputError` for bad values or data. Call it within a session."""
        self.read_inputs(values)
        self.check.raw(arguments_of(self.parameters, values))

    def evaluate(
        self, values: Mapping[str, ArrayLike], seed: int = DEFAULT_SEED, path: CodePath | None = None
    ) -> Evaluation:
        """Every output. Arrays among the values broadcast, and an output's own axis comes last."""
        with session(seed, path) as running:
            results = self.results(values)
            errors = self._table("standard_error", values), self._table("error_estimate", values)
            arguments = arguments_of(self.parameters, values)
            axes = {name: {a.name: a.default(arguments) for a in found.axes} for name, found in self.analyses.items()}
        return Evaluation(results, *errors, axes, tuple(running.warnings))

    def results(self, values: Mapping[str, ArrayLike]) -> Results:
        """The outputs alone. Call it within a session."""
        self.validate(values)
        return self._table("function", values)

    def plain(self, results: Results) -> dict[str, dict[str, Plain]]:
        """The results as JSON holds them."""
        return {
            analysis: {name: plain(value, self.analyses[analysis].outputs[name].kind) for name, value in found.items()}
            for analysis, found in results.items()
        }

    def _table(self, which: str, values: Mapping[str, ArrayLike]) -> Results:
        table: Results = {}
        for analysis, name, output in self.outputs():
            if function := getattr(output, which):
                table.setdefault(analysis, {})[name] = function(**values)
        return table


def key_names(keys: Collection[str]) -> dict[str, str]:
    """Each key's name after a dot: with `_` for spaces, unless another key would then have the same name."""
    joined = {key: "_".join(key.split()) for key in keys}
    uses = Counter(joined.values())
    return {key: name if uses[name] == 1 else key for key, name in joined.items()}


def plain(value: object, kind: OutputKind = "number") -> Plain:
    """A value as JSON holds it: lists for arrays, and None for what is undefined or unbounded."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(part, kind) for key, part in value.items()}
    if isinstance(value, list):
        return [plain(part, kind) for part in value]
    if isinstance(value, float):
        return None if not math.isfinite(value) else round(value) if kind == "count" else value + 0.0
    assert value is None or isinstance(value, int | str)
    return value


def as_text(value: object, digits: int = 6) -> str:
    """A plain value for a reader."""
    if isinstance(value, dict):
        return "; ".join(f"{key}: {as_text(part, digits)}" for key, part in value.items())
    if isinstance(value, list):
        return ", ".join(as_text(part, digits) for part in value)
    if isinstance(value, float):
        # A reliability is read by what it lacks of 1, so that must keep some digits.
        nines = -math.floor(math.log10(1 - value)) if 0.99 < value < 1 else 0
        return f"{value:.{min(16, max(digits, nines + 2))}g}"
    return "undefined" if value is None else str(value)
