"""Trend functions, in a basis that does not depend on the units or origin of the coordinates."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ..._support.linalg import forward, independent_rows, triangle_of
from ...errors import InputError
from ...space import as_points

POLYNOMIALS = ("constant", "linear", "quadratic")
FUNCTIONS = "the argument functions"
TrendSpec = str | Callable[[Array], ArrayLike] | None


def regressors(trend: TrendSpec, x: Array, name: str = "the trend") -> Array:
    """The (n, p) trend functions as the user wrote them."""
    if trend is None:
        return np.zeros((len(x), 0))
    if callable(trend):
        values = as_points(trend(x), f"{name}'s result", empty=True)
        if len(values) != len(x):
            raise InputError(
                f"{name.capitalize()} returned shape {values.shape} for {len(x)} points; it must return one row per "
                "point and one column per function, as np.column_stack does."
            )
        return values
    first, second = np.triu_indices(x.shape[1] if trend == "quadratic" else 0)
    terms = [np.ones((len(x), 1)), x, x[:, first] * x[:, second]]
    return np.hstack(terms[: POLYNOMIALS.index(trend) + 1])


class Basis:
    """The span of a trend, as functions of order 1 on the `reference` points."""

    def __init__(self, trend: TrendSpec, reference: Array) -> None:
        self._trend = trend
        self._order: Array | slice = slice(None)
        self._centre: Any = 0.0
        self._spread: Any = 1.0
        if isinstance(trend, str) and len(reference):
            self._centre, spread = reference.mean(axis=0), np.ptp(reference, axis=0)
            self._spread = np.where(spread > 1e-13 * np.abs(self._centre), spread, 1 + np.abs(self._centre))
        sizes = np.abs(self._raw(reference)).max(axis=0, initial=0)
        self._mixing = np.diag(1 / np.where(callable(trend) & (sizes > 0), sizes, 1.0))

    @property
    def size(self) -> int:
        return self._mixing.shape[1]

    def _raw(self, x: Array) -> Array:
        return regressors(self._trend, (x[:, self._order] - self._centre) / self._spread)

    def __call__(self, x: Array) -> Array:
        return self._raw(x) @ self._mixing if len(x) else np.zeros((0, self.size))

    def mixed(self, matrix: Array) -> "Basis":
        clone = copy.copy(self)
        clone._mixing = self._mixing @ matrix
        return clone

    def reading(self, columns: list[int]) -> "Basis":
        """These functions, for points that hold their arguments in these columns."""
        clone = copy.copy(self)
        clone._order = np.asarray(columns)[self._order]
        return clone

    def rank(self, x: Array) -> int:
        values = self(x)
        return len(independent_rows(values)) if np.abs(values).max(initial=0) > 1e-10 else 0

    def require(self, x: Array, what: str) -> None:
        if (rank := self.rank(x)) < self.size:
            raise InputError(
                f"The {len(x)} {what} cannot identify the trend: it has {self.size} unknown coefficient(s) "
                f"and they determine {rank}. Add points that differ in every trend function (not all on one "
                "line, say), or use a simpler trend."
            )

    def orthonormal(self, x: Array, weights: Array, what: str) -> "Basis":
        self.require(x[weights > 0], what)
        root = triangle_of(np.sqrt(weights)[:, None] * self(x)).T
        return self.mixed(forward(root, np.eye(self.size)).T)


def as_basis(trend: TrendSpec, reference: Array) -> Basis:
    # A basis is never rescaled: that would blow up a function that vanishes on the points up to rounding.
    return trend if isinstance(trend, Basis) else Basis(trend, reference)
