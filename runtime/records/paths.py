"""Files whose names look like the one in a spec, but are stored with other characters."""

import unicodedata
from contextlib import suppress
from pathlib import Path


def name_on_disk(folder: Path, written: str) -> str:
    """Returns the path under `folder` as the file system spells it, or `written` if no single file matches.

    A spec is read with composed accents and plain spaces. macOS and browsers often save names with neither.
    """
    found = Path()
    with suppress(OSError):
        if (folder / written).exists():
            return written
        for part in Path(written).parts:
            alike = [part]
            if not (folder / found / part).exists():
                alike = [path.name for path in (folder / found).iterdir() if _as_seen(path.name) == _as_seen(part)]
            if len(alike) != 1:
                return written
            found /= alike[0]
        return str(found)
    return written


def _as_seen(name: str) -> str:
    composed = unicodedata.normalize("NFC", name)
    return "".join(" " if unicodedata.category(c) == "Zs" else c for c in composed if unicodedata.category(c) != "Cf")
