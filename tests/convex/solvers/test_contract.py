"""Every criterion against every solver, with and without constraints."""

import re

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.solvers import Conic

X = np.linspace(-1, 1, 15)
F = np.vander(X, 3, increasing=True)
CUBIC = np.vander(X, 4, increasing=True)
PRIOR = cd.LinearModel(CUBIC, noise=1.5 + X, prior_precision=0.3)
CRITERIA = {
    "A": cd.AOptimality(F),
    "A prior": cd.AOptimality(PRIOR, n=4),
    "A subset": cd.AOptimality(CUBIC, parameters=[1, 3]),
    "D": cd.DOptimality(PRIOR),
    "D subset": cd.DOptimality(CUBIC, parameters=[2]),
    "E": cd.EOptimality(F),
    "G": cd.GOptimality(PRIOR),
    "I": cd.IOptimality(CUBIC),
    "c": cd.COptimality(F, [1, 2, 4]),
    "c singular": cd.COptimality(F, F[9]),
    "smooth sum": cd.DOptimality(F) + 0.1 * cd.AOptimality(CUBIC) + cd.penalties.Ridge(),
    "term": cd.DOptimality(F) + 0.1 * cd.Term(cp.sum_squares),
    "worst": cd.WorstCase([cd.AOptimality(F) / 8, cd.DOptimality(CUBIC) - 4.2]),
    "MMD": cd.MMD(cd.kernels.Exponential(0.5), cd.Uniform(-0.7, 1), X),
    "energy": cd.Energy(cd.kernels.EnergyDistance(power=0.5), X),
    "entropy": cd.Misfit(F.T, [1, 0.2, 0.5]) + 0.01 * cd.penalties.Entropy(),
}
SOLVERS = [
    None,
    "newton",
    "vertex_exchange",
    "direct",
    "gradient",
    "CLARABEL",
    "SCS",
    Conic("CLARABEL", polish=False),
]


def budget(w):
    return [(X + 1) @ w <= 0.8, w <= 0.3]


def solve_or_follow_advice(problem, solver):
    """The solver's solution, or if it refuses, that of the solver that its error names."""
    try:
        return problem.solve(solver)
    except cd.SolverError as error:
        assert solver in ("newton", "vertex_exchange", "direct", "gradient")
        advised = re.search(r"Use solver='(\w+)'", str(error))[1]
    return problem.solve(advised)


@pytest.mark.parametrize("constraints", [None, budget])
@pytest.mark.parametrize("name", CRITERIA)
def test_solvers_agree_or_name_one_that_can(name, constraints):
    problem = cd.DesignProblem(CRITERIA[name], constraints)
    optimum = problem.to_cvxpy().solve(cp.CLARABEL)
    scale = max(abs(optimum), 1e-2)
    for solver in SOLVERS:
        solution = solve_or_follow_advice(problem, solver)
        assert solution.status == "optimal", solver
        assert solution.value == problem.objective.value(solution.weights)
        assert solution.value == pytest.approx(optimum, abs=5e-6 * scale), solver
        assert solution.value - solution.gap <= optimum + 1e-6 * scale
        assert solution.weights.min() >= 0
        assert solution.weights.sum() == pytest.approx(1, abs=1e-12)
        if constraints is not None:
            assert (X + 1) @ solution.weights <= 0.8 + 1e-7
            assert solution.weights.max() <= 0.3 + 1e-7


@pytest.mark.parametrize("constraints", [None, budget])
@pytest.mark.parametrize("solver", ["newton", "vertex_exchange", "CLARABEL", "SCS"])
def test_a_stopped_solver_reports_what_it_has(solver, constraints):
    if solver == "vertex_exchange":  # It takes no constraints.
        constraints = None
    problem = cd.DesignProblem(CRITERIA["I"], constraints)
    optimum = problem.solve().value
    too_few = 1 if solver == "newton" else 5
    for limit, status in [({"max_iter": too_few}, "iteration_limit"), ({"time_limit": 0}, "time_limit")]:
        solution = problem.solve(solver, **limit)
        assert solution.status == status
        assert solution.weights.min() >= 0
        assert solution.weights.sum() == pytest.approx(1)
        assert solution.value == CRITERIA["I"].value(solution.weights)
        assert solution.value - solution.gap <= optimum <= solution.value
        assert solution.efficiency <= optimum / solution.value
        if constraints is not None:
            assert (X + 1) @ solution.weights <= 0.8 + 1e-7
