"""Running solvers on a compiled problem, and falling back when one fails.

Each function here calls the next, and adds one kind of second chance:

- `solve_by_default` goes on to the next solver.
- `solve_with` gives the scaled problem to a solver that failed on the problem as declared.
- `_solve_and_rescale` compiles the problem again if the answer shows that its scaling was off.
- `_solve_once` polishes a conic solver's answer that fails its check.

A solve also leaves values in the user's further variables. Whenever an earlier answer is preferred to a later one, the
values that belong to it are put back.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .._support.checks import Array
from .._support.cvxpy_internals import assign
from ..errors import SolverError
from ._certificate import Certificate, Contradiction, certify
from ._diagnosis import diagnosis
from ._polishing import polished
from ._solution import Solution
from ._solver_choice import able_solvers, as_solver
from .compiling import Infeasible, Program, compiled
from .solvers import (
    Attempt,
    Conic,
    NoMinimum,
    Proved,
    Refusal,
    Settings,
    Solver,
    as_attempt,
    out_of_time,
    require_fit,
    scaled_alternative,
)

_SCALED_AFTER_ALL = "the problem as declared gave no verified answer, so it was scaled and solved again"

# If an unverified answer's size or value is this many times off the one that was scaled for, the scaling may be the
# cause, and the solve is repeated.
_MISJUDGED_SCALE_FACTOR = 10


class _Finalist(NamedTuple):
    """A solver's solution, with the values that it gave the user's further variables."""

    solution: Solution
    further_values: dict[cp.Variable, Array | None]

    def rank(self) -> tuple[bool, float]:
        """Return a key by which verified solutions come first, and then those of lower value."""
        return self.solution.status != "optimal", self.solution.value


class _Outcome(NamedTuple):
    """The solution of one run, and whether the solver returned a bound that this package derived (`Proved`)."""

    solution: Solution
    proved: bool


def solve_by_default(program: Program, settings: Settings) -> Solution:
    """Try the solvers that take the problem until one is verified or meets a limit, and return the best answer."""
    finalists: list[_Finalist] = []
    errors: list[SolverError] = []
    notes: list[str] = []
    for name in able_solvers(program, notes):
        # SCS is the least accurate, so it is tried only if there is no answer at all.
        if name == "SCS" and finalists:
            break
        try:
            solution = solve_with(as_solver(name, {}), program, settings)
        except NoMinimum:
            # That is a property of the problem, which no other solver would change.
            raise
        except SolverError as error:
            errors.append(error)
            notes.append(f"{name} failed: {error}")
            continue
        finalists.append(_Finalist(solution, program.further_values()))
        notes.extend(solution.notes)
        notes.append(f"{name} ended with the status {solution.status}")
        if solution.status != "inaccurate" or out_of_time(settings):
            break

    if not finalists:
        raise errors[0]
    best = min(finalists, key=_Finalist.rank)
    _restore(best.further_values)
    return replace(best.solution, notes=tuple(notes))


def solve_with(solver: Solver, program: Program, settings: Settings) -> Solution:
    """Run one solver. If it took the problem as declared, and that defeated it, it also gets the scaled one."""
    scaling_solver = scaled_alternative(solver, program)
    if scaling_solver is None:
        return _solve_and_rescale(solver, program, settings)

    try:
        first = _solve_once(solver, program, settings).solution
    except Contradiction:
        # To show such a disagreement is the purpose of solving the problem as declared.
        raise
    except SolverError:
        return _with_note(_solve_and_rescale(scaling_solver, program, settings), _SCALED_AFTER_ALL)
    at_users_limit = first.status == "iteration_limit" and settings.max_iter is not None
    if first.status in ("optimal", "time_limit") or at_users_limit:
        return first

    first_values = program.further_values()
    with suppress(SolverError):
        second = _solve_and_rescale(scaling_solver, program, settings)
        tolerance = settings.tol * program.scale_at(first.weights)
        if second.value <= first.value + tolerance:
            return _with_note(second, _SCALED_AFTER_ALL)
    _restore(first_values)
    return first


def _solve_and_rescale(solver: Solver, program: Program, settings: Settings) -> Solution:
    """Run one solver. If it is one of ours and its answer shows that the scaling was off, run it once more."""
    first, proved = _solve_once(solver, program, settings)
    if first.status != "inaccurate" or not proved:
        return first
    if not _is_scale_misjudged(program, first.weights):
        return first

    first_values = program.further_values()
    with compiled(program.problem, first.weights) as rescaled, suppress(SolverError):
        second = _solve_once(solver, rescaled, replace(settings, start=first.weights)).solution
        if second.status == "optimal" or second.value < first.value:
            return _with_note(second, "solved again, scaled for the first answer")
    _restore(first_values)
    return first


def _is_scale_misjudged(program: Program, weights: Array) -> bool:
    """Whether these weights, or the objective there, are far from the size that the program was scaled for."""
    weight_ratio = np.abs(program.scaled(weights)).sum()
    value_ratio = program.scale_at(weights) / program.scale
    for ratio in (weight_ratio, value_ratio):
        if ratio > _MISJUDGED_SCALE_FACTOR or ratio < 1 / _MISJUDGED_SCALE_FACTOR:
            return True
    return False


def _solve_once(solver: Solver, program: Program, settings: Settings) -> _Outcome:
    """Call a solver once, and then polish and certify its answer."""
    name = str(getattr(solver, "name", type(solver).__name__))
    try:
        require_fit(solver, program.problem)
        raw = as_attempt(solver.solve(program.problem, settings))
        attempt = polished(program, raw, settings)
        certificate = certify(program, attempt, settings, name)
        if not certificate.verified and _may_still_be_polished(solver, raw):
            raw = replace(raw, polish=True)
            attempt = polished(program, raw, settings)
            certificate = certify(program, attempt, settings, name)
    except Refusal as refusal:
        able = next(able_solvers(program, []))
        raise SolverError(f"{refusal} Use solver={able!r}.") from None
    except Infeasible as claim:
        raise diagnosis(program, claim) from None

    notes = []
    if attempt is not raw:
        notes.append(f"{name} was polished by Newton's method")
    if isinstance(attempt, Proved) and attempt.method:
        notes.append(f"newton: {attempt.method}")
    solution = Solution(
        weights=certificate.weights,
        value=certificate.value,
        gap=certificate.gap,
        status=_status(certificate, attempt, settings),
        solver=name,
        iterations=attempt.iterations,
        efficiency=_efficiency(program, certificate),
        sensitivity=None if certificate.slope is None else -certificate.slope,
        duals=certificate.duals,
        least_favourable=certificate.least_favourable,
        notes=tuple(notes),
    )
    return _Outcome(solution, proved=isinstance(raw, Proved))


def _may_still_be_polished(solver: Solver, attempt: Attempt) -> bool:
    """Whether a conic solver finished without asking for a polish, although its user allows one."""
    if attempt.polish or attempt.stopped:
        return False
    return isinstance(solver, Conic) and solver.polish


def _status(certificate: Certificate, attempt: Attempt, settings: Settings) -> str:
    """Return the status of a solution. Only the certificate can make it optimal, whatever the solver says."""
    if certificate.verified:
        return "optimal"
    if not attempt.stopped:
        return "inaccurate"
    if out_of_time(settings):
        return "time_limit"
    return "iteration_limit"


def _efficiency(program: Program, certificate: Certificate) -> float | None:
    """Return the lower bound on the efficiency that the gap proves, if any."""
    if certificate.gap is None:
        return None
    return program.objective.efficiency_bound(certificate.value, certificate.value - certificate.gap)


def _with_note(solution: Solution, note: str) -> Solution:
    return replace(solution, notes=(note, *solution.notes))


def _restore(values: dict[cp.Variable, Array | None]) -> None:
    for variable, value in values.items():
        assign(variable, value)
