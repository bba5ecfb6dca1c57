"""A check for one's own solver."""

from typing import Any

import numpy as np

from ..._support.checks import as_vector
from ...errors import InputError, SolverError
from ..compiling import declared, program_of, variant
from ._base import Solver, as_attempt, require_fit, settings_for

_AGREEMENT = 1e-4  # Relative; duals and the bounds of two solvers agree to about this.


def check(solver: Solver, problem: Any, *, tol: float = 1e-6) -> None:
    """Raise `InputError` unless the solver treats a small `DesignProblem` as the interface asks.

    It must refuse with a `SolverError`, or return feasible weights within `tol` of the default solver's value, with
    a bound that is not above that value and one dual for each constraint; and it must heed `max_iter`.
    """
    best, name = problem.solve(tol=tol), repr(solver)
    room = tol * program_of(problem).scale_at(best.weights)
    try:
        require_fit(solver, problem)
        found, brief = (as_attempt(solver.solve(problem, settings_for(tol, n, None, None))) for n in (None, 1))
    except SolverError:
        return
    weights, program = as_vector(found.weights, f"the weights of {name}", problem.size), program_of(problem)
    inside = program_of(variant(problem, constraints=())).clip(weights)
    outside = np.abs(inside - weights).max() / (np.abs(weights).max() or 1.0)
    faults = {
        "returns weights outside the domain": outside > _AGREEMENT,
        "returns weights that break a constraint": not program.others and program.breach(inside) > 10 * _AGREEMENT,
        f"returns a bound above {best.value:.9g}, which is reached": found.bound is not None
        and found.bound > best.value + room,
        "must return one dual for each constraint": found.duals is not None
        and len(found.duals) != len(declared(problem)),
        "ignores max_iter": (brief.iterations or 0) > 2,
    }
    for fault in (fault for fault, found in faults.items() if found):
        raise InputError(f"{name} {fault}; correct its solve method.")
    if not found.stopped and (value := problem.solve(solver, tol=tol).value) > best.value + room:
        raise InputError(
            f"{name} ends at {value:.9g}, but {best.value:.9g} is reached. Iterate further, or set stopped."
        )
