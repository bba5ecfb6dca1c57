"""The formulas of the D-criterion and of the traces (A, c and I), for one model or for many at once.

Every array may have leading axes, such as one over guesses of the parameters, and these broadcast. With the symbols
of this folder's `__init__.py`:

                          log det(K' M^-1 K)                     tr(K' M^-1 K)
    directions D          R Q, for a basis Q of the span of R'K  M^-1 K
    gradient, entry i     -|F_i D|^2                             -|F_i D|^2
    Hessian's sides A, B  [D, sqrt(2) Z] and D                   sqrt(2) R and D
    Hessian, entry ij     tr(F_i A A' F_j' F_j B B' F_i')        the same

Z, the nuisance directions, completes D to a root [D Z] of M^-1. It has no columns if all parameters are of interest.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import triangle_of
from ._exchanges import SINGULAR_RATIO, exchange_tables, observation_rows, sides_by_inverse, sides_by_root

# A diagonal entry below this share of the largest may be rounding, so it is not scaled all the way up to 1.
LEAST_DIAGONAL_SHARE = 1e-10

# Scaled to a unit diagonal, a matrix is clearly regular if its least eigenvalue is above about this. That is ten times
# the pivot which a single criterion takes for rounding.
_CLEARLY_REGULAR = 1e-12

# Rounding can leave a ratio of determinants at 0 or below. It is raised to this, so that it has a logarithm.
_LEAST_NUISANCE_RATIO = 1e-300


def information_matrices(factors: Array, weights: Array | None = None) -> Array:
    """sum_i w_i F_i' F_i, for (..., k, r, m) factors and (k,) weights, which are 1 by default."""
    rows = observation_rows(factors)
    if weights is None:
        return rows.mT @ rows
    row_weights = np.repeat(weights, factors.shape[-2])
    return (rows.mT * row_weights) @ rows


def information_at(factors: Array, weights: Array) -> Array:
    """`information_matrices` for weights on all N candidates, at a cost that goes with the size of their support."""
    support = np.flatnonzero(weights != 0)
    if len(support) == len(weights):  # Indexing would copy all the factors.
        return information_matrices(factors, weights)
    return information_matrices(factors.take(support, axis=-3), weights[support])


def inverse_roots(matrices: Array) -> tuple[Array, Array]:
    """Roots R R' = M^-1 of (..., m, m) matrices, and which matrices are clearly regular.

    The roots of the others are finite, and mean nothing.
    """
    diagonals = np.einsum("...ii->...i", matrices)
    least = LEAST_DIAGONAL_SHARE * diagonals.max(axis=-1, keepdims=True)
    scales = np.maximum(diagonals, least)
    try:
        lower = np.linalg.cholesky(matrices)
        factorable: Array = np.array(True)
    except np.linalg.LinAlgError:
        # One failure stops the factorisation of all, so the identity stands in for those that could fail.
        units = np.sqrt(np.where(scales > 0, scales, 1.0))
        scaled = matrices / (units[..., :, None] * units[..., None, :])
        factorable = np.linalg.eigvalsh(scaled)[..., 0] > _CLEARLY_REGULAR
        identity = np.eye(matrices.shape[-1])
        lower = np.linalg.cholesky(np.where(factorable[..., None, None], matrices, identity))
    roots = np.linalg.inv(lower).mT

    # Rounding can let a singular matrix through. The trace of the scaled inverse, which is at least the reciprocal of
    # the least eigenvalue, shows that more surely than the pivots do.
    inverse_traces = np.einsum("...ij,...ij,...i->...", roots, roots, scales)
    return roots, factorable & (inverse_traces < 1 / _CLEARLY_REGULAR)


def sensitivities(factors: Array, directions: Array) -> Array:
    """The (..., k) values |F_i D|^2, for (..., k, r, m) factors and (..., m, q) directions."""
    products = observation_rows(factors) @ directions
    count, responses = factors.shape[-3:-1]
    # All the entries of one run's F_i D go into one row.
    by_run = products.reshape(*products.shape[:-2], count, responses * products.shape[-1])
    return np.einsum("...j,...j->...", by_run, by_run)


class Exchanges(NamedTuple):
    """Two (..., s, t) tables, for exchanging each of s runs for each of t others."""

    ratios: Array  # det M after the exchange, over det M before.
    changes: Array  # Of the value. They are finite, but mean nothing where the ratio is at most SINGULAR_RATIO.


class Formulas(ABC):
    """A function of the covariance K' M^-1 K. `roots` are (..., m, rank), and `inverses` (..., m, m)."""

    @abstractmethod
    def values(self, roots: Array) -> Array:
        """The (...) values."""

    @abstractmethod
    def directions(self, roots: Array) -> Array:
        """D, (..., m, q). The derivative in a run's weight is minus its `sensitivities` along these."""

    @abstractmethod
    def hessian_sides(self, roots: Array) -> tuple[Array, Array]:
        """A and B."""

    @abstractmethod
    def exchanges(self, roots: Array, removed: Array, added: Array, amounts: Array | float = 1.0) -> Exchanges:
        """For moving weight from (..., s, r, m) `removed` runs to (..., t, r, m) `added` ones; M must be regular.

        `amounts` is a number or (s, 1).
        """

    @abstractmethod
    def exchanges_by_inverse(self, inverses: Array, removed: Array, added: Array) -> Exchanges:
        """The same for whole runs, from inverses that `exchanged_inverses` can keep up to date."""


class DeterminantFormulas(Formulas):
    """log det(K' M^-1 K) for the (..., m, k) `interest` K, or without that, -log det M."""

    def __init__(self, interest: Array | None = None) -> None:
        self.interest = interest

    def values(self, roots: Array) -> Array:
        # Either way, this is a square root of the covariance.
        if self.interest is None:
            covariance_roots = roots
        else:
            covariance_roots = triangle_of(roots.mT @ self.interest)
        return 2 * np.linalg.slogdet(covariance_roots).logabsdet

    def directions(self, roots: Array) -> Array:
        if self.interest is None:
            return roots
        rotations, _ = np.linalg.qr(roots.mT @ self.interest)
        return roots @ rotations

    def hessian_sides(self, roots: Array) -> tuple[Array, Array]:
        if self.interest is None:
            return roots, roots
        directions = self.directions(roots)
        nuisance = _nuisance_directions(roots, self.interest)
        return np.concatenate([directions, 2**0.5 * nuisance], axis=-1), directions

    def exchanges(self, roots: Array, removed: Array, added: Array, amounts: Array | float = 1.0) -> Exchanges:
        ratios, _ = exchange_tables(sides_by_root(removed, roots), sides_by_root(added, roots), amounts)
        if self.interest is None:
            return _logarithmic(ratios)
        nuisance = _nuisance_directions(roots, self.interest)
        nuisance_ratios, _ = exchange_tables(sides_by_root(removed, nuisance), sides_by_root(added, nuisance), amounts)
        return _logarithmic(ratios, nuisance_ratios)

    def exchanges_by_inverse(self, inverses: Array, removed: Array, added: Array) -> Exchanges:
        ratios, _ = exchange_tables(sides_by_inverse(removed, inverses), sides_by_inverse(added, inverses), 1.0)
        if self.interest is None:
            return _logarithmic(ratios)
        # Z Z' = M^-1 - D D', and D D' = M^-1 K (K' M^-1 K)^-1 K' M^-1.
        images = inverses @ self.interest
        nuisance = inverses - images @ np.linalg.solve(self.interest.mT @ images, images.mT)
        removed_sides = sides_by_inverse(removed, nuisance)
        nuisance_ratios, _ = exchange_tables(removed_sides, sides_by_inverse(added, nuisance), 1.0)
        return _logarithmic(ratios, nuisance_ratios)


def _nuisance_directions(roots: Array, interest: Array) -> Array:
    """Z, for which K' Z = 0."""
    rotations, _ = np.linalg.qr(roots.mT @ interest, mode="complete")
    return roots @ rotations[..., interest.shape[-1] :]


def _logarithmic(ratios: Array, nuisance_ratios: Array | None = None) -> Exchanges:
    """det(K' M^-1 K) is the determinant of the nuisance block of M, over det M. `nuisance_ratios` is overwritten."""
    changes = np.maximum(ratios, SINGULAR_RATIO)
    np.log(changes, out=changes)
    if nuisance_ratios is None:
        return Exchanges(ratios, np.negative(changes, out=changes))
    nuisance_changes = np.maximum(nuisance_ratios, _LEAST_NUISANCE_RATIO, out=nuisance_ratios)
    np.log(nuisance_changes, out=nuisance_changes)
    nuisance_changes -= changes
    return Exchanges(ratios, nuisance_changes)


class TraceFormulas(Formulas):
    """tr(K' M^-1 K) for the (..., m, k) `interest` K."""

    def __init__(self, interest: Array) -> None:
        self.interest = interest

    def values(self, roots: Array) -> Array:
        projected = roots.mT @ self.interest
        return (projected**2).sum(axis=(-2, -1))

    def directions(self, roots: Array) -> Array:
        return roots @ (roots.mT @ self.interest)

    def hessian_sides(self, roots: Array) -> tuple[Array, Array]:
        # The Hessian's factor 2 goes into the small matrix, which enters squared.
        return 2**0.5 * roots, self.directions(roots)

    def exchanges(self, roots: Array, removed: Array, added: Array, amounts: Array | float = 1.0) -> Exchanges:
        projection = roots.mT @ self.interest
        ratios, changes = exchange_tables(
            sides_by_root(removed, roots), sides_by_root(added, roots), amounts, projection
        )
        changes /= np.maximum(ratios, SINGULAR_RATIO)
        return Exchanges(ratios, changes)

    def exchanges_by_inverse(self, inverses: Array, removed: Array, added: Array) -> Exchanges:
        ratios, changes = exchange_tables(
            sides_by_inverse(removed, inverses), sides_by_inverse(added, inverses), 1.0, self.interest
        )
        changes /= np.maximum(ratios, SINGULAR_RATIO)
        return Exchanges(ratios, changes)
