import csv
import io
import random
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

from krigbench.data.errors import InputError
from krigbench.data.limits import MAX_FILE_BYTES
from krigbench.tables import read_points, read_ranges, read_table, unescape_cell, write_csv

NAMES = ("a", "b", "y")
VALUES = [[1.5, 2, 3], [4, 5.25, -6], [7, 8, 1000]]
BODY = "1.5,2,3\n4,5.25,-6\n7,8,1000\n"
CLEAN = "a,b,y\n" + BODY


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "runs (1).csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def values(table):
    return np.column_stack([table.numbers(at) for at in range(len(table.names))])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


FORMS = {
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "DOS end mark": CLEAN + "\x1a",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces after commas": CLEAN.replace(",", " , "),
    "quoted decimal commas": 'a,b,y\n"1,5",2,3\n4,"5,25",-6\n7,8,1000\n',
    "grouped thousands": "a;b;y\n1,5;2;3\n4;5,25;−6\n7;8;1.000,0\n",
    "thousands by the other columns": CLEAN.replace("1000", '"1,000"'),
    "aligned by tabs": "a\t\tb\t\ty\n1.5\t2\t\t3\n4\t\t5.25\t-6\n7\t\t8\t\t1000\n",
    "last runs commented out": CLEAN + "#1,2,3\n#4,5,6\n",
    "Fortran": "a b y\n1.5D+00 2. 3\n4 .525d1 -6\n+7 8 1.0D+03\n",
    "NumPy's header": "# made today\n# a b y\n" + BODY.replace(",", " "),
    "comment with a quote": '# 5,"wide\n' + CLEAN + "# 9,9,9\n",
    "title with numbers": "Study,2024\nRuns,3\n\n" + CLEAN,
    "title as wide as the table": "Runs, March, lab\n\n" + CLEAN,
    "units": "a,b,y\nmm,1,kN\n" + BODY,
    "sparse units": "a,b,y\n,,[N]\n" + BODY,
    "units under a commented header": "# a,b,y\nmm,kg,-\n" + BODY,
    "repeated header": CLEAN.replace("\n7", "\na,b,y\n7"),
    "footer": CLEAN + "\nExported today\n",
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "Markdown": "|a|b|y|\n|---|---|---|\n|1.5|2|3|\n|4|5.25|-6|\n|7|8|1000|\n",
    "workbook": workbook(cover=[["Read me"]], runs=[["Title"], [], NAMES, *VALUES]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_like_the_clean_file(save, form):
    table = read_table(save(FORMS[form]))
    assert table.names == NAMES
    assert values(table).tolist() == VALUES


@pytest.mark.parametrize("seed", range(100))
def test_random_tables_in_random_dialects_read_back_equal(save, seed):
    pick = random.Random(seed)
    pool = ["Température (°C)", "lift, max", "x1", "m", "h", "load; kN", 'gap "A"', "% C", "error"]
    names = pick.sample(pool, pick.randint(2, 6))
    data = np.random.default_rng(seed).normal(size=(pick.randint(2, 12), len(names)))
    data *= 10.0 ** pick.randint(-8, 8)
    delimiter, decimal = pick.choice(",;\t| "), pick.choice(".,")
    spell = pick.choice([repr, "{:.17e}".format, lambda v: f"{v:.17E}".replace("E", "D")])
    rows = [[spell(v).replace(".", decimal) for v in row] for row in data.tolist()]
    has_header = pick.random() < 0.8
    if has_header:
        rows = [names, *[["[mm]"] * len(names)] * pick.randint(0, 1), *rows]
    trailing = [""] * pick.randint(0, 2) * (delimiter != " ")
    lines = ["Campaign"] * pick.randint(0, 1)
    for row in rows:
        writer = csv.writer(line := io.StringIO(), delimiter=delimiter, lineterminator="")
        writer.writerow(row + trailing)
        lines += [line.getvalue(), *pick.choice([[], [], [], [""], ["# checked"]])]
    encoding = pick.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
    table = read_table(save(pick.choice(["\n", "\r\n"]).join(lines).encode(encoding)))
    assert table.has_header == has_header
    assert not has_header or table.names == tuple(names)
    assert values(table).tolist() == data.tolist()


def test_lines_and_notes_refer_to_the_file(save):
    table = read_table(save("Title\na,b,y\nmm,kg,N\n1,2,3\n\n# gone\n4,5,6\n"))
    assert table.lines == (4, 7)
    assert table.rows == [("1", "2", "3"), ("4", "5", "6")]
    for words in ("row 1 as a title", "row 3 as units", "row 6 as a comment"):
        assert words in " ".join(table.notes)


def test_aligned_text_keeps_spaced_names_and_blank_cells_in_place(save):
    table = read_table(
        save("wall temp   load (N)   y\n1.5         2.5      3.5\n4.5                  6.5\n7 8 9")
    )
    assert table.names == ("wall temp", "load (N)", "y")
    assert table.rows[1] == ("4.5", "", "6.5")


def test_windows_characters_are_read_with_a_note(save):
    for content in ("é,ü°\n1,2\n".encode("cp1252"), "é,ü".encode() + b"\xb0\n1,2\n"):
        table = read_table(save(content))
        assert table.names == ("é", "ü°")
        assert "problem.encoding" in table.notes[0]


def test_rows_that_open_with_a_hash_may_be_data(save):
    assert len(read_table(save("y,a\n1,2\n#N/A,3\n#DIV/0!,4\n5,6\n")).rows) == 4
    assert len(read_table(save("run,a,y\n#1,2,3\n#2,4,5\n")).rows) == 2
    assert read_table(save("#,a,y\n1,2,3\n2,4,5\n")).names == ("#", "a", "y")


@pytest.mark.parametrize(
    ("content", "message", "option", "first_row"),
    [
        ("a;y\n1.234;2\n5.678;3\n", "row 2.*1.234.*problem.decimal", {"decimal": "."}, [1.234, 2]),
        ("a\ty\n1,234\t2\n5\t3\n", "row 2.*1,234.*problem.decimal", {"decimal": ","}, [1.234, 2]),
        ("a,y\nwide,tall\n1,2\n", "problem.header=1 or", {"header": 1}, [1, 2]),
        ("0,1,2\n5,6,7\n", "problem.header=true", {"header": True}, [5, 6, 7]),
        ("ť,y\n1,2\n".encode("cp1250"), "row 1.*problem.encoding", {"encoding": "cp1250"}, [1, 2]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    save, content, message, option, first_row
):
    with pytest.raises(InputError, match=message):
        values(read_table(save(content)))
    assert values(read_table(save(content), **option))[0].tolist() == first_row


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "is empty"),
        ("a,b,y\n", "no rows of data"),
        (bytes(range(256)), "binary data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged, has a password"),
        (workbook(runs=VALUES)[:300], "damaged"),
        (workbook(runs=[NAMES, [1, 2, "=A2+B2"]]), "cell C2: the formula has no saved value"),
        ("a,a,y\n" + BODY, "2 columns are named 'a'"),
        (CLEAN + "1,2\n", "row 5 has 2 cells"),
        (CLEAN + "1,5,2,3\n", "row 5 has 4 cells"),
        ("a,b,y\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "row 2 has 6 cells"),
        ("a b y\n1 2 3\n4 6\n7 8 9\n", "row 3 has 2 cells"),
        ('a,b,y\n1,2,3\n4,5,"6\n7,8,9\n', "row 3: a quote"),
        ("a;y\n1,5;2\n2.5;3\n", "row 2.*one decimal mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_refused_with_its_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        values(read_table(save(content)))


@pytest.mark.parametrize("option", ["encoding", "delimiter", "decimal"])
def test_a_bad_option_is_named(save, option):
    with pytest.raises(InputError, match=f"problem.{option}"):
        read_table(save(CLEAN), **{option: "nonsense"})


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "none.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)


def test_size_is_checked_before_reading_or_unpacking(save):
    with save("").open("r+b") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_table(file.name)
    with zipfile.ZipFile(save(""), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.filelist[0].file_size = MAX_FILE_BYTES + 1
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_table(archive.filename)


def test_sheets_are_chosen_by_name_or_number(save):
    path = save(workbook(old=[NAMES, *VALUES], New=[NAMES, [1.234, "2,5", 3]]))
    assert "problem.sheet" in read_table(path).notes[0]
    for sheet in ("new", 2):
        assert values(read_table(path, sheet=sheet, decimal=",")).tolist() == [[1.234, 2.5, 3]]
    with pytest.raises(InputError, match="Did you mean 'New'"):
        read_table(path, sheet="neww")


def test_importing_loads_neither_pandas_nor_openpyxl():
    code = "import sys, krigbench; assert not {'pandas', 'openpyxl', 'pyarrow'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_points_are_matched_by_name_and_echoed_whole(save):
    path = save("id; ALLOY ;note;a\n007;Steel;first;1,5\n008;brass;;2\n")
    points = read_points(path, ["a", "alloy"], {"alloy": ("brass", "steel")})
    assert points.X.tolist() == [[1.5, 1], [2, 0]]
    assert points.names == ("id", "ALLOY", "note", "a")
    assert points.rows == [("007", "Steel", "first", 1.5), ("008", "brass", "", 2.0)]


def test_points_without_a_header_go_by_position(save):
    points = read_points(save("1,2\n3,4\n"), ["b", "a"], {})
    assert (points.X.tolist(), points.names) == ([[1, 2], [3, 4]], ("b", "a"))
    assert "no header" in points.notes[0]


def test_one_column_of_points_keeps_its_decimal_commas(save):
    assert read_points(save("a\n1,5\n2,25\n"), ["a"], {}).X.tolist() == [[1.5], [2.25]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,c\n1,2\n", "'A' is missing"),
        ("1,2,3\n4,5,6\n", "no header and 3 columns"),
        ("a,A\n1,2\n3,\n", "row 3, column 'A' is blank"),
        ("a,A\n1,2\n3,1_0\n", "row 3, column 'A' holds '1_0'"),
        ("a,A\n1,2\n3,4\nabc,\n", "row 4, column 'a' holds 'abc'"),
    ],
)
def test_bad_points_are_located(save, content, message):
    with pytest.raises(InputError, match=message):
        read_points(save(content), ["a", "A"], {})


RANGES = {"Température (°C)": (-20.0, 80.0), "lift, max [N]": (0.001, 5.0)}


@pytest.mark.parametrize(
    "value",
    [
        RANGES,
        "{Température (°C):[-20,80],lift, max [N]:[1e-3,5]}",
        "Température (°C): [-20, 80], 'lift, max [N]': [1e-3, 5]",
        "Température (°C):-20:80,lift, max [N]:0.001:5",
    ],
)
def test_ranges_from_a_mapping_or_text(value):
    assert read_ranges(value) == RANGES


@pytest.mark.parametrize(
    "content",
    [
        "Température (°C);-20;80\nlift, max [N];0,001;5\n",
        'name,low,high\nTempérature (°C),-20,80\n"lift, max [N]",0.001,5\n',
        "Input;Max;Nominal;Min\nTempérature (°C);80;0;-20\nlift, max [N];5;1;0,001\n",
    ],
)
def test_ranges_from_a_file(save, content):
    assert read_ranges(str(save(content))) == RANGES


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("a:1,b:2:3", "Cannot read"),
        ("a:[1,2,3],b:[1,2]", "Cannot read"),
        ("a:1:2:3", "Cannot read"),
        ("a:2:1", "lower first"),
        ("a:x:1", "two numbers"),
        ("a:1:2,a:3:4", "name of its own"),
        ("absent.csv", "does not exist"),
        ("{}", "No inputs"),
        (None, "gives no ranges"),
    ],
)
def test_bad_ranges_are_refused(value, message):
    with pytest.raises(InputError, match=message):
        read_ranges(value)


def test_written_cells_are_plain_and_no_formulas(tmp_path):
    row = [np.float64(-0.1), -3, None, float("nan"), np.True_, "=1+1", "-x", "@a", "a,b"]
    write_csv(tmp_path / "out.csv", ["+a"], iter([row]))
    assert (tmp_path / "out.csv").read_bytes() == b"'+a\n-0.1,-3,,,true,'=1+1,'-x,'@a,\"a,b\"\n"
    assert unescape_cell("'tis") == "'tis"


def test_written_text_reads_back_unchanged(tmp_path):
    words = ["=A1", "'=A1", "'tis", "\tx", "\rx", "# 4", 'a "b"', "two\nlines", "a;b", "-", "é"]
    write_csv(tmp_path / "out.csv", ["# -", "=x", "y"], ([word, 0.1, None] for word in words))
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    table = read_table(tmp_path / "out.csv")
    assert table.names == ("# -", "=x", "y")
    assert table.rows == [(word, "0.1", "") for word in words]


def test_a_failed_write_leaves_the_old_file(save):
    path = save(CLEAN)
    with pytest.raises(ZeroDivisionError):
        write_csv(path, ["a"], ([1 / n] for n in (1, 0)))
    assert path.read_text() == CLEAN
