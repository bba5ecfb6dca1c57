"""The information that each candidate brings, and the algebra of adding and exchanging it."""

from typing import NamedTuple, Self

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import (
    CACHE_ENTRIES,
    EPS,
    blocks,
    forward,
    independent_rows,
    pivoted_cholesky,
    row_squares,
    smallest,
    triangle_of,
)
from ...errors import InputError
from ._linear_model import LinearModel

_RANK = 1e-13  # A pivot of a matrix with unit diagonal that is no larger than this is rounding.
SINGULAR = 1e-11  # An exchange that leaves this share of the determinant has lost a direction.


class Whitening(NamedTuple):
    """A change of parameters, theta = `matrix` @ eta, that makes the information of equal weights the identity."""

    matrix: Array
    units: Array  # The size of each regressor.
    axes: Array  # Orthonormal columns: the directions of theta * units that the candidates determine.
    log_det: float  # Of the information of equal weights, in theta.


class Information:
    """M(w) = sum_i w_i F_i' F_i + prior, for (N, r, m) `factors` F: r observations a run, and m parameters."""

    def __init__(self, factors: Array, prior: Array) -> None:
        self.factors, self.prior = factors, prior
        self.size, self.rank, self.width = factors.shape
        self._last: tuple[tuple[object, ...], Array | None] = ((), None)

    @classmethod
    def whitened(cls, model: LinearModel, n: float) -> tuple[Self, Whitening]:
        """The information of n runs, in a basis where the units of the regressors cannot hurt a solver."""
        size, noise = len(model.noise), model.noise
        factors = model.regressors.reshape(size, -1, model.regressors.shape[-1])
        # A common noise folds into the basis, which saves a pass over a large matrix.
        common = np.sqrt(n / noise[0]) if (equal := (noise == noise[0]).all()) else 1.0
        rows = (factors if equal else factors * np.sqrt(n / noise)[:, None, None]).reshape(-1, factors.shape[2])
        units = np.sqrt(np.where(model.prior_precision.diagonal() > 0, model.prior_precision.diagonal(), 1.0))
        prior = pivoted_cholesky(model.prior_precision / np.outer(units, units), 30 * EPS)[0].T * units
        basis = _whitening(rows, common / np.sqrt(size), prior)
        prior = prior @ basis.matrix
        return cls((rows @ (common * basis.matrix)).reshape(size, factors.shape[1], -1), prior.T @ prior), basis

    def rows(self, indices: Array | slice = slice(None)) -> Array:
        """The (k r, m) observations of some candidates."""
        return self.factors[indices].reshape(-1, self.width)

    def matrix(self, weights: Array) -> Array:
        used = np.flatnonzero(weights != 0)
        rows = self.rows(slice(None) if len(used) == self.size else used)
        return (rows.T * np.repeat(weights[used], self.rank)) @ rows + self.prior

    def outer_products(self) -> Array:
        """The (m^2, N) matrix that maps weights to the entries of M - prior."""
        return np.einsum("nri,nrj->ijn", self.factors, self.factors).reshape(-1, self.size)

    def inverse_root(self, weights: Array, functions: Array | None = None) -> Array | None:
        """R such that R R' is a generalised inverse of M; None unless `functions` (or all) are estimable."""
        used = np.flatnonzero(weights != 0)
        # Solvers ask for the value and both derivatives at the same weights.
        key, (known, root) = (used.tobytes(), weights[used].tobytes(), functions is None), self._last
        if key != known and not (key[:2] == known[:2] and root is not None and root.shape[1] == self.width):
            root = _inverse_root(self.matrix(weights), functions)
            self._last = (key, root)
        return root

    def sensitivities(self, directions: Array) -> Array:
        """|F_i D|^2 for every candidate, in blocks that stay in the cache."""
        out = np.empty(self.size)
        for part in blocks(self.size, CACHE_ENTRIES // (4 * self.rank * self.width)):
            out[part] = row_squares((self.rows(part) @ directions).reshape(part.stop - part.start, -1))
        return out

    def couplings(self, indices: Array, left: Array, right: Array) -> Array:
        """tr(F_i L L' F_j' F_j R R' F_i') for all pairs of some candidates: every Hessian is made of these."""
        first = self.rows(indices) @ left
        products = first @ first.T
        products *= products if right is left else (second := self.rows(indices) @ right) @ second.T
        return products if self.rank == 1 else products.reshape((len(indices), self.rank) * 2).sum(axis=(1, 3))

    def restricted(self, indices: Array, base: Array, unit: Array | float) -> Self:
        """The information of v, where the weights are `base` plus `unit` * v at `indices`."""
        factors = self.factors[indices]
        factors *= np.sqrt(np.reshape(unit, (-1, 1, 1)))
        return type(self)(factors, self.matrix(base) if base.any() else self.prior)

    def features(self, indices: Array, basis: Array, first: Array, second: Array) -> Array:
        """For some candidates, the entries (first[q], second[q]) of their information in a basis."""
        rows = (self.rows(indices) @ basis).T
        products = rows[first]
        products *= rows[second]
        return (products if self.rank == 1 else products.reshape(len(first), -1, self.rank).sum(axis=2)).T

    def balanced(self) -> tuple[Self, Array]:
        """The same in the basis T where equal weights give the identity, and T."""
        matrix = self.matrix(np.full(self.size, 1 / self.size))
        units = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
        values, axes = np.linalg.eigh(matrix / np.outer(units, units))
        # The symmetric root leaves a basis that is balanced already as it is.
        turn = (axes / np.sqrt(np.maximum(values, _RANK * values[-1]))) @ axes.T / units[:, None]
        return type(self)(self.factors @ turn, turn.T @ self.prior @ turn), turn

    def exchanges(
        self, root: Array, sources: Array, targets: Array, amounts: Array, pull: Array | None = None
    ) -> tuple[Array, Array]:
        """What moving amounts[i] from sources[i] to targets[j] does, in the basis `root` where M = I.

        Returns the ratio of the determinants and, given `pull` P, that ratio times the change of tr(P' M^-1 P).
        """
        a, b, t = self.rows(sources) @ root, self.rows(targets) @ root, amounts[:, None]
        if self.rank > 1:
            return _block_exchanges(a.reshape(len(t), self.rank, -1), b.reshape(len(targets), self.rank, -1), t, pull)
        # The determinant lemma and Woodbury's identity, for a change of rank two.
        lose, gain, cross = 1 - t * row_squares(a)[:, None], 1 + t * row_squares(b), t * (a @ b.T)
        ratio = lose * gain + cross**2
        if pull is None:
            return ratio, ratio
        a, b = a @ pull, b @ pull
        return ratio, t * (row_squares(a)[:, None] * gain - row_squares(b) * lose - 2 * cross * (a @ b.T))

    def spanning(self) -> Array:
        """A few candidates whose information together has full rank."""
        if self.size > 100 * self.width:
            # The longest rows, and a spread of others in case those all point the same way.
            longest = smallest(-row_squares(self.factors.reshape(self.size, -1)), 20 * self.width)
            some = np.union1d(longest, np.arange(0, self.size, self.size // (20 * self.width)))
            if len(found := independent_rows(self.rows(some), 1e-4)) == self.width:
                return some[np.unique(found // self.rank)]
        return np.unique(found // self.rank) if len(found := independent_rows(self.rows())) else np.zeros(1, np.intp)


def _whitening(rows: Array, factor: float, prior: Array) -> Whitening:
    with np.errstate(over="ignore", invalid="ignore"):
        gram = factor**2 * (rows.T @ rows) + prior.T @ prior
    if not np.isfinite(gram).all() or not gram.any():
        raise InputError("The regressors are all zero, or so large that their squares overflow; rescale them.")
    units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    squares, axes = np.linalg.eigh(gram / np.outer(units, units))
    if squares[0] > 1e-4 * squares[-1]:
        sizes = np.sqrt(squares)
    else:  # The Gram matrix squares the condition number; QR does not.
        _, sizes, axes = np.linalg.svd(triangle_of(np.vstack([factor * rows, prior]) / units), full_matrices=False)
        keep = sizes > 30 * EPS * sizes[0]
        sizes, axes = sizes[keep], axes[keep].T
    return Whitening(axes / sizes / units[:, None], units, axes, 2 * float(np.log(sizes).sum() + np.log(units).sum()))


def _inverse_root(matrix: Array, functions: Array | None) -> Array | None:
    if matrix.diagonal().max() <= 0:
        return None
    # Unit diagonal: the rank then does not depend on how much weight each direction has.
    units = np.sqrt(np.maximum(matrix.diagonal(), 1e-10 * max(matrix.diagonal().max(), 1e-290)))
    matrix /= np.outer(units, units)
    factor, pivots = pivoted_cholesky(matrix, _RANK)
    root = np.zeros(factor.shape)
    root[pivots] = forward(factor[pivots], np.eye(len(pivots))).T
    if len(pivots) < len(matrix):
        if functions is None or not len(pivots) or np.abs(matrix - factor @ factor.T).max() > 1e-9:
            return None
        wanted = functions / units[:, None]
        if (row_squares((wanted - factor @ (root.T @ wanted)).T) > 1e-18 * row_squares(wanted.T)).any():
            return None
    return root / units[:, None]


def _block_exchanges(sources: Array, targets: Array, amounts: Array, pull: Array | None) -> tuple[Array, Array]:
    """With U = [a; b] and S = diag(-t, t): det(I + S U U'), and Woodbury's identity with the same matrix."""
    ratio, change = np.empty((2, len(sources), len(targets)))
    for i, (source, amount) in enumerate(zip(sources, amounts, strict=True)):
        both = np.concatenate([np.broadcast_to(source, targets.shape), targets], axis=1)
        signs = amount * np.repeat([-1.0, 1.0], len(source))[:, None]
        core = np.eye(len(signs)) + signs * (both @ both.mT)
        ratio[i] = np.linalg.det(core)
        if pull is not None:
            core[ratio[i] <= SINGULAR], pulled = np.eye(len(signs)), both @ pull
            change[i] = -ratio[i] * np.einsum("jkk->j", np.linalg.solve(core, signs * (pulled @ pulled.mT)))
    return ratio, change
