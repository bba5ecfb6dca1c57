"""Newton's method on its own, without the checks and fallbacks of `DesignProblem.solve`.

A wrong Hessian, cut or working set still converges, only slowly. So the rounds are counted.
"""

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex import Program
from convexdesign.convex.compiling import Infeasible
from convexdesign.convex.solvers import newton_attempt, settings_for
from convexdesign.convex.solvers.newton._sqp import SequentialQuadratic

X = np.linspace(-1, 1, 401)  # Too many for a working set to hold them all.
F = np.vander(X, 3)
MANY = np.vander(np.linspace(-1, 1, 6001), 4)  # So many are solved on a pool.
A = cd.AOptimality(F)
D = cd.DOptimality(F)


def attempt_at(problem, start=None, max_iter=None):
    return newton_attempt(Program(problem), settings_for(1e-6, max_iter, start, None))


def three_points(ends):
    """Weights on -1, 0 and 1."""
    weights = np.zeros(len(X))
    weights[[0, 200, 400]] = [ends, 1 - 2 * ends, ends]
    return weights


# A problem, its optimal weights, and the rounds that it may take. For the quadratic, the A-criterion of weight p at
# each end is 1 / (p (1 - 2 p)), which is 8 at best and 25 / 3 at p = 0.3.
CASES = {
    "A": (cd.DesignProblem(A), three_points(1 / 4), 5),
    "D": (cd.DesignProblem(D), three_points(1 / 3), 4),
    "E": (cd.DesignProblem(cd.EOptimality(F)), three_points(1 / 5), 6),
    "G": (cd.DesignProblem(cd.GOptimality(F)), three_points(1 / 3), 4),
    "slack budget": (cd.DesignProblem(A, lambda w: [X**2 @ w <= 0.9]), three_points(1 / 4), 5),
    "tight budget": (cd.DesignProblem(A, lambda w: [X**2 @ w <= 0.4]), three_points(0.2), 5),
    "limit": (cd.DesignProblem(D, [A <= 25 / 3]), three_points(0.3), 6),
    "worst case": (cd.DesignProblem(cd.WorstCase([A, 2 * A - 9])), three_points(1 / 4), 6),
    "singular": (cd.DesignProblem(cd.COptimality(F, F[300])), np.eye(len(X))[300], 18),
}


@pytest.mark.parametrize("name", CASES)
def test_known_optima_are_reached_and_proved_in_few_rounds(name):
    problem, optimal_weights, max_rounds = CASES[name]
    optimum = problem.objective.value(optimal_weights)
    attempt = attempt_at(problem)
    assert not attempt.stopped
    assert attempt.iterations <= max_rounds
    assert problem.objective.value(attempt.weights) == pytest.approx(optimum, rel=1e-6)
    if name not in ("A", "D"):  # On the plain simplex, the caller takes the bound from the gradient.
        assert -1e-6 <= (attempt.bound - optimum) / abs(optimum) <= 1e-10
        assert attempt.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_unit_of_the_objective_changes_neither_the_rounds_nor_the_relative_gap(unit):
    attempt = attempt_at(cd.DesignProblem(unit * A, lambda w: [X**2 @ w <= 0.4]))
    assert attempt.iterations == attempt_at(CASES["tight budget"][0]).iterations
    assert attempt.bound / unit == pytest.approx(25 / 3, rel=1e-7)


def test_the_first_point_has_the_value_of_the_whole_objective():
    objective = cd.GOptimality(F) + cd.Term(lambda w: X**2 @ w + 5)
    run = SequentialQuadratic(Program(cd.DesignProblem(objective)), settings_for(1e-6, None, None, None))
    point, _ = run._first_point(three_points(0.3))
    assert point.value == pytest.approx(objective.value(three_points(0.3)))


def test_the_duals_are_the_slopes_of_the_optimum():
    # With the budget b = 2 p, the optimum is 2 / (b (1 - b)).
    budget = attempt_at(CASES["tight budget"][0])
    assert budget.duals[0] == pytest.approx(2 * (1 - 2 * 0.4) / (0.4 * 0.6) ** 2, rel=1e-5)
    worst_case = attempt_at(CASES["worst case"][0])
    assert worst_case.least_favourable == pytest.approx([1, 0], abs=1e-6)


def test_a_pool_finds_the_optimum_among_many_candidates():
    criterion = cd.DOptimality(MANY)
    attempt = attempt_at(cd.DesignProblem(criterion))
    variances = np.sum(MANY @ np.linalg.inv(MANY.T * attempt.weights @ MANY) * MANY, axis=1)
    assert variances.max() == pytest.approx(4, abs=1e-8)  # The equivalence theorem.
    assert attempt.iterations <= 15


def test_caps_are_filled_where_the_sensitivity_is_highest():
    attempt = attempt_at(cd.DesignProblem(D, lambda w: [w <= 0.01]))
    slope = D.gradient(attempt.weights)
    assert slope[attempt.weights > 0].max() <= slope[attempt.weights < 0.01].min() + 1e-6
    assert attempt.iterations <= 9


def test_a_separable_part_is_solved_exactly_in_the_subproblem():
    attempt = attempt_at(cd.DesignProblem(D + cd.Term(lambda w: -0.1 * cp.sum(cp.entr(w)))))
    slope = D.gradient(attempt.weights) + 0.1 * np.log(attempt.weights)
    assert slope @ attempt.weights - slope.min() < 1e-6
    assert attempt.iterations <= 6


@pytest.mark.parametrize("name", ["A", "tight budget"])
def test_a_singular_start_is_left_and_an_optimal_one_kept(name):
    problem, optimal_weights, _ = CASES[name]
    assert attempt_at(problem, start=np.eye(len(X))[200]).weights == pytest.approx(optimal_weights, abs=1e-5)
    assert attempt_at(problem, start=optimal_weights).iterations <= 1


def test_a_stopped_run_keeps_the_perturbation_that_its_value_needs():
    problem = CASES["singular"][0]
    attempt = attempt_at(problem, start=np.eye(len(X))[100], max_iter=0)
    share = 0.02 / 30**2
    assert attempt.stopped
    assert attempt.weights == pytest.approx((1 - share) * np.eye(len(X))[100] + share / len(X), rel=1e-12)


@pytest.mark.parametrize("name", ["tight budget", "limit"])
def test_the_loss_without_the_perturbation_is_the_largest_rise(name):
    problem = CASES[name][0]
    run = SequentialQuadratic(Program(problem), settings_for(1e-6, None, None, None))
    run._set_perturbation(0.01)
    run.scale = 100.0
    weights = three_points(0.3)
    x = np.zeros(len(run.outline.cost))
    x[: len(X)] = weights

    # The A-criterion is the first problem's objective, and the second one's limit.
    rise = A.value(weights) - A.value(weights + 0.01 / len(X))
    size = run.outline.pieces[0].size if name == "limit" else run.scale
    assert run._loss_without_perturbation(run.functions.at(x)) == pytest.approx(rise / size)


def test_the_working_set_grows_until_it_holds_a_feasible_point():
    needed = np.eye(len(X))[[77, 123]].sum(axis=0)
    attempt = attempt_at(cd.DesignProblem(D, lambda w: [needed @ w >= 0.5]))
    assert needed @ attempt.weights == pytest.approx(0.5)
    assert attempt.bound == pytest.approx(D.value(attempt.weights), abs=1e-6)


@pytest.mark.parametrize("constraints", [lambda w: [X @ w >= 0.5, X**2 @ w <= 0.2], [A <= 7.9]])
def test_infeasibility_is_proved(constraints):
    with pytest.raises(Infeasible) as caught:
        attempt_at(cd.DesignProblem(D, constraints))
    assert caught.value.proved
