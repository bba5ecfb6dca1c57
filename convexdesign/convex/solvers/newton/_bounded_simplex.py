"""The weights that sum to 1 and lie between bounds. Projections and linear minima on this set take one sort."""

from typing import NamedTuple

import numpy as np

from ...._support.checks import Array
from ...compiling import Program


class Cheapest(NamedTuple):
    """The `weights` of least cost, and the `price` of the total: the cost of the last candidate that they draw on."""

    weights: Array
    price: float


class BoundedSimplex(NamedTuple):
    """lower <= w <= upper and sum(w) = 1, for finite (N,) bounds that leave room for such weights."""

    lower: Array
    upper: Array

    def on(self, candidates: Array) -> "BoundedSimplex":
        """The set for some candidates. The others must have the lower bound 0."""
        return BoundedSimplex(self.lower[candidates], self.upper[candidates])

    def nearest(self, point: Array) -> Array:
        """The projection: point - level, clipped to the bounds, for the level at which that sums to 1."""
        # As the level falls, each weight leaves its lower bound at one kink and meets its upper bound at another.
        kinks = np.concatenate([point - self.lower, point - self.upper])
        order = np.argsort(-kinks)
        kinks = kinks[order]
        moving_counts = np.cumsum(np.where(order < len(point), 1, -1))
        gains = moving_counts[:-1] * -np.diff(kinks)
        totals = self.lower.sum() + np.r_[0.0, np.cumsum(gains)]
        level = np.interp(1.0, totals, kinks)
        weights = np.clip(point - level, self.lower, self.upper)

        # A distant point has cost digits of the total, and criteria are sensitive to that.
        is_inside = (weights > self.lower) & (weights < self.upper)
        if is_inside.any():
            weights[is_inside] -= (weights.sum() - 1) / np.count_nonzero(is_inside)
        return np.clip(weights, self.lower, self.upper)

    def cheapest(self, costs: Array) -> Cheapest:
        """Minimise costs @ w, by filling the weights in the order of their costs."""
        order = np.argsort(costs)
        widths = (self.upper - self.lower)[order]
        taken_before = np.cumsum(widths) - widths
        outlays = np.clip(1 - self.lower.sum() - taken_before, 0, widths)
        weights = self.lower.copy()
        weights[order] += outlays
        last = order[np.flatnonzero(outlays)[-1]]
        return Cheapest(weights, float(costs[last]))

    def gap(self, weights: Array, gradient: Array) -> float:
        """The most that a convex function with this gradient at the weights can fall within the set."""
        return float(gradient @ (weights - self.cheapest(gradient).weights))


def bounded_simplex_of(program: Program) -> BoundedSimplex | None:
    """The program's feasible set, if it is of this kind and has room to move in."""
    if program.domain != "simplex" or not program.linear:
        return None
    rows = program.rows
    # The total must be the only row with several weights.
    if np.count_nonzero(~rows.single) != 1:
        return None
    lower = rows.box.lower
    upper = np.minimum(rows.box.upper, 1.0)
    if (lower > upper).any() or not lower.sum() < 1 < upper.sum():
        return None
    return BoundedSimplex(lower, upper)
