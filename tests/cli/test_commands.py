import io
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import convexdesign as cd
from convexdesign import kernels as k
from convexdesign.cli import main


@pytest.fixture
def run(tmp_path, capsys, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    for name, rows in [("cells", 60), ("stations", 30)]:
        table = pd.DataFrame(rng.random((rows, 6)), columns=["x", "y", "height", "price", "weight", "error"])
        value = np.exp(np.sin(6 * table.x) + np.cos(5 * table.y) + 0.2 * rng.normal(size=rows))
        table.assign(open=np.where(table.x > 0.2, "Yes", "no"), zinc=value).to_csv(f"{name}.csv", index=False)

    def run(command, status=0):
        assert main(command.split()) == status
        output, report = capsys.readouterr()
        return pd.read_csv(io.StringIO(output)) if output else None, report

    return run


def test_design_passes_every_rule_to_the_library(run):
    chosen, report = run(
        "design cells.csv -n 3 --existing stations.csv --kernel exponential --length-scale 0.5,0.2 --rotation 30 "
        "--variance 2 --nugget 0.1 --noise-column error --trend linear --covariates height --weight weight "
        "--allowed open --cost price --budget 1.2 --min-distance 0.05"
    )
    cells, old = (pd.read_csv(f"{name}.csv") for name in ("cells", "stations"))
    kernel = (k.Exponential([0.5, 0.2], rotation=30, variance=2) + k.Nugget(0.1)).on([0, 1])
    field = cd.RandomField(kernel, trend=lambda p: np.c_[np.ones(len(p)), p[:, :3]], noise=lambda p: p[:, 3])
    names = ["x", "y", "height", "error"]
    rules = {"allowed": cells.x > 0.2, "cost": cells.price, "budget": 1.2, "min_distance": 0.05}
    target = cd.Measure(cells[names], cells.weight / cells.weight.sum())
    expected = cd.kriging_design(field, target, 3, existing=old[names], **rules)
    assert chosen.equals(cells.iloc[expected.indices].reset_index(drop=True))
    assert f"{field.imse(old[names], target):.6g} before, {expected.value:.6g} after" in report


def test_defaults_and_fits_are_reported(run):
    assert "Assumed" in run("design cells.csv -n 2")[1]
    report = run("design cells.csv -n 2 --existing stations.csv --fit zinc --log --variance 1.5")[1]
    old = pd.read_csv("stations.csv")
    field = cd.RandomField(k.Matern(1.5, variance=1.5) + k.Nugget(), trend="constant")
    fit = field.fit(old[["x", "y"]], np.log(old.zinc), fixed=["0.variance"])
    assert float(re.search(r"length scale ([\d.]+), variance 1.5,", report)[1]) == pytest.approx(
        fit.parameters["0.length_scale"], rel=1e-3
    )
    pd.concat([old, old[:5].assign(zinc=old.zinc * 1.2)]).to_csv("twice.csv", index=False)
    assert re.search(r"nugget 0, noise 0\.", run("design cells.csv -n 2 --pilot twice.csv --fit zinc --log")[1])


def test_evaluate_scores_a_design(run):
    scores = (
        run("evaluate cells.csv --sites stations.csv --length-scale 0.3 --plot map.svg")[0].set_index("score").value
    )
    cells, sites = (pd.read_csv(f"{name}.csv")[["x", "y"]] for name in ("cells", "stations"))
    variances = cd.RandomField(k.Matern(1.5, 0.3), trend="constant").variance(sites, cells)
    radii = [cd.metrics.covering_radius(sites, cells).value, cd.metrics.packing_radius(sites)]
    assert scores.tolist() == pytest.approx([variances.mean(), variances.max(), *radii])


def test_longitudes_work_across_the_date_line(run):
    cells, reports = pd.read_csv("cells.csv"), []
    for west in (10, 179.5):
        pd.DataFrame({"Lat": cells.y, "Lon": (cells.x + west + 180) % 360 - 180}).to_csv("globe.csv", index=False)
        reports.append(
            run("design globe.csv -n 5 --length-scale 40 --trend linear --min-distance 30 --plot map.png")[1]
        )
    assert "40 km" in reports[0] and reports[0].split("Time")[0] == reports[1].split("Time")[0]


def test_fill(run):
    points = run("fill -n 9 --box -1:1,10:20 --columns a,b --effort 0.2 --plot pairs.png")[0]
    expected = cd.mmd_design(None, cd.Uniform([-1, 10], [1, 20]), 9, effort=0.2)
    assert points[["a", "b"]].to_numpy() == pytest.approx(expected.points)
    cells = pd.read_csv("cells.csv")
    rows = run("fill cells.csv -n 5 --columns x,price --nested")[0]
    assert rows.x.tolist() == cells.x[cd.herd(None, cells[["x", "price"]], 5).indices].tolist()


def test_the_meuse_goes_from_two_files_to_a_map(run, meuse):
    files = f"{meuse.folder}/meuse_grid.csv --existing {meuse.folder}/meuse.csv"
    report = run(
        f"design {files} -n 20 --fit zinc --log --kernel exponential --fit-method ml "
        "--effort 0.1 -o new.csv --plot map.png"
    )[1]
    assert "-99.128778" in report and len(pd.read_csv("new.csv")) == 20 and os.path.getsize("map.png") > 20_000


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("design cells.csv", "-n"),
        ("design cells.csv -n 0", "whole number"),
        ("design missing.csv -n 2", "Cannot read missing.csv"),
        ("design cells.csv -n 61 --length-scale 1", "only 60 distinct"),
        ("design cells.csv -n 2 --columns x,z", "no column 'z'"),
        ("design cells.csv -n 30 --min-distance 0.5", "--min-distance 0.5"),
        ("design cells.csv -n 2 --fit zinc", "--pilot or --existing"),
        ("design cells.csv -n 2 --allowed price", "row 2, column 'price'"),
        ("design cells.csv -n 2 -o nowhere/out.csv", "folder"),
        ("design cells.csv -n 2 --plot map.doc", "picture format"),
        ("fill -n 2", "either a file"),
        ("fill -n 2 --box 1:0", "larger"),
    ],
)
def test_errors_are_one_line(command, message, run):
    output, report = run(command, status=2)
    assert output is None and report.count("\n") == 1 and message in report


def test_a_missing_extra_gives_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pip install matplotlib" in run("demo --plot map.png", status=2)[1]


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_ends_long_work_without_a_traceback():
    script = (
        "import os, signal, sys, threading; from convexdesign.cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start();"
        "sys.exit(main(['fill', '-n', '300', '--box', '0:1,0:1', '--effort', '100']))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr.count("\n")) == (130, 1)


def geographic(path, header, longitudes=(5, 24)):
    lon, lat = cd.grid([9, 6], box=cd.Uniform([longitudes[0], 58], [longitudes[1], 66])).points.T
    columns = {"lon": (lon + 180) % 360 - 180, "lat": lat}
    frame = pd.DataFrame({name: columns["lat" if "lat" in name.lower() else "lon"] for name in header})
    frame.assign(site_id=np.arange(54)[::-1] * 7 % 54).to_csv(path, index=False)


@pytest.mark.parametrize(
    "header",
    [
        ("decimalLatitude", "decimalLongitude"),
        ("lat_dd", "lon_dd"),
        ("Latitude (°N)", "Longitude (°E)"),
        ("GPSLONGITUDE", "GPSLATITUDE"),
    ],
)
@pytest.mark.parametrize("flag", ["", "--lonlat"])
def test_spellings_of_longitude_and_latitude(run, header, flag):
    geographic("plain.csv", ("lon", "lat"))
    geographic("other.csv", header)
    pd.DataFrame({"Latitude": [60], "lng": [9]}).to_csv("old.csv", index=False)
    plain, other = (
        run(f"design {name}.csv -n 2 --length-scale 300 --existing old.csv {flag}") for name in ("plain", "other")
    )
    assert other[0].site_id.equals(plain[0].site_id) and "in degrees" in other[1]
    assert re.search("Mean.*", other[1])[0] == re.search("Mean.*", plain[1])[0]


def test_fill_knows_the_date_line_and_skips_identifiers(run):
    geographic("here.csv", ("lon", "lat"), (-9, 9))
    geographic("there.csv", ("lat", "lon"), (171, 189))
    here, there = (run(f"fill {name}.csv -n 4")[1] for name in ("here", "there"))
    assert "site_id" not in here and re.search(r"MMD \S+", here)[0] == re.search(r"MMD \S+", there)[0]
    assert sorted(np.sign(run("fill there.csv -n 4")[0].lon)) == [-1, -1, 1, 1]
    assert len(run("fill there.csv -n 4 --columns site_id,lat,lon --nested")[0]) == 4
    assert "need a file" in run("fill -n 4 --box 0:1,0:1 --lonlat", 2)[1]


def test_two_sheets_of_one_workbook(run):
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("cells", "stations"):
            pd.read_csv(f"{name}.csv").to_excel(book, sheet_name=name.title(), index=False)
    assert "book.xlsx:Cells" in run("design book.xlsx -n 2", 2)[1]
    chosen = run("design book.xlsx:cells -n 2 --existing book.xlsx:Stations")[0]
    assert np.allclose(chosen.x, run("design cells.csv -n 2 --existing stations.csv")[0].x)
    assert "overwrite" in run("design book.xlsx:cells -n 2 -o book.xlsx", 2)[1]
    assert "no sheet 'rain'" in run("design book.xlsx:rain -n 2", 2)[1]


def test_units_in_names_blank_cells_and_a_length_in_other_units(run):
    cells, options = pd.read_csv("cells.csv"), "-n 2 --allowed open --cost price --budget 0.7"
    blank = cells.assign(price=cells.price.where(cells.open == "Yes"))
    blank.rename(columns={"x": "Easting (m)", "y": "Northing (m)"}).to_csv("blank.csv", index=False)
    assert run(f"design blank.csv {options}")[0].zinc.equals(run(f"design cells.csv {options}")[0].zinc)
    assert "empty cell" in run("design blank.csv -n 2 --cost price --budget 1", 2)[1]
    assert "no value of price" in run("design cells.csv -n 2 --pilot blank.csv --columns x,y --fit price")[1]
    assert "uncorrelated" in run("design cells.csv -n 2 --length-scale 0.0003")[1]
    assert "uncorrelated" not in run("design cells.csv -n 2 --length-scale 0.3")[1]
