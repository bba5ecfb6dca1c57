"""The information that each candidate brings, and the linear algebra on the information matrix M of a design.

A criterion adds only its own function of M. Its gradient is made of `sensitivities`, and its Hessian of `couplings`.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import CACHE_ENTRIES, blocks, forward, independent_rows, pivoted_cholesky, row_squares, smallest
from ._formulas import LEAST_DIAGONAL_SHARE, information_at, sensitivities
from ._whitening import diagonal_units

# A pivot of a matrix with a unit diagonal that is no larger than this is rounding.
SINGULAR_PIVOT = 1e-13

# Rows that are independent by this relative margin are clearly so, and not just by rounding.
CLEARLY_INDEPENDENT = 1e-4

# The largest diagonal entry counts as at least this, so that a share of it does not underflow.
_LEAST_DIAGONAL = 1e-290

# A factor that misses a matrix with a unit diagonal by more than this shows it indefinite, as negative weights can.
_INDEFINITE_MISS = 1e-9

# A function is estimable if at most this share of its squared length, 1e-9 of its length, is outside the range of M.
_INESTIMABLE_SQUARE = 1e-18

# With more candidates than this for each parameter, a spanning set is sought on a shortlist first.
_MANY_PER_PARAMETER = 100

# For each parameter, the shortlist has this many long rows, and about as many evenly spread ones.
_SHORTLISTED_PER_PARAMETER = 20

# The products of a block of candidates need room in the cache too, so its rows get only one part in this many.
_CACHE_PARTS = 4

# From this many parameters on, the time goes into products of matrices, and symmetry or a triangle halves it.
_WIDE = 64

# A wide matrix of directions is read anew for each block of candidates, so a block has about this many rows.
_WIDE_BLOCK_ROWS = 1024

# A matrix with a unit diagonal needs no pivoting if the trace of its inverse is below this: no pivot can be singular.
_REGULAR_INVERSE_TRACE = 1e-3 / SINGULAR_PIVOT

# Two candidates are neighbours, as on a fine grid, if the squared cosine between their regressors is above the first
# number. Above the second they are copies, which slow no method down.
_NEIGHBOURLY_SQUARED_COSINE = 0.9
_COPIED_SQUARED_COSINE = 1 - 1e-12

# So many candidates are searched for neighbours. That costs less than one gradient.
_SAMPLED_CANDIDATES = 16


class _LastRoot(NamedTuple):
    """The last answer of `Information.inverse_root`."""

    design: tuple[bytes, bytes]  # The support, and the weights on it.
    functions: Array | None  # Those that had to be estimable.
    root: Array | None


class Information:
    """M(w) = sum_i w_i F_i' F_i + prior, for (N, r, m) `factors` F and an (m, m) `prior`.

    N is `size`, the number of candidates; r is `responses`, the observations of a run; m is `width`.
    """

    def __init__(self, factors: Array, prior: Array) -> None:
        self.factors = factors
        self.prior = prior
        self.size, self.responses, self.width = factors.shape
        self._last: _LastRoot | None = None
        self._balanced: tuple[Self, Array] | None = None

    def rows(self, indices: Array | slice = slice(None)) -> Array:
        """The (k r, m) observations of k candidates."""
        return self.factors[indices].reshape(-1, self.width)

    def matrix(self, weights: Array) -> Array:
        """M, at a cost that goes with the size of the support."""
        if self.width < _WIDE or weights.min() < 0:
            return information_at(self.factors, weights) + self.prior
        support = np.flatnonzero(weights)
        matrix = self.prior.copy()
        for block in blocks(len(support), _WIDE_BLOCK_ROWS // self.responses):
            candidates = support[block]
            factors = self.factors[candidates]  # A copy, which may be scaled in place.
            factors *= np.sqrt(weights[candidates])[:, None, None]
            rows = factors.reshape(-1, self.width)
            matrix += rows.T @ rows  # NumPy sees that this product is symmetric.
        return matrix

    def outer_products(self) -> Array:
        """The (m^2, N) matrix that maps weights to the entries of M - prior."""
        return np.einsum("nri,nrj->ijn", self.factors, self.factors).reshape(-1, self.size)

    def inverse_root(self, weights: Array, functions: Array | None = None) -> Array | None:
        """R such that R R' is a generalised inverse of M.

        None unless the (m, k) `functions` are estimable, or without those, all the parameters.
        """
        support = np.flatnonzero(weights != 0)
        design = (support.tobytes(), weights[support].tobytes())

        # Solvers ask for the value and both derivatives at the same weights.
        last = self._last
        if last is not None and last.design == design:
            # Under a regular M everything is estimable, so its root serves any functions.
            is_regular = last.root is not None and last.root.shape[1] == self.width
            if is_regular or last.functions is functions:
                return last.root

        root = _inverse_root(self.matrix(weights), functions)
        self._last = _LastRoot(design, functions, root)
        return root

    def sensitivities(self, directions: Array) -> Array:
        """|F_i D|^2 for every candidate i, where D is the (m, q) `directions`."""
        if self.width >= _WIDE:
            return self._wide_sensitivities(directions)
        squares = np.empty(self.size)
        block_size = CACHE_ENTRIES // (_CACHE_PARTS * self.responses * self.width)
        for block in blocks(self.size, block_size):
            squares[block] = sensitivities(self.factors[block], directions)
        return squares

    def _wide_sensitivities(self, directions: Array) -> Array:
        # For the D-criterion the directions are the root R, which is usually upper triangular.
        is_triangular = directions.shape[1] == self.width and not np.tril(directions, -1).any()
        if is_triangular:
            directions = np.asfortranarray(directions)
        squares = np.empty(self.size)
        for block in blocks(self.size, _WIDE_BLOCK_ROWS // self.responses):
            rows = self.rows(block)
            if is_triangular:
                products = linalg.blas.dtrmm(1.0, directions, rows.T, trans_a=1).T
            else:
                products = rows @ directions
            squares[block] = row_squares(products).reshape(-1, self.responses).sum(axis=1)
        return squares

    def couplings(self, indices: Array, left: Array, right: Array) -> Array:
        """tr(F_i A A' F_j' F_j B B' F_i') for all pairs of some candidates, where A is `left` and B is `right`."""
        left_rows = self.rows(indices) @ left
        products = left_rows @ left_rows.T
        if right is left:
            products *= products
        else:
            right_rows = self.rows(indices) @ right
            products *= right_rows @ right_rows.T
        if self.responses == 1:
            return products
        # The trace is the sum over the (r, r) block of each pair.
        count = len(indices)
        return products.reshape(count, self.responses, count, self.responses).sum(axis=(1, 3))

    def entries(self, indices: Array, basis: Array, first: Array, second: Array) -> Array:
        """For some candidates, one to a row, the entries (first[q], second[q]) of B' F_i' F_i B in the `basis` B."""
        columns = (self.rows(indices) @ basis).T
        products = columns[first]
        products *= columns[second]
        if self.responses > 1:
            products = products.reshape(len(first), -1, self.responses).sum(axis=2)
        return products.T

    def restricted(self, indices: Array, base: Array, unit: Array | float) -> Self:
        """The information of v, where the weights are `base` plus `unit` * v at `indices`."""
        factors = self.factors[indices]  # A copy, which may be scaled in place.
        factors *= np.sqrt(np.reshape(unit, (-1, 1, 1)))
        # The fixed weights tell the same whatever v is, so they join the prior.
        prior = self.matrix(base) if base.any() else self.prior
        return type(self)(factors, prior)

    def balanced(self) -> tuple[Self, Array]:
        """The information T' M T in a basis T where equal weights give the identity, and T.

        A restriction undoes the whitening of the model, so conic forms ask for this again.
        """
        if self._balanced is None:
            self._balanced = self._rebalanced()
        return self._balanced

    def _rebalanced(self) -> tuple[Self, Array]:
        matrix = self.matrix(np.full(self.size, 1 / self.size))
        units = diagonal_units(matrix)
        eigenvalues, axes = np.linalg.eigh(matrix / np.outer(units, units))
        eigenvalues = np.maximum(eigenvalues, SINGULAR_PIVOT * eigenvalues[-1])
        # The symmetric root leaves a basis that is balanced already as it is.
        symmetric_root = (axes / np.sqrt(eigenvalues)) @ axes.T
        basis = symmetric_root / units[:, None]
        information = type(self)(self.factors @ basis, basis.T @ self.prior @ basis)
        return information, basis

    def expects_large_support(self, many_parameters: int) -> bool:
        """Whether there are so many parameters, and most of a sample of candidates have no close neighbour."""
        if self.width < many_parameters:
            return False
        rows = self.factors.reshape(self.size, -1)
        squared_lengths = np.maximum(row_squares(rows), _LEAST_DIAGONAL)
        sample = np.linspace(0, self.size - 1, _SAMPLED_CANDIDATES).astype(np.intp)
        squared_cosines = (rows[sample] @ rows.T) ** 2 / squared_lengths / squared_lengths[sample, None]
        are_neighbours = (squared_cosines > _NEIGHBOURLY_SQUARED_COSINE) & (squared_cosines < _COPIED_SQUARED_COSINE)
        return bool(are_neighbours.any(axis=1).mean() < 0.5)

    def spanning(self) -> Array:
        """A few candidates, at least one, whose information together has the rank of that of all."""
        if self.size > _MANY_PER_PARAMETER * self.width:
            shortlist = self._shortlist()
            rows = independent_rows(self.rows(shortlist), CLEARLY_INDEPENDENT)
            if len(rows) == self.width:
                return shortlist[np.unique(rows // self.responses)]

        rows = independent_rows(self.rows())
        if not len(rows):
            return np.zeros(1, np.intp)
        return np.unique(rows // self.responses)

    def _shortlist(self) -> Array:
        """The candidates with the longest rows, and a spread of others in case those all point the same way."""
        count = _SHORTLISTED_PER_PARAMETER * self.width
        squared_lengths = row_squares(self.factors.reshape(self.size, -1))
        longest = smallest(-squared_lengths, count)
        spread = np.arange(0, self.size, self.size // count)
        return np.union1d(longest, spread)


def _inverse_root(matrix: Array, functions: Array | None) -> Array | None:
    """`Information.inverse_root` for a given matrix, which is overwritten. It uses pivoted Cholesky."""
    largest = matrix.diagonal().max()
    if largest <= 0:
        return None
    # With a unit diagonal, the rank does not depend on how much weight each direction has.
    least = LEAST_DIAGONAL_SHARE * max(largest, _LEAST_DIAGONAL)
    units = np.sqrt(np.maximum(matrix.diagonal(), least))
    matrix /= np.outer(units, units)

    if len(matrix) >= _WIDE:
        triangle = _triangular_inverse_root(matrix)
        if triangle is not None:
            return triangle / units[:, None]

    # The inverse of the block of pivots, with zeros around it, is a generalised inverse.
    factor, pivots = pivoted_cholesky(matrix, SINGULAR_PIVOT)
    rank = len(pivots)
    root = np.zeros(factor.shape)
    root[pivots] = forward(factor[pivots], np.eye(rank)).T

    if rank < len(matrix):
        if functions is None or rank == 0:
            return None
        if np.abs(matrix - factor @ factor.T).max() > _INDEFINITE_MISS:
            return None
        if not _in_range(functions / units[:, None], factor, root):
            return None
    return root / units[:, None]


def _triangular_inverse_root(matrix: Array) -> Array | None:
    """The upper triangular R with R R' = M^-1, for M with a unit diagonal. None unless M is clearly regular."""
    upper, failed = linalg.lapack.dpotrf(matrix.T)
    if failed:
        return None
    root, failed = linalg.lapack.dtrtri(upper, overwrite_c=1)
    if failed or not row_squares(root.T).sum() < _REGULAR_INVERSE_TRACE:
        return None
    return root


def _in_range(functions: Array, factor: Array, root: Array) -> bool:
    """Whether all columns of `functions` are in the range of M, onto which factor @ root.T = M M^- projects."""
    outside = functions - factor @ (root.T @ functions)
    is_outside = row_squares(outside.T) > _INESTIMABLE_SQUARE * row_squares(functions.T)
    return not is_outside.any()
