import csv
import json
import math

import numpy as np
import openpyxl
import polars as pl
import pytest
from scipy import stats

from resilspec import InputError

SPEC = """
time_unit: yr
parameters: {crest: 4 m, worth: 100, floods: 0.1 /yr}
events: {flood: {rate: floods}}
analyses:
  loss: {kind: value, of: worth * exp(-crest / (1 m))}
  wait: {kind: occurrence, of: flood, times: [1]}
"""
LOSSES = [1500 * math.exp(-3.5), 20 * math.exp(-2.25)]
TABLES = {
    "clean": "name,crest,worth\nMühle,3.5,1500\nQuay,2.25,20\n".encode(),
    "european": "Deiche 2024\r\n\r\nname;Crest;WORTH\r\nMühle;3,5;1500\r\n;;\r\nQuay;2,25;20\r\n".encode("cp1252"),
    "utf-16": "name\tcrest\tworth\nMühle\t3.5\t1500\nQuay\t2.25\t20".encode("utf-16"),
    "total": 'name,crest,worth,\nMühle,3.5,"1,500",\nQuay,2.25,20,\nTotal,,"1,520",\n'.encode("utf-8-sig"),
    "units": "# survey\nname,crest [cm],worth\nMühle,350,1500\nQuay,225,20\nSource: the survey of 2024\n".encode(),
    "preamble": "crest,as built\n\nname,crest,worth\nMühle,3.5,1500\nQuay,2.25,20\n".encode(),
}


@pytest.fixture
def each(command, write_spec, tmp_path):
    spec = write_spec(SPEC)

    def run(content, out="out.csv", *more):
        if content is not None:
            (tmp_path / "in").write_bytes(content.encode() if isinstance(content, str) else content)
        return command("eval", spec, "--each", tmp_path / "in", "--out", tmp_path / out, *more)

    return run


@pytest.mark.parametrize("form", [*TABLES, "workbook", "parquet"])
def test_a_table_as_people_save_it_gives_the_same_rows(each, tmp_path, form):
    clean = pl.read_csv(TABLES["clean"])
    if form == "workbook":
        clean.write_excel(tmp_path / "in.xlsx", position="B3")
        (tmp_path / "in.xlsx").rename(tmp_path / "in")
    elif form == "parquet":
        clean.write_parquet(tmp_path / "in")
    ran = each(TABLES.get(form))
    assert ran.status == 0, ran.err
    out = pl.read_csv(tmp_path / "out.csv")
    assert (out.columns[0], out.columns[3], out["name"].to_list()) == ("name", "loss.value", ["Mühle", "Quay"])
    assert out["loss.value"].to_list() == pytest.approx(LOSSES)
    assert "sets crest, in " in ran.err


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name,crest\na,1\nb,\nc,2\n", "in:3:2: column 'crest' is blank in row 3"),
        ("name,crest\na,1\nb,\n", "blank in row 3"),
        ("name,crest\na,n/a\nb,1\n", "'n/a' in column 'crest', row 2"),
        ("name,crest\n,ft\na,1\n", "put it in the heading"),
        ("name,crest\na,1\nb,2 ft\n", "row 3"),
        ("name,crest (kg)\na,1\n", "in:1:1: in the heading 'crest (kg)'"),
        ("crest,Crest (ft)\n1,2\n", "both set 'crest'"),
        ("name,crets\na,1\n", "did you mean 'crest'"),
        ("name,floods\na,1\n\nb,-2\nc,3\n", "in:4:1: at row 4"),
        ("name,crest\n", "no rows"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(each, tmp_path, table, cause):
    ran = each(table)
    assert (ran.status, cause in ran.err, (tmp_path / "out.csv").exists()) == (2, True, False), ran.err


def test_a_heading_that_is_nearly_a_parameter_is_warned_of(each):
    assert "'wroth' sets no parameter; did you mean 'worth'?" in each("crest,wroth\n1,2\n").err


def test_text_stays_text(each, tmp_path):
    names = ["=1+1", "#12", "@a", "m² ’" + "x" * 400, 'two\nlines, "quoted"', "{=A1}"]
    table = pl.DataFrame({"=name": names, "code": ["007"] * 6, "east": ["-3.5"] * 6, "crest": range(6)}).write_csv()
    assert each(table).status == each(table, "out.xlsx").status == each(table, "out.parquet").status == 0
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "#12", "'@a", *names[3:]]
    assert rows[1][1:3] == ["007", "-3.5"]
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(name, "s") for name in ["=name", *names]]
    assert pl.read_parquet(tmp_path / "out.parquet").row(0)[:3] == ("=1+1", "007", -3.5)


def test_a_text_that_a_sheet_would_cut_is_refused(each):
    assert "too long for a sheet" in each("crest,note\n1," + "x" * 33_000 + "\n", "out.xlsx").err


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.parquet"])
def test_only_an_untouched_result_is_overwritten(each, tmp_path, name):
    assert each("crest\n1\n", name).status == each("crest\n2\n", name).status == 0
    edited = (tmp_path / name).read_bytes() + b"my note"
    (tmp_path / name).write_bytes(edited)
    assert "will not be overwritten" in each("crest\n3\n", name).err
    assert (tmp_path / name).read_bytes() == edited


def test_a_sweep_is_a_grid(command, write_spec):
    arguments = "eval", write_spec(SPEC), "--sweep", "crest=1, 200 cm", "--sweep", "worth=max(1, 3),5"
    rows = json.loads(command(*arguments, "--json").out)
    assert [row["loss.value"] for row in rows] == pytest.approx([w * math.exp(-c) for c in (1, 2) for w in (3, 5)])
    assert command(*arguments).out.split()[:4] == ["crest", "(m)", "worth", "loss.value"]
    assert "cannot be set as well" in command(*arguments, "--set", "worth=1").err


def test_a_study_ranks_the_rows_and_follows_its_table(project):
    project.write("levee.yaml", "spec: 1" + SPEC)
    crests = [5 + number % 7 for number in range(500)]
    crests[333] = 1
    project.write("reaches.csv", "name,crest\n" + "".join(f"<reach {n}>,{c}\n" for n, c in enumerate(crests)))
    project.experiments("all: {spec: levee.yaml, each: reaches.csv, set: {worth: 7}}")
    assert project.compute(stages=("compile", "tables", "section")) == {}
    assert project.table("all/each")["loss.value"].to_list() == pytest.approx(7 * np.exp(-np.array(crests)))
    before = project.plan()
    stamps = "".join(
        path.read_text()
        for path in (project.out / ".resilspec").rglob("*")
        if "section" in str(path.relative_to(project.out)) and path.is_file()
    )
    assert stamps.index("&lt;reach 333&gt;") < stamps.index("&lt;reach 0&gt;")
    project.write("reaches.csv", "name,crest\na,1\n")
    changed = {task.stage for which, task in project.plan().tasks.items() if task != before.tasks[which]}
    assert changed == {"tables", "section", "report"}


def test_uncertain_parameters_are_sampled_with_their_correlation(project):
    project.write("tied.yaml", (project.root / "chain.yaml").read_text() + "correlations: [[found, mended, -0.7]]\n")
    project.experiments("spread: {spec: tied.yaml, samples: 4096}")
    assert project.compute() == {}
    samples = project.table("spread/samples")
    rank = stats.spearmanr(samples["found"], samples["mended"]).statistic
    assert rank == pytest.approx(6 / math.pi * math.asin(-0.35), abs=0.005)
    assert stats.kstest(samples["mended"], stats.uniform(0.02, 0.04).cdf).statistic < 0.01
    project.experiments("spread: {spec: tied.yaml, samples: 64, sensitivity: true}")
    with pytest.raises(InputError, match="Sobol indices need independent parameters"):
        project.plan()


@pytest.mark.parametrize(
    ("cell", "advice"),
    [("3.5 m", "put it in the heading, as in 'crest (UNIT)'"), ("1e999", "is too large\n"), ("3..5", "as in 1234.5")],
)
def test_a_table_is_not_advised_to_give_the_keys_of_a_series(each, cell, advice):
    message = each(f"name,crest\nMill,{cell}\nQuay,2.25\n").err
    assert advice in message
    assert "'missing'" not in message
