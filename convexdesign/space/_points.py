"""Conversion of arguments to arrays of points, in the columns and the coordinate system of other points."""

from types import SimpleNamespace
from typing import Any

from scipy import sparse

from .._support.checks import Array, as_array, frozen
from ..errors import InputError
from ._columns import column_names, matching
from ._geometry import axis_names, crs_of, located


def as_points(value: Any, name: str, *, dim: int | None = None, empty: bool = False, like: Any = None) -> Array:
    """An (n, d) array. Of a data frame that has the columns of `like`, those are taken, in that order."""
    if axis_names(value) or (crs_of(value) is not None and crs_of(like) is not None):  # Moved into its system.
        axes = axis_names(like) if crs_of(value) is not None and crs_of(like) is not None else axis_names(value)
        value = SimpleNamespace(points=located(value, name, like), _columns=axes or column_names(like))
    if hasattr(value, "sample") and hasattr(value, "dim") and not hasattr(value, "shape"):
        raise InputError(
            f"{name} is {value!r}, but a finite set of points is needed. Pass grid(...) or its .sample(n)."
        )
    names = column_names(value)
    if names and (order := matching(names, column_names(like), name)) is not None:
        value = value[[names[i] for i in order]] if hasattr(value, "columns") else value.points[:, order]
    array = as_array(value if hasattr(value, "shape") else getattr(value, "points", value), name)
    if array.ndim == 1:
        array = array.reshape(0, dim or 1) if array.size == 0 else array[:, None]
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError(f"{name} has shape {array.shape}; points are an (n, d) array, one row per point.")
    if len(array) == 0 and not empty:
        raise InputError(f"{name} holds no point; give at least one.")
    if dim is not None and array.shape[1] != dim:
        raise InputError(
            f"{name} has shape {array.shape}, but the other points have {dim} column(s). "
            f"Give it as an (n, {dim}) array; a single point is one row."
        )
    return array


def as_matrix(value: Any, name: str) -> Any:
    """A finite matrix that the caller owns: a dense one, or a sparse one in rows."""
    if not hasattr(value, "tocsr"):
        return frozen(as_points(value, name))
    as_array((matrix := sparse.csr_array(value, copy=True)).data, name)
    if matrix.ndim != 2 or not min(matrix.shape):
        raise InputError(f"{name} has shape {matrix.shape}; give a matrix with at least one row and column.")
    return matrix.astype(float)
