"""`kernels.check` finds each kind of fault."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

POINTS = np.linspace(0, 1, 9)


class WrongDiagonal(kernels.Gaussian):
    def diagonal(self, x):
        return super().diagonal(x) * (1 + 1e-6)


class WrongSlope(kernels.Gaussian):
    def profile_slope(self, r):
        return super().profile_slope(r) * 1.01


class WrongMoment(kernels.Gaussian):
    def profile_moment(self, order, t):
        return super().profile_moment(order, t) * 1.01


@pytest.mark.parametrize(
    ("kernel", "fault"),
    [
        (lambda x, y: np.exp(-((x - 2 * y.T) ** 2)), "not symmetric"),
        (lambda x, y: len(x) * (x @ y.T), "subset of the points"),
        (WrongDiagonal(), "diagonal method"),
        (WrongSlope(), "profile_slope"),
        (WrongMoment(), "profile_moment"),
        (kernels.Function(lambda x, y: np.abs(x - y.T), conditional=True), "not positive semidefinite"),
        (kernels.Riesz(), "singular"),
    ],
)
def test_a_fault_is_named(kernel, fault):
    with pytest.raises(cd.InputError, match=fault):
        kernels.check(kernel, POINTS)
