"""A shard on disk: its blocks' matrices one after another, and a note of its texts and warnings.

Nothing here holds more than one block, or one column of one point's samples.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from resilspec.runtime.kernels import Floats
from resilspec.workflows.experiments.evaluation import Evaluator, first_warnings
from resilspec.workflows.experiments.layout import Block, Column, Layout, Role
from resilspec.workflows.experiments.sampling import Sampler

_FLOAT = np.dtype("<f8")


def write_shard(path: Path, layout: Layout, seed: int, index: int, count: int) -> None:
    sampler, evaluator = Sampler(layout, seed), Evaluator(layout, seed)
    with path.open("wb") as file:
        for block in layout.shard(index, count):
            file.write(evaluator.matrix(block, sampler.values(block)).astype(_FLOAT, copy=False).data)
        file.write(json.dumps({"texts": list(evaluator.texts), "warnings": evaluator.warnings}).encode())


class Shards:
    def __init__(self, folder: Path, layout: Layout, count: int) -> None:
        self.layout = layout
        self._places: dict[Block, tuple[Path, int]] = {}
        self._runs: dict[tuple[Role, int, int | None], list[Block]] = {}
        self._texts: dict[Path, list[str]] = {}
        warnings = []
        for index in range(count):
            path, offset = folder / str(index), 0
            for block in layout.shard(index, count):
                self._places[block] = path, offset
                self._runs.setdefault((block.role, block.point, block.swapped), []).append(block)
                offset += len(layout.columns[block.role]) * block.size * _FLOAT.itemsize
            with path.open("rb") as file:
                file.seek(offset)
                note = json.load(file)
            self._texts[path] = note["texts"]
            warnings += note["warnings"]
        self.warnings = first_warnings(warnings)

    def matrices(self, role: Role) -> Iterator[tuple[Block, Floats]]:
        rows = len(self.layout.columns[role])
        for block, (path, offset) in self._places.items():
            if block.role == role:
                yield block, np.fromfile(path, _FLOAT, rows * block.size, offset=offset).reshape(rows, block.size)

    def texts(self, block: Block) -> list[str]:
        return self._texts[self._places[block][0]]

    def column(self, role: Role, column: Column, point: int = 0, swapped: int | None = None) -> Floats:
        blocks, row = self._runs[role, point, swapped], self.layout.columns[role][column]
        whole = np.empty(blocks[-1].stop)
        for block in blocks:
            path, offset = self._places[block]
            offset += row * block.size * _FLOAT.itemsize
            whole[block.start : block.stop] = np.fromfile(path, _FLOAT, block.size, offset=offset)
        return whole
