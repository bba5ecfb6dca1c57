"""Spectra, against the integral equation and against published values."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kriging.fields import _eigenpairs, _spectrum

KERNEL = kernels.Matern(1.5, 0.3, separable=True)


def make_target(kind, rng):
    if kind == "scattered":
        return cd.Measure(rng.random((60, 2)), rng.random(60) / 20)
    grid = cd.grid([6, 9])
    if kind == "grid":
        return grid
    if kind == "grid with product weights":
        return cd.Measure(grid.points, grid.points.prod(axis=1))
    return cd.Measure(grid.points, grid.points.sum(axis=1) / 54)


def literal_eigenvalues(kernel, target):
    eigenvalues = np.linalg.eigvals(kernel(target) * target.weights).real
    return np.sort(eigenvalues)[::-1]


@pytest.mark.parametrize("kind", ["grid", "scattered", "grid with product weights", "grid with other weights"])
def test_eigenpairs_solve_the_integral_equation_everywhere(kind, rng):
    target = make_target(kind, rng)
    elsewhere = rng.random((5, 2))
    spectrum = cd.RandomField(KERNEL).spectrum(target, rank=10)
    modes = spectrum(target)
    assert spectrum.eigenvalues == pytest.approx(literal_eigenvalues(KERNEL, target)[:10])
    assert modes.T * target.weights @ modes == pytest.approx(np.eye(10), abs=1e-10)
    for at in (target, elsewhere):
        integrals = KERNEL(at, target) * target.weights @ modes
        assert integrals == pytest.approx(spectrum(at) * spectrum.eigenvalues, abs=1e-12)


def test_published_spectra(square):
    sums = [square.field.spectrum(square.target, rank=rank).eigenvalues.sum() for rank in (7, 15, 22)]
    assert sums == pytest.approx([0.448388, 0.666548, 0.764838], abs=5e-7)
    reduced = cd.RandomField(square.field.kernel, trend="linear").spectrum(square.target, rank=19)
    assert reduced.residual == pytest.approx(0.2370383, abs=5e-8)

    points = cd.grid(37, dim=2).points
    radii = np.linalg.norm(points - 0.5, axis=1)
    rings = 1 + np.cos(4 * np.pi * np.minimum(2 * radii, 1))
    density = (1 - radii) ** 1.5 * rings + 0.2
    field = cd.RandomField(kernels.Matern(1.5, 0.12, separable=True))
    whole = field.spectrum(cd.Measure(points, density / 37**2))
    assert whole.total == pytest.approx(0.7455805, abs=5e-8)
    ratios = np.cumsum(whole.eigenvalues)[[119, 256, 999]] / whole.total
    assert ratios == pytest.approx([0.9602847, 0.9900167, 0.9999658], abs=5e-8)


def test_ties_are_cut_alike_by_every_route_and_kept_together_by_ratio(rng):
    target = cd.grid(11, dim=2)
    field = cd.RandomField(KERNEL)
    by_axes = field.spectrum(target, rank=2)
    dense = cd.RandomField(kernels.Function(KERNEL.matrix)).spectrum(rng.permutation(target.points), rank=2)
    assert dense(target) == pytest.approx(by_axes(target), abs=1e-8)
    assert field.spectrum(target, ratio=dense.ratio - 0.01).rank == 3


def test_a_ratio_gives_the_least_rank_and_a_list_picks_eigenpairs(rng):
    target = make_target("scattered", rng)
    elsewhere = rng.random((3, 2))
    field = cd.RandomField(KERNEL)
    leading = field.spectrum(target, rank=5)
    assert field.spectrum(target, ratio=leading.ratio).rank == 5
    assert field.spectrum(target, ratio=leading.ratio + 1e-9).rank == 6

    picked = field.spectrum(target, rank=[4, 1])
    assert picked.eigenvalues == pytest.approx(leading.eigenvalues[[1, 4]])
    assert picked(elsewhere) == pytest.approx(leading(elsewhere)[:, [1, 4]])


def test_large_sets_get_a_flagged_approximation():
    kernel = kernels.Gaussian(0.2)
    target = cd.grid(75, dim=2)
    exact = cd.RandomField(kernel).spectrum(target, rank=6)
    approximate = cd.RandomField(kernels.Function(kernel.matrix)).spectrum(target, rank=6)
    assert exact.exact
    assert not approximate.exact
    assert approximate.eigenvalues == pytest.approx(exact.eigenvalues, rel=1e-7)
    assert approximate([[0.3, 0.2]])[0, 0] == pytest.approx(exact([[0.3, 0.2]])[0, 0], rel=1e-6)


def test_an_approximation_of_full_rank_is_the_spectrum_under_uneven_weights(rng, monkeypatch):
    target = cd.Measure(rng.random((150, 2)), rng.random(150))
    elsewhere = rng.random((3, 2))
    field = cd.RandomField(kernels.Exponential(0.3))
    exact = field.spectrum(target, ratio=0.95)

    monkeypatch.setattr(_eigenpairs, "DENSE_LIMIT", 10)
    monkeypatch.setattr(_spectrum, "DENSE_LIMIT", 10)
    approximate = field.spectrum(target, ratio=0.95)
    assert not approximate.exact
    assert approximate.eigenvalues == pytest.approx(exact.eigenvalues)
    assert approximate(target) == pytest.approx(exact(target), abs=1e-7)
    assert approximate(elsewhere) == pytest.approx(exact(elsewhere), abs=1e-7)


def test_a_trend_costs_one_sum_over_a_large_target(rng):
    entry_counts = []

    def counted(x, y):
        entry_counts.append(len(x) * len(y))
        return kernels.Gaussian(0.1).matrix(x, y)

    points = rng.random((9000, 2))
    spectrum = cd.RandomField(counted, trend="linear").spectrum(points, rank=5)
    assert sum(entry_counts) < 0.8 * len(points) ** 2
    on_and_beside_the_target = np.vstack([points[:150], points[150:300] + 1e-12])
    assert spectrum(on_and_beside_the_target) == pytest.approx(spectrum(points)[:300], abs=1e-6)
