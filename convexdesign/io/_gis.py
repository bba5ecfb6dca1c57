"""GIS files as tables and back, by pyogrio and rasterio. Only local files of known formats are opened."""

import os
import re
import struct
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .._support.checks import Array
from ..errors import DesignError, InputError
from ..space import KM_A_DEGREE, gridded, key, points_of, region_of, transformed
from ._companions import other_owners
from ._destination import Destination
from ._geopackage import RESERVED_PREFIXES, tables
from ._layout import note
from ._numbers import Stored
from ._reading import MAX_BYTES, MAX_ROWS
from ._table import Format, Table
from ._transaction import submit

VECTORS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON"}
RASTERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid"}
_SIGNS = {
    b"SQLite format 3": "GPKG",
    b"\x00\x00\x27\x0a": "ESRI Shapefile",
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "GTiff"),
}
_RASTER_CELLS = 250_000  # A larger raster is thinned to about this many, unless a spacing is given.


def library(name: str) -> ModuleType:
    try:
        return __import__(name, fromlist=["*"])
    except ImportError:
        raise DesignError(
            "GIS files and --crs need the 'gis' extra. Install it with: pip install pyogrio shapely pyproj rasterio "
            '(or, in a checkout of convexdesign, pip install ".[gis]")'
        ) from None


def as_crs(text: Any) -> Any:
    pyproj = library("pyproj")
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"The coordinate system {str(text)[:60]!r} is unknown; give one such as EPSG:32632.") from None
    return crs.to_2d() if crs.is_projected or crs.is_geographic else None


def driver_of(path: str) -> str | None:
    """The format of a local GIS file, by its content."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as stream:
        head = stream.read(200)
    text = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    if re.match(rb"(?i)ncols\s+\d+\s+nrows", text):
        return "AAIGrid"
    return (
        "GeoJSON"
        if re.match(rb'\{\s*"', text)
        else next((name for sign, name in _SIGNS.items() if head.startswith(sign)), None)
    )


def read_gis(file: str, layer: str | None, driver: str, options: Format) -> Table:
    reader = _raster if driver in RASTERS.values() else _vector
    for name in ("pyproj", "rasterio") if reader is _raster else ("pyproj", "shapely", "pyogrio"):
        library(name)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio|rasterio")
            return reader(file, layer, driver, options)
    except DesignError:
        raise
    except Exception as error:  # GDAL has many kinds.
        raise InputError(f"{file} is not a readable {driver} file ({error}). Export it again.") from None


def _table(path: str, points: Array, crs: Any, columns: dict[str, Any], lines: Array, **more: Any) -> Table:
    """The geometry gives the coordinates; attributes that have their names get others."""
    if not 0 < len(points) <= MAX_ROWS:
        raise InputError(f"{path} holds {len(points):,} points; give from 1 to {MAX_ROWS:,}.")
    names = ["longitude", "latitude"] if crs is not None and crs.is_geographic else ["x", "y"]
    header = [*names, *(name + "_attribute" * (key(name) in names) for name in columns)]
    texts = [_texts(column) for column in (*points.T, *columns.values())]
    rows = list(zip(lines.tolist(), map(list, zip(*texts, strict=True)), strict=True))
    return Table(path, header, rows, decimal=None, crs=crs, placed=names, **more)


def _texts(column: Array) -> list[str]:
    if column.dtype.kind in "fiu":
        # Single precision is written with its own digits, so that 410.8 stays so.
        return [Stored(text.removesuffix(".0")) if text != "nan" else "" for text in column.astype(str).tolist()]
    return ["" if value is None else str(value) for value in column.tolist()]


def _vector(file: str, layer: str | None, driver: str, options: Format) -> Table:
    pyogrio, shapely, source = library("pyogrio"), library("shapely"), os.path.abspath(file)
    if driver == "GeoJSON":
        if os.path.getsize(file) > MAX_BYTES:
            raise InputError(f"{file} holds more than {MAX_BYTES // 10**6} MB, the limit. Save it as a GeoPackage.")
        if re.search(rb'(?i)"crs"\s*:\s*\{[^}]*("link"|"url"|"href")', Path(file).read_bytes()):
            raise InputError(f"{file} links to its coordinate system, which is not followed. Name an EPSG code.")
        source = f"GeoJSON:{source}"
    layers = [name for name, kind in pyogrio.list_layers(source) if kind is not None]
    if layer not in layers and (layer is not None or len(layers) != 1):
        raise InputError(f"{file} has the layers {layers}. Choose one, as in '{file}:{(layers or ['name'])[0]}'.")
    about, _, shapes, fields = library("pyogrio.raw").read(
        source, layer=layer or layers[0], max_features=MAX_ROWS + 1, datetime_as_string=True
    )
    crs, shapes = options.crs if about["crs"] is None else as_crs(about["crs"]), shapely.from_wkb(shapes)
    columns = dict(zip(about["fields"], fields, strict=True))
    if (area := region_of(shapes, file)) is None:
        points, owners = points_of(shapes)
        return _table(file, points, crs, {name: values[owners] for name, values in columns.items()}, owners + 1)
    points, spacing = gridded(area, options.spacing_in(crs), crs is not None and crs.is_geographic)
    # A cell has the attributes of the first polygon that holds it.
    cells, features = shapely.STRtree(shapes).query_nearest(shapely.points(points))
    owners = np.full(len(points), len(shapes))
    np.minimum.at(owners, cells, features)
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(area))]
    own = {name: values[owners] for name, values in columns.items()}
    return _table(file, points, crs, own, owners + 1, spacing=spacing, outline=rings)


def _raster(file: str, layer: str | None, driver: str, options: Format) -> Table:
    rasterio = library("rasterio")
    with rasterio.Env(GDAL_CACHEMAX=128), rasterio.open(os.path.abspath(file), driver=driver) as source:
        crs = options.crs if source.crs is None else as_crs(source.crs.to_wkt())
        size = source.res[1] * (KM_A_DEGREE if crs is not None and crs.is_geographic else 1)
        usual = int(np.ceil(np.sqrt(source.width * source.height / _RASTER_CELLS)))
        stride = usual if (spacing := options.spacing_in(crs)) is None else max(round(spacing / size), 1)
        rows, columns = (np.arange(min(stride, count) // 2, count, stride) for count in source.shape)
        if stride > 1 and options.spacing is None:
            note(f"{file} has {source.width} x {source.height} cells; one in {stride} is read each way. See --spacing.")
        parts, count = [], 0
        for row in rows.tolist():
            line = source.read(window=((row, row + 1), (0, source.width)), masked=True)[:, 0, columns]
            kept = ~(np.ma.getmaskarray(line) | ~np.isfinite(line.data)).any(axis=0)
            parts.append((np.full(kept.sum(), row), columns[kept], line.data[:, kept].T))
            if (count := count + int(kept.sum())) > MAX_ROWS:
                raise InputError(f"{file} has over {MAX_ROWS:,} cells with data at this spacing. Raise --spacing.")
        down, across, values = map(np.concatenate, zip(*parts, strict=True))
        a, b, c, d, e, f = source.transform[:6]
        points = (np.column_stack([across, down]) + 0.5) @ [[a, d], [b, e]] + [c, f]
        bands = {}
        for j, (name, scale, offset) in enumerate(zip(source.descriptions, source.scales, source.offsets, strict=True)):
            band = values[:, j] if (scale, offset) == (1, 0) else values[:, j] * scale + offset
            bands[name if name and name not in bands else f"band{j + 1}"] = band
    return _table(file, points, crs, bands, down * source.width + across + 1, spacing=size * stride)


def _submit(output: Destination, write: Callable[[Path], None]) -> None:
    """GDAL can fail unheard as it closes a file, as on a full disk, so each `write` reads its draft back."""

    def guarded(draft: Path) -> None:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")  # The commands say so themselves.
                write(draft)
        except DesignError:
            raise
        except (OSError, RuntimeError, ValueError, struct.error) as error:
            raise InputError(f"Cannot write {output.path}: {error}. Choose another place or format.") from None

    submit(output, guarded)


def _check_whole_shapefile(draft: Path) -> None:
    """GDAL reads a part that was cut short without complaint, so each is compared with the size in its header."""
    for ending in (".shp", ".shx", ".dbf"):
        data = draft.with_suffix(ending).read_bytes()
        if ending == ".dbf":
            records, header_size, record_size = struct.unpack_from("<IHH", data, 4)
            size = header_size + records * record_size
        else:
            size = 2 * int.from_bytes(data[24:28], "big")  # It is counted in words of two bytes.
        # A failed write can also leave the header blank.
        if not 0 < size <= len(data):
            raise OSError(f"its {ending} was cut short")


def _check_shared_system(output: Destination, draft: Path) -> None:
    """The shapefile dem.shp must not move the raster dem.asc, which reads the same dem.prj."""
    old = output.file.with_suffix(".prj")
    new = draft.with_suffix(".prj")
    owners = other_owners(old, output.file)
    if not owners or not old.exists():
        return
    if new.exists():
        with suppress(InputError):  # A system that cannot be read is not known to be the same.
            system = as_crs(old.read_text(encoding="latin-1"))
            if system == as_crs(new.read_text(encoding="latin-1")):
                return
    raise InputError(
        f"Writing {output.path} would overwrite {old.name}, the coordinate system of {owners[0].name}. "
        "Choose another name for the output."
    )


def write_points(path: str, points: Array, crs: Any, columns: Sequence[tuple[str, Array]]) -> None:
    """GeoJSON is in longitude and latitude, as its standard asks."""
    output = Destination.of(path)
    driver = VECTORS[output.ending]
    names: list[str] = []
    if driver == "GeoJSON":
        points, crs = transformed(points, crs, degrees := as_crs("EPSG:4326"), path), degrees
    for name, _ in columns:
        name = name.strip() or "column"
        while key(name) in ("fid", "geom", "geometry", *map(key, names)):
            name += "_"
        names.append(name)
    shapely, options = library("shapely"), {"driver": driver, "geometry_type": "Point", "crs": crs and crs.to_wkt()}
    shapes, values = shapely.to_wkb(shapely.points(points)), [values for _, values in columns]

    def write(draft: Path) -> None:
        pyogrio = library("pyogrio.raw")
        layer = None
        kept: set[str] = set()
        if driver == "GPKG":
            layer = output.replaced_table() or output.table
            if draft.exists():
                kept = {name for name in tables(draft) if not name.startswith(RESERVED_PREFIXES)}
        pyogrio.write(str(draft), shapes, values, names, layer=layer, **options)
        about, _, stored, _ = pyogrio.read(str(draft), layer=layer)
        if len(stored) != len(shapes):
            raise OSError("not all points were stored")
        if crs is not None and about["crs"] is None:
            raise OSError("its coordinate system was not stored")
        # Where GDAL cannot update a file, pyogrio starts a new one without a word.
        if kept and not kept <= set(tables(draft)):
            raise OSError("its other layers could not be kept")
        if driver == "ESRI Shapefile":
            _check_whole_shapefile(draft)
            _check_shared_system(output, draft)

    _submit(output, write)


def lattice_of(points: Array) -> tuple[Array, Array, Array] | None:
    """The (n, 2) columns and rows of points on a regular grid, its first centre and its steps; else None."""
    low, steps = points.min(axis=0), []
    for axis, extent in zip(points.T, np.ptp(points, axis=0), strict=True):
        gaps = np.diff(np.unique(axis))
        steps.append(extent / round(extent / gaps[gaps > 1e-7 * extent].min()) if extent else 0.0)
    step = np.where(steps, steps, max(steps) or 1.0)
    places = np.round((points - low) / step)
    regular = np.abs((points - low) / step - places).max() < 0.01 and (places.max(axis=0) + 1).prod() <= min(
        1000 * len(points), 5e7
    )
    return (places.astype(np.intp), low, step) if regular and len(np.unique(places, axis=0)) == len(points) else None


def write_raster(path: str, points: Array, crs: Any, bands: dict[str, Array]) -> None:
    if (lattice := lattice_of(points)) is None:
        raise InputError(f"{path} is a raster, but the target's points are no regular grid. Write .gpkg or .csv.")
    (places, low, step), rasterio = lattice, library("rasterio")
    width, height = places.max(axis=0) + 1
    cells = np.full((len(bands), height, width), np.nan, np.float32)
    cells[:, height - 1 - places[:, 1], places[:, 0]] = list(bands.values())
    corner = rasterio.Affine(step[0], 0, low[0] - step[0] / 2, 0, -step[1], low[1] + (height - 0.5) * step[1])
    profile = {"width": width, "height": height, "count": len(bands), "dtype": "float32", "nodata": np.nan}

    def write(draft: Path) -> None:
        with rasterio.open(
            draft, "w", driver="GTiff", crs=crs and crs.to_wkt(), transform=corner, compress="deflate", **profile
        ) as out:
            out.write(cells)
            out.descriptions = tuple(bands)
        with rasterio.open(draft) as stored:
            if not np.array_equal(stored.read(), cells, equal_nan=True):
                raise OSError("not all cells were stored")

    _submit(Destination.of(path), write)
