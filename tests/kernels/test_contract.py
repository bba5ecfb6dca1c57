"""What every kernel promises, and the kernels and arguments that are refused."""

import pickle

import literal
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import convexdesign as cd
from convexdesign import kernels


def dot(x, y):
    return (1 + x @ y.T) ** 2


class Cauchy(kernels.Radial):
    def profile(self, r):
        return 1 / (1 + r**2)


KERNELS = [
    *(kernels.Matern(nu, 0.4, variance=2) for nu in (0.25, 0.5, 1, 1.5, 2, 2.5, 3.5, 7.3)),
    *(kernels.Matern(nu, [0.3, 0.8], separable=True) for nu in (0.5, 1, 1.5, 2.5)),
    kernels.Exponential([0.5, 0.2], rotation=30),
    kernels.Gaussian([0.5, 0.2], rotation=-70, variance=3),
    kernels.Spherical(0.7),
    kernels.Triangular(0.6, separable=True),
    kernels.InverseMultiquadric(0.3, power=1.4),
    kernels.Riesz(power=0.7, offset=0.1),
    kernels.EnergyDistance(power=1.3),
    kernels.DistanceInduced(power=0.8),
    kernels.DistanceInduced(separable=True),
    kernels.Nugget(0.3),
    kernels.Constant(2),
    kernels.Function(dot),
    Cauchy(0.4),
    kernels.Riesz(offset=0.3, separable=True),
    np.float64(2) * kernels.Gaussian(0.3) + kernels.Nugget(0.1) + 1,
    kernels.Gaussian(0.3).on([0]) * kernels.Matern(1.5).on([1]),
    kernels.Matern(1.5, 50).on_sphere(),
    kernels.Reduced(kernels.Matern(), cd.grid(5, dim=2)),
]


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: repr(kernel)[:40])
def test_every_kernel_keeps_the_contract(kernel, rng):
    x = rng.random((40, 2))
    y = rng.random((7, 2))
    coefficients = rng.normal(size=(4, 7))
    x[1] = x[0]
    kernels.check(kernel, x)

    gram = kernel(x)
    assert np.array_equal(gram, kernel(x, x.copy()))
    assert gram[0] == pytest.approx(gram[1])

    unpickled = pickle.loads(pickle.dumps(kernel))
    assert np.array_equal(unpickled(x, y), kernel(x, y))
    rebuilt = kernel.with_parameters(kernel.parameters)
    assert np.array_equal(rebuilt(x, y), kernel(x, y))

    numeric = literal.gradient(lambda points: (coefficients * kernel(points, y)).sum(), x[:4])
    assert kernel.gradient(x[:4], y, coefficients) == pytest.approx(numeric, rel=1e-5, abs=1e-6)


def test_a_separable_gradient_takes_every_other_axis_into_account(rng):
    kernel = kernels.Matern(1.5, [0.3, 0.5, 1, 2], separable=True)
    x = rng.random((3, 4))
    y = rng.random((5, 4))
    coefficients = rng.normal(size=(3, 5))
    numeric = literal.gradient(lambda points: (coefficients * kernel(points, y)).sum(), x)
    assert kernel.gradient(x, y, coefficients) == pytest.approx(numeric, abs=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kernels.Matern(1.5, -1), "length_scale is -1"),
        (lambda: kernels.Matern(0), "nu is 0"),
        (lambda: kernels.Matern(1001), "the Gaussian kernel"),
        (lambda: kernels.EnergyDistance(power=2), "below 2"),
        (lambda: kernels.Riesz(power=1, separable=True)(np.eye(2)), "below 1"),
        (lambda: kernels.Gaussian(rotation=[[1, 1], [0, 1]]), "orthonormal rows"),
        (lambda: kernels.as_kernel(kernels.Gaussian), "give a kernel such as"),
        (lambda: kernels.Gaussian([1, 2])(np.zeros((2, 3))), "for 2 axes"),
        (lambda: kernels.Spherical()(np.zeros((2, 4))), "at most 3"),
        (lambda: kernels.Triangular()(np.zeros((2, 2))), "separable=True"),
        (lambda: kernels.Gaussian().on([2])(np.zeros((2, 2))), "reads column 2"),
        (lambda: kernels.Gaussian().on_sphere()([[0, 120]]), "swapped"),
        (lambda: -1 * kernels.Gaussian(), "positive"),
        (lambda: kernels.EnergyDistance() * kernels.Gaussian(), "conditionally"),
        (lambda: kernels.Riesz(power=2)(np.eye(2)), "infinite energy"),
        (lambda: kernels.Function(lambda x, y: x)(np.ones((3, 2))), "whole"),
        (lambda: kernels.check(lambda x, y: cdist(x, y), np.arange(4)), "not positive semidefinite"),
        (lambda: kernels.Gaussian().with_parameters({"range": 1}), "no parameter 'range'"),
    ],
)
def test_bad_kernels_are_refused(make, message):
    with pytest.raises(cd.InputError, match=message):
        make()
