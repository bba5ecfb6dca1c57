"""The interface of convex criteria."""

from abc import ABC, abstractmethod
from functools import cached_property
from inspect import getattr_static, isfunction
from numbers import Real
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_array, as_number, as_vector
from .._support.cvxpy_internals import allow_as_operand
from .._support.overrides import overrides, withdraw_shortcuts
from ..errors import InputError
from ._forms import Form
from ._limit import Limit
from ._probe import probed_derivatives, retested_traits
from ._scalars import as_scalar, is_fixed_at
from ._shortcuts import DenseOrSparse
from ._sources import recorded
from ._traits import Traits

# Below this share of its usual size, a value is no longer a yardstick for tolerances.
NEAR_ZERO = 1e-3

# A factor of the Hessian pays if it has fewer columns than this share of its rows.
NARROW_FACTOR = 0.7

# The fractional parts of multiples of this number fill [0, 1) evenly and in no short pattern, without a random draw.
_GOLDEN_SECTION = 0.618

# What CVXPY's operators ask of a scalar operand.
_OPERAND_ATTRIBUTES = {
    "shape",
    "ndim",
    "name",
    "is_scalar",
    "is_constant",
    "is_complex",
    "is_nonneg",
    "is_nonpos",
    "is_zero",
}

# These members describe or replace the whole criterion, so a change to any basic method outdates them.
_STAND_INS = ("traits", "least_squares", "restricted_to", "algebraic_form")

# For each basic method, the members that a subclass no longer inherits once it overrides that method.
_SHORTCUTS = {
    "value": (*_STAND_INS, "efficiency_bound", "transfer_values"),
    "expression": _STAND_INS,
    "gradient": _STAND_INS,
    "hessian": (*_STAND_INS, "hessian_factor"),
}


class _NotAnExpression(InputError, AttributeError):
    """A criterion was handed to one of CVXPY's atoms. As an AttributeError, it lets `hasattr` work."""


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

    # Whether a parent wrote the gradient, for a value that has since been overridden.
    _inherits_gradient = False

    # This makes `numpy_number * criterion` call __rmul__.
    __array_ufunc__ = None

    def __init_subclass__(cls, **options: object) -> None:
        """Withdraw the shortcuts that the subclass outdates, and let its expressions remember their criterion."""
        super().__init_subclass__(**options)
        for parent in cls.__bases__:
            if not issubclass(parent, Criterion):
                continue
            if overrides(cls, parent, "gradient"):
                cls._inherits_gradient = False
            elif overrides(cls, parent, "value"):
                # A subclass that states its own traits vouches for the gradient itself.
                cls._inherits_gradient = "traits" not in vars(cls)

        subclass: Any = cls  # A type checker lets no method be replaced.
        inherited_traits = getattr_static(cls, "traits")
        expression = vars(cls).get("expression")
        if isfunction(expression):
            subclass.expression = recorded(expression)

        withdrawn = withdraw_shortcuts(cls, Criterion, _SHORTCUTS)
        if "traits" in withdrawn and inherited_traits is not Criterion.traits:
            # Some of the parent's traits still hold, such as the candidates' places.
            subclass.traits = cached_property(lambda self: retested_traits(self, inherited_traits))
            # Python makes this call by itself only for what stands in the class's body.
            subclass.traits.__set_name__(cls, "traits")

    # The basic methods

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

    # Shortcuts

    @cached_property
    def traits(self) -> Traits:
        """What solvers may rely on. By default, the derivatives that answer and agree with `value` at a test point."""
        return Traits(derivatives=probed_derivatives(self))

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[DenseOrSparse, Array] | None:
        """`(S, R)` if the block of `hessian` is S + R R'; else None.

        S is a (k,) diagonal or a sparse matrix, and R is (k, q) for a q well below k.
        """
        return None

    def tolerance_scale(self, weights: Array) -> float:
        """What `tol` is relative to: the value, or a thousandth of that of poor weights if that is more."""
        magnitude = abs(self.value(weights))

        # Equal weights can be absurd where candidates differ in units or in cost, and perturbed ones cannot.
        lowered = np.arange(len(weights)) * _GOLDEN_SECTION % 1 < 0.5
        perturbed = weights * np.where(lowered, 0.5, 1.5)
        equal = np.full(len(weights), np.abs(weights).mean())
        poor_values = [abs(self.value(poor)) for poor in (perturbed, equal)]
        usable = [value for value in poor_values if 0 < value < np.inf]
        return max(magnitude, NEAR_ZERO * min(usable, default=0.0))

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        """A lower bound on the efficiency of `value`, if the optimum is at least `bound`; None if that has no sense."""
        # The efficiency is the ratio optimum / value, which needs a scale that starts at 0.
        if self.traits.floor != 0:
            return None
        if value > 0:
            return min(max(bound, 0.0) / value, 1.0)
        return 1.0

    def seed_candidates(self) -> Array | None:
        """A few candidates on which equal weights have a finite value, for solvers to start from."""
        return None

    def least_squares(self, size: int) -> tuple[DenseOrSparse, Array, float] | None:
        """`(R, b, c)` if the criterion of `size` weights is |R w - b|^2 + c. R may be sparse."""
        return None

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> "Criterion":
        """The criterion of (k,) values v, where the weights are the (N,) `base` plus `unit` * v at `indices`."""
        if _restriction.is_whole(indices, base, unit):
            return self
        return _restriction.Substituted(self, indices, base, unit)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        """The table of values after moving amounts[i] from sources[i] to targets[j]; None without a formula.

        A criterion whose way is quick only for small tables may return None for large ones.
        """
        return None

    def algebraic_form(self) -> Form | None:
        """The criterion as a `criteria.MaximumForm`, `EigenvalueForm` or `CovarianceForm`; None if it is none of them.

        With one of the first two, Newton's method takes a criterion that has kinks. With the third, many like criteria
        in a sum or a `WorstCase` are evaluated together. The answer may be kept, so it must not change.
        """
        return None

    # Checks of arguments

    def _vector(self, weights: ArrayLike) -> Array:
        """The argument of `value`, checked."""
        return as_vector(weights, "weights", self.size)

    def _variable(self, w: cp.Expression | ArrayLike) -> cp.Expression:
        """The argument of `expression`, checked. Numbers become a constant."""
        if isinstance(w, cp.Expression):
            vector = w
        else:
            vector = cp.Constant(as_vector(w, "w"))
        if vector.ndim != 1 or self.size not in (None, vector.size):
            raise InputError(f"w has shape {vector.shape}; {self!r} needs a vector, cvxpy.Variable({self.size}).")
        return vector

    # Arithmetic

    # A type checker that saw this method would accept every misspelt attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            """Pass for a scalar variable before CVXPY's operators, and refuse what its other atoms ask."""
            if name in _OPERAND_ATTRIBUTES:
                label = repr(self) if name == "name" else None
                return getattr(cp.Variable(name=label), name)
            if not name.startswith("_") and hasattr(cp.Variable, name):
                raise _NotAnExpression(
                    f"{type(self).__name__} has no attribute {name!r}: a criterion is no CVXPY expression. Pass "
                    "criterion.expression(w) to CVXPY's functions, or use WorstCase for the largest of several. "
                    "To get a criterion from arithmetic with a Parameter, put the criterion first, as in "
                    "criterion * parameter."
                )
            # The usual look-up fails again, with its own message.
            return object.__getattribute__(self, name)

    def __add__(self, other: "Criterion | float | cp.Expression") -> "Criterion":
        """The sum with a criterion, a number or an expression of Parameters."""
        addend = _operands.operand(other)
        if isinstance(addend, Criterion):
            return _weighted.Weighted([(1.0, self), (1.0, addend)])
        if not isinstance(addend, Real | cp.Expression):
            return NotImplemented
        constant = as_scalar(addend, "the added number")
        if is_fixed_at(constant, 0):  # Python's `sum` starts by adding 0.
            return self
        return _weighted.Weighted([(1.0, self)], constant)

    def __sub__(self, other: "Criterion | float | cp.Expression") -> "Criterion":
        return self + (-1.0) * other

    def __mul__(self, other: float | cp.Expression) -> "Criterion":
        """The multiple by a number that is not negative, or by an expression of Parameters."""
        # A criterion is registered as a cp.Expression, at the end of this file.
        if isinstance(other, Criterion) or not isinstance(other, Real | cp.Expression):
            return NotImplemented
        factor = as_scalar(other, "a criterion's factor")
        if isinstance(factor, float) and factor < 0:
            raise InputError(f"{other} * {self!r} is not convex. Criteria are minimised, so factors are positive.")
        return _weighted.Weighted([(factor, self)])

    def __truediv__(self, other: float | cp.Expression) -> "Criterion":
        if not isinstance(other, cp.Expression):
            other = as_number(other, "a criterion's divisor")
        return self * (1 / other)

    def __le__(self, limit: float | cp.Expression) -> Limit:
        if isinstance(_operands.operand(limit), Criterion):
            raise InputError(f"{self!r} <= {limit} is not convex. Compare a criterion with a number or a Parameter.")
        if isinstance(limit, cp.Expression) or limit == np.inf:
            return Limit(self, limit)
        return Limit(self, float(as_array(limit, "limit")))

    def __ge__(self, limit: object) -> Limit:
        raise InputError(f"{self!r} >= {limit} is not convex. Criteria are minimised, so their limits are upper ones.")

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return type(self).__name__


# CVXPY's operators never defer to the other operand, so `parameter * criterion` works only if they can hold one.
allow_as_operand(Criterion)

# These come last because their classes derive from Criterion, whose methods in turn build them.
from . import _operands, _restriction, _weighted  # noqa: E402
