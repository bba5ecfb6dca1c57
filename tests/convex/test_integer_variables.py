"""Whole runs as integer variables of a design problem, which SCIP solves, against enumeration."""

from itertools import combinations_with_replacement

import cvxpy as cp
import limits
import numpy as np
import pytest

import convexdesign as cd


def all_counts(size, n):
    """The numbers of runs at each candidate, for every design of n runs."""
    return [np.bincount(runs, minlength=size) for runs in combinations_with_replacement(range(size), n)]


def solve_within_budget(criterion, cost, budget, n):
    """What SCIP finds for n runs within a budget, and the best value of all such designs."""
    affordable = [counts for counts in all_counts(len(cost), n) if cost @ counts <= budget]
    best = min(criterion.value(counts / n) for counts in affordable)
    runs = cp.Variable(len(cost), integer=True)
    problem = cd.DesignProblem(criterion, lambda w: [n * w == runs, cost @ runs <= budget])
    return problem.solve(time_limit=30), best


def c_optimality(regressors):
    return cd.COptimality(regressors, [1, 1, 0])


@pytest.mark.parametrize("kind", [cd.AOptimality, cd.DOptimality, cd.IOptimality, c_optimality], ids=list("ADIc"))
def test_scip_takes_integer_variables(kind):
    criterion = kind(np.vander(np.linspace(-1, 1, 7), 3))
    best = min(criterion.value(counts / 7) for counts in all_counts(7, 7))
    runs = cp.Variable(7, integer=True)
    solution = cd.DesignProblem(criterion, lambda w: [7 * w == runs]).solve()
    assert solution.solver == "SCIP"
    assert solution.value == pytest.approx(best)
    assert 0 <= solution.gap < 1e-3
    assert 7 * solution.weights == pytest.approx(np.round(runs.value), abs=1e-9)


@pytest.mark.parametrize("seed", [22, 36, 39])
def test_scip_has_a_bounded_relaxation_of_the_determinant(seed):
    rng = np.random.default_rng(seed)
    criterion = cd.DOptimality(rng.normal(size=(6, 2)).round(1))
    cost = rng.integers(1, 6, 6)
    solution, best = solve_within_budget(criterion, cost, round(4 * cost.mean()), 4)
    assert solution.value == pytest.approx(best)
    assert solution.gap < 1e-3


@pytest.mark.parametrize("seed", [45, 100, 122])
def test_scip_does_not_dwell_on_singular_designs(seed):
    rng = np.random.default_rng(seed)
    width = rng.integers(1, 5)
    size = rng.integers(width + 2, 9)
    n = width + rng.integers(0, 4)
    criterion = cd.AOptimality(rng.normal(size=(size, width)).round(1))
    cost = rng.integers(1, 6, size)
    solution, best = solve_within_budget(criterion, cost, round(n * cost.mean()), n)
    assert solution.value == pytest.approx(best)
    # Without a ceiling, each takes over 100,000.
    assert solution.iterations < 30_000


@pytest.mark.parametrize(("slope", "ceilings"), [(0.03, (1e2, 1e4)), (0.01, (1e2,))])
def test_scip_finds_an_optimum_above_a_ceiling(slope, ceilings, monkeypatch):
    """The budget allows only nearly parallel rows, which are over 100 times worse than the others."""
    monkeypatch.setattr(limits.SCIP_CEILINGS, ceilings)
    criterion = cd.AOptimality(np.array([[1, slope], [1, -slope], [0, 1]]))
    solution, best = solve_within_budget(criterion, np.array([1, 1, 9]), 3, 3)
    assert solution.value == pytest.approx(best)
