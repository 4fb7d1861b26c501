"""Joins the sections and the audits into the report, and writes the manifest."""

import json

from resilspec.compiler.audit.render import STYLE
from resilspec.workflows.manifest import manifest_of
from resilspec.workflows.report.markup import rendered
from resilspec.workflows.study.folder import Folder
from resilspec.workflows.study.plan import MANIFEST, REPORT, Plan, file_hash


def write_report(folder: Folder, plan: Plan) -> None:
    """Of what is finished, which after a failure is not everything."""
    folder.remove_stale_tables(plan)
    stamps = {which: folder.stamp(task) for which, task in plan.tasks.items()}
    manifest = manifest_of(folder, plan)
    page = rendered("report.html.j2", plan=plan, manifest=manifest, stamps=stamps, audit_style=STYLE)
    folder.write(folder.root / REPORT, page)
    manifest["files"][REPORT] = file_hash(folder.root / REPORT)
    folder.write(folder.root / MANIFEST, json.dumps(manifest, indent=2) + "\n")
