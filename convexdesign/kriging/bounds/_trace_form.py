"""The IMSE of simple kriging as a function of two matrices over the candidates."""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import EPS
from ._cholesky import ROUNDING_MARGIN, inverse_root


class TraceForm(NamedTuple):
    """The IMSE of the sites S among N candidates, as T - tr(inv(K[S, S]) Q[S, S]).

    `covariance` is K (N, N), the covariance of the measurements. `products` is Q = C W C' (N, N), for the covariances
    C of the candidates with the target and its weights W. `total` is T, the IMSE with no site. `magnitude` is the
    size of the terms that cancel in a value, before their division by an eigenvalue of K.
    """

    covariance: Array
    products: Array
    total: float
    magnitude: float

    def rounding(self, least_eigenvalue: float) -> float:
        """What rounding can do to a value, through the inverse of a matrix with this least eigenvalue."""
        return ROUNDING_MARGIN * EPS * self.magnitude / least_eigenvalue

    def given(self, fixed: Array, free: Array, fixed_noise: Array | None = None) -> "TraceForm | None":
        """The form over the `free` sites once the `fixed` ones are measured; None if their covariance is singular.

        With the noise variances of those, `fixed_noise`, a fixed site may be listed again, as fixed or as free.
        """
        k = len(fixed)
        if k == 0 and self._lists_all_in_order(free):
            return self

        sites = np.concatenate([fixed, free])
        covariance = self.covariance.take(sites, axis=0).take(sites, axis=1)
        products = self.products.take(sites, axis=0).take(sites, axis=1)
        if k == 0:
            return TraceForm(covariance, products, self.total, self.magnitude)

        if fixed_noise is not None:
            shared = shared_noise(fixed, free, fixed_noise)
            covariance[:k] -= shared
            covariance[k:, :k] -= shared[:, k:].T
        root = inverse_root(covariance[:k, :k])
        if root is None:
            return None
        inverse = root.T @ root
        kriging_weights = covariance[k:, :k] @ root.T @ root

        # Each free site is replaced by its kriging error from the fixed ones. With A = [-kriging_weights, I],
        # K becomes A K A', which is a Schur complement, and Q becomes A Q A'.
        free_covariance = covariance[k:, k:] - kriging_weights @ covariance[:k, k:]
        free_products = products[k:] - kriging_weights @ products[:k]
        free_products = free_products[:, k:] - free_products[:, :k] @ kriging_weights.T

        # No eigenvalue of a covariance is below 1 / the trace of its inverse.
        rounding = self.rounding(1 / inverse.trace())
        explained = np.vdot(inverse, products[:k, :k])
        total = self.total - explained - rounding
        return TraceForm(free_covariance, free_products, float(total), self.magnitude)

    def _lists_all_in_order(self, sites: Array) -> bool:
        return len(sites) == len(self.covariance) and bool((np.diff(sites) > 0).all())


def shared_noise(fixed: Array, free: Array, fixed_noise: Array) -> Array:
    """What a covariance of candidates has in excess between two measurements at one site, whose noise is independent.

    The rows are the fixed measurements, and the columns are those followed by the free ones.
    """
    is_same_site = fixed[:, None] == np.concatenate([fixed, free])
    np.fill_diagonal(is_same_site, False)
    return is_same_site * fixed_noise[:, None]
