"""The IMSE over a box in closed form, against integrals of the kriging variance."""

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kriging.fields import BoxIMSE

BOX = cd.Uniform([1, -2], [2, 1])
KERNEL = kernels.Gaussian([0.4, 0.9], variance=3.0)
TRENDS = [None, "constant", "linear", "quadratic"]


def sites_in_the_box(rng):
    return BOX.lower + (BOX.upper - BOX.lower) * rng.random((8, 2))


@pytest.mark.parametrize("trend", TRENDS)
def test_the_value_is_the_mean_kriging_variance(trend, rng):
    sites = sites_in_the_box(rng)
    nodes, weights = np.polynomial.legendre.leggauss(18)
    unit_points = (np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) + 1) / 2
    points = BOX.lower + (BOX.upper - BOX.lower) * unit_points
    _, covariance = literal.kriging(KERNEL, trend, sites, points, 0.05)
    expected = np.outer(weights, weights).ravel() @ covariance.diagonal() / 4

    value, _ = BoxIMSE.of(cd.RandomField(KERNEL, trend=trend), BOX)(sites, np.full(8, 0.05))
    assert value == pytest.approx(expected, rel=1e-9)
    assert cd.RandomField(KERNEL, trend=trend, noise=0.05).imse(sites, BOX) == value


@pytest.mark.parametrize("trend", TRENDS)
def test_the_gradient_is_that_of_the_value(trend, rng):
    sites = sites_in_the_box(rng)
    noise = np.full(8, 0.05)
    form = BoxIMSE.of(cd.RandomField(KERNEL, trend=trend), BOX)

    def value_at(moving_sites):
        return form(np.vstack([moving_sites, sites[3:]]), noise)[0]

    _, gradient = form(sites, noise, 3)
    assert gradient == pytest.approx(literal.gradient(value_at, sites[:3]), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("length", [0.5, 0.002])
def test_a_kink_and_a_short_kernel_are_integrated_exactly(length):
    """From one site s, the variance is 1 - exp(-2 |x - s| / length)."""
    explained = length / 2 * (2 - np.exp(-2 * 0.37 / length) - np.exp(-2 * 0.63 / length))
    imse = cd.RandomField(kernels.Exponential(length)).imse([0.37], cd.Uniform(0, 1))
    assert 1 - imse == pytest.approx(explained, rel=1e-10)


def test_a_value_that_rounding_would_spoil_is_infinite():
    form = BoxIMSE.of(cd.RandomField(kernels.Gaussian(1.0)), cd.Uniform(0, 1))
    value, _ = form(np.linspace(0, 1, 7)[:, None], np.zeros(7))
    assert value == np.inf


@pytest.mark.parametrize(
    ("sites", "rate", "expected"), [([0, 0.3, 1], 1, 0.1889260676), ([0, 0.2, 0.5, 1], 3, 0.3502638078)]
)
def test_ornstein_uhlenbeck_imse(sites, rate, expected):
    field = cd.RandomField(kernels.Exponential(1 / rate), trend="constant")
    assert field.imse(sites, cd.grid(100_000)) == pytest.approx(expected, abs=1e-9)
    assert field.imse(sites, cd.Uniform(0, 1)) == pytest.approx(expected, abs=1e-9)
