"""Gradient steps for models with many parameters, against the equivalence theorem and Newton's method."""

import numpy as np
import pytest
from scipy import optimize

import convexdesign as cd
from convexdesign.convex.solvers.newton import _projected_gradient, _solver
from convexdesign.convex.solvers.newton._bounded_simplex import BoundedSimplex
from convexdesign.criteria import expects_large_support

F = np.random.default_rng(0).normal(size=(300, 100))


def took_gradient_steps(solution):
    return any("projected gradient" in note for note in solution.notes)


def covariance(weights):
    return np.linalg.inv((F.T * weights) @ F)


def test_d_optimal_weights_meet_the_equivalence_theorem():
    solution = cd.DesignProblem(cd.DOptimality(F)).solve()
    inverse = covariance(solution.weights)
    assert took_gradient_steps(solution)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(np.linalg.slogdet(inverse).logabsdet)
    assert ((F @ inverse) * F).sum(axis=1).max() <= 100 + 1e-6


def test_a_optimal_weights_meet_it_from_a_singular_start():
    solution = cd.DesignProblem(cd.AOptimality(F)).solve(start=np.eye(300)[0])
    inverse = covariance(solution.weights)
    assert took_gradient_steps(solution)
    assert solution.value == pytest.approx(np.trace(inverse))
    assert ((F @ inverse) ** 2).sum(axis=1).max() <= np.trace(inverse) * (1 + 1e-6)


def test_several_responses_and_a_prior():
    factors = F.reshape(150, 2, 100)
    model = cd.LinearModel(factors, prior_precision=0.3)
    solution = cd.DesignProblem(cd.DOptimality(model)).solve()
    inverse = np.linalg.inv(model.information(solution.weights))
    variances = ((factors @ inverse) * factors).sum(axis=(1, 2))
    assert solution.sensitivity == pytest.approx(variances)
    assert variances.max() <= variances @ solution.weights + 1e-6


def test_newtons_method_finishes_steps_that_stall(monkeypatch):
    monkeypatch.setattr(_projected_gradient, "_PATIENCE_STEPS", 0)
    solution = cd.DesignProblem(cd.DOptimality(F)).solve()
    assert not took_gradient_steps(solution)
    assert solution.status == "optimal"


def test_fine_grids_and_few_parameters_stay_with_newton():
    on_fine_grid = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, 1001), 100)
    assert not expects_large_support(cd.DOptimality(on_fine_grid), 100)
    assert not expects_large_support(cd.DOptimality(F[:, :20]), 100)
    assert expects_large_support(cd.DOptimality(np.vstack([F, F])), 100)


def test_a_wide_singular_design_has_an_infinite_value():
    weights = np.r_[np.ones(99), np.zeros(201)] / 99
    assert cd.DOptimality(F).value(weights) == np.inf


def test_bounds_give_the_weights_and_duals_of_newtons_method(monkeypatch):
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [2 * w <= 0.01, w[:50] >= 0.002, w[60] == 0])
    solution = problem.solve()
    monkeypatch.setattr(_solver, "gradient_attempt", lambda program, settings: None)
    by_newton = problem.solve()
    assert took_gradient_steps(solution)
    assert solution.status == "optimal"
    assert solution.weights == pytest.approx(by_newton.weights, abs=1e-6)
    for dual, expected in zip(solution.duals[:2], by_newton.duals[:2], strict=True):
        assert expected.max() > 1
        assert dual == pytest.approx(expected, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("constraints", [(), lambda w: [w <= 0.006]])
def test_e_optimal_weights_agree_with_newtons_method(constraints, monkeypatch):
    model = cd.LinearModel(F * np.linspace(1, 2, 100), prior_precision=0.1)
    problem = cd.DesignProblem(cd.EOptimality(model), constraints)
    solution = problem.solve()
    monkeypatch.setattr(_solver, "gradient_attempt", lambda program, settings: None)
    by_newton = problem.solve()
    assert took_gradient_steps(solution)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(-np.linalg.eigvalsh(model.information(solution.weights))[0])
    assert solution.value == pytest.approx(by_newton.value, rel=2e-6)
    assert solution.value - solution.gap <= by_newton.value


def test_e_optimal_weights_on_scaled_axes():
    lengths = np.linspace(1, 2, 100)
    solution = cd.DesignProblem(cd.EOptimality(np.diag(lengths))).solve()
    # All eigenvalues w_i lengths_i^2 are equal at the optimum.
    optimum = -1 / (lengths**-2).sum()
    assert took_gradient_steps(solution)
    assert solution.value == pytest.approx(optimum, rel=1e-6)
    assert solution.value - solution.gap <= optimum + 1e-14


@pytest.mark.parametrize("distance", [0.1, 3, 1e6])
def test_the_projection_and_the_cheapest_weights_against_a_linear_program(distance, rng):
    feasible = BoundedSimplex(rng.uniform(0, 0.05, 8), rng.uniform(0.2, 0.4, 8))
    point = distance * rng.normal(size=8)
    nearest = feasible.nearest(point)
    assert nearest.sum() == pytest.approx(1, abs=1e-14)

    # The nearest point is the feasible one that reaches furthest in the direction from it to the point.
    costs = (nearest - point) / distance
    least = optimize.linprog(costs, A_eq=np.ones((1, 8)), b_eq=[1], bounds=np.transpose(feasible)).fun
    assert costs @ nearest == pytest.approx(least)
    assert costs @ feasible.cheapest(costs).weights == pytest.approx(least)
