"""The A- and D-criteria by second-order cones (Sagnol and Harman 2015), for solvers that take integers.

Both rest on the Gauss-Markov theorem. A linear estimator puts the loads z_i on the mean observations of candidate i.
It is unbiased for k' theta if sum_i F_i' z_i = k, and it has the variance sum_i |z_i|^2 / w_i. The least such variance
is k' M^-1 k. Each term is bounded by a rotated cone: |z|^2 <= s w exactly when |(2 z, s - w)| <= s + w.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..._support.checks import Array
from ..._support.cvxpy_internals import partial_optimize
from ..._support.linalg import EPS, pivoted_cholesky, row_squares
from ._information import Information

# A user's own function may call `criterion.expression(w)`, so the wish cannot be passed as an argument.
SECOND_ORDER_WANTED: ContextVar[bool] = ContextVar("second_order", default=False)


@contextmanager
def second_order(wanted: bool) -> Iterator[None]:
    """Within this, if `wanted`, the criteria that have a form in second-order cones give it as their expression."""
    token = SECOND_ORDER_WANTED.set(wanted)
    try:
        yield
    finally:
        SECOND_ORDER_WANTED.reset(token)


class _Estimators(NamedTuple):
    """Some linear estimators, whose loads are variables."""

    means: cp.Expression  # (m, count): the function of the parameters that each is unbiased for.
    variance: cp.Expression  # An upper limit on their summed variance.
    cone: cp.Constraint  # What makes it such a limit.


def _estimators(information: Information, w: cp.Expression, count: int) -> _Estimators:
    """`count` estimators from the observations of the design w, and from the prior."""
    size = information.size
    responses = information.responses
    loads = cp.Variable((size * responses, count))
    variance_terms = cp.Variable(size)

    # Weights of order 1 keep the cones' tolerances meaningful. So the weights, the loads and the terms of the variance
    # all stand here times N.
    doubled_loads = 2 * cp.reshape(loads, (size, responses * count), order="C")
    differences = cp.reshape(variance_terms - size * w, (size, 1), order="C")
    lengths = cp.norm(cp.hstack([doubled_loads, differences]), 2, axis=1)
    cone = lengths <= variance_terms + size * w
    means = information.rows().T @ loads / size
    variance = cp.sum(variance_terms) / size

    # The prior is worth observations with a fixed weight of 1.
    prior_root, _ = pivoted_cholesky(information.prior, EPS)
    if prior_root.size:
        prior_loads = cp.Variable((prior_root.shape[1], count))
        means = means + prior_root @ prior_loads
        variance = variance + cp.sum_squares(prior_loads)
    return _Estimators(means, variance, cone)


def _optimum_given(problem: cp.Problem, w: cp.Expression) -> cp.Expression:
    """The optimal value over all the variables that are not in w, as an expression of w."""
    outer = set(w.variables())
    inner = [variable for variable in problem.variables() if variable not in outer]
    return partial_optimize(problem, inner, solver=cp.CLARABEL)


def trace_by_cones(information: Information, interest: Array, w: cp.Expression) -> cp.Expression:
    """tr(K' M^-1 K): the least summed variance of unbiased estimators of the columns of K, `interest`."""
    count = interest.shape[1]
    # The solver sees columns of about length 1.
    norm = float(np.linalg.norm(interest)) / np.sqrt(count)
    estimators = _estimators(information, w, count)
    unbiased = estimators.means == interest / norm
    problem = cp.Problem(cp.Minimize(estimators.variance), [unbiased, estimators.cone])
    return norm**2 * _optimum_given(problem, w)


def _information_along(information: Information, direction: Array, w: cp.Expression) -> cp.Expression:
    """k' M k for the direction k, which is linear in the weights."""
    per_candidate = row_squares(information.factors @ direction)
    return per_candidate @ w + direction @ information.prior @ direction


def root_determinant_by_cones(information: Information, interest: Array, w: cp.Expression) -> cp.Expression:
    """det(K' M^-1 K)^(-1 / k), which is concave. The k columns of K, `interest`, must be orthonormal.

    It is the geometric mean of the pivots of an LDL' factorisation of (K' M^-1 K)^-1. Pivot j is the largest d such
    that d times column j of K, plus some combination of the later columns, has an estimator of variance at most d.
    """
    count = interest.shape[1]
    pivots = cp.Variable(count)
    constraints = []
    for j in range(count):
        estimator = _estimators(information, w, 1)
        estimated = interest[:, j] * pivots[j]
        later_columns = interest[:, j + 1 :]
        if later_columns.size:
            estimated = estimated + later_columns @ cp.Variable(later_columns.shape[1])
        constraints.append(estimator.means[:, 0] == estimated)
        constraints.append(estimator.variance <= pivots[j])
        constraints.append(estimator.cone)
        # The cones imply this limit (Hadamard's inequality), but SCIP needs it spelled out. It starts from the
        # linear constraints alone, and cuts their optimum off with tangents of the cones. If nothing linear limits
        # the pivots, there is no such optimum, and it can branch for ever without a finite bound.
        constraints.append(pivots[j] <= _information_along(information, interest[:, j], w))

    mean = cp.geo_mean(pivots) if count > 1 else pivots[0]
    problem = cp.Problem(cp.Maximize(mean), constraints)
    return _optimum_given(problem, w)
