"""The gradient of a kernel that gives only its values.

It takes central differences along one axis at a time. The kernel's length is unknown, so the step starts from the
spread of the points, and is then adapted to how much it changes the matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.linalg import EPS

# The first step, as a share of the points' spread. It suits a kernel whose length is near that spread.
_FIRST_STEP = 1e-6
# A step serves if it changes the matrix by a share between these. Below, rounding shows; above, curvature does.
_LEAST_CHANGE = 1e-10
_MOST_CHANGE = 1e-2
# A step that is too short grows until it changes the matrix by this share, safely above the least that serves.
_AIMED_CHANGE = 10 * _LEAST_CHANGE
# It grows by no more than this factor at once.
_MOST_GROWTH = 1e4
# It grows this often, which takes a step of a few floats to 1e-7 of the coordinates.
_GROWTHS = 2
# A step that is too long shrinks by this factor, and only once: at a jump, such as a nugget's, none is short enough.
_SHRINKAGE = 1e-4
# The rounding that a kernel's formula may leave in its values, as a share of the largest.
_VALUE_ROUNDING = 100 * EPS
# No step is shorter than this many gaps between floats, so that rounding cannot swallow it.
_FEWEST_FLOATS = 4

MatrixFunction = Callable[[Array, Array], Array]


class _Differences(NamedTuple):
    """What one step along an axis shows."""

    slopes: Array  # (n, m)
    change: float  # The largest change in the matrix.
    size: float  # The largest value in the matrix.


def gradient_by_differences(matrix: MatrixFunction, x: Array, y: Array, coefficients: Array) -> Array:
    """The (n, d) gradient in x of sum(coefficients * matrix(x, y))."""
    spreads = np.ptp(np.vstack([x, y]), axis=0)
    gradient = np.empty(x.shape)
    # A step may leave the kernel's domain.
    with np.errstate(all="ignore"):
        for axis, spread in enumerate(spreads):
            if spread == 0:
                spread = 1.0
            slopes = _slopes(matrix, x, y, axis, _FIRST_STEP * spread)
            gradient[:, axis] = (coefficients * slopes).sum(axis=1)
    return gradient


def _slopes(matrix: MatrixFunction, x: Array, y: Array, axis: int, step: float) -> Array:
    """The (n, m) derivatives along one axis of x, by a step that is adapted to the changes that it makes."""
    largest_coordinate = np.abs(x[:, axis]).max(initial=0)
    shortest = _FEWEST_FLOATS * np.spacing(largest_coordinate)
    step = max(step, shortest)
    slopes, change, size = _by_step(matrix, x, y, axis, step)
    if change > _MOST_CHANGE * size:
        shorter = max(_SHRINKAGE * step, shortest)
        return _by_step(matrix, x, y, axis, shorter).slopes

    for _ in range(_GROWTHS):
        if change >= _LEAST_CHANGE * size:
            break
        uncertainty = _VALUE_ROUNDING * size / step
        if change == 0:
            step *= _MOST_GROWTH
        else:
            step *= min(_AIMED_CHANGE * size / change, _MOST_GROWTH)
        longer, change, size = _by_step(matrix, x, y, axis, step)
        # Where the two differ by more than rounding explains, the kernel is flat and the longer step crossed a kink.
        agree = np.abs(longer - slopes) <= uncertainty
        slopes = np.where(agree, longer, slopes)
    return slopes


def _by_step(matrix: MatrixFunction, x: Array, y: Array, axis: int, step: float) -> _Differences:
    """Central differences with one step, or one-sided ones where the kernel has no value on the other side."""
    above = x.copy()
    above[:, axis] += step
    below = x.copy()
    below[:, axis] -= step
    upper = matrix(above, y)
    lower = matrix(below, y)
    # Far from the origin a step is rounded, so the one that was taken divides.
    slopes = (upper - lower) / (above - below)[:, [axis]]
    size = _largest(upper)
    change = step * _largest(slopes)
    if change >= _LEAST_CHANGE * size and np.isfinite(slopes).all():
        return _Differences(slopes, change, size)

    # At an edge of the kernel's domain, such as a root at 0, only one side has values.
    centre = matrix(x, y)
    upward = (upper - centre) / (above - x)[:, [axis]]
    slopes = np.where(np.isnan(lower), upward, slopes)
    downward = (centre - lower) / (x - below)[:, [axis]]
    slopes = np.where(np.isnan(upper), downward, slopes)
    # At a peak the two sides agree although the step is long enough.
    change = max(_largest(upper - centre), _largest(lower - centre))
    return _Differences(slopes, change, _largest(centre))


def _largest(values: Array) -> float:
    """The largest finite size."""
    largest = max(values.max(initial=0), -values.min(initial=0))
    if np.isfinite(largest):
        return float(largest)
    finite = values[np.isfinite(values)]
    return float(np.abs(finite).max(initial=0))
