import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd
from convexdesign.metrics import covering_radius, packing_radius, squared_mmd


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_radii_of_a_grid(dim):
    points, box = cd.grid(3, dim=dim), cd.Uniform([0] * dim, [1] * dim)
    radius = covering_radius(points, box)
    assert radius.exact
    assert float(radius) == pytest.approx(np.sqrt(dim) / 6)
    assert packing_radius(points) == pytest.approx(1 / 6)


def test_the_exact_covering_radius_tops_a_fine_grid(rng):
    points = np.vstack([rng.random((15, 2)), [0, 0.5], [1, 1]])
    probes = np.stack(np.meshgrid(*[np.linspace(0, 1, 400)] * 2), -1).reshape(-1, 2)
    brute = cdist(probes, points).min(axis=1).max()
    assert covering_radius(points, probes).value == pytest.approx(brute)
    assert brute - 1e-9 <= covering_radius(points, cd.Uniform([0, 0], [1, 1])).value <= brute + 2e-3


def test_projections_take_the_worst_axes_and_estimates_say_so(rng):
    points, box = rng.random((12, 6)), cd.Uniform([0] * 6, [1] * 6)
    assert packing_radius(points, projection=1) == min(pdist(points[:, [i]]).min() for i in range(6)) / 2
    worst = max(covering_radius(points[:, i], cd.Uniform(0, 1)).value for i in range(6))
    assert covering_radius(points, box, projection=1).value == worst
    assert "estimate" in repr(covering_radius(points, box, samples=256))


def test_squared_mmd_is_the_energy_of_the_difference(rng):
    kernel, points, sample = cd.kernels.Gaussian(0.3), rng.random((5, 2)), rng.random((30, 2))
    signed = np.r_[np.full(5, 1 / 5), np.full(30, -1 / 30)]
    assert squared_mmd(kernel, sample, points) == pytest.approx(signed @ kernel(np.vstack([points, sample])) @ signed)
    with pytest.raises(cd.InputError, match="sum to 1"):
        squared_mmd(cd.kernels.EnergyDistance(), sample, points, weights=np.ones(5))


def test_a_radius_in_many_dimensions_sees_the_far_corners():
    radius = covering_radius(np.full((1, 20), 0.4), cd.Uniform([0] * 20, 1), samples=1024)
    assert 2.4 < radius.value <= 0.6 * 20**0.5
