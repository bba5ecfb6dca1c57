"""Matrices and sums that are taken in blocks equal those that are taken whole."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kernels import _reduced, _sums

MATERN = kernels.Matern(1.5, 0.4)


def test_blocked_sums_are_exact_for_any_number_of_workers(rng):
    sample = cd.Measure(rng.random((2300, 3)), rng.random(2300))
    expected = MATERN(sample) @ sample.weights
    # All the sample's points give a symmetric matrix, and a part of them does not.
    for rows in (slice(None), slice(2000)):
        serial = kernels.Potential(MATERN, sample, n_jobs=1)(sample.points[rows])
        parallel = kernels.Potential(MATERN, sample, n_jobs=2)(sample.points[rows])
        assert np.array_equal(serial, parallel)
        assert serial == pytest.approx(expected[rows], rel=1e-12)


@pytest.mark.parametrize("kernel", [MATERN, kernels.Reduced(MATERN, cd.grid(3, dim=2))], ids=["plain", "low rank"])
def test_sums_over_many_small_tiles(kernel, monkeypatch, rng):
    x = rng.random((130, 2))
    weights = rng.normal(size=(130, 2))
    expected = kernel(x) @ weights
    monkeypatch.setattr(_sums, "_TILE_SIDE", 16)
    monkeypatch.setattr(_sums, "_LEAST_TASKS", 3)
    monkeypatch.setattr(_sums, "_LEAST_PARALLEL_VALUES", 1)
    monkeypatch.setattr(_sums, "ROW_BLOCK", 50)
    monkeypatch.setattr(_reduced, "ROW_BLOCK", 50)
    assert kernel(x) @ weights == pytest.approx(expected)
    assert kernel(x[:70], x) @ weights == pytest.approx(expected[:70])
    assert kernels.kernel_sum(kernel, x, x, weights, n_jobs=1) == pytest.approx(expected)
    assert kernels.kernel_sum(kernel, x[:70], x, weights, n_jobs=1, progress=True) == pytest.approx(expected[:70])


def test_a_large_matrix_and_its_diagonal_are_assembled_from_blocks(rng):
    kernel = kernels.Function(lambda x, y: x @ y.T)
    x = rng.random((150, 2))
    y = rng.random((600, 2))
    assert np.allclose(kernel(x, y), x @ y.T)
    assert kernel.diagonal(x) == pytest.approx((x**2).sum(axis=1))
    assert MATERN(x[:0], y).shape == (0, 600)
