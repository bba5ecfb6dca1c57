"""The methods for boxes and for many sites, against the plain ones."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kriging.fields import BoxIMSE, _equations, _likelihood

# Its axes have very different origins and units.
BOX = cd.Uniform([1990, 0], [2020, 1e-3])


def simulated_data(count, rng):
    """Sites, and noisy values there of a Matern field."""
    sites = rng.random((count, 2))
    covariance = kernels.Matern(1.5, 0.2)(sites) + 0.05 * np.eye(count)
    return sites, np.linalg.cholesky(covariance) @ rng.normal(size=count)


@pytest.mark.parametrize("trend", [None, "constant", "quadratic"])
@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_the_imse_over_a_box_and_its_gradient(trend, nu, rng):
    field = cd.RandomField(kernels.Matern(nu, [9, 4e-4], variance=3, separable=True), trend=trend, noise=0.01)
    widths = BOX.upper - BOX.lower
    # With the sites on the edges of the cells, the midpoint rule converges regularly and can be extrapolated.
    edges = rng.permutation(150)[:18].reshape(9, 2)
    sites = BOX.lower + widths * edges / 150
    coarse = field.imse(sites, cd.grid(150, box=BOX))
    fine = field.imse(sites, cd.grid(300, box=BOX))
    assert field.imse(sites, BOX) == pytest.approx((4 * fine - coarse) / 3, rel=2e-5)

    step = 1e-6 * widths * rng.normal(size=sites.shape)
    _, gradient = BoxIMSE.of(field, BOX)(sites, np.full(9, 0.01), 9)
    difference = field.imse(sites + step, BOX) - field.imse(sites - step, BOX)
    assert 2 * np.vdot(gradient, step) == pytest.approx(difference, rel=1e-3)


def test_kept_factors_change_no_variance(rng, monkeypatch):
    field = cd.RandomField(kernels.Exponential(0.2), trend="linear")
    sites, at = rng.random((2, 30, 2))
    expected = field.covariance(sites, at)
    monkeypatch.setattr(_equations, "_MANY_SITES", 1)
    kernel = field.given(sites).kernel
    assert kernel(at[5:9]) == pytest.approx(expected[5:9, 5:9])
    assert kernel(at) == pytest.approx(expected)


def test_screened_starts_reach_the_same_likelihood(rng, monkeypatch):
    field = cd.RandomField(kernels.Matern(1.5), trend="constant", noise=0.1)
    sites, values = simulated_data(150, rng)
    expected = field.fit(sites, values).log_likelihood
    monkeypatch.setattr(_likelihood, "_SCREENED", 60)
    assert field.fit(sites, values).log_likelihood == pytest.approx(expected, abs=1e-6)


def test_a_fit_is_misled_neither_by_an_outlier_nor_by_a_stray_site(monkeypatch):
    field = cd.RandomField(kernels.Matern(1.5), trend="constant", noise=1)
    sites, values = simulated_data(200, np.random.default_rng(0))
    plain = field.fit(sites, values)
    with_stray_site = field.fit(np.r_[sites, [[1e6, 1e6]]], np.r_[values, 0])
    assert with_stray_site.parameters["length_scale"] == pytest.approx(plain.parameters["length_scale"], rel=0.1)

    values[3] = 25
    expected = field.fit(sites, values).log_likelihood
    monkeypatch.setattr(_likelihood, "_SCREENED", 60)
    assert field.fit(sites, values).log_likelihood == pytest.approx(expected, abs=1e-3)
