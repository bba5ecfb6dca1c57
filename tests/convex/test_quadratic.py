import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels as k

UNIT = cd.Uniform(0, 1)
STEPS = ["golden_arcsine", "steepest", "barzilai_borwein"]


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS", *(cd.solvers.Gradient(step=step) for step in STEPS)])
def test_theorem_4_3(solver, rng):
    kernel, nodes = k.Matern(1.5, 0.1), (np.arange(12) + rng.random(12) / 2) / 12
    potential, inverse, ones = k.Potential(kernel, UNIT), np.linalg.inv(kernel(nodes)), np.ones(12)
    free = inverse @ potential(nodes)
    affine = free + inverse @ ones * (1 - free.sum()) / inverse.sum()
    known = potential.energy - potential(nodes) @ free
    for domain, weights, value in [
        ("free", free, known),
        ("affine", affine, known + (1 - free.sum()) ** 2 / inverse.sum()),
    ]:
        solution = cd.DesignProblem(cd.MMD(kernel, UNIT, nodes), domain=domain).solve(solver)
        assert solution.status == "optimal"
        assert solution.weights == pytest.approx(weights, abs=1e-7)
        assert solution.value == pytest.approx(value)


@pytest.mark.parametrize("domain", ["free", "affine", "nonnegative", "simplex"])
def test_conic_direct_and_gradient_solvers_agree_on_a_fit(domain, rng):
    objective = cd.Misfit(rng.normal(size=(15, 20)), rng.normal(size=15), offset=True) + 0.1 * cd.penalties.Ridge()
    problem = cd.DesignProblem(objective, domain=domain)
    expected = problem.solve("direct").weights
    for solver in [
        cd.solvers.Conic("CLARABEL", polish=False),
        "newton",
        *["gradient"] * (domain in ("free", "affine")),
    ]:
        assert problem.solve(solver).weights == pytest.approx(expected, abs=1e-6)


def test_arcsine_steps_beat_steepest_descent_when_ill_conditioned():
    problem = cd.DesignProblem(cd.Misfit(np.diag(np.linspace(1, 30, 50)), np.ones(50)), domain="free")
    golden, steepest = (problem.solve("gradient", step=step) for step in STEPS[:2])
    assert golden.status == steepest.status == "optimal"
    assert golden.iterations < steepest.iterations / 5


@pytest.mark.parametrize("solver", [None, "newton", "vertex_exchange", "CLARABEL", "SCS", "OSQP", "HIGHS"])
def test_a_gram_matrix_that_is_singular_by_rounding(solver):
    nodes = np.linspace(0, 1, 300)
    criterion = cd.MMD(k.Gaussian(1), UNIT, nodes)
    solution = cd.DesignProblem(criterion).solve(solver)
    assert solution.status == "optimal" and solution.value < 1e-9
    close = cd.DesignProblem(cd.MMD(k.Gaussian(1), UNIT, 0.5 + 1e-9 * np.arange(30))).solve(solver)
    assert close.weights.min() >= 0 and close.weights.sum() == pytest.approx(1)
    if solver in (None, "CLARABEL", "SCS"):
        cheapest = cd.Term(lambda w: nodes @ w, size=300)
        bounded = cd.DesignProblem(cheapest, lambda w: [criterion.expression(w) <= 1e-3]).solve(solver)
        assert bounded.status == "optimal"
        assert criterion.value(bounded.weights) == pytest.approx(1e-3, rel=1e-3)


def test_equilibrium_measures_and_the_blue():
    nodes = np.linspace(0, 1, 201)
    ends = cd.DesignProblem(cd.Energy(k.EnergyDistance(power=1.5), nodes)).solve()
    assert ends.support.tolist() == [0, 200] and ends.value == pytest.approx(-0.5)
    signed = cd.DesignProblem(cd.Energy(k.EnergyDistance(power=1.5), [0, 0.5, 1]), domain="affine").solve()
    assert signed.weights[1] == pytest.approx(-(1 - 2**-0.5) / (2**0.5 - 1))
    blue = cd.DesignProblem(cd.Energy(k.Exponential(1 / 3), nodes), domain="affine").solve()
    assert blue.value == pytest.approx(2 / 5, rel=1e-4)
    assert blue.weights[[0, -1]] == pytest.approx(1 / 5, rel=1e-2)


def test_signed_weights_under_constraints(rng):
    criterion = cd.MMD(k.Matern(2.5, 0.5), UNIT, rng.random(25))
    problem = cd.DesignProblem(criterion, lambda w: [cp.norm1(w) <= 1.2], domain="affine")
    solution = problem.solve()
    assert solution.status == "optimal" and np.abs(solution.weights).sum() <= 1.2 + 1e-7
    assert cd.DesignProblem(criterion, domain="affine").solve().value <= solution.value
    assert solution.value <= cd.DesignProblem(criterion).solve().value + 1e-9
