"""Every built-in criterion agrees with its literal definition, in each of its members."""

import cvxpy as cp
import literal
import numpy as np
import pytest
from numpy.linalg import eigvalsh, inv, slogdet

import convexdesign as cd
from convexdesign import penalties

SIZE = 12
RNG = np.random.default_rng(0)
UNITS = [1, 10, 0.1, 1]
F = RNG.normal(size=(SIZE, 4)) * UNITS
L = RNG.normal(size=(2, 4))
NODES = np.sort(RNG.random(SIZE))
DATA = RNG.normal(size=4)
NOISE = RNG.uniform(0.5, 2, SIZE)
SAMPLE = RNG.random(20)
SEVERAL = RNG.normal(size=(SIZE, 3, 4)) * UNITS  # Three responses for each run.

MODEL = cd.LinearModel(F, noise=NOISE, prior_precision=[0, 1, 2, 0]).after(L, noise=3)
KERNEL = cd.kernels.Matern(1.5, 0.3)
DISTANCE = cd.kernels.EnergyDistance()


def information(w):
    """Of five runs under MODEL."""
    return 5 * F.T @ np.diag(w / NOISE) @ F + np.diag([0, 1, 2, 0]) + L.T @ L / 3


def covariance(w, functions=None):
    if functions is None:
        return inv(information(w))
    return functions @ inv(information(w)) @ functions.T


def bare_covariance(w):
    """Of the regressors F alone."""
    return inv(F.T @ np.diag(w) @ F)


def several_covariance(w):
    return inv(np.einsum("n,nri,nrj->ij", w, SEVERAL, SEVERAL))


def several_predictions(w):
    return np.einsum("nri,ij,nrj->n", SEVERAL, several_covariance(w), SEVERAL)


def power_mean(matrix, p):
    return np.mean(eigvalsh(matrix) ** p) ** (1 / p)


def mmd(kernel, w):
    signed = np.r_[w, np.full(20, -1 / 20)]
    return signed @ kernel(np.r_[NODES, SAMPLE]) @ signed


# Each name has a criterion and its definition.
CASES = {
    "A several": (cd.AOptimality(SEVERAL), lambda w: np.trace(several_covariance(w))),
    "D several": (cd.DOptimality(SEVERAL), lambda w: slogdet(several_covariance(w))[1]),
    "D subset several": (cd.DOptimality(SEVERAL, parameters=L), lambda w: slogdet(L @ several_covariance(w) @ L.T)[1]),
    "E several": (cd.EOptimality(SEVERAL), lambda w: -1 / eigvalsh(several_covariance(w))[-1]),
    "G several": (cd.GOptimality(SEVERAL), lambda w: several_predictions(w).max()),
    "I several": (cd.IOptimality(SEVERAL), lambda w: several_predictions(w).mean()),
    "A": (cd.AOptimality(MODEL, n=5), lambda w: np.trace(covariance(w))),
    "A subset": (cd.AOptimality(MODEL, n=5, parameters=[0, 2]), lambda w: covariance(w).diagonal()[::2].sum()),
    "A bare": (cd.AOptimality(F, parameters=L), lambda w: np.trace(L @ bare_covariance(w) @ L.T)),
    "D": (cd.DOptimality(MODEL, n=5), lambda w: -slogdet(information(w))[1]),
    "D functions": (cd.DOptimality(MODEL, n=5, parameters=L), lambda w: slogdet(covariance(w, L))[1]),
    "D square": (cd.DOptimality(MODEL, n=5, parameters=F[:4]), lambda w: slogdet(covariance(w, F[:4]))[1]),
    "E": (cd.EOptimality(MODEL, n=5), lambda w: -eigvalsh(information(w))[0]),
    "G": (cd.GOptimality(MODEL, n=5), lambda w: covariance(w, F).diagonal().max()),
    "G at": (cd.GOptimality(MODEL, n=5, at=L), lambda w: covariance(w, L).diagonal().max()),
    "I": (cd.IOptimality(MODEL, n=5), lambda w: covariance(w, F).diagonal().mean()),
    "I at": (cd.IOptimality(MODEL, n=5, at=L, weights=[2, 5]), lambda w: covariance(w, L).diagonal() @ [2, 5]),
    "c": (cd.COptimality(MODEL, L[0], n=5), lambda w: L[0] @ covariance(w) @ L[0]),
    "Phi": (cd.PhiOptimality(MODEL, 2.5, n=5), lambda w: power_mean(covariance(w), 2.5)),
    "Phi below 1": (cd.PhiOptimality(MODEL, 0.5, n=5, parameters=L), lambda w: power_mean(covariance(w, L), 0.5)),
    "matrix smooth": (
        cd.MatrixCriterion(MODEL, lambda M: 2 * cp.matrix_frac(L.T, M) - cp.log_det(M[:2, :2]) + 1, n=5),
        lambda w: 2 * np.trace(covariance(w, L)) - slogdet(information(w)[:2, :2])[1] + 1,
    ),
    "matrix eigenvalues": (
        cd.MatrixCriterion(MODEL, lambda M: -cp.lambda_sum_smallest(M, 2.5), n=5),
        lambda w: -eigvalsh(information(w)) @ [1, 1, 0.5, 0],
    ),
    "matrix congruence": (
        cd.MatrixCriterion(SEVERAL, lambda M: cp.tr_inv(L @ M @ L.T + np.eye(2))),
        lambda w: np.trace(inv(L @ inv(several_covariance(w)) @ L.T + np.eye(2))),
    ),
    "matrix other atoms": (
        cd.MatrixCriterion(MODEL, lambda M: cp.square(cp.tr_inv(M)) + cp.lambda_max(M) / 100 - cp.log(M[2, 2]), n=5),
        lambda w: np.trace(covariance(w)) ** 2 + eigvalsh(information(w))[-1] / 100 - np.log(information(w)[2, 2]),
    ),
    "MMD": (cd.MMD(KERNEL, SAMPLE, NODES), lambda w: mmd(KERNEL, w)),
    "energy distance": (cd.MMD(DISTANCE, SAMPLE, NODES), lambda w: mmd(DISTANCE, w)),
    "energy": (cd.Energy(DISTANCE, NODES), lambda w: -w @ np.abs(NODES - NODES[:, None]) @ w),
    "misfit": (cd.Misfit(F.T, DATA, noise=2, offset=True), lambda w: 2 * np.var(F.T @ w - DATA)),
    "ridge": (penalties.Ridge(), lambda w: w @ w),
    "slope": (penalties.Derivative(NODES), lambda w: (np.diff(w) ** 2 / np.diff(NODES)).sum()),
    "RKHS": (penalties.RKHSNorm(KERNEL, NODES), lambda w: w @ inv(KERNEL(NODES)) @ w),
    "variation": (penalties.TotalVariation(), lambda w: np.abs(np.diff(w)).sum()),
    "entropy": (penalties.Entropy(0.2), lambda w: (w * np.log(w / 0.2) - w + 0.2).sum()),
    "sum": (
        sum([2 * cd.DOptimality(MODEL, n=5), cd.Term(cp.sum_squares) / 4]) - 1,
        lambda w: -2 * slogdet(information(w))[1] + w @ w / 4 - 1,
    ),
    "worst": (
        cd.WorstCase([cd.AOptimality(MODEL, n=5), cd.AOptimality(F)]),
        lambda w: max(np.trace(covariance(w)), np.trace(bare_covariance(w))),
    ),
}


@pytest.fixture
def weights(rng):
    return rng.dirichlet(np.full(SIZE, 5))


def assert_near_differences(actual, differences):
    assert actual == pytest.approx(differences, abs=1e-5 * np.abs(differences).max())


@pytest.mark.parametrize("name", CASES)
def test_value_expression_and_derivatives_match_the_definition(name, weights):
    criterion, definition = CASES[name]
    expected = definition(weights)
    assert criterion.value(weights) == pytest.approx(expected, rel=1e-8)

    w = cp.Variable(SIZE)
    at_weights = cp.Problem(cp.Minimize(criterion.expression(w) / abs(expected)), [w == weights])
    assert at_weights.solve(cp.CLARABEL) == pytest.approx(np.sign(expected), rel=1e-5)

    assert_near_differences(criterion.gradient(weights), literal.gradient(definition, weights))
    indices = np.array([3, 1])
    hessian = criterion.hessian(weights, indices)
    if hessian is not None:
        first_row = literal.gradient(lambda v: criterion.gradient(v)[3], weights)
        assert_near_differences(hessian[0], first_row[indices])


@pytest.mark.parametrize("name", CASES)
def test_update_formulas_match_recomputation(name, weights):
    criterion, definition = CASES[name]
    cd.criteria.check(criterion, weights)
    table = cd.criteria.transfers(criterion, weights, np.arange(3), np.arange(SIZE), weights[:3] / 2)
    identity = np.eye(SIZE)
    expected = np.empty((3, SIZE))
    for source, target in np.ndindex(expected.shape):
        move = weights[source] / 2 * (identity[target] - identity[source])
        expected[source, target] = definition(weights + move)
    assert table == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_a_restriction_is_the_definition_at_the_substituted_weights(name, weights):
    criterion, definition = CASES[name]
    free = np.array([7, 2, 9])
    unit = np.array([2.0, 0.5, 3.0])
    base = weights.copy()
    base[free] /= 3
    v = 2 * base[free] / unit

    def substituted(values):
        full = base.copy()
        full[free] += unit * values
        return definition(full)

    restricted = criterion.restricted_to(free, base, unit)
    assert restricted.size == 3
    assert restricted.value(v) == pytest.approx(substituted(v), rel=1e-8)
    assert_near_differences(restricted.gradient(v), literal.gradient(substituted, v))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cd.DOptimality(F[:3]), "only 3 of the 4"),
        (lambda: cd.AOptimality(np.c_[F, F[:, 0] + F[:, 1]]), "only 4 of the 5"),
        (lambda: cd.AOptimality(F, parameters=[4]), "positions run from 0 to 3"),
        (lambda: cd.DOptimality(F, parameters=[1, 1]), "dependent"),
        (lambda: cd.PhiOptimality(F, 0), "that limit is DOptimality"),
        (lambda: cd.PhiOptimality(F, np.inf), "that limit is EOptimality"),
        (lambda: cd.AOptimality(F).value([1, 0]), "12 values"),
        (lambda: cd.AOptimality(F) + cd.AOptimality(F[:9]), "share their candidates"),
        (lambda: -2 * cd.AOptimality(F), "not convex"),
        (
            lambda: cd.DesignProblem(cd.AOptimality(F) + cd.Term(lambda w: cp.sum(cp.sqrt(w)), name="roots")),
            r"Term\(roots\) is not convex",
        ),
        (lambda: cd.Term(lambda w: w, size=3), "one scalar"),
        (lambda: cd.LinearModel(F, noise=0), "noise is 0"),
        (lambda: cd.LinearModel(F, prior_precision=-np.eye(4)), "semidefinite"),
        (lambda: cd.MMD(cd.kernels.Riesz(), cd.Uniform(0, 1), NODES), "singular"),
        (lambda: cd.DesignProblem(cd.Energy(DISTANCE, NODES), domain="free"), "conditionally positive"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cd.InputError, match=message):
        make()


def test_one_part_that_needs_a_probability_measure_makes_a_combination_need_it():
    plain = CASES["A"][0]
    assert not (plain + penalties.Ridge()).traits.probability
    for name in ("MMD", "energy"):
        criterion = CASES[name][0]
        restricted = criterion.restricted_to(np.arange(3), np.zeros(SIZE))
        for whole in (criterion, restricted, plain + criterion, cd.WorstCase([plain, criterion])):
            assert whole.traits.probability
