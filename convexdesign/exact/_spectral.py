"""Relaxations and lower bounds from the spectrum of a field."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from .._checks import Array
from .._linalg import EPS
from .._runtime import Deadline
from ..criteria import AOptimality, Criterion
from ..errors import DesignError
from ..kernels import kernel_matrix, locations
from ..models import Expansion, decompose, rounding_level
from ._kriging import KrigingCriterion, compress

_SPECTRUM_POINTS = 1500  # A dense spectrum on this many points takes a fraction of a second.
_MAX_RANK = 80  # Beyond this, a relaxation costs more than the search that it would save.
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
        for part in np.array_split(np.random.default_rng(0).permutation(counted), parts):
            if deadline.passed():
                return None
            points, root = target.points[part], np.sqrt(target.weights[part])
            matrix = root[:, None] * kernel_matrix(kernel, points, points) * root
            size = rounding_level(kernel) * (root @ root)
            total += unexplained(matrix, root[:, None] * self._basis(points), n, root @ root, size)
        return float(total)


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
