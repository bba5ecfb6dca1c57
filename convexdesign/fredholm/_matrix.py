"""Discretising an integral operator by a quadrature rule."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from .._support.checks import Array, as_array
from ..errors import InputError
from ..kernels import Kernel
from ..space import Measure, as_measure, as_points


def fredholm_matrix(function: Callable[[Array, Array], ArrayLike], at: ArrayLike, rule: Measure) -> Array:
    """The (q, N) matrix of h -> integral of function(s, t) h(t) dt, for s in `at` and t under a quadrature `rule`.

    `function` maps (q, d) and (N, e) points to (q, N) values, as a kernel does. In one dimension it gets a
    (q, 1) column and a (1, N) row, so that a formula such as `np.exp(-s * t)` works. It costs q N values.

    >>> matrix = cd.fredholm_matrix(lambda s, t: s * t, [1, 2], cd.grid(100))
    >>> (matrix @ np.ones(100)).round(6)
    array([0.5, 1. ])
    """
    points = as_points(at, "at")
    measure = as_measure(rule, "rule")
    nodes = measure.points
    one_dimensional = points.shape[1] == 1 and measure.dim == 1
    # A formula broadcasts a column against a row. A kernel always takes two lists of points.
    if one_dimensional and not isinstance(function, Kernel):
        nodes = nodes.T

    values = as_array(function(points, nodes), "the function's result")
    shape = (len(points), len(measure))
    if values.shape != shape:
        raise InputError(f"function returned shape {values.shape}; it must be {shape}.")
    return values * measure.weights
