"""A lower bound for the designs in one branch, from tangents of a convex function below their values."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import smallest
from ..._support.runtime import Deadline
from ...convex import Curvature, Model, solve_model

_NEWTON = 700  # With more variables in a step, a diagonal metric stands in for the Hessian.
_LENT = 1e-6  # The share that is spread over all candidates where the function has no gradient without it.
_BROKEN = 1e-7  # Rows are of order 1.
_MOST_ROWS = 150  # In one step. Leaving a row out only weakens the bound.


class Box(NamedTuple):
    """Counts from 0 to `room` that sum to `total`, with `rows` @ counts <= `limits`, or equal to them."""

    room: Array
    total: int
    rows: Any
    limits: Array
    equal: Array

    def cheapest(self, prices: Array) -> Array:
        """The counts of least price, whatever the rows say."""
        order, counts = prices.argsort(), np.empty(len(prices))
        room = self.room[order]
        counts[order] = np.minimum(np.maximum(self.total - room.cumsum() + room, 0), room)
        return counts

    def fitted(self, counts: Array) -> Array:
        """Near counts with the right sum."""
        counts = np.minimum(counts, self.room)
        if (missing := self.total - counts.sum()) <= 0:
            return counts * (self.total / counts.sum())
        space = (self.room - counts) * counts / self.room
        space = space if space.sum() > missing else self.room - counts
        return counts + space * (missing / space.sum())


class Bound(NamedTuple):
    """No counts in the box are below `value` + `prices` @ (counts - `cheapest`)."""

    value: float
    prices: Array
    cheapest: Array


def tightened(
    function: Any, box: Box, start: Array, cutoff: float, share: float, rounds: int, deadline: Deadline
) -> tuple[Bound, Array]:
    """The best bound and the last point of Newton's method, which stops as soon as the bound decides.

    Any tangent with any multipliers gives a bound, so a step that fails costs only tightness. The method ends when the
    bound reaches the cutoff, or what it could still gain is a small `share` of its distance from there.
    """
    x, duals = box.fitted(start), np.zeros(len(box.limits))
    best, metric, last = Bound(-np.inf, np.zeros(len(x)), x), None, None
    spread = box.room * (_LENT * box.total / box.room.sum())
    for turn in range(rounds):
        if (slope := function.gradient(point := x)) is None or not np.isfinite(value := function.value(point)):
            x = x if turn else 0.9 * x + spread * (0.1 / _LENT)
            if (slope := function.gradient(point := x + spread)) is None or not np.isfinite(
                value := function.value(point)
            ):
                return best, x
        excess = box.rows @ point - box.limits if len(duals) else duals
        prices = slope + duals @ box.rows if len(duals) else slope
        cheapest = box.cheapest(prices)
        if (low := value + duals @ excess + prices @ (cheapest - point)) > best.value:
            best = Bound(low, prices, cheapest)
        broken = np.where(box.equal, np.abs(excess), excess) > _BROKEN + 10 * _LENT * box.total * (point is not x)
        kept = not broken.any()
        settled = kept and value - best.value <= share * (cutoff - best.value)
        if best.value >= cutoff or settled or turn + 1 == rounds or deadline.passed():
            break
        used, columns = x > 0, np.arange(len(x))
        if (more := int(used.sum()) // 2 + 4) < len(x) - used.sum() and kept:
            used[smallest(np.where(used, np.inf, prices), more)] = True
            columns = np.flatnonzero(used)
        block = function.hessian(point, columns) if len(columns) <= _NEWTON and hasattr(function, "hessian") else None
        if block is None:
            metric = _metric(metric, last, x, slope, box)
            curvature, last = Curvature(metric / (x + 0.2 * box.total / len(x))[columns]), (x, slope)
        else:
            curvature = Curvature(np.full(len(columns), 1e-9 * block.diagonal().max() + 1e-300), block=block)
        active = np.flatnonzero(broken | box.equal | (duals != 0) | (excess > -0.1))
        active = (
            active[np.argsort(np.where(duals[active] != 0, -np.inf, -excess[active]))[:_MOST_ROWS]]
            if len(active)
            else active
        )
        if (found := _step(box, x, slope, curvature, columns, active, duals[active] != 0, deadline)) is None:
            break
        target, duals = found[0], np.bincount(active, found[1], len(duals)).astype(float)
        if target is None:
            return (Bound(np.inf, prices, cheapest) if _is_empty(box, duals) else best), x
        for length in 0.3 ** np.arange(8):
            trial = target if length == 1 else x + length * (target - x)
            if function.value(trial if point is x else trial + spread) < (value if kept else np.inf):
                x = trial
                break
    return best, x


def _metric(metric: float | None, last: Any, x: Array, slope: Array, box: Box) -> float:
    """The factor on the entropy's Hessian that fits the last step."""
    if metric is None:
        return 0.3 * float(np.abs(slope) @ x) / box.total + 1e-300
    moved = x - last[0]
    length = moved @ (moved / (x + 0.2 * box.total / len(x)))
    return float(np.clip((slope - last[1]) @ moved / length, metric / 5, 5 * metric)) if length else 10 * metric


def _step(
    box: Box,
    x: Array,
    slope: Array,
    curvature: Curvature,
    columns: Array,
    active: Array,
    tight: Array,
    deadline: Deadline,
) -> tuple[Array | None, Array] | None:
    """The minimiser of the quadratic model and the active rows' multipliers; or no minimiser, and a ray."""
    scale, own, room = np.abs(slope[columns]).max() + 1e-300, x[columns], box.room[columns]
    rows = np.ones((1 + len(active), len(columns)))
    if len(active):
        rows[1:] = box.rows[active][:, columns].toarray() if sparse.issparse(box.rows) else box.rows[active][:, columns]
    equal, limits = np.append(True, box.equal[active]), np.append(box.total, box.limits[active])
    scaled = Curvature(curvature.diagonal / scale, block=None if curvature.block is None else curvature.block / scale)
    model = Model(own, slope[columns] / scale, scaled, np.zeros(len(own)), room, rows, limits, equal)
    low, high = own <= 0, own >= room
    guess = (low, high) if (low | high).sum() + len(rows) <= len(own) else (low & False, high & False)
    if (answer := solve_model(model, 1e-9, deadline, (*guess, equal | np.append(True, tight)))) is None:
        return None
    duals = scale * np.where(equal, answer.rows, np.maximum(answer.rows, 0))[1:]
    return (np.bincount(columns, np.clip(answer.x, 0, room), len(x)) if answer.feasible else None), duals


def _is_empty(box: Box, ray: Array) -> bool:
    """Whether this combination of the rows is broken by all counts."""
    prices = ray @ box.rows
    return bool(len(ray) and prices @ box.cheapest(prices) - ray @ box.limits > _BROKEN * np.abs(ray).sum())
