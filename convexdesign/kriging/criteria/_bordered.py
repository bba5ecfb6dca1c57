"""The kriging system of a design among candidates, in the form that scores swaps."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import DENSE_LIMIT, EPS
from ..._support.memory import check_memory
from ...kernels import Kernel, kernel_matrix
from ..fields import RandomField, as_basis, rounding_level, rounding_sizes

# The search alone sees these two; reported values come from the exact kriging equations.
_VAGUE = 1e-10  # A prior precision for the trend, so that designs that cannot identify it rank last.
_JITTER = 1e-13  # Keeps the system solvable when the kernel has low rank.
WELL_POSED = 1e3  # Below this condition, a product with the inverse loses no digit that matters.
_MARGIN = 30  # On first-order errors, for the many that add up in one score.


class Rows:
    """The rows of a square matrix, each computed when first asked for, or all at once by `fill`."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._known: dict[int, Array] = {}
        self._all: Array | None = None

    def fill(self, matrix: Callable[[], Array]) -> None:
        if self._all is None:
            self._all, self._known = matrix(), {}

    def get(self, indices: Array, compute: Callable[[Array], Array]) -> Array:
        # `compute` is not stored: a reference back to the owner would keep its large arrays alive.
        if self._all is not None:
            return self._all.take(indices, axis=0)
        known, wanted = self._known, indices.tolist()
        if len(known) * self._size > 2e7:
            known = self._known = {i: known[i] for i in wanted if i in known}
        if missing := [i for i in dict.fromkeys(wanted) if i not in known]:
            known.update(zip(missing, compute(np.array(missing)), strict=True))
        return np.array([known[i] for i in wanted]).reshape(len(wanted), self._size)


class Bordered:
    """[[K + noise, G], [G', 0]] over all candidates. A design's system is the block of its sites and the border."""

    def __init__(self, field: RandomField, points: Array, noise: Array, origin: float = 0.0) -> None:
        self.field, self.points, self.size = field, points, len(points)
        kernel, some = field.kernel, points[:: max(1, len(points) // 100)]
        variances = kernel.diagonal(points)
        origin = max(origin, rounding_level(kernel))
        self.scale = max(variances.max(), np.abs(kernel_matrix(kernel, some, some)).max(), 1e-9 * origin) or 1.0
        basis = as_basis(field.trend, points)
        if basis.rank(points) == basis.size:
            basis = basis.orthonormal(points, np.full(len(points), 1 / len(points)), "candidates")
        self.basis = basis.mixed(self.scale * np.eye(basis.size))  # Every block then has the variance's unit.
        self._trend = self.basis(points)
        self.border = self.size + np.arange(basis.size)
        self.magnitude = max(self.scale, origin)  # Of the terms that cancel in a covariance.
        self.diagonal = variances + noise + _JITTER * self.magnitude
        self._rows = Rows(self.size + basis.size)

    @cached_property
    def magnified(self) -> float:
        """`magnitude`, as the kriging weights of any sites that the field is conditioned on magnify its rounding."""
        return max(self.magnitude, float(rounding_sizes(self.field.kernel, self.points).max()) ** 2)

    @cached_property
    def _parts(self) -> tuple[Kernel, Array, Array]:
        """The field's kernel as a plain one minus left @ right.T, so that a row costs O(N) kernel values."""
        kernel, lefts, rights = self.field.kernel, [self.points[:, :0]], [self.points[:, :0]]
        while (split := kernel.split_low_rank(self.points)) is not None:
            kernel, lefts, rights = split[0], [*lefts, split[1]], [*rights, split[2]]
        return kernel, np.hstack(lefts), np.hstack(rights)

    def _one_by_one(self, chosen: Array) -> Array:
        # Each row's rounding is then independent of which others a worker happened to need with it.
        kernel, left, right = self._parts
        rows = [kernel_matrix(kernel, self.points[[i]], self.points)[0] - right @ left[i] for i in chosen.tolist()]
        return np.reshape(rows, (len(chosen), self.size))

    def _compute(self, indices: Array, covariances: Callable[[Array], Array]) -> Array:
        out = np.zeros((len(indices), self.size + len(self.border)))
        site = indices < self.size
        chosen = indices[site]
        out[site, : self.size] = covariances(chosen)
        out[site, self.size :] = self._trend[chosen]
        out[~site, : self.size] = self._trend.T[indices[~site] - self.size]
        out[site, chosen] = self.diagonal[chosen]
        out[~site, indices[~site]] = -_VAGUE * self.scale
        return out

    def rows(self, indices: Array) -> Array:
        check_memory(len(indices), self.size, "A table of swaps", "Lower n, or use fewer candidates.", copies=5)
        return self._rows.get(indices, lambda missing: self._compute(missing, self._one_by_one))

    def fill(self) -> None:
        if self.size <= DENSE_LIMIT:
            everything, kernel = np.arange(self.size + len(self.border)), self.field.kernel
            self._rows.fill(
                lambda: self._compute(everything, lambda _: kernel_matrix(kernel, self.points, self.points))
            )


class Factored:
    """The factorised system B of one design."""

    def __init__(self, system: Bordered, design: Array) -> None:
        self.n = len(design)
        self.slots = np.concatenate([design, system.border])
        self.rows, self._diagonal, self._scale = system.rows(self.slots), system.diagonal, system.scale
        self._jitter = _JITTER * system.magnitude
        self._factors = self._pivots = self.inverse = np.zeros((0, 0))
        self.condition = 1.0
        if len(self.slots):
            self._factors, self._pivots, _ = linalg.lapack.dgetrf(self.rows[:, self.slots])
            if not self._factors.diagonal().all():  # A repeated index: a huge inverse ranks the design last.
                self._factors += _JITTER * system.scale * np.diag(self._factors.diagonal() == 0)
            self.inverse = linalg.lapack.dgetri(self._factors, self._pivots)[0]
            self.condition = float(np.abs(self.inverse).max()) * system.scale
        self.precisions = self.inverse.diagonal()[: self.n, None]  # 1 / the leave-one-out variances.

    @cached_property
    def log_det(self) -> float:
        return float(np.log(np.abs(self._factors.diagonal())).sum())

    def solve(self, right: Array) -> Array:
        # A product with the inverse is faster, but only the factors are backward stable.
        if self.condition < WELL_POSED:
            return self.inverse @ right
        return linalg.lapack.dgetrs(self._factors, self._pivots, right)[0]

    def predict(self, columns: Array | slice) -> tuple[Array, Array]:
        """For some candidates with columns b: the kriging weights B^-1 b, and the variance of a new datum."""
        covariances = self.rows[:, : len(self._diagonal)][:, columns]
        weights = self.solve(covariances)
        variances = self._diagonal[columns] - np.einsum("ij,ij->j", covariances, weights)
        return weights, np.maximum(variances, _JITTER * self._scale)

    def doubts(self, weights: Array, variances: Array, magnified: float, reach: float = 0.0) -> tuple[Array, Array]:
        """For each addition, first-order limits on two errors of its system B+, as shares of the prior's scale.

        The first comes from jitter and rounding. The second comes from the trend's prior, and only lowers a score.
        The covariances carry the rounding of terms of size `magnified`.
        `reach` is the largest squared norm of the trend on the target, in units of that on the candidates.
        """
        # Bordering B by a candidate adds (weights, -1) (weights, -1)' / variance to its inverse.
        n, scale, column = self.n, self._scale, np.vstack([weights[: self.n], -np.ones(len(variances))])
        added, pulls = weights**2 / variances, weights[n:] / variances
        diagonal = np.abs(self.inverse.diagonal()[:, None] + added)
        sites, border = diagonal[:n].sum(axis=0) + 1 / variances, diagonal[n:].sum(axis=0)
        # Jitter acts through the squared kriging weights. Those that extrapolate the trend come from the mixed block.
        mixed = column[:, None] * pulls
        mixed[:n] += self.inverse[:n, n:, None]
        leverage = 1 + scale * sites + reach * scale**2 * np.einsum("ijk,ijk->k", mixed, mixed)
        cancelled = (1 + reach) * (self.condition + scale * (added.sum(axis=0) + 1 / variances))
        perturbation = max(self._jitter, EPS * magnified)
        return _MARGIN * (perturbation / scale * leverage + EPS * cancelled), _VAGUE * (scale * border + len(pulls))

    def ratios(self, positions: slice, weights: Array, variances: Array) -> Array:
        """|det B| after each swap over |det B| now: B^-1_jj * variance(x) + weight_j(x)^2."""
        out = weights[positions] ** 2
        out += np.maximum(self.precisions[positions], 1e-200) * variances
        return out
