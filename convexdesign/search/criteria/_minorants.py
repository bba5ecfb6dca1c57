"""Convex functions below sums, maxima and grouped criteria, made from those below their parts."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ...criteria import Traits
from .._criterion import Minorant, is_quadratic

# In a maximum, a part that is lower by this share of the scale has 1 / e of the leader's weight in the mixture.
_SOFTNESS = 3e-3


def _hessian_of(minorant: Minorant, counts: Array, columns: Array) -> Array | None:
    """A minorant need not have a Hessian."""
    hessian = getattr(minorant, "hessian", None)
    return None if hessian is None else hessian(counts, columns)


class MinorantSum:
    """constant + sum_k factors[k] parts[k](counts), for positive factors."""

    def __init__(self, parts: Sequence[Minorant], factors: Array, constant: float) -> None:
        self.parts = parts
        self.factors = factors
        self.constant = constant
        self.traits = Traits(quadratic=all(map(is_quadratic, parts)))

    def value(self, counts: Array) -> float:
        return float(self.factors @ [part.value(counts) for part in self.parts] + self.constant)

    def gradient(self, counts: Array) -> Array | None:
        return _weighted_sum(self.factors, [part.gradient(counts) for part in self.parts])

    def hessian(self, counts: Array, columns: Array) -> Array | None:
        return _weighted_sum(self.factors, [_hessian_of(part, counts, columns) for part in self.parts])


def _weighted_sum(factors: Array, arrays: Sequence[Array | None]) -> Array | None:
    if any(array is None for array in arrays):
        return None
    return np.tensordot(factors, np.array(arrays), 1)


class MinorantMixture:
    """Below the maximum of some parts: their mean, with weights that favour those that are largest at the counts.

    Every mean of the parts is below their maximum. The value and the gradient at given counts are those of one such
    mean, so their tangent is below it too, and bounds rest on tangents alone. A tangent of the leading part alone
    would prove little where two parts cross, which is where the optimum usually lies.
    """

    def __init__(self, parts: Sequence[Minorant]) -> None:
        self.parts = parts

    def _mixture(self, counts: Array) -> tuple[Array, Array, float]:
        """The parts' values, their weights, and the difference in value over which a weight falls by a factor e."""
        values = np.array([part.value(counts) for part in self.parts])
        if not np.isfinite(values).all():
            return values, np.full(len(values), 1 / len(values)), 1.0
        softness = _SOFTNESS * abs(values.max()) or 1.0
        weights = np.exp((values - values.max()) / softness)
        return values, weights / weights.sum(), softness

    def value(self, counts: Array) -> float:
        values, weights, _ = self._mixture(counts)
        return float(weights @ values)

    def gradient(self, counts: Array) -> Array | None:
        _, weights, _ = self._mixture(counts)
        return _weighted_sum(weights, [part.gradient(counts) for part in self.parts])

    def hessian(self, counts: Array, columns: Array) -> Array | None:
        """That of the soft maximum, whose gradient is the same: it also bends where the parts cross."""
        _, weights, softness = self._mixture(counts)
        mean_hessian = _weighted_sum(weights, [_hessian_of(part, counts, columns) for part in self.parts])
        if mean_hessian is None:
            return None
        slopes = np.array([np.asarray(part.gradient(counts))[columns] for part in self.parts])
        deviations = slopes - weights @ slopes
        return mean_hessian + (deviations.T * weights) @ deviations / softness


class MinorantOfGroups:
    """A minorant of the counts of members, as a function of the counts of their groups. Member i is in `owners[i]`."""

    def __init__(self, minorant: Minorant, owners: Array, group_count: int) -> None:
        self.minorant = minorant
        self.owners = owners
        self.traits = Traits(quadratic=is_quadratic(minorant))
        self.membership = sparse.csr_array(
            (np.ones(len(owners)), (np.arange(len(owners)), owners)), (len(owners), group_count)
        )

    def value(self, counts: Array) -> float:
        return self.minorant.value(counts[self.owners])

    def gradient(self, counts: Array) -> Array | None:
        slope = self.minorant.gradient(counts[self.owners])
        return None if slope is None else slope @ self.membership

    def hessian(self, counts: Array, columns: Array) -> Array | None:
        members = np.flatnonzero(np.isin(self.owners, columns))
        hessian = _hessian_of(self.minorant, counts[self.owners], members)
        if hessian is None:
            return None
        membership = self.membership[members][:, columns]
        return membership.T @ (hessian @ membership)
