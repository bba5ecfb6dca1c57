"""Hessians and exchanges for the twice differentiable functions of an information matrix.

M (m, m) is the information, where m is `_width`, and `root` is a matrix R with R R' = M^-1. The columns of K (m, k),
which is `_interest`, are the linear functions of the parameters that are to be estimated.

Each criterion depends only on the eigenvalues of the covariance K' M^-1 K. Take the basis in which M = I and K K' is
the diagonal matrix of those `variances`, with zeros after the first k. There a change E of M has the second derivative

    sum_ij B_ij E_ij^2,

for coefficients B that depend only on the variances. The weight of candidate a changes M by E = F_a' F_a. So the
Hessian is H H', where row a of H holds the entries of F_a' F_a, each times the root of its coefficient.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from .._base import NARROW_FACTOR
from .._shortcuts import recomputed
from ._base import OfInformation
from ._exchanges import SINGULAR_RATIO, as_column
from ._formulas import Formulas


class SecondDerivative(NamedTuple):
    """The coefficients of a criterion's second derivative in the entries of E. Both are (m, m)."""

    # B. An entry E_ij with both i and j beyond the first k does not count, whatever its coefficient.
    entrywise: Array
    # If given, sum_ij coupling_ij E_ii E_jj takes the place of the terms with the diagonal of B.
    coupling: Array | None = None


class SmoothOfInformation(OfInformation):
    """A twice differentiable function of the information matrix."""

    _derivatives = 2

    # A class that overrides `hessian` keeps these only if it states them again.
    traits = OfInformation.traits
    restricted_to = OfInformation.restricted_to

    @abstractmethod
    def _second_derivative(self, variances: Array) -> SecondDerivative:
        """The coefficients for these (m,) variances."""

    def _hessian_root(self, root: Array, indices: Array) -> Array:
        """H, with a row for each of the candidates at `indices`."""
        axes, deviations, _ = np.linalg.svd(root.T @ self._interest)
        count = len(deviations)
        variances = np.r_[deviations, np.zeros(len(axes) - count)] ** 2
        coefficients, coupling = self._second_derivative(variances)

        # The columns of H: first the k diagonal entries, then those above the diagonal in the first k rows.
        diagonal = np.arange(count)
        upper_rows, upper_columns = np.triu_indices(len(axes), 1)
        counted = upper_rows < count
        first = np.r_[diagonal, upper_rows[counted]]
        second = np.r_[diagonal, upper_columns[counted]]
        entries = self._information.entries(indices, root @ axes, first, second)

        if coupling is not None:
            # A root of the coupling turns its form into a plain sum of squares.
            eigenvalues, eigenvectors = np.linalg.eigh(coupling[:count, :count])
            coupling_root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
            entries[:, diagonal] = entries[:, diagonal] @ coupling_root
            # These columns now hold their coefficients, and must not be scaled again below.
            coefficients[diagonal, diagonal] = 1

        # An entry above the diagonal stands for its mirror image too.
        occurrences = np.where(first == second, 1, 2)
        entries *= np.sqrt(coefficients[first, second] * occurrences)
        return entries

    def _hessian(self, root: Array, indices: Array) -> Array:
        """A block of the Hessian, given R. A subclass may know a cheaper formula."""
        hessian_root = self._hessian_root(root, indices)
        return hessian_root @ hessian_root.T

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        root = self._root(weights)
        if root is None:
            return None
        return self._hessian(root, indices)

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Array, Array] | None:
        count = min(self._interest.shape)
        # H has a column for each entry in the first k rows of an upper triangle of order m.
        columns = count * (2 * self._width - count + 1) / 2
        if columns > NARROW_FACTOR * len(indices):
            return None
        root = self._root(weights)
        if root is None:
            return None
        return np.zeros(len(indices)), self._hessian_root(root, indices)


class Exchangeable(SmoothOfInformation):
    """A log determinant or a trace. These have `Formulas`, among them one for moves of weight."""

    @abstractmethod
    def _formulas(self) -> Formulas:
        """The formulas for the functions of interest."""

    def _value(self, root: Array) -> float:
        return float(self._formulas().values(root))

    def _directions(self, root: Array) -> Array:
        return self._formulas().directions(root)

    def _hessian(self, root: Array, indices: Array) -> Array:
        left, right = self._formulas().hessian_sides(root)
        return self._information.couplings(indices, left, right)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        root = self._information.inverse_root(weights)
        if root is None:  # The formulas need a regular M.
            return self._valued_transfers(weights, sources, targets, amounts)

        factors = self._information.factors
        ratios, table = self._formulas().exchanges(root, factors[sources], factors[targets], as_column(amounts))
        table += self._value(root)
        singular = ratios <= SINGULAR_RATIO
        table[singular] = np.inf

        if self.traits.singular_optimum:
            # The update formula is 0 / 0 there, but the value may be finite.
            for i, j in np.argwhere(singular):
                single_move = recomputed(self, weights, sources[[i]], targets[[j]], amounts[[i]])
                table[i, j] = single_move[0, 0]
        return table
