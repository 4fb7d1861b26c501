"""The paths and commands that the Snakefile's rules are made of."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from resilspec.runtime.errors import InputError
from resilspec.workflows.study.folder import Folder
from resilspec.workflows.study.plan import Plan
from resilspec.workflows.study.preparation import prepare

_locks: dict[Path, BinaryIO] = {}
"""Held until Snakemake ends."""


class Wiring:
    def __init__(self, folder: Folder, plan: Plan) -> None:
        self._folder, self._plan = folder, plan
        self.shard = str(folder.work / "shards" / "{name}" / "{batch}" / "{shard}")
        self.experiment_pattern = "|".join(map(re.escape, plan.experiments))

    @classmethod
    def from_config(cls, config: Mapping[str, Any], is_main_process: bool, is_dry_run: bool) -> Wiring:
        """After `resilspec run`, and in a job on a cluster, the plan in the folder is taken as it is."""
        folder = Folder(os.path.normpath(str(config.get("out", "results"))))
        try:
            if {"{", "}"} & set(str(folder.root)):
                raise InputError(None, "Snakemake reads braces in 'out' as a wildcard: give that folder as --directory")
            if "study" in config and is_main_process:
                if folder.root.resolve() in _locks:
                    raise InputError(None, f"{folder.root}: two studies cannot share a folder: give each its own 'out'")
                seed, shards = _whole(config, "seed", 0), _whole(config, "shards", 1)
                plan, _locks[folder.root.resolve()] = prepare(Path(str(config["study"])), folder, seed, shards)
                if not is_dry_run:  # A user's rule may ask for a table alone, and must not get an old one.
                    folder.remove_stale_tables(plan)
                return cls(folder, plan)
            if not (earlier := folder.plan()) or (is_main_process and not config.get("prepared")):
                raise InputError(None, "name a study or a spec, as in: --config study=study.yaml out=results")
            return cls(folder, earlier)
        except InputError as error:
            print(error, file=sys.stderr)
            raise SystemExit(2) from None

    def public(self, pattern: str) -> str:
        return str(self._folder.root / pattern)

    def stamp(self, stage: str, name: str = "{name}") -> str:
        return str(self._folder.stamp_path(stage, name))

    def stamps(self) -> list[str]:
        return [self.stamp(stage, name) for stage, name in self._plan.tasks if stage != "report"]

    def report_files(self) -> list[str]:
        return [*map(self.public, self._plan.tasks["report", "study"].files), self.stamp("report", "study")]

    def job(self, stage: str) -> Callable[[Any], list[str]]:
        """The command's words. They hold the task's key, so Snakemake sees any change in what it depends on."""

        def words(wildcards: Any) -> list[str]:
            task = self._plan.tasks[stage, wildcards.get("name", "study")]
            program = [sys.executable, "-P", "-m", "resilspec.workflows.jobs"]
            return [*program, str(self._folder.root), stage, task.name, task.key]

        return words

    def audit_of(self, wildcards: Any) -> str:
        return self.stamp("audit", self._plan.experiments[wildcards.name].spec)

    def shards_of(self, wildcards: Any) -> list[str]:
        folder = self._folder.shards_path(self._plan, wildcards.name)
        return [str(folder / str(shard)) for shard in range(self._plan.experiments[wildcards.name].shards)]

    def tables_of(self, wildcards: Any) -> list[str]:
        stages = (stage for stage in ("tables", "elasticities") if (stage, wildcards.name) in self._plan.tasks)
        return [self.stamp(stage, wildcards.name) for stage in stages]


def _whole(config: Mapping[str, Any], key: str, least: int) -> int | None:
    if key not in config:
        return None
    if not re.fullmatch(r"[0-9]{1,30}", str(config[key])) or int(config[key]) < least:
        raise InputError(None, f"'{key}' must be a whole number, {least} or more, not {config[key]!r}")
    return int(config[key])
