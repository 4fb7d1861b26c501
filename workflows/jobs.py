"""What each of the Snakefile's rules runs: `python -m resilspec.workflows.jobs FOLDER STAGE NAME KEY [SHARD]`.

Each stage imports what it needs only when it runs, since a study may have hundreds of jobs.
"""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from resilspec.compiler.compiled import Compiled
from resilspec.runtime.errors import InputError, printable
from resilspec.runtime.session import session
from resilspec.workflows.cli import start
from resilspec.workflows.experiments.evaluation import FailedPoint, cause_of, located
from resilspec.workflows.experiments.layout import Layout
from resilspec.workflows.experiments.shards import Shards, write_shard
from resilspec.workflows.study import audits
from resilspec.workflows.study.folder import Facts, Failure, Folder
from resilspec.workflows.study.plan import Experiment, Plan, Task


class JobError(Exception):
    """A job cannot go on, for a reason that its message tells the user."""


@dataclass(frozen=True)
class _Job:
    folder: Folder
    plan: Plan
    task: Task

    @property
    def experiment(self) -> Experiment:
        return self.plan.experiments[self.task.name]

    @property
    def spec(self) -> str:
        return self.task.name if self.task.stage in ("compile", "audit") else self.experiment.spec

    def check_inputs(self) -> None:
        for path in self.plan.changed_inputs(self.spec):
            raise JobError(f"{path} changed during the run: run the study again")

    def compiled(self) -> Compiled:
        """The spec with the module in the result folder, so that what was audited is what runs."""
        self.check_inputs()
        module = self.folder.root / self.plan.tasks["compile", self.spec].files[0]
        return Compiled(self.plan.spec_path(self.spec), module.read_text(encoding="utf-8"))

    def destination(self, name: str) -> AbstractContextManager[Path]:
        return self.folder.replacing(self.folder.root / self.task.name / name)

    def write_only_file(self, text: str) -> None:
        self.folder.write(self.folder.root / self.task.files[0], text)


def _compile(job: _Job) -> Facts:
    compiled = Compiled(job.plan.spec_path(job.spec))
    text = compiled.text_for((job.folder.root / job.task.files[0]).parent) if compiled.program.files else compiled.text
    job.check_inputs()
    job.write_only_file(text)
    return {}


def _audit(job: _Job) -> Facts:
    compiled = job.compiled()
    if earlier := audits.recorded(job.plan, job.spec, compiled.text):
        job.write_only_file(earlier[0])
        return earlier[1]
    from resilspec.compiler.audit import audit
    from resilspec.compiler.audit.render import html_fragment, render

    found = audit(compiled, job.plan.seed)
    job.write_only_file(page := render(found, ".html"))
    if found.failures:
        # It may be the module that is at fault, and the audit has then renewed the cache.
        job.folder.stamp_path("compile", job.spec).unlink(missing_ok=True)
        raise JobError("; ".join(found.failures) + f". See {job.task.files[0]}")
    facts: Facts = {"title": found.name, "summary": found.summary, "html": html_fragment(found, job.spec)}
    job.check_inputs()
    audits.record(job.plan, job.spec, compiled.text, page, facts)
    return facts


def _evaluate(job: _Job, shard: int) -> None:
    layout = Layout(job.compiled().program, job.experiment.design)
    with job.folder.replacing(job.folder.shards_path(job.plan, job.task.name) / str(shard)) as path:
        write_shard(path, layout, job.plan.seed, shard, job.experiment.shards)
        job.check_inputs()


def _tables(job: _Job) -> Facts:
    from resilspec.workflows.experiments.each import read_rows
    from resilspec.workflows.experiments.tables import write_each, write_tables
    from resilspec.workflows.experiments.traces import write_experiment_traces

    compiled, design = job.compiled(), job.experiment.design
    write_experiment_traces(job.destination, compiled, job.experiment.traces, design, job.plan.seed)
    layout = Layout(compiled.program, design)
    shards = Shards(job.folder.shards_path(job.plan, job.task.name), layout, job.experiment.shards)
    notes, warnings = write_tables(job.destination, shards), shards.warnings
    for file in job.experiment.table:
        with session() as reading:
            rows = read_rows(compiled, Path(job.plan.path).parent / file)
        write_each(job.destination, shards, rows)
        notes.append(f"{file} has {rows.summary}")
        warnings = [*warnings, *map(located, reading.warnings)]
    return {"notes": notes, "warnings": [f"{place}: {cause}" if place else cause for place, cause in warnings]}


def _elasticities(job: _Job) -> Facts:
    from resilspec.workflows.experiments.elasticities import elasticities
    from resilspec.workflows.experiments.frames import write_table

    write_table(job.destination, "elasticities", elasticities(job.compiled(), job.experiment.design, job.plan.seed))
    return {}


def _section(job: _Job) -> Facts:
    from resilspec.workflows.report.section import section_html

    html, findings = section_html(job.compiled(), job.experiment, job.plan.seed, job.folder.root / job.task.name)
    return {"html": html, "findings": findings}


def _report(job: _Job) -> Facts:
    from resilspec.workflows.report.page import write_report

    write_report(job.folder, job.plan)
    return {}


_STAGES: dict[str, Callable[[_Job], Facts]] = {
    "compile": _compile,
    "audit": _audit,
    "tables": _tables,
    "elasticities": _elasticities,
    "section": _section,
    "report": _report,
}


def main(root: str, stage: str, name: str, key: str, shard: str | None = None) -> int:
    folder = Folder(root)
    plan = folder.plan()
    task = plan.tasks.get((stage, name)) if plan else None
    if not plan or not task or task.key != key:
        print(
            printable(f"{name}: the study, or resilspec, is not as it was when this job was planned"), file=sys.stderr
        )
        return 1
    job = _Job(folder, plan, task)
    try:
        if shard is None:
            folder.finish(task, _STAGES[stage](job))
        else:
            _evaluate(job, int(shard))
    except (JobError, FailedPoint) as error:
        failure = Failure(task, str(error), is_bad_input=False)
    except Exception as error:
        if not isinstance(error, InputError):
            traceback.print_exc()
        is_bad_input = isinstance(error, InputError) and stage in ("compile", "audit")
        failure = Failure(task, cause_of(error), is_bad_input)
    else:
        return 0
    print(printable(str(failure)), file=sys.stderr)
    folder.fail(failure, int(shard or 0))
    return 1


def isolate() -> None:
    """Sets the environment of jobs. Call it before Numba, polars or Matplotlib loads."""
    # Snakemake gives a job one core; and one thread writes a Parquet file the same way every time.
    os.environ.update(NUMBA_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    os.environ.pop("MPLBACKEND", None)  # Figures need none, and Matplotlib will not load if it lacks the one named.


if __name__ == "__main__":
    isolate()
    start(lambda: main(*sys.argv[1:]))
