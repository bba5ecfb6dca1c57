"""Kriging with the kernel of another library gives that library's results."""

import gstools
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import convexdesign as cd


def test_a_nugget_on_the_sphere_is_shared_only_at_the_same_time():
    model = gstools.Exponential(latlon=True, temporal=True, var=2, nugget=0.5)
    # The same place a moment later, and the same place under another longitude.
    others = [[10, 50, 1e-9], [370, 50, 0]]
    assert cd.kernels.as_kernel(model)([[10, 50, 0]], others)[0] == pytest.approx([2, 2.5])


def test_replicates_do_not_share_white_noise():
    theirs = (sk.RBF() + sk.WhiteKernel(0.3)) ** 2
    kernel = cd.kernels.as_kernel(theirs)
    sites = np.array([[0.0], [1.0], [0.0]])
    gram = kernel(sites)
    white = cd.kernels.white_part(kernel)
    assert white.diagonal(sites) == pytest.approx(1.3**2 - 1)
    assert cd.kernels.unshare(gram, white, sites).tolist() == [0, 2]
    assert gram == pytest.approx(theirs(sites))
    assert cd.kernels.white_part(cd.kernels.Gaussian() + cd.kernels.Nugget()) is None


@pytest.mark.parametrize(
    "kernel",
    [
        2 * sk.RBF([0.3, 0.6]) + sk.WhiteKernel(0.1),
        sk.Matern(0.4, nu=0.8) * sk.RationalQuadratic() + sk.DotProduct() + sk.WhiteKernel(0.2),
        (sk.Matern(nu=np.inf) + sk.WhiteKernel(0.3)) ** 2,
    ],
)
def test_kriging_matches_scikit_learn_with_its_white_noise(kernel, rng):
    sites = rng.random((15, 2))
    at = rng.random((9, 2))
    values = rng.normal(size=15)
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
    sites = 40 * rng.random((15, 2))
    at = 40 * rng.random((9, 2))
    values = rng.normal(size=15)
    # GSTools has latitude first.
    columns = [1, 0] if model.latlon else [0, 1]
    kriging = gstools.krige.Ordinary(model, sites.T[columns], values, exact=True)
    mean, variance = kriging(at.T[columns])
    field = cd.RandomField(model, trend="constant")
    assert field.predict(sites, values, at) == pytest.approx(mean)
    assert field.variance(sites, at) == pytest.approx(variance)
