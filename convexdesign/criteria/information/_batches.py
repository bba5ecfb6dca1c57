"""Many small models at once: their determinants or traces, by NumPy's batched linear algebra.

A Bayesian or maximin design has a criterion for each of many guesses of the parameters. One by one, the time would go
into Python's calls. For one model with the information M = (R R')^-1 and the functions of interest K:

                         -log det M        tr(K' M^-1 K)
    directions D         R                 M^-1 K
    gradient, entry i    -|F_i D|^2        -|F_i D|^2
    Hessian, entry ij    <E_i, E_j>        2 <E_i, E_j>

Here F_i holds the observations of candidate i, E_i = R' F_i' F_i D, and <,> sums the products of all entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ..._support.linalg import blocks
from .._base import Criterion
from .._pieces import Family
from .._traits import Traits
from ._information import SINGULAR_PIVOT

# Fewer models than this gain nothing from a batch.
FEWEST_STACKED = 8

# The models are taken in blocks whose temporaries hold about this many numbers, which is 4 MB.
_BLOCK_ENTRIES = 2**19

_ALL = slice(None)


class StackMember(NamedTuple):
    """multiplier * tr(K' M^-1 K) + constant, or without K, multiplier * -log det M + constant."""

    factors: Array  # F, (N, r, m)
    prior: Array  # (m, m)
    interest: Array | None  # K, (m, k)
    multiplier: float = 1.0
    constant: float = 0.0

    @property
    def shape(self) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
        """Members can share a stack if they agree in this."""
        if self.interest is None:
            return self.factors.shape, None
        return self.factors.shape, self.interest.shape


class Stack(Family):
    """Members of one shape. Each field of theirs is held as an array whose first axis runs over the members."""

    def __init__(self, members: Sequence[StackMember]) -> None:
        self.members = members
        self.factors = np.array([member.factors for member in members])
        self.priors = np.array([member.prior for member in members])
        self.interests = np.array([member.interest for member in members])
        self.multipliers = np.array([member.multiplier for member in members])
        self.constants = np.array([member.constant for member in members])
        self.of_traces = members[0].interest is not None
        _, self.size, self.responses, self.width = self.factors.shape
        self._last: tuple[bytes, Array | None] = (b"", None)

    def _rows(self, members: Array | slice, candidates: Array | slice) -> Array:
        """For each of some members, the (k r, m) observations of k candidates."""
        factors = self.factors[members][:, candidates]
        return factors.reshape(len(factors), -1, self.width)

    def roots(self, weights: Array) -> Array | None:
        """Upper triangular R with R R' = M^-1 for every model; None if one is singular."""
        # Solvers ask for the value and both derivatives at the same weights.
        key = weights.tobytes()
        last_key, roots = self._last
        if key != last_key:
            roots = self._new_roots(weights)
            self._last = (key, roots)
        return roots

    def _new_roots(self, weights: Array) -> Array | None:
        """With the Cholesky factorisation M = L L', the root R is the transpose of L^-1."""
        support = np.flatnonzero(weights)
        rows = self._rows(_ALL, support)
        row_weights = np.repeat(weights[support], self.responses)
        matrices = (rows.mT * row_weights) @ rows + self.priors
        try:
            lower = np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            return None
        # Rounding can let a singular matrix through, with a tiny pivot.
        pivots = _diagonals(lower) ** 2
        if not (pivots > SINGULAR_PIVOT * _diagonals(matrices)).all():
            return None
        return np.linalg.inv(lower).mT

    def _directions(self, roots: Array, members: Array | slice) -> Array:
        """D for some members, from the roots of all."""
        chosen = roots[members]
        if self.of_traces:
            return chosen @ (chosen.mT @ self.interests[members])
        return chosen

    def values(self, weights: Array) -> Array:
        """The value of every member. If one model is singular, all count as infinite."""
        roots = self.roots(weights)
        if roots is None:
            return np.full(len(self.members), np.inf)
        if self.of_traces:
            traces = ((roots.mT @ self.interests) ** 2).sum(axis=(1, 2))
            return self.multipliers * traces + self.constants
        # -log det M = 2 log det R, and R is triangular.
        log_det_roots = np.log(_diagonals(roots)).sum(axis=1)
        return self.multipliers * 2 * log_det_roots + self.constants

    def slopes(self, weights: Array, members: Array | slice, columns: Array | slice) -> Array:
        """The gradients of some members in some weights, one to a row. The values must be finite."""
        roots = np.asarray(self.roots(weights))
        products = self._rows(members, columns) @ self._directions(roots, members)
        # All the entries of one candidate's F_i D go into one row.
        products = products.reshape(len(products), -1, self.responses * products.shape[2])
        sensitivities = np.einsum("knj,knj->kn", products, products)
        return -self.multipliers[members, None] * sensitivities

    def gradient_of_sum(self, weights: Array) -> Array:
        """The (N,) gradient of the sum of all members. The values must be finite."""
        block_size = _BLOCK_ENTRIES // self.factors[0].size
        block_sums = []
        for block in blocks(len(self.members), block_size):
            block_sums.append(self.slopes(weights, block, _ALL).sum(axis=0))
        return np.sum(block_sums, axis=0)

    def hessian_of_sum(self, weights: Array, indices: Array) -> Array:
        """A block of the Hessian of the sum of all members. The values must be finite."""
        roots = np.asarray(self.roots(weights))
        count = len(indices)
        coefficients = self.multipliers
        if self.of_traces:
            coefficients = 2 * coefficients

        hessian = np.zeros((count, count))
        block_size = _BLOCK_ENTRIES // max(count * self.width**2, 1)
        for block in blocks(len(self.members), block_size):
            rows = self._rows(block, indices)
            left = rows @ roots[block]
            left *= np.sqrt(coefficients[block, None, None])
            right = rows @ self._directions(roots, block)
            by_candidate = (len(rows), count, self.responses, -1)
            # Row i gets the entries of E_i for all these models, so one product also sums over the models.
            entries = np.einsum("knri,knrj->nkij", left.reshape(by_candidate), right.reshape(by_candidate))
            entries = entries.reshape(count, -1)
            hessian += entries @ entries.T
        return hessian

    def mixture(self, members: Array, shares: Array) -> Criterion:
        scaled = []
        for position, share in zip(members, shares, strict=True):
            member = self.members[position]
            scaled.append(member._replace(multiplier=share * member.multiplier, constant=share * member.constant))
        return Stacked(Stack(scaled))


def _diagonals(matrices: Array) -> Array:
    return np.einsum("kii->ki", matrices)


class Stacked(Criterion):
    """The sum of a stack, for solvers.

    `whole` is the same sum of separate criteria. It supplies what a stack lacks: the conic form, seeds and transfers.
    A mixture has none, as Newton's method asks it only for values and derivatives.
    """

    def __init__(self, stack: Stack, whole: Criterion | None = None) -> None:
        self.stack = stack
        self.size = stack.size
        self._whole = whole
        self.traits = Traits(derivatives=2) if whole is None else whole.traits

    def _separate(self) -> Criterion:
        if self._whole is None:
            raise NotImplementedError("A mixture of a stack has only values and derivatives.")
        return self._whole

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self._separate().expression(w)

    def value(self, weights: ArrayLike) -> float:
        return float(self.stack.values(self._vector(weights)).sum())

    def gradient(self, weights: ArrayLike) -> Array | None:
        vector = self._vector(weights)
        if self.stack.roots(vector) is None:
            return None
        return self.stack.gradient_of_sum(vector)

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        vector = self._vector(weights)
        if self.stack.roots(vector) is None:
            return None
        return self.stack.hessian_of_sum(vector, indices)

    def tolerance_scale(self, weights: Array) -> float:
        """As for the separate criteria: a trace has its value as its scale, and a logarithm has 1."""
        if self.stack.of_traces:
            scales = self.stack.values(weights) - self.stack.constants
        else:
            scales = self.stack.multipliers
        return float(scales.sum())

    def seed_candidates(self) -> Array | None:
        return self._separate().seed_candidates()

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        return self._separate().transfer_values(weights, sources, targets, amounts)
