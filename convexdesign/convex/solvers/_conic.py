"""Any solver that CVXPY can call."""

import copy
import operator
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np

from ..._support.checks import Array, as_number
from ..._support.cvxpy_internals import Compilation, assign, is_all_integers
from ..._support.runtime import interruptible
from ...criteria import FEASIBLE, second_order, without_logarithm
from ...errors import InputError, SolverError
from ..compiling import MAX_MEMORY, Declaration, Infeasible, Program, check_memory, has_unbalanced_column, program_of
from ._base import Attempt, Proved, Refusal, Settings, require_fit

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
    "SCIP": ((), "limits/nodes", "limits/time"),
    "ECOS": (("abstol", "reltol", "feastol"), "max_iters", None),
    "CVXOPT": (("abstol", "reltol", "feastol"), "max_iters", None),
}

_CLARABEL_DEFAULT = 1e-8  # Asked for more digits than these, it can break down and return nothing.
_SCIP_FEASIBLE = 1e-8  # Its bound may be low by the root of this.
_DEPTH = 1e6  # An objective that falls to minus this many times its usual size is reported to have no minimum.
_MOST = 2**31 - 1  # Solvers count iterations in 32 bits.
_REACH = 100  # The residual of a weight is charged at this many times the size of the solution.
_RESIDUAL = 1e-4  # A dual solution whose charge is larger, on a problem of order 1, proves nothing.

# A singular design has an infinite A-criterion, but its cones are met ever more nearly as the variance grows. So no
# tangent proves such a branch infeasible, and SCIP adds tangents until its LP breaks down, unless it already knows a
# value to beat. These ceilings, in units of the objective's usual size, are tried in turn as that value.
_SCIP_CEILINGS = (1e2, 1e4)

# With the integers fixed, a problem gets as long as the search for them took, and at least this.
_LEAST_SECONDS = 1.0


class NoMinimum(SolverError):
    """Feasible weights were found that take the objective far below its usual size."""


class _Unbounded(SolverError):
    """A solver says that the objective has no minimum."""


@cache
def installed() -> list[str]:
    return cp.installed_solvers()


class Conic:
    """An installed CVXPY solver, by `name`: solver="CLARABEL", "SCS", ... `options` are passed to it.

    A converged answer to a smooth problem is finished by a few exact Newton steps, which remove the tiny
    weights that these solvers leave everywhere; `polish=False` keeps it as it came, and hands over the
    problem as declared, without scaling, for an independent check. A problem that would
    need more than `max_memory` gigabytes is refused before it is built.
    """

    def __init__(self, name: str, *, polish: bool = True, max_memory: float = MAX_MEMORY, **options: Any) -> None:
        self.name, self.polish, self.options = str(name).upper(), polish, options
        self.max_memory = as_number(max_memory, "max_memory")
        self._always_scaled = False
        if self.name not in ("CLARABEL", "SCS") and self.name not in installed():
            raise SolverError(
                f"solver is {name!r}, which is unknown or not installed. Choose 'newton', 'vertex_exchange', "
                f"'direct', 'gradient', or one of {installed()}."
            )

    def _takes_as_declared(self, program: Program) -> bool:
        return not (self.polish or self._always_scaled or program.integer)

    def _translate(self, settings: Settings, accuracy: float) -> dict[str, Any]:
        tolerances, iterations, seconds = _OPTIONS.get(self.name, ((), None, None))
        options: dict[str, Any] = dict.fromkeys(tolerances, accuracy)
        if self.name == "HIGHS" and settings.max_iter is not None:
            options |= dict.fromkeys(("simplex_iteration_limit", "ipm_iteration_limit"), min(settings.max_iter, _MOST))
        if self.name == "SCIP":
            options["numerics/feastol"] = _SCIP_FEASIBLE
        if self.name == "HIGHS":
            options |= {"mip_rel_gap": accuracy, "mip_abs_gap": 0.0}
        if self.name == "CLARABEL":
            options["accept_unknown"] = True  # A stalled iterate may still pass our own check.
        limits = (
            ("max_iter", iterations, settings.max_iter and min(settings.max_iter, _MOST)),
            ("time_limit", seconds, settings.time_limit),
        )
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
        traits = (program := program_of(problem)).objective.traits
        smooth = traits.derivatives == 2 and problem.domain == "simplex" and not program.integer
        polish = self.polish and (smooth or (traits.quadratic and not program.constrained))
        # Tighter than tol, to leave room for the certificate; first-order solvers pay for every digit.
        accuracy = max(settings.tol * (1e-4 if self.name == "CLARABEL" else 0.1 if polish else 1e-2), 1e-10)
        try:
            if self.name == "SCIP" and program.integer:
                return self._run_under_ceilings(program, settings, accuracy)
            attempt = self._run(program, settings, self._translate(settings, min(accuracy, 1e-4)))
        except _Unbounded:
            raise self._why_unbounded(program, settings) from None
        except SolverError as error:
            if isinstance(error, Refusal | Infeasible) or self.name != "CLARABEL" or accuracy >= _CLARABEL_DEFAULT:
                raise
            attempt = self._run(program, settings, self._translate(settings, _CLARABEL_DEFAULT))
        return replace(attempt, polish=polish)

    def _run_under_ceilings(self, program: Program, settings: Settings, accuracy: float) -> Attempt:
        """An optimum below a ceiling is the optimum. If there is none, the next ceiling is tried, and last none."""
        for ceiling in _SCIP_CEILINGS:
            with suppress(Infeasible):
                return self._run(program, settings, self._translate(settings, accuracy), ceiling)
        return self._run(program, settings, self._translate(settings, accuracy))

    def _run(
        self, program: Program, settings: Settings, options: dict[str, Any], ceiling: float | None = None
    ) -> Attempt:
        as_declared = self._takes_as_declared(program)
        with second_order(program.integer):
            v, goal, constraints, read, basis, scale = program.conic_as_declared() if as_declared else program.conic()
        valued: Callable[[float], float] = partial(operator.mul, scale)
        if program.integer and (root := without_logarithm(program.scaled_objective, v)) is not None:
            goal, valued = root
        if not goal.is_qpwa() or len(goal.variables()) > 1:
            # CVXPY evaluates the objective at whatever comes back, which fails at a singular matrix.
            level = cp.Variable()
            goal, constraints = level, [*constraints, goal <= level]
            if ceiling is not None:
                constraints.append(level <= ceiling)
        # The weights stay in the problem even if nothing depends on them.
        plain, verbose = cp.Problem(cp.Minimize(goal + 0 * v[0]), constraints), bool(options.pop("verbose", False))
        try:
            with warnings.catch_warnings(action="ignore", category=FutureWarning):  # About CVXPY's own code.
                compilation = Compilation(plain, self.name, options)
        except cp.SolverError:
            if program.integer and self.name == "SCIP":
                raise SolverError(
                    "With integer variables, SCIP takes the A-, I- and c-criteria, D as the whole objective, and terms "
                    "in second-order cones. For whole runs under other criteria, use round_design with gap=."
                ) from None
            raise Refusal(f"Solver {self.name!r} cannot take this problem's cones or variables.") from None
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # It is measured afterwards.
                call = partial(compilation.run, verbose)
                raw = interruptible(call) if self.name == "CLARABEL" else call()
                if self.name == "SCS" and "interrupt" in raw["info"]["status"].lower():
                    raise KeyboardInterrupt  # SCS catches Ctrl-C itself.
                compilation.unpack(raw)
        except (cp.SolverError, TypeError, ValueError, OverflowError, RuntimeError) as error:
            if program.integer:
                when = (
                    "within the limit. Raise it"
                    if settings.time_limit or settings.max_iter
                    else f"({error}) Check the options"
                )
                raise SolverError(f"{self.name} found no integer solution {when}, or use round_design.") from None
            other = "SCS" if self.name == "CLARABEL" else "CLARABEL"
            raise SolverError(f"{self.name} failed ({error}) Check its options, or use solver={other!r}.") from None

        iterations = plain.solver_stats.num_iters
        limit = options.get(_OPTIONS.get(self.name, ((), "", ""))[1] or "", 100_000)
        stopped = plain.status == cp.USER_LIMIT or (
            plain.status.endswith("inaccurate") and ((iterations or 0) >= limit or settings._deadline.passed())
        )
        usable = v.value is not None and np.isfinite(v.value).all()
        weights = basis @ v.value if usable else program.basis @ program.reference
        if program.integer and usable:
            bound = _integer_bound(self.name, plain, raw)
            _make_whole(plain, self.name)
            read()
            return Attempt(
                basis @ v.value,
                iterations,
                stopped or settings._deadline.passed(),
                bound=None if bound is None else valued(bound),
            )
        if stopped:
            return Attempt(weights, iterations, True)
        if plain.status.startswith("infeasible"):
            raise Infeasible(f"{self.name} finds the problem {plain.status}.", proved=program.integer)
        if not usable:
            raise _Unbounded(f"{self.name} found no minimum, with the status {plain.status}. Try another solver.")
        if as_declared:
            # In the user's units, residuals say little of the gap. Newton's method supplies the bound instead.
            return Attempt(weights, iterations, duals=read())
        value = plain.solution.opt_val
        gap = _duality_gap(self.name, raw, compilation, v)
        bound = None if gap is None else scale * (value - gap)
        return Proved(weights, iterations, bound=bound, duals=read(), value=scale * value)

    def _why_unbounded(self, program: Program, settings: Settings) -> SolverError:
        """The error for a solver's word "unbounded", which counts only if feasible weights bear it out."""
        depth = self._lowest_value(program, settings)
        if depth < -_DEPTH / 2 * program.scale:
            return NoMinimum(
                f"{program.problem.objective!r} seems unbounded: it falls to {depth:.3g} at feasible weights, and "
                f"{self.name} finds no minimum. Add a constraint or a penalty."
            )
        other = "SCS" if self.name == "CLARABEL" else "CLARABEL"
        return SolverError(
            f"{self.name} failed: it found no minimum, but no feasible weights were found to show that there is none. "
            f"Rescale the problem, or use solver={other!r}."
        )

    def _lowest_value(self, program: Program, settings: Settings) -> float:
        """The objective at feasible weights, when the solver may take it down to -_DEPTH. Infinite if it fails."""
        v, goal, constraints, read, basis, _ = program.conic()
        floored = cp.Problem(cp.Minimize(cp.maximum(goal, -_DEPTH) + 0 * v[0]), constraints)
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                compilation = Compilation(floored, self.name, self._translate(settings, _CLARABEL_DEFAULT))
                compilation.unpack(interruptible(compilation.run))
        except (cp.SolverError, TypeError, ValueError, RuntimeError):
            return np.inf
        if v.value is None or not np.isfinite(v.value).all():
            return np.inf
        read()
        weights = program.clip(basis @ v.value)
        return program.objective.value(weights) if program.breach(weights) <= FEASIBLE else np.inf

    def __repr__(self) -> str:
        return f"Conic({self.name!r})"


def scaled_alternative(solver: object, program: Program) -> Conic | None:
    """For a solver that takes this problem as declared, the same solver on the scaled problem."""
    if not isinstance(solver, Conic) or not solver._takes_as_declared(program):
        return None
    alternative = copy.copy(solver)
    alternative._always_scaled = True
    return alternative


def _integer_bound(name: str, plain: cp.Problem, raw: Any) -> float | None:
    """The solver's own bound on the goal, which holds to its tolerances."""
    if name == "SCIP":
        reached, bound = raw["model"].getPrimalbound(), raw["model"].getDualbound()
    elif name == "HIGHS":
        reached, bound = raw["info"].objective_function_value, raw["info"].mip_dual_bound
    else:
        return None
    return float(plain.solution.opt_val - (reached - bound)) if abs(bound) < 1e19 else None


def _make_whole(plain: cp.Problem, name: str) -> None:
    """Solvers return integers to a tolerance, so the others are solved for again beside the rounded ones."""
    whole = [one for one in plain.variables() if is_all_integers(one)]
    if all(np.abs(one.value - np.round(one.value)).max() < 1e-12 for one in whole):
        return
    values, fixed = {one: one.value for one in plain.variables()}, [one == np.round(one.value) for one in whole]
    again = cp.Problem(plain.objective, plain.constraints + fixed)
    options = {}
    if name == "SCIP":  # It can branch for ever on a nearly singular design. The first answer then stands.
        options["limits/time"] = max(plain.solver_stats.solve_time or 0.0, _LEAST_SECONDS)
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        again.solve(name, ignore_dpp=bool(again.parameters()), **options)
    for variable, value in values.items() if again.status != cp.OPTIMAL else ():
        assign(variable, value)


def _duality_gap(name: str, raw: Any, compilation: Compilation, v: cp.Variable) -> float | None:
    """By weak duality, recomputed from the solver's vectors. Both solvers keep z inside the dual cone."""
    if name not in ("CLARABEL", "SCS"):
        return None
    x, z = (np.array(raw.x), np.array(raw.z)) if name == "CLARABEL" else (raw["x"], raw["y"])
    data = compilation.data
    pull: Array = data["c"] + (0 if data.get("P") is None else data["P"] @ x)
    residual = np.abs(pull + data["A"].T @ z)
    own = compilation.columns_of(v)
    further = np.delete(np.arange(len(x)), own)
    linear = data["dims"].zero + data["dims"].nonneg
    if has_unbalanced_column(data["A"][:, further], linear, z, residual[further]):
        return None
    # The residual r lowers the bound by r' x at the optimum, whose size this x stands for.
    charge = 2 * residual @ np.abs(x) + _REACH * residual[own].max() * max(np.abs(x[own]).sum(), 1.0)
    return float(pull @ x + data["b"] @ z + charge) if charge <= _RESIDUAL else None
