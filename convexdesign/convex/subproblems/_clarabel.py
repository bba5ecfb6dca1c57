"""Any subproblem by Clarabel, which takes every cone and suits sparse models.

Clarabel minimises u' P u / 2 + q' u, subject to b - A u lying in a product of cones. Here u = (d, y), where d is the
step from the model's origin. The dense part of the Hessian is written as R R', and the auxiliary variables y = R' d
turn its term into |y|^2 / 2, which keeps P sparse. The rows of A come in this order:

    R' d - y = 0,  the dense equalities,  the dense inequalities,  the bounds,  the cones,  each matrix inequality.
"""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import pivoted_cholesky
from ..._support.runtime import Deadline, interruptible
from ._cones import Bounds
from ._model import USABLE_ERROR, Answer, Cones, Curvature, MatrixInequality, Model

# With fewer entries in A, Clarabel's own choice of factorisation takes up to twice as long as QDLDL.
_QDLDL_ENTRIES = 70_000

# Clarabel is never asked for less than its default accuracy, nor for more than rounding lets it reach.
_LOOSEST_TOLERANCE = 1e-8
_TIGHTEST_TOLERANCE = 1e-11

# Pivots of a dense Hessian below this share of its largest diagonal entry are rounding, and are left out of R.
_NEGLIGIBLE_PIVOT = 1e-13


class _RowGroup(NamedTuple):
    """Consecutive rows of the constraints, as they apply to x: limits - matrix @ x lies in their cones."""

    matrix: Array | sparse.sparray
    limits: Array


def solve_by_clarabel(model: Model, accuracy: float, deadline: Deadline) -> Answer | None:
    """The answer, with a separable part replaced by its quadratic model. None if Clarabel fails."""
    size = len(model.origin)
    root_rows = _root_rows(model.curvature, size)
    auxiliaries = len(root_rows)
    quadratic, linear = _objective(model, auxiliaries)
    equalities_first = np.argsort(~model.equal, kind="stable")
    groups, cones = _constraints(model, equalities_first, auxiliaries)
    matrix, limits = _stacked_in_steps(groups, root_rows, model.origin)

    settings = _settings(model, accuracy, deadline, matrix.nnz)
    try:
        result = interruptible(
            lambda: clarabel.DefaultSolver(quadratic, linear, matrix, limits, cones, settings).solve()
        )
    except RuntimeError:
        return None

    status = str(result.status)
    feasible = "PrimalInfeasible" not in status
    multipliers = np.array(result.z)[auxiliaries:]
    if not np.isfinite(multipliers).all():
        return None
    x = model.origin
    if feasible:
        is_unbounded = "Infeasible" in status  # It is the dual that is infeasible.
        if is_unbounded or not result.r_prim < USABLE_ERROR:
            return None
        x = x + np.nan_to_num(result.x)[:size]

    group_ends = np.cumsum([len(group.limits) for group in groups])
    of_rows, _, of_cones, *of_matrices = np.split(multipliers, group_ends[:-1])
    duals = [
        _unpacked(entries, len(inequality.constant))
        for entries, inequality in zip(of_matrices, model.matrices, strict=True)
    ]
    x = np.clip(x, model.lower, model.upper)
    return Answer(x, of_rows[np.argsort(equalities_first)], of_cones, duals, feasible)


def _root_rows(curvature: Curvature, size: int) -> Array:
    """R', with `size` columns, where R R' is the low-rank part of the Hessian plus its dense block."""
    count = len(curvature.diagonal)
    roots = [np.zeros((count, 0))]
    if curvature.factor is not None:
        roots.append(curvature.factor)
    if curvature.block is not None and count > 0:
        floor = _NEGLIGIBLE_PIVOT * curvature.block.diagonal().max()
        block_root, _ = pivoted_cholesky(curvature.block, floor)
        roots.append(block_root)
    return np.pad(np.hstack(roots).T, [(0, 0), (0, size - count)])


def _objective(model: Model, auxiliaries: int) -> tuple[sparse.csc_matrix, Array]:
    """The upper triangle of P, and q."""
    diagonal = model.curvature.diagonal
    count = len(diagonal)
    slope = model.slope.copy()
    if model.separable is not None:
        first, second = model.separable(model.origin[:count])
        slope[:count] += first
        diagonal = diagonal + second

    of_leading = sparse.diags_array(diagonal)
    if model.curvature.sparse_part is not None:
        of_leading = of_leading + model.curvature.sparse_part
    further = len(slope) - count
    quadratic = sparse.block_diag([of_leading, sparse.csr_array((further, further)), sparse.eye_array(auxiliaries)])
    return sparse.csc_matrix(sparse.triu(quadratic)), np.r_[slope, np.zeros(auxiliaries)]


def _constraints(model: Model, equalities_first: Array, auxiliaries: int) -> tuple[list[_RowGroup], list[object]]:
    """The model's constraints in groups of rows, and Clarabel's cones for all the rows of A."""
    size = len(model.origin)
    bounds = Bounds(model.lower, model.upper)
    bound_count = len(bounds.limits)
    bound_rows = sparse.csr_array((bounds.signs, (np.arange(bound_count), bounds.variables)), (bound_count, size))
    stated = model.cones
    if stated is None:
        stated = Cones(sparse.csr_array((0, size)), np.zeros(0), 0, 0)

    groups = [
        _RowGroup(model.rows[equalities_first], model.limits[equalities_first]),
        _RowGroup(bound_rows, bounds.limits),
        _RowGroup(stated.matrix, stated.limits),
    ]
    equalities = int(model.equal.sum())
    inequalities = len(model.equal) - equalities
    cones = [
        clarabel.ZeroConeT(auxiliaries + equalities),
        clarabel.NonnegativeConeT(inequalities + bound_count),
        clarabel.ZeroConeT(stated.zeros),
        clarabel.NonnegativeConeT(stated.signs),
        *map(clarabel.SecondOrderConeT, stated.second_order),
        *stated.others,
    ]
    for inequality in model.matrices:
        groups.append(_packed_inequality(inequality, size))
        cones.append(clarabel.PSDTriangleConeT(len(inequality.constant)))
    return groups, cones


def _stacked_in_steps(groups: list[_RowGroup], root_rows: Array, origin: Array) -> tuple[sparse.csc_matrix, Array]:
    """A and b: the rows that define y, and then the groups, rewritten from x to the step d = x - origin."""
    auxiliaries = len(root_rows)
    rows = sparse.vstack([sparse.csr_array(group.matrix) for group in groups])
    limits = np.concatenate([group.limits for group in groups]) - rows @ origin
    definition = [sparse.csr_array(root_rows), -sparse.eye_array(auxiliaries)]
    matrix = sparse.block_array([definition, [rows, None]], format="csc")
    return sparse.csc_matrix(matrix), np.r_[np.zeros(auxiliaries), limits]


def _settings(model: Model, accuracy: float, deadline: Deadline, entries: int) -> clarabel.DefaultSettings:
    """Clarabel's settings for a problem with so many entries in A."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = deadline.remaining() or np.inf
    tolerance = max(min(accuracy, _LOOSEST_TOLERANCE), _TIGHTEST_TOLERANCE)
    settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = tolerance
    settings.tol_feas = tolerance
    has_other_cones = model.cones is not None and model.cones.others
    if entries < _QDLDL_ENTRIES and not has_other_cones and not model.matrices:
        settings.direct_solve_method = "qdldl"
    return settings


def _triangle(width: int) -> tuple[Array, Array, Array]:
    """The rows and columns of a symmetric matrix's entries in Clarabel's order, and the factor of each entry.

    An entry off the diagonal stands for two. Its factor sqrt(2) keeps the inner product of two matrices.
    """
    i, j = np.tril_indices(width)
    return i, j, np.where(i == j, 1.0, np.sqrt(2))


def _packed_inequality(inequality: MatrixInequality, size: int) -> _RowGroup:
    """One row for each entry of the matrix's triangle."""
    i, j, entry_factors = _triangle(len(inequality.constant))
    factors = inequality.factors
    rows = np.zeros((len(i), size))
    # Entry (i, j) of F' F is the inner product of the columns i and j of F.
    rows[:, : len(factors)] = (factors[:, :, i] * factors[:, :, j]).sum(axis=1).T
    rows[:, inequality.level] = inequality.direction[i, j]
    return _RowGroup(-entry_factors[:, None] * rows, entry_factors * inequality.constant[i, j])


def _unpacked(entries: Array, width: int) -> Array:
    """The symmetric matrix that Clarabel holds as these entries."""
    i, j, entry_factors = _triangle(width)
    matrix = np.zeros((width, width))
    matrix[i, j] = entries / entry_factors
    matrix[j, i] = matrix[i, j]
    return matrix
