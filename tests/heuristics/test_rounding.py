from itertools import combinations, combinations_with_replacement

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


def test_apportionment_maximises_the_least_ratio(rng):
    assert sorted(cd.heuristics.apportion(np.ones(3) / 3, 10)) == [3, 3, 4]
    for n in (4, 7, 12):
        weights = rng.dirichlet(np.ones(4))
        every = (np.bincount(runs, minlength=4) for runs in combinations_with_replacement(range(4), n))
        counts = cd.heuristics.apportion(weights, n)
        assert counts.sum() == n
        assert (counts / weights).min() == pytest.approx(max((other / weights).min() for other in every))


@pytest.mark.parametrize("repeats", [True, False])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("criterion", CRITERIA, ids=repr)
def test_rounding_matches_brute_force(criterion, rule, repeats):
    (constraints, legal), choose = RULES[rule], combinations_with_replacement if repeats else combinations
    problem = cd.DesignProblem(criterion, constraints)
    design = cd.round_design(problem, problem.solve(), 5, repeats=repeats)
    every = (np.bincount(runs, minlength=7) / 5 for runs in choose(range(7), 5))
    best = min(criterion.value(weights) for weights in every if legal(weights))
    assert len(design) == 5 and legal(np.bincount(design.indices, minlength=7) / 5)
    assert repeats or len(set(design.indices)) == 5
    assert design.value == pytest.approx(best, rel=1e-6)
    assert design.lower_bound <= best + 1e-9 and 0 < design.efficiency <= 1


def test_as_many_runs_as_parameters_are_full_rank_and_fewer_are_refused(rng):
    for _ in range(5):
        regressors = rng.integers(-1, 2, (60, 10))
        problem = cd.DesignProblem(cd.DOptimality(regressors))
        solution = problem.solve()
        assert np.linalg.matrix_rank(regressors[cd.round_design(problem, solution, 10, effort=0.05).indices]) == 10
    with pytest.raises(cd.InputError, match="too few runs"):
        cd.round_design(problem, solution, 9)


def test_other_constraints_are_kept_or_refused():
    other = cd.AOptimality(F)
    for constraints, legal in [
        (lambda w: [other.expression(w) <= 8.25], lambda w: other.value(w) <= 8.25),
        (lambda w: [cp.norm1(w - 1 / 7) <= 0.5], lambda w: np.abs(w - 1 / 7).sum() <= 0.5),
    ]:
        problem = cd.DesignProblem(cd.DOptimality(F), constraints)
        assert legal(np.bincount(cd.round_design(problem, problem.solve(), 12).indices, minlength=7) / 12)
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [w[0] == 0.25])
    with pytest.raises(cd.InfeasibleError, match="10 whole runs"):
        cd.round_design(problem, problem.solve(), 10)
