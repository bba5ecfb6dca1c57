"""The interface of convex criteria."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from inspect import getattr_static
from numbers import Real
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_array, as_number, as_vector
from .._overrides import withdraw_shortcuts
from ..errors import InputError
from ._probe import probed_derivatives

NEAR_ZERO = 1e-3  # Below this share of its usual size, a value is no longer a yardstick for tolerances.


class Squares(NamedTuple):
    """The quadratic |matrix @ w - data|^2 + constant."""

    matrix: Array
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
    priors are weighed.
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


class Criterion(ABC):
    """A convex function of a weight vector, to be minimised. Criteria add, and scale by positive numbers.

    A new criterion sets `size`, the number of weights, and implements `expression` and `value`. With
    `gradient` it gains the equivalence-theorem gap and vertex exchange; with `hessian` too, Newton's method.
    The other methods are shortcuts. A subclass that overrides an inherited `value` or `expression` loses the
    inherited shortcuts, and keeps the inherited derivatives only if they agree with its own values.
    """

    size: int | None = None
    __array_ufunc__ = None  # Makes `numpy_number * criterion` call __rmul__.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        whole = ("traits", "least_squares", "restricted_to")
        shortcuts = {
            "value": (*whole, "efficiency_bound", "transfer_values"),
            "expression": whole,
            "gradient": whole,
            "hessian": whole,
        }
        inherited = getattr_static(cls, "traits")
        if "traits" in withdraw_shortcuts(cls, Criterion, shortcuts) and inherited is not Criterion.traits:
            own: Any = cls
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

    def _retested(self, inherited: Any) -> Traits:
        """Of a parent's traits, those that describe the candidates or ask for caution still hold."""
        old = inherited if isinstance(inherited, Traits) else inherited.__get__(self, type(self))
        found = probed_derivatives(self)
        derivatives = 0 if old.subgradient else found
        kept = replace(old, quadratic=False, decreasing=False, floor=None)
        return replace(kept, derivatives=derivatives, subgradient=found > derivatives)

    def tolerance_scale(self, weights: Array) -> float:
        """What `tol` is relative to: the value, or a thousandth of that of equal weights if that is more."""
        usual = abs(self.value(np.full(len(weights), np.abs(weights).mean() or 1 / len(weights))))
        return max(abs(self.value(weights)), NEAR_ZERO * usual if np.isfinite(usual) else 0.0) or 1.0

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        """A lower bound on the efficiency of `value`, if the optimum is at least `bound`; None if that has no sense."""
        if self.traits.floor != 0:
            return None
        return min(max(bound, 0.0) / value, 1.0) if value > 0 else 1.0

    def seed_candidates(self) -> Array | None:
        """A few candidates on which equal weights have a finite value, for solvers to start from."""
        return None

    def least_squares(self, size: int) -> tuple[Array, Array, float] | None:
        """`(R, b, c)` if the criterion of `size` weights is |R w - b|^2 + c."""
        return None

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> "Criterion":
        """The criterion of (k,) values v, where the weights are the (N,) `base` plus `unit` * v at `indices`."""
        return _algebra.Substituted(self, indices, base, unit)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        """The table of values after moving amounts[i] from sources[i] to targets[j]; None without a formula."""
        return None

    def _vector(self, weights: ArrayLike) -> Array:
        return as_vector(weights, "weights", self.size)

    def _variable(self, w: Any) -> cp.Expression:
        w = w if isinstance(w, cp.Expression) else cp.Constant(as_vector(w, "w"))
        if w.ndim != 1 or self.size not in (None, w.size):
            raise InputError(f"w has shape {w.shape}; {self!r} needs a vector, cvxpy.Variable({self.size}).")
        return w

    def __add__(self, other: Any) -> "Criterion":
        if isinstance(other, Real):
            return self if other == 0 else _algebra.Weighted([(1.0, self)], float(as_array(other, "the added number")))
        return _algebra.Weighted([(1.0, self), (1.0, other)]) if isinstance(other, Criterion) else NotImplemented

    def __sub__(self, other: Any) -> "Criterion":
        return self + (-1.0) * other

    def __mul__(self, other: Any) -> "Criterion":
        if not isinstance(other, Real):
            return NotImplemented
        if other < 0:
            raise InputError(f"{other} * {self!r} is not convex. Criteria are minimised, so factors are positive.")
        return _algebra.Weighted([(as_number(other, "a criterion's factor", zero=True), self)])

    def __truediv__(self, other: float) -> "Criterion":
        return self * (1 / as_number(other, "a criterion's divisor"))

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return type(self).__name__


def as_criterion(value: Any, name: str) -> Criterion:
    if not isinstance(value, Criterion):
        raise InputError(
            f"{name} is {value!r}; give a criterion such as DOptimality(F), or wrap a function of the "
            "weights as Term(lambda w: ...)."
        )
    return value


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


from . import _algebra  # noqa: E402  Its classes derive from Criterion, whose operators build them.
