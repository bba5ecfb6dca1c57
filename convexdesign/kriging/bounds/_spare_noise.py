"""How much independent noise a covariance holds.

For an (N, N) covariance K, find a large positive diagonal D that leaves K - D positive semidefinite. The field can then
be read as one of covariance K - D, measured with noise D. The larger D is, the tighter are the bounds by virtual noise.

D starts as 1 / diag(inv(K)), the variance of each site given all the others. K - D is semidefinite just if no
eigenvalue of sqrt(D) inv(K) sqrt(D) exceeds 1, so D is then divided by the largest of those.
Here `noise` (N,) is the diagonal of D, and `root` is the lower triangular R with R' R = inv(K).
"""

import numpy as np
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._support.checks import Array
from ._cholesky import is_positive_definite

# Up to this many sites, a whole eigendecomposition is cheap.
_MOST_DENSE_SITES = 400

# Balancing takes an eigendecomposition for each power, so it stops at fewer sites.
_MOST_BALANCED_SITES = 200

# Balancing follows the p-norms of the eigenvalues, which are smooth and near the largest one as p grows.
_BALANCING_POWERS = (2, 4, 4, 8, 8, 16, 16, 32)

# This keeps a site that has no part in the top eigenvectors from a division by zero.
_LEAST_PARTICIPATION = 1e-12

# D is lowered by this share, so that the rounding of the largest eigenvalue leaves K - D semidefinite.
_EIGENVALUE_SLACK = 1e-9

# Lanczos' estimate of the largest eigenvalue is too low, so it is tried with each of these factors in turn.
_LANCZOS_MARGINS = (1.03, 1.2, 2)


def spare_noise(covariance: Array, root: Array, *, balanced: bool = True) -> Array | None:
    """The (N,) diagonal of D, or None if none could be proved. Balancing gives a better D at a higher cost."""
    noise = 1 / np.einsum("ij,ij->j", root, root)
    if len(root) > _MOST_DENSE_SITES:
        return _scaled_by_lanczos(covariance, root, noise)

    precision = root.T @ root
    if balanced and len(root) <= _MOST_BALANCED_SITES:
        noise = _balanced(precision, noise)
    largest = np.linalg.eigvalsh(_scaled_precision(precision, noise))[-1]
    return noise * (1 - _EIGENVALUE_SLACK) / largest


def _scaled_precision(precision: Array, noise: Array) -> Array:
    """sqrt(D) inv(K) sqrt(D)."""
    return precision * np.sqrt(np.outer(noise, noise))


def _balanced(precision: Array, noise: Array) -> Array:
    """Noise that is moved between the sites, so that the product of its entries can be larger.

    That product is largest when every site takes an equal part in the top eigenvectors. So each round lowers the
    noise of a site by its part in them.
    """
    for power in _BALANCING_POWERS:
        eigenvalues, vectors = np.linalg.eigh(_scaled_precision(precision, noise))
        largest = eigenvalues[-1]
        emphasis = (eigenvalues / largest) ** power
        participation = vectors**2 @ emphasis + _LEAST_PARTICIPATION
        noise = noise / participation ** (1 / power) / largest
    return noise


def _scaled_by_lanczos(covariance: Array, root: Array, noise: Array) -> Array | None:
    """The noise over an estimate of the largest eigenvalue, if a factorisation of K - D proves it small enough."""
    deviations = np.sqrt(noise)

    def times_scaled_precision(vector: Array) -> Array:
        whitened = blas.dtrmv(root, deviations * vector.ravel(), lower=1)
        return deviations * blas.dtrmv(root, whitened, lower=1, trans=1)

    operator = LinearOperator(root.shape, times_scaled_precision)
    # A fixed start makes the bound repeatable. A rough estimate will do, since it only proposes.
    start = np.random.default_rng(0).normal(size=len(root))
    largest = eigsh(operator, 1, v0=start, tol=0.05, ncv=12, return_eigenvectors=False)[0]

    for margin in _LANCZOS_MARGINS:
        trial = noise / (margin * largest)
        remainder = covariance.copy()
        remainder[np.diag_indices_from(remainder)] -= trial
        if is_positive_definite(remainder):
            return trial
    return None
