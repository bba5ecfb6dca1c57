"""Kriging, against the bordered system and against other software."""

import literal
import numpy as np
import pandas as pd
import pytest

import convexdesign as cd
from convexdesign import kernels

KERNEL = kernels.Matern(1.5, 0.4)
TRENDS = [None, "constant", "linear", "quadratic"]


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("trend", TRENDS)
def test_kriging_matches_the_bordered_system(trend, noise, rng):
    sites = rng.random((12, 2))
    at = rng.random((8, 2))
    values = rng.normal(size=12)
    field = cd.RandomField(KERNEL, trend=trend, noise=noise)
    weights, covariance = literal.kriging(KERNEL, trend, sites, at, noise)

    assert field.predict(sites, values, at) == pytest.approx(weights @ values)
    assert field.variance(sites, at) == pytest.approx(covariance.diagonal())
    assert field.weights(sites, at) == pytest.approx(weights, abs=1e-10)
    assert field.covariance(sites, at) == pytest.approx(covariance, abs=1e-10)

    updated_weights, updated_covariance = field.update(sites[:8], sites[8:], at)
    assert updated_weights == pytest.approx(weights, abs=1e-10)
    assert updated_covariance == pytest.approx(covariance, abs=1e-10)

    for split in (1, 4, 9):  # The first sites may leave part of the trend undetermined.
        conditioned = field.given(sites[:split])
        assert conditioned.covariance(sites[split:], at) == pytest.approx(covariance, abs=1e-10)


def test_varying_noise_and_conditional_kernels(rng):
    sites = rng.random((9, 2))
    at = rng.random((5, 2))
    field = cd.RandomField(kernels.EnergyDistance(), trend="constant", noise=lambda x: x[:, 0])
    _, expected = literal.kriging(field.kernel, "constant", sites, at, sites[:, 0])
    assert field.covariance(sites, at) == pytest.approx(expected)


@pytest.mark.parametrize("prior", [2.0, [1, 2, 3], [[2, 1, 0], [1, 2, 0], [0, 0, 1]]])
def test_a_prior_on_the_trend_is_part_of_the_covariance(prior, rng):
    matrix = np.array(prior) if np.ndim(prior) == 2 else np.eye(3) * prior

    def augmented(x, y=None):
        if y is None:
            y = x
        return KERNEL(x, y) + literal.trend_matrix("linear", x) @ matrix @ literal.trend_matrix("linear", y).T

    sites = rng.random((6, 2))
    at = rng.random((4, 2))
    weights, covariance = literal.kriging(augmented, None, sites, at)
    field = cd.RandomField(KERNEL, trend="linear", trend_covariance=prior)
    assert field.weights(sites, at) == pytest.approx(weights)
    assert field.covariance(sites, at) == pytest.approx(covariance)


@pytest.mark.parametrize("trend", TRENDS)
def test_repeats_order_shift_and_scale_change_nothing(trend, rng):
    # Multiples of 1 / 1024 survive a large shift exactly.
    sites = rng.integers(0, 1024, (12, 2)) / 1024
    at = rng.integers(0, 1024, (8, 2)) / 1024
    field = cd.RandomField(KERNEL, trend=trend)
    expected = field.variance(sites, at)

    reversed_with_repeats = np.vstack([sites[::-1], sites[:3]])
    assert field.variance(reversed_with_repeats, at) == pytest.approx(expected)
    shift = np.array([5e5, 5e6])
    assert field.variance(sites + shift, at + shift) == pytest.approx(expected, rel=1e-8)
    scaled = cd.RandomField(kernels.Matern(1.5, 400, variance=1e-8), trend=trend)
    assert 1e8 * scaled.variance(1000 * sites, 1000 * at) == pytest.approx(expected)
    assert (field.variance(sites[:-1], at) >= expected - 1e-12).all()


def test_a_trend_function_may_have_any_unit(rng):
    sites = rng.random((7, 2))
    at = rng.random((3, 2))
    field = cd.RandomField(KERNEL, trend=lambda x: literal.trend_matrix("linear", x) * [1e-14, 1, 1e14])
    _, expected = literal.kriging(KERNEL, "linear", sites, at)
    assert field.covariance(sites, at) == pytest.approx(expected)


def test_a_field_made_from_a_data_frame_reads_its_columns_by_name(rng):
    frame = pd.DataFrame(rng.random((12, 2)), columns=["u", "v"])
    field = cd.RandomField(
        kernels.Matern(1.5, [0.2, 0.7]),
        trend=lambda x: np.column_stack([x[:, 0], x[:, 1] ** 2]),
        noise=lambda x: x[:, 0],
    )
    points = frame.to_numpy()
    expected = field.variance(points[:8], points[8:])
    swapped = frame[["v", "u"]]
    assert field.given(frame[:1]).variance(swapped[1:8], swapped[8:]) == pytest.approx(expected)


def test_variances_match_gstat_on_the_meuse(meuse):
    sites = meuse.sites[:, :2]
    cells = meuse.cells[:, :2]
    spherical = kernels.Spherical(897, variance=0.59)
    anisotropic = kernels.Spherical([1200, 600], variance=0.59, rotation=60)
    matern = kernels.Matern(1.5, 200 * np.sqrt(3), variance=0.6)
    gaussian = kernels.Gaussian(400 / np.sqrt(2), variance=0.5)
    ordinary = cd.RandomField(spherical + kernels.Nugget(0.05), trend="constant")

    fields_by_gstat_column = {
        2: ordinary,
        4: cd.RandomField(matern + kernels.Nugget(0.05), trend="linear"),
        5: cd.RandomField(gaussian + kernels.Nugget(0.1)),
        6: cd.RandomField(anisotropic + kernels.Nugget(0.05), trend="constant"),
    }
    for column, field in fields_by_gstat_column.items():
        assert field.variance(sites, cells) == pytest.approx(meuse.gstat[:, column], rel=1e-8)

    exponential = kernels.Exponential(340, variance=0.176) + kernels.Nugget(0.057)
    with_covariate = cd.RandomField(
        exponential.on([0, 1]), trend=lambda x: np.column_stack([np.ones(len(x)), np.sqrt(x[:, 2])])
    )
    variances = with_covariate.variance(meuse.sites[:, [0, 1, 3]], meuse.cells[:, :3])
    assert variances == pytest.approx(meuse.gstat[:, 3], rel=1e-8)

    assert ordinary.predict(sites, np.log(meuse.sites[:, 2]), cells) == pytest.approx(meuse.gstat[:, 7], rel=1e-8)
    noisy = cd.RandomField(spherical, trend="constant", noise=0.05)
    assert noisy.imse(sites, cells) == pytest.approx(0.134333246029, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cd.RandomField(KERNEL, trend="linear").variance([[0, 0], [1, 1], [2, 2]], [[0, 1]]),
            "cannot identify",
        ),
        (lambda: cd.RandomField(KERNEL, trend="constant").variance([], [0.5]), "cannot identify"),
        (lambda: cd.RandomField(KERNEL).variance([[0, 0]], [[0, 1, 2]]), "3 column"),
        (lambda: cd.RandomField(KERNEL).predict([0, 0], [1, 2], [0.5]), "coincide"),
        (lambda: cd.RandomField(KERNEL, trend="cubic"), "choose one of"),
        (lambda: cd.RandomField(KERNEL, noise=-1), "noise is -1"),
        (lambda: cd.RandomField(kernels.EnergyDistance()), "trend='constant'"),
        (lambda: cd.RandomField(kernels.Riesz()), "singular"),
        (lambda: cd.RandomField(lambda x, y: 1 + np.abs(x - y.T)).variance([0, 1], [3]), "not a valid covariance"),
        (lambda: cd.RandomField(KERNEL, trend="linear", trend_covariance=1e9).variance([0, 1], [3]), "to rounding"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cd.InputError, match=message):
        call()
