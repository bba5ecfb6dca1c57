"""The factorisation bound of maximum-entropy sampling (Nikolov 2015; Li and Xie 2024).

Let K be the (N, N) `covariance` of the sites, and write K - t I = F F' for a `shift` t from 0 to the least eigenvalue
of K. Let f be the row of F that belongs to a site. Take any positive definite T, whose n least eigenvalues are b.
Since log x <= b x - log b - 1, every set S of n = `count` sites has

    log det K[S, S] <= sum over S of f' T f + sum(t b - log b - 1).

The right side is linear in the choice of sites, so it extends to shares s in [0, 1] of them. Each s gets the T that is
best for it. That T has the eigenvectors of X(s) = sum of s f f'. It inverts the leading eigenvalues of X(s) + t I, and
on all other directions it inverts their mean. F itself is never formed.

If K is scaled so that each measurement has independent noise of variance 1, then t = 1 serves also for a list S that
repeats sites: the covariance of those measurements is I + F[S] F[S]'. The shares are then counts.
"""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import EPS
from ._cholesky import ROUNDING_MARGIN

# Up to this many sites, the least eigenvalue is worth finding. Beyond, the shift is zero, which is valid but weaker.
_MOST_SHIFTED_SITES = 1500


class _Tangent(NamedTuple):
    """The value and the (N,) gradient at the shares whose bytes are `key`."""

    key: bytes
    value: float
    gradient: Array | None


class EntropyMinorant:
    """`constant` minus the limit on log det K[S, S], as a function of the (N,) shares.

    Each of its tangents is at most constant - log det K[S, S] wherever the shares mark a set S of `count` sites.
    `magnitude` is the size of the terms that cancelled in `covariance`, whose rounding it carries. `shift` is t, which
    by default is as large as can be found.
    """

    def __init__(
        self, covariance: Array, count: int, constant: float, magnitude: float, shift: float | None = None
    ) -> None:
        self.covariance = covariance
        self.count = count
        self.constant = constant
        self.eigenvalue_error = ROUNDING_MARGIN * EPS * (covariance.trace() + magnitude)
        self.shift = 0.0
        if shift is not None:
            self.shift = shift
        elif len(covariance) <= _MOST_SHIFTED_SITES:
            least_eigenvalue = np.linalg.eigvalsh(covariance)[0]
            self.shift = max(least_eigenvalue - self.eigenvalue_error, 0.0)
        # The value and the gradient are asked for at the same shares, and come from one eigendecomposition.
        self._last = _Tangent(b"", np.inf, None)

    def value(self, shares: Array) -> float:
        return self._tangent(shares).value

    def gradient(self, shares: Array) -> Array | None:
        return self._tangent(shares).gradient

    def _tangent(self, shares: Array) -> _Tangent:
        """The linear bound with the best T for these shares. It is infinite if they span under n directions."""
        key = shares.tobytes()
        if key == self._last.key:
            return self._last
        n = self.count
        shift = self.shift

        # With R = diag(sqrt(s)), X(s) = (R F)' (R F) has the nonzero eigenvalues of R (K - t I) R, which is smaller.
        support = np.flatnonzero(shares > 0)
        roots = np.sqrt(shares[support])
        shifted_rows = self.covariance[support]
        shifted_rows[np.arange(len(support)), support] -= shift
        ascending, vectors = np.linalg.eigh(shifted_rows[:, support] * np.outer(roots, roots))
        eigenvalues = np.maximum(ascending[::-1], 0)
        eigenvalues = np.pad(eigenvalues, (0, max(n - len(support), 0)))
        eigenvalues[:n] += shift

        # tail_means[k] spreads all but the first k eigenvalues evenly over the other n - k directions.
        # The leading eigenvalues are those that stay above that mean.
        tail_sums = np.cumsum(eigenvalues[::-1])[::-1]
        tail_means = tail_sums[:n] / np.arange(n, 0, -1)
        leading = int(np.argmax(tail_means >= eigenvalues[:n]))
        tail_mean = tail_means[leading]
        if not tail_mean > self.eigenvalue_error:
            return _Tangent(key, np.inf, None)
        inverses = np.r_[1 / eigenvalues[:leading], np.full(n - leading, 1 / tail_mean)]
        tail_inverse = inverses[-1]

        # An eigenpair (x, v) of the small matrix gives X(s) the unit eigenvector u = F' R v / sqrt(x).
        # The squared projections are (f' u)^2, and |f|^2 is on the diagonal of K - t I.
        scaled_vectors = roots[:, None] * vectors[:, ::-1][:, :leading]
        squared_projections = (shifted_rows.T @ scaled_vectors) ** 2 / (eigenvalues[:leading] - shift)
        squared_norms = self.covariance.diagonal() - shift
        slopes = squared_norms * tail_inverse + squared_projections @ (inverses[:leading] - tail_inverse)

        intercept = (shift * inverses - np.log(inverses) - 1).sum()
        rounding = n * self.eigenvalue_error * tail_inverse
        log_det_limit = slopes @ shares + intercept + rounding
        self._last = _Tangent(key, self.constant - log_det_limit, -slopes)
        return self._last
