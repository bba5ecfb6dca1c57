"""Any solver that CVXPY can call."""

import warnings
from dataclasses import replace
from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array, as_number
from .._runtime import interruptible
from ..errors import InputError, SolverError
from ..program import MAX_MEMORY, Declaration, Program, check_memory, program_of
from ._base import Attempt, Refusal, Settings, require_fit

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


@cache
def installed() -> list[str]:
    return cp.installed_solvers()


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

    def refusal(self, problem: Declaration) -> str | None:
        """See `Solver`. Whether its cones suffice shows only when CVXPY compiles the problem."""
        mixed = self.name == "HIGHS" and program_of(problem).integer
        return (
            "takes integers only in linear problems"
            if mixed and not problem.objective.expression(problem.weights).is_pwl()
            else None
        )

    def solve(self, problem: Declaration, settings: Settings) -> Attempt:
        """See `Solver`."""
        require_fit(self, problem)
        check_memory(problem, self.max_memory)
        program, traits = program_of(problem), problem.objective.traits
        smooth = traits.derivatives == 2 and problem.domain == "simplex" and not program.integer
        polish = self.polish and (smooth or (traits.quadratic and not problem.constraints))
        # Tighter than tol, to leave room for the certificate; first-order solvers pay for every digit.
        accuracy = max(settings.tol * (1e-4 if self.name == "CLARABEL" else 0.1 if polish else 1e-2), 1e-10)
        return replace(self._run(program, settings, self._translate(settings, min(accuracy, 1e-4))), polish=polish)

    def _run(self, problem: Program, settings: Settings, options: dict[str, Any]) -> Attempt:
        equal = np.full(problem.size, 1 / problem.size)
        scale = problem.objective.tolerance_scale(equal if settings.start is None else settings.start)
        if not 0 < scale < np.inf:
            scale = 1.0
        # Solvers' tolerances are partly absolute, so the objective is brought to order 1.
        goal, constraints = problem.objective.expression(problem.weights) / scale, problem.all_constraints()
        if not goal.is_qpwa() or len(goal.variables()) > 1:
            # CVXPY evaluates the objective at whatever comes back, which fails at a singular matrix.
            level = cp.Variable()
            goal, constraints = level, [*constraints, goal <= level]
        plain, verbose = cp.Problem(cp.Minimize(goal), constraints), bool(options.pop("verbose", False))
        try:
            data, chain, inverse = plain.get_problem_data(self.name, ignore_dpp=True, solver_opts=dict(options))
        except cp.SolverError:
            raise Refusal(f"Solver {self.name!r} cannot take this problem's cones or variables.") from None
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
            raise problem.infeasible()
        if weights is None:
            raise SolverError(f"{self.name} finds the problem {plain.status}. Add a constraint or a penalty.")
        bound = _dual_bound(self.name, raw, data, plain.solution.opt_val)
        duals = problem.duals(scale)
        return Attempt(weights, iterations, bound=None if bound is None else scale * bound, duals=duals)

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
