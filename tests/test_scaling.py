"""The methods for boxes, big tables, many sites and long paths, against the plain ones."""

import subprocess
import sys

import declared
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.criteria import squares_of
from convexdesign.fredholm._ridge import NonnegativeRidge
from convexdesign.kriging.fields import _equations as _kriging
from convexdesign.kriging.fields import _likelihood
from convexdesign.kriging.fields._box import BoxIMSE
from convexdesign.mmd import _compression
from convexdesign.search._search import Search

BOX = cd.Uniform([1990, 0], [2020, 1e-3])


@pytest.mark.parametrize("trend", [None, "constant", "quadratic"])
@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_the_imse_over_a_box_and_its_gradient(trend, nu, rng):
    field = cd.RandomField(kernels.Matern(nu, [9, 4e-4], variance=3, separable=True), trend=trend, noise=0.01)
    sites = BOX.lower + (BOX.upper - BOX.lower) * rng.permutation(150)[:18].reshape(9, 2) / 150  # On the cells' edges.
    coarse, fine = (field.imse(sites, cd.grid(count, box=BOX)) for count in (150, 300))
    assert field.imse(sites, BOX) == pytest.approx((4 * fine - coarse) / 3, rel=2e-5)
    step = 1e-6 * (BOX.upper - BOX.lower) * rng.normal(size=sites.shape)
    slope = BoxIMSE.of(field, BOX)(sites, np.full(9, 0.01), 9)[1]
    assert 2 * np.vdot(slope, step) == pytest.approx(
        field.imse(sites + step, BOX) - field.imse(sites - step, BOX), rel=1e-3
    )


@pytest.mark.parametrize("separable", [True, False])
def test_sites_in_a_box_beat_those_on_a_grid(separable):
    field, old = cd.RandomField(kernels.Matern(1.5, [9, 4e-4], separable=separable), trend="constant"), [[2000, 5e-4]]
    design = cd.kriging_design(field, BOX, 6, existing=old)
    on_grid = cd.kriging_design(field, cd.grid(9, box=BOX), 6, existing=old, effort=0.1)
    assert design.value == pytest.approx(field.imse(np.r_[design.points, old], cd.grid(200, box=BOX)), rel=1e-3)
    assert design.value < field.imse(np.r_[on_grid.points, old], BOX)
    assert ("sample" in design.criterion) != separable


def test_a_latin_hypercube_has_a_point_in_every_cell_and_a_small_mmd(rng):
    design = cd.mmd_design(None, BOX, 20, latin=True, effort=0.2)
    cells = (20 * (design.points - BOX.lower) / (BOX.upper - BOX.lower)).astype(int)
    assert (np.arange(20) == np.sort(cells, axis=0).T).all()
    shuffled = (rng.permuted(design.points, axis=0) for _ in range(200))
    assert design.value < min(cd.metrics.squared_mmd(kernels.space_filling(BOX, 20), BOX, one) for one in shuffled)


@pytest.mark.parametrize("call", [cd.mmd_design, cd.herd])
def test_a_compressed_table_gives_nearly_as_good_rows(call, rng, monkeypatch):
    table = cd.Measure(rng.normal(size=(4000, 2)) * [1e3, 1e-3], rng.random(4000))
    whole = call(None, table, 20)
    for name, value in {"_WHOLE": 1000, "_SAMPLE": 1500, "_CANDIDATES": 800}.items():
        monkeypatch.setattr(_compression, name, value)
    design = call(None, table, 20)
    exact = cd.metrics.squared_mmd(kernels.space_filling(table, 20), table, table.points[design.indices])
    assert (
        "estimated" in design.criterion and design.value == pytest.approx(exact, rel=0.2) and exact < 1.25 * whole.value
    )


def test_cells_thin_a_table_nearly_as_well_as_one_search(rng, monkeypatch):
    table, kernel = rng.normal(size=(2001, 3)), kernels.EnergyDistance()
    whole = cd.mmd_design(kernel, table, 403, effort=0.1)
    monkeypatch.setattr(_compression, "_CROWDED", 0)
    design = cd.mmd_design(kernel, table, 403)
    exact = cd.metrics.squared_mmd(kernel, table, design.points)
    assert (
        len(set(design.indices)) == 403 and design.value == pytest.approx(exact, rel=0.1) and exact < 1.15 * whole.value
    )


def literal_squared_mmd(kernel, table, design):
    error = np.bincount(design.indices, design.weights, len(table)) - 1 / len(table)
    return error @ kernel(table) @ error


@pytest.mark.parametrize("n", [120, 2700])
def test_the_estimate_from_cells_counts_their_common_error(n, rng, monkeypatch):
    monkeypatch.setattr(_compression, "_CROWDED", 0)
    monkeypatch.setattr(_compression, "_CELL", 200)
    table = rng.normal(size=(3000, 2))
    kernel = kernels.Gaussian(4)
    design = cd.mmd_design(kernel, table, n)
    assert "estimated" in design.criterion
    assert design.value == pytest.approx(literal_squared_mmd(kernel, table, design), rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (cd.mmd_design, {"weights": "optimal"}),
        (cd.herd, {"method": "minimum_norm"}),
        (cd.herd, {"method": "bayesian_quadrature"}),
    ],
)
def test_the_estimate_after_compression_is_not_fitted_to_the_sample(call, options, rng, monkeypatch):
    for name, value in {"_WHOLE": 1000, "_SAMPLE": 600, "_CANDIDATES": 300}.items():
        monkeypatch.setattr(_compression, name, value)
    table = rng.normal(size=(2000, 2))
    kernel = kernels.Gaussian(4)
    design = call(kernel, table, 20, **options)
    assert "estimated" in design.criterion
    assert design.value == pytest.approx(literal_squared_mmd(kernel, table, design), rel=0.05, abs=0)


def test_growing_by_updates_takes_the_best_site_each_time(rng):
    criterion = cd.exact.IMSE(cd.RandomField(kernels.Exponential(0.2), trend="linear"), rng.random((120, 2)))
    sites = Search.of(criterion, None, 0, None).grow(np.arange(60), 70).indices
    for k in (61, 66):
        values = {x: criterion.value([*sites[:k], x]) for x in range(120) if x not in sites[:k]}
        assert sites[k] == min(values, key=values.get)


def test_kept_factors_change_no_variance(rng, monkeypatch):
    field, (sites, at) = cd.RandomField(kernels.Exponential(0.2), trend="linear"), rng.random((2, 30, 2))
    expected = field.covariance(sites, at)
    monkeypatch.setattr(_kriging, "_MANY_SITES", 1)
    kernel = field.given(sites).kernel
    assert kernel(at[5:9]) == pytest.approx(expected[5:9, 5:9]) and kernel(at) == pytest.approx(expected)


def test_screened_starts_reach_the_same_likelihood(rng, monkeypatch):
    x, field = rng.random((150, 2)), cd.RandomField(kernels.Matern(1.5), trend="constant", noise=0.1)
    y = np.linalg.cholesky(kernels.Matern(1.5, 0.2)(x) + 0.05 * np.eye(150)) @ rng.normal(size=150)
    expected = field.fit(x, y).log_likelihood
    monkeypatch.setattr(_likelihood, "_SCREENED", 60)
    assert field.fit(x, y).log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("strength", [1e-9, 1e-5, 1.0])
def test_the_dual_path_is_the_non_negative_ridge_fit(strength):
    matrix, data = declared.blur(80, 50)
    misfit = cd.Misfit(matrix, data)
    x = cd.DesignProblem(misfit + strength * cd.penalties.Ridge(), domain="nonnegative").solve().weights
    sizes = np.linalg.svd(matrix[:, x > 0], compute_uv=False) ** 2
    expected = misfit.value(x), x @ x, (sizes / (sizes + strength)).sum()
    assert NonnegativeRidge(squares_of(misfit, 80)).at(strength) == pytest.approx(expected, rel=1e-6)


def test_refusals_of_options_import_neither_cvxpy_nor_numba():
    code = "import sys; from convexdesign.cli import main; main([]); print({'cvxpy', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def test_the_best_of_a_sample_is_not_called_the_best_in_a_box():
    design = cd.kriging_design(cd.RandomField(kernels.Exponential(0.5)), cd.Uniform(0, 1), 1, criterion="max_variance")
    assert design.indices is None and design.efficiency < 1 and design.points[0, 0] == pytest.approx(0.5, abs=0.01)


def test_a_compressed_table_keeps_its_rules(rng, monkeypatch):
    for name, value in {"_WHOLE": 1000, "_SAMPLE": 400, "_CANDIDATES": 100}.items():
        monkeypatch.setattr(_compression, name, value)
    x = rng.normal(size=3000)
    assert (x[cd.mmd_design(None, x, 5, allowed=x > 0, effort=0.1).indices] > 0).all()
    assert len(cd.mmd_design(None, x, n := int(np.ptp(x) / 0.6), min_distance=0.5, effort=0.1)) == n


def test_a_second_box_is_refused():
    with pytest.raises(cd.InputError, match="refine"):
        cd.kriging_design(cd.RandomField(kernels.Gaussian()), BOX, 3, refine=BOX)
    with pytest.raises(cd.InputError, match="other box"):
        cd.mmd_design(None, BOX, 3, latin=True, refine=BOX)


def test_a_fit_is_misled_neither_by_an_outlier_nor_by_a_stray_site(monkeypatch):
    rng, field = np.random.default_rng(0), cd.RandomField(kernels.Matern(1.5), trend="constant", noise=1)
    x = rng.random((200, 2))
    y = np.linalg.cholesky(kernels.Matern(1.5, 0.2)(x) + 0.05 * np.eye(200)) @ rng.normal(size=200)
    strayed = field.fit(np.r_[x, [[1e6, 1e6]]], np.r_[y, 0]).parameters
    assert strayed["length_scale"] == pytest.approx(field.fit(x, y).parameters["length_scale"], rel=0.1)
    y[3] = 25
    best = field.fit(x, y).log_likelihood
    monkeypatch.setattr(_likelihood, "_SCREENED", 60)
    assert field.fit(x, y).log_likelihood == pytest.approx(best, abs=1e-3)
