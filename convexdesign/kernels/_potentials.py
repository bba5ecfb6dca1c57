"""Potentials and energies of measures."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_count, as_points
from .._linalg import CACHE_ENTRIES, blocks, forward, row_squares
from ..errors import InputError
from ..measures import Measure, Normal, Target, Uniform, as_target
from ._adapters import as_kernel
from ._base import Constant, Interval, Kernel, Nugget, Product, Sum, scaled_interval
from ._covariances import Gaussian, Matern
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
    def _closed(self) -> "Interval | None":
        return _closed_form(self.kernel, self.measure)

    @cached_property
    def _sample(self) -> Measure:
        measure = self.measure
        return measure if isinstance(measure, Measure) else measure.sample(QMC_POINTS, rng=_QMC_SEED)

    @cached_property
    def _on_sample(self) -> Array:
        points = self._sample.points
        return kernel_sum(self.kernel, points, points, self._sample.weights, self._n_jobs, self._progress)

    def __call__(self, points: ArrayLike) -> Array:
        """The (n,) potentials at (n, d) points."""
        x = as_points(points, "points", dim=self.measure.dim, empty=True)
        if self._closed is not None:
            return np.concatenate([np.zeros(0), *(self._closed[0](x[r]) for r in blocks(len(x), 8192))])
        if np.array_equal(x, self._sample.points):
            return self._on_sample.copy()
        return kernel_sum(self.kernel, x, self._sample.points, self._sample.weights, self._n_jobs, self._progress)

    def gradient(self, points: ArrayLike) -> Array:
        """The (n, d) gradients of the potential at (n, d) points."""
        x = as_points(points, "points", dim=self.measure.dim)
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

    def _discrepancy(self, points: Array, weights: Array) -> float:
        """The squared MMD; for a singular kernel, without the infinite energy of each point with itself."""
        if self.kernel.singular:
            gram = self.kernel._gram(points, points)
            np.fill_diagonal(gram, 0.0)
            products = gram @ weights
        else:
            products = kernel_sum(self.kernel, points, points, weights, self._n_jobs)
        value = float(weights @ (products - 2 * self(points)) + self.energy)
        return value if self.kernel.singular else max(value, 0.0)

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


def _closed_form(kernel: Kernel, measure: Target) -> Interval | None:
    if isinstance(measure, Measure):
        return None
    if isinstance(kernel, Constant):
        level = 0.0 if isinstance(kernel, Nugget) else kernel.variance
        return lambda x: np.full(len(x), level), np.zeros_like, level
    if isinstance(kernel, Sum):
        parts = [forms for part in kernel.parts if (forms := _closed_form(part, measure))]
        if len(parts) < len(kernel.parts):
            return None
        return _added([p[0] for p in parts]), _added([p[1] for p in parts]), sum(p[2] for p in parts)
    if isinstance(kernel, Product):
        for factor, other in (kernel.parts, kernel.parts[::-1]):
            if type(factor) is Constant and (forms := _closed_form(other, measure)):
                return scaled_interval(forms, factor.variance)
    if isinstance(measure, Uniform):
        return _on_box(kernel, measure)
    return _gaussian_under_normal(kernel, measure) if type(kernel) is Gaussian else None


def _added(functions: list[Callable[[Array], Array]]) -> Callable[[Array], Array]:
    return lambda x: np.sum([function(x) for function in functions], axis=0)


def _on_box(kernel: Kernel, box: Uniform) -> Interval | None:
    factors = kernel._factors(box.dim) or []
    axes = [f for k, a, b in zip(factors, box.lower, box.upper, strict=False) if (f := k._interval(a, b))]
    if len(axes) < box.dim:
        return None

    def per_axis(x: Array, which: int) -> Array:
        return np.array([forms[:2][which](column) for forms, column in zip(axes, x.T, strict=True)])

    def gradient(x: Array) -> Array:
        values, slopes = per_axis(x, 0), per_axis(x, 1)
        return np.column_stack([slopes[i] * np.delete(values, i, 0).prod(axis=0) for i in range(box.dim)])

    return lambda x: per_axis(x, 0).prod(axis=0), gradient, float(np.prod([forms[2] for forms in axes]))


def _gaussian_under_normal(kernel: Gaussian, law: Normal) -> Interval:
    """The kernel is a normal density of covariance S up to a factor, and covariances add."""
    kernel._check_dim(law.dim)
    lengths = np.broadcast_to(kernel.length_scale, law.dim)
    axes = np.eye(law.dim) if kernel.rotation is None else kernel.rotation
    own = (axes.T * lengths**2) @ axes
    root, double_root = (np.linalg.cholesky(own + times * law.covariance) for times in (1, 2))

    def potential(x: Array) -> Array:
        height = kernel.variance * np.prod(lengths / root.diagonal())
        return height * np.exp(-0.5 * row_squares(forward(root, (x - law.mean).T).T))

    def gradient(x: Array) -> Array:
        return -potential(x)[:, None] * forward(root, forward(root, (x - law.mean).T), transpose=True).T

    return potential, gradient, float(kernel.variance * np.prod(lengths / double_root.diagonal()))
