"""Many small models at once: their determinants or traces, by NumPy's batched linear algebra.

A Bayesian or maximin design has a criterion for each of many guesses of the parameters. One by one, the time would go
into Python's calls. The formulas are those of `_formulas.py`.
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
from ._exchanges import observation_rows
from ._formulas import DeterminantFormulas, Formulas, TraceFormulas, information_matrices, inverse_roots, sensitivities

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

    def _formulas(self, members: Array | slice) -> Formulas:
        if self.of_traces:
            return TraceFormulas(self.interests[members])
        return DeterminantFormulas()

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
        support = np.flatnonzero(weights)
        matrices = information_matrices(self.factors[:, support], weights[support]) + self.priors
        roots, regular = inverse_roots(matrices)
        return roots if regular.all() else None

    def values(self, weights: Array) -> Array:
        """The value of every member. If one model is singular, all count as infinite."""
        roots = self.roots(weights)
        if roots is None:
            return np.full(len(self.members), np.inf)
        return self.multipliers * self._formulas(_ALL).values(roots) + self.constants

    def slopes(self, weights: Array, members: Array | slice, columns: Array | slice) -> Array:
        """The gradients of some members in some weights, one to a row. The values must be finite."""
        roots = np.asarray(self.roots(weights))
        directions = self._formulas(members).directions(roots[members])
        return -self.multipliers[members, None] * sensitivities(self.factors[members][:, columns], directions)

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
        hessian = np.zeros((count, count))
        block_size = _BLOCK_ENTRIES // max(count * self.width**2, 1)
        for block in blocks(len(self.members), block_size):
            rows = observation_rows(self.factors[block][:, indices])
            left_side, right_side = self._formulas(block).hessian_sides(roots[block])
            left = rows @ left_side
            left *= np.sqrt(self.multipliers[block, None, None])
            right = rows @ right_side
            by_candidate = (len(rows), count, self.responses, -1)
            # Row i gets the entries of A' F_i' F_i B for all these models, so one product also sums over the models.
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
