"""Tables in text: CSV, TSV, USGS RDB, and columns between spaces."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.records import layout as layouts
from resilspec.runtime.records.cells import Block, Table, packed
from resilspec.runtime.records.decoding import decoded
from resilspec.runtime.records.layout import FOOT_ROWS, HEAD_ROWS, Layout, Row, heading_row, usual_width
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.spellings import is_date
from resilspec.runtime.records.splitting import (
    COMMENT,
    NONE,
    SPACES,
    WORD,
    OpenQuote,
    split_alike,
    split_line,
    split_rows,
)

LINE_BYTES = 1_000_000
_HEAD_BYTES = 4_000_000
_BLOCK_BYTES = 1 << 19
_DELIMITERS = ("\t", ";", "|", ",")
_RDB_SECTION = re.compile(rb"^agency_cd\t.*", re.MULTILINE)
_DATE_THEN_TIME = re.compile(rb"(?<=\d) (?=\d\d?:\d\d)")


def text_table(content: bytes, request: Request) -> Table:
    text = _own_sections(decoded(content, request), request)
    head = _Head.of(text, request)
    if head.separator == SPACES and head.has_split_times(request):
        text = _DATE_THEN_TIME.sub(b"T", text)
        head = _Head.of(text, request)
    layout = layouts.layout_of(head.rows, [index + 1 for index in head.indices], request)
    if layout.start >= len(head.rows):
        raise request.refusal("has no rows of data")
    first, sample = head.indices[layout.start], head.rows[layout.start :]
    start = sum(len(line.encode()) + 1 for line in head.lines[:first])
    full = (
        head.lines[i] for i, row in zip(head.indices[layout.start :], sample, strict=True) if len(row) == layout.width
    )
    body = _Body(layout, head.separator, next(full, ""))
    blocks = body.blocks(text, start, body.end(text, start), first + 1)
    return Table(
        layout.requested_headings, layout.positions, blocks, head.separator, sample, layout.unused_dates(sample)
    )


def _own_sections(text: bytes, request: Request) -> bytes:
    """A USGS download for several sites is several tables. Those that lack the column become blank lines."""
    if b"\nagency_cd\t" not in text[:_HEAD_BYTES] or len(sections := list(_RDB_SECTION.finditer(text))) < 2:
        return text
    own = [heading_row([section[0].decode().split("\t")], request) is not None for section in sections]
    if not any(own):
        return text
    starts = [0, *(section.start() for section in sections[1:]), len(text)]
    parts = (text[start:end] for start, end in pairwise(starts))
    return b"".join(part if kept else b"\n" * part.count(b"\n") for part, kept in zip(parts, own, strict=True))


@dataclass(frozen=True)
class _Head:
    """The first rows that are not blank, with the index of each one's line."""

    lines: list[str]
    separator: str
    indices: list[int]
    rows: list[Row]

    @classmethod
    def of(cls, text: bytes, request: Request) -> _Head:
        lines, count = list[str](), 0
        for raw in io.BytesIO(text):
            if len(raw) > LINE_BYTES:
                raise InputError(request.at(len(lines) + 1), f"this line is past the limit of {LINE_BYTES:,} bytes")
            lines.append(raw.decode().removesuffix("\n"))
            # Very wide rows count for several.
            count += 1 + len(raw) // 500 if raw.strip() and not COMMENT.match(lines[-1]) else 0
            if count >= HEAD_ROWS and len(lines) > 20:
                break
        separators = (*_DELIMITERS, NONE, SPACES)
        if layouts.names_in(request):
            for commented in (False, True):
                for separator in separators:
                    head = cls.split(lines, separator, commented)
                    top = heading_row(head.rows, request)
                    if top is not None and (len(head.rows[top]) > 1 or separator == NONE):
                        return head
        return cls.split(lines, _likely_separator(lines, request))

    @classmethod
    def split(cls, lines: list[str], separator: str, commented: bool = False) -> _Head:
        """With `commented`, the last comments above the table may hold its headings."""
        rows: dict[int, Row] = {}
        if separator in (NONE, SPACES) or any(separator in line for line in lines):
            try:
                rows.update(split_rows(lines, separator))
            except OpenQuote as error:
                later = range(error.args[0], len(lines))
                rows.update((i, split_line(lines[i], separator)) for i in later if not COMMENT.match(lines[i]))
        rows = {index: row for index, row in rows.items() if row}
        if commented:
            above = [index for index in range(min(rows, default=0)) if any(map(str.isalpha, lines[index]))]
            rows = {index: split_line(lines[index].lstrip("# "), separator) for index in above[-2:]} | rows
        if separator == SPACES:
            width = usual_width(list(rows.values()))
            for index, row in islice(rows.items(), 50):
                # Headings of several words, such as "Flow (cfs)", stand two spaces apart.
                if len(row) > width == len(spaced := re.split(r"\s{2,}|\t", lines[index].strip("# \t"))):
                    rows[index] = spaced
        return cls(lines, separator, list(rows), list(rows.values()))

    def has_split_times(self, request: Request) -> bool:
        """Whether one heading stands over a date and its time of day."""
        top = heading_row(self.rows, request)
        return top is not None and len(self.rows[top]) < usual_width(self.rows)


def _likely_separator(lines: Sequence[str], request: Request) -> str:
    rows = [line for line in lines if line.strip() and not COMMENT.match(line)]
    rows = [line for line in rows if re.search(r"\d", line)][-200:] or rows

    def mostly(count: int) -> bool:
        return count > len(rows) / 2

    for separator in _DELIMITERS:
        if not mostly(sum(len(split_line(line, separator)) > 1 for line in rows)):
            continue
        if separator == "," and not any('"' in line for line in rows):
            has_lone_number = any(re.fullmatch(r"\s*-?\d+\s*", line) for line in rows[1:])
            is_one_column = has_lone_number and all(line.count(",") <= 1 for line in rows)
            if request.decimal == "," or is_one_column or mostly(sum(map(_has_decimal_commas, rows))):
                continue
        return separator
    return SPACES if mostly(sum(len(line.split()) > 1 for line in rows)) else NONE


def _has_decimal_commas(line: str) -> bool:
    """Whether it is a row of words between spaces, of which the numbers hold the commas."""
    first, *others = line.split()
    with_commas = all(re.fullmatch(r"[-+]?\d+,\d+", word) for word in others if "," in word)
    before = line.partition(",")[0].split()
    return "," not in first and with_commas and not (len(before) == 2 and is_date(" ".join(before)))


@dataclass(frozen=True)
class _Body:
    layout: Layout
    separator: str
    model: str
    """A line with every cell filled."""

    def end(self, text: bytes, start: int) -> int:
        """The offset at which the foot of the file begins."""
        offsets, rows, cut = [], list[Row](), len(text)
        while cut > start and len(rows) < FOOT_ROWS:
            begin = max(text.rfind(b"\n", start, cut - 1) + 1, start)
            line = text[begin:cut].decode().rstrip("\n")
            if line.strip(f" \t{self.separator}") and not COMMENT.match(line):
                offsets.append((begin, cut))
                rows.append(split_line(line, self.separator))
                closes_cell = line.count('"') % 2 and b'"' in text[max(start, begin - _BLOCK_BYTES) : begin]
                if closes_cell or not self.layout.is_note(rows[-1]):
                    if closes_cell or len(rows) == 1:
                        return cut
                    break
            cut = begin
        if not rows:
            raise self.layout.request.refusal("has no rows of data")
        lines = [text.count(b"\n", 0, offsets[-1][0]) + 1]
        lines += [lines[0] + text.count(b"\n", offsets[-1][0], begin) for begin, _ in offsets[-2::-1]]
        return offsets[-self.layout.end(rows[::-1], lines)][1]

    def blocks(self, text: bytes, start: int, end: int, line: int) -> Iterator[Block]:
        while start < end:
            cut = text.find(b"\n", start + _BLOCK_BYTES, end) + 1 or end
            if cut < end and text.count(b'"', start, cut) % 2:  # Perhaps within a quoted cell.
                quotes, later = 1, cut
                while quotes % 2 and later < min(end, cut + _BLOCK_BYTES):
                    begin, later = later, text.find(b"\n", later, end) + 1 or end
                    quotes += text.count(b'"', begin, later)
                cut = later
            part = text[start:cut] if text[cut - 1] == ord("\n") else text[start:cut] + b"\n"
            yield self._alike(part, line) or self._one_by_one(part, line)
            start, line = cut, line + part.count(b"\n")

    def _alike(self, part: bytes, line: int) -> Block | None:
        columns = split_alike(part, self.separator, self.layout.width, self.layout.positions)
        if columns is None:
            return None
        blank = np.logical_and.reduce([column == b"" for column in columns]).any()
        if blank and self.layout.width > 1 and re.search(rb'(?m)^[ \t",;|]*\n', part):
            return None
        return Block(np.arange(line, line + columns[0].size, dtype=np.int32), columns)

    def _one_by_one(self, part: bytes, first: int) -> Block:
        lines, request, width = part.decode().split("\n")[:-1], self.layout.request, self.layout.width
        numbers, rows = [], []
        try:
            for index, row in split_rows(lines, self.separator):
                if width > 1 and not "".join(row).strip():
                    continue
                if len(row) != width:
                    row = self._fitted(row, lines[index], first + index)
                numbers.append(first + index)
                rows.append(row)
        except OpenQuote as error:
            raise InputError(request.at(first + error.args[0]), "a quote opens on this row and never closes") from None
        return Block(np.array(numbers, np.int32), [packed(row[p] for row in rows) for p in self.layout.positions])

    def _fitted(self, row: list[str], line: str, number: int) -> list[str]:
        width, is_spaced = self.layout.width, self.separator == SPACES
        extra = "".join(row[width:]).strip()
        if is_spaced and len(row) < width:
            if (placed := self._placed(line)) is not None:
                return placed
            hint = "so it is unclear which is absent: write NA in its place"
        elif extra and (self.layout.headings or any(map(str.isdigit, extra))):
            hint = "so its columns are in doubt"
            if self.separator == ",":
                hint += ": put quotes around a number or a text that holds a comma"
        else:
            return row + [""] * (width - len(row))
        cause = f"row {number}, '{line.strip()[:80]}', has {len(row)} cells where the table has {width}, {hint}"
        raise InputError(self.layout.request.at(number), cause)

    def _placed(self, line: str) -> list[str] | None:
        """The words of a short line, each in the column that it stands under."""
        words, row = list(WORD.finditer(line)), [""] * self.layout.width
        if not re.search(r"\s\s", line.rstrip() + self.model.rstrip()) and not line[0].isspace():
            return [word[0].strip('"') for word in words] + row[len(words) :]
        spans = [word.span() for word in WORD.finditer(self.model)]
        for word in words:
            under = [i for i, (start, end) in enumerate(spans) if start < word.end() and word.start() < end]
            if len(spans) != len(row) or len(under) != 1 or row[under[0]]:
                return None
            row[under[0]] = word[0].strip('"')
        return row
