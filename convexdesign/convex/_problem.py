"""The public class of convex design problems."""

from contextlib import nullcontext
from typing import Any

import cvxpy as cp
from numpy.typing import ArrayLike

from .._support.checks import Array, as_count, as_number
from .._support.cvxpy_internals import assign, has_integers
from .._support.runtime import progress_bar
from ..criteria import Limit, confirm_inherited_gradients, second_order
from ..errors import InputError
from ._solution import Solution, as_weights
from ._solver_choice import as_solver
from ._solving import solve_by_default, solve_with
from .compiling import MAX_MEMORY, UNIT_SUM_DOMAINS, Declaration, check_memory, compiled, declared
from .solvers import Solver, settings_for


class DesignProblem(Declaration):
    """Minimise a convex `objective` over (N,) weights in a `domain`, subject to `constraints`.

    `constraints` is a function from the weight variable to a list of CVXPY constraints, which may hold
    further Variables and Parameters; or `criterion <= limit`; or a list of those. `domain` is "simplex" (not
    negative, sum 1), "affine" (sum 1), "nonnegative" or "free".

    The attribute `weights` is the CVXPY variable, `constraints` the tuple of the user's constraints on it, and
    `size` is N. For an information criterion, a step of the default solver costs O(N m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= 0.3])
    >>> problem.solve().weights.round(3)
    array([0.3 , 0.05, 0.3 , 0.05, 0.3 ])
    """

    def to_cvxpy(self, *, max_memory: float = MAX_MEMORY) -> cp.Problem:
        """This problem as a new `cvxpy.Problem`; refused if that would need over `max_memory` gigabytes."""
        check_memory(self, as_number(max_memory, "max_memory"))
        constraints = []
        if self.domain in UNIT_SUM_DOMAINS:
            constraints.append(cp.sum(self.weights) == 1)
        constraints.extend(self.constraints)
        # Mixed-integer solvers take second-order cones, but not the semidefinite ones of the usual conic forms.
        with second_order(self._has_integer_variables()):
            objective = cp.Minimize(self.objective.expression(self.weights))
            return cp.Problem(objective, constraints)

    def _has_integer_variables(self) -> bool:
        """Whether some constraint holds a variable that must take whole values."""
        for constraint in self.constraints:
            for variable in constraint.variables():
                if has_integers(variable):
                    return True
        return False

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
        if max_iter is not None:
            max_iter = as_count(max_iter, "max_iter")
        if start is not None:
            start = as_weights(start, "start", self.size)

        display = progress_bar(None, "solving", True) if progress else nullcontext()
        with display as bar:
            settings = settings_for(as_number(tol, "tol"), max_iter, start, time_limit, bar)
            with compiled(self) as program:
                if solver is None:
                    solution = solve_by_default(program, settings)
                else:
                    solution = solve_with(as_solver(solver, options), program, settings)

        self._confirm_gradients(solution.weights)
        # As after a solve by CVXPY, the user's expressions in the weights now have values.
        assign(self.weights, solution.weights.copy())
        return solution

    def _confirm_gradients(self, weights: Array) -> None:
        """Raise an error if a user's subclass has inherited a gradient that is wrong at the solution."""
        confirm_inherited_gradients(self.objective, weights)
        for item in declared(self):
            if isinstance(item, Limit):
                confirm_inherited_gradients(item.criterion, weights)

    def __repr__(self) -> str:
        return (
            f"DesignProblem({self.objective!r}, {self.size} weights, {len(declared(self))} constraint(s), "
            f"domain={self.domain!r})"
        )
