"""The smooth part of a squared MMD, by Nystrom's approximation of the kernel.

Let Z be a few *landmarks*, whose kernel matrix is L L'. A signed measure with weights w at points X has the *features*
L^-1 k(Z, X) w, which are the coordinates of its projection on the kernel's functions at Z. So the squared MMD between
a design and a table is the sum of

- a *smooth part*: the squared distance between their features, which takes time linear in the table's rows; and
- a *rough part*: the rest, which is not negative, and which the caller has to estimate.
"""

import numpy as np

from .._support.checks import Array
from .._support.linalg import forward, pivoted_cholesky
from ..kernels import Kernel, kernel_matrix, kernel_sum
from ..space import Measure
from ._stratified import stratified_sample

# A landmark that the others explain to this share of the kernel's size would add only rounding.
_REDUNDANT_LANDMARK = 1e-12

# So many landmarks cost about as much as the kernel matrices of the cells of a thinned table.
_LANDMARK_COUNT = 256

# Rows over which a table's features are summed. A larger table is sampled, 32 times as densely as for the search.
_MOST_SUMMED_ROWS = 2**20


class Landmarks:
    """The features of signed measures, for the landmarks `points`.

    The features are linear in the measure, and their squared norm is at most its energy. For a kernel that is only
    conditionally positive, that holds for measures of mass 0.
    """

    def __init__(self, kernel: Kernel, points: Array) -> None:
        self.kernel = kernel
        self.points = points
        gram = kernel_matrix(kernel, points, points)
        least_pivot = _REDUNDANT_LANDMARK * float(np.abs(gram).max())
        # Contrasts of the rows, and then of the columns.
        gram = self._contrasts(self._contrasts(gram).T)
        factor, self._kept = pivoted_cholesky(gram, least_pivot)
        self._cholesky = factor[self._kept]

    def _contrasts(self, rows: Array) -> Array:
        """The rows, less the first for a conditionally positive kernel, which is positive on such differences."""
        if self.kernel.conditional:
            return rows[1:] - rows[0]
        return rows

    def features(self, points: Array, weights: Array) -> Array:
        """The features of the measure with (m,) weights at (m, d) points, one for each landmark that was kept."""
        potentials = self._contrasts(kernel_sum(self.kernel, self.points, points, weights))
        return forward(self._cholesky, potentials[self._kept])


class SmoothPart:
    """Landmarks that are spread over a table along its spatial `order`, and the table's own features."""

    def __init__(self, kernel: Kernel, table: Measure, order: Array) -> None:
        # A generator of its own, so that making an estimate changes no design.
        rng = np.random.default_rng(0)
        rows, _ = stratified_sample(order, table.weights, _LANDMARK_COUNT, rng)
        self.landmarks = Landmarks(kernel, table.points[rows])

        if len(table) <= _MOST_SUMMED_ROWS:
            self._table_features = self.landmarks.features(table.points, table.weights / table.weights.sum())
        else:
            rows, draws = stratified_sample(order, table.weights, _MOST_SUMMED_ROWS, rng)
            self._table_features = self.landmarks.features(table.points[rows], draws / _MOST_SUMMED_ROWS)

    def squared_mmd(self, design_features: Array, rough_part: float) -> float:
        """The squared MMD to the table of a design with these features, given an estimate of the rough part."""
        difference = design_features - self._table_features
        return float(difference @ difference) + max(rough_part, 0.0)
