"""What the functions of an information matrix share."""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_number
from ..._support.cvxpy_internals import partial_optimize
from ..._support.linalg import row_squares
from ..._support.overrides import overrides
from ...errors import InputError, SolverError
from .._base import NARROW, Criterion, Traits, is_whole, recomputed
from ._information import SINGULAR, Information
from ._linear_model import LinearModel
from ._second_order import WANTED

_CONIC_LIMIT = 5e8  # Entries of the one matrix in a conic form: 4 GB.


def minimum_over(
    objective: cp.Expression, matrix: cp.Expression, inner: list[cp.Variable], *more: cp.Constraint
) -> cp.Expression:
    """The minimum over `inner`, with `matrix` positive semidefinite, as an expression of the rest."""
    # CVXPY finds the cones of a nested problem by its atoms, so `matrix >> 0` would be missed.
    constraints = [cp.lambda_min((matrix + matrix.T) / 2) >= 0, *more]
    return partial_optimize(cp.Problem(cp.Minimize(objective), constraints), inner, solver=cp.CLARABEL)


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
    def _conic(self, matrix: cp.Expression, interest: Array) -> cp.Expression:
        """The conic form, from M and K in a basis where M is near the identity."""

    def _cones(self, information: Information, interest: Array, w: cp.Expression) -> cp.Expression | None:
        """The form in second-order cones, if there is one."""
        return None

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

    def _guide(self) -> Criterion | None:
        return None

    def _as(self, kind: type["OfInformation"], interest: Array, **more: Any) -> Criterion:
        """A criterion of another kind on the same information."""
        other = kind.__new__(kind)
        shared = ("model", "n", "size", "_points", "_information", "_basis", "_width", "_parameters")
        vars(other).update(
            {name: getattr(self, name) for name in shared}, _interest=interest, _count=self._count, **more
        )
        return other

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
            guide=self._guide(),
        )

    def expression(self, w: cp.Expression) -> cp.Expression:
        if self.size * self._width**2 > _CONIC_LIMIT:
            raise SolverError(
                f"The conic form of {self!r} has {self.size} x {self._width}^2 entries, too many to store. "
                "Use the criterion itself, as in `criterion <= limit`, with the default solver."
            )
        information, turn = self._information.balanced()
        if WANTED.get() and (form := self._cones(information, turn.T @ self._interest, self._variable(w))) is not None:
            return form
        entries = cp.reshape(information.outer_products() @ self._variable(w), turn.shape, order="F")
        return self._conic(entries + information.prior, turn.T @ self._interest)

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
        if is_whole(indices, base, unit):
            return self
        clone = copy.copy(self)
        vars(clone).pop("traits", None)
        clone._information, clone.size = self._information.restricted(indices, base, unit), len(indices)
        clone._points = None if self._points is None else self._points[indices]
        return clone


class Smooth(OfInformation):
    """A twice differentiable one."""

    _derivatives = 2

    @abstractmethod
    def _bends(self, variances: Array) -> tuple[Array, Array | None]:
        """With M = I and K K' = diag(variances), a change E of M has the second derivative sum_ij B_ij E_ij^2.

        Returns B, and a matrix that takes the place of its diagonal if the E_ii are coupled.
        """

    def _features(self, root: Array, indices: Array) -> Array:
        """R with R R' the Hessian."""
        axes, sizes, _ = np.linalg.svd(root.T @ self._interest)
        bends, coupling = self._bends(np.r_[sizes, np.zeros(len(axes) - len(sizes))] ** 2)
        first, second = np.triu_indices(len(axes), 1)
        pairs, own = np.flatnonzero(first < len(sizes)), np.arange(len(sizes))
        first, second = np.r_[own, first[pairs]], np.r_[own, second[pairs]]
        features = self._information.features(indices, root @ axes, first, second)
        if coupling is not None:
            values, vectors = np.linalg.eigh(coupling[: len(own), : len(own)])
            features[:, own], bends[own, own] = features[:, own] @ (vectors * np.sqrt(np.maximum(values, 0))), 1
        features *= np.sqrt(bends[first, second] * (1 + (first != second)))
        return features

    def _curvature(self, root: Array, indices: Array) -> Array:
        features = self._features(root, indices)
        return features @ features.T

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        return None if (root := self._root(weights)) is None else self._curvature(root, indices)

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Array, Array] | None:
        count = min(self._interest.shape)
        if count * (2 * self._width - count + 1) / 2 > NARROW * len(indices):
            return None
        return (
            None if (root := self._root(weights)) is None else (np.zeros(len(indices)), self._features(root, indices))
        )

    traits, restricted_to = OfInformation.traits, OfInformation.restricted_to


class Exchangeable(Smooth):
    """One with a formula for exchanges."""

    @abstractmethod
    def _changes(self, root: Array, sources: Array, targets: Array, amounts: Array) -> tuple[Array, Array]:
        """For the arguments of `Information.exchanges`: the ratios of the determinants, and the changes of value."""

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


def scaled_expression(criterion: Criterion, base: Array, unit: Array, v: cp.Expression) -> cp.Expression | None:
    """The conic form at base + unit * v, if the criterion has one that is well scaled whatever those are."""
    if not isinstance(criterion, OfInformation) or not overrides(type(criterion), Criterion, "restricted_to"):
        return None
    return criterion.restricted_to(np.arange(len(base)), base, unit).expression(v)
