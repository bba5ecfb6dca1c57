"""Latin hypercubes, points of least energy and herding on the simplex, each against its definition."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd
from convexdesign import kernels

# Its axes have very different origins and units.
BOX = cd.Uniform([1990, 0], [2020, 1e-3])


def test_a_latin_hypercube_has_a_point_in_every_cell_and_a_small_mmd(rng):
    design = cd.mmd_design(None, BOX, 20, latin=True, effort=0.2)
    cells = (20 * (design.points - BOX.lower) / (BOX.upper - BOX.lower)).astype(int)
    for along_axis in cells.T:
        assert sorted(along_axis) == list(range(20))

    kernel = kernels.space_filling(BOX, 20)
    for _ in range(200):
        shuffled = rng.permuted(design.points, axis=0)
        assert design.value < cd.metrics.squared_mmd(kernel, BOX, shuffled)


def test_a_second_box_is_refused():
    with pytest.raises(cd.InputError, match="other box"):
        cd.mmd_design(None, BOX, 3, latin=True, refine=BOX)


@pytest.mark.parametrize("choose", [cd.herd, cd.mmd_design])
def test_a_box_of_candidates_is_refused_beside_a_target(choose):
    with pytest.raises(cd.InputError, match="finite set"):
        choose(kernels.Matern(1.5, 0.3), cd.Uniform(0, 1), 3, candidates=cd.Uniform(0, 1))


def test_fekete_points_of_an_interval_are_the_lobatto_nodes():
    design = cd.mmd_design(kernels.Logarithmic(), None, 7, candidates=cd.Uniform(-1, 1))
    inner_nodes = np.polynomial.Legendre.basis(6).deriv().roots()
    assert np.sort(design.points[:, 0]) == pytest.approx([-1, *inner_nodes, 1], abs=1e-4)
    assert design.value == pytest.approx(-np.log(pdist(design.points)).mean())


def test_least_energy_among_candidates_keeps_rules_and_counts_existing_points(rng):
    points = rng.random((14, 2))
    existing = rng.random((2, 2))
    allowed = np.arange(14) > 2
    design = cd.mmd_design(kernels.Riesz(power=1), None, 4, candidates=points, existing=existing, allowed=allowed)
    energies = []
    for rows in combinations(range(3, 14), 4):
        distances = pdist(np.vstack([existing, points[list(rows)]]))
        energies.append(np.mean(1 / distances))
    assert design.value == pytest.approx(min(energies))


def test_a_maximum_projection_design_spreads_every_axis():
    kernel = kernels.Riesz(power=2, offset=1e-9, separable=True)
    design = cd.mmd_design(kernel, None, 12, candidates=cd.Uniform([0, 0, 0], 1), effort=0.2)
    gaps = np.array([pdist(coordinates[:, None]) for coordinates in design.points.T])
    assert design.value == pytest.approx(np.mean(gaps.prod(axis=0) ** -2), rel=1e-6)
    assert gaps.min() > 0.3 / 12


def test_greedy_energy_gives_leja_points():
    design = cd.herd(kernels.Logarithmic(), None, 4, candidates=np.linspace(-1, 1, 2001))
    assert np.abs(design.points[:, 0]) == pytest.approx([1, 1, 0, 3**-0.5], abs=1e-3)
    assert design.path[-1] == pytest.approx(design.value)
    assert design.value == pytest.approx(-np.log(pdist(design.points)).mean())
    with pytest.raises(cd.InfeasibleError, match="scattered"):
        cd.herd(kernels.Riesz(separable=True), None, 5, candidates=cd.grid(4, dim=2))


def test_herding_on_the_simplex_has_the_best_weights_and_takes_the_steepest_point():
    kernel = kernels.Gaussian(0.3)
    box = cd.Uniform([0, 0], 1)
    points = 0.8 * cd.grid(12, dim=2).points
    before = cd.herd(kernel, box, 24, candidates=points, method="minimum_norm_simplex")
    design = cd.herd(kernel, box, 25, candidates=points, method="minimum_norm_simplex")

    best = cd.DesignProblem(cd.MMD(kernel, box, design.points)).solve("CLARABEL")
    assert design.weights.min() == 0
    assert design.weights.sum() == pytest.approx(1)
    assert design.value == pytest.approx(best.value, rel=1e-3)
    assert (np.diff(design.path) < 1e-14).all()

    slopes = kernel(points, before.points) @ before.weights - kernels.Potential(kernel, box)(points)
    steepest = np.delete(slopes, before.indices).min()
    assert slopes[design.indices[-1]] == pytest.approx(steepest, abs=1e-10)
