"""A user's solver, and the check that is shipped for it."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3)


class Plain:
    """A solver that gives CVXPY's answer, with its bound and duals."""

    def solve(self, problem, settings):
        value = problem.to_cvxpy().solve(cp.CLARABEL)
        duals = tuple(constraint.dual_value for constraint in problem.constraints)
        return cd.solvers.Attempt(problem.weights.value, bound=value - 1e-8, duals=duals)


def test_a_solver_may_return_a_bound_and_duals_or_refuse():
    class Picky(Plain):
        def refusal(self, problem):
            if not problem.constraints:
                return "needs a constraint"
            return None

    problem = cd.DesignProblem(cd.EOptimality(F), lambda w: [(2 + X) @ w <= 1.5])
    solution = problem.solve(Picky())
    assert solution.status == "optimal"
    assert solution.duals[0] == pytest.approx(problem.solve().duals[0], rel=1e-3)
    with pytest.raises(cd.SolverError, match="'Picky' needs a constraint. Use solver='newton'"):
        cd.DesignProblem(cd.DOptimality(F)).solve(Picky())


BUILT_IN = [
    cd.solvers.Newton(),
    cd.solvers.Direct(),
    cd.solvers.VertexExchange(),
    cd.solvers.Gradient(),
    cd.solvers.Conic("CLARABEL"),
    cd.solvers.Conic("SCS"),
]


@pytest.mark.parametrize("solver", BUILT_IN, ids=lambda solver: solver.name)
def test_the_built_in_solvers_pass_their_check(solver):
    fit = cd.Misfit(F.T, [1, 0, 2]) + cd.penalties.Ridge()
    problems = [
        cd.DesignProblem(cd.AOptimality(F)),
        cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= 0.2]),
        cd.DesignProblem(cd.EOptimality(F)),
        cd.DesignProblem(fit, domain="free"),
    ]
    for problem in problems:
        assert cd.solvers.check(solver, problem) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": np.ones(21)}, "outside the domain"),
        ({"weights": np.eye(21)[0]}, "break a constraint"),
        ({"weights": np.full(21, 1 / 21), "bound": None}, "ends at"),
        ({"bound": 100.0}, "bound above"),
        ({"duals": (1.0, 2.0)}, "one dual"),
        ({"iterations": 50}, "max_iter"),
    ],
)
def test_the_check_of_solvers_finds_faults(change, message):
    class Faulty(Plain):
        def solve(self, problem, settings):
            return replace(super().solve(problem, settings), **change)

    problem = cd.DesignProblem(cd.AOptimality(F), lambda w: [w <= 0.3])
    with pytest.raises(cd.InputError, match=message):
        cd.solvers.check(Faulty(), problem)
