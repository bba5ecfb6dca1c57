"""Points, with their column names and coordinate systems, and measures on them."""

from ._columns import axis_of, column_names, first_named, key, matching, meaning, words
from ._coordinate_systems import KM_A_DEGREE, metres_in, same_unit, transformed
from ._gis_objects import crs_of, is_gridded
from ._measures import Measure, Normal, Target, Uniform, as_measure, as_probability, as_target, grid
from ._points import as_matrix, as_points
from ._shapes import gridded, off_centre, points_of, region_of

__all__: list[str] = []
