"""Bayesian quadrature, against sums of kriging results and against known integrals."""

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kriging.fields import _quadrature

KERNEL = kernels.Matern(2.5, 0.5, separable=True)
BOX = cd.Uniform([0, 0], [1, 2])


def linear_functions(x):
    return literal.trend_matrix("linear", x)


@pytest.mark.parametrize("trend", [None, "constant", "quadratic"])
def test_integrals_are_those_of_the_kriging_posterior(trend, rng):
    nodes = rng.random((10, 2)) * [1, 2]
    values = rng.normal(size=10)
    fine = cd.grid(30, box=BOX)
    field = cd.RandomField(KERNEL, trend=trend, noise=0.01)
    weights, covariance = literal.kriging(KERNEL, trend, nodes, fine.points, 0.01)
    loads = linear_functions(fine.points).T * fine.weights

    several = cd.bayesian_quadrature(field, fine, nodes, values, functions=linear_functions)
    assert several.estimate == pytest.approx(loads @ weights @ values)
    assert several.variance == pytest.approx(loads @ covariance @ loads.T)

    single = cd.bayesian_quadrature(field, BOX, nodes, values)
    assert single.exact
    assert single.weights == pytest.approx(several.weights[0], abs=2e-3)
    assert single.variance == pytest.approx(several.variance[0, 0], rel=1e-2)


def test_a_trend_is_integrated_exactly(rng):
    nodes = rng.normal(size=(9, 2))
    field = cd.RandomField(kernels.Gaussian(), trend="quadratic")
    law = cd.Normal([1, 2], [[1, 0.3], [0.3, 2]])
    assert cd.bayesian_quadrature(field, law, nodes, nodes[:, 0] * nodes[:, 1]).estimate == pytest.approx(2.3)
    assert cd.bayesian_quadrature(field, BOX, nodes, nodes[:, 1] ** 2).estimate == pytest.approx(4 / 3)


@pytest.mark.parametrize("trend", [None, "constant"])
def test_nearly_dependent_nodes_give_a_sound_rule(trend):
    nodes = np.linspace(0, 1, 50)
    field = cd.RandomField(kernels.Gaussian(2), trend=trend)
    rule = cd.bayesian_quadrature(field, cd.Uniform(0, 1), nodes, np.exp(nodes))
    assert 0 <= rule.variance < 1e-12
    assert rule.estimate == pytest.approx(np.e - 1, abs=1e-5)


@pytest.mark.parametrize("cause", ["kernel", "functions"])
def test_the_variance_counts_the_error_of_a_sampled_target(cause):
    kernel = kernels.Gaussian(2)
    law = cd.Normal(0)
    nodes = np.linspace(-5, 5, 15)
    if cause == "kernel":
        # The product is the same kernel to rounding, but has no closed form here.
        rule = cd.bayesian_quadrature(cd.RandomField(kernel * kernels.Gaussian(1e9)), law, nodes)
    else:
        rule = cd.bayesian_quadrature(cd.RandomField(kernel), law, nodes, functions=lambda x: np.ones(len(x)))

    exact = cd.bayesian_quadrature(cd.RandomField(kernel), law, nodes)
    weight_errors = np.ravel(rule.weights) - exact.weights
    true_variance = exact.variance + weight_errors @ kernel(nodes) @ weight_errors
    assert not rule.exact
    assert true_variance <= np.ravel(rule.variance)[0] < 1e-7


def test_a_samples_error_is_estimated_from_its_quarters(monkeypatch):
    """Four points stand for the target here, so each quarter is one point."""
    sample = cd.Measure([0.1, 0.4, 0.5, 0.9])
    monkeypatch.setattr(_quadrature, "stand_in", lambda target: sample)
    nodes = np.array([[0.2], [0.7]])
    values = np.array([1.0, 3.0])
    field = cd.RandomField(KERNEL, trend="constant")
    rule = cd.bayesian_quadrature(field, cd.Uniform(0, 1), nodes, values, functions=lambda x: x)

    weights, covariance = literal.kriging(KERNEL, "constant", nodes, sample.points)
    loads = sample.points[:, 0] / 4
    contrasts = loads * np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    second_moments = np.diag(contrasts @ KERNEL(sample) @ contrasts.T) + (contrasts @ weights @ values) ** 2
    assert rule.variance[0, 0] == pytest.approx(loads @ covariance @ loads + 4 * second_moments.mean())
