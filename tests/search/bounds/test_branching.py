"""Bounds and proofs, against enumeration and known optima."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.search.bounds import _branching

MEUSE = cd.RandomField(kernels.Spherical(897, variance=0.59) + kernels.Nugget(0.05), trend="constant")

# The least value of eight distinct runs in the `regression` problem.
BEST_OF_EIGHT = -13.0453858 + 5 * np.log(8)


@pytest.fixture
def regression():
    return cd.DesignProblem(cd.DOptimality(np.random.default_rng(0).normal(size=(50, 5))))


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("existing_count", [0, 4])
def test_virtual_noise_is_exact_at_designs_and_bounds_them(trend, existing_count, rng):
    field = cd.RandomField(kernels.Exponential(0.4, variance=1e4), trend=trend, noise=300)
    candidates = rng.random((9, 2))
    target = rng.random((14, 2))
    existing = rng.random((existing_count, 2))
    relaxed = cd.VirtualNoiseIMSE(field, candidates, n=4, target=target, existing=existing)
    imse = cd.exact.IMSE(field, candidates, target=target, existing=existing)

    designs = [list(design) for design in combinations(range(9), 4) if 0 in design]
    values = [imse.value(design) for design in designs]
    relaxed_values = [relaxed.value(np.bincount(design, minlength=9) / 4) for design in designs]
    assert relaxed_values == pytest.approx(values, rel=1e-9)
    cd.criteria.check(relaxed)

    problem = cd.DesignProblem(relaxed, lambda w: [w <= 1 / 4, w[0] == 1 / 4])
    solution = problem.solve()
    assert solution.value == pytest.approx(problem.solve("CLARABEL", polish=False).value, rel=1e-5)
    design = cd.round_design(problem, solution, 4, gap=1e-7)
    assert solution.value <= design.lower_bound <= design.value
    assert design.value == pytest.approx(min(values))


def test_meuse_bounds_and_a_proof(meuse):
    stations = meuse.sites[:, :2]
    cells = meuse.cells[:, :2]
    for candidates, n, least_efficiency in [(stations[::5], 8, 0.94), (stations, 50, 0.96)]:
        design = cd.kriging_design(MEUSE, candidates, n, target=cells, effort=0.3)
        assert design.efficiency >= least_efficiency

    proved = cd.kriging_design(MEUSE, cells[::30], 10, target=cells, existing=stations, gap=1e-6, effort=0.01)
    assert proved.value == pytest.approx(0.165325, abs=1e-6)
    assert proved.value - proved.lower_bound <= 1e-6 * proved.value


def test_the_bound_on_many_candidates_uses_leading_directions_only(rng):
    field = cd.RandomField(kernels.Exponential(0.2) + kernels.Nugget(0.2), trend="constant")
    candidates = rng.random((950, 2))
    design = cd.kriging_design(field, candidates, 6, effort=0.05)
    imse = cd.exact.IMSE(field, candidates)
    assert imse.bound_for(6, None, None) < design.lower_bound < design.value

    minorant = imse.minorant(np.zeros(0, int), np.arange(950), 6)
    random_designs = [rng.permutation(950)[:6] for _ in range(20)]
    for sites in [design.indices, *random_designs]:
        assert minorant.value(np.bincount(sites, minlength=950)) <= imse.value(sites)


def test_a_budget_and_a_spacing_raise_the_bound(rng):
    candidates = rng.random((60, 2))
    target = 0.3 * rng.random((40, 2))
    field = cd.RandomField(kernels.Exponential(0.2) + kernels.Nugget(0.2))
    unruled = cd.kriging_design(field, candidates, 5, target=target, effort=0.1)

    # Sites are dearest in the corner that holds the target.
    cost = 1 / (0.1 + candidates.sum(axis=1))
    for rules in ({"cost": cost, "budget": 4.5}, {"min_distance": 0.35}):
        ruled = cd.kriging_design(field, candidates, 5, target=target, effort=0.1, **rules)
        assert ruled.lower_bound > unruled.value


def test_a_regression_is_proved_whatever_the_memory_or_the_workers(regression, monkeypatch):
    solution = regression.solve()
    monkeypatch.setattr(_branching, "_MOST_NODES_PER_TASK", 2)
    for memory, jobs in [(1e9, 2), (0, 1)]:
        monkeypatch.setattr(_branching, "_MOST_OPEN_BYTES", memory)
        design = cd.round_design(regression, solution, 8, repeats=False, gap=1e-6, effort=0.01, n_jobs=jobs)
        assert design.value == pytest.approx(BEST_OF_EIGHT, abs=1.1e-6)
        assert design.lower_bound == pytest.approx(BEST_OF_EIGHT, abs=1.1e-6)


def test_a_stopped_proof_keeps_a_valid_bound(regression):
    design = cd.round_design(regression, regression.solve(), 8, repeats=False, gap=1e-6, time_limit=0)
    assert design.stopped_early
    assert design.lower_bound < BEST_OF_EIGHT <= design.value + 1e-7


def test_what_cannot_be_proved_is_refused(regression):
    fine = cp.Variable()
    problem = cd.DesignProblem(regression.objective + cd.Term(lambda w: fine), lambda w: [w[0] <= fine])
    with pytest.raises(cd.InputError, match="gradient"):
        cd.round_design(problem, problem.solve(), 8, gap=0.01)
    with pytest.raises(cd.InputError, match="minorant"):
        cd.kriging_design(MEUSE, np.arange(30.0), 5, criterion=sum, gap=0.01)
