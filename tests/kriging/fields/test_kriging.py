import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels as k

KERNEL = k.Matern(1.5, 0.4)
TRENDS = [None, "constant", "linear", "quadratic"]


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("trend", TRENDS)
def test_kriging_matches_the_bordered_system(trend, noise, rng):
    sites, at, values = rng.random((12, 2)), rng.random((8, 2)), rng.normal(size=12)
    field = cd.RandomField(KERNEL, trend=trend, noise=noise)
    weights, covariance = literal.kriging(KERNEL, trend, sites, at, noise)
    assert field.predict(sites, values, at) == pytest.approx(weights @ values)
    assert field.variance(sites, at) == pytest.approx(covariance.diagonal())
    for found in [
        (field.weights(sites, at), field.covariance(sites, at)),
        field.update(sites[:8], sites[8:], at),
    ]:
        assert found[0] == pytest.approx(weights, abs=1e-10)
        assert found[1] == pytest.approx(covariance, abs=1e-10)
    for split in (1, 4, 9):  # The first sites may leave part of the trend undetermined.
        assert field.given(sites[:split]).covariance(sites[split:], at) == pytest.approx(covariance, abs=1e-10)


def test_varying_noise_and_conditional_kernels(rng):
    sites, at = rng.random((9, 2)), rng.random((5, 2))
    field = cd.RandomField(k.EnergyDistance(), trend="constant", noise=lambda x: x[:, 0])
    assert field.covariance(sites, at) == pytest.approx(
        literal.kriging(field.kernel, "constant", sites, at, sites[:, 0])[1]
    )


@pytest.mark.parametrize("trend", TRENDS)
def test_repeats_order_shift_and_scale_change_nothing(trend, rng):
    sites, at = rng.integers(0, 1024, (12, 2)) / 1024, rng.integers(0, 1024, (8, 2)) / 1024
    field = cd.RandomField(KERNEL, trend=trend)
    expected, shift = field.variance(sites, at), np.array([5e5, 5e6])
    assert field.variance(np.vstack([sites[::-1], sites[:3]]), at) == pytest.approx(expected)
    assert field.variance(sites + shift, at + shift) == pytest.approx(expected, rel=1e-8)
    scaled = cd.RandomField(k.Matern(1.5, 400, variance=1e-8), trend=trend)
    assert 1e8 * scaled.variance(1000 * sites, 1000 * at) == pytest.approx(expected)
    assert (field.variance(sites[:-1], at) >= expected - 1e-12).all()


def test_variances_match_gstat_on_the_meuse(meuse):
    spherical = k.Spherical(897, variance=0.59)
    fields = [
        cd.RandomField(spherical + k.Nugget(0.05), trend="constant"),
        cd.RandomField(
            (k.Exponential(340, variance=0.176) + k.Nugget(0.057)).on([0, 1]),
            trend=lambda x: np.column_stack([np.ones(len(x)), np.sqrt(x[:, 2])]),
        ),
        cd.RandomField(k.Matern(1.5, 200 * np.sqrt(3), variance=0.6) + k.Nugget(0.05), trend="linear"),
        cd.RandomField(k.Gaussian(400 / np.sqrt(2), variance=0.5) + k.Nugget(0.1)),
        cd.RandomField(k.Spherical([1200, 600], variance=0.59, rotation=60) + k.Nugget(0.05), trend="constant"),
    ]
    for case, field in enumerate(fields):
        width = 3 if case == 1 else 2
        variances = field.variance(meuse.sites[:, [0, 1, 3][:width]], meuse.cells[:, :width])
        assert variances == pytest.approx(meuse.gstat[:, 2 + case], rel=1e-8)
    sites, cells = meuse.sites[:, :2], meuse.cells[:, :2]
    assert fields[0].predict(sites, np.log(meuse.sites[:, 2]), cells) == pytest.approx(meuse.gstat[:, 7], rel=1e-8)
    assert cd.RandomField(spherical, trend="constant", noise=0.05).imse(sites, cells) == pytest.approx(
        0.134333246029, rel=1e-9
    )


@pytest.mark.parametrize(
    ("make", "message"),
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
        (lambda: cd.RandomField(k.EnergyDistance()), "trend='constant'"),
        (lambda: cd.RandomField(k.Riesz()), "singular"),
        (
            lambda: cd.RandomField(lambda x, y: 1 + np.abs(x - y.T)).variance([0, 1], [3]),
            "not a valid covariance",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cd.InputError, match=message):
        make()
