"""No data are lost in silence, whatever their sites, units and number."""

import os
import subprocess
import sys

import gstools
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel

import convexdesign as cd
from convexdesign import kernels


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_a_kernel_of_low_rank_fits_all_data_by_least_squares(trend):
    field = cd.RandomField(DotProduct(1.0) ** 2, trend=trend)
    x = np.linspace(0, 5, 10)
    y = np.sin((x - 2.5) ** 2)
    parabola = np.polyfit(x, y, 2)
    with pytest.warns(cd.DesignWarning, match="least squares"):
        assert field.predict(x, y, x + 0.1) == pytest.approx(np.polyval(parabola, x + 0.1))
    assert field.predict(x, x**2, [7]) == pytest.approx(49)
    weights, _ = field.update(x[:4], x[4:], [7])
    assert weights @ y == pytest.approx(np.polyval(parabola, 7))


def test_nearly_equal_sites_are_averaged():
    field = cd.RandomField(kernels.Gaussian(0.3), trend="constant")
    sites = [0, 0.5, 0.5 + 1e-12, 1]
    values = [0, 1, 3, 1]
    from_their_mean = field.predict([0, 0.5, 1], [0, 2, 1], [0.4])
    with pytest.warns(cd.DesignWarning, match="nearly coincide"):
        assert field.predict(sites, values, [0.4]) == pytest.approx(from_their_mean)
    with pytest.warns(cd.DesignWarning, match="nearly coincide"):
        cd.bayesian_quadrature(field, cd.Uniform(0, 1), sites, values)


def test_rounding_at_nearly_equal_sites_is_not_blamed_on_the_kernel():
    field = cd.RandomField(kernels.Matern(2.5, 10), trend="linear")
    for gap in np.geomspace(1e-7, 1e-3, 40):
        variances = field.variance([0.3, 0.3 + gap], np.linspace(0, 5, 50))
        assert (variances >= 0).all()


@pytest.mark.parametrize(
    "kernel",
    [RBF(0.3) + WhiteKernel(0.2), 3 * (RBF(0.3) + WhiteKernel(0.2)) ** 2 + WhiteKernel(0.1)],
)
def test_replicates_under_a_white_kernel_match_scikit_learn(kernel, rng):
    sites = np.repeat([0, 0.3, 0.6, 1], [3, 1, 2, 4])[:, None]
    at = [[0.1], [0.6], [0.8]]
    values = rng.normal(size=10)
    process = GaussianProcessRegressor(kernel, optimizer=None).fit(sites, values)
    mean, covariance = process.predict(at, return_cov=True)

    field = cd.RandomField(process)
    assert field.predict(sites, values, at) == pytest.approx(mean)
    assert field.covariance(sites, at) == pytest.approx(covariance)
    assert field.update(sites[:5], sites[5:], at)[1] == pytest.approx(covariance)
    assert field.given(sites[:4]).covariance(sites[4:], at) == pytest.approx(covariance)

    rule = cd.bayesian_quadrature(field, at, sites, values)
    assert rule.estimate == pytest.approx(mean.mean())
    assert rule.variance == pytest.approx(covariance.mean())

    # This split separates the two replicates at 0.6.
    with pytest.warns(cd.DesignWarning, match="replicate"):
        field.given(sites[:5]).variance(sites[5:], at)


def test_a_fit_uses_replicates_under_a_white_kernel(rng):
    sites = np.repeat(np.linspace(0, 1, 12), 3)[:, None]
    values = np.sin(6 * sites[:, 0]) + 0.2 * rng.normal(size=36)
    kernel = 1.0 * RBF(0.3) + WhiteKernel(0.2)
    expected = GaussianProcessRegressor(kernel).fit(sites, values).log_marginal_likelihood_value_
    fit = cd.RandomField(kernel).fit(sites, values, method="ml")
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)


def test_settings_of_a_regressor_that_are_left_out_are_named(rng):
    sites = rng.random((8, 1))
    values = 5 + rng.normal(size=8)
    noisy = GaussianProcessRegressor(RBF(0.3), alpha=0.1, optimizer=None).fit(sites, values)
    with pytest.warns(cd.DesignWarning, match="alpha"):
        cd.RandomField(noisy)
    assert cd.RandomField(noisy, noise=0.1).predict(sites, values, [0.5]) == pytest.approx(noisy.predict([[0.5]]))

    normalized = GaussianProcessRegressor(Matern(0.3), normalize_y=True, optimizer=None).fit(sites, values)
    with pytest.warns(cd.DesignWarning, match="normalize_y"):
        kernels.as_kernel(normalized)


@pytest.mark.parametrize("nugget", [0, 0.2])
def test_the_time_axis_of_a_gstools_model_tells_sites_apart(nugget, rng):
    model = gstools.Exponential(
        latlon=True, temporal=True, len_scale=300, anis=0.003, geo_scale=gstools.KM_SCALE, nugget=nugget
    )
    # Two places at three times, as longitude, latitude and time. GSTools wants the latitude first.
    cells = np.array([[8, 50, 0], [9, 50, 0], [8, 50, 1], [9, 50, 1], [8, 50, 2], [9, 50, 2]], float)
    positions = cells[:, [1, 0, 2]].T
    values = rng.normal(size=4)
    mean, variance = gstools.krige.Ordinary(model, positions[:, :4], values, exact=True)(positions[:, 4:])

    field = cd.RandomField(model, trend="constant")
    assert field.predict(cells[:4], values, cells[4:]) == pytest.approx(mean)
    assert field.variance(cells[:4], cells[4:]) == pytest.approx(variance)
    assert cd.kriging_design(field, cells, 4, existing=cells[:2]).indices.tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize(("unit", "origin"), [(1e-8, 0), (1e8, 0), (1, 1e8)])
def test_radii_and_numerical_gradients_do_not_depend_on_units(unit, origin, rng):
    points = np.r_[rng.integers(0, 1024, (9, 2)) / 1024, [[0, 0.5]]]
    moved = origin + unit * points

    expected = cd.metrics.covering_radius(points, cd.Uniform([0, 0], 1))
    radius = cd.metrics.covering_radius(moved, cd.Uniform([origin, origin], origin + unit))
    assert radius.exact
    assert radius.value / unit == pytest.approx(expected.value)

    kernel = kernels.Gaussian(unit)
    coefficients = np.ones((4, 6))
    exact = kernel.gradient(moved[:4], moved[4:], coefficients)
    numerical = kernels.Function(kernel.matrix).gradient(moved[:4], moved[4:], coefficients)
    assert unit * numerical == pytest.approx(unit * exact, abs=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda field, x: field.predict(x, x, x[:5]),
        lambda field, x: field.covariance(x[:5], x),
        lambda field, x: field.update(x[:5], x[5:9], x),
        lambda field, x: field.given(x),
        lambda field, x: field.information(x),
        lambda field, x: field.spectrum(x, rank=500_000),
        lambda field, x: field.kernel(x),
        lambda field, x: cd.bayesian_quadrature(field, cd.Uniform(0, 1), x),
        lambda field, x: cd.kriging_design(field, x[:9], 2, existing=x[9:], criterion="gv"),
        lambda field, x: cd.kriging_design(field, x, 500_000),
        lambda field, x: cd.herd(None, cd.Uniform(0, 1), 10**12),
    ],
)
def test_what_cannot_fit_is_refused_by_name(call):
    field = cd.RandomField(kernels.Exponential(0.2))
    with pytest.raises(cd.InputError, match="GB of memory"):
        call(field, np.linspace(0, 1, 10**6))


@pytest.mark.slow
def test_a_damaged_cache_of_compiled_code_is_rebuilt(tmp_path):
    command = [sys.executable, "-c", "import convexdesign as cd; assert cd.kernels.Gaussian()([0.0])[0, 0] == 1"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(command, env=environment, check=True)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    subprocess.run(command, env=environment, check=True)
    assert index.stat().st_size
