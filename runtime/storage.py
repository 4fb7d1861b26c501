"""Writing files whole, and the cache of what was compiled."""

import hashlib
import os
import secrets
from contextlib import suppress
from functools import cache
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def write_atomically(path: Path, content: bytes | str) -> None:
    """A reader finds the old file or the new one, never a part of either."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def digest(*parts: bytes | str) -> str:
    whole = hashlib.sha256()
    for part in parts:
        whole.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return whole.hexdigest()


def file_hash(path: Path) -> str | None:
    """Returns the SHA-256 of a file, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


@cache
def folder_digest(folder: Path) -> str:
    """A hash of a package's files, which changes with any edit, released or not."""
    parts: list[str | bytes] = []
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name != "__pycache__" and (entry.is_dir() or entry.is_file()):
            parts += entry.name, folder_digest(Path(entry)) if entry.is_dir() else Path(entry).read_bytes()
    return digest(*parts)


def runtime_digest() -> str:
    return folder_digest(Path(__file__).parent)


def cache_folder() -> Path:
    if chosen := os.environ.get("RESILSPEC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "resilspec"


def cached(key: str) -> bytes | None:
    """What was kept under the key, unless it is absent, damaged, or was kept under another key."""
    try:
        stored = (cache_folder() / key).read_bytes()
    except (OSError, RuntimeError):
        return None
    content = stored[_DIGEST_BYTES:]
    return content if stored[:_DIGEST_BYTES] == bytes.fromhex(digest(key, content)) else None


def keep(key: str, content: bytes) -> None:
    """A cache that cannot be written only costs time."""
    with suppress(OSError, RuntimeError):
        write_atomically(cache_folder() / key, bytes.fromhex(digest(key, content)) + content)
