"""Problems in awkward units, with awkward constraints, or in unusual but valid CVXPY."""

import itertools
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, optimize

import convexdesign as cd
from convexdesign import penalties


def quadratic():
    x = np.linspace(-1, 1, 21)
    return x, np.vander(x, 3)


def test_fit_on_log_grid():
    tau, t = np.logspace(-6, 0, 100), np.logspace(-6, 0.5, 80)
    A = np.exp(-t[:, None] / tau)
    b = A @ np.exp(-2 * np.log(tau / 0.1) ** 2) + 0.01 * np.random.default_rng(0).normal(size=80)
    widths = (tau[2:] - tau[:-2]) / 2
    D = np.diff(np.diff(np.eye(100), axis=0) / np.diff(tau)[:, None], axis=0) / np.sqrt(widths)[:, None]
    B, c = np.r_[1e-3**0.5 * D, A], np.r_[np.zeros(98), b]
    best = ((B @ linalg.lstsq(B, c, cond=1e-18, lapack_driver="gelsy")[0] - c) ** 2).sum()
    fit = cd.fredholm_fit(A, b, penalty=penalties.Derivative(tau, order=2), strength=1e-3)
    got = ((B @ fit.weights - c) ** 2).sum()
    assert got <= best * (1 + 1e-5), f"{fit.status}: objective {got:.6g}, least {best:.6g}"


def test_cubic_in_calendar_years():
    year = np.arange(1990.0, 2021)
    y = np.sin((year - 1990) / 5)
    best = ((np.polyval(np.polyfit(year - 2005, y, 3), year - 2005) - y) ** 2).sum()
    found = cd.DesignProblem(cd.Misfit(np.vander(year, 4), y), domain="free").solve()
    assert found.value == pytest.approx(best, rel=1e-5)
    assert found.gap is None or found.value - found.gap <= best * (1 + 1e-5)


def test_impedance_with_inductance():
    omega, tau = 2 * np.pi * np.logspace(6, -2, 71)[:, None], np.logspace(-7, 2, 70)
    model = np.c_[1j * omega, np.ones(71), np.log(tau[1] / tau[0]) / (1 + 1j * omega * tau)]
    Z = (1e-7j * omega + 10 + 50 / (1 + (0.01j * omega) ** 0.8))[:, 0]
    A, b = np.r_[model.real, model.imag], np.r_[Z.real, Z.imag] + 0.05 * np.random.default_rng(0).normal(size=142)
    assert optimize.nnls(A / np.linalg.norm(A, axis=0), b, maxiter=10**5)[1] ** 2 / 0.05**2 < 142  # A root exists.
    fit = cd.fredholm_fit(A, b, domain="nonnegative", strength="discrepancy", noise=0.05**2)
    misfit = (fit.residuals**2).sum() / 0.05**2
    assert np.isclose(misfit, 142, rtol=1e-3), f"{fit}: misfit {misfit:.4g}, not 142"


def test_weights_that_count_runs():
    x, F = quadratic()
    found = cd.DesignProblem(cd.AOptimality(F), lambda w: [(2 + x) @ w <= 1e4], domain="nonnegative").solve()
    assert abs(found.value * 1e4 - 15.144388) < 1e-3, found


def test_one_budget_with_many_parameters():
    F, cost = np.random.default_rng(0).normal(size=(2000, 100)), np.random.default_rng(1).uniform(size=2000)
    found = cd.DesignProblem(cd.DOptimality(F), lambda w: [cost @ w <= 0.3]).solve()
    assert found.status == "optimal" and abs(found.value + 6.8972368) < 1e-5, found


def test_budget_with_a_prohibitive_cost():
    x = np.linspace(-1, 1, 21)
    cost = 2 + x
    cost[5] = 1e9
    found = cd.DesignProblem(cd.GOptimality(np.vander(x, 3)), lambda w: [cost @ w <= 1.5]).solve()
    assert cost @ found.weights <= 1.5 * (1 + 1e-6), f"{found} spends {cost @ found.weights:.6g} of 1.5"


def test_round_design_keeps_a_budget_with_one_prohibitive_cost():
    x, F = quadratic()
    cost = 2 + x
    cost[5] = 1e9
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [12 * cost @ w <= 18])
    spent = cost[cd.round_design(problem, problem.solve(), 12).indices].sum()
    assert spent <= 18 + 1e-9, spent


def test_round_design_keeps_the_domain_of_a_constraint():
    _, F = quadratic()
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.inv_pos(w[3] - 0.2) <= 20])  # w[3] >= 0.25
    design = cd.round_design(problem, problem.solve(), 12)
    assert (design.indices == 3).sum() >= 3, (design, design.indices)


def test_round_design_minimises_over_further_variables():
    _, F = quadratic()
    a, level = cd.AOptimality(F), cp.Variable()
    problem = cd.DesignProblem(cd.Term(lambda w: level, size=21), lambda w: [a.expression(w) <= level])
    design = cd.round_design(problem, problem.solve(), 7)
    true = a.value(np.bincount(design.indices, minlength=21) / 7)
    assert abs(design.value - true) < 1e-4, (design.value, true)


def test_solve_keeps_a_nonlinear_constraint_in_small_units():
    _, F = quadratic()
    found = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.norm(1e-8 * w) <= 0.3e-8]).solve()
    assert np.linalg.norm(found.weights) <= 0.30001, (found, np.linalg.norm(found.weights))


def test_parameters_work_with_e_g_and_subset_d():
    x, F = quadratic()
    problem = cd.DesignProblem(cd.EOptimality(F), lambda w: [(2 + x) @ w <= cp.Parameter(value=1.5)])
    assert abs(problem.to_cvxpy().solve("CLARABEL") + 0.1416933) < 1e-6
    assert abs(problem.solve().value + 0.1416933) < 1e-6


def test_complex_constraints():
    x, F = quadratic()
    found = cd.DesignProblem(cd.DOptimality(F), lambda w: [np.exp(3j * x) @ w == 0]).solve()
    assert abs(found.value - 2.0744506) < 1e-5


def test_a_large_max_iter():
    assert cd.DesignProblem(cd.EOptimality(quadratic()[1])).solve(max_iter=10**10).status == "optimal"


def test_scalar_nonneg_constraint():
    x, F = quadratic()
    found = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.NonNeg(1.5 - (2 + x) @ w)]).solve()
    assert abs(found.value - 2.4872481) < 1e-6


def test_finite_set_is_an_integer_constraint():
    x, _ = quadratic()
    found = cd.DesignProblem(cd.Term(lambda w: x @ w, size=21), lambda w: [cp.FiniteSet(w[0], [0, 0.5])]).solve()
    assert abs(found.value + 0.95) < 1e-6


def test_a_term_may_make_its_own_variable():
    _, F = quadratic()
    term = cd.Term(lambda w: cp.sum_squares(w - cp.Variable()))
    assert cd.DesignProblem(cd.DOptimality(F) + term).solve().status == "optimal"


def test_max_iter_limits_highs_on_a_linear_program():
    A = np.random.default_rng(1).normal(size=(60, 40))
    found = cd.DesignProblem(cd.Term(lambda w: cp.norm1(A @ w - 1), size=40)).solve("HIGHS", max_iter=1)
    assert found.iterations <= 2, found.iterations


def test_quad_form_in_a_term():
    u = 3**0.5 * abs(np.linspace(0, 1, 150)[:, None] - np.linspace(0, 1, 150)) / 0.3
    gram = (1 + u) * np.exp(-u)
    root = np.linalg.cholesky(gram).T
    w = optimize.nnls(np.r_[root, np.ones((1, 150))], np.r_[np.zeros(150), 1], maxiter=10**5)[0]
    found = cd.DesignProblem(cd.Term(lambda v: cp.quad_form(v, gram), size=150)).solve()
    assert np.isclose(found.value, w @ gram @ w / w.sum() ** 2, rtol=1e-5)


def test_a_sum_of_a_thousand_criteria():
    found = cd.DesignProblem(sum([cd.DOptimality(quadratic()[1])] * 1000) / 1000).solve()
    assert np.isclose(found.value, np.log(27 / 4)), found


def test_a_candidate_may_carry_no_information():
    """The logistic model on a wide range of doses: infinite noise is a weight of zero."""
    x = np.linspace(-50, 50, 2001)
    p = 1 / (1 + np.exp(-x))
    with np.errstate(divide="ignore"):
        model = cd.LinearModel(np.c_[np.ones_like(x), x], noise=1 / (p * (1 - p)))
    assert np.isclose(cd.DesignProblem(cd.DOptimality(model)).solve().value, 2.99337, rtol=1e-4)


def test_a_balanced_design_is_a_graeco_latin_square():
    X = np.array(list(itertools.product(range(4), repeat=4)))
    levels = np.hstack([X[:, [j]] == np.arange(4) for j in range(4)]).astype(float)
    F = np.c_[np.ones(256), levels[:, np.arange(16) % 4 > 0]]
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [levels.T @ w == 1 / 4])
    right = -np.linalg.slogdet(F.T @ F / 256)[1]  # 22.18071: a Graeco-Latin square has the full factorial's matrix.
    assert cd.round_design(problem, problem.solve(), 16).value <= right + 1e-6


def test_g_optimal_screening():
    F = np.c_[np.ones(128), list(itertools.product([-1, 1], repeat=7))]
    problem = cd.DesignProblem(cd.GOptimality(F))
    design = cd.round_design(problem, problem.solve(), 8)
    assert design.value <= 8 + 1e-6, f"{design}; a Hadamard matrix gives 8"


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
def test_infinite_caps(solver):
    cap = np.full(21, np.inf)
    cap[[0, 20]] = 0.1
    found = cd.DesignProblem(cd.DOptimality(quadratic()[1]), lambda w: [w <= cap]).solve(solver)
    assert found.value == pytest.approx(2.30573458, abs=1e-6)


def test_a_ridge_in_a_swap_table_builds_no_square_matrix(rng):
    problem = cd.DesignProblem(cd.DOptimality(rng.normal(size=(4000, 3))) + 0.1 * penalties.Ridge())
    solution = problem.solve()
    tracemalloc.start()
    cd.round_design(problem, solution, 6, effort=0.05)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 4


@pytest.mark.parametrize("room", [1e-2, 1e-3, 1e-4])
def test_a_singular_optimum_under_a_tight_budget(room):
    x, F = quadratic()
    found = cd.DesignProblem(cd.COptimality(F, [0, 0, 1]), lambda w: [(2 + x) @ w <= 1 + room]).solve()
    assert (found.status, found.value) == ("optimal", pytest.approx(1 / room, rel=1e-6))


@pytest.mark.parametrize(("mean", "radius"), [(0.1, 0.35), (0, 12**-0.5)])
def test_rounding_under_an_equality_and_a_cone(mean, radius):
    x, F = quadratic()
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.norm(w) <= radius, x @ w == mean])
    runs = cd.round_design(problem, problem.solve(), 12, effort=0.2).indices
    assert x[runs].mean() == pytest.approx(mean) and np.linalg.norm(np.bincount(runs)) <= 12 * radius + 1e-9
