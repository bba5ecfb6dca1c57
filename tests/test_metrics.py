"""The scores of a design against brute force and closed forms."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.special import erf

import convexdesign as cd
from convexdesign.metrics import covering_bound, covering_radius, packing_radius, squared_mmd


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_radii_of_a_grid(dim):
    points = cd.grid(3, dim=dim)
    box = cd.Uniform([0] * dim, [1] * dim)
    radius = covering_radius(points, box)
    assert radius.exact
    assert float(radius) == pytest.approx(np.sqrt(dim) / 6)
    assert packing_radius(points) == pytest.approx(1 / 6)


def test_the_exact_covering_radius_tops_a_fine_grid(rng):
    points = np.vstack([rng.random((15, 2)), [0, 0.5], [1, 1]])
    ticks = np.linspace(0, 1, 400)
    probes = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    brute = cdist(probes, points).min(axis=1).max()
    assert covering_radius(points, probes).value == pytest.approx(brute)
    assert brute - 1e-9 <= covering_radius(points, cd.Uniform([0, 0], [1, 1])).value <= brute + 2e-3


def test_projections_take_the_worst_axes_and_estimates_say_so(rng):
    points = rng.random((12, 6))
    box = cd.Uniform([0] * 6, [1] * 6)
    least_gap = min(pdist(points[:, [axis]]).min() for axis in range(6))
    assert packing_radius(points, projection=1) == least_gap / 2
    worst = max(covering_radius(points[:, axis], cd.Uniform(0, 1)).value for axis in range(6))
    assert covering_radius(points, box, projection=1).value == worst
    assert "estimate" in repr(covering_radius(points, box, samples=256))


def test_squared_mmd_is_the_energy_of_the_difference(rng):
    kernel = cd.kernels.Gaussian(0.3)
    points = rng.random((5, 2))
    sample = rng.random((30, 2))
    gram = kernel(np.vstack([points, sample]))
    signed = np.r_[np.full(5, 1 / 5), np.full(30, -1 / 30)]
    assert squared_mmd(kernel, sample, points) == pytest.approx(signed @ gram @ signed)

    # Weights that are given stay as they are, and those of a measure are scaled to sum 1.
    signed[:5] = [1, -1, 2, 0, 0.5]
    assert squared_mmd(kernel, sample, points, weights=signed[:5]) == pytest.approx(signed @ gram @ signed)
    signed[:5] = np.arange(5) / 10
    assert squared_mmd(kernel, sample, cd.Measure(points, range(5))) == pytest.approx(signed @ gram @ signed)
    with pytest.raises(cd.InputError, match="sum to 1"):
        squared_mmd(cd.kernels.EnergyDistance(), sample, points, weights=np.ones(5))


def test_a_radius_in_many_dimensions_sees_the_far_corners():
    radius = covering_radius(np.full((1, 20), 0.4), cd.Uniform([0] * 20, 1), samples=1024)
    assert 2.4 < radius.value <= 0.6 * 20**0.5


@pytest.mark.parametrize(
    ("points", "box", "expected"),
    [
        ([2.5, 6], cd.Uniform(2, 7), 1.75),
        ([3, 4], cd.Uniform(2, 7), 3),
        # The farthest place is where the bisector of the two points meets the upper edge, at (3.5, 2).
        ([[0, 0], [7.5, 1.5]], cd.Uniform([0, 0], [8, 2]), np.hypot(3.5, 2)),
        ([[11, -4], [15, -4]], cd.Uniform([10, -5], [16, -2]), 8**0.5),
    ],
)
def test_exact_radii_in_any_box(points, box, expected):
    radius = covering_radius(points, box)
    assert radius.exact
    assert radius.value == pytest.approx(expected)


@pytest.mark.parametrize("dim", [5, 11])
def test_an_estimate_tries_every_corner(dim):
    radius = covering_radius(np.full((1, dim), 2.5), cd.Uniform([2] * dim, 4), samples=4)
    assert not radius.exact
    assert radius.value == pytest.approx(1.5 * dim**0.5)


def test_points_outside_the_box_give_an_estimate_that_tries_the_middles_of_edges():
    radius = covering_radius([[-1, 0], [2, 0]], cd.Uniform([0, 0], 1), samples=4)
    assert not radius.exact
    assert radius.value == pytest.approx(np.hypot(1.5, 1))


def test_places_without_weight_need_no_covering():
    assert covering_radius([0], cd.Measure([1, 5], [1, 0])).value == 1


def test_the_covering_bound_is_where_the_kernel_falls_to_the_least_potential():
    box = cd.Uniform([0, 0], 1)
    points = cd.grid(12, dim=2)
    weights = np.linspace(1, 1.1, 144)
    lengths = np.array([0.2, 0.3])
    kernel = cd.kernels.Gaussian(lengths, variance=4)
    corner = 4 * np.prod(lengths * np.sqrt(np.pi / 2) * erf(1 / (lengths * np.sqrt(2))))
    mmd = squared_mmd(kernel, box, points, weights=weights / weights.sum()) ** 0.5
    correlation = (corner - 2 * mmd) / 4
    expected = 0.3 * np.sqrt(-2 * np.log(correlation))
    assert covering_bound(kernel, box, points, weights=weights) == pytest.approx(expected, rel=1e-9)
    assert covering_bound(kernel, box, [[0.5, 0.5]]) == np.inf


def test_the_covering_bound_allows_for_a_profile_that_does_not_start_at_one():
    box = cd.Uniform(0, 1)
    points = cd.grid(50)
    kernel = cd.kernels.Riesz(power=1, offset=0.5)
    least_potential = np.log(3) - np.sqrt(2 * squared_mmd(kernel, box, points))
    assert covering_bound(kernel, box, points) == pytest.approx(1 / least_potential - 0.5)
