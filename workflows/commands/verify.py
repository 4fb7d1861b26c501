"""Check a folder of results against its manifest."""

import argparse
import sys
from pathlib import Path

from resilspec.runtime.errors import printable

EXAMPLES = """\
  resilspec verify results
  resilspec verify results --study study.yaml     # and are these the inputs that made it?"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="a folder that 'resilspec run' wrote")
    parser.add_argument("--study", metavar="FILE", type=Path, help="check this study, its specs and their data too")


def execute(options: argparse.Namespace) -> int:
    from resilspec.workflows.manifest import differences, input_hashes, read_manifest

    manifest = read_manifest(options.folder)
    hashes = {options.folder / file: sha256 for file, sha256 in manifest["files"].items()}
    if options.study:
        hashes |= input_hashes(manifest, options.study)
    faults = list(differences(hashes))
    if not manifest["complete"]:
        faults.append(f"{options.folder}: the run that wrote this did not finish every experiment")
    for fault in faults:
        print(printable(fault), file=sys.stderr)
    if not faults:
        print(printable(f"{options.folder}: all {len(hashes)} files match the manifest"))
    return 1 if faults else 0
