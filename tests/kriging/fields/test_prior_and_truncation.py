"""A prior on the trend, and a spectrum that is cut to chosen eigenvalues, each against its definition."""

from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd

KERNEL = cd.kernels.Matern(1.5, 0.3)
FULL_PRIOR = [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]


def linear(points):
    return np.c_[np.ones(len(points)), points]


@pytest.mark.parametrize(
    ("prior", "matrix"), [(2.0, 2 * np.eye(3)), ([1, 0, 3], np.diag([1, 0, 3])), (FULL_PRIOR, np.array(FULL_PRIOR))]
)
def test_a_prior_on_the_trend_gives_the_bayesian_predictor(prior, matrix, rng):
    sites = rng.random((6, 2))
    at = rng.random((9, 2))
    values = rng.normal(size=6)
    field = cd.RandomField(KERNEL, trend="linear", noise=0.1, trend_covariance=prior)

    def covariance(x, y):
        return KERNEL(x, y) + linear(x) @ matrix @ linear(y).T

    weights = covariance(at, sites) @ np.linalg.inv(covariance(sites, sites) + 0.1 * np.eye(6))
    assert field.predict(sites, values, at) == pytest.approx(weights @ values)
    assert field.covariance(sites, at) == pytest.approx(covariance(at, at) - weights @ covariance(sites, at))

    # With a prior, there may be fewer sites than coefficients.
    best = min(field.imse(at[list(pair)], at) for pair in combinations(range(9), 2))
    assert cd.kriging_design(field, at, 2).value == pytest.approx(best)


def test_a_wide_prior_nears_the_unknown_trend_and_a_wider_one_is_refused(rng):
    points = rng.random((40, 2))
    sites = points[:8]
    unknown = cd.RandomField(KERNEL, trend="linear", noise=0.05)
    wide = cd.RandomField(KERNEL, trend="linear", noise=0.05, trend_covariance=1e5)
    assert wide.imse(sites, points) == pytest.approx(unknown.imse(sites, points), rel=1e-4)

    values = np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1]) + 0.1 * rng.normal(size=40)
    wide_fit = wide.fit(points, values, fixed=["noise"])
    unknown_fit = unknown.fit(points, values, fixed=["noise"])
    assert wide_fit.parameters == pytest.approx(unknown_fit.parameters, rel=0.01)

    # Far from the origin, the same prior gives the trend a far larger variance.
    with pytest.raises(cd.InputError, match="lost to rounding"):
        wide.imse(sites + 5e6, points + 5e6)
    with pytest.raises(cd.InputError, match="trend_covariance"):
        cd.RandomField(KERNEL, trend="linear", trend_covariance=[1, 2]).imse(sites, points)


def test_truncation_to_any_eigenvalues(rng):
    points = rng.random((30, 2))
    field = cd.RandomField(KERNEL)
    kept = [4, 0, 7]
    ascending, vectors = np.linalg.eigh(KERNEL(points) / 30)
    eigenvalues = ascending[::-1][sorted(kept)]
    vectors = vectors[:, ::-1][:, kept]
    truncated_imse = np.trace(vectors.T @ field.covariance(points[:5], points) @ vectors) / 30

    assert field.spectrum(points, rank=kept).eigenvalues == pytest.approx(eigenvalues)
    assert field.imse(points[:5], points, rank=kept) == pytest.approx(truncated_imse)
    assert cd.exact.IMSE(field, points, rank=kept).value(range(5)) == pytest.approx(truncated_imse)
    assert np.diag(field.linearize(points, rank=kept).prior_precision) == pytest.approx(1 / eigenvalues)
    for wrong in ([], [1, 1], [-1], [30]):
        with pytest.raises(cd.InputError, match="rank"):
            field.spectrum(points, rank=wrong)
