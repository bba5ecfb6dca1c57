"""What the functions of an information matrix share."""

import copy
from abc import abstractmethod
from functools import cached_property

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize
from numpy.typing import ArrayLike

from .._checks import Array, as_number
from .._linalg import row_squares
from ..errors import InputError
from ..models import SINGULAR, Information, LinearModel
from ._base import Criterion, Traits, recomputed


def minimum_over(objective: cp.Expression, matrix: cp.Expression, inner: cp.Variable) -> cp.Expression:
    """The minimum over `inner`, with `matrix` positive semidefinite, as an expression of the rest."""
    # CVXPY finds the cones of a nested problem by its atoms, so `matrix >> 0` would be missed.
    constraint = cp.lambda_min((matrix + matrix.T) / 2) >= 0
    return partial_optimize(cp.Problem(cp.Minimize(objective), [constraint]), [inner], solver=cp.CLARABEL)


class OfInformation(Criterion):
    """A function of K' M^-1 K: the covariance of some functions K of the parameters, under the information M.

    A subclass gives that function and its gradient from a root R of M^-1, and its conic form from M.
    """

    size: int
    _derivatives = 0
    _floor: float | None = None
    _interest: Array  # K, in the whitened basis.
    _count: int  # The rank of K.

    def __init__(self, model: LinearModel | ArrayLike, n: float) -> None:
        self.model = model if isinstance(model, LinearModel) else LinearModel(model)
        self.n, self.size, self._points = as_number(n, "n"), len(self.model.noise), self.model.points
        self._information, self._basis = Information.whitened(self.model, self.n)
        self._width, self._parameters = self._information.width, len(self._basis.units)

    @abstractmethod
    def _value(self, root: Array) -> float: ...

    @abstractmethod
    def _directions(self, root: Array) -> Array:
        """D such that the derivative in the weight of a candidate F is -|F D|^2."""

    @abstractmethod
    def _conic(self, matrix: cp.Expression) -> cp.Expression: ...

    def _functions(self, rows: Array) -> Array:
        """Linear functions of the parameters, one per row, as columns in the whitened basis."""
        scaled, axes = rows / self._basis.units, self._basis.axes
        if (row_squares(scaled - scaled @ axes @ axes.T) > 1e-14 * row_squares(scaled)).any():
            raise InputError(
                f"The candidates determine only {self._width} of the {self._parameters} parameters, so "
                f"{type(self).__name__} is not defined. Drop dependent regressors, add candidates, or give a prior."
            )
        if not rows.any():
            raise InputError(f"The linear functions of {type(self).__name__} are all zero; give at least one.")
        return (rows @ self._basis.matrix).T

    def _root(self, weights: ArrayLike) -> Array | None:
        return self._information.inverse_root(self._vector(weights), self._interest)

    def _conic_entries(self) -> float:
        return self.size * self._width**2 + (self._width * (2 * self._width + 1)) ** 2 / 4

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            derivatives=self._derivatives,
            subgradient=not self._derivatives,
            decreasing=True,
            singular_optimum=self._count < self._width and bool(np.linalg.eigvalsh(self._information.prior)[0] < 1e-9),
            floor=self._floor,
            points=self._points,
            conic_entries=self._conic_entries(),
            planned_runs=(self.n,) * bool(self.model.prior_precision.any()),
        )

    def expression(self, w: cp.Expression) -> cp.Expression:
        prior = self._information.prior
        entries = self._information.outer_products() @ self._variable(w)
        return self._conic(cp.reshape(entries, prior.shape, order="F") + prior)

    def value(self, weights: ArrayLike) -> float:
        return np.inf if (root := self._root(weights)) is None else self._value(root)

    def gradient(self, weights: ArrayLike) -> Array | None:
        if (root := self._root(weights)) is None:
            return None
        slope = self._information.sensitivities(self._directions(root))
        return np.negative(slope, out=slope)

    def tolerance_scale(self, weights: Array) -> float:
        return abs(self.value(weights)) or 1.0

    def seed_candidates(self) -> Array:
        return self._information.spanning()

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        clone = copy.copy(self)
        vars(clone).pop("traits", None)
        clone._information, clone.size = self._information.restricted(indices, base, unit), len(indices)
        clone._points = None if self._points is None else self._points[indices]
        return clone


class Smooth(OfInformation):
    """A twice differentiable one, with a formula for exchanges."""

    _derivatives = 2

    @abstractmethod
    def _curvature(self, root: Array, indices: Array) -> Array: ...

    @abstractmethod
    def _changes(self, root: Array, sources: Array, targets: Array, amounts: Array) -> tuple[Array, Array]:
        """For the arguments of `Information.exchanges`: the ratios of the determinants, and the changes of value."""

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        return None if (root := self._root(weights)) is None else self._curvature(root, indices)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        if (root := self._information.inverse_root(weights)) is None:
            return recomputed(self, weights, sources, targets, amounts)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio, table = self._changes(root, sources, targets, amounts)
        table += self._value(root)
        table[singular := ratio <= SINGULAR] = np.inf
        if self.traits.singular_optimum:  # The update formula is 0 / 0 there, but the value may be finite.
            for i, j in np.argwhere(singular):
                table[i, j] = recomputed(self, weights, sources[[i]], targets[[j]], amounts[[i]])[0, 0]
        return table

    traits, restricted_to = OfInformation.traits, OfInformation.restricted_to
