"""Any solver that CVXPY can call."""

import warnings
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from .._checks import Array, as_number
from .._runtime import interruptible
from ..errors import InputError, SolverError
from ._base import Attempt, Settings, refuse
from ._newton import Newton

if TYPE_CHECKING:
    from ..problem import DesignProblem

# Each solver's names for its tolerances, iteration limit and time limit.
_OPTIONS = {
    "CLARABEL": (("tol_gap_abs", "tol_gap_rel", "tol_feas"), "max_iter", "time_limit"),
    "SCS": (("eps_abs", "eps_rel"), "max_iters", "time_limit_secs"),
    "OSQP": (("eps_abs", "eps_rel"), "max_iter", "time_limit"),
    "HIGHS": (
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
        "qp_iteration_limit",
        "time_limit",
    ),
    "ECOS": (("abstol", "reltol", "feastol"), "max_iters", None),
    "CVXOPT": (("abstol", "reltol", "feastol"), "max_iters", None),
}
MAX_MEMORY = 4.0  # Gigabytes.
_BYTES_PER_ENTRY = 150  # What CVXPY and a solver need for each number of a conic form.


@cache
def installed() -> list[str]:
    return cp.installed_solvers()


def check_memory(problem: "DesignProblem", max_memory: float) -> None:
    needed = problem.objective._conic_entries * _BYTES_PER_ENTRY / 1e9
    if needed > max_memory:
        smooth = problem.objective._derivatives == 2 and problem.domain == "simplex"
        remedy = "Use solver='newton'" if smooth else "Use fewer candidates, or a smooth criterion with solver='newton'"
        raise SolverError(
            f"The conic form of {problem.objective!r} on {problem.size} candidates needs about {needed:.0f} GB, "
            f"more than max_memory={max_memory:g}. {remedy}, or raise max_memory."
        )


class Conic:
    """An installed CVXPY solver, by `name`: solver="CLARABEL", "SCS", ... `options` are passed to it.

    A converged answer to a smooth problem is finished by a few exact Newton steps, which remove the tiny
    weights that these solvers leave everywhere; `polish=False` keeps it as it came. A problem that would
    need more than `max_memory` gigabytes is refused before it is built.
    """

    def __init__(self, name: str, *, polish: bool = True, max_memory: float = MAX_MEMORY, **options: Any) -> None:
        self.name, self.polish, self.options = str(name).upper(), polish, options
        self.max_memory = as_number(max_memory, "max_memory")
        if self.name not in ("CLARABEL", "SCS") and self.name not in installed():
            raise SolverError(
                f"solver is {name!r}, which is unknown or not installed. Choose 'newton', 'vertex_exchange', "
                f"'direct', 'gradient', or one of {installed()}."
            )

    def _translate(self, settings: Settings, accuracy: float) -> dict[str, Any]:
        tolerances, iterations, seconds = _OPTIONS.get(self.name, ((), None, None))
        options: dict[str, Any] = dict.fromkeys(tolerances, accuracy)
        if self.name == "CLARABEL":
            options["accept_unknown"] = True  # A stalled iterate may still pass our own check.
        limits = (("max_iter", iterations, settings.max_iter), ("time_limit", seconds, settings.time_limit))
        for ours, theirs, value in limits:
            if value is not None and theirs is None:
                raise InputError(f"{ours} cannot be translated for {self.name}; pass that solver's own option.")
            if value is not None and theirs:
                options[theirs] = value
        return options | self.options

    def solve(self, problem: "DesignProblem", settings: Settings) -> Attempt:
        """See `Solver`."""
        check_memory(problem, self.max_memory)
        objective = problem.objective
        exact = objective._quadratic and not problem.constraints
        smooth = objective._derivatives == 2 and problem.domain == "simplex" and not problem._integer
        polish = self.polish and (exact or smooth)
        # Tighter than tol, to leave room for the certificate; first-order solvers pay for every digit.
        accuracy = max(settings.tol * (1e-4 if self.name == "CLARABEL" else 0.1 if polish else 1e-2), 1e-10)
        attempt = self._run(problem, settings, self._translate(settings, min(accuracy, 1e-4)))
        if polish and not attempt.stopped:
            values = [(variable, variable.value) for variable in problem._other_variables]
            weights = problem._clip(np.asarray(attempt.weights))
            before = objective.value(weights) if problem._violation(weights) <= 1e-9 else np.inf
            start = np.where(weights > 1e-5 * weights.max(), weights, 0.0)
            try:
                finished = Newton().solve(problem, replace(settings, start=start, max_iter=100))
                slack = 0.1 * settings.tol * objective._scale(np.asarray(finished.weights))
                if objective.value(finished.weights) <= before + slack:
                    return replace(attempt, weights=finished.weights)
            except SolverError:
                pass  # The conic answer stands, and is checked like any other.
            for variable, value in values:
                variable.save_value(value)
        return attempt

    def _run(self, problem: "DesignProblem", settings: Settings, options: dict[str, Any]) -> Attempt:
        equal = np.full(problem.size, 1 / problem.size)
        scale = problem.objective._scale(equal if settings.start is None else settings.start)
        if not 0 < scale < np.inf:
            scale = 1.0
        # Solvers' tolerances are partly absolute, so the objective is brought to order 1.
        goal, constraints = problem.objective.expression(problem.weights) / scale, problem._all_constraints()
        if not goal.is_qpwa() or len(goal.variables()) > 1:
            # CVXPY evaluates the objective at whatever comes back, which fails at a singular matrix.
            level = cp.Variable()
            goal, constraints = level, [*constraints, goal <= level]
        plain, verbose = cp.Problem(cp.Minimize(goal), constraints), bool(options.pop("verbose", False))
        try:
            data, chain, inverse = plain.get_problem_data(self.name, ignore_dpp=True, solver_opts=dict(options))
        except cp.SolverError:
            raise refuse(self.name, problem, "cannot take this problem's cones or variables") from None
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # It is measured afterwards.
                call = partial(chain.solve_via_data, plain, data, False, verbose, dict(options))
                raw = interruptible(call) if self.name == "CLARABEL" else call()
                if self.name == "SCS" and "interrupt" in raw["info"]["status"].lower():
                    raise KeyboardInterrupt  # SCS catches Ctrl-C itself.
                plain.unpack_results(raw, chain, inverse)
        except (cp.SolverError, TypeError, ValueError) as error:
            other = "SCS" if self.name == "CLARABEL" else "CLARABEL"
            raise SolverError(f"{self.name} failed ({error}) Check its options, or use solver={other!r}.") from None

        iterations = plain.solver_stats.num_iters
        limit = options.get(_OPTIONS.get(self.name, ((), "", ""))[1] or "", 100_000)
        stopped = plain.status == cp.USER_LIMIT or (
            plain.status.endswith("inaccurate") and ((iterations or 0) >= limit or settings._deadline.passed())
        )
        weights = problem.weights.value
        if stopped:
            usable = weights is not None and np.isfinite(weights).all()
            return Attempt(weights if usable else equal, iterations, True)
        if plain.status.startswith("infeasible"):
            raise problem._infeasible()
        if weights is None:
            raise SolverError(f"{self.name} finds the problem {plain.status}. Add a constraint or a penalty.")
        bound = _dual_bound(self.name, raw, data, plain.solution.opt_val)
        duals = problem._duals(scale)
        return Attempt(weights, iterations, _bound=None if bound is None else scale * bound, _duals=duals)

    def __repr__(self) -> str:
        return f"Conic({self.name!r})"


def _dual_bound(name: str, raw: Any, data: dict[str, Any], primal: float) -> float | None:
    """Weak duality, recomputed from the solver's vectors. Both solvers keep z inside the dual cone."""
    if name not in ("CLARABEL", "SCS"):
        return None
    x, z = (np.array(raw.x), np.array(raw.z)) if name == "CLARABEL" else (raw["x"], raw["y"])
    pull: Array = data["c"] + (0 if data.get("P") is None else data["P"] @ x)
    residual = pull + data["A"].T @ z
    # The residual r lowers the bound by r' x at the optimum; twice its size at this x is charged.
    return float(primal - (pull @ x + data["b"] @ z) - 2 * np.abs(residual) @ np.abs(x))
