"""Bounds and proofs, against enumeration and known optima."""

import itertools

import cvxpy as cp
import limits
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.search.bounds import _branching

MEUSE = cd.RandomField(kernels.Spherical(897, variance=0.59) + kernels.Nugget(0.05), trend="constant")


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("existing", [0, 4])
def test_virtual_noise_is_exact_at_designs_and_bounds_them(trend, existing, rng):
    field = cd.RandomField(kernels.Exponential(0.4, variance=1e4), trend=trend, noise=300)
    x, options = rng.random((9, 2)), {"target": rng.random((14, 2)), "existing": rng.random((existing, 2))}
    relaxed, exact = cd.VirtualNoiseIMSE(field, x, n=4, **options), cd.exact.IMSE(field, x, **options)
    designs = [list(one) for one in itertools.combinations(range(9), 4) if 0 in one]
    values = [exact.value(one) for one in designs]
    assert [relaxed.value(np.bincount(one, minlength=9) / 4) for one in designs] == pytest.approx(values, rel=1e-9)
    cd.criteria.check(relaxed)
    problem = cd.DesignProblem(relaxed, lambda w: [w <= 1 / 4, w[0] == 1 / 4])
    solution = problem.solve()
    assert solution.value == pytest.approx(problem.solve("CLARABEL", polish=False).value, rel=1e-5)
    design = cd.round_design(problem, solution, 4, gap=1e-7)
    assert solution.value <= design.lower_bound <= design.value == pytest.approx(min(values))


def test_meuse_bounds_and_a_proof(meuse):
    stations, cells = meuse.sites[:, :2], meuse.cells[:, :2]
    for candidates, n, least in [(stations[::5], 8, 0.94), (stations, 50, 0.96)]:
        assert cd.kriging_design(MEUSE, candidates, n, target=cells, effort=0.3).efficiency >= least
    proved = cd.kriging_design(MEUSE, cells[::30], 10, target=cells, existing=stations, gap=1e-6, effort=0.01)
    assert proved.value == pytest.approx(0.165325, abs=1e-6)
    assert proved.value - proved.lower_bound <= 1e-6 * proved.value


def test_the_bound_on_many_candidates_uses_leading_directions_only(rng):
    field, x = cd.RandomField(kernels.Exponential(0.2) + kernels.Nugget(0.2), trend="constant"), rng.random((950, 2))
    design, exact = cd.kriging_design(field, x, 6, effort=0.05), cd.exact.IMSE(field, x)
    assert exact.bound_for(6, None, None) < design.lower_bound < design.value
    below = exact.minorant(np.zeros(0, int), np.arange(950), 6)
    for sites in [design.indices, *(rng.permutation(950)[:6] for _ in range(20))]:
        assert below.value(np.bincount(sites, minlength=950)) <= exact.value(sites)


def test_a_budget_and_a_spacing_raise_the_bound(rng):
    x = rng.random((60, 2))
    field = cd.RandomField(kernels.Exponential(0.2) + kernels.Nugget(0.2))
    options = {"target": 0.3 * rng.random((40, 2)), "effort": 0.1}
    plain = cd.kriging_design(field, x, 5, **options)
    for rules in ({"cost": 1 / (0.1 + x.sum(axis=1)), "budget": 4.5}, {"min_distance": 0.35}):
        assert cd.kriging_design(field, x, 5, **options, **rules).lower_bound > plain.value


@pytest.fixture
def regression():
    problem = cd.DesignProblem(cd.DOptimality(np.random.default_rng(0).normal(size=(50, 5))))
    return problem, problem.solve(), -13.0453858 + 5 * np.log(8)


def test_a_regression_is_proved_whatever_the_memory_or_the_workers(regression, monkeypatch):
    problem, solution, best = regression
    monkeypatch.setattr(_branching, "_NODES", 2)
    for memory, jobs in [(1e9, 2), (0, 1)]:
        monkeypatch.setattr(_branching, "MEMORY", memory)
        design = cd.round_design(problem, solution, 8, repeats=False, gap=1e-6, effort=0.01, n_jobs=jobs)
        assert (design.value, design.lower_bound) == pytest.approx((best, best), abs=1.1e-6)


def test_a_stopped_proof_keeps_a_valid_bound(regression):
    problem, solution, best = regression
    design = cd.round_design(problem, solution, 8, repeats=False, gap=1e-6, time_limit=0)
    assert design.stopped_early and design.lower_bound < best <= design.value + 1e-7


def test_what_cannot_be_proved_is_refused(regression):
    problem = cd.DesignProblem(regression[0].objective, lambda w: [cp.norm(w) <= 0.5])
    with pytest.raises(cd.InputError, match="linear"):
        cd.round_design(problem, problem.solve(), 8, gap=0.01)
    with pytest.raises(cd.InputError, match="minorant"):
        cd.kriging_design(MEUSE, np.arange(30.0), 5, criterion=sum, gap=0.01)


@pytest.mark.parametrize(
    "kind", [cd.AOptimality, cd.DOptimality, cd.IOptimality, lambda F: cd.COptimality(F, [1, 1, 0])], ids=list("ADIc")
)
def test_scip_takes_integer_variables(kind):
    criterion, runs = kind(np.vander(np.linspace(-1, 1, 7), 3)), cp.Variable(7, integer=True)
    every = itertools.combinations_with_replacement(range(7), 7)
    best = min(criterion.value(np.bincount(one, minlength=7) / 7) for one in every)
    solution = cd.DesignProblem(criterion, lambda w: [7 * w == runs]).solve()
    assert (solution.solver, solution.value) == ("SCIP", pytest.approx(best))
    assert 0 <= solution.gap < 1e-3 and 7 * solution.weights == pytest.approx(np.round(runs.value), abs=1e-9)


def _whole_runs(criterion, cost, budget, n):
    """What SCIP finds for n runs within a budget, and the best value of all such designs."""
    size = len(cost)
    every = itertools.combinations_with_replacement(range(size), n)
    designs = [np.bincount(one, minlength=size) for one in every]
    best = min(criterion.value(counts / n) for counts in designs if cost @ counts <= budget)
    runs = cp.Variable(size, integer=True)
    problem = cd.DesignProblem(criterion, lambda w: [n * w == runs, cost @ runs <= budget])
    return problem.solve(time_limit=30), best


@pytest.mark.parametrize("seed", [22, 36, 39])
def test_scip_has_a_bounded_relaxation_of_the_determinant(seed):
    rng = np.random.default_rng(seed)
    criterion = cd.DOptimality(rng.normal(size=(6, 2)).round(1))
    cost = rng.integers(1, 6, 6)
    solution, best = _whole_runs(criterion, cost, round(4 * cost.mean()), 4)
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
    solution, best = _whole_runs(criterion, cost, round(n * cost.mean()), n)
    assert solution.value == pytest.approx(best)
    assert solution.iterations < 30_000  # Without a ceiling, each takes over 100,000.


@pytest.mark.parametrize(("slope", "ceilings"), [(0.03, (1e2, 1e4)), (0.01, (1e2,))])
def test_scip_finds_an_optimum_above_a_ceiling(slope, ceilings, monkeypatch):
    """The budget allows only nearly parallel rows, which are over 100 times worse than the others."""
    monkeypatch.setattr(limits.SCIP_CEILINGS, ceilings)
    criterion = cd.AOptimality(np.array([[1, slope], [1, -slope], [0, 1]]))
    solution, best = _whole_runs(criterion, np.array([1, 1, 9]), 3, 3)
    assert solution.value == pytest.approx(best)
