"""GIS files as tables: a row for each point, each cell of a raster, or each cell of a grid laid in polygons.

Vector files are read by pyogrio and rasters by rasterio. GDAL, which is behind both, can also follow a name or a file's
content to the network, so it is only given the absolute paths of local files whose format is known.
"""

from __future__ import annotations

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from ..errors import DesignError, InputError
from ..space import KM_A_DEGREE, gridded, key, points_of, region_of
from ._gis import RASTER_LIBRARIES, VECTOR_LIBRARIES, as_crs, is_geographic, library
from ._limits import MAX_BYTES, MAX_ROWS
from ._notes import note
from ._numbers import Stored
from ._paths import split_table_name
from ._table import Format, Table

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio import DatasetReader

_RASTER_DRIVERS = ("GTiff", "AAIGrid")

# GDAL's driver for each binary format, by the bytes with which it starts.
_SIGNATURES = {
    b"SQLite format 3": "GPKG",
    b"\x00\x00\x27\x0a": "ESRI Shapefile",
    # TIFF and BigTIFF, each in both byte orders.
    b"II*\0": "GTiff",
    b"MM\0*": "GTiff",
    b"II+\0": "GTiff",
    b"MM\0+": "GTiff",
}

# Enough for any signature, and for the first words of a text format after some white space.
_SIGNATURE_BYTES = 200

# Early GeoJSON could give its coordinate system as an address, which GDAL would fetch.
_LINKED_SYSTEM = re.compile(rb'"crs"\s*:\s*\{[^}]*("link"|"url"|"href")', re.IGNORECASE)

# Unless a spacing is given, a larger raster is thinned to about this many cells, which is well below `MAX_ROWS`.
_USUAL_RASTER_CELLS = 250_000

# A raster is read once from top to bottom, so GDAL has no use for its default cache of a share of all memory.
_GDAL_CACHE_MEGABYTES = 128


def driver_of(path: str) -> str | None:
    """GDAL's driver for a local GIS file, told by its content; None for anything else."""
    if not os.path.isfile(path):  # Looking into a pipe would use up its first bytes.
        return None
    with open(path, "rb") as stream:
        head = stream.read(_SIGNATURE_BYTES)

    text = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if re.match(rb"ncols\s+\d+\s+nrows", text, re.IGNORECASE):
        return "AAIGrid"
    if re.match(rb'\{\s*"', text):
        return "GeoJSON"
    for signature, driver in _SIGNATURES.items():
        if head.startswith(signature):
            return driver
    return None


def read_gis(file: str, layer: str | None, driver: str, options: Format) -> Table:
    """The table of a file whose driver is known. `layer` may be None if the file has only one."""
    with _reading(file, driver):
        if driver in _RASTER_DRIVERS:
            return _read_raster(file, driver, options)
        return _read_vector(file, layer, driver, options)


def stated_system(path: str) -> CRS | None:
    """The coordinate system that a GIS file states, found without making its rows. None for any other file."""
    file, layer = split_table_name(path)
    driver = driver_of(file)
    if driver is None:
        return None
    with _reading(file, driver):
        if driver in _RASTER_DRIVERS:
            with library("rasterio").open(os.path.abspath(file), driver=driver) as raster:
                text = None if raster.crs is None else raster.crs.to_wkt()
        else:
            source = _vector_source(file, driver)
            layer = _chosen_layer(file, source, layer)
            text = library("pyogrio").read_info(source, layer=layer)["crs"]
        if text is None:
            return None
        return as_crs(text)


@contextmanager
def _reading(file: str, driver: str) -> Iterator[None]:
    """Surrounds calls of GDAL: silences its warnings, and turns its errors into an `InputError`."""
    is_raster = driver in _RASTER_DRIVERS
    # A missing library must not be reported as a damaged file.
    for name in RASTER_LIBRARIES if is_raster else VECTOR_LIBRARIES:
        library(name)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio|rasterio")
            yield
    except DesignError:
        raise
    except Exception as error:  # GDAL's errors have no common class.
        raise InputError(f"{file} is not a readable {driver} file ({error}). Export it again.") from None


def _as_table(path: str, points: Array, crs: CRS | None, attributes: dict[str, Array], row_numbers: Array) -> Table:
    """The table of (n, 2) points and their attributes. `row_numbers` are what messages call the rows."""
    if not 0 < len(points) <= MAX_ROWS:
        raise InputError(f"{path} holds {len(points):,} points; give from 1 to {MAX_ROWS:,}.")
    coordinates = ["longitude", "latitude"] if is_geographic(crs) else ["x", "y"]
    header = coordinates.copy()
    for name in attributes:
        # The geometry gives the coordinates, whatever the attributes of those names say.
        header.append(f"{name}_attribute" if key(name) in coordinates else name)

    columns = [_as_cells(values) for values in (*points.T, *attributes.values())]
    cells_by_row = map(list, zip(*columns, strict=True))
    rows = list(zip(row_numbers.tolist(), cells_by_row, strict=True))
    return Table(path, header, rows, crs=crs, geometry_columns=coordinates)


def _as_cells(values: Array) -> list[str]:
    """A column as text, with blanks for missing values."""
    if values.dtype.kind not in "fiu":
        return ["" if value is None else str(value) for value in values.tolist()]
    # NumPy writes single precision with its own digits, so that 410.8 does not become 410.79998779296875.
    texts = values.astype(str).tolist()
    return ["" if text == "nan" else Stored(text.removesuffix(".0")) for text in texts]


# Points and polygons


def _read_vector(file: str, layer: str | None, driver: str, options: Format) -> Table:
    """A layer's points, or the centres of a grid's cells in its polygons, with the attributes of their features."""
    shapely = library("shapely")
    source = _vector_source(file, driver)
    layer = _chosen_layer(file, source, layer)
    # One feature beyond the limit shows that it is exceeded.
    metadata, _, geometries, fields = library("pyogrio.raw").read(
        source, layer=layer, max_features=MAX_ROWS + 1, datetime_as_string=True
    )
    crs = options.crs
    if metadata["crs"] is not None:
        crs = as_crs(metadata["crs"])
    geometries = shapely.from_wkb(geometries)

    area = region_of(geometries, file)
    if area is None:
        points, features = points_of(geometries)
        spacing = None
        outline = []
    else:
        points, spacing = gridded(area, options.spacing_in(crs), is_geographic(crs))
        features = _first_polygon_at(points, geometries)
        rings = shapely.get_rings(shapely.get_parts(area))
        outline = [shapely.get_coordinates(ring) for ring in rings]

    attributes = {name: values[features] for name, values in zip(metadata["fields"], fields, strict=True)}
    table = _as_table(file, points, crs, attributes, row_numbers=features + 1)
    return replace(table, spacing=spacing, outline=outline)


def _vector_source(file: str, driver: str) -> str:
    """The name under which GDAL may open a vector file."""
    source = os.path.abspath(file)
    if driver == "GeoJSON":
        _check_geojson(file)
        return f"GeoJSON:{source}"  # The prefix keeps GDAL's other drivers for JSON away.
    return source


def _check_geojson(file: str) -> None:
    """Refuse a GeoJSON file that is too large, or that would make GDAL follow a link."""
    if os.path.getsize(file) > MAX_BYTES:
        raise InputError(f"{file} holds more than {MAX_BYTES // 10**6} MB, the limit. Save it as a GeoPackage.")
    if _LINKED_SYSTEM.search(Path(file).read_bytes()):
        raise InputError(f"{file} links to its coordinate system, which is not followed. Name an EPSG code.")


def _chosen_layer(file: str, source: str, layer: str | None) -> str:
    """The named layer, or else the only one. Tables without geometry do not count."""
    all_layers = library("pyogrio").list_layers(source)
    layers = [name for name, geometry_type in all_layers if geometry_type is not None]
    if layer is None and len(layers) == 1:
        return layers[0]
    if layer is not None and layer in layers:
        return layer
    example = layers[0] if layers else "name"
    raise InputError(f"{file} has the layers {layers}. Choose one, as in '{file}:{example}'.")


def _first_polygon_at(points: Array, polygons: Array) -> Array:
    """For each point, the index of the first polygon that holds it."""
    shapely = library("shapely")
    # The query gives a pair for every polygon at the least distance, which is 0 for all that hold the point.
    point_indices, polygon_indices = shapely.STRtree(polygons).query_nearest(shapely.points(points))
    first = np.full(len(points), len(polygons))
    np.minimum.at(first, point_indices, polygon_indices)
    return first


# Rasters


class _RasterCells(NamedTuple):
    """The n cells that were read from a raster."""

    rows: Array  # (n,), counted from 0.
    columns: Array  # (n,), counted from 0.
    values: Array  # (n, bands), as stored, before any scale and offset.


def _read_raster(file: str, driver: str, options: Format) -> Table:
    """The centres of the cells that have data in every band, with a column for each band."""
    rasterio = library("rasterio")
    with (
        rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_MEGABYTES),
        rasterio.open(os.path.abspath(file), driver=driver) as raster,
    ):
        crs = options.crs
        if raster.crs is not None:
            crs = as_crs(raster.crs.to_wkt())
        _, cell_height = raster.res
        if is_geographic(crs):
            cell_height *= KM_A_DEGREE

        stride = _stride(raster, file, options.spacing_in(crs), cell_height)
        cells = _cells_with_data(raster, file, stride)
        points = _centres(raster, cells)
        bands = _named_bands(raster, cells.values)
        cell_numbers = cells.rows * raster.width + cells.columns + 1
    table = _as_table(file, points, crs, bands, row_numbers=cell_numbers)
    return replace(table, spacing=cell_height * stride)


def _stride(raster: DatasetReader, file: str, spacing: float | None, cell_height: float) -> int:
    """The step, in cells, between the rows and between the columns that are read."""
    if spacing is not None:
        return max(round(spacing / cell_height), 1)
    excess = raster.width * raster.height / _USUAL_RASTER_CELLS
    stride = int(np.ceil(np.sqrt(excess)))
    if stride > 1:
        note(f"{file} has {raster.width} x {raster.height} cells; one in {stride} is read each way. See --spacing.")
    return stride


def _middle_indices(count: int, stride: int) -> Array:
    """The middle of each run of `stride` indices below `count`, or of them all if there are fewer."""
    first = min(stride, count) // 2
    return np.arange(first, count, stride)


def _cells_with_data(raster: DatasetReader, file: str, stride: int) -> _RasterCells:
    """Read one cell in `stride` each way. It goes row by row, so that a large raster is never in memory as a whole."""
    sampled_columns = _middle_indices(raster.width, stride)
    rows = []
    columns = []
    values = []
    cell_count = 0
    for row in _middle_indices(raster.height, stride).tolist():
        window = ((row, row + 1), (0, raster.width))
        sampled = raster.read(window=window, masked=True)[:, 0, sampled_columns]  # (bands, columns)
        missing = np.ma.getmaskarray(sampled) | ~np.isfinite(sampled.data)
        complete = ~missing.any(axis=0)
        rows.append(np.full(complete.sum(), row))
        columns.append(sampled_columns[complete])
        values.append(sampled.data[:, complete].T)
        cell_count += int(complete.sum())
        if cell_count > MAX_ROWS:
            raise InputError(f"{file} has over {MAX_ROWS:,} cells with data at this spacing. Raise --spacing.")
    return _RasterCells(np.concatenate(rows), np.concatenate(columns), np.concatenate(values))


def _centres(raster: DatasetReader, cells: _RasterCells) -> Array:
    """The (n, 2) coordinates of the cells' centres.

    A raster's affine transform puts the corner of a cell at x = a column + b row + c, y = d column + e row + f.
    """
    a, b, c, d, e, f = raster.transform[:6]
    positions = np.column_stack([cells.columns, cells.rows]) + 0.5
    return positions @ [[a, d], [b, e]] + [c, f]


def _named_bands(raster: DatasetReader, stored_values: Array) -> dict[str, Array]:
    """Each band's values in their own unit, under its description, or else as band1, band2 and so on."""
    bands = {}
    for index, name in enumerate(raster.descriptions):
        values = stored_values[:, index]
        scale = raster.scales[index]
        offset = raster.offsets[index]
        if scale != 1 or offset != 0:  # Otherwise the band keeps its type, and with it its digits.
            values = values * scale + offset
        if not name or name in bands:
            name = f"band{index + 1}"
        bands[name] = values
    return bands
