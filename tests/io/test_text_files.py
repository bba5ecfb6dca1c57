"""The same table in every form in which it may come, and the files that are refused."""

import csv
import io
from pathlib import Path

import openpyxl
import pytest
from command_line import QUICK, run, table_of

import convexdesign as cd
from convexdesign.io import Format, read_table

HEADER = ["x", "y", "name"]
BODY = [[f"{1000 + 1.25 * i}", f"{(i * i % 7) * 1.5}", f"Zürich {i}"] for i in range(12)]
ROWS = [HEADER, *BODY]


def text(rows=ROWS, delimiter=",", mark="."):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter)
    for row in rows:
        writer.writerow([cell.replace(".", mark) for cell in row])
    return stream.getvalue()


def workbook(rows):
    """A workbook with the rows on its second sheet."""
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


FORMS = {
    "semicolons": text(delimiter=";").encode(),
    "decimal commas": text(delimiter=";", mark=",").encode(),
    "quoted decimal commas": text(mark=",").encode(),
    "tabs": text(delimiter="\t", mark=",").encode(),
    "declared delimiter": ("sep=;\r\n" + text(delimiter=";")).encode(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "windows": text().encode("cp1252"),
    "old line ends": text().replace("\r\n", "\r").encode(),
    "title": ("Survey; of, 2024\n\n" + text()).encode(),
    "blank rows": text([HEADER, [], *BODY[:4], ["", " ", ""], *BODY[4:], []]).encode(),
    "names": text([[" X ", "Y\u00a0", "name"], *BODY]).encode(),
    "thousands": text([HEADER, *([f"{float(x):,.2f}", y, name] for x, y, name in BODY)]).encode(),
    "workbook": workbook([["Survey"], [], HEADER, *([float(x), y, name] for x, y, name in BODY)]),
}


def design_from(data, options="", status=0):
    Path("in.csv").write_bytes(data)
    return run(f"design in.csv -n 3 --length-scale 4 {QUICK} {options}", status)


def chosen_names(printed):
    return [line[line.index("Zürich") :] for line in printed.output.splitlines()[1:]]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_design(form):
    expected = chosen_names(design_from(text().encode()))
    assert len(expected) == 3
    assert chosen_names(design_from(FORMS[form])) == expected
    assert chosen_names(design_from(FORMS[form], "--columns x,y")) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n\n3,n/a\n5,6\n", "row 4, column 'y': 'n/a' is not a number"),
        ("x,y\n1,2\n3,\n5,6\n", "row 3, column 'y': the empty cell"),
        ("x,y\n1,2\n3,nan\n5,1e999\n", "row 3, column 'y'"),
        ("x;y\n1.234;2\n3;4\n5;6\n", "row 2, column 'x': '1.234' could hold a decimal mark or a thousands mark"),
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
def test_bad_files_get_one_line(content, message):
    printed = design_from(content.encode(), status=2)
    assert printed.output == ""
    assert printed.report.count("\n") == 1
    assert message in printed.report


def test_the_decimal_option_settles_a_doubt():
    content = "x;y\n1.234;2\n3;4\n5;6\n"
    assert design_from(content.encode(), "--decimal point").output == content


@pytest.mark.parametrize("option", ["", "--decimal comma", "--decimal point"])
def test_a_workbooks_numbers_have_no_decimal_mark(option):
    rows = [[i, i * i % 3, 1.125] for i in range(5)]
    data = workbook([["x", "y", "cost"], *rows])
    assert "3.375 of 4" in design_from(data, f"--cost cost --budget 4 {option}").report


@pytest.mark.parametrize(("limit", "form"), [("MAX_BYTES", "tabs"), ("MAX_ROWS", "tabs"), ("MAX_CELLS", "workbook")])
def test_size_limits(limit, form, monkeypatch):
    monkeypatch.setattr(f"convexdesign.io._limits.{limit}", 10)
    assert "the limit" in design_from(FORMS[form], status=2).report


def test_cells_pass_through_as_typed_but_never_as_formulas():
    content = 'x,y,id,=note\n1.50,-2,007,=1+1\n3e0,+4,"a,b",@SUM(A1)\n5,6, 1/2 ,-cmd|x\n'
    escaped = content.replace(",=", ",'=").replace("@", "'@").replace("-cmd", "'-cmd")
    assert design_from(content.encode()).output == escaped
    assert table_of(escaped).texts("'=note") == ["=1+1", "@SUM(A1)", "-cmd|x"]

    design_from(content.encode(), "-o out.xlsx")
    row = openpyxl.load_workbook("out.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in row[1:]] == [(-2, "n"), ("007", "s"), ("=1+1", "s")]


def test_a_workbook_gets_numbers_and_keeps_codes():
    design_from(b"code;x;y\n013;10,50;3\n14;11,25;4\n15;19,00;9\n", "-o out.xlsx")
    rows = list(openpyxl.load_workbook("out.xlsx").active.values)
    assert rows[1] == ("013", 10.5, 3)


@pytest.mark.parametrize(("form", "has_mark"), [("windows", True), ("semicolons", False)])
def test_rows_from_excel_go_back_with_a_byte_order_mark(form, has_mark):
    design_from(FORMS[form], "-o out.csv")
    assert Path("out.csv").read_text(encoding="utf-8").startswith("\ufeff") == has_mark


@pytest.mark.parametrize(("encoding", "given"), [("utf-32", None), ("utf-16-le", None), ("cp1250", "cp1250")])
def test_letters_survive_their_encoding(encoding, given):
    Path("in.csv").write_bytes("x,y,town\n1,2,Łódź\n".encode(encoding))
    assert read_table("in.csv", [], Format(encoding=given)).cells("town") == ["Łódź"]


@pytest.mark.parametrize(
    ("content", "header", "first_row"),
    [
        ("dose\n1,5\n2,5\n3,5\n", ["dose"], (2, ["1,5"])),
        ("a|b\n1|2\n", ["a", "b"], (2, ["1", "2"])),
        ("a   b\n1 \t 2\n", ["a", "b"], (2, ["1", "2"])),
        ("Survey,2024\na,b\n1,2\n3,4\n", ["a", "b"], (3, ["1", "2"])),
        ("soil,crop\nclay,rye\nsand,oats\n", ["soil", "crop"], (2, ["clay", "rye"])),
        ("a,b,\n1,2,3\n4,5,6\n7,8\n9,9\n", ["a", "b", ""], (2, ["1", "2", "3"])),
        ("title\n2\nfirst name\nb\n1 2\n3 4\n", ["first name", "b"], (5, ["1", "2"])),
    ],
)
def test_the_header_and_the_first_row_are_found(content, header, first_row):
    table = table_of(content)
    assert table.header == header
    assert table.rows[0] == first_row


@pytest.mark.parametrize(
    ("content", "header"),
    [
        ("1,7,a,8\n2,6,b,5\n3,4,c,9\n", ["id", "x", "column3", "y"]),
        ("1,7\n2,6\n3,4\n", ["x", "y"]),
        ("1,7,8,1\n3,6,5,1\n2,4,9,1\n", ["x", "y", "z", "column4"]),
        ("1,5;7,5\n2,5;6,5\n3,5;4,5\n", ["x", "y"]),
    ],
)
def test_columns_without_names_are_given_some(content, header):
    with pytest.warns(cd.DesignWarning, match="no row of column names"):
        assert table_of(content).header == header
