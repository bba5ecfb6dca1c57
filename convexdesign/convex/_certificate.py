"""Certifying the weights that a solver returns.

The weights are made feasible, and their value is computed afresh. If time ran out, a better start takes their place.
The gap is that value less the best lower bound on the optimum. The bounds are tried from the cheapest up:

1. the criterion's floor, such as 0 for a sum of squares;
2. the tangent at the weights, minimised over the linear constraints;
3. the dual bound that one of this package's solvers has proved;
4. the dual bound of a second solve, by Newton's method from these weights;
5. the bound that any other solver claims.

A bound above the value of feasible weights shows a fault, and is an error.
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ..criteria import is_worst_case, slope_at
from ..errors import SolverError
from ._fallback import better_start, moved_to
from ._feasible import feasible_weights
from ._polishing import Continuation, continued
from .compiling import Dual, Program, value_far_away
from .solvers import Attempt, Proved, Settings, out_of_time

# A cap on the second solve. It starts at an answer, and is run only for its bound and its multipliers.
_SECOND_SOLVE_ROUNDS = 50

# A solver proves its bound for a form of the criterion. If that form's value differs from the criterion's by more than
# this share, the two are not known to be the same function.
_SAME_FUNCTION_SHARE = 1e-3

# Weights that keep their constraints only to rounding may beat a true bound by this share.
_BOUND_OVERSHOOT_SHARE = 1e-6

# Or by this many times their breach, since a barely feasible problem has large multipliers.
_BOUND_OVERSHOOT_PER_BREACH = 1e4


class Contradiction(SolverError):
    """A lower bound lies above the value of feasible weights."""


class Certificate(NamedTuple):
    """Feasible weights, and what is known about them. The fields are as in `Solution`, but for two."""

    weights: Array
    value: float
    gap: float | None
    # Whether the gap meets the tolerance.
    verified: bool
    # A gradient or subgradient at the weights, if the criterion has one.
    slope: Array | None
    duals: tuple[Dual, ...] | None
    least_favourable: Array | None


def certify(program: Program, attempt: Attempt, settings: Settings, name: str) -> Certificate:
    """Return the certificate of the attempt of the solver `name`. It also sets the user's further variables."""
    weights = feasible_weights(program, attempt, name)
    if attempt.stopped and out_of_time(settings):
        start = better_start(program, settings, program.objective.value(weights))
        if start is not None:
            weights = start
            attempt = moved_to(attempt, start)
    bounds = _BoundLedger(program, weights, settings.tol)
    slope = slope_at(program.objective, weights)
    bounds.add_tangent(weights, bounds.value, slope)

    duals = attempt.duals
    least_favourable = None
    if isinstance(attempt, Proved):
        least_favourable = attempt.least_favourable
        if program.constrained or not bounds.verified:
            bounds.add_proof(attempt, bounds.value)

    lacks_duals = program.constrained and duals is None
    wanted = not bounds.verified or lacks_duals or (least_favourable is None and _has_worst_case(program))
    if wanted and _allows_second_solve(program, attempt):
        second = continued(program, weights, settings, _SECOND_SOLVE_ROUNDS)
        if second is not None:
            bounds.add_second_solve(second)
            duals = duals or second.attempt.duals
            least_favourable = None
            if isinstance(second.attempt, Proved):
                least_favourable = second.attempt.least_favourable

    if not isinstance(attempt, Proved):
        # Another solver's word counts last, so that it cannot prevent the second solve that might refute it.
        bounds.add_proof(attempt, bounds.value)
    if program.lifted and not program.integer and bounds.best > -np.inf:
        # The bounds assume that the further variables' best values are near their present ones.
        bounds.withdraw_above(value_far_away(program, weights))

    bounds.require_consistency(name)
    if not program.constrained:
        duals = ()
    return Certificate(weights, bounds.value, bounds.gap, bounds.verified, slope, duals, least_favourable)


def _has_worst_case(program: Program) -> bool:
    """Whether the objective holds a `WorstCase`, whose least favourable weighting the solution should report."""
    if program.objective.traits.derivatives:
        return False
    return any(is_worst_case(criterion) for _, criterion in program.parts.kinked)


def _allows_second_solve(program: Program, attempt: Attempt) -> bool:
    """Whether Newton's method may be run from the attempt's weights, and could add anything."""
    if attempt.stopped or program.integer:
        return False
    # Only Newton's method names a method, and then it has had its turn.
    return not (isinstance(attempt, Proved) and attempt.method)


class _BoundLedger:
    """The `best` lower bound on the optimum so far, for weights of a given `value`."""

    def __init__(self, program: Program, weights: Array, tol: float) -> None:
        self._program = program
        self._tol = tol
        self._scale = program.scale_at(weights)
        self.value = program.objective.value(weights)
        # The least value of any feasible weights that were seen. No true bound exceeds it.
        self._least_reached = self.value
        self._breach = program.breach(weights) if program.constrained else 0.0
        floor = program.objective.traits.floor
        self.best = -np.inf if floor is None else floor

    @property
    def verified(self) -> bool:
        """Whether the gap meets the tolerance."""
        return self.value - self.best <= self._tol * self._scale

    @property
    def gap(self) -> float | None:
        """The most by which the value can exceed the optimum, or None if there is no bound."""
        if self.best > -np.inf:
            return max(self.value - self.best, 0.0)
        return None

    def add_tangent(self, weights: Array, value: float, slope: Array | None) -> None:
        """Count the bound from the objective's value and slope at some weights."""
        if slope is None:
            return
        # On signed weights, a small slope is no proof: an ill-conditioned criterion can fall a long way along it.
        rows = self._program.rows
        if rows.nonnegative or np.isfinite(rows.box).all():
            self.best = max(self.best, self._program.tangent_bound(weights, value, slope))

    def add_proof(self, attempt: Attempt, value: float) -> None:
        """Count the bound of an attempt whose weights have this value, unless it belongs to another function."""
        if attempt.bound is None:
            return
        same_function = True
        if isinstance(attempt, Proved) and attempt.value is not None:
            same_function = abs(attempt.value - value) <= _SAME_FUNCTION_SHARE * self._scale
        # A bound above the value always counts, so that the disagreement is reported.
        if same_function or attempt.bound > value:
            self.best = max(self.best, float(attempt.bound))

    def add_second_solve(self, second: Continuation) -> None:
        """Count the value and the bound of a second solve."""
        attempt, value = second
        self._least_reached = min(self._least_reached, value)
        if not value < np.inf:
            # Its weights are not feasible, but its multipliers may still prove a bound.
            self.add_proof(attempt, self.value)
            return
        self.add_proof(attempt, value)

        # An answer without a bound still has a tangent. That can verify our weights only if they are about as good.
        if attempt.bound is None and self.value - value <= self._tol * self._scale:
            weights = np.asarray(attempt.weights)
            self.add_tangent(weights, value, slope_at(self._program.objective, weights))

    def withdraw_above(self, value: float) -> None:
        """Give up the bound if this value of a feasible point refutes it."""
        if value < self.best - self._tol * self._scale:
            self.best = -np.inf

    def require_consistency(self, name: str) -> None:
        """Raise `Contradiction` if the bound lies above a value that was reached, by more than rounding explains."""
        share = max(self._tol, _BOUND_OVERSHOOT_SHARE, _BOUND_OVERSHOOT_PER_BREACH * self._breach)
        if self.best <= self._least_reached + share * self._scale:
            return
        raise Contradiction(
            f"After solver {name!r}, the lower bound {self.best:.9g} lies above the value {self._least_reached:.9g} of "
            "feasible weights, so one of them is wrong. Test your classes with criteria.check or solvers.check."
        )
