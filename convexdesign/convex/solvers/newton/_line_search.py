"""The merit function of sequential quadratic programming, and its non-monotone line search.

A step keeps the linear constraints and the cones, but a curved member can end above its level. The merit function is
the exact penalty

    merit(x) = objective(x) + sum over the pieces of price * max(largest member - level, 0).

Near the optimum a full step can raise it, although that step converges quadratically (the Maratos effect). So a step
need only beat the worst of the last few points, as in Grippo, Lampariello and Lucidi (1986). Sufficient decrease is
asked of the Lagrangian instead, which does not suffer from that effect.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...._support.checks import Array
from ...compiling import Multipliers, Outline
from ._functions import Point, SmoothFunctions, level_excesses
from ._limits import STEP_LENGTHS
from ._subproblem import Subproblem

# The share of the merit that is rounding.
MERIT_NOISE = 1e-12

# The tests of a step take differences of several values, so they allow for the rounding of this many times the scale.
_NOISE_SCALES = 100

# A step must beat the worst of this many last points.
_REMEMBERED_POINTS = 4

# A penalty is exact only if its price exceeds the multipliers. The line search prices at this many times their sum.
_PENALTY_FACTOR = 2.0

# Sufficient decrease: a step may lose this share of its predicted gain to the functions' curvature.
_MAX_LOSS_TO_CURVATURE = 0.9


def merit(outline: Outline, point: Point, multipliers: Multipliers, penalty_factor: float = 1.0) -> float:
    """The objective plus the pieces' priced excesses. A price is never below the cost of raising the level."""
    prices = []
    for piece, dual in zip(outline.pieces, multipliers.pieces, strict=True):
        prices.append(max(dual.sum() * penalty_factor, outline.cost[piece.level]))
    return point.value + float(np.dot(prices, level_excesses(outline, point)))


class FullStep(NamedTuple):
    """What a subproblem proposes."""

    subproblem: Subproblem
    target: Array  # The x that it leads to.
    reached: Point | None  # The values there, or None if they are not finite.
    multipliers: Multipliers


class AcceptedStep(NamedTuple):
    point: Point
    length: float  # As a share of the full step.


class LineSearch:
    """Backtracking for one set of `functions`, with a memory of the last points."""

    def __init__(self, functions: SmoothFunctions) -> None:
        self.functions = functions
        self.recent_points: deque[Point] = deque(maxlen=_REMEMBERED_POINTS)

    def backtrack(self, step: FullStep, from_feasible: bool) -> AcceptedStep | None:
        """The longest halving of the step that passes both tests, or None if none does.

        `from_feasible` says whether the present point keeps the linear constraints and the cones.
        """
        outline = self.functions.outline
        subproblem = step.subproblem
        point = subproblem.point
        direction = step.target - point.x
        gain = subproblem.predicted_gain(direction, from_feasible)
        noise = MERIT_NOISE * (_NOISE_SCALES * subproblem.scale + abs(point.value))

        if from_feasible:
            self.recent_points.append(point)
            merits = [merit(outline, recent, step.multipliers, _PENALTY_FACTOR) for recent in self.recent_points]
            merit_to_beat = max(merits)
        else:
            # Values outside the constraints are no yardstick, for this step or for later ones.
            self.recent_points.clear()
            merit_to_beat = np.inf

        for length in STEP_LENGTHS:
            if length == 1:
                trial = step.reached
            else:
                trial = self.functions.at(np.clip(point.x + length * direction, outline.lower, outline.upper))
            if trial is None:
                continue
            loss = subproblem.rise_above_tangent(trial, length * direction, step.multipliers)
            decreases = loss <= _MAX_LOSS_TO_CURVATURE * length * gain + noise
            if decreases and merit(outline, trial, step.multipliers, _PENALTY_FACTOR) <= merit_to_beat + noise:
                return AcceptedStep(trial, length)
        return None
