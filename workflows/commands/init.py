"""Make a starter project that runs at once."""

import argparse
import os
import shlex
from pathlib import Path

from resilspec.runtime.errors import InputError
from resilspec.runtime.storage import write_atomically
from resilspec.workflows.commands.schema import schema_text

EXAMPLES = "  resilspec init waterworks"
_STARTER = Path(__file__).parents[1] / "starter"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to put it; no file there is overwritten")


def execute(options: argparse.Namespace) -> int:
    files = {path.name: path.read_bytes() for path in sorted(_STARTER.iterdir()) if path.is_file()}
    files["resilspec.schema.json"] = schema_text().encode()
    if taken := [name for name in files if os.path.lexists(options.folder / name)]:
        raise InputError(None, f"{options.folder}: it already holds {', '.join(taken)}, so nothing was written")
    for name, content in files.items():
        write_atomically(options.folder / name, content)
    print(f"Wrote {', '.join(files)}. Next:\n  cd {shlex.quote(str(options.folder))}")
    print("  resilspec eval main_break.yaml\n  resilspec run study.yaml --out results")
    return 0
