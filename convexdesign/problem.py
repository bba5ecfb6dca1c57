"""A design problem and its solution."""

import copy
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, Result, as_choice, as_count, as_number, as_vector
from ._runtime import Deadline
from .criteria import Criterion, Term
from .criteria._base import as_criterion, leaves
from .criteria._term import brief
from .errors import InfeasibleError, InputError, SolverError
from .solvers import Attempt, Conic, Direct, Gradient, Newton, Settings, Solver, VertexExchange
from .solvers._base import not_estimable
from .solvers._certificate import certify
from .solvers._conic import MAX_MEMORY, check_memory, installed
from .solvers._constraints import Constraints, breach, checked, dual_of, rescaled
from .solvers._region import Region

__all__ = ["DesignProblem", "Solution"]

DOMAINS = ("simplex", "affine", "nonnegative", "free")
_SOLVERS: dict[str, Any] = {kind.name: kind for kind in (Newton, VertexExchange, Direct, Gradient)}


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """Feasible (N,) `weights`, with the `value` and `gap` recomputed from them.

    `gap` bounds `value` minus the optimum, and `efficiency` bounds their efficiency from below; each is
    None where no bound is proved. `status` is "optimal" only if the gap meets the tolerance, and else
    "iteration_limit", "time_limit" or "inaccurate". `sensitivity` is minus the gradient, (N,): at an
    optimum on the plain simplex it is largest on the support. `duals` has one entry per constraint: the
    fall of the optimum for each unit of slack. `solver` names the solver that took `iterations` steps.
    """

    weights: Array
    value: float
    gap: float | None
    status: str
    solver: str
    iterations: int | None
    efficiency: float | None
    sensitivity: Array | None
    duals: tuple[Any, ...] | None

    @property
    def support(self) -> Array:
        """The positions of the weights above a millionth of the largest."""
        return support_of(self.weights)

    def __repr__(self) -> str:
        gap = "no bound" if self.gap is None else f"gap {self.gap:.2g}"
        return (
            f"Solution({self.status} by {self.solver}: value {self.value:.9g}, {gap}, "
            f"support {len(self.support)} of {len(self.weights)})"
        )


def support_of(weights: Array) -> Array:
    return np.flatnonzero(np.abs(weights) > 1e-6 * np.abs(weights).max())


def as_weights(value: Solution | ArrayLike, name: str, size: int | None) -> Array:
    return as_vector(value.weights if isinstance(value, Solution) else value, name, size)


class DesignProblem:
    """Minimise a convex `objective` over (N,) weights in a `domain`, subject to `constraints`.

    `constraints` is a function from the weight variable to a list of CVXPY constraints, which may hold
    further Variables and Parameters; or a list of such functions. `domain` is "simplex" (not negative,
    sum 1), "affine" (sum 1), "nonnegative" or "free". The attribute `weights` is the CVXPY variable,
    `constraints` the tuple of the user's constraints on it, and `size` is N.
    """

    def __init__(
        self, objective: Criterion, constraints: Constraints | None = None, *, domain: str = "simplex"
    ) -> None:
        self.objective, self.domain = (
            as_criterion(objective, "objective"),
            as_choice(domain, "domain", DOMAINS),
        )
        if objective.size is None:
            raise InputError(f"{objective!r} does not say how many weights there are. Use Term(..., size=N).")
        if objective._unit_mass and domain not in ("simplex", "affine"):
            raise InputError(
                f"domain is {domain!r}, but the kernel of {objective!r} is only conditionally positive: the "
                "criterion is convex only where weights sum to 1. Use 'simplex' or 'affine'."
            )
        self.size = objective.size
        self.weights = cp.Variable(self.size, nonneg=domain in ("simplex", "nonnegative"), name="w")
        self.constraints = checked(constraints, self.weights)
        self._rescaled = [rescaled(constraint, self.weights) for constraint in self.constraints]
        if objective._decreasing and domain in ("nonnegative", "free") and not self.constraints:
            raise InputError(
                f"{objective!r} has no minimum on the domain {domain!r}: more weight is always better. "
                "Limit the total with a constraint, or use the domain 'simplex'."
            )
        terms = [leaf.expression(self.weights) for leaf in leaves(objective) if isinstance(leaf, Term)]
        self._parts = [*self.constraints, *terms]
        variables = {variable.id: variable for part in self._parts for variable in part.variables()}
        self._other_variables = [variable for key, variable in variables.items() if key != self.weights.id]
        self._integer = any(v.attributes["boolean"] or v.attributes["integer"] for v in self._other_variables)

    def to_cvxpy(self, *, max_memory: float = MAX_MEMORY) -> cp.Problem:
        """This problem as a new `cvxpy.Problem`; refused if that would need over `max_memory` gigabytes."""
        check_memory(self, as_number(max_memory, "max_memory"))
        return cp.Problem(cp.Minimize(self.objective.expression(self.weights)), [*self._total(), *self.constraints])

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
        settings = Settings(
            tol=as_number(tol, "tol"),
            max_iter=None if max_iter is None else as_count(max_iter, "max_iter"),
            start=None if start is None else as_weights(start, "start", self.size),
            _deadline=Deadline(time_limit),
        )
        for parameter in (p for part in self._parts for p in part.parameters() if p.value is None):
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
        if self._other_variables:  # They hold the values of the last solve.
            return found[-1]
        return min(found, key=lambda solution: (solution.status != "optimal", solution.value))

    def _solve(self, solver: Solver, settings: Settings) -> Solution:
        name = str(getattr(solver, "name", type(solver).__name__))
        attempt = solver.solve(self, settings)
        attempt = attempt if isinstance(attempt, Attempt) else Attempt(attempt)
        weights, value, gap, verified, slope, duals = certify(self, attempt, settings, name)
        limit = "time_limit" if settings._deadline.passed() else "iteration_limit"
        status = "optimal" if verified else limit if attempt.stopped else "inaccurate"
        efficiency = None if gap is None else self.objective._efficiency(value, value - gap)
        sensitivity = None if slope is None else -np.asarray(slope)
        duals = duals if self.constraints else ()
        return Solution(weights, value, gap, status, name, attempt.iterations, efficiency, sensitivity, duals)

    def _default_solver(self) -> str:
        objective = self.objective
        if self._integer:
            linear = objective.expression(self.weights).is_pwl()
            for name in ("MOSEK", "GUROBI", "CPLEX", "SCIP", *["HIGHS"] * linear):
                if name in installed():
                    return name
            raise SolverError(
                "Integer variables need a mixed-integer conic solver, and none is installed. "
                "Install one, such as SCIP with: pip install pyscipopt. For whole runs, use round_design."
            )
        if objective._quadratic and self.constraints:
            return "CLARABEL" if self.size <= 2000 or self.domain != "simplex" else "newton"
        if objective._quadratic and (self.domain != "simplex" or self.size <= 500):
            return "direct"
        return "newton" if objective._derivatives == 2 and self.domain == "simplex" else "CLARABEL"

    def _total(self) -> list[cp.Constraint]:
        return [cp.sum(self.weights) == 1] if self.domain in ("simplex", "affine") else []

    def _all_constraints(self) -> list[cp.Constraint]:
        return [*self._total(), *(constraint for constraint, _ in self._rescaled)]

    def _region(self) -> Region:
        return Region(self.weights, self._all_constraints())  # Not cached: Parameters change.

    def _clip(self, weights: Array) -> Array:
        """Weights in the domain, close to the given ones."""
        if self.domain in ("simplex", "nonnegative"):
            weights = np.maximum(weights, 0)
        if self.domain == "simplex":
            return weights / weights.sum() if weights.any() else np.full(self.size, 1 / self.size)
        return weights + (1 - weights.sum()) / self.size if self.domain == "affine" else weights

    def _violation(self, weights: Array) -> float:
        """The worst breach of a user's constraint, relative to its sides, at the other variables' values."""
        self.weights.save_value(weights)
        return max((breach(constraint) for constraint, _ in self._rescaled), default=0.0)

    def _duals(self, scale: float) -> tuple[Any, ...]:
        """The duals of the last solve, whose objective was divided by `scale`, in the user's units."""
        return tuple(dual_of(constraint.dual_value, scale / units) for constraint, units in self._rescaled)

    def _with(self, constraint: cp.Constraint) -> "DesignProblem":
        clone = copy.copy(self)
        clone.constraints = (*self.constraints, constraint)
        clone._rescaled = [*self._rescaled, rescaled(constraint, self.weights)]
        return clone

    def _infeasible(self) -> InfeasibleError:
        """An error that names the first constraint that cannot be met."""
        constraints = self._all_constraints()
        for position, constraint in enumerate(() if self._integer else self.constraints):
            region = Region(self.weights, constraints[: len(constraints) - len(self.constraints) + position + 1])
            try:
                if region.minimize(np.arange(self.size), np.zeros(self.size)) is not None:
                    continue
            except SolverError:
                pass  # Infeasible by too little for the solver to prove it.
            earlier = " together with those before it" if position else ""
            return InfeasibleError(
                f"No weights in the domain {self.domain!r} meet constraint {position}, {brief(constraint)}"
                f"{earlier}. Loosen or drop it." + " The weights are shares that sum to 1." * bool(self._total())
            )
        if self._integer:
            return InfeasibleError("No weights meet all the constraints. Loosen or drop one.")
        return not_estimable(self.objective)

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
