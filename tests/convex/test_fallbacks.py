"""The second chances of a solve, with solvers whose answers are scripted."""

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex.solvers import Proved
from convexdesign.solvers import Attempt, Conic, Newton

F = np.vander(np.linspace(-1, 1, 5), 3)
OPTIMAL = np.array([1, 0, 1, 0, 1]) / 3
FAIR = np.array([0.3, 0.05, 0.3, 0.05, 0.3])
POOR = np.full(5, 0.2)


def script(monkeypatch, solver_class, *answers):
    """Make a solver give these answers in turn, raising those that are errors. Return the list of those left."""
    remaining = list(answers)

    def solve(self, problem, settings):
        answer = remaining.pop(0)
        if isinstance(answer, Exception):
            raise answer
        return answer

    monkeypatch.setattr(solver_class, "solve", solve)
    return remaining


def test_a_failure_passes_to_the_next_solver_and_the_first_error_is_reported(monkeypatch):
    problem = cd.DesignProblem(cd.DOptimality(F))
    script(monkeypatch, Newton, cd.SolverError("first"), cd.SolverError("first"))
    script(monkeypatch, Conic, cd.SolverError("second"), OPTIMAL, cd.SolverError("second"), cd.SolverError("third"))
    solution = problem.solve()
    assert solution.solver == "SCS"
    assert solution.notes[:2] == ("newton failed: first", "CLARABEL failed: second")
    with pytest.raises(cd.SolverError, match="first"):
        problem.solve()


def test_the_best_unverified_answer_is_kept_with_its_further_variables(monkeypatch):
    level = cp.Variable()
    problem = cd.DesignProblem(cd.DOptimality(F) + cd.Term(lambda w: 0.01 * level), lambda w: [w <= level])
    script(monkeypatch, Newton, FAIR)
    unused = script(monkeypatch, Conic, Attempt(POOR, stopped=True), OPTIMAL)
    solution = problem.solve()
    assert solution.status == "inaccurate"
    assert solution.weights == pytest.approx(FAIR)
    assert level.value == pytest.approx(0.3)
    assert len(unused) == 1


@pytest.mark.parametrize(("first", "second"), [(POOR, FAIR), (FAIR, POOR)])
def test_of_the_declared_and_the_scaled_problem_the_better_answer_is_kept(first, second, monkeypatch):
    script(monkeypatch, Conic, Attempt(first, stopped=True), Attempt(second, stopped=True))
    solution = cd.DesignProblem(cd.DOptimality(F)).solve("CLARABEL", polish=False)
    assert solution.weights == pytest.approx(FAIR)
    assert bool(solution.notes) == (second is FAIR)


@pytest.mark.parametrize(("total", "repeated"), [(0.05, True), (0.2, False), (5, False), (20, True)])
def test_an_answer_far_from_the_expected_size_is_solved_again(total, repeated, monkeypatch):
    # The best total is 1, and the tolerances of log det do not depend on its value.
    objective = cd.DOptimality(F) + cd.Term(lambda w: 3 * cp.sum(w))
    problem = cd.DesignProblem(objective, lambda w: [cp.sum(w) <= 100], domain="nonnegative")
    script(monkeypatch, Newton, Proved(total * POOR), Proved(OPTIMAL))
    solution = problem.solve("newton")
    assert solution.weights == pytest.approx(OPTIMAL if repeated else total * POOR)
