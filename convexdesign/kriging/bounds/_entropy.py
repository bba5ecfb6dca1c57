"""A bound on the log determinant of any n sites' covariance (Nikolov 2015; Li and Xie 2024)."""

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import EPS

_SHIFTED = 1500  # Up to this many sites, the least eigenvalue is worth finding.


class Factorization:
    """constant - a limit on log det K[S, S], as a function of shares s; every tangent is below it where s is 0 or 1.

    Let K - t I = F F', and T be positive definite with the n least eigenvalues b. Since log x <= b x - log b - 1,
    log det K[S, S] <= sum over S of f' T f + sum(t b - log b - 1). Each s gets the T that is best for it.
    """

    def __init__(self, covariance: Array, count: int, constant: float, magnitude: float) -> None:
        self.covariance, self.count, self.constant = covariance, count, constant
        self.noise = 10 * EPS * (covariance.trace() + magnitude)
        self.shift = max(np.linalg.eigvalsh(covariance)[0] - self.noise, 0.0) if len(covariance) <= _SHIFTED else 0.0
        self._last: tuple[bytes, float, Array | None] = b"", np.inf, None

    def _at(self, shares: Array) -> tuple[bytes, float, Array | None]:
        if (key := shares.tobytes()) == self._last[0]:
            return self._last
        used, n, shift = np.flatnonzero(shares > 0), self.count, self.shift
        roots, rows = np.sqrt(shares[used]), self.covariance[used]
        rows[np.arange(len(used)), used] -= shift
        values, vectors = np.linalg.eigh(rows[:, used] * np.outer(roots, roots))
        sizes = np.pad(np.maximum(values[::-1], 0), (0, max(n - len(used), 0)))
        sizes[:n] += shift
        means = np.cumsum(sizes[::-1])[::-1][:n] / np.arange(n, 0, -1)
        top = int(np.argmax(means >= sizes[:n]))  # The eigenvalues that stay above the mean of the rest.
        if not means[top] > self.noise:
            return key, np.inf, None
        inverses = np.r_[1 / sizes[:top], np.full(n - top, 1 / means[top])]
        loads = (rows.T @ (roots[:, None] * vectors[:, ::-1][:, :top])) ** 2 / (sizes[:top] - shift)
        gains = (self.covariance.diagonal() - shift) * inverses[-1] + loads @ (inverses[:top] - inverses[-1])
        limit = gains @ shares + (shift * inverses - np.log(inverses) - 1).sum() + n * self.noise * inverses[-1]
        self._last = key, self.constant - limit, -gains
        return self._last

    def value(self, shares: Array) -> float:
        return self._at(shares)[1]

    def gradient(self, shares: Array) -> Array | None:
        return self._at(shares)[2]
