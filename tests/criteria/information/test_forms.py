"""The forms in which solvers take an information criterion, against the textbook formulas."""

import cvxpy as cp
import literal
import numpy as np
import pytest
from numpy.linalg import eigvalsh, inv, slogdet

import convexdesign as cd
from convexdesign.criteria import piece_of, scaled_expression, second_order, without_logarithm

SIZE = 10
RNG = np.random.default_rng(2)
F = RNG.normal(size=(SIZE, 2, 3)) * [1, 3, 0.5]
L = RNG.normal(size=(2, 3))
PRIOR = np.diag([0.3, 0, 0.1])
MODEL = cd.LinearModel(F, noise=0.5, prior_precision=PRIOR)
WEIGHTS = RNG.dirichlet(np.full(SIZE, 5))
EVERY = np.arange(SIZE)
QUADRATIC = np.vander([-1, 0, 1], 3, increasing=True)


def information(w):
    return 2 * np.einsum("n,nri,nrj->ij", w, F, F) + PRIOR


def covariance(w):
    return L @ inv(information(w)) @ L.T


def predictions(w):
    return np.einsum("nri,ij,nrj->n", F, inv(information(w)), F)


def least_at_weights(expression, w):
    return cp.Problem(cp.Minimize(expression), [w == WEIGHTS]).solve(cp.CLARABEL)


SMOOTH = {
    "A": (cd.AOptimality(MODEL), lambda w: np.trace(inv(information(w)))),
    "A functions": (cd.AOptimality(MODEL, parameters=L), lambda w: np.trace(covariance(w))),
    "c": (cd.COptimality(MODEL, L[0]), lambda w: covariance(w)[0, 0]),
    "D": (cd.DOptimality(MODEL), lambda w: -slogdet(information(w))[1]),
    "D functions": (cd.DOptimality(MODEL, parameters=L), lambda w: slogdet(covariance(w))[1]),
    "Phi": (cd.PhiOptimality(MODEL, 3), lambda w: np.mean(eigvalsh(information(w)) ** -3) ** (1 / 3)),
    "Phi functions": (
        cd.PhiOptimality(MODEL, 0.5, parameters=L),
        lambda w: np.mean(eigvalsh(covariance(w)) ** 0.5) ** 2,
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_the_hessian_and_its_factor_are_the_second_differences(name):
    criterion, definition = SMOOTH[name]
    differences = literal.hessian(definition, WEIGHTS)
    expected = pytest.approx(differences, abs=1e-5 * np.abs(differences).max())
    assert criterion.hessian(WEIGHTS, EVERY) == expected
    diagonal, columns = criterion.hessian_factor(WEIGHTS, EVERY)
    assert np.diag(diagonal) + columns @ columns.T == expected
    assert criterion.hessian_factor(WEIGHTS, EVERY[:3]) is None


def test_the_power_mean_has_its_hessian_at_equal_variances():
    equal = np.full(3, 1 / 3)
    expected = literal.hessian(lambda w: np.mean(w**-2.0) ** 0.5, equal)
    assert cd.PhiOptimality(np.eye(3), 2).hessian(equal, np.arange(3)) == pytest.approx(expected, rel=1e-5)
    # The first and the third candidate below couple the two parameters.
    rows = np.array([[1.0, 1], [1, 0], [1, -1], [0, 1]])
    equal = np.full(4, 0.25)
    expected = literal.hessian(lambda w: np.mean(eigvalsh(rows.T * w @ rows) ** -2) ** 0.5, equal)
    assert cd.PhiOptimality(rows, 2).hessian(equal, np.arange(4)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["A", "A functions", "c"])
def test_second_order_cones_give_the_trace(name):
    criterion, definition = SMOOTH[name]
    w = cp.Variable(SIZE)
    with second_order(True):
        expression = criterion.expression(w)
    assert cp.MatrixFrac not in expression.atoms()
    assert least_at_weights(expression, w) == pytest.approx(definition(WEIGHTS), rel=1e-6)


@pytest.mark.parametrize("name", ["D", "D functions"])
def test_second_order_cones_give_the_determinant(name):
    criterion, definition = SMOOTH[name]
    w = cp.Variable(SIZE)
    goal, value_of = without_logarithm(3 * criterion + 20, w)
    assert value_of(least_at_weights(goal, w)) == pytest.approx(3 * definition(WEIGHTS) + 20, rel=1e-6)
    assert without_logarithm(criterion + cd.AOptimality(MODEL), w) is None


@pytest.mark.parametrize("name", ["A functions", "D", "D functions"])
def test_a_scaled_expression_is_the_criterion_at_the_shifted_weights(name):
    criterion, definition = SMOOTH[name]
    base = np.linspace(0, 2, SIZE)
    unit = np.linspace(30, 1, SIZE)
    v = cp.Variable(SIZE)
    expression = scaled_expression(criterion, base, unit, v)
    assert least_at_weights(expression, v) == pytest.approx(definition(base + unit * WEIGHTS), rel=1e-5)


def test_the_eigenvalue_piece_becomes_singular_at_the_value():
    piece = piece_of(cd.EOptimality(MODEL))
    value = -eigvalsh(information(WEIGHTS))[0]
    shifted = piece.matrix(WEIGHTS) + value * piece.direction
    assert eigvalsh(shifted)[0] == pytest.approx(0, abs=1e-12)


def test_the_least_eigenvalue_is_finite_without_an_inverse():
    criterion = cd.EOptimality(QUADRATIC)
    singular = np.array([0.5, 0, 0.5])
    assert criterion.value(singular) == 0
    assert criterion.tolerance_scale(singular) == pytest.approx(eigvalsh(QUADRATIC.T @ QUADRATIC / 3)[0])
    signed = np.array([0.8, -0.3, 0.5])
    assert criterion.value(signed) == pytest.approx(-eigvalsh(QUADRATIC.T * signed @ QUADRATIC)[0])


def test_the_family_of_predictions_has_their_values_slopes_and_mixtures():
    family = piece_of(cd.GOptimality(MODEL))
    members = np.array([4, 1])
    columns = np.array([8, 0, 3])
    shares = np.array([0.7, 0.2])
    values = family.values(WEIGHTS)
    assert values == pytest.approx(predictions(WEIGHTS))
    slopes = family.slopes(WEIGHTS, members, columns)
    for member, slope in zip(members, slopes, strict=True):
        expected = literal.gradient(lambda w, member=member: predictions(w)[member], WEIGHTS)
        assert slope == pytest.approx(expected[columns], rel=1e-5)
    assert family.mixture(members, shares).value(WEIGHTS) == pytest.approx(shares @ values[members])
    assert family.guess(2 * WEIGHTS, values) == pytest.approx(WEIGHTS)


def test_the_guides_are_the_classical_criteria_of_the_same_model():
    trace = np.trace(inv(information(WEIGHTS)))
    log_det = -slogdet(information(WEIGHTS))[1]
    guide = cd.EOptimality(MODEL).traits.guide
    assert guide.value(WEIGHTS) == pytest.approx(trace)
    assert guide.traits.guide.value(WEIGHTS) == pytest.approx(log_det)
    assert cd.GOptimality(MODEL).traits.guide.value(WEIGHTS) == pytest.approx(log_det)
    assert cd.PhiOptimality(MODEL, 2).traits.guide.value(WEIGHTS) == pytest.approx(trace)


def test_efficiencies_are_ratios_on_each_criterion_s_own_scale():
    assert cd.AOptimality(MODEL).efficiency_bound(4, 3) == 0.75
    assert cd.AOptimality(MODEL).efficiency_bound(4, -1) == 0
    assert cd.DOptimality(MODEL).efficiency_bound(np.log(16), np.log(2)) == pytest.approx(0.5)
    assert cd.DOptimality(MODEL, parameters=L).efficiency_bound(np.log(18), np.log(2)) == pytest.approx(1 / 3)
    assert cd.DOptimality(MODEL).efficiency_bound(1, 2) == 1
    assert cd.EOptimality(MODEL).efficiency_bound(-3, -4) == 0.75
    assert cd.EOptimality(MODEL).efficiency_bound(0, 0) is None


def test_singular_designs_are_infinite_unless_the_function_is_estimable():
    ends = [0.5, 0, 0.5]
    assert cd.DOptimality(QUADRATIC).value(ends) == np.inf
    assert cd.COptimality(QUADRATIC, [0, 0, 1]).value(ends) == np.inf
    assert cd.COptimality(QUADRATIC, [0, 1, 0]).value(ends) == pytest.approx(1)
    assert cd.COptimality(QUADRATIC[::2], [0, 1, 0]).value([0.5, 0.5]) == pytest.approx(1)


@pytest.mark.parametrize("responses", [1, 2])
def test_a_transfer_that_empties_a_needed_point_is_infinite(responses):
    regressors = np.repeat(QUADRATIC[:, None], responses, axis=1) / np.sqrt(responses)
    weights = np.array([0.25, 0.25, 0.5])
    move = (np.array([1]), np.array([0]), np.array([0.25]))
    assert cd.AOptimality(regressors).transfer_values(weights, *move) == np.inf
    assert cd.DOptimality(regressors).transfer_values(weights, *move) == np.inf
    # The slope needs only the two ends.
    assert cd.COptimality(regressors, [0, 1, 0]).transfer_values(weights, *move) == pytest.approx(1)


@pytest.mark.parametrize("size", [20, 500])
def test_the_seeds_span_the_parameters(size, rng):
    regressors = rng.normal(size=(size, 2, 4))
    regressors[1:, :, 3] = 0  # Only the first candidate tells about the last parameter.
    seeds = cd.DOptimality(regressors).seed_candidates()
    assert len(seeds) <= 4
    assert np.linalg.matrix_rank(regressors[seeds].reshape(-1, 4)) == 4


def test_nearly_dependent_regressors_keep_their_determinant():
    mixing = np.array([[1, 1, 0], [0, 1e-6, 0], [0, 0, 1e4]])
    expected = cd.DOptimality(F).value(WEIGHTS) - 2 * np.log(1e-2)
    assert cd.DOptimality(F @ mixing).value(WEIGHTS) == pytest.approx(expected, rel=1e-8)


def test_a_model_s_information_counts_each_response_and_no_run_with_infinite_noise():
    noise = np.r_[np.inf, np.linspace(1, 2, SIZE - 1)]
    model = cd.LinearModel(F, noise=noise, prior_precision=PRIOR)
    expected = np.einsum("n,nri,nrj->ij", EVERY[::-1] / noise, F, F) + PRIOR
    assert model.information(EVERY[::-1]) == pytest.approx(expected)
