"""Small dense least squares and quadratic programs, on weights that are not negative or lie on the simplex."""

import numpy as np
from scipy import linalg, optimize

from ..._support.checks import Array
from ..._support.linalg import column_squares, forward
from ...errors import SolverError

# Lawson and Hanson's method changes one zero in a step, so its limit grows with the number of weights.
_NNLS_STEPS_PER_WEIGHT = 50
_NNLS_EXTRA_STEPS = 100

# Pivoting can cycle, so it gives up after this many guesses in a row that do not lower the number of faults.
_MAX_IDLE_SUPPORTS = 2


def nonnegative_least_squares(matrix: Array, data: Array) -> Array:
    """Minimise |matrix @ w - data| over w >= 0, by Lawson and Hanson's active-set method on columns of length 1."""
    units = np.sqrt(column_squares(matrix))
    units[units == 0] = 1
    max_steps = _NNLS_STEPS_PER_WEIGHT * matrix.shape[1] + _NNLS_EXTRA_STEPS
    try:
        scaled_weights, _ = optimize.nnls(matrix / units, data, maxiter=max_steps)
    except RuntimeError:
        raise SolverError("The active-set method did not converge; use solver='CLARABEL'.") from None
    return scaled_weights / units


def simplex_least_squares(matrix: Array, data: Array) -> Array:
    """Minimise |matrix @ w - data| on the simplex.

    There it equals |(matrix - data 1') w|, which is homogeneous in w. So adding any penalty on (sum(w) - 1)^2 gives
    weights in the right proportions, and rescaling makes the sum exact.
    """
    homogeneous = matrix - data[:, None]
    # The penalty's row of ones should be about as large as the columns.
    usual_column = float(np.median(np.linalg.norm(homogeneous, axis=0))) or 1.0
    penalised = np.vstack([homogeneous / usual_column, np.ones(matrix.shape[1])])
    wanted = np.r_[np.zeros(len(data)), 1.0]
    weights = nonnegative_least_squares(penalised, wanted)
    return weights / weights.sum()


def simplex_quadratic_program(hessian: Array, slope: Array, weights: Array) -> Array:
    """The point weights + d of the simplex that minimises slope' d + d' hessian d / 2.

    `weights` lie on the simplex. Raises `LinAlgError` if `hessian` is found not to be positive definite.

    Guessing all the zeros at once usually ends in a few steps, but can cycle when candidates are nearly alike. Lawson
    and Hanson's method, which changes one zero at a time, then takes over.
    """
    minimiser = _by_block_pivoting(hessian, slope, weights)
    if minimiser is not None:
        return minimiser
    # With hessian = L L', the objective is |L' d + L^-1 slope|^2 / 2 plus a constant.
    root = np.linalg.cholesky(hessian)
    return simplex_least_squares(root.T, root.T @ weights - forward(root, slope))


def _by_block_pivoting(hessian: Array, slope: Array, weights: Array) -> Array | None:
    """The same minimiser by block principal pivoting (Judice and Pires 1994), or None if that fails."""
    is_free = np.ones(len(weights), bool)
    fewest_faults = len(weights) + 1
    idle_guesses = 0
    while idle_guesses < _MAX_IDLE_SUPPORTS and is_free.any():
        # The other weights go to zero. The free steps solve H d = -slope - multiplier, where the multiplier of the
        # total is the one that makes the whole step sum to zero.
        free = np.flatnonzero(is_free)
        step = np.where(is_free, 0.0, -weights)
        free_rows = hessian.take(free, axis=0)
        right_sides = np.column_stack([-slope[free] - free_rows @ step, np.ones(len(free))])
        _, solved, failed = linalg.lapack.dposv(free_rows.take(free, axis=1).T, right_sides, lower=1, overwrite_a=1)
        if failed:
            return None
        unconstrained, per_multiplier = solved.T
        multiplier = (step.sum() + unconstrained.sum()) / per_multiplier.sum()
        step[free] = unconstrained - multiplier * per_multiplier

        # A free weight must not be negative, and nor must the reduced cost of one that is held at zero.
        reduced_costs = hessian @ step + slope + multiplier
        is_fault = np.where(is_free, weights + step, reduced_costs) < 0
        fault_count = int(is_fault.sum())
        if fault_count == 0:
            return weights + step
        if fault_count < fewest_faults:
            fewest_faults = fault_count
            idle_guesses = 0
        else:
            idle_guesses += 1
        is_free ^= is_fault
    return None
