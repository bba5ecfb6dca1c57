"""The largest kriging variance of an exact design."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_indices
from ..._support.linalg import CACHE_ENTRIES, blocks, smallest
from ..._support.runtime import Deadline
from ...search import ExactCriterion, State
from ...space import Measure
from ..bounds._virtual_noise import Gram, VirtualNoise, least_favourable
from ..fields import variance_rounding
from ._base import KrigingCriterion, KrigingState
from ._spectral import SpectralCriterion

_SQUARINGS = (4, 5, 7)  # The guides are the norms with p = 16, 32 and 128.
_LEANING_WORK = 1e8  # Candidates squared times target points, up to which a bound seeks its weights.
_PROMISING = 9  # Substitutes that a guide scores for each point.


class MaxVariance(SpectralCriterion):
    """max_t variance(t) over the target points of positive weight: G-optimality for kriging.

    The arguments are those of `IMSE`, without `rank`. A value costs O(M n^2) for M target points.
    """

    _squarings = 0

    def _details(self) -> dict[str, Any]:
        return {"name": "maximum variance"}

    def value(self, indices: ArrayLike) -> float:
        errors = self._errors(indices)
        return np.inf if errors is None else float(errors.diagonal(self._target.points[self._target.weights > 0]).max())

    def _value_floor(self, indices: Array, value: float) -> float:
        errors = self._errors(indices)
        if errors is None:
            return 0.0
        rounding = variance_rounding(errors, self._target.points[self._target.weights > 0])
        return max(value - float(rounding.max()), 0.0)

    def swap_values(self, indices: ArrayLike) -> Array:
        state, every = _State(self, as_indices(indices, "indices", self.size)), np.arange(self.size)
        return np.array([state.row(j, every) for j in range(len(state.indices))])

    def search_state(self, indices: Array) -> State:
        return (_SoftState if self._squarings else _State)(self, indices)

    def search_guides(self) -> Sequence[ExactCriterion]:
        self._system.fill()
        _ = self._covariances  # The copies share the matrices.
        guides = [copy.copy(self) for _ in _SQUARINGS]
        for guide, squarings in zip(guides, _SQUARINGS, strict=True):
            guide._squarings = squarings
        return [*guides, self]

    stand_in = KrigingCriterion.stand_in

    def bound_for(self, n: int, rules: Any, time_limit: float | None) -> float | None:
        summed = self._spectral_bound(n, Deadline(time_limit))
        return None if summed is None else summed / float(self._target.weights.sum())  # No maximum is below a mean.

    def minorant(self, fixed: Array, free: Array, count: int) -> VirtualNoise | None:
        self._prepared(fixed, free, partial(self._leaning, len(fixed) + count))
        return super().minorant(fixed, free, count)

    def _leaning(self, n: int, indices: Array) -> Gram | None:
        """No maximum is below any mean. This one leans towards the points that the relaxed designs leave worst."""
        counted, k = np.flatnonzero(self._target.weights > 0), len(indices)
        points, weights = self._target.points[counted], np.full(len(counted), 1 / len(counted))
        if k * k * len(counted) < _LEANING_WORK and (wide := self._widened(*self._sites(indices))) is not None:
            features, trend = np.split(self._features_at(indices, points), [k])
            factor = (
                np.abs(wide[1]).max() / max(np.abs(self._system._trend[indices]).max(), 1e-300) if trend.size else 0
            )
            variances = self._field.kernel.diagonal(points) + factor * (trend**2).sum(axis=0)
            weights = least_favourable(wide[0], features + wide[1] @ trend, variances, n)
        return self._gram(indices, np.bincount(counted, weights, len(self._target)))

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        counted = self._target.weights > 0
        prior = self._field.kernel.diagonal(self._target.points[counted])
        return np.ascontiguousarray(self._cross()[:, counted]), prior

    def _coarse_target(self, count: int, design: Array | None) -> Measure:
        """Cell centres miss the edges, where the variance peaks, so the design's worst points are added."""
        coarse = super()._coarse_target(count // 2, design)
        if design is None or len(self._target) <= count or (errors := self._errors(design)) is None:
            return self._target if len(self._target) <= count else coarse
        points = self._target.points[self._target.weights > 0]
        ranked = smallest(-errors.diagonal(points), max(len(points) // 10, count // 2))
        worst = np.union1d(ranked[: count // 4], ranked[:: 4 * len(ranked) // count + 1])
        return Measure(np.vstack([coarse.points, points[worst]]))


class _State(KrigingState):
    """It holds the target's covariances with the design, its kriging weights and its variances."""

    def __init__(self, criterion: MaxVariance, indices: Array) -> None:
        super().__init__(criterion, indices)
        cross, prior = criterion._covariances
        self.cross, self.own = cross[: criterion.size], cross[self.system.slots]
        self.spread = self.system.solve(self.own)
        self.now = prior - np.einsum("ij,ij->j", self.own, self.spread)
        self.score = float(self.norm(self.now))

    def norm(self, variances: Array) -> Array:
        return variances.max(axis=-1)

    def after(self, rows: Array | int, cross: Array, weights: Array, variances: Array) -> Array:
        """The target's variances after each of some candidates replaces a point, or one point each."""
        weight, precision = weights[rows, np.arange(len(variances)), None], self.system.precisions[rows]
        moved = _change(self.spread[rows], cross - weights.T @ self.own, weight, variances[:, None], precision)
        return self.now + moved / (weight**2 + np.maximum(precision, 1e-200) * variances[:, None])

    def _in_blocks(self, columns: Array, variances: Callable[[Array, Array, Array], Array]) -> Array:
        parts = (columns[part] for part in blocks(len(columns), CACHE_ENTRIES // len(self.now)))
        return np.concatenate([self.norm(variances(self.cross[x], *self.system.predict(x))) for x in parts])

    def row(self, position: int, columns: Array) -> Array:
        return self._in_blocks(columns, partial(self.after, position))

    def additions(self, columns: Array) -> Array:
        return self._in_blocks(columns, lambda cross, w, v: self.now - (cross - w.T @ self.own) ** 2 / v[:, None])

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        """Cutting planes: the variance at any one target point bounds every entry from below.

        Each round evaluates every row's best entry in full, and bounds the row by that entry's worst point.
        """
        if len(blocked) == 1:
            return self.row(positions.start or 0, np.arange(len(self.cross))[columns])[None]
        cross, n, (weights, variances) = self.cross[columns], len(self.indices), self.system.predict(columns)
        ratios, precisions = self.system.ratios(slice(n), weights, variances), self.system.precisions
        table = np.where(blocked, np.inf, -np.inf)
        rows, worst = np.arange(n), np.full(n, np.argmax(self.now))
        while len(rows):
            errors = cross[:, worst].T - self.own[:, worst].T @ weights
            moved = _change(self.spread[rows, worst, None], errors, weights[rows], variances, precisions[rows])
            table[rows] = np.maximum(table[rows], self.now[worst, None] + moved / ratios[rows])
            best = table[rows].argmin(axis=1)
            hopeful = table[rows, best] < self.score
            rows, best = rows[hopeful], best[hopeful]
            after = self.after(rows, cross[best], weights[:, best], variances[best])
            unsettled = after.max(axis=1) > table[rows, best] + 1e-12 * abs(self.score)
            table[rows, best] = after.max(axis=1)
            rows, worst = rows[unsettled], after.argmax(axis=1)[unsettled]
        return table


class _SoftState(_State):
    """The p-norm of the variances, p = 2^squarings, over short and promising swaps only.

    The maximum ignores every move that does not touch its one worst point, so a search on it stalls
    as soon as two peaks are level. The p-norm rewards lowering any of the high ones.
    """

    scoring = "table"

    def norm(self, variances: Array) -> Array:
        top, power = np.maximum(variances.max(axis=-1, keepdims=True), 1e-300), 0.5**self.criterion._squarings
        # The floor keeps the powers clear of denormal numbers, which are slow.
        powers = np.maximum(variances / top, 1e-30**power)
        for _ in range(self.criterion._squarings):
            powers *= powers
        return top[..., 0] * powers.mean(axis=-1) ** power

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        if len(blocked) == 1:
            return super().swaps(positions, columns, blocked)
        cross, table, (weights, variances) = (
            self.cross[columns],
            np.full(blocked.shape, np.inf),
            self.system.predict(columns),
        )
        # A point's neighbours are the candidates that lean on it most; the worst-known one is a jump away.
        appeal = np.where(blocked, np.inf, -weights[: len(blocked)])
        appeal[:, np.argmax(np.where(blocked.all(axis=0), 0, variances))] = -np.inf
        for j in range(len(blocked)):
            x = smallest(appeal[j], _PROMISING)
            table[j, x] = self.norm(self.after(j, cross[x], weights[:, x], variances[x]))
        return table


def _change(spread: Array, errors: Array, weight: Array, variance: Array, precision: Array) -> Array:
    """The change of a target point's variance under a swap, times the swap's determinant ratio."""
    return spread * (spread * variance - 2 * weight * errors) - precision * errors**2
