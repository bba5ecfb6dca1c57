"""Many small models at once: their determinants or traces in batches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ..._support.linalg import blocks
from .._base import Criterion, Traits
from .._pieces import Family

FEWEST = 8  # Fewer models gain nothing from a batch.
_BATCH = 2**19  # Numbers in the temporaries of one batch.
_SINGULAR = 1e-13  # A pivot that is this share of its diagonal entry is rounding.


class Member(NamedTuple):
    """factor * tr(K' M^-1 K) + constant, or without K, factor * -log det M + constant."""

    factors: Array
    prior: Array
    interest: Array | None
    factor: float = 1.0
    constant: float = 0.0

    @property
    def shape(self) -> tuple[Any, ...]:
        return self.factors.shape, None if self.interest is None else self.interest.shape


class Stack(Family):
    def __init__(self, members: Sequence[Member]) -> None:
        self.members = members
        self.factors, self.prior, self.interest, self.factor, self.constant = map(np.array, zip(*members, strict=True))
        self.traces, self.width = members[0].interest is not None, self.factors.shape[-1]
        self._last: tuple[bytes, Array | None] = (b"", None)

    def _rows(self, members: Array | slice, columns: Array | slice) -> Array:
        factors = self.factors[members][:, columns]
        return factors.reshape(len(factors), -1, self.width)

    def roots(self, weights: Array) -> Array | None:
        """Upper triangular R with R R' = M^-1 for every model; None if one is singular."""
        if self._last[0] != weights.tobytes():
            rows = self._rows(slice(None), used := np.flatnonzero(weights))
            matrices = (rows.mT * np.repeat(weights[used], self.factors.shape[2])) @ rows + self.prior
            try:
                lower = np.linalg.cholesky(matrices)
                regular = (np.einsum("kii->ki", lower) ** 2 > _SINGULAR * np.einsum("kii->ki", matrices)).all()
            except np.linalg.LinAlgError:
                regular = False
            self._last = weights.tobytes(), np.linalg.inv(lower).mT if regular else None
        return self._last[1]

    def _directions(self, roots: Array, members: Array | slice) -> Array:
        own = roots[members]
        return own @ (own.mT @ self.interest[members]) if self.traces else own

    def values(self, weights: Array) -> Array:
        if (roots := self.roots(weights)) is None:
            return np.full(len(self.factor), np.inf)
        if self.traces:
            return self.factor * ((roots.mT @ self.interest) ** 2).sum(axis=(1, 2)) + self.constant
        return self.factor * 2 * np.log(np.einsum("kii->ki", roots)).sum(axis=1) + self.constant

    def slopes(self, weights: Array, members: Array | slice, columns: Array | slice) -> Array:
        pulled = self._rows(members, columns) @ self._directions(np.asarray(self.roots(weights)), members)
        pulled = pulled.reshape(len(pulled), -1, self.factors.shape[2] * pulled.shape[2])
        return -self.factor[members, None] * np.einsum("knj,knj->kn", pulled, pulled)

    def curvature(self, weights: Array, indices: Array) -> Array:
        """The Hessian of the sum."""
        roots, out, rank = np.asarray(self.roots(weights)), np.zeros((len(indices),) * 2), self.factors.shape[2]
        for part in blocks(len(roots), _BATCH // max(len(indices) * self.width**2, 1)):
            rows = self._rows(part, indices)
            left, right = (rows @ one for one in (roots[part], self._directions(roots, part)))
            left *= np.sqrt((1 + self.traces) * self.factor[part, None, None])
            left, right = (one.reshape(len(one), len(indices), rank, -1) for one in (left, right))
            features = np.einsum("knri,knrj->nkij", left, right).reshape(len(indices), -1)
            out += features @ features.T
        return out

    def mixture(self, members: Array, shares: Array) -> Criterion:
        chosen = zip((self.members[k] for k in members), shares, strict=True)
        return Stacked(Stack([one._replace(factor=s * one.factor, constant=s * one.constant) for one, s in chosen]))


class Stacked(Criterion):
    """The sum of a stack, for solvers. It stands for the criterion `whole`, which has the forms that it lacks."""

    def __init__(self, stack: Stack, whole: Any = None) -> None:
        self.stack, self.whole, self.size = stack, whole, stack.factors.shape[1]
        self.traits = Traits(derivatives=2) if whole is None else whole.traits

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self.whole.expression(w)

    def value(self, weights: ArrayLike) -> float:
        return float(self.stack.values(self._vector(weights)).sum())

    def gradient(self, weights: ArrayLike) -> Array | None:
        if self.stack.roots(vector := self._vector(weights)) is None:
            return None
        parts = blocks(len(self.stack.factor), _BATCH // self.stack.factors[0].size)
        return np.sum([self.stack.slopes(vector, part, slice(None)).sum(axis=0) for part in parts], axis=0)

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        return (
            None if self.stack.roots(vector := self._vector(weights)) is None else self.stack.curvature(vector, indices)
        )

    def tolerance_scale(self, weights: Array) -> float:
        stack = self.stack
        return float((stack.values(weights) - stack.constant if stack.traces else stack.factor).sum())

    def seed_candidates(self) -> Array | None:
        return self.whole.seed_candidates()

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        return self.whole.transfer_values(weights, sources, targets, amounts)
