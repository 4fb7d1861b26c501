"""A folder of results: whose it is, who is writing in it, and what is done."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TypedDict, cast

from resilspec.runtime.errors import InputError, printable
from resilspec.runtime.storage import digest, file_hash, write_atomically
from resilspec.workflows.manifest import files_of_run
from resilspec.workflows.study.plan import Plan, Task

WORK = ".resilspec"


class Facts(TypedDict, total=False):
    """What a task records for later ones. Its stamp adds `key` and `files`."""

    key: str
    files: dict[str, str]
    """The hash of each that it wrote."""
    title: str
    summary: str
    html: str
    findings: str
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Failure:
    task: Task
    cause: str
    is_bad_input: bool
    """Whether the fault is in the spec or its data, so that `eval` refuses it too."""

    def __str__(self) -> str:
        what = f"spec {self.task.name} cannot be evaluated" if self.is_bad_input else f"{self.task.label} failed"
        return f"{what}: {self.cause}"


class Folder:
    def __init__(self, root: str | Path) -> None:
        self.root = Path(root)
        self.work = self.root / WORK
        self.log = self.work / "snakemake.log"

    # Ownership

    def check_ours(self) -> None:
        if self.root.exists() and not self.root.is_dir():
            raise InputError(None, f"{self.root}: this is a file, and results need a folder")
        names = {entry.name for entry in self.root.iterdir()} if self.root.is_dir() else set()
        if WORK not in names and names - {".snakemake"} and not files_of_run(self.root):
            cause = "resilspec did not make this folder and it is not empty: choose a new or an empty one"
            raise InputError(None, f"{self.root}: {cause}")

    def lock(self) -> BinaryIO:
        """Waits for any other run. The lock ends with the last process that has the file open, however it ends."""
        import fcntl

        self.work.mkdir(parents=True, exist_ok=True)
        file = (self.work / "lock").open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(printable(f"{self.root}: waiting for another run in this folder to end"), file=sys.stderr, flush=True)
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            cause = "this file system has no locks, so start only one run at a time"
            print(printable(f"{self.root}: warning: {cause}"), file=sys.stderr)
        return file

    def adopt(self, plan: Plan) -> None:
        """Makes this the folder's plan. It may be for a dry run, so no work is lost. Call it with the lock held."""
        claimed = self._claimed()
        for path in (self.root / file for file in sorted(plan.files - claimed)):
            in_the_way = [p for p in (path.parent, path.parent.parent) if p.is_file()] + [path] * os.path.lexists(path)
            if in_the_way:
                raise InputError(
                    None, f"{in_the_way[0]}: resilspec did not write this file, so it will not overwrite it"
                )
        if _read_json(self.work / "claimed.json") != sorted(plan.files | claimed):
            write_atomically(self.work / "claimed.json", json.dumps(sorted(plan.files | claimed)))
        if plan != self.plan():
            write_atomically(self.work / "plan.json", plan.as_json())
        for task in plan.tasks.values():
            self._choose_stamp(task)
        for folder in ("partial", "failed"):
            shutil.rmtree(self.work / folder, ignore_errors=True)

    def _claimed(self) -> set[str]:
        """The files that runs have written or set out to write. If that list is lost, other records restore it."""
        listed = _read_json(self.work / "claimed.json")
        if isinstance(listed, list) and all(isinstance(file, str) for file in listed):
            return set(listed)
        stamps, earlier = map(_read_json, self.work.glob("done/*/*.json")), self.plan()
        finished = {file for stamp in stamps if isinstance(stamp, dict) for file in stamp.get("files", ())}
        return finished | files_of_run(self.root) | (earlier.files if earlier else set())

    def _choose_stamp(self, task: Task) -> None:
        """Leaves a stamp in the task's place only if the task is done. One of another plan is set aside."""
        path, aside = self.stamp_path(task.stage, task.name), self.work / "aside" / task.stage / task.name
        found = _read_json(path)
        if isinstance(found, dict) and found.get("key") != task.key:
            aside.mkdir(parents=True, exist_ok=True)
            path.replace(aside / digest(str(found.get("key"))))
        with suppress(FileNotFoundError):
            (aside / digest(task.key)).replace(path)
        stamp = self.stamp(task)
        if not stamp or any(file_hash(self.root / file) != sha256 for file, sha256 in stamp["files"].items()):
            path.unlink(missing_ok=True)

    def forget_other_plans(self, plan: Plan) -> None:
        needed = {self.shards_path(plan, name) for name in plan.experiments}
        for folder in {*self.work.glob("shards/*/*"), self.work / "aside"} - needed:
            shutil.rmtree(folder, ignore_errors=True)

    def plan(self) -> Plan | None:
        with suppress(OSError, ValueError, TypeError, KeyError):
            return Plan.from_json((self.work / "plan.json").read_text(encoding="utf-8"))
        return None

    # Writing

    @contextmanager
    def replacing(self, path: Path) -> Iterator[Path]:
        """Yields a path to write to, which takes the other's place once it is whole."""
        partial = self.work / "partial" / secrets.token_hex(8)
        partial.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def write(self, path: Path, text: str) -> None:
        with self.replacing(path) as partial:
            partial.write_bytes(text.encode(errors="backslashreplace"))

    def remove_stale_tables(self, plan: Plan) -> None:
        """Deletes the tables that an earlier study left in the folder of one of these experiments."""
        claimed = self._claimed()
        current = {file for task in plan.tasks.values() if self.stamp(task) for file in task.files}
        stale = {file for file in claimed - current if Path(file).parts[0] in plan.experiments}
        for file in stale:
            (self.root / file).unlink(missing_ok=True)
        self.write(self.work / "claimed.json", json.dumps(sorted(claimed - (stale - plan.files))))

    # What is done

    def shards_path(self, plan: Plan, name: str) -> Path:
        return self.work / "shards" / name / f"{plan.tasks['tables', name].key}-{plan.experiments[name].shards}"

    def stamp_path(self, stage: str, name: str) -> Path:
        return self.work / "done" / stage / f"{name}.json"

    def stamp(self, task: Task) -> Facts | None:
        """What a finished task recorded, or None if it is not finished."""
        stamp = _read_json(self.stamp_path(task.stage, task.name))
        return cast(Facts, stamp) if isinstance(stamp, dict) and stamp.get("key") == task.key else None

    def finish(self, task: Task, facts: Facts) -> None:
        files = {file: sha256 for file in task.files if (sha256 := file_hash(self.root / file))}
        self.write(self.stamp_path(task.stage, task.name), json.dumps(Facts(key=task.key, files=files) | facts))

    def fail(self, failure: Failure, shard: int) -> None:
        note = json.dumps([failure.cause, failure.is_bad_input])
        self.write(self.work / "failed" / failure.task.stage / failure.task.name / f"{shard:06}", note)

    def failures(self, plan: Plan) -> Iterator[Failure]:
        """Why each task failed in this run. Of an experiment's shards, only the first that failed is given."""
        for task in plan.tasks.values():
            notes = sorted((self.work / "failed" / task.stage / task.name).glob("*"))
            if notes and not self.stamp(task):
                yield Failure(task, *json.loads(notes[0].read_bytes()))


def _read_json(path: Path) -> object:
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return None
