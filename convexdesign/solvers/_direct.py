"""Quadratic criteria by linear algebra."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._checks import Array
from ..criteria import Squares, squares_of
from ..program import Declaration
from ._base import Attempt, Settings, require_fit
from ._simplex_qp import nonnegative_least_squares, simplex_least_squares


def least_squares(form: Squares, domain: str) -> Array:
    """The minimiser on a domain; on "free" and "affine", the one of least norm if there are several."""
    matrix, data, _ = form
    if domain == "simplex":
        return simplex_least_squares(matrix, data)
    if domain == "nonnegative":
        units = np.linalg.norm(matrix, axis=0)
        units[units == 0] = 1
        return nonnegative_least_squares(matrix / units, data) / units
    if domain == "free":
        return linalg.lstsq(matrix, data, cond=1e-13)[0]
    # Weights that sum to 1 are 1/N plus a part that sums to 0, and centred rows see only that part.
    means = matrix.mean(axis=1)
    centred = matrix - means[:, None]
    size = np.linalg.norm(centred)
    if size <= 1e-13 * np.linalg.norm(matrix):
        return np.full(matrix.shape[1], 1 / matrix.shape[1])
    part = linalg.lstsq(centred, data - means, cond=1e-13 * np.linalg.norm(matrix) / size)[0]
    return part - part.mean() + 1 / len(part)


@dataclass(frozen=True)
class Direct:
    """Least squares, for quadratic criteria on any domain without constraints: solver="direct".

    It uses an SVD, or Lawson and Hanson's active-set method where weights are not negative. O(N^3).
    """

    name = "direct"

    def refusal(self, problem: Declaration) -> str | None:
        """See `Solver`."""
        fits = problem.objective.traits.quadratic and not problem.constraints
        return None if fits else "needs a quadratic criterion and no constraints"

    def solve(self, problem: Declaration, settings: Settings) -> Attempt:
        """See `Solver`."""
        require_fit(self, problem)
        return exact_attempt(problem)


def exact_attempt(problem: Declaration) -> Attempt:
    form = squares_of(problem.objective, problem.size)
    weights = least_squares(form, problem.domain)
    optimum = float(((form.matrix @ weights - form.data) ** 2).sum() + form.constant)
    return Attempt(weights, 1, bound=None if problem.domain == "simplex" else optimum)
