"""Quadratic criteria under every solver that takes them, against closed forms and against each other."""

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.convex import SignedFit
from convexdesign.convex.solvers import settings_for

UNIT = cd.Uniform(0, 1)
GRADIENT_SOLVERS = [cd.solvers.Gradient(step=step) for step in ("golden_arcsine", "steepest", "barzilai_borwein")]


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS", *GRADIENT_SOLVERS])
def test_optimal_signed_weights_have_their_closed_form(solver, rng):
    """Theorem 4.3 of Pronzato and Zhigljavsky (2020)."""
    kernel = kernels.Matern(1.5, 0.1)
    nodes = (np.arange(12) + rng.random(12) / 2) / 12
    potential = kernels.Potential(kernel, UNIT)
    inverse = np.linalg.inv(kernel(nodes))

    free_weights = inverse @ potential(nodes)
    free_value = potential.energy - potential(nodes) @ free_weights
    missing_mass = 1 - free_weights.sum()
    affine_weights = free_weights + inverse @ np.ones(12) * missing_mass / inverse.sum()
    affine_value = free_value + missing_mass**2 / inverse.sum()

    for domain, weights, value in [("free", free_weights, free_value), ("affine", affine_weights, affine_value)]:
        solution = cd.DesignProblem(cd.MMD(kernel, UNIT, nodes), domain=domain).solve(solver)
        assert solution.status == "optimal"
        assert solution.weights == pytest.approx(weights, abs=1e-7)
        assert solution.value == pytest.approx(value)


@pytest.mark.parametrize("domain", ["free", "affine", "nonnegative", "simplex"])
def test_conic_direct_and_gradient_solvers_agree_on_a_fit(domain, rng):
    misfit = cd.Misfit(rng.normal(size=(15, 20)), rng.normal(size=15), offset=True)
    problem = cd.DesignProblem(misfit + 0.1 * cd.penalties.Ridge(), domain=domain)
    expected = problem.solve("direct").weights
    solvers = [cd.solvers.Conic("CLARABEL", polish=False), "newton"]
    if domain in ("free", "affine"):
        solvers.append("gradient")
    for solver in solvers:
        assert problem.solve(solver).weights == pytest.approx(expected, abs=1e-6)


def test_the_direct_bound_is_the_optimum_even_if_the_weights_are_poor(monkeypatch, rng):
    problem = cd.DesignProblem(cd.Misfit(rng.normal(size=(9, 4)), rng.normal(size=9)), domain="free")
    optimum = problem.solve("direct").value
    monkeypatch.setattr(SignedFit, "solution", lambda self: np.ones(4))
    attempt = cd.solvers.Direct().solve(problem, settings_for(1e-6, None, None, None))
    assert attempt.value == pytest.approx(problem.objective.value(np.ones(4)))
    assert attempt.bound == pytest.approx(optimum)


def test_arcsine_steps_beat_steepest_descent_when_ill_conditioned():
    matrix = np.diag(np.linspace(1, 30, 50))
    problem = cd.DesignProblem(cd.Misfit(matrix, np.ones(50)), domain="free")
    golden = problem.solve("gradient", step="golden_arcsine")
    steepest = problem.solve("gradient", step="steepest")
    assert golden.status == steepest.status == "optimal"
    assert golden.iterations < steepest.iterations / 5


@pytest.mark.parametrize("solver", [None, "newton", "vertex_exchange", "CLARABEL", "SCS", "OSQP", "HIGHS"])
def test_a_gram_matrix_that_is_singular_by_rounding(solver):
    nodes = np.linspace(0, 1, 300)
    criterion = cd.MMD(kernels.Gaussian(1), UNIT, nodes)
    solution = cd.DesignProblem(criterion).solve(solver)
    assert solution.status == "optimal"
    assert solution.value < 1e-9

    close_nodes = 0.5 + 1e-9 * np.arange(30)
    close = cd.DesignProblem(cd.MMD(kernels.Gaussian(1), UNIT, close_nodes)).solve(solver)
    assert close.weights.min() >= 0
    assert close.weights.sum() == pytest.approx(1)

    if solver in (None, "CLARABEL", "SCS"):
        cost = cd.Term(lambda w: nodes @ w, size=300)
        limited = cd.DesignProblem(cost, lambda w: [criterion.expression(w) <= 1e-3]).solve(solver)
        assert limited.status == "optimal"
        assert criterion.value(limited.weights) == pytest.approx(1e-3, rel=1e-3)


def test_an_equilibrium_measure_on_the_simplex_and_with_signs():
    kernel = kernels.EnergyDistance(power=1.5)
    ends = cd.DesignProblem(cd.Energy(kernel, np.linspace(0, 1, 201))).solve()
    assert ends.support.tolist() == [0, 200]
    assert ends.value == pytest.approx(-0.5)

    signed = cd.DesignProblem(cd.Energy(kernel, [0, 0.5, 1]), domain="affine").solve()
    assert signed.weights[1] == pytest.approx(-(1 - 2**-0.5) / (2**0.5 - 1))


def test_the_best_linear_unbiased_estimator_of_a_mean():
    energy = cd.Energy(kernels.Exponential(1 / 3), np.linspace(0, 1, 201))
    estimator = cd.DesignProblem(energy, domain="affine").solve()
    assert estimator.value == pytest.approx(2 / 5, rel=1e-4)
    assert estimator.weights[[0, -1]] == pytest.approx(1 / 5, rel=1e-2)


def test_signed_weights_under_constraints(rng):
    criterion = cd.MMD(kernels.Matern(2.5, 0.5), UNIT, rng.random(25))
    solution = cd.DesignProblem(criterion, lambda w: [cp.norm1(w) <= 1.2], domain="affine").solve()
    assert solution.status == "optimal"
    assert np.abs(solution.weights).sum() <= 1.2 + 1e-7

    unconstrained = cd.DesignProblem(criterion, domain="affine").solve()
    on_simplex = cd.DesignProblem(criterion).solve()
    assert unconstrained.value <= solution.value <= on_simplex.value + 1e-9
