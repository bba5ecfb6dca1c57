"""The quadratic criteria, on the paths that only sparse or large problems take."""

import numpy as np
import pytest
from scipy import sparse

import convexdesign as cd
from convexdesign._support.linalg import as_dense
from convexdesign.criteria import _energies

SIZE = 20
EVERY = np.arange(SIZE)


@pytest.mark.parametrize(("rows", "density"), [(3, 1.0), (8, 0.1), (30, 0.3)])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_misfit_has_the_hessian_of_its_weighted_rows(rows, density, storage, rng):
    matrix = rng.normal(size=(rows, SIZE)) * (rng.random((rows, SIZE)) < density)
    data = rng.normal(size=rows)
    noise = rng.uniform(0.5, 2, rows)
    weights = rng.random(SIZE)
    misfit = cd.Misfit(storage(matrix), data, noise=noise)
    hessian = 2 * matrix.T @ np.diag(1 / noise) @ matrix

    assert misfit.value(weights) == pytest.approx(((matrix @ weights - data) ** 2 / noise).sum())
    assert misfit.hessian(weights, EVERY[:3]) == pytest.approx(hessian[:3, :3])
    assert misfit.hessian(weights, EVERY) == pytest.approx(hessian)
    factored = misfit.hessian_factor(weights, EVERY)
    if storage is np.asarray and rows > SIZE:
        assert factored is None
        return
    sparse_part, columns = factored
    if not sparse.issparse(sparse_part):
        sparse_part = np.diag(sparse_part)
    assert as_dense(sparse_part) + columns @ columns.T == pytest.approx(hessian)


def test_the_offset_is_the_weighted_mean_of_the_residuals(rng):
    matrix = rng.normal(size=(5, 3))
    data = rng.normal(size=5)
    noise = rng.uniform(0.5, 2, 5)
    weights = rng.random(3)
    residuals = matrix @ weights - data
    offset = np.average(residuals, weights=1 / noise)
    misfit = cd.Misfit(matrix, data, noise=noise, offset=True)
    assert misfit.offset(weights) == pytest.approx(offset)
    assert misfit.value(weights) == pytest.approx(((residuals - offset) ** 2 / noise).sum())
    assert cd.Misfit(matrix, data).offset(weights) == 0


def test_a_perfect_fit_has_a_thousandth_of_a_poor_value_as_its_scale():
    assert cd.Misfit(np.eye(2), [3, 4]).tolerance_scale(np.array([3.0, 4])) == pytest.approx(25e-3)
    assert cd.Misfit([[1, -2]], [0]).tolerance_scale(np.array([4.0, 2])) == pytest.approx(32e-3)
    kernel = cd.kernels.Gaussian(0.5)
    nodes = np.array([0.0, 1.0])
    scale = cd.MMD(kernel, nodes, nodes).tolerance_scale(np.full(2, 0.5))
    assert scale == pytest.approx(1e-3 * kernel(nodes).mean())


def test_a_kernel_matrix_that_is_too_large_is_used_in_parts(monkeypatch, rng):
    monkeypatch.setattr(_energies, "DENSE_LIMIT", 5)
    kernel = cd.kernels.Matern(1.5, 0.3)
    nodes = rng.random((SIZE, 2))
    sample = rng.random((7, 2))
    weights = rng.random(SIZE)
    weights[::3] = 0
    gram = kernel(nodes)
    potentials = kernel(nodes, sample).mean(axis=1)

    mmd = cd.MMD(kernel, sample, nodes)
    expected = weights @ gram @ weights - 2 * potentials @ weights + kernel(sample).mean()
    assert mmd.value(weights) == pytest.approx(expected)
    assert mmd.gradient(weights) == pytest.approx(2 * (gram @ weights - potentials))
    assert mmd.hessian(weights, EVERY[4:8]) == pytest.approx(2 * gram[4:8, 4:8])
    with pytest.raises(cd.SolverError, match="whole kernel matrix"):
        mmd.least_squares(SIZE)


def test_a_singular_kernel_matrix_has_a_short_factor(rng):
    kernel = cd.kernels.Gaussian(2.0)
    nodes = np.linspace(0, 1, SIZE)
    weights = rng.random(SIZE)
    matrix, data, constant = cd.Energy(kernel, nodes).least_squares(SIZE)
    assert len(matrix) < SIZE / 2
    assert ((matrix @ weights - data) ** 2).sum() + constant == pytest.approx(weights @ kernel(nodes) @ weights)
