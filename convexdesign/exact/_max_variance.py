"""The largest kriging variance of an exact design."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._linalg import CACHE_ENTRIES, blocks, smallest
from ..measures import Measure
from ._bordered import State
from ._kriging import KrigingCriterion


class MaxVariance(KrigingCriterion):
    """max_t variance(t) over the target points of positive weight: G-optimality for kriging.

    The arguments are those of `IMSE`, without `rank`. A value costs O(M n^2) for M target points.
    """

    @property
    def _name(self) -> str:
        return "maximum variance"

    def value(self, indices: ArrayLike) -> float:
        errors = self._errors(indices)
        return np.inf if errors is None else float(errors.diagonal(self._target.points[self._target.weights > 0]).max())

    @property
    def _covariances(self) -> tuple[Array, Array]:
        if not isinstance(found := self._built.get("covariances"), tuple):
            counted = self._target.weights > 0
            prior = self._field.kernel.diagonal(self._target.points[counted])
            found = self._built["covariances"] = (np.ascontiguousarray(self._cross()[:, counted]), prior)
        return found

    def _prepare(self) -> None:
        super()._prepare()
        _ = self._covariances

    def _on_target(self, design: Array) -> tuple[State, Array, Array, Array]:
        """The system, and the target's covariances with it, kriging weights and variances."""
        state, (cross, prior) = self._system.state(design), self._covariances
        if state.notes is None:
            own = cross[state.slots]
            weights = state.solve(own)
            state.notes = (own, weights, prior - np.einsum("ij,ij->j", own, weights))
        return state, *state.notes

    def _score(self, design: Array) -> float:
        return float(self._on_target(design)[3].max())

    def _swap_row(self, design: Array, position: int, columns: Array) -> Array:
        state, own, spread, now = self._on_target(design)
        out, row = np.empty(len(columns)), slice(position, position + 1)
        for part in blocks(len(columns), CACHE_ENTRIES // len(now)):
            _, weights, variances = state.predict(columns[part])
            errors = self._covariances[0][columns[part]] - weights.T @ own
            moved = _change(spread[row], errors, weights[row].T, variances[:, None], state.precisions[position])
            out[part] = (now + moved / state.ratios(row, weights, variances).T).max(axis=1)
        return out

    def _swaps(self, design: Array, columns: Array | slice, blocked: Array) -> Array:
        """Cutting planes: the variance at any one target point bounds every entry from below.

        Each round evaluates every row's best entry in full, and bounds the row by that entry's worst point.
        """
        state, own, spread, now = self._on_target(design)
        cross, n, current = self._covariances[0][: self.size][columns], len(design), now.max()
        _, weights, variances = state.predict(columns)
        ratios, precisions = state.ratios(slice(n), weights, variances), state.precisions
        table = np.where(blocked, np.inf, -np.inf)
        rows, worst = np.arange(n), np.full(n, np.argmax(now))
        while len(rows):
            errors = cross[:, worst].T - own[:, worst].T @ weights
            moved = _change(spread[rows, worst, None], errors, weights[rows], variances, precisions[rows])
            table[rows] = np.maximum(table[rows], now[worst, None] + moved / ratios[rows])
            best = table[rows].argmin(axis=1)
            hopeful = table[rows, best] < current
            rows, best = rows[hopeful], best[hopeful]
            errors = cross[best] - weights[:, best].T @ own
            moved = _change(spread[rows], errors, weights[rows, best, None], variances[best, None], precisions[rows])
            after = now + moved / ratios[rows, best, None]
            unsettled = after.max(axis=1) > table[rows, best] + 1e-12 * abs(current)
            table[rows, best] = after.max(axis=1)
            rows, worst = rows[unsettled], after.argmax(axis=1)[unsettled]
        return table

    def _additions(self, design: Array, columns: Array) -> Array:
        state, own, _, now = self._on_target(design)
        out = np.empty(len(columns))
        for part in blocks(len(columns), CACHE_ENTRIES // len(now)):
            _, weights, variances = state.predict(columns[part])
            errors = self._covariances[0][columns[part]] - weights.T @ own
            out[part] = (now - errors**2 / variances[:, None]).max(axis=1)
        return out

    def _softened(self, squarings: int) -> "MaxVariance":
        """A stand-in that shares this criterion's matrices; see `_Softened`."""
        soft = _Softened.__new__(_Softened)
        vars(soft).update(vars(self), _squarings=squarings)
        return soft

    def _coarse_target(self, count: int, design: Array | None) -> Measure:
        """Cell centres miss the edges, where the variance peaks, so the design's worst points are added."""
        coarse = super()._coarse_target(count // 2, design)
        if design is None or len(self._target) <= count or (errors := self._errors(design)) is None:
            return self._target if len(self._target) <= count else coarse
        points = self._target.points[self._target.weights > 0]
        ranked = smallest(-errors.diagonal(points), max(len(points) // 10, count // 2))
        worst = np.union1d(ranked[: count // 4], ranked[:: 4 * len(ranked) // count + 1])
        return Measure(np.vstack([coarse.points, points[worst]]))


class _Softened(MaxVariance):
    """The p-norm of the variances, p = 2^squarings, over short and promising swaps only.

    The maximum ignores every move that does not touch its one worst point, so a search on it stalls
    as soon as two peaks are level. The p-norm rewards lowering any of the high ones.
    """

    _squarings: int
    _by_columns = False

    def _norm(self, variances: Array) -> Array:
        top = np.maximum(variances.max(axis=-1, keepdims=True), 1e-300)
        # The floor keeps the powers clear of denormal numbers, which are slow.
        powers = np.maximum(variances / top, 1e-30 ** (0.5**self._squarings))
        for _ in range(self._squarings):
            powers *= powers
        return top[..., 0] * powers.mean(axis=-1) ** (0.5**self._squarings)

    def _score(self, design: Array) -> float:
        return float(self._norm(self._on_target(design)[3]))

    def _swaps(self, design: Array, columns: Array | slice, blocked: Array) -> Array:
        state, own, spread, now = self._on_target(design)
        _, weights, variances = state.predict(columns)
        n, cross, table = (
            len(design),
            self._covariances[0][: self.size][columns],
            np.full(blocked.shape, np.inf),
        )
        ratios = state.ratios(slice(n), weights, variances)
        # A point's neighbours are the candidates that lean on it most; the worst-known one is a jump away.
        appeal = np.where(blocked, np.inf, -weights[:n])
        appeal[:, np.argmax(np.where(blocked.all(axis=0), 0, variances))] = -np.inf
        for j in range(n):
            x = smallest(appeal[j], 9)
            moved = _change(
                spread[j],
                cross[x] - weights[:, x].T @ own,
                weights[j, x, None],
                variances[x, None],
                state.precisions[j],
            )
            table[j, x] = self._norm(now + moved / ratios[j, x, None])
        return table


def _change(spread: Array, errors: Array, weight: Array, variance: Array, precision: Array) -> Array:
    """The change of a target point's variance under a swap, times the swap's determinant ratio."""
    return spread * (spread * variance - 2 * weight * errors) - precision * errors**2
