"""Kernels that give only their values have the gradients of their closed forms."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels


@pytest.mark.parametrize(
    ("length", "origin", "spread"),
    [
        (1e-6, 0, [1e-6, 1e-6]),
        (1e6, 0, [1e6, 1e6]),
        (10, 5.4e6, [30, 30]),
        (1, 0, [1e-5, 1e-5]),  # One tight cluster.
        (1, 0, [1e6, 1e6]),  # Close pairs, far apart.
    ],
)
def test_default_gradient_in_any_units(length, origin, spread, rng):
    kernel = kernels.Matern(0.5, length)
    y = origin + rng.random((5, 2)) * spread
    x = y + rng.normal(size=(5, 2)) * np.minimum(spread, length)
    coefficients = rng.normal(size=(5, 5))
    expected = kernel.gradient(x, y, coefficients)
    gradient = kernels.Function(kernel.matrix).gradient(x, y, coefficients)
    assert gradient == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_default_gradient_along_an_axis_that_barely_varies():
    kernel = kernels.Function(lambda x, y: np.exp(x @ y.T))
    x = np.array([[0.2, 0.3], [0.7, 0.1 + 0.2]])
    assert kernel.gradient(x, x, np.ones((2, 2))) == pytest.approx(np.exp(x @ x.T) @ x, rel=1e-5)


def test_default_gradient_at_the_edge_of_the_domain():
    class Roots(kernels.Kernel):
        def matrix(self, x, y):
            return np.exp(np.sqrt(x) ** 2 @ y.T)

    x = np.array([[0.0], [0.5]])
    y = np.array([[0.3], [1.0]])
    assert Roots().gradient(x, y, np.ones((2, 2))) == pytest.approx(np.exp(x @ y.T) @ y, rel=1e-5)


@pytest.mark.parametrize(
    ("profile", "slope", "powers"),
    [
        (lambda r: np.exp(-r), lambda r: -np.exp(-r), (-20, 1)),
        (lambda r: np.exp(-np.sqrt(r)), lambda r: -np.exp(-np.sqrt(r)) / (2 * np.sqrt(r)), (-7, 1)),
        (lambda r: -(r**1.5), lambda r: -1.5 * np.sqrt(r), (-6, 12)),
    ],
)
def test_default_profile_slope_at_any_distance(profile, slope, powers):
    class ProfileOnly(kernels.Radial):
        def profile(self, r):
            return profile(r)

    r = np.logspace(*powers, 30)
    assert ProfileOnly().profile_slope(r) == pytest.approx(slope(r), rel=1e-5)


@pytest.mark.parametrize(("origin", "width"), [(0, 1e-6), (0, 1e6), (5.4e6, 0.1)])
def test_refining_without_a_gradient_in_any_box(origin, width):
    goal = np.array([[0.3, 0.6], [0.8, 0.1]])

    def misfit(points):
        return (((points - origin) / width - goal) ** 2).sum()

    box = cd.Uniform([origin] * 2, [origin + width] * 2)
    design = cd.heuristics.refine(misfit, np.full((2, 2), origin + width / 2), box)
    assert (design.points - origin) / width == pytest.approx(goal, abs=1e-3)


def test_a_kernel_s_gradient_only_proposes_moves():
    class Misleading(kernels.Matern):
        def gradient(self, x, y, coefficients):
            return -super().gradient(x, y, coefficients)

    box = cd.Uniform([0, 0], [1, 1])
    kernel = Misleading(1.5, 0.3, separable=True)
    plain = cd.mmd_design(kernel, box, 5, effort=0.05, refine=False)
    refined = cd.mmd_design(kernel, box, 5, effort=0.05, refine=True)
    assert refined.value <= plain.value * (1 + 1e-12)
    potential = kernels.Potential(kernel, box)
    squared_mmd = kernel(refined.points).mean() - 2 * potential(refined.points).mean() + potential.energy
    assert refined.value == pytest.approx(squared_mmd)
