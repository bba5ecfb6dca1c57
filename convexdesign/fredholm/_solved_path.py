"""The path of any penalty, domain and constraints, by solving one convex problem for each strength."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._support.linalg import column_squares
from ..convex import Constraints, DesignProblem, Solution, Solver, variant
from ..criteria import Criterion, Misfit, Squares, about_level, penalties, squares_of
from ._freedom import degrees_of_freedom
from ._linear_path import LinearPath
from ._path import COLUMN_SPREAD_LIMIT, Path, PathPoint
from ._ridge import NonnegativeRidge

# Under a quadratic penalty, the range starts at this share of its end. Each decade costs solves, so it is not longer.
_QUADRATIC_RANGE_START = 1e-14

# Under any other, it runs between these multiples of the strength at which the penalty rivals the whole misfit.
# Data are usually fitted far more closely than that, so most of the range lies below.
_GENERAL_RANGE_START = 1e-9
_GENERAL_RANGE_END = 10

# A range is widened by this factor at a time, until the misfit has settled.
_WIDENING_FACTOR = 100

# The misfit has settled when it is within this factor of its least, or of its value at the next widening.
_SETTLED_MISFIT_FACTOR = 1.05

# A misfit below this share of the data's squared length is as good as an exact fit.
_EXACT_FIT_SHARE = 1e-12

# In case the misfit never settles, the end of a range stops rising at this multiple of its start.
_WIDEST_RANGE = 1e30

# Likewise, the start stops falling at this share of the strength at which the penalty rivals the misfit.
_LOWEST_GENERAL_START = 1e-30

# Added to strengths before their ratio is taken, since one may be 0.
_ALMOST_NO_STRENGTH = 1e-300


class SolvedPath(Path):
    """One `DesignProblem` for each strength, begun from the answer at the nearest strength that is known.

    `linear` is the path of the same misfit without constraints or signs, under this penalty if that is quadratic. It is
    None where dense matrices are not affordable, and then the degrees of freedom are not counted.
    """

    # Each strength costs a solve, so the grid is coarse. The rules search more finely around their choice.
    per_decade = 2

    def __init__(
        self,
        misfit: Misfit,
        penalty: Criterion,
        *,
        domain: str,
        constraints: Constraints | None,
        solver: str | Solver | None,
        linear: LinearPath | None,
    ) -> None:
        self._size = misfit.matrix.shape[1]
        self._misfit = misfit
        self._squares = squares_of(misfit, self._size)
        self._solver = solver
        self._linear = linear
        self._usual_weight = _usual_weight(self._squares, domain)
        # An entropy without a reference is measured from the usual weight, so that it does not depend on units.
        self._penalty = about_level(penalty, self._usual_weight)
        # The constraints are declared and checked once. Each strength takes a variant with another objective.
        self._problem = DesignProblem(misfit + self._penalty, constraints, domain=domain)
        self._solutions: dict[float, Solution] = {}
        self._is_nonnegative_ridge = (
            type(penalty) is penalties.Ridge and domain == "nonnegative" and constraints is None and solver is None
        )

    def solve(self, strength: float) -> Solution:
        """Return the certified solution at this strength."""
        if strength in self._solutions:
            return self._solutions[strength]

        def distance(known: float) -> float:
            return abs(np.log((known + _ALMOST_NO_STRENGTH) / (strength + _ALMOST_NO_STRENGTH)))

        start = None
        if self._solutions:
            start = self._solutions[min(self._solutions, key=distance)]
        problem = variant(self._problem, self._misfit + strength * self._penalty)
        solution = problem.solve(self._solver, start=start)
        self._solutions[strength] = solution
        return solution

    def at(self, strength: float) -> PathPoint:
        """Return the misfit, the penalty and the degrees of freedom of the fit at this strength."""
        if strength > 0 and self._dual_ridge is not None:
            point = self._dual_ridge.at(strength)
            if point is not None:
                return point

        weights = self.solve(strength).weights
        misfit = self._misfit.value(weights)
        penalty = self._penalty.value(weights)
        if self._linear is None:
            return PathPoint(misfit, penalty, np.nan)
        # Without the penalty, the only cones and further variables in the problem are those of the constraints.
        unpenalised = variant(self._problem, self._misfit)
        freedom = degrees_of_freedom(self._squares.matrix, self._penalty, strength, unpenalised, weights)
        return PathPoint(misfit, penalty, freedom)

    @cached_property
    def _dual_ridge(self) -> NonnegativeRidge | None:
        """The faster method for the penalty |h|^2 on non-negative weights, where it applies and is accurate."""
        if not self._is_nonnegative_ridge or sparse.issparse(self._squares.matrix):
            return None
        squared_lengths = column_squares(self._squares.matrix)
        if squared_lengths.max() >= COLUMN_SPREAD_LIMIT * np.median(squared_lengths):
            return None
        return NonnegativeRidge(self._squares)

    def span(self) -> tuple[float, float]:
        """Return the range of strengths over which the fit changes. Finding it may take some solves."""
        data_squared = float(self._squares.data @ self._squares.data) or 1.0
        if self._linear is not None and self._penalty.traits.quadratic:
            lowest, high = self._linear.span()
            low = _QUADRATIC_RANGE_START * high
        else:
            balanced = self._balancing_strength(data_squared)
            lowest = _LOWEST_GENERAL_START * balanced
            low = _GENERAL_RANGE_START * balanced
            high = _GENERAL_RANGE_END * balanced

        # Columns in unlike units spread the strengths that matter much wider.
        squared_lengths = column_squares(self._squares.matrix)
        if squared_lengths.max() > COLUMN_SPREAD_LIMIT * np.median(squared_lengths):
            low = self._widened_start(low, lowest, data_squared)
            high = self._widened_end(high, _WIDEST_RANGE * low)
        return low, high

    def _balancing_strength(self, data_squared: float) -> float:
        """Return the strength at which a change of the weights by their own size costs as much as the whole misfit."""
        # A wave about the usual weight, since many penalties are zero for constant weights.
        wave = np.sin(np.linspace(-np.pi, np.pi, self._size))
        typical = self._usual_weight * (1 + wave / 2)
        penalty = abs(self._penalty.value(typical)) or 1.0
        strength = data_squared / penalty
        if 0 < strength < np.inf:
            return strength
        return 1.0

    def _widened_start(self, low: float, lowest: float, data_squared: float) -> float:
        """Lower a strength until its misfit is about that of no penalty, or until it has passed `lowest`."""
        settled = _SETTLED_MISFIT_FACTOR * self._misfit_at(0.0) + _EXACT_FIT_SHARE * data_squared
        while low > lowest and self._misfit_at(low) > settled:
            low /= _WIDENING_FACTOR
        return low

    def _widened_end(self, high: float, highest: float) -> float:
        """Raise a strength until its misfit no longer grows, or until it has passed `highest`."""
        while high < highest:
            stronger = _WIDENING_FACTOR * high
            if self._misfit_at(stronger) <= _SETTLED_MISFIT_FACTOR * self._misfit_at(high):
                break
            high = stronger
        return high

    def _misfit_at(self, strength: float) -> float:
        return self._misfit.value(self.solve(strength).weights)


def _usual_weight(squares: Squares, domain: str) -> float:
    """Return a positive number of the size that the weights of the fit will have."""
    matrix, data, _ = squares
    size = matrix.shape[1]
    if domain in ("simplex", "affine"):
        return 1 / size

    # The best fit by constant weights, if that is positive.
    row_sums = matrix.sum(axis=1)
    overlap = row_sums @ data
    if overlap > 0:
        return float(overlap / (row_sums @ row_sums))
    # Otherwise, compare the length of the data with that of the matrix.
    ratio = np.sqrt(data @ data / (column_squares(matrix).sum() * size))
    return float(ratio) or 1.0
