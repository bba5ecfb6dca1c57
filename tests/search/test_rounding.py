"""From optimal weights to whole runs."""

from itertools import combinations, combinations_with_replacement, product

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd

X = np.linspace(-1, 1, 7)
F = np.vander(X, 3, increasing=True)
CRITERIA = [
    cd.AOptimality(F),
    cd.DOptimality(F),
    cd.EOptimality(F),
    cd.GOptimality(F),
    cd.COptimality(F, [0, 1, 0]),
]
# The constraints of a problem, and the same as a test of given weights.
RULES = {
    "none": (None, lambda w: True),
    "budget": (
        lambda w: [(X + 1) @ w <= 0.8, w <= 0.45],
        lambda w: (X + 1) @ w <= 0.8 + 1e-9 and w.max() <= 0.45,
    ),
    "quota": (
        lambda w: [cp.sum(w[4:]) == 0.4, w[1] >= 0.1],
        lambda w: np.isclose(w[4:].sum(), 0.4) and w[1] >= 0.1,
    ),
}


def weights_of(runs, size):
    return np.bincount(runs, minlength=size) / len(runs)


def quadratic_in(levels, factors):
    """The regressors of the full quadratic model on a grid."""
    x = np.array(list(product(np.linspace(-1, 1, levels), repeat=factors)))
    first, second = np.triu_indices(factors)
    return np.c_[np.ones(len(x)), x, x[:, first] * x[:, second]]


def test_apportionment_maximises_the_least_ratio(rng):
    assert sorted(cd.heuristics.apportion(np.ones(3) / 3, 10)) == [3, 3, 4]
    for n in (4, 7, 12):
        weights = rng.dirichlet(np.ones(4))
        least_ratios = []
        for runs in combinations_with_replacement(range(4), n):
            least_ratios.append((np.bincount(runs, minlength=4) / weights).min())
        counts = cd.heuristics.apportion(weights, n)
        assert counts.sum() == n
        assert (counts / weights).min() == pytest.approx(max(least_ratios))


@pytest.mark.parametrize("repeats", [True, False])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("criterion", CRITERIA, ids=repr)
def test_rounding_matches_brute_force(criterion, rule, repeats):
    constraints, is_legal = RULES[rule]
    choose = combinations_with_replacement if repeats else combinations
    all_weights = [weights_of(runs, 7) for runs in choose(range(7), 5)]
    best = min(criterion.value(weights) for weights in all_weights if is_legal(weights))

    problem = cd.DesignProblem(criterion, constraints)
    design = cd.round_design(problem, problem.solve(), 5, repeats=repeats)
    assert len(design) == 5
    assert is_legal(weights_of(design.indices, 7))
    if not repeats:
        assert len(set(design.indices)) == 5
    assert design.value == pytest.approx(best, rel=1e-6)
    assert design.lower_bound <= best + 1e-9
    assert 0 < design.efficiency <= 1


def test_as_many_runs_as_parameters_are_full_rank_and_fewer_are_refused(rng):
    for _ in range(5):
        regressors = rng.integers(-1, 2, (60, 10))
        problem = cd.DesignProblem(cd.DOptimality(regressors))
        solution = problem.solve()
        design = cd.round_design(problem, solution, 10, effort=0.05)
        assert np.linalg.matrix_rank(regressors[design.indices]) == 10
    with pytest.raises(cd.InputError, match="too few runs"):
        cd.round_design(problem, solution, 9)


def test_other_constraints_are_kept_or_refused():
    other = cd.AOptimality(F)
    for constraints, is_legal in [
        (lambda w: [other.expression(w) <= 8.25], lambda w: other.value(w) <= 8.25),
        (lambda w: [cp.norm1(w - 1 / 7) <= 0.5], lambda w: np.abs(w - 1 / 7).sum() <= 0.5),
    ]:
        problem = cd.DesignProblem(cd.DOptimality(F), constraints)
        design = cd.round_design(problem, problem.solve(), 12)
        assert is_legal(np.bincount(design.indices, minlength=7) / 12)

    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [w[0] == 0.25])
    with pytest.raises(cd.InfeasibleError, match="10 whole runs"):
        cd.round_design(problem, problem.solve(), 10)


def fedorov_exchange(rows, design):
    """Make the swap that raises the determinant most, until none does. Returns -log det of the mean information."""
    while True:
        inverse = np.linalg.inv(rows[design].T @ rows[design] + 1e-7 * np.eye(rows.shape[1]))
        hat = rows @ inverse @ rows.T
        ratios = np.outer(1 - hat.diagonal()[design], 1 + hat.diagonal()) + hat[design] ** 2
        if ratios.max() < 1 + 1e-7:
            return -np.linalg.slogdet(rows[design].T @ rows[design] / len(design))[1]
        position, candidate = np.unravel_index(ratios.argmax(), ratios.shape)
        design[position] = candidate


@pytest.mark.parametrize("n", [20, 24])
def test_runs_are_as_good_as_restarted_fedorov_exchange(n, rng):
    rows = quadratic_in(3, 4)
    starts = rng.integers(len(rows), size=(30, n))
    best = min(fedorov_exchange(rows, start) for start in starts)
    problem = cd.DesignProblem(cd.DOptimality(rows))
    assert cd.round_design(problem, problem.solve(), n).value <= best + 1e-9


def test_one_contrast_gets_a_singular_design():
    rows = quadratic_in(5, 3)
    problem = cd.DesignProblem(cd.COptimality(rows, np.eye(10)[1]), lambda w: [(2 + rows[:, 1]) @ w <= 1.62])
    design = cd.round_design(problem, problem.solve(), 20)
    # The budget allows 14 runs at -1 and 6 at 1, whose slope has this variance.
    assert design.value == pytest.approx(20 * (1 / 14 + 1 / 6) / 4, rel=1e-3)


def test_a_prior_weighed_against_another_number_of_runs_is_pointed_out():
    rows = np.vander(np.linspace(-1, 1, 21), 3)
    model = cd.LinearModel(rows).after(rows[[0] * 4 + [20] * 4])
    problem = cd.DesignProblem(2 * cd.DOptimality(model))
    with pytest.warns(cd.DesignWarning, match="n=10") as caught:
        cd.round_design(problem, problem.solve(), 10)
    assert caught[0].filename == __file__

    problem = cd.DesignProblem(cd.DOptimality(model, n=10))
    assert cd.round_design(problem, problem.solve(), 10).value == pytest.approx(-np.log(4 * 6**3))


def test_a_criterion_without_update_formulas_gets_a_short_search():
    inner = cd.AOptimality(np.vander(np.linspace(-1, 1, 21), 3))

    class Counted(cd.Criterion):
        size = 21
        calls = 0

        def expression(self, w):
            return inner.expression(w)

        def value(self, weights):
            Counted.calls += 1
            return inner.value(weights)

    problem = cd.DesignProblem(Counted())
    assert cd.round_design(problem, problem.solve(), 8).value == pytest.approx(8)
    # Sixty tables of swaps.
    assert Counted.calls < 60 * 8 * 21


def test_no_candidate_outside_the_shortlist_improves_a_design(rng):
    directions = rng.normal(size=(40_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rows = np.c_[np.ones(len(directions)), directions]
    problem = cd.DesignProblem(cd.DOptimality(rows))
    chosen = rows[cd.round_design(problem, problem.solve(), 5, effort=0.2).indices]

    # The factor on the determinant for every swap, by Fedorov's formula.
    inverse = np.linalg.inv(chosen.T @ chosen)
    entering_variances = np.einsum("ia,ab,ib->i", rows, inverse, rows)
    leaving_variances = np.einsum("ia,ab,ib->i", chosen, inverse, chosen)
    ratios = np.outer(1 - leaving_variances, 1 + entering_variances) + (chosen @ inverse @ rows.T) ** 2
    assert ratios.max() <= 1 + 1e-7
