import datetime
import gzip
import random
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from resilspec.runtime.errors import InputError
from resilspec.runtime.records import text

PLAIN = "date,flow\n2020-02-27,6.5\n2020-02-28,1200.25\n2020-02-29,\n2020-03-01,3\n"
VALUES = [6.5, 1200.25, None, 3]
DAYS = ["2020-02-27", "2020-02-28", "2020-02-29", "2020-03-01"]
HEADINGS, *ROWS = PLAIN.splitlines(keepends=True)
BODY = "".join(ROWS)
RDB = "agency_cd\tdate\t{}\tcd\n5s\t20d\t14n\t10s\n"


def each_line(form):
    return "".join(form.format(*line.split(",")) + "\n" for line in PLAIN.splitlines())


FORMS = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"line end {end!r}": PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,\n", "\n  \n")},
    **{f"separator {s!r}": PLAIN.replace(",", s) for s in (";", "\t", "|", " ", ", ", " ; ", "     ")},
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "no last line end": PLAIN.rstrip(),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "quoted": each_line('"{}","{}"'),
    "quoted decimal comma": each_line('{},"{}"').replace(".", ","),
    "thousands": PLAIN.replace("1200.25", '"1,200.25"'),
    "trailing separator": each_line("{},{},"),
    "other columns": each_line('"a, ""b""\nc",{1},7,{0}'),
    "inch marks": each_line('5" pipe,{},{}'),
    "markdown": "```\n" + each_line("| {} | {} |").replace("|\n", "|\n|---|---:|\n", 1) + "```\n",
    "capitals": " DATE , Flow\n" + BODY,
    "titles": "sep=,\nDébit 2020\nStation,123\nParameter,flow\n\n".encode("cp1252") + PLAIN.encode(),
    "units": HEADINGS + "yyyy-mm-dd,m3/s\n" + BODY,
    "commented headings": "# A river\n# " + PLAIN,
    "comments": "# A river\n" + PLAIN.replace("6.5\n", "6.5\n# gauge moved, 3 m\n"),
    "foot": PLAIN + "\nTotal,1209.75\nSource: an agency, 2021, page 4\n1 Provisional\n",
    "reversed": HEADINGS + "".join(reversed(ROWS)),
    "shuffled": HEADINGS + "".join(ROWS[i] for i in (2, 0, 3, 1)),
    "joined files": HEADINGS + "".join(ROWS[:2]) + HEADINGS + "".join(ROWS[2:]),
    "row names": HEADINGS + "".join(f'"{i}",{row}' for i, row in enumerate(ROWS, 1)),
    "short row": PLAIN.replace(",\n", "\n"),
    "rdb": "# note\n" + RDB.format("flow") + "".join(f"USGS\t{row[:-1]}\tA\n" for row in ROWS).replace(",", "\t"),
    "rdb of two sites": RDB.format("other")
    + "USGS\t2020-02-27\t9\tA\n#\n"
    + RDB.format("flow")
    + "".join(f"USGS\t{row[:-1]}\tA\n" for row in ROWS).replace(",", "\t"),
    "aligned": each_line("{:>12}{:>10}    7").replace("7\n", "n\n", 1),
    "times under one heading": "date flow\n" + BODY.replace(",", " 00:00 "),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_table_in_many_forms(reading, form):
    found = reading(FORMS[form])
    assert (found.values, found.times) == (VALUES, DAYS)


@pytest.mark.parametrize(
    "form", ["foot", "titles", "units", "other columns", "rdb", "separator ';'", "line end '\\n,\\n'"]
)
def test_without_time(reading, form):
    assert reading(FORMS[form], time=None).values == VALUES


@pytest.mark.parametrize("top", ["", "A title\n", "Station,123\nday,q\n"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
def test_by_position(reading, top, separator):
    found = reading((top + BODY).replace(",", separator), "2", "1")
    assert (found.values, found.times) == (VALUES, DAYS)


@pytest.mark.parametrize(
    ("content", "column", "values"),
    [
        ("flow\n6,5\n4\n", "flow", [6.5, 4]),
        ("6,5\n4\n3,25\n", "1", [6.5, 4, 3.25]),
        ("NA\n5\n\n7\n#N/A\n\n", "1", [None, 5, None, 7, None]),
        ("mean flow\n5\n\n6\n\n7\n", "Mean flow", [5, 6, 7]),
        ("2000 1 6,5\n2000 2 4,25\n", "3", [6.5, 4.25]),
        ("date,2,1\n2020-01-01,5,6\n2020-01-02,7,8\n", "1", [6, 8]),
        ("Day   Flow (cfs)\n1     5\n2     6\n", "flow (cfs)", [5, 6]),
        ("year,level\n,m\n2001,5\n2002,6\nTotal,11\n", "level", [5, 6]),
        ("a,b,c\n1,2,3\n4,5,6\nTotal,7,9\n", "c", [3, 6]),
        ("A,inf,20200101 0000,20200101 0000,5\nA,1,20200102 0000,20200102 0000,6\n", "5", [5, 6]),
        ("site,flow\nA,\nA,5\nA,\n", "flow", [None, 5, None]),
    ],
)
def test_small_tables(reading, content, column, values):
    assert reading(content, column, None).values == values


@pytest.mark.parametrize(
    ("word", "encoding"), [("Débit", "cp1252"), ("Przepływ", "cp1250"), ("Расход", "cp1251"), ("流量表", "cp932")]
)
def test_code_page_is_the_one_that_spells_the_heading(reading, word, encoding):
    assert reading(PLAIN.replace("flow", word).encode(encoding), word).values == VALUES


def test_where(reading, fault):
    table = "site,kind,flow\n007,Low,1\n7.0, low ,2\n8,low,3\n9,low,4\n7,high,5\n"
    assert reading(table, time=None, where=(("site", ("7", "9")), ("kind", ("LOW",)))).values == [1, 2, 4]
    assert "did you mean 'high'" in fault(table, time=None, where=(("kind", ("hihg",)),))
    assert "at once" in fault(table, time=None, where=(("kind", ("high",)), ("site", ("8",))))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (HEADINGS, "no rows of data"),
        ("date,flow\n2020-01-01,NA\n", "no value at all"),
        (PLAIN.replace("flow", "flows"), "did you mean 'flows'"),
        (each_line("{0},{1},{1}"), "2 or 3"),
        (PLAIN.replace("1200.25", "1,200.25"), "data.csv:3:1: row 3"),
        (PLAIN.replace("6.5", '"6.5'), "data.csv:2:1: a quote"),
        (PLAIN.replace("6.5", "six"), "data.csv:2:2: 'six'"),
        (PLAIN.replace(",3", ",three"), "data.csv:5:2: 'three'"),
        (PLAIN.replace("02-29", "02-27"), "data.csv:4:1: the time '2020-02-27' on row 4 repeats that of row 2"),
        (PLAIN.replace("2020-02-28", ""), "row 3, should be a date"),
        (PLAIN.replace("2020-02-27", "2O20-02-27"), "row 2"),
        (PLAIN.replace("2020-03-01", "O020-03-01"), "row 5"),
        (PLAIN.replace("2020-02-27", "O020-02-27"), "row 2"),
        ("date a flow\n2020-01-01  1 2\n2020-01-02      333\n2020-01-03  1 2\n", "unclear which is absent"),
        (b"%PDF-1.4", "save it as CSV"),
        (b"PK\3\4 damaged", "cannot be read as a workbook"),
        (b"PAR1\x15 damaged", "cannot be read as Parquet"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be unpacked"),
    ],
)
def test_refusals(fault, content, words):
    assert words in fault(content)


@pytest.mark.parametrize("content", ["flow\n5\n6\nO.5\n", "month,flow\nJan,5\nFeb,6\nMar,O.5\n"])
def test_a_slip_in_the_last_row_is_no_footnote(fault, content):
    assert "'O.5' in column 'flow', row 4" in fault(content, time=None)


def test_what_is_left_out_is_reported(reading):
    assert "'Total 1209.75' is taken as a note" in reading(FORMS["foot"]).warnings
    assert "out of order" in reading(FORMS["shuffled"]).warnings
    assert "no value in 1 of 4 rows" in reading(PLAIN).warnings


def test_blocks_join_and_lines_stay_true(reading, fault, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 200)
    values = np.random.default_rng(1).normal(size=3000).tolist()
    notes = {0: '"two\nlines"', 7: '"a,b"'}
    table = "flow,note\n" + "".join(f"{value},{notes.get(i % 50, 'ok')}\n" for i, value in enumerate(values))
    assert reading(table, time=None).values == values
    line = table[: table.index(str(values[2500]))].count("\n") + 1
    assert f"data.csv:{line}:1: 'x'" in fault(table.replace(str(values[2500]), "x"), time=None)


def workbook(sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book.save


def test_workbook(reading, fault):
    values = [1 / 3, 1.5e-12, "Ice", 1200]
    rows = [[None, datetime.date.fromisoformat(d), datetime.time(6), v] for d, v in zip(DAYS, values, strict=True)]
    table = [[], [None, "A river"], [None, "Date", "Time", "Flow"], *rows, [], [None, "Mean", None, 400]]
    found = reading(workbook({"Notes": [["about"]], "Data": table}))
    assert (found.values, found.times) == ([1 / 3, 1.5e-12, None, 1200], DAYS)
    assert reading(workbook({"Data": table}), time="date,time").times[0] == "2020-02-27T06:00:00"
    assert reading(workbook({"Data": table}), "4", "2").times == DAYS
    twice = workbook({"A": table, "B": [["date", "flow"], ["2020-01-01", 2], ["2020-01-02", "x"]]})
    assert "give 'sheet', one of 'A', 'B'" in fault(twice)
    assert reading(twice, sheet="1").times == DAYS
    assert "data.csv:3:2: 'x'" in fault(twice, sheet="b")
    assert "data.csv:6:4: 'Oops'" in fault(workbook({"A": [["Oops" if c == "Ice" else c for c in r] for r in table]}))


def test_open_document_workbook(reading):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    date = '<table:table-cell office:value-type="date" office:date-value="{}"/>'.format
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    cells = [number(1 / 3), number(2), text("Ice"), number(1200)]
    rows = [text("date") + text("flow"), *(date(day) + cell for day, cell in zip(DAYS, cells, strict=True))]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)

    def write(path):
        with zipfile.ZipFile(path, "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            book.writestr(
                "content.xml", f'<office:body><table:table table:name="A">{table}</table:table></office:body>'
            )

    found = reading(write)
    assert (found.values, found.times) == ([1 / 3, 2, None, 1200], DAYS)


def test_parquet(reading):
    import polars as pl

    days = pl.Series(DAYS).str.to_date()
    frame = pl.DataFrame({"Date": days, "text": DAYS, "flow": VALUES, "site": ["é", "é", "é", "b"]}, strict=False)
    frame = frame.with_columns(
        year=days.dt.year(),
        month=days.dt.month(),
        day=days.dt.day(),
        zoned=days.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo"),
        single=pl.lit(0.1, pl.Float32),
    )
    for time in ("date", "text", "year,month,day", "zoned"):
        found = reading(frame.write_parquet, time=time)
        assert (found.values, found.times) == (VALUES, DAYS)
    assert reading(frame.write_parquet, "single", where=(("site", ("É",)), ("month", ("2",)))).values == [0.1] * 3


def test_a_changed_file_is_read_again(reading):
    assert reading("flow\n1\n", time=None).values == [1]
    assert reading("flow\n2\n", time=None).values == [2]


def test_text_needs_no_heavy_library(reading, tmp_path):
    reading(PLAIN)
    script = (
        "import sys; from resilspec.runtime.errors import Source; from resilspec.runtime.records.files import read;"
        "read('a', Source(sys.argv[1]).at(1), file='data.csv', column='flow', time=('date',));"
        "print({'polars', 'fastexcel', 'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "s"], text=True).strip() == "set()"


PIECES = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\t",
    b" ",
    b"#",
    b"\0",
    b"\xff",
    b"\xc2\xa0",
    b"-",
    b".",
    b"e999",
    b"9" * 70,
    b"0",
    b":",
]


def mutated(rng):
    form = rng.choice(list(FORMS.values()))
    content = bytearray(form.encode() if isinstance(form, str) else form)
    for _ in range(rng.choice([1, 1, 2, 5, 30])):
        start = rng.randrange(len(content) + 1)
        piece = rng.choice([*PIECES, b"", rng.randbytes(2), bytes(content[rng.randrange(start + 1) : start])])
        content[start : start + rng.choice([0, 0, 1, 1, 4, 20, 999])] = piece
    return bytes(content)


def test_any_bytes_give_a_record_or_a_located_error(reading):
    rng, results = random.Random(3), 0
    for _ in range(1000):
        column, time = rng.choice(
            [("flow", "date"), ("flow", None), ("2", "1"), ("1", None), ("1", "2,3"), ("2", "1,2")]
        )
        try:
            record = reading(mutated(rng), column, time).record
        except InputError as error:
            assert all(problem.place.line >= 1 for problem in error.problems)
        else:
            results += 1
            assert not np.isinf(record.values).any()
            assert record.times is None or (record.times[1:] > record.times[:-1]).all()
    assert results > 50
