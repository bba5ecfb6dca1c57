"""A non-negative ridge fit along its strengths, by Newton's method in the dual (Butler, Reeds and Dawson 1981).

The problem is to minimise |A x - b|^2 + t |x|^2 over x >= 0. Its solution is x = max(A' c, 0), where c minimises the
smooth and unconstrained function

    (|max(A' c, 0)|^2 + t |c|^2) / 2 - b' c,

and the residual b - A x is t c. The function is quadratic while the active set S = {j : (A' c)_j > 0} stays the same,
with the Hessian A_S A_S' + t I.

An SVD first reduces A to its numerical rank r, which is small for an equation of the first kind. A' is then
`_transpose`, (N, r), and b is `_data`, (r,). c is called `dual`, (r,), and t is the `strength`.
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.linalg import forward, triangle_of
from ..criteria import Squares
from ._path import PathPoint

# Singular values below this share of the largest are rounding.
_RIDGE_RANK_SHARE = 1e-13

# The largest ratio of strengths across which one solution starts the next. Near by, the active set changes little.
_CONTINUATION_RATIO = 4

# If the active set has not settled after this many steps, the caller uses a general solver.
_MOST_DUAL_NEWTON_STEPS = 100

# Even by bisection alone, so many steps narrow a length down to about 1e-12.
_MOST_LINE_SEARCH_STEPS = 40

# The relative accuracy of a step's length. It can be rough, since the last step is always a whole one.
_STEP_LENGTH_ACCURACY = 1e-3


class _DualSolution(NamedTuple):
    dual: Array
    freedom: float


class NonnegativeRidge:
    """The fits of one misfit at any strengths. Each starts from the nearest one that is known."""

    def __init__(self, misfit: Squares) -> None:
        left, values, right = np.linalg.svd(misfit.matrix, full_matrices=False)
        kept = values > _RIDGE_RANK_SHARE * values[0]
        left = left[:, kept]
        self._transpose = right[kept].T * values[kept]
        self._data = left.T @ misfit.data
        unreachable = misfit.data - left @ self._data
        self._least_misfit = float((unreachable**2).sum()) + misfit.constant

        # Under a strong penalty x is small, so c is about b / t. That guess starts the first continuation.
        strong = values[0] ** 2
        self._duals = {strong: self._data / strong}

    def at(self, strength: float) -> PathPoint | None:
        """Return the misfit, |x|^2 and the degrees of freedom; or None if the method does not settle."""
        nearest = min(self._duals, key=lambda known: abs(np.log(known / strength)))
        distance = abs(np.log(strength / nearest))
        stages = int(distance / np.log(_CONTINUATION_RATIO)) + 1

        dual = self._duals[nearest]
        freedom = 0.0
        for stage_strength in np.geomspace(nearest, strength, stages + 1)[1:]:
            solution = self._solve(stage_strength, dual)
            if solution is None:
                return None
            dual, freedom = solution
            self._duals[stage_strength] = dual

        x = np.maximum(self._transpose @ dual, 0)
        misfit = float(strength**2 * dual @ dual) + self._least_misfit
        return PathPoint(misfit, float(x @ x), freedom)

    def _solve(self, strength: float, dual: Array) -> _DualSolution | None:
        """Run Newton's method from a dual point, until a whole step leaves the active set as it is."""
        identity = np.eye(len(dual))
        for _ in range(_MOST_DUAL_NEWTON_STEPS):
            unclipped = self._transpose @ dual
            active = unclipped > 0
            # A QR decomposition gives the Hessian as R' R without squaring A. Its inverse is then root' root.
            triangle = triangle_of(np.vstack([self._transpose[active], np.sqrt(strength) * identity]))
            root = forward(triangle.T, identity)
            step = root.T @ (root @ self._data) - dual
            change = self._transpose @ step

            if np.array_equal(unclipped + change > 0, active):
                # trace(A_S A_S' H^-1) = r - t trace(H^-1), for the Hessian H.
                freedom = len(dual) - strength * float((root**2).sum())
                return _DualSolution(dual + step, freedom)
            dual = dual + self._step_length(strength, dual, step, unclipped, change) * step
        return None

    def _step_length(self, strength: float, dual: Array, step: Array, unclipped: Array, change: Array) -> float:
        """Return the length, at most 1, at which the dual function is least along a step.

        `unclipped` is A' dual, and `change` is A' step. The slope along the step is piecewise linear and rises, so
        Newton's method finds its zero, with bisection as a safeguard.
        """
        low = 0.0
        high = 1.0
        length = 1.0
        for _ in range(_MOST_LINE_SEARCH_STEPS):
            x = np.maximum(unclipped + length * change, 0)
            slope = x @ change + (strength * (dual + length * step) - self._data) @ step
            if slope < 0:
                low = length
            else:
                high = length

            active_change = change[x > 0]
            curvature = active_change @ active_change + strength * step @ step
            guess = length - slope / curvature
            falls_all_the_way = low == 1
            if falls_all_the_way or abs(guess - length) <= _STEP_LENGTH_ACCURACY * length:
                break
            if low < guess < high:
                length = guess
            else:
                length = (low + high) / 2
        return length
