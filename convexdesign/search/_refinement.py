"""Moving a design's points off the candidates, inside a box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.spatial import KDTree

from .._support.checks import Array, as_count
from .._support.runtime import Deadline, one_thread
from ..errors import InputError
from ..kernels import Kernel, locations
from ..space import Uniform, as_points
from ._criterion import as_value
from ._design import Design
from .rules._rules import least_distance


@one_thread()
def refine(
    function: Callable[[Array], Any],
    start: ArrayLike | Design,
    box: Uniform,
    *,
    gradient: bool = False,
    max_iter: int = 300,
    time_limit: float | None = None,
) -> Design:
    """Lower `function(points)` by moving (n, d) points within `box`, with L-BFGS-B. It never gets worse.

    With `gradient=True` the function returns its value and (n, d) gradient; otherwise a step costs n d
    values. The result has no `indices`.
    """
    points, deadline = inside(start, box, "start"), Deadline(time_limit)
    name = getattr(function, "__name__", "function")

    def checked(trial: Array) -> float | tuple[float, Array]:
        if gradient:
            return _as_value_and_gradient(function(trial), name, trial.shape)
        return as_value(function(trial), name)

    moved, value = descend_in_box(checked, points, box, gradient, as_count(max_iter, "max_iter"), deadline)
    return Design(None, moved, value, name, stopped_early=deadline.hit)


def _as_value_and_gradient(returned: Any, name: str, shape: tuple[int, ...]) -> tuple[float, Array]:
    message = f"With gradient=True, {name} must return its value and a gradient of shape {shape}."
    try:
        value, slope = returned
        slope = np.asarray(slope, float)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if slope.shape not in (shape, (shape[0] * shape[1],)):
        raise InputError(message)
    return as_value(value, name), slope.reshape(shape)


def bounding_box(points: Array) -> Uniform:
    lower, upper = points.min(axis=0), points.max(axis=0)
    return Uniform(lower, np.maximum(upper, lower + 1e-15 * np.maximum(np.abs(lower), 1e-100)))


def inside(points: ArrayLike | Design, box: Uniform, name: str) -> Array:
    if not isinstance(box, Uniform):
        raise InputError(f"The box is {box!r}; give Uniform(lower, upper).")
    array = as_points(points, name, dim=box.dim)
    if len(out := np.flatnonzero(((array < box.lower) | (array > box.upper)).any(axis=1))):
        raise InputError(f"Row {out[0]} of {name} lies outside {box!r}; give a box that holds every point.")
    return array


def descend_in_box(
    function: Callable[[Array], Any],
    points: Array,
    box: Uniform,
    gradient: bool,
    max_iter: int,
    deadline: Deadline,
    reach: Array | float = np.inf,
) -> tuple[Array, float]:
    """The best points that were visited, and their value. No coordinate moves by more than its `reach`."""
    # In units of the usual spacing, the first step, of length 1, moves no point past its neighbours.
    unit = (box.upper - box.lower) * 0.3 * len(points) ** (-1 / box.dim)
    first = function(points)
    best: list[Any] = [points, float(first[0] if gradient else first)]
    if not np.isfinite(best[1]):
        raise InputError(f"The function is {best[1]} at the start; give a start with a finite value.")
    scale = abs(best[1]) or 1.0

    def scaled(flat: Array) -> Any:
        trial = np.clip(box.lower + unit * flat.reshape(points.shape), box.lower, box.upper)
        value, slope = function(trial) if gradient else (function(trial), np.zeros(points.shape))
        if not (np.isfinite(value) and np.isfinite(slope).all()):
            value, slope = abs(best[1]) + 1e3 * scale, np.zeros(points.shape)
        elif value < best[1]:
            best[:] = trial, float(value)
        return (value / scale, (slope * unit).ravel() / scale) if gradient else value / scale

    def stop(intermediate_result: Any) -> None:
        if deadline.passed():
            raise StopIteration

    # Without a gradient, the step of the differences balances curvature against the rounding of the coordinates,
    # which is coarse in a small box far from the origin.
    resolution = np.spacing(np.maximum(np.abs(box.lower), np.abs(box.upper))) / unit
    steps = np.tile(np.sqrt(resolution), len(points))
    if not deadline.passed():
        optimize.minimize(
            scaled,
            ((points - box.lower) / unit).ravel(),
            jac=gradient or None,
            method="L-BFGS-B",
            bounds=optimize.Bounds(
                *(((np.clip(points + way, box.lower, box.upper) - box.lower) / unit).ravel() for way in (-reach, reach))
            ),
            callback=stop,
            options={"maxiter": max_iter, "maxfun": 10**7, "ftol": 1e-9, "gtol": 1e-9, "eps": steps},
        )
    return np.array(best[0]), float(best[1])


def spaced(function: Callable[[Array], Any], kernel: Kernel, existing: Array, spacing: float) -> Callable[[Array], Any]:
    """A value and gradient that are infinite where a point is within `spacing` of another, or of an existing one."""

    def guarded(points: Array) -> Any:
        places = locations(kernel, np.vstack([points, existing]))
        new, old = places[: len(points)], places[len(points) :]
        least = min(least_distance(new), KDTree(old).query(new)[0].min() if len(old) else np.inf)
        apart = least > 0 and least >= spacing
        return function(points) if apart else (np.inf, np.zeros(points.shape))

    return guarded
