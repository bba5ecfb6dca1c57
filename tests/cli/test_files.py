import csv
import io

import openpyxl
import pytest

from convexdesign.cli import main

ROWS = [["x", "y", "name"]] + [[f"{1000 + 1.25 * i}", f"{(i * i % 7) * 1.5}", f"Zürich {i}"] for i in range(12)]


def text(rows=ROWS, delimiter=",", comma=False):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows(
        [[c.replace(".", ",") if comma else c for c in row] for row in rows]
    )
    return stream.getvalue()


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About this file"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(stream)
    return stream.getvalue()


FORMS = {
    "semicolons": text(delimiter=";").encode(),
    "decimal commas": text(delimiter=";", comma=True).encode(),
    "quoted decimal commas": text(comma=True).encode(),
    "tabs": text(delimiter="\t", comma=True).encode(),
    "declared delimiter": ("sep=;\r\n" + text(delimiter=";")).encode(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "windows": text().encode("cp1252"),
    "old line ends": text().replace("\r\n", "\r").encode(),
    "title": ("Survey; of, 2024\n\n" + text()).encode(),
    "blank rows": text([ROWS[0], [], *ROWS[1:5], ["", " ", ""], *ROWS[5:], []]).encode(),
    "names": text([[" X ", "Y\u00a0", "name"], *ROWS[1:]]).encode(),
    "thousands": text([ROWS[0], *([f"{float(x):,.2f}", y, name] for x, y, name in ROWS[1:])]).encode(),
    "workbook": workbook([["Survey"], [], ROWS[0], *([float(x), y, name] for x, y, name in ROWS[1:])]),
}


@pytest.fixture
def run(tmp_path, capsys):
    def run(data, *options):
        (tmp_path / "in.csv").write_bytes(data)
        status = main(["design", str(tmp_path / "in.csv"), "-n", "3", "--length-scale", "4", *map(str, options)])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("columns", [[], ["--columns", "x,y"]])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_design(form, columns, run):
    def names(output):
        return [line[line.index("Zürich") :] for line in output.splitlines()[1:]]

    expected, (status, output, _) = run(text().encode())[1], run(FORMS[form], *columns)
    assert status == 0 and len(names(output)) == 3
    assert names(output) == names(expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("x,y\n1,2\n\n3,n/a\n5,6\n", "row 4, column 'y': 'n/a' is not a number"),
        ("x,y\n1,2\n3,\n5,6\n", "row 3, column 'y': the empty cell"),
        ("x,y\n1,2\n3,nan\n5,1e999\n", "row 3, column 'y'"),
        (
            "x;y\n1.234;2\n3;4\n5;6\n",
            "row 2, column 'x': '1.234' could hold a decimal mark or a thousands mark",
        ),
        ("x\ty\n1,234\t2\n3\t4\n5\t6\n", "row 2, column 'x'"),
        ("x;y\n1,5;2\n3.25;4\n5;6\n", "row 3, column 'x': '3.25' does not use the decimal mark"),
        ("x,y\n1,2\n3,4,5\n5,6\n", "row 3, column 3"),
        ('x,y,note\n1,2,"open\n3,4,b\n5,6,c\n7,7,d\n', "row 2: a quotation mark is never closed"),
        ('x,y,note\n1,2,"open\n3,4,b\n5,6,"c" d\n7,7,"d\n8,8,e\n', "row 2"),
        ("x,X,y\n1,2,3\n", "2 columns named 'x'"),
        ("1,2\n3,4\n", "row of column names"),
        ("", "row of column names"),
        ("lon,lat\n5,50\n6,95\n7,52\n", "row 3, column 'lat': '95' is outside"),
        ("a,b,c\n1,2,3\n4,5,6\n", "--columns"),
        ("PK\x03\x04 broken", "not a readable .xlsx"),
    ],
)
def test_bad_files_get_one_line(data, message, run):
    status, output, errors = run(data.encode())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_the_decimal_option_settles_a_doubt(run):
    assert run(b"x;y\n1.234;2\n3;4\n5;6\n", "--decimal", "point")[1] == "x;y\n1.234;2\n3;4\n5;6\n"


def test_cells_pass_through_as_typed_but_never_as_formulas(run, tmp_path):
    data = 'x,y,id,=note\n1.50,-2,007,=1+1\n3e0,+4,"a,b",@SUM(A1)\n5,6, 1/2 ,-cmd|x\n'
    assert run(data.encode())[1] == data.replace(",=", ",'=").replace("@", "'@").replace("-cmd", "'-cmd")
    run(data.encode(), "-o", tmp_path / "out.xlsx")
    row = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in row[1:]] == [(-2, "n"), ("007", "s"), ("=1+1", "s")]


def test_inputs_and_earlier_outputs_are_never_damaged(run, tmp_path, monkeypatch):
    data, out = text().encode(), tmp_path / "out.csv"
    (tmp_path / "link.csv").symlink_to(tmp_path / "in.csv")
    for name in ("in.csv", "link.csv"):
        assert "would overwrite" in run(data, "-o", tmp_path / name)[2]
    assert (tmp_path / "in.csv").read_bytes() == data

    def full_disk(_):
        raise OSError(28, "No space left on device")

    out.write_text("earlier")
    monkeypatch.setattr("os.fsync", full_disk)
    assert run(data, "-o", out)[0] == 2
    assert out.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(("limit", "form"), [("MAX_BYTES", "tabs"), ("MAX_ROWS", "tabs"), ("MAX_CELLS", "workbook")])
def test_size_limits(limit, form, run, monkeypatch):
    monkeypatch.setattr(f"convexdesign.io._limits.{limit}", 10)
    assert "the limit" in run(FORMS[form])[2]


@pytest.mark.parametrize("options", [[], ["--nested"]])
@pytest.mark.parametrize(("levels", "share"), [([0, 0, 0, 1], 2), ([0, 1], 4)])
def test_fill_takes_equal_rows_in_proportion(levels, share, options, tmp_path, capsys):
    (tmp_path / "in.csv").write_text(text([["id", "dose"], *map(list, enumerate(levels * 10))]))
    assert main(["fill", str(tmp_path / "in.csv"), "-n", "8", *options]) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert len(set(rows)) == 8 and sum(row.endswith(",1") for row in rows) == share


@pytest.mark.parametrize("mark", [[], ["--decimal", "comma"], ["--decimal", "point"]])
def test_a_workbooks_numbers_have_no_decimal_mark(mark, run):
    data = workbook([["x", "y", "cost"], *([i, i * i % 3, 1.125] for i in range(5))])
    status, _, report = run(data, "--cost", "cost", "--budget", 4, *mark)
    assert status == 0 and "3.375 of 4" in report
