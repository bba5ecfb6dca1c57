"""Whether any sites keep a spacing and a budget, by an integer program."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import KDTree

from ..._support.checks import Array
from ..._support.runtime import Deadline

_MAX_PAIRS = 300_000  # The largest integer program that is tried.
_SECONDS = 10  # For all its solves.
_SLACK = 1e-5  # The budget is this much wider than it is, beyond the solver's tolerances, so that "none" is safe.


def pack(
    places: Array, spacing: float, cost: Array, budget: float, count: int, permits: Callable[[Array], bool]
) -> tuple[Array | None, bool]:
    """The positions of `count` places that `permits` accepts, if found; and whether the answer is proved."""
    if len(places) < count:
        return None, True
    # Every design pays the least cost `count` times. What is left is of order 1 in units of the spare budget.
    extra, spare = cost - cost.min(), budget - count * cost.min()
    if len(free := np.flatnonzero(extra <= spare)) < count:
        return None, True
    tree, reach = KDTree(places[free]), np.nextafter(spacing, 0)
    if tree.count_neighbors(tree, reach) > 2 * _MAX_PAIRS:
        return None, False
    # Any two sites in a ball of half the spacing conflict; these rows make the proof much shorter.
    groups = [*tree.query_pairs(reach, output_type="ndarray").tolist(), *tree.query_ball_point(tree.data, reach / 2)]
    members, starts = np.concatenate(groups), np.r_[0, np.cumsum([len(group) for group in groups])]
    matrix = sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(groups), len(free)))
    rows = [optimize.LinearConstraint(matrix, ub=1), optimize.LinearConstraint(np.ones(len(free)), count, count)]
    if 0 < spare < np.inf:
        rows.append(optimize.LinearConstraint(extra[free] / spare, ub=1 + _SLACK))
    deadline = Deadline(_SECONDS)
    while not deadline.passed():
        options = {"time_limit": deadline.remaining()}
        result = optimize.milp(np.zeros(len(free)), constraints=rows, integrality=1, bounds=(0, 1), options=options)
        if result.x is None:  # SciPy gives the same status to a model that the solver refuses.
            return None, result.status == 2 and "infeasible" in result.message.lower()
        if permits(free[chosen := result.x > 0.5]):
            return free[chosen], True
        rows.append(optimize.LinearConstraint(chosen.astype(float), ub=count - 1))  # It fitted only by the slack.
    return None, False
