import gstools
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import convexdesign as cd


@pytest.mark.parametrize(
    "kernel",
    [
        2 * sk.RBF([0.3, 0.6]) + sk.WhiteKernel(0.1),
        sk.Matern(0.4, nu=0.8) * sk.RationalQuadratic() + sk.DotProduct() + sk.WhiteKernel(0.2),
        (sk.Matern(nu=np.inf) + sk.WhiteKernel(0.3)) ** 2,
    ],
)
def test_kriging_matches_scikit_learn_with_its_white_noise(kernel, rng):
    sites, at, values = rng.random((15, 2)), rng.random((9, 2)), rng.normal(size=15)
    process = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(sites, values)
    mean, deviation = process.predict(at, return_std=True)
    for source in (process, process.kernel_):
        field = cd.RandomField(source)
        assert field.predict(sites, values, at) == pytest.approx(mean)
        assert field.variance(sites, at) == pytest.approx(deviation**2)


@pytest.mark.parametrize(
    "model",
    [
        gstools.Spherical(dim=2, var=2, len_scale=[30, 12], angles=0.5, nugget=0.3),
        gstools.Matern(dim=2, len_scale=9, nu=1.3),
        gstools.Exponential(latlon=True, len_scale=900, geo_scale=gstools.KM_SCALE, nugget=0.1),
    ],
)
def test_kriging_matches_gstools(model, rng):
    sites, at, values = 40 * rng.random((15, 2)), 40 * rng.random((9, 2)), rng.normal(size=15)
    theirs = slice(None, None, -1 if model.latlon else 1)
    mean, variance = gstools.krige.Ordinary(model, sites.T[theirs], values, exact=True)(at.T[theirs])
    field = cd.RandomField(model, trend="constant")
    assert field.predict(sites, values, at) == pytest.approx(mean)
    assert field.variance(sites, at) == pytest.approx(variance)
