"""What the MMD says about a design's projections and its covering radius, each against its definition."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import convexdesign as cd
from convexdesign import kernels

SQUARE = cd.Uniform([0, 0], 1)


def test_a_product_of_one_plus_kernels_sums_the_discrepancies_of_all_projections(rng):
    points = rng.random((7, 3))
    sides = np.array([1, 2, 3.0])
    lengths = np.array([0.2, 0.5, 1])
    box = cd.Uniform(np.zeros(3), sides)
    factors = [(1 + kernels.Matern(1.5, length)).on([axis]) for axis, length in enumerate(lengths)]
    kernel = 2 * math.prod(factors)
    assert kernels.Potential(kernel, box).exact

    total = 0.0
    for size in (1, 2, 3):
        for subset in combinations(range(3), size):
            axes = list(subset)
            projected_kernel = kernels.Matern(1.5, lengths[axes], separable=True)
            projected_box = cd.Uniform(np.zeros(size), sides[axes])
            total += cd.metrics.squared_mmd(projected_kernel, projected_box, points[:, axes])
    assert cd.metrics.squared_mmd(kernel, box, points) == pytest.approx(2 * total)


@pytest.mark.parametrize(
    "kernel",
    [
        kernels.Gaussian(0.15, variance=3),
        kernels.Triangular(0.4, separable=True),
        kernels.Exponential([0.2, 0.3], separable=True),
    ],
)
def test_the_mmd_bounds_the_covering_radius(kernel, rng):
    probes = cd.grid(41, dim=2).points
    cells = cd.grid(40, dim=2).points
    assert 1 / 80 <= cd.metrics.covering_bound(kernel, SQUARE, cells) < 1
    for share in (0.1, 0.5, 0.9):
        points = cells[rng.random(1600) < share]
        radius = cdist(probes, points, "chebyshev").min(axis=1).max()
        assert cd.metrics.covering_bound(kernel, SQUARE, points) >= radius


def test_the_gaussian_covering_bound_is_the_papers_formula():
    theta = 30
    kernel = kernels.Gaussian((2 * theta) ** -0.5)
    points = cd.grid(9, dim=2)
    corner_potential = np.pi / theta * (math.erf(theta**0.5) / 2) ** 2
    mmd = cd.metrics.squared_mmd(kernel, SQUARE, points) ** 0.5
    bound = np.sqrt(-np.log(corner_potential - mmd) / theta)
    assert cd.metrics.covering_bound(kernel, SQUARE, points) == pytest.approx(bound)
    with pytest.raises(cd.InputError, match="no bound"):
        cd.metrics.covering_bound(kernels.Matern(1.5, 0.3), SQUARE, points)
