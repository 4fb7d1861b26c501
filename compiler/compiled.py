"""A spec with its emitted module. A cached one loads without SymPy, YAML or Jinja."""

from __future__ import annotations

import linecache
import math
import os
import re
from collections.abc import Callable, Container, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

from resilspec.compiler.read.text import read_source
from resilspec.compiler.stages import log, stage
from resilspec.runtime.charts import Chart, Counterpart, FromResult
from resilspec.runtime.errors import InputError, Source, suggestion
from resilspec.runtime.functions import Function, arguments_of
from resilspec.runtime.program import Program
from resilspec.runtime.records.paths import name_on_disk
from resilspec.runtime.session import DEFAULT_SEED, session
from resilspec.runtime.storage import cached, digest, file_hash, folder_digest, keep, runtime_digest

if TYPE_CHECKING:
    import polars as pl
    from numpy.typing import ArrayLike

    from resilspec.compiler.lower.program import Lowered
    from resilspec.compiler.read.document import Text
    from resilspec.compiler.resolve.scope import Scope

EMITTED_MARK = "# Emitted by resilspec."
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_SPEC_LINE = re.compile(r"(?<=\n\n)SPEC = Source\(.*\)(?=\n\nPARAMETERS)")


def product_digest() -> str:
    """Changes with any edit to the compiler or the runtime."""
    return digest(folder_digest(Path(__file__).parent), runtime_digest())


def execute(text: str, source: Source, names: dict[str, object] | None = None) -> dict[str, object]:
    """The names that an emitted module defines, with its errors and data paths tied to this source."""
    filename = f"<emitted {digest(text)[:12]}>"
    linecache.cache[filename] = (len(text), None, text.splitlines(keepends=True), filename)
    names = {} if names is None else names
    names.update(__name__="emitted", __file__=str(source.path))
    kept = names.get("SPEC")  # Places are among kernels' arguments, so a new source would be a new call.
    exec(compile(text, filename, "exec"), names)
    names["SPEC"] = spec = cast(Source, kept or names["SPEC"])
    spec.path, spec.lines = source.path, source.lines
    for way, included in spec.includes.items():
        included.path = source.path.parent / way
    return names


class Compiled:
    def __init__(self, path: str | Path | Source, text: str | None = None) -> None:
        """`text` is a module emitted earlier, to be used in place of the cache's."""
        self.source = path if isinstance(path, Source) else read_source(path)
        self.text = text or self._cached_text()
        with stage("load", self.source.path.name):
            self.names = execute(self.text, self.source)
        if not text and not self._is_current:
            self.text = self.renew_cache()
            self.names = execute(self.text, self.source)

    @property
    def program(self) -> Program:
        return cast(Program, self.names["PROGRAM"])

    @property
    def _is_current(self) -> bool:
        """Whether the files that went into the module are still as they were."""
        folder = self.source.path.parent
        return all(file_hash(folder / name_on_disk(folder, file)) == then for file, then in self.program.embedded)

    @property
    def cache_key(self) -> str:
        return "modules/" + digest(product_digest(), self.source.path.name, "\n".join(self.source.lines))

    def _cached_text(self) -> str:
        if stored := cached(self.cache_key):
            log.info("%s: compiled earlier, and taken from the cache", self.source.path.name)
            return stored.decode()
        return self.renew_cache()

    def renew_cache(self) -> str:
        keep(self.cache_key, self.fresh_text.encode())
        return self.fresh_text

    def charts(
        self,
        values: Mapping[str, float],
        seed: int = DEFAULT_SEED,
        analyses: Container[str] | None = None,
        known: Callable[[str], Mapping[str, float] | None] = lambda _: None,
    ) -> dict[str, list[Chart]]:
        """What these analyses, or all, draw at one point. `known` gives an output there, if it has been evaluated."""
        arguments = arguments_of(self.program.parameters, values)

        def finished(analysis: str, chart: Chart | FromResult | None) -> Chart | None:
            if not isinstance(chart, FromResult):
                return chart
            path = f"{analysis}.{chart.output}"
            return chart.draw(known(path) or self.program.output(path).function(**values))

        with session(seed):
            return {
                name: [chart for each in drawn.raw(arguments) if (chart := finished(name, each))]
                for name, drawn in self._views["charts"].items()
                if analyses is None or name in analyses
            }

    def counterpart(self, analysis: str, values: Mapping[str, float], seed: int = DEFAULT_SEED) -> Counterpart | None:
        """Returns what a sweep draws the analysis against, at one point."""
        function = self._views["counterparts"].get(analysis)
        with session(seed):
            return function.raw(arguments_of(self.program.parameters, values))[0] if function else None

    @property
    def traced(self) -> list[str]:
        """The reservoirs that are on a record."""
        return list(self._views["traces"])

    def trace(self, name: str, values: Mapping[str, ArrayLike]) -> pl.DataFrame:
        """Returns a reservoir's run at one point. Call it within a session."""
        from resilspec.compiler.traces import table

        return table(self.program, self._views["traces"], name, values)

    @cached_property
    def _views(self) -> dict[str, dict[str, Function]]:
        """Charts and traces. They are compiled apart and on demand, as they can take longer than the module."""
        key = "modules/" + digest(self.cache_key, "views", repr(self.program.embedded))
        if not (text := (cached(key) or b"").decode()):
            from resilspec.compiler import driver

            text = driver.charts_text(self.scope)
            if self._is_current:
                keep(key, text.encode())
        return cast(dict[str, dict[str, Function]], execute(text, self.source)["VIEWS"])

    @cached_property
    def scope(self) -> Scope:
        from resilspec.compiler import driver

        return driver.derive(self.source)

    @cached_property
    def lowered(self) -> Lowered:
        from resilspec.compiler import driver

        return driver.lowered(self.scope)

    @cached_property
    def fresh_text(self) -> str:
        from resilspec.compiler import driver

        return driver.module_text(self.lowered)

    def text_for(self, folder: Path) -> str:
        """The module as it must read in that folder to find the spec's data."""
        way = Path(os.path.relpath(self.source.path.parent.resolve() / self.source.path.name, folder.resolve()))
        return _SPEC_LINE.sub(lambda _: f"SPEC = Source(Path(__file__).parent / {way.as_posix()!r})", self.text, 1)

    def is_text(self, text: str) -> bool:
        """Whether this is what the spec compiles to now, wherever it was put."""
        return _SPEC_LINE.sub("", text, 1) == _SPEC_LINE.sub("", self.fresh_text, 1)

    def setting(self, name: str, written: str | Text, unit: str | None = None) -> float:
        """A value written for a parameter, with or without a unit, as a number of the parameter's units.

        With `unit`, the name is that of an axis.
        """
        at = getattr(written, "at", None) or Source(f"value of {name}", [written]).at(1)
        if unit is None and name not in self.program.parameters:
            cause = f"{self.source.path} has no parameter '{name}'{suggestion(name, self.program.parameters)}"
            raise InputError(getattr(name, "at", None), cause)
        if _PLAIN_NUMBER.fullmatch(written.strip()) and math.isfinite(float(written)):
            return float(written)
        from resilspec.compiler.read.document import Text
        from resilspec.compiler.resolve.values import setting

        return setting(self.scope, name, Text(written, at), unit)
