"""Writing a sheet keeps the rest of a workbook."""

import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from command_line import KNOWN_LENGTH, run, write_square_grid
from openpyxl.chart import BarChart, Reference

import convexdesign as cd


@pytest.fixture(autouse=True)
def cells(in_empty_folder):
    return write_square_grid()


def parts_of(file):
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture
def book(cells):
    """With a chart, and as Excel saves it: a formula has its value, and is listed in a chain."""
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.title = "Cells"
    for row in [["x", "y"], *cells.to_numpy().tolist()]:
        sheet.append(row)
    sheet["A2"] = "=A3"
    chart = BarChart()
    chart.add_data(Reference(sheet, 1, 2, 1, 5))
    sheet.add_chart(chart)
    workbook.calculation = None
    workbook.save("book.xlsx")

    # openpyxl writes neither the chain nor a formula's value, so they are put into the archive.
    parts = parts_of("book.xlsx")
    parts["xl/calcChain.xml"] = b"<calcChain/>"
    link = b'<Relationship Id="chain" Type="relationships/calcChain" Target="calcChain.xml"/></Relationships>'
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        for name, data in parts.items():
            if name == "xl/_rels/workbook.xml.rels":
                data = data.replace(b"</Relationships>", link)
            for empty_value in (b"<v />", b"<v></v>"):
                data = data.replace(empty_value, b"<v>500000</v>")
            archive.writestr(name, data)


def test_a_workbook_keeps_its_other_sheets(book):
    before = parts_of("book.xlsx")
    run(f"design book.xlsx:cells -n 4 {KNOWN_LENGTH} -o book.xlsx:New --variance-map book.xlsx:R&D")
    run(f"design book.xlsx:cells -n 2 {KNOWN_LENGTH} -o book.xlsx:new")
    after = parts_of("book.xlsx")
    changed = {name for name in before if after.get(name) != before[name]}
    assert changed == {"[Content_Types].xml", "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/calcChain.xml"}
    assert b"calcChain" not in after["xl/_rels/workbook.xml.rels"]
    assert b'fullCalcOnLoad="1"' in after["xl/workbook.xml"]
    sheets = pd.read_excel("book.xlsx", sheet_name=None)
    assert {title: len(table) for title, table in sheets.items()} == {"Cells": 25, "New": 2, "R&D": 25}
    assert list(sheets["R&D"]) == ["x", "y", "before", "after"]
    assert sheets["Cells"].x[0] == 500_000


def test_saving_in_python_keeps_other_sheets(book):
    design = cd.optimal_design(cd.Regression("linear"), {"dose": (0, 1)}, 4, rng=0)
    for path in ("book.xlsx", "book.xlsx:plan", Path("book.xlsx")):
        design.save(path)
    sheets = pd.read_excel("book.xlsx", sheet_name=None)
    assert list(sheets) == ["Cells", "Sheet", "plan"]
    assert sheets["plan"].dose.tolist() == design.table.dose.tolist()
    with pytest.raises(cd.InputError, match="not written here"):
        design.save("project.gpkg:plan")
