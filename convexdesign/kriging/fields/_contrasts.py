"""The kriging equations, solved by removing the trend at anchor sites.

Data y at n sites have the covariance K and a mean G beta, for p trend functions with unknown coefficients. A linear
functional of the field has the covariances c (n,) with the data and the values g (p,) on the trend functions. Its
best linear unbiased predictor w' y solves the bordered system

    K w + G m = c,    G' w = g.

This module uses the null-space method instead of factoring that indefinite matrix. A few sites, the anchors, are
enough to determine the trend. Subtracting their interpolant l' y[anchors] from a functional leaves a contrast, which
has no trend. What is left is simple kriging of that contrast from the contrasts at the other sites. Two contrasts,
numbered 1 and 2, have the covariance

    k12 - h1' l2 - l1' h2,    where h = c[anchors] - K[anchors, anchors] l / 2.

Their matrix is factored by Cholesky's method with pivoting, which leaves out any site that the others determine. So
repeated sites, kernels of low rank and conditionally positive kernels need no special case and no jitter.

Here l is called `lagrange` (the values of the anchors' Lagrange basis), h is `half`, and a contrast's covariances
with the sites, solved with the Cholesky factor, are `whitened`. Each has one row for each of q functionals.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import forward, pivoted_cholesky


class Projection(NamedTuple):
    """q functionals, in terms of a anchors and of the contrasts at r further sites."""

    lagrange: Array  # (q, a)
    half: Array  # (q, a)
    whitened: Array  # (q, r)


class ContrastSystem:
    """The factored equations for the (n, n) covariance `gram` of the data and the (n, p) `trend` at their sites.

    The `anchors` (a,) are sites whose rows span those of the trend. The `others` (n - a,) are either `pivots` (r,) of
    the factorisation, or are `left_out` because their variance given the rest is below `floor`. `residual_variances`
    (n - a,) are what the factorisation leaves of the others' variances. The (p, p - a) `undetermined` combinations of
    the trend functions vanish at all sites.
    """

    def __init__(self, gram: Array, trend: Array, anchors: Array, floor: float) -> None:
        self.site_count = len(gram)
        self.anchors = anchors
        self.others = np.setdiff1d(np.arange(len(gram)), anchors)
        self._to_lagrange, self.undetermined = _interpolation(trend[anchors])
        self._anchor_gram = gram[np.ix_(anchors, anchors)]

        lagrange, half = self._detrend(gram[self.others], trend[self.others])
        if len(anchors):
            contrast_gram = gram[np.ix_(self.others, self.others)] - half @ lagrange.T - lagrange @ half.T
        else:
            contrast_gram = gram
        factor, kept = pivoted_cholesky(contrast_gram, floor)
        self.residual_variances = contrast_gram.diagonal() - (factor**2).sum(axis=1)

        self.pivots = self.others[kept]
        self.cholesky = factor[kept]
        self._pivot_lagrange = lagrange[kept]
        self._pivot_half = half[kept]

        is_left_out = np.ones(len(self.others), bool)
        is_left_out[kept] = False
        self.left_out = self.others[is_left_out]
        self._left_out_lagrange = lagrange[is_left_out]
        self._left_out_whitened = factor[is_left_out]

    def _detrend(self, covariances: Array, trend: Array) -> tuple[Array, Array]:
        """l and h for functionals with these (q, n) covariances with the data and (q, p) values on the trend."""
        lagrange = trend @ self._to_lagrange
        half = covariances[:, self.anchors] - lagrange @ self._anchor_gram / 2
        return lagrange, half

    def project(self, covariances: Array, trend: Array) -> Projection:
        """All that the equations need to know of such functionals."""
        lagrange, half = self._detrend(covariances, trend)
        contrast_covariances = covariances.take(self.pivots, axis=1)
        if len(self.anchors):
            # This subtracts h1' l2 + l1' h2 in one product.
            pivot_sides = np.hstack([self._pivot_lagrange, self._pivot_half])
            contrast_covariances -= np.hstack([half, lagrange]) @ pivot_sides.T
        whitened = forward(self.cholesky, contrast_covariances.T).T
        return Projection(lagrange, half, whitened)

    def weights(self, lagrange: Array, whitened: Array) -> Array:
        """The (q, n) kriging weights that use only the anchors and the pivots."""
        weights = np.zeros((len(lagrange), self.site_count))
        weights[:, self.pivots] = forward(self.cholesky, whitened.T, transpose=True).T
        # Each pivot enters as a contrast, so it takes its own interpolant away from the anchors.
        weights[:, self.anchors] = lagrange - weights[:, self.pivots] @ self._pivot_lagrange
        return weights

    def whitening(self) -> Array:
        """The (r, n) combinations of the data that have no trend, and the identity as their covariance."""
        count = len(self.pivots)
        no_trend = np.zeros((count, len(self.anchors)))
        return self.weights(no_trend, np.eye(count))

    @cached_property
    def null_space(self) -> Array:
        """Orthonormal columns for the combinations of the data that have no variance and no trend."""
        # They are spanned by the errors in predicting each site that was left out.
        errors = self.weights(self._left_out_lagrange, self._left_out_whitened)
        errors[np.arange(len(self.left_out)), self.left_out] = -1
        return np.linalg.qr(errors.T)[0]


def _interpolation(anchor_trend: Array) -> tuple[Array, Array]:
    """The (p, a) pseudo-inverse of the trend at the anchors, and a (p, p - a) basis of its null space."""
    anchor_count, trend_size = anchor_trend.shape
    if trend_size:
        directions, triangle = linalg.qr(anchor_trend.T)
    else:
        directions = np.eye(0)
        triangle = np.eye(0)
    # If the transpose is Q R, the pseudo-inverse is Q inv(R').
    determined = directions[:, :anchor_count]
    pseudo_inverse = forward(triangle[:anchor_count].T, determined.T, transpose=True).T
    return pseudo_inverse, directions[:, anchor_count:]
