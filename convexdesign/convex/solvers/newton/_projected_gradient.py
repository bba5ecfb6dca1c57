"""Projected gradient steps for a smooth criterion f on a simplex with bounds, in Newton's place on a large support.

With m parameters and k candidates, a Newton step costs O(k^3) and a gradient O(k m^2). A step here is

    w <- the feasible point nearest to w - t g,

for the gradient g. The length t is that of Barzilai and Borwein (1988), and f may rise above its last value but not
above the largest of its recent ones: this is the spectral projected gradient method (Birgin, Martinez and Raydan 2000).
A round prices all candidates, and then takes some steps on a working set. The gap is the fall of f's tangent.

Convergence is linear. It is quick where the candidates are unlike each other, and slow on a fine grid. So the method
watches its own rate, and gives up where that is poor.
"""

import time
from typing import Protocol

import numpy as np

from ...._support.checks import Array
from .._base import Settings, show_gap
from ._bounded_simplex import BoundedSimplex
from ._limits import lacks_time, out_of_rounds

# Every digit costs as many steps as the one before, so the goal is only just within the tolerance.
GRADIENT_GAP_SHARE = 0.8

# The share of a criterion's size that is rounding. It is a sum over hundreds of parameters.
_SUMMED_NOISE = 1e-11

# The support changes quickly at first, so the first rounds are short.
_SHORT_ROUNDS = 2
_STEPS_IN_SHORT_ROUND = 4
_STEPS_IN_ROUND = 25

# A candidate without weight joins the working set if its sensitivity is within this share of the support's.
_NEARLY_GAINING = 0.02

# A step is accepted if its value is no higher than the largest of this many recent ones.
_REMEMBERED_VALUES = 10

# Otherwise it is shortened by this factor, at most so many times, which leaves about 1e-12 of it.
_BACKTRACKING_FACTOR = 3
_MAX_BACKTRACKS = 25

# The method has stalled if so many steps have not brought the gap down to this share.
_PATIENCE_STEPS = 200
_EXPECTED_GAP_SHARE = 0.25

# After the last step, its weights are valued and certified. That takes about as long as pricing all candidates twice.
_PRICINGS_TO_FINISH = 2


class Smooth(Protocol):
    """The part of a differentiable `Criterion` that the steps use."""

    def value(self, weights: Array) -> float: ...

    def gradient(self, weights: Array) -> Array | None: ...

    def tolerance_scale(self, weights: Array) -> float: ...

    def restricted_to(self, indices: Array, base: Array) -> "Smooth": ...


class ProjectedGradient:
    """One run of the method. It ends at the optimum, at a limit (`stopped`), or once it has `stalled`."""

    def __init__(self, settings: Settings, feasible: BoundedSimplex) -> None:
        self.settings = settings
        self.feasible = feasible
        self.rounds = 0
        self.stopped = False
        self.stalled = False
        self._length = 0.0
        self._steps = 0
        self._pricing_seconds = 0.0

    def solve(self, objective: Smooth, weights: Array, sufficient_gap: float | None = None) -> Array:
        """The weights at the end of the run, which are no worse than the start. That must have a finite value.

        A `sufficient_gap` takes the place of the tolerance. A further call goes on with the last step length.
        """
        self.stalled = False
        gap_to_beat = np.inf
        steps_at_progress = self._steps
        while True:
            began = time.perf_counter()
            value = objective.value(weights)
            gradient = np.asarray(objective.gradient(weights))
            self._pricing_seconds = max(self._pricing_seconds, time.perf_counter() - began)

            mean_slope = float(gradient @ weights)
            gap = self.feasible.gap(weights, gradient)
            scale = objective.tolerance_scale(weights) or 1.0
            goal = sufficient_gap
            if goal is None:
                goal = GRADIENT_GAP_SHARE * self.settings.tol * scale
                show_gap(self.settings, gap)
            if gap <= goal:
                return weights
            self.stopped = self._is_time_short() or out_of_rounds(self.settings, self.rounds)
            if gap <= gap_to_beat:
                gap_to_beat = _EXPECTED_GAP_SHARE * gap
                steps_at_progress = self._steps
            self.stalled = self.stalled or self._steps - steps_at_progress >= _PATIENCE_STEPS
            if self.stopped or self.stalled:
                return weights

            max_steps = _STEPS_IN_ROUND
            if self.rounds < _SHORT_ROUNDS:
                max_steps = _STEPS_IN_SHORT_ROUND
            if not self._length:
                # No weight gains more than the mean weight of the support in the first step.
                self._length = 1 / (np.count_nonzero(weights) * max(gap, mean_slope - gradient.min()))
            self.rounds += 1

            working = self._working_set(weights, gradient)
            restricted = objective.restricted_to(working, np.zeros(len(weights)))
            noise = _SUMMED_NOISE * max(scale, abs(value), abs(mean_slope))
            reached = self._descend(
                restricted,
                self.feasible.on(working),
                weights[working],
                value,
                gradient[working],
                goal,
                noise,
                max_steps,
            )
            weights = np.zeros(len(weights))
            weights[working] = reached
            if self.stopped:
                return weights

    def _working_set(self, weights: Array, gradient: Array) -> Array:
        """The support, and the candidates that would gain by taking weight from it, or nearly would."""
        # Weights at their caps say nothing of the slope that a newcomer has to beat.
        is_inside = (weights > self.feasible.lower) & (weights < self.feasible.upper)
        slope_to_beat = self.feasible.cheapest(gradient).price
        if is_inside.any():
            slope_to_beat = max(slope_to_beat, np.average(gradient[is_inside], weights=weights[is_inside]))
        is_promising = gradient <= slope_to_beat + _NEARLY_GAINING * abs(slope_to_beat)
        return np.flatnonzero((weights > 0) | is_promising)

    def _descend(
        self,
        objective: Smooth,
        feasible: BoundedSimplex,
        weights: Array,
        value: float,
        gradient: Array,
        goal: float,
        noise: float,
        max_steps: int,
    ) -> Array:
        """Take the steps of one round. Return the last weights whose value is the least, but for `noise`."""
        values = [value]
        best_weights = weights
        for _ in range(max_steps):
            self._steps += 1
            reduced_costs = gradient - gradient @ weights
            target = feasible.nearest(weights - self._length * reduced_costs)
            accepted = self._backtrack(objective, weights, target, max(values[-_REMEMBERED_VALUES:]) + noise)
            if accepted is None:
                self.stalled = not self.stopped
                break
            reached, value = accepted
            if value <= min(values) + noise:
                best_weights = reached
            values.append(value)

            new_gradient = np.asarray(objective.gradient(reached))
            self._renew_length(reached - weights, new_gradient - gradient)
            weights = reached
            gradient = new_gradient
            if feasible.gap(weights, gradient) <= goal:
                return weights
        return best_weights

    def _backtrack(
        self, objective: Smooth, weights: Array, target: Array, highest: float
    ) -> tuple[Array, float] | None:
        """A point towards the target whose value is at most `highest`, and that value. None if none comes in time."""
        for _ in range(_MAX_BACKTRACKS):
            if self._is_time_short():
                self.stopped = True
                return None
            value = objective.value(target)
            if value <= highest:
                return target, value
            target = weights + (target - weights) / _BACKTRACKING_FACTOR
        return None

    def _renew_length(self, step: Array, gradient_change: Array) -> None:
        """Estimate the inverse curvature along the last step, by Barzilai and Borwein's two formulas in turn."""
        moved = step != 0
        if not moved.any():
            return
        # Only the change within the face of the simplex counts, and a common shift of the slopes is none.
        step = step[moved]
        change = gradient_change[moved] - gradient_change[moved].mean()
        curvature = float(step @ change)
        if curvature <= 0:
            return
        if self._steps % 2:
            self._length = curvature / float(change @ change)
        else:
            self._length = float(step @ step) / curvature

    def _is_time_short(self) -> bool:
        """Whether the time that is left is needed to finish."""
        return lacks_time(self.settings, _PRICINGS_TO_FINISH * self._pricing_seconds)
