"""Sums and restrictions of criteria."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array, as_array
from .._support.cvxpy_internals import AddExpression, DivExpression
from .._support.linalg import stacked, times_columns
from ..errors import InputError
from ._base import Criterion, Squares, Traits, slope_at, squares_of
from .information._batches import FEWEST, Member, Stack, Stacked

_UNSET = Traits()
_LISTED = 6  # The terms of a sum that its description names.
_SEEDED = 10  # The parts, evenly spread, that are asked for a start.


class Substituted(Criterion):
    """The default of `Criterion.restricted_to`, which fills in all N weights for every call."""

    def __init__(self, criterion: Criterion, indices: Array, base: Array, unit: Array | float) -> None:
        self.criterion, self.indices, self.base, self.size = criterion, indices, base, len(indices)
        self.unit = np.broadcast_to(unit, self.size)

    @cached_property
    def traits(self) -> Traits:
        points, guide = (traits := self.criterion.traits).points, traits.guide
        guide = guide and guide.restricted_to(self.indices, self.base, self.unit)
        return replace(traits, points=None if points is None else points[self.indices], guide=guide)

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

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Any, Array] | None:
        if (found := self.criterion.hessian_factor(self.full(weights), self.indices[indices])) is None:
            return None
        own, unit = found[0], self.unit[indices]
        own = times_columns(times_columns(own, unit).T, unit) if sparse.issparse(own) else own * unit**2
        return own, unit[:, None] * found[1]

    def seed_candidates(self) -> Array | None:
        seeds = self.criterion.seed_candidates()
        return None if seeds is None or not len(kept := np.flatnonzero(np.isin(self.indices, seeds))) else kept

    def tolerance_scale(self, weights: Array) -> float:
        return self.criterion.tolerance_scale(self.full(weights))

    def least_squares(self, size: int) -> Squares:
        matrix, data, constant = squares_of(self.criterion, len(self.base))
        return Squares(times_columns(matrix[:, self.indices], self.unit), data - matrix @ self.base, constant)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        if np.ptp(self.unit):
            return None
        where = self.indices
        return self.criterion.transfer_values(
            self.full(weights), where[sources], where[targets], self.unit[0] * amounts
        )

    def __repr__(self) -> str:
        return repr(self.criterion)


class _Plain(Criterion):
    """Only the four basic methods of a criterion."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion, self.size = criterion, criterion.size

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self.criterion.expression(w)

    def value(self, weights: ArrayLike) -> float:
        return self.criterion.value(weights)

    def gradient(self, weights: ArrayLike) -> Array | None:
        return self.criterion.gradient(weights)

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        return self.criterion.hessian(weights, indices)

    def __repr__(self) -> str:
        return repr(self.criterion)


def adapted(criterion: Criterion) -> Criterion:
    """The criterion, unless it uses the name `traits` for data of its own."""
    return criterion if isinstance(vars(criterion).get("traits", _UNSET), Traits) else _Plain(criterion)


class Combination(Criterion):
    parts: Any
    _varying: bool

    def __init__(self, parts: Sequence[Criterion]) -> None:
        sizes = {part.size for part in parts} - {None}
        if len(sizes) > 1:
            counts = ", ".join(dict.fromkeys(f"{part!r} has {part.size}" for part in parts))
            raise InputError(f"Combined criteria must share their candidates, but {counts}.")
        self.size = next(iter(sizes), None)
        self._varying = any(isinstance(part, Combination) and part._varying for part in parts)  # With Parameters.
        self._known: Traits | None = None

    @abstractmethod
    def _traits(self) -> Traits: ...

    @property
    def traits(self) -> Traits:
        if self._known is None or self._varying:
            self._known = self._traits()
        return self._known

    def _parts(self) -> Sequence[Criterion]:
        return self.parts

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
        asked = self.parts[:: len(self.parts) // _SEEDED + 1]
        found = [seeds for part in asked if (seeds := part.seed_candidates()) is not None]
        return np.unique(np.concatenate(found)) if found else None


class Weighted(Combination):
    """A sum of criteria with factors that are not negative, plus a constant. Each number may hold Parameters."""

    traits = Combination.traits

    def __init__(self, terms: Iterable[tuple[Any, Criterion]], constant: Any = 0.0) -> None:
        terms, self._constant = [(factor, adapted(part)) for factor, part in terms], constant
        super().__init__([part for _, part in terms])
        self._terms: list[tuple[Any, Criterion]] = []
        for factor, part in terms:
            self._varying |= isinstance(factor, cp.Expression)
            if _is(factor, 0):  # Dropped, so that it cannot make the sum infinite or non-smooth.
                continue
            if type(part) is not Weighted:
                self._terms.append((factor, part))
                continue
            self._constant = self._constant if _is(part._constant, 0) else self._constant + factor * part._constant
            self._terms += part._terms if _is(factor, 1) else [(factor * inner, one) for inner, one in part._terms]
        self._varying |= isinstance(self._constant, cp.Expression)

    @property
    def parts(self) -> list[Criterion]:
        return [part for _, part in self._terms]

    @property
    def terms(self) -> list[tuple[float, Criterion]]:
        """The parts that count now, with their factors."""
        if not self._varying:
            return self._terms
        terms = [(_present(factor), part) for factor, part in self._terms]
        for factor, part in (term for term in terms if term[0] < 0):
            raise InputError(f"The factor of {part!r} is now {factor:g}, which is not convex. Keep it 0 or more.")
        return [term for term in terms if term[0] > 0]

    @property
    def constant(self) -> float:
        return _present(self._constant)

    def _traits(self) -> Traits:
        floor = None
        with suppress(InputError):  # A Parameter may get its value later.
            floor = self._total(lambda part: part.traits.floor, self.constant)
        guided = any(part.traits.guide for part in self.parts)
        return self._shared_traits(
            derivatives=min((part.traits.derivatives for part in self.parts), default=2),
            quadratic=all(part.traits.quadratic for part in self.parts),
            floor=floor,
            guide=self.parts[0].traits.guide if guided and len(self._terms) == 1 else None,
        )

    def _member(self) -> Member | None:
        if len(terms := self.terms) != 1 or (member := terms[0][1]._member()) is None:
            return None
        factor = terms[0][0]
        return member._replace(factor=factor * member.factor, constant=factor * member.constant + self.constant)

    def _total(self, of: Callable[[Criterion], Any], start: Any) -> Any:
        for factor, part in self.terms:
            if (value := of(part)) is None:
                return None
            start += value if factor == 1 else factor * np.asarray(value)
        return start

    def expression(self, w: cp.Expression) -> cp.Expression:
        signed = [(f if not isinstance(f, cp.Expression) or f.is_nonneg() else cp.pos(f), p) for f, p in self._terms]
        # One flat sum: adding a thousand one by one would nest them.
        return AddExpression([cp.Constant(0.0) + self._constant, *(f * part.expression(w) for f, part in signed)])

    def value(self, weights: ArrayLike) -> float:
        return float(self._total(lambda part: part.value(weights), self.constant))

    def gradient(self, weights: ArrayLike) -> Array | None:
        return self._total(lambda part: slope_at(part, np.asarray(weights)), np.zeros(np.shape(weights)))

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        return self._total(lambda part: part.hessian(weights, indices), np.zeros((len(indices),) * 2))

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Any, Array] | None:
        diagonal, scattered, columns = np.zeros(len(indices)), [], [np.zeros((len(indices), 0))]
        for factor, part in self.terms:
            if (found := part.hessian_factor(weights, indices)) is None:
                return None
            if sparse.issparse(found[0]):
                scattered.append(factor * found[0])
            else:
                diagonal += factor * found[0]
            columns += [np.sqrt(factor) * found[1]] if found[1].size else []
        own = sum(scattered, sparse.diags_array(diagonal)) if scattered else diagonal
        return own, columns[1] if len(columns) == 2 else np.hstack(columns)

    def tolerance_scale(self, weights: Array) -> float:
        return float(self._total(lambda part: part.tolerance_scale(weights), 0.0))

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
            stacked([np.zeros((1, size)), *(root * form.matrix for root, form in forms)]),
            np.concatenate([np.zeros(1), *(root * form.data for root, form in forms)]),
            self.constant + sum(root**2 * form.constant for root, form in forms),
        )

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        """It keeps the Parameters' present values, and joins many like models into batches."""
        terms: list[tuple[float, Criterion]] = []
        batches = defaultdict(list)
        for factor, part in ((factor, part.restricted_to(indices, base, unit)) for factor, part in self.terms):
            member = Weighted([(factor, part)])._member() if len(self._terms) >= FEWEST else None
            batches[member and member.shape].append((member, (factor, part)))
        for shape, batch in batches.items():
            members, own = zip(*batch, strict=True)
            terms += own if shape is None or len(batch) < FEWEST else [(1.0, Stacked(Stack(members), Weighted(own)))]
        return Weighted(terms, self.constant)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        start = np.full((len(sources), len(targets)), self.constant)
        return self._total(lambda part: part.transfer_values(weights, sources, targets, amounts), start)

    def __repr__(self) -> str:
        shown = [
            repr(part) if _is(factor, 1) else f"{_shown(factor)} * {part!r}" for factor, part in self._terms[:_LISTED]
        ]
        shown += [f"{len(self._terms) - _LISTED} more"] * (len(self._terms) > _LISTED)
        return " + ".join(shown + [_shown(self._constant)] * (not _is(self._constant, 0) or not shown))


def _is(number: Any, value: float) -> bool:
    return not isinstance(number, cp.Expression) and number == value


def _shown(number: Any) -> str:
    return f"({number})" if isinstance(number, cp.Expression) else f"{number:g}"


def _present(number: Any) -> float:
    if not isinstance(number, cp.Expression):
        return number
    for parameter in (parameter for parameter in number.parameters() if parameter.value is None):
        raise InputError(f"The Parameter {parameter.name()} has no value; set it before solving.")
    return float(as_array(number.value, str(number)).item())


def as_scalar(value: Any, name: str) -> Any:
    """A number, or a scalar expression of Parameters."""
    if not isinstance(value, cp.Expression):
        return float(as_array(value, name))
    if value.size != 1 or value.variables():
        raise InputError(f"{name} is {value}; give a number or a scalar Parameter. Variables go in a Term.")
    return cp.sum(value) if value.parameters() else _present(value)


def operand(value: Any) -> Any:
    """The criterion that CVXPY's arithmetic has made of Parameters and criteria; anything else as it is."""
    if isinstance(value, Criterion) or not isinstance(value, cp.Expression) or not holds_criterion(value):
        return value
    parts = sorted(map(operand, value.args), key=lambda part: not isinstance(part, Criterion))
    if isinstance(value, AddExpression):
        return sum(parts[1:], parts[0])
    if isinstance(value, cp.multiply) and not isinstance(parts[1], Criterion):
        return parts[0] * parts[1]
    if isinstance(value, DivExpression) and holds_criterion(value.args[0]) and not holds_criterion(value.args[1]):
        return parts[0] / parts[1]
    raise InputError(
        "Criteria add, and take positive factors. For anything else, use criterion.expression(w) in a Term."
    )


def holds_criterion(item: Any) -> bool:
    return isinstance(item, Criterion) or any(map(holds_criterion, getattr(item, "args", ())))
