"""Any subproblem by Clarabel, which takes every cone and suits sparse ones."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ..._support.linalg import pivoted_cholesky
from ..._support.runtime import Deadline, interruptible
from ._cones import Bounds
from ._model import Answer, Cones, Model

_USABLE = 1e-7  # The residual at which a stalled run still gives an answer.
_QDLDL = 70_000  # With fewer entries, Clarabel's own choice of factorisation takes up to twice as long.


def by_clarabel(model: Model, accuracy: float, deadline: Deadline) -> Answer | None:
    """The answer, with a separable part replaced by its quadratic model. None if Clarabel fails."""
    size, (diagonal, scattered, block, factor), slope = len(model.origin), model.curvature, model.slope.copy()
    count, bounds = len(diagonal), Bounds(model.lower, model.upper)
    if model.separable is not None:
        first, second = model.separable(model.origin[:count])
        slope[:count], diagonal = slope[:count] + first, diagonal + second
    roots = [np.zeros((count, 0)) if factor is None else factor]
    roots += [] if block is None or not count else [pivoted_cholesky(block, 1e-13 * block.diagonal().max())[0]]
    # Further variables y = root' d keep the quadratic term sparse.
    link = np.pad(np.hstack(roots).T, [(0, 0), (0, size - count)])
    own = sparse.diags_array(diagonal) + (0 if scattered is None else scattered)
    quadratic = sparse.block_diag([own, sparse.csr_array((size - count,) * 2), sparse.eye_array(len(link))])
    cones = model.cones or Cones(sparse.csr_array((0, size)), np.zeros(0), 0, 0)
    order, equal = np.argsort(~model.equal, kind="stable"), int(model.equal.sum())
    signs = sparse.csr_array((bounds.signs, (np.arange(len(bounds.signs)), bounds.where)), (len(bounds.signs), size))
    parts: list[tuple[Any, Any]] = [(model.rows[order], model.limits[order]), (signs, bounds.limits), cones[:2]]
    kinds = [
        clarabel.ZeroConeT(len(link) + equal),
        clarabel.NonnegativeConeT(len(order) - equal + len(bounds.signs)),
        clarabel.ZeroConeT(cones.zeros),
        clarabel.NonnegativeConeT(cones.signs),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *cones.others,
    ]
    for factors, constant, level, direction in model.matrices:
        i, j, weights = _triangle(len(constant))
        rows = np.zeros((len(i), size))
        rows[:, :count], rows[:, level] = (factors[:, :, i] * factors[:, :, j]).sum(axis=1).T, direction[i, j]
        parts.append((-weights[:, None] * rows, weights * constant[i, j]))
        kinds.append(clarabel.PSDTriangleConeT(len(constant)))
    matrix = sparse.vstack([sparse.csr_array(rows) for rows, _ in parts])
    limits = np.r_[np.zeros(len(link)), np.concatenate([limits for _, limits in parts]) - matrix @ model.origin]
    matrix = sparse.block_array([[sparse.csr_array(link), -sparse.eye_array(len(link))], [matrix, None]], format="csc")

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, deadline.remaining() or np.inf
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = max(min(accuracy, 1e-8), 1e-11)
    if matrix.nnz < _QDLDL and not cones.others and not model.matrices:
        settings.direct_solve_method = "qdldl"
    data = (
        sparse.csc_matrix(sparse.triu(quadratic)),
        np.r_[slope, np.zeros(len(link))],
        sparse.csc_matrix(matrix),
        limits,
    )
    try:
        result = interruptible(lambda: clarabel.DefaultSolver(*data, kinds, settings).solve())
    except RuntimeError:
        return None
    status, z = str(result.status), np.array(result.z)[len(link) :]
    feasible = "PrimalInfeasible" not in status
    if not np.isfinite(z).all() or (feasible and ("Infeasible" in status or not result.r_prim < _USABLE)):
        return None
    on_rows, _, on_cones, *packed = np.split(z, np.cumsum([len(limits) for _, limits in parts])[:-1])
    duals = [np.zeros(inequality.constant.shape) for inequality in model.matrices]
    for dual, entries in zip(duals, packed, strict=True):
        i, j, weights = _triangle(len(dual))
        dual[i, j] = dual[j, i] = entries / weights
    x = np.clip(model.origin + feasible * np.nan_to_num(result.x)[:size], model.lower, model.upper)
    return Answer(x, on_rows[np.argsort(order)], on_cones, duals, feasible)


def _triangle(size: int) -> tuple[Any, Any, Any]:
    """The entries of a symmetric matrix in Clarabel's order, and their weights."""
    i, j = np.tril_indices(size)
    return i, j, np.where(i == j, 1.0, np.sqrt(2))
