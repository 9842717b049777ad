"""Spreadsheets, Parquet, long tables, and files too large to read."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import krigbench as kb
from krigbench.data import limits
from krigbench.tables import read_ranges, read_table, reading
from krigbench.tables.formats import long, splitting

FRAME = pd.DataFrame(
    {
        "run": [1, 2, 3, 4],
        "alloy": ["tin", "brass", "tin", "brass"],
        "gap": [1.234, 2.5, 1e-7, 4.0],
        "y": [0.1, np.nan, 1 / 4, 7.0],
    }
)


def write_xls(path):
    book = xlwt.Workbook()
    book.add_sheet("cover").write(0, 0, "Read me")
    sheet = book.add_sheet("runs")
    for row, cells in enumerate([FRAME.columns, *FRAME.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, None if pd.isna(cell) else cell)
    book.save(str(path))


WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "ods": lambda path: FRAME.to_excel(path, index=False, engine="odf"),
    "xls": write_xls,
    "parquet": lambda path: FRAME.astype({"alloy": "category"}).to_parquet(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_same_runs_under_any_name(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"runs.{suffix}")
    problem = kb.problem("table", train=path.rename(tmp_path / "runs"), decimal="comma")
    assert (problem.names, problem.levels) == (("alloy", "gap"), {"alloy": ("brass", "tin")})
    assert problem.train.X.tolist() == [[1, 1.234], [1, 1e-7], [0, 4]]
    assert problem.train.y.tolist() == [0.1, 0.25, 7]
    assert problem.train.failed.tolist() == [[0, 2.5]]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_that_was_cut_short_is_refused(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"runs.{suffix}")
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(kb.InputError, match="damaged"):
        read_table(path)


def rewrite(path, member, old, new):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as given, zipfile.ZipFile(path, "w") as out:
        for name in given.namelist():
            data = given.read(name)
            out.writestr(name, data.replace(old, new, 1) if name.endswith(member) else data)


def test_a_row_of_endless_cells_is_refused_unparsed(tmp_path, monkeypatch):
    WRITERS["xlsx"](path := tmp_path / "runs.xlsx")
    rewrite(path, "sheet1.xml", b"</row>", b"<c/>" * 300_000 + b"</row>")
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(kb.InputError, match="more cells than a sheet has columns"):
        read_table(path)


def test_cells_that_an_ods_file_repeats_are_counted(tmp_path):
    WRITERS["ods"](path := tmp_path / "runs.ods")
    many = b'<table:table-row table:number-rows-repeated="900000000" '
    rewrite(path, "content.xml", b"<table:table-row", many)
    with pytest.raises(kb.InputError, match="spans more than"):
        read_table(path)


def test_far_too_many_rows_are_refused_undecoded(tmp_path, monkeypatch):
    rows = 2 * limits.MAX_RUNS + 200_000
    (path := tmp_path / "runs.csv").write_text("a,y\n" + "1,2\n" * rows)
    monkeypatch.delattr(reading, "decode")
    with pytest.raises(kb.InputError, match=f"{rows:,} runs are more than"):
        kb.problem("table", train=path)
    assert reading.count_rows(b"a,y\n1,2\n" + b",\n" * rows) == 1


@pytest.mark.parametrize(
    ("separator", "mark", "end"), [(",", ".", "\n"), (";", ",", "\r\n"), ("  ", ".", "\r")]
)
def test_a_long_table_means_what_a_short_one_does(tmp_path, monkeypatch, separator, mark, end):
    values = np.random.default_rng(0).normal(size=(1500, 2))
    rows = [[f'"r{k}"', repr(a), f"{b:.3e}"] for k, (a, b) in enumerate(values.tolist())]
    odd = ["NaN", "failed", "−2.5", "1.0D+03", "50%", "+3", "#N/A", "'-x"]
    for row, cell in zip(rows[700:], odd, strict=False):
        row[2] = cell
    rows[800][0] = f'"a{separator}b"'
    rows[900:900] = [[], ["# 1", "2", "3"], ["name", "x1", "y"]]
    lines = ["Title", *map(separator.join, [["name", "x1", "y"], *rows]), "", "Exported"]
    (path := tmp_path / "runs.csv").write_bytes(end.join(lines).replace(".", mark).encode())
    short = read_table(path)
    monkeypatch.setattr(splitting, "LONG_CHARACTERS", 0)
    monkeypatch.setattr(long, "_BLOCK_CHARACTERS", 8000)
    table = read_table(path)
    assert isinstance(table.columns[0], long.LongColumn)
    assert (table.names, table.lines, table.rows) == (short.names, short.lines, short.rows)
    assert table.numbers(1).tolist() == short.numbers(1).tolist() == values[:, 0].tolist()
    np.testing.assert_array_equal(table.numbers(2), short.numbers(2))
    assert table.notes == short.notes


TYPED = {"t": (1e-4, 1, "log"), "ribs": (2, 8, "int"), "alloy": ("mild steel", "316L"), "w": (0, 1)}


@pytest.mark.parametrize(
    "value",
    [
        "t:1e-4:1:log,ribs:2:8:int,alloy:mild steel/316L,w:0:1",
        "{t:[1e-4,1,log], ribs:[2,8,integer], alloy:[mild steel, 316L], w:[0,1]}",
        {"t": [1e-4, 1, "LOG"], "ribs": "2:8:int", "alloy": "mild steel/316L", "w": ("0", "1")},
        "name,low,high,kind\nt,1e-4,1,log\nribs,2,8,int\nalloy,mild steel/316L,,\nw,0,1,\n",
        "Type;Name;Min;Max;Levels\nlog;t;0,0001;1;\nint;ribs;2;8;\nlabel;alloy;;;mild steel, 316L\n"
        "real;w;0;1;\n",
    ],
)
def test_ranges_state_kinds_and_labels(tmp_path, value):
    if "\n" in value:
        (tmp_path / "ranges.csv").write_text(value)
        value = tmp_path / "ranges.csv"
    assert read_ranges(value) == TYPED


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("t:0:1:log", "above 0"),
        ("t:1:2:logg", "real, log and int"),
        ("n:1.5:4:int", "whole number"),
        ("m:a/A", "differ by more than letter case"),
        ("m:steel,w:0:1", "Cannot read"),
        ("n:[2,4,8]", "n:2/4/8"),
    ],
)
def test_bad_typed_ranges_are_refused(value, message):
    with pytest.raises(kb.InputError, match=message):
        read_ranges(value)


def test_ranges_in_another_encoding_are_never_misread_in_silence(tmp_path):
    (path := tmp_path / "ranges.csv").write_bytes("длина,1,2\nload,3,4\n".encode("cp1251"))
    with pytest.raises(kb.InputError, match=r"problem\.encoding"):
        read_ranges(path)
    assert list(read_ranges(path, encoding="cp1251")) == ["длина", "load"]
    path.write_bytes("łuk,1,2\nload,3,4\n".encode("cp1250"))
    read_ranges(path, notes := [])
    assert "Windows-1252" in notes[0]
    with pytest.warns(UserWarning, match="Windows-1252"):
        read_ranges(path)


@pytest.mark.parametrize("vectorised", [False, True])
def test_a_function_gets_its_labels_as_text(vectorised):
    def mass(point):
        alloy, ribs, width = point
        return {"tin": 7, "brass": 8}[alloy] * len(range(ribs)) * width

    function = (lambda points: list(map(mass, points))) if vectorised else mass
    bounds = "alloy:tin/brass,ribs:2:8:int,width:0:1"
    problem = kb.problem("function", function=function, bounds=bounds, vectorised=vectorised)
    assert problem([["brass", 3, 0.5], ["tin", 2, 1]]).tolist() == [12, 14]


@pytest.mark.parametrize(
    ("content", "rest"),
    [
        ("name,low,high\nalloy,a/b/c\nw,1,2\n", {"w": (1, 2)}),
        ("alloy,a/b/c,\nw,1,2\nv,3,4\n", {"w": (1, 2), "v": (3, 4)}),
        ("name;labels\nalloy;a/b/c\nfan;on/off\n", {"fan": ("on", "off")}),
        ("alloy,a/b/c\n", {}),
        ("name,min,max,log,unit\nalloy,a/b/c,,,\nw,1,2,yes,m/s\n", {"w": (1, 2, "log")}),
    ],
)
def test_a_first_row_of_labels_is_no_heading(tmp_path, content, rest):
    (path := tmp_path / "ranges.csv").write_text(content)
    assert read_ranges(path) == {"alloy": ("a", "b", "c"), **rest}
