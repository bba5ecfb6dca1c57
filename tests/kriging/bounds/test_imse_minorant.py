"""The trace form of the IMSE, the minorant that is built from it, and the spectral bound."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg

import convexdesign as cd
from convexdesign.kriging.bounds import _imse_minorant, _spectral
from convexdesign.kriging.bounds._cholesky import inverse_root
from convexdesign.kriging.bounds._least_favourable import least_favourable
from convexdesign.kriging.bounds._trace_form import TraceForm
from convexdesign.kriging.criteria._base import WIDE_PRIOR_VARIANCE

KERNEL = cd.kernels.Exponential(0.5, variance=3)
NO_SITES = np.zeros(0, int)


def trace_form(kernel, points, target, noise):
    cross = kernel(points, target)
    covariance = kernel(points) + noise * np.eye(len(points))
    return TraceForm(covariance, cross @ cross.T / len(target), kernel(target).trace() / len(target), magnitude=0.0)


def value_of(form, sites):
    block = np.ix_(sites, sites)
    return form.total - np.linalg.solve(form.covariance[block], form.products[block]).trace()


def marks_of(design, size):
    return np.bincount(design, minlength=size).astype(float)


@pytest.mark.parametrize("fixed", [[], [5, 1]])
@pytest.mark.parametrize("free", [[4, 0, 2], [4, 0, 2, 3]])
def test_a_form_given_some_sites_has_the_values_of_the_designs_that_hold_them(fixed, free, rng):
    form = trace_form(KERNEL, rng.random((6, 2)), rng.random((5, 2)), noise=0.1)
    conditioned = form.given(np.array(fixed, int), np.array(free))
    assert value_of(conditioned, [0, 2]) == pytest.approx(value_of(form, [*fixed, 4, 2]))


def test_a_criterions_form_is_the_imse_under_a_wide_prior_on_the_trend(rng):
    points = rng.random((6, 2))
    target = cd.Measure(rng.random((5, 2)), rng.random(5))
    criterion = cd.exact.IMSE(cd.RandomField(KERNEL, trend="constant", noise=0.1), points, target=target)
    form = criterion._trace_form(np.arange(6), target.weights)
    with_prior = cd.RandomField(KERNEL, trend="constant", noise=0.1, trend_covariance=3 * WIDE_PRIOR_VARIANCE)
    assert value_of(form, [1, 4]) == pytest.approx(with_prior.imse(points[[1, 4]], target))


@pytest.mark.parametrize("kind", [cd.exact.IMSE, cd.exact.MaxVariance])
@pytest.mark.parametrize("kernel", [KERNEL, cd.kernels.EnergyDistance()])
def test_a_minorant_is_below_all_designs_of_its_branch_and_near_the_best(kind, kernel, rng):
    field = cd.RandomField(kernel, trend="constant", noise=0.3)
    criterion = kind(field, rng.random((7, 2)), target=rng.random((6, 2)))
    criterion.minorant(NO_SITES, np.arange(7), 3)  # The branch reuses the matrices of this root.
    free = np.array([0, 1, 3, 5, 6])
    minorant = criterion.minorant(np.array([4]), free, 2)

    pairs = [list(pair) for pair in combinations(range(5), 2)]
    values = np.array([criterion.value([4, *free[pair]]) for pair in pairs])
    below = np.array([minorant.value(marks_of(pair, 5)) for pair in pairs])
    assert (below <= values).all()
    assert minorant.traits.floor <= below.min()
    assert below.min() > 0.8 * values.min()


def test_the_minorant_counts_each_eigenvalue_as_at_least_the_level(rng):
    points = rng.random((8, 2))
    form = trace_form(KERNEL, points, points, noise=0.0)
    root = inverse_root(form.covariance)
    noise = _imse_minorant.spare_noise(form.covariance, root)
    features, _, level = _imse_minorant._majorant(form, root, noise, 2)

    eigenvalues = linalg.eigvalsh(form.products, form.covariance)
    majorant = features @ features.T + level * form.covariance
    assert 0 < level <= eigenvalues[-2]
    assert linalg.eigvalsh(majorant, form.covariance) == pytest.approx(np.maximum(eigenvalues, level))

    minorant = _imse_minorant.imse_minorant(form, 2, balanced=True)
    assert minorant.value(marks_of([1, 6], 8)) == pytest.approx(value_of(form._replace(products=majorant), [1, 6]))
    assert minorant.traits.floor == pytest.approx(form.total - eigenvalues[-2:].sum())


def test_approximate_eigenpairs_near_the_true_ones_and_give_a_proved_majorant(rng):
    points = rng.random((40, 2))
    form = trace_form(KERNEL, points, points, noise=0.5)
    pairs = _imse_minorant._leading_eigenpairs(form, inverse_root(form.covariance), 15)
    eigenvalues, vectors = linalg.eigh(form.products, form.covariance)
    assert pairs.values[:3] == pytest.approx(eigenvalues[::-1][:3], rel=1e-3)
    assert np.abs(pairs.images[:, 0]) == pytest.approx(np.abs(form.covariance @ vectors[:, -1]), rel=1e-3)

    features, _, level = _imse_minorant._proved_majorant(form, pairs, 0.0)
    assert level < eigenvalues[-2]
    assert np.linalg.eigvalsh(features @ features.T + level * form.covariance - form.products).min() > 0


@pytest.mark.parametrize(("trend", "trend_size"), [(None, 0), ("linear", 3)])
def test_the_spectral_bound_is_the_residual_of_the_spectrum(trend, trend_size, rng):
    field = cd.RandomField(KERNEL, trend=trend)
    target = cd.Measure(rng.random((12, 2)), rng.random(12))
    bound = cd.exact.IMSE(field, target).bound_for(5, None, None)
    assert bound == pytest.approx(field.spectrum(target, rank=5 - trend_size).residual)


def test_a_target_in_parts_loses_n_eigenvalues_in_each(rng, monkeypatch):
    monkeypatch.setattr(_spectral, "SPECTRUM_POINTS", 10)
    # All eigenvalues of white noise are equal, so it does not matter how the three parts are drawn.
    criterion = cd.exact.IMSE(cd.RandomField(cd.kernels.Nugget(1.0)), rng.random((25, 2)))
    assert criterion.bound_for(2, None, None) == pytest.approx((25 - 3 * 2) / 25)


@pytest.mark.parametrize("count", [3, 7, 12])
def test_for_independent_sites_no_level_is_better_at_equal_shares(count, rng):
    eigenvalues = np.sort(rng.random(30))[::-1]
    noise = rng.uniform(0.1, 0.6, 30)
    # With K = I, this is the diagonal of X(s).
    explained = 1 / (1 - noise + noise / (count / 30))

    def bound_at(level):
        return -level * count - explained @ np.maximum(eigenvalues - level, 0)

    level = _imse_minorant._best_level(_imse_minorant._Eigenpairs(eigenvalues, np.eye(30)), noise, count)
    assert level == max(eigenvalues, key=bound_at)


def test_the_largest_variance_seeks_its_weights_under_the_wide_prior(rng):
    points = rng.random((6, 2))
    target = rng.random((5, 2))
    criterion = cd.exact.MaxVariance(cd.RandomField(KERNEL, trend="constant"), points, target=target)
    prior = 3 * WIDE_PRIOR_VARIANCE
    variances = KERNEL(target).diagonal() + prior
    expected = least_favourable(KERNEL(points) + prior, KERNEL(points, target) + prior, variances, 2)
    assert criterion._least_favourable_weights(2, np.arange(6)) == pytest.approx(expected)


def test_a_form_is_charged_for_its_rounding_at_each_step(rng):
    points = rng.random((5, 2))
    clean = trace_form(KERNEL, points, points, noise=0.1)
    rounded = clean._replace(magnitude=1e10)
    error = 10 * np.finfo(float).eps * 1e10

    fixed = np.array([0])
    free = np.arange(1, 5)
    assert clean.given(fixed, free).total - rounded.given(fixed, free).total == pytest.approx(error / 3.1)

    noise = _imse_minorant.spare_noise(clean.covariance, inverse_root(clean.covariance))
    clean_minorant = _imse_minorant.imse_minorant(clean, 2, balanced=True)
    rounded_minorant = _imse_minorant.imse_minorant(rounded, 2, balanced=True)
    marks = marks_of([0, 1], 5)
    assert clean_minorant.value(marks) - rounded_minorant.value(marks) == pytest.approx(error / noise.min())
