"""Gradient steps for models with many parameters, against the equivalence theorem and Newton's method."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex.solvers.newton import _projected_gradient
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
    assert not expects_large_support(cd.DOptimality(on_fine_grid))
    assert not expects_large_support(cd.DOptimality(F[:, :20]))
    assert expects_large_support(cd.DOptimality(np.vstack([F, F])))


def test_a_wide_singular_design_has_an_infinite_value():
    weights = np.r_[np.ones(99), np.zeros(201)] / 99
    assert cd.DOptimality(F).value(weights) == np.inf


def test_the_projection_is_the_nearest_point_of_the_simplex(rng):
    point = 3 * rng.normal(size=8)
    nearest = _projected_gradient._nearest_on_simplex(point)
    assert nearest.min() >= 0
    assert nearest.sum() == pytest.approx(1)
    # No vertex lies at an acute angle to the way back to the point.
    assert ((np.eye(8) - nearest) @ (point - nearest)).max() <= 1e-12
