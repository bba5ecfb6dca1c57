"""Points from shapely geometries: those of a layer of points, and a grid of cells over polygons.

shapely is optional, so each function imports it for itself.
"""

from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from ..errors import InputError
from ._coordinate_systems import KM_A_DEGREE

if TYPE_CHECKING:
    from shapely import Geometry

# The cells of a polygon's grid, unless a spacing is given: fine enough for a map, and few enough to search whole.
_DEFAULT_CELLS = 3000
# A spacing that gives more cells than this, a little over a million, is refused before any is made.
_MOST_CELLS = 1_100_000
# A default spacing is one of these times a power of ten, so that it reads well in a report.
_ROUND_NUMBERS = np.array([1, 1.2, 1.5, 1.8, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10])
# A spacing that exceeds a round number by less than this share, as rounding may make it, takes that number.
_ROUND_NUMBER_SLACK = 1e-9
# Points leave their cells' centres by this share of the region's width, which changes no smooth covariance visibly.
_SHIFT_BY_WIDTH = 1e-9
# They also move by this share of the largest coordinate, so that rounding cannot undo the shift.
_SHIFT_BY_MAGNITUDE = 1e-12

# The dimensions that shapely gives to geometries.
_POINT = 0
_POLYGON = 2


def region_of(shapes: Array, name: str) -> "Geometry | None":
    """The union of an array of polygons, or None for an array of points. Anything else is refused."""
    import shapely

    blank = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if blank.any():
        feature = int(blank.argmax()) + 1
        raise InputError(f"{name}: feature {feature} has no geometry. Give it one, or delete it.")

    dimensions = set(shapely.get_dimensions(shapes).tolist())
    if dimensions == {_POLYGON}:
        # A union may fail on an outline that crosses itself.
        return shapely.union_all(shapely.make_valid(shapes))
    if dimensions <= {_POINT}:
        return None
    raise InputError(f"{name} must hold points alone or polygons alone. Turn lines into either, or split the layer.")


def points_of(shapes: Array) -> tuple[Array, Array]:
    """The (n, 2) points of an array of geometries, and the (n,) position of the feature that each belongs to."""
    import shapely

    return shapely.get_coordinates(shapes, return_index=True)


def gridded(area: "Geometry", spacing: float | None, degrees: bool) -> tuple[Array, float]:
    """The centres of the square cells that lie in a polygon, and their spacing: in km if the polygon is in degrees.

    The grid starts at the south-west corner of the polygon's bounding box.
    """
    west, south, _, north = area.bounds
    # The length of one unit of x and of y, in the unit of the spacing.
    unit_lengths = np.ones(2)
    if degrees:
        # Meridians draw together with the cosine of the latitude. Cells are square at the middle one.
        middle = np.radians((south + north) / 2)
        unit_lengths = np.array([np.cos(middle), 1]) * KM_A_DEGREE

    # Both conditions are negated, so that they refuse NaN too.
    size = area.area * unit_lengths.prod()
    if not size > 0:
        raise InputError("The polygon has no area. Check its corners.")
    if spacing is None:
        spacing = _next_round_number(np.sqrt(size / _DEFAULT_CELLS))
    if not spacing > 0 or size / spacing**2 > _MOST_CELLS:
        raise InputError(f"A spacing of {spacing:g} gives over {_MOST_CELLS:,} cells. Raise it.")

    origin = np.array([west, south])
    step = spacing / unit_lengths
    cells = _cells_inside(area, origin, step)
    if len(cells) == 0:
        raise InputError(f"At a spacing of {spacing:g}, no cell's centre lies in the polygon. Lower it.")
    return origin + (cells + 0.5) * step, spacing


def _next_round_number(value: float) -> float:
    """The least round number that is not below a positive value."""
    power_of_ten = 10 ** np.floor(np.log10(value))
    choices = power_of_ten * _ROUND_NUMBERS
    position = np.searchsorted(choices, value * (1 - _ROUND_NUMBER_SLACK))
    # Going through text removes the rounding of the product, as in 0.1 * 3.
    return float(f"{choices[position]:.3g}")


def _cells_inside(area: "Geometry", origin: Array, step: Array) -> Array:
    """The (n, 2) column and row numbers of the cells whose centres lie in the area."""
    import shapely

    cells = []
    # Each polygon is searched within its own extent, since they may lie far apart.
    for polygon in shapely.get_parts(area):
        corners = np.reshape(polygon.bounds, (2, 2))
        low, high = (corners - origin) / step
        columns = np.arange(np.floor(low[0]), np.ceil(high[0]))
        rows = np.arange(np.floor(low[1]), np.ceil(high[1]))
        x = origin[0] + (columns + 0.5) * step[0]
        shapely.prepare(polygon)
        # Row by row, a thin diagonal polygon needs no array of its whole bounding box.
        for row in rows:
            y = origin[1] + (row + 0.5) * step[1]
            inside = columns[shapely.contains_xy(polygon, x, y)]
            cells.append(np.column_stack([inside, np.full(len(inside), row)]))
    return np.vstack(cells)


def off_centre(points: Array) -> Array:
    """The centres of cells, moved very slightly along the first axis.

    A site exactly at a centre removes the nugget's variance at that point, but not from the cell that it stands for.
    """
    x = points[:, 0]
    shift = _SHIFT_BY_WIDTH * np.ptp(x) + _SHIFT_BY_MAGNITUDE * np.abs(x).max()
    moved = points.copy()
    moved[:, 0] += shift
    return moved
