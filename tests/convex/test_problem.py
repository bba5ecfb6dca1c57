"""`DesignProblem.solve` on problems whose optima are known, and its refusals."""

import pickle
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexdesign as cd

# Quadratic regression on [-1, 1]. Its classical designs use the ends and the middle.
X = np.linspace(-1, 1, 21)
F = np.vander(X, 3, increasing=True)
ENDS_AND_MIDDLE = [0, 10, 20]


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
    assert solution.status == "optimal"
    assert solution.solver == "newton"
    assert len(solution.support) == support
    assert solution.value == pytest.approx(value, abs=5e-10)

    covariance = np.linalg.inv(model.information(runs * solution.weights))
    sensitivity = runs * ((model.regressors @ covariance) ** 2).sum(axis=1) / model.noise
    assert solution.sensitivity == pytest.approx(sensitivity)
    assert solution.gap == pytest.approx(sensitivity.max() - sensitivity @ solution.weights, abs=1e-13)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.slow
def test_conic_solvers_reach_rank_22_unaided(square, solver):
    solution = cd.DesignProblem(square.criterion).solve(solver, polish=False, tol=1e-4)
    assert solution.value == pytest.approx(0.134111582, rel=1e-5)
    assert solution.status == "optimal"


def test_newton_under_constraints(square):
    east, north = square.target.points.T

    def constraints(w):
        return [(1 + 4 * east) @ w <= 2.5, cp.sum(w[north > 0.7]) >= 0.4, w <= 0.02]

    solution = cd.DesignProblem(square.criterion, constraints).solve()
    assert solution.status == "optimal"
    assert solution.solver == "newton"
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
    assert solution.weights[ENDS_AND_MIDDLE] == pytest.approx(weights, abs=1e-5)
    assert solution.value == pytest.approx(value)
    assert solution.efficiency > 1 - 1e-6


def test_three_factors_match_the_r_package():
    x = np.array(list(product(np.linspace(-1, 1, 11), repeat=3)))
    interactions = x * np.roll(x, 1, axis=1)
    full = np.column_stack([np.ones(len(x)), x, x**2, interactions])
    assert cd.DesignProblem(cd.DOptimality(full)).solve().value == pytest.approx(7.45539591, abs=1e-7)
    assert cd.DesignProblem(cd.AOptimality(full)).solve().value == pytest.approx(29.9254755, abs=1e-6)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS", "vertex_exchange"])
def test_tiny_and_badly_scaled_models(solver):
    def solved(criterion):
        return cd.DesignProblem(criterion).solve(solver)

    pair = solved(cd.AOptimality(np.eye(2)))
    assert pair.weights == pytest.approx([0.5, 0.5])
    assert pair.value == pytest.approx(4)
    assert solved(cd.AOptimality([1.0, 2.0])).value == pytest.approx(0.25)

    metres = solved(cd.DOptimality(np.vander(5e5 * (X + 1), 3)))
    assert metres.weights[ENDS_AND_MIDDLE] == pytest.approx(1 / 3, abs=1e-6)
    for kind in (cd.DOptimality, cd.IOptimality):
        years = solved(kind(np.vander(2010 + 10 * X, 4)))
        plain = solved(kind(np.vander(X, 4)))
        assert years.weights == pytest.approx(plain.weights, abs=1e-3)


def test_many_parameters_do_not_overflow():
    solution = cd.DesignProblem(cd.DOptimality(100 * np.eye(200))).solve()
    assert solution.value == pytest.approx(-200 * np.log(50))
    assert solution.efficiency == pytest.approx(1)


@pytest.mark.parametrize("constraints", [None, lambda w: [w[:3000] == 0, w <= 0.05]])
def test_large_sets_are_certified_over_all_candidates(constraints, rng):
    regressors = rng.normal(size=(9000, 5))
    solution = cd.DesignProblem(cd.DOptimality(regressors), constraints).solve()
    assert solution.status == "optimal"
    assert solution.solver == "newton"

    # By the equivalence theorem, no feasible design has a mean variance above the number of parameters.
    covariance = np.linalg.inv(regressors.T * solution.weights @ regressors)
    variances = (regressors @ covariance * regressors).sum(axis=1)
    if constraints is None:
        largest_mean = variances.max()
    else:
        largest_mean = np.sort(variances[3000:])[-20:].mean()
    assert largest_mean == pytest.approx(5, abs=1e-6)


@pytest.mark.parametrize("solver", ["newton", "CLARABEL", "SCS"])
def test_parameters_duals_and_other_variables(solver):
    limit = cp.Parameter(value=0.6)
    moved = cp.Variable(21)
    problem = cd.DesignProblem(cd.AOptimality(F), lambda w: [cp.sum(moved) <= limit, moved >= w - 1 / 21, moved >= 0])
    first = problem.solve(solver)
    assert first.status == "optimal"
    assert (moved.value >= first.weights - 1 / 21 - 1e-7).all()
    assert moved.value.sum() <= 0.6 + 1e-7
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
    assert lifted.status == "optimal"
    assert lifted.value == pytest.approx(direct.value)


def test_a_start_saves_work(square):
    problem = cd.DesignProblem(square.criterion)
    assert problem.solve(start=problem.solve()).iterations == 0


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
def test_infeasible_problems_name_the_constraint(solver):
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [w[0] >= 0.001, w <= 0.01])
    with pytest.raises(cd.InfeasibleError, match=r"constraint 1, w <= 0\.01"):
        problem.solve(solver)


def test_too_few_allowed_candidates_are_named():
    with pytest.raises(cd.InfeasibleError, match="too few candidates"):
        cd.DesignProblem(cd.DOptimality(F), lambda w: [w[2:] == 0]).solve()


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda w: [cp.norm(w) >= 0.5], "Constraint 0 is not convex"),
        (lambda w: [np.ones(4) @ w <= 1], "shapes"),
        (lambda w: [w <= np.nan], "NaN"),
    ],
)
def test_bad_constraints_are_refused_when_they_are_declared(constraints, message):
    with pytest.raises(cd.DesignError, match=message):
        cd.DesignProblem(cd.DOptimality(F), constraints)


def test_incomplete_declarations_are_refused():
    with pytest.raises(cd.DesignError, match="cap has no value"):
        cd.DesignProblem(cd.DOptimality(F), lambda w: [w <= cp.Parameter(name="cap")]).solve()
    with pytest.raises(cd.DesignError, match="size=N"):
        cd.DesignProblem(cd.Term(cp.sum_squares))
    with pytest.raises(cd.DesignError, match="no minimum"):
        cd.DesignProblem(cd.DOptimality(F), domain="nonnegative").solve()


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("nope", {}, "unknown or not installed"),
        ("OSQP", {}, "Use solver='newton'"),
        ("CLARABEL", {"nonsense": 1}, "options"),
        ("newton", {"nonsense": 1}, "does not take"),
    ],
)
def test_unfit_solvers_and_options_are_refused(solver, options, message):
    with pytest.raises(cd.DesignError, match=message):
        cd.DesignProblem(cd.DOptimality(F)).solve(solver, **options)


def test_a_conic_form_that_is_too_large_is_refused(rng):
    problem = cd.DesignProblem(cd.DOptimality(rng.normal(size=(100_000, 20))))
    with pytest.raises(cd.DesignError, match="GB.*newton"):
        problem.solve("SCS")


@pytest.mark.parametrize("solver", [None, "SCS"])
@pytest.mark.parametrize("kind", [cd.DOptimality, cd.EOptimality])
@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_the_units_of_a_constraint_do_not_matter(unit, kind, solver):
    cost = X + 2
    plain = cd.DesignProblem(kind(F), lambda w: [cost @ w <= 1.7]).solve(solver)
    problem = cd.DesignProblem(kind(F), lambda w: [unit * cost @ w <= unit * 1.7])
    scaled = problem.solve(solver)
    assert scaled.status == "optimal"
    assert scaled.value == pytest.approx(plain.value, rel=1e-6)
    assert unit * scaled.duals[0] == pytest.approx(plain.duals[0], rel=1e-3)

    runs = cd.round_design(problem, scaled, 7).indices
    assert cost[runs].mean() <= 1.7 + 1e-12


def test_constraints_from_several_functions_and_from_other_libraries():
    x = np.linspace(-1, 1, 9)
    criterion = cd.DOptimality(np.vander(x, 3))
    joined = cd.DesignProblem(criterion, lambda w: [x @ w <= -0.2, w <= 0.3]).solve()
    apart = cd.DesignProblem(criterion, [lambda w: x @ w <= -0.2, lambda w: [w <= 0.3]]).solve()
    assert np.array_equal(apart.weights, joined.weights)

    with pytest.raises(cd.InputError, match="cvxpy.sum"):
        cd.DesignProblem(criterion, lambda w: [np.sum(w) <= 1])
    with pytest.raises(cd.InputError, match="to_numpy"):
        cd.Term(lambda w: pd.Series(x) @ w, size=9)
    with pytest.raises(cd.InfeasibleError, match="shares"):
        cd.DesignProblem(criterion, lambda w: [cp.sum(w) == 20]).solve()
