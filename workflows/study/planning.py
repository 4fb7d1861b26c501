"""Reads a study, or a lone spec, and finds every fault that can be found before the first job."""

from __future__ import annotations

import math
import re
import sys
import time
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from resilspec.compiler.compiled import Compiled
from resilspec.compiler.read.document import Entries, Node, Text, read_document
from resilspec.compiler.read.text import read_source
from resilspec.compiler.schema.base import validated
from resilspec.runtime.errors import InputError, Place, Problem, printable, suggestion
from resilspec.runtime.program import Program
from resilspec.runtime.records.paths import name_on_disk
from resilspec.runtime.session import DEFAULT_SEED, session
from resilspec.runtime.storage import file_hash
from resilspec.workflows.experiments.design import Design, Values
from resilspec.workflows.experiments.evaluation import FailedPoint, naming_the_point
from resilspec.workflows.experiments.layout import Block, Layout
from resilspec.workflows.experiments.quantities import quantities_of
from resilspec.workflows.experiments.sampling import Sampler
from resilspec.workflows.study import schema
from resilspec.workflows.study.plan import MANIFEST, REPORT, Experiment, Plan, SpecFile

if TYPE_CHECKING:
    from resilspec.workflows.experiments.each import Rows

_NAME = re.compile(r"[^\W_]([\w .+-]*[\w+-])?")
_NAME_BYTES = 100
_QUIET_SECONDS = 3
_MOST_EXPERIMENTS = 1000
_MOST_SAMPLED_POINTS = 1000
_MOST_EVALUATIONS = 1_000_000_000
_MOST_DIFFERENTIATED_POINTS = 100
_MOST_TRACED_POINTS = 50


def planned(blank: Plan, path: Path, seed: int | None, shards: int | None) -> Plan:
    """Fills in a plan that so far says only what software runs it."""
    reader = _Reader(path.parent, shards)
    source = read_source(path)
    root = read_document(source, reader.problems)
    if not isinstance(root, Entries) or not root.keys() & {"study", "experiments", "spec", "analyses"}:
        raise InputError(source.at(1), "expected a study, which starts with 'study: 1', or a spec, with 'spec: 1'")
    if root.keys() & {"study", "experiments"}:
        header = validated(schema.Header, root, root.at, reader.problems)
        listed = root.get(Text("experiments", root.at))
        bodies = listed if isinstance(listed, Entries) else Entries()
        if len(bodies) > _MOST_EXPERIMENTS:
            raise InputError(root.at, f"a study has at most {_MOST_EXPERIMENTS:,} experiments")
        for name, body in bodies.items():
            reader.add(name, body)
        if header:
            about = str(header.name or path.stem), str(header.description or "")
            blank = replace(blank, name=about[0], description=about[1], seed=header.seed)
    else:
        program = Compiled(path).program
        body = Entries({Text("spec", root.at): Text(path.name, root.at)})
        body.at = root.at
        reader.add(Text(_folder_name(path.stem, [REPORT, MANIFEST]), root.at), body)
        blank = replace(blank, name=program.name, description=program.description)
    if reader.problems:
        raise InputError.of(reader.problems)
    return replace(blank, seed=blank.seed if seed is None else seed, specs=reader.specs, experiments=reader.experiments)


def _folded(name: str) -> str:
    """The name as a file system sees it that tells neither capitals nor spellings of an accent apart."""
    return unicodedata.normalize("NFC", name).casefold()


def _folder_name(stem: str, taken: list[str]) -> str:
    plain = re.sub(r"[^\w .+-]+", "_", unicodedata.normalize("NFC", stem)).encode()[: _NAME_BYTES - 10]
    name = first = plain.decode(errors="ignore").strip("_ .+-") or "spec"
    for number in range(2, len(taken) + 2):
        if _folded(name) in map(_folded, taken):
            name = f"{first}-{number}"
    return name


class _Reader:
    def __init__(self, folder: Path, shards: int | None) -> None:
        self.folder, self.shards = folder, shards
        self.problems: list[Problem] = []
        self.specs: dict[str, SpecFile] = {}
        self.experiments: dict[str, Experiment] = {}
        self._compiled: dict[Path, tuple[str, Compiled] | None] = {}
        self._taken = {REPORT, MANIFEST}
        self._quiet_until = time.monotonic() + _QUIET_SECONDS

    @contextmanager
    def _noting(self, at: Place) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += [Problem(problem.place or at, problem.cause) for problem in error.problems]

    def _require(self, holds: object, at: Place, cause: str) -> None:
        if not holds:
            self.problems.append(Problem(at, cause))

    def add(self, name: Text, body: Node) -> None:
        rule = (
            f"use letters, digits, spaces and _ . + -, starting with a letter or digit, in {_NAME_BYTES} bytes at most"
        )
        is_plain = _NAME.fullmatch(name) and len(name.encode()) <= _NAME_BYTES
        self._require(is_plain, name.at, f"'{name}' cannot name a folder of results: {rule}")
        self._require(_folded(name) not in self._taken, name.at, f"'{name}' is taken in the folder of results")
        self._taken.add(_folded(name))
        entry = validated(schema.Experiment, body, name.at, self.problems)
        if not entry or not (found := self._spec(entry.spec)):
            return
        (spec, compiled), known = found, len(self.problems)
        rows, table = self._rows(entry, compiled)
        self._check_point_count(entry, len(rows.lines) if rows else 0)
        if len(self.problems) > known:
            return
        design = self._design(entry, compiled, rows.values if rows else {})
        design = replace(design, rows=rows.values, lines=rows.lines) if rows else design
        if len(self.problems) > known:
            return
        cause = f"this experiment has {design.evaluations:,} evaluations, and the limit is {_MOST_EVALUATIONS:,}"
        self._require(design.evaluations <= _MOST_EVALUATIONS, entry.at, cause)
        self._check_trade_offs(entry, design, compiled.program)
        if len(self.problems) > known:
            return
        layout = Layout(compiled.program, design)
        self._check_points(name, layout)
        pairs = [[str(output) for output in pair] for pair in entry.trade_offs]
        about = str(entry.description or "")
        shards = layout.shard_count(self.shards)
        traces = compiled.traced if design.points <= _MOST_TRACED_POINTS else []
        self.experiments[str(name)] = Experiment(spec, about, design, entry.elasticities, pairs, shards, traces, table)

    def _spec(self, written: Text) -> tuple[str, Compiled] | None:
        path = self.folder / written
        if not written.isprintable() or len(written) > 4000 or not path.is_file():
            near = (file.name for file in self.folder.glob("*.y*ml"))
            self.problems.append(Problem(written.at, f"there is no file '{path}'{suggestion(written, near)}"))
            return None
        same = path.parent.resolve() / path.name
        if same not in self._compiled:
            self._compiled[same] = None
            if time.monotonic() > self._quiet_until:
                print(printable(f"checking {path}"), file=sys.stderr, flush=True)
            with self._noting(written.at), session():
                sha256, compiled = file_hash(path), Compiled(path)
                compiled.program.validate({})
                files = (name_on_disk(path.parent, file) for file in compiled.program.files)
                data = {file: file_hash(path.parent / file) or "" for file in files}
                name = _folder_name(path.stem, list(self.specs))
                self.specs[name] = SpecFile(str(written), sha256 or "", data, dict(compiled.program.embedded))
                self._compiled[same] = name, compiled
        return self._compiled[same]

    def _rows(self, entry: schema.Experiment, compiled: Compiled) -> tuple[Rows | None, dict[str, str]]:
        """The table under `each`, and its hash."""
        if not entry.each:
            return None, {}
        from resilspec.workflows.experiments.each import read_rows

        cause = "'each' gives the points, so it cannot go with a sweep or scenarios"
        self._require(not (entry.sweep or entry.scenarios), entry.each.at, cause)
        file = name_on_disk(self.folder, entry.each)
        with self._noting(entry.each.at), session():
            sha256 = file_hash(self.folder / file) if (self.folder / file).is_file() else None
            rows = read_rows(compiled, self.folder / file, schema.MOST_ROWS, entry.each.at)
            for name in entry.fixed:
                self._require(name not in rows.values, name.at, f"the table sets '{name}', so it cannot be set as well")
            return rows, {str(file): sha256 or ""}
        return None, {}

    def _design(self, entry: schema.Experiment, compiled: Compiled, tabled: Collection[str]) -> Design:
        program = compiled.program
        fixed = self._settings(entry.fixed, compiled)
        scenarios = {str(name): self._settings(values or {}, compiled) for name, values in entry.scenarios.items()}
        sweep: dict[str, list[float]] = {}
        for name, steps in entry.sweep.items():
            with self._noting(name.at):
                sweep[str(name)] = _swept(name, steps, compiled)
        for name in (*entry.fixed, *(name for values in entry.scenarios.values() for name in values or ())):
            self._require(name not in entry.sweep, name.at, f"'{name}' is swept, so it cannot be set as well")
        uncertain = [name for name in program.uncertainties if name not in (*entry.fixed, *entry.sweep, *tabled)]
        for pair in program.correlations if entry.sensitivity else ():
            cause = f"Sobol indices need independent parameters, but '{pair[0]}' and '{pair[1]}' are correlated"
            self._require(not set(pair) <= set(uncertain), entry.place_of("sensitivity"), cause)
        if entry.samples:
            cause = f"nothing can be sampled: {entry.spec} has no parameter with an 'uncertainty' that is left free"
            self._require(uncertain, entry.place_of("samples"), cause)
        cause = "'sensitivity' needs 'samples', as in samples: 4096"
        self._require(entry.samples or not entry.sensitivity, entry.place_of("sensitivity"), cause)
        cause = f"{entry.spec} has no parameters to take elasticities in"
        self._require(program.parameters or not entry.elasticities, entry.place_of("elasticities"), cause)
        outputs = self._outputs(entry, program)
        samples = entry.samples or 0
        return Design(outputs, fixed, scenarios, sweep, samples, uncertain if samples else [], entry.sensitivity)

    def _settings(self, written: Mapping[Text, Text], compiled: Compiled) -> dict[str, float]:
        values = {}
        for name, text in written.items():
            with self._noting(name.at):
                values[str(name)] = compiled.setting(name, text)
        return values

    def _outputs(self, entry: schema.Experiment, program: Program) -> list[str]:
        usable: dict[str, list[str]] = {}
        texts = set()
        for analysis, name, output in program.outputs():
            path = f"{analysis}.{name}"
            if entry.samples and output.kind == "text":
                texts.add(path)
            else:
                usable.setdefault(analysis, []).append(path)
                usable[path] = [path]
        for name in entry.outputs or ():
            cause = f"{entry.spec} has no output '{name}'{suggestion(name, usable)}"
            self._require(name in usable, name.at, f"'{name}' is a text, so it has no mean" if name in texts else cause)
        return list(dict.fromkeys(path for name in entry.outputs or usable for path in usable.get(name, ())))

    def _check_point_count(self, entry: schema.Experiment, rows: int) -> None:
        """Counts without listing the swept values, which for a range past the limit would be slow."""
        counts = (len(steps.values or ()) or steps.count or 1 for steps in entry.sweep.values())
        points = rows or math.prod(counts) * max(1, len(entry.scenarios))
        shown = f"{points:,}" if points < 10**18 else "over 1e18"
        for applies, limit, what in (
            (True, schema.MOST_POINTS, "points"),
            (entry.samples, _MOST_SAMPLED_POINTS, "points with 'samples'"),
            (entry.elasticities, _MOST_DIFFERENTIATED_POINTS, "points with 'elasticities'"),
        ):
            cause = f"this experiment has {shown} {what}, and the limit is {limit:,}"
            self._require(not applies or points <= limit, entry.at, cause)

    def _check_trade_offs(self, entry: schema.Experiment, design: Design, program: Program) -> None:
        numbers = [quantity.name for quantity in quantities_of(program, design.outputs) if not quantity.is_text]
        for name in (name for pair in entry.trade_offs for name in pair):
            self._require(design.points > 1, entry.place_of("trade_offs"), "a trade-off needs a sweep or scenarios")
            cause = f"'{name}' is not a single number among this experiment's outputs{suggestion(name, numbers)}"
            self._require(name in numbers, name.at, cause)

    def _check_points(self, name: Text, layout: Layout) -> None:
        def validate(values: Values, size: int) -> None:
            with session():
                layout.program.validate(values)

        def validate_uncertainties(point: int, values: Values, size: int) -> None:
            Sampler(layout, DEFAULT_SEED).distributions(point)

        try:
            for block in layout.blocks:
                if block.role == "points":
                    values = layout.design.values(block.start, block.stop)
                    naming_the_point(validate, layout, block, values)
            for point in range(layout.design.points if layout.design.samples else 0):
                draw = partial(validate_uncertainties, point)
                naming_the_point(draw, layout, Block("points", point, point + 1), layout.design.at(point))
        except FailedPoint as failure:
            self.problems.append(Problem(name.at, f"'{name}' cannot be run: {failure}"))


def _swept(name: Text, steps: schema.Steps, compiled: Compiled) -> list[float]:
    if steps.values:
        values = []
        problems: list[Problem] = []
        for text in steps.values:
            try:
                values.append(compiled.setting(name, text))
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError.of(problems)
        return values
    assert steps.start is not None and steps.to is not None and steps.count
    ends = compiled.setting(name, steps.start), compiled.setting(name, steps.to)
    if steps.spacing == "log" and min(ends) <= 0:
        raise InputError(steps.at, "a range with log spacing must lie above 0")
    inner = (np.geomspace if steps.spacing == "log" else np.linspace)(*ends, steps.count)[1:-1]
    # Rounded, so that a step meant as 0.3 is that decimal, and one meant as 0 is 0.
    noise = 0 if steps.spacing == "log" else 1e-15 * max(map(abs, ends))
    return [ends[0], *(float(f"{value:.14g}") if abs(value) > noise else 0.0 for value in inner), ends[1]]
