import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels as k

KERNEL, BOX = k.Matern(2.5, 0.5, separable=True), cd.Uniform([0, 0], [1, 2])


@pytest.mark.parametrize("trend", [None, "constant", "quadratic"])
def test_integrals_are_those_of_the_kriging_posterior(trend, rng):
    nodes, values, fine = rng.random((10, 2)) * [1, 2], rng.normal(size=10), cd.grid(30, box=BOX)
    field = cd.RandomField(KERNEL, trend=trend, noise=0.01)
    weights, covariance = literal.kriging(KERNEL, trend, nodes, fine.points, 0.01)
    loads = literal.trend_matrix("linear", fine.points).T * fine.weights
    several = cd.bayesian_quadrature(field, fine, nodes, values, functions=lambda x: literal.trend_matrix("linear", x))
    assert several.estimate == pytest.approx(loads @ weights @ values)
    assert several.variance == pytest.approx(loads @ covariance @ loads.T)
    one = cd.bayesian_quadrature(field, BOX, nodes, values)
    assert one.exact
    assert one.weights == pytest.approx(several.weights[0], abs=2e-3)
    assert one.variance == pytest.approx(several.variance[0, 0], rel=1e-2)


def test_a_trend_is_integrated_exactly(rng):
    nodes = rng.normal(size=(9, 2))
    field, law = cd.RandomField(k.Gaussian(), trend="quadratic"), cd.Normal([1, 2], [[1, 0.3], [0.3, 2]])
    assert cd.bayesian_quadrature(field, law, nodes, nodes[:, 0] * nodes[:, 1]).estimate == pytest.approx(2.3)


@pytest.mark.parametrize("trend", [None, "constant"])
def test_nearly_dependent_nodes_give_a_sound_rule(trend):
    nodes = np.linspace(0, 1, 50)
    rule = cd.bayesian_quadrature(cd.RandomField(k.Gaussian(2), trend=trend), cd.Uniform(0, 1), nodes, np.exp(nodes))
    assert 0 <= rule.variance < 1e-12
    assert rule.estimate == pytest.approx(np.e - 1, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"functions": lambda x: np.ones(len(x))}])
def test_the_variance_counts_the_error_of_a_sampled_target(options):
    kernel, law, nodes = k.Gaussian(2), cd.Normal(0), np.linspace(-5, 5, 15)
    field = cd.RandomField(kernel if options else kernel * k.Gaussian(1e9))  # A product has no closed form here.
    rule = cd.bayesian_quadrature(field, law, nodes, **options)
    exact, weights = cd.bayesian_quadrature(cd.RandomField(kernel), law, nodes), np.ravel(rule.weights)
    true = exact.variance + (weights - exact.weights) @ kernel(nodes) @ (weights - exact.weights)
    assert not rule.exact and true <= np.ravel(rule.variance)[0] < 1e-7
