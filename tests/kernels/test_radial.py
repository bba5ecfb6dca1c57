"""The radial kernels against their printed formulas."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from convexdesign import kernels


@pytest.mark.parametrize("nu", [0.25, 0.5, 1, 1.5, 2, 2.5, 3.5, 4.5, 9.1])
def test_matern_is_its_bessel_definition(nu):
    u = np.geomspace(1e-3, 500, 60)
    expected = 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u)
    kernel = kernels.Matern(nu, np.sqrt(2 * nu))
    assert kernel([0], u)[0] == pytest.approx(expected, rel=1e-12, abs=0)
    assert kernel([0]) == pytest.approx(1)


def test_very_smooth_matern_nears_the_gaussian():
    r = np.linspace(0, 4, 30)
    assert kernels.Matern(900)([0], r) == pytest.approx(kernels.Gaussian()([0], r), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "options", "profile"),
    [
        (kernels.Exponential, {}, lambda r: np.exp(-r)),
        (kernels.Gaussian, {}, lambda r: np.exp(-(r**2) / 2)),
        (kernels.Spherical, {}, lambda r: np.where(r < 1, 1 - 1.5 * r + r**3 / 2, 0)),
        (kernels.Triangular, {}, lambda r: np.where(r < 1, 1 - r, 0)),
        (kernels.InverseMultiquadric, {"power": 3}, lambda r: (1 + r**2) ** -1.5),
        (kernels.EnergyDistance, {}, lambda r: -r),
        (kernels.EnergyDistance, {"power": 1.5}, lambda r: -(r**1.5)),
        (kernels.Riesz, {"power": 2, "offset": 0.1}, lambda r: (r + 0.1) ** -2),
        (kernels.Logarithmic, {}, lambda r: -np.log(r)),
    ],
)
def test_profiles_and_their_slopes_are_the_documented_ones(kind, options, profile):
    kernel = kind(2, variance=3, **options)
    r = np.array([0.1, 0.6, 1.7])
    assert kernel([1], 1 + 2 * r)[0] == pytest.approx(3 * profile(r))
    slope = (profile(r + 1e-6) - profile(r - 1e-6)) / 2e-6
    assert kernel.profile_slope(r) == pytest.approx(slope)


def test_the_distance_induced_kernel_is_its_formula():
    x = [[3, 4]]
    y = [[0, -5]]
    assert kernels.DistanceInduced(power=0.5)(x, y) == pytest.approx(2 * 5**0.5 - 90**0.25)
    # On a half line it is twice the covariance of Brownian motion, 2 min(x, y).
    assert kernels.DistanceInduced(separable=True)(x, [[1, 6]]) == pytest.approx(2 * 8)


@pytest.mark.parametrize("dim", [1, 2, 5, 10])
def test_the_compiled_loop_matches_numpy(dim, rng):
    x = rng.random((70, dim))
    y = rng.random((1100, dim))
    expected = np.exp(-cdist(x, y, "sqeuclidean") / 0.08)
    assert np.abs(kernels.Gaussian(0.2)(x, y) / expected - 1).max() < 1e-13

    gaps = np.abs(x[:, None] - y) / 0.3
    for nu in (0.5, 1.5, 2.5, 3.5):
        kernel = kernels.Matern(nu, 0.3, separable=True)
        expected = kernel.profile(gaps).prod(axis=2)
        assert np.abs(kernel(x, y) / expected - 1).max() < 1e-13
        assert kernel(x[:1], x[:1] + 1e200)[0, 0] == 0


@pytest.mark.parametrize("nu", [0.8, 2.5])
def test_each_axis_has_its_own_length(nu, rng):
    lengths = np.array([0.3, 1, 2])
    x = rng.random((6, 3))
    y = rng.random((4, 3))
    kernel = kernels.Matern(nu, lengths)
    assert kernel(x, y) == pytest.approx(kernel.profile(cdist(x / lengths, y / lengths)))


def test_rotation_is_anticlockwise_and_shifts_change_nothing():
    kernel = kernels.Exponential([10, 1], rotation=30)
    along_first_axis = [[np.sqrt(3), 1.0]]
    assert kernel([[0, 0]], along_first_axis)[0, 0] == pytest.approx(np.exp(-0.2))
    points = np.array([[0, 0], [1, 2], [3, 1.0]])
    shifted = points + np.array([5e5, 5e6])
    assert np.array_equal(kernel(shifted), kernel(points))


def test_a_separable_logarithm_is_infinite_and_not_nan():
    assert kernels.Logarithmic(separable=True)([[0, 0]], [[0, 1]]) == np.inf
