"""A compiled expression agrees with CVXPY's value, with differences of that, and with recomputed tables."""

import pickle

import cvxpy as cp
import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.criteria import Weighted, criterion_of

SIZE = 6
RNG = np.random.default_rng(1)
F = RNG.normal(size=(SIZE, 3))
A = RNG.normal(size=(4, SIZE))
POINTS = RNG.random((SIZE, 2))
D = cd.DOptimality(cd.LinearModel(F, points=POINTS))
TRACE = cd.AOptimality(F)
GUESSES = [cd.DOptimality(RNG.normal(size=(SIZE, 2))) for _ in range(9)]


def grid(w):
    return cp.reshape(w, (2, 3), order="F")


def indefinite(w):
    return F.T @ cp.diag(w - 0.15) @ F


def shifted(w):
    """Positive definite, but with terms that are not semidefinite, so that it is no information matrix."""
    return indefinite(w) + 3 * np.eye(3)


FUNCTIONS = {
    "tail": lambda w: cp.sum_largest(cp.hstack([guess.expression(w) for guess in GUESSES]) - np.arange(9) / 9, 2.5),
    "nested": lambda w: cp.exp(D.expression(w) / 3) + cp.square(TRACE.expression(w)) + A[0] @ w,
    "shifted criterion": lambda w: cp.maximum(D.expression(2 * w + 0.1), -5),
    "criterion of a map": lambda w: D.expression(np.abs(A.T @ A) @ w),
    "entrywise": lambda w: cp.sum(cp.logistic(A @ w) + cp.huber(A @ w, 0.1)) + cp.sum(cp.inv_pos(w) - cp.entr(w)),
    "roots": lambda w: cp.sum(cp.power(w, 1.5) - cp.sqrt(w) - cp.log1p(w) + cp.xexp(w)),
    "two arguments": lambda w: cp.sum(cp.kl_div(w[:3], w[3:]) + cp.rel_entr(w[:3], 0.3)),
    "broadcast": lambda w: cp.sum(cp.maximum(grid(w), w[0] / 2 + 0.05, 0.16)),
    "axes": lambda w: cp.max(grid(w), axis=0) @ [1, 2, 3] + cp.sum(cp.norm(grid(w), 2, axis=1)) - cp.min(grid(w)),
    "norms": lambda w: cp.norm1(A @ w) + cp.norm_inf(A @ w) + cp.pnorm(A @ w, 3) - cp.pnorm(w, 0.5),
    "soft maximum": lambda w: cp.log_sum_exp(grid(w), axis=1) @ [1, 2],
    "means": lambda w: -cp.geo_mean(w, [1, 2, 3, 4, 5, 6]) - cp.geo_mean(w[:3], [1, 0, 2]) - cp.harmonic_mean(w),
    "squares": lambda w: cp.sum_squares(A @ w - 1) + cp.quad_over_lin(A @ w, w[0]) + cp.quad_form(w, A.T @ A),
    "linear maps": lambda w: cp.norm(cp.vstack([cp.cumsum(w), w[::-1], np.ones(SIZE)]) @ F, "fro") + cp.tv(w),
    "diagonal": lambda w: cp.trace(F.T @ (cp.diag(w) @ F)) + cp.norm1(cp.upper_tri(indefinite(w))),
    "spectral": lambda w: cp.lambda_max(indefinite(w)) + cp.lambda_sum_largest(indefinite(w), 2),
    "singular values": lambda w: cp.sigma_max(grid(w)) + cp.normNuc(grid(w)),
    "inverses": lambda w: cp.tr_inv(shifted(w)) - cp.log_det(shifted(w)) + cp.matrix_frac(w[:3], shifted(w)),
    "no rule": lambda w: cp.dotsort(w, [1, 2, 4]),
}


def by_cvxpy(function, weights):
    w = cp.Variable(SIZE, nonneg=True)
    w.value = weights
    return float(function(w).value)


def compiled(function):
    return cd.Term(function, size=SIZE).restricted_to(np.arange(SIZE), np.zeros(SIZE))


def recomputed(value, weights, sources, amounts):
    identity = np.eye(SIZE)
    table = np.empty((len(sources), SIZE))
    for row, target in np.ndindex(table.shape):
        table[row, target] = value(weights - amounts[row] * identity[sources[row]] + amounts[row] * identity[target])
    return table


@pytest.fixture
def weights(rng):
    return rng.dirichlet(np.full(SIZE, 10))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_value_gradient_and_table(name, weights):
    criterion = compiled(FUNCTIONS[name])
    assert criterion.value(weights) == pytest.approx(by_cvxpy(FUNCTIONS[name], weights), rel=1e-10)
    assert criterion.gradient(weights) == pytest.approx(literal.gradient(criterion.value, weights), rel=1e-4, abs=1e-6)

    sources = np.array([4, 1])
    amounts = weights[sources] * [0.5, 0.2]
    table = criterion.transfer_values(weights, sources, np.arange(SIZE), amounts)
    assert table == pytest.approx(recomputed(criterion.value, weights, sources, amounts), rel=1e-9)


@pytest.mark.parametrize("name", ["nested", "squares", "norms"])
def test_a_restriction_keeps_the_contract(name, weights):
    free = np.array([5, 0, 2])
    restricted = cd.Term(FUNCTIONS[name]).restricted_to(free, weights, 0.5)
    v = np.array([0.1, 0.2, 0.3])
    full = weights.copy()
    full[free] += 0.5 * v
    assert restricted.value(v) == pytest.approx(by_cvxpy(FUNCTIONS[name], full))
    cd.criteria.check(restricted, v)


@pytest.mark.parametrize(
    "function",
    [
        lambda w: -cp.log(w[0]) + cp.inv_pos(w[1] - 0.1),
        lambda w: -cp.sqrt(0.6 - w[1] - w[2]),
        lambda w: cp.exp(D.expression(w)),
        lambda w: cp.matrix_frac(w[3] * F[0] + F[0], F.T @ cp.diag(w) @ F),
    ],
)
def test_tables_are_infinite_outside_the_domain_and_finite_on_its_edge(function):
    weights = np.array([0.4, 0.2, 0.4, 0, 0, 0])
    sources = np.arange(3)
    table = compiled(function).transfer_values(weights, sources, np.arange(SIZE), weights[sources])
    expected = recomputed(cd.Term(function).value, weights, sources, weights[sources])
    assert np.isinf(expected).any()
    assert table == pytest.approx(expected, abs=1e-7)


def test_a_costly_formula_gives_only_small_tables():
    weights = np.full(1000, 1e-3)
    entropy = cd.Term(lambda w: -cp.sum(cp.entr(w))).restricted_to(np.arange(1000), np.zeros(1000))
    assert entropy.transfer_values(weights, np.arange(10), np.arange(1000), weights[:10]) is None
    table = entropy.transfer_values(weights, np.arange(1), np.arange(2), weights[:1])
    assert table[0] == pytest.approx([-np.log(1000), -np.log(1000) + 2e-3 * np.log(2)])


def test_a_positive_combination_is_a_plain_sum(weights):
    criterion = compiled(lambda w: cp.sum(cp.hstack([D.expression(w), 3 * TRACE.expression(w), 4])) / 2)
    assert type(criterion) is Weighted
    assert criterion.terms == [(0.5, D), (1.5, TRACE)]
    assert criterion.constant == 2
    assert compiled(D.expression) is D


@pytest.mark.parametrize(
    ("function", "decreasing"),
    [
        (FUNCTIONS["tail"], True),
        (lambda w: cp.exp(D.expression(w)) - cp.min(w), True),
        (lambda w: cp.exp(D.expression(w)) + w[0], False),
        (lambda w: cp.max(cp.hstack([D.expression(w), w[0]])), False),
        (lambda w: cp.exp(cd.penalties.Ridge().expression(w)), False),
        (lambda w: cp.abs(1 - w[0]), False),
        (lambda w: -cp.log(w[0] - 0.5), False),
    ],
)
def test_only_what_the_rules_show_is_called_decreasing(function, decreasing):
    assert compiled(function).traits.decreasing == decreasing


def test_traits_and_seeds_come_from_the_criteria_inside():
    criterion = compiled(lambda w: cp.exp(D.expression(w)))
    assert criterion.traits.points.tolist() == POINTS.tolist()
    assert criterion.traits.conic_entries == D.traits.conic_entries
    assert sorted(criterion.seed_candidates()) == sorted(D.seed_candidates())
    assert repr(criterion) == "Term(<lambda>)"


def test_parameters_are_fixed_at_their_present_values(weights):
    price = cp.Parameter(nonneg=True)
    with pytest.raises(cd.InputError, match="has no value"):
        compiled(lambda w: price * cp.max(w))
    price.value = 2
    criterion = compiled(lambda w: price * cp.max(w))
    price.value = 3
    assert criterion.value(weights) == pytest.approx(2 * weights.max())
    assert criterion.expression(weights).value == pytest.approx(2 * weights.max())


def test_a_term_with_further_variables_is_not_compiled(weights):
    criterion = compiled(lambda w: cp.sum_squares(w - cp.Variable()))
    assert criterion.transfer_values(weights, np.arange(1), np.arange(2), weights[:1]) is None
    assert criterion.value(weights) == pytest.approx(SIZE * weights.var(), rel=1e-6)


def test_the_criterion_of_an_expression(weights):
    w = cp.Variable(SIZE, nonneg=True)
    criterion = criterion_of(cp.norm(A @ w) + D.expression(w) - 1, w)
    expected = np.linalg.norm(A @ weights) + D.value(weights) - 1
    assert criterion.value(weights) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(criterion)).value(weights) == pytest.approx(expected)
    for unfit in (cp.norm(w) - cp.Variable(), -cp.norm(w), cp.abs(w), cp.norm(1j * w)):
        assert criterion_of(unfit, w) is None
