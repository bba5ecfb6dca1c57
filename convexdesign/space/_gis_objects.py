"""Points from the objects of GIS libraries: GeoDataFrames, shapely geometries and xarray rasters.

The libraries are optional, so their objects are recognised by their attributes. Our own objects that were made from
one, such as a `Measure`, remember its coordinate system as `_crs`.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array
from ._coordinate_systems import transformed
from ._shapes import gridded, points_of, region_of

if TYPE_CHECKING:
    from pyproj import CRS

# What the two spatial dimensions of a raster may be called, in lower case.
_X_NAMES = {"x", "lon", "long", "longitude", "easting"}
_Y_NAMES = {"y", "lat", "latitude", "northing"}


def crs_of(value: object) -> "CRS | None":
    """The coordinate system of a GeoDataFrame, of a raster that rioxarray has read, or of an object made from one."""
    if _raster_axes(value) is not None:
        return _raster_crs(value)
    if _geometry_of(value) is not None:
        return getattr(value, "crs", None)
    return getattr(value, "_crs", None)


def axis_names(value: object) -> list[str] | None:
    """The names of the two columns that a GIS object's points have; None for any other object."""
    raster_axes = _raster_axes(value)
    if raster_axes is None and _geometry_of(value) is None:
        return None
    if _in_degrees(crs_of(value)):
        return ["longitude", "latitude"]
    if raster_axes is not None:
        return raster_axes
    return ["x", "y"]


def is_gridded(value: object, name: str) -> bool:
    """Whether an object's points stand for cells: those of a polygon or a raster."""
    if _geometry_of(value) is None:
        return _raster_axes(value) is not None
    return region_of(_shape_array(value), name) is not None


def gis_points(value: Any, name: str, like: object = None) -> Array:
    """The (n, 2) points, a polygon's grid or a raster's cells with data, in the coordinate system of `like`."""
    crs = crs_of(value)
    raster_axes = _raster_axes(value)
    is_measure = hasattr(value, "_crs") and hasattr(value, "weights")
    if is_measure:
        points = value.points
    elif raster_axes is not None:
        points = _cells_with_data(value, *raster_axes)
    else:
        shapes = _shape_array(value)
        area = region_of(shapes, name)
        if area is None:
            points, _ = points_of(shapes)
        else:
            points, _ = gridded(area, None, _in_degrees(crs))
    return transformed(points, crs, crs_of(like), name)


def _in_degrees(crs: "CRS | None") -> bool:
    return crs is not None and crs.is_geographic


# Geometries


def _geometry_of(value: object) -> object:
    """The geometry of a GeoDataFrame, a GeoSeries, a shapely object or a list of those; else None."""
    if isinstance(value, list | tuple):
        if len(value) > 0 and hasattr(value[0], "geom_type"):
            return value
        return None
    # The class is asked, since a data frame offers each of its columns as an attribute.
    if not hasattr(type(value), "geom_type"):
        return None
    is_geopandas = hasattr(type(value), "to_crs")
    if is_geopandas:
        return getattr(value, "geometry", None)
    return value


def _shape_array(value: object) -> Array:
    """The same as a 1-D array of shapely objects."""
    return np.atleast_1d(np.asarray(_geometry_of(value), object))


# Rasters


def _raster_axes(value: object) -> list[str] | None:
    """The names of the x and y dimensions of an xarray raster; None for any other object."""
    if not hasattr(value, "dims") or not hasattr(value, "coords"):
        return None
    x_axes = [name for name in value.dims if str(name).lower() in _X_NAMES]
    y_axes = [name for name in value.dims if str(name).lower() in _Y_NAMES]
    axes = x_axes + y_axes
    if len(axes) != 2:
        return None
    return axes


def _raster_crs(raster: Any) -> "CRS | None":
    """The coordinate system that rioxarray keeps, as text, in the attributes of a coordinate."""
    texts = [coordinate.attrs["crs_wkt"] for coordinate in raster.coords.values() if "crs_wkt" in coordinate.attrs]
    if not texts or texts[0] is None:
        return None
    from pyproj import CRS

    return CRS(texts[0])


def _cells_with_data(raster: Any, x_axis: str, y_axis: str) -> Array:
    """The (n, 2) centres of the cells of a DataArray or a Dataset that have a value in every layer, row by row."""
    layers = raster
    is_dataset = hasattr(raster, "data_vars")
    if is_dataset:
        layers = raster.to_dataarray()

    no_data = layers.attrs.get("_FillValue", layers.attrs.get("nodata", np.nan))
    has_value = layers.notnull() & (layers != no_data)
    other_axes = [axis for axis in layers.dims if axis not in (x_axis, y_axis)]
    complete = has_value.all(other_axes).transpose(y_axis, x_axis)

    rows, columns = np.nonzero(complete.values)
    x = raster[x_axis].values[columns]
    y = raster[y_axis].values[rows]
    return np.column_stack([x, y]).astype(float)
