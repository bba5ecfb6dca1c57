"""Calling a user's model f(x, p), and checking the shape of what it returns."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ...errors import InputError

# A function of the (k, d) settings of runs and of (m,) parameters.
MeanFunction = Callable[[Array, Array], ArrayLike]


def responses(function: MeanFunction, points: Array, parameters: Array) -> Array:
    """The (k, r) mean responses at k runs. The function gets copies, which it may overwrite."""
    with np.errstate(all="ignore"):
        try:
            result = function(points.copy(), parameters.copy())
        except IndexError as error:
            raise InputError(
                f"The model failed on x of shape {points.shape} and {len(parameters)} parameters ({error}). "
                "Give a guess for each parameter, and read factor j as x[:, j]."
            ) from None
    return as_responses(result, len(points))


def as_responses(result: ArrayLike, run_count: int) -> Array:
    """A new (k, r) array, from a result that is (k,), (k, r), or a list of r arrays (k,)."""
    values = np.asarray(result)
    if values.dtype.kind == "c":
        # The root of a negative Python float is complex. Such a value is outside the model's domain.
        values = np.where(values.imag == 0, values.real, np.nan)
    if values.ndim == 2 and isinstance(result, list | tuple):
        values = values.T
    if values.ndim not in (1, 2) or len(values) != run_count:
        raise InputError(f"The model returned shape {values.shape} for {run_count} points; return (k,) or (k, r).")
    # This is a copy, as the function may write its next result into the same array.
    return values.astype(float).reshape(run_count, -1)
