import pickle

import literal
import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

import convexdesign as cd
from convexdesign import kernels as k


def dot(x, y):
    return (1 + x @ y.T) ** 2


class Cauchy(k.Radial):
    def profile(self, r):
        return 1 / (1 + r**2)


KERNELS = [
    *(k.Matern(nu, 0.4, variance=2) for nu in (0.25, 0.5, 1, 1.5, 2, 2.5, 3.5, 7.3)),
    *(k.Matern(nu, [0.3, 0.8], separable=True) for nu in (0.5, 1, 1.5, 2.5)),
    k.Exponential([0.5, 0.2], rotation=30),
    k.Gaussian([0.5, 0.2], rotation=-70, variance=3),
    k.Spherical(0.7),
    k.Triangular(0.6, separable=True),
    k.InverseMultiquadric(0.3, power=1.4),
    k.Riesz(power=0.7, offset=0.1),
    k.EnergyDistance(power=1.3),
    k.DistanceInduced(power=0.8),
    k.DistanceInduced(separable=True),
    k.Nugget(0.3),
    k.Constant(2),
    k.Function(dot),
    Cauchy(0.4),
    np.float64(2) * k.Gaussian(0.3) + k.Nugget(0.1) + 1,
    k.Gaussian(0.3).on([0]) * k.Matern(1.5).on([1]),
    k.Matern(1.5, 50).on_sphere(),
    k.Reduced(k.Matern(), cd.grid(5, dim=2)),
]


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: repr(kernel)[:40])
def test_every_kernel_keeps_the_contract(kernel, rng):
    x, y, coefficients = rng.random((40, 2)), rng.random((7, 2)), rng.normal(size=(4, 7))
    x[1] = x[0]
    k.check(kernel, x)
    assert np.array_equal(kernel(x), kernel(x, x.copy()))
    assert kernel(x)[0] == pytest.approx(kernel(x)[1])
    assert np.array_equal(pickle.loads(pickle.dumps(kernel))(x, y), kernel(x, y))
    assert np.array_equal(kernel.with_parameters(kernel.parameters)(x, y), kernel(x, y))
    numeric = literal.gradient(lambda p: (coefficients * kernel(p, y)).sum(), x[:4])
    assert kernel.gradient(x[:4], y, coefficients) == pytest.approx(numeric, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("nu", [0.25, 0.5, 1, 1.5, 2, 2.5, 3.5, 4.5, 9.1])
def test_matern_is_its_bessel_definition(nu):
    u = np.geomspace(1e-3, 500, 60)
    expected = 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u)
    assert k.Matern(nu, np.sqrt(2 * nu))([0], u)[0] == pytest.approx(expected, rel=1e-12, abs=0)


def test_very_smooth_matern_nears_the_gaussian():
    r = np.linspace(0, 4, 30)
    assert k.Matern(900)([0], r) == pytest.approx(k.Gaussian()([0], r), abs=1e-3)


@pytest.mark.parametrize("dim", [1, 2, 5, 10])
def test_the_compiled_loop_matches_numpy(dim, rng):
    x, y = rng.random((70, dim)), rng.random((1100, dim))
    assert np.abs(k.Gaussian(0.2)(x, y) / np.exp(-cdist(x, y, "sqeuclidean") / 0.08) - 1).max() < 1e-13
    for nu in (0.5, 1.5, 2.5, 3.5):
        kernel = k.Matern(nu, 0.3, separable=True)
        assert np.abs(kernel(x, y) / kernel.profile(np.abs(x[:, None] - y) / 0.3).prod(axis=2) - 1).max() < 1e-13
        assert kernel(x[:1], x[:1] + 1e200)[0, 0] == 0


def test_rotation_is_anticlockwise_and_shifts_change_nothing():
    kernel, along = k.Exponential([10, 1], rotation=30), np.array([[np.sqrt(3), 1.0]])
    assert kernel([[0, 0]], along)[0, 0] == pytest.approx(np.exp(-0.2))
    points = np.array([[0, 0], [1, 2], [3, 1.0]])
    assert np.array_equal(kernel(points + np.array([5e5, 5e6])), kernel(points))


def test_the_sphere_has_no_seam_and_stays_valid(rng):
    kernel = (k.Gaussian(20_000) + k.Nugget(0.5)).on_sphere()
    places = [[179.9, 0], [-179.9, 0], [0, 90], [120, 90], [5, -90], [180, 10], [-180, 10]]
    gram = kernel(places)
    assert k.Exponential(1).on_sphere()(places)[0, 1] == pytest.approx(np.exp(-22.239), rel=1e-3)
    assert gram[2, 3] == gram[5, 6] == 1.5
    k.check(kernel, np.vstack([places, rng.uniform([-180, -90], [180, 90], (200, 2))]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: k.Matern(1.5, -1), "length_scale is -1"),
        (lambda: k.Matern(0), "nu is 0"),
        (lambda: k.Gaussian([1, 2])(np.zeros((2, 3))), "for 2 axes"),
        (lambda: k.Spherical()(np.zeros((2, 4))), "at most 3"),
        (lambda: k.Triangular()(np.zeros((2, 2))), "separable=True"),
        (lambda: k.Gaussian().on([2])(np.zeros((2, 2))), "reads column 2"),
        (lambda: k.Gaussian().on_sphere()([[0, 120]]), "swapped"),
        (lambda: -1 * k.Gaussian(), "positive"),
        (lambda: k.EnergyDistance() * k.Gaussian(), "conditionally"),
        (lambda: k.Riesz(power=2)(np.eye(2)), "infinite energy"),
        (lambda: k.Function(lambda x, y: x)(np.ones((3, 2))), "whole"),
        (lambda: k.check(lambda x, y: cdist(x, y), np.arange(4)), "not positive semidefinite"),
        (lambda: k.Gaussian().with_parameters({"range": 1}), "no parameter 'range'"),
    ],
)
def test_bad_kernels_are_refused(make, message):
    with pytest.raises(cd.InputError, match=message):
        make()
