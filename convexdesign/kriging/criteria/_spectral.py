"""Relaxations and lower bounds from the spectrum of a field."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import EPS, blocks
from ..._support.runtime import Deadline
from ...criteria import AOptimality, Criterion
from ...errors import DesignError
from ...kernels import kernel_matrix, locations
from ..bounds._virtual_noise import WIDE, Gram, VirtualNoise, inverse_root, minorant
from ..fields import Expansion, decompose, rounding_level, variance_rounding
from ._base import KrigingCriterion, compress

_SPECTRUM_POINTS = 1500  # A dense spectrum on this many points takes a fraction of a second.
_MAX_RANK = 80  # Beyond this, a relaxation costs more than the search that it would save.
_BLOCK = 4_000_000  # Entries of the candidates-by-target matrix that are held at once.
_MOST_PARTS = 16  # With more, and sites for half of each part, a bound takes many seconds to prove a few percent.
_SEEN = 1e-6  # A smaller trend function may be rounding. Leaving one out only weakens a bound.


def _settings(n: int, count: int) -> Iterator[tuple[int, float]]:
    """Ranks ever further from n, each with numbers of runs around n."""
    offsets = sorted(range(-(n // 3) - 1, n // 3 + 2), key=lambda offset: abs(offset - 0.3))
    plans = [
        (abs(offset) / (n + 8) + 0.07 * turn, n + offset, factor)
        for offset in offsets
        for turn, factor in enumerate((0.5, 1.0, 0.25, 2.0, 0.12))
    ]
    return ((rank, factor * n) for _, rank, factor in sorted(plans, key=lambda plan: plan[0])[:count])


class SpectralCriterion(KrigingCriterion):
    """A criterion of the kriging variances, which Bayesian A-criteria on the leading eigenfunctions relax."""

    def relaxations(self, n: int, usable: Array, count: int) -> Sequence[Criterion]:
        if n > _MAX_RANK:
            return []
        field, settings = self._field, list(_settings(n, count))
        target = compress(self._target, locations(field.kernel, self._target.points), _SPECTRUM_POINTS)
        try:
            expansion = Expansion(field.kernel, field.trend, target)
            largest = max(max((rank for rank, _ in settings), default=0) - expansion.basis.size, 1)
            spectrum = decompose(expansion.kernel, target, largest, None, at_most=True)
            if not spectrum.rank:
                return []
            model = expansion.linear_models(spectrum, self.points[usable], self._noise[usable], "heteroscedastic")
            ranks = {
                (int(np.clip(rank - expansion.basis.size, 1, spectrum.rank)), runs): None for rank, runs in settings
            }
            return [AOptimality(model(rank), n=runs) for rank, runs in ranks]
        except DesignError:  # A target too small to carry the trend has no relaxation; other starts remain.
            return []

    def minorant(self, fixed: Array, free: Array, count: int) -> VirtualNoise | None:
        gram, fixed, free = self._prepared(fixed, free, self._gram)
        rest = None if gram is None else gram.given(fixed, free)
        return None if rest is None else minorant(rest, count, len(free) == len(gram.covariance))

    def _features_at(self, indices: Array, points: Array) -> Array:
        return np.vstack(
            [kernel_matrix(self._field.kernel, self.points[indices], points), self._system.basis(points).T]
        )

    def _products(self, indices: Array, weights: Array | None = None) -> tuple[Array, float]:
        """The weighted products of the target's covariances with some candidates and with the trend; its variance."""
        points, weights = self._target.points, self._target.weights if weights is None else weights
        products, counted = np.zeros((len(indices) + self._basis.size,) * 2), np.flatnonzero(weights)
        for part in blocks(len(counted), _BLOCK // len(products) + 1):
            features = self._features_at(indices, points[counted[part]]) * np.sqrt(weights[counted[part]])
            products += features @ features.T
        return products, float(weights[counted] @ self._field.kernel.diagonal(points[counted]))

    def _widened(self, covariance: Array, trend: Array) -> tuple[Array, Array] | None:
        """The covariance with a wide prior on the trend, which only lowers errors; and the trend times that prior."""
        if not trend.size:
            return covariance, trend
        added = trend * (WIDE / self._system.scale)
        for _ in range(3):  # A kernel that is only conditionally positive may need a wider one.
            covariance += added @ trend.T
            if not self._prior.kernel.conditional or inverse_root(covariance) is not None:
                return covariance, added
            covariance -= added @ trend.T
            added = added * 30
        return None

    def _gram(self, indices: Array, weights: Array | None = None) -> Gram | None:
        covariance, trend = self._sites(indices)
        if (wide := self._widened(covariance, trend)) is None:
            return None
        (products, total), k, added = self._products(indices, weights), len(indices), wide[1]
        if trend.size:
            mixed, inner = products[:k, k:], products[k:, k:]
            total += inner.trace() * np.abs(added).max() / max(np.abs(trend).max(), 1e-300)
            mixed = mixed + added @ inner / 2
            products = products[:k, :k] + np.c_[mixed, added] @ np.c_[added, mixed].T
        mass = (self._target.weights if weights is None else weights).sum()
        spread = np.abs(covariance.diagonal()).sum() + self._magnified * k
        size = spread * (abs(total) + mass * self._magnified) + products.trace()
        return Gram(covariance, products, total, float(size))

    def _spectral_bound(self, n: int, deadline: Deadline) -> float | None:
        """No n sites have a smaller IMSE.

        Predictions from n sites lie in an n-dimensional space that holds the trend, so the error is at least
        the sum of the reduced kernel's eigenvalues after the (n - p)-th. The IMSE adds up over parts of the
        target, so a large target is bounded part by part, each an even sample of it.
        """
        target, kernel = self._target, self._field.kernel
        counted = np.flatnonzero(target.weights > 0)
        size = _SPECTRUM_POINTS if len(counted) <= 4 * _SPECTRUM_POINTS else min(max(4 * n, 200), _SPECTRUM_POINTS)
        parts, total = -(-len(counted) // size), 0.0
        if parts > _MOST_PARTS and 2 * n > size:
            return None
        for part in np.array_split(np.random.default_rng(0).permutation(counted), parts):
            if deadline.passed():
                return None
            points, root = target.points[part], np.sqrt(target.weights[part])
            matrix = root[:, None] * kernel_matrix(kernel, points, points) * root
            size = rounding_level(kernel) * (root @ root)
            total += unexplained(matrix, root[:, None] * self._basis(points), n, root @ root, size)
            # Existing sites that nearly coincide magnify the rounding of every covariance.
            total -= target.weights[part] @ variance_rounding(kernel, points)
        return max(float(total), 0.0)


def unexplained(covariance: Array, trend: Array, n: int, mass: float, cancelled: float) -> float:
    """A limit below the summed error variances of q functionals, from any n sites. It overwrites `covariance`.

    They have that (q, q) covariance, in which terms of size `cancelled` have cancelled, and (q, p) values on a trend
    whose functions are of order 1 under a measure of this `mass`.
    """
    rounding = len(covariance) * EPS * (np.abs(covariance).sum(axis=0).max() + cancelled)
    directions, sizes, _ = np.linalg.svd(trend, full_matrices=False)
    span = directions[:, sizes > _SEEN * np.sqrt(mass)]
    covariance -= span @ (span.T @ covariance)
    covariance -= (covariance @ span) @ span.T
    values = linalg.eigvalsh(covariance, driver="ev", overwrite_a=True, check_finite=False)
    return max(float(values[: max(len(values) - n + span.shape[1], 0)].sum() - 10 * rounding), 0.0)
