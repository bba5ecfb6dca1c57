"""`MatrixCriterion` against plain CVXPY, closed forms and the built-in criteria."""

import itertools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd

X = np.linspace(-1, 1, 9)
F = np.vander(X, 3)
YEARS = np.vander(np.linspace(1990, 2020, 9), 3)
EVERYWHERE = np.full(9, 1 / 9)

FUNCTIONS = {
    "two least": lambda M: -cp.lambda_sum_smallest(M, 2),
    "kinked and smooth": lambda M: cp.tr_inv(M) / 50 - cp.lambda_sum_smallest(M, 1.5),
    "worst variance": lambda M: cp.maximum(cp.matrix_frac(np.eye(3)[0], M), 2 * cp.matrix_frac(np.eye(3)[2], M)),
    "target": lambda M: cp.norm(M - np.diag([0.5, 0.3, 1]), "fro"),
    "spread": lambda M: cp.lambda_max(M) - 5 * cp.lambda_min(M),
    "indefinite constant": lambda M: -cp.log_det(M - 0.1 * np.eye(3)),
    "own variable": lambda M: cp.tr_inv(M) + cp.norm(cp.diag(M) - cp.Variable()),
}


def plain_minimum(regressors, function):
    w = cp.Variable(len(regressors), nonneg=True)
    matrix = regressors.T @ cp.diag(w) @ regressors
    return cp.Problem(cp.Minimize(function(matrix)), [cp.sum(w) == 1]).solve(cp.CLARABEL)


def solved(criterion, constraints=None, **options):
    solution = cd.DesignProblem(criterion, constraints).solve(**options)
    assert solution.status == "optimal"
    return solution


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_optimum_is_that_of_plain_cvxpy(name):
    solution = solved(cd.MatrixCriterion(F, FUNCTIONS[name]))
    assert solution.value == pytest.approx(plain_minimum(F, FUNCTIONS[name]), rel=1e-5)


def test_many_candidates_are_solved_on_a_working_set(rng):
    regressors = rng.normal(size=(400, 4))
    solution = solved(cd.MatrixCriterion(regressors, FUNCTIONS["two least"]))
    assert solution.solver == "newton"
    assert solution.value == pytest.approx(plain_minimum(regressors, FUNCTIONS["two least"]), rel=1e-6)


@pytest.mark.parametrize("regressors", [YEARS, F * [1e6, 1, 1e-6]])
@pytest.mark.parametrize(
    ("function", "built_in"),
    [
        (lambda M: -cp.log_det(M), cd.DOptimality),
        (cp.tr_inv, cd.AOptimality),
        (lambda M: -cp.lambda_min(M), cd.EOptimality),
        (lambda M: cp.tr_inv(M[:2, :2]), lambda regressors: cd.AOptimality(regressors[:, :2])),
    ],
)
def test_any_units(regressors, function, built_in):
    solution = solved(cd.MatrixCriterion(regressors, function))
    expected = solved(built_in(regressors))
    assert solution.solver == expected.solver
    assert solution.value == pytest.approx(expected.value, rel=1e-6)


def test_the_least_eigenvalues_keep_their_digits_in_raw_years():
    """They are the small roots of the characteristic polynomial, which fractions give exactly."""
    rows = np.array([[Fraction(entry) for entry in row] for row in YEARS])
    matrix = rows.T @ rows / 9
    trace = np.trace(matrix)
    minors = (trace**2 - np.trace(matrix @ matrix)) / 2
    determinant = matrix[0] @ np.cross(matrix[1], matrix[2])
    largest = trace
    for _ in range(3):  # Each pass gains twelve digits.
        largest = trace - (minors - determinant / largest) / largest

    criterion = cd.MatrixCriterion(YEARS, FUNCTIONS["two least"])
    assert criterion.value(EVERYWHERE) == pytest.approx(float(largest - trace), rel=1e-9)
    cd.criteria.check(criterion)
    best = solved(criterion)
    assert best.weights[[0, -1]].sum() == pytest.approx(1, abs=1e-4)  # The slope is best known from the ends.


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_least_eigenvalues_go_with_the_squared_scale(scale):
    expected = plain_minimum(F, FUNCTIONS["two least"]) * scale**2
    assert solved(cd.MatrixCriterion(F * scale, FUNCTIONS["two least"])).value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("regressors", [F, YEARS])
def test_values_at_a_singular_matrix(regressors):
    ends = np.r_[0.25, np.zeros(7), 0.75]

    def value(function):
        return cd.MatrixCriterion(regressors, function).value(ends)

    assert value(lambda M: cp.matrix_frac(regressors[0], M)) == pytest.approx(4)
    assert value(lambda M: cp.matrix_frac(regressors[4], M)) == np.inf
    assert value(cp.tr_inv) == np.inf
    assert value(lambda M: -cp.log_det(M)) == np.inf
    assert value(lambda M: -cp.lambda_min(M)) == 0
    gram = np.sqrt([[0.25], [0.75]]) * regressors[[0, -1]]
    second = np.linalg.svd(gram, compute_uv=False)[1] ** 2
    assert value(FUNCTIONS["two least"]) == pytest.approx(-second, rel=1e-6)


def test_a_matrix_that_no_weights_make_regular():
    doubled = np.c_[F, F[:, 0]]
    with pytest.raises(cd.InputError, match=r"tr_inv\(M\) cannot be .* only 3 of the 4"):
        cd.MatrixCriterion(doubled, cp.tr_inv)
    of_a_mean = cd.MatrixCriterion(doubled, lambda M: cp.matrix_frac(doubled[0], M))
    assert of_a_mean.value(EVERYWHERE) == pytest.approx(cd.COptimality(F, F[0]).value(EVERYWHERE))
    expected = cd.EOptimality(F * [2**0.5, 1, 1]).value(EVERYWHERE)
    assert cd.MatrixCriterion(doubled, FUNCTIONS["two least"]).value(EVERYWHERE) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["two least", "worst variance", "target"])
def test_whole_runs_are_the_best_of_all_and_are_proved(name):
    regressors = np.vander([-1, -0.6, 0, 0.3, 1], 3)
    criterion = cd.MatrixCriterion(regressors, FUNCTIONS[name])
    values = []
    for runs in itertools.combinations_with_replacement(range(5), 4):
        rows = regressors[list(runs)]
        if name != "worst variance" or np.linalg.matrix_rank(rows) == 3:
            values.append(FUNCTIONS[name](cp.Constant(rows.T @ rows / 4)).value)
    problem = cd.DesignProblem(criterion)
    design = cd.round_design(problem, problem.solve(), 4, gap=1e-6, effort=0.1)
    assert design.value == pytest.approx(min(values))
    assert design.lower_bound == pytest.approx(design.value, rel=1e-5)


@pytest.mark.parametrize("name", ["two least", "worst variance", "target", "own variable"])
def test_the_model_is_passed_on(name):
    model = cd.LinearModel(F, prior_precision=0.5, points=X)
    criterion = cd.MatrixCriterion(model, FUNCTIONS[name], n=7)
    for traits in (criterion.traits, criterion.restricted_to(np.arange(9), np.zeros(9)).traits):
        assert traits.planned_runs == (7,)
        assert traits.points.ravel().tolist() == X.tolist()
        assert traits.decreasing == (name in ("two least", "worst variance"))
        assert (traits.guide is None) == (name == "own variable")


def test_runs_may_repeat_even_if_the_function_is_not_decreasing():
    design = cd.exact_design(cd.MatrixCriterion(F[::4], FUNCTIONS["spread"]), 5, effort=0.1)
    assert set(design.indices) == {0, 1, 2}


def test_parameters_are_read_at_each_solve():
    c = cp.Parameter(3)
    problem = cd.DesignProblem(cd.MatrixCriterion(F, lambda M: cp.matrix_frac(c, M)))
    for value, variance in [([1, 0, 0], 4), ([0, 1, 0], 1)]:
        c.value = np.array(value, float)
        assert problem.solve().value == pytest.approx(variance, rel=1e-5)
    assert problem.to_cvxpy().parameters() == [c]


def test_as_a_limit_and_in_a_sum():
    variance = cd.MatrixCriterion(F, cp.tr_inv)
    expected = solved(cd.DOptimality(F), cd.AOptimality(F) <= 8.2)
    assert solved(cd.DOptimality(F), variance <= 8.2).value == pytest.approx(expected.value)
    least = cd.MatrixCriterion(F, FUNCTIONS["two least"])
    both = solved(variance / 50 + least)
    assert both.value == pytest.approx(plain_minimum(F, lambda M: cp.tr_inv(M) / 50 - cp.lambda_sum_smallest(M, 2)))
    limited = solved(variance, least <= -0.9)
    assert least.value(limited.weights) == pytest.approx(-0.9)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (cp.log_det, r"MatrixCriterion\(log_det\) is not convex"),
        (cp.diag, "one scalar CVXPY expression of M"),
        (lambda M: cp.matrix_frac(np.ones(4), M), r"failed on a matrix of shape \(3, 3\)"),
        (np.linalg.det, "use CVXPY's functions on M"),
        ("E", "function must take the matrix"),
    ],
)
def test_refusals(function, message):
    with pytest.raises(cd.InputError, match=message):
        cd.MatrixCriterion(F, function)
