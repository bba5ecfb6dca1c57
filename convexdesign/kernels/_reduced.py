"""Kernel reduction: projecting a trend out of a field."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from .._support.linalg import blocks, forward, independent_rows, row_labels, triangle_of
from ..errors import InputError
from ..space import Measure, Target, as_points, as_probability, first_named
from ._adapters import as_kernel
from ._base import ROW_BLOCK, Kernel, kernel_matrix
from ._geography import check_order
from ._potentials import Potential
from ._sums import kernel_sum


class LowRankUpdate(Kernel):
    """A kernel given by its `split_low_rank`, whose correction is symmetric."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.lonlat_columns = kernel, kernel.lonlat_columns

    @abstractmethod
    def split_low_rank(self, x: Array) -> tuple[Kernel, Array, Array]: ...

    def matrix(self, x: Array, y: Array) -> Array:
        _, left, right = self._split(x)
        out = kernel_matrix(self.kernel, x, y)
        for columns in blocks(len(y), ROW_BLOCK):
            out[:, columns] -= left @ (right[columns] if y is x else self._split(y[columns])[2]).T
        return out

    def diagonal(self, x: Array) -> Array:
        out = np.array(self.kernel.diagonal(x))
        for rows in blocks(len(x), ROW_BLOCK):
            out[rows] -= np.einsum("ij,ij->i", *self._split(x[rows])[1:])
        return out

    def _split(self, x: Array) -> tuple[Kernel, Array, Array]:
        # A subclass with a matrix of its own has lost the split, but may still call this class's matrix.
        splits = (cls.split_low_rank(self, x) for cls in type(self).__mro__ if issubclass(cls, LowRankUpdate))
        return next(filter(None, splits))

    def site_coordinates(self, x: Array) -> Array:
        return self.kernel.site_coordinates(x)


class Reduced(LowRankUpdate):
    """The covariance of a field after its least-squares trend under `measure` is taken away.

    With a constant trend, k(x, y) - P(x) - P(y) + E for the potential P and energy E of the measure,
    scaled to mass 1 (Pronzato and Zhigljavsky 2020). `trend` may map (n, d) points to (n, p) regressors
    (Gauthier and Pronzato 2017); a continuous measure is then replaced by its quasi-Monte Carlo
    sample. Kriging with that trend is unchanged. Each point costs one potential.
    """

    def __init__(
        self,
        kernel: Kernel,
        measure: Target | ArrayLike,
        *,
        trend: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        super().__init__(as_kernel(kernel))
        self.measure, self.trend = as_probability(measure, "measure"), trend
        self.singular = self.kernel.singular
        self._potential = Potential(self.kernel, self.measure)
        if trend is None:
            self._energies = np.array([[self._potential.energy]])
            if isinstance(self.measure, Measure):
                self._loads, self._on_sample = self.measure.weights[:, None], self._potential._on_sample[:, None]
            return
        points, weights = self._potential._sample.points, self._potential._sample.weights
        raw = np.sqrt(weights)[:, None] * as_points(trend(points), "the trend's result")
        if len(independent_rows(raw / np.maximum(np.linalg.norm(raw, axis=0), 1e-300))) < raw.shape[1]:
            raise InputError(
                f"The measure's points cannot identify the trend's {raw.shape[1]} functions. "
                "Use a simpler trend, or points that vary in every column."
            )
        self._root = triangle_of(raw).T
        self._loads = weights[:, None] * self._basis(points)
        self._on_sample = kernel_sum(self.kernel, points, points, self._loads)
        self._energies = self._loads.T @ self._on_sample

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        left = as_points(x, "x", empty=True, like=(like := first_named(self.measure, x)))
        check_order(self, like, "x")
        return super().__call__(
            left, None if y is None else as_points(y, "y", dim=left.shape[1], empty=True, like=like)
        )

    def _basis(self, x: Array) -> Array:
        """The trend functions, made orthonormal under the measure."""
        if self.trend is None:
            return np.ones((len(x), 1))
        return forward(self._root, as_points(self.trend(x), "the trend's result").T).T

    def _potentials(self, x: Array) -> Array:
        """The kernel's integrals against the basis. Those at the measure's own points are looked up."""
        if self.trend is None and not isinstance(self.measure, Measure):
            return self._potential(x)[:, None]
        points, loads, known = self._potential._sample.points, self._loads, self._on_sample
        if np.array_equal(x, points):
            return known
        if len(x) < 100 or x.shape[1] != points.shape[1]:  # Sorting would cost more than it saves.
            return kernel_sum(self.kernel, x, points, loads)
        first = row_labels(np.vstack([points, x]))[len(points) :]
        out = known[np.minimum(first, len(points) - 1)]
        if (new := first >= len(points)).any():
            out[new] = kernel_sum(self.kernel, x[new], points, loads)
        return out

    def split_low_rank(self, x: Array) -> tuple[Kernel, Array, Array]:
        potentials = self._potentials(x)
        # With basis g, potentials u and energies U: u g' + g u' - g U g' = h g' + g h', h = u - g U / 2.
        basis = self._basis(x)
        half = potentials - basis @ self._energies / 2
        return self.kernel, np.hstack([half, basis]), np.hstack([basis, half])

    def __repr__(self) -> str:
        return f"Reduced({self.kernel!r}, {self.measure!r})"
