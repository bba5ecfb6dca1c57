"""Trend functions, in a basis that does not depend on the units or origin of the coordinates."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ..._support.linalg import forward, independent_rows, triangle_of
from ...errors import InputError
from ...space import as_points

POLYNOMIALS = ("constant", "linear", "quadratic")

# What messages call the user's `functions`, which are evaluated as a trend is.
FUNCTIONS = "the argument functions"

# A name in POLYNOMIALS, a function from (n, d) points to (n, p) values, or None for a known mean of zero.
TrendSpec = str | Callable[[Array], ArrayLike] | None

# A coordinate whose range is below this share of its size varies by rounding alone, which scaling must not blow up.
_CONSTANT_COORDINATE = 1e-13

# A basis has values of order 1, so values that are all below this are what rounding has left of zeros.
_VANISHING_VALUE = 1e-10


def regressors(trend: TrendSpec, x: Array, name: str = "the trend") -> Array:
    """The (n, p) trend functions at (n, d) points, as the user wrote them. Messages call a function `name`."""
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

    degree = POLYNOMIALS.index(trend)
    terms = [np.ones((len(x), 1))]
    if degree >= 1:
        terms.append(x)
    if degree == 2:
        first_axes, second_axes = np.triu_indices(x.shape[1])
        terms.append(x[:, first_axes] * x[:, second_axes])
    return np.hstack(terms)


class Basis:
    """The span of a trend, as functions of order 1 on the `reference` points.

    Kriging depends on a trend only through its span, so any basis will do. Called on (n, d) points x, this one gives
    the (n, size) values g((x - centre) / spread) @ mixing, where g are the trend's own functions. A polynomial spans
    the same after a shift and a scaling of the points. A user's function may not, so only its values are scaled.
    """

    def __init__(self, trend: TrendSpec, reference: Array) -> None:
        self._trend = trend
        self._argument_columns: Array | slice = slice(None)
        self._centre: Array | float = 0.0
        self._spread: Array | float = 1.0
        if isinstance(trend, str) and len(reference):
            centre = reference.mean(axis=0)
            extent = np.ptp(reference, axis=0)
            varies = extent > _CONSTANT_COORDINATE * np.abs(centre)
            self._centre = centre
            self._spread = np.where(varies, extent, 1 + np.abs(centre))

        values = self._unmixed(reference)
        if callable(trend):
            sizes = np.abs(values).max(axis=0, initial=0)
            self._mixing = np.diag(1 / np.where(sizes > 0, sizes, 1.0))
        else:
            self._mixing = np.eye(values.shape[1])

    @property
    def size(self) -> int:
        """The number of functions."""
        return self._mixing.shape[1]

    def _unmixed(self, x: Array) -> Array:
        arguments = (x[:, self._argument_columns] - self._centre) / self._spread
        return regressors(self._trend, arguments)

    def __call__(self, x: Array) -> Array:
        if not len(x):
            return np.zeros((0, self.size))
        return self._unmixed(x) @ self._mixing

    def mixed(self, matrix: Array) -> "Basis":
        """The combinations of these functions that the columns of `matrix` give."""
        clone = copy.copy(self)
        clone._mixing = self._mixing @ matrix
        return clone

    def reading(self, columns: list[int]) -> "Basis":
        """These functions, for points that hold their arguments in these columns."""
        clone = copy.copy(self)
        clone._argument_columns = np.asarray(columns)[self._argument_columns]
        return clone

    def rank(self, x: Array) -> int:
        """How many of the trend's coefficients the values at these points determine."""
        values = self(x)
        if np.abs(values).max(initial=0) > _VANISHING_VALUE:
            return len(independent_rows(values))
        return 0

    def require(self, x: Array, what: str) -> None:
        """Refuse points, which the message calls `what`, unless they determine every coefficient."""
        rank = self.rank(x)
        if rank < self.size:
            raise InputError(
                f"The {len(x)} {what} cannot identify the trend: it has {self.size} unknown coefficient(s) "
                f"and they determine {rank}. Add points that differ in every trend function (not all on one "
                "line, say), or use a simpler trend."
            )

    def orthonormal(self, x: Array, weights: Array, what: str) -> "Basis":
        """A basis of the same span that is orthonormal under these weights on the points."""
        self.require(x[weights > 0], what)
        # If sqrt(W) G = Q R, then G inv(R) is orthonormal under W.
        triangle = triangle_of(np.sqrt(weights)[:, None] * self(x))
        inverse = forward(triangle.T, np.eye(self.size)).T
        return self.mixed(inverse)


def as_basis(trend: TrendSpec, reference: Array) -> Basis:
    """The trend as a `Basis` of order 1 on the `reference` points, unless it is one already."""
    if isinstance(trend, Basis):
        # Rescaling would blow up a function that vanishes on the points up to rounding.
        return trend
    return Basis(trend, reference)
