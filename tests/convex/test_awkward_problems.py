"""Problems in awkward units, with awkward constraints, or in unusual but valid CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import convexdesign as cd

# Quadratic regression on [-1, 1], where a run costs more towards the right.
X = np.linspace(-1, 1, 21)
F = np.vander(X, 3)
COST = 2 + X


def test_cubic_in_calendar_years():
    year = np.arange(1990.0, 2021)
    y = np.sin((year - 1990) / 5)
    centred = year - 2005
    residuals = np.polyval(np.polyfit(centred, y, 3), centred) - y
    best = (residuals**2).sum()

    solution = cd.DesignProblem(cd.Misfit(np.vander(year, 4), y), domain="free").solve()
    assert solution.value == pytest.approx(best, rel=1e-5)
    if solution.gap is not None:
        assert solution.value - solution.gap <= best * (1 + 1e-5)


def test_weights_that_count_runs():
    solution = cd.DesignProblem(cd.AOptimality(F), lambda w: [COST @ w <= 1e4], domain="nonnegative").solve()
    assert solution.value * 1e4 == pytest.approx(15.144388, abs=1e-3)


def test_one_budget_with_many_parameters():
    regressors = np.random.default_rng(0).normal(size=(2000, 100))
    cost = np.random.default_rng(1).uniform(size=2000)
    solution = cd.DesignProblem(cd.DOptimality(regressors), lambda w: [cost @ w <= 0.3]).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(-6.8972368, abs=1e-5)


def test_budget_with_a_prohibitive_cost():
    cost = COST.copy()
    cost[5] = 1e9
    solution = cd.DesignProblem(cd.GOptimality(F), lambda w: [cost @ w <= 1.5]).solve()
    assert cost @ solution.weights <= 1.5 * (1 + 1e-6)


def test_solve_keeps_a_nonlinear_constraint_in_small_units():
    solution = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.norm(1e-8 * w) <= 0.3e-8]).solve()
    assert np.linalg.norm(solution.weights) <= 0.30001


def test_a_parameter_beside_e_optimality():
    problem = cd.DesignProblem(cd.EOptimality(F), lambda w: [COST @ w <= cp.Parameter(value=1.5)])
    assert problem.to_cvxpy().solve("CLARABEL") == pytest.approx(-0.1416933, abs=1e-6)
    assert problem.solve().value == pytest.approx(-0.1416933, abs=1e-6)


def test_complex_constraints():
    solution = cd.DesignProblem(cd.DOptimality(F), lambda w: [np.exp(3j * X) @ w == 0]).solve()
    assert solution.value == pytest.approx(2.0744506, abs=1e-5)


def test_a_large_max_iter():
    assert cd.DesignProblem(cd.EOptimality(F)).solve(max_iter=10**10).status == "optimal"


def test_scalar_nonneg_constraint():
    solution = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.NonNeg(1.5 - COST @ w)]).solve()
    assert solution.value == pytest.approx(2.4872481, abs=1e-6)


def test_finite_set_is_an_integer_constraint():
    problem = cd.DesignProblem(cd.Term(lambda w: X @ w, size=21), lambda w: [cp.FiniteSet(w[0], [0, 0.5])])
    assert problem.solve().value == pytest.approx(-0.95, abs=1e-6)


def test_a_term_may_make_its_own_variable():
    term = cd.Term(lambda w: cp.sum_squares(w - cp.Variable()))
    assert cd.DesignProblem(cd.DOptimality(F) + term).solve().status == "optimal"


def test_max_iter_limits_highs_on_a_linear_program():
    matrix = np.random.default_rng(1).normal(size=(60, 40))
    problem = cd.DesignProblem(cd.Term(lambda w: cp.norm1(matrix @ w - 1), size=40))
    assert problem.solve("HIGHS", max_iter=1).iterations <= 2


def test_quad_form_in_a_term():
    points = np.linspace(0, 1, 150)
    distances = 3**0.5 * abs(points[:, None] - points) / 0.3
    gram = (1 + distances) * np.exp(-distances)
    # Up to its sum, the optimum on the simplex minimises w' G w + (sum(w) - 1)^2 over w >= 0.
    rows = np.r_[np.linalg.cholesky(gram).T, np.ones((1, 150))]
    best, _ = optimize.nnls(rows, np.r_[np.zeros(150), 1], maxiter=10**5)
    best /= best.sum()

    solution = cd.DesignProblem(cd.Term(lambda w: cp.quad_form(w, gram), size=150)).solve()
    assert np.isclose(solution.value, best @ gram @ best, rtol=1e-5)


def test_a_sum_of_a_thousand_criteria():
    mean = sum([cd.DOptimality(F)] * 1000) / 1000
    assert np.isclose(cd.DesignProblem(mean).solve().value, np.log(27 / 4))


def test_a_candidate_may_carry_no_information():
    """The logistic model on a wide range of doses: infinite noise is a weight of zero."""
    dose = np.linspace(-50, 50, 2001)
    probability = 1 / (1 + np.exp(-dose))
    with np.errstate(divide="ignore"):
        model = cd.LinearModel(np.c_[np.ones_like(dose), dose], noise=1 / (probability * (1 - probability)))
    assert np.isclose(cd.DesignProblem(cd.DOptimality(model)).solve().value, 2.99337, rtol=1e-4)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
def test_infinite_caps(solver):
    cap = np.full(21, np.inf)
    cap[[0, 20]] = 0.1
    solution = cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= cap]).solve(solver)
    assert solution.value == pytest.approx(2.30573458, abs=1e-6)


@pytest.mark.parametrize("room", [1e-2, 1e-3, 1e-4])
def test_a_singular_optimum_under_a_tight_budget(room):
    solution = cd.DesignProblem(cd.COptimality(F, [0, 0, 1]), lambda w: [COST @ w <= 1 + room]).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(1 / room, rel=1e-6)
