"""Sums, multiples and maxima of criteria of sets, with each other and with criteria of weights.

Tables add: the table of swaps of a sum is the sum of its parts' tables, and that of a maximum is their maximum. So a
combination keeps one state for each part, and is as quick as they are.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_array
from ..._support.overrides import overrides
from ...criteria import Criterion, as_criterion
from ...errors import InputError
from .._adapter import as_exact
from .._criterion import ExactCriterion, Minorant, Traits, has_minorant
from .._same_candidates import check_same_order
from .._state import State, swapped
from .._values import value_of
from ..rules._rule_set import RuleSet
from ._by_values import ByValues
from ._minorants import MinorantMixture, MinorantSum
from ._runs import Runs, compiled_runs

# A score that follows the value to this share of its scale is the value, up to a constant.
_SAME_CHANGE = 1e-5

# What a part's table costs if it has to be asked for row by row, against a whole one.
_COST_BY_ROWS = 10

# The parts' own relaxations ignore the other parts, so they make poorer starts and get this share of their number.
_RELAXATION_SHARE = 0.25


class Combination(ExactCriterion):
    """An increasing function, `combined`, of the values of some `parts`."""

    def __init__(self, parts: Sequence[ExactCriterion]) -> None:
        self._set_parts(parts)

    def _set_parts(self, parts: Sequence[ExactCriterion]) -> None:
        self.parts = list(parts)
        self.size = parts[0].size
        self.points = next((part.points for part in parts if part.points is not None), None)
        # For each part, its value less its score. See `calibrated`.
        self.offsets = np.zeros(len(parts))
        vars(self).pop("traits", None)

    @abstractmethod
    def combined(self, values: Sequence[Array] | Sequence[float]) -> Array:
        """The function of the parts' values, which are numbers or arrays of one shape."""

    @abstractmethod
    def combined_scale(self, values: Sequence[float], scales: Sequence[float]) -> float:
        """What changes are relative to, from the parts' values and what their own changes are relative to."""

    def with_parts(self, change: Callable[[ExactCriterion], ExactCriterion]) -> Self:
        """The same combination of changed parts."""
        clone = copy.copy(self)
        clone._set_parts([change(part) for part in self.parts])
        return clone

    def _with_like_parts(self, parts: Sequence[ExactCriterion]) -> Self:
        """The same combination of parts that have the same scores."""
        clone = copy.copy(self)
        clone._set_parts(parts)
        clone.offsets = self.offsets
        return clone

    @cached_property
    def traits(self) -> Traits:
        every = [part.traits for part in self.parts]
        merged = Traits(
            name=repr(self),
            least=max(traits.least for traits in every),
            target_size=max(traits.target_size for traits in every),
            table_cost=sum(traits.table_cost for traits in every),
        )
        placed = [traits for traits in every if traits.site_coordinates is not None]
        if not placed:
            return merged
        first = placed[0]
        if all(np.array_equal(np.asarray(traits.existing), np.asarray(first.existing)) for traits in placed):
            return replace(merged, existing=first.existing, site_coordinates=first.site_coordinates)
        # A site that one part has measured already is still of use to the others.
        return replace(merged, site_coordinates=np.asarray(first.site_coordinates)[: self.size])

    def value(self, indices: ArrayLike) -> float:
        design = self._indices(indices)
        return float(self.combined([value_of(part, design) for part in self.parts]))

    def value_floor(self, indices: Array, value: float) -> float:
        return float(self.combined([part.value_floor(indices, value_of(part, indices)) for part in self.parts]))

    def tolerance_scale(self, indices: Array) -> float:
        values = [value_of(part, indices) for part in self.parts]
        return self.combined_scale(values, [part.tolerance_scale(indices) for part in self.parts])

    def search_state(self, indices: Array) -> State:
        return _CombinedState(self, indices, [part.search_state(indices) for part in self.parts])

    def search_guides(self) -> Sequence[ExactCriterion]:
        of_parts = [part.search_guides() for part in self.parts]
        guides = []
        # All parts reach their own criterion in the last stage. One with fewer guides stays longer at its first.
        for stages_left in range(max(map(len, of_parts)), 0, -1):
            parts = [own[-min(stages_left, len(own))] for own in of_parts]
            guides.append(self._with_like_parts(parts))
        return guides

    def relaxations(self, n: int, usable: Array, count: int) -> Sequence[Criterion]:
        each = max(int(_RELAXATION_SHARE * count / len(self.parts)), 1)
        return [relaxation for part in self.parts[:count] for relaxation in part.relaxations(n, usable, each)]

    def stand_in(self, indices: Array, target_size: int, design: Array | None) -> ExactCriterion | None:
        stand_ins = []
        for part in self.parts:
            stand_in = part.stand_in(indices, target_size, design)
            if stand_in is None:
                return None
            stand_ins.append(stand_in)
        return self._with_like_parts(stand_ins)

    def with_repeats(self) -> ExactCriterion:
        return self.with_parts(lambda part: part.with_repeats())

    def calibrated(self, design: Array) -> Self:
        """The same criterion, with scores that are in the units of the values for designs of this one's size.

        A score need only order designs as the value does, but parts can be combined only by their values. So each is
        compared with its value at this design and at a neighbour. If they differ by a constant, that is added; if
        not, the part is searched by its values alone. This only steers the search: results are valued afresh.
        """
        others = np.setdiff1d(np.arange(self.size), design)
        neighbour = design if len(others) == 0 else swapped(design, 0, others[len(others) // 2])
        clone = self.with_parts(lambda part: part.calibrated(design) if isinstance(part, Combination) else part)
        table_cost = 0.0
        for position, part in enumerate(clone.parts):
            state = part.search_state(design)
            offset = _offset(part, state, part.search_state(neighbour))
            if offset is None:
                clone.parts[position] = ByValues(part)
            else:
                clone.offsets[position] = offset
            is_inexact = state.scoring == "columns" and not state.exact_swaps
            by_rows = is_inexact and not _proposes(state)
            table_cost += part.traits.table_cost * (_COST_BY_ROWS if by_rows else 1)
        clone.traits = replace(clone.traits, table_cost=table_cost)
        return clone


def _offset(part: ExactCriterion, state: State, neighbour: State) -> float | None:
    """The value less the score, if that is the same in both states."""
    if isinstance(part, Runs | Combination):
        return 0.0
    offsets = np.array([value_of(part, one.indices) - one.score for one in (state, neighbour)])
    if not np.isfinite(offsets).all():
        # A useless design shows nothing. Most scores are the value itself.
        return 0.0
    rounding = _SAME_CHANGE * max(state.scale, neighbour.scale)
    if np.ptp(offsets) > rounding:
        return None
    return float(offsets[0]) if abs(offsets[0]) > rounding else 0.0


class _CombinedState(State):
    """The states of all the parts at one design."""

    criterion: Combination

    def __init__(self, criterion: Combination, indices: Array, states: list[State]) -> None:
        super().__init__(criterion, indices)
        self.states = states
        self._values = [state.score + offset for state, offset in zip(states, criterion.offsets, strict=True)]
        self.score = float(criterion.combined(self._values))
        self.exact_swaps = not any(map(_proposes, states))
        scorings = {state.scoring for state in states}
        # A combination is as cheap as its dearest part, but gains from fewer columns if any part does.
        self.scoring = next(scoring for scoring in ("values", "rows", "columns", "table") if scoring in scorings)
        if self.scoring == "columns" and not self.exact_swaps:
            # Only a few swaps are scored in any case.
            self.scoring = "table"

    @property
    def scale(self) -> float:
        return self.criterion.combined_scale(self._values, [state.scale for state in self.states])

    def _combined(self, scores: Sequence[Array]) -> Array:
        pairs = zip(scores, self.criterion.offsets, strict=True)
        return self.criterion.combined([score + offset if offset else score for score, offset in pairs])

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        promising = None if len(blocked) == 1 else self.promising_swaps(columns, blocked)
        if promising is None:
            return self._combined([_exact_table(state, positions, columns, blocked) for state in self.states])

        candidates = np.arange(self.criterion.size)[columns]
        table = np.full(blocked.shape, np.inf)
        for position, tried in enumerate(promising & ~blocked):
            if tried.any():
                row = slice(position, position + 1)
                table[row, tried] = self.swaps(row, candidates[tried], blocked[row, tried])
        return table

    def promising_swaps(self, columns: Array | slice, blocked: Array) -> Array | None:
        masks = [state.promising_swaps(columns, blocked) for state in self.states]
        proposed = [mask for mask in masks if mask is not None]
        if not proposed:
            return None
        return np.any(proposed, axis=0)

    def additions(self, columns: Array) -> Array:
        return self._combined([state.additions(columns) for state in self.states])

    def joint_additions(self, groups: Array) -> Array | None:
        of_parts = []
        for state in self.states:
            scores = state.joint_additions(groups)
            if scores is None:
                return None
            of_parts.append(scores)
        return self._combined(of_parts)

    def moved(self, indices: Array) -> State:
        return _CombinedState(self.criterion, indices, [state.moved(indices) for state in self.states])


def _proposes(state: State) -> bool:
    """Whether a state names its promising swaps."""
    if isinstance(state, _CombinedState):
        return not state.exact_swaps
    return overrides(type(state), State, "promising_swaps")


def _exact_table(state: State, positions: slice, columns: Array | slice, blocked: Array) -> Array:
    """A part's table with every entry exact, since the best swap of a combination need not be that of any part."""
    if state.exact_swaps or state.scoring == "values" or len(blocked) == 1:
        return state.swaps(positions, columns, blocked)
    rows = []
    for row, position in enumerate(range(len(state.indices))[positions]):
        rows.append(state.swaps(slice(position, position + 1), columns, blocked[row : row + 1]))
    return np.vstack(rows)


class Sum(Combination):
    """constant + sum_k factors[k] parts[k], for positive factors."""

    def __init__(self, parts: Sequence[ExactCriterion], factors: Sequence[float], constant: float = 0.0) -> None:
        super().__init__(parts)
        self.factors = np.array(factors, float)
        self.constant = constant

    def combined(self, values: Sequence[Array] | Sequence[float]) -> Array:
        total = self.factors[0] * values[0] + self.constant
        for factor, value in zip(self.factors[1:], values[1:], strict=True):
            total += factor * value
        return total

    def combined_scale(self, values: Sequence[float], scales: Sequence[float]) -> float:
        return float(self.factors @ scales)

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        if len(self.parts) == 1:
            factor = self.factors[0]
            return self.parts[0].efficiency_bound((value - self.constant) / factor, (bound - self.constant) / factor)
        return _ratio_if_parts_have_one(self.parts, value, bound)

    def bound_for(self, n: int, rules: RuleSet, time_limit: float | None) -> float | None:
        bounds = []
        for part in self.parts:
            bound = part.bound_for(n, rules, time_limit)
            if bound is None:
                return None
            bounds.append(bound)
        return float(self.combined(bounds))

    @property
    def has_minorant(self) -> bool:
        return all(map(has_minorant, self.parts))

    def minorant(self, fixed: Array, free: Array, count: int) -> Minorant | None:
        minorants = []
        for part in self.parts:
            minorant = part.minorant(fixed, free, count)
            if minorant is None:
                return None
            minorants.append(minorant)
        return MinorantSum(minorants, self.factors, self.constant)

    def __repr__(self) -> str:
        terms = []
        for factor, part in zip(self.factors, self.parts, strict=True):
            terms.append(part.traits.name if factor == 1 else f"{factor:g} * {part.traits.name}")
        if self.constant:
            terms.append(f"{self.constant:g}")
        return " + ".join(terms)


class Maximum(Combination):
    """The largest of the parts."""

    def combined(self, values: Sequence[Array] | Sequence[float]) -> Array:
        return np.max(values, axis=0)

    def combined_scale(self, values: Sequence[float], scales: Sequence[float]) -> float:
        return scales[int(np.argmax(values))]

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        return _ratio_if_parts_have_one(self.parts, value, bound)

    def bound_for(self, n: int, rules: RuleSet, time_limit: float | None) -> float | None:
        bounds = [part.bound_for(n, rules, time_limit) for part in self.parts]
        return max((bound for bound in bounds if bound is not None), default=None)

    @property
    def has_minorant(self) -> bool:
        return any(map(has_minorant, self.parts))

    def minorant(self, fixed: Array, free: Array, count: int) -> Minorant | None:
        minorants = [part.minorant(fixed, free, count) for part in self.parts]
        known = [minorant for minorant in minorants if minorant is not None]
        return MinorantMixture(known) if known else None

    def __repr__(self) -> str:
        return f"WorstCase([{', '.join(part.traits.name for part in self.parts)}])"


def _ratio_if_parts_have_one(parts: Sequence[ExactCriterion], value: float, bound: float) -> float | None:
    """bound / value, if the efficiency of every part is such a ratio, which that of a log determinant is not."""
    if bound < 0 or any(part.efficiency_bound(2.0, 1.0) != 0.5 for part in parts):
        return None
    return min(bound / value, 1.0) if value > 0 else 1.0


# What the operators of `ExactCriterion` call


def as_parts(operands: Sequence[object]) -> list[ExactCriterion]:
    """Criteria of either kind, or functions of the indices, as criteria of sets on the same candidates."""
    sizes = {getattr(operand, "size", None) for operand in operands} - {None}
    if len(sizes) > 1:
        counts = ", ".join(f"{operand!r} has {getattr(operand, 'size', None)}" for operand in operands)
        raise InputError(f"Combined criteria must share their candidates, but {counts}.")
    size = next(iter(sizes), None)

    parts: list[ExactCriterion] = []
    for operand in operands:
        if hasattr(operand, "expression") and size is not None:
            parts.append(compiled_runs(as_criterion(operand, "a part"), size))
        else:
            parts.append(as_exact(operand, size))

    for first, second in pairwise(part for part in parts if part.points is not None):
        check_same_order(repr(first), first.points, repr(second), second.points)
    placed = [part for part in parts if part.traits.existing is not None]
    for part in placed[1:]:
        if not np.array_equal(np.asarray(part.points), np.asarray(placed[0].points)):
            raise InputError(f"{placed[0]!r} and {part!r} were built on other candidates, or in another order.")
    return parts


def _as_sum(criterion: ExactCriterion) -> Sum:
    return criterion if type(criterion) is Sum else Sum([criterion], [1.0])


def added(first: object, second: object) -> Sum:
    """The sum of two operands, of which one may be a number."""
    for number, other in ((first, second), (second, first)):
        if isinstance(number, Real):
            whole = _as_sum(as_parts([other])[0])
            constant = whole.constant + float(as_array(number, "the added number"))
            return Sum(whole.parts, whole.factors.tolist(), constant)
    left, right = map(_as_sum, as_parts([first, second]))
    return Sum(left.parts + right.parts, [*left.factors, *right.factors], left.constant + right.constant)


def scaled(criterion: ExactCriterion, number: float) -> Sum:
    """A positive multiple of a criterion."""
    factor = float(as_array(number, "a criterion's factor"))
    if factor <= 0:
        raise InputError(f"{number} * {criterion!r} has no use. Criteria are minimised, so factors are positive.")
    whole = _as_sum(as_parts([criterion])[0])
    return Sum(whole.parts, (factor * whole.factors).tolist(), factor * whole.constant)
