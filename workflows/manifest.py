"""manifest.json: what a folder of results was made from, and the hash of each file in it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from resilspec.runtime.errors import InputError, Source
from resilspec.workflows.study.folder import Folder
from resilspec.workflows.study.plan import MANIFEST, Plan, file_hash

FORMAT = 1


def manifest_of(folder: Folder, plan: Plan) -> dict[str, Any]:
    """All but the report's own hash. It holds no time or machine, so the same work gives the same manifest."""
    tasks = [task for task in plan.tasks.values() if task.stage != "report"]
    stamps = {(task.stage, task.name): folder.stamp(task) or {} for task in tasks}
    files = {file: sha256 for stamp in stamps.values() for file, sha256 in stamp.get("files", {}).items()}
    specs = {
        name: {
            "path": spec.path,
            "sha256": spec.sha256,
            "data": spec.data,
            "emitted_sha256": files.get(plan.tasks["compile", name].files[0]),
            "audit": stamps["audit", name].get("summary"),
        }
        for name, spec in plan.specs.items()
    }
    experiments = {
        name: {
            "spec": each.spec,
            "points": each.design.points,
            "samples": each.design.samples,
            "notes": stamps["tables", name].get("notes", []),
            "warnings": stamps["tables", name].get("warnings", []),
        }
        for name, each in plan.experiments.items()
    }
    return {
        "format": FORMAT,
        "complete": all(stamps.values()),
        "failures": [f"{task.label} failed: {cause}" for task in tasks if (cause := folder.failure(task))],
        "study": {"name": plan.name, "path": Path(plan.path).name, "sha256": plan.sha256},
        "seed": plan.seed,
        "compiler_sha256": plan.product,
        "versions": plan.versions,
        "specs": specs,
        "experiments": experiments,
        "files": files,
    }


def read_manifest(root: Path) -> dict[str, Any]:
    source = Source(root / MANIFEST)
    try:
        manifest: dict[str, Any] = json.loads(source.path.read_bytes())
    except OSError as error:
        raise InputError(source.at(1), f"cannot read the file: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        place = source.at(getattr(error, "lineno", 1), getattr(error, "colno", 1))
        raise InputError(place, f"this is not valid JSON: {getattr(error, 'msg', error)}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(source.at(1), f"this is not a manifest of format {FORMAT}, which this release reads")
    try:
        is_inside = [not Path(file).is_absolute() and ".." not in Path(file).parts for file in manifest["files"].keys()]  # noqa: SIM118
        is_whole = all(is_inside) and "complete" in manifest and input_hashes(manifest, root)
    except (KeyError, TypeError, AttributeError):
        is_whole = False
    if not is_whole:
        raise InputError(
            source.at(1), "this manifest is damaged: an entry is missing, or names a file outside its folder"
        )
    return manifest


def input_hashes(manifest: dict[str, Any], study: Path) -> dict[Path, str]:
    """The study, its specs and their data, given where the study is now."""
    hashes = {study: manifest["study"]["sha256"]}
    for spec in manifest["specs"].values():
        path = study.parent / spec["path"]
        hashes |= {path: spec["sha256"]} | {path.parent / file: sha256 for file, sha256 in spec["data"].items()}
    return hashes


def differences(hashes: dict[Path, str]) -> Iterator[str]:
    for path, sha256 in hashes.items():
        if (found := file_hash(path)) != sha256:
            yield f"{path}: " + ("differs from the manifest" if found else "is missing")
