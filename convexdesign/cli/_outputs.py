"""What the commands write: rows, points, maps and pictures."""

import io
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.runtime import require
from ..errors import InputError
from ..io import (
    VECTORS,
    Stored,
    Table,
    apart_from,
    as_crs,
    check_format,
    check_outputs,
    ending_of,
    lattice_of,
    library,
    note,
    write_bytes,
    write_points,
    write_raster,
    write_rows,
)
from ..space import key
from ._files import Files

_TIFF = (".tif", ".tiff")


def prepare(args: Namespace, *, placed: bool = False) -> None:
    """Refuse now what would fail after the work. A command whose rows are `placed` may write GIS files."""
    inputs = [getattr(args, name, None) for name in ("file", "existing", "target", "pilot", "sites")]
    mapped = getattr(args, "variance_map", None)
    check_format(args.output, [*VECTORS] * placed)
    check_format(mapped, [*VECTORS, *_TIFF])
    if mapped and args.output:
        mapped = apart_from(mapped, args.output, "variance")
        args.variance_map = mapped
    check_outputs([args.output, args.plot, mapped], inputs)
    for ending in map(ending_of, (args.output, mapped)):
        for name in (
            ("pyproj", "rasterio") if ending in _TIFF else ("pyproj", "shapely", "pyogrio") if ending in VECTORS else ()
        ):
            library(name)
    if args.plot:
        formats = require("matplotlib.figure", "plot", "--plot").Figure().canvas.get_supported_filetypes()
        if ending_of(args.plot)[1:] not in formats:
            raise InputError(f"--plot {args.plot} needs the ending of a picture format, such as .png, .pdf or .svg.")
    if getattr(args, "fit", "") is None and (args.log or args.pilot):
        raise InputError("--log and --pilot belong to --fit; name the measured column with it.")


def _system(files: Files) -> Any:
    return as_crs("EPSG:4326") if files.crs is None and files.lonlat else files.crs


def check_places(files: Files, target: Array) -> None:
    for path in (files.args.output, files.args.variance_map):
        if (ending := ending_of(path)) not in (*VECTORS, *_TIFF):
            continue
        if len(files.names) < 2:
            raise InputError(f"{path} needs two coordinates. Write .csv or .xlsx.")
        if ending in _TIFF and lattice_of(target[:, :2]) is None:
            raise InputError(f"{path} is a raster, but the target's points are no regular grid. Write .gpkg or .csv.")
        if _system(files) is None and ending == ".geojson":
            raise InputError(f"{path} needs a coordinate system. Name the table's with --crs, such as EPSG:32632.")
        if _system(files) is None:
            note(f"{path} has no coordinate system, so a GIS cannot place it. Name the table's with --crs.")


def picture(args: Namespace, draw: Callable[[Any], Any]) -> None:
    if args.plot:
        draw(figure := require("matplotlib.figure", "plot", "--plot").Figure(figsize=(7, 6), layout="constrained"))
        figure.savefig(stream := io.BytesIO(), format=ending_of(args.plot)[1:], dpi=130, bbox_inches="tight")
        write_bytes(args.plot, stream.getvalue())


def write_chosen(args: Namespace, table: Table, indices: Any, added: list[list[str]] | None = None) -> None:
    """The file's own rows, each followed by that of `added`, whose first is a header."""
    rows, added = (
        [list(table.header), *(list(table.rows[index][1]) for index in indices)],
        added or [[]] * (len(indices) + 1),
    )
    if ending_of(args.output) == ".xlsx":
        for j, values in enumerate(table.quantities(indices)):
            for row, value in zip(rows[1:], () if values is None else values.tolist(), strict=False):
                row[j] = Stored(value) if np.isfinite(value) else row[j]
    added = [[name + "_" * table.has(name) for name in added[0]], *added[1:]]
    write_rows(
        args.output, [a + b for a, b in zip(rows, added, strict=True)], table.delimiter, table.encoding != "utf-8"
    )


def write_plain(path: str | None, names: list[str], points: Any) -> None:
    write_rows(
        path, [names, *([repr(value) if np.isfinite(value) else "" for value in row] for row in points.tolist())]
    )


def write_sites(files: Files, indices: Array, points: Array) -> None:
    """GIS files, in or out, get site numbers."""
    args, table, numbers = files.args, files.table, np.arange(1, len(indices) + 1)
    if ending_of(args.output) not in VECTORS:
        return write_chosen(
            args, table, indices, [["site"], *([str(one)] for one in numbers)] if table.geometry_columns else None
        )
    columns = [("site" + "_number" * ("site" in map(key, table.header)), numbers)]
    for j, (name, values) in enumerate(zip(table.header, table.quantities(indices), strict=True)):
        columns.append(
            (name, np.array([table.rows[index][1][j] for index in indices], object) if values is None else values)
        )
    return write_points(args.output, points[:, :2], _system(files), columns)


def write_variances(files: Files, points: Array, before: Array, after: Array) -> None:
    path, bands = files.args.variance_map, {"before": before, "after": after}
    if ending_of(path) in _TIFF:
        write_raster(path, points[:, :2], _system(files), bands)
    elif ending_of(path) in VECTORS:
        write_points(
            path, points[:, :2], _system(files), [*zip(files.names[2:], points.T[2:], strict=False), *bands.items()]
        )
    else:
        write_plain(path, [*files.names, *bands], np.column_stack([points[:, : len(files.names)], before, after]))
