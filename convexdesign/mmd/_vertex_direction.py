"""Herding by conditional gradients: each new point gets one step's weight (Pronzato and Zhigljavsky 2020, section 4.4).

The design has weights w of sum 1, and the squared MMD w' K w - 2 p' w + E. Half its gradient in the weight of a point x
is the *excess* of the design's potential over the target's, (K w)(x) - p(x). The vertex-direction method, which is that
of Frank and Wolfe, takes the candidate of least excess and moves a step t towards it:

    w  ->  (1 - t) w + t e_x.

The variants differ in t, in how they rank the candidates, or in where the weight comes from. Each keeps only vectors,
so a point costs O(N) for N candidates.
"""

import numpy as np

from .._support.checks import Array
from ._discrepancy import Discrepancy


class Herding:
    """Kernel herding: with k points so far the step is 1 / (k + 1), which keeps the weights equal."""

    def __init__(self, criterion: Discrepancy) -> None:
        self.criterion = criterion
        # p and K w at the N candidates.
        self.target_at_candidates = criterion.potentials
        self.design_at_candidates = np.zeros(criterion.size)
        # The k points so far, and w, p and K w at them.
        self.points = criterion.existing[:0]
        self.weights = np.zeros(0)
        self.target_at_points = np.zeros(0)
        self.design_at_points = np.zeros(0)

    def scores(self) -> Array:
        """The (N,) scores of the candidates, of which the least comes next."""
        return self.design_at_candidates - self.target_at_candidates

    def step(self, count: int, slope: float, curvature: float) -> float:
        """The weight t for the point after `count` others, where the value changes by 2 t slope + t^2 curvature."""
        return 1 / (count + 1)

    def append(self, point: Array, potential: float) -> Array:
        """Append a point with no weight, and return its kernel values with all the points, itself last."""
        kernel = self.criterion.kernel
        self.points = np.vstack([self.points, point])
        kernel_row = kernel.matrix(point[None], self.points)[0]
        if kernel.singular:
            # The value leaves out each point's infinite energy with itself.
            kernel_row[-1] = 0.0
        self.weights = np.append(self.weights, 0.0)
        self.target_at_points = np.append(self.target_at_points, potential)
        self.design_at_points = np.append(self.design_at_points, kernel_row @ self.weights)
        return kernel_row

    def add(self, point: Array, potential: float, column: Array, *, is_existing: bool) -> None:
        """Give weight to a point with this target potential, and this (N,) kernel column with the candidates."""
        count = len(self.points)
        kernel_row = self.append(point, potential)
        if is_existing or count == 0:
            # Existing points get equal weights under every variant.
            step = 1 / (count + 1)
        else:
            # Along d = e_x - w, the slope is d' (K w - p) and the curvature is d' K d.
            excess = self.design_at_points - self.target_at_points
            slope = excess[-1] - self.weights @ excess
            design_energy = self.weights @ self.design_at_points
            curvature = kernel_row[-1] - 2 * self.design_at_points[-1] + design_energy
            step = self.step(count, slope, curvature)

        self.weights *= 1 - step
        self.weights[-1] = step
        self.design_at_points = (1 - step) * self.design_at_points + step * kernel_row
        self.design_at_candidates *= 1 - step
        self.design_at_candidates += step * column

    def value(self) -> float:
        """The squared MMD of the points so far."""
        design_terms = self.weights @ (self.design_at_points - 2 * self.target_at_points)
        return float(design_terms) + self.criterion.potential.energy


class DecreasingSteps(Herding):
    """The step 2 / (k + 3), under which later points weigh more."""

    def step(self, count: int, slope: float, curvature: float) -> float:
        return 2 / (count + 3)


class LineSearch(Herding):
    """The step that lowers the MMD most."""

    def step(self, count: int, slope: float, curvature: float) -> float:
        return _best_step(slope, curvature, longest=1.0)


class GreedyMMD(Herding):
    """Equal weights, and the point after which the MMD is least. Unlike the excess, that counts its own k(x, x)."""

    def __init__(self, criterion: Discrepancy) -> None:
        super().__init__(criterion)
        self.half_diagonal = criterion.kernel.diagonal(criterion.points) / 2

    def scores(self) -> Array:
        # This is (k + 1) / 2 times the squared MMD after adding the candidate, less a constant.
        count = len(self.points)
        kernel_sums = count * self.design_at_candidates + self.half_diagonal
        return kernel_sums / (count + 1) - self.target_at_candidates


class VertexExchange(Herding):
    """The new point takes its weight from the one with the largest excess, by the best step (appendix A.3)."""

    def add(self, point: Array, potential: float, column: Array, *, is_existing: bool) -> None:
        """Move weight from one point, the donor, to the new one."""
        if is_existing or len(self.points) == 0:
            super().add(point, potential, column, is_existing=is_existing)
            return

        kernel_row = self.append(point, potential)
        excess = self.design_at_points - self.target_at_points
        donor = int(np.argmax(np.where(self.weights > 0, excess, -np.inf)))
        donor_row = self.criterion.kernel.matrix(self.points[[donor]], self.points)[0]

        # The direction is e_x - e_donor.
        slope = excess[-1] - excess[donor]
        curvature = kernel_row[-1] - 2 * kernel_row[donor] + donor_row[donor]
        step = _best_step(slope, curvature, longest=self.weights[donor])

        self.weights[donor] -= step
        self.weights[-1] += step
        self.design_at_points += step * (kernel_row - donor_row)
        self.design_at_candidates += step * (column - self.criterion.column(self.points[donor]))


def _best_step(slope: float, curvature: float, *, longest: float) -> float:
    """The t from 0 to `longest` with the least 2 t slope + t^2 curvature."""
    if curvature > 0:
        return min(max(-slope / curvature, 0.0), longest)
    # The kernel cannot tell the two ends apart.
    return 0.0
