"""The smooth part of a squared MMD, by Nystrom's approximation of the kernel."""

import numpy as np

from .._support.checks import Array
from .._support.linalg import forward, pivoted_cholesky
from ..kernels import Kernel, kernel_matrix, kernel_sum

# A landmark that the others explain to this share of the kernel's size would add only rounding.
_REDUNDANT = 1e-12


class Landmarks:
    """Features of signed measures: their projections on the kernel's functions at a few points.

    The features are linear in the measure, and their squared norm is at most its energy. For a kernel that is only
    conditionally positive, that holds for measures of mass 0.
    """

    def __init__(self, kernel: Kernel, points: Array) -> None:
        self.kernel = kernel
        self.points = points
        gram = kernel_matrix(kernel, points, points)
        floor = _REDUNDANT * float(np.abs(gram).max())
        gram = self._contrasts(self._contrasts(gram).T)
        factor, self._kept = pivoted_cholesky(gram, floor)
        self._root = factor[self._kept]

    def _contrasts(self, rows: Array) -> Array:
        """A conditionally positive kernel is positive on the differences from the first landmark."""
        if self.kernel.conditional:
            return rows[1:] - rows[0]
        return rows

    def features(self, points: Array, weights: Array) -> Array:
        potentials = self._contrasts(kernel_sum(self.kernel, self.points, points, weights))
        return forward(self._root, potentials[self._kept])
