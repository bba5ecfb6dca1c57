"""The kriging equations."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import EPS, blocks, forward, independent_rows, pivoted_cholesky, rows_in
from ..._support.memory import check_memory
from ...errors import InputError
from ...kernels import ROW_BLOCK, Kernel, LowRankUpdate, kernel_matrix, kernel_sum, locations, unshare, white_part
from ._trend import Basis

_INVALID = 1e-5  # A variance below zero by this share of the prior's, beyond rounding, is the kernel's fault.
_FEWER = "Use fewer sites, or take the points in blocks."

# The error of a covariance, as a share of the prior variance: a few roundings in the kernel, and a few in solving.
COVARIANCE_ROUNDING = 4 * EPS

_MANY_SITES, _KEPT = 500, 30_000_000  # From so many sites on, the factors of points are kept, up to so many numbers.


class ErrorKernel(LowRankUpdate):
    """The covariance of the kriging errors, given observations at `sites`.

    The trend is removed by interpolating it at a few anchor sites; what is left is simple kriging from
    the contrasts at the other sites, by pivoted Cholesky. So repeated sites, kernels of low rank and
    conditionally positive kernels need no special case and no jitter. Trend functions that the sites
    leave undetermined vanish on all of them, and are kept in `free`.

    Where the other sites determine a site's value to rounding, many weights are optimal. The least in norm are
    taken, which are the limit as noise vanishes: they fit all the data by least squares.
    """

    def __init__(self, kernel: Kernel, basis: Basis, sites: Array, noise: Array) -> None:
        super().__init__(kernel)
        self.basis, self.sites = basis, sites
        self._noise = noise
        check_site_count(len(sites))
        gram, trend, self._white = kernel_matrix(kernel, sites, sites), basis(sites), white_of(kernel)
        self._replicates = unshare(gram, self._white, sites)
        self._magnitude = max(float(np.abs(gram).max(initial=0)), rounding_level(kernel))
        # Precise sites make the best anchors.
        precision = 1 / np.sqrt(1 + noise / (self._magnitude or 1.0))
        self._anchors = independent_rows(precision[:, None] * trend, 0.0)[: basis.rank(sites)]
        directions, triangle = linalg.qr(trend[self._anchors].T) if basis.size else (np.eye(0), np.eye(0))
        count = len(self._anchors)
        self._to_lagrange = forward(triangle[:count].T, directions[:, :count].T, transpose=True).T
        self.free = basis.mixed(directions[:, count:])

        gram[np.diag_indices_from(gram)] += noise
        self._anchor_gram = gram[np.ix_(self._anchors, self._anchors)]
        rest = np.setdiff1d(np.arange(len(sites)), self._anchors)
        lagrange, half = self._detrend(gram[rest], trend[rest])
        contrasts = gram[np.ix_(rest, rest)] - half @ lagrange.T - lagrange @ half.T if count else gram
        self._floor = max(len(sites), 32) * EPS * self._magnitude
        factor, kept = pivoted_cholesky(contrasts, self._floor)
        self._check(contrasts.diagonal() - (factor**2).sum(axis=1), self._magnitude + noise[rest])
        self._rest, self._root = rest[kept], factor[kept]
        self._rest_lagrange, self._rest_half = lagrange[kept], half[kept]
        redundant = np.ones(len(rest), bool)
        redundant[kept] = False
        self._redundant = rest[redundant], factor[redundant], lagrange[redundant]
        self.redundant = bool(redundant.any())

    @cached_property
    def _null(self) -> Array:
        """Orthonormal columns for the combinations of the data that have no variance and no trend."""
        positions, whitened, lagrange = self._redundant
        errors = self._weights_of(lagrange, whitened)
        errors[np.arange(len(positions)), positions] = -1
        return np.linalg.qr(errors.T)[0]

    def misfit(self, values: Array) -> Array:
        """The (n,) part of data that the field cannot have produced."""
        return self._null @ (values @ self._null) if self.redundant else np.zeros(len(values))

    def _covariances(self, x: Array) -> Array:
        """With the data. The field at a site with replicates shares its white part with none of them."""
        out = kernel_matrix(self.kernel, x, self.sites)
        if self._white is not None:
            out[:, self._replicates] -= kernel_matrix(self._white, x, self.sites[self._replicates])
        return out

    def functional_covariances(self, points: Array, loads: Array) -> Array:
        """The (q, n) covariances of the functionals loads' Y(points) with the data."""
        out = kernel_sum(self.kernel, self.sites, points, loads)
        if self._white is not None and len(self._replicates):
            out[self._replicates] -= kernel_sum(self._white, self.sites[self._replicates], points, loads)
        return out.T

    def _check(self, variances: Array, scale: Array) -> None:
        if (variances < -_INVALID * scale).any():
            raise InputError(
                f"A kriging variance is {variances.min():.3g}: {self.kernel!r} is not a valid covariance on "
                "these points. Test it with kernels.check."
            )

    def _detrend(self, covariances: Array, trend: Array) -> tuple[Array, Array]:
        """l and h such that subtracting the anchors' interpolant turns k into k - h l' - l h'."""
        lagrange = trend @ self._to_lagrange
        return lagrange, covariances[:, self._anchors] - lagrange @ self._anchor_gram / 2

    def _project(self, covariances: Array, trend: Array) -> tuple[Array, Array, Array]:
        lagrange, half = self._detrend(covariances, trend)
        cross = covariances.take(self._rest, axis=1)
        if len(self._anchors):
            cross -= np.hstack([half, lagrange]) @ np.hstack([self._rest_lagrange, self._rest_half]).T
        return lagrange, half, forward(self._root, cross.T).T

    def functional_sides(self, covariances: Array, trend: Array) -> tuple[Array, Array]:
        """left @ right.T is the covariance that the data explain, for any linear functionals of the field.

        They are given by their (q, n) covariances with the sites and their (q, p) values on the trend.
        """
        lagrange, half, whitened = self._project(covariances, trend)
        if not len(self._anchors):
            return whitened, whitened
        return np.hstack([half, lagrange, whitened]), np.hstack([lagrange, half, whitened])

    def functional_weights(self, covariances: Array, trend: Array) -> Array:
        """The (q, n) weights of the best linear unbiased predictors of such functionals."""
        lagrange, _, whitened = self._project(covariances, trend)
        weights = self._weights_of(lagrange, whitened)
        return weights - weights @ self._null @ self._null.T if self.redundant else weights

    def _weights_of(self, lagrange: Array, whitened: Array) -> Array:
        weights = np.zeros((len(lagrange), len(self.sites)))
        weights[:, self._rest] = forward(self._root, whitened.T, transpose=True).T
        weights[:, self._anchors] = lagrange - weights[:, self._rest] @ self._rest_lagrange
        return weights

    def summed_variance(self, points: Array, loads: Array, prior: Array) -> float:
        """The summed error variance of the functionals loads' Y(points), whose prior covariance is `prior`."""
        covariances = self.functional_covariances(points, loads)
        left, right = self.functional_sides(covariances, loads.T @ self.basis(points))
        return max(float(prior.trace() - (left * right).sum()), 0.0)

    def log_det(self) -> float:
        """log |det| of the sites' covariance bordered by the trend; minus infinity if a site is redundant."""
        if self.redundant:
            return -np.inf
        anchored = np.linalg.slogdet(self.basis(self.sites[self._anchors]))[1]
        return 2 * float(np.log(self._root.diagonal()).sum() + anchored)

    def split_low_rank(self, x: Array) -> tuple[Kernel, Array, Array]:
        check_memory(len(x), len(self.sites), "Kriging these points at once", _FEWER, copies=4)
        if len(self.sites) < _MANY_SITES or not 0 < len(x) * len(self.sites) <= _KEPT:
            return self.kernel, *self.functional_sides(self._covariances(x), self.basis(x))
        keys, known = [row.tobytes() for row in x], vars(self).setdefault("_known", {})
        if missing := [i for i, key in enumerate(keys) if key not in known]:
            new = self.functional_sides(self._covariances(x[missing]), self.basis(x[missing]))[0]
            known = known if (len(known) + len(missing)) * len(self.sites) <= _KEPT else dict(known)
            known.update(zip((keys[i] for i in missing), new, strict=True))
        left, count = np.array([known[key] for key in keys]), len(self._anchors)
        right = left.copy() if count else left
        right[:, : 2 * count] = np.roll(left[:, : 2 * count], count, axis=1)
        return self.kernel, left, right

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_known"}

    def weights(self, x: Array) -> Array:
        check_memory(len(x), len(self.sites), "The matrix of kriging weights", _FEWER, copies=2)
        parts = (x[rows] for rows in blocks(len(x), ROW_BLOCK))
        return np.vstack([self.functional_weights(self._covariances(p), self.basis(p)) for p in parts])

    def diagonal(self, x: Array) -> Array:
        variances = super().diagonal(x)
        if len(low := np.flatnonzero(variances < -_INVALID * self._magnitude)):
            # Large weights, as from nearly equal sites, magnify rounding. Its size is then all that is known.
            rounding = self._floor * np.abs(self.weights(x[low])).sum(axis=1) ** 2
            self._check(variances[low] + rounding, self._magnitude + np.abs(self.kernel.diagonal(x[low])))
            variances[low] *= -1
        return np.maximum(variances, 0.0)

    @cached_property
    def unresolved(self) -> bool:
        """Whether a site was left out that may tell something, such as one very near another.

        Exact arithmetic would read a derivative from such a pair, so the exact variances may be lower by any amount.
        A repeated site tells nothing, and nor does one where the field has no variance.
        """
        prior = self.kernel
        left_out = self._redundant[0]
        counted = np.delete(self.sites, left_out, axis=0)
        while isinstance(prior, ErrorKernel):
            if prior.unresolved:
                return True
            counted = np.vstack([counted, prior.sites])
            prior = prior.kernel
        if not self.redundant:
            return False
        points = self.sites[left_out]
        places = locations(prior, np.vstack([points, counted]))
        idle = rows_in(places[: len(points)], places[len(points) :])
        if not prior.conditional:
            idle |= prior.diagonal(points) == 0
        return not idle.all()

    def _input_sizes(self, x: Array) -> Array:
        """`rounding_sizes` of the covariances that enter the equations."""
        return np.maximum(rounding_sizes(self.kernel, x), np.sqrt(self._magnitude))

    @cached_property
    def _data_sizes(self) -> Array:
        return np.sqrt(self._input_sizes(self.sites) ** 2 + self._noise)

    def functional_rounding(self, points: Array, loads: Array) -> float:
        """A first-order limit on the rounding error of `summed_variance`. See `rounding_sizes`."""
        if self.unresolved:
            return np.inf
        covariances = self.functional_covariances(points, loads)
        weights = self.functional_weights(covariances, loads.T @ self.basis(points))
        sizes = self._input_sizes(points) @ np.abs(loads) + np.abs(weights) @ self._data_sizes
        return COVARIANCE_ROUNDING * float(sizes @ sizes)

    def log_det_rounding(self) -> float:
        """A first-order limit on the rounding error of `log_det`."""
        if self.unresolved:
            return np.inf
        # An error E in the covariance adds tr(W E W'), where the rows of W whiten the data.
        count = len(self._rest)
        whitening = self._weights_of(np.zeros((count, len(self._anchors))), np.eye(count))
        sizes = np.abs(whitening) @ self._data_sizes
        return COVARIANCE_ROUNDING * float(sizes @ sizes)

    def __repr__(self) -> str:
        return f"{self.kernel!r} given {len(self.sites)} site(s)"


def check_site_count(count: int) -> None:
    remedy = "Use a sample of the sites, or krige each part of the region from those near it."
    check_memory(count, count, f"Kriging from {count:,} sites", remedy, copies=6)


def white_of(kernel: Kernel) -> Kernel | None:
    """The part of a field that replicates do not share. Updates of low rank leave it as it is."""
    return white_of(kernel.kernel) if isinstance(kernel, LowRankUpdate) else white_part(kernel)


def rounding_sizes(kernel: Kernel, x: Array) -> Array:
    """Sizes s such that, to first order, rounding moves kernel(x, y) by at most COVARIANCE_ROUNDING s(x) s(y).

    An error variance is v' K v, for v = (1, -kriging weights). The weights are optimal, so an error E in K only adds
    v' E v. Sites that nearly coincide under a smooth kernel have large weights of opposite signs, which magnify E.
    """
    if not isinstance(kernel, ErrorKernel):
        return np.sqrt(np.abs(kernel.diagonal(x)))
    if kernel.unresolved:
        return np.full(len(x), np.inf)
    sizes = kernel._input_sizes(x)
    for rows in blocks(len(x), ROW_BLOCK):
        sizes[rows] += np.abs(kernel.weights(x[rows])) @ kernel._data_sizes
    return sizes


def variance_rounding(kernel: Kernel, x: Array) -> Array:
    """A first-order limit on the rounding error of the variance at each point."""
    return COVARIANCE_ROUNDING * rounding_sizes(kernel, x) ** 2


def rounding_level(kernel: Kernel) -> float:
    """The size of the terms that cancelled to give this kernel, whose rounding errors it carries."""
    return kernel._magnitude if isinstance(kernel, ErrorKernel) else 0.0
