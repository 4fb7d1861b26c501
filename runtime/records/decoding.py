"""A text file's bytes as UTF-8, with one kind of line end."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress

from resilspec.runtime.records.cells import folded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1254", "cp1255")
_RARER_CODE_PAGES = ("cp1256", "cp1257", "cp874", "mac_roman", "cp850", "iso8859_2", "koi8_r", "euc_jp")
_SEARCHED_BYTES = 1 << 20
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decoded(content: bytes, words: Iterable[str]) -> bytes:
    """Returns it as UTF-8. `words` are some that the spec expects in it."""
    if encoding := _wide_encoding(content):
        content = content.decode(encoding, "replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    if not content.isascii() and not _is_utf8(content):
        content = _legacy(content, words).encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(b"\0", b"").rstrip(b"\x1a")


def _is_utf8(content: bytes) -> bool:
    """Returns whether it is UTF-8. It is tried in parts, since decoded text can take four times the memory."""
    parts = (content[start : start + _SEARCHED_BYTES] for start in range(0, len(content), _SEARCHED_BYTES))
    try:
        for _ in codecs.iterdecode(parts, "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(content: bytes, words: Iterable[str]) -> str:
    """The text in a code page in which the spec's words occur. No file states its own, and digits are alike in all."""
    sought = [folded(word) for word in words if not word.isascii()]
    start = content[:_SEARCHED_BYTES]

    def found(text: str) -> int:
        searched = folded(text) if sought else ""
        return sum(word in searched for word in sought) + bool(re.search(r"\d{4}[年년] ?\d\d?[月월]", text))

    counts = {page: found(start.decode(page, "replace")) for page in (*_CODE_PAGES, *_RARER_CODE_PAGES)}
    best = max(counts, key=counts.__getitem__)
    if counts[best] > found(_mended(start)):
        return content.decode(best, "replace")
    return _mended(content)


def _mended(content: bytes) -> str:
    """UTF-8 where it is valid, and Windows-1252 for each byte that is not."""

    def western(stray: re.Match[str]) -> str:
        with suppress(UnicodeDecodeError):
            return bytes([ord(stray[0]) & 0xFF]).decode("cp1252")
        return "\ufffd"

    return _STRAY_BYTE.sub(western, content.decode(errors="surrogateescape"))
