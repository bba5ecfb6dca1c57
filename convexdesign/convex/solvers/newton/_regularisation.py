"""Changes to a Hessian that make its quadratic model solvable, and leave the optimum where it is."""

import numpy as np

from ...._support.checks import Array

# The damping is this share of the diagonal far from the optimum, and falls with the gradient. It stays above the second
# share, so that rounding cannot make the Hessian singular.
_FAR_DAMPING = 1e-5
_LEAST_DAMPING = 1e-12


def convexified(hessian: Array) -> Array:
    """For a criterion that is convex only along steps that sum to zero: a matrix that is the same along those.

    With the centring matrix P = I - 1 1' / k, it is P H P + c 1 1'. The first term is positive semidefinite, and the
    second gives the direction 1 a curvature of the Hessian's own size.
    """
    means = hessian.mean(axis=0)
    constant = 2 * np.abs(hessian).mean() + means.mean()
    return hessian + constant - means - means[:, None]


def damping(diagonal: Array, gradient: Array) -> Array:
    """An addition to the Hessian's diagonal, as in the method of Levenberg and Marquardt.

    `gradient` is that of an objective of order 1, and vanishes at the optimum. The damping shrinks with it, so that
    convergence stays fast.
    """
    distance = min(float(np.abs(gradient).max(initial=0)), 1.0)
    share = max(_FAR_DAMPING * distance, _LEAST_DAMPING)
    return share * (diagonal + distance)
