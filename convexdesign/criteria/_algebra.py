"""Sums, maxima and restrictions of criteria."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import Array
from ..errors import InputError
from ._base import Criterion, Squares, Traits, as_criterion, slope_at, squares_of


def restricted_traits(traits: Traits, indices: Array) -> Traits:
    return replace(traits, points=None if traits.points is None else traits.points[indices])


class Substituted(Criterion):
    """The default of `Criterion.restricted_to`, which fills in all N weights for every call."""

    def __init__(self, criterion: Criterion, indices: Array, base: Array, unit: Array | float) -> None:
        self.criterion, self.indices, self.base, self.size = criterion, indices, base, len(indices)
        self.unit = np.broadcast_to(unit, self.size)

    @cached_property
    def traits(self) -> Traits:
        return restricted_traits(self.criterion.traits, self.indices)

    def full(self, weights: ArrayLike) -> Array:
        out = self.base.copy()
        out[self.indices] += self.unit * np.asarray(weights)
        return out

    def expression(self, w: cp.Expression) -> cp.Expression:
        spread = sparse.csc_array((self.unit, (self.indices, np.arange(len(self.unit)))), (len(self.base), w.size))
        return self.criterion.expression(spread @ w + self.base if self.base.any() else spread @ w)

    def value(self, weights: ArrayLike) -> float:
        return self.criterion.value(self.full(weights))

    def gradient(self, weights: ArrayLike) -> Array | None:
        slope = self.criterion.gradient(self.full(weights))
        return None if slope is None else self.unit * np.asarray(slope)[self.indices]

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        block, unit = self.criterion.hessian(self.full(weights), self.indices[indices]), self.unit[indices]
        return None if block is None else unit[:, None] * np.asarray(block) * unit

    def tolerance_scale(self, weights: Array) -> float:
        return self.criterion.tolerance_scale(self.full(weights))

    def least_squares(self, size: int) -> Squares:
        matrix, data, constant = squares_of(self.criterion, len(self.base))
        return Squares(matrix[:, self.indices] * self.unit, data - matrix @ self.base, constant)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        if np.ptp(self.unit):
            return None
        where = self.indices
        return self.criterion.transfer_values(
            self.full(weights), where[sources], where[targets], self.unit[0] * amounts
        )

    def __repr__(self) -> str:
        return repr(self.criterion)


class _Combination(Criterion):
    def __init__(self, parts: Sequence[Criterion], size: int | None = None) -> None:
        self.parts = tuple(parts)
        sizes = {size, *(part.size for part in parts)} - {None}
        if len(sizes) > 1:
            counts = ", ".join(dict.fromkeys(f"{part!r} has {part.size}" for part in parts))
            raise InputError(f"Combined criteria must share their candidates, but {counts}.")
        self.size = next(iter(sizes), None)

    def _shared_traits(self, **own: Any) -> Traits:
        every = [part.traits for part in self.parts]
        return Traits(
            subgradient=not own.get("derivatives") and all(one.derivatives or one.subgradient for one in every),
            unit_mass=any(one.unit_mass for one in every),
            decreasing=bool(every) and all(one.decreasing for one in every),
            singular_optimum=any(one.singular_optimum for one in every),
            points=next((one.points for one in every if one.points is not None), None),
            conic_entries=sum(one.conic_entries for one in every),
            planned_runs=tuple({n for one in every for n in one.planned_runs}),
            **own,
        )

    def seed_candidates(self) -> Array | None:
        found = [seeds for part in self.parts if (seeds := part.seed_candidates()) is not None]
        return np.unique(np.concatenate(found)) if found else None


class Weighted(_Combination):
    """A sum of criteria with positive factors, plus a constant. Sums of sums are flattened."""

    def __init__(self, terms: Iterable[tuple[float, Criterion]], constant: float = 0.0) -> None:
        terms, self.constant = list(terms), constant
        super().__init__([part for _, part in terms])
        self.terms: list[tuple[float, Criterion]] = []
        for factor, part in terms:
            if type(part) is Weighted:
                self.constant += factor * part.constant
                self.terms += part.terms if factor == 1 else [(factor * inner, one) for inner, one in part.terms]
            else:
                self.terms.append((factor, part))
        # A part with factor 0 is dropped, so that it cannot make the sum infinite or non-smooth.
        self.terms = [term for term in self.terms if term[0] > 0]
        self.parts = tuple(part for _, part in self.terms)

    @cached_property
    def traits(self) -> Traits:
        return self._shared_traits(
            derivatives=min((part.traits.derivatives for part in self.parts), default=2),
            quadratic=all(part.traits.quadratic for part in self.parts),
            floor=self._total((part.traits.floor for part in self.parts), self.constant),
        )

    def _total(self, values: Iterable[Any], start: Any) -> Any:
        for (factor, _), value in zip(self.terms, values, strict=True):
            if value is None:
                return None
            start = start + factor * value
        return start

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self._total((part.expression(w) for part in self.parts), cp.Constant(self.constant))

    def value(self, weights: ArrayLike) -> float:
        return float(self._total((part.value(weights) for part in self.parts), self.constant))

    def gradient(self, weights: ArrayLike) -> Array | None:
        return self._total((slope_at(part, np.asarray(weights)) for part in self.parts), np.zeros(np.shape(weights)))

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        return self._total((part.hessian(weights, indices) for part in self.parts), np.zeros((len(indices),) * 2))

    def tolerance_scale(self, weights: Array) -> float:
        return self._total((part.tolerance_scale(weights) for part in self.parts), 0.0) or 1.0

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        if len(self.terms) != 1:
            return super().efficiency_bound(value, bound)
        factor, part = self.terms[0]
        return part.efficiency_bound((value - self.constant) / factor, (bound - self.constant) / factor)

    def least_squares(self, size: int) -> Squares | None:
        if not self.traits.quadratic:
            return None
        forms = [(np.sqrt(factor), squares_of(part, size)) for factor, part in self.terms]
        return Squares(
            np.vstack([np.zeros((1, size)), *(root * form.matrix for root, form in forms)]),
            np.concatenate([np.zeros(1), *(root * form.data for root, form in forms)]),
            self._total((form.constant for _, form in forms), self.constant),
        )

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        return Weighted([(f, part.restricted_to(indices, base, unit)) for f, part in self.terms], self.constant)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        tables = (part.transfer_values(weights, sources, targets, amounts) for part in self.parts)
        return self._total(tables, np.full((len(sources), len(targets)), self.constant))

    def __repr__(self) -> str:
        shown = [repr(part) if factor == 1 else f"{factor:g} * {part!r}" for factor, part in self.terms]
        return " + ".join(shown + [f"{self.constant:g}"] * (self.constant != 0 or not shown))


class WorstCase(_Combination):
    """max_k criteria[k](w): a design that does well under each of several models. Costs their sum.

    Scale or shift the criteria first, such as `a / best_a`, to compare efficiencies and not raw values.
    """

    def __init__(self, criteria: Iterable[Criterion]) -> None:
        parts = [criteria] if isinstance(criteria, Criterion) else list(criteria)
        if not parts:
            raise InputError("criteria is empty; give at least one criterion.")
        super().__init__([as_criterion(part, "an item of criteria") for part in parts])

    @cached_property
    def traits(self) -> Traits:
        floors = [part.traits.floor for part in self.parts if part.traits.floor is not None]
        return self._shared_traits(floor=max(floors, default=None))

    def _worst(self, weights: ArrayLike) -> Criterion:
        return max(self.parts, key=lambda part: part.value(weights))

    def expression(self, w: cp.Expression) -> cp.Expression:
        return cp.max(cp.hstack([part.expression(w) for part in self.parts]))

    def value(self, weights: ArrayLike) -> float:
        return max(part.value(weights) for part in self.parts)

    def gradient(self, weights: ArrayLike) -> Array | None:
        return slope_at(self._worst(weights), np.asarray(weights))

    def tolerance_scale(self, weights: Array) -> float:
        return self._worst(weights).tolerance_scale(weights)

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        return WorstCase(part.restricted_to(indices, base, unit) for part in self.parts)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        worst = np.full((len(sources), len(targets)), -np.inf)
        for part in self.parts:
            if (table := part.transfer_values(weights, sources, targets, amounts)) is None:
                return None
            np.maximum(worst, table, out=worst)
        return worst

    def __repr__(self) -> str:
        return f"WorstCase({list(self.parts)!r})"


def leaves(criterion: Criterion) -> list[Criterion]:
    """The criteria that a sum or a worst case is made of."""
    if not isinstance(criterion, _Combination):
        return [criterion]
    return [leaf for part in criterion.parts for leaf in leaves(part)]
