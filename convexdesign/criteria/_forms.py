"""What `Criterion.algebraic_form` may return.

Newton's method takes a criterion with kinks as a maximum or as an eigenvalue. Many log determinants or traces of one
shape are evaluated together.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._support.checks import Array
from .information._formulas import information_at

if TYPE_CHECKING:
    from ._base import Criterion

# Members within this share of the largest value are tied with it, up to rounding.
_TIED_WITH_WORST = 1e-9


class MaximumForm(ABC):
    """max_k f_k(w), for K convex members f_k with two derivatives. An argument `members` lists some positions k."""

    @abstractmethod
    def values(self, weights: Array) -> Array:
        """The (K,) values of the members. If one is infinite, all may be given as infinite."""

    @abstractmethod
    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        """The gradients of some members in the weights at `columns`, one to a row. The values are finite."""

    @abstractmethod
    def mixture(self, members: Array, shares: Array) -> "Criterion":
        """The sum of some members with these positive factors, as a criterion with a `hessian`."""

    def guess(self, weights: Array, values: Array) -> Array:
        """Shares for all members that may be the least favourable, if these weights are nearly optimal.

        The members that tie for the largest value get equal shares. If they outnumber the weights, one gets all.
        """
        largest = values.max()
        tied = values >= largest - _TIED_WITH_WORST * abs(largest)
        if tied.sum() <= len(weights):
            return tied / tied.sum()
        shares = np.zeros(len(values))
        shares[values.argmax()] = 1.0
        return shares


@dataclass(frozen=True, kw_only=True, eq=False)
class _MatrixForm:
    """A function of M = sum_i w_i F_i' F_i + prior."""

    factors: Array  # F, (N, r, m)
    prior: Array  # (m, m)

    def matrix(self, weights: Array) -> Array:
        """M at (N,) weights."""
        return information_at(self.factors, weights) + self.prior


@dataclass(frozen=True, kw_only=True, eq=False)
class EigenvalueForm(_MatrixForm):
    """The least t at which M + t * direction is positive semidefinite, for M = sum_i w_i F_i' F_i + prior.

    `factors` holds the F_i, (N, r, m). `prior` and the positive definite `direction` are (m, m). With the identity as
    the direction, this is -lambda_min(M). Choose a basis in which equal weights give an M near the identity.
    """

    direction: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class CovarianceForm(_MatrixForm):
    """multiplier * tr(C) + constant, or if `logarithmic`, multiplier * log det(C) + constant.

    C = K' M^-1 K is a covariance under the information M = sum_i w_i F_i' F_i + prior. `factors` holds the F_i,
    (N, r, m), and `prior` is (m, m). `interest` is K, (m, k), and by default the identity. The multiplier is positive.
    Choose a basis in which equal weights give an M near the identity.
    """

    logarithmic: bool
    interest: Array | None = None
    multiplier: float = 1.0
    constant: float = 0.0


Form: TypeAlias = MaximumForm | EigenvalueForm | CovarianceForm


def suits_newton(criterion: "Criterion") -> bool:
    """Whether Newton's method can take this criterion without its conic form."""
    # A user's class may hold data of its own under the name `traits`.
    if getattr(criterion.traits, "derivatives", 0) == 2:
        return True
    return isinstance(criterion.algebraic_form(), MaximumForm | EigenvalueForm)
