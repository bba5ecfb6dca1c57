"""The gradient of a kernel that gives only its values."""

from collections.abc import Callable

import numpy as np

from .._support.checks import Array
from .._support.linalg import EPS

# The first step, as a share of the points' spread. It suits a kernel whose length is near that spread.
_FIRST_STEP = 1e-6
# A step serves if it changes the matrix by a share between these. Below, rounding shows; above, curvature does.
_LEAST_CHANGE = 1e-10
_MOST_CHANGE = 1e-2
# A step that is too short grows until it is ten times the least that serves, but by no more than this factor at once.
_MOST_GROWTH = 1e4
# It grows this often, which takes a step of a few floats to 1e-7 of the coordinates.
_GROWTHS = 2
# A step that is too long shrinks by this factor, and only once: at a jump, such as a nugget's, none is short enough.
_SHRINKAGE = 1e-4
# The rounding that a kernel's formula may leave in its values, as a share of the largest.
_ROUNDING = 100 * EPS

Matrix = Callable[[Array, Array], Array]


def gradient_by_differences(matrix: Matrix, x: Array, y: Array, coefficients: Array) -> Array:
    """The (n, d) gradient in x of sum(coefficients * matrix(x, y))."""
    spreads = np.ptp(np.vstack([x, y]), axis=0)
    gradient = np.empty(x.shape)
    with np.errstate(all="ignore"):
        for axis, spread in enumerate(spreads):
            slopes = _slopes(matrix, x, y, axis, _FIRST_STEP * (spread or 1.0))
            gradient[:, axis] = (coefficients * slopes).sum(axis=1)
    return gradient


def _slopes(matrix: Matrix, x: Array, y: Array, axis: int, step: float) -> Array:
    """The (n, m) derivatives along one axis of x, by a step that is adapted to the changes that it makes."""
    shortest = 4 * np.spacing(np.abs(x[:, axis]).max(initial=0))
    step = max(step, shortest)
    slopes, change, size = _by_step(matrix, x, y, axis, step)
    if change > _MOST_CHANGE * size:
        return _by_step(matrix, x, y, axis, max(_SHRINKAGE * step, shortest))[0]
    for _ in range(_GROWTHS):
        if change >= _LEAST_CHANGE * size:
            break
        uncertainty = _ROUNDING * size / step
        step *= min(10 * _LEAST_CHANGE * size / change, _MOST_GROWTH) if change else _MOST_GROWTH
        longer, change, size = _by_step(matrix, x, y, axis, step)
        # Where the two differ by more than rounding explains, the kernel is flat and the longer step crossed a kink.
        slopes = np.where(np.abs(longer - slopes) <= uncertainty, longer, slopes)
    return slopes


def _by_step(matrix: Matrix, x: Array, y: Array, axis: int, step: float) -> tuple[Array, float, float]:
    """The (n, m) differences, the largest change in the matrix, and its largest value."""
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
        return slopes, change, size

    # At an edge of the kernel's domain, such as a root at 0, only one side has values.
    centre = matrix(x, y)
    slopes = np.where(np.isnan(lower), (upper - centre) / (above - x)[:, [axis]], slopes)
    slopes = np.where(np.isnan(upper), (centre - lower) / (x - below)[:, [axis]], slopes)
    # At a peak the two sides agree although the step is long enough.
    change = max(_largest(upper - centre), _largest(lower - centre))
    return slopes, change, _largest(centre)


def _largest(values: Array) -> float:
    """The largest finite size."""
    largest = max(values.max(initial=0), -values.min(initial=0))
    if np.isfinite(largest):
        return float(largest)
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
