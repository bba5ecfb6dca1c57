"""Truncated fields and their linear models (Gauthier and Pronzato 2017)."""

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

KERNEL = kernels.Matern(1.5, 0.3, separable=True)


@pytest.fixture
def target(rng):
    """Scattered points with uneven weights, whose mass is not 1."""
    return cd.Measure(rng.random((60, 2)), rng.random(60) / 20)


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_truncation_bounds(trend, target, rng):
    field = cd.RandomField(KERNEL, trend=trend)
    sites = rng.random((7, 2))
    exact = field.imse(sites, target)
    for rank in (1, 8, 30):
        truncated = field.imse(sites, target, rank=rank)
        assert truncated <= exact <= truncated + field.spectrum(target, rank=rank).residual
    full_rank = field.spectrum(target).rank
    assert field.imse(sites, target, rank=full_rank) == pytest.approx(exact)


def test_theorem_6_1_reduction_leaves_kriging_unchanged(target, rng):
    sites = rng.random((7, 2))
    at = rng.random((5, 2))
    reduced = kernels.Reduced(KERNEL, target, trend=lambda x: literal.trend_matrix("linear", x))
    weights, covariance = literal.kriging(KERNEL, "linear", sites, at)
    reduced_weights, reduced_covariance = literal.kriging(reduced, "linear", sites, at)
    assert reduced_weights == pytest.approx(weights, abs=1e-10)
    assert reduced_covariance == pytest.approx(covariance, abs=1e-10)


@pytest.mark.parametrize(
    ("trend", "method", "prior"),
    [
        (None, None, None),
        ("linear", None, None),
        ("linear", None, 2.0),
        ("linear", "direct", None),
        ("linear", "direct", [1, 2, 3]),
    ],
)
def test_the_a_criterion_is_the_imse_of_the_truncated_model(trend, method, prior, target):
    field = cd.RandomField(KERNEL, trend=trend, noise=0.01)
    options = {"rank": 8, "method": method, "trend_covariance": prior}
    model = field.linearize(target, **options)
    spectrum = field.spectrum(target, **options)

    def truncated_kernel(x, y=None):
        if y is None:
            y = x
        gram = spectrum(x) * spectrum.eigenvalues @ spectrum(y).T
        # Under the default method, the spectrum already holds the prior.
        if method == "direct" and prior is not None:
            gram += literal.trend_matrix(trend, x) * prior @ literal.trend_matrix(trend, y).T
        return gram

    chosen = np.arange(9)
    unknown_trend = trend if prior is None else None
    sites = target.points[chosen]
    _, covariance = literal.kriging(truncated_kernel, unknown_trend, sites, target.points, model.noise[chosen])
    value = cd.AOptimality(model, n=9).value(np.bincount(chosen, minlength=60) / 9)
    assert value == pytest.approx(target.weights @ covariance.diagonal())

    homoscedastic = field.linearize(target, errors="homoscedastic", **options)
    assert np.ptp(homoscedastic.noise) == 0
    assert target.weights @ homoscedastic.noise == pytest.approx(target.weights @ model.noise)


def test_the_errors_are_the_noise_and_the_modes_left_out(target):
    field = cd.RandomField(KERNEL, noise=0.01)
    whole = field.spectrum(target)
    left_out = whole(target)[:, 8:] ** 2 @ whole.eigenvalues[8:]
    assert field.linearize(target, rank=8).noise == pytest.approx(left_out + 0.01)


def test_errors_keep_a_floor_where_no_mode_is_left_out():
    field = cd.RandomField(kernels.Exponential(variance=5))
    model = field.linearize(cd.Measure([0, 1, 2], [1, 2, 3]), rank=3)
    assert 1e8 * model.noise == pytest.approx(5)


@pytest.mark.parametrize(
    ("options", "message"), [({}, "Give rank"), ({"rank": 10}, "rank 9"), ({"ratio": 2}, "at most 1")]
)
def test_refusals(options, message):
    with pytest.raises(cd.InputError, match=message):
        cd.RandomField(KERNEL).linearize(cd.grid(3, dim=2), **options)
