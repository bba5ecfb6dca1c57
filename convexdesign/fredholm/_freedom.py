"""The degrees of freedom of a fit under constraints, or with a penalty that is not quadratic.

They are the trace of d fit / d data. For a small change of the data, the constraints that are active stay so, and so
do the penalty's kinks, such as the flat steps of total variation. The weights then move within a face, spanned by the
columns of an (N, k) matrix Z, on which the problem is Tikhonov's:

    freedom = trace of  A Z (Z' A' A Z + t Z' R' R Z)^-1 Z' A'.

A is the misfit's (q, N) `matrix`, t the `strength`, and R' R is half the penalty's Hessian at the fit.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from .._support.checks import Array
from .._support.linalg import as_dense
from ..convex import DesignProblem, Factorized, Program, completed
from ..criteria import Criterion, local_model

# A constraint that has no more than this share of the largest weight to spare is active.
_ACTIVE_SLACK_SHARE = 1e-6

# Two coefficients whose sum is below this share of their sizes are opposite but for rounding.
_OPPOSITE_COEFFICIENTS_SHARE = 1e-12


def degrees_of_freedom(
    matrix: Array | sparse.sparray, penalty: Criterion, strength: float, problem: DesignProblem, weights: Array
) -> float:
    """Return the degrees of freedom of the fit `weights`, under the domain and the constraints of `problem`.

    The result is NaN if the face is curved, or if the penalty's curvature is not known.
    """
    model = local_model(penalty, weights)
    if model is None:
        return np.nan
    curvature_root, kinks = model
    face = _active_face(Program(problem), weights, kinks)
    if face is None:
        return np.nan

    matrix_on_face = as_dense(matrix @ face)
    if matrix_on_face.size == 0:
        return 0.0
    penalty_on_face = np.sqrt(strength) * as_dense(curvature_root @ face)
    return _trace_of_hat_matrix(matrix_on_face, penalty_on_face[penalty_on_face.any(axis=1)])


def _trace_of_hat_matrix(matrix: Array, penalty_matrix: Array) -> float:
    """Return the trace of A (A' A + L' L)^-1 A', for the `matrix` A and a `penalty_matrix` L without rows of zeros."""
    rows, columns = penalty_matrix.shape
    one_entry_per_row = np.count_nonzero(penalty_matrix) == rows
    if rows == columns and one_entry_per_row and penalty_matrix.any(axis=0).all():
        # L is diagonal up to the order of its rows, so the trace is the sum of the filter factors of A L^-1.
        diagonal = np.abs(penalty_matrix).max(axis=0)
        values = linalg.svdvals(matrix / diagonal)
        return float((values**2 / (1 + values**2)).sum())

    # If A stacked on L is Q R, the hat matrix is Q_A Q_A', where Q_A holds the rows of Q that belong to A.
    orthonormal = Factorized(np.vstack([matrix, penalty_matrix])).span
    return float((orthonormal[: len(matrix)] ** 2).sum())


def _active_face(program: Program, weights: Array, kinks: Array) -> Array | sparse.sparray | None:
    """Return columns that span the moves that keep the active constraints and leave `kinks` @ weights at zero.

    The result is None unless all the constraints are linear, possibly in further variables.
    """
    outline = program.outline
    if outline.pieces or outline.cones.second_order or outline.cones.others:
        return None
    # x holds the scaled weights and then the further variables, which move with them.
    x = completed(program, weights)
    if x is None:
        return None
    size = program.size

    slack = _ACTIVE_SLACK_SHARE * np.abs(x[:size]).max()
    movable = (x - outline.lower > slack) & (outline.upper - x > slack)
    if not movable.any():
        return np.zeros((size, 0))

    rows = sparse.csr_array(outline.cones.matrix)
    active = outline.cones.limits - rows @ x <= slack * abs(rows).sum(axis=1)
    no_further_entries = sparse.csr_array((len(kinks), len(x) - size))
    kink_rows = sparse.hstack([sparse.csr_array(kinks) @ program.basis, no_further_entries])
    held_rows = sparse.vstack([kink_rows, rows[active]], format="csr")
    moves = _null_space(held_rows[:, movable])

    # Back from the movable variables to the scaled weights, and from those to the user's.
    selection = sparse.eye_array(size, len(x), format="csc")[:, movable]
    return program.basis @ selection @ moves


def _null_space(rows: sparse.sparray) -> Array | sparse.sparray:
    """Return a basis of the vectors that all these rows map to zero.

    Many rows only tie two variables together, as a flat step does. Such variables are merged into groups that move as
    one, which leaves a far smaller matrix for the dense SVD.
    """
    rows = sparse.csr_array(rows)
    rows.eliminate_zeros()
    has_two_entries = np.diff(rows.indptr) == 2
    sums_to_zero = np.abs(rows.sum(axis=1)) <= _OPPOSITE_COEFFICIENTS_SHARE * abs(rows).sum(axis=1)
    is_tie = has_two_entries & sums_to_zero

    ties = abs(rows[is_tie])
    _, groups = csgraph.connected_components(ties.T @ ties, directed=False)
    count = len(groups)
    membership = sparse.csr_array((np.ones(count), (np.arange(count), groups)))

    remaining = (rows[~is_tie] @ membership).toarray()
    remaining = remaining[remaining.any(axis=1)]
    if len(remaining) == 0:
        return membership
    # Rows of equal size, so that none is lost in the decision on the rank.
    remaining = remaining / np.abs(remaining).max(axis=1, keepdims=True)
    return membership @ linalg.null_space(remaining)
