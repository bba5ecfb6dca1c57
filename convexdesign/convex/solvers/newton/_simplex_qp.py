"""Small dense quadratic programs on the simplex."""

import numpy as np
from scipy import linalg, optimize

from ...._support.checks import Array
from ...._support.linalg import column_squares, forward
from ....errors import SolverError


def nonnegative_least_squares(matrix: Array, data: Array) -> Array:
    units = np.sqrt(column_squares(matrix))
    units[units == 0] = 1
    try:
        return optimize.nnls(matrix / units, data, maxiter=50 * matrix.shape[1] + 100)[0] / units
    except RuntimeError:
        raise SolverError("The active-set method did not converge; use solver='CLARABEL'.") from None


def simplex_least_squares(matrix: Array, data: Array) -> Array:
    """Minimise |matrix @ w - data| on the simplex.

    There it equals |(matrix - data 1') w|, which is homogeneous in w. So any pull towards a sum of 1
    gives the right direction, and rescaling makes the sum exact.
    """
    shifted = matrix - data[:, None]
    pull = float(np.median(np.linalg.norm(shifted, axis=0))) or 1.0
    weights = nonnegative_least_squares(
        np.vstack([shifted / pull, np.ones(shifted.shape[1])]), np.r_[np.zeros(len(data)), 1.0]
    )
    return weights / weights.sum()


def newton_point(hessian: Array, slope: Array, weights: Array) -> Array:
    """Minimise slope' d + d' hessian d / 2 with weights + d on the simplex; `hessian` is positive definite.

    Guessing all the zeros at once usually ends in a few steps, but can cycle when candidates are nearly
    alike. Lawson and Hanson's method, which changes one zero at a time, then takes over.
    """
    free, fewest, patience = np.ones(len(weights), bool), len(weights) + 1, 2
    while patience and free.any():
        inside = np.flatnonzero(free)
        step = np.where(free, 0.0, -weights)
        rows = hessian.take(inside, axis=0)
        right = np.column_stack([-slope[inside] - rows @ step, np.ones(len(inside))])
        _, solved, failed = linalg.lapack.dposv(rows.take(inside, axis=1).T, right, lower=1, overwrite_a=1)
        if failed:
            break
        level = (step.sum() + solved[:, 0].sum()) / solved[:, 1].sum()
        step[inside] = solved[:, 0] - level * solved[:, 1]
        wrong = np.where(free, weights + step, hessian @ step + slope + level) < 0
        if not (count := int(wrong.sum())):
            return weights + step
        patience, fewest = (2, count) if count < fewest else (patience - 1, fewest)
        free ^= wrong
    root = np.linalg.cholesky(hessian)
    return simplex_least_squares(root.T, root.T @ weights - forward(root, slope))
