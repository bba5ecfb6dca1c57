"""No data are lost in silence, whatever their sites, units and number."""

import os
import subprocess
import sys

import gstools
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import convexdesign as cd
from convexdesign import kernels as k


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_a_kernel_of_low_rank_fits_all_data_by_least_squares(trend):
    x, field = np.linspace(0, 5, 10), cd.RandomField(sk.DotProduct(1.0) ** 2, trend=trend)
    y = np.sin((x - 2.5) ** 2)
    with pytest.warns(cd.DesignWarning, match="least squares"):
        assert field.predict(x, y, x + 0.1) == pytest.approx(np.polyval(np.polyfit(x, y, 2), x + 0.1))
    assert field.predict(x, x**2, [7]) == pytest.approx(49)
    assert field.update(x[:4], x[4:], [7])[0] @ y == pytest.approx(np.polyval(np.polyfit(x, y, 2), 7))


def test_nearly_equal_sites_are_averaged():
    field, sites = cd.RandomField(k.Gaussian(0.3), trend="constant"), [0, 0.5, 0.5 + 1e-12, 1]
    with pytest.warns(cd.DesignWarning, match="nearly coincide"):
        assert field.predict(sites, [0, 1, 3, 1], [0.4]) == pytest.approx(field.predict([0, 0.5, 1], [0, 2, 1], [0.4]))
    with pytest.warns(cd.DesignWarning, match="nearly coincide"):
        cd.bayesian_quadrature(field, cd.Uniform(0, 1), sites, [0, 1, 3, 1])


@pytest.mark.parametrize(
    "kernel",
    [sk.RBF(0.3) + sk.WhiteKernel(0.2), 3 * (sk.RBF(0.3) + sk.WhiteKernel(0.2)) ** 2 + sk.WhiteKernel(0.1)],
)
def test_replicates_under_a_white_kernel_match_scikit_learn(kernel, rng):
    sites, at, values = np.repeat([0, 0.3, 0.6, 1], [3, 1, 2, 4])[:, None], [[0.1], [0.6], [0.8]], rng.normal(size=10)
    process = GaussianProcessRegressor(kernel, optimizer=None).fit(sites, values)
    field, (mean, covariance) = cd.RandomField(process), process.predict(at, return_cov=True)
    assert field.predict(sites, values, at) == pytest.approx(mean)
    assert field.covariance(sites, at) == pytest.approx(covariance)
    assert field.update(sites[:5], sites[5:], at)[1] == pytest.approx(covariance)
    assert field.given(sites[:4]).covariance(sites[4:], at) == pytest.approx(covariance)
    rule = cd.bayesian_quadrature(field, at, sites, values)
    assert (rule.estimate, rule.variance) == pytest.approx((mean.mean(), covariance.mean()))
    with pytest.warns(cd.DesignWarning, match="replicate"):
        field.given(sites[:5]).variance(sites[5:], at)


def test_a_fit_uses_replicates_under_a_white_kernel(rng):
    sites = np.repeat(np.linspace(0, 1, 12), 3)[:, None]
    values, kernel = np.sin(6 * sites[:, 0]) + 0.2 * rng.normal(size=36), 1.0 * sk.RBF(0.3) + sk.WhiteKernel(0.2)
    theirs = GaussianProcessRegressor(kernel).fit(sites, values).log_marginal_likelihood_value_
    assert cd.RandomField(kernel).fit(sites, values, method="ml").log_likelihood == pytest.approx(theirs, abs=1e-5)


def test_settings_of_a_regressor_that_are_left_out_are_named(rng):
    sites, values = rng.random((8, 1)), 5 + rng.normal(size=8)
    noisy = GaussianProcessRegressor(sk.RBF(0.3), alpha=0.1, optimizer=None).fit(sites, values)
    with pytest.warns(cd.DesignWarning, match="alpha"):
        cd.RandomField(noisy)
    assert cd.RandomField(noisy, noise=0.1).predict(sites, values, [0.5]) == pytest.approx(noisy.predict([[0.5]]))
    with pytest.warns(cd.DesignWarning, match="normalize_y"):
        k.as_kernel(GaussianProcessRegressor(sk.Matern(0.3), normalize_y=True, optimizer=None).fit(sites, values))


@pytest.mark.parametrize("nugget", [0, 0.2])
def test_the_time_axis_of_a_gstools_model_tells_sites_apart(nugget, rng):
    options = {"len_scale": 300, "anis": 0.003, "geo_scale": gstools.KM_SCALE, "nugget": nugget}
    model = gstools.Exponential(latlon=True, temporal=True, **options)
    cells, values = np.array([[lon, 50, t] for t in range(3) for lon in (8, 9)], float), rng.normal(size=4)
    field, theirs = cd.RandomField(model, trend="constant"), cells[:, [1, 0, 2]].T
    mean, variance = gstools.krige.Ordinary(model, theirs[:, :4], values, exact=True)(theirs[:, 4:])
    assert field.predict(cells[:4], values, cells[4:]) == pytest.approx(mean)
    assert field.variance(cells[:4], cells[4:]) == pytest.approx(variance)
    assert cd.kriging_design(field, cells, 4, existing=cells[:2]).indices.tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize(("across", "along", "unit"), [(1e8, 1e-8, 1e-8), (1e-8, 1e3, 1e8)])
def test_a_fit_of_a_product_does_not_depend_on_units(across, along, unit, rng):
    sites, kernel = rng.random((40, 2)), k.Matern(1.5, 0.3).on([0]) * k.Exponential(0.5).on([1]) + k.Nugget(0.05)
    field, values = cd.RandomField(kernel, trend="constant"), np.linalg.cholesky(kernel(sites)) @ rng.normal(size=40)
    plain, scaled = field.fit(sites, values), field.fit((sites + 1e4) * [across, along], unit * (values + 1e6))
    assert scaled.log_likelihood + 39 * np.log(unit) == pytest.approx(plain.log_likelihood, abs=1e-5)
    assert scaled.parameters["0.1.length_scale"] / along == pytest.approx(plain.parameters["0.1.length_scale"], 1e-3)


@pytest.mark.parametrize(("unit", "origin"), [(1e-8, 0), (1e8, 0), (1, 1e8)])
def test_radii_and_numerical_gradients_do_not_depend_on_units(unit, origin, rng):
    x = np.r_[rng.integers(0, 1024, (9, 2)) / 1024, [[0, 0.5]]]
    moved, box = origin + unit * x, cd.Uniform([origin] * 2, origin + unit)
    radius = cd.metrics.covering_radius(moved, box)
    assert radius.exact
    assert radius.value / unit == pytest.approx(cd.metrics.covering_radius(x, cd.Uniform([0, 0], 1)).value)
    kernel, ones = k.Gaussian(unit), np.ones((4, 6))
    found = k.Function(kernel.matrix).gradient(moved[:4], moved[4:], ones)
    assert unit * found == pytest.approx(unit * kernel.gradient(moved[:4], moved[4:], ones), abs=1e-7)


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
        lambda field, x: cd.kriging_design(field, x[:9], 2, existing=x[9:]),
        lambda field, x: cd.kriging_design(field, x, 500_000),
        lambda field, x: cd.herd(None, cd.Uniform(0, 1), 10**12),
    ],
)
def test_what_cannot_fit_is_refused_by_name(call):
    with pytest.raises(cd.InputError, match="GB of memory"):
        call(cd.RandomField(k.Exponential(0.2)), np.linspace(0, 1, 10**6))


def test_a_damaged_cache_of_compiled_code_is_rebuilt(tmp_path):
    code = "import convexdesign as cd; assert cd.kernels.Gaussian()([0.0])[0, 0] == 1"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "check": True}
    subprocess.run([sys.executable, "-c", code], **options)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    subprocess.run([sys.executable, "-c", code], **options)
    assert index.stat().st_size


def test_rounding_at_nearly_equal_sites_is_not_blamed_on_the_kernel():
    field = cd.RandomField(k.Matern(2.5, 10), trend="linear")
    for gap in np.geomspace(1e-7, 1e-3, 40):
        assert (field.variance([0.3, 0.3 + gap], np.linspace(0, 5, 50)) >= 0).all()
