"""A rewritten file loses the companions that described its old content, and no others."""

from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
from command_line import DESIGN, KNOWN_LENGTH, refused, run, write_square_grid, written_files

# The layout of a small raster.
GRID = {"width": 4, "height": 4, "count": 1, "dtype": "uint8", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}


@pytest.fixture(autouse=True)
def cells(in_empty_folder):
    return write_square_grid()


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
def test_stale_companions_go(option, stale, kept):
    run(f"{DESIGN} {option}")
    written = written_files()
    for name in stale.split():
        Path(name).write_text("EHFA_HEADER_TAG")  # How the .aux of a raster begins, unlike that of LaTeX.
    for name in kept.split():
        Path(name).write_text("old")
    run(f"{DESIGN} {option}")
    assert written_files() == written | set(kept.split())


def test_a_shapefile_keeps_no_old_system():
    run(f"{DESIGN} -o A.SHP")
    run(f"design cells.csv -n 2 {KNOWN_LENGTH} -o A.SHP")
    sites = geopandas.read_file("A.SHP")
    assert len(sites) == 2
    assert sites.crs is None


def test_a_shapefile_does_not_move_the_raster_of_its_name():
    with rasterio.open("dem.asc", "w", "AAIGrid", crs="EPSG:32632", **GRID) as out:
        out.write(np.ones((1, 4, 4), "uint8"))
    run(f"design dem.asc -n 2 {KNOWN_LENGTH} -o dem.shp")
    assert "system of dem.asc" in refused(f"{DESIGN} --crs EPSG:32633 -o dem.shp")
