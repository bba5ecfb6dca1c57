"""Feasible weights of finite value, near those that a solver returns.

Weights that break a constraint are projected onto the feasible set. Weights at which the criterion is infinite are
mixed with a little of that set's centre. Both points come from auxiliary problems, which have the same constraints and
another objective.
"""

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from .._support.checks import Array, as_vector
from ..criteria import FEASIBLE, Term
from ..errors import InputError, SolverError
from .compiling import Declared, Infeasible, Program, settle, variant
from .solvers import Attempt, Proved, newton_attempt, settings_for

# Auxiliary problems are solved to a tolerance that is well within FEASIBLE.
AUXILIARY_TOLERANCE = 1e-8

# A limit that is far below its criterion's usual size shows only when the problem is scaled for an answer. So an
# auxiliary problem whose answer is not feasible is solved once more, scaled for that.
_AUXILIARY_SOLVES = 2

# Mixed-integer solvers keep their constraints less exactly, and their weights cannot be projected.
_MIXED_INTEGER_BREACH = FEASIBLE * 100

# A signed weight that is negative by less than this share of the largest is a rounded zero. Left so, it would be
# outside the domain of a logarithm.
_ROUNDED_ZERO_SHARE = 1e-12

# A share of an equal weight. It keeps the logarithms that define the centre finite where weights must be zero.
_CENTRE_LOG_OFFSET = 1e-6

# What an interior-point method leaves on those weights, as a share of their units.
_CENTRE_RESIDUE = 1e-10

# The shares of the centre that are tried to restore a singular matrix. They are small, to keep the weights' quality.
_CENTRE_SHARES = (1e-9, 1e-7, 1e-5, 1e-3)

# The weights of a solve that was cut short may be poor, so these are tried as well.
_CENTRE_SHARES_IF_STOPPED = (0.5, 1.0)


def feasible_weights(program: Program, attempt: Attempt, name: str) -> Array:
    """Return the weights of the solver `name` if they are feasible, and else the nearest that are.

    It also sets the user's further variables. It raises `Infeasible`, without a proof, if it finds no such weights.
    """
    try:
        weights = program.clip(as_vector(attempt.weights, "the weights", program.size))
    except InputError as error:
        raise SolverError(f"Solver {name!r} returned unusable weights: {error}") from None

    if not program.integer:
        weights = _repaired(program, attempt, weights)
    # A quadratic under linear constraints has no domain to leave, and it needs every digit.
    if not (program.objective.traits.quadratic and program.linear):
        weights = _without_rounded_zeros(program, weights)

    breach = program.breach(weights)
    tolerance = _MIXED_INTEGER_BREACH if program.integer else FEASIBLE
    if breach > tolerance:
        raise Infeasible(
            f"Solver {name!r} returned weights that break a constraint by {breach:.2g} of its size.", proved=False
        )
    if np.isfinite(program.objective.value(weights)):
        return weights

    # Clipping can leave a singular matrix; a trace of weight everywhere restores it.
    if not program.integer:
        mixture = _mixed_with_centre(program, weights, stopped=attempt.stopped)
        if mixture is not None:
            return mixture
    raise Infeasible(f"Solver {name!r} ended at weights of infinite value.", proved=False)


def _repaired(program: Program, attempt: Attempt, weights: Array) -> Array:
    """Set the further variables, and return the weights, or feasible ones in their place if they need and have any."""
    # One of our solvers that reports a value has left the further variables at their best.
    already_settled = isinstance(attempt, Proved) and attempt.value is not None
    if not already_settled:
        settle(program, weights)
    if program.breach(weights) <= FEASIBLE:
        return weights

    replacement = _projection(program, weights)
    if replacement is None and attempt.stopped:
        # A solve that was cut short promises only feasible weights, so any will do.
        replacement = centre_of(program)
    if replacement is None:
        return weights
    settle(program, replacement)
    return replacement


def _without_rounded_zeros(program: Program, weights: Array) -> Array:
    """Return the weights with 0 for each one that is negative by rounding alone."""
    scaled = weights / program.units
    rounding = _ROUNDED_ZERO_SHARE * np.abs(scaled).max()
    return np.where((scaled < 0) & (scaled > -rounding), 0.0, weights)


def _mixed_with_centre(program: Program, weights: Array, *, stopped: bool) -> Array | None:
    """Return the best mixture of the weights with the centre, if that is feasible and has a finite value."""
    centre = centre_of(program)
    if centre is None:
        return None
    shares = list(_CENTRE_SHARES)
    if stopped:
        shares.extend(_CENTRE_SHARES_IF_STOPPED)
    mixtures = [(1 - share) * weights + share * centre for share in shares]

    # Finding the centre has moved the further variables, and the objective may depend on them.
    settle(program, mixtures[0])
    best = min(mixtures, key=program.objective.value)
    settle(program, best)
    if np.isfinite(program.objective.value(best)) and program.breach(best) <= FEASIBLE:
        return best
    return None


def _projection(program: Program, weights: Array) -> Array | None:
    """Return the feasible weights that are nearest to these in the program's units, if any are found."""

    def squared_distance(w: cp.Expression) -> cp.Expression:
        return cp.sum_squares((w - weights) / program.units)

    return auxiliary_minimiser(program, squared_distance, start=weights)


def centre_of(program: Program) -> Array | None:
    """Return feasible weights that are positive wherever any can be, or None if none are found."""
    if not program.constrained or not program.rows.nonnegative:
        reference = program.clip(program.basis @ program.reference)
        if not program.constrained:
            return reference
        return _projection(program, reference)

    size = program.size
    units = program.units

    def barrier(w: cp.Expression) -> cp.Expression:
        # The logarithms alone would give the analytic centre. The total gives them a minimum on an unbounded set too.
        total = cp.sum(w / units)
        logarithms = cp.log(size * w / units + _CENTRE_LOG_OFFSET)
        return total - cp.sum(logarithms) / size

    centre = auxiliary_minimiser(program, barrier)
    if centre is None:
        return None
    return program.clip(np.where(centre > _CENTRE_RESIDUE * units, centre, 0.0))


def auxiliary_minimiser(
    program: Program,
    objective: Callable[[cp.Expression], cp.Expression],
    *,
    start: Array | None = None,
    constraints: Sequence[Declared] | None = None,
) -> Array | None:
    """Return the minimiser of another objective under the program's constraints, or under the given ones.

    It returns None if it finds no feasible weights, and raises `Infeasible` if it proves that there are none.
    """
    problem = variant(program.problem, Term(objective, size=program.size), constraints)
    weights = None
    for _ in range(_AUXILIARY_SOLVES):
        auxiliary = Program(problem, near=weights, like=program)
        try:
            attempt = newton_attempt(auxiliary, settings_for(AUXILIARY_TOLERANCE, None, start, None))
        except Infeasible as error:
            if error.proved:
                raise
            return None
        weights = auxiliary.clip(np.asarray(attempt.weights))
        if auxiliary.breach(weights) <= FEASIBLE:
            return weights
        start = weights
    return None
