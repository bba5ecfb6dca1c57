"""The certified answer to a design problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Result, as_vector

# A weight below this share of the largest is taken for what a solver has left of a zero.
_LEAST_SUPPORT_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """Feasible (N,) `weights`, with the `value` and `gap` recomputed from them.

    `gap` bounds `value` minus the optimum, and `efficiency` bounds their efficiency from below; each is
    None where no bound is proved. `status` is "optimal" only if the gap meets the tolerance, and else
    "iteration_limit", "time_limit" or "inaccurate".

    `sensitivity` is minus the gradient, (N,): at an optimum on the plain simplex it is largest on the support.
    `duals` has one entry per constraint: the fall of the optimum for each unit of slack. If the objective holds
    one `WorstCase` of smooth criteria, `least_favourable` weighs them so that their mean has the same optimum.

    `solver` names the solver that took `iterations` steps, and `notes` say which were tried and how.

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> solution = cd.DesignProblem(cd.AOptimality(F)).solve()
    >>> solution.status, round(solution.value, 5), solution.support
    ('optimal', 8.0, array([0, 2, 4]))
    """

    weights: Array
    value: float
    gap: float | None
    status: str
    solver: str
    iterations: int | None
    efficiency: float | None
    sensitivity: Array | None
    # The type of each entry follows from its constraint, which the user knows and a type checker does not.
    duals: tuple[Any, ...] | None
    least_favourable: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def support(self) -> Array:
        """The positions of the weights above a millionth of the largest."""
        return support_of(self.weights)

    def __repr__(self) -> str:
        gap = "no bound" if self.gap is None else f"gap {self.gap:.2g}"
        return (
            f"Solution({self.status} by {self.solver}: value {self.value:.9g}, {gap}, "
            f"support {len(self.support)} of {len(self.weights)})"
        )


def support_of(weights: Array) -> Array:
    """Return the positions of the weights that are not negligible beside the largest."""
    sizes = np.abs(weights)
    return np.flatnonzero(sizes > _LEAST_SUPPORT_SHARE * sizes.max())


def as_weights(value: Solution | ArrayLike, name: str, size: int | None) -> Array:
    """Return the checked weights of an argument that may be a `Solution` or an array."""
    if isinstance(value, Solution):
        value = value.weights
    return as_vector(value, name, size)
