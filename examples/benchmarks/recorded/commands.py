"""The commands: their exit status, both streams, and the content of every file that they write."""

import contextlib
import io
import re
import shlex
from pathlib import Path
from unittest import mock

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import rasterio
import shapely
from matplotlib.figure import Figure

from convexdesign.cli import main

from . import gaussian_matrix, scattered
from .metrics_and_plots import figure_data

UTM = 32632
ORIGIN = np.array([500_000, 5_000_000])
QUICK = "--effort 0.05 --jobs 1"
DURATION = re.compile(r"^(Time\W+)[\d.]+ s", re.MULTILINE)


def content(path):
    """What a reader finds in a file. The bytes of most binary formats hold the date."""
    if path.suffix == ".xlsx":
        return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}
    if path.suffix in (".gpkg", ".shp"):
        layers = {}
        for name in geopandas.list_layers(path).name:
            layer = geopandas.read_file(path, layer=name)
            layers[name] = [str(layer.crs), layer.get_coordinates(), pd.DataFrame(layer.drop(columns="geometry"))]
        return layers
    if path.suffix == ".tif":
        with rasterio.open(path) as raster:
            return [str(raster.crs), tuple(raster.transform), raster.descriptions, raster.nodata, raster.read()]
    if path.suffix in (".png", ".dbf", ".shx"):  # Recorded as the data drawn, or with the shapefile.
        return "written"
    return path.read_bytes().decode()


def files():
    return {path: path.read_bytes() for path in sorted(Path().rglob("*")) if path.is_file()}


def run(command):
    before = files()
    output = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    report = io.StringIO()
    with (
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(report),
        mock.patch.object(Figure, "savefig", autospec=True, side_effect=Figure.savefig) as savefig,
    ):
        status = main(shlex.split(command))
    after = files()
    return {
        "status": status,
        "output": output.buffer.getvalue().decode(),
        "report": DURATION.sub(r"\1", report.getvalue()).replace(str(Path.cwd()), "."),
        "files": {str(path): content(path) for path in after if after[path] != before.get(path)},
        "removed": [str(path) for path in before if path not in after],
        "figures": [figure_data(call.args[0]) for call in savefig.call_args_list],
    }


def survey(count, seed):
    x, y, dist = (1000 * scattered(count, 3, seed)).round(1).T
    zinc = np.exp(np.sin(x / 200) + np.sin(y / 250) + 0.2 * gaussian_matrix(count, seed=seed))
    table = pd.DataFrame({"id": np.arange(count), "x": x, "y": y, "dist": dist, "zinc": zinc.round(3)})
    table["soil"] = np.where(dist > 500, "clay", "sand")
    table["open"] = np.where(x > 100, "yes", "no")
    table["price"] = (1 + y / 1000).round(2)
    return table


def write_tables():
    survey(50, 0).to_csv("cells.csv", index=False)
    survey(24, 1).to_csv("stations.csv", index=False)


def write_layers():
    table = survey(24, 1)
    places = geopandas.points_from_xy(table.x + ORIGIN[0], table.y + ORIGIN[1])
    stations = geopandas.GeoDataFrame(table[["zinc"]], geometry=places, crs=UTM)
    stations.to_file("stations.shp")
    stations.to_crs(4326).to_file("stations.geojson")
    area = shapely.box(*ORIGIN, *(ORIGIN + 1000)).difference(shapely.Point(ORIGIN + 600).buffer(150))
    boundary = geopandas.GeoDataFrame(geometry=[area], crs=UTM)
    boundary.to_file("boundary.gpkg")
    boundary.to_crs(4326).to_file("boundary.geojson")
    heights = scattered(8, 8)
    heights[0, :2] = -9999
    transform = rasterio.Affine(125, 0, ORIGIN[0], 0, -125, ORIGIN[1] + 1000)
    layout = {"width": 8, "height": 8, "count": 1, "dtype": "float64", "nodata": -9999}
    with rasterio.open("height.tif", "w", crs=UTM, transform=transform, **layout) as raster:
        raster.write(heights, 1)


def networks():
    write_tables()
    design = f"design cells.csv {QUICK}"
    yield "defaults", run(f"{design} -n 5")
    model = "--kernel spherical --length-scale 400 --variance 0.6 --nugget 0.05 --trend linear"
    yield "model", run(f"{design} -n 4 --existing stations.csv {model} -o new.csv --variance-map variance.csv")
    rules = "--allowed open --cost price --budget 6 --min-distance 150 --weight dist --noise-column price"
    yield "rules", run(f"{design} -n 4 {rules} --criterion max_variance --smoothness 2.5")
    yield "covariates", run(f"{design} -n 6 --covariates dist --covariates soil --criterion gv --noise 0.1 --seed 2")
    fit = "--fit zinc --log --nugget 0.005 --kernel exponential"
    yield (
        "fit",
        run(f"{design} --existing stations.csv {fit} --target-error 0.2 --plot map.png"),
    )
    yield "depth", run(f"{design} -n 3 --columns x,y,price")
    yield "proof", run(f"design stations.csv -n 4 --target cells.csv --nugget 0.3 --gap 0.05 {QUICK}")
    yield (
        "evaluate",
        run("evaluate cells.csv --sites new.csv --existing stations.csv --length-scale 400,200 --rotation 30"),
    )
    yield "pilot", run("evaluate cells.csv --sites new.csv --pilot stations.csv --fit zinc --fit-method ml --nugget 0")


def demo():
    yield "demo", run("demo -n 2 --jobs 1")


def gis_files():
    write_layers()
    design = f"design -n 3 --length-scale 400 {QUICK}"
    outputs = "-o project.gpkg:first --variance-map variance.tif"
    yield "polygon", run(f"{design} boundary.gpkg --spacing 125 --existing stations.geojson {outputs}")
    yield "layer", run(f"{design} boundary.gpkg --spacing 125 --existing project.gpkg:first -o project.gpkg:second")
    yield "raster", run(f"{design} height.tif --covariates band1 --existing stations.shp -o new.shp")
    yield "degrees", run(f"design boundary.geojson -n 3 --spacing 0.15 -o new.geojson {QUICK}")
    write_tables()
    yield "named system", run(f"{design} cells.csv --crs EPSG:{UTM} -o new.shp")


def text_formats():
    table = survey(12, 0)[["id", "x", "y", "zinc"]]
    plain = table.to_csv(index=False)
    spaced = table.to_csv(index=False, header=False, sep=" ")
    degrees = pd.DataFrame({"lat": 50 + table.y / 1000, "lon": 8 + table.x / 1000})
    texts = {
        "semicolons.csv": table.to_csv(index=False, sep=";", decimal=",").encode(),
        "tabs.txt": table.to_csv(index=False, sep="\t").encode("utf-16"),
        "windows.csv": plain.replace("zinc", "zinc µg").encode("cp1252"),
        "bare.txt": table[["x", "y"]].to_csv(index=False, header=False, sep=" ").encode(),
        "gslib.dat": f"Survey\n4\nid\nx\ny\nzinc\n{spaced}".encode(),
        "titled.csv": (
            "Survey\n\n# In spring\n" + plain.replace("zinc\n", "zinc\n,m,m,ppm\n") + "Total,,,9\n"
        ).encode(),
        "degrees.csv": degrees.to_csv(index=False).encode(),
        "minutes.csv": ("lon,lat\n" + "".join(f"8°{5 * i}'E,50°{i * i}'10 N\n" for i in range(7))).encode(),
        "points.csv": (
            "id,zinc,WKT\n" + "".join(f'{row.id},{row.zinc},"POINT ({row.x} {row.y})"\n' for row in table.itertuples())
        ).encode(),
        "thousands.csv": ("x,y\n" + "".join(f'"{9 * row.x:,.1f}",{row.y}\n' for row in table.itertuples())).encode(),
    }
    for name, text in texts.items():
        Path(name).write_bytes(text)
        yield name, run(f"design {name} -n 2 {QUICK}")
    write_tables()
    stations = survey(16, 1).astype({"zinc": object})
    stations.loc[:3, "zinc"] = ["<0.5", "NA", -9999, ">4"]
    stations.to_csv("censored.csv", index=False)
    yield "censored", run(f"design cells.csv -n 2 --existing censored.csv --fit zinc --length-scale 300 {QUICK}")


def fill():
    write_tables()
    survey(30, 0).to_excel("book.xlsx", sheet_name="cells", index=False)
    yield "box", run(f"fill -n 6 --box 20:80,1:5 --columns temperature,pressure {QUICK} --plot pairs.png")
    yield "latin", run(f"fill -n 6 --box -1:1,0:2 --latin {QUICK}")
    yield "nested", run(f"fill cells.csv -n 6 --columns x,y --nested --weight price {QUICK}")
    yield "all columns", run(f"fill cells.csv -n 6 --existing stations.csv -q {QUICK}")
    yield "workbook", run(f"fill book.xlsx:cells -n 5 --columns x,y -o book.xlsx:first {QUICK}")
    yield "replaced sheet", run(f"fill book.xlsx:cells -n 3 --columns x,y -o book.xlsx:first {QUICK}")
    pd.DataFrame(10 * scattered(30), columns=["lon", "lat"]).to_csv("degrees.csv", index=False)
    yield "degrees", run(f"fill degrees.csv -n 4 {QUICK}")


def runs():
    write_tables()
    factors = f"--factor temp=20:80 --factor time=1,3,5 --factor catalyst=A,B {QUICK}"
    yield "sheet", run(f"runs -n 8 {factors} --where 'temp + 10 * time <= 110' --blocks 2 -o sheet.xlsx")
    yield "more", run(f"runs -n 5 {factors} --existing sheet.xlsx --centre-points 1 --criterion I --effect 2")
    yield "measure", run(f"runs --factor dose=0:10 --family binomial --link probit --parameters -4,1 {QUICK}")
    yield "file", run(f"runs cells.csv -n 6 --model 'x * dist' --replicates 1 --plot variance.png {QUICK}")


def refusals():
    write_tables()
    Path("holes.csv").write_text("x,y\n1,2\n3,\n5,6\n", encoding="utf-8")
    Path("unclear.csv").write_text("x;y\n1.234;2.345\n3.456;4.567\n", encoding="utf-8")
    commands = [
        "design missing.csv -n 2",
        "design holes.csv -n 2",
        "design unclear.csv -n 1",
        "design cells.csv",
        "design cells.csv -n 2 --columns east,north",
        "design cells.csv -n 2 -o cells.csv",
        "design cells.csv -n 2 -o new.kml",
        "design cells.csv -n 5 --min-distance 5000",
        "fill -n 3 --box 1:0",
        "runs -n 1 --factor a=0:1",
    ]
    for command in commands:
        yield command, run(command)
