"""Targets of many columns: the default kernel, the warning of one that vanishes, and matrices by products."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import convexdesign as cd
from convexdesign import kernels


def wide_table(rng, columns):
    latent = 2 * rng.normal(size=(5, 8))[rng.integers(5, size=200)] + rng.normal(size=(200, 8))
    return latent @ rng.normal(size=(8, columns)) + rng.normal(size=(200, columns))


def energy_distance(table, rows):
    return 2 * cdist(table[rows], table).mean() - cdist(table[rows], table[rows]).mean() - cdist(table, table).mean()


@pytest.mark.parametrize("columns", [21, 300])
def test_the_default_represents_a_wide_table_in_any_units(columns, rng):
    table = wide_table(rng, columns)
    design = cd.mmd_design(None, table, 10, effort=0.2)
    best = cd.mmd_design(kernels.EnergyDistance(), table, 10, effort=0.2)
    assert best.value == pytest.approx(energy_distance(table, best.indices))
    assert energy_distance(table, design.indices) < 1.1 * best.value

    units = 10.0 ** rng.integers(-3, 4, columns)
    standardised = table / table.std(axis=0)
    assert (cd.herd(None, table * units, 10).indices == cd.herd(None, standardised, 10).indices).all()


@pytest.mark.parametrize("dim", [21, 1000])
def test_the_default_of_a_box_does_not_vanish(dim, rng):
    kernel = kernels.space_filling(cd.Uniform(np.zeros(dim), 1), 50)
    assert 0.005 < np.median(kernel(rng.random((20, dim)), rng.random((20, dim)))) < 0.5


@pytest.mark.parametrize("choose", [cd.herd, cd.mmd_design])
def test_a_vanishing_kernel_gets_a_warning_even_if_rows_repeat(choose, rng):
    table = np.repeat(wide_table(rng, 60)[:30], 2, axis=0)
    with pytest.warns(cd.DesignWarning, match="longer length_scale") as caught:
        choose(kernels.Gaussian(1.0), table, 3)
    assert caught[0].filename == __file__


def test_a_few_far_apart_sites_get_none():
    design = cd.herd(kernels.Gaussian(0.01), [0.0, 1.0], 2, candidates=[0.005, 0.5, 0.995])
    assert sorted(design.indices) == [0, 2]


def test_a_short_kernel_that_reaches_its_neighbours_gets_none(rng):
    assert len(cd.herd(kernels.Gaussian(0.01), rng.random((2000, 2)), 3).points) == 3


@pytest.mark.parametrize("kernel", [kernels.EnergyDistance(), kernels.Matern(1.5, 9.0), kernels.Gaussian(9.0)])
def test_matrices_by_products_keep_the_digits_of_near_points(kernel, rng):
    x = 1000 + rng.normal(size=(12, 100))
    y = x + np.append(0, 10.0 ** -np.arange(11))[:, None] * rng.normal(size=x.shape)
    expected = kernel.profile(cdist(x, y) / kernel.length_scale)
    np.testing.assert_allclose(kernel(x, y), expected, rtol=1e-12)
