"""Joins the sections and the audits into the report, and writes the manifest."""

import json
import re
from pathlib import Path

from resilspec.compiler.page import STYLE
from resilspec.runtime.storage import file_hash
from resilspec.workflows.manifest import FORMAT, Manifest, Spec
from resilspec.workflows.report.markup import rendered
from resilspec.workflows.study.folder import Facts, Folder
from resilspec.workflows.study.plan import MANIFEST, REPORT, Plan


def write_report(folder: Folder, plan: Plan) -> None:
    """Writes the report and the manifest of what is finished, which after a failure is not everything."""
    folder.remove_stale_tables(plan)
    folder.forget_other_plans(plan)
    stamps = {which: folder.stamp(task) for which, task in plan.tasks.items()}
    manifest = _manifest(folder, plan)
    page = rendered(
        "report.html.j2", plan=plan, manifest=manifest, stamps=stamps, distinct=_distinct, audit_style=STYLE
    )
    folder.write(folder.root / REPORT, page)
    manifest["files"][REPORT] = file_hash(folder.root / REPORT) or ""
    folder.write(folder.root / MANIFEST, json.dumps(manifest, indent=2) + "\n")


def _distinct(warnings: list[str]) -> list[str]:
    """Returns the first of each set of warnings from one place that differ only in their numbers."""
    first: dict[tuple[str, str], str] = {}
    for warning in warnings:
        place, _, cause = warning.partition(": ")
        first.setdefault((place, re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "", cause)), warning)
    return list(first.values())


def _manifest(folder: Folder, plan: Plan) -> Manifest:
    """The manifest, but for the report's hash. It names no time or machine, so the same work gives the same one."""
    tasks = [task for task in plan.tasks.values() if task.stage != "report"]
    stamps = {(task.stage, task.name): folder.stamp(task) or Facts() for task in tasks}
    files = {file: sha256 for stamp in stamps.values() for file, sha256 in stamp.get("files", {}).items()}
    specs: dict[str, Spec] = {
        name: {
            "path": spec.path,
            "sha256": spec.sha256,
            "data": spec.data,
            "emitted_sha256": files.get(plan.tasks["compile", name].files[0]),
            "audit": stamps["audit", name].get("summary"),
        }
        for name, spec in plan.specs.items()
    }
    experiments: dict[str, dict[str, object]] = {
        name: {
            "spec": each.spec,
            "points": each.design.points,
            "samples": each.design.samples,
            **({"table": each.table} if each.table else {}),
            "notes": stamps["tables", name].get("notes", []),
            "warnings": stamps["tables", name].get("warnings", []),
        }
        for name, each in plan.experiments.items()
    }
    return {
        "format": FORMAT,
        "complete": all(stamps.values()),
        "failures": [str(failure) for failure in folder.failures(plan) if failure.task in tasks],
        "study": {"name": plan.name, "path": Path(plan.path).name, "sha256": plan.sha256},
        "seed": plan.seed,
        "compiler_sha256": plan.product,
        "versions": plan.versions,
        "specs": specs,
        "experiments": experiments,
        "files": files,
    }
