"""Potentials and energies of measures."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_count
from .._support.linalg import CACHE_ENTRIES, blocks
from ..errors import InputError
from ..space import Measure, Normal, Target, Uniform, as_points, as_target
from ._adapters import as_kernel
from ._base import ROW_BLOCK, Kernel, Potentials, kernel_matrix
from ._covariances import Matern
from ._geography import check_order
from ._sums import kernel_sum

QMC_POINTS = 2**14
_QMC_SEED = 20200  # Not a seed that candidates are drawn with: singular kernels need the sets disjoint.


class Potential:
    """The potential P(x) = integral of k(x, t) d measure(t), and the energy, the integral of P.

    Call it on (n, d) points for n values. Closed forms, at O(n d), cover a `Uniform` box with a
    separable kernel (or any in one dimension) and a `Normal` with the Gaussian kernel, and their sums.
    A `Measure` of N points takes exact blocked sums: O(n N), and O(N^2) for the energy. In any other
    case the measure is replaced by 16,384 scrambled Sobol' points, and `exact` is False.
    """

    def __init__(
        self, kernel: Kernel, measure: Target | ArrayLike, *, n_jobs: int | None = None, progress: bool = False
    ) -> None:
        self.kernel, self.measure = as_kernel(kernel), as_target(measure, "measure")
        check_order(self.kernel, measure, "the target")
        self._n_jobs, self._progress = n_jobs, progress
        if isinstance(self.measure, Measure) and self.kernel.singular:
            raise InputError(
                f"{self.kernel!r} is singular, so a measure on points has infinite energy. "
                "Use a Uniform or Normal measure, or a bounded kernel such as Riesz(offset=...)."
            )
        self.exact = isinstance(self.measure, Measure) or self._closed is not None

    @cached_property
    def _closed(self) -> Potentials | None:
        return None if isinstance(self.measure, Measure) else self.kernel.closed_potential(self.measure)

    @cached_property
    def _sample(self) -> Measure:
        return stand_in(self.measure)

    @cached_property
    def _on_sample(self) -> Array:
        points = self._sample.points
        return kernel_sum(self.kernel, points, points, self._sample.weights, self._n_jobs, self._progress)

    def __call__(self, points: ArrayLike) -> Array:
        """The (n,) potentials at (n, d) points."""
        x = as_points(points, "points", dim=self.measure.dim, empty=True, like=self.measure)
        if self._closed is not None:
            return np.concatenate([np.zeros(0), *(self._closed[0](x[r]) for r in blocks(len(x), ROW_BLOCK))])
        if np.array_equal(x, self._sample.points):
            return self._on_sample.copy()
        return kernel_sum(self.kernel, x, self._sample.points, self._sample.weights, self._n_jobs, self._progress)

    def gradient(self, points: ArrayLike) -> Array:
        """The (n, d) gradients of the potential at (n, d) points."""
        x = as_points(points, "points", dim=self.measure.dim, like=self.measure)
        if self._closed is not None:
            return self._closed[1](x)
        out, sample = np.zeros(x.shape), self._sample
        for part in blocks(len(sample), max(CACHE_ENTRIES // len(x), 64)):
            out += self.kernel.gradient(x, sample.points[part], sample.weights[None, part])
        return out

    @cached_property
    def energy(self) -> float:
        """The double integral of the kernel under the measure."""
        if self._closed is not None:
            return self._closed[2]
        if self.kernel.singular and not isinstance(self.measure, Measure):
            # An independent sample keeps clear of the infinite diagonal.
            return float(self(self.measure.sample(QMC_POINTS // 2, rng=_QMC_SEED + 1)).mean())
        return float(self._sample.weights @ self._on_sample)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_closed"}  # Closures.


def space_filling(target: Target | ArrayLike, n: int) -> Kernel:
    """The default kernel for n well-spread points (Pronzato and Zhigljavsky 2020, section 5).

    A separable Matern 3/2 of length n^(-1/d) times the target's width on each axis. The width is
    sqrt(12) standard deviations, which for a box is its side, so the columns' units do not matter.
    """
    measure = as_target(target, "target")
    if isinstance(measure, Uniform):
        widths = measure.upper - measure.lower
    elif isinstance(measure, Normal):
        widths = np.sqrt(12 * measure.covariance.diagonal())
    else:
        shares = measure.weights / measure.weights.sum()
        widths = np.sqrt(12 * shares @ (measure.points - shares @ measure.points) ** 2)
        widths[np.ptp(measure.points[shares > 0], axis=0) == 0] = 0
    varying = max(int(np.count_nonzero(widths)), 1)
    return Matern(1.5, np.where(widths > 0, widths, 1.0) * as_count(n, "n") ** (-1 / varying), separable=True)


def discrepancy(potential: Potential, points: Array, weights: Array) -> float:
    """The squared MMD; for a singular kernel, without the infinite energy of each point with itself."""
    kernel = potential.kernel
    if kernel.singular:
        gram = kernel_matrix(kernel, points, points)
        np.fill_diagonal(gram, 0.0)
        products = gram @ weights
    else:
        products = kernel_sum(kernel, points, points, weights, potential._n_jobs)
    value = float(weights @ (products - 2 * potential(points)) + potential.energy)
    return value if kernel.singular else max(value, 0.0)


def stand_in(measure: Target) -> Measure:
    """The points that replace a measure where it has no closed form."""
    return measure if isinstance(measure, Measure) else measure.sample(QMC_POINTS, rng=_QMC_SEED)
