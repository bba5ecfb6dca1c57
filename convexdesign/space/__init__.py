"""Points, with their column names and coordinate systems, and measures on them."""

from ._columns import axis_of, column_names, first_named, key, matching, meaning, words
from ._geometry import (
    KM_A_DEGREE,
    crs_of,
    gridded,
    is_gridded,
    metres_in,
    off_centre,
    points_of,
    region_of,
    same_unit,
    transformed,
)
from ._measures import Measure, Normal, Target, Uniform, as_measure, as_probability, as_target, grid
from ._points import as_matrix, as_points

__all__: list[str] = []
