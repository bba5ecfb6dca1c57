"""The interface of convex criteria."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from inspect import getattr_static, isfunction
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_array, as_number, as_vector
from .._support.cvxpy_internals import allow_as_operand
from .._support.overrides import overrides, withdraw_shortcuts
from ..errors import InputError
from ._pieces import Eigenvalue, Family, recorded
from ._probe import probed_derivatives

NEAR_ZERO = 1e-3  # Below this share of its usual size, a value is no longer a yardstick for tolerances.
NARROW = 0.7  # A factor of the Hessian pays if it has fewer columns than this share of its rows.
_AS_OPERAND = {"shape", "ndim", "name", "is_scalar", "is_constant", "is_complex", "is_nonneg", "is_nonpos", "is_zero"}


class _NotAnExpression(InputError, AttributeError):
    """A criterion was handed to one of CVXPY's atoms. As an AttributeError, it lets `hasattr` work."""


class Squares(NamedTuple):
    """The quadratic |matrix @ w - data|^2 + constant."""

    matrix: Any  # Dense or sparse.
    data: Array
    constant: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Traits:
    """What a `Criterion` declares about itself. The defaults promise nothing.

    `derivatives` counts those that exist wherever the value is finite: 1 for `gradient`, 2 with `hessian`. With 0,
    `subgradient` says that `gradient` still gives one. `quadratic`: it has `least_squares`. `unit_mass`: it is convex
    only on weights that sum to 1. `decreasing`: more weight never makes it worse. `singular_optimum`: the optimum
    may lie where the gradient does not exist. No weights give less than `floor`. `points` (N, d) are the candidates'
    places. The conic form holds about `conic_entries` numbers. `planned_runs` lists the numbers of runs against which
    priors are weighed. `guide` is a smooth criterion with a like optimum, which leads searches for this one.
    """

    derivatives: int = 0
    subgradient: bool = False
    quadratic: bool = False
    unit_mass: bool = False
    decreasing: bool = False
    singular_optimum: bool = False
    floor: float | None = None
    points: Array | None = None
    conic_entries: float = 0.0
    planned_runs: tuple[float, ...] = ()
    guide: "Criterion | None" = None


class Criterion(ABC):
    """A convex function of a weight vector, to be minimised. Criteria add, and scale by positive numbers.

    A new criterion sets `size`, the number of weights, and implements `expression` and `value`. With
    `gradient` it gains the equivalence-theorem gap and vertex exchange; with `hessian` too, Newton's method.
    The other methods are shortcuts. A subclass that overrides an inherited `value` or `expression` loses the
    inherited shortcuts, and keeps the inherited derivatives only if they agree with its own values.

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> both = cd.DOptimality(F) + 0.5 * cd.AOptimality(F)
    >>> round(both.value(np.full(5, 0.2)), 4)
    7.5075
    """

    size: int | None = None
    _inherits_gradient = False  # Whether a parent wrote the gradient, for a value that has since been overridden.
    __array_ufunc__ = None  # Makes `numpy_number * criterion` call __rmul__.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        whole = ("traits", "least_squares", "restricted_to")
        shortcuts = {
            "value": (*whole, "efficiency_bound", "transfer_values", "_piece", "_member"),
            "expression": (*whole, "_piece", "_member"),
            "gradient": (*whole, "_piece", "_member"),
            "hessian": (*whole, "hessian_factor", "_piece", "_member"),
        }
        for parent in cls.__bases__:
            if issubclass(parent, Criterion) and overrides(cls, parent, "gradient"):
                cls._inherits_gradient = False
            elif issubclass(parent, Criterion) and overrides(cls, parent, "value"):
                cls._inherits_gradient = "traits" not in vars(cls)
        own: Any = cls
        inherited = getattr_static(cls, "traits")
        if isfunction(vars(cls).get("expression")):
            own.expression = recorded(vars(cls)["expression"])
        if "traits" in withdraw_shortcuts(cls, Criterion, shortcuts) and inherited is not Criterion.traits:
            own.traits = cached_property(lambda self: self._retested(inherited))
            own.traits.__set_name__(cls, "traits")

    @abstractmethod
    def expression(self, w: cp.Expression) -> cp.Expression:
        """The criterion as a convex scalar CVXPY expression of the (N,) weights."""

    @abstractmethod
    def value(self, weights: ArrayLike) -> float:
        """The criterion at (N,) weights; infinite outside its domain."""

    def gradient(self, weights: ArrayLike) -> Array | None:
        """The (N,) gradient, or a subgradient at a kink; None if there is none."""
        return None

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        """The (k, k) block of second derivatives in the weights at `indices`; None if there is none."""
        return None

    @cached_property
    def traits(self) -> Traits:
        """What solvers may rely on. By default, the derivatives that answer and agree with `value` at a test point."""
        return Traits(derivatives=probed_derivatives(self))

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Any, Array] | None:
        """`(S, R)` if that block is S + R R', with S a (k,) diagonal or sparse, and R (k, q) for q well below k."""
        return None

    def _retested(self, inherited: Any) -> Traits:
        """Of a parent's traits, those that describe the candidates or ask for caution still hold."""
        old = inherited if isinstance(inherited, Traits) else inherited.__get__(self, type(self))
        found = probed_derivatives(self)
        derivatives = 0 if old.subgradient else found
        kept = replace(old, quadratic=False, decreasing=False, floor=None, guide=None)
        return replace(kept, derivatives=derivatives, subgradient=found > derivatives)

    def tolerance_scale(self, weights: Array) -> float:
        """What `tol` is relative to: the value, or a thousandth of that of poor weights if that is more."""
        # Equal weights can be absurd where candidates differ in units or in cost, and shaken ones cannot.
        shaken = weights * np.where(np.arange(len(weights)) * 0.618 % 1 < 0.5, 0.5, 1.5)
        poor = (abs(self.value(other)) for other in (shaken, np.full(len(weights), np.abs(weights).mean())))
        return max(abs(self.value(weights)), NEAR_ZERO * min((one for one in poor if 0 < one < np.inf), default=0.0))

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        """A lower bound on the efficiency of `value`, if the optimum is at least `bound`; None if that has no sense."""
        if self.traits.floor != 0:
            return None
        return min(max(bound, 0.0) / value, 1.0) if value > 0 else 1.0

    def seed_candidates(self) -> Array | None:
        """A few candidates on which equal weights have a finite value, for solvers to start from."""
        return None

    def least_squares(self, size: int) -> tuple[Any, Array, float] | None:
        """`(R, b, c)` if the criterion of `size` weights is |R w - b|^2 + c. R may be sparse."""
        return None

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> "Criterion":
        """The criterion of (k,) values v, where the weights are the (N,) `base` plus `unit` * v at `indices`."""
        return self if is_whole(indices, base, unit) else _algebra.Substituted(self, indices, base, unit)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        """The table of values after moving amounts[i] from sources[i] to targets[j]; None without a formula."""
        return None

    def _piece(self) -> Family | Eigenvalue | None:
        """The smooth parts of a built-in that is not smooth itself."""
        return None

    def _member(self) -> Any:
        """This criterion as one of a batch, if it is a determinant or a trace."""
        return None

    def _parts(self) -> Sequence["Criterion"]:
        """The criteria of the same weights that this one combines."""
        return ()

    def _is_piece(self) -> bool:
        return getattr(self.traits, "derivatives", 0) == 2 or self._piece() is not None

    def _vector(self, weights: ArrayLike) -> Array:
        return as_vector(weights, "weights", self.size)

    def _variable(self, w: Any) -> cp.Expression:
        w = w if isinstance(w, cp.Expression) else cp.Constant(as_vector(w, "w"))
        if w.ndim != 1 or self.size not in (None, w.size):
            raise InputError(f"w has shape {w.shape}; {self!r} needs a vector, cvxpy.Variable({self.size}).")
        return w

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # What CVXPY asks of a scalar operand.
            if name in _AS_OPERAND:
                return getattr(cp.Variable(name=repr(self) if name == "name" else None), name)
            if not name.startswith("_") and hasattr(cp.Variable, name):
                raise _NotAnExpression(
                    f"{type(self).__name__} has no attribute {name!r}: a criterion is no CVXPY expression. Pass "
                    "criterion.expression(w) to CVXPY's functions, or use WorstCase for the largest of several."
                )
            return object.__getattribute__(self, name)

    def __add__(self, other: Any) -> "Criterion":
        if isinstance(other := _algebra.operand(other), Criterion):
            return _algebra.Weighted([(1.0, self), (1.0, other)])
        if not isinstance(other, Real | cp.Expression):
            return NotImplemented
        constant = _algebra.as_scalar(other, "the added number")
        return self if isinstance(constant, float) and not constant else _algebra.Weighted([(1.0, self)], constant)

    def __sub__(self, other: Any) -> "Criterion":
        return self + (-1.0) * other

    def __mul__(self, other: Any) -> "Criterion":
        if not isinstance(other, Real | cp.Expression) or isinstance(other, Criterion):
            return NotImplemented
        if isinstance(factor := _algebra.as_scalar(other, "a criterion's factor"), float) and factor < 0:
            raise InputError(f"{other} * {self!r} is not convex. Criteria are minimised, so factors are positive.")
        return _algebra.Weighted([(factor, self)])

    def __truediv__(self, other: Any) -> "Criterion":
        return self * (1 / (other if isinstance(other, cp.Expression) else as_number(other, "a criterion's divisor")))

    def __le__(self, limit: Any) -> "Limit":
        if isinstance(_algebra.operand(limit), Criterion):
            raise InputError(f"{self!r} <= {limit} is not convex. Compare a criterion with a number or a Parameter.")
        return Limit(
            self, limit if isinstance(limit, cp.Expression) or limit == np.inf else float(as_array(limit, "limit"))
        )

    def __ge__(self, limit: Any) -> "Limit":
        raise InputError(f"{self!r} >= {limit} is not convex. Criteria are minimised, so their limits are upper ones.")

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return type(self).__name__


def as_criterion(value: Any, name: str) -> Criterion:
    if not isinstance(value := _algebra.operand(value), Criterion):
        raise InputError(
            f"{name} is {value!r}; give a criterion such as DOptimality(F), or wrap a function of the "
            "weights as Term(lambda w: ...)."
        )
    return _algebra.adapted(value)


def is_whole(indices: Array, base: Array, unit: Array | float) -> bool:
    """Whether a restriction changes nothing."""
    return len(indices) == len(base) and not base.any() and bool(np.all(unit == 1) and (np.diff(indices) > 0).all())


def slope_at(criterion: Criterion, weights: Array) -> Array | None:
    """A gradient or subgradient that the criterion's traits vouch for."""
    slope = criterion.gradient(weights) if criterion.traits.derivatives or criterion.traits.subgradient else None
    return None if slope is None else np.asarray(slope, float)


def squares_of(criterion: Criterion, size: int) -> Squares:
    if (form := criterion.least_squares(size)) is None:
        raise InputError(f"{criterion!r} has the trait quadratic, so its least_squares must return (R, b, c).")
    return Squares(*form)


def transfers(criterion: Criterion, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
    """`transfer_values`, one value at a time if the criterion has no formula."""
    if (table := criterion.transfer_values(weights, sources, targets, amounts)) is not None:
        return table
    return recomputed(criterion, weights, sources, targets, amounts)


def recomputed(criterion: Criterion, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
    table = np.empty((len(sources), len(targets)))
    for i, j in np.ndindex(table.shape):
        moved = weights.copy()
        moved[sources[i]] -= amounts[i]
        moved[targets[j]] += amounts[i]
        table[i, j] = criterion.value(moved)
    return table


@dataclass(frozen=True, eq=False)
class Limit:
    """The constraint `criterion <= limit`. Like any other, it is a function of the weights."""

    criterion: Criterion
    limit: Any

    def __call__(self, w: cp.Expression) -> cp.Constraint:
        return self.criterion.expression(w) <= self.limit

    def __bool__(self) -> bool:
        raise InputError(f"{self} is a constraint, and has no truth value. Compare criterion.value(weights).")

    def __str__(self) -> str:
        return f"{self.criterion!r} <= {self.limit}"


# CVXPY's operators never defer to the other operand, so `parameter * criterion` works only if they can hold one.
allow_as_operand(Criterion)

from . import _algebra  # noqa: E402  Its classes derive from Criterion, whose operators build them.
