"""What the criteria of an information matrix share: a well-scaled basis for the parameters."""

import copy

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize
from numpy.typing import ArrayLike

from .._checks import Array, as_number
from .._linalg import EPS, forward, independent_rows, pivoted_cholesky, row_squares, smallest, triangle_of
from ..errors import InputError
from ..models import LinearModel
from ._base import Criterion


def minimum_over(objective: cp.Expression, matrix: cp.Expression, inner: cp.Variable) -> cp.Expression:
    """The minimum over `inner`, with `matrix` positive semidefinite, as an expression of the rest."""
    # CVXPY finds the cones of a nested problem by its atoms, so `matrix >> 0` would be missed.
    constraint = cp.lambda_min((matrix + matrix.T) / 2) >= 0
    return partial_optimize(cp.Problem(cp.Minimize(objective), [constraint]), [inner], solver=cp.CLARABEL)


class Whitened(Criterion):
    """A function of M(w) = n F' diag(w / noise) F + prior precision.

    All work is done on T' M T, where T makes that the identity at equal weights, so the units of the
    regressors cannot hurt a solver.
    """

    size: int
    _decreasing = True
    _last: tuple[tuple[object, ...], Array | None] = ((), None)

    def __init__(self, model: LinearModel | ArrayLike, n: float) -> None:
        self.model = model if isinstance(model, LinearModel) else LinearModel(model)
        self.n = as_number(n, "n")
        self.size, self._points = len(self.model.noise), self.model.points
        rows, noise = self.model.regressors, self.model.noise
        # A common noise folds into T, which saves a pass over a large matrix.
        common = np.sqrt(self.n / noise[0]) if np.ptp(noise) == 0 else 1.0
        if np.ptp(noise) > 0:
            rows = rows * np.sqrt(self.n / noise)[:, None]
        prior = _root(self.model.prior_precision)
        self._whiten(rows, common / np.sqrt(self.size), prior)
        self._rows = rows @ (common * self._basis)
        prior = prior @ self._basis
        self._prior = prior.T @ prior
        self._width = width = self._basis.shape[1]
        self._conic_entries = self.size * width**2 + (width * (2 * width + 1)) ** 2 / 4

    def _whiten(self, rows: Array, factor: float, prior: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            gram = factor**2 * (rows.T @ rows) + prior.T @ prior
        if not np.isfinite(gram).all() or not gram.any():
            raise InputError("The regressors are all zero, or so large that their squares overflow; rescale them.")
        self._units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        squares, axes = np.linalg.eigh(gram / np.outer(self._units, self._units))
        if squares[0] > 1e-4 * squares[-1]:
            sizes = np.sqrt(squares)
        else:  # The Gram matrix squares the condition number; QR does not.
            triangle = triangle_of(np.vstack([factor * rows, prior]) / self._units)
            _, sizes, axes = np.linalg.svd(triangle, full_matrices=False)
            keep = sizes > 30 * EPS * sizes[0]
            sizes, axes = sizes[keep], axes[keep].T
        self._axes, self._basis = axes, axes / sizes / self._units[:, None]
        self._log_det = 2 * float(np.log(sizes).sum() + np.log(self._units).sum())  # Of M at equal weights.

    def _functions(self, rows: Array) -> Array:
        """Linear functions of the parameters, one per row, as columns in the whitened basis."""
        scaled = rows / self._units
        outside = scaled - scaled @ self._axes @ self._axes.T
        if (row_squares(outside) > 1e-14 * row_squares(scaled)).any():
            raise InputError(
                f"The candidates determine only {self._width} of the {len(self._units)} parameters, so "
                f"{type(self).__name__} is not defined. Drop dependent regressors, add candidates, or give a prior."
            )
        if not rows.any():
            raise InputError(f"The linear functions of {type(self).__name__} are all zero; give at least one.")
        return (rows @ self._basis).T

    def _matrix(self, w: cp.Expression) -> cp.Expression:
        outer = np.einsum("ni,nj->ijn", self._rows, self._rows).reshape(-1, self.size)
        return cp.reshape(outer @ self._variable(w), self._prior.shape, order="F") + self._prior

    def _inverse_root(self, weights: ArrayLike, functions: Array | None = None) -> Array | None:
        """R such that R R' is a generalised inverse of M; None unless `functions` (or all) are estimable."""
        vector = self._vector(weights)
        used = np.flatnonzero(vector != 0)
        # Solvers ask for the value and both derivatives at the same weights.
        key, (known, root) = (used.tobytes(), vector[used].tobytes(), functions is None), self._last
        if key != known and not (key[:2] == known[:2] and root is not None and root.shape[1] == self._width):
            root = self._factorize(used, vector[used], functions)
            self._last = (key, root)
        return root

    def _factorize(self, used: Array, shares: Array, functions: Array | None) -> Array | None:
        rows = self._rows if len(used) == self.size else self._rows[used]
        matrix = (rows.T * shares) @ rows + self._prior
        # Unit diagonal: the rank then does not depend on how much weight each direction has.
        largest = max(matrix.diagonal().max(), 1e-300)
        units = np.sqrt(np.maximum(matrix.diagonal(), 1e-10 * largest))
        matrix /= np.outer(units, units)
        factor, pivots = pivoted_cholesky(matrix, 1e-13)
        root = np.zeros(factor.shape)
        root[pivots] = forward(factor[pivots], np.eye(len(pivots))).T
        if len(pivots) < self._width:
            if functions is None or np.abs(matrix - factor @ factor.T).max() > 1e-9:
                return None
            wanted = functions / units[:, None]
            if (row_squares((wanted - factor @ (root.T @ wanted)).T) > 1e-18 * row_squares(wanted.T)).any():
                return None
        return root / units[:, None]

    def _may_be_singular(self, count: int) -> bool:
        return count < self._width and bool(np.linalg.eigvalsh(self._prior)[0] < 1e-9)

    def _scale(self, weights: Array) -> float:
        return abs(self.value(weights)) or 1.0

    def _seeds(self, size: int) -> Array:
        if self.size > 100 * self._width:
            # The longest rows, and a spread of others in case those all point the same way.
            longest = smallest(-row_squares(self._rows), 20 * self._width)
            some = np.union1d(longest, np.arange(0, self.size, self.size // (20 * self._width)))
            if len(found := independent_rows(self._rows[some], 1e-4)) == self._width:
                return some[found]
        return found if len(found := independent_rows(self._rows)) else np.zeros(1, np.intp)

    def _restricted(self, indices: Array, size: int) -> Criterion:
        clone = copy.copy(self)
        clone._rows, clone.size, clone._last = self._rows[indices], len(indices), ((), None)
        return clone


def _root(precision: Array) -> Array:
    """R with R' R = precision."""
    units = np.sqrt(np.where(precision.diagonal() > 0, precision.diagonal(), 1.0))
    return pivoted_cholesky(precision / np.outer(units, units), 30 * EPS)[0].T * units
