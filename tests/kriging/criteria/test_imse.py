"""The IMSE: its truncation, its gradient, its relaxations, and its formulas for smooth kernels and large designs."""

from itertools import combinations

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, kernels
from convexdesign.kriging.criteria import _growing
from convexdesign.kriging.criteria._imse import imse_and_gradient
from convexdesign.kriging.criteria._imse_state import TargetFeatures
from convexdesign.search import Search

KERNEL = kernels.Matern(1.5, 0.4)
LINEAR = cd.RandomField(KERNEL, trend="linear")


def test_the_truncated_criterion_is_the_papers(rng):
    field = cd.RandomField(KERNEL)
    target = cd.Measure(rng.random((30, 2)), rng.random(30))
    design = np.arange(5)
    sites = target.points[design]
    spectrum = field.spectrum(target, rank=8)
    loads = spectrum(sites) * spectrum.eigenvalues
    expected = spectrum.eigenvalues.sum() - np.trace(loads.T @ np.linalg.solve(KERNEL(sites), loads))

    criterion = exact.IMSE(field, target, rank=8)
    assert criterion.value(design) == pytest.approx(expected)
    assert criterion.swap_values([0, 1, 2, 3, 9])[4, 4] == pytest.approx(expected)


@pytest.mark.parametrize(("trend", "trend_size"), [(None, 0), ("linear", 3)])
@pytest.mark.parametrize("n", [3, 5, 8])
def test_the_truncated_imse_has_a_bound_of_its_own(trend, trend_size, n, rng):
    points = rng.random((10, 2))
    field = cd.RandomField(kernels.Exponential(0.3), trend=trend)
    criterion = exact.IMSE(field, points, rank=4)
    bound = criterion.bound_for(n, None, None)
    eigenvalues = field.spectrum(points, rank=4).eigenvalues
    assert bound == pytest.approx(eigenvalues[n - trend_size :].sum(), abs=1e-10)
    assert bound <= min(criterion.value(rows) for rows in combinations(range(10), n))


def test_the_efficiency_is_the_ratio_of_the_values(rng):
    criterion = exact.IMSE(cd.RandomField(KERNEL), rng.random((12, 2)))
    assert criterion.efficiency([0, 1, 2], [3, 4, 5]) == criterion.value([3, 4, 5]) / criterion.value([0, 1, 2])


def test_the_gradient_in_the_sites_matches_differences(rng):
    field = cd.RandomField(KERNEL, trend="linear", noise=0.1)
    target = cd.Measure(rng.random((8, 2)), rng.random(8))
    existing = rng.random((1, 2))
    sites = rng.random((3, 2))

    def definition(points):
        all_sites = np.vstack([existing, points])
        return literal.score("imse", KERNEL, "linear", all_sites, 0.1, target.points, target.weights)

    value, gradient = imse_and_gradient(exact.IMSE(field, target, existing=existing), sites)
    assert value == pytest.approx(definition(sites))
    assert gradient == pytest.approx(literal.gradient(definition, sites), rel=1e-5)


def test_relaxations_start_at_the_rank_and_near_the_runs_of_the_design(rng):
    points = rng.random((20, 2))
    relaxations = exact.IMSE(LINEAR, points).relaxations(6, np.arange(20), 3)
    equal_weights = np.full(20, 1 / 20)
    # The trend takes three of the six functions.
    for relaxation, (rank, runs) in zip(relaxations, [(3, 3), (3, 6), (4, 3)], strict=True):
        expected = cd.AOptimality(LINEAR.linearize(points, rank=rank), n=runs)
        assert relaxation.value(equal_weights) == pytest.approx(expected.value(equal_weights))


def test_swaps_stay_accurate_for_very_smooth_kernels():
    criterion = exact.IMSE(cd.RandomField(kernels.Gaussian(1.0)), cd.grid(15, dim=2))
    design = cd.heuristics.exchange(criterion, 20).indices
    assert criterion.value(design) < 1e-6
    others = np.setdiff1d(np.arange(225), design)[::20]
    expected = [criterion.value(np.r_[added, design[1:]]) for added in others]
    assert criterion.swap_values(design)[0, others] == pytest.approx(expected, rel=1e-2)


def test_a_sketch_keeps_the_products_of_features_of_low_rank(rng):
    matrix = rng.normal(size=(10, 200))
    sketch = TargetFeatures(matrix, total=0.0).sketch(3)
    assert sketch.shape[1] < 200
    assert sketch @ sketch.T == pytest.approx(matrix @ matrix.T)


@pytest.mark.parametrize("variance", [1e-8, 1e8])
def test_a_search_does_not_depend_on_the_unit_of_the_variance(variance):
    cells = cd.grid(7, dim=2)
    kernel = kernels.Matern(1.5, 0.3)
    plain = exact.IMSE(cd.RandomField(kernel, trend="linear"), cells)
    scaled = exact.IMSE(cd.RandomField(variance * kernel, trend="linear"), cells)
    design = [0, 9, 25, 40]
    others = [1, 17, 48]
    expected = plain.swap_values(design)[:, others]
    assert scaled.swap_values(design)[:, others] / variance == pytest.approx(expected, rel=1e-9)


def test_growing_by_updates_takes_the_best_site_each_time(rng):
    field = cd.RandomField(kernels.Exponential(0.2), trend="linear")
    criterion = exact.IMSE(field, rng.random((120, 2)))
    sites = Search.of(criterion, None, 0, None).grow(np.arange(60), 70).indices
    for size in (61, 66):
        others = np.setdiff1d(np.arange(120), sites[:size])
        values = [criterion.value([*sites[:size], added]) for added in others]
        assert sites[size] == others[np.argmin(values)]


def test_updates_of_rank_one_match_the_values_and_end_in_a_new_factorisation(rng, monkeypatch):
    monkeypatch.setattr(_growing, "_MOST_UPDATES", 3)
    criterion = exact.IMSE(LINEAR, rng.random((10, 2)), target=rng.random((7, 2)), noise=rng.random(10) / 10)
    state = _growing.GrowingState(criterion.search_state(np.arange(4)))
    for size in range(5, 9):
        design = np.arange(size)
        state = state.moved(design)
        assert isinstance(state, _growing.GrowingState) == (size <= 7)
        assert state.score == pytest.approx(criterion.value(design))
        expected = [criterion.value([*design, added]) for added in (8, 9)]
        assert state.additions(np.array([8, 9])) == pytest.approx(expected)
