"""Polishing and certifying the weights that a solver returns."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array, as_vector
from .._support.cvxpy_internals import valued
from ..criteria import FEASIBLE, WorstCase, slope_at
from ..errors import SolverError
from ._feasible import feasible_weights
from .compiling import Program, value_far_away
from .solvers import Attempt, Proved, Settings, newton_attempt

_POLISH_ROUNDS = 100
_SECOND_ROUNDS = 50  # Of Newton's method from a solver's answer, for the sake of its multipliers.
_SAME = 1e-3  # A form whose value is further than this from the criterion's is not known to be that criterion.
_ROUNDING = 1e-6  # Weights that keep their constraints to rounding may beat a bound by this share.
_STEEPEST = 1e4  # Or by this many times their breach: a barely feasible problem has large multipliers.


class Contradiction(SolverError):
    """A lower bound lies above the value of feasible weights."""


class Certificate(NamedTuple):
    weights: Array
    value: float
    gap: float | None
    verified: bool
    slope: Array | None
    duals: tuple[Any, ...] | None
    least_favourable: Array | None


def _from(program: Program, weights: Array, settings: Settings, rounds: int) -> tuple[Attempt, float] | None:
    """What Newton's method makes of these weights, and its value if it is feasible. Variables keep their values."""
    with valued({one: one.value for one in program.others}), suppress(SolverError):
        attempt = newton_attempt(program, replace(settings, start=weights, max_iter=rounds))
        weights = program.clip(np.asarray(attempt.weights))
        return attempt, program.objective.value(weights) if program.breach(weights) <= FEASIBLE else np.inf
    return None


def polished(program: Program, attempt: Attempt, settings: Settings) -> Attempt:
    """The answer after Newton steps, which remove the tiny weights that interior-point solvers leave everywhere."""
    if not attempt.polish or attempt.stopped or program.integer:
        return attempt
    weights = program.clip(as_vector(attempt.weights, "the weights", program.size))
    before = program.objective.value(weights) if program.breach(weights) <= 1e-2 * FEASIBLE else np.inf
    scaled = np.abs(weights / program.units)
    start = np.where(scaled > 1e-5 * scaled.max(), weights, 0.0) if program.rows.nonnegative else weights
    if (found := _from(program, start, settings, _POLISH_ROUNDS)) is None or found[1] == np.inf:
        return attempt
    finished = found[0]
    if found[1] > before + 0.1 * settings.tol * program.scale_at(np.asarray(finished.weights)):
        return attempt
    finished = replace(finished, iterations=attempt.iterations, stopped=False, duals=finished.duals or attempt.duals)
    return replace(finished, value=None) if isinstance(finished, Proved) and program.others else finished


class _Bounds:
    """The best lower bound on the optimum so far, and the least value that feasible weights have reached."""

    def __init__(self, program: Program, weights: Array, tol: float) -> None:
        self.program, self.tol, self.scale = program, tol, program.scale_at(weights)
        self.value = self.reached = program.objective.value(weights)
        self.breach = program.breach(weights) if program.constrained else 0.0
        self.best = -np.inf if (floor := program.objective.traits.floor) is None else floor

    @property
    def verified(self) -> bool:
        return self.value - self.best <= self.tol * self.scale

    def add_tangent(self, weights: Array, value: float, slope: Array | None) -> None:
        # On signed weights, a small slope is no proof: an ill-conditioned criterion can fall a long way along it.
        if slope is not None and (self.program.rows.nonnegative or np.isfinite(self.program.rows.box).all()):
            self.best = max(self.best, self.program.tangent_bound(weights, value, slope))

    def add_proof(self, attempt: Attempt, value: float) -> None:
        """The bound of an attempt whose weights have this value, unless it belongs to another function."""
        claimed = attempt.value if isinstance(attempt, Proved) else None
        if attempt.bound is not None and (
            claimed is None or abs(claimed - value) <= _SAME * self.scale or attempt.bound > value
        ):
            self.best = max(self.best, float(attempt.bound))

    def add_second(self, attempt: Attempt, value: float) -> None:
        self.reached = min(self.reached, value)
        self.add_proof(attempt, value if value < np.inf else self.value)
        if attempt.bound is None and value < np.inf and self.value - value <= self.tol * self.scale:
            self.add_tangent(weights := np.asarray(attempt.weights), value, slope_at(self.program.objective, weights))

    def withdraw_above(self, value: float) -> None:
        """Give up a bound that this value of a feasible point refutes."""
        if value < self.best - self.tol * self.scale:
            self.best = -np.inf

    def gap(self, name: str) -> float | None:
        if not self.best <= self.reached + max(self.tol, _ROUNDING, _STEEPEST * self.breach) * self.scale:
            raise Contradiction(
                f"After solver {name!r}, the lower bound {self.best:.9g} lies above the value {self.reached:.9g} of "
                "feasible weights, so one of them is wrong. Test your classes with criteria.check or solvers.check."
            )
        return max(self.value - self.best, 0.0) if self.best > -np.inf else None


def certify(program: Program, attempt: Attempt, settings: Settings, name: str) -> Certificate:
    """Try lower bounds on the optimum from the cheapest up, until one verifies the tolerance."""
    weights = feasible_weights(program, attempt, name)
    bounds, slope = _Bounds(program, weights, settings.tol), slope_at(program.objective, weights)
    bounds.add_tangent(weights, bounds.value, slope)
    ours = attempt if isinstance(attempt, Proved) else Proved(weights)
    if program.constrained or not bounds.verified:
        bounds.add_proof(ours, bounds.value)
    duals, weighting = attempt.duals, ours.least_favourable
    wanted = (
        not bounds.verified
        or (program.constrained and duals is None)
        or (weighting is None and _is_worst_case(program))
    )
    able = not (attempt.stopped or program.integer or ours.method)  # A method is Newton's, which has had its turn.
    if wanted and able and (second := _from(program, weights, settings, _SECOND_ROUNDS)) is not None:
        bounds.add_second(*second)
        duals, weighting = duals or second[0].duals, getattr(second[0], "least_favourable", None)
    if attempt is not ours:  # Another solver's word counts last, once it has had the chance to be refuted.
        bounds.add_proof(attempt, bounds.value)
    if program.lifted and not program.integer and bounds.best > -np.inf:
        bounds.withdraw_above(value_far_away(program, weights))
    return Certificate(
        weights, bounds.value, bounds.gap(name), bounds.verified, slope, duals if program.constrained else (), weighting
    )


def _is_worst_case(program: Program) -> bool:
    return not program.objective.traits.derivatives and any(
        isinstance(one, WorstCase) for _, one in program.parts.kinked
    )
