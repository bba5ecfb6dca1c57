"""The Fisher information for covariance parameters is right, or refused."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.exact import Compound

SITES = np.array([0, 0.3, 1])


class Noisy(kernels.Radial):
    def profile(self, r):
        return np.exp(-r) + 0.01 * np.sin(1e17 * r)


class Smooth(kernels.Radial):
    def profile(self, r):
        return np.exp(-(r**2))


def literal_information(gram, derivative):
    product = np.linalg.solve(gram, derivative)
    return np.trace(product @ product) / 2


def information_for(field, name, sites=SITES):
    _, information = field.information(sites, parameters=[name])
    return information[0, 0]


def distances_between(sites):
    return np.abs(np.subtract.outer(sites, sites))


@pytest.mark.parametrize("rate", [1.0, 3.0])
def test_ornstein_uhlenbeck_information(rate):
    gaps = np.diff(SITES)
    field = cd.RandomField(kernels.Exponential(1 / rate), trend="constant")
    for_trend, for_length = field.information(SITES)
    assert for_trend[0, 0] == pytest.approx(1 + np.tanh(rate * gaps / 2).sum(), rel=1e-12)

    for_rate = (gaps**2 * (np.exp(2 * rate * gaps) + 1) / np.expm1(2 * rate * gaps) ** 2).sum()
    # The rate is 1 / length, whose derivative has the square rate^4.
    assert for_length[0, 0] == pytest.approx(for_rate * rate**4, rel=1e-10)
    assert information_for(field, "variance") == pytest.approx(3 / 2)


def test_the_information_between_two_parameters():
    scaled = distances_between(SITES) / 0.5
    correlations = np.exp(-scaled)
    gram = 2 * correlations + 0.1 * np.eye(3)
    in_length = np.linalg.solve(gram, 2 * correlations * scaled / 0.5)
    in_variance = np.linalg.solve(gram, correlations)
    field = cd.RandomField(kernels.Exponential(0.5, variance=2), noise=0.1)
    _, information = field.information(SITES, parameters=["length_scale", "variance"])
    assert information[0, 1] == pytest.approx(np.trace(in_length @ in_variance) / 2)


@pytest.mark.parametrize("tiny", [1e-20, 1e-13])
def test_information_for_a_tiny_noise_or_nugget(tiny):
    kernel = kernels.Exponential()
    expected = literal_information(kernel(SITES), np.eye(3))
    assert information_for(cd.RandomField(kernel, noise=tiny), "noise") == pytest.approx(expected)
    assert information_for(cd.RandomField(kernel + kernels.Nugget(tiny)), "1.variance") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("profile", "slope", "sites"),
    [
        (lambda r: np.maximum(1 - r, 0), lambda r: np.where(r < 1, -1.0, 0.0), [0, 0.9995, 1.999501, 2.4]),
        (lambda r: np.maximum(1 - r, 0), lambda r: np.where(r < 1, -1.0, 0.0), [0, 2, 4]),
        (np.cos, lambda r: -np.sin(r), [0, 1000.3, 2500]),
        (lambda r: np.exp(-(r**2)), lambda r: -2 * r * np.exp(-(r**2)), [0, 9, 20]),
    ],
)
def test_information_beside_a_kink_over_many_periods_and_out_of_reach(profile, slope, sites):
    class Own(kernels.Radial):
        def profile(self, r):
            return profile(r)

    distances = distances_between(sites)
    gram = profile(distances) + 0.1 * np.eye(len(sites))
    expected = literal_information(gram, -distances * slope(distances))
    _, information = cd.RandomField(Own(), noise=0.1).information(sites)
    assert information[0, 0] == pytest.approx(expected, rel=1e-6)


def test_information_for_a_tiny_parameter_of_an_own_kernel():
    class Decaying(kernels.Kernel):
        _numbers = ("extra_rate",)
        extra_rate = 1e-15

        def matrix(self, x, y):
            return np.exp(-(1 + self.extra_rate) * np.abs(x - y.T))

    distances = distances_between(SITES)
    expected = literal_information(np.exp(-distances), -distances * np.exp(-distances))
    assert information_for(cd.RandomField(Decaying()), "extra_rate") == pytest.approx(expected, rel=1e-6)


def test_information_of_a_noisy_kernel_is_refused():
    with pytest.raises(cd.InputError, match="differentiated in length_scale"):
        cd.RandomField(Noisy(), noise=1.0).information(SITES)


def test_the_compound_criterion_tells_a_noisy_kernel_from_singular_sites():
    with pytest.raises(cd.InputError, match="differentiated in length_scale"):
        Compound(cd.RandomField(Noisy(), noise=1.0), SITES).value([0, 1, 2])
    assert Compound(cd.RandomField(Smooth()), [0, 1e-10, 1]).value([0, 1, 2]) == np.inf
