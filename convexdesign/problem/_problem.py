"""Choosing a solver for a design problem, and falling back."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_count, as_number
from ..errors import InputError, SolverError
from ..program import MAX_MEMORY, Declaration, check_memory, program_of
from ..solvers import (
    Conic,
    Direct,
    Gradient,
    Newton,
    Refusal,
    Settings,
    Solver,
    VertexExchange,
    as_attempt,
    installed,
    require_fit,
    settings_for,
)
from ._certificate import certify, polished
from ._solution import Solution, as_weights

_SOLVERS: dict[str, Any] = {kind.name: kind for kind in (Newton, VertexExchange, Direct, Gradient)}
_DIRECT_SIMPLEX = 500  # On a larger simplex, Newton's working set beats least squares on all the weights.
_CONIC_QUADRATIC = 2000  # Up to here, one conic solve of a constrained quadratic beats Newton's several.


class DesignProblem(Declaration):
    """Minimise a convex `objective` over (N,) weights in a `domain`, subject to `constraints`.

    `constraints` is a function from the weight variable to a list of CVXPY constraints, which may hold
    further Variables and Parameters; or a list of such functions. `domain` is "simplex" (not negative,
    sum 1), "affine" (sum 1), "nonnegative" or "free". The attribute `weights` is the CVXPY variable,
    `constraints` the tuple of the user's constraints on it, and `size` is N.
    """

    def to_cvxpy(self, *, max_memory: float = MAX_MEMORY) -> cp.Problem:
        """This problem as a new `cvxpy.Problem`; refused if that would need over `max_memory` gigabytes."""
        check_memory(self, as_number(max_memory, "max_memory"))
        return cp.Problem(
            cp.Minimize(self.objective.expression(self.weights)), [*program_of(self).total(), *self.constraints]
        )

    def solve(
        self,
        solver: str | Solver | None = None,
        *,
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        start: Solution | ArrayLike | None = None,
        **options: Any,
    ) -> Solution:
        """Solve, then check feasibility and certify the result.

        `solver` is "newton", "vertex_exchange", "direct", "gradient", the name of an installed CVXPY solver,
        or a `solvers.Solver`; `options` go to the named solver. By default a fitting one is chosen, with
        Clarabel as the fallback. `tol` bounds the gap relative to the value (absolutely for log det).
        `time_limit` is in seconds. `start` is an earlier solution, which iterative solvers begin from.
        """
        settings = settings_for(
            as_number(tol, "tol"),
            None if max_iter is None else as_count(max_iter, "max_iter"),
            None if start is None else as_weights(start, "start", self.size),
            time_limit,
        )
        for parameter in (p for p in program_of(self).parameters if p.value is None):
            raise InputError(f"The Parameter {parameter.name()} has no value; set it before solving.")
        if solver is not None:
            return self._solve(_as_solver(solver, options), settings)
        if options:
            raise InputError(f"The options {list(options)} need a named solver, such as solver='CLARABEL'.")
        return self._solve_by_default(settings)

    def _solve_by_default(self, settings: Settings) -> Solution:
        """The preferred solver, then the conic ones, until one is verified or meets a limit."""
        found: list[Solution] = []
        errors: list[SolverError] = []
        for name in dict.fromkeys([self._default_solver(), "CLARABEL", "SCS"]):
            if name == "SCS" and found:
                break
            try:
                found.append(self._solve(_as_solver(name, {}), settings))
            except SolverError as error:
                errors.append(error)
                continue
            if found[-1].status != "inaccurate":
                break
        if not found:
            raise errors[0]
        if program_of(self).others:  # They hold the values of the last solve.
            return found[-1]
        return min(found, key=lambda solution: (solution.status != "optimal", solution.value))

    def _solve(self, solver: Solver, settings: Settings) -> Solution:
        name = str(getattr(solver, "name", type(solver).__name__))
        try:
            require_fit(solver, self)
            attempt = as_attempt(solver.solve(self, settings))
        except Refusal as refusal:
            raise SolverError(f"{refusal} Use solver={self._default_solver()!r}.") from None
        weights, value, gap, verified, slope, duals = certify(self, polished(self, attempt, settings), settings, name)
        limit = "time_limit" if settings.exhausted(-1) else "iteration_limit"
        status = "optimal" if verified else limit if attempt.stopped else "inaccurate"
        efficiency = None if gap is None else self.objective.efficiency_bound(value, value - gap)
        sensitivity = None if slope is None else -np.asarray(slope)
        duals = duals if self.constraints else ()
        return Solution(weights, value, gap, status, name, attempt.iterations, efficiency, sensitivity, duals)

    def _default_solver(self) -> str:
        """The first solver that takes the problem, from the most specialised on."""
        quadratic, names = self.objective.traits.quadratic, ["direct", "newton", "CLARABEL"]
        if quadratic and self.constraints and self.size <= _CONIC_QUADRATIC:
            names.remove("newton")
        if self.domain == "simplex" and self.size > _DIRECT_SIMPLEX:
            names.remove("direct")
        if program_of(self).integer:
            names = [name for name in ("MOSEK", "GUROBI", "CPLEX", "SCIP", "HIGHS") if name in installed()]
        for name in names:
            if _as_solver(name, {}).refusal(self) is None:
                return name
        raise SolverError(
            "Integer variables need a mixed-integer conic solver, and none is installed. "
            "Install one, such as SCIP with: pip install pyscipopt. For whole runs, use round_design."
        )

    def __repr__(self) -> str:
        return (
            f"DesignProblem({self.objective!r}, {self.size} weights, {len(self.constraints)} constraint(s), "
            f"domain={self.domain!r})"
        )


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
