"""`round_design` on convex problems with awkward constraints, further variables or several responses."""

import itertools
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import penalties

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3)


def rounded(problem, n, **options):
    return cd.round_design(problem, problem.solve(), n, **options)


def test_round_design_keeps_a_budget_with_one_prohibitive_cost():
    cost = 2 + X
    cost[5] = 1e9
    design = rounded(cd.DesignProblem(cd.DOptimality(F), lambda w: [12 * cost @ w <= 18]), 12)
    assert cost[design.indices].sum() <= 18 + 1e-9


def test_round_design_keeps_the_domain_of_a_constraint():
    # It says w[3] >= 0.25, although the formula also holds for w[3] < 0.2.
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.inv_pos(w[3] - 0.2) <= 20])
    assert (rounded(problem, 12).indices == 3).sum() >= 3


@pytest.mark.parametrize(("size", "n"), [(4, 4), pytest.param(21, 7, marks=pytest.mark.slow)])
def test_round_design_minimises_over_further_variables(size, n):
    criterion = cd.AOptimality(np.vander(np.linspace(-1, 1, size), 3))
    level = cp.Variable()
    problem = cd.DesignProblem(cd.Term(lambda w: level, size=size), lambda w: [criterion.expression(w) <= level])
    design = rounded(problem, n)
    shares = np.bincount(design.indices, minlength=size) / n
    assert design.value == pytest.approx(criterion.value(shares), abs=1e-4)


def test_a_balanced_design_is_a_graeco_latin_square():
    runs = np.array(list(itertools.product(range(4), repeat=4)))
    indicators = np.hstack([runs[:, [factor]] == np.arange(4) for factor in range(4)]).astype(float)
    # Each factor's first level is the baseline.
    regressors = np.c_[np.ones(256), indicators[:, np.arange(16) % 4 > 0]]
    problem = cd.DesignProblem(cd.DOptimality(regressors), lambda w: [indicators.T @ w == 1 / 4])
    # A Graeco-Latin square has the information matrix of the full factorial.
    best = -np.linalg.slogdet(regressors.T @ regressors / 256)[1]
    assert rounded(problem, 16).value <= best + 1e-6


def test_g_optimal_screening():
    regressors = np.c_[np.ones(128), list(itertools.product([-1, 1], repeat=7))]
    design = rounded(cd.DesignProblem(cd.GOptimality(regressors)), 8)
    assert design.value <= 8 + 1e-6, "a Hadamard matrix gives 8"


def test_a_ridge_in_a_swap_table_builds_no_square_matrix(rng):
    problem = cd.DesignProblem(cd.DOptimality(rng.normal(size=(4000, 3))) + 0.1 * penalties.Ridge())
    solution = problem.solve()
    tracemalloc.start()
    cd.round_design(problem, solution, 6, effort=0.05)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 4


@pytest.mark.parametrize(("mean", "radius"), [(0.1, 0.35), (0, 12**-0.5)])
def test_rounding_under_an_equality_and_a_cone(mean, radius):
    problem = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.norm(w) <= radius, X @ w == mean])
    runs = rounded(problem, 12, effort=0.2).indices
    assert X[runs].mean() == pytest.approx(mean)
    assert np.linalg.norm(np.bincount(runs)) <= 12 * radius + 1e-9


def variances(information, rows):
    """For each candidate, the sum of the variances of its predicted responses."""
    return np.einsum("ira,ab,irb->i", rows, np.linalg.inv(information), rows)


@pytest.mark.parametrize(
    ("kind", "literal"),
    [
        (cd.AOptimality, lambda information, rows: np.trace(np.linalg.inv(information))),
        (cd.DOptimality, lambda information, rows: -np.linalg.slogdet(information)[1]),
        (cd.EOptimality, lambda information, rows: -np.linalg.eigvalsh(information)[0]),
        (cd.GOptimality, lambda information, rows: variances(information, rows).max()),
        (cd.IOptimality, lambda information, rows: variances(information, rows).mean()),
    ],
)
def test_rounding_with_several_observations_finds_the_best_runs(kind, literal, rng):
    rows = rng.normal(size=(7, 2, 2))
    informations = np.einsum("ira,irb->iab", rows, rows)
    designs = itertools.combinations_with_replacement(range(7), 3)
    best = min(literal(informations[list(runs)].mean(axis=0), rows) for runs in designs)

    design = rounded(cd.DesignProblem(kind(rows)), 3)
    assert design.value == pytest.approx(best)
    assert design.lower_bound <= best + 1e-9
