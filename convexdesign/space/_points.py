"""Conversion of arguments to arrays of points, in the columns and the coordinate system of other points."""

from types import SimpleNamespace
from typing import Any

from scipy import sparse

from .._support.checks import Array, as_array, frozen
from .._support.linalg import DenseOrSparse
from ..errors import InputError
from ._columns import column_names, matching
from ._gis_objects import axis_names, crs_of, gis_points


def as_points(value: object, name: str, *, dim: int | None = None, empty: bool = False, like: object = None) -> Array:
    """An (n, d) array, from an array, a data frame, a GIS object or a result that has `.points`.

    `like` is another argument that these points go with: they are brought into its coordinate system, and of a data
    frame that has its columns, those are taken, in that order. `dim` is the number of columns that they must have,
    and `empty` allows n = 0. A 1-D array holds n points on a line.
    """
    value = _in_system_of(like, value, name)
    # A data frame may have `sample` and `dim` too, but it also has a shape.
    is_distribution = hasattr(value, "sample") and hasattr(value, "dim") and not hasattr(value, "shape")
    if is_distribution:
        raise InputError(
            f"{name} is {value!r}, but a finite set of points is needed. Pass grid(...) or its .sample(n)."
        )
    value = _in_columns_of(like, value, name)
    # Likewise, the `points` of a data frame would be one of its columns.
    if not hasattr(value, "shape"):
        value = getattr(value, "points", value)

    array = as_array(value, name)
    if array.shape == (0,):
        array = array.reshape(0, dim or 1)
    elif array.ndim == 1:
        array = array[:, None]
    _check_shape(array, name, dim, empty)
    return array


def _in_system_of(like: object, value: object, name: str) -> object:
    """Located points in the coordinate system of `like`, with their column names; any other value as it is."""
    axes = axis_names(value)
    if crs_of(value) is not None and crs_of(like) is not None:
        # The points are about to move, and their axes will then be those of `like`.
        axes = axis_names(like)
    elif axes is None:
        return value
    points = gis_points(value, name, like)
    if axes is None:
        axes = column_names(like)
    return SimpleNamespace(points=points, _columns=axes)


def _in_columns_of(like: object, value: Any, name: str) -> object:
    """The columns of `value` that match those of `like` by name; the value as it is if they go by position."""
    names = column_names(value)
    if not names:
        return value
    order = matching(names, column_names(like), name)
    if order is None:
        return value
    if hasattr(value, "columns"):
        # They are picked before any conversion, since the other columns may hold text.
        return value[[names[position] for position in order]]
    return value.points[:, order]


def _check_shape(array: Array, name: str, dim: int | None, empty: bool) -> None:
    """Refuse an array that is not (n, dim), or that has no rows unless it may be `empty`."""
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError(f"{name} has shape {array.shape}; points are an (n, d) array, one row per point.")
    if len(array) == 0 and not empty:
        raise InputError(f"{name} holds no point; give at least one.")
    if dim is not None and array.shape[1] != dim:
        raise InputError(
            f"{name} has shape {array.shape}, but the other points have {dim} column(s). "
            f"Give it as an (n, {dim}) array; a single point is one row."
        )


def as_matrix(value: object, name: str) -> DenseOrSparse:
    """A finite matrix that the caller owns: a dense one, or a sparse one in rows."""
    if not hasattr(value, "tocsr"):
        return frozen(as_points(value, name))
    matrix = sparse.csr_array(value, copy=True)
    as_array(matrix.data, name)  # Refuses entries that are complex or not finite.
    if matrix.ndim != 2 or min(matrix.shape) == 0:
        raise InputError(f"{name} has shape {matrix.shape}; give a matrix with at least one row and column.")
    return matrix.astype(float)
