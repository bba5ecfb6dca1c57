"""Finishing another solver's answer by Newton's method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._support.checks import Array, as_vector
from .._support.cvxpy_internals import valued
from ..criteria import FEASIBLE
from ..errors import SolverError
from .compiling import Program
from .solvers import Attempt, Proved, Settings, newton_attempt

# A cap for a polish that does not converge. From a solver's answer, Newton's method normally needs a few rounds.
_POLISH_ROUNDS = 100

# Interior-point solvers leave tiny weights everywhere. Those below this share of the largest start at zero, so that
# Newton's method begins on a small support.
_LEAST_STARTING_SHARE = 1e-5

# The polish must match the solver's value only if that was reached with a breach below this. A larger one, though
# allowed, may have bought a value that no feasible weights have.
_COMPARABLE_BREACH = 1e-2 * FEASIBLE

# The polish may raise the value by this share of the tolerance, which leaves the rest for the gap.
_POLISH_LOSS_SHARE = 0.1


class Continuation(NamedTuple):
    """What Newton's method made of some weights. The `value` is infinite if its answer is not feasible."""

    attempt: Attempt
    value: float


def continued(program: Program, weights: Array, settings: Settings, rounds: int) -> Continuation | None:
    """Run Newton's method from these weights; None if it fails. The user's further variables keep their values."""
    with valued(program.further_values()):
        try:
            attempt = newton_attempt(program, replace(settings, start=weights, max_iter=rounds))
            reached = program.clip(np.asarray(attempt.weights))
            return Continuation(attempt, _value_if_feasible(program, reached, FEASIBLE))
        except SolverError:
            return None


def polished(program: Program, attempt: Attempt, settings: Settings) -> Attempt:
    """Return the answer after Newton steps, or the very same attempt if those are not wanted or do not help."""
    if not attempt.polish or attempt.stopped or program.integer:
        return attempt
    weights = program.clip(as_vector(attempt.weights, "the weights", program.size))
    value_before = _value_if_feasible(program, weights, _COMPARABLE_BREACH)

    start = weights
    if program.rows.nonnegative:
        sizes = np.abs(weights / program.units)
        start = np.where(sizes > _LEAST_STARTING_SHARE * sizes.max(), weights, 0.0)
    continuation = continued(program, start, settings, _POLISH_ROUNDS)
    if continuation is None or continuation.value == np.inf:
        return attempt

    finished = continuation.attempt
    allowed_loss = _POLISH_LOSS_SHARE * settings.tol * program.scale_at(np.asarray(finished.weights))
    if continuation.value > value_before + allowed_loss:
        return attempt

    # The answer is still reported as the first solver's, with its count of iterations.
    finished = replace(finished, iterations=attempt.iterations, stopped=False, duals=finished.duals or attempt.duals)
    if isinstance(finished, Proved) and program.others:
        # The further variables still have the first solver's values. An attempt without a value has them settled anew.
        return replace(finished, value=None)
    return finished


def _value_if_feasible(program: Program, weights: Array, tolerance: float) -> float:
    """Return the objective at these weights, or infinity if they break a constraint by more than the tolerance."""
    if program.breach(weights) <= tolerance:
        return program.objective.value(weights)
    return np.inf
