"""The factorisation bound on a log determinant, and the minorant of the generalized variance that rests on it."""

from itertools import combinations

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.kriging.bounds._entropy import EntropyMinorant

KERNEL = cd.kernels.Exponential(0.5, variance=3)


def test_the_bound_is_exact_at_designs_and_its_tangents_lie_below_them(rng):
    covariance = KERNEL(rng.random((6, 2)))
    minorant = EntropyMinorant(covariance, 3, constant=2.0, magnitude=0.0)
    shares = np.array([0.95, 0.9, 0.5, 0.3, 0.2, 0.15])
    gradient = minorant.gradient(shares)
    assert gradient == pytest.approx(literal.gradient(minorant.value, shares), rel=1e-6)

    for design in combinations(range(6), 3):
        marks = np.bincount(design, minlength=6).astype(float)
        exact = 2.0 - np.linalg.slogdet(covariance[np.ix_(design, design)])[1]
        assert minorant.value(marks) == pytest.approx(exact)
        assert minorant.value(shares) + gradient @ (marks - shares) <= exact


def test_the_shift_makes_the_bound_tight_for_one_site_of_a_pair():
    # The eigenvalues are 0.5 and 1.5, so K - 0.5 I has rank one and the bound is the variance of either site.
    covariance = np.array([[1, 0.5], [0.5, 1]])
    minorant = EntropyMinorant(covariance, 1, constant=0.0, magnitude=0.0)
    assert minorant.value(np.array([0.5, 0.5])) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("fixed_count", [0, 2])
def test_the_minorant_is_just_below_the_generalized_variance(trend, fixed_count, rng):
    field = cd.RandomField(KERNEL, trend=trend)
    criterion = cd.exact.GeneralizedVariance(field, rng.random((8, 2)), noise=rng.random(8))
    design = np.array([6, 1, 3, 4, 7, 0])
    fixed = design[:fixed_count]
    free = np.setdiff1d(np.arange(8), fixed)
    minorant = criterion.minorant(fixed, free, len(design) - fixed_count)
    shortfall = criterion.value(design) - minorant.value(np.isin(free, design).astype(float))
    # Only the wide prior on a trend loses anything.
    assert 0 <= shortfall < (0.01 if trend else 1e-9)


def test_outside_the_target_each_site_counts_with_its_variance_given_all_the_others(rng):
    field = cd.RandomField(KERNEL)
    points = rng.random((5, 2))
    target = rng.random((4, 2))
    criterion = cd.exact.GeneralizedVariance(field, points, target=target)
    minorant = criterion.minorant(np.zeros(0, int), np.arange(5), 2)

    given_target = field.covariance(target, points)
    least_variances = 1 / np.linalg.inv(given_target).diagonal()
    loss = np.linalg.slogdet(given_target[:2, :2])[1] - np.log(least_variances[:2]).sum()
    assert minorant.value(np.array([1.0, 1, 0, 0, 0])) == pytest.approx(criterion.value([0, 1]) - loss)
