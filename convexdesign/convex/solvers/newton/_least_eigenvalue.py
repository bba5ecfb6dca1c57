"""E-optimality with many parameters, by the method of multipliers (Rockafellar 1976) with gradient steps inside.

In a basis where the form's direction is the identity, the criterion is -lambda_min(M), which is the maximum of -<Z, M>
over the semidefinite Z of trace 1. About a present multiplier Y, the function

    f(w) = max over those Z of  -<Z, M(w)> - |Z - Y|^2 / (2 c)

is smooth, for a penalty c. Its maximiser Z is the projection of Y - c M, and its gradient is -<Z, F_i' F_i>. A stage
minimises f roughly, and then takes Z for Y. Every Z proves a bound: the least of -<Z, M(w)> over the feasible weights.

A step costs O(N m^2), where one of an interior-point method costs the cube of a support of up to m^2 / 2 candidates.
"""

import numpy as np

from ...._support.checks import Array
from ...._support.linalg import forward, row_squares
from ....criteria import EigenvalueForm, information_matrices
from .._base import Settings, show_gap
from ._bounded_simplex import BoundedSimplex
from ._projected_gradient import GRADIENT_GAP_SHARE, ProjectedGradient

# The first penalty, in units of 1 / (m lambda_min). At 1, a multiplier's usual eigenvalue of 1 / m vanishes in a
# direction whose information is twice the least.
_FIRST_PENALTY = 3.0

# A stage ends when its own gap is this share of the last gap of the whole problem.
_STAGE_GAP_SHARE = 0.3

# The penalty grows by this factor after a stage that took at most so many rounds. A larger one needs fewer stages,
# but more steps in each.
_PENALTY_GROWTH = 1.5
_ROUNDS_OF_EASY_STAGE = 1

# The method has stalled if so many stages have not halved the gap.
_PATIENCE_STAGES = 20


class _Smoothed:
    """The function f, for (N, r, m) `factors` and a `prior` in the basis above."""

    def __init__(self, factors: Array, prior: Array, multiplier: Array, penalty: float) -> None:
        self.size = len(factors)
        self.factors = factors
        self.prior = prior
        self.multiplier = multiplier
        self.penalty = penalty
        # Steps ask for the value and the gradient at the same weights.
        self._last: tuple[Array, Array, Array] | None = None

    def matrix_and_root(self, weights: Array) -> tuple[Array, Array]:
        """M, and a matrix B with Z = B B'."""
        if self._last is not None and np.array_equal(self._last[0], weights):
            return self._last[1:]
        width = len(self.prior)
        support = np.flatnonzero(weights)
        rows = (self.factors[support] * np.sqrt(weights[support])[:, None, None]).reshape(-1, width)
        matrix = rows.T @ rows + self.prior

        # To project a matrix on those of trace 1, project its eigenvalues on the simplex.
        eigenvalues, axes = np.linalg.eigh(self.multiplier - self.penalty * matrix)
        shares = BoundedSimplex(np.zeros(width), np.ones(width)).nearest(eigenvalues)
        root = axes[:, shares > 0] * np.sqrt(shares[shares > 0])
        self._last = (weights.copy(), matrix, root)
        return matrix, root

    def value(self, weights: Array) -> float:
        matrix, root = self.matrix_and_root(weights)
        dual = root @ root.T
        change = dual - self.multiplier
        return float(-np.vdot(dual, matrix) - np.vdot(change, change) / (2 * self.penalty))

    def gradient(self, weights: Array) -> Array:
        _, root = self.matrix_and_root(weights)
        products = self.factors.reshape(-1, len(root)) @ root
        return -row_squares(products.reshape(self.size, -1))

    def tolerance_scale(self, weights: Array) -> float:
        return abs(self.value(weights))

    def restricted_to(self, indices: Array, base: Array) -> "_Smoothed":
        prior = self.prior + information_matrices(self.factors[base != 0], base[base != 0])
        return _Smoothed(self.factors[indices], prior, self.multiplier, self.penalty)


class LeastEigenvalue:
    """One run of the method. It ends at the optimum, at a limit (`stopped`), or once it has `stalled`."""

    def __init__(self, settings: Settings, feasible: BoundedSimplex) -> None:
        self.settings = settings
        self.feasible = feasible
        self.descent = ProjectedGradient(settings, feasible)
        self.stalled = False
        self.value = np.inf
        self.bound = -np.inf
        self.slope = np.zeros(len(feasible.lower))  # Of the linear function that proves the bound.

    def solve(self, form: EigenvalueForm, weights: Array) -> Array:
        """The best weights of the run, whose `value` and `bound` it keeps. The start must give a regular M."""
        width = len(form.direction)
        basis = forward(np.linalg.cholesky(form.direction), np.eye(width)).T
        factors = (form.factors.reshape(-1, width) @ basis).reshape(form.factors.shape)
        prior = basis.T @ form.prior @ basis
        least = np.linalg.eigvalsh(basis.T @ form.matrix(weights) @ basis)[0]
        penalty = _FIRST_PENALTY / (width * least)
        smoothed = _Smoothed(factors, prior, np.eye(width) / width, penalty)

        best_weights = weights
        gap_to_beat = np.inf
        idle_stages = 0
        while True:
            matrix, root = smoothed.matrix_and_root(weights)
            dual = root @ root.T
            value = -float(np.linalg.eigvalsh(matrix)[0])
            if value < self.value:
                self.value = value
                best_weights = weights
            slope = smoothed.gradient(weights)
            bound = -float(np.vdot(dual, matrix)) - self.feasible.gap(weights, slope)
            if bound > self.bound:
                self.bound = bound
                self.slope = slope

            gap = self.value - self.bound
            show_gap(self.settings, gap)
            if gap <= GRADIENT_GAP_SHARE * self.settings.tol * abs(self.value) or self.descent.stopped:
                return best_weights
            idle_stages += 1
            if gap <= gap_to_beat:
                gap_to_beat = gap / 2
                idle_stages = 0
            self.stalled = idle_stages >= _PATIENCE_STAGES
            if self.stalled:
                return best_weights

            smoothed = _Smoothed(factors, prior, dual, penalty)
            rounds_before = self.descent.rounds
            weights = self.descent.solve(smoothed, weights, _STAGE_GAP_SHARE * gap)
            if self.descent.rounds - rounds_before <= _ROUNDS_OF_EASY_STAGE:
                penalty *= _PENALTY_GROWTH
