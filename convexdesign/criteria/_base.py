"""The interface of convex criteria, and their algebra."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_array, as_number, as_vector
from ..errors import InputError


class Squares(NamedTuple):
    """The quadratic |matrix @ w - data|^2 + constant."""

    matrix: Array
    data: Array
    constant: float = 0.0


class Criterion(ABC):
    """A convex function of a weight vector, to be minimised. Criteria add, and scale by positive numbers.

    A new criterion sets `size`, the number of weights, and implements `expression` and `value`. With
    `gradient` it gains the equivalence-theorem gap and vertex exchange; with `hessian` too, Newton's method.
    """

    size: int | None = None
    __array_ufunc__ = None  # Makes `numpy_number * criterion` call __rmul__.

    _kinked = False  # `gradient` is only a subgradient.
    _quadratic = False  # `_squares` is available.
    _unit_mass = False  # Convex only on weights that sum to 1.
    _decreasing = False  # More weight anywhere never makes it worse.
    _singular_optimum = False  # The optimum may lie where the gradient does not exist.
    _floor: float | None = None  # No weights give less.
    _points: Array | None = None  # Where the candidates are.
    _conic_entries = 0.0  # About how many numbers the conic form holds.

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

    @property
    def _derivatives(self) -> int:
        if self._kinked or type(self).gradient is Criterion.gradient:
            return 0
        return 1 if type(self).hessian is Criterion.hessian else 2

    def _vector(self, weights: ArrayLike) -> Array:
        return as_vector(weights, "weights", self.size)

    def _variable(self, w: Any) -> cp.Expression:
        w = w if isinstance(w, cp.Expression) else cp.Constant(as_vector(w, "w"))
        if w.ndim != 1 or self.size not in (None, w.size):
            raise InputError(f"w has shape {w.shape}; {self!r} needs a vector, cvxpy.Variable({self.size}).")
        return w

    def _scale(self, weights: Array) -> float:
        """What a tolerance is relative to: the value, or a thousandth of its usual size if that is more."""
        usual = abs(self.value(np.full(len(weights), 1 / len(weights))))
        return max(abs(self.value(weights)), 1e-3 * usual if np.isfinite(usual) else 0.0) or 1.0

    def _efficiency(self, value: float, bound: float) -> float | None:
        """A lower bound on the efficiency of `value`, if the optimum is at least `bound`."""
        if self._floor != 0:
            return None
        return min(max(bound, 0.0) / value, 1.0) if value > 0 else 1.0

    def _seeds(self, size: int) -> Array | None:
        """A few candidates on which equal weights have a finite value."""
        return None

    def _invariants(self, weights: Array, indices: Array) -> Array | None:
        """A matrix R such that weights on `indices` with the same R @ w have the same value."""
        return None

    def _squares(self, size: int) -> Squares:
        raise NotImplementedError

    def _restricted(self, indices: Array, size: int) -> "Criterion":
        """The criterion of the weights at `indices`, all others being zero."""
        return Substituted(self, indices, np.zeros(size))

    def _transfers(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        """The values after moving amounts[i] of weight from sources[i] to targets[j], as a table."""
        table = np.empty((len(sources), len(targets)))
        for i, j in np.ndindex(table.shape):
            moved = weights.copy()
            moved[sources[i]] -= amounts[i]
            moved[targets[j]] += amounts[i]
            table[i, j] = self.value(moved)
        return table

    @property
    def _fast_transfers(self) -> bool:
        return type(self)._transfers is not Criterion._transfers

    def __add__(self, other: Any) -> "Criterion":
        if isinstance(other, Real):
            return self if other == 0 else Weighted([self], [1.0], float(as_array(other, "the added number")))
        return Weighted([self, other], [1.0, 1.0]) if isinstance(other, Criterion) else NotImplemented

    def __sub__(self, other: Any) -> "Criterion":
        return self + (-1.0) * other

    def __mul__(self, other: Any) -> "Criterion":
        if not isinstance(other, Real):
            return NotImplemented
        if other < 0:
            raise InputError(f"{other} * {self!r} is not convex. Criteria are minimised, so factors are positive.")
        return Weighted([self], [as_number(other, "a criterion's factor", zero=True)])

    def __truediv__(self, other: float) -> "Criterion":
        return self * (1 / as_number(other, "a criterion's divisor"))

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return type(self).__name__


def leaves(criterion: Criterion) -> list[Criterion]:
    """The criteria that a sum or a worst case is made of."""
    if not isinstance(criterion, _Combination):
        return [criterion]
    return [leaf for part in criterion.parts for leaf in leaves(part)]


def as_criterion(value: Any, name: str) -> Criterion:
    if not isinstance(value, Criterion):
        raise InputError(
            f"{name} is {value!r}; give a criterion such as DOptimality(F), or wrap a function of the "
            "weights as Term(lambda w: ...)."
        )
    return value


class Substituted(Criterion):
    """v -> criterion(base + factor * v placed at `indices`), for the solvers' own use."""

    def __init__(self, criterion: Criterion, indices: Array, base: Array, factor: float = 1.0) -> None:
        self.criterion, self.indices, self.base, self.factor = criterion, indices, base, factor
        self.size, self._unit_mass = len(indices), criterion._unit_mass
        self._singular_optimum = criterion._singular_optimum

    @property
    def _fast_transfers(self) -> bool:
        return self.criterion._fast_transfers

    def full(self, weights: ArrayLike) -> Array:
        out = self.base.copy()
        out[self.indices] += self.factor * np.asarray(weights)
        return out

    def expression(self, w: cp.Expression) -> cp.Expression:
        raise NotImplementedError

    def value(self, weights: ArrayLike) -> float:
        return self.criterion.value(self.full(weights))

    def gradient(self, weights: ArrayLike) -> Array | None:
        slope = self.criterion.gradient(self.full(weights))
        return None if slope is None else self.factor * np.asarray(slope)[self.indices]

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        block = self.criterion.hessian(self.full(weights), self.indices[indices])
        return None if block is None else self.factor**2 * np.asarray(block)

    def _scale(self, weights: Array) -> float:
        return self.criterion._scale(self.full(weights))

    def _transfers(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        where = self.indices
        return self.criterion._transfers(self.full(weights), where[sources], where[targets], self.factor * amounts)


class _Combination(Criterion):
    def __init__(self, parts: Sequence[Criterion]) -> None:
        self.parts = tuple(parts)
        sizes = {part.size for part in parts} - {None}
        if len(sizes) > 1:
            counts = ", ".join(f"{part!r} has {part.size}" for part in parts)
            raise InputError(f"Combined criteria must share their candidates, but {counts}.")
        self.size = next(iter(sizes), None)
        self._unit_mass = any(part._unit_mass for part in parts)
        self._decreasing = all(part._decreasing for part in parts)
        self._singular_optimum = any(part._singular_optimum for part in parts)
        self._points = next((part._points for part in parts if part._points is not None), None)
        self._conic_entries = sum(part._conic_entries for part in parts)

    def _seeds(self, size: int) -> Array | None:
        found = [seeds for part in self.parts if (seeds := part._seeds(size)) is not None]
        return np.unique(np.concatenate(found)) if found else None

    def _invariants(self, weights: Array, indices: Array) -> Array | None:
        found = [rows for part in self.parts if (rows := part._invariants(weights, indices)) is not None]
        return np.vstack(found) if len(found) == len(self.parts) else None


class Weighted(_Combination):
    """A sum of criteria with positive factors, plus a constant."""

    def __init__(self, parts: Sequence[Criterion], factors: Sequence[float], constant: float = 0.0) -> None:
        super().__init__(parts)
        # A part with factor 0 is dropped, so that it cannot make the sum infinite or non-smooth.
        self._terms = [(factor, part) for factor, part in zip(factors, parts, strict=True) if factor > 0]
        self.constant = constant
        self._quadratic = all(part._quadratic for _, part in self._terms)
        floors = [factor * part._floor for factor, part in self._terms if part._floor is not None]
        self._floor = sum(floors) + constant if len(floors) == len(self._terms) else None

    @property
    def _derivatives(self) -> int:
        return min((part._derivatives for _, part in self._terms), default=2)

    @property
    def _fast_transfers(self) -> bool:
        return all(part._fast_transfers for _, part in self._terms)

    def _total(self, values: Iterable[Any], start: Any) -> Any:
        for (factor, _), value in zip(self._terms, values, strict=True):
            if value is None:
                return None
            start = start + factor * value
        return start

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self._total((part.expression(w) for _, part in self._terms), cp.Constant(self.constant))

    def value(self, weights: ArrayLike) -> float:
        return float(self._total((part.value(weights) for _, part in self._terms), self.constant))

    def gradient(self, weights: ArrayLike) -> Array | None:
        return self._total((part.gradient(weights) for _, part in self._terms), np.zeros(np.shape(weights)))

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        blocks = (part.hessian(weights, indices) for _, part in self._terms)
        return self._total(blocks, np.zeros((len(indices),) * 2))

    def _scale(self, weights: Array) -> float:
        return self._total((part._scale(weights) for _, part in self._terms), 0.0) or 1.0

    def _efficiency(self, value: float, bound: float) -> float | None:
        if len(self._terms) != 1:
            return super()._efficiency(value, bound)
        factor, part = self._terms[0]
        return part._efficiency((value - self.constant) / factor, (bound - self.constant) / factor)

    def _squares(self, size: int) -> Squares:
        forms = [(np.sqrt(factor), part._squares(size)) for factor, part in self._terms]
        return Squares(
            np.vstack([np.zeros((1, size)), *(root * form.matrix for root, form in forms)]),
            np.concatenate([np.zeros(1), *(root * form.data for root, form in forms)]),
            self._total((form.constant for _, form in forms), self.constant),
        )

    def _restricted(self, indices: Array, size: int) -> Criterion:
        parts = [part._restricted(indices, size) for _, part in self._terms]
        return Weighted(parts, [factor for factor, _ in self._terms], self.constant)

    def _transfers(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        tables = (part._transfers(weights, sources, targets, amounts) for _, part in self._terms)
        return self._total(tables, np.full((len(sources), len(targets)), self.constant))

    def __repr__(self) -> str:
        shown = [
            repr(part) if factor == 1 else f"{factor:g} * " + (f"({part!r})" if "+" in repr(part) else repr(part))
            for factor, part in self._terms
        ]
        return " + ".join(shown + [f"{self.constant:g}"] * (self.constant != 0 or not shown))


class WorstCase(_Combination):
    """max_k criteria[k](w): a design that does well under each of several models. Costs their sum.

    Scale or shift the criteria first, such as `a / best_a`, to compare efficiencies and not raw values.
    """

    _kinked = True

    def __init__(self, criteria: Iterable[Criterion]) -> None:
        parts = [criteria] if isinstance(criteria, Criterion) else list(criteria)
        if not parts:
            raise InputError("criteria is empty; give at least one criterion.")
        super().__init__([as_criterion(part, "an item of criteria") for part in parts])
        self._floor = max((part._floor for part in parts if part._floor is not None), default=None)

    @property
    def _fast_transfers(self) -> bool:
        return all(part._fast_transfers for part in self.parts)

    def _worst(self, weights: ArrayLike) -> Criterion:
        return max(self.parts, key=lambda part: part.value(weights))

    def expression(self, w: cp.Expression) -> cp.Expression:
        return cp.max(cp.hstack([part.expression(w) for part in self.parts]))

    def value(self, weights: ArrayLike) -> float:
        return max(part.value(weights) for part in self.parts)

    def gradient(self, weights: ArrayLike) -> Array | None:
        return self._worst(weights).gradient(weights)

    def _scale(self, weights: Array) -> float:
        return self._worst(weights)._scale(weights)

    def _transfers(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        return np.max([part._transfers(weights, sources, targets, amounts) for part in self.parts], axis=0)

    def __repr__(self) -> str:
        return f"WorstCase({list(self.parts)!r})"
