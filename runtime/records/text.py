"""Tables in text: CSV, TSV, USGS RDB, and columns between spaces."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.records.cells import Block, Table, stored
from resilspec.runtime.records.decoding import decoded
from resilspec.runtime.records.detection import layout_of
from resilspec.runtime.records.headings import heading_row
from resilspec.runtime.records.layout import FOOT_ROWS, Layout
from resilspec.runtime.records.lines import LINE_BYTES, first_lines, least_rows, long_line
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.rows import Row
from resilspec.runtime.records.selection import ROWS, too_many_rows
from resilspec.runtime.records.separators import Head, pads_with_tabs
from resilspec.runtime.records.splitting import (
    COMMENT,
    SPACES,
    WORD,
    OpenQuote,
    split_alike,
    split_line,
    split_rows,
)
from resilspec.runtime.records.winfap import accepted_peaks

_HEAD_BYTES = 4_000_000
_PREAMBLE_BYTES = 200_000
_BLOCK_BYTES = 1 << 19
_RDB_SECTION = re.compile(rb"^agency_cd\t.*", re.MULTILINE)
_DATE_THEN_TIME = re.compile(rb"(?<=\d) (?=\d\d?:\d\d)")


def text_table(content: bytes, request: Request) -> Table:
    words = [
        *request.columns,
        *request.any_of,
        *request.missing,
        *(value for _, kept in request.where for value in kept),
    ]
    text = _own_sections(accepted_peaks(decoded(content, words), request), request)
    lines = first_lines(text, request)
    if pads_with_tabs(lines):
        text = text.replace(b"\t", b" ")
        lines = first_lines(text, request)
    head = Head.of([line.text for line in lines], request)
    if head.separator == SPACES and head.has_split_times(request):
        text = _DATE_THEN_TIME.sub(b"T", text)
        head = Head.of([line.text for line in first_lines(text, request)], request)
    if request.any_of and head.separator in ",;|\t" and (text.startswith(b"#") or b"\n#" in text):
        # An asset may be called #12, so a line with several cells is no comment.
        text = re.sub(rb'(?m)^#[^"\n%b]*(?=[%b])' % ((head.separator.encode(),) * 2), rb'"\g<0>"', text)
        lines = first_lines(text, request)
        head = Head.of([line.text for line in lines], request)
    layout = layout_of(head.rows, [lines[index].number for index in head.indices], request, head.separator == SPACES)
    if layout.start >= len(head.rows):
        raise request.refusal("has no rows of data")
    first, sample = lines[head.indices[layout.start]], head.rows[layout.start :]
    full = (
        head.lines[i] for i, row in zip(head.indices[layout.start :], sample, strict=True) if len(row) == layout.width
    )
    body = _Body(layout, head.separator, next(full, ""))
    end, has_long_foot = body.end(text, first.offset)
    if not request.where and end - first.offset > 2 * ROWS and least_rows(text, first.offset, end) > ROWS:
        raise too_many_rows(request)
    return Table(
        layout.requested_headings,
        layout.positions,
        body.blocks(text, first.offset, end, first.number),
        head.separator,
        sample,
        layout.unused_dates(sample),
        text[: min(first.offset, _PREAMBLE_BYTES)].decode(errors="replace"),
        first.number,
        has_long_foot,
        layout.heading_line,
    )


def _own_sections(text: bytes, request: Request) -> bytes:
    """Returns a USGS download for several sites, with blank lines in place of the tables that lack the column."""
    if b"\nagency_cd\t" not in text[:_HEAD_BYTES] or len(sections := list(_RDB_SECTION.finditer(text))) < 2:
        return text
    own = [heading_row([section[0].decode().split("\t")], request) is not None for section in sections]
    if not any(own):
        return text
    starts = [0, *(section.start() for section in sections[1:]), len(text)]
    parts = (text[start:end] for start, end in pairwise(starts))
    return b"".join(part if kept else b"\n" * part.count(b"\n") for part, kept in zip(parts, own, strict=True))


@dataclass(frozen=True)
class _Body:
    layout: Layout
    separator: str
    model: str
    """A line with every cell filled."""

    def end(self, text: bytes, start: int) -> tuple[int, bool]:
        """Returns the offset at which the foot of the file begins, and whether it has too many rows to be cut off."""
        offsets, rows, cut = [], list[Row](), len(text)
        while cut > start and len(rows) < FOOT_ROWS:
            begin = max(text.rfind(b"\n", start, cut - 1) + 1, start)
            if cut - begin > LINE_BYTES:
                raise long_line(self.layout.request, text.count(b"\n", 0, begin) + 1)
            if begin + 1 == cut and text[begin] == ord("\n"):  # Many blank lines are passed at once.
                begin -= len(last := text[max(start, begin - 4096) : begin]) - len(last.rstrip(b"\n"))
                cut = begin + 1 if begin + 1 < cut else begin
                continue
            line = text[begin:cut].decode().rstrip("\n")
            if line.strip(f" \t{self.separator}") and not COMMENT.match(line):
                offsets.append((begin, cut))
                rows.append(split_line(line, self.separator))
                closes_cell = line.count('"') % 2 and b'"' in text[max(start, begin - _BLOCK_BYTES) : begin]
                if closes_cell or not self.layout.is_note(rows[-1]):
                    if closes_cell or len(rows) == 1:
                        return cut, False
                    break
            cut = begin
        if not rows:
            raise self.layout.request.refusal("has no rows of data")
        lines = [text.count(b"\n", 0, offsets[-1][0]) + 1]
        lines += [lines[0] + text.count(b"\n", offsets[-1][0], begin) for begin, _ in offsets[-2::-1]]
        return offsets[-self.layout.end(rows[::-1], lines)][1], self.layout.is_long_foot(rows)

    def blocks(self, text: bytes, start: int, end: int, line: int) -> Iterator[Block]:
        while start < end:
            cut = text.find(b"\n", start + _BLOCK_BYTES, end) + 1 or end
            if cut - (begin := max(text.rfind(b"\n", start, cut - 1) + 1, start)) > LINE_BYTES:
                raise long_line(self.layout.request, line + text.count(b"\n", start, begin))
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
        if self.layout.request.any_of:
            return None
        columns = split_alike(part, self.separator, self.layout.width, self.layout.positions)
        if columns is None:
            return None
        blank = np.logical_and.reduce([column == b"" for column in columns]).any()
        if blank and self.layout.width > 1 and re.search(rb'(?m)^[ \t",;|]*\n', part):
            return None
        return Block(np.arange(line, line + columns[0].size, dtype=np.int32), columns)

    def _one_by_one(self, part: bytes, first: int) -> Block:
        lines, request, width = part.decode().split("\n")[:-1], self.layout.request, self.layout.width
        numbers, rows, positions = [], [], self.layout.positions
        try:
            for index, row in split_rows(lines, self.separator):
                if (width > 1 or request.any_of) and not "".join(row).strip():
                    continue
                if len(row) != width:
                    row = self._fitted(row, lines[index], first + index)
                numbers.append(first + index)
                rows.append(row)
        except OpenQuote as error:
            raise InputError(request.at(first + error.args[0]), "a quote opens on this row and never closes") from None
        return Block(np.array(numbers, np.int32), [stored((row[p] for row in rows), request) for p in positions])

    def _fitted(self, row: list[str], line: str, number: int) -> list[str]:
        width, is_spaced = self.layout.width, self.separator == SPACES
        extra = "".join(row[width:]).strip()
        if is_spaced and len(row) < width:
            if (placed := self._placed(line)) is not None:
                return placed
            hint = "so it is unclear which is absent: write NA in its place"
        elif extra and (self.layout.headings or any(map(str.isdigit, extra))) and not self.layout.ends_in_remark(row):
            hint = "so its columns are in doubt"
            if self.separator == ",":
                hint += ": put quotes around a number or a text that holds a comma"
        else:
            return row + [""] * (width - len(row))
        cause = f"row {number}, '{line.strip()[:80]}', has {len(row)} cells where the table has {width}, {hint}"
        raise InputError(self.layout.request.at(number), cause)

    def _placed(self, line: str) -> list[str] | None:
        """Returns the words of a short line, each in the column that it stands under."""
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
