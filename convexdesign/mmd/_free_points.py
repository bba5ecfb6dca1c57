"""The squared MMD of points that may lie anywhere: their weights, and the gradient that moves them.

With the target's potential p, and grad k for the gradient of the kernel in its first argument,

    d MMD^2 / d x_i  =  2 w_i (sum over j of w_j grad k(x_i, x_j)  -  grad p(x_i)).

Optimal weights change with the points. But the MMD is stationary in them, so the same formula holds.
"""

import numpy as np

from .._support.checks import Array
from .._support.linalg import CACHE_ENTRIES, blocks
from ..kernels import Potential, discrepancy
from ..kriging import Basis, ErrorKernel


def design_weights(potential: Potential, points: Array, *, optimal: bool) -> Array:
    """Weights of sum 1 for the (m, d) points: equal ones, or the `optimal` ones, which may be negative."""
    if not optimal:
        return np.full(len(points), 1 / len(points))

    # The least MMD belongs to the weights of Bayesian quadrature with an unknown mean. They are those for kriging the
    # integral, whose covariances with the points are the potential, and which takes the value 1 on a constant.
    no_noise = np.zeros(len(points))
    kriging = ErrorKernel(potential.kernel, Basis("constant", points), points, no_noise)
    covariances = potential(points)[None]
    return kriging.functional_weights(covariances, np.ones((1, 1)))[0]


def discrepancy_and_gradient(
    moving: Array, *, potential: Potential, existing: Array, optimal_weights: bool
) -> tuple[float, Array]:
    """The squared MMD of the existing and the (n, d) moving points together, and its gradient in the moving ones."""
    points = np.vstack([existing, moving])
    weights = design_weights(potential, points, optimal=optimal_weights)

    # The gradient of the design's potential less the target's.
    slopes = -potential.gradient(moving)
    rows_per_block = max(1, CACHE_ENTRIES // len(points))
    for block in blocks(len(moving), rows_per_block):
        slopes[block] += potential.kernel.gradient(moving[block], points, weights[None])

    moving_weights = weights[len(existing) :, None]
    return discrepancy(potential, points, weights), 2 * moving_weights * slopes
