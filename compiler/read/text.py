"""A spec's or a study's bytes as text."""

import codecs
from pathlib import Path

from resilspec.compiler import limits
from resilspec.runtime.errors import InputError, Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_source(path: str | Path) -> Source:
    start = Source(path).at(1)
    try:
        with Path(path).open("rb") as file:
            content = file.read(limits.SPEC_BYTES + 1)
    except OSError as error:
        raise InputError(start, f"cannot read the file: {error.strerror}") from None
    if len(content) > limits.SPEC_BYTES:
        raise InputError(start, f"the file is larger than the limit of {limits.SPEC_BYTES:,} bytes")
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(start.source.at(line), f"this is not valid {encoding.upper()} text") from None
        # What Windows editors write. A wrong guess can only garble descriptions or fail to match a name.
        text = content.decode("cp1252", "replace")
    return Source(path, text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").split("\n"))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if content[0:4:2] == b"\0\0" else "utf-8"
