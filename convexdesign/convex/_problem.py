"""Choosing a solver for a design problem, and falling back."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_count, as_number
from .._support.cvxpy_internals import assign, has_integers
from .._support.runtime import progress_bar
from ..criteria import Limit, confirm_inherited_gradients, second_order
from ..errors import InputError, SolverError
from ._certificate import Contradiction, certify, polished
from ._feasible import diagnosis
from ._solution import Solution, as_weights
from .compiling import MAX_MEMORY, Declaration, Infeasible, Program, check_memory, compiled, declared, program_of
from .solvers import (
    Conic,
    Direct,
    Gradient,
    Newton,
    NoMinimum,
    Proved,
    Refusal,
    Settings,
    Solver,
    VertexExchange,
    as_attempt,
    installed,
    out_of_time,
    require_fit,
    scaled_alternative,
    settings_for,
    suits_least_squares,
)

_SOLVERS: dict[str, Any] = {kind.name: kind for kind in (Newton, VertexExchange, Direct, Gradient)}
_MIXED_INTEGER = ("MOSEK", "GUROBI", "CPLEX", "SCIP", "HIGHS")
_SCALED_AFTER_ALL = "the problem as declared gave no verified answer, so it was scaled and solved again"
_MISJUDGED = 10  # If the answer's size or value is this many times off the one scaled for, the solve is repeated.


class DesignProblem(Declaration):
    """Minimise a convex `objective` over (N,) weights in a `domain`, subject to `constraints`.

    `constraints` is a function from the weight variable to a list of CVXPY constraints, which may hold
    further Variables and Parameters; or `criterion <= limit`; or a list of those. `domain` is "simplex" (not
    negative, sum 1), "affine" (sum 1), "nonnegative" or "free". The attribute `weights` is the CVXPY variable,
    `constraints` the tuple of the user's constraints on it, and `size` is N. For an information criterion, a step of
    the default solver costs O(N m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= 0.3])
    >>> problem.solve().weights.round(3)
    array([0.3 , 0.05, 0.3 , 0.05, 0.3 ])
    """

    def to_cvxpy(self, *, max_memory: float = MAX_MEMORY) -> cp.Problem:
        """This problem as a new `cvxpy.Problem`; refused if that would need over `max_memory` gigabytes."""
        check_memory(self, as_number(max_memory, "max_memory"))
        total = [cp.sum(self.weights) == 1] * (self.domain in ("simplex", "affine"))
        integer = any(has_integers(variable) for item in self.constraints for variable in item.variables())
        with second_order(integer):
            return cp.Problem(cp.Minimize(self.objective.expression(self.weights)), [*total, *self.constraints])

    def solve(
        self,
        solver: str | Solver | None = None,
        *,
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        start: Solution | ArrayLike | None = None,
        progress: bool = False,
        **options: Any,
    ) -> Solution:
        """Solve, then check feasibility and certify the result.

        `solver` is "newton", "vertex_exchange", "direct", "gradient", the name of an installed CVXPY solver,
        or a `solvers.Solver`; `options` go to the named solver. By default a fitting one is chosen, with
        Clarabel as the fallback. `tol` bounds the gap relative to the value (absolutely for log det).
        `time_limit` is in seconds. `start` is an earlier solution, which iterative solvers begin from.
        `progress` shows the rounds and the gap of a long solve.
        """
        if solver is None and options:
            raise InputError(f"The options {list(options)} need a named solver, such as solver='CLARABEL'.")
        limit = None if max_iter is None else as_count(max_iter, "max_iter")
        begun = None if start is None else as_weights(start, "start", self.size)
        with progress_bar(None, "solving", True) if progress else nullcontext() as bar:
            settings = settings_for(as_number(tol, "tol"), limit, begun, time_limit, bar)
            with compiled(self) as program:
                named = None if solver is None else _as_solver(solver, options)
                solution = self._by_default(program, settings) if named is None else self._solve(named, settings)
        self._confirm_gradients(solution.weights)
        assign(self.weights, solution.weights.copy())
        return solution

    def _confirm_gradients(self, weights: Array) -> None:
        confirm_inherited_gradients(self.objective, weights)
        for item in declared(self):
            if isinstance(item, Limit):
                confirm_inherited_gradients(item.criterion, weights)

    def _by_default(self, program: Program, settings: Settings) -> Solution:
        """The solvers that take the problem, until one is verified or meets a limit."""
        found: list[tuple[Solution, dict[Any, Any]]] = []
        errors: list[SolverError] = []
        notes: list[str] = []
        for name in self._able_solvers(notes):
            if name == "SCS" and found:
                break
            try:
                solution = self._solve(_as_solver(name, {}), settings)
            except NoMinimum:
                raise
            except SolverError as error:
                errors.append(error)
                notes.append(f"{name} failed: {error}")
                continue
            found.append((solution, {variable: variable.value for variable in program.others}))
            notes += [*solution.notes, f"{name} ended with the status {solution.status}"]
            if solution.status != "inaccurate":
                break
        if not found:
            raise errors[0]
        solution, values = min(found, key=lambda pair: (pair[0].status != "optimal", pair[0].value))
        for variable, value in values.items():
            assign(variable, value)
        return replace(solution, notes=tuple(notes))

    def _able_solvers(self, notes: list[str]) -> Iterator[str]:
        """Those that say that they take the problem, from the most specialised on."""
        program = program_of(self)
        names = ["direct", "newton"] if suits_least_squares(program) else ["newton", "direct"]
        names = (
            [name for name in _MIXED_INTEGER if name in installed()] if program.integer else [*names, "CLARABEL", "SCS"]
        )
        able = False
        for name in names:
            if (reason := _as_solver(name, {}).refusal(self)) is None:
                able = True
                yield name
            elif name != "direct":
                notes.append(f"{name} {reason}")
        if not able:
            raise SolverError(
                "Integer variables need a mixed-integer conic solver, and none is installed. "
                "Install the 'scip' extra, or: pip install pyscipopt. For whole runs, use round_design."
            )

    def _solve(self, solver: Solver, settings: Settings) -> Solution:
        """One solver. If it took the problem as declared, and that defeated it, it also gets the scaled one."""
        program = program_of(self)
        alternative = scaled_alternative(solver, program)
        if alternative is None:
            return self._solve_scaled(solver, settings)
        try:
            first, _ = self._once(solver, settings, program)
        except Contradiction:
            raise
        except SolverError:
            return _noted(self._solve_scaled(alternative, settings), _SCALED_AFTER_ALL)
        at_users_limit = first.status == "iteration_limit" and settings.max_iter is not None
        if first.status in ("optimal", "time_limit") or at_users_limit:
            return first

        values = {variable: variable.value for variable in program.others}
        with suppress(SolverError):
            second = self._solve_scaled(alternative, settings)
            if second.value <= first.value + settings.tol * program.scale_at(first.weights):
                return _noted(second, _SCALED_AFTER_ALL)
        for variable, value in values.items():
            assign(variable, value)
        return first

    def _solve_scaled(self, solver: Solver, settings: Settings) -> Solution:
        """One solver. If it is one of ours and its answer shows that the scaling was off, once more."""
        solution, ours = self._once(solver, settings, program := program_of(self))
        if solution.status != "inaccurate" or not ours:
            return solution
        ratios = np.array(
            [np.abs(program.scaled(solution.weights)).sum(), program.scale_at(solution.weights) / program.scale]
        )
        if not ((ratios > _MISJUDGED) | (ratios < 1 / _MISJUDGED)).any():
            return solution
        values = {variable: variable.value for variable in program.others}
        with compiled(self, solution.weights) as rescaled, suppress(SolverError):
            again = self._once(solver, replace(settings, start=solution.weights), rescaled)[0]
            if again.status == "optimal" or again.value < solution.value:
                return _noted(again, "solved again, scaled for the first answer")
        for variable, value in values.items():
            assign(variable, value)
        return solution

    def _once(self, solver: Solver, settings: Settings, program: Program) -> tuple[Solution, bool]:
        name = str(getattr(solver, "name", type(solver).__name__))
        try:
            require_fit(solver, self)
            raw = as_attempt(solver.solve(self, settings))
            attempt = polished(program, raw, settings)
            found = certify(program, attempt, settings, name)
            if not (found.verified or raw.polish or raw.stopped) and isinstance(solver, Conic) and solver.polish:
                attempt = polished(program, raw := replace(raw, polish=True), settings)
                found = certify(program, attempt, settings, name)
            weights, value, gap, verified, slope, duals, weighting = found
        except Refusal as refusal:
            raise SolverError(f"{refusal} Use solver={next(self._able_solvers([]))!r}.") from None
        except Infeasible as claim:
            raise diagnosis(program, claim) from None
        limit = "time_limit" if out_of_time(settings) else "iteration_limit"
        notes = [f"{name} was polished by Newton's method"] * (attempt is not raw)
        notes += [f"newton: {attempt.method}"] if isinstance(attempt, Proved) and attempt.method else []
        solution = Solution(
            weights,
            value,
            gap,
            "optimal" if verified else limit if attempt.stopped else "inaccurate",
            name,
            attempt.iterations,
            None if gap is None else program.objective.efficiency_bound(value, value - gap),
            None if slope is None else -slope,
            duals,
            weighting,
            tuple(notes),
        )
        return solution, isinstance(raw, Proved)

    def __repr__(self) -> str:
        return (
            f"DesignProblem({self.objective!r}, {self.size} weights, {len(declared(self))} constraint(s), "
            f"domain={self.domain!r})"
        )


def _noted(solution: Solution, note: str) -> Solution:
    return replace(solution, notes=(note, *solution.notes))


def _as_solver(solver: str | Solver, options: dict[str, Any]) -> Solver:
    if not isinstance(solver, str):
        if not hasattr(solver, "solve") or isinstance(solver, type):
            raise InputError(f"solver is {solver!r}; give a name, or an object with a solve method.")
        if options:
            raise InputError(f"The options {list(options)} belong in the solver object's constructor.")
        return solver
    kind = _SOLVERS.get(solver.lower().replace("-", "_"))
    if kind is None:
        return Conic(solver, **options)
    try:
        return kind(**options)
    except TypeError:
        raise InputError(f"Solver {solver!r} does not take the options {list(options)}; drop them.") from None
