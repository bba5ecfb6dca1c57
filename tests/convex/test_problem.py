import pickle
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexdesign as cd

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3, increasing=True)


@pytest.mark.parametrize(
    ("rank", "runs", "value", "support"),
    [
        (15, 0.001, 0.666365162, 1),
        (15, 1, 0.544465852, 13),
        (15, 15, 0.173067894, 29),
        (15, 100, 0.035293860, 37),
        (22, 22, 0.134111582, 52),
    ],
)
def test_relaxed_imse_optima(square, rank, runs, value, support):
    model = square.field.linearize(square.target, rank=rank)
    solution = cd.DesignProblem(cd.AOptimality(model, n=runs)).solve()
    assert (solution.status, solution.solver, len(solution.support)) == ("optimal", "newton", support)
    assert solution.value == pytest.approx(value, abs=5e-10)
    spread = model.regressors @ np.linalg.inv(model.information(runs * solution.weights))
    sensitivity = runs * (spread**2).sum(axis=1) / model.noise
    assert solution.sensitivity == pytest.approx(sensitivity)
    assert solution.gap == pytest.approx(sensitivity.max() - sensitivity @ solution.weights, abs=1e-13)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_conic_solvers_reach_rank_22_unaided(square, solver):
    solution = cd.DesignProblem(square.criterion).solve(solver, polish=False, tol=1e-4)
    assert solution.value == pytest.approx(0.134111582, rel=1e-5)
    assert solution.status == "optimal"


def test_newton_under_constraints(square):
    x = square.target.points
    rules = lambda w: [(1 + 4 * x[:, 0]) @ w <= 2.5, cp.sum(w[x[:, 1] > 0.7]) >= 0.4, w <= 0.02]  # noqa: E731
    solution = cd.DesignProblem(square.criterion, rules).solve()
    assert (solution.status, solution.solver) == ("optimal", "newton")
    assert solution.value == pytest.approx(0.15107151, abs=5e-9)


@pytest.mark.parametrize(
    ("kind", "weights", "value"),
    [
        (cd.DOptimality, [1 / 3] * 3, -np.log(4 / 27)),
        (cd.AOptimality, [0.25, 0.5, 0.25], 8),
        (cd.EOptimality, [0.2, 0.6, 0.2], -0.2),
        (cd.GOptimality, [1 / 3] * 3, 3),
    ],
)
def test_quadratic_regression(kind, weights, value):
    solution = cd.DesignProblem(kind(F)).solve()
    assert solution.weights[[0, 10, 20]] == pytest.approx(weights, abs=1e-5)
    assert solution.value == pytest.approx(value)
    assert solution.efficiency > 1 - 1e-6


def test_three_factors_match_the_r_package():
    x = np.array(list(product(np.linspace(-1, 1, 11), repeat=3)))
    full = np.column_stack([np.ones(len(x)), x, x**2, x * np.roll(x, 1, axis=1)])
    assert cd.DesignProblem(cd.DOptimality(full)).solve().value == pytest.approx(7.45539591, abs=1e-7)
    assert cd.DesignProblem(cd.AOptimality(full)).solve().value == pytest.approx(29.9254755, abs=1e-6)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS", "vertex_exchange"])
def test_tiny_and_badly_scaled_models(solver):
    pair = cd.DesignProblem(cd.AOptimality(np.eye(2))).solve(solver)
    assert pair.weights == pytest.approx([0.5, 0.5]) and pair.value == pytest.approx(4)
    assert cd.DesignProblem(cd.AOptimality([1.0, 2.0])).solve(solver).value == pytest.approx(0.25)
    metres = cd.DesignProblem(cd.DOptimality(np.vander(5e5 * (X + 1), 3))).solve(solver)
    assert metres.weights[[0, 10, 20]] == pytest.approx(1 / 3, abs=1e-6)
    for kind in (cd.DOptimality, cd.IOptimality):
        years, plain = (cd.DesignProblem(kind(np.vander(x, 4))).solve(solver) for x in (2010 + 10 * X, X))
        assert years.weights == pytest.approx(plain.weights, abs=1e-3)


def test_many_parameters_do_not_overflow():
    solution = cd.DesignProblem(cd.DOptimality(100 * np.eye(200))).solve()
    assert solution.value == pytest.approx(-200 * np.log(50))
    assert solution.efficiency == pytest.approx(1)


@pytest.mark.parametrize("constraints", [None, lambda w: [w[:3000] == 0, w <= 0.05]])
def test_large_sets_are_certified_over_all_candidates(constraints, rng):
    regressors = rng.normal(size=(9000, 5))
    solution = cd.DesignProblem(cd.DOptimality(regressors), constraints).solve()
    variances = (regressors @ np.linalg.inv(regressors.T * solution.weights @ regressors) * regressors).sum(axis=1)
    best = np.sort(variances[3000:])[-20:].mean() if constraints else variances.max()
    assert (solution.status, solution.solver) == ("optimal", "newton")
    assert best == pytest.approx(5, abs=1e-6)


@pytest.mark.parametrize("solver", ["newton", "CLARABEL", "SCS"])
def test_parameters_duals_and_other_variables(solver):
    limit, moved = cp.Parameter(value=0.6), cp.Variable(21)
    problem = cd.DesignProblem(cd.AOptimality(F), lambda w: [cp.sum(moved) <= limit, moved >= w - 1 / 21, moved >= 0])
    first = problem.solve(solver)
    assert first.status == "optimal"
    assert (moved.value >= first.weights - 1 / 21 - 1e-7).all() and moved.value.sum() <= 0.6 + 1e-7
    assert np.array_equal(problem.weights.value, first.weights)
    limit.value = 0.6001
    second = problem.solve(solver, start=first)
    assert (first.value - second.value) / 1e-4 == pytest.approx(first.duals[0], rel=1e-2)
    assert pickle.loads(pickle.dumps(first)).duals[0] == first.duals[0]


@pytest.mark.parametrize("solver", ["newton", "CLARABEL"])
@pytest.mark.parametrize(("kind", "limit"), [(cd.AOptimality, 8.3), (cd.EOptimality, -0.18)])
def test_criteria_serve_as_constraints(kind, limit, solver):
    other = kind(F)
    solution = cd.DesignProblem(cd.DOptimality(F), lambda w: other.expression(w) <= limit).solve(solver)
    assert solution.status == "optimal"
    assert other.value(solution.weights) == pytest.approx(limit, rel=1e-6)


def test_a_term_may_hold_other_variables():
    level = cp.Variable()
    lifted = cd.DesignProblem(cd.DOptimality(F) + cd.Term(lambda w: 3 * level), lambda w: [w <= level]).solve()
    direct = cd.DesignProblem(cd.DOptimality(F) + 3 * cd.Term(cp.max)).solve()
    assert lifted.status == "optimal" and lifted.value == pytest.approx(direct.value)


def test_a_start_saves_work(square):
    problem = cd.DesignProblem(square.criterion)
    assert problem.solve(start=problem.solve()).iterations == 0


def test_a_users_solver_is_checked():
    class Fixed:
        def __init__(self, weights):
            self.weights = weights

        def solve(self, problem, settings):
            return self.weights

    problem = cd.DesignProblem(cd.DOptimality(F))
    assert problem.solve(Fixed(np.bincount([0, 10, 20]) / 3)).status == "optimal"
    poor = problem.solve(Fixed(np.ones(21)))
    assert (poor.status, poor.solver) == ("inaccurate", "Fixed")
    assert poor.gap >= poor.value + np.log(4 / 27) > 0.5
    with pytest.raises(cd.SolverError, match="NaN"):
        problem.solve(Fixed(np.full(21, np.nan)))


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
def test_infeasible_problems_name_the_constraint(solver):
    with pytest.raises(cd.InfeasibleError, match=r"constraint 1, w <= 0\.01"):
        cd.DesignProblem(cd.DOptimality(F), lambda w: [w[0] >= 0.001, w <= 0.01]).solve(solver)


def test_refusals(rng):
    problem = cd.DesignProblem(cd.DOptimality(F))
    with pytest.raises(cd.InfeasibleError, match="too few candidates"):
        cd.DesignProblem(cd.DOptimality(F), lambda w: [w[2:] == 0]).solve()
    for call, message in [
        (
            lambda: cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.norm(w) >= 0.5]),
            "Constraint 0 is not convex",
        ),
        (lambda: cd.DesignProblem(cd.DOptimality(F), lambda w: [np.ones(4) @ w <= 1]), "shapes"),
        (lambda: cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= np.nan]), "NaN"),
        (
            lambda: cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= cp.Parameter(name="cap")]).solve(),
            "cap has no value",
        ),
        (lambda: cd.DesignProblem(cd.Term(cp.sum_squares)), "size=N"),
        (lambda: cd.DesignProblem(cd.DOptimality(F), domain="nonnegative").solve(), "no minimum"),
        (lambda: problem.solve("nope"), "unknown or not installed"),
        (lambda: problem.solve("OSQP"), "Use solver='newton'"),
        (lambda: problem.solve("CLARABEL", nonsense=1), "options"),
        (lambda: problem.solve("newton", nonsense=1), "does not take"),
        (lambda: cd.DesignProblem(cd.DOptimality(rng.normal(size=(100_000, 20)))).solve("SCS"), "GB.*newton"),
    ]:
        with pytest.raises(cd.DesignError, match=message):
            call()


@pytest.mark.parametrize("solver", [None, "SCS"])
@pytest.mark.parametrize("kind", [cd.DOptimality, cd.EOptimality])
@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_the_units_of_a_constraint_do_not_matter(unit, kind, solver):
    problems = [cd.DesignProblem(kind(F), lambda w, u=u: [u * (X + 2) @ w <= u * 1.7]) for u in (1, unit)]
    plain, scaled = (problem.solve(solver) for problem in problems)
    assert scaled.status == "optimal" and scaled.value == pytest.approx(plain.value, rel=1e-6)
    assert unit * scaled.duals[0] == pytest.approx(plain.duals[0], rel=1e-3)
    assert (X + 2)[cd.round_design(problems[1], scaled, 7).indices].mean() <= 1.7 + 1e-12


def test_constraints_from_several_functions_and_from_other_libraries():
    x = np.linspace(-1, 1, 9)
    criterion, rules = cd.DOptimality(np.vander(x, 3)), [lambda w: x @ w <= -0.2, lambda w: [w <= 0.3]]
    joined = cd.DesignProblem(criterion, lambda w: [x @ w <= -0.2, w <= 0.3]).solve()
    assert np.array_equal(cd.DesignProblem(criterion, rules).solve().weights, joined.weights)
    with pytest.raises(cd.InputError, match="cvxpy.sum"):
        cd.DesignProblem(criterion, lambda w: [np.sum(w) <= 1])
    with pytest.raises(cd.InputError, match="to_numpy"):
        cd.Term(lambda w: pd.Series(x) @ w, size=9)
    with pytest.raises(cd.InfeasibleError, match="shares"):
        cd.DesignProblem(criterion, lambda w: [cp.sum(w) == 20]).solve()
