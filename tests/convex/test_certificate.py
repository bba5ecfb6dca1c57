"""Whatever a solver returns is repaired, valued and bounded afresh."""

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex import Program
from convexdesign.convex._feasible import centre_of
from convexdesign.solvers import Attempt

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3, increasing=True)
D_OPTIMAL_WEIGHTS = np.bincount([0, 10, 20]) / 3
D_OPTIMUM = np.log(27 / 4)
EQUAL = np.full(21, 1 / 21)


class Fixed:
    """A solver that always gives the same answer."""

    def __init__(self, answer):
        self.answer = answer

    def solve(self, problem, settings):
        return self.answer


def test_a_users_solver_is_checked():
    problem = cd.DesignProblem(cd.DOptimality(F))
    assert problem.solve(Fixed(D_OPTIMAL_WEIGHTS)).status == "optimal"
    poor = problem.solve(Fixed(np.ones(21)))
    assert poor.status == "inaccurate"
    assert poor.solver == "Fixed"
    assert poor.gap >= poor.value - D_OPTIMUM > 0.5
    with pytest.raises(cd.SolverError, match="NaN"):
        problem.solve(Fixed(np.full(21, np.nan)))


def test_a_stopped_answer_gets_the_gap_of_the_equivalence_theorem():
    solution = cd.DesignProblem(cd.AOptimality(F)).solve(Fixed(Attempt(EQUAL, 7, True)))
    covariance = np.linalg.inv(F.T @ F / 21)
    sensitivity = ((F @ covariance) ** 2).sum(axis=1)
    value = np.trace(covariance)
    assert solution.status == "iteration_limit"
    assert solution.iterations == 7
    assert solution.value == pytest.approx(value)
    assert solution.sensitivity == pytest.approx(sensitivity)
    assert solution.gap == pytest.approx(min(sensitivity.max() - value, value))
    assert solution.duals == ()


def test_a_second_solve_bounds_an_answer_without_changing_it():
    solution = cd.DesignProblem(cd.AOptimality(F), lambda w: [w <= 0.9]).solve(Fixed(EQUAL))
    assert solution.weights == pytest.approx(EQUAL)
    assert solution.value - solution.gap == pytest.approx(8, rel=1e-6)
    assert solution.efficiency == pytest.approx(8 / solution.value, rel=1e-6)
    assert solution.duals[0] == pytest.approx(np.zeros(21), abs=1e-6)


def test_the_status_follows_the_tolerance():
    problem = cd.DesignProblem(cd.AOptimality(F))
    nearly = Fixed(0.99 * problem.solve().weights + 0.01 * EQUAL)
    share = 1 - 8 / problem.solve(nearly).value
    assert problem.solve(nearly, tol=1.2 * share).status == "optimal"
    assert problem.solve(nearly, tol=0.8 * share).status == "inaccurate"


def test_a_solvers_bound_counts_unless_feasible_weights_refute_it():
    problem = cd.DesignProblem(cd.DOptimality(F))
    honest = problem.solve(Fixed(Attempt(EQUAL, stopped=True, bound=D_OPTIMUM)))
    assert honest.value - honest.gap == pytest.approx(D_OPTIMUM)
    with pytest.raises(cd.SolverError, match="one of them is wrong"):
        problem.solve(Fixed(Attempt(EQUAL, bound=D_OPTIMUM + 1e-3)))


def test_infeasible_weights_are_projected_onto_the_constraints():
    solution = cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= 0.3]).solve(Fixed(D_OPTIMAL_WEIGHTS))
    # The three weights come down to the cap, and the other 18 share what that frees.
    assert solution.weights == pytest.approx(np.where(D_OPTIMAL_WEIGHTS > 0, 0.3, 0.1 / 18), abs=1e-7)


def test_singular_weights_get_a_trace_of_every_allowed_candidate():
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [w[5] == 0])
    solution = problem.solve(Fixed(np.bincount([0, 20]) / 2))
    trace = np.where(np.arange(21) == 5, 0, 1e-3 / 20)
    assert solution.weights == pytest.approx(0.999 * np.bincount([0, 20]) / 2 + trace, abs=1e-8)


def test_further_variables_get_their_best_values_for_the_answer():
    level = cp.Variable()
    problem = cd.DesignProblem(cd.Term(lambda w: 2 * level, size=21), lambda w: [w <= level])
    solution = problem.solve(Fixed(D_OPTIMAL_WEIGHTS))
    assert level.value == pytest.approx(1 / 3)
    assert solution.value == pytest.approx(2 / 3)
    assert solution.value - solution.gap == pytest.approx(2 / 21, abs=1e-6)


def test_a_polish_removes_the_tiny_weights():
    rough = 0.999 * D_OPTIMAL_WEIGHTS + 0.001 * EQUAL
    solution = cd.DesignProblem(cd.DOptimality(F)).solve(Fixed(Attempt(rough, 12, polish=True)))
    assert solution.support.tolist() == [0, 10, 20]
    assert solution.iterations == 12
    assert "polished" in solution.notes[0]


def test_the_centre_of_an_unbounded_set_has_equal_weights_in_the_programs_units():
    problem = cd.DesignProblem(cd.DOptimality(F) + cd.Term(cp.sum), lambda w: [w[5] == 0], domain="nonnegative")
    program = Program(problem)
    assert centre_of(program) / program.units == pytest.approx(np.where(np.arange(21) == 5, 0, 1 / 21), abs=1e-4)
