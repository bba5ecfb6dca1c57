"""Convex functions of shares s in [0, 1] of sites, that are at most the IMSE wherever each s is 0 or 1.

A share s of a site is the site with extra noise D (1 / s - 1) (Pazman, Hainy and Mueller 2022). If K - D is positive
semidefinite, that is a field of covariance K - D seen with precisions s / D, whose errors are convex in those.
"""

from contextlib import nullcontext
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._support.checks import Array, as_vector
from ..._support.cvxpy_internals import partial_optimize
from ..._support.linalg import EPS, row_squares, triangle_of
from ..._support.runtime import all_threads
from ...criteria import Criterion, Traits

WIDE = 100  # The prior variance of a trend's coefficients, over the field's. More gains under 1e-4 and costs digits.
_SMALL = 400  # Up to this many sites, whole eigendecompositions are cheap.
_WHOLE, _BLOCK = 900, 140  # The same for the spectrum; and beyond that, its directions beside three for each site.
_MARGINS = (3, 5, 20)  # The level is this many times the last approximate eigenvalue, or more.
_KEPT = 0.9  # Approximate eigenvalues are lowered by only this share of the level.
_POWERS = (2, 4, 4, 8, 8, 16, 16, 32)  # Of the smooth stand-ins for the largest eigenvalue, by which D is balanced.
_GAME = 20  # Rounds in which weights on the target answer the shares of the sites.
_SAFETY = 10  # On first-order limits of rounding errors.


class Gram(NamedTuple):
    """The IMSE of the sites S is total - tr(inv(covariance[S, S]) products[S, S]). `size`: of terms that cancel."""

    covariance: Array
    products: Array
    total: float
    size: float

    def given(self, fixed: Array, free: Array) -> "Gram | None":
        """For the free sites, once the fixed ones are measured."""
        if not len(fixed) and len(free) == len(self.covariance) and (np.diff(free) > 0).all():
            return self
        both, k = np.concatenate([fixed, free]), len(fixed)
        covariance, products = (one.take(both, axis=0).take(both, axis=1) for one in self[:2])
        if not k:
            return Gram(covariance, products, self.total, self.size)
        if (root := inverse_root(covariance[:k, :k])) is None:
            return None
        weights, inverse = covariance[k:, :k] @ root.T @ root, root.T @ root
        rest = products[k:] - weights @ products[:k]
        total = self.total - np.vdot(inverse, products[:k, :k]) - self.rounding(1 / inverse.trace())
        rest = rest[:, k:] - rest[:, :k] @ weights.T
        return Gram(covariance[k:, k:] - weights @ covariance[:k, k:], rest, float(total), self.size)

    def rounding(self, least: float) -> float:
        """What rounding can do to a value, through a matrix with this least eigenvalue."""
        return _SAFETY * EPS * self.size / least


def inverse_root(matrix: Array) -> Array | None:
    """The lower triangular R with R' R the inverse; None unless the matrix is positive definite."""
    lower, failed = linalg.lapack.dpotrf(matrix.T, lower=1)
    return None if failed else linalg.lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]


def _is_definite(matrix: Array) -> bool:
    return not linalg.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)[1]


def spare_noise(covariance: Array, root: Array, balanced: bool = True) -> Array | None:
    """A large diagonal D that leaves K - D positive semidefinite: 1 / diag(inv(K)), scaled and perhaps balanced."""
    noise = 1 / np.einsum("ij,ij->j", root, root)
    if len(root) <= _SMALL:
        precision = root.T @ root
        for power in _POWERS if balanced and len(root) <= _SMALL / 2 else ():
            # The product of D is largest when every site has an equal share in the top eigenvectors.
            values, vectors = np.linalg.eigh(precision * np.sqrt(np.outer(noise, noise)))
            noise = noise / (vectors**2 @ (values / values[-1]) ** power + 1e-12) ** (1 / power) / values[-1]
        return noise * (1 - 1e-9) / np.linalg.eigvalsh(precision * np.sqrt(np.outer(noise, noise)))[-1]
    sizes, times = np.sqrt(noise), linalg.blas.dtrmv
    operator = LinearOperator(
        root.shape, lambda x: sizes * times(root, times(root, sizes * x.ravel(), lower=1), lower=1, trans=1)
    )
    start = np.random.default_rng(0).normal(size=len(root))
    largest = eigsh(operator, 1, v0=start, tol=0.05, ncv=12, return_eigenvectors=False)[0]
    for margin in (1.03, 1.2, 2):  # Lanczos' method only estimates; a factorisation proves.
        reduced = covariance.copy()
        np.einsum("ii->i", reduced)[:] -= (trial := noise / (margin * largest))
        if _is_definite(reduced):
            return trial
    return None


def _spectrum(gram: Gram, root: Array, count: int) -> tuple[Array, Array]:
    """The leading eigenvalues of Q against K, falling, and K times their vectors; all of them for few sites."""
    covariance, products = gram[:2]
    if len(root) <= max(_WHOLE, 2 * (width := 3 * count + _BLOCK)):
        values, vectors = np.linalg.eigh(root @ products @ root.T)
        return np.maximum(values[::-1], 0), covariance @ (root.T @ vectors[:, ::-1])
    times = linalg.blas.dtrmm
    block = times(1.0, root, products[np.random.default_rng(0).permutation(len(root))[:width]].T, lower=1)
    for _ in range(2):
        basis = np.linalg.qr(block)[0]
        pulled = products @ times(1.0, root, basis, lower=1, trans_a=1)
        block = times(1.0, root, pulled, lower=1)
    # Nystrom's approximation, which lies below Q.
    values, vectors = np.linalg.eigh(basis.T @ block)
    half = vectors[:, values > 1e-14 * values[-1]] / np.sqrt(values[values > 1e-14 * values[-1]])
    _, sizes, turn = np.linalg.svd(triangle_of(block @ half))
    return sizes**2, pulled @ (half @ turn.T / sizes)


def _leading(gram: Gram, root: Array, noise: Array, count: int) -> tuple[Array, Array, float] | None:
    """Features F, the eigenvalues of F F' against K, and a level m with Q at most F F' + m K."""
    values, images = _spectrum(gram, root, count)
    if len(values) < count:
        return None
    # The best level is where the shares of the directions that equal shares explain add up to their number.
    signals = (count / len(root) / noise) @ images**2
    place = int(np.searchsorted(np.cumsum(signals / (signals + 1 - count / len(root))), count))
    level = values[max(place, count - 1)] if place < len(values) else 0.0 if len(values) == len(root) else values[-1]
    if len(values) == len(root):
        return images[:, values > level] * np.sqrt(values[values > level] - level), values - level, level
    # Approximate eigenvalues are too small, so the level keeps clear of the last ones, and a factorisation proves it.
    for margin in _MARGINS:
        level = max(level, margin * values[-1])
        features = images * np.sqrt(lowered := np.maximum(values - _KEPT * level, 0))
        rest = features @ features.T
        rest -= gram.products
        rest += level * gram.covariance
        if _is_definite(rest):
            return features[:, lowered > 0], lowered, level
        level *= 1.3
    return None


def minorant(gram: Gram, count: int, balanced: bool) -> "VirtualNoise | None":
    """For designs of `count` sites. Each has tr(K X) = count, so Q may be lowered by m K at a price of m count."""
    with all_threads() if len(gram.covariance) > _WHOLE else nullcontext():
        return _minorant(gram, count, balanced)


def _minorant(gram: Gram, count: int, balanced: bool) -> "VirtualNoise | None":
    if (root := inverse_root(gram.covariance)) is None or (
        noise := spare_noise(gram.covariance, root, balanced)
    ) is None:
        return None
    if (found := _leading(gram, root, noise, count)) is None:
        return None
    features, values, level = found
    constant = gram.total - level * count - gram.rounding(noise.min())
    return VirtualNoise(gram.covariance, noise, features, constant, floor=constant - values[:count].sum())


def least_favourable(covariance: Array, features: Array, variances: Array, count: int) -> Array:
    """Weights on the target that keep the relaxed mean variance high, from a game against the shares of the sites."""
    weights, shares = np.full(len(variances), 1 / len(variances)), np.full(len(covariance), count / len(covariance))
    if (root := inverse_root(covariance)) is None or (noise := spare_noise(covariance, root)) is None:
        return weights
    mean = weights
    for _ in range(_GAME):
        loads = np.linalg.solve(covariance + np.diag(noise * (1 / shares - 1)), features)
        errors, gains = variances - np.vecdot(loads.T, features.T), noise * (loads**2 @ weights)
        if not (errors.max() > 0 < gains.max()):
            break
        weights = weights * np.maximum(errors / errors.max(), 1e-3)
        weights /= weights.sum()
        shares = np.clip(count * np.sqrt(gains) / np.sqrt(gains).sum(), 1e-9, 1)
        mean = 0.8 * mean + 0.2 * weights
    return mean


class VirtualNoise(Criterion):
    """constant - tr(F' inv(K - D + D / s) F), where s = `unit` * w.

    Rows of `matrix` and `features` beyond the N sites are the border of an unknown trend.
    """

    def __init__(
        self,
        matrix: Array,
        noise: Array,
        features: Array,
        constant: float,
        *,
        unit: float = 1,
        floor: float | None = None,
    ) -> None:
        self.size, self._matrix, self._noise, self._features = len(noise), matrix, noise, features
        self._constant, self._unit, self._border = constant, unit, np.arange(len(noise), len(matrix))
        self._floor, self._last = floor, (b"", None)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        entries = float(self._features.size * len(self._matrix))
        return Traits(derivatives=2, decreasing=True, floor=self._floor, conic_entries=entries)

    def _reduced(self, rows: Array, columns: Array) -> Array:
        block = self._matrix.take(rows, axis=0).take(columns, axis=1)
        same = np.nonzero((rows[:, None] == columns) & (rows < len(self._noise))[:, None])
        block[same] -= self._noise[rows[same[0]]]
        return block

    def _solved(self, weights: ArrayLike) -> Any:
        """The rows in use, the product with X on them, and X F; None outside the domain."""
        shares = self._unit * as_vector(weights, "weights", len(self._noise))
        if (key := shares.tobytes()) != (last := self._last)[0]:
            last = self._last = key, self._factorized(shares)
        return last[1]

    def _factorized(self, shares: Array) -> Any:
        used, border = np.flatnonzero(shares > 0), self._border
        rows, roots = np.concatenate([used, border]), np.concatenate([np.sqrt(shares[used]), np.ones(len(border))])
        system = self._matrix.take(rows, axis=0).take(rows, axis=1) * np.outer(roots, roots)
        np.einsum("ii->i", system)[: len(used)] += self._noise[used] * (1 - shares[used])
        trend = system[: len(used), len(used) :]
        if shares.min() < -1e-9 or (len(border) and (not len(used) or np.linalg.matrix_rank(trend) < len(border))):
            return None
        factors = linalg.lapack.dgetrf(system)[:2] if len(rows) else None
        if factors is not None and not factors[0].diagonal().all():
            return None
        return rows, (factors, roots[:, None]), _times((factors, roots[:, None]), self._features[rows])

    def value(self, weights: ArrayLike) -> float:
        if (solved := self._solved(weights)) is None:
            return np.inf
        return float(self._constant - np.vdot(self._features[solved[0]], solved[2]))

    def _errors(self, solved: Any, indices: Array | None = None) -> Array:
        """The covariances of the errors at some sites, or all, with those of the target."""
        rows, _, loads = solved
        if indices is not None:
            return self._features[indices] - self._reduced(indices, rows) @ loads
        errors, used = self._features - self._matrix[rows].T @ loads, rows[: len(rows) - len(self._border)]
        errors[used] += self._noise[used, None] * loads[: len(used)]
        return errors[: self.size]

    def gradient(self, weights: ArrayLike) -> Array | None:
        solved = self._solved(weights)
        return None if solved is None else -self._unit * row_squares(self._errors(solved)) / self._noise

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        if (solved := self._solved(weights)) is None:
            return None
        errors = self._errors(solved, indices) * (self._unit / self._noise[indices])[:, None]
        cross = self._reduced(solved[0], indices)
        return 2 * (self._reduced(indices, indices) - cross.T @ _times(solved[1], cross)) * (errors @ errors.T)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        if (solved := self._solved(weights)) is None:
            return np.full((len(sources), len(targets)), np.inf)
        (old, new), shares = (
            (self._reduced(solved[0], one) for one in (sources, targets)),
            self._unit * amounts[:, None],
        )
        pulled, own = _times(solved[1], new), self._matrix.diagonal()[: self.size] - self._noise
        give, take = shares / self._noise[targets], shares / self._noise[sources, None]
        gain = 1 + give * (own[targets] - np.vecdot(new.T, pulled.T))
        loss = 1 - take * (own[sources] - np.vecdot(old.T, _times(solved[1], old).T))[:, None]
        cross, a, b = (
            self._reduced(sources, targets) - old.T @ pulled,
            self._errors(solved, sources),
            self._errors(solved, targets),
        )
        ratio = gain * loss + give * take * cross**2
        change = take * gain * row_squares(a)[:, None] - give * (loss * row_squares(b) + 2 * take * cross * (a @ b.T))
        return np.where(ratio > 1e-11, self.value(weights) + change / np.maximum(ratio, 1e-11), np.inf)

    def expression(self, w: cp.Expression) -> cp.Expression:
        """The least error of a linear predictor U that keeps the trend, with a second-order cone for each site."""
        size, every, scale = len(self._noise), np.arange(len(self._noise)), self._matrix.diagonal().max()
        trend, reduced = self._matrix[:size, size:] / scale, self._reduced(every, every) / scale
        unit = abs(self.value(np.full(size, 1 / size)))
        features = self._features / np.sqrt(scale * unit)
        # Splitting off one predictor that keeps the trend leaves contrasts, on which K - D is positive.
        first = np.linalg.pinv(trend.T) @ features[size:]
        contrasts = linalg.null_space(trend.T) if trend.size else np.eye(size)
        values, vectors = np.linalg.eigh(contrasts.T @ reduced @ contrasts)
        basis, pull = contrasts @ vectors, features[:size] - reduced @ first
        free, spent = cp.Variable((basis.shape[1], features.shape[1])), cp.Variable(size)
        loads, shares = (
            cp.multiply(np.sqrt(self._noise / scale)[:, None], first + basis @ free),
            self._unit * w,
        )
        error = cp.sum_squares(cp.multiply(np.sqrt(np.maximum(values, 0))[:, None], free)) + cp.sum(spent)
        error -= 2 * cp.sum(cp.multiply(basis.T @ pull, free))
        sides = cp.hstack([2 * loads, cp.reshape(spent - shares, (size, 1), order="F")])
        inner = cp.Problem(cp.Minimize(error), [cp.norm(sides, 2, axis=1) <= spent + shares])
        offset = self._constant - unit * np.vdot(first, features[:size] + pull)
        return offset + unit * partial_optimize(inner, [free, spent], solver=cp.CLARABEL)


def _times(system: Any, right: Array) -> Array:
    factors, roots = system
    return roots * linalg.lapack.dgetrs(*factors, roots * right)[0] if right.size else right
