import literal
import numpy as np
import pytest
from scipy import stats

import convexdesign as cd
from convexdesign import kernels as k
from convexdesign.exact import Compound


def test_fits_match_nlme_on_the_meuse(meuse):
    sites, values = meuse.sites[:, :2], np.log(meuse.sites[:, 2])
    ml = cd.RandomField(k.Exponential() + k.Nugget(), trend="constant").fit(sites, values, method="ml")
    assert list(ml.parameters.values()) == pytest.approx([2144.92, 1.84992, 0.034656], rel=1e-4)
    assert ml.log_likelihood == pytest.approx(-99.128778, abs=1e-6)
    reml = cd.RandomField(k.Gaussian() + k.Nugget(), trend="constant").fit(sites, values)
    assert list(reml.parameters.values()) == pytest.approx([610.807 / np.sqrt(2), 1.03962, 0.116053], rel=1e-4)


def test_the_fit_is_a_maximum_of_the_density_in_any_units(rng):
    sites = rng.random((60, 2))
    values = rng.multivariate_normal(np.zeros(60), k.Matern(1.5, 0.3)(sites) + 0.05 * np.eye(60))
    field = cd.RandomField(k.Matern(1.5), noise=1.0)
    fit = field.fit(sites, values, method="ml")

    def density(logs):
        length, variance, noise = np.exp(logs)
        return stats.multivariate_normal(
            cov=k.Matern(1.5, length, variance=variance)(sites) + noise * np.eye(60)
        ).logpdf(values)

    found = np.array(list(fit.parameters.values()))
    assert fit.log_likelihood == pytest.approx(density(np.log(found)))
    assert literal.gradient(density, np.log(found)) == pytest.approx(0, abs=1e-3)
    scaled = field.fit(1e4 * sites, 1e-3 * values, method="ml")
    assert list(scaled.parameters.values()) == pytest.approx(found * [1e4, 1e-6, 1e-6], rel=1e-3)
    assert field.fit(sites, values, fixed=["noise"]).field.noise == 1
    with pytest.raises(cd.InputError, match="do not vary"):
        cd.RandomField(k.Matern(), trend="constant").fit(sites, np.ones(60))


@pytest.mark.parametrize("rate", [1.0, 3.0])
def test_ornstein_uhlenbeck_information(rate):
    sites = np.array([0, 0.3, 1])
    gaps, field = np.diff(sites), cd.RandomField(k.Exponential(1 / rate), trend="constant")
    trend, covariance = field.information(sites)
    assert trend[0, 0] == pytest.approx(1 + np.tanh(rate * gaps / 2).sum(), rel=1e-12)
    in_rate = (gaps**2 * (np.exp(2 * rate * gaps) + 1) / np.expm1(2 * rate * gaps) ** 2).sum()
    assert covariance[0, 0] == pytest.approx(in_rate * rate**4, rel=1e-10)
    assert field.information(sites, parameters=["variance"])[1][0, 0] == pytest.approx(3 / 2)


def test_ornstein_uhlenbeck_imse():
    for sites, rate, expected in [([0, 0.3, 1], 1, 0.1889260676), ([0, 0.2, 0.5, 1], 3, 0.3502638078)]:
        field = cd.RandomField(k.Exponential(1 / rate), trend="constant")
        assert field.imse(sites, cd.grid(100_000)) == pytest.approx(expected, abs=1e-9)


def test_a_parameter_needs_its_number_only_if_the_name_is_ambiguous(rng):
    field, sites = cd.RandomField(k.Matern(1.5, [0.3, 0.5]) + k.Nugget(0.1)), rng.random((40, 2))
    values = rng.multivariate_normal(np.zeros(40), field.kernel(sites))
    assert list(field.fit(sites, values, fixed=["length_scale"], starts=1).parameters) == ["0.variance", "1.variance"]
    with pytest.raises(cd.InputError, match="0.variance"):
        field.fit(sites, values, fixed=["variance"])


def information_from(gram, slope):
    product = np.linalg.solve(gram, slope)
    return np.trace(product @ product) / 2


@pytest.mark.parametrize("tiny", [1e-20, 1e-13])
def test_information_for_a_tiny_noise_or_nugget(tiny):
    sites, kernel = np.array([0, 0.3, 1]), k.Exponential()
    expected = information_from(kernel(sites), np.eye(3))
    noisy = cd.RandomField(kernel, noise=tiny)
    assert noisy.information(sites, parameters=["noise"])[1][0, 0] == pytest.approx(expected)
    nugget = cd.RandomField(kernel + k.Nugget(tiny))
    assert nugget.information(sites, parameters=["1.variance"])[1][0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("profile", "slope", "sites"),
    [
        (lambda r: np.maximum(1 - r, 0), lambda r: -1.0 * (r < 1), [0, 0.9995, 1.999501, 2.4]),
        (lambda r: np.maximum(1 - r, 0), lambda r: -1.0 * (r < 1), [0, 2, 4]),
        (np.cos, lambda r: -np.sin(r), [0, 1000.3, 2500]),
        (lambda r: np.exp(-(r**2)), lambda r: -2 * r * np.exp(-(r**2)), [0, 9, 20]),
    ],
)
def test_information_beside_a_kink_over_many_periods_and_out_of_reach(profile, slope, sites):
    class Own(k.Radial):
        def profile(self, r):
            return profile(r)

    r = np.abs(np.subtract.outer(sites, sites))
    expected = information_from(profile(r) + 0.1 * np.eye(len(r)), -r * slope(r))
    assert cd.RandomField(Own(), noise=0.1).information(sites)[1][0, 0] == pytest.approx(expected, rel=1e-6)


def test_information_for_a_tiny_parameter_of_an_own_kernel():
    class Decaying(k.Kernel):
        _numbers = ("extra_rate",)
        extra_rate = 1e-15

        def matrix(self, x, y):
            return np.exp(-(1 + self.extra_rate) * np.abs(x - y.T))

    sites = np.array([0, 0.3, 1])
    r = np.abs(np.subtract.outer(sites, sites))
    found = cd.RandomField(Decaying()).information(sites, parameters=["extra_rate"])[1][0, 0]
    assert found == pytest.approx(information_from(np.exp(-r), -r * np.exp(-r)), rel=1e-6)


def test_information_of_a_noisy_kernel_is_refused():
    class Noisy(k.Radial):
        def profile(self, r):
            return np.exp(-r) + 0.01 * np.sin(1e17 * r)

    with pytest.raises(cd.InputError, match="differentiated in length_scale"):
        cd.RandomField(Noisy(), noise=1.0).information([0, 0.3, 1])


def test_the_compound_criterion_tells_a_noisy_kernel_from_singular_sites():
    class Noisy(k.Radial):
        def profile(self, r):
            return np.exp(-r) + 0.01 * np.sin(1e17 * r)

    class Smooth(k.Radial):
        def profile(self, r):
            return np.exp(-(r**2))

    with pytest.raises(cd.InputError, match="differentiated in length_scale"):
        Compound(cd.RandomField(Noisy(), noise=1.0), [0, 0.3, 1]).value([0, 1, 2])
    assert Compound(cd.RandomField(Smooth()), [0, 1e-10, 1]).value([0, 1, 2]) == np.inf
