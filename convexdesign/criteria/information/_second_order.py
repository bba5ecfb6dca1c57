"""The A- and D-criteria by second-order cones (Sagnol and Harman 2015), for solvers that take integers."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import cvxpy as cp
import numpy as np

from ..._support.checks import Array
from ..._support.cvxpy_internals import partial_optimize
from ..._support.linalg import EPS, pivoted_cholesky, row_squares
from ._information import Information

WANTED: ContextVar[bool] = ContextVar("second_order", default=False)


@contextmanager
def second_order(wanted: bool) -> Iterator[None]:
    """Within this, the criteria that have such a form give it as their expression."""
    token = WANTED.set(wanted)
    try:
        yield
    finally:
        WANTED.reset(token)


def _estimator(
    information: Information, w: cp.Expression, count: int
) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
    """The means of `count` linear estimators, a limit on their summed variance, and the cones that make it one."""
    size, rank = information.size, information.rank
    loads, spent = cp.Variable((size * rank, count)), cp.Variable(size)
    # Shares of order 1 keep the cones' tolerances meaningful.
    sides = [2 * cp.reshape(loads, (size, rank * count), order="C"), cp.reshape(spent - size * w, (size, 1), order="C")]
    cones = [cp.norm(cp.hstack(sides), 2, axis=1) <= spent + size * w]
    means, variance = information.rows().T @ loads / size, cp.sum(spent) / size
    if (root := pivoted_cholesky(information.prior, EPS)[0]).size:
        own = cp.Variable((root.shape[1], count))
        means, variance = means + root @ own, variance + cp.sum_squares(own)
    return means, variance, cones


def _own(problem: cp.Problem, w: cp.Expression) -> cp.Expression:
    outer = set(w.variables())
    return partial_optimize(problem, [one for one in problem.variables() if one not in outer], solver=cp.CLARABEL)


def trace(information: Information, interest: Array, w: cp.Expression) -> cp.Expression:
    """tr(K' inv(M) K): the least variance of unbiased estimators."""
    norm = float(np.linalg.norm(interest)) / np.sqrt(interest.shape[1])
    means, variance, cones = _estimator(information, w, interest.shape[1])
    return norm**2 * _own(cp.Problem(cp.Minimize(variance), [means == interest / norm, *cones]), w)


def _information_along(information: Information, direction: Array, w: cp.Expression) -> cp.Expression:
    """k' M k for the direction k, which is linear in the weights."""
    per_candidate = row_squares(information.factors @ direction)
    return per_candidate @ w + direction @ information.prior @ direction


def root_determinant(information: Information, interest: Array, w: cp.Expression) -> cp.Expression:
    """det(K' inv(M) K)^(-1 / k), which is concave. The columns of K, `interest`, must be orthonormal.

    It is the geometric mean of the pivots of an LDL' factorisation of inv(K' inv(M) K).
    """
    count = interest.shape[1]
    pivots = cp.Variable(count)
    constraints = []
    for j in range(count):
        means, variance, cones = _estimator(information, w, 1)
        wanted = interest[:, j] * pivots[j]
        if j + 1 < count:
            wanted = wanted + interest[:, j + 1 :] @ cp.Variable(count - j - 1)
        constraints += [means[:, 0] == wanted, variance <= pivots[j], *cones]
        # The cones imply this limit (Hadamard's inequality), but SCIP needs it spelled out. It starts from the
        # linear constraints alone, and cuts their optimum off with tangents of the cones. If nothing linear limits
        # the pivots, there is no such optimum, and it can branch for ever without a finite bound.
        constraints.append(pivots[j] <= _information_along(information, interest[:, j], w))
    mean = cp.geo_mean(pivots) if count > 1 else pivots[0]
    return _own(cp.Problem(cp.Maximize(mean), constraints), w)
