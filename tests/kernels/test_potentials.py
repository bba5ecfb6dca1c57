import literal
import numpy as np
import pytest
from scipy import integrate

import convexdesign as cd
from convexdesign import kernels as k

CLOSED = [
    k.Gaussian(0.4),
    k.Exponential(0.4, variance=2),
    *(k.Matern(nu, 0.5) for nu in (1.5, 2.5, 3.5)),
    *(k.Triangular(length) for length in (0.3, 2, 5)),
    k.Spherical(1.1),
    *(k.InverseMultiquadric(0.3, power=power) for power in (1, 2, 0.7)),
    *(k.Riesz(power=power, offset=0.2) for power in (0.5, 1, 2)),
    k.Riesz(power=0.4),
    k.Logarithmic(),
    k.EnergyDistance(power=1.2),
    k.DistanceInduced(),
    k.DistanceInduced(power=0.5),
    3 * (k.Gaussian(0.2) + k.Exponential()) + 1,
    k.Matern(1.5, 1e6),
]


def integral(function, kinks):
    inner = sorted(t for t in kinks if -0.5 < t < 2)
    return integrate.quad(function, -0.5, 2, points=inner or None, epsabs=1e-10, epsrel=1e-10, limit=200)[0] / 2.5


@pytest.mark.parametrize("kernel", CLOSED, ids=lambda kernel: repr(kernel)[:40])
def test_closed_forms_match_numerical_integration(kernel):
    potential = k.Potential(kernel, cd.Uniform(-0.5, 2))
    assert potential.exact
    at, reach = np.array([-1.2, 0.1, 1.8, 2.4]), getattr(kernel, "length_scale", 0)
    for x, value in zip(at, potential(at), strict=True):
        expected = integral(lambda t, x=x: kernel([x], [t])[0, 0], {x, 0, x - reach, x + reach})
        assert value == pytest.approx(expected, abs=1e-8)
    assert potential.energy == pytest.approx(
        integral(lambda t: potential([t])[0], {0, reach - 0.5, 2 - reach}), abs=1e-8
    )
    assert potential.gradient(at)[:, 0] == pytest.approx(literal.gradient(lambda x: potential(x).sum(), at), abs=1e-7)


@pytest.mark.parametrize(
    ("kernel", "energy"),
    [
        (k.Exponential(1 / 3), 2 * (3 + np.exp(-3) - 1) / 9),
        (k.InverseMultiquadric(0.5, power=2, variance=4), 4 * np.arctan(2) - np.log(5)),
        (k.Riesz(power=1, offset=0.5), 2 * (1.5 * np.log(3) - 1)),
        (k.Triangular(2), 5 / 6),
        (k.Triangular(1 / 3), 8 / 27),
        (k.Riesz(power=0.5), 8 / 3),
        (k.Logarithmic(), 1.5),
        (k.DistanceInduced(), 2 / 3),
        (k.DistanceInduced(power=0.5), 4 / 5),
    ],
)
def test_energies_printed_by_pronzato_and_zhigljavsky(kernel, energy):
    assert k.Potential(kernel, cd.Uniform(0, 1)).energy == pytest.approx(energy)


@pytest.mark.parametrize(
    ("kernel", "measure", "exact"),
    [
        (k.Matern(1.5, [0.5, 2], separable=True, variance=2), cd.Uniform([0, -1], [1, 3]), True),
        (
            k.Gaussian(0.5).on([1]) * k.Exponential().on([0]) + k.Nugget(1e-3),
            cd.Uniform([0, -1], [1, 3]),
            True,
        ),
        (k.Gaussian([0.5, 2], rotation=20), cd.Normal([0, 1], [[1, 0.5], [0.5, 2]]), True),
        (k.Matern(1.5), cd.Uniform([0, -1], [1, 3]), False),
    ],
)
def test_several_dimensions_match_a_sample(kernel, measure, exact, rng):
    potential, sampled, at = (
        k.Potential(kernel, measure),
        k.Potential(kernel, measure.sample(4096)),
        rng.random((5, 2)),
    )
    assert potential.exact == exact
    assert potential(at) == pytest.approx(sampled(at), rel=3e-3)
    assert potential.energy == pytest.approx(sampled.energy, rel=3e-3)
    assert potential.gradient(at) == pytest.approx(literal.gradient(lambda x: potential(x).sum(), at), abs=1e-7)


def test_blocked_sums_are_exact_for_any_number_of_workers(rng):
    kernel, sample = k.Matern(1.5, 0.4), cd.Measure(rng.random((2300, 3)), rng.random(2300))
    expected = kernel(sample) @ sample.weights
    for rows in (slice(None), slice(2000)):
        one, two = (k.Potential(kernel, sample, n_jobs=jobs)(sample.points[rows]) for jobs in (1, 2))
        assert np.array_equal(one, two)
        assert one == pytest.approx(expected[rows], rel=1e-12)


def test_reduction_removes_the_trend(rng):
    measure, at = cd.Measure(rng.random((30, 2)), rng.random(30)), rng.random((6, 2))
    reduced = k.Reduced(k.Matern(), measure, trend=lambda x: literal.trend_matrix("linear", x))
    assert reduced(at, measure) * measure.weights @ literal.trend_matrix("linear", measure.points) == pytest.approx(
        0, abs=1e-12
    )
    fine = cd.grid(4000)
    assert k.Reduced(k.Matern(), cd.Uniform(0, 1))([0.3], fine) @ fine.weights == pytest.approx(0, abs=1e-7)


def test_a_singular_kernel_refuses_a_discrete_measure():
    with pytest.raises(cd.InputError, match="infinite energy"):
        k.Potential(k.Logarithmic(), [0, 1])
