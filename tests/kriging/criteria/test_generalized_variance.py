"""The generalized variance: its constant, its efficiency, and its link with entropy."""

from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, kernels

KERNEL = kernels.Matern(1.5, 0.4)


def test_known_mean_generalized_variance_is_maximum_entropy(rng):
    points = rng.random((12, 2))
    criterion = exact.GeneralizedVariance(cd.RandomField(KERNEL), points)
    design = [0, 1, 2]
    reference = [3, 4, 5]
    ratio = np.linalg.det(KERNEL(points[design])) / np.linalg.det(KERNEL(points[reference]))
    assert criterion.efficiency(design, reference) == pytest.approx(np.sqrt(ratio))


def test_a_prior_on_the_trend_gives_bayesian_maximum_entropy(rng):
    points = rng.random((12, 2))
    kernel = kernels.Matern(1.5, 0.3)
    field = cd.RandomField(kernel, trend="linear", trend_covariance=3)

    def determinant(rows):
        sites = points[list(rows)]
        trend = np.c_[np.ones(len(sites)), sites]
        posterior_precision = np.eye(3) / 3 + trend.T @ np.linalg.solve(kernel(sites), trend)
        return np.linalg.det(kernel(sites)) * np.linalg.det(posterior_precision)

    design = cd.kriging_design(field, points, 4, criterion="gv")
    assert tuple(design.indices) == max(combinations(range(12), 4), key=determinant)


def test_a_singular_target_leaves_the_constant_out_and_says_so():
    kernel = kernels.Gaussian(0.5)
    design = cd.kriging_design(cd.RandomField(kernel), cd.grid(12, dim=2).points, 5, criterion="gv")
    assert "up to a constant" in repr(design)
    assert design.value == pytest.approx(-np.linalg.slogdet(kernel(design.points))[1])


def test_a_site_without_noise_counts_once(rng):
    points = rng.random((6, 2))
    field = cd.RandomField(KERNEL)
    expected = np.linalg.slogdet(field.covariance(points[:2], points[2:]))[1]
    # Candidate 6 repeats candidate 1, in the target too, and candidate 0 is measured already.
    criterion = exact.GeneralizedVariance(field, np.vstack([points, points[1]]), existing=points[:1])
    assert criterion.value([0, 1, 6]) == pytest.approx(expected)
