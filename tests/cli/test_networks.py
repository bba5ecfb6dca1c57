"""Field data as they come, GIS files in and out, and the number of sites for a target error."""

import itertools
import re
import sys

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import shapely
import xarray

import convexdesign as cd
from convexdesign.cli import main
from convexdesign.kriging.fields._likelihood import leave_one_out

WEST, SOUTH = 500_000, 5_200_000
AREA = shapely.box(WEST, SOUTH, WEST + 1000, SOUTH + 800).difference(
    shapely.box(WEST + 200, SOUTH + 200, WEST + 500, SOUTH + 400)
)
FIELD = cd.RandomField(cd.kernels.Matern(1.5, 300), trend="constant")
KNOWN = "--length-scale 300 --effort 0.1"


def located(table):
    return geopandas.GeoDataFrame(
        table.drop(columns=["x", "y"]), geometry=geopandas.points_from_xy(table.x, table.y), crs=32632
    )


@pytest.fixture
def data(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    x, y = (one.ravel() for one in np.meshgrid(WEST + 50 + 100.0 * np.arange(10), SOUTH + 50 + 100.0 * np.arange(8)))
    cells = pd.DataFrame(
        {
            "x": x,
            "y": y,
            "use": np.where(x < WEST + 400, "wood", "crop"),
            "elev": np.round(np.sin(x / 300) * 20 + 400, 1),
        }
    )
    x, y = np.round(rng.random((2, 20)) * [[1000], [800]] + [[WEST], [SOUTH]], 1)
    zinc = np.round(30 + 10 * np.sin(x / 150) + 8 * np.cos(y / 200) + rng.normal(size=20), 1)
    stations = pd.DataFrame({"site": [f"S{i}" for i in range(20)], "x": x, "y": y, "zinc": zinc})
    cells.to_csv("cells.csv", index=False)
    stations.to_csv("stations.csv", index=False)
    return cells, stations


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        code, (out, err) = main(["design", *command.split()]), capsys.readouterr()
        assert code == status, err
        return out, err

    return run


def before(report):
    return float(re.search(r"Mean variance: (\S+) before", report)[1])


FORMS = {
    "spaces": lambda table: table.to_string(index=False),
    "no header": lambda table: table[["x", "y", "zinc"]].to_csv(index=False, header=False),
    "no header, decimal commas": lambda table: table[["x", "y"]].to_csv(
        index=False, header=False, sep=" ", decimal=","
    ),
    "gslib": lambda table: "survey\n2\nX\nY\n" + table[["x", "y"]].to_csv(index=False, header=False, sep=" "),
    "arcgis": lambda table: table.rename(columns={"x": "POINT_X", "y": "POINT_Y"}).to_csv(index=False),
    "units in names": lambda table: table.rename(columns={"x": "X (m)", "y": "Y (m)"}).to_csv(index=False),
    "wkt": lambda table: located(table).to_csv(index=False),
    "row of units": lambda table: table.to_csv(index=False).replace("zinc\n", "zinc\n,m,m,mg/kg\n"),
    "summary": lambda table: (
        table.to_csv(index=False)
        + "Mean,{:.1f},{:.1f},{:.1f}\nSource: lab, 2021\n".format(*table.mean(numeric_only=True))
    ),
    "a site called Max": lambda table: table.to_csv(index=False).replace("S19", "Max"),
}


@pytest.mark.parametrize("form", FORMS)
def test_stations_in_any_form_are_the_same_sites(form, data, run, tmp_path):
    (tmp_path / "other.txt").write_text(FORMS[form](data[1]))
    expected = FIELD.imse(data[1][["x", "y"]], data[0][["x", "y"]])
    assert before(run(f"cells.csv -n 1 --existing other.txt {KNOWN}")[1]) == pytest.approx(expected, rel=1e-5)


def test_degrees_minutes_and_seconds(run, tmp_path):
    (path := tmp_path / "dms.csv").write_text(
        "lat;lon\n46°30'36\"S;9°15'W\n46 30 0 S;W9:45\n-46,2;-9,1\n", encoding="utf-8"
    )
    run(f"{path} -n 3 -o {tmp_path}/out.gpkg")
    points = geopandas.read_file(tmp_path / "out.gpkg").get_coordinates()
    assert points.to_numpy() == pytest.approx(np.array([[-9.25, -46.51], [-9.75, -46.5], [-9.1, -46.2]]))


@pytest.mark.parametrize(("cell", "value"), [("NA", None), ("", None), ("-9999", None), ("<0.5", 0.25)])
def test_stations_without_a_plain_value(cell, value, data, run):
    stations = data[1].astype({"zinc": object})
    stations.loc[[4, 11], "zinc"] = cell
    stations.to_csv("gaps.csv", index=False)
    stations.loc[[4, 11], "zinc"] = value
    stations.dropna().to_csv("pilot.csv", index=False)
    report = run("cells.csv -n 1 --existing gaps.csv --fit zinc")[1]
    assert "rows 6 and 13" in report and "beside 20 existing" in report
    assert before(report) == before(run("cells.csv -n 1 --existing stations.csv --pilot pilot.csv --fit zinc")[1])


def test_classes_and_no_data_codes_in_covariates(data, run):
    cells, stations = data
    for table, name in ((cells, "cells"), (stations, "stations")):
        table["wood"] = 1.0 * (table.x < WEST + 400)
        table.assign(use=np.where(table.wood, "Wood", "crop"), code=np.where(table.wood, 311, 211)).to_csv(
            f"{name}.csv"
        )
    field = cd.RandomField(FIELD.kernel.on([0, 1]), trend=lambda p: np.c_[np.ones(len(p)), p[:, 2]])
    expected = field.imse(stations[["x", "y", "wood"]], cells[["x", "y", "wood"]])
    for option in ("--covariates use", "--classes code"):
        assert before(run(f"cells.csv -n 1 --existing stations.csv {KNOWN} {option}")[1]) == pytest.approx(
            expected, rel=1e-5
        )
    cells.assign(elev=cells.elev.mask(cells.index < 2, -9999)).to_csv("holes.csv")
    report = run(f"holes.csv -n 3 {KNOWN} --covariates elev")[1]
    assert "rows 2 and 3" in report and "of 78 candidates" in report


def test_routine_mistakes_are_named(data, run):
    data[1].rename(columns={"x": "y", "y": "x"}).to_csv("swapped.csv")
    assert "nowhere near" in run("cells.csv -n 1 --existing swapped.csv", 2)[1]
    data[0].assign(x=(data[0].x - WEST) / 200 + 20, y=(data[0].y - SOUTH) / 200 + 66).to_csv("degrees.csv")
    assert "--lonlat" in run("degrees.csv -n 1")[1]
    assert "not written" in run("cells.csv -n 1 -o out.kml", 2)[1]
    assert "--crs" in run("cells.csv -n 1 -o out.geojson", 2)[1]


def test_depth_has_a_length_of_its_own(data, run):
    data[0][::3].merge(pd.DataFrame({"depth": [0.1, 0.5, 1]}), "cross").to_csv("deep.csv")
    lengths = re.search(r"Model: .*length scale (\S+), variance", run("deep.csv -n 2 --columns x,y,depth")[1])[1].split(
        ","
    )
    assert float(lengths[0]) > 100 > 1 > float(lengths[2])


def test_a_workbook_gets_numbers_and_keeps_codes(run, tmp_path):
    (tmp_path / "in.csv").write_text("code;x;y\n013;10,50;3\n14;11,25;4\n15;19,00;9\n")
    run(f"{tmp_path}/in.csv -n 3 -o {tmp_path}/out.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[1] == ("013", 10.5, 3)


@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize("crs", [32632, 4326])
def test_a_boundary_and_stations_in_other_systems(ending, crs, data, run):
    geopandas.GeoDataFrame(geometry=[AREA], crs=32632).to_crs(crs).to_file(f"area.{ending}")
    located(data[1]).to_crs(3035).to_file(f"stations.{ending}")
    lengths = "--spacing 100 --length-scale 300" if crs == 32632 else "--spacing 0.1 --length-scale 0.3"
    report = run(
        f"area.{ending} -n 3 --existing stations.{ending} {lengths} --effort 0.1 "
        f"-o new.{ending} --variance-map v.tif --plot map.png"
    )[1]
    cells = data[0][located(data[0]).within(AREA)][["x", "y"]]
    assert before(report) == pytest.approx(FIELD.imse(data[1][["x", "y"]], cells), rel=1e-5 if crs == 32632 else 0.03)
    new = geopandas.read_file(f"new.{ending}")
    assert new.site.tolist() == [1, 2, 3] and new.to_crs(32632).within(AREA).all()
    with rasterio.open("v.tif") as source:
        values = np.array(list(source.sample(new.to_crs(crs).get_coordinates().to_numpy())))
        assert source.crs.to_epsg() == crs and np.isfinite(source.read(1)).sum() == 74
    assert (values[:, 0] > 0.01).all() and values[:, 1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("name", "driver"), [("dem.tif", "GTiff"), ("dem.asc", "AAIGrid")])
def test_a_raster_gives_its_cells_with_data_and_its_band(name, driver, data, run):
    heights = data[0].elev.to_numpy().reshape(8, 10)[::-1].copy()
    heights[0, 0] = -1
    profile = {"width": 10, "height": 8, "count": 1, "dtype": "float32", "crs": "EPSG:32632", "nodata": -1}
    with rasterio.open(
        name, "w", driver, transform=rasterio.Affine(100, 0, WEST, 0, -100, SOUTH + 800), **profile
    ) as out:
        out.write(heights, 1)
    report = run(f"{name} -n 2 --existing stations.csv --covariates band1 {KNOWN} -o new.csv")[1]
    new = pd.read_csv("new.csv").merge(data[0])
    assert "of 79 candidates" in report and new.band1.tolist() == pytest.approx(new.elev.tolist()) and len(new) == 2


def test_without_the_extra_and_with_links(data, run, tmp_path, monkeypatch):
    (tmp_path / "a.geojson").write_text(
        '{"type": "FeatureCollection", "crs": {"type": "link", "properties": {}}, "features": []}'
    )
    assert "not followed" in run("a.geojson -n 1", 2)[1]
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert "pip install pyogrio" in run("a.geojson -n 1", 2)[1]


def test_gis_objects_in_python(data):
    cells, stations = (one[["x", "y"]] for one in data)
    expected = cd.kriging_design(FIELD, cells, 1, existing=stations)
    raster = xarray.DataArray(np.ones((8, 10)), {"y": cells.y.unique(), "x": cells.x.unique()})
    for candidates, existing in [(raster, stations[["y", "x"]]), (located(data[0]), located(data[1]).to_crs(4326))]:
        found = cd.kriging_design(FIELD, candidates, 1, existing=existing)
        assert (found.points == expected.points).all() and found.value == pytest.approx(expected.value)
    inside = cd.Measure(AREA).points
    assert 2000 < len(inside) < 3100 and shapely.contains_xy(AREA, *inside.T).all()


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_a_target_error_needs_as_few_sites_as_enumeration(unit, rng):
    x, field = rng.random((11, 2)), cd.RandomField(cd.kernels.Exponential(0.5, variance=unit**2), trend="constant")
    target = cd.Measure(rng.random((15, 2)), 7 * rng.random(15))
    best = [min(field.imse(x[list(one)], target) for one in itertools.combinations(range(11), n)) for n in (2, 3, 4)]
    for n, value in zip((2, 3, 4), best, strict=True):
        design = cd.kriging_design(field, x, target=target, target_error=1.0001 * np.sqrt(value / target.weights.sum()))
        assert len(design) == len(design.path) == n and design.path[-1] == pytest.approx(design.value)


def test_a_target_error_out_of_reach_or_reached(data, run):
    assert "the nugget alone" in run(f"cells.csv --target-error 0.3 --nugget 0.1 {KNOWN}", 2)[1]
    assert "out of reach" in run(f"cells.csv --target-error 0.1 --min-distance 500 {KNOWN}", 2)[1]
    assert "rules allow" in run(f"stations.csv --target cells.csv --target-error 0.01 {KNOWN}", 2)[1]
    out, report = run(f"cells.csv --existing stations.csv --target-error 0.9 {KNOWN} --plot map.png")
    assert len(out.splitlines()) == 1 and "already reach" in report


def test_leaving_one_out_is_kriging_from_the_others(data):
    sites, values = data[1][["x", "y"]].to_numpy(), data[1].zinc.to_numpy()
    errors, variances = leave_one_out(FIELD, sites, values)
    assert errors[0] == pytest.approx(values[0] - FIELD.predict(sites[1:], values[1:], sites[:1])[0])
    assert variances[0] == pytest.approx(FIELD.variance(sites[1:], sites[:1])[0])


def test_a_fit_stops_at_its_time_limit(data):
    with pytest.warns(cd.DesignWarning) as said:
        assert np.isfinite(FIELD.fit(data[1][["x", "y"]], data[1].zinc, time_limit=0).log_likelihood)
    assert "time limit" in str(said[0].message)


def test_the_spacing_of_a_target_is_in_the_first_files_unit(data, run):
    geopandas.GeoDataFrame(geometry=[AREA], crs=32632).to_crs(4326).to_file("area.geojson")
    report = run(f"stations.csv --crs EPSG:32632 --target area.geojson --spacing 100 -n 3 {KNOWN}")[1]
    assert "74 cells of 100 m" in report


def test_one_no_data_code_does_not_hide_another(data, run):
    data[1].assign(zinc=data[1].zinc.mask(data[1].index == 0, -99).mask(data[1].index == 1, 999.9)).to_csv("coded.csv")
    assert "rows 2 and 3: a no-data code (-99, 999.9)" in run("cells.csv -n 1 --existing coded.csv --fit zinc")[1]
    data[1].assign(x=data[1].x.mask(data[1].index == 0, -9999), y=data[1].y.mask(data[1].index == 0, -9999)).to_csv(
        "lost.csv"
    )
    assert "row 2: the place is a no-data code" in run("cells.csv -n 1 --existing lost.csv", 2)[1]


def test_a_target_error_holds_between_the_centres_of_coarse_cells(data, run):
    area = shapely.box(0, 0, 1000, 600)
    field = cd.RandomField(cd.kernels.Gaussian(500) + cd.kernels.Nugget(0.1), trend="constant")
    geopandas.GeoDataFrame(geometry=[area], crs=32632).to_file("area.gpkg")
    model = "--kernel gaussian --length-scale 500 --variance 1 --nugget 0.1"
    run(f"area.gpkg --spacing 100 {model} --target-error 0.37 --effort 0.1 -o new.csv")
    assert field.imse(pd.read_csv("new.csv")[["x", "y"]], area) ** 0.5 < 0.371


def test_a_fitted_field_refuses_points_in_another_unit(rng):
    x = WEST + 900 * rng.random((20, 2))
    stations = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*x.T), crs=32632)
    field = cd.RandomField(cd.kernels.Exponential(300)).given(stations)
    assert field.imse(stations[:1].to_crs(25832), stations.to_crs(25832)) < 0.01
    for crs in (4326, "+proj=utm +zone=32 +units=ft"):
        with pytest.raises(cd.InputError, match="to_crs"):
            cd.kriging_design(field, stations.to_crs(crs), 2)


@pytest.mark.parametrize("shapes", [[], [None, AREA]])
def test_a_target_error_refuses_a_target_without_geometry(shapes):
    with pytest.raises(cd.InputError, match="target"):
        cd.kriging_design(FIELD, AREA, target=geopandas.GeoSeries(shapes), target_error=0.5)
