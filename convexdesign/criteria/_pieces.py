"""The two forms in which Newton's method takes a criterion that is not smooth: a maximum, and an eigenvalue."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._base import Criterion
from .information._information import Information

# Members within this share of the largest value are tied with it, up to rounding.
_TIED_WITH_WORST = 1e-9


class Family(ABC):
    """max_k f_k(w), for smooth criteria f_k. An argument `members` lists some of the positions k."""

    @abstractmethod
    def values(self, weights: Array) -> Array:
        """The value of every member."""

    @abstractmethod
    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        """The gradients of some members in the weights at `columns`, one to a row."""

    @abstractmethod
    def mixture(self, members: Array, shares: Array) -> Criterion:
        """The sum of some members with these factors, as a criterion."""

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


class Eigenvalue(NamedTuple):
    """The least t at which the information matrix plus t * `direction`, (m, m), is positive semidefinite."""

    information: Information
    direction: Array
