"""Writing an output keeps what else is there, leaves nothing stale, and happens for all outputs or none."""

import os
import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from openpyxl.chart import BarChart, Reference

import convexdesign as cd
from convexdesign.cli import main

QUICK = "--length-scale 40 --effort 0.02"
DESIGN = f"design cells.csv -n 3 --crs EPSG:32632 {QUICK}"
GRID = {"width": 4, "height": 4, "count": 1, "dtype": "uint8", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
posix = pytest.mark.skipif(os.name != "posix", reason="links, pipes and permissions of POSIX")


@pytest.fixture(autouse=True)
def cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame([(5e5 + 10 * i, 5e6 + 10 * j) for i in range(5) for j in range(5)], columns=["x", "y"])
    table.to_csv("cells.csv", index=False)
    return table


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        code = main(command.split())
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured

    return run


@pytest.fixture
def refused(run):
    """The message of a command that fails without printing a result or changing a file."""

    def refused(command, status=2):
        before = snapshot()
        captured = run(command, status)
        assert snapshot() == before
        assert captured.out == ""
        return captured.err

    return refused


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def names():
    return set(os.listdir()) - {"cells.csv"}


def add_tiles(file):
    options = {"RASTER_TABLE": "relief", "APPEND_SUBDATASET": "YES"}
    with rasterio.open(file, "w", "GPKG", crs="EPSG:32632", **GRID, **options) as out:
        out.write(np.arange(16, dtype="uint8").reshape(1, 4, 4))


@pytest.fixture
def project(cells):
    points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(cells.x, cells.y), crs=32632)
    points.to_file("project.gpkg", layer="cells")
    geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1)], crs=4326).to_file("project.gpkg", layer="farms")
    pyogrio.write_dataframe(pd.DataFrame({"owner": ["Ada"]}), "project.gpkg", layer="owners")
    styles = pd.DataFrame({"f_table_name": ["cells", "sites"], "styleQML": ["<red/>", "<blue/>"]})
    pyogrio.write_dataframe(styles, "project.gpkg", layer="layer_styles")
    add_tiles("project.gpkg")


def rows_of(table, file="project.gpkg"):
    with closing(sqlite3.connect(file)) as database:
        return database.execute(f'SELECT * FROM "{table}"').fetchall()


@pytest.mark.parametrize(
    ("command", "sizes"),
    [
        (f"{DESIGN} -o project.gpkg", {"project": 3}),
        (f"{DESIGN} --variance-map project.gpkg", {"project": 25}),
        (f"{DESIGN} -o project.gpkg --variance-map project.gpkg", {"project": 3, "variance": 25}),
        (f"{DESIGN} -o project.gpkg:sites --variance-map ./project.gpkg:v1.tif", {"sites": 3, "v1.tif": 25}),
        (f"design project.gpkg:cells -n 2 {QUICK} -o project.gpkg:sites", {"sites": 2}),
        (f"design project.gpkg:cells -n 2 {QUICK} -o project.gpkg", {"project": 2}),
        ("evaluate project.gpkg:cells --sites cells.csv --variance-map project.gpkg:map", {"map": 25}),
    ],
)
def test_a_geopackage_keeps_everything_else(command, sizes, project, run):
    kept = {name: rows_of(name) for name in ("cells", "farms", "owners", "layer_styles", "relief")}
    Path("project.gpkg.aux.xml").write_text("<PAMDataset/>")  # Of the tiles, which do not change.
    run(command)
    run(command)
    assert {name: rows_of(name) for name in kept} == kept
    assert {row[0] for row in rows_of("gpkg_contents")} == {*kept, *sizes}
    assert {name: len(geopandas.read_file("project.gpkg", layer=name)) for name in sizes} == sizes
    with rasterio.open("project.gpkg") as tiles:
        assert tiles.read(1).ravel().tolist() == list(range(16))
    assert names() == {"project.gpkg", "project.gpkg.aux.xml"}


@pytest.mark.parametrize("spelling", ["Été", "été", "ÉTÉ"])
def test_a_layer_with_accents_is_replaced_in_any_case(spelling, run):
    geopandas.GeoDataFrame(geometry=[shapely.Point(0, 0)], crs=32632).to_file("project.gpkg", layer="Été")
    run(f"{DESIGN} -o project.gpkg:{spelling}")
    assert pyogrio.list_layers("project.gpkg")[:, 0].tolist() == ["Été"]
    assert len(rows_of("Été")) == 3


def test_a_geopackage_that_is_new_empty_or_only_tiles(run):
    Path("empty.gpkg").touch()
    add_tiles("tiles.gpkg")
    tiles = rows_of("relief", "tiles.gpkg")
    for file in ("new.gpkg", "empty.gpkg", "tiles.gpkg"):
        run(f"{DESIGN} -o {file}:Sites --variance-map {file}:map")
        run(f"{DESIGN} -n 2 -o {file}:sites")
        assert set(pyogrio.list_layers(file)[:, 0]) == {"Sites", "map"}
        assert len(rows_of("Sites", file)) == 2
    assert rows_of("relief", "tiles.gpkg") == tiles


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--existing project.gpkg:cells -o project.gpkg:CELLS", "would overwrite"),
        ("--existing project.gpkg -o project.gpkg:cells", "would overwrite"),
        ("-o project.gpkg:a --variance-map project.gpkg:A", "would overwrite"),
        ("-o project.gpkg:relief", "another kind"),
        ("-o project.gpkg:owners", "another kind"),
        ("-o farms.gpkg", "another kind"),
        ("-o project.gpkg:layer_styles", "reserves"),
        ("-o project.gpkg:gpkg_contents", "reserves"),
        ("-o project.gpkg:", "after a colon"),
        ("-o new.shp:sites", "after a colon"),
        ("-o new.xlsx:what?", "sheet's name"),
        ("-o damaged.gpkg", "not a readable"),
        ("-o damaged.xlsx", "not a readable"),
        ("-o new.shp --variance-map new.prj", "would overwrite"),
        ("--existing old.shp -o old.cpg", "would overwrite"),
        ("--plot project.gpkg:map.png", "picture format"),
    ],
)
def test_what_would_lose_data_is_refused(options, cause, project, refused):
    shutil.copy("project.gpkg", "farms.gpkg")
    for name in ("damaged.gpkg", "damaged.xlsx"):
        Path(name).write_text("the only copy")
    assert cause in refused(f"{DESIGN} {options}")


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_a_geopackage_that_is_being_edited(journal, project, run, monkeypatch):
    monkeypatch.setattr("convexdesign.io._geopackage._LOCK_SECONDS", 0)
    with closing(sqlite3.connect("project.gpkg")) as editor:
        editor.execute(f"PRAGMA journal_mode={journal}")
        editor.execute("UPDATE owners SET owner = 'Bo'")
        if journal == "WAL":
            editor.commit()
        assert "Close it" in run(f"{DESIGN} -o project.gpkg", 2).err
        editor.commit()
    run(f"{DESIGN} -o project.gpkg")
    assert rows_of("owners") == [(1, "Bo")]
    assert names() == {"project.gpkg"}


def test_a_change_by_another_program_is_not_lost(project, run, monkeypatch):
    copy = shutil.copyfile

    def copy_and_edit(source, target):
        copy(source, target)
        with closing(sqlite3.connect(source)) as editor:
            editor.execute("CREATE TABLE meanwhile (a)")

    monkeypatch.setattr(shutil, "copyfile", copy_and_edit)
    assert "just changed" in run(f"{DESIGN} -o project.gpkg", 2).err
    assert rows_of("meanwhile") == []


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
    parts = parts_of("book.xlsx")
    parts["xl/calcChain.xml"] = b"<calcChain/>"
    link = b'<Relationship Id="chain" Type="relationships/calcChain" Target="calcChain.xml"/></Relationships>'
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        for name, data in parts.items():
            if name == "xl/_rels/workbook.xml.rels":
                data = data.replace(b"</Relationships>", link)
            archive.writestr(name, data.replace(b"<v />", b"<v>500000</v>").replace(b"<v></v>", b"<v>500000</v>"))


def test_a_workbook_keeps_its_other_sheets(book, run):
    before = parts_of("book.xlsx")
    run(f"design book.xlsx:cells -n 4 {QUICK} -o book.xlsx:New --variance-map book.xlsx:R&D")
    run(f"design book.xlsx:cells -n 2 {QUICK} -o book.xlsx:new")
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


@pytest.mark.parametrize(
    ("option", "stale", "kept"),
    [
        ("--variance-map a.tif", "a.tif.aux.xml a.tif.ovr a.tif.msk a.tif.msk.ovr a.TFW a.aux", "a.qml ab.tif.ovr"),
        ("-o a.shp", "a.qix a.sbn a.SBX a.qpj a.zinc.atx a.PRJ", "a.qml a.shp.xml a.tfw a.b.qix"),
        ("-o a.csv", "a.csvt a.prj", "a.cpg"),
        ("-o a.csv", "a.csvt", "a.shp a.prj"),
        ("-o a.gpkg", "a.gpkg.aux.xml", "a.prj"),
        ("--plot a.png", "a.png.aux.xml a.pgw", "a.tif a.wld a.tif.aux.xml"),
        ("--plot a.png", "a.wld", "a.aux"),
    ],
)
def test_stale_companions_go(option, stale, kept, run):
    run(f"{DESIGN} {option}")
    written = names()
    for name in stale.split():
        Path(name).write_text("EHFA_HEADER_TAG")  # How the .aux of a raster begins, unlike that of LaTeX.
    for name in kept.split():
        Path(name).write_text("old")
    run(f"{DESIGN} {option}")
    assert names() == written | set(kept.split())


def test_a_shapefile_keeps_no_old_system(run):
    run(f"{DESIGN} -o A.SHP")
    run(f"design cells.csv -n 2 {QUICK} -o A.SHP")
    sites = geopandas.read_file("A.SHP")
    assert len(sites) == 2 and sites.crs is None


def test_a_shapefile_does_not_move_the_raster_of_its_name(run, refused):
    with rasterio.open("dem.asc", "w", "AAIGrid", crs="EPSG:32632", **GRID) as out:
        out.write(np.ones((1, 4, 4), "uint8"))
    run(f"design dem.asc -n 2 {QUICK} -o dem.shp")
    assert "system of dem.asc" in refused(f"{DESIGN} --crs EPSG:32633 -o dem.shp")


@pytest.mark.parametrize(
    "command",
    [
        f"{DESIGN} -o old.gpkg --variance-map old.csv",
        DESIGN,
        "evaluate cells.csv --sites cells.csv -o old.csv --variance-map new.tif",
        "fill cells.csv -n 3 --effort 0.02 -o old.csv",
        "runs -n 3 --factor a=0:1 -o old.csv",
        "demo -n 1 -o old.csv",
    ],
)
def test_a_failed_picture_replaces_nothing(command, refused, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no font")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    Path("old.csv").write_text("old")
    assert "no font" in refused(f"{command} --plot map.png", 1)


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_failure_at_any_move_is_undone(hard_links, run, refused, monkeypatch):
    run(f"{DESIGN} -n 2 -o a.shp")
    Path("a.qix").write_text("index")
    replace = os.replace
    moves = []

    def no_link(*_):
        raise OSError(1, "Operation not permitted")

    def failing(source, target):
        moves.append(target)
        if len(moves) == failure:
            raise KeyboardInterrupt if failure % 2 else OSError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    if not hard_links:
        monkeypatch.setattr(os, "link", no_link)
    # One index goes, and six files arrive. Without hard links, the five old parts are moved aside first.
    for failure in range(1, 8 if hard_links else 13):
        moves.clear()
        refused(f"{DESIGN} -o a.shp --variance-map new.tif", 130 if failure % 2 else 2)


@posix
def test_links_and_permissions(run, refused):
    Path("store").mkdir()
    run(f"{DESIGN} -n 2 -o store/a.shp --variance-map store/a.tif")
    stored = list(Path("store").iterdir())
    for file in stored:
        file.chmod(0o640)
        Path(f"link{file.suffix}").symlink_to(file)
    stale = [Path("link.tif.aux.xml"), Path("store/a.tif.ovr"), Path("link.qix")]
    for file in stale:
        file.touch()
    run(f"{DESIGN} -o link.shp --variance-map link.tif")
    assert len(geopandas.read_file("store/a.shp")) == 3
    assert all(Path(f"link{file.suffix}").is_symlink() for file in stored)
    assert {file.stat().st_mode & 0o777 for file in stored} == {0o640}
    assert not any(file.exists() for file in stale)

    Path("store/a.dbf").chmod(0o444)
    assert "read-only" in refused(f"{DESIGN} -o link.shp")
    os.link("cells.csv", "twin.csv")
    assert "would overwrite" in refused(f"{DESIGN} -o twin.csv")
    Path("loop.csv").symlink_to("loop.csv")
    assert "Cannot write" in refused(f"{DESIGN} -o loop.csv")


@posix
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.tif", "a.xlsx", "a.csv"])
def test_a_disk_that_fills_up(name, run, refused):
    resource = pytest.importorskip("resource")
    command = f"evaluate cells.csv --sites cells.csv --crs EPSG:32632 -o b.csv --variance-map {name}"
    run(command)
    largest = max(os.path.getsize(one) for one in names())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (largest - 20, limits[1]))
    try:
        message = refused(command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Cannot write" in message


@posix
def test_a_pipe_gets_the_rows(run):
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    run(f"{DESIGN} -o pipe")
    reader.join(10)
    assert received == [run(DESIGN).out]
    assert Path("pipe").is_fifo()
