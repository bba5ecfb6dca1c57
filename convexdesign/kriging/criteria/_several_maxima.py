"""A search for the mean or the largest of the maximum variances of several fields.

A plain sum of `MaxVariance` criteria has their plateaus, and scores every swap at every target point. This one has
the same values and bounds, but is searched as a single field is: by power means, and on a few promising swaps.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ...criteria import Criterion
from ...search import ExactCriterion, Minorant, RuleSet, State
from ._max_variance import MaxVariance
from ._max_variance_state import MaxVarianceState, promising_substitutes


class SeveralMaxima(ExactCriterion):
    """The mean of the `parts` over their (K,) `units`, or if `is_maximin` the largest.

    `plain` is the same function as a sum or a maximum of criteria, which gives the bounds.
    """

    def __init__(self, parts: Sequence[MaxVariance], units: Array, is_maximin: bool, plain: ExactCriterion) -> None:
        self.parts = parts
        self.units = units
        self.is_maximin = is_maximin
        self.plain = plain
        self.size = parts[0].size
        self.points = parts[0].points
        self.traits = plain.traits

    def summary(self, scores: Sequence[Array] | Sequence[float]) -> Array:
        """The mean or the largest of the parts' scores in their units. The scores are numbers, or vectors."""
        losses = [score / unit for score, unit in zip(scores, self.units, strict=True)]
        if self.is_maximin:
            return np.max(losses, axis=0)
        return np.mean(losses, axis=0)

    def value(self, indices: ArrayLike) -> float:
        return float(self.summary([part.value(indices) for part in self.parts]))

    def value_floor(self, indices: Array, value: float) -> float:
        return self.plain.value_floor(indices, value)

    def bound_for(self, n: int, rules: RuleSet, time_limit: float | None) -> float | None:
        return self.plain.bound_for(n, rules, time_limit)

    def minorant(self, fixed: Array, free: Array, count: int) -> Minorant | None:
        return self.plain.minorant(fixed, free, count)

    def relaxations(self, n: int, usable: Array, count: int) -> Sequence[Criterion]:
        return self.plain.relaxations(n, usable, count)

    def with_repeats(self) -> ExactCriterion:
        # `kriging_design` has prepared the parts for any repeats.
        return self

    def search_state(self, indices: Array) -> State:
        return _SeveralMaximaState(self, indices)

    def search_guides(self) -> Sequence[ExactCriterion]:
        stages = zip(*(part.search_guides() for part in self.parts), strict=True)
        return [SeveralMaxima(guides, self.units, self.is_maximin, self.plain) for guides in stages]

    def stand_in(self, indices: Array, target_size: int, design: Array | None) -> ExactCriterion | None:
        plain = self.plain.stand_in(indices, target_size, design)
        if plain is None:
            return None
        parts = [part.stand_in(indices, target_size, design) for part in self.parts]
        return SeveralMaxima(parts, self.units, self.is_maximin, plain)


class _SeveralMaximaState(State):
    """The `states` of all the fields at one design."""

    scoring = "table"
    criterion: SeveralMaxima

    def __init__(self, criterion: SeveralMaxima, indices: Array) -> None:
        super().__init__(criterion, indices)
        self.states: list[MaxVarianceState] = [part.search_state(indices) for part in criterion.parts]
        self.score = float(criterion.summary([state.score for state in self.states]))

    def additions(self, columns: Array) -> Array:
        return self.criterion.summary([state.additions(columns) for state in self.states])

    def addition_limits(self, columns: Array) -> tuple[Array, Array, Array]:
        # The summary rises with every score, so it keeps their limits in order.
        scores, lower, upper = zip(*(state.addition_limits(columns) for state in self.states), strict=True)
        summary = self.criterion.summary
        return summary(scores), summary(lower), summary(upper)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        """One exact row; or for all sites, exact scores for what any field finds promising, and else infinity."""
        candidates = np.arange(self.criterion.size)[columns]
        if len(blocked) == 1:
            return self._swaps_of(positions.start or 0, candidates)[None]

        shortlists = []
        for state in self.states:
            weights, variances = state.system.predict(columns)
            shortlists.append(promising_substitutes(weights, variances, blocked))
        table = np.full(blocked.shape, np.inf)
        for position, of_each_field in enumerate(zip(*shortlists, strict=True)):
            tried = np.unique(np.concatenate(of_each_field))
            table[position, tried] = self._swaps_of(position, candidates[tried])
        return table

    def _swaps_of(self, position: int, candidates: Array) -> Array:
        return self.criterion.summary([state.swaps_of(position, candidates) for state in self.states])
