"""Points from the objects of GIS libraries: GeoDataFrames, shapely geometries and xarray rasters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

CELLS = 3000  # Of a polygon's grid, unless a spacing is given: fine enough for a map, and searched whole.
MOST_CELLS = 1_100_000
KM_A_DEGREE = 111.195
_AXES = ({"x", "lon", "long", "longitude", "easting"}, {"y", "lat", "latitude", "northing"})


def _raster_axes(value: Any) -> list[str] | None:
    if not hasattr(value, "dims") or not hasattr(value, "coords"):
        return None
    found = [name for names in _AXES for name in value.dims if str(name).lower() in names]
    return found if len(found) == 2 else None


def _shapes(value: Any) -> Any:
    """The geometry of a GeoDataFrame, a GeoSeries, a shapely object or a list of those; else None."""
    if isinstance(value, list | tuple):
        return value if len(value) and hasattr(value[0], "geom_type") else None
    if not hasattr(type(value), "geom_type"):
        return None
    return getattr(value, "geometry", None) if hasattr(type(value), "to_crs") else value


def crs_of(value: Any) -> Any:
    """The coordinate system of a GeoDataFrame, or of a raster that rioxarray has read."""
    if _raster_axes(value) is None:
        return getattr(value, "crs", None) if _shapes(value) is not None else getattr(value, "_crs", None)
    if (text := next((one.attrs["crs_wkt"] for one in value.coords.values() if "crs_wkt" in one.attrs), None)) is None:
        return None
    from pyproj import CRS

    return CRS(text)


def metres_in(crs: Any) -> float:
    """The unit of distances in a system: its own, or the kilometre for degrees."""
    return 1000.0 if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)


def same_unit(first: Any, second: Any) -> bool:
    return first.is_geographic == second.is_geographic and bool(np.isclose(metres_in(first), metres_in(second)))


def is_gridded(value: Any, name: str) -> bool:
    """Whether its points stand for cells: those of a polygon or a raster."""
    if (shapes := _shapes(value)) is None:
        return _raster_axes(value) is not None
    return region_of(np.atleast_1d(np.asarray(shapes, object)), name) is not None


def off_centre(points: NDArray[Any]) -> NDArray[Any]:
    """Points a hair along the first axis. A site at a cell's centre removes the nugget there, not from the cell."""
    moved = points.copy()
    moved[:, 0] += 1e-9 * np.ptp(points[:, 0]) + 1e-12 * np.abs(points[:, 0]).max()
    return moved


def axis_names(value: Any) -> list[str] | None:
    """The names of the two columns that such an object gives; None for any other."""
    if (axes := _raster_axes(value)) is None and _shapes(value) is None:
        return None
    degrees = (crs := crs_of(value)) is not None and crs.is_geographic
    return ["longitude", "latitude"] if degrees else axes or ["x", "y"]


def located(value: Any, name: str, like: Any = None) -> NDArray[Any]:
    """The (n, 2) points, a polygon's grid or a raster's cells with data, in the coordinate system of `like`."""
    crs = crs_of(value)
    if hasattr(value, "_crs") and hasattr(value, "weights"):  # A measure that was made from such an object.
        points = value.points
    elif (axes := _raster_axes(value)) is not None:
        layers = value.to_dataarray() if hasattr(value, "data_vars") else value
        filled = layers.notnull() & (layers != layers.attrs.get("_FillValue", layers.attrs.get("nodata", np.nan)))
        rows, columns = np.nonzero(
            filled.all([one for one in layers.dims if one not in axes]).transpose(*axes[::-1]).values
        )
        points = np.column_stack([value[axes[0]].values[columns], value[axes[1]].values[rows]]).astype(float)
    else:
        shapes = np.atleast_1d(np.asarray(_shapes(value), object))
        area = region_of(shapes, name)
        degrees = crs is not None and crs.is_geographic
        points = points_of(shapes)[0] if area is None else gridded(area, None, degrees)[0]
    return transformed(points, crs, crs_of(like), name)


def region_of(shapes: Any, name: str) -> Any:
    """The union of polygons, or None for points."""
    import shapely

    if (blank := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise InputError(f"{name}: feature {int(blank.argmax()) + 1} has no geometry. Give it one, or delete it.")
    if (dimensions := set(shapely.get_dimensions(shapes).tolist())) not in ({0}, {2}, set()):
        raise InputError(
            f"{name} must hold points alone or polygons alone. Turn lines into either, or split the layer."
        )
    return shapely.union_all(shapely.make_valid(shapes)) if dimensions == {2} else None


def points_of(shapes: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """The points, and which feature each belongs to."""
    import shapely

    return shapely.get_coordinates(shapes, return_index=True)


def gridded(area: Any, spacing: float | None, degrees: bool) -> tuple[NDArray[Any], float]:
    """The centres of the square cells that lie in a polygon, and their spacing: in km if it is in degrees."""
    import shapely

    west, south, _, north = area.bounds
    units = np.array([np.cos(np.radians((south + north) / 2)), 1]) * KM_A_DEGREE if degrees else np.ones(2)
    if not (size := area.area * units.prod()) > 0:
        raise InputError("The polygon has no area. Check its corners.")
    if spacing is None:  # The next round number.
        wanted = np.sqrt(size / CELLS)
        rounds = 10 ** np.floor(np.log10(wanted)) * np.array([1, 1.2, 1.5, 1.8, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10])
        spacing = float(f"{rounds[np.searchsorted(rounds, wanted * (1 - 1e-9))]:.3g}")
    if not spacing > 0 or size / spacing**2 > MOST_CELLS:
        raise InputError(f"A spacing of {spacing:g} gives over {MOST_CELLS:,} cells. Raise it.")
    step, cells = spacing / units, []
    for part in shapely.get_parts(area):  # Each within its own extent, since parts may lie far apart.
        low, high = (np.reshape(part.bounds, (2, 2)) - [west, south]) / step
        x = np.arange(np.floor(low[0]), np.ceil(high[0]))
        shapely.prepare(part)
        for y in np.arange(np.floor(low[1]), np.ceil(high[1])):
            inside = x[shapely.contains_xy(part, west + (x + 0.5) * step[0], south + (y + 0.5) * step[1])]
            cells.append(np.column_stack([inside, np.full(len(inside), y)]))
    if not len(found := np.vstack(cells)):
        raise InputError(f"At a spacing of {spacing:g}, no cell's centre lies in the polygon. Lower it.")
    return np.array([west, south]) + (found + 0.5) * step, spacing


def transformed(points: NDArray[Any], source: Any, wanted: Any, name: str) -> NDArray[Any]:
    """Points with x or longitude first, in another coordinate system; as they are if either is unknown."""
    if source is None or wanted is None or source == wanted:
        return points
    from pyproj import Transformer, exceptions

    try:
        moved = np.column_stack(Transformer.from_crs(source, wanted, always_xy=True).transform(*points.T))
    except exceptions.ProjError:
        moved = np.full(1, np.inf)
    if not np.isfinite(moved).all():
        raise InputError(
            f"{name} cannot be brought from {source.name} into {wanted.name}. Check its coordinate system."
        )
    return moved
