"""The picture of a pilot survey's empirical variogram, beside that of each fitted field.

The semivariance of two sites i and j is half the expected squared difference of their measurements:

    gamma_ij = (K_ii + K_jj) / 2 - K_ij + noise

for a kernel matrix K. The classical estimate is (r_i - r_j)^2 / 2, with residuals r from the trend. Both are averaged
over the same pairs in each bin of distance, so they stay comparable where gamma also depends on the direction.

Arrays over pairs are in the order of `scipy.spatial.distance.pdist`, which is that of `numpy.triu_indices`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import pdist

from .._support.checks import Array
from ..kernels import locations
from ..kriging import RandomField
from ._fitting import PilotFits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Enough to show the curve's shape, and few enough that a small survey has several pairs in each.
_DISTANCE_BINS = 12

# Keeps the largest distance inside the last bin.
_LAST_BIN_MARGIN = 1e-9

# Pairs further apart than this share of the largest distance are few, and come only from the edges of the region.
_SHARE_OF_DISTANCES_SHOWN = 0.6

# A larger survey is thinned to at most this many sites, which have about a million pairs.
_MOST_SITES_PAIRED = 1500


class _DistanceBins:
    """The nearer pairs of sites, in bins of equal width. Empty bins are left out of all results."""

    def __init__(self, distances: Array) -> None:
        self._is_near = distances <= _SHARE_OF_DISTANCES_SHOWN * distances.max()
        near_distances = distances[self._is_near]
        self._bin_of_pair = np.zeros(len(near_distances), int)
        if near_distances.any():
            positions = near_distances / near_distances.max() * (_DISTANCE_BINS - _LAST_BIN_MARGIN)
            self._bin_of_pair = positions.astype(int)
        counts = np.bincount(self._bin_of_pair)
        self._is_filled = counts > 0
        self.pair_counts = counts[self._is_filled]

    def means(self, values: Array) -> Array:
        """The mean in each bin of a quantity that is given for all pairs."""
        sums = np.bincount(self._bin_of_pair, values[self._is_near])
        return sums[self._is_filled] / self.pair_counts


def _semivariances(field: RandomField, sites: Array) -> Array:
    """The field's gamma for each pair of sites. A noise that varies counts with its mean."""
    covariances = field.kernel(sites)
    noise = field.noise(sites) if callable(field.noise) else field.noise
    first, second = np.triu_indices(len(sites), 1)
    variances = covariances.diagonal()
    return (variances[first] + variances[second]) / 2 - covariances[first, second] + np.mean(np.asarray(noise))


def draw_variogram(ax: Axes, pilot: PilotFits, unit: str) -> None:
    """Draw the data as dots, the fit that is used as a solid line, and the other fits as dashed ones."""
    step = len(pilot.sites) // _MOST_SITES_PAIRED + 1
    sites = pilot.sites[::step]
    residuals = pilot.residuals[::step]
    used, *others = pilot.fits
    distances = pdist(locations(used.field.kernel, sites))
    bins = _DistanceBins(distances)
    lags = bins.means(distances)

    empirical = bins.means(pdist(residuals[:, None], "sqeuclidean") / 2)
    dot_areas = 10 + 70 * bins.pair_counts / bins.pair_counts.max(initial=1)
    ax.scatter(lags, empirical, dot_areas, "black", label="data (area by pairs)", zorder=3)
    ax.plot(lags, bins.means(_semivariances(used.field, sites)), "-", linewidth=2.2, label=f"{used.name} (used)")
    for fit in others:
        ax.plot(lags, bins.means(_semivariances(fit.field, sites)), "--", linewidth=1.1, label=fit.name)

    xlabel = f"distance ({unit})" if unit else "distance"
    ax.set(xlabel=xlabel, ylabel="semivariance", title="Variogram")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize=8)
