"""The paths of a fit and the rules that choose on them, against normal equations and plain geometry."""

import numpy as np
import pytest
from scipy import linalg, optimize

import convexdesign as cd
from convexdesign import penalties
from convexdesign.criteria import Squares
from convexdesign.fredholm._cutoff import CutPath
from convexdesign.fredholm._l_curve import curvatures, hull_corner
from convexdesign.fredholm._linear_path import LinearPath
from convexdesign.fredholm._path import Path, PathPoint, PathTable, gcv_score, tabulate
from convexdesign.fredholm._ridge import NonnegativeRidge
from convexdesign.fredholm._solved_path import SolvedPath
from convexdesign.fredholm._strength import chosen_strength

MATRIX = np.random.default_rng(0).normal(size=(8, 5))
DATA = np.random.default_rng(1).normal(size=8)
STEPS = np.diff(np.eye(5), axis=0)
RIDGE = Squares(np.eye(5), np.zeros(5))

PENALTIES = {
    "diagonal": Squares(np.diag([30.0, 10, -20, 5, 40]), np.arange(5.0), 0.7),
    "differences": Squares(0.1 * STEPS, np.zeros(4)),
    "tall": Squares(np.r_[STEPS, np.eye(5)], np.arange(9.0)),
}


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("name", PENALTIES)
def test_a_linear_path_solves_the_normal_equations(name, affine):
    penalty = PENALTIES[name]
    # The weights are start + moves @ y.
    start = np.full(5, 0.2)
    moves = linalg.null_space(np.ones((1, 5))) if affine else np.eye(5)
    fit_rows = MATRIX @ moves
    penalty_rows = penalty.matrix @ moves
    inverse = np.linalg.inv(fit_rows.T @ fit_rows + 0.3 * penalty_rows.T @ penalty_rows)
    right_side = fit_rows.T @ (DATA - MATRIX @ start) + 0.3 * penalty_rows.T @ (penalty.data - penalty.matrix @ start)
    weights = start + moves @ inverse @ right_side

    point = LinearPath(Squares(MATRIX, DATA), penalty, affine).at(0.3)
    assert point.misfit == pytest.approx(((MATRIX @ weights - DATA) ** 2).sum())
    assert point.penalty == pytest.approx(((penalty.matrix @ weights - penalty.data) ** 2).sum() + penalty.constant)
    assert point.freedom == pytest.approx(np.trace(fit_rows @ inverse @ fit_rows.T))


def test_a_linear_path_spans_its_squared_singular_values():
    values = linalg.svdvals(MATRIX)
    strengths = LinearPath(Squares(MATRIX, DATA), RIDGE, False).strengths()
    assert strengths[[0, -1]] == pytest.approx([values[-1] ** 2 / 100, 100 * values[0] ** 2])
    assert np.diff(np.log10(strengths)) == pytest.approx(1 / 20, rel=0.02)


def test_a_cut_path_is_the_truncated_svd():
    left, values, right = linalg.svd(MATRIX, full_matrices=False)
    path = CutPath(Squares(MATRIX, DATA), RIDGE, False)
    assert len(path.strengths()) == 6
    for kept, strength in enumerate(path.strengths()[::-1]):
        weights = right[:kept].T @ (left[:, :kept].T @ DATA / values[:kept])
        assert path.at(strength) == pytest.approx((((MATRIX @ weights - DATA) ** 2).sum(), weights @ weights, kept))
        shifted = DATA + path.data_shift(strength)
        assert np.linalg.solve(MATRIX.T @ MATRIX + strength * np.eye(5), MATRIX.T @ shifted) == pytest.approx(weights)


@pytest.mark.parametrize("strength", [1e-4, 0.3, 1e3])
def test_the_dual_ridge_is_non_negative_least_squares(strength):
    weights, _ = optimize.nnls(np.r_[MATRIX, strength**0.5 * np.eye(5)], np.r_[DATA, np.zeros(5)])
    squares = linalg.svdvals(MATRIX[:, weights > 0]) ** 2
    point = NonnegativeRidge(Squares(MATRIX, DATA, 2.0)).at(strength)
    assert point.misfit == pytest.approx(((MATRIX @ weights - DATA) ** 2).sum() + 2)
    assert point.penalty == pytest.approx(weights @ weights)
    assert point.freedom == pytest.approx((squares / (squares + strength)).sum())


def test_the_dual_line_search_finds_the_least_of_the_dual_function():
    # For this diagonal matrix, the reduced problem is the given one up to signs.
    ridge = NonnegativeRidge(Squares(np.diag([3.0, 2.0, 1.0]), np.array([1.0, -2.0, 1.0])))
    transpose = ridge._transpose
    dual = np.linalg.solve(transpose, [-1.0, 1.0, -1.0])
    step = np.linalg.solve(transpose, [9.0, -4.0, 2.0])

    def dual_function(length):
        point = dual + length * step
        x = np.maximum(transpose @ point, 0)
        return (x @ x + 0.5 * point @ point) / 2 - ridge._data @ point

    best = optimize.minimize_scalar(dual_function, bounds=(0, 1)).x
    assert ridge._step_length(0.5, dual, step, transpose @ dual, transpose @ step) == pytest.approx(best, rel=2e-3)


def solved_path(penalty, data=DATA, *, matrix=MATRIX, domain="free", constraints=None):
    linear = LinearPath(Squares(matrix, data), RIDGE, False)
    misfit = cd.Misfit(matrix, data)
    return SolvedPath(misfit, penalty, domain=domain, constraints=constraints, solver=None, linear=linear)


@pytest.mark.parametrize(
    ("penalty", "options"),
    [
        (penalties.TotalVariation(), {}),
        (penalties.Entropy(1.0), {"domain": "nonnegative"}),
        (penalties.Derivative(np.arange(5)), {"domain": "affine", "constraints": lambda h: [h[0] == h[1] + 0.3]}),
    ],
)
def test_the_degrees_of_freedom_are_the_trace_of_the_fits_derivative(penalty, options):
    path = solved_path(penalty, **options)
    weights = path.solve(1.5).weights
    trace = 0
    for row, direction in zip(MATRIX, np.eye(8), strict=True):
        moved = solved_path(penalty, DATA + 1e-3 * direction, **options).solve(1.5).weights
        trace += row @ (moved - weights) / 1e-3
    assert path.at(1.5).freedom == pytest.approx(trace, rel=5e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_general_range_lies_around_the_strength_that_rivals_the_misfit(sign):
    data = MATRIX @ np.full(5, sign * 3.0)
    level = 3.0 if sign == 1 else np.linalg.norm(data) / np.linalg.norm(MATRIX) / 5**0.5
    # The trial weights are level * [1, 0.5, 1, 1.5, 1], whose total variation is twice the level.
    balanced = data @ data / (2 * level)
    low, high = solved_path(penalties.TotalVariation(), data).span()
    assert (low / balanced, high / balanced) == pytest.approx((1e-9, 10), rel=1e-6)


def test_the_range_is_widened_until_the_misfit_settles():
    matrix = np.diag([1e9, 1, 1, 1, 1])
    path = solved_path(penalties.Ridge(), np.ones(5), matrix=matrix, domain="nonnegative")
    low, high = path.span()
    # Unwidened, the range would start at 1e6. It stops where the path without signs starts.
    assert 1e-7 < low < 1
    assert path.at(high).misfit == pytest.approx(5, rel=0.05)


def test_the_gcv_score_counts_an_offset_and_is_infinite_without_residual_freedom():
    assert gcv_score(np.array([3.0, 0.0]), np.array([6.0, 8.0]), 8).tolist() == [6, np.inf]
    path = cd.fredholm_fit(MATRIX, DATA, strength=1.0, offset=True).path
    squares = linalg.svdvals(MATRIX - MATRIX.mean(axis=0)) ** 2
    freedom = (squares / (squares + path["strength"][0])).sum()
    assert path["gcv"][0] == pytest.approx(7 * path["misfit"][0] / (7 - freedom) ** 2)


def test_the_curvature_of_a_circle_is_one_over_its_radius():
    angles = np.pi * np.array([1.0, 1.1, 1.15, 1.3, 1.5])
    misfits = np.exp(2 * 4 * np.cos(angles))
    sizes = np.exp(2 * 4 * np.sin(angles))
    assert curvatures(misfits, sizes) == pytest.approx(1 / 4)


def test_the_corner_of_a_jagged_curve_is_on_its_hull():
    # The curve turns most at point 2, which is not on the hull.
    log_misfits = np.array([0, 0.1, 0.11, 1.0, 1.01, 5, 9])
    log_penalties = np.array([20, 12, 11.99, 11.9, 1, 0.5, 0.4])
    assert hull_corner(np.exp(log_misfits), np.exp(log_penalties)) == 4


class FormulaPath(Path):
    """A path whose misfit and penalty are given functions of the strength's decimal logarithm."""

    per_decade = 2

    def __init__(self, misfit, penalty=lambda log: 1.0):
        self.misfit = misfit
        self.penalty = penalty

    def span(self):
        return 1e-4, 1e4

    def at(self, strength):
        log = np.log10(strength)
        return PathPoint(self.misfit(log), self.penalty(log), 0.0)

    def log_choice(self, rule):
        return np.log10(chosen_strength(rule, self, tabulate(self, np.logspace(-4, 4, 17), 10)))


def test_each_rule_finds_its_strength():
    assert FormulaPath(lambda log: 10 + log - 1.3).log_choice("discrepancy") == pytest.approx(1.3)
    # The deeper minimum lies between the table's strengths, where the other one looks lower.
    two_minima = FormulaPath(lambda log: min(1 + (log + 2) ** 2, 0.97 + (log - 1.25) ** 2))
    assert two_minima.log_choice("gcv") == pytest.approx(1.25)
    # This curve is symmetric about its corner.
    corner = FormulaPath(lambda log: 1 + 10 ** (log - 1), lambda log: 1 + 10 ** (1 - log))
    assert corner.log_choice("lcurve") == pytest.approx(1)


@pytest.mark.parametrize(("rule", "strength"), [("discrepancy", 3), ("gcv", 4), ("lcurve", 2)])
def test_each_rule_finds_its_cut(rule, strength):
    table = PathTable(
        strengths=np.arange(1.0, 6),
        misfits=np.array([1, 1.1, 8, 40, 300]),
        penalties=np.array([1e4, 2, 1.8, 1.7, 1.6]),
        gcv_scores=np.array([np.inf, 5, 4, 3, 9]),
        data_count=8,
    )
    assert chosen_strength(rule, CutPath(Squares(MATRIX, DATA), RIDGE, False), table) == strength


def test_the_end_of_a_range_rises_until_the_misfit_stops_growing():
    # The misfit is 5 (t / (1 + t))^2, which grows by under 5% beyond t = 100.
    path = solved_path(penalties.Ridge(), np.ones(5), matrix=np.eye(5))
    assert path._widened_end(1.0, np.inf) == 100
    assert path._widened_end(1e-4, 1e-3) == pytest.approx(1e-2)
