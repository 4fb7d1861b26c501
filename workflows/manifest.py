"""manifest.json: what a folder of results was made from, and the hash of each file in it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict

from resilspec.runtime.errors import InputError, Source
from resilspec.runtime.storage import file_hash
from resilspec.workflows.study.plan import AUDIT, MANIFEST, MODULE, REPORT

FORMAT = 1


class Study(TypedDict):
    name: str
    path: str
    sha256: str


class Spec(TypedDict):
    path: str
    sha256: str
    data: dict[str, str]
    emitted_sha256: str | None
    audit: str | None


class Manifest(TypedDict):
    format: int
    complete: bool
    failures: list[str]
    study: Study
    seed: int
    compiler_sha256: str
    versions: dict[str, str]
    specs: dict[str, Spec]
    experiments: dict[str, dict[str, object]]
    files: dict[str, str]


def read_manifest(root: Path) -> Manifest:
    source = Source(root / MANIFEST)
    try:
        manifest: Manifest = json.loads(source.path.read_bytes())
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


def files_of_run(root: Path) -> set[str]:
    """The files that the folder's manifest shows to be resilspec's: none, if it has no sound manifest."""
    try:
        manifest = read_manifest(root)
    except InputError:
        return set()
    # The page of an audit that failed is written, but has no hash.
    of_specs = (file.format(name) for name in manifest["specs"] for file in (MODULE, AUDIT))
    return {*manifest["files"], *of_specs, REPORT, MANIFEST}


def input_hashes(manifest: Manifest, study: Path) -> dict[Path, str]:
    """The hash of the study, and of each spec and data file, given where the study is now."""
    hashes = {study: manifest["study"]["sha256"]}
    for spec in manifest["specs"].values():
        path = study.parent / spec["path"]
        hashes |= {path: spec["sha256"]} | {path.parent / file: sha256 for file, sha256 in spec["data"].items()}
    return hashes


def differences(hashes: dict[Path, str]) -> Iterator[str]:
    for path, sha256 in hashes.items():
        if (found := file_hash(path)) != sha256:
            yield f"{path}: " + ("differs from the manifest" if found else "is missing")
