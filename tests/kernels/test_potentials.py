"""Potentials and energies against numerical integration, printed values and samples."""

import pickle

import literal
import numpy as np
import pytest
from scipy import integrate

import convexdesign as cd
from convexdesign import kernels

LOWER = -0.5
UPPER = 2
CLOSED = [
    kernels.Gaussian(0.4),
    kernels.Exponential(0.4, variance=2),
    *(kernels.Matern(nu, 0.5) for nu in (1.5, 2.5, 3.5)),
    *(kernels.Triangular(length) for length in (0.3, 2, 5)),
    kernels.Spherical(1.1),
    *(kernels.InverseMultiquadric(0.3, power=power) for power in (1, 2, 0.7)),
    *(kernels.Riesz(power=power, offset=0.2) for power in (0.5, 1, 2)),
    kernels.Riesz(power=0.4),
    kernels.Logarithmic(),
    kernels.EnergyDistance(power=1.2),
    kernels.DistanceInduced(),
    kernels.DistanceInduced(power=0.5),
    3 * (kernels.Gaussian(0.2) + kernels.Exponential()) + 1,
    kernels.Matern(1.5, 1e6),
]


def mean_on_interval(function, kinks):
    inner_kinks = sorted(t for t in kinks if LOWER < t < UPPER)
    integral, _ = integrate.quad(
        function, LOWER, UPPER, points=inner_kinks or None, epsabs=1e-10, epsrel=1e-10, limit=200
    )
    return integral / (UPPER - LOWER)


@pytest.mark.parametrize("kernel", CLOSED, ids=lambda kernel: repr(kernel)[:40])
def test_closed_forms_match_numerical_integration(kernel):
    potential = kernels.Potential(kernel, cd.Uniform(LOWER, UPPER))
    assert potential.exact
    at = np.array([-1.2, 0.1, 1.8, 2.4])
    # A kernel of bounded support has a kink at this distance.
    reach = getattr(kernel, "length_scale", 0)
    for x, value in zip(at, potential(at), strict=True):
        expected = mean_on_interval(lambda t, x=x: kernel([x], [t])[0, 0], {x, 0, x - reach, x + reach})
        assert value == pytest.approx(expected, abs=1e-8)

    energy = mean_on_interval(lambda t: potential([t])[0], {0, LOWER + reach, UPPER - reach})
    assert potential.energy == pytest.approx(energy, abs=1e-8)
    slopes = literal.gradient(lambda x: potential(x).sum(), at)
    assert potential.gradient(at)[:, 0] == pytest.approx(slopes, abs=1e-7)


@pytest.mark.parametrize(
    ("kernel", "energy"),
    [
        (kernels.Exponential(1 / 3), 2 * (3 + np.exp(-3) - 1) / 9),
        (kernels.InverseMultiquadric(0.5, power=2, variance=4), 4 * np.arctan(2) - np.log(5)),
        (kernels.Riesz(power=1, offset=0.5), 2 * (1.5 * np.log(3) - 1)),
        (kernels.Triangular(2), 5 / 6),
        (kernels.Triangular(1 / 3), 8 / 27),
        (kernels.Riesz(power=0.5), 8 / 3),
        (kernels.Logarithmic(), 1.5),
        (kernels.DistanceInduced(), 2 / 3),
        (kernels.DistanceInduced(power=0.5), 4 / 5),
    ],
)
def test_energies_printed_by_pronzato_and_zhigljavsky(kernel, energy):
    assert kernels.Potential(kernel, cd.Uniform(0, 1)).energy == pytest.approx(energy)


@pytest.mark.parametrize(
    ("kernel", "measure", "exact"),
    [
        (kernels.Matern(1.5, [0.5, 2], separable=True, variance=2), cd.Uniform([0, -1], [1, 3]), True),
        (
            kernels.Gaussian(0.5).on([1]) * kernels.Exponential().on([0]) + kernels.Nugget(1e-3),
            cd.Uniform([0, -1], [1, 3]),
            True,
        ),
        (kernels.Gaussian([0.5, 2], rotation=20), cd.Normal([0, 1], [[1, 0.5], [0.5, 2]]), True),
        (kernels.Gaussian(2) * 3 + 1, cd.Normal([0, 1], [1, 0.5]), True),
        (kernels.Matern(1.5), cd.Uniform([0, -1], [1, 3]), False),
    ],
)
def test_several_dimensions_match_a_sample(kernel, measure, exact, rng):
    potential = kernels.Potential(kernel, measure)
    sampled = kernels.Potential(kernel, measure.sample(4096))
    at = rng.random((5, 2))
    assert potential.exact == exact
    assert potential(at) == pytest.approx(sampled(at), rel=3e-3)
    assert potential.energy == pytest.approx(sampled.energy, rel=3e-3)
    assert potential.gradient(at) == pytest.approx(literal.gradient(lambda x: potential(x).sum(), at), abs=1e-7)


def test_the_potential_of_weighted_points_is_a_weighted_sum(rng):
    kernel = kernels.Gaussian(0.4)
    measure = cd.Measure(rng.random((300, 2)), rng.random(300))
    potential = kernels.Potential(kernel, measure)
    # So many points that the gradient takes the measure in two blocks.
    at = rng.random((250, 2))
    terms = kernel(at, measure) * measure.weights
    gaps = measure.points - at[:, None]
    assert potential(at) == pytest.approx(terms.sum(axis=1))
    assert potential.gradient(at) == pytest.approx((terms[:, :, None] * gaps).sum(axis=1) / 0.4**2)
    assert potential.energy == pytest.approx(measure.weights @ kernel(measure) @ measure.weights)


def test_a_sum_is_exact_only_if_every_term_is():
    square = cd.Uniform([0, 0], 1)
    assert not kernels.Potential(kernels.Gaussian() + kernels.Matern(), square).exact
    assert not kernels.Potential(kernels.Gaussian().on([0]) * kernels.Matern(0.8).on([1]), square).exact


def test_closed_forms_survive_pickling():
    potential = kernels.Potential(kernels.Gaussian(), cd.Uniform(0, 1))
    assert pickle.loads(pickle.dumps(potential))([0.3]) == potential([0.3])


def test_a_singular_energy_without_a_closed_form_takes_two_samples(monkeypatch):
    monkeypatch.setattr("convexdesign.kernels._potentials._QMC_POINTS", 512)
    # The difference of two standard normal numbers has variance 2, so the mean of its logarithm is -gamma / 2.
    potential = kernels.Potential(kernels.Logarithmic(), cd.Normal(0, 1))
    assert potential.energy == pytest.approx(np.euler_gamma / 2, abs=0.01)


def test_a_singular_discrepancy_leaves_out_the_diagonal():
    potential = kernels.Potential(kernels.Logarithmic(), cd.Uniform(0, 1))
    points = np.array([[0.2], [0.7]])
    weights = np.array([0.4, 0.6])
    expected = -2 * 0.4 * 0.6 * np.log(0.5) - 2 * weights @ potential(points) + 1.5
    assert expected < 0
    assert kernels.discrepancy(potential, points, weights) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("target", "lengths"),
    [
        (cd.Uniform([1, 2], [3, 10]), [2 / 4, 8 / 4]),
        (cd.Normal([5, 5], [3, 12]), [6 / 4, 12 / 4]),
        # The first column has the variance 3. The second varies only where there is no weight.
        (cd.Measure([[0, 0.1], [4, 0.1], [9, 7]], [3, 1, 0]), [6 / 16, 1 / 16]),
    ],
)
def test_the_space_filling_lengths_are_the_spacing_of_n_points(target, lengths):
    kernel = kernels.space_filling(target, 16)
    assert kernel.length_scale == pytest.approx(lengths)
    assert kernel.nu == 1.5
    assert kernel.separable


def test_a_singular_kernel_refuses_a_discrete_measure():
    with pytest.raises(cd.InputError, match="infinite energy"):
        kernels.Potential(kernels.Logarithmic(), [0, 1])
