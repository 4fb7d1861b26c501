"""Starts Snakemake on a prepared folder, and shows how far it has come."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from resilspec.runtime.errors import printable
from resilspec.workflows import SNAKEFILE
from resilspec.workflows.study.folder import Folder
from resilspec.workflows.study.plan import Plan

_POLL_SECONDS = 0.25
_QUIET_SECONDS = 30
_GRACE_SECONDS = 5
# The folder's own lock and stamps stand in for Snakemake's lock and records, which a kill can leave stale.
_OPTIONS = ("--nolock", "--rerun-incomplete", "--keep-going", "--rerun-triggers", "mtime", "--scheduler", "greedy")


def profile_path(name: str) -> str:
    """The user's profile of that name if there is one, and otherwise the shipped one."""
    home = Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser()
    places = (Path(), home / "snakemake", Path("/etc/xdg/snakemake"))
    shipped = {folder.name: folder for folder in Path(SNAKEFILE).with_name("profiles").iterdir()}
    is_users = name not in shipped or any(any((place / name).glob("*.yaml")) for place in places)
    return name if is_users else str(shipped[name])


def run_snakemake(folder: Folder, plan: Plan, lock: BinaryIO, arguments: Sequence[str], verbose: bool) -> int:
    """Snakemake shares the lock, so the folder stays locked if it outlives this process."""
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", SNAKEFILE]
    command += ["--config", "out=.", "prepared=True", *_OPTIONS, "--directory", str(folder.root.resolve()), *arguments]
    progress = _Progress(folder, plan)
    # Jobs start in the result folder, where a relative path would mean something else.
    environment = dict(os.environ)
    if cache := environment.get("RESILSPEC_CACHE"):
        environment["RESILSPEC_CACHE"] = str(Path(cache).absolute())
    with folder.log.open("wb") as log, _interruptible():
        output = None if verbose else log
        with subprocess.Popen(
            command, stdout=output, stderr=output, env=environment, pass_fds=[lock.fileno()]
        ) as child:
            try:
                while child.returncode is None:
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(_POLL_SECONDS)
                    if not verbose:
                        progress.show()
            except BaseException:
                _stop(child)
                raise
    return child.returncode


@contextmanager
def _interruptible() -> Iterator[None]:
    """SIGINT too, since a shell's background job ignores it, and Snakemake would inherit that."""
    usual = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


def _stop(child: subprocess.Popen[bytes]) -> None:
    """Interrupted, Snakemake cancels its jobs. Ctrl-C reaches it by itself, and a second would cut that short."""
    try:
        child.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        child.send_signal(signal.SIGINT)
        child.wait()


class _Progress:
    """Read from the files that jobs leave, which works with any executor."""

    def __init__(self, folder: Folder, plan: Plan) -> None:
        self._waiting: dict[Path, tuple[str, Path]] = {}
        for task in plan.tasks.values():
            stamp = folder.stamp_path(task.stage, task.name)
            count = plan.experiments[task.name].shards if task.stage == "tables" else 0
            for shard in range(count if count > 1 else 0):
                label = f"{task.label}, shard {shard + 1} of {count}"
                self._waiting[folder.shards_path(plan, task.name) / str(shard)] = label, stamp
            self._waiting[stamp] = task.label, stamp
        self._take_finished()
        self._total = len(self._waiting)
        self._start = self._last = time.monotonic()

    def _take_finished(self) -> list[str]:
        finished = [path for path, (_, stamp) in self._waiting.items() if path.exists() or stamp.exists()]
        return [self._waiting.pop(path)[0] for path in finished]

    def show(self) -> None:
        before = self._total - len(self._waiting)
        for count, label in enumerate(self._take_finished(), before + 1):
            self._say(count, label)
        if time.monotonic() - self._last > _QUIET_SECONDS:
            self._say(before, "still working")

    def _say(self, count: int, text: str) -> None:
        self._last = time.monotonic()
        minutes, seconds = divmod(int(self._last - self._start), 60)
        line = f"[{count:>{len(str(self._total))}}/{self._total}] {minutes}:{seconds:02} {text}"
        print(printable(line), file=sys.stderr, flush=True)
